"""From a schedule on the busbar to a plan: dispatch it again where it breaks a rule that the busbar leaves out."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.general.blocks import first_window
from mdop_lib.certified.general.dispatching import PrimalHeuristic
from mdop_lib.certified.general.planning import Planning
from mdop_lib.certified.heuristics.sizing import raised
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.plans.audit import broken_steps
from mdop_lib.plans.dataset import to_dataset


class Shortfall(NamedTuple):
    """A `schedule`, and the `plan` that keeps its commitment, but sheds more or needs slack."""

    schedule: Schedule
    plan: Schedule
    heuristic: PrimalHeuristic


class Finishing:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.context, self.problem = incumbent, incumbent.context, incumbent.problem
        self._last_cost = np.inf  # on the busbar, of the last schedule that a solver had to finish

    def offer(self, schedule: Schedule, insist: bool = False) -> Shortfall | None:
        """Offer the schedule as a plan, dispatched again if it breaks a limit and is clearly the best, or on `insist`.

        A short schedule is always dispatched again, which takes its sizes to the edge of what it needs.
        """
        problem, incumbent, cost = self.problem, self.incumbent, self.problem.cost(schedule)
        broken = broken_steps(problem.case, to_dataset(problem.case, schedule))
        incumbent.offer(None if broken.any() else schedule)
        little_better = not insist and cost > self._last_cost - incumbent.tolerance / thresholds.FINISH_GAP_PART
        if problem.steps > thresholds.POLISH_STEPS and (not broken.any() or (incumbent.best and little_better)):
            return None
        self.context.tell("dispatching the best design on the full model")
        self._last_cost, limits = cost, problem.add_violated(ActiveLimits(), schedule)
        heuristic = PrimalHeuristic(self.context, problem, schedule.design["built"], limits, problem.mild_penalty)
        if not heuristic.restore(schedule, broken):
            heuristic.charge_prices[:] = -thresholds.SEAM_ENERGY_WORTH * problem.marginal / problem.case.step_hours
            heuristic.dispatch(schedule, schedule["on"])
        incumbent.offer(plan := heuristic.candidate)
        if plan is None or self._excess(plan, schedule).sum() <= 0:
            return None
        return Shortfall(schedule, plan, heuristic)

    def start_afresh(self) -> None:
        """Finish the next schedule even if it is dearer than the last, whose cost on the busbar was too low."""
        self._last_cost = np.inf

    def _excess(self, candidate: Schedule, schedule: Schedule) -> np.ndarray:
        """By step, what the candidate loses to shed and slack that the schedule did not foresee, less an allowance."""
        problem, cost = self.problem, abs(self.problem.cost(schedule))
        shed = problem.penalty * np.maximum(candidate.shed - schedule.shed, 0)
        allowance = self.incumbent.gap * cost / thresholds.FINISH_GAP_PART
        return shed + cost * (candidate["slack"][0] > 0) - allowance / problem.steps

    def repair(self, shortfall: Shortfall) -> None:
        """Where the commitment leaves the full model short, commit those few hours again, or try larger sizes."""
        problem, incumbent, (schedule, short, heuristic) = self.problem, self.incumbent, shortfall
        enough = raised(problem.cost(schedule), incumbent.gap / thresholds.FINISH_GAP_PART)
        self.context.tell("repairing steps in which the full model falls short")
        excess, length = partial(self._excess, schedule=schedule), first_window(problem)
        windows = len(np.unique(np.flatnonzero(excess(short) > 0) // length))

        def recommit() -> None:
            heuristic.candidate, target = short, Planning(self.context, problem, incumbent).dive(schedule)
            for _ in heuristic.improve(length, excess, target, enough):
                incumbent.offer(heuristic.candidate)

        if few := windows <= thresholds.REPAIR_WINDOWS:
            recommit()
        if incumbent.score > enough:
            heuristic.candidate = short
            heuristic.polish(everywhere=False)
            incumbent.offer(heuristic.candidate)
        if incumbent.best is None and not few:
            recommit()
