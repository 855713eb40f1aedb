"""The whole model, every unit and every limit, handed to one solver."""

from dataclasses import replace

import numpy as np

from mdop_lib.methods.certified import Search
from mdop_lib.methods.run import Result, Run, Stopped
from mdop_lib.methods.whole import solve_exactly
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Task
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import Target


def monolithic(run: Run, task: Task) -> None:
    solver, result = run.solver, run.result
    # A solver whose bound cannot be published leaves part of the time for proving one.
    own = run if solver.trusted else replace(run, clock=run.clock.share(0.85))
    claims: list[tuple[float, float, float]] = []

    def listen(value: float, bound: float) -> None:
        if not claims or claims[-1][1:] != (value, bound):
            claims.append((run.seconds, value, bound))
            if solver.trusted and np.isfinite(bound):
                result.bound = max(result.bound, bound - 1e-6 * abs(bound))
        run.message = f"solving the whole model in {solver.name}" + (
            f", best so far {value:,.2f}" if value < 1e19 else ""
        )
        run.beat()

    run.tell(f"solving the whole model in {solver.name}")
    target, watch = Target(0.99 * run.gap, 1e-6, max(run.gap, 1e-5) / 8), Watch.everything(task.case.tree)
    bound = solve_exactly(own, solver, task, task.region, watch, target, lambda s: run.record(s, task.cost(s)), listen)
    run.record(bound=bound if solver.trusted or result.schedule is None and bound == np.inf else -np.inf)
    result.trace = [(t, v if v < 1e19 else np.inf, b) for t, v, b in claims] + [(run.seconds, result.cost, bound)]
    if not solver.trusted and result.schedule:
        result.facts |= {"solver_bound": bound, "solver_seconds": run.seconds}
        run.tell("proving a bound of our own")
        proof = replace(run, solver=SOLVERS["highs"], result=Result(), listener=None, exact_battery=False)
        search = Search(proof, task, whole_problem=True)
        search.offer(result.schedule)
        try:
            search.solve()
        except Stopped:
            pass
        result.bound = proof.result.bound
