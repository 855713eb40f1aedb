"""From a schedule on the busbar to a plan: dispatch it again where it breaks a rule that the busbar leaves out."""

from functools import partial

import numpy as np

from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.blocks import first_window
from mdop_lib.methods.certified.busbar.primal import raised
from mdop_lib.methods.certified.heuristic import PrimalHeuristic
from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.certified.planning import Planning
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.plans.audit import broken_steps
from mdop_lib.plans.dataset import to_dataset


class Finishing:
    def __init__(self, incumbent: Incumbent) -> None:
        self.incumbent, self.context, self.problem = incumbent, incumbent.context, incumbent.problem
        self._limits = ActiveLimits()
        self._last_cost = np.inf  # on the busbar, of the last schedule that a solver had to finish

    def offer(self, schedule: Schedule, last_try: bool) -> np.ndarray | None:
        """A short schedule is always dispatched again, which takes its sizes to the edge of what it needs.

        If the feeder sheds load that the batteries could have served, and this is not the `last_try`, returns the
        output that it needs of them by step, in place of repairing the schedule.
        """
        problem, incumbent, cost = self.problem, self.incumbent, self.problem.cost(schedule)
        broken = broken_steps(problem.case, to_dataset(problem.case, schedule))
        incumbent.offer(None if broken.any() else schedule)
        little_better = cost > self._last_cost - incumbent.tolerance / thresholds.FINISH_GAP_PART
        if problem.steps > thresholds.POLISH_STEPS and (not broken.any() or (incumbent.best and little_better)):
            return None
        self.context.tell("dispatching the best design on the full model")
        self._last_cost, self._limits = cost, problem.add_violated(self._limits, schedule)
        heuristic = PrimalHeuristic(self.context, problem, schedule.design["built"], self._limits, problem.mild_penalty)
        if not heuristic.restore(schedule, broken):
            heuristic.charge_prices[:] = -thresholds.SEAM_ENERGY_WORTH * problem.marginal / problem.case.step_hours
            heuristic.dispatch(schedule, schedule["on"])
        incumbent.offer(heuristic.candidate)
        self._limits |= heuristic.limits
        candidate = heuristic.candidate
        if candidate is None or self._excess(candidate, schedule).sum() <= 0:
            return None
        batteries = [u for u in problem.case.of_kind("battery") if schedule.design["store"][u] > 0]
        if batteries and problem.case.lines and not last_try and not candidate["slack"].any():
            self._last_cost, shed = np.inf, candidate["shed_p"].sum(axis=0)
            needed = candidate["p"][batteries].sum(axis=0) + shed
            return np.where(broken & (needed > np.maximum(schedule["p"][batteries].sum(axis=0), 0)), needed, -np.inf)
        self._repair(heuristic, schedule)
        return None

    def _excess(self, candidate: Schedule, schedule: Schedule) -> np.ndarray:
        """By step, what the candidate loses to shed and slack that the schedule did not foresee, less an allowance."""
        problem, cost = self.problem, abs(self.problem.cost(schedule))
        shed = problem.penalty * np.maximum(candidate.shed - schedule.shed, 0)
        allowance = self.incumbent.gap * cost / thresholds.FINISH_GAP_PART
        return shed + cost * (candidate["slack"][0] > 0) - allowance / problem.steps

    def _repair(self, heuristic: PrimalHeuristic, schedule: Schedule) -> None:
        """Where the commitment leaves the full model short, commit those few hours again, or try larger sizes."""
        problem, incumbent, short = self.problem, self.incumbent, heuristic.candidate
        assert short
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
