"""The state of the one-bus search: its open regions, its cuts, and the bound that they prove together."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.cuts import CutPool
from mdop_lib.certified.bounds.effort import Efforts
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.bounds.master import NO_CEILING, Master
from mdop_lib.certified.bounds.periods import Period
from mdop_lib.certified.busbar import Box
from mdop_lib.certified.designs import DesignSpace, Region
from mdop_lib.certified.heuristics.plans import Plans
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plant import Plant
from mdop_lib.certified.search import branching


class Bounded(NamedTuple):
    region: Region  # with the master's bound
    master: Master
    design: np.ndarray  # at which the cuts are lowest


class BoxTree:
    """Every design is in a region that is open, `in_hand` or `given_up`, or else it costs at least `closed`."""

    def __init__(self, incumbent: Incumbent, plant: Plant, gap: float, others: Sequence[Period] = ()) -> None:
        self.context, self.incumbent, self.gap = incumbent.context, incumbent, gap
        plant.least_cost += sum(other.weight * other.plant.least_cost for other in others)
        self.space, self.pool = DesignSpace(incumbent.problem, plant), CutPool()
        self.shed = ShedCuts(self.context, self.space)
        self.sizing = Sizing(self.context, self.space, self.shed, self.gap, others)
        self.periods = self.sizing.periods
        self.efforts = Efforts(self.context, self.space, self.periods)
        self.plans = Plans(incumbent, self.sizing, self.efforts)
        self.lower_bound, self.closed = plant.least_cost, np.inf
        self.in_hand: list[Region] = []
        self.given_up: list[Region] = []
        self._open: list[tuple[float, int, Region]] = []
        self._serial = count()
        self.push(self.space.root())

    def __len__(self) -> int:
        return len(self._open) + len(self.in_hand)

    @property
    def tolerance(self) -> float:
        """The gap, in money."""
        return abs(self.plans.cost) * self.gap / (1 + self.gap)

    @property
    def cutoff(self) -> float:
        """The incumbent's or, if that is too near the best design's cost on one bus, what this model can prove."""
        cost = self.plans.cost
        if cost == np.inf or self.incumbent.cutoff < cost - budget.LARGE * self.tolerance:
            return self.incumbent.cutoff
        return cost - self.tolerance / 2

    @property
    def unsettled(self) -> list[Region]:
        return [*(region for _, _, region in self._open), *self.in_hand, *self.given_up]

    def next_bound(self) -> float:
        return self._open[0][0] if self._open else np.inf

    def open_bound(self) -> float:
        return min([self.next_bound(), *(region.lower_bound for region in self.in_hand)])

    def settled_bound(self) -> float:
        """No more work will raise the bound above this."""
        return min([self.closed, *(region.lower_bound for region in self.given_up)])

    def has_open_regions(self) -> bool:
        return self.next_bound() < self.cutoff

    def push(self, *regions: Region) -> None:
        for region in regions:
            heapq.heappush(self._open, (region.lower_bound, next(self._serial), region))

    def pop(self) -> Region:
        self.context.check()
        self.context.beat()
        return heapq.heappop(self._open)[2]

    def record_bound(self, *also_in_hand: Region) -> None:
        bounds = [self.open_bound(), self.settled_bound(), *(region.lower_bound for region in also_in_hand)]
        self.lower_bound = max(self.lower_bound, self.incumbent.proven(min(bounds)))
        self.context.record(bound=self.lower_bound)

    def master(self, region: Region, within: Box | None = None) -> Master:
        """The region's master problem, or that of its designs `within` a smaller box."""
        space, planned = self.space, self.plans.cost < np.inf
        cost = self.plans.cost if planned else space.usual_price * space.plant.load.sum()
        money = max(cost, region.lower_bound, -space.plant.least_cost, budget.LEAST_MONEY)
        cuts, region = self.pool.holding(region.box), replace(region, box=within or region.box)
        return Master(space, region, cuts, self.shed, self.shed.price, money, money * (2 if planned else NO_CEILING))

    def bounded(self, region: Region) -> Bounded | None:
        """Solve the region's master problem. None if that closes the region."""
        master = self.master(region)
        bound, design = master.cheapest()
        region = replace(region, lower_bound=max(region.lower_bound, bound))
        if design is None or region.lower_bound >= self.cutoff:
            self.closed = min(self.closed, region.lower_bound)
            return None
        return Bounded(region, master, design)

    def tightened(self, bounded: Bounded) -> tuple[Region, list[np.ndarray]]:
        """The region less the sides of its box that the cuts rule out, and the designs that touch the new sides."""
        box, extremes = bounded.master.tightened(self.cutoff)
        self.closed = min(self.closed, self.cutoff)
        return replace(bounded.region, box=box), extremes

    def split_on_counts(self, bounded: Bounded) -> bool:
        """Replace the region by two, if its design gains by a count that is left open. True if so."""
        region, _, design = bounded
        parts = branching.on_counts(self.space, region, design, self.gap * abs(region.lower_bound))
        self.push(*parts)
        return bool(parts)
