"""The busbar search's plans: find a good design, run it, and make the result hold in the full model."""

from itertools import islice

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import hull_cut
from mdop_lib.certified.bounds.feeder import ShedCuts, sited
from mdop_lib.certified.designs import DesignSpace, Node
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.heuristics.finishing import Finishing, Shortfall
from mdop_lib.certified.heuristics.sizing import Primal, Trial, cheapest, raised
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.onebus.commitment import with_all_smaller
from mdop_lib.certified.onebus.model import Box
from mdop_lib.certified.search.effort import Efforts
from mdop_lib.runtime.context import SolveContext


class Plans:
    """`best` is the best design by the quick estimate, and `cost` the least that any has cost on the busbar."""

    def __init__(self, context: SolveContext, space: DesignSpace, incumbent: Incumbent, shed: ShedCuts) -> None:
        self.context, self.space, self.incumbent, self.shed = context, space, incumbent, shed
        self.primal, self.efforts = Primal(context, space, shed), Efforts(context, space)
        self.best, self.cost = Trial(np.inf, space.low), np.inf
        self._finishing, self._mixed_estimate = Finishing(incumbent), np.inf
        self._in_vain = 0.0  # of work on designs that were no better, since one was
        self._unrepaired: tuple[Shortfall, float] | None = None  # and the work after which it is repaired

    def first(self, node: Node, design: np.ndarray) -> None:
        """Try the sizes of a relaxed design with the likeliest choices of sets, and with one that is surely enough."""
        self.context.tell("looking for a first plan")
        space, busbar = self.space, self.space.busbar
        choices, prices = space.choices_of_sets(node)
        largest = ((choices > 0) * busbar.generators.high).max(axis=1, initial=0)
        firm = choices @ busbar.generators.high - largest * busbar.security.n_minus_1
        # Once the sets can cover the peak without their largest, more of them would only stand idle.
        sensible = firm - largest <= max(busbar.reach, firm[0] - largest[0])
        sets, prices, firm = list(map(tuple, choices[sensible].tolist())), prices[sensible], firm[sensible]

        def designs(order: np.ndarray, most: int) -> list[np.ndarray]:
            options = (
                candidates.rounded(space, node, sets[k], design, self.shed) for k in self.context.checking(order)
            )
            return list(islice((x for x in options if x is not None), most))

        for enough in designs(np.lexsort((prices, -np.minimum(firm, busbar.reach))), 1):
            trial = cheapest(self.primal.estimates([enough, *candidates.with_each_battery(space, enough)]))
            counts, sizes = space.counts(trial.design), space.sizes(trial.design)
            box = Box(space.sets_of(counts), space.traits(counts), sizes.totals, sizes.totals)
            (cut,) = self.context.map(hull_cut, [(busbar, box, sizes, None, with_all_smaller(sets))])
            design, order = trial.design, np.argsort(prices + [cut.constant_for(s) for s in sets], kind="stable")
            self._adopt(cheapest([trial, *self.primal.estimates(designs(order, thresholds.FIRST_CHOICES))]))

    def consider(self, node: Node, design: np.ndarray) -> None:
        """Try a design from the master problem, and adopt it if it is clearly better than the best."""
        rounded, before = candidates.rounded(self.space, node, node.box.sets, design, self.shed), self.primal.spent
        designs = [] if rounded is None else candidates.variants(self.space, rounded)
        trials = self.primal.estimates(designs)
        shedding = raised(self.best.cost, thresholds.SHORT_OF_SUPPLY)
        if trials and cheapest(trials).cost > shedding:
            # The cheapest designs lie on the edge of shedding, and cuts that borrow put them a little over it.
            trials = self.primal.estimates([candidates.at_top(self.space, node.box, x) for x in designs])
        if trials and cheapest(trials).cost > shedding:
            # A plan's levels of charge are coarse, and may need more room still.
            trials = self.primal.estimates(candidates.roomier(self.space, cheapest(trials).design))
        if trials and cheapest(trials).cost < raised(self.best.cost, -self.incumbent.gap / thresholds.BETTER_GAP_PART):
            self._in_vain = 0.0
            self._adopt(cheapest(trials))
        else:
            self._in_vain += self.primal.spent - before

    @property
    def has_time(self) -> bool:
        """False while designs that turned out no better have had more than their share of the work."""
        return self._in_vain <= thresholds.IN_VAIN_SHARE * self.efforts.spent

    def consider_mixed(self, design: np.ndarray, estimate: float) -> None:
        """Try a design with several types of battery, which a linear program says may cost `estimate`.

        The DP can share power among them only in a fixed ratio, so it gives the commitment, and a solver the rest.
        """
        tolerance = self.incumbent.tolerance if self.incumbent.best else self._tolerance_at(estimate)
        if estimate > min(self.incumbent.score, self._mixed_estimate) - tolerance / thresholds.FINISH_GAP_PART:
            return
        self._mixed_estimate = estimate
        if self.space.problem.case.lines and (
            rough := self.primal.schedule(design, thresholds.QUICK_PLAN_SECONDS, pooled=True)
        ):
            design = sited(self.space, design, rough, self.shed, noise := tolerance / thresholds.SHED_GAP_PART)
            if self.shed.add(design, noise):
                return  # the estimate did not know of the load that the feeder sheds
        schedule = self.primal.schedule(design, thresholds.PLAN_SECONDS, pooled=True)
        if schedule and self.space.problem.cost(schedule) < raised(self.incumbent.score, thresholds.SHORT_OF_SUPPLY):
            if short := self._finishing.offer(schedule, insist=True):
                self._finishing.repair(short)
            self.cost = min(self.cost, self.incumbent.score)

    def _tolerance_at(self, cost: float) -> float:
        """The gap in money, for a design that is not yet a plan. It is never zero, though a design may cost nothing."""
        return max(self.incumbent.gap * abs(cost), thresholds.LEAST_TOLERANCE)

    def _adopt(self, trial: Trial) -> None:
        """Improve a design's sizes and sites and, if it is then the best, make a plan of it."""
        if trial.cost == np.inf:
            return
        tolerance, primal = self._tolerance_at(trial.cost), self.primal
        if self.incumbent.best is None:
            self.incumbent.offer(primal.schedule(trial.design, thresholds.QUICK_PLAN_SECONDS))
        self.context.tell("improving the sizes")
        trial = self._on_feeder(primal.improve(trial, tolerance, thresholds.FIRST_STEP))
        if trial.cost >= self.best.cost:
            return
        self.best = trial
        design, times_matter = self._with_minimum_times(tolerance)
        schedule = primal.schedule(design, thresholds.PLAN_SECONDS, relay=times_matter)
        shed_cost = primal.shed_weight * self.shed.cost(design)
        if schedule is None or (cost := self.space.problem.cost(schedule)) + shed_cost >= self.cost:
            return
        self.cost, self._unrepaired = cost + shed_cost, None
        self.efforts.measure_at(design, cost - self.space.capital @ design)
        if self.incumbent.given and self.cost > self.incumbent.cutoff + self.incumbent.tolerance / 2:
            return  # half the gap is left for the bound, so no better plan is needed
        if short := self._finishing.offer(schedule):
            self._unrepaired = short, self._take_stock(short, design, tolerance)

    def _take_stock(self, short: Shortfall, design: np.ndarray, tolerance: float) -> float:
        """If the design sheds far more than was foreseen, foresee that from now on.

        Returns the work after which its plan is repaired at the latest.
        """
        primal, problem = self.primal, self.space.problem
        at_peaks, lost = self.shed.cost(design), problem.cost(short.plan) - problem.cost(short.schedule)
        if at_peaks <= tolerance or lost <= thresholds.SHED_SURPRISE * primal.shed_weight * at_peaks:
            return np.inf
        # Another design will probably do better, so the search gets a little time to find one before a repair.
        primal.shed_weight, self.cost = lost / at_peaks, problem.cost(short.plan)
        (self.best,) = primal.estimates([design])
        self._finishing.start_afresh()
        return self.efforts.spent + thresholds.REPAIR_AFTER_SECONDS

    def repair_if_due(self, bound: float | None = None) -> None:
        """Repair the best design's plan, unless that would gain a small part of what separates it from `bound`."""
        if self._unrepaired:
            (short, due_after), score = self._unrepaired, self.incumbent.score
            matters = bound is None or score - self.cost >= (score - bound) / thresholds.REPAIR_GAP_PART
            if matters or self.efforts.spent > due_after:
                self._unrepaired = None
                self._finishing.repair(short)

    def _with_minimum_times(self, tolerance: float) -> tuple[np.ndarray, bool]:
        """The best design, improved again with minimum times kept if that is quick; and whether they matter."""
        primal, trial = self.primal, self.best
        period = primal.period(trial.design, thresholds.TIMED_SEARCH_SECONDS)
        if primal.timed or period is None or period >= self.space.busbar.generators.longest_time:
            return trial.design, primal.timed
        (timed,) = primal.estimates([trial.design], period)
        if timed.cost <= trial.cost + tolerance:
            return trial.design, timed.cost > trial.cost + tolerance / thresholds.BETTER_GAP_PART
        primal.timed = True  # estimates that leave them out could rank designs wrongly
        self.best = primal.improve(primal.estimates([trial.design])[0], tolerance, thresholds.SECOND_STEP)
        return self.best.design, True

    def _on_feeder(self, trial: Trial) -> Trial:
        """Place the equipment, and add to it for as long as that costs less than the load that the feeder sheds."""
        space, primal, shed = self.space, self.primal, self.shed
        schedule = primal.schedule(trial.design, thresholds.QUICK_PLAN_SECONDS) if space.problem.case.lines else None
        if schedule is None:
            return trial
        self.context.tell("choosing sites")
        tolerance = self._tolerance_at(trial.cost) / thresholds.SHED_GAP_PART
        for _ in range(thresholds.SHED_ROUNDS):
            options = [design := sited(space, trial.design, schedule, shed, tolerance)]
            if shed.cost(design) > tolerance and (larger := candidates.enlarged(space, design, shed)) is not None:
                options += [larger, *(x for x in candidates.variants(space, larger) if x is not larger)]
            trials = primal.estimates(options)
            placed = min(trials, key=lambda x: x.cost + thresholds.SHED_BEYOND_PEAKS * shed.cost(x.design))
            if not shed.add(placed.design, tolerance):
                break
        if np.allclose(space.totals @ placed.design, space.totals @ trial.design, atol=0):
            return placed
        return primal.improve(placed, self._tolerance_at(placed.cost), thresholds.SECOND_STEP)
