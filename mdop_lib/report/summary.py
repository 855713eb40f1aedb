"""What a plan says, as tables and as a page for a terminal or a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.plans.dataset import HELD_DESIGN
from mdop_lib.report.economics import economics, energy, litres, purchases
from mdop_lib.report.operation import Operation, edges, operation
from mdop_lib.report.shortfall import MEANINGS, kind_of, shed_events
from mdop_lib.report.tables import STYLE, Table, amount, number, plain, verdict

__all__ = ["Summary", "summary"]

MOST_ROWS = 12  # of shed that are shown; `Summary.shed` has them all
WIDTH = 110
FAR_GAP = 0.05  # a plan that ended further than this from its bound may well have the wrong equipment
HEADING, UNPROVEN_HEADING = "What to build", "Best design found, not proven near the optimum"
HELD_HEADING = "The design that was given"
COSTS = {
    "capital": "Capital and upkeep",
    "no_load": "No-load running",
    "fuel": "Fuel for output",
    "starts": "Starts",
    "wear": "Battery wear",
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
    "dump_load": "Into the dump load",
}
FIGURES = {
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
        design: A row for each unit that is built or exists.
        costs: The cost over the horizon, by part.
        energy: MWh by source and use.
        economics: Investment, cost per kWh, fuel and the like; NaN where the case gives no basis.
        shed: A row for each spell of shed at a bus, with the limits that bind.
    """

    title: str
    status: str
    alerts: list[str]
    notes: list[str]
    design: pd.DataFrame
    costs: pd.Series
    energy: pd.Series
    economics: pd.Series
    shed: pd.DataFrame
    _shed_tables: list[Table]
    _tables: list[Table]

    def __repr__(self) -> str:
        def wrap(text: str, mark: str = "") -> str:
            return textwrap.fill(plain(text), WIDTH, initial_indent=mark, subsequent_indent=" " * len(mark))

        blocks = [f"{plain(self.title)}\n{wrap(self.status)}", "\n".join(wrap(text, "!! ") for text in self.alerts)]
        blocks += [table.text() for table in self._shed_tables + self._tables]
        return "\n\n".join(filter(None, [*blocks, "\n".join(wrap(text, "- ") for text in self.notes)]))

    def _repr_html_(self) -> str:
        alerts = "".join(f'<p class="alarm"><strong>{escape(text)}</strong></p>' for text in self.alerts)
        tables = "".join(table.html() for table in self._shed_tables + self._tables)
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
            row |= {"starts": (np.diff(op.on[u], prepend=0) > 0.5).sum(), "litres": fuel[u]}
        else:
            row |= {"mva": size, "mwh": op.design["store"][u]} if unit.kind == "battery" else {"mw": size}
        rows[unit.label] = row
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="unit"), DESIGN)


def _design_table(op: Operation, design: pd.DataFrame, heading: str) -> Table:
    rows = [
        [x.type, x.kind, x.bus, op.size(u), "existing" if x.existing else f"{x.price:,.0f}"]
        + [amount(value) for value in (x.output_mwh, x.run_hours, x.starts)]
        for u, x in zip(op.built(), design.itertuples(), strict=True)
    ]
    head = ["Type", "Kind", "Bus", "Size", "Price, $", "Output, MWh", "Run hours", "Starts"]
    return Table(heading, head, "<<<<>>>>", rows or [["nothing", *[""] * 7]])


def _added_design(op: Operation) -> list[Table]:
    rows = [
        [f"{name} {label}".strip(), amount(value), "" if added.units == "1" else added.units]
        for name, added in op.case.additions.of_role("design").items()
        for label, value in zip(added.labels, op.design[name], strict=True)
    ]
    return [Table("Added to the design", [], "<><", rows)] if rows else []


def _shed_tables(events: pd.DataFrame) -> list[Table]:
    if events.empty:
        return []

    def limits(texts: pd.Series) -> list[str]:
        return list(dict.fromkeys(name for text in texts.unique() for name in text.split("; ")))

    def largest(table: pd.DataFrame) -> pd.DataFrame:
        return table.loc[(table["mwh"] + table["mvarh"]).nlargest(MOST_ROWS).index].sort_values("start", kind="stable")

    def rows(table: pd.DataFrame) -> list[list[str]]:
        return [
            [x.bus, f"{x.start:%Y-%m-%d %H:%M}", f"{x.end:%Y-%m-%d %H:%M}", amount(x.mwh), amount(x.mvarh), x.limit]
            for x in largest(table).itertuples()
        ]

    head, many = ["Bus", "From", "To", "MWh", "Mvarh", "Binding limit"], len(events) > MOST_ROWS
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


def _unproven(op: Operation, attrs: dict[Any, Any]) -> list[str]:
    """An alert for a plan that ended far from its bound, or without the bound that its method would have reached."""
    cost, status, method = op.audit.cost, str(attrs.get("status")), str(attrs.get("method"))
    bound = number(attrs, "lower_bound")
    stopped = status in ("time_limit", "interrupted")
    advice = (
        "Allow more time" if stopped else "Solve with method certified" if method != "certified" else "Try fewer days"
    )
    if status == "optimal" or cost <= 1e-6 or cost <= (1 + FAR_GAP) * bound + 1e-6:
        return []
    choice = "operation" if attrs.get("bound_scope") == HELD_DESIGN else "design"
    if bound > 0:
        why = f"this plan costs {cost / bound - 1:,.1%} more than its lower bound, so a much cheaper {choice} may exist"
    elif method in ("certified", "monolithic") or (method == "mpc" and stopped):
        why = f"the solve ended before it had a lower bound, so this {choice} may be far from the best"
    else:
        return []
    return [f"NOT PROVEN: {why}. {advice} before relying on it."]


def _alerts(op: Operation, mwh: pd.Series, events: pd.DataFrame) -> list[str]:
    alerts = [f"AUDIT FAILED, so do not rely on this plan: {'; '.join(op.audit.violations)}."] * (not op.audit.ok)
    if len(events):
        share = f" ({amount(round(100 * mwh['shed'] / mwh['load'], 3))}% of the load)" if mwh["load"] > 0 else ""
        hours = op.total(((op.shed_p > 0) | (op.shed_q > 0)).any(axis=0))
        alerts.append(
            f"LOAD SHED: {amount(mwh['shed'])} MWh{share} and {amount(events['mvarh'].sum())} Mvarh are not served, "
            f"over {amount(hours)} h."
        )
    return alerts + [note for note in op.audit.notes if note.startswith("ENERGY DUMPED")]


def summarise(op: Operation, attrs: dict[Any, Any]) -> Summary:
    case, design, mwh, events = op.case, _design(op), energy(op), shed_events(op)
    costs = pd.Series(op.audit.cost_parts | {"total": op.audit.cost}, name="cost").rename_axis("part")
    figures, notes = economics(op)
    notes += [note for note in op.audit.notes if not note.startswith(("LOAD SHED", "ENERGY DUMPED"))]
    if case.additions.names:
        notes.append(
            f"The model has additions: {case.additions}. Their costs are in the cost, but not in the investment, and "
            "the reasons given for any shed leave their rules out."
        )
    shown = figures.dropna().drop([] if case.of_kind("renewable") else "renewable_share", errors="ignore")
    lists = {
        "Cost over the horizon, $": [[COSTS.get(k, k), f"{v:,.2f}"] for k, v in costs.items() if v or k == "total"],
        "Energy, MWh": [
            [ENERGIES.get(k, f"From {k}"), amount(v)] for k, v in mwh.items() if abs(v) > 1e-6 or k in ("load", "shed")
        ],
        "Economics" + ", shed penalty apart" * bool(len(events)): [
            [FIGURES[k][0], FIGURES[k][1].format(v)] for k, v in shown.items()
        ],
    }
    unproven, held = _unproven(op, attrs), attrs.get("bound_scope") == HELD_DESIGN
    tables = [
        _design_table(op, design, HELD_HEADING if held else UNPROVEN_HEADING if unproven else HEADING),
        *_added_design(op),
        *(Table(title, [], "<>", rows) for title, rows in lists.items()),
    ]
    start, end = edges(case)[[0, -1]]
    title = f"{case.name}: {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, in steps of {case.spec.step_minutes:g} min"
    status = verdict(op.audit.cost, attrs, "audit passed" if op.audit.ok else "audit FAILED")
    alerts = _alerts(op, mwh, events) + unproven
    return Summary(title, status, alerts, notes, design, costs, mwh, figures, events, _shed_tables(events), tables)


def summary(case: Case, plan: xr.Dataset) -> Summary:
    """What to build, what it costs, how it runs, how sure that is, and where load is shed and why.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve` or `load_plan`. It is audited again.

    Returns:
        A page to print or show, with the tables behind it.
    """
    return summarise(operation(case, plan), plan.attrs)
