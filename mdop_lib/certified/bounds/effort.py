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
from mdop_lib.certified import budget
from mdop_lib.certified.bounds.cuts import DesignCut, hull_cut, path_cut
from mdop_lib.certified.bounds.periods import Periods
from mdop_lib.certified.bounds.pricing import PricedFor
from mdop_lib.certified.busbar import ENERGY, RATING, Box, Busbar, Sizes
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.onebus.graphs import Counts
from mdop_lib.certified.onebus.storage import StoreKind
from mdop_lib.certified.plant import Plant
from mdop_lib.certified.plugins import Relaxation, is_on, using
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import Clock

LEAST_CELLS, MOST_CELLS = 16, 1024  # of stored energy; fewer are no faster, and more gain next to nothing
MOST_STATES = 400  # in a bound's graph, whose edges may grow as their square
CUT_SECONDS = 3.0  # of work for one cut; dearer ones would leave too few boxes in a minute
MASTER_SECONDS = 0.004  # of work for a region's master problem, whatever its cuts cost
TRIAL_REACH = 0.2  # losses to a box's width are measured this far each side of a total, which is a typical box,
TRIAL_CELLS = 64  # and with no more cells than this, as finer ones cost much and lose the same to a width
LEAST_LOSS = 0.02  # of its price is what a total is taken to lose at least, so that each is halved in the end
CELLS_IN_A_TRADE = 4  # cells gain little until one step's trade crosses so many
CELLS_PAY = 25  # a box that loses this many times what cells gain is cut without them


class Effort(NamedTuple):
    """With no cells, each step is bounded by itself. If `timed`, minimum times are kept."""

    cells: int = 0
    timed: bool = False


def work(plant: Plant, states: int, combinations: int, cells: int, rating: float, energy: float) -> float:
    """About the seconds that one core needs for a dynamic program: a formula, so that results repeat.

    Its nanoseconds were fitted on the field cases: for each curve, each state with its edges, and each cell
    with its moves.
    """
    cells = cells if energy > 0 else min(cells, 1)
    moves = 4 + cells * min(1.0, min(rating, plant.peak) * plant.hours / max(energy, 1e-300))
    per_state = 70 + combinations + cells * (1.5 + 0.03 * (moves + combinations)) if cells else 0
    return 1e-9 * len(plant.load) * (350 * combinations + states * per_state)


def cut_for(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, priced_for: PricedFor, effort: Effort) -> DesignCut:
    if effort.cells:
        return path_cut(busbar, clock, box, centre, *effort)
    return hull_cut(busbar, clock, box, centre, priced_for)


class Efforts:
    """`spent` adds up the formula's seconds for every job that it has made."""

    def __init__(self, context: SolveContext, space: DesignSpace, periods: Periods) -> None:
        self.periods = periods
        self.context, self.space, self.plant, self.spent = context, space, space.plant, 0.0

    def measure_at(self, busbar: Busbar, design: np.ndarray, running_cost: float) -> None:
        """Measure losses from now on at this design, which costs so much to run."""
        self._busbar, self._cost = busbar, running_cost
        self._point, self._centre = self.space.point(design), self.space.sizes(design)
        self._losses: dict[Effort, float] = {}
        self._rates: dict[Effort, np.ndarray] = {}
        self._by_kind: dict[StoreKind, float] = {}

    def _trials(self, boxes: list[Box], effort: Effort) -> list[DesignCut]:
        with using(self.context, Relaxation.PATH if effort.cells else Relaxation.HULL, len(boxes)):
            return self.periods.cuts(cut_for, [self.job(self._busbar, box, self._centre, effort) for box in boxes])

    def _timers(self, fleet: Counts) -> int:
        """About how many more states each combination has when minimum times are kept."""
        times = zip(fleet, self.plant.up, self.plant.down, strict=True)
        return math.ceil(sum(up + down - 2 for n, up, down in times if n) / 2)

    def _seconds(self, box: Box, effort: Effort) -> float:
        switching = self._busbar.generators.switching
        combinations = switching.ways * math.prod(n + 1 for n in box.fleet)
        combinations *= 1 + bool(effort.cells) * int(np.count_nonzero(np.multiply(switching.derating, box.fleet)))
        states = combinations * (1 + effort.timed * self._timers(box.fleet))
        if effort.cells and (states > MOST_STATES or not is_on(Relaxation.PATH)):
            return np.inf
        dp = work(self.plant, states, combinations, effort.cells, box.high[RATING], box.high[ENERGY])
        return MASTER_SECONDS + dp

    def job(
        self, busbar: Busbar, box: Box, centre: Sizes, effort: Effort, priced_for: PricedFor = None
    ) -> tuple[object, ...]:
        """The arguments of `cut_for`, with less effort if the box's fleet would make it too slow."""
        least = LEAST_CELLS
        while effort.cells and self._seconds(box, effort) > 2 * CUT_SECONDS:
            effort = Effort(effort.cells // 2, effort.timed) if effort.cells > least else Effort(least * effort.timed)
        self.spent += self._seconds(box, effort)
        return busbar, box, centre, priced_for, effort

    def loss(self, effort: Effort) -> float:
        """By how much a cut for the best design alone falls short of what that design costs to run."""
        if effort not in self._losses:
            (cut,) = self._trials([self._point], effort)
            self._losses[effort] = max(self._cost - cut.at(self._centre), 0.0)
        return self._losses[effort]

    def kind_loss(self, kind: StoreKind, battery: BatteryType) -> float:
        """How much less the best design would cost to run with this kind of store, than with this battery's losses."""
        pair = kind.as_if(battery), kind
        for each in pair:
            if each not in self._by_kind:
                self._by_kind[each] = self._trials([replace(self._point, kind=each)], Effort())[0].at(self._centre)
        return self._by_kind[pair[0]] - self._by_kind[pair[1]]

    def for_box(self, box: Box, room: float) -> tuple[Effort, np.ndarray]:
        """The effort to put into a box that may fall `room` short, and what its cut will lose to each total's width."""
        widths = box.high - box.low
        rough = self._loss_rates(Effort(LEAST_CELLS)) @ widths
        effort = self._best(max(room, budget.LARGE * rough))
        losses = self._loss_rates(effort._replace(cells=min(effort.cells, TRIAL_CELLS))) * widths
        too_wide = losses.sum() > CELLS_PAY * (self.loss(Effort()) - self.loss(effort))
        dearer = self._seconds(box, effort) > self._seconds(box, Effort()) + MASTER_SECONDS
        return Effort() if too_wide and dearer else effort, losses

    def _best(self, room: float) -> Effort:
        """The effort that proves soonest that no design is more than `room` under the best, or that comes nearest.

        What the cells do not lose is left for the boxes, whose number grows about as its inverse square.
        """
        most = MOST_CELLS if self._point.high[ENERGY] > 0 else LEAST_CELLS
        cells = [2**k for k in range(most.bit_length()) if 2**k >= LEAST_CELLS]
        timings = (False, True) if self._timers(self._point.fleet) else (False,)
        ladder = [Effort(), *(Effort(n, timed) for n in cells for timed in timings)]
        chosen, least, tried = None, np.inf, []
        for seconds, effort in sorted((self._seconds(self._point, effort), effort) for effort in ladder):
            if effort.cells and (seconds > CUT_SECONDS or seconds >= least * room**2):
                break
            if self._is_needless(effort, room):
                continue
            tried.append(effort)
            left = room - self.loss(effort)
            if left > 0 and seconds < least * left**2:
                chosen, least = effort, seconds / left**2
        nearest = min(map(self.loss, tried)) + budget.NEGLIGIBLE * room
        return chosen or next(effort for effort in tried if self.loss(effort) <= nearest)

    def _is_needless(self, effort: Effort, room: float) -> bool:
        """Whether cells that were already finer than a step's trade have stopped gaining, short of this many."""
        rating, energy = self._centre.totals[: ENERGY + 1]
        trade = min(rating, self.plant.peak) * self.plant.hours
        for (cells, timed), loss in self._losses.items():
            coarser = self._losses.get(Effort(cells // 2, timed), np.inf)
            fine = cells * trade >= CELLS_IN_A_TRADE * energy
            idle = fine and coarser - loss < budget.NEGLIGIBLE * room
            if idle and timed == effort.timed and 0 < cells < effort.cells:
                return True
        return False

    def with_minimum_times(self, box: Box, effort: Effort) -> Effort:
        """The effort that keeps them too, if the box's generators have any."""
        return Effort(max(effort.cells, LEAST_CELLS), True) if self._timers(box.fleet) else effort

    def _loss_rates(self, effort: Effort) -> np.ndarray:
        """What a cut loses for each unit of a box's width, by total."""
        if effort not in self._rates:
            totals, prices = self._centre.totals, self.space.least_prices
            reach = TRIAL_REACH * self.space.reach(totals)
            measurable = np.flatnonzero((np.arange(len(totals)) > ENERGY) | (totals[RATING] > 0))
            boxes = [
                replace(self._point, low=np.maximum(totals - r, 0), high=totals + r) for r in np.diag(reach)[measurable]
            ]
            # Of a size's price that a cut does not see, about a third is lost over a box's width, at its middle.
            cuts, rates = self._trials(boxes, effort), prices / 3
            for k, box, cut in zip(measurable, boxes, cuts, strict=True):
                measured = (self._cost - cut.at(self._centre) - self.loss(effort)) / (box.high - box.low)[k]
                # A size that is worth its price, though the cut does not see why, is in effect free up to the top.
                own = np.where(self.space.flat @ self.space.totals[k] > 0, self._centre.flat, 0)
                unexplained = prices[k] + cut.slope @ own / totals[k] if totals[k] > 0 else 0
                rates[k] = np.clip([measured, unexplained], 0, prices[k]) @ [1, 1 / 3]
            if_free = LEAST_LOSS * abs(self._cost) / self.plant.peak / 2
            self._rates[effort] = rates + LEAST_LOSS * np.maximum(prices, if_free)
        return self._rates[effort]
