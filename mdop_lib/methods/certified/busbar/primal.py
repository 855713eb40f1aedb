"""Plans from the commitment DP, and a local search on the sizes around it."""

import math
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified.busbar import thresholds
from mdop_lib.methods.certified.busbar.commitment import Counts
from mdop_lib.methods.certified.busbar.effort import work
from mdop_lib.methods.certified.busbar.master import DesignSpace
from mdop_lib.methods.certified.busbar.model import PLANTS
from mdop_lib.methods.certified.busbar.operation import Commitment, Store, operate, schedule_of
from mdop_lib.methods.certified.rounding import place, round_builds, share_out
from mdop_lib.methods.context import SolveContext
from mdop_lib.schedule import Schedule


class Trial(NamedTuple):
    cost: float
    design: np.ndarray


class Primal:
    """Designs here have integer counts. Estimates leave out minimum times, and plans keep them."""

    def __init__(self, context: SolveContext, space: DesignSpace) -> None:
        self.context, self.space, self.busbar = context, space, space.busbar
        self._commitments: dict[tuple[Counts, int | None], Commitment] = {}

    def _commitment(self, sets: Counts, period: int | None) -> Commitment:
        if (sets, period) not in self._commitments:
            generators = self.busbar.generators
            combinations = generators.shortlist(sets, self.busbar.reach)
            graph = generators.safe_graph(combinations, period or generators.longest_time)
            self._commitments[sets, period] = Commitment(combinations, graph, period or 1)
        return self._commitments[sets, period]

    def _store(self, design: np.ndarray) -> Store:
        space, batteries = self.space, []
        for g, group in space.batteries.items():
            if n := round(design[space.count[g]]):
                batteries += [(group.type, design[space.size[g]] / n, design[space.store[g]] / n)] * n
        return Store.of(batteries)

    def _operate(self, designs: list[np.ndarray], period: int | None, levels: int) -> list[tuple[float, np.ndarray]]:
        space, jobs = self.space, []
        for design in designs:
            commitment = self._commitment(space.sets_of(design[space.count].round()), period)
            jobs.append((self.busbar, self._store(design), (space.totals @ design)[:-1][PLANTS], commitment, levels))
        return self.context.map(operate, jobs)

    def estimates(self, designs: list[np.ndarray], period: int | None = None) -> list[Trial]:
        results, space = self._operate(designs, period, self._levels(designs[0], period, 0.003)), self.space
        return [Trial(space.capital @ x + space.shed(x) + cost, x) for x, (cost, _) in zip(designs, results, strict=True)]

    def seconds(self, design: np.ndarray, period: int | None, levels: int) -> float:
        generators, store = self.busbar.generators, self._store(design)
        combinations = len(self._commitment(self.space.sets_of(design[self.space.count].round()), None).combinations)
        up, down = (math.ceil(max(times, default=1) / period) if period else 1 for times in (generators.up, generators.down))
        return work(self.busbar, combinations * up * down, combinations, levels, store.rating, store.energy)

    def _levels(self, design: np.ndarray, period: int | None, seconds: float) -> int:
        levels = thresholds.SEARCH_LEVELS
        while levels < thresholds.MOST_LEVELS and self.seconds(design, period, 2 * levels) <= seconds:
            levels *= 2
        return levels

    def period(self, design: np.ndarray, seconds: float) -> int:
        """The fewest steps between switches at which keeping the minimum times takes about this long."""
        longest = self.busbar.generators.longest_time
        periods = [period for period in range(1, longest + 1) if longest % period == 0 and longest // period <= 16]
        return next((p for p in periods if self.seconds(design, p, thresholds.SEARCH_LEVELS) <= seconds), periods[max(0, len(periods) - 3)])

    def improve(self, start: Trial, tolerance: float, step: float, period: int | None = None) -> Trial:
        """Try each size a step up and down, then all the better ways together, until little is gained."""
        space, best, idle = self.space, start, 0
        low, high = space.size_limits(start.design)
        steps = step * np.maximum(start.design, thresholds.LEAST_SCALE * space.unit) * (high > low)
        for _ in range(thresholds.POLL_ROUNDS):
            free = np.flatnonzero(steps * space.capital > tolerance / thresholds.POLL_GAP_PART)
            if not len(free) or idle == 2 or best.cost == np.inf:
                break
            moves = [sign * np.diag(steps)[k] for k in free for sign in (-1, 1)]
            polled = self.estimates([np.clip(best.design + move, low, high) for move in moves], period)
            together = np.zeros_like(steps)
            for k, down, up in zip(free, polled[::2], polled[1::2], strict=True):
                together[k] = steps[k] * _lowest_point(down.cost, best.cost, up.cost)
                steps[k] *= 1.5 if abs(together[k]) >= steps[k] else 0.5
            polled += self.estimates([np.clip(best.design + part * together, low, high) for part in (0.5, 1)], period)
            found = min(polled, key=lambda trial: trial.cost)
            idle = idle + 1 if best.cost - found.cost < tolerance / thresholds.POLL_GAP_PART else 0
            best = found if found.cost < best.cost else best
        return best

    def schedule(self, design: np.ndarray, seconds: float) -> Schedule | None:
        """The design, unit by unit, and run as finely as about this many seconds allow."""
        space, problem = self.space, self.space.problem
        period, counts = self.period(design, seconds), design[space.count].round()
        ((cost, path),) = self._operate([design], period, self._levels(design, period, seconds / 2))
        built = round_builds(problem, space.template, problem.bounds, counts)
        if cost == np.inf or built is None:
            return None
        sizes = {"built": built, "size": np.zeros(len(built)), "store": np.zeros(len(built))}
        for name, columns in (("size", space.size), ("store", space.store)):
            for g, column in columns.items():
                members = list(space.groups[g].members)
                sizes[name][members] = built[members] * design[column] / max(counts[g], 1)
        return schedule_of(problem, self.busbar, sizes, self._commitment(space.sets_of(counts), period), path)


def _lowest_point(down: float, here: float, up: float) -> float:
    """In steps from here, and no more than two: where a parabola through the three costs is lowest."""
    bend = down + up - 2 * here
    if not math.isfinite(bend) or bend <= 0:
        return 0.0 if min(down, up) >= here else math.copysign(1, down - up)
    return float(np.clip((down - up) / (2 * bend), -2, 2))
