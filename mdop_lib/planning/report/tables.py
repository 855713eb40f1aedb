"""Tables and sentences that a terminal, a notebook and the report all show."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from html import escape
from unicodedata import category, east_asian_width

import numpy as np
import pandas as pd

from mdop_lib.plans.claims import UNCHECKED, WITHDRAWN
from mdop_lib.plans.dataset import HELD_DESIGN, REPLAY

FAR_GAP = 0.05  # a plan that ended further than this from its bound may well have the wrong equipment
STATUSES = {
    "optimal": "Solved to the gap asked for",
    "feasible": "Feasible plan",
    "time_limit": "Stopped at the time limit",
    "interrupted": "Interrupted",
    "replayed": "Run with no sight of the future",
    "limits_broken": "Run with no sight of the future, and limits were broken",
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


def amount(value: float, digits: int = 4) -> str:
    """So many significant figures, with no exponent and no whole digit lost."""
    if np.isnan(value):
        return ""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 9) + 0.0, digits, False, False, trim="-")


def whole(value: float) -> str:
    """A sum of money in a column, where zero is left blank."""
    return f"{value:,.0f}".replace("-", "−") if np.isfinite(value) and round(value) else ""


def span(days: float) -> str:
    count, unit = (days, "day") if days >= 1 else (24 * days, "hour")
    return f"{amount(count)} {unit}{'s' * (amount(count) != '1')}"


def plain(text: str) -> str:
    """Names cannot send control codes to a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def _width(text: str) -> int:
    """In a terminal's columns: an East Asian character takes two, and an accent none."""
    return sum(0 if category(c) == "Mn" else 2 if east_asian_width(c) in "WF" else 1 for c in text)


@dataclass(frozen=True)
class Table:
    title: str
    head: list[str]  # empty for a list of names and values
    align: str  # < or > for each column
    rows: list[list[str]]

    def compact(self) -> "Table":
        """Without the columns that are blank in every row."""
        kept = [k for k in range(len(self.align)) if any(row[k] for row in self.rows)]
        head, *rows = ([row[k] for k in kept if row] for row in (self.head, *self.rows))
        return Table(self.title, head, "".join(self.align[k] for k in kept), rows)

    def text(self) -> str:
        rows = [[plain(cell) for cell in row] for row in (self.head, *self.rows) if row]
        widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join(f"{c:{a}{w + len(c) - _width(c)}}" for c, a, w in zip(row, self.align, widths, strict=True))
            for row in rows
        )
        return "\n".join([self.title, *(f"  {line}".rstrip() for line in lines)])

    def html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            classes = ("" if a == "<" else ' class="number"' for a in self.align)
            return "".join(f"<{tag}{k}>{escape(c)}</{tag}>" for c, k in zip(cells, classes, strict=True))

        head = f"<thead><tr>{row(self.head, 'th')}</tr></thead>" if self.head else ""
        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        wide = ' class="wide"' if self.head else ""
        title = f"<h4>{escape(self.title)}</h4>" if self.title else ""
        return f"<div{wide}>{title}<table>{head}<tbody>{body}</tbody></table></div>"


def number(attrs: Mapping[Hashable, object], name: str) -> float:
    """A plan's attribute, or NaN if it is missing or is no number."""
    return float(pd.to_numeric(attrs.get(name, np.nan), "coerce"))


def controller_name(attrs: Mapping[Hashable, object]) -> str:
    """Empty for a plan that is no replay."""
    return str(attrs.get("controller", "unnamed")).replace("_", " ") if attrs.get("method") == REPLAY else ""


def rivals(attrs: Mapping[Hashable, object]) -> str:
    """The plans that a lower bound is valid for."""
    limits = ["with this design"] * (attrs.get("bound_scope") == HELD_DESIGN)
    limits += ["that dumps no energy"] * bool(attrs.get("exact_battery"))
    limits += ["that supplies the same line losses"] * ("bound_losses" in attrs)
    return " ".join(["plan", *limits])


def gap_text(attrs: Mapping[Hashable, object]) -> str:
    """The gap, with what it is proven for."""
    gap = number(attrs, "gap")
    held = " for the given design" * (attrs.get("bound_scope") == HELD_DESIGN)
    held += " on the case that it was solved on" * (UNCHECKED in attrs)
    return f"{gap:.2%}{held}" if np.isfinite(gap) else "no bound"


def unproven(cost: float, attrs: Mapping[Hashable, object]) -> list[str]:
    """An alert for a plan that ended far from its bound, or without the bound that its method would have reached."""
    if WITHDRAWN in attrs:
        return [str(attrs[WITHDRAWN])]
    status, method = str(attrs.get("status")), str(attrs.get("method"))
    bound = number(attrs, "lower_bound")
    stopped = status in ("time_limit", "interrupted")
    advice = (
        "Allow more time" if stopped else "Solve with method certified" if method != "certified" else "Try fewer days"
    )
    if status == "optimal" or method == REPLAY or abs(cost) <= 1e-6 or cost - bound <= FAR_GAP * abs(bound) + 1e-6:
        return []
    choice = "operation" if attrs.get("bound_scope") == HELD_DESIGN else "design"
    if bound > 0:
        why = f"this plan costs {cost / bound - 1:,.1%} more than its lower bound, so a much cheaper {choice} may exist"
    elif -np.inf < bound < 0:
        why = f"this plan costs {cost - bound:,.2f} more than its lower bound, so a much cheaper {choice} may exist"
    elif method in ("certified", "monolithic") or (method == "mpc" and stopped):
        why = f"the solve ended before it had a lower bound, so this {choice} may be far from the best"
    else:
        return []
    return [f"NOT PROVEN: {why}. {advice} before relying on it."]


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
    elif -np.inf < bound < 0:  # a share of the bound means nothing across zero
        proof = f"no {rivals(attrs)} costs less than {bound:,.2f}"
    proof += " in the case that the plan was solved on" * (UNCHECKED in attrs and "costs less" in proof)
    named = ("controller",) if controller_name(attrs) else ("method", "solver")
    how = [f"{name} {attrs[name]}" for name in named if name in attrs]
    how += [f"{seconds:,.1f} s"] if seconds >= 0 else []
    held = " The design was given, and another may cost less." * (attrs.get("bound_scope") == HELD_DESIGN)
    return f"{STATUSES.get(status, status)}. Cost {cost:,.2f}; {proof} ({', '.join([*how, *checks])}).{held}"
