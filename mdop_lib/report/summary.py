"""What a plan says, as tables and as a page for a terminal or a notebook."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.report.economics import economics, energy, litres, purchases
from mdop_lib.report.operation import Operation, edges, operation
from mdop_lib.report.shortfall import MEANINGS, kind_of, shed_events

__all__ = ["Summary", "summary"]

MOST_ROWS = 12  # of shed that are shown; `Summary.shed` has them all
WIDTH = 110
FAR_GAP = 0.05  # a plan that ended further than this from its bound may well have the wrong equipment
HEADING, UNPROVEN_HEADING = "What to build", "Best design found, not proven near the optimum"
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
STATUSES = {
    "optimal": "Solved to the gap asked for",
    "feasible": "Feasible plan",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
}
DESIGN = ["kind", "type", "bus", "existing", "mw", "mva", "mwh", "price", "output_mwh", "run_hours", "starts", "litres"]
STYLE = """<style>
.mdop-summary {max-width: 62em; line-height: 1.4}
.mdop-summary .parts {display: flex; flex-wrap: wrap; gap: 0 3em; align-items: flex-start}
.mdop-summary .wide {flex-basis: 100%; overflow-x: auto}
.mdop-summary table {border-collapse: collapse; margin: 0 0 .6em !important; font-variant-numeric: tabular-nums}
.mdop-summary th, .mdop-summary td {padding: .2em .7em; text-align: left !important; border-bottom: 1px solid #8884}
.mdop-summary .number {text-align: right !important; white-space: nowrap}
.mdop-summary h4 {margin: .9em 0 .3em !important}
.mdop-summary p {margin: .4em 0 !important}
.mdop-summary .alarm {border-left: 5px solid #d62728; background: #d6272818; padding: .4em .8em}
</style>"""


def amount(value: float) -> str:
    """Four significant figures, with no exponent and no whole digit lost."""
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(value, 4, False, False, trim="-")


def _plain(text: str) -> str:
    """Names cannot send control codes to a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]  # empty for a list of names and values
    align: str  # < or > for each column
    rows: list[list[str]]

    def text(self) -> str:
        rows = [[_plain(cell) for cell in row] for row in (self.head, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(f"{c:{a}{w}}" for c, a, w in zip(row, self.align, widths, strict=True)) for row in rows)
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in lines)])

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            classes = ("" if a == "<" else ' class="number"' for a in self.align)
            return "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for c, k in zip(cells, classes, strict=True))

        head = f"<thead><tr>{row(self.head, 'th')}</tr></thead>" if self.head else ""
        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        wide = ' class="wide"' if self.head else ""
        return f"<div{wide}><h4>{escape(self.title)}</h4><table>{head}<tbody>{body}</tbody></table></div>"


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """Print it, or show it in a notebook. The tables behind it are DataFrames and Series."""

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
            return textwrap.fill(_plain(text), WIDTH, initial_indent=mark, subsequent_indent=" " * len(mark))

        blocks = [f"{_plain(self.title)}\n{wrap(self.status)}", "\n".join(wrap(text, "!! ") for text in self.alerts)]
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


def _status(op: Operation, attrs: dict[Any, Any]) -> str:
    cost, status = op.audit.cost, str(attrs.get("status", "feasible"))
    bound, seconds = (float(pd.to_numeric(attrs.get(name, np.nan), "coerce")) for name in ("lower_bound", "seconds"))
    proof = "no lower bound, so how far it is from the optimum is unknown"
    if bound > 0 or cost - bound <= 1e-6:
        gap = max(0.0, cost - bound) / bound if bound > 0 else 0.0
        proof = f"{amount(round(100 * gap, 2 if gap >= 1e-4 else 4))}% gap, as no plan costs less than {bound:,.2f}"
    how = [f"{name} {attrs[name]}" for name in ("method", "solver") if name in attrs]
    how += [f"{seconds:,.1f} s"] if seconds >= 0 else []
    how.append("audit passed" if op.audit.ok else "audit FAILED")
    return f"{STATUSES.get(status, status)}. Cost {cost:,.2f}; {proof} ({', '.join(how)})."


def _unproven(op: Operation, attrs: dict[Any, Any]) -> list[str]:
    """An alert for a plan that ended far from its bound, or without the bound that its method would have reached."""
    cost, status, method = op.audit.cost, str(attrs.get("status")), str(attrs.get("method"))
    bound = float(pd.to_numeric(attrs.get("lower_bound", np.nan), "coerce"))
    stopped = status in ("time_limit", "interrupted")
    advice = (
        "Allow more time" if stopped else "Solve with method certified" if method != "certified" else "Try fewer days"
    )
    if status == "optimal" or cost <= 1e-6 or cost <= (1 + FAR_GAP) * bound + 1e-6:
        return []
    if bound > 0:
        why = f"this plan costs {cost / bound - 1:,.1%} more than its lower bound, so a much cheaper design may exist"
    elif method in ("certified", "monolithic") or (method == "mpc" and stopped):
        why = "the solve ended before it had a lower bound, so this design may be far from the best"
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
    shown = figures.dropna().drop([] if case.of_kind("renewable") else "renewable_share", errors="ignore")
    lists = {
        "Cost over the horizon, $": [[COSTS[k], f"{v:,.2f}"] for k, v in costs.items() if v or k == "total"],
        "Energy, MWh": [[ENERGIES[k], amount(v)] for k, v in mwh.items() if v > 1e-6 or k in ("load", "shed")],
        "Economics" + ", shed penalty apart" * bool(len(events)): [
            [FIGURES[k][0], FIGURES[k][1].format(v)] for k, v in shown.items()
        ],
    }
    unproven = _unproven(op, attrs)
    tables = [
        _design_table(op, design, UNPROVEN_HEADING if unproven else HEADING),
        *(Table(title, [], "<>", rows) for title, rows in lists.items()),
    ]
    start, end = edges(case)[[0, -1]]
    title = f"{case.name}: {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}, in steps of {case.spec.step_minutes:g} min"
    status, alerts = _status(op, attrs), _alerts(op, mwh, events) + unproven
    return Summary(title, status, alerts, notes, design, costs, mwh, figures, events, _shed_tables(events), tables)


def summary(case: Case, plan: xr.Dataset) -> Summary:
    """What to build, what it costs, how it runs, how sure that is, and where load is shed and why."""
    return summarise(operation(case, plan), plan.attrs)
