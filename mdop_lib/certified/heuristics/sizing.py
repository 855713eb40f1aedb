"""What designs cost to run by the commitment DP, and a local search on their sizes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.effort import work
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.bounds.periods import Period, Periods
from mdop_lib.certified.busbar import Busbar
from mdop_lib.certified.designs import TOKEN_SIZE, DesignSpace
from mdop_lib.certified.heuristics.feeder_needs import feeder_needs
from mdop_lib.certified.heuristics.operation import Commitment, Dispatch, SharedStore, operate
from mdop_lib.certified.heuristics.schedules import schedule_of
from mdop_lib.certified.multipliers import Candidate, Multipliers, cheapest
from mdop_lib.certified.onebus.capacity_prices import power_prices
from mdop_lib.certified.onebus.energy_prices import energy_prices, step_hulls
from mdop_lib.certified.onebus.graphs import up_to
from mdop_lib.certified.plugins import Heuristic, is_on, using
from mdop_lib.certified.subsystem import Subsystem
from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.context import SolveContext

SEARCH_LEVELS, MOST_LEVELS = 32, 512  # of stored energy; the first ranks designs well, and more gain next to nothing
CAPPED_LEVELS = 256  # at least; under a cap on imports a battery fills by small steps
QUICK_SECONDS = 0.003  # of work for an estimate that costs no more than its overhead, so may have more levels
TIMED_SECONDS = 0.4  # of work for each estimate, if estimates are to keep minimum times
HANDOVER_STATES = 200  # in a graph that lets generators relieve each other; with more, one plan takes several seconds
LONGEST_TIMER = 16  # periods in a minimum time; states grow as its square
MOST_POLLS = 10  # rounds of the local search; it nearly always ends sooner
BEYOND_SECONDS = 0.5  # of work to run another period finely; the result steers the search, and is no plan
BISECTIONS = 7  # on another period's multipliers, which then lie within a fifth of those that keep its totals
TRADES = 3  # between the busbar and a subsystem; their prices are averaged, so each one more gains less


class Sizing:
    """Designs here have integer counts. `busbar` has the best design's prices."""

    def __init__(
        self, context: SolveContext, space: DesignSpace, shed: ShedCuts, gap: float, others: Sequence[Period] = ()
    ) -> None:
        self.context, self.space, self.plant, self.shed = context, space, space.plant, shed
        self.multipliers, plant = Multipliers(space), space.plant
        self.busbar = Busbar(plant, budget.SMALL * gap, shed.penalty_taken, np.zeros(len(plant.totals)))
        self.periods = Periods(context, others, self.busbar.fuel_error)
        self._beyond: dict[bytes, float] = {}
        self._subsystem = Subsystem(context, space.problem, plant) if plant.subsystem.variables else None
        if self._subsystem:
            self.busbar = replace(self.busbar, exchange=self._subsystem.answer(np.full(plant.steps, space.usual_price)))
        self.tried: list[Candidate] = []  # in the last local search
        self.shed_weight = 1.0  # what the feeder sheds over the horizon, for each MW that the shed cuts see
        self.spent = 0.0  # of work on estimates
        self.timed = False  # estimates keep minimum times, where that is quick
        self._by_counts: dict[bytes, Busbar] = {}
        self._known: dict[tuple[object, ...], tuple[float, np.ndarray, np.ndarray | None]] = {}
        longest = self.busbar.generators.switching.longest
        shortest = math.ceil(longest / LONGEST_TIMER)
        # Generators may switch at least hourly, so that a plan on short steps is no worse than one on hours.
        self._periods = range(shortest, max(shortest, min(longest, space.problem.case.whole_steps(1))) + 1)

    def _choice(self, design: np.ndarray) -> bytes:
        """Designs with the same fleet, batteries and added integers share their multipliers, wherever those stand."""
        space, counts = self.space, self.space.counts(design)
        batteries = [sum(counts[g] for g, x in space.batteries.items() if x.type is t) for t in self.plant.batteries]
        return np.r_[np.round(space.fleet @ design), batteries, counts[len(space.groups) :]].astype(int).tobytes()

    def busbar_for(self, design: np.ndarray) -> Busbar:
        """With the multipliers of a local search among such designs or, failing one, the best design's."""
        return self._by_counts.get(self._choice(design), self.busbar) if self.plant.totals else self.busbar

    def shed_price(self, multipliers: np.ndarray) -> float:
        """What plans pay for a MW that the feeder sheds in a step."""
        busbar = self.busbar.priced(multipliers)
        return self.shed_weight * (busbar.ranks[1].penalty + float(busbar.rates.shed_p.min()))

    def adopt_prices(self, best: Candidate) -> None:
        caps = next((known[2] for key, known in self._known.items() if key[-1] == best.design.tobytes()), None)
        self.busbar = self.busbar.priced(best.multipliers)
        self.busbar = self.busbar if caps is None else replace(self.busbar, likely_caps=caps)

    def trade(self, candidate: Candidate) -> Candidate:
        """Let the subsystem and this design answer each other's prices in turn. Returns the design as it then runs."""
        if self._subsystem is None or not self._subsystem.supplies or candidate.cost == np.inf:
            return candidate
        busbar, prices = self.busbar.priced(candidate.multipliers), np.zeros(self.plant.steps)
        store, totals = self._store(candidate.design), self.space.totals @ candidate.design
        combinations = busbar.generators.combinations(self._commitment(candidate.design, None).combinations)
        with using(self.context, Heuristic.SUBSYSTEM):
            for done in range(1, TRADES + 1):
                rules, steps = (
                    busbar.rules(store.kind, totals, totals),
                    busbar.steps(store.kind, totals, totals, totals, True),
                )
                steps["energy_price"] = energy_prices(
                    step_hulls(rules, steps, combinations), store.energy, store.initial
                )[:-1]
                prices += (power_prices(rules, steps, combinations) - prices) / done
                offered = np.minimum(prices, self._most_paid(busbar, prices) if done > 1 else np.inf)
                busbar = replace(busbar, exchange=self._subsystem.answer(offered, busbar.exchange, 1 / done))
        return self.changed(replace(self.busbar, exchange=busbar.exchange), candidate)

    def _most_paid(self, busbar: Busbar, prices: np.ndarray) -> float:
        """About the highest price at which the subsystem still trades.

        A price far above that changes nothing for it, but in a bound the busbar could sell at it.
        """
        schedule = busbar.exchange and busbar.exchange.schedule
        traded = sum(abs(schedule[x.name][0]) for x in self.plant.subsystem_supplies) if schedule else 0 * prices
        return float(np.quantile(prices, 0.99, weights=traded, method="inverted_cdf")) if np.any(traded) else np.inf

    def priced_in_other_periods(self, candidate: Candidate) -> Candidate:
        """Give each other period the multipliers at which this design just keeps its totals, by bisection.

        Returns the design as it then runs.
        """
        periods, design = self.periods, candidate.design
        if candidate.cost == np.inf or not any(len(busbar.multipliers) for busbar in periods.busbars):
            return candidate
        low = np.zeros((len(periods.others), len(candidate.multipliers)))
        high, tried = np.full(low.shape, np.inf), low
        for _ in range(BISECTIONS):
            periods.busbars = [busbar.priced(x) for busbar, x in zip(periods.busbars, tried, strict=True)]
            jobs = self._other_jobs(design, self._commitment(design, None), SEARCH_LEVELS)
            over = np.array([run.excess > 0 for run in self.context.map(operate, jobs)])
            low, high = np.where(over, tried, low), np.where(over, high, tried)
            tried = np.where(high < np.inf, (low + high) / 2, self.multipliers.around(low)[1])
        return self.changed(self.busbar, candidate)

    def _other_jobs(self, design: np.ndarray, commitment: Commitment, levels: int) -> list[tuple[object, ...]]:
        store, plants = self._store(design), self.space.sizes(design).plants
        stores = (store.holding(other.store_share) for other in self.periods.others)
        return [(x, own, plants, commitment, levels, None) for x, own in zip(self.periods.busbars, stores, strict=True)]

    def beyond(self, schedule: Schedule) -> float:
        """What the other periods cost to run with a schedule's design."""
        design = self.space.by_group(schedule.design)
        if (key := np.r_[self.space.totals @ design, self.space.point(design).fleet].tobytes()) not in self._beyond:
            period = self.period(design, BEYOND_SECONDS) or self._periods[-1]
            levels = self._levels(design, period, BEYOND_SECONDS / 2)
            with using(self.context, Heuristic.COMMITMENT):
                runs = self.context.map(operate, self._other_jobs(design, self._commitment(design, period), levels))
            self._beyond[key] = float(self.periods.weights[1:] @ [run.cost for run in runs])
        return self._beyond[key]

    def changed(self, busbar: Busbar, candidate: Candidate) -> Candidate:
        """Run designs on this busbar from now on. Returns the candidate as it then runs."""
        self.busbar, self._known, self._by_counts, self._beyond = busbar, {}, {}, {}
        self.periods.busbars = [replace(other, ramped=busbar.ramped) for other in self.periods.busbars]
        return self.estimates([candidate.design], candidate.multipliers)[0]

    def _commitment(self, design: np.ndarray, period: int | None) -> Commitment:
        return Commitment(tuple(self.busbar.generators.shortlist(self.space.point(design).fleet)), period)

    def _store(self, design: np.ndarray, pooled: bool = False) -> SharedStore:
        space, counts, batteries = self.space, self.space.counts(design), []
        for g, group in space.batteries.items():
            if n := counts[g]:
                batteries += [(group.type, design[space.size[g]] / n, design[space.store[g]] / n)] * n
        return SharedStore.pooled(batteries) if pooled else SharedStore.of(batteries)

    def _job(
        self, busbar: Busbar, design: np.ndarray, commitment: Commitment, levels: int, pooled: bool = False
    ) -> tuple[object, ...]:
        """The arguments of `operate`."""
        case, plants, needs = self.space.problem.case, self.space.sizes(design).plants, None
        if case.lines and is_on(Heuristic.FEEDER_NEEDS):
            with using(self.context, Heuristic.FEEDER_NEEDS):
                needs = feeder_needs(case, self.space.by_unit(design))
        return busbar, self._store(design, pooled), plants, commitment, levels, needs

    def seconds(self, design: np.ndarray, period: int | None, levels: int) -> float:
        """Twice a bound's work, as a plan's DP works out every combination."""
        switching, store = self.busbar.generators.switching, self._store(design)
        combinations = len(switching.modes(self._commitment(design, None).combinations))
        up, down = (math.ceil(max([1, *times]) / period) if period else 1 for times in (switching.up, switching.down))
        return 2 * work(self.plant, combinations * (up + down - 1), combinations, levels, store.rating, store.energy)

    def _levels(self, design: np.ndarray, period: int | None, seconds: float) -> int:
        levels = CAPPED_LEVELS if self.plant.demand_charge.any() else SEARCH_LEVELS
        while levels < MOST_LEVELS and self.seconds(design, period, 2 * levels) <= seconds:
            levels *= 2
        return levels

    def period(self, design: np.ndarray, seconds: float = TIMED_SECONDS) -> int | None:
        """The fewest steps between switches at which the DP keeps minimum times in about so many seconds.

        None if that is longer than generators may be left unswitched.
        """
        return next((p for p in self._periods if self.seconds(design, p, SEARCH_LEVELS) <= seconds), None)

    def estimates(
        self, designs: list[np.ndarray], multipliers: np.ndarray, period: int | None = None
    ) -> list[Candidate]:
        if not designs:
            return []
        if self.timed and all(map(self.period, designs)):
            period = self._periods[-1]
        busbar, levels = self.busbar.priced(multipliers), self._levels(designs[0], period, QUICK_SECONDS)
        keys = [(period, levels, multipliers.tobytes(), x.tobytes()) for x in designs]
        new = {key: x for key, x in zip(keys, designs, strict=True) if key not in self._known}
        self.spent += sum(self.seconds(x, period, levels) for x in new.values())

        def jobs() -> Iterator[tuple[object, ...]]:
            for x in new.values():
                yield self._job(busbar, x, commitment := self._commitment(x, period), levels)
                yield from self._other_jobs(x, commitment, levels)

        for key, runs in zip(new, self.periods.by_design(self.context.map(operate, jobs())), strict=True):
            self._known[key] = self.periods.weights @ [run.cost for run in runs], runs[0].excess, runs[0].caps
        found, shed_price = [], self.shed_price(multipliers)
        for x, (running, excess, _) in zip(designs, map(self._known.__getitem__, keys), strict=True):
            cost = self.space.capital @ x + shed_price * self.shed.at(x) + running
            found.append(Candidate(cost if self.space.keeps_rows(x) else np.inf, x, multipliers, excess))
        return found

    def improve(self, start: Candidate, tolerance: float, step: float) -> Candidate:
        """Try each total a step up and down, then all the better ways together, until little is gained.

        With totals to keep, each round ends at the cheapest mix of all the designs tried, and at its multipliers.
        """
        space, best, idle, least_gain = self.space, start, 0, budget.NEGLIGIBLE * tolerance
        low, high = limits = space.size_limits(start.design)
        # A direction changes one total by 1, and keeps the proportions among the groups that make it up.
        directions = (space.totals > 0) * (high > low) * (start.design + TOKEN_SIZE * space.scale)
        directions /= np.maximum((directions * space.totals).sum(axis=1, keepdims=True), 1e-300)
        steps, self.tried = step * space.reach(space.totals @ start.design), [start]
        for _ in range(MOST_POLLS * (1 + len(start.multipliers)) if start.cost < np.inf else 0):
            free = np.flatnonzero(is_on(Heuristic.SIZE_SEARCH) * steps * (directions @ space.capital) > least_gain)
            moves = [sign * steps[k] * directions[k] for k in free for sign in (-1, 1)]
            # At its C-rate, a battery's two sizes go up together and down together.
            designs = [space.clipped(best.design + x, limits, grow=x.sum() > 0) for x in moves]
            polled, together = self.estimates(designs, best.multipliers), np.zeros_like(best.design)
            for k, down, up in zip(free, polled[::2], polled[1::2], strict=True):
                lowest = _lowest_point(down.cost, best.cost, up.cost)
                together += lowest * steps[k] * directions[k]
                steps[k] *= 1.5 if abs(lowest) >= 1 else 0.5  # as the best point lies beyond the step, or within it
            designs = [space.clipped(best.design + x * together, limits) for x in (0.5, 1)]
            polled += self.estimates(designs, best.multipliers)
            self.tried += polled
            following = self.mixed(best, None) if self.plant.totals else cheapest([best, *polled])
            # A slow round must gain more. A multiplier that still moves is a gain too.
            gain = abs(best.cost - following.cost) + abs(following.multipliers - best.multipliers) @ abs(best.excess)
            seconds = len(polled) * self.seconds(best.design, None, SEARCH_LEVELS)
            best, idle = following, idle + 1 if gain < least_gain * max(seconds, 1) else 0
            if idle == 2 or best.cost == np.inf or self.context.is_in_a_hurry:
                break
        self._by_counts[self._choice(best.design)] = self.busbar.priced(best.multipliers)
        return best

    def mixed(self, last: Candidate, margin: np.ndarray | None) -> Candidate:
        """The best mix of the designs in the last local search. With a `margin`, it runs so as to keep that."""
        mix = self.multipliers.mix(self.tried, last.multipliers, 0 * last.excess if margin is None else margin)
        self.tried += self.estimates([mix.design], mix.duals if margin is None else mix.multipliers)
        return self.tried[-1] if self.tried[-1].cost < np.inf else last

    def schedule(
        self, design: np.ndarray, multipliers: np.ndarray, seconds: float, pooled: bool = False, handover: bool = False
    ) -> Schedule | None:
        """The design, unit by unit, run on one bus as finely as about so many seconds allow.

        With `pooled` batteries it is only a guess at the commitment, and has to be dispatched again. With `handover`, a
        schedule that sheds load is run again, with generators that may relieve each other within their minimum times.
        """
        space, busbar, fleet = self.space, self.busbar.priced(multipliers), self.space.point(design).fleet
        period = self.period(design, seconds) or self._periods[-1]
        levels = self._levels(design, period, seconds / 2)

        def run_by(commitment: Commitment) -> Dispatch:
            with using(self.context, Heuristic.HANDOVER if commitment.handover else Heuristic.COMMITMENT):
                return self.context.map(operate, [self._job(busbar, design, commitment, levels, pooled)])[0]

        run = run_by(self._commitment(design, period))
        timers = math.ceil(busbar.generators.switching.longest / period) - 1
        states = timers * math.prod(math.comb(n + 3, 3) for n in fleet)  # each generator is held or free, on or off
        handover &= run.cost == np.inf or bool(run.path["shed"].any())
        if handover and sum(fleet) > 1 and 0 < states <= HANDOVER_STATES and is_on(Heuristic.HANDOVER):
            run = min(run, run_by(Commitment(tuple(up_to(fleet)), period, handover=True)), key=lambda run: run.cost)
        if run.cost == np.inf:
            return None
        with using(self.context, Heuristic.COMMITMENT, calls=0):
            return schedule_of(space.problem, busbar, space.by_unit(design), space.totals @ design, run)


def _lowest_point(down: float, here: float, up: float) -> float:
    """In steps from here, and no more than two: where a parabola through the three costs is lowest."""
    bend = down + up - 2 * here
    if not math.isfinite(bend) or bend <= 0:
        return 0.0 if min(down, up) >= here else math.copysign(1, down - up)
    return float(np.clip((down - up) / (2 * bend), -2, 2))
