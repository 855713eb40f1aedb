"""The busbar search's plans: find a good design, run it, and make the result hold in the full model."""

from itertools import islice

import numpy as np

from mdop_lib.auditing import broken_steps
from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.blocks import first_window
from mdop_lib.methods.certified.busbar import candidates
from mdop_lib.methods.certified.busbar.commitment import with_all_smaller
from mdop_lib.methods.certified.busbar.cuts import hull_cut
from mdop_lib.methods.certified.busbar.designs import DesignSpace, Node
from mdop_lib.methods.certified.busbar.effort import Efforts
from mdop_lib.methods.certified.busbar.feeder import ShedCuts, sited
from mdop_lib.methods.certified.busbar.model import Box
from mdop_lib.methods.certified.busbar.primal import Primal, Trial, cheapest
from mdop_lib.methods.certified.heuristic import PrimalHeuristic
from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.certified.planning import Planning
from mdop_lib.methods.context import SolveContext
from mdop_lib.model.network import ActiveLimits
from mdop_lib.plan import to_dataset
from mdop_lib.schedule import Schedule
from mdop_lib.methods.certified.busbar.dbg import log


class Plans:
    """`best` is the best design by the quick estimate, and `cost` the least that any has cost on the busbar."""

    def __init__(self, context: SolveContext, space: DesignSpace, incumbent: Incumbent, shed: ShedCuts) -> None:
        self.context, self.space, self.problem = context, space, space.problem
        self.incumbent, self.shed = incumbent, shed
        self.primal, self.efforts = Primal(context, space, shed), Efforts(context, space)
        self.best, self.cost, self.limits = Trial(np.inf, space.low), np.inf, ActiveLimits()
        self._finished = np.inf  # the busbar cost of the last schedule that needed a solver to become a plan

    def first(self, node: Node, design: np.ndarray) -> None:
        """Try the sizes of a relaxed design with the likeliest choices of sets, and with one that is surely enough."""
        self.context.tell("looking for a first plan")
        space, busbar = self.space, self.space.busbar
        choices, prices = space.choices_of_sets(node)
        largest = ((choices > 0) * busbar.generators.high).max(axis=1, initial=0)
        firm = choices @ busbar.generators.high - largest * busbar.security.n_minus_1
        sensible = firm - largest <= max(busbar.reach, firm[0] - largest[0])
        sets, prices, firm = list(map(tuple, choices[sensible].tolist())), prices[sensible], firm[sensible]

        def designs(order: np.ndarray, most: int) -> list[np.ndarray]:
            options = (candidates.rounded(space, node, sets[k], design, self.shed) for k in self.context.checking(order))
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
        rounded = candidates.rounded(self.space, node, node.box.sets, design, self.shed)
        designs = [] if rounded is None else candidates.variants(self.space, rounded)
        trials = self.primal.estimates(designs)
        if trials and cheapest(trials).cost > self.best.cost * (1 + thresholds.SHORT_OF_SUPPLY):
            # The cheapest designs lie on the edge of shedding, and cuts that borrow put them a little over it.
            trials = self.primal.estimates([candidates.at_top(self.space, node.box, x) for x in designs])
        if trials and cheapest(trials).cost < self.best.cost * (1 - self.incumbent.gap / thresholds.BETTER_GAP_PART):
            self._adopt(cheapest(trials))

    def _adopt(self, trial: Trial) -> None:
        if trial.cost == np.inf:
            return
        log(self.context, "adopt", self.space.counts(trial.design), trial.cost)
        tolerance, primal = self.incumbent.gap * trial.cost, self.primal
        if self.incumbent.best is None:
            self.incumbent.offer(primal.schedule(trial.design, thresholds.QUICK_PLAN_SECONDS))
        self.context.tell("improving the sizes")
        trial = self._on_feeder(primal.improve(trial, tolerance, thresholds.FIRST_STEP))
        log(self.context, "improved", self.space.counts(trial.design), self.space.totals @ trial.design / self.space.busbar.peak, trial.cost)
        if trial.cost >= self.best.cost:
            return
        self.best, period = trial, primal.period(trial.design, thresholds.TIMED_SEARCH_SECONDS)
        if self.space.busbar.generators.longest_time > 1:
            if period < self.space.busbar.generators.longest_time and period <= self.problem.case.whole_steps(1):
                (trial,) = primal.estimates([trial.design], period)
                if trial.cost > self.best.cost + tolerance / thresholds.BETTER_GAP_PART:  # minimum times do matter
                    trial = primal.improve(trial, tolerance, thresholds.FIRST_STEP / 2, period)
        schedule = primal.schedule(trial.design, thresholds.PLAN_SECONDS)
        if schedule and (cost := self.problem.cost(schedule)) < self.cost:
            self.cost = cost + self.shed.cost(trial.design)
            self.efforts.measure_at(trial.design, cost - self.space.capital @ trial.design)
            log(self.context, "planned", cost)
            self._finish(schedule)
            log(self.context, "finished", self.incumbent.score)

    def _on_feeder(self, trial: Trial) -> Trial:
        """Place the equipment, and add to it for as long as that costs less than the load that the feeder sheds."""
        space, primal, shed = self.space, self.primal, self.shed
        schedule = primal.schedule(trial.design, thresholds.QUICK_PLAN_SECONDS) if self.problem.case.lines else None
        if schedule is None:
            return trial
        self.context.tell("choosing sites")
        tolerance = self.incumbent.gap * trial.cost / thresholds.SHED_GAP_PART
        for _ in range(thresholds.SHED_ROUNDS):
            options = [design := sited(space, trial.design, schedule, shed, tolerance)]
            if shed.cost(design) > tolerance and (larger := candidates.enlarged(space, design, shed)) is not None:
                options.append(design := larger)
            if not shed.add(design, tolerance):
                break
        log(self.context, "sited", space.counts(design), len(shed.constants))
        placed = cheapest(primal.estimates(options))
        if np.allclose(space.totals @ placed.design, space.totals @ trial.design, atol=0):
            return placed
        return primal.improve(placed, self.incumbent.gap * placed.cost, thresholds.FIRST_STEP / 2)

    def _finish(self, schedule: Schedule) -> None:
        """Offer a schedule, and dispatch it again where it breaks a rule that the busbar model leaves out."""
        problem, incumbent, cost = self.problem, self.incumbent, self.problem.cost(schedule)
        broken = broken_steps(problem.case, to_dataset(problem.case, schedule))
        incumbent.offer(None if broken.any() else schedule)
        little_better = cost > self._finished - incumbent.tolerance / thresholds.FINISH_AGAIN_GAP_PART
        if problem.steps > thresholds.POLISH_STEPS and (not broken.any() or incumbent.best and little_better):
            return
        self.context.tell("dispatching the best design on the full model")
        self._finished, self.limits = cost, problem.add_violated(self.limits, schedule)
        heuristic = PrimalHeuristic(self.context, problem, schedule.design["built"], self.limits, problem.mild_penalty)
        if not heuristic.restore(schedule, broken):
            log(self.context, "no restore")
            heuristic.charge_prices[:] = -problem.marginal / problem.case.step_hours / 2
            heuristic.dispatch(schedule, schedule["on"])
        log(self.context, "dispatched", broken.sum(), heuristic.candidate and (problem.cost(heuristic.candidate), (heuristic.candidate.shed > 0).sum(), (heuristic.candidate["slack"] > 0).sum()))
        incumbent.offer(heuristic.candidate)
        self.limits |= heuristic.limits
        self._repair(heuristic, schedule)

    def _repair(self, heuristic: PrimalHeuristic, schedule: Schedule) -> None:
        """Where the commitment leaves the full model short, try larger sizes, and then another commitment."""
        problem, incumbent, cost = self.problem, self.incumbent, self.problem.cost(schedule)
        allowance = incumbent.gap * cost / thresholds.FINISH_AGAIN_GAP_PART

        def excess(candidate: Schedule) -> np.ndarray:
            shed = problem.penalty * np.maximum(candidate.shed - schedule.shed, 0)
            return shed + cost * (candidate["slack"][0] > 0) - allowance / problem.steps

        if (short := heuristic.candidate) is None or excess(short).sum() <= 0:
            return
        self.context.tell("repairing steps in which the full model falls short")
        heuristic.polish(everywhere=False)
        incumbent.offer(heuristic.candidate)
        log(self.context, "grown", incumbent.score)
        if incumbent.score > cost + allowance:
            heuristic.candidate = short
            target = Planning(self.context, problem, incumbent).target(schedule, thresholds.NODES // thresholds.REPAIR_NODES_PART)
            for _ in heuristic.improve(first_window(problem), excess, target, cost + allowance):
                incumbent.offer(heuristic.candidate)
