"""Tables and sentences that a terminal, a notebook and the report all show."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from mdop_lib.plans.dataset import HELD_DESIGN

STATUSES = {
    "optimal": "Solved to the gap asked for",
    "feasible": "Feasible plan",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
}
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


def plain(text: str) -> str:
    """Names cannot send control codes to a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]  # empty for a list of names and values
    align: str  # < or > for each column
    rows: list[list[str]]

    def text(self) -> str:
        rows = [[plain(cell) for cell in row] for row in (self.head, *self.rows) if row]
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


def number(attrs: Mapping[Hashable, object], name: str) -> float:
    """A plan's attribute, or NaN if it is missing or is no number."""
    return float(pd.to_numeric(attrs.get(name, np.nan), "coerce"))


def rivals(attrs: Mapping[Hashable, object]) -> str:
    """The plans that a lower bound is valid for."""
    limits = ["with this design"] * (attrs.get("bound_scope") == HELD_DESIGN)
    limits += ["that dumps no energy"] * bool(attrs.get("exact_battery"))
    return " ".join(["plan", *limits])


def verdict(cost: float, attrs: Mapping[Hashable, object], *checks: str) -> str:
    """How a solve ended, and what it proved."""
    status, bound, seconds = (
        str(attrs.get("status", "feasible")),
        number(attrs, "lower_bound"),
        number(attrs, "seconds"),
    )
    proof = "no lower bound, so how far it is from the optimum is unknown"
    if bound > 0 or (bound < 0 and cost < 0) or cost - bound <= 1e-6:
        gap = max(0.0, cost - bound) / abs(bound) if bound else 0.0
        percent = amount(round(100 * gap, 2 if gap >= 1e-4 else 4))
        proof = f"{percent}% gap, as no {rivals(attrs)} costs less than {bound:,.2f}"
    how = [f"{name} {attrs[name]}" for name in ("method", "solver") if name in attrs]
    how += [f"{seconds:,.1f} s"] if seconds >= 0 else []
    held = " The design was given, and another may cost less." * (attrs.get("bound_scope") == HELD_DESIGN)
    return f"{STATUSES.get(status, status)}. Cost {cost:,.2f}; {proof} ({', '.join([*how, *checks])}).{held}"
