"""What designs cost to run by the commitment DP, and a local search on their sizes."""

import math
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.busbar.commitment import Counts
from mdop_lib.methods.certified.busbar.designs import DesignSpace
from mdop_lib.methods.certified.busbar.effort import work
from mdop_lib.methods.certified.busbar.feeder import ShedCuts
from mdop_lib.methods.certified.busbar.operation import Commitment, Store, operate, schedule_of
from mdop_lib.methods.context import SolveContext
from mdop_lib.schedule import Schedule


class Trial(NamedTuple):
    cost: float
    design: np.ndarray


def cheapest(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


class Primal:
    """Designs here have integer counts. Sets may switch once in `period` steps; with none, minimum times are left out."""

    def __init__(self, context: SolveContext, space: DesignSpace, shed: ShedCuts) -> None:
        self.context, self.space, self.busbar, self.shed = context, space, space.busbar, shed
        self._commitments: dict[tuple[Counts, int | None], Commitment] = {}

    def _commitment(self, design: np.ndarray, period: int | None) -> Commitment:
        generators, sets = self.busbar.generators, self.space.sets_of(self.space.counts(design))
        if (sets, period) not in self._commitments:
            combinations = generators.shortlist(sets, self.busbar.reach)
            graph = generators.safe_graph(combinations, period or generators.longest_time)
            self._commitments[sets, period] = Commitment(combinations, graph, period or 1)
        return self._commitments[sets, period]

    def _store(self, design: np.ndarray) -> Store:
        space, counts, batteries = self.space, self.space.counts(design), []
        for g, group in space.batteries.items():
            if n := counts[g]:
                batteries += [(group.type, design[space.size[g]] / n, design[space.store[g]] / n)] * n
        return Store.of(batteries)

    def _operate(self, designs: list[np.ndarray], period: int | None, levels: int) -> list[tuple[float, np.ndarray]]:
        jobs = [(self.busbar, self._store(x), self.space.sizes(x).plants, self._commitment(x, period), levels) for x in designs]
        return self.context.map(operate, jobs)

    def seconds(self, design: np.ndarray, period: int | None, levels: int) -> float:
        generators, store = self.busbar.generators, self._store(design)
        combinations = len(self._commitment(design, None).combinations)
        up, down = (math.ceil(max([1, *times]) / period) if period else 1 for times in (generators.up, generators.down))
        return 2 * work(self.busbar, combinations * up * down, combinations, levels, store.rating, store.energy)

    def _levels(self, design: np.ndarray, period: int | None, seconds: float) -> int:
        levels = thresholds.SEARCH_LEVELS
        while levels < thresholds.MOST_LEVELS and self.seconds(design, period, 2 * levels) <= seconds:
            levels *= 2
        return levels

    def period(self, design: np.ndarray, seconds: float) -> int:
        """The fewest steps between switches at which the DP keeps minimum times in about so many seconds."""
        longest = self.busbar.generators.longest_time
        periods = [math.ceil(longest / parts) for parts in range(thresholds.LONGEST_TIMER, 0, -1)]
        quick = (p for p in periods if self.seconds(design, p, thresholds.SEARCH_LEVELS) <= seconds)
        return next(quick, min(longest, self.space.problem.case.whole_steps(1)) if seconds >= 1 else longest)

    def estimates(self, designs: list[np.ndarray], period: int | None = None) -> list[Trial]:
        levels = self._levels(designs[0], period, thresholds.QUICK_SEARCH_SECONDS) if designs else 0
        results = zip(designs, self._operate(designs, period, levels), strict=True)
        return [Trial(self.space.capital @ x + self.shed.cost(x) + running, x) for x, (running, _) in results]

    def improve(self, start: Trial, tolerance: float, step: float, period: int | None = None) -> Trial:
        """Try each total a step up and down, then all the better ways together, until little is gained."""
        space, best, idle, least_gain = self.space, start, 0, tolerance / thresholds.POLL_GAP_PART
        low, high = space.size_limits(start.design)
        # A direction changes one total by 1, and keeps the proportions among the groups that make it up.
        directions = (space.totals > 0) * (high > low) * (start.design + thresholds.CENTRE_SLIVER * space.scale)
        directions /= np.maximum((directions * space.totals).sum(axis=1, keepdims=True), 1e-300)
        steps = step * np.maximum(space.totals @ start.design, thresholds.LEAST_SCALE * self.busbar.peak)
        for _ in range(thresholds.POLL_ROUNDS):
            free = np.flatnonzero(steps * (directions @ space.capital) > least_gain)
            if not len(free) or idle == 2 or best.cost == np.inf:
                break
            moves = [sign * steps[k] * directions[k] for k in free for sign in (-1, 1)]
            polled = self.estimates([np.clip(best.design + move, low, high) for move in moves], period)
            together = np.zeros_like(best.design)
            for k, down, up in zip(free, polled[::2], polled[1::2], strict=True):
                lowest = _lowest_point(down.cost, best.cost, up.cost)
                together += lowest * steps[k] * directions[k]
                steps[k] *= 1.5 if abs(lowest) >= 1 else 0.5
            polled += self.estimates([np.clip(best.design + part * together, low, high) for part in (0.5, 1)], period)
            idle = idle + 1 if best.cost - cheapest(polled).cost < least_gain else 0
            best = cheapest([best, *polled])
        return best

    def schedule(self, design: np.ndarray, seconds: float) -> Schedule | None:
        """The design, unit by unit, run on the busbar as finely as about so many seconds allow."""
        period = self.period(design, seconds)
        ((cost, path),) = self._operate([design], period, self._levels(design, period, seconds / 2))
        if cost == np.inf:
            return None
        return schedule_of(self.space.problem, self.busbar, self.space.by_unit(design), self._commitment(design, period), path)


def _lowest_point(down: float, here: float, up: float) -> float:
    """In steps from here, and no more than two: where a parabola through the three costs is lowest."""
    bend = down + up - 2 * here
    if not math.isfinite(bend) or bend <= 0:
        return 0.0 if min(down, up) >= here else math.copysign(1, down - up)
    return float(np.clip((down - up) / (2 * bend), -2, 2))
