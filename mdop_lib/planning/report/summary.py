"""What a plan says, as tables and as a page for a terminal or a notebook."""

import textwrap
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.planning.report import life_tables
from mdop_lib.planning.report.economics import economics, energy, is_a_year, litres, purchases
from mdop_lib.planning.report.lifetime import Lifetime, read_plan
from mdop_lib.planning.report.limits import limit_tables
from mdop_lib.planning.report.lost import lost_by_load, lost_tables
from mdop_lib.planning.report.operation import Operation, edges
from mdop_lib.planning.report.shortfall import MEANINGS, kind_of, shed_events
from mdop_lib.planning.report.tables import STYLE, Table, amount, plain, span, unproven, verdict
from mdop_lib.planning.report.units import Units, peak_load
from mdop_lib.plans.advice import advice
from mdop_lib.plans.audit import BROKEN, DUMPED, SHED, TOLERANCE
from mdop_lib.plans.claims import UNCHECKED, WITHDRAWN
from mdop_lib.plans.dataset import HELD_DESIGN

__all__ = ["Summary", "summary"]

MOST_ROWS = 12  # of shed that are shown; `Summary.shed` has them all
WIDTH = 110
HEADING, UNPROVEN_HEADING = "What to build", "Best design found, not proven near the optimum"
HELD_HEADING = "The design that was given"
COSTS = {
    "capital": "Capital and upkeep",
    "no_load": "No-load running",
    "fuel": "Fuel for output",
    "starts": "Starts",
    "wear": "Battery wear",
    "grid_energy": "Grid energy, net",
    "grid_demand": "Grid demand charge",
    "shed": "Shed penalty",
    "total": "Total",
}
ENERGIES = {
    "load": "Load",
    "served": "Served",
    "shed": "Shed",
    "generators": "From generators",
    "renewables": "From sun and wind",
    "curtailed": "Curtailed",
    "battery_in": "Into batteries",
    "battery_out": "Out of batteries",
    "dumped": "Dumped",
    "line_losses": "Lost in the lines",
    "dump_load": "Into the dump load",
    "imported": "From the grid",
    "exported": "To the grid",
}
FIGURES = {  # $ stands for the case's currency
    "investment": ("Investment, $", "{:,.0f}"),
    "cost_per_kwh": ("Cost per kWh served, $", "{:,.4f}"),
    "annual_cost": ("Annual cost, $", "{:,.0f}"),
    "net_present_cost": ("Net present cost, $", "{:,.0f}"),
    "fuel_litres": ("Fuel, litres", "{:,.0f}"),
    "co2_kg": ("CO2, kg", "{:,.0f}"),
    "renewable_share": ("Renewable share", "{:.1%}"),
    "curtailed_share": ("Sun and wind curtailed", "{:.1%}"),
}
DESIGN = ["kind", "type", "bus", "existing", "mw", "mva", "mwh", "price", "output_mwh", "run_hours", "starts", "litres"]


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Print it, or show it in a notebook.

    Attributes:
        status: How the solve ended, and what it proved.
        alerts: What must not be missed, such as load that is shed.
        warnings: Those given when the case was loaded, and what the plan shows to be amiss in it.
        notes: The latter again, and what a reader must know to use the figures.
        design: A row for each unit that is built or exists.
        costs: The cost over the horizon, by part.
        energy: MWh by source and use.
        economics: Investment, cost per kWh, fuel and the like; NaN where the case gives no basis.
        shed: A row for each spell of shed at a bus, with the limits that bind.
        lost: The hours in which each load is short, and the MWh that it loses.
        purchases: With a project or scenarios: a row for each purchase. `design` is then that of year 1, `costs` and
            `energy` are over the project, and those and `lost` are means of the scenarios.
        years: Likewise: a row for each year of each scenario, with its capacity, load, fuel and costs.
        scenarios: Likewise: each one's weight, cost without the shed penalty, fuel and unserved energy.
        spread: The least, the mean and the most of those and, with ten futures or more, their P50 and P90.
    """

    title: str
    status: str
    alerts: list[str]
    warnings: list[str]
    notes: list[str]
    design: pd.DataFrame
    costs: pd.Series
    energy: pd.Series
    economics: pd.Series
    shed: pd.DataFrame
    _tables: list[Table]
    lost: pd.DataFrame = field(default_factory=pd.DataFrame)
    purchases: pd.DataFrame = field(default_factory=pd.DataFrame)
    years: pd.DataFrame = field(default_factory=pd.DataFrame)
    scenarios: pd.DataFrame = field(default_factory=pd.DataFrame)
    spread: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        def wrap(text: str, mark: str = "") -> str:
            return textwrap.fill(plain(text), WIDTH, initial_indent=mark, subsequent_indent=" " * len(mark))

        blocks = [f"{plain(self.title)}\n{wrap(self.status)}", "\n".join(wrap(text, "!! ") for text in self.alerts)]
        blocks += [table.text() for table in self._tables]
        return "\n\n".join(filter(None, [*blocks, "\n".join(wrap(text, "- ") for text in self.notes)]))

    def _repr_html_(self) -> str:
        alerts = "".join(f'<p class="alarm"><strong>{escape(text)}</strong></p>' for text in self.alerts)
        tables = "".join(table.html() for table in self._tables)
        notes = "".join(f"<p>{escape(text)}</p>" for text in self.notes)
        return (
            f'{STYLE}<div class="mdop-summary tex2jax_ignore mathjax_ignore"><h3>{escape(self.title)}</h3>'
            f'<p>{escape(self.status)}</p>{alerts}<div class="parts">{tables}</div>{notes}</div>'
        )


def _design(op: Operation) -> pd.DataFrame:
    case, price, fuel, rows = op.case, purchases(op), litres(op), {}
    for u in op.built():
        unit, size = case.units[u], op.design["size"][u]
        row: dict[str, Any] = {"kind": unit.kind, "type": unit.type.name, "bus": case.buses[unit.bus]}
        row |= {"existing": unit.existing, "price": price[u], "output_mwh": op.total(np.maximum(op.p[u], 0))}
        if unit.kind == "generator":
            row |= {"mw": unit.type.efficiency * unit.type.p_max_mw, "run_hours": op.total(op.on[u])}
            row |= {"starts": round(op.starts[u].sum()), "litres": fuel[u]}
        else:
            row |= {"mva": size, "mwh": op.design["store"][u]} if unit.kind == "battery" else {"mw": size}
        rows[unit.label] = row
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"), DESIGN)


def _design_table(op: Operation, design: pd.DataFrame, heading: str) -> Table:
    rows = [
        [x.type, x.kind, x.bus, op.size(u), "existing" if x.existing else f"{x.price:,.0f}"]
        + [op.units.number(x.output_mwh), amount(x.run_hours), amount(x.starts)]
        for u, x in zip(op.built(), design.itertuples(), strict=True)
    ]
    head = ["Type", "Kind", "Bus", "Size", f"Price, {op.units.currency}", f"Output, {op.units.watt_hours}"]
    head += ["Run hours", "Starts"]
    return Table(heading, head, "<<<<>>>>", rows or [["nothing", *[""] * 7]])


def added_design(op: Operation) -> list[Table]:
    rows = [
        [f"{name} {label}".strip(), amount(value), "" if added.units == "1" else added.units]
        for name, added in op.case.additions.of_role("design").items()
        for label, value in zip(added.labels, op.design[name], strict=True)
    ]
    return [Table("Added to the design", [], "<><", rows)] if rows else []


def shed_tables(events: pd.DataFrame, units: Units) -> list[Table]:
    if events.empty:
        return []

    def limits(texts: pd.Series) -> list[str]:
        return list(dict.fromkeys(name for text in texts.unique() for name in text.split("; ")))

    def largest(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[(table["mwh"] + table["mvarh"]).nlargest(MOST_ROWS).index].sort_values("start", kind="stable")

    def rows(table: pd.DataFrame) -> list[list[str]]:
        return [
            [x.bus, f"{x.start:%Y-%m-%d %H:%M}", f"{x.end:%Y-%m-%d %H:%M}"]
            + [units.number(x.mwh), units.number(x.mvarh), x.limit]
            for x in largest(table).itertuples()
        ]

    head = ["Bus", "From", "To", units.watt_hours, f"{units.prefix}varh", "Binding limit"]
    many = len(events) > MOST_ROWS
    title = f"Load shed: the {MOST_ROWS} largest of {len(events):,} spells" if many else "Load shed"
    tables = [Table(title, head, "<<<>><", rows(events))]
    if many:
        totals = {"start": "min", "end": "max", "mwh": "sum", "mvarh": "sum", "limit": lambda x: "; ".join(limits(x))}
        buses = events.groupby("bus", as_index=False).agg(totals)
        title = "Load shed by bus" + (f": the {MOST_ROWS} worst of {len(buses)}" if len(buses) > MOST_ROWS else "")
        tables.append(Table(title, [head[0], "First", "Last", *head[3:]], "<<<>><", rows(buses)))
    kinds = {kind_of(name) for name in limits(events["limit"])}
    meanings = [[kind, meaning] for kind, meaning in MEANINGS.items() if kind in kinds]
    return [*tables, Table("Why", ["Limit", "Meaning"], "<<", meanings)]


def _failures(op: Operation) -> list[str]:
    failed = f"{BROKEN} by the controller" if op.controller else "AUDIT FAILED, so do not rely on this plan"
    return [f"{failed}: {'; '.join(op.audit.violations)}."] * (not op.audit.ok)


def _alerts(op: Operation, mwh: pd.Series, events: pd.DataFrame) -> list[str]:
    alerts = _failures(op)
    if len(events):
        share = f" ({amount(round(100 * mwh['shed'] / mwh['load'], 3))}% of the load)" if mwh["load"] > 0 else ""
        hours = op.total(((op.shed_p > 0) | (op.shed_q > 0)).any(axis=0))
        reactive = events["mvarh"].sum()
        also = f" and {op.units.number(reactive)} {op.units.prefix}varh" if reactive else ""
        alerts.append(f"{SHED}: {op.units.energy(mwh['shed'])}{share}{also} are not served, over {amount(hours)} h.")
    if mwh["dumped"] > TOLERANCE:
        full = ", ".join(op.case.units[u].label for u in op.built("battery") if op.dumped[u].any())
        alerts.append(
            f"{DUMPED}: {op.units.energy(mwh['dumped'])} of surplus is lost in a full battery ({full}). "
            "A real system needs a dump load for it: give a site a dump_load_kw."
        )
    return alerts


def _energy_rows(mwh: pd.Series) -> dict[str, float]:
    """By label. An added supply that takes more than it gives is a use."""
    labels = {k: f"{'From' if v >= 0 else 'Into'} {k}, net" for k, v in mwh.items()}
    labels |= ENERGIES | {"surplus": "Surplus that nothing could take"}
    return {labels[k]: abs(v) for k, v in mwh.items() if abs(v) > TOLERANCE or k in ("load", "shed")}


def design_heading(op: Operation, attrs: Mapping[Hashable, object]) -> str:
    if op.controller:
        return f"The design, as run by the {op.controller} controller"
    if attrs.get("bound_scope") == HELD_DESIGN:
        return HELD_HEADING
    return UNPROVEN_HEADING if unproven(op.audit.cost, attrs) else HEADING


def _notes(op: Operation, advised: list[str], caveats: list[str]) -> list[str]:
    attrs = op.attrs
    notes = advised + caveats + ([attrs[UNCHECKED]] if UNCHECKED in attrs else [])
    notes += [note for note in op.audit.notes if not note.startswith((SHED, DUMPED)) and note != attrs.get(WITHDRAWN)]
    if op.case.additions.names:
        notes.append(
            f"The model has additions: {op.case.additions}. Their costs are in the cost, but not in the investment, "
            "and the reasons given for any shed leave their rules out."
        )
    return notes


def _costs(op: Operation) -> pd.Series:
    return pd.Series(op.audit.cost_parts | {"total": op.audit.cost}, name="cost").rename_axis("part")


def _totals(op: Operation, cost_title: str, mwh: pd.Series, figures: pd.Series, sheds: bool) -> list[Table]:
    units = op.units
    shown = figures.dropna().drop([] if op.case.of_kind("renewable") else "renewable_share", errors="ignore")
    lists = {
        f"{cost_title}, {units.currency}": [
            [COSTS.get(k, k), f"{v:,.2f}"] for k, v in _costs(op).items() if v or k == "total"
        ],
        f"Energy, {units.watt_hours}": [[label, units.number(v)] for label, v in _energy_rows(mwh).items()],
        "Economics" + ", shed penalty apart" * sheds: [
            [FIGURES[k][0].replace("$", units.currency), FIGURES[k][1].format(v)] for k, v in shown.items()
        ],
    }
    return [Table(title, [], "<>", rows) for title, rows in lists.items()]


def _status(op: Operation) -> str:
    return verdict(op.audit.cost, op.attrs, "audit passed" if op.audit.ok else "audit FAILED")


def summarise(op: Operation, plan: xr.Dataset) -> Summary:
    case, units, design, mwh, events = op.case, op.units, _design(op), energy(op), shed_events(op)
    (figures, caveats), advised, lost = economics(op), advice(case, plan), lost_by_load(op)
    tables = [
        *shed_tables(events, units),
        *lost_tables(lost, units) * (len(lost) > 1),
        _design_table(op, design, design_heading(op, op.attrs)),
        *added_design(op),
        *limit_tables(op, op.attrs),
        *_totals(op, "Cost over the horizon", mwh, figures, len(events) > 0),
    ]
    start, end = edges(case)[[0, -1]]
    title = (
        f"{case.name}: from {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, in steps of {case.spec.step_minutes:g} min"
    )
    title += f"; peak load {units.power(peak_load(case))}"
    alerts, notes = _alerts(op, mwh, events) + unproven(op.audit.cost, op.attrs), _notes(op, advised, caveats)
    warned = [*case.warnings, *advised]
    return Summary(title, _status(op), alerts, warned, notes, design, _costs(op), mwh, figures, events, tables, lost)


def summarise_life(view: Lifetime, plan: xr.Dataset) -> Summary:
    op, life, case, mwh, figures = view.overall, view.life, view.case, view.energy, view.economics
    advised, lost, futures = advice(case, plan), view.lost_in_all, len(life.futures)
    caveats = life_tables.middle_future(view)
    caveats += ["Costs, energy and fuel are weighted means of the scenarios."] * (futures > 1)
    if life.project and not is_a_year(case):
        caveats.append(f"Each year is scaled up from {span(case.days)}. Other seasons may need another design.")
    tables = [
        *lost_tables(lost, view.units),
        life_tables.bought_now(view, design_heading(op, op.attrs).replace(HEADING, "What to buy now")),
        *added_design(view.first),
        *life_tables.added_later(view, "What to add, and when"),
        *life_tables.year_by_year(view),
        *life_tables.by_scenario(view),
        *_totals(op, "Net present cost" if life.project else "Cost over the horizon", mwh, figures, bool(mwh["shed"])),
    ]
    title = f"{case.name}: " + f"{len(life.years)} years of " * bool(life.project) + span(case.days)
    title += f", in {futures} scenarios" * (futures > 1) + f", in steps of {case.spec.step_minutes:g} min"
    title += f"; highest load {view.units.power(peak_load(case))}"
    alerts = _failures(op) + [note for note in op.audit.notes if note.startswith((SHED, DUMPED))]
    alerts += unproven(op.audit.cost, op.attrs)
    told = Summary(
        title,
        _status(op),
        alerts,
        [*case.warnings, *advised],
        _notes(op, advised, caveats),
        _design(view.first),
        _costs(op),
        mwh,
        figures,
        view.shed,
        tables,
        lost,
    )
    return replace(
        told, purchases=view.purchases, years=view.years, scenarios=view.scenarios, spread=life_tables.spread(view)
    )


def summary(case: Case, plan: xr.Dataset) -> Summary:
    """What to build, what it costs, how it runs, how sure that is, and where load is shed and why.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve`, `replay` or `load_plan`. It is audited again.

    Returns:
        A page to print or show, in the case's currency, and in kW unless the load peaks at 1 MW or more. The tables
        behind it are its attributes, and are always in MW and MWh.

    Raises:
        InputError: The plan is for another case or horizon, or holds NaN.
    """
    op, view = read_plan(case, plan)
    return summarise_life(view, plan) if view else summarise(op, plan)
