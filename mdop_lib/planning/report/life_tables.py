"""The tables of a plan over years and scenarios, as the summary and the report show them."""

import numpy as np
import pandas as pd

from mdop_lib.planning.report.lifetime import Lifetime
from mdop_lib.planning.report.tables import Table, amount, number, whole
from mdop_lib.planning.report.units import Units

PERCENTILES_FROM = 10  # futures; with fewer, a P90 is only the worst of them
MOST_SCENARIOS = 12  # that are listed one by one


def _size(x: pd.Series, units: Units) -> str:
    if x["kind"] != "battery":
        return units.power(x["mw"])
    return ", ".join(show(x[key]) for key, show in (("mva", units.power), ("mwh", units.capacity)) if x[key] > 0)


def _purchase_rows(view: Lifetime, purchases: pd.DataFrame) -> list[list[str]]:
    """Like units that are bought together share a row."""
    described = purchases.assign(size=[_size(x, view.units) for _, x in purchases.iterrows()])
    rows = []
    for (scenario, year, kind, name, bus, new, size), alike in described.groupby(
        ["scenario", "year", "kind", "type", "bus", "new", "size"], sort=False
    ):
        size = f"{len(alike)} × " * (len(alike) > 1) + size + " more" * (not new)
        what = f"{kind.capitalize()}: {name}"
        rows.append(
            [scenario, str(year), what, bus * bool(view.case.lines), size, view.units.money(alike["price"].sum())]
        )
    return rows


def bought_now(view: Lifetime, title: str) -> Table:
    """At the first future's prices."""
    purchases = view.purchases
    now = purchases[(purchases["year"] == 1) & (purchases["scenario"] == view.weights.index[0])]
    rows = [row[2:] for row in _purchase_rows(view, now)] or [["Nothing", "", "", ""]]
    return Table(title, ["Equipment", "At", "Size", "Price"], "<<<>", rows).compact()


def added_later(view: Lifetime, title: str) -> list[Table]:
    """Empty if the case has only one build year. Replacements are not listed."""
    if len(view.life.stage_years) == 1:
        return []
    later, shown = view.purchases[view.purchases["year"] > 1], view.weights.nlargest(MOST_SCENARIOS).index
    rows = _purchase_rows(view, later[later["scenario"].isin(shown)])
    rows = [[scenario * (len(view.weights) > 1), *rest] for scenario, *rest in rows] or [
        ["", "", "Nothing", "", "", ""]
    ]
    title += f" (the {MOST_SCENARIOS} likeliest scenarios)" * (len(view.weights) > MOST_SCENARIOS)
    return [Table(title, ["If the future is", "Year", "Equipment", "At", "Size", "Price"], "<><<<>", rows).compact()]


def year_by_year(view: Lifetime) -> list[Table]:
    if len(view.life.years) == 1:
        return []
    units, years = view.units, view.mean(view.years)

    def power(mw: float) -> str:
        return amount(mw * units.per_mega, 3) if mw else ""

    columns = {
        f"Load, {units.watt_hours}": years["load_mwh"].map(units.number),
        f"Diesel, {units.watts}": years["generator_mw"].map(power),
        f"Battery, {units.watt_hours}": years["battery_mwh"].map(power),
        f"PV, wind, {units.watts}": years["renewable_mw"].map(power),
        "Fuel, litres": years["fuel_litres"].map(whole),
        "Renewable": years["renewable_share"].map(lambda x: f"{x:.0%}" if x > 0.005 else ""),
        "Run hours": years["run_hours"].map(whole),
        "Cycles": years["battery_cycles"].map(whole),
        f"Shed, {units.watt_hours}": years["shed_mwh"].map(lambda x: units.number(x) if x else ""),
    }
    rows = [[str(year), *cells] for year, *cells in pd.DataFrame(columns).itertuples()]
    title = "Year by year" + ", as the mean of the scenarios" * (len(view.weights) > 1)
    return [Table(title, ["Year", *columns], ">" * (1 + len(columns)), rows).compact()]


def spread(view: Lifetime) -> pd.DataFrame:
    """Of cost, fuel and unserved energy. P90 is the least value that futures of 90% of the weight do not exceed."""
    futures = view.scenarios
    weights, figures = futures.pop("weight").to_numpy(), futures
    found = {"least": figures.min(), "mean": weights @ figures}
    for percent in (50, 90) if len(figures) >= PERCENTILES_FROM else ():
        # Weights that should add up to the share exactly may fall short of it by a rounding error.
        values = np.quantile(figures, percent / 100 - 1e-9, axis=0, weights=weights, method="inverted_cdf")
        found[f"P{percent}"] = pd.Series(values, figures.columns)
    return pd.DataFrame(found | {"most": figures.max()}).T


def by_scenario(view: Lifetime) -> list[Table]:
    if len(view.weights) == 1:
        return []
    units, futures = view.units, view.scenarios

    def row(name: str, weight: str, x: pd.Series) -> list[str]:
        return [name, weight, f"{x['cost']:,.0f}", amount(x["fuel_litres"], 3), units.number(x["shed_mwh"])]

    listed = futures if len(futures) <= MOST_SCENARIOS else futures[:0]
    rows = [row(str(name), f"{x['weight']:.0%}", x) for name, x in listed.iterrows()]
    rows += [row(str(name).capitalize(), "", x) for name, x in spread(view).iterrows()]
    cost = "Net present cost" if view.life.project else "Cost"
    head = ["Scenario", "Weight", f"{cost}, {units.currency}", "Fuel, litres", f"Unserved, {units.watt_hours}"]
    title = f"The {len(futures)} futures, over the {'project' if view.life.project else 'horizon'}"
    return [Table(title, head, "<>>>>", rows).compact()]


def middle_future(view: Lifetime) -> list[str]:
    """A sentence on what a first purchase for the middle future alone would cost."""
    name, cost, ours = view.attrs.get("middle_future"), number(view.attrs, "middle_future_cost"), view.audit.cost
    if len(view.weights) == 1 or "lower_bound" not in view.attrs or view.first.controller:
        return []
    if name is None:
        asked = view.attrs.get("method") == "certified" and view.attrs.get("bound_scope") == "all designs"
        return ["No time was left to design for the middle future alone, and compare."] * asked
    alone = f"A first purchase made for the middle future ({name}) alone"
    if not np.isfinite(cost):
        return [f"{alone} has no plan in some other future."]
    more = f"{view.units.money(round(cost - ours))} more" + (f" ({cost / ours - 1:.1%})" if ours > 0 else "")
    return [f"{alone} would cost {more} on the mean of all futures, any shed penalty included."]
