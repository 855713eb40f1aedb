"""A plan as every section reads it, and the few pieces of HTML that they share."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np

from mdop_lib.case.case import Unit
from mdop_lib.planning.report.economics import is_a_year
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.summary import Summary
from mdop_lib.planning.report.tables import Table, span


@dataclass(frozen=True)
class Reading:
    op: Operation
    attrs: Mapping[Hashable, object]
    summary: Summary

    @property
    def yearly(self) -> bool:
        """Totals are stated for a year, unless a purchase with no lifetime falls whole on the horizon."""
        return bool(np.isfinite(self.summary.economics["annual_cost"]))

    @property
    def scale(self) -> float:
        """From a total over the horizon to the one that is stated."""
        return 1 / self.op.case.years if self.yearly else 1.0

    @property
    def period(self) -> str:
        return "a year" if self.yearly else f"in {span(self.op.case.days)}"

    @property
    def scaled_up(self) -> bool:
        return self.scale > 1 and not is_a_year(self.op.case)


def described(unit: Unit) -> str:
    """Its kind, and its type's name if that says more."""
    kind, name = unit.kind.capitalize(), unit.type.name
    if unit.kind == "renewable":
        kind = "Solar PV" if unit.type.pv else "Wind" if unit.type.wind else kind
    return kind if name.casefold() in kind.casefold().split() else f"{kind}: {name}"


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def with_total(table: Table) -> str:
    """A table whose last row sums the others."""
    return f'<div class="summed">{table.compact().html()}</div>'


def side_by_side(*parts: str) -> str:
    """In two columns where there is room, and otherwise one under another."""
    return '<div class="pair">' + "".join(f"<div>{part}</div>" for part in parts if part) + "</div>"


def section(heading: str, *parts: str) -> str:
    return "\n".join([f"<section><h2>{escape(heading)}</h2>", *filter(None, parts), "</section>"])
