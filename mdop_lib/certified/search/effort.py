"""How much work to put into a cut, and across which total to split a box.

A cut falls short of the true cost for two reasons: its cells of energy are coarse, and its box is wide. Here both
losses are measured at the best design so far, and expected to be the same elsewhere. Nothing here affects a bound's
validity.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.case.schema import BatteryType
from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import Cut, hull_cut, path_cut
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.onebus.commitment import Counts, Graph
from mdop_lib.certified.onebus.model import ENERGY, RATING, Box, Busbar, Leader, Sizes, Traits
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import Clock


class Effort(NamedTuple):
    """With no cells, each step is bounded by itself. If `timed`, minimum times are kept."""

    cells: int = 0
    timed: bool = False


def work(busbar: Busbar, states: int, combinations: int, cells: int, rating: float, energy: float) -> float:
    """About the seconds that one core needs for a dynamic program: a formula, so that results repeat.

    Its nanoseconds were fitted on the field cases: for each curve, each state with its edges, and each cell
    with its moves.
    """
    cells = cells if energy > 0 else min(cells, 1)
    moves = 4 + cells * min(1.0, min(rating, busbar.peak) * busbar.hours / max(energy, 1e-300))
    per_state = 70 + combinations + cells * (1.5 + 0.03 * (moves + combinations)) if cells else 0
    return 1e-9 * len(busbar.load) * (350 * combinations + states * per_state)


def cut_for(
    busbar: Busbar, clock: Clock, box: Box, centre: Sizes, leader: Leader, graph: Graph | None, cells: int
) -> Cut:
    return path_cut(busbar, clock, box, centre, graph, cells) if graph else hull_cut(busbar, clock, box, centre, leader)


class Efforts:
    """`spent` adds up the formula's seconds for every job that it has made."""

    def __init__(self, context: SolveContext, space: DesignSpace) -> None:
        self.context, self.space, self.busbar, self.spent = context, space, space.busbar, 0.0
        self._graphs: dict[tuple[Counts, bool], Graph] = {}
        self._losses: dict[Effort, float] = {}
        self._rates: dict[Effort, np.ndarray] = {}
        self._by_traits: dict[Traits, float] = {}

    def measure_at(self, design: np.ndarray, running_cost: float) -> None:
        """Measure losses from now on at this design, which costs so much to run."""
        space, counts = self.space, self.space.counts(design)
        self._centre, self._cost, self._losses, self._rates = space.sizes(design), running_cost, {}, {}
        self._by_traits = {}
        self._point = Box(space.sets_of(counts), space.traits(counts), self._centre.totals, self._centre.totals)

    def _timers(self, sets: Counts) -> int:
        """About how many more states each combination has when minimum times are kept."""
        times = zip(sets, self.busbar.generators.up, self.busbar.generators.down, strict=True)
        return math.ceil(sum(up + down - 2 for n, up, down in times if n) / 2)

    def _seconds(self, box: Box, effort: Effort) -> float:
        combinations = self.busbar.generators.ways * math.prod(n + 1 for n in box.sets)
        states = combinations * (1 + effort.timed * self._timers(box.sets))
        if effort.cells and states > thresholds.MOST_STATES:
            return np.inf
        dp = work(self.busbar, states, combinations, effort.cells, box.high[RATING], box.high[ENERGY])
        return thresholds.NODE_SECONDS + dp

    def job(self, box: Box, centre: Sizes, effort: Effort, leader: Leader = None) -> tuple[object, ...]:
        """The arguments of `cut_for`, with less effort if the box's sets would make it too slow."""
        least = thresholds.LEAST_CELLS
        while effort.cells and self._seconds(box, effort) > 2 * thresholds.CUT_SECONDS:
            effort = Effort(effort.cells // 2, effort.timed) if effort.cells > least else Effort(least * effort.timed)
        if effort.cells and (box.sets, effort.timed) not in self._graphs:
            self._graphs[box.sets, effort.timed] = self.busbar.generators.relaxed_graph(box.sets, effort.timed)
        self.spent += self._seconds(box, effort)
        graph = self._graphs[box.sets, effort.timed] if effort.cells else None
        return self.busbar, box, centre, leader, graph, effort.cells

    def loss(self, effort: Effort) -> float:
        """By how much a cut for the best design alone falls short of what that design costs to run."""
        if effort not in self._losses:
            (cut,) = self.context.map(cut_for, [self.job(self._point, self._centre, effort)])
            self._losses[effort] = max(self._cost - cut.at(self._centre), 0.0)
        return self._losses[effort]

    def trait_loss(self, traits: Traits, battery: BatteryType) -> float:
        """How much less the best design would cost to run with these traits, than with this battery's losses."""
        pair = traits.as_if(battery), traits
        for each in pair:
            if each not in self._by_traits:
                job = self.job(replace(self._point, traits=each), self._centre, Effort())
                self._by_traits[each] = self.context.map(cut_for, [job])[0].at(self._centre)
        return self._by_traits[pair[0]] - self._by_traits[pair[1]]

    def for_box(self, box: Box, room: float) -> tuple[Effort, np.ndarray]:
        """The effort to put into a box that may fall `room` short, and what its cut will lose to each total's width."""
        widths = box.high - box.low
        rough = self._loss_rates(Effort(thresholds.LEAST_CELLS)) @ widths
        effort = self._best(max(room, rough / thresholds.BOX_LOSS_PART))
        losses = self._loss_rates(effort._replace(cells=min(effort.cells, thresholds.TRIAL_CELLS))) * widths
        too_wide = losses.sum() > thresholds.CELLS_PAY * (self.loss(Effort()) - self.loss(effort))
        dearer = self._seconds(box, effort) > self._seconds(box, Effort()) + thresholds.NODE_SECONDS
        return Effort() if too_wide and dearer else effort, losses

    def _best(self, room: float) -> Effort:
        """The effort that proves soonest that no design is more than `room` under the best, or that comes nearest.

        What the cells do not lose is left for the boxes, whose number grows about as its inverse square.
        """
        most = thresholds.MOST_CELLS if self._point.high[ENERGY] > 0 else thresholds.LEAST_CELLS
        cells = [2**k for k in range(most.bit_length()) if 2**k >= thresholds.LEAST_CELLS]
        timings = (False, True) if self._timers(self._point.sets) else (False,)
        ladder = [Effort(), *(Effort(n, timed) for n in cells for timed in timings)]
        chosen, least, tried = None, np.inf, []
        for seconds, effort in sorted((self._seconds(self._point, effort), effort) for effort in ladder):
            if effort.cells and (seconds > thresholds.CUT_SECONDS or seconds >= least * room**2):
                break
            if self._is_needless(effort, room):
                continue
            tried.append(effort)
            left = room - self.loss(effort)
            if left > 0 and seconds < least * left**2:
                chosen, least = effort, seconds / left**2
        nearest = min(map(self.loss, tried)) + room / thresholds.CELL_GAIN_PART
        return chosen or next(effort for effort in tried if self.loss(effort) <= nearest)

    def _is_needless(self, effort: Effort, room: float) -> bool:
        """Whether cells that were already finer than a step's trade have stopped gaining, short of this many."""
        rating, energy = self._centre.totals[: ENERGY + 1]
        trade = min(rating, self.busbar.peak) * self.busbar.hours
        for (cells, timed), loss in self._losses.items():
            coarser = self._losses.get(Effort(cells // 2, timed), np.inf)
            fine = cells * trade >= thresholds.CELLS_IN_A_TRADE * energy
            idle = fine and coarser - loss < room / thresholds.CELL_GAIN_PART
            if idle and timed == effort.timed and 0 < cells < effort.cells:
                return True
        return False

    def with_minimum_times(self, box: Box, effort: Effort) -> Effort:
        """The effort that keeps them too, if the box's sets have any."""
        return Effort(max(effort.cells, thresholds.LEAST_CELLS), True) if self._timers(box.sets) else effort

    def _loss_rates(self, effort: Effort) -> np.ndarray:
        """What a cut loses for each unit of a box's width, by total."""
        if effort not in self._rates:
            totals, prices = self._centre.totals, self.space.least_prices
            reach = thresholds.TRIAL_REACH * np.maximum(totals, thresholds.LEAST_SCALE * self.busbar.peak)
            measurable = np.flatnonzero((np.arange(len(totals)) > ENERGY) | (totals[RATING] > 0))
            boxes = [
                replace(self._point, low=np.maximum(totals - r, 0), high=totals + r) for r in np.diag(reach)[measurable]
            ]
            cuts = self.context.map(cut_for, [self.job(box, self._centre, effort) for box in boxes])
            rates = prices / thresholds.UNEXPLAINED_PART
            for k, box, cut in zip(measurable, boxes, cuts, strict=True):
                measured = (self._cost - cut.at(self._centre) - self.loss(effort)) / (box.high - box.low)[k]
                # A size that is worth its price, though the cut does not see why, is in effect free up to the top.
                own = np.where(self.space.flat @ self.space.totals[k] > 0, self._centre.flat, 0)
                unexplained = prices[k] + cut.slope @ own / totals[k] if totals[k] > 0 else 0
                rates[k] = np.clip([measured, unexplained], 0, prices[k]) @ [1, 1 / thresholds.UNEXPLAINED_PART]
            self._rates[effort] = (
                rates
                + np.maximum(prices, thresholds.LEAST_PRICE_SHARE * abs(self._cost) / self.busbar.peak)
                / thresholds.LEAST_RATE_PART
            )
        return self._rates[effort]
