"""Combinations of running sets, and the graphs of commitment states that the dynamic programs move through."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.costs import running_prices
from mdop_lib.case.schema import GeneratorType
from mdop_lib.certified import thresholds
from mdop_lib.certified.onebus.step import COMBINATION, MAX_PIECES

Counts = tuple[int, ...]  # of each type of generator
Timers = TypeVar("Timers", bound=tuple[object, ...])  # what a graph remembers of minimum times
Pair = tuple[int, int]
Held = tuple[int, Counts, Counts]  # for so many periods more, these sets must go on running, and these resting


class Graph(NamedTuple):
    """States are sorted by combination, and state 0 has every set off and free to start."""

    combination_of: np.ndarray
    first_edge: np.ndarray  # the edges from state s are first_edge[s] up to first_edge[s + 1]
    leads_to: np.ndarray
    start_cost: np.ndarray


class FuelCurve(NamedTuple):
    """One set's cost for a step, by tangents: `least` at its lowest output, then pieces of equal `length`."""

    least: float
    prices: np.ndarray
    length: float


def up_to(most: Counts) -> list[Counts]:
    """Every combination of these sets. One with a set fewer always comes earlier."""
    return list(product(*(range(n + 1) for n in most)))


def with_all_smaller(combinations: list[Counts]) -> list[Counts]:
    """These combinations and every one with fewer sets, sorted."""
    found, new = set[Counts](), set(combinations)
    while new:
        found |= new
        new = {(*sets[:g], n - 1, *sets[g + 1 :]) for sets in new for g, n in enumerate(sets) if n} - found
    return sorted(found)


def _fuel_curve(case: Case, t: GeneratorType, error: float, most_pieces: int) -> FuelCurve:
    price, low, high = running_prices(case, t), t.efficiency * t.p_min_mw, t.efficiency * t.p_max_mw
    full_cost = price.on + price.p * high + price.square * high**2
    wanted = (high - low) / 2 * math.sqrt(price.square / (error * full_cost)) if price.square else 1
    pieces = min(max(1, math.ceil(wanted)), most_pieces)
    touch = low + (high - low) * (np.arange(pieces) + 0.5) / pieces
    least = price.on + price.p * low + price.square * touch[0] * (2 * low - touch[0])
    return FuelCurve(least, price.p + 2 * price.square * touch, (high - low) / pieces)


class Generators:
    """The case's generators by type, wherever they stand. Fuel curves may be too low by the share `error`.

    If some steps must choose between importing and exporting, `ways` is 2, and fleets and graphs hold each combination
    twice: buying, and then selling.
    """

    def __init__(self, case: Case, error: float, ways: int = 1) -> None:
        self.ways = ways
        self.types = list({case.units[u].type.name: case.units[u].type for u in case.of_kind("generator")}.values())
        self.fuel = [_fuel_curve(case, t, error, MAX_PIECES // len(self.types) - 1) for t in self.types]
        self.low = np.array([t.efficiency * t.p_min_mw for t in self.types], float)
        self.high = np.array([t.efficiency * t.p_max_mw for t in self.types], float)
        self.q_low, self.q_high = np.array([(t.q_min_mvar, t.q_max_mvar) for t in self.types], float).reshape(-1, 2).T
        self.up = [case.whole_steps(t.min_up_hours) for t in self.types]
        self.down = [case.whole_steps(t.min_down_hours) for t in self.types]
        self.n_minus_1 = case.spec.security.n_minus_1
        self.merit_order = sorted((price, g) for g, fuel in enumerate(self.fuel) for price in fuel.prices)

    @property
    def longest_time(self) -> int:
        return max([1, *self.up, *self.down])

    @property
    def dearest_at_full_output(self) -> float:
        """The highest mean price of a MW from any type."""
        costs = np.array([fuel.least + fuel.length * fuel.prices.sum() for fuel in self.fuel])
        return float((costs / self.high).max(initial=0))

    def fleet(self, combinations: list[Counts]) -> np.ndarray:
        counts = np.array(combinations, float).reshape(len(combinations), len(self.types))
        fleet = np.zeros(len(counts), COMBINATION)
        for name in ("low", "high", "q_low", "q_high"):
            fleet[name] = counts @ getattr(self, name)
        fleet["largest"] = ((counts > 0) * self.high).max(axis=1, initial=0)
        fleet["cost"] = counts @ [fuel.least for fuel in self.fuel]
        for price, g in self.merit_order:
            running = np.flatnonzero(counts[:, g])
            place = running, fleet["pieces"][running]
            fleet["price"][place], fleet["length"][place] = price, counts[running, g] * self.fuel[g].length
            fleet["pieces"][running] += 1
        return self._each_way(fleet)

    def _each_way(self, fleet: np.ndarray) -> np.ndarray:
        fleet = np.repeat(fleet, self.ways)
        fleet["selling"] = np.arange(len(fleet)) % self.ways
        return fleet

    def ideal_fleet(self, most: Counts) -> np.ndarray:
        """One combination in which any fraction of a set may run, so that it costs no more than any real one.

        A set's curve is the convex hull of its tangents and of standing still. The first tangent may start under zero,
        and the kernels take no negative price, so that much is credited to every set whether it runs or not.
        """
        pieces, credits = [], np.array([min(fuel.least, 0.0) for fuel in self.fuel])
        for n, low, fuel, credit in zip(most, self.low, self.fuel, credits, strict=True):
            output = low + fuel.length * np.arange(len(fuel.prices) + 1)
            cost = fuel.least - credit + fuel.length * np.r_[0, np.cumsum(fuel.prices)]
            average = np.where(output > 0, cost / np.maximum(output, 1e-300), np.inf)
            best = int(np.argmin(average))
            pieces += [(average[best], n * output[best]), *((price, n * fuel.length) for price in fuel.prices[best:])]
        fleet = np.zeros(1, COMBINATION)
        sets = fleet[0]
        sets["high"], sets["cost"], sets["pieces"] = self.high @ most, credits @ most, len(pieces)
        sets["q_low"], sets["q_high"] = np.minimum(self.q_low, 0) @ most, np.maximum(self.q_high, 0) @ most
        sets["price"][: len(pieces)], sets["length"][: len(pieces)] = np.array(sorted(pieces)).reshape(-1, 2).T
        return self._each_way(fleet)

    def shortlist(self, most: Counts, reach: float) -> list[Counts]:
        """Every combination or, if there are too many, those that make some output up to `reach` most cheaply."""
        combinations = up_to(most)
        if len(combinations) <= thresholds.SHORTLIST:
            return combinations
        fleet, chosen = self.fleet(combinations)[:: self.ways], {0, len(combinations) - 1}
        before = np.cumsum(fleet["length"], axis=1) - fleet["length"] + fleet["low"][:, None]
        for output in np.linspace(0, reach, thresholds.SHORTLIST + 1)[1:]:
            cost = fleet["cost"] + (fleet["price"] * np.clip(output - before, 0, fleet["length"])).sum(axis=1)
            firm = fleet["high"] - fleet["largest"] * self.n_minus_1
            chosen |= {int(np.argmin(np.where(rating >= output, cost, np.inf))) for rating in (fleet["high"], firm)}
        return [combinations[c] for c in sorted(chosen)]

    def relaxed_graph(self, most: Counts, timed: bool) -> Graph:
        """A graph that allows every true commitment. If `timed`, it holds the one minimum time that has longest to go.

        Its timers are the steps left, and the type (from 1) that must keep a set on or, if negative, one off.
        """

        def following(now: Counts, timers: Pair, then: Counts) -> Pair | None:
            left, held = timers
            if left and (then[held - 1] == 0 if held > 0 else then[-held - 1] == most[-held - 1]):
                return None
            starts = [(self.up[g] - 1, g + 1) for g in range(len(now)) if then[g] > now[g]]
            stops = [(self.down[g] - 1, -g - 1) for g in range(len(now)) if then[g] < now[g]]
            longest = max((left - 1, held), *starts, *stops, (0, 0))
            return longest if timed and longest[0] > 0 else (0, 0)

        return self._graph(up_to(most), (0, 0), following)

    def safe_graph(self, combinations: list[Counts], period: int) -> Graph:
        """A graph whose every path keeps the minimum times, if it is moved through once in `period` steps.

        Its timers are the periods for which no set may stop, and those for which none may start.
        """

        def following(now: Counts, timers: Pair, then: Counts) -> Pair | None:
            runs = [math.ceil(self.up[g] / period) for g in range(len(now)) if then[g] > now[g]]
            rests = [math.ceil(self.down[g] / period) for g in range(len(now)) if then[g] < now[g]]
            if (rests and timers[0]) or (runs and timers[1]):
                return None
            return max(1, timers[0], *runs) - 1, max(1, timers[1], *rests) - 1

        return self._graph(combinations, (0, 0), following)

    def relay_graph(self, most: Counts, period: int) -> Graph:
        """A safe graph in which one set may take over from another that must rest. It has many more states.

        The sets that have started or stopped are held as they are, until the last of their minimum times is over.
        """
        up, down = (np.ceil(np.array(times) / period).astype(int).tolist() for times in (self.up, self.down))
        none = (0,) * len(most)

        def following(now: Counts, timers: Held, then: Counts) -> Held | None:
            left, running, resting = timers
            if any(not running[g] <= n <= most[g] - resting[g] for g, n in enumerate(then)):
                return None
            left = max([left, *(up[g] if n > now[g] else down[g] for g, n in enumerate(then) if n != now[g])]) - 1
            running = tuple(running[g] + max(n - now[g], 0) for g, n in enumerate(then))
            resting = tuple(resting[g] + max(now[g] - n, 0) for g, n in enumerate(then))
            return (left, running, resting) if left > 0 else (0, none, none)

        return self._graph(up_to(most), (0, none, none), following)

    def _graph(
        self, combinations: list[Counts], free: Timers, following: Callable[[Counts, Timers, Counts], Timers | None]
    ) -> Graph:
        combinations = [sets for sets in combinations for _ in range(self.ways)]
        counts = np.array(combinations).reshape(len(combinations), len(self.types))
        start_cost = np.maximum(counts[None] - counts[:, None], 0) @ np.array([t.start_cost for t in self.types], float)
        states = [(0, free)]
        seen, moves = set(states), []
        for c, timers in states:
            for d, then in enumerate(combinations):
                if (later := following(combinations[c], timers, then)) is not None:
                    moves.append(((c, timers), (d, later)))
                    if (d, later) not in seen:
                        seen.add((d, later))
                        states.append((d, later))
        number = {state: k for k, state in enumerate(sorted(states))}
        combination_of = np.array([c for c, _ in number])
        edges = np.array(sorted((number[a], number[b]) for a, b in moves))
        first_edge = np.searchsorted(edges[:, 0], np.arange(len(states) + 1))
        return Graph(combination_of, first_edge, edges[:, 1].copy(), start_cost[*combination_of[edges].T])
