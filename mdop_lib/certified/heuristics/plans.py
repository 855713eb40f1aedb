"""The one-bus search's plans: find a good design, run it, and make the result hold in the full model."""

from dataclasses import replace
from itertools import islice

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.cuts import hull_cut
from mdop_lib.certified.bounds.effort import Efforts
from mdop_lib.certified.designs import Region
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.heuristics.finishing import Finishing, Shortfall
from mdop_lib.certified.heuristics.siting import on_feeder, sited
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.multipliers import Candidate, cheapest
from mdop_lib.certified.onebus.graphs import with_all_smaller
from mdop_lib.certified.plugins import Heuristic, is_on, using
from mdop_lib.model.schedule import Schedule

QUICK_SECONDS, PLAN_SECONDS = 0.1, 2.0  # of work for a first plan, and for one that is meant to be returned
FIRST_FLEETS = 4  # that are run for a first plan; their ranking ignores how long a battery lasts
FIRST_STEP = 0.15  # of each total, in the local search from a rough design; from a good one, half of that
SHORT_OF_SUPPLY = 0.02  # a promising design that costs this share more than the best is taken to shed load
IN_VAIN_SHARE = 0.5  # of the work on cuts may go on designs that prove no better; weak cuts suggest very many
SHED_SURPRISE = 4  # a plan that sheds this many times what its estimate foresaw has all estimates scaled up to match,
REPAIR_AFTER_SECONDS = 3.0  # and is repaired only if this much work on cuts, a few dozen boxes, finds no better design
TOTAL_MARGIN, TOTAL_TRIES = 5e-4, 10  # of its limit: how far inside a total to aim. Each plan that misses doubles that


def _raised(cost: float, share: float) -> float:
    """By a share of its size, since exports can take a cost under zero."""
    return cost * (1 + share if cost >= 0 else 1 - share)


class Plans:
    """`best` is the best design by the quick estimate, and `cost` the least that any has cost on one bus."""

    def __init__(self, incumbent: Incumbent, sizing: Sizing, efforts: Efforts) -> None:
        self.context, self.problem, self.incumbent = incumbent.context, incumbent.problem, incumbent
        self.space, self.shed, self.sizing, self.efforts = sizing.space, sizing.shed, sizing, efforts
        self.best, self.cost = Candidate(np.inf, self.space.low, sizing.busbar.multipliers, np.zeros(0)), np.inf
        self._finishing, self._mixed_estimate = Finishing(incumbent), np.inf
        incumbent.beyond = sizing.beyond if sizing.periods.others else None
        self._in_vain = 0.0  # of work on designs that were no better, since one was
        self._unrepaired: tuple[Shortfall, float] | None = None  # and the work after which it is repaired

    def first(self, region: Region, design: np.ndarray, multipliers: np.ndarray) -> None:
        """Try the sizes of a relaxed design with the likeliest fleets, and with one that is surely enough."""
        self.context.tell("looking for a first plan")
        space, sizing, reach, high = self.space, self.sizing, self.space.plant.reach, self.sizing.busbar.generators.high
        choices, prices = space.fleets(region)
        largest = ((choices > 0) * high).max(axis=1, initial=0)
        firm = choices @ high - largest * space.plant.security.n_minus_1
        # Once a fleet can cover the peak without its largest, more generators would only stand idle.
        sensible = firm - largest <= max(reach, firm[0] - largest[0])
        fleets, prices, firm = list(map(tuple, choices[sensible].tolist())), prices[sensible], firm[sensible]

        def designs(order: np.ndarray, most: int) -> list[np.ndarray]:
            options = (candidates.rounded(sizing, region, fleets[k], design) for k in self.context.checking(order))
            return list(islice((x for x in options if x is not None), most))

        with using(self.context, Heuristic.FIRST_DESIGN):
            for enough in designs(np.lexsort((prices, -np.minimum(firm, reach))), 1):
                found = cheapest(sizing.estimates([enough, *candidates.with_each_battery(space, enough)], multipliers))
                if found.cost == np.inf:  # the relaxation's battery may be just too small for the reserve
                    found = cheapest(sizing.estimates(candidates.roomier(space, found.design), multipliers))
                sizing.adopt_prices(found := sizing.priced_in_other_periods(sizing.trade(found)))
                job = (
                    sizing.busbar,
                    space.point(found.design),
                    space.sizes(found.design),
                    None,
                    with_all_smaller(fleets),
                )
                (cut,) = sizing.periods.cuts(hull_cut, [job])
                design, order = found.design, np.argsort(prices + [cut.constant_for(x) for x in fleets], kind="stable")
                self._adopt(cheapest([found, *sizing.estimates(designs(order, FIRST_FLEETS), multipliers)]))
                if self.cost == np.inf and space.mixes_types(space.counts(enough)):  # no one type may be enough
                    self.best = self.best._replace(cost=np.inf)
                    self._adopt(sizing.estimates([enough], multipliers)[0])

    def consider(self, region: Region, design: np.ndarray) -> None:
        """Try a design from the master problem, and adopt it if it is clearly better than the best."""
        space, sizing, shedding = self.space, self.sizing, _raised(self.best.cost, SHORT_OF_SUPPLY)
        with using(self.context, Heuristic.MASTER_DESIGNS):
            rounded, before = candidates.rounded(sizing, region, region.box.fleet, design), sizing.spent
            if rounded is None or not (designs := candidates.variants(space, rounded)):
                return
            multipliers = sizing.busbar_for(rounded).multipliers
            found = cheapest(sizing.estimates(designs, multipliers))
            if found.cost > shedding and is_on(Heuristic.MORE_ROOM):
                # The cheapest designs lie on the edge of shedding, and cuts over a box put them a little past it.
                with using(self.context, Heuristic.MORE_ROOM):
                    found = cheapest(
                        sizing.estimates([candidates.at_top(space, region.box, x) for x in designs], multipliers)
                    )
                    if found.cost > shedding:  # a plan's levels of charge are coarse, and may need more room still
                        found = cheapest(sizing.estimates(candidates.roomier(space, found.design), multipliers))
            if found.cost < _raised(self.best.cost, -budget.NEGLIGIBLE * self.incumbent.gap):
                self._in_vain = 0.0
                self._adopt(found)
            else:
                self._in_vain += sizing.spent - before

    @property
    def has_time(self) -> bool:
        """False while designs that turned out no better have had more than their share of the work."""
        return self._in_vain <= IN_VAIN_SHARE * self.efforts.spent

    def consider_mixed(self, design: np.ndarray, estimate: float) -> None:
        """Try a design with several types of battery, which a linear program says may cost `estimate`.

        The DP can share power among them only in a fixed ratio, so it gives the commitment, and a solver the rest.
        """
        sizing, tolerance, multipliers = self.sizing, self._tolerance_at(estimate), self.best.multipliers
        if estimate > min(self.incumbent.score, self._mixed_estimate) - budget.LARGE * tolerance:
            return
        self._mixed_estimate = estimate
        with using(self.context, Heuristic.MIXED_BATTERIES):
            if self.problem.case.lines and (rough := sizing.schedule(design, multipliers, QUICK_SECONDS, pooled=True)):
                price, noise = sizing.shed_price(multipliers), budget.NEGLIGIBLE * tolerance
                design = sited(sizing, design, rough, price, noise)
                if self.shed.add(design, price, noise):
                    return  # the estimate did not know of the load that the feeder sheds
            schedule = sizing.schedule(design, multipliers, PLAN_SECONDS, pooled=True)
            if schedule and self.incumbent.cost(schedule) < _raised(self.incumbent.score, SHORT_OF_SUPPLY):
                _, short = self._finishing.offer(schedule, self._prices(multipliers), insist=True)
                if short:
                    self._finishing.repair(short)
                self.cost = min(self.cost, self.incumbent.score)

    def _tolerance_at(self, cost: float) -> float:
        """The gap in money, for a design that is not yet a plan. It is never zero, though a design may cost nothing."""
        return max(self.incumbent.gap * abs(cost), budget.LEAST_MONEY)

    def _prices(self, multipliers: np.ndarray) -> dict[str, float]:
        return dict(zip(self.space.plant.totals, multipliers.tolist(), strict=True))

    def _improved(self, start: Candidate, step: float) -> Candidate:
        with using(self.context, Heuristic.SIZE_SEARCH):
            return self.sizing.improve(start, self._tolerance_at(start.cost), step)

    def _adopt(self, found: Candidate) -> None:
        """Improve a design's sizes and sites and, if it is then the best, make a plan of it."""
        if found.cost == np.inf:
            return
        sizing, totals = self.sizing, self.space.totals
        if self.incumbent.best is None:
            self.context.result.multipliers = self._prices(found.multipliers)
            self.incumbent.offer(sizing.schedule(found.design, found.multipliers, QUICK_SECONDS))
        self.context.tell("improving the sizes")
        found = self._improved(found, FIRST_STEP)
        if self.problem.case.lines and (rough := sizing.schedule(found.design, found.multipliers, QUICK_SECONDS)):
            before, found = found, on_feeder(sizing, found, rough, self._tolerance_at(found.cost))
            if self.space.plant.totals or not np.allclose(totals @ found.design, totals @ before.design, atol=0):
                found = self._improved(found, FIRST_STEP / 2)
        if found.cost >= self.best.cost:
            return
        if (traded := sizing.trade(found)) is not found:
            found = self._improved(traded, FIRST_STEP / 2)
        if self.cost == np.inf and (repriced := sizing.priced_in_other_periods(found)) is not found:
            found = self._improved(repriced, FIRST_STEP / 2)
        self.best = found
        sizing.adopt_prices(found)
        self.context.result.multipliers = self._prices(found.multipliers)
        self._plan(self._with_minimum_times())

    def _with_minimum_times(self) -> bool:
        """Improve the best design again with minimum times kept, if they cost much and that is quick.

        Returns whether they cost anything to speak of.
        """
        sizing, (cost, design, multipliers, _) = self.sizing, self.best
        period, tolerance = sizing.period(design), self._tolerance_at(cost)
        if sizing.timed or period is None or period >= sizing.busbar.generators.switching.longest:
            return sizing.timed
        with using(self.context, Heuristic.MINIMUM_TIMES):
            (timed,) = sizing.estimates([design], multipliers, period)
            if timed.cost > cost + tolerance and is_on(Heuristic.MINIMUM_TIMES):
                sizing.timed = True  # estimates that leave them out could rank designs wrongly
                self.best = sizing.improve(sizing.estimates([design], multipliers)[0], tolerance, FIRST_STEP / 2)
        return timed.cost > cost + budget.NEGLIGIBLE * tolerance

    def _plan(self, handover: bool) -> None:
        """Run the best design finely, and offer that. If it misses a total, or is far inside, aim again."""
        aimed, sizing, totals = self.best, self.sizing, self.problem.case.additions.totals
        margin = TOTAL_MARGIN * np.array([abs(totals[name].limit) for name in self.space.plant.totals])
        seconds = PLAN_SECONDS / (4 if self.context.is_in_a_hurry or aimed.multipliers.any() else 1)
        inside: list[tuple[float, int, Candidate, Schedule]] = []  # those that keep the totals, by what they waste
        for tries in range(TOTAL_TRIES):
            if (schedule := sizing.schedule(aimed.design, aimed.multipliers, seconds, handover=handover)) is None:
                break
            if ((excess := self._excess(schedule)) <= 0).all():
                self.incumbent.offer(schedule if len(excess) else None)
                inside.append((-self.best.multipliers @ excess, tries, aimed, schedule))
            allowed = budget.SMALL * self._tolerance_at(aimed.cost) * (1 + tries)
            if inside and (min(inside)[0] <= allowed or tries + 2 >= TOTAL_TRIES or self.context.is_in_a_hurry):
                *_, aimed, schedule = min(inside)
                plan, inside = self._offer(aimed, schedule), []
                if self._ramps_matter(schedule, plan):
                    return self._with_ramps()
                if ((excess := self._excess(plan)) <= 0).all():
                    return
            if (excess <= 0).all():
                margin = margin / 4
            else:  # the designs tried so far may all be too small, or their multipliers too low
                margin = 2 * margin + (tries > 1) * excess.clip(0) / 4
                higher = np.where(excess > 0, sizing.multipliers.around(aimed.multipliers)[1], aimed.multipliers)
                sizing.tried += sizing.estimates([aimed.design], higher)
                sizing.tried += sizing.estimates(candidates.roomier(self.space, aimed.design), aimed.multipliers)
            aimed = sizing.mixed(aimed, margin + excess - aimed.excess)  # which allows for the estimates' error

    def _ramps_matter(self, schedule: Schedule, plan: Schedule) -> bool:
        """Whether ramps that the DP has left out may be why the plan costs much more than its schedule."""
        if self.sizing.busbar.ramped or not any(self.space.plant.derating) or not is_on(Heuristic.RAMPS):
            return False
        before, after = (
            self.problem.cost(self.problem.adopt(x)) + self.best.multipliers @ self._excess(x) for x in (schedule, plan)
        )
        return bool(after - before > self._tolerance_at(before) / 2)

    def _with_ramps(self) -> None:
        with using(self.context, Heuristic.RAMPS):
            found = self.sizing.changed(replace(self.sizing.busbar, ramped=True), self.best)
        self.best, self.cost, self._unrepaired = found._replace(cost=np.inf), np.inf, None
        self._finishing.start_afresh()
        self._adopt(found)

    def _excess(self, schedule: Schedule) -> np.ndarray:
        added = self.problem.case.additions
        return np.array([added.over_limit(name, self.problem.adopt(schedule)) for name in self.space.plant.totals])

    def _offer(self, aimed: Candidate, schedule: Schedule) -> Schedule:
        """Offer a schedule that keeps the totals, if it is the best on one bus. Returns it as it was finished."""
        incumbent, design, prices = self.incumbent, aimed.design, self._prices(aimed.multipliers)
        cost, at_peaks = incumbent.cost(schedule), self.sizing.shed_price(aimed.multipliers) * self.shed.at(design)
        if cost + at_peaks >= self.cost:
            return schedule
        before, self.cost, self._unrepaired = self.cost, cost + at_peaks, None
        running = cost - self.space.capital @ design + self.sizing.busbar.multipliers @ self._excess(schedule)
        self.efforts.measure_at(self.sizing.busbar, design, running)
        if incumbent.wanted > -np.inf and self.cost > incumbent.cutoff + incumbent.tolerance / 2:
            return schedule  # half the gap is left for the bound, so no better plan is needed
        plan, short = self._finishing.offer(schedule, prices)
        if (self._excess(plan) > 0).any():
            self.cost = before
            self._finishing.start_afresh()
        elif short:
            self._unrepaired = short, self._take_stock(short, at_peaks)
        return plan

    def _take_stock(self, short: Shortfall, at_peaks: float) -> float:
        """If the design sheds far more than was foreseen, foresee that from now on.

        Returns the work after which its plan is repaired at the latest.
        """
        problem, sizing = short.dispatcher.problem, self.sizing
        lost = problem.cost(short.plan) - problem.cost(short.schedule)
        if at_peaks <= self._tolerance_at(self.cost) or lost <= SHED_SURPRISE * at_peaks:
            return np.inf
        # Another design will probably do better, so the search gets a little time to find one before a repair.
        sizing.shed_weight, self.cost = sizing.shed_weight * lost / at_peaks, self.cost - at_peaks + lost
        (self.best,) = sizing.estimates([self.best.design], self.best.multipliers)
        self._finishing.start_afresh()
        return self.efforts.spent + REPAIR_AFTER_SECONDS

    def repair_if_due(self, bound: float | None = None) -> None:
        """Repair the best design's plan, unless that would gain a small part of what separates it from `bound`."""
        if self._unrepaired:
            (short, due_after), score = self._unrepaired, self.incumbent.score
            matters = bound is None or score - self.cost >= budget.LARGE * (score - bound)
            if matters or self.efforts.spent > due_after:
                self._unrepaired = None
                self._finishing.repair(short)
