"""Cuts: linear functions of a design's totals that lie under its running cost throughout a box."""

from dataclasses import dataclass

import numpy as np

from mdop_lib.methods.certified.busbar import thresholds
from mdop_lib.methods.certified.busbar.bound import bound_by_cells, bounds_by_fleet
from mdop_lib.methods.certified.busbar.commitment import Counts, Graph, up_to
from mdop_lib.methods.certified.busbar.duals import borrowing_prices, energy_prices
from mdop_lib.methods.certified.busbar.model import ENERGY, Box, Busbar
from mdop_lib.methods.certified.busbar.rows import UNREACHABLE
from mdop_lib.solvers.program import Clock


@dataclass(frozen=True, eq=False)
class Cut:
    """In `box`, the running cost is at least `constant + slope @ totals`, where the totals end with the initial charge.

    `by_sets` has higher constants for particular choices of sets.
    """

    box: Box
    constant: float
    slope: np.ndarray
    by_sets: dict[Counts, float]

    def constant_for(self, sets: Counts) -> float:
        return self.by_sets.get(sets, self.constant)


class _Priced:
    """The steps of a box, at prices that suit the design `centre`, and the terms that those prices take out."""

    def __init__(self, busbar: Busbar, box: Box, centre: np.ndarray, fleet: np.ndarray) -> None:
        self.box, self.rules = box, busbar.rules(box.traits, centre[:-1], box.high)
        here, self.steps = busbar.steps(centre[:-1], centre[:-1], box.high), busbar.steps(box.low, box.high, box.high)
        self.prices = energy_prices(self.rules, here, fleet, centre[ENERGY], min(centre[-1], centre[ENERGY]))
        here["energy_price"] = self.steps["energy_price"] = self.prices[:-1]
        borrowing_prices(self.rules, here, self.steps, fleet)
        rating, plants = self.steps["rating_price"].sum(), np.einsum("rt,t->r", busbar.available, self.steps["sun_price"])
        room = np.maximum(np.diff(self.prices), 0).sum()
        self.slope = np.r_[-rating, -room, -plants, self.prices[-1] - self.prices[0]]
        self.borrowed = np.r_[rating, 0, plants] @ box.low

    def constant(self, running: float) -> float:
        sizes = abs(running) + np.abs(self.slope[:-1]) @ self.box.high + self.prices.sum() * self.box.high[ENERGY] / 1e3
        return running + self.borrowed - thresholds.CUT_ROUNDOFF * sizes if running < np.inf else np.inf

    def cut(self, running: float, by_sets: dict[Counts, float] | None = None) -> Cut:
        constants = {sets: self.constant(value) for sets, value in (by_sets or {}).items()}
        return Cut(self.box, self.constant(running), self.slope, constants)

    def by_fleet(self, fleet: np.ndarray, combinations: list[Counts]) -> np.ndarray:
        place = {sets: c for c, sets in enumerate(combinations)}
        smaller = [
            [place.get((*sets[:g], n - 1, *sets[g + 1 :]), c) for g, n in enumerate(sets)]
            for c, sets in enumerate(combinations)
        ]
        return bounds_by_fleet(self.rules, self.steps, fleet, np.array(smaller, np.int64).reshape(len(place), -1))


def ideal_cut(busbar: Busbar, _: Clock, box: Box, centre: np.ndarray) -> Cut:
    """A cut from the continuous relaxation. It is cheap, and holds for every choice of the box's sets."""
    fleet = busbar.generators.ideal_fleet(box.sets)
    priced = _Priced(busbar, box, centre, fleet)
    return priced.cut(priced.by_fleet(fleet, [()])[0])


def shared_cut(busbar: Busbar, _: Clock, box: Box, centre: np.ndarray, combinations: list[Counts]) -> Cut:
    """A cut at prices that suit the box's sets, with a constant for each of `combinations` as the sets that are built.

    `combinations` is sorted, and with each one holds all that have fewer sets.
    """
    priced = _Priced(busbar, box, centre, busbar.generators.fleet(busbar.generators.shortlist(box.sets, busbar.reach)))
    values = priced.by_fleet(busbar.generators.fleet(combinations), combinations)
    return priced.cut(values[combinations.index(box.sets)], dict(zip(combinations, values.tolist(), strict=True)))


def own_cut(busbar: Busbar, clock: Clock, box: Box, centre: np.ndarray, cells: int, graph: Graph | None) -> Cut | None:
    """A cut for the box's sets, from the dynamic program over `graph` if there is one. None if the time is up."""
    combinations = up_to(box.sets)
    if graph is None:
        return shared_cut(busbar, clock, box, centre, combinations)
    fleet = busbar.generators.fleet(combinations)
    priced = _Priced(busbar, box, centre, fleet)
    cells = cells if box.high[ENERGY] > 0 else 1
    least_start, most_start = -box.traits.less_lowest_start * box.low[ENERGY], box.traits.highest_start * box.high[ENERGY]
    edges = np.linspace(0, box.high[ENERGY], cells + 1)
    reaches = edges[1:] >= least_start * (1 - thresholds.CUT_ROUNDOFF)
    final = np.where(reaches, priced.prices[-1] * np.maximum(edges[:-1] - most_start, 0), UNREACHABLE)
    running = bound_by_cells(priced.rules, priced.steps, fleet, graph, final, priced.prices[-1], box.low[ENERGY], clock)
    return None if running is None else priced.cut(running[reaches & (edges[:-1] <= most_start)].min())


class CutPool:
    """Every cut so far. A box uses those whose own box holds it."""

    def __init__(self) -> None:
        self._cuts: list[Cut] = []
        self._extents = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, cut: Cut) -> None:
        extent = cut.box.extent
        self._extents = np.vstack([self._extents.reshape(-1, len(extent)), extent])
        self._cuts.append(cut)

    def holding(self, box: Box) -> list[Cut]:
        around = np.flatnonzero((self._extents >= box.extent).all(axis=1)) if self._cuts else []
        cuts = (self._cuts[k] for k in around)
        return [cut for cut in cuts if box.sets in cut.by_sets or all(map(int.__le__, box.sets, cut.box.sets))]
