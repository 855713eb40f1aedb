"""The best plan so far, and the cutoff that follows from it."""

from collections.abc import Callable

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.audit import TOLERANCE, audit
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import SolveContext

GAP_MARGIN = 0.999  # aim just inside the gap, so that round-off and tidying do not take the plan out of it
ZERO_SIZE = 1e-7  # MW or MVA; an interior-point solver leaves this much of a size that should be zero
BOUND_NOISE = 1e-5  # of the cost: ten times the audit's tolerance, which a plan may use in every step


def bound_noise(problem: Subproblem, plan: Schedule, cost: float) -> float:
    """How far a true bound may lie above a plan's cost, since the plan may use the audit's tolerance in every step."""
    return BOUND_NOISE * max(1.0, abs(cost)) + TOLERANCE * problem.penalty * int(np.count_nonzero(plan.shed))


class Incumbent:
    """`best` is the best plan offered, `score` its objective, and `tolerance` the gap asked for, in money.

    A plan for the full problem is audited, and recorded in the context. One for a stage of the MPC (`is_stage`) cannot
    be audited by itself, beyond the case's additions, and is not recorded. If other periods share the design, `beyond`
    is about what they cost to run with it, and counts in the score.
    """

    def __init__(self, context: SolveContext, problem: Subproblem, is_stage: bool = False) -> None:
        self.context, self.problem, self.is_stage = context, problem, is_stage
        self.gap = max(context.gap, budget.LEAST_GAP)
        self.best: Schedule | None = None
        self.score, self.tolerance = np.inf, 0.0
        self.wanted = -np.inf  # if the search began with a plan, the bound that would prove that one
        self.beyond: Callable[[Schedule], float] | None = None

    def cost(self, schedule: Schedule) -> float:
        return self.problem.cost(schedule) + (self.beyond(schedule) if self.beyond else 0.0)

    @property
    def cutoff(self) -> float:
        """Designs whose lower bound reaches this cannot beat the plan by more than the gap.

        A plan that was given is proven too, unless a new one is so much cheaper that little of the gap is left.
        """
        return max(self.score - self.tolerance, min(self.wanted, self.score - budget.LARGE * self.tolerance))

    def proven(self, bound: float) -> float:
        """A bound on all designs, held to the plan's score if only solvers' tolerances put it higher.

        Any more would mean that the bound is false, so it is left to be seen, and the plan then claims none.
        """
        if self.best is None:
            return bound
        is_false = bound > self.score + bound_noise(self.problem, self.best, self.score)
        return bound if is_false else min(bound, self.score)

    def offer(self, schedule: Schedule | None) -> bool:
        """Keep the schedule, less any idle units, if it is a plan and the best. True if it was kept."""
        if schedule is None or schedule["slack"].any():
            return False
        before, schedule = self.score, self.problem.adopt(schedule)
        for candidate in (self._without_idle_units(schedule), schedule):
            score = self.cost(candidate) if self.beyond else self.problem.score(candidate)
            if score < self.score and self._passes_audit(candidate):
                self.best, self.score = candidate, score
                allowed = GAP_MARGIN * abs(self.cost(candidate)) * self.gap / (1 + self.gap)
                self.tolerance = max(budget.LEAST_MONEY, allowed)
                if not self.is_stage:
                    self.context.record(candidate, score)
        return self.score < before

    def _without_idle_units(self, schedule: Schedule) -> Schedule:
        optional = self.problem.bounds.low["built"] == 0
        for counts in self.problem.bounds.aggregates:
            optional[list(counts.units)] &= counts.low <= 0
        idle = (schedule.design["size"] < ZERO_SIZE) & ~schedule["on"].any(axis=1) & optional
        return schedule.without(idle)

    def _passes_audit(self, schedule: Schedule) -> bool:
        """A plan that a solver got wrong must not prune the search, or displace a good one."""
        case = self.problem.case
        if not self.is_stage:
            return audit(case, to_dataset(case, schedule)).ok
        if case.additions.totals or case.additions.squares:
            schedule = schedule.copy()
            schedule.add_up(case)
        return all(np.max(excess) <= TOLERANCE for _, _, excess in case.additions.excesses(schedule))
