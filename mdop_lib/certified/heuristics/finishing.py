"""From a schedule on one bus to a plan: dispatch it again where it breaks a rule that the one-bus model leaves out."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.general.dispatching import REPAIR_WINDOWS, Dispatcher, quick_target
from mdop_lib.certified.general.horizon import first_window
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plugins import Heuristic, is_on, using
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.plans.audit import broken_steps
from mdop_lib.plans.dataset import to_dataset

ALWAYS_DISPATCHED = 700  # steps; with no more, dispatching a schedule again takes under a second


class Shortfall(NamedTuple):
    """A `schedule`, and the `plan` that keeps its commitment, but sheds more or needs slack."""

    schedule: Schedule
    plan: Schedule
    dispatcher: Dispatcher


class Finishing:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.context = incumbent, incumbent.context
        self._last_cost = np.inf  # on one bus, of the last schedule that a solver had to finish

    def offer(
        self, schedule: Schedule, multipliers: dict[str, float], insist: bool = False
    ) -> tuple[Schedule, Shortfall | None]:
        """Offer the schedule as a plan, dispatched again if it breaks a limit and is clearly the best, or on `insist`.

        A short schedule is always dispatched again, which takes its sizes to the edge of what it needs. A long one goes
        in blocks, so its totals are priced by the `multipliers`, and the plan that is returned may miss them.
        """
        problem, incumbent, cost = self.incumbent.problem, self.incumbent, self.incumbent.problem.cost(schedule)
        broken = broken_steps(problem.case, to_dataset(problem.case, schedule))
        incumbent.offer(None if broken.any() else schedule)
        little_better = not insist and cost > self._last_cost - budget.LARGE * incumbent.tolerance
        if problem.steps > ALWAYS_DISPATCHED:
            if not broken.any() or (incumbent.best and little_better):
                return schedule, None
            problem = problem.priced(multipliers)
        if incumbent.beyond:  # the other periods need the sizes that this one could do without
            problem = replace(problem, bounds=problem.bounds.at_least(schedule.design))
        self.context.tell("dispatching the best design on the full model")
        self._last_cost, schedule = cost, problem.adopt(schedule)
        limits = problem.add_violated(ActiveLimits(), schedule)
        dispatcher = Dispatcher(self.context, problem, schedule.design["built"], limits, problem.mild_penalty)
        with using(self.context, Heuristic.REDISPATCH):
            if not dispatcher.restore(schedule, broken):
                # Energy that is left at the end of a seam, far from the step that is kept, is worth some fuel.
                dispatcher.charge_prices[:] = -problem.marginal / problem.case.step_hours / 2
                dispatcher.dispatch(schedule, schedule["on"])
            incumbent.offer(plan := dispatcher.candidate)
        if plan is None:
            return schedule, None
        short = Shortfall(schedule, plan, dispatcher)
        return plan, short if self._excess(short, plan).sum() > 0 else None

    def start_afresh(self) -> None:
        """Finish the next schedule even if it is dearer than the last, whose cost on one bus was too low."""
        self._last_cost = np.inf

    def _excess(self, short: Shortfall, candidate: Schedule) -> np.ndarray:
        """By step, what the candidate loses to shed and slack that the schedule did not foresee, less an allowance."""
        problem, schedule = short.dispatcher.problem, short.schedule
        cost, dearer = abs(problem.cost(schedule)), problem.step_costs(candidate) - problem.step_costs(schedule)
        shed = np.maximum(dearer, 0) * (candidate.shed > schedule.shed)
        allowance = budget.LARGE * self.incumbent.gap * cost
        return shed + cost * (candidate["slack"][0] > 0) - allowance / problem.steps

    def repair(self, short: Shortfall) -> None:
        """Where the commitment leaves the full model short, commit those few hours again, or try larger sizes."""
        incumbent, (schedule, plan, dispatcher) = self.incumbent, short
        if incumbent.best and not is_on(Heuristic.REPAIR):
            return
        problem, excess, length = dispatcher.problem, partial(self._excess, short), first_window(dispatcher.problem)
        allowance = budget.LARGE * incumbent.gap * abs(problem.cost(schedule))
        self.context.tell("repairing steps in which the full model falls short")

        def recommit() -> None:
            dispatcher.candidate, target = plan, quick_target(problem, schedule, incumbent.gap)
            for _ in dispatcher.improve(length, excess, target, problem.cost(schedule) + allowance):
                incumbent.offer(dispatcher.candidate)

        with using(self.context, Heuristic.REPAIR):
            if len(np.unique(np.flatnonzero(excess(plan) > 0) // length)) <= REPAIR_WINDOWS:
                recommit()
            if incumbent.score > incumbent.cost(incumbent.problem.adopt(schedule)) + allowance:
                dispatcher.candidate = plan
                dispatcher.dispatch_again(everywhere=False)
                incumbent.offer(dispatcher.candidate)
            if incumbent.best is None:  # slack may have been cheaper than shedding all that a stop would
                dispatcher.problem = replace(problem, slack_factor=problem.slack_factor**3)
                recommit()
