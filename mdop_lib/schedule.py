"""Decisions as plain arrays, the form in which the methods pass them around."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mdop_lib.battery import drawn_by_piece
from mdop_lib.case import Case
from mdop_lib.costs import DESIGN

STATE = ("on", "start", "p", "charge")  # what a stage hands to the next, with the design
BY_UNIT = (*STATE, "q")
NOISE = 2e-7  # MW; less shed than this is a solver's rounding


def history_steps(case: Case) -> int:
    """How far back any constraint looks."""
    hours = [max(t.min_up_hours, t.min_down_hours) for t in case.spec.generator_types]
    return case.whole_steps(max(hours, default=0))


@dataclass(eq=False)
class Schedule:
    """`design` arrays are by unit. `series` arrays are by unit or bus, and by step, after `history` past steps."""

    history: int
    design: dict[str, np.ndarray]
    series: dict[str, np.ndarray]

    @classmethod
    def empty(cls, case: Case, steps: int) -> Self:
        history, units, buses = history_steps(case), len(case.units), len(case.buses)
        heights = dict.fromkeys(BY_UNIT, units) | {"shed_p": buses, "shed_q": buses, "slack": 1}
        series = {name: np.zeros((height, history + steps)) for name, height in heights.items()}
        return cls(history, {name: np.zeros(units) for name in DESIGN}, series)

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
        return Schedule(self.history, {name: values.copy() for name, values in self.design.items()}, series)

    def copy(self) -> "Schedule":
        return self.part(0, self.steps)

    def without(self, units: np.ndarray) -> "Schedule":
        """A copy in which these units, none of which is ever committed, are not built and deliver nothing."""
        leaner = self.copy()
        for values in (*leaner.design.values(), leaner["p"], leaner["q"], leaner["charge"]):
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
        return p, q

    def settle(self, case: Case) -> np.ndarray:
        """Put every battery back on its efficiency curve, and return the MW that a full one still cannot hold.

        Eq. (8) lets a battery lose more than its curve says. Here that energy stays in store while there is room.
        """
        dumped = np.zeros_like(self["p"])
        for u in case.of_kind("battery"):
            battery, charge = case.units[u].type, self.series["charge"][u, self.history - 1 :]
            drawn = drawn_by_piece(battery, self["p"][u], self.design["size"][u]).max(axis=0)
            slipped = -np.diff(charge) - drawn * case.step_hours
            saved = np.cumsum(np.where(slipped > NOISE, slipped, 0))
            room = np.maximum((1 - battery.start_soc) * self.design["store"][u] - charge[1:], 0)
            overflow = np.maximum.accumulate(np.maximum(saved - room, 0))
            charge[1:] += saved - overflow
            dumped[u] = np.diff(overflow, prepend=0) / case.step_hours
        return np.where(dumped * case.step_hours > NOISE, dumped, 0)
