"""The matrix form that every solver receives, and the bound that any dual vector proves for it."""

import threading
import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

EQUAL, AT_MOST, HEAD, TAIL, IGNORED = range(5)
ROUNDOFF = 1e-12  # allowance for floating-point error, relative to the sizes of the terms summed


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost @ x + square @ x**2` subject to `slack = rhs - matrix @ x` and `lower <= x <= upper`.

    By its `kind`, a row's slack is zero (EQUAL) or not negative (AT_MOST); a HEAD row's slack is at least the length
    of the two TAIL slacks after it. `box` is a finite range for each variable that the rows already imply: solvers
    need not be told of it, and it turns an inexact dual vector into a valid bound.
    """

    cost: np.ndarray
    square: np.ndarray
    matrix: sparse.csr_array
    rhs: np.ndarray
    kind: np.ndarray
    arc: np.ndarray  # on a cone's three rows: first angle, last angle and weight, for a solver that needs cuts
    lower: np.ndarray
    upper: np.ndarray
    box: np.ndarray  # shape (2, variables)
    integer: np.ndarray

    @property
    def heads(self) -> np.ndarray:
        return np.flatnonzero(self.kind == HEAD)

    @property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Finite bounds: the stated ones, inside the box."""
        return np.clip(self.box[0], self.lower, self.upper), np.clip(self.box[1], self.lower, self.upper)

    def value(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.square @ x**2)

    def violation(self, x: np.ndarray) -> float:
        """By how much `x` breaks its worst row."""
        slack, heads = self.rhs - self.matrix @ x, self.heads
        cones = np.hypot(slack[heads + 1], slack[heads + 2]) - slack[heads]
        return float(np.r_[0, np.abs(slack[self.kind == EQUAL]), -slack[self.kind == AT_MOST], cones].max())

    def bounded(self, columns: np.ndarray, lower: Any, upper: Any) -> Self:
        low, high = self.lower.copy(), self.upper.copy()
        low[columns], high[columns] = lower, upper
        return replace(self, lower=low, upper=high)

    def fixing(self, columns: np.ndarray, values: Any) -> Self:
        return self.bounded(columns, values, values)

    def with_kind(self, rows: Any, kind: int) -> Self:
        kinds = self.kind.copy()
        kinds[rows] = kind
        return replace(self, kind=kinds)

    def with_rows(self, matrix: Any, rhs: Any) -> Self:
        """Append rows `matrix @ x <= rhs`."""
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, sparse.csr_array(matrix)], format="csr"),
            rhs=np.r_[self.rhs, rhs],
            kind=np.r_[self.kind, np.full(len(rhs), AT_MOST, self.kind.dtype)],
            arc=np.r_[self.arc, np.zeros(len(rhs))],
        )

    def with_columns(self, cost: np.ndarray, box: np.ndarray) -> Self:
        """Append continuous variables, bounded by `box`, that no row uses yet."""
        zeros = np.zeros(len(cost))
        return replace(
            self,
            cost=np.r_[self.cost, cost],
            square=np.r_[self.square, zeros],
            matrix=sparse.hstack([self.matrix, sparse.csr_array((len(self.rhs), len(cost)))], format="csr"),
            lower=np.r_[self.lower, box[0]],
            upper=np.r_[self.upper, box[1]],
            box=np.c_[self.box, box],
            integer=np.r_[self.integer, zeros.astype(bool)],
        )

    def in_units_of(self, unit: float) -> Self:
        """The same continuous problem in `x / unit`. Its objective is as before, so its duals are `unit * y`."""
        return replace(
            self,
            cost=self.cost * unit,
            square=self.square * unit**2,
            rhs=self.rhs / unit,
            lower=self.lower / unit,
            upper=self.upper / unit,
            box=self.box / unit,
        )

    def in_dual_cone(self, y: np.ndarray) -> np.ndarray:
        """Move `y` so that `y @ slack >= 0` holds at every feasible point."""
        y = np.where(np.isfinite(y) & (self.kind != IGNORED), y, 0.0)
        np.maximum(y, 0, out=y, where=self.kind == AT_MOST)
        heads = self.heads
        y[heads] = np.maximum(y[heads], np.hypot(y[heads + 1], y[heads + 2]))
        return y

    def minorant(self, y: np.ndarray, kept: np.ndarray) -> tuple[float, np.ndarray]:
        """A constant and a slope with `objective >= constant + slope @ x[kept]` at every feasible point.

        The objective is at least itself less `y @ slack`, which separates by variable, and each variable outside
        `kept` is put where that is least. An inaccurate `y` weakens the result, and cannot make it wrong.
        """
        y = self.in_dual_cone(y)
        reduced = self.cost + self.matrix.T @ y
        low, high = self.limits
        x = np.where(reduced > 0, low, high)
        curved = self.square > 0
        x[curved] = np.clip(-reduced[curved] / (2 * self.square[curved]), low[curved], high[curved])
        x[kept] = 0
        terms = np.r_[reduced * x + self.square * x**2, -y * self.rhs]
        return float(terms.sum() - ROUNDOFF * np.abs(terms).sum()), reduced[kept]

    def bound(self, y: np.ndarray) -> float:
        return self.minorant(y, np.zeros(0, int))[0]


@dataclass(frozen=True, eq=False)
class Solution:
    """`x` is None when no point was found. `bound` is infinite only when there is none to find."""

    x: np.ndarray | None = None
    y: np.ndarray | None = None
    bound: float = -np.inf


INFEASIBLE = Solution(bound=np.inf)


@dataclass(frozen=True)
class Target:
    """When an integer solve may stop. None of these depends on the clock, so results repeat."""

    gap: float = 0.0  # relative to the objective
    abs_gap: float = 1e-6  # in the objective's units
    detail: float = 1e-3  # relative error of the first cuts that stand in for a cone
    nodes: int | None = None
    rounds: int = 200  # of adding cuts and solving again
    dive: bool = False  # a good point is wanted, and no bound

    @classmethod
    def within(cls, gap: float, money: float | None = None) -> Self:
        """For a whole problem: stop just inside a relative gap or, if that is given, this near in money."""
        detail = max(gap, 1e-5) / 8  # the cuts for the cones may lose an eighth of the gap
        return cls(0.99 * gap, 1e-6, detail) if money is None else cls(0.0, max(1e-6, money), detail)

    def met(self, value: float, bound: float) -> bool:
        return value - bound <= max(self.abs_gap, self.gap * min(abs(value), abs(bound))) < np.inf


@dataclass
class Clock:
    """A deadline, and a flag for Ctrl-C. A copy sent to another process keeps all but the flag."""

    deadline: float = np.inf
    interrupted: threading.Event = field(default_factory=threading.Event)
    grace: float = np.inf  # seconds past the deadline by which everything, tidying included, must have ended

    def __reduce__(self) -> tuple[type, tuple[float], dict[str, float]]:
        return Clock, (self.deadline,), {"grace": self.grace}

    @property
    def remaining(self) -> float:
        return 0.0 if self.interrupted.is_set() else max(0.0, self.deadline - time.time())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, part: float) -> "Clock":
        """A clock that runs out after this part of the time that is left."""
        return Clock(time.time() + part * max(0.0, self.deadline - time.time()), self.interrupted, self.grace)

    def at_most(self, seconds: float) -> "Clock":
        return Clock(min(self.deadline, time.time() + seconds), self.interrupted, self.grace)

    def overtime(self, part: float) -> "Clock":
        """A clock for saving what was found, which ignores Ctrl-C. It has this part of the grace from the deadline on,
        or from now if that is later."""
        return Clock(max(time.time(), self.deadline) + part * self.grace, grace=0.0)
