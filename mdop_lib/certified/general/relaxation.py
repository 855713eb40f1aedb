"""The continuous relaxation of a set of designs, with the duals that prove its bound."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.system import Group

INTEGRALITY = 1e-4  # a count this near an integer is one; relaxations are solved only roughly
RELAXED_OVERLOAD = 1e-4  # a relaxed solution must break a network limit by this much to make it active, as it is rough


def fractional(counts: np.ndarray) -> bool:
    return bool(np.abs(counts - counts.round()).max(initial=0) > INTEGRALITY)


@dataclass(eq=False)
class Relaxed:
    """At every feasible point, cost >= `bound` + the duals times their rows' slacks, and each such product is >= 0."""

    template: Template
    counts: np.ndarray  # of the units built, by group
    bound: float
    design_duals: np.ndarray
    duals: dict[Template, np.ndarray]  # by step and row; templates here differ only in how many units they allow
    schedule: Schedule | None = None
    charge_prices: np.ndarray | None = None

    @classmethod
    def read(cls, window: Window, x: np.ndarray, y: np.ndarray) -> Self:
        """From the primal and dual solution of a window that spans the horizon."""
        return cls(
            window.template,
            window.counts(x),
            window.program.bound(y),
            y[: window.row_at(0)],
            {window.template: window.by_step(y)},
            window.read(x),
            window.charge_prices(y),
        )

    @property
    def groups(self) -> tuple[Group, ...]:
        return self.template.system.groups
