"""How much work to put into a cut, and across which total to split a box.

A cut falls short of the true cost for two reasons: its cells of energy are coarse, and its box is wide. Both losses
are measured at the best design so far, and taken to be the same elsewhere. Nothing here affects a bound's validity.
"""

import math
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified.busbar import thresholds
from mdop_lib.methods.certified.busbar.commitment import Counts, Graph
from mdop_lib.methods.certified.busbar.cuts import Cut, own_cut
from mdop_lib.methods.certified.busbar.master import DesignSpace
from mdop_lib.methods.certified.busbar.model import ENERGY, RATING, Box, Busbar
from mdop_lib.methods.context import SolveContext


class Effort(NamedTuple):
    """With no cells, each step is bounded by itself. If `timed`, minimum times are kept."""

    cells: int = 0
    timed: bool = False


def work(busbar: Busbar, states: float, combinations: int, cells: int, rating: float, energy: float) -> float:
    """About the seconds that one core needs for a dynamic program. It is a formula, so that results repeat."""
    cells = cells if energy > 0 else min(cells, 1)
    moves = cells * min(1.0, min(rating, busbar.peak) * busbar.hours / max(energy, 1e-300)) + 4
    return 1e-9 * len(busbar.load) * (300 * combinations + states * cells * (6 + 0.3 * moves + 0.3 * combinations))


class Efforts:
    def __init__(self, context: SolveContext, busbar: Busbar) -> None:
        self.context, self.busbar = context, busbar
        self._graphs: dict[tuple[Counts, bool], Graph] = {}
        self._losses: dict[Effort, float] = {}
        self._rates: dict[Effort, np.ndarray] = {}
        self.measured = False

    def measure_at(self, space: DesignSpace, design: np.ndarray, running_cost: float) -> None:
        counts, self._centre = design[space.count].round(), space.totals @ design
        self._point = Box(space.sets_of(counts), space.traits(counts), self._centre[:-1], self._centre[:-1])
        self._cost, self._prices, self._losses, self._rates = running_cost, space.least_prices, {}, {}
        self.measured = True

    def _seconds(self, box: Box, effort: Effort) -> float:
        combinations = math.prod(n + 1 for n in box.sets)
        states = combinations * (1 + effort.timed * sum(self._timers(box.sets)) / 2)
        if effort.cells and (states > thresholds.MOST_STATES or combinations > 2 * thresholds.SHORTLIST):
            return np.inf
        return 0.004 + work(self.busbar, states, combinations, effort.cells, box.high[RATING], box.high[ENERGY])

    def _timers(self, sets: Counts) -> list[int]:
        generators = self.busbar.generators
        return [up + down - 2 for n, up, down in zip(sets, generators.up, generators.down, strict=True) if n]

    def job(self, box: Box, centre: np.ndarray, effort: Effort) -> tuple[Busbar, Box, np.ndarray, int, Graph | None]:
        """The arguments of `own_cut`, with less effort if the box's sets would make it too slow."""
        while effort.cells and self._seconds(box, effort) > 2 * thresholds.CUT_SECONDS:
            effort = Effort(effort.cells // 2, effort.timed) if effort.cells > 16 else Effort(16 * effort.timed)
        if effort.cells and (box.sets, effort.timed) not in self._graphs:
            self._graphs[box.sets, effort.timed] = self.busbar.generators.relaxed_graph(box.sets, effort.timed)
        return self.busbar, box, centre, effort.cells, self._graphs[box.sets, effort.timed] if effort.cells else None

    def _short_by(self, cut: Cut) -> float:
        return self._cost - cut.constant - cut.slope @ self._centre

    def loss(self, effort: Effort) -> float:
        """By how much a cut for the best design alone falls short of what that design costs to run."""
        if effort not in self._losses:
            (cut,) = self.context.map(own_cut, [self.job(self._point, self._centre, effort)])
            self._losses[effort] = max(self._short_by(cut), 0.0)
        return self._losses[effort]

    def _ladder(self) -> list[Effort]:
        timings = (False, True) if any(self._timers(self._point.sets)) else (False,)
        most = thresholds.MOST_CELLS if self._centre[ENERGY] > 0 else 16
        efforts = [Effort(), *(Effort(2**k, timed) for k in range(4, most.bit_length()) for timed in timings)]
        affordable = [e for e in efforts if not e.cells or self._seconds(self._point, e) <= thresholds.CUT_SECONDS]
        return sorted(affordable, key=lambda effort: self._seconds(self._point, effort))

    def best(self, room: float) -> Effort:
        """The effort that proves soonest that no design is more than `room` under the best, or that comes nearest.

        What the cells do not lose is left for the boxes, whose number grows about as its inverse square.
        """
        chosen, least = Effort(), np.inf
        for effort in self._ladder():
            seconds = self._seconds(self._point, effort)
            if seconds / room**2 >= least:
                break
            left = room - self.loss(effort)
            if left > 0 and seconds / left**2 < least:
                chosen, least = effort, seconds / left**2
        return chosen if least < np.inf else min(self._losses, key=self._losses.__getitem__)

    def rates(self, effort: Effort) -> np.ndarray:
        """What a cut loses for each unit of a box's width, by total."""
        if effort not in self._rates:
            totals, point = self._centre[:-1], self._point
            reach = np.diag(0.2 * np.maximum(totals, thresholds.LEAST_SCALE * self.busbar.peak))
            if not totals[RATING]:
                reach[:2] = 0
            boxes = [Box(point.sets, point.traits, np.maximum(totals - r, 0), totals + r) for r in reach]
            cuts = self.context.map(own_cut, [self.job(box, self._centre, effort) for box in boxes])
            rates = []
            for k, (box, cut) in enumerate(zip(boxes, cuts, strict=True)):
                width = max((box.high - box.low)[k], 1e-300)
                measured = max(self._short_by(cut) - self.loss(effort), 0) / width if reach[k, k] else self._prices[k] / 4
                # A size that is worth its price, though the cut does not see why, is in effect free up to the top.
                unexplained = np.clip(self._prices[k] + cut.slope[k], 0, self._prices[k]) * (totals[k] > 0)
                rates.append(min(measured, self._prices[k]) + unexplained / 4 + self._prices[k] / 50)
            self._rates[effort] = np.array(rates)
        return self._rates[effort]
