"""The whole model, every unit and every limit, handed to one solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdop_lib.certified.general.search import Search
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import Result, SolveContext, Stopped
from mdop_lib.runtime.full_horizon import solve_exactly
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import Target


def hand_over(context: SolveContext, problem: Subproblem, listener: Callable[[float, float], None]) -> float:
    """Record the solver's plans and return its bound. `listener` hears its unchecked claims as it goes."""
    target, limits = Target.within(context.gap), ActiveLimits.everything(problem.case.tree)
    return solve_exactly(
        context,
        context.solver,
        problem,
        problem.bounds,
        limits,
        target,
        lambda s: context.record(s, problem.cost(s)),
        listener,
    )


def monolithic(context: SolveContext, problem: Subproblem) -> None:
    solver, result = context.solver, context.result
    message = f"solving the whole model in {solver.name}"

    def listen(value: float, bound: float) -> None:
        if solver.trusted and np.isfinite(bound):
            context.record(bound=bound - 1e-6 * abs(bound))
        context.message = f"{message}, best so far {value:,.2f}" if value < 1e19 else message
        context.beat()

    context.tell(message)
    if solver.trusted:
        return context.record(bound=hand_over(context, problem, listen))
    claimed = hand_over(replace(context, clock=context.clock.share(0.85)), problem, listen)
    if result.schedule:
        result.facts["solver_bound"] = claimed
        context.tell("proving a bound of our own")
        proof = replace(context, solver=SOLVERS["highs"], result=Result(), listener=None, exact_battery=False)
        search = Search(proof, problem)
        search.offer(result.schedule)
        with suppress(Stopped):
            search.solve()
        context.record(bound=proof.result.bound)
    elif np.isfinite(context.clock.deadline) and claimed < np.inf:
        context.clock.deadline = 0.0  # its share of the time was all there was
