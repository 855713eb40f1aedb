"""The whole model, every unit and every limit, handed to one solver."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdop_lib.methods.certified import Search
from mdop_lib.methods.run import Result, Run, Stopped
from mdop_lib.methods.whole import solve_exactly
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Task
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import Target


def hand_over(run: Run, task: Task, listener: Callable[[float, float], None]) -> float:
    """Record the solver's plans and return its bound. `listener` hears its unchecked claims as it goes."""
    target, watch = Target(0.99 * run.gap, 1e-6, max(run.gap, 1e-5) / 8), Watch.everything(task.case.tree)
    return solve_exactly(
        run, run.solver, task, task.region, watch, target, lambda s: run.record(s, task.cost(s)), listener
    )


def monolithic(run: Run, task: Task) -> None:
    solver, result = run.solver, run.result
    message = f"solving the whole model in {solver.name}"

    def listen(value: float, bound: float) -> None:
        if solver.trusted and np.isfinite(bound):
            run.record(bound=bound - 1e-6 * abs(bound))
        run.message = f"{message}, best so far {value:,.2f}" if value < 1e19 else message
        run.beat()

    run.tell(message)
    if solver.trusted:
        return run.record(bound=hand_over(run, task, listen))
    claimed = hand_over(replace(run, clock=run.clock.share(0.85)), task, listen)
    if result.schedule:
        result.facts["solver_bound"] = claimed
        run.tell("proving a bound of our own")
        proof = replace(run, solver=SOLVERS["highs"], result=Result(), listener=None, exact_battery=False)
        search = Search(proof, task, whole_problem=True)
        search.offer(result.schedule)
        with suppress(Stopped):
            search.solve()
        run.record(bound=proof.result.bound)
    elif np.isfinite(run.clock.deadline) and claimed < np.inf:
        run.clock.deadline = 0.0  # its share of the time was all there was
