"""The graphs of commitment states that the dynamic programs move through."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from typing import NamedTuple, TypeVar

import numpy as np

Counts = tuple[int, ...]  # of each type of generator
Timers = TypeVar("Timers", bound=tuple[object, ...])  # what a graph remembers of minimum times
Pair = tuple[int, int]
Held = tuple[int, Counts, Counts]  # for so many periods more, these generators must go on running, and these resting


class Graph(NamedTuple):
    """States are sorted by combination, and state 0 has every generator off and free to start."""

    combination_of: np.ndarray
    first_edge: np.ndarray  # the edges from state s are first_edge[s] up to first_edge[s + 1]
    leads_to: np.ndarray
    start_cost: np.ndarray


class Mode(NamedTuple):
    """A way in which a combination runs. The dynamic programs take each as a combination of its own."""

    running: Counts
    derated: float  # MW, for a generator that has just started or is about to stop
    selling: bool


class Switching(NamedTuple):
    """By type: the minimum times in steps, the cost of a start, and the derating that its ramps ask for.

    `ways` is 2 if some steps must choose between importing and exporting.
    """

    up: Counts
    down: Counts
    start_cost: tuple[float, ...]
    derating: tuple[float, ...]
    ways: int

    @property
    def longest(self) -> int:
        return max([1, *self.up, *self.down])

    def modes(self, combinations: Iterable[Counts]) -> list[Mode]:
        """Where several generators start or stop at once, only the largest derating is kept."""
        return [
            Mode(running, derated, bool(way))
            for running in combinations
            for derated in sorted({0.0, *(x for x, n in zip(self.derating, running, strict=True) if n)})
            for way in range(self.ways)
        ]


def up_to(most: Counts) -> list[Counts]:
    """Every combination of these generators. One with a generator fewer always comes earlier."""
    return list(product(*(range(n + 1) for n in most)))


def with_all_smaller(combinations: list[Counts]) -> list[Counts]:
    """These combinations and every one with fewer generators, sorted."""
    found, new = set[Counts](), set(combinations)
    while new:
        found |= new
        new = {(*each[:g], n - 1, *each[g + 1 :]) for each in new for g, n in enumerate(each) if n} - found
    return sorted(found)


@lru_cache
def relaxed_graph(rules: Switching, most: Counts, timed: bool) -> Graph:
    """A graph that allows every true commitment. If `timed`, it holds the one minimum time that has longest to go.

    Its timers are the steps left, and the type (from 1) that must keep a generator on or, if negative, one off.
    """

    def following(now: Counts, timers: Pair, then: Counts) -> Pair | None:
        left, held = timers
        if left and (then[held - 1] == 0 if held > 0 else then[-held - 1] == most[-held - 1]):
            return None
        starts = [(rules.up[g] - 1, g + 1) for g in range(len(now)) if then[g] > now[g]]
        stops = [(rules.down[g] - 1, -g - 1) for g in range(len(now)) if then[g] < now[g]]
        longest = max((left - 1, held), *starts, *stops, (0, 0))
        return longest if timed and longest[0] > 0 else (0, 0)

    return _graph(rules, up_to(most), (0, 0), following)


@lru_cache
def safe_graph(rules: Switching, combinations: tuple[Counts, ...], period: int) -> Graph:
    """A graph whose every path keeps the minimum times, if it is moved through once in `period` steps.

    Its timers are the periods for which no generator may stop, and those for which none may start.
    """

    def following(now: Counts, timers: Pair, then: Counts) -> Pair | None:
        runs = [math.ceil(rules.up[g] / period) for g in range(len(now)) if then[g] > now[g]]
        rests = [math.ceil(rules.down[g] / period) for g in range(len(now)) if then[g] < now[g]]
        if (rests and timers[0]) or (runs and timers[1]):
            return None
        return max(1, timers[0], *runs) - 1, max(1, timers[1], *rests) - 1

    return _graph(rules, list(combinations), (0, 0), following)


@lru_cache
def handover_graph(rules: Switching, most: Counts, period: int) -> Graph:
    """A safe graph in which one generator may take over from another that must rest. It has many more states.

    Those that have started or stopped are held as they are, until the last of their minimum times is over.
    """
    up, down = (np.ceil(np.array(times) / period).astype(int).tolist() for times in (rules.up, rules.down))
    none = (0,) * len(most)

    def following(now: Counts, timers: Held, then: Counts) -> Held | None:
        left, running, resting = timers
        if any(not running[g] <= n <= most[g] - resting[g] for g, n in enumerate(then)):
            return None
        left = max([left, *(up[g] if n > now[g] else down[g] for g, n in enumerate(then) if n != now[g])]) - 1
        running = tuple(running[g] + max(n - now[g], 0) for g, n in enumerate(then))
        resting = tuple(resting[g] + max(now[g] - n, 0) for g, n in enumerate(then))
        return (left, running, resting) if left > 0 else (0, none, none)

    return _graph(rules, up_to(most), (0, none, none), following)


def _graph(
    rules: Switching,
    combinations: list[Counts],
    free: Timers,
    following: Callable[[Counts, Timers, Counts], Timers | None],
) -> Graph:
    modes = rules.modes(combinations)
    counts = np.array([mode.running for mode in modes]).reshape(len(modes), len(rules.up))
    starts, derated = np.maximum(counts[None] - counts[:, None], 0), np.array([mode.derated for mode in modes])
    start_cost = starts @ np.array(rules.start_cost, float)
    ramps_up = ((starts > 0) * np.array(rules.derating)).max(axis=2, initial=0) <= derated
    allowed = ramps_up & ramps_up.T  # a stop is a start backwards
    states = [(0, free)]
    seen, moves = set(states), []
    for c, timers in states:
        for d in np.flatnonzero(allowed[c]).tolist():
            if (later := following(modes[c].running, timers, modes[d].running)) is not None:
                moves.append(((c, timers), (d, later)))
                if (d, later) not in seen:
                    seen.add((d, later))
                    states.append((d, later))
    number = {state: k for k, state in enumerate(sorted(states))}
    combination_of = np.array([c for c, _ in number])
    edges = np.array(sorted((number[a], number[b]) for a, b in moves))
    first_edge = np.searchsorted(edges[:, 0], np.arange(len(states) + 1))
    return Graph(combination_of, first_edge, edges[:, 1].copy(), start_cost[*combination_of[edges].T])
