"""What designs cost to run by the commitment DP, and a local search on their sizes."""

import math
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.heuristics.feeder_needs import support_for
from mdop_lib.certified.heuristics.operation import Commitment, Store, operate
from mdop_lib.certified.heuristics.schedules import schedule_of
from mdop_lib.certified.onebus.commitment import Counts, up_to
from mdop_lib.certified.search.effort import work
from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.context import SolveContext


class Trial(NamedTuple):
    cost: float
    design: np.ndarray


def cheapest(trials: list[Trial]) -> Trial:
    return min(trials, key=lambda trial: trial.cost)


def raised(cost: float, share: float) -> float:
    """By a share of its size, since exports can take a cost under zero."""
    return cost * (1 + share if cost >= 0 else 1 - share)


class Primal:
    """Designs here have integer counts. Sets may switch once in `period` steps; with none, minimum times are off."""

    def __init__(self, context: SolveContext, space: DesignSpace, shed: ShedCuts) -> None:
        self.context, self.space, self.busbar, self.shed = context, space, space.busbar, shed
        self._commitments: dict[tuple[Counts, int | None, bool], Commitment] = {}
        self._costs: dict[tuple[object, ...], float] = {}
        self.shed_weight = 1.0  # what the feeder's shed costs over the horizon, for each unit that the shed cuts see
        self.spent = 0.0  # of work on estimates
        self.timed = False  # estimates keep minimum times, where that is quick
        longest = self.busbar.generators.longest_time
        shortest = math.ceil(longest / thresholds.LONGEST_TIMER)
        unswitched = min(longest, space.problem.case.whole_steps(thresholds.LONGEST_PERIOD_HOURS))
        self._periods = range(shortest, max(shortest, unswitched) + 1)

    def _commitment(self, design: np.ndarray, period: int | None, relay: bool = False) -> Commitment:
        generators, sets = self.busbar.generators, self.space.sets_of(self.space.counts(design))
        if (key := (sets, period, relay)) not in self._commitments:
            if period and relay:
                combinations, graph = up_to(sets), generators.relay_graph(sets, period)
            else:
                combinations = generators.shortlist(sets, self.busbar.reach)
                graph = generators.safe_graph(combinations, period or generators.longest_time)
            self._commitments[key] = Commitment(combinations, graph, period or 1)
        return self._commitments[key]

    def _may_relay(self, design: np.ndarray, period: int) -> bool:
        """Whether the design has several sets, and few enough for the graph in which they relieve each other."""
        sets = self.space.sets_of(self.space.counts(design))
        longest = math.ceil(self.busbar.generators.longest_time / period)
        states = (longest - 1) * math.prod(math.comb(n + 3, 3) for n in sets)  # each set is held or free, on or off
        return sum(sets) > 1 and 0 < states <= thresholds.RELAY_STATES

    def _store(self, design: np.ndarray, pooled: bool = False) -> Store:
        space, counts, batteries = self.space, self.space.counts(design), []
        for g, group in space.batteries.items():
            if n := counts[g]:
                batteries += [(group.type, design[space.size[g]] / n, design[space.store[g]] / n)] * n
        return Store.pooled(batteries) if pooled else Store.of(batteries)

    def _job(self, design: np.ndarray, commitment: Commitment, levels: int, pooled: bool = False) -> tuple[object, ...]:
        """The arguments of `operate`."""
        case, plants = self.space.problem.case, self.space.sizes(design).plants
        support = support_for(case, self.space.by_unit(design)) if case.lines else None
        return self.busbar, self._store(design, pooled), plants, commitment, levels, support

    def seconds(self, design: np.ndarray, period: int | None, levels: int) -> float:
        generators, store = self.busbar.generators, self._store(design)
        combinations = generators.ways * len(self._commitment(design, None).combinations)
        up, down = (math.ceil(max([1, *times]) / period) if period else 1 for times in (generators.up, generators.down))
        states = combinations * (up + down - 1)
        return thresholds.UNPRUNED_WORK * work(self.busbar, states, combinations, levels, store.rating, store.energy)

    def _levels(self, design: np.ndarray, period: int | None, seconds: float) -> int:
        levels = thresholds.CAPPED_LEVELS if self.busbar.grid.charge.any() else thresholds.SEARCH_LEVELS
        while levels < thresholds.MOST_LEVELS and self.seconds(design, period, 2 * levels) <= seconds:
            levels *= 2
        return levels

    def period(self, design: np.ndarray, seconds: float) -> int | None:
        """The fewest steps between switches at which the DP keeps minimum times in about so many seconds.

        None if that is longer than sets may be left unswitched.
        """
        return next((p for p in self._periods if self.seconds(design, p, thresholds.SEARCH_LEVELS) <= seconds), None)

    def estimates(self, designs: list[np.ndarray], period: int | None = None) -> list[Trial]:
        if not designs:
            return []
        if self.timed and all(self.period(x, thresholds.TIMED_SEARCH_SECONDS) for x in designs):
            period = self._periods[-1]
        levels = self._levels(designs[0], period, thresholds.QUICK_SEARCH_SECONDS)
        return [
            Trial(self.space.capital @ x + self.shed_weight * self.shed.cost(x) + running, x)
            for x, running in zip(designs, self._running_costs(designs, period, levels), strict=True)
        ]

    def _running_costs(self, designs: list[np.ndarray], period: int | None, levels: int) -> list[float]:
        keys = [(self._commitment(x, period), levels, x.tobytes()) for x in designs]
        new = {
            key: self._job(x, key[0], levels) for key, x in zip(keys, designs, strict=True) if key not in self._costs
        }
        self.spent += sum(self.seconds(x, period, levels) for key, x in zip(keys, designs, strict=True) if key in new)
        self._costs |= {key: run.cost for key, run in zip(new, self.context.map(operate, new.values()), strict=True)}
        return [self._costs[key] for key in keys]

    def improve(self, start: Trial, tolerance: float, step: float) -> Trial:
        """Try each total a step up and down, then all the better ways together, until little is gained."""
        space, best, idle, least_gain = self.space, start, 0, tolerance / thresholds.POLL_GAP_PART
        low, high = limits = space.size_limits(start.design)
        # A direction changes one total by 1, and keeps the proportions among the groups that make it up.
        directions = (space.totals > 0) * (high > low) * (start.design + thresholds.CENTRE_SLIVER * space.scale)
        directions /= np.maximum((directions * space.totals).sum(axis=1, keepdims=True), 1e-300)
        steps = step * np.maximum(space.totals @ start.design, thresholds.LEAST_SCALE * self.busbar.peak)
        for _ in range(thresholds.POLL_ROUNDS):
            free = np.flatnonzero(steps * (directions @ space.capital) > least_gain)
            if not len(free) or idle == thresholds.IDLE_POLLS or best.cost == np.inf:
                break
            moves = [sign * steps[k] * directions[k] for k in free for sign in (-1, 1)]
            # At its C-rate, a battery's two sizes go up together and down together.
            polled = self.estimates([space.clipped(best.design + x, limits, grow=x.sum() > 0) for x in moves])
            together = np.zeros_like(best.design)
            for k, down, up in zip(free, polled[::2], polled[1::2], strict=True):
                lowest = _lowest_point(down.cost, best.cost, up.cost)
                together += lowest * steps[k] * directions[k]
                steps[k] *= thresholds.STEP_GROWTH if abs(lowest) >= 1 else thresholds.STEP_SHRINK
            polled += self.estimates([space.clipped(best.design + x * together, limits) for x in (0.5, 1)])
            seconds = len(polled) * self.seconds(best.design, None, thresholds.SEARCH_LEVELS)
            idle = idle + 1 if best.cost - cheapest(polled).cost < least_gain * max(seconds, 1) else 0
            best = cheapest([best, *polled])
        return best

    def schedule(
        self, design: np.ndarray, seconds: float, pooled: bool = False, relay: bool = False
    ) -> Schedule | None:
        """The design, unit by unit, run on the busbar as finely as about so many seconds allow.

        With `pooled` batteries it is only a guess at the commitment, and has to be dispatched again. With `relay`, a
        second worker tries letting sets relieve each other within their minimum times.
        """
        period = self.period(design, seconds) or self._periods[-1]
        levels, commitments = self._levels(design, period, seconds / 2), [self._commitment(design, period)]
        if relay and self._may_relay(design, period):
            commitments.append(self._commitment(design, period, relay=True))
        runs = self.context.map(operate, [self._job(design, each, levels, pooled) for each in commitments])
        run, commitment = min(zip(runs, commitments, strict=True), key=lambda pair: pair[0].cost)
        if run.cost == np.inf:
            return None
        return schedule_of(self.space.problem, self.busbar, self.space.by_unit(design), commitment, run)


def _lowest_point(down: float, here: float, up: float) -> float:
    """In steps from here, and no more than two: where a parabola through the three costs is lowest."""
    bend = down + up - 2 * here
    if not math.isfinite(bend) or bend <= 0:
        return 0.0 if min(down, up) >= here else math.copysign(1, down - up)
    return float(np.clip((down - up) / (2 * bend), -2, 2))
