"""Cuts: linear functions of a design's sizes that lie under its running cost throughout a box.

Each is made for a `centre`, a design in the box, near which it is tightest.
"""

from dataclasses import dataclass, field

import numpy as np

from mdop_lib.certified.bounds.pricing import ROUNDOFF, Lagrangian, PricedFor
from mdop_lib.certified.busbar import ENERGY, Box, Busbar, Sizes
from mdop_lib.certified.onebus.bound import bound_by_cells, bounds_by_fleet
from mdop_lib.certified.onebus.graphs import Counts, relaxed_graph, up_to
from mdop_lib.certified.onebus.rows import UNREACHABLE
from mdop_lib.solvers.program import Clock


@dataclass(frozen=True, eq=False)
class DesignCut:
    """In `box`, the running cost is at least `constant + slope @ sizes.flat`.

    `by_fleet` has other constants, for fleets that need not be in the box. `width_losses` says, by total, how much
    higher the cut would be at its centre if the box were narrower.
    """

    box: Box
    constant: float
    slope: np.ndarray
    multipliers: np.ndarray  # that it was made with
    by_fleet: dict[Counts, float] = field(default_factory=dict)
    width_losses: np.ndarray | None = None

    def constant_for(self, fleet: Counts) -> float:
        return self.by_fleet.get(fleet, self.constant)

    def at(self, sizes: Sizes) -> float:
        return self.constant + self.slope @ sizes.flat


def _by_fleet(lagrangian: Lagrangian, combinations: np.ndarray, fleets: list[Counts]) -> dict[Counts, float]:
    """The cut's constant for each of these fleets, which are also the `combinations` that may run."""
    ways = len(combinations) // len(fleets)
    last = {fleet: ways * c + ways - 1 for c, fleet in enumerate(fleets)}  # of each one's rows among the combinations
    smaller = [
        [last.get((*fleet[:g], n - 1, *fleet[g + 1 :]), row) for g, n in enumerate(fleet)] + [row - 1 if way else row]
        for c, fleet in enumerate(fleets)
        for way, row in enumerate(range(ways * c, ways * c + ways))
    ]
    net_costs = bounds_by_fleet(lagrangian.rules, lagrangian.steps, combinations, np.array(smaller, np.int64))
    return {fleet: lagrangian.constant(net_costs[row]) for fleet, row in last.items()}


def continuous_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, priced_for: PricedFor) -> DesignCut:
    """From the relaxation in which any fraction of a generator may run. It is the cheapest, and the weakest."""
    fractions = busbar.generators.fractions(box.fleet)
    lagrangian = Lagrangian(busbar, clock, box, centre, fractions, priced_for)
    return DesignCut(box, _by_fleet(lagrangian, fractions, [()])[()], lagrangian.slope, busbar.multipliers)


def hull_cut(
    busbar: Busbar, clock: Clock, box: Box, centre: Sizes, priced_for: PricedFor, fleets: list[Counts] | None = None
) -> DesignCut:
    """From each step's convex hull. It has a constant for each of `fleets`.

    They are sorted, and with each one come all that are smaller. By default they are those up to the box's.
    """
    generators, fleets = busbar.generators, fleets or up_to(box.fleet)
    likely = generators.combinations(generators.shortlist(box.fleet))
    lagrangian = Lagrangian(busbar, clock, box, centre, likely, priced_for)
    constants = _by_fleet(lagrangian, generators.combinations(fleets), fleets)
    losses = None if priced_for else lagrangian.width_losses()
    return DesignCut(box, constants[box.fleet], lagrangian.slope, busbar.multipliers, constants, losses)


def path_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, cells: int, timed: bool) -> DesignCut:
    """From the dynamic program over commitment, with minimum times if `timed`, and cells of energy: the tightest."""
    combinations, modes = busbar.generators.combinations(up_to(box.fleet)), busbar.generators.modes(up_to(box.fleet))
    graph = relaxed_graph(busbar.generators.switching, box.fleet, timed)
    lagrangian = Lagrangian(busbar, clock, box, centre, combinations, priced_for=None)
    (low, high), last_price = (box.low[ENERGY], box.high[ENERGY]), lagrangian.prices[-1]
    least_start, most_start = -box.kind.less_lowest_start * low, box.kind.highest_start * high
    edges = np.linspace(0, high, (cells if high > 0 else 1) + 1)
    restored = edges[1:] >= least_start * (1 - ROUNDOFF)
    final = np.where(restored, last_price * np.maximum(edges[:-1] - most_start, 0), UNREACHABLE)
    net_costs = bound_by_cells(lagrangian.rules, lagrangian.steps, modes, graph, final, last_price, low, clock)
    net_cost = net_costs[restored & (edges[:-1] <= most_start)].min()
    constant = lagrangian.constant(np.inf if net_cost >= UNREACHABLE / 2 else net_cost)  # no design may have a path
    return DesignCut(box, constant, lagrangian.slope, busbar.multipliers, width_losses=lagrangian.width_losses())


class CutPool:
    """Every cut so far. A box may use those whose own box holds it."""

    def __init__(self) -> None:
        self._cuts: list[DesignCut] = []
        self._extents = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, *cuts: DesignCut) -> None:
        """A constant that is NaN or minus infinity proves nothing, and must not be read as ruling a box out."""
        for cut in (cut for cut in cuts if all(x > -np.inf for x in (cut.constant, *cut.by_fleet.values()))):
            if len(self) == len(self._extents):
                self._extents = np.resize(self._extents, (2 * len(self) + 1, len(cut.box.extent)))
            self._extents[len(self)] = cut.box.extent
            self._cuts.append(cut)

    def holding(self, box: Box) -> list[DesignCut]:
        if not self._cuts:
            return []
        around = np.flatnonzero((self._extents[: len(self)] >= box.extent).all(axis=1))
        cuts = (self._cuts[k] for k in around)
        return [cut for cut in cuts if box.fleet in cut.by_fleet or all(map(int.__le__, box.fleet, cut.box.fleet))]
