"""A plan over years and scenarios as tables: what is bought when, and how each year of each future goes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.case import annuity
from mdop_lib.case.costs import purchase_prices
from mdop_lib.case.life import BOUGHT, Life, Period
from mdop_lib.errors import InputError
from mdop_lib.planning.report.economics import economics, energy
from mdop_lib.planning.report.lost import lost_by_load
from mdop_lib.planning.report.operation import Operation, operation
from mdop_lib.planning.report.shortfall import shed_events
from mdop_lib.planning.report.units import Units, peak_load
from mdop_lib.plans.audit import audit
from mdop_lib.plans.claims import claims
from mdop_lib.plans.life import owned_in, years_of

PERIOD = ["scenario", "year"]
PURCHASES = [*PERIOD, "unit", "kind", "type", "bus", "new", "mw", "mva", "mwh", "price", "lifetime_years"]
LEAST_SIZE = 1e-6  # MW or MWh; a purchase of less is a solver's rounding


class Lifetime:
    """Tables by period hold figures for a year, scaled from the horizon. A mean is by the scenarios' weights.

    Attributes:
        first: Year 1 of the first future, which holds the first purchase.
        hardest: The period that sheds most or, failing that, has the highest load; `hardest_period` says which.
        overall: The hardest period's arrays with the whole plan's audit, claims and equipment, and its mean share of
            shed. It is for code that reads only those, such as the search for a baseline.
    """

    def __init__(self, case: Case, plan: xr.Dataset) -> None:
        self.case, self.life, self.units = case, Life(case), Units.of(case)
        life, self.audit, self.attrs = self.life, audit(case, plan), claims(case, plan)
        self.owned = owned_in(life, plan)
        self.weights = pd.Series(life.weights, pd.Index([x.name for x in life.futures], name="scenario"))
        self.purchases = self._purchases()
        rows, energies, lost, events, worst = {}, {}, {}, {}, (-np.inf, -np.inf)
        for year in years_of(life, plan):
            op, key = operation(year.case, year.plan), (life.futures[year.period.future].name, year.period.year)
            rows[key], energies[key] = self._figures(year.period, op), energy(op) / op.case.years
            lost[key], events[key] = lost_by_load(op), shed_events(op)
            lost[key][["hours", "mwh"]] /= op.case.years
            if year.period == life.periods[0]:
                self.first = op
            if (strain := (energies[key]["shed"], energies[key]["load"])) > worst:
                worst, self.hardest, self.hardest_period = strain, op, year.period
        self.energies = pd.DataFrame(energies).T.fillna(0.0).rename_axis(PERIOD)
        self.years = pd.DataFrame(rows).T.rename_axis(PERIOD)
        self.years[["load_mwh", "shed_mwh"]] = self.energies[["load", "shed"]]
        self.lost = pd.concat(lost, names=PERIOD)
        self.shed = pd.concat({k: x for k, x in events.items() if len(x)} or events, names=PERIOD).reset_index(PERIOD)
        self.shed.index = pd.RangeIndex(len(self.shed))

    def _purchases(self) -> pd.DataFrame:
        life, rows = self.life, []
        for future, owned in enumerate(self.owned):
            bought = life.purchases(owned)
            for k, year in enumerate(life.stage_years):
                case, new = life.case_of(Period(future, year)), {name: x[k] for name, x in bought.items()}
                prices = purchase_prices(case)
                paid = life.price_factors(Period(future, year), k) * sum(prices[name] * new[name] for name in BOUGHT)
                for u in np.flatnonzero((np.max(list(new.values()), axis=0) > LEAST_SIZE) & ~life.existing):
                    unit, t = case.units[u], case.units[u].type
                    row = [life.futures[future].name, year, unit.label, unit.kind, t.name, case.buses[unit.bus]]
                    row.append(bool(new["built"][u]))
                    if unit.kind == "battery":
                        row += [np.nan, new["size"][u], new["store"][u]]
                    else:
                        row += [
                            t.efficiency * t.p_max_mw if unit.kind == "generator" else new["size"][u],
                            np.nan,
                            np.nan,
                        ]
                    rows.append([*row, paid[u], t.lifetime_years or case.spec.economics.project_years or np.nan])
        return pd.DataFrame(rows, columns=PURCHASES)

    def _figures(self, period: Period, op: Operation) -> dict[str, float]:
        life, case, figures, parts = self.life, op.case, economics(op)[0], op.audit.cost_parts
        generators, batteries, plants = (op.built(kind) for kind in ("generator", "battery", "renewable"))
        usable = sum((1 - case.units[u].type.min_soc) * op.design["store"][u] for u in batteries)
        bought = self.purchases[self.purchases["scenario"] == life.futures[period.future].name]
        bought = bought[bought["year"] <= period.year]
        upkeep = {unit.label: unit.type.upkeep_per_year for unit in case.units}
        running = (op.outlay - parts["capital"]) / case.years
        litres = figures["fuel_litres"] / case.years
        return {
            "peak_mw": peak_load(case),
            "generator_mw": sum(case.units[u].type.efficiency * case.units[u].type.p_max_mw for u in generators),
            "battery_mva": op.design["size"][batteries].sum(),
            "battery_mwh": op.design["store"][batteries].sum(),
            "renewable_mw": op.design["size"][plants].sum(),
            "fuel_litres": litres,
            "co2_kg": figures["co2_kg"] / case.years,
            "renewable_share": figures["renewable_share"],
            "run_hours": op.total(op.on) / case.years,
            "battery_cycles": op.total(op.p[batteries].clip(0)) / usable / case.years if usable else np.nan,
            "fuel_cost": (fuel := np.nan_to_num(litres) * case.spec.economics.fuel_price_per_litre),
            "running_cost": running - fuel + sum(upkeep[x.unit] * x.price for x in bought.itertuples()),
            "annual_cost": running + life.capital(period, self.owned[period.future]) / case.years,
            "discount": life.discount(period) * case.years,  # from a year's cost to its part in the future's
        }

    def mean(self, table: pd.DataFrame) -> pd.DataFrame:
        """Over the scenarios, by the table's other levels."""
        weighted = table.mul(self.weights, axis=0, level="scenario")
        return weighted.groupby(level=table.index.names[1:], sort=False).sum(min_count=1)

    @property
    def span(self) -> float:
        """The years that a period's totals stand for: one, or without a project, the horizon's."""
        return 1.0 if self.life.project else self.case.years

    @property
    def energy(self) -> pd.Series:
        return (self.span * self.mean(self.energies).sum()).rename("mwh").rename_axis("energy")

    @property
    def lost_in_all(self) -> pd.DataFrame:
        by_load = self.mean(self.lost).groupby(level="load", sort=False)
        return (self.span * by_load[["hours", "mwh"]].sum()).assign(shed_penalty=by_load["shed_penalty"].mean())

    @property
    def scenarios(self) -> pd.DataFrame:
        """Each future's weight, its cost without the shed penalty, and its totals."""
        years = self.span * self.years[["fuel_litres", "shed_mwh"]]
        years.insert(0, "cost", self.years["discount"] * self.years["annual_cost"])
        totals = years.groupby(level="scenario", sort=False).sum(min_count=1)
        return totals.assign(weight=self.weights)[["weight", *totals]]

    @property
    def overall(self) -> Operation:
        op, mwh = self.hardest, self.energy
        design = {name: np.max([owned[-1][name] for owned in self.owned], axis=0) for name in op.design}
        shed = self.case.load_p * (mwh["shed"] / mwh["load"] if mwh["load"] else 0)
        return replace(
            op, case=self.case, audit=self.audit, attrs=self.attrs, design=design, shed_p=shed, shed_q=0 * shed
        )

    @property
    def economics(self) -> pd.Series:
        """As for one year. The cost of a kWh is levelised: the net present cost over the discounted energy served."""
        given, mwh, outlay = self.case.spec.economics, self.energy, self.overall.outlay
        served = self.mean(self.energies[["served"]].mul(self.years["discount"], axis=0)).to_numpy().sum()
        green = (
            self.mean(self.energies[["served"]].mul(self.years["renewable_share"].fillna(0), axis=0)).to_numpy().sum()
        )
        factor = annuity(given.discount_rate, given.project_years or np.nan)
        spread = np.isfinite(self.purchases["lifetime_years"][self.purchases["price"] > 0].to_numpy(float)).all()
        annual = outlay * factor if self.life.project else outlay / self.span if spread else np.nan
        first = self.purchases[self.purchases["year"] == 1]
        with np.errstate(divide="ignore", invalid="ignore"):
            figures = {
                "investment": float(first["price"] @ first["scenario"].map(self.weights)) if len(first) else 0.0,
                "cost_per_kwh": outlay / (1000 * served) if served > 0 else np.nan,
                "annual_cost": annual,
                "net_present_cost": annual / factor,
                **(self.span * self.mean(self.years[["fuel_litres", "co2_kg"]]).sum(skipna=False)),
                "renewable_share": self.span * green / mwh["served"],
                "curtailed_share": mwh["curtailed"] / (mwh["renewables"] + mwh["curtailed"]),
            }
        return pd.Series(figures, name="value").rename_axis("figure")


Read = tuple[Operation, Lifetime | None]


def read_plan(case: Case, plan: xr.Dataset) -> Read:
    """An ordinary plan's arrays, or the `overall` ones of a plan over a life, with its tables."""
    if not isinstance(case, Case) or not isinstance(plan, xr.Dataset):
        raise InputError("pass a case from load_case, then a plan from solve or load_plan")
    whole = Lifetime(case, plan) if case.has_life else None
    return whole.overall if whole else operation(case, plan), whole
