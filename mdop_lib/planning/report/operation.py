"""A plan as arrays in its case's order, which is what every table and figure reads."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.dump_load import DUMP
from mdop_lib.errors import InputError
from mdop_lib.planning.report.tables import controller_name
from mdop_lib.planning.report.units import Units
from mdop_lib.plans.audit import Audit, audit
from mdop_lib.plans.claims import claims
from mdop_lib.plans.dataset import added_values, design_of

GRID = "grid_p"  # the added supply that is a grid connection
SUPPLIES = {DUMP: "dump load", GRID: "grid"}  # the case file's own, in words


@dataclass(frozen=True, eq=False)
class Operation:
    """`design` is by unit; `p` to `available` by unit and step; the rest by bus or line, and step."""

    case: Case
    audit: Audit
    design: dict[str, np.ndarray]
    p: np.ndarray
    q: np.ndarray
    on: np.ndarray
    energy: np.ndarray
    dumped: np.ndarray
    available: np.ndarray
    shed_p: np.ndarray
    shed_q: np.ndarray
    voltage: np.ndarray
    line_p: np.ndarray
    line_q: np.ndarray
    line_loss: np.ndarray  # MW + j Mvar that the plan supplies
    price: np.ndarray  # NaN where the plan has none
    added: dict[str, np.ndarray]
    surplus: np.ndarray  # that a controller made and nothing could take
    controller: str  # in words; empty for a plan that was solved with foresight
    attrs: dict[Hashable, Any]  # the plan's, as far as they hold for this case

    def built(self, kind: str | None = None) -> list[int]:
        """Positions in `case.units` of what stands, new or existing."""
        return [u for u, unit in enumerate(self.case.units) if self.design["built"][u] and kind in (None, unit.kind)]

    @property
    def supplies(self) -> dict[str, np.ndarray]:
        """The real power of each added supply, by step."""
        return {x.name: x.sign * self.added[x.name].sum(axis=0) for x in self.case.additions.supplies if x.part == "p"}

    def total(self, power: np.ndarray | np.bool_) -> float:
        """MWh from MW by step."""
        return float(np.sum(power) * self.case.step_hours)

    @cached_property
    def units(self) -> Units:
        return Units.of(self.case)

    @property
    def outlay(self) -> float:
        """The cost over the horizon without the shed penalty, which nobody pays."""
        return self.audit.cost - self.audit.cost_parts["shed"]

    @property
    def starts(self) -> np.ndarray:
        """By unit and step. Every generator is off before the first step."""
        return np.maximum(np.diff(self.on, prepend=0), 0)

    @property
    def curtailed(self) -> np.ndarray:
        """By step, the MW of sun and wind that are left unused."""
        return np.maximum(self.available - self.p, 0)[self.built("renewable")].sum(axis=0)

    def size(self, u: int, units: Units | None = None) -> str:
        unit, units = self.case.units[u], units or self.units
        if unit.kind == "generator":
            return units.power(unit.type.efficiency * unit.type.p_max_mw)
        power = units.power(self.design["size"][u])
        return f"{power}, {units.capacity(self.design['store'][u])}" if unit.kind == "battery" else power


def edges(case: Case) -> pd.DatetimeIndex:
    """The start of every step, and the end of the last."""
    return case.time.append(case.time[-1:] + pd.Timedelta(minutes=case.spec.step_minutes))


def operation(case: Case, plan: xr.Dataset) -> Operation:
    """A plan for another case is refused. One that breaks a rule is read, and `audit` says so."""
    if not isinstance(case, Case) or not isinstance(plan, xr.Dataset):
        raise InputError("pass a case from load_case, then a plan from solve or load_plan")
    checked = audit(case, plan)
    if not checked.checks["ok"].get("every value is a number", True):
        where = checked.checks["where"]["every value is a number"]
        raise InputError(f"{plan.encoding.get('source', 'the plan')}: {where} holds NaN or infinity; solve again")

    def rows(name: str, dim: str, labels: list[str]) -> np.ndarray:
        if name not in plan or not labels:
            return np.zeros((len(labels), case.steps))
        return plan[name].sel({dim: labels}).transpose(dim, "time").to_numpy().astype(float)

    by_unit = {name: np.zeros((len(case.units), case.steps)) for name in ("p", "q", "on", "energy", "dumped")}
    for kind in ("generator", "battery", "renewable"):
        here = case.of_kind(kind)
        for name, values in by_unit.items():
            values[here] = rows(f"{kind}_{name}", kind, [case.units[u].label for u in here])
    design, available = design_of(case, plan), np.zeros_like(by_unit["p"])
    for u in case.of_kind("renewable"):
        available[u] = design["size"][u] * case.profiles[case.units[u].type.column].to_numpy()
    buses, lines = list(case.buses), case.line_labels
    return Operation(
        case,
        checked,
        design,
        **by_unit,
        available=available,
        shed_p=rows("shed_p", "bus", buses),
        shed_q=rows("shed_q", "bus", buses),
        voltage=rows("voltage_pu", "bus", buses),
        line_p=rows("line_p", "line", lines),
        line_q=rows("line_q", "line", lines),
        line_loss=rows("line_loss_p", "line", lines) + 1j * rows("line_loss_q", "line", lines),
        price=rows("price_p", "bus", buses) + (0 if "price_p" in plan else np.nan),
        added=added_values(case, plan),
        surplus=rows("surplus_p", "bus", buses),
        controller=controller_name(plan.attrs),
        attrs=claims(case, plan),
    )
