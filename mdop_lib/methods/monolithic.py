"""The whole model, every unit and every limit, handed to one solver."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdop_lib.certified.general.search import Search
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import Result, SolveContext, Stopped
from mdop_lib.runtime.full_horizon import solve_whole
from mdop_lib.solvers import SOLVERS


def monolithic(context: SolveContext, problem: Subproblem) -> None:
    solver, result = context.solver, context.result
    claimed = solve_whole(
        context if solver.trusted else replace(context, clock=context.clock.share(0.85)), problem, solver
    )
    if solver.trusted:
        return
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
