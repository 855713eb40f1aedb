"""Cuts: linear functions of a design's sizes that lie under its running cost throughout a box.

Each is made for a `centre`, a design in the box, near which it is tightest.
"""

from dataclasses import dataclass, field

import numpy as np

from mdop_lib.case.schema import BatteryType
from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.busbar.bound import bound_by_cells, bounds_by_fleet
from mdop_lib.methods.certified.busbar.commitment import Counts, Graph, up_to
from mdop_lib.methods.certified.busbar.demand_charge import caps_and_surcharges
from mdop_lib.methods.certified.busbar.duals import (
    Hulls,
    borrowing_prices,
    earnings,
    energy_prices,
    narrow_spreads,
    price_taker,
    step_corners,
    step_hulls,
)
from mdop_lib.methods.certified.busbar.mixed_prices import mixed_prices
from mdop_lib.methods.certified.busbar.model import (
    EACH_TYPE,
    ENERGY,
    PLANTS,
    RATING,
    Box,
    Busbar,
    Leader,
    Sizes,
    earned_by_capacity,
    start_share,
)
from mdop_lib.methods.certified.busbar.rows import UNREACHABLE
from mdop_lib.solvers.program import Clock


@dataclass(frozen=True, eq=False)
class Cut:
    """In `box`, the running cost is at least `constant + slope @ sizes.flat`.

    `by_sets` has other constants, for choices of sets that need not be in the box.
    """

    box: Box
    constant: float
    slope: np.ndarray
    by_sets: dict[Counts, float] = field(default_factory=dict)

    def constant_for(self, sets: Counts) -> float:
        return self.by_sets.get(sets, self.constant)

    def at(self, sizes: Sizes) -> float:
        return self.constant + self.slope @ sizes.flat


def _prices(hulls: Hulls, capacity: float, initial: float, cyclic: bool) -> np.ndarray:
    """For a cyclic store the horizon is wrapped around, so that its ends are priced alike, and as if they were free."""
    steps = len(hulls.start)
    wrap = min(steps, thresholds.CYCLIC_WRAP_STEPS) * cyclic
    if wrap:
        order = np.arange(-wrap, steps + wrap) % steps
        hulls = Hulls(*(part[order] for part in hulls))
    return energy_prices(hulls, capacity, initial)[wrap : wrap + steps + 1]


def _make_lossless(rules: np.record) -> None:
    rules.charge_efficiency, rules.discharge_efficiency, rules.most_stored = 1, 1, np.inf


def _follow(
    leader: BatteryType, busbar: Busbar, rules: np.record, steps: np.ndarray, fleet: np.ndarray, centre: Sizes
) -> np.ndarray:
    """Turn the steps' prices into those at which the leader buys and sells. Returns `earnings`, by type."""
    prices, hours, rates = steps["energy_price"].copy(), busbar.hours, []
    steps["energy_price"] *= rules.charge_efficiency
    steps["wear"] += (prices / rules.discharge_efficiency - steps["energy_price"]) * hours
    _make_lossless(rules)
    narrow_spreads(rules, steps, fleet)
    buying = steps["energy_price"] * hours
    for battery, *own in zip(busbar.batteries, centre.rating, centre.energy, strict=True):
        rating, energy = centre.totals[: ENERGY + 1] if battery == leader or not all(own) else own
        trade = battery, hours, buying, buying + steps["wear"]
        rates.append(earnings(*trade, price_taker(*trade, rating, energy), rating * hours <= energy))
    return np.array(rates).T


def _price_each_type(
    busbar: Busbar, clock: Clock, rules: np.record, steps: np.ndarray, fleet: np.ndarray, centre: Sizes
) -> np.ndarray:
    """Give the steps the prices at which all the types trade together. Returns `earnings`, by type."""
    hours, sliver = busbar.hours, thresholds.CENTRE_SLIVER * busbar.peak
    steps["wear"] = 0
    _make_lossless(rules)
    rating, energy = np.maximum([centre.rating, centre.energy], sliver)
    corners = step_corners(rules, steps, fleet)
    buying, selling, stored = mixed_prices(corners, busbar.batteries, rating, energy, hours, clock)
    steps["energy_price"], steps["wear"] = buying, (selling - buying) * hours
    trade = hours, buying * hours, selling * hours
    return np.array([earnings(t, *trade, worth, True) for t, worth in zip(busbar.batteries, stored, strict=True)]).T


class _Lagrangian:
    """The steps of a box at prices that suit `centre`, and the `slope` that those prices take out of them.

    As one store, the batteries all have the box's traits. With a `leader`, the steps see only a buying and a selling
    price, those of a store of that type, and each type earns what it can at them with its own traits. With
    `EACH_TYPE`, those prices suit all the types together, which takes ten times as long.
    """

    def __init__(
        self, busbar: Busbar, clock: Clock, box: Box, centre: Sizes, fleet: np.ndarray, leader: Leader
    ) -> None:
        totals, starts = centre.totals, np.array([start_share(t) for t in busbar.batteries])
        traits = box.traits.as_if(leader) if isinstance(leader, BatteryType) else box.traits
        self.box, self.rules = box, (rules := busbar.rules(traits, totals, box.high))
        here, self.steps = (
            busbar.steps(traits, totals, totals, box.high),
            busbar.steps(traits, box.low, box.high, box.high),
        )
        store = totals[ENERGY], starts @ centre.energy
        if busbar.grid.charge.any():
            _, surcharges = caps_and_surcharges(busbar.grid, rules, here, fleet, *store)
            self.steps["import_price"] = here["import_price"] = here["import_price"] + surcharges
        if leader == EACH_TYPE:
            per_mva, per_mwh = _price_each_type(busbar, clock, rules, here, fleet, centre)
        else:
            self.prices = _prices(step_hulls(rules, here, fleet), *store, any(t.cyclic for t in busbar.batteries))
            here["energy_price"] = self.prices[:-1]
            if leader:
                per_mva, per_mwh = _follow(leader, busbar, rules, here, fleet, centre)
            else:
                per_mva, per_mwh = 0 * starts, np.array([earned_by_capacity(self.prices, t) for t in busbar.batteries])
        self.steps["energy_price"], self.steps["wear"] = prices, _ = here["energy_price"], here["wear"]
        borrowing_prices(rules, here, self.steps, fleet)
        per_mva = per_mva + (rating_price := self.steps["rating_price"].sum())
        per_mw = np.einsum("rt,t->r", busbar.available, self.steps["sun_price"])
        self.slope = -Sizes(per_mw, per_mva, per_mwh).flat
        self._free = rating_price * box.low[RATING] + per_mw @ box.low[PLANTS]  # the box's bottom is not borrowed
        self._magnitude = (np.abs(self.slope).sum() + prices.sum() * busbar.hours) * max(box.high.max(), busbar.peak)
        self._magnitude -= busbar.least_cost

    def _constant(self, net_cost: float) -> float:
        roundoff = thresholds.CUT_ROUNDOFF * (abs(net_cost) + self._magnitude)
        return net_cost + self._free - roundoff if net_cost < np.inf else np.inf

    def cut(self, net_cost: float, by_sets: dict[Counts, float] | None = None) -> Cut:
        constants = {sets: self._constant(value) for sets, value in (by_sets or {}).items()}
        return Cut(self.box, self._constant(net_cost), self.slope, constants)

    def by_fleet(self, fleet: np.ndarray, combinations: list[Counts]) -> np.ndarray:
        ways = len(fleet) // len(combinations)
        last = {sets: ways * c + ways - 1 for c, sets in enumerate(combinations)}  # of each one's rows in the fleet
        smaller = [
            [last.get((*sets[:g], n - 1, *sets[g + 1 :]), row) for g, n in enumerate(sets)] + [row - 1 if way else row]
            for c, sets in enumerate(combinations)
            for way, row in enumerate(range(ways * c, ways * c + ways))
        ]
        return bounds_by_fleet(self.rules, self.steps, fleet, np.array(smaller, np.int64))[ways - 1 :: ways]


def ideal_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, leader: Leader) -> Cut:
    """From the continuous relaxation, in which any fraction of a set may run. It is the cheapest, and the weakest."""
    fleet = busbar.generators.ideal_fleet(box.sets)
    lagrangian = _Lagrangian(busbar, clock, box, centre, fleet, leader)
    return lagrangian.cut(lagrangian.by_fleet(fleet, [()])[0])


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
    lagrangian = _Lagrangian(busbar, clock, box, centre, likely, leader)
    net_costs = dict(zip(combinations, lagrangian.by_fleet(generators.fleet(combinations), combinations), strict=True))
    return lagrangian.cut(net_costs[box.sets], net_costs)


def path_cut(busbar: Busbar, clock: Clock, box: Box, centre: Sizes, graph: Graph, cells: int) -> Cut:
    """From the dynamic program over `graph` and cells of stored energy: the tightest."""
    fleet = busbar.generators.fleet(up_to(box.sets))
    lagrangian = _Lagrangian(busbar, clock, box, centre, fleet, leader=None)
    (low, high), last_price = (box.low[ENERGY], box.high[ENERGY]), lagrangian.prices[-1]
    least_start, most_start = -box.traits.less_lowest_start * low, box.traits.highest_start * high
    edges = np.linspace(0, high, (cells if high > 0 else 1) + 1)
    restored = edges[1:] >= least_start * (1 - thresholds.CUT_ROUNDOFF)
    final = np.where(restored, last_price * np.maximum(edges[:-1] - most_start, 0), UNREACHABLE)
    net_costs = bound_by_cells(lagrangian.rules, lagrangian.steps, fleet, graph, final, last_price, low, clock)
    net_cost = net_costs[restored & (edges[:-1] <= most_start)].min()
    return lagrangian.cut(net_cost if net_cost < UNREACHABLE / 2 else np.inf)  # no design in the box has a path


class CutPool:
    """Every cut so far. A box may use those whose own box holds it."""

    def __init__(self) -> None:
        self._cuts: list[Cut] = []
        self._extents = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, *cuts: Cut) -> None:
        for cut in cuts:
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
