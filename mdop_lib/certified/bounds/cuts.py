"""Cuts: linear functions of a design's sizes that lie under its running cost throughout a box.

Each is made for a `centre`, a design in the box, near which it is tightest.
"""

from dataclasses import dataclass, field

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.pricing import Lagrangian
from mdop_lib.certified.onebus.bound import bound_by_cells, bounds_by_fleet
from mdop_lib.certified.onebus.commitment import Counts, Graph, up_to
from mdop_lib.certified.onebus.model import (
    ENERGY,
    Box,
    Busbar,
    Leader,
    Sizes,
)
from mdop_lib.certified.onebus.rows import UNREACHABLE
from mdop_lib.solvers.program import Clock


@dataclass(frozen=True, eq=False)
class Cut:
    """In `box`, the running cost is at least `constant + slope @ sizes.flat`.

    `by_sets` has other constants, for choices of sets that need not be in the box. `width_losses` says, by
    total, how much higher the cut would be at its centre if the box were narrower.
    """

    box: Box
    constant: float
    slope: np.ndarray
    by_sets: dict[Counts, float] = field(default_factory=dict)
    width_losses: np.ndarray | None = None

    def constant_for(self, sets: Counts) -> float:
        return self.by_sets.get(sets, self.constant)

    def at(self, sizes: Sizes) -> float:
        return self.constant + self.slope @ sizes.flat


def _by_fleet(lagrangian: Lagrangian, fleet: np.ndarray, combinations: list[Counts]) -> dict[Counts, float]:
    """The cut's constant for each of these combinations, taken as the sets that are built."""
    ways = len(fleet) // len(combinations)
    last = {sets: ways * c + ways - 1 for c, sets in enumerate(combinations)}  # of each one's rows in the fleet
    smaller = [
        [last.get((*sets[:g], n - 1, *sets[g + 1 :]), row) for g, n in enumerate(sets)] + [row - 1 if way else row]
        for c, sets in enumerate(combinations)
        for way, row in enumerate(range(ways * c, ways * c + ways))
    ]
    net_costs = bounds_by_fleet(lagrangian.rules, lagrangian.steps, fleet, np.array(smaller, np.int64))
    return {sets: lagrangian.constant(net_costs[row]) for sets, row in last.items()}


def ideal_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, leader: Leader) -> Cut:
    """From the continuous relaxation, in which any fraction of a set may run. It is the cheapest, and the weakest."""
    fleet = busbar.generators.ideal_fleet(box.sets)
    lagrangian = Lagrangian(busbar, clock, box, centre, fleet, leader)
    return Cut(box, _by_fleet(lagrangian, fleet, [()])[()], lagrangian.slope)


def hull_cut(
    busbar: Busbar,
    clock: Clock,
    box: Box,
    centre: Sizes,
    leader: Leader,
    combinations: list[Counts] | None = None,
) -> Cut:
    """From each step's convex hull. It has a constant for each of `combinations`, taken as the sets that are built.

    They are sorted, and with each one come all that have fewer sets. By default they are those up to the box's.
    """
    generators, combinations = busbar.generators, combinations or up_to(box.sets)
    likely = generators.fleet(generators.shortlist(box.sets, busbar.reach))
    lagrangian = Lagrangian(busbar, clock, box, centre, likely, leader)
    constants = _by_fleet(lagrangian, generators.fleet(combinations), combinations)
    return Cut(box, constants[box.sets], lagrangian.slope, constants, None if leader else lagrangian.width_losses())


def path_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, graph: Graph, cells: int) -> Cut:
    """From the dynamic program over `graph` and cells of stored energy: the tightest."""
    fleet = busbar.generators.fleet(up_to(box.sets))
    lagrangian = Lagrangian(busbar, clock, box, centre, fleet, leader=None)
    (low, high), last_price = (box.low[ENERGY], box.high[ENERGY]), lagrangian.prices[-1]
    least_start, most_start = -box.traits.less_lowest_start * low, box.traits.highest_start * high
    edges = np.linspace(0, high, (cells if high > 0 else 1) + 1)
    restored = edges[1:] >= least_start * (1 - thresholds.CUT_ROUNDOFF)
    final = np.where(restored, last_price * np.maximum(edges[:-1] - most_start, 0), UNREACHABLE)
    net_costs = bound_by_cells(lagrangian.rules, lagrangian.steps, fleet, graph, final, last_price, low, clock)
    net_cost = net_costs[restored & (edges[:-1] <= most_start)].min()
    constant = lagrangian.constant(np.inf if net_cost >= UNREACHABLE / 2 else net_cost)  # no design may have a path
    return Cut(box, constant, lagrangian.slope, width_losses=lagrangian.width_losses())


class CutPool:
    """Every cut so far. A box may use those whose own box holds it."""

    def __init__(self) -> None:
        self._cuts: list[Cut] = []
        self._extents = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, *cuts: Cut) -> None:
        """A constant that is NaN or minus infinity proves nothing, and must not be read as ruling a box out."""
        for cut in (cut for cut in cuts if all(x > -np.inf for x in (cut.constant, *cut.by_sets.values()))):
            if len(self) == len(self._extents):
                self._extents = np.resize(self._extents, (2 * len(self) + 1, len(cut.box.extent)))
            self._extents[len(self)] = cut.box.extent
            self._cuts.append(cut)

    def holding(self, box: Box) -> list[Cut]:
        if not self._cuts:
            return []
        around = np.flatnonzero((self._extents[: len(self)] >= box.extent).all(axis=1))
        cuts = (self._cuts[k] for k in around)
        return [cut for cut in cuts if box.sets in cut.by_sets or all(map(int.__le__, box.sets, cut.box.sets))]
