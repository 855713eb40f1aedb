"""Decisions as plain arrays, the form in which the methods pass them around."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.additions import BUS_SERIES, UNIT_DESIGN, UNIT_SERIES
from mdop_lib.case.battery import drawn_by_piece

NOISE = 2e-7  # MW; less shed than this is a solver's rounding


def history_steps(case: Case) -> int:
    """How far back any constraint looks."""
    hours = [max(t.min_up_hours, t.min_down_hours) for t in case.spec.generator_types]
    return max(case.whole_steps(max(hours, default=0)), case.additions.history)


@dataclass(eq=False)
class Schedule:
    """The model's variables by name. `series` arrays hold `history` past steps, then the case's from `first` on.

    Built-in variables are by unit or bus, and added ones by their own index. With no steps, a schedule is a state, or
    a price for each part of one.
    """

    history: int
    design: dict[str, np.ndarray]
    series: dict[str, np.ndarray]
    first: int = 0

    @classmethod
    def empty(cls, case: Case, steps: int, first: int = 0) -> Self:
        history, units, buses = history_steps(case), len(case.units), len(case.buses)
        design = dict.fromkeys(UNIT_DESIGN, units)
        heights = dict.fromkeys(UNIT_SERIES, units) | dict.fromkeys(BUS_SERIES, buses) | {"slack": 1}
        for name, added in case.additions.variables.items():
            (design if added.role == "design" else heights)[name] = len(added.labels)
        series = {name: np.zeros((height, history + steps)) for name, height in heights.items()}
        return cls(history, {name: np.zeros(length) for name, length in design.items()}, series, first)

    @property
    def steps(self) -> int:
        return self.series["p"].shape[1] - self.history

    def __getitem__(self, name: str) -> np.ndarray:
        """A writable view of one series, without the past."""
        return self.series[name][:, self.history :]

    @property
    def shed(self) -> np.ndarray:
        return self["shed_p"].sum(axis=0) + self["shed_q"].sum(axis=0)

    def part(self, start: int, stop: int) -> "Schedule":
        """A copy of these steps, with the ones before them as its past."""
        series = {name: values[:, start : stop + self.history].copy() for name, values in self.series.items()}
        design = {name: values.copy() for name, values in self.design.items()}
        return replace(self, design=design, series=series, first=self.first + start)

    def copy(self) -> "Schedule":
        return self.part(0, self.steps)

    def combined(self, function: Callable[..., np.ndarray], *others: "Schedule") -> "Schedule":
        """A schedule of the same shape: `function` of each array here, and of the same array in the others."""
        design = {name: function(x, *(other.design[name] for other in others)) for name, x in self.design.items()}
        series = {name: function(x, *(other.series[name] for other in others)) for name, x in self.series.items()}
        return replace(self, design=design, series=series)

    def without(self, units: np.ndarray) -> "Schedule":
        """A copy in which these units, none of which is ever committed, are not built and deliver nothing."""
        leaner = self.copy()
        for values in (*(leaner.design[name] for name in UNIT_DESIGN), leaner["p"], leaner["q"], leaner["charge"]):
            values[units] = 0
        return leaner

    def paste(self, part: "Schedule", start: int) -> None:
        """Write `part` in from this step on, and grow the design to cover it."""
        for name in self.series:
            self[name][:, start : start + part.steps] = part[name]
        for name in self.design:
            self.design[name] = np.maximum(self.design[name], part.design[name])

    def commit(self, on: np.ndarray) -> None:
        """Set the commitment, and the starts that follow from it."""
        self["on"][:] = on
        self["start"][:] = np.maximum(np.diff(self.series["on"][:, self.history - 1 :]), 0)

    def demand(self, case: Case, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Real and reactive load less shed and supply, by bus, where `steps` are this schedule's steps in the case."""
        p, q = case.load_p[:, steps] - self["shed_p"], case.load_q[:, steps] - self["shed_q"]
        for u in np.flatnonzero(self.design["built"]):
            p[case.units[u].bus] -= self["p"][u]
            q[case.units[u].bus] -= self["q"][u]
        for supply in case.additions.supplies:
            (p if supply.part == "p" else q)[supply.bus] -= supply.sign * self[supply.name][supply.place]
        return p, q

    def price(self, prices: "Schedule") -> float:
        """The worth of the design, and of the state that this schedule ends in."""
        state = sum((price * self.series[name][:, -self.history :]).sum() for name, price in prices.series.items())
        return float(state + sum(price @ self.design[name] for name, price in prices.design.items()))

    def drawn(self, case: Case, u: int) -> np.ndarray:
        """Eq. (5b): the MW drawn from a battery's store, by step."""
        drained = case.additions.value(case.additions.drains.get(u, ()), self)
        return -np.diff(self.series["charge"][u, self.history - 1 :]) / case.step_hours - drained

    def add_up(self, case: Case) -> None:
        """Make each added square and total exact. The model only bounds them, and elastic slack counts in a total."""
        for name, total in case.additions.totals.items():
            exact = case.additions.accumulated(name, self) - total.sign * np.cumsum(self["slack"][0])
            self[name][0] = np.clip(exact, case.additions.variables[name].low, case.additions.variables[name].high)
        for name in case.additions.squares:
            (self.design if name in self.design else self)[name][:] = case.additions.squared(name, self)

    def settle(self, case: Case) -> np.ndarray:
        """Put every battery back on its efficiency curve, and return the MW that a full one still cannot hold.

        Eq. (8) lets a battery lose more than its curve says. Here that energy stays in store while there is room,
        unless an addition depends on what the battery holds; then all of it counts as dumped.
        """
        dumped = np.zeros_like(self["p"])
        for u in case.of_kind("battery"):
            battery, charge = case.units[u].type, self.series["charge"][u, self.history - 1 :]
            drawn = drawn_by_piece(battery, self["p"][u], self.design["size"][u]).max(axis=0)
            slipped = (self.drawn(case, u) - drawn) * case.step_hours
            saved = np.cumsum(np.where(slipped > NOISE, slipped, 0))
            refundable = ("charge", u) not in case.additions.reads
            top = self.design["store"][u] - case.initial_energy(self.design)[u]
            overflow = np.maximum.accumulate(np.maximum(saved - refundable * np.maximum(top - charge[1:], 0), 0))
            charge[1:] += saved - overflow
            if battery.cyclic and self.steps == case.steps and (extra := charge[-1]) > 0:
                # It starts with that much more too, and loses it when it is next full, or else at the end.
                lost = np.maximum.accumulate(np.clip(extra - top + charge[1:], 0, extra)) * refundable
                lost[-1] = extra
                self.design["initial_charge"][u] += extra * refundable
                charge[1:] -= lost
                overflow += lost
            dumped[u] = np.diff(overflow, prepend=0) / case.step_hours
        self.add_up(case)
        return np.where(dumped * case.step_hours > NOISE, dumped, 0)
