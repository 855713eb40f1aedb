"""The Lagrangian bound: what short blocks with integer commitment add to a relaxation's bound."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified.general.horizon import Span
from mdop_lib.certified.general.relaxation import Relaxed
from mdop_lib.model.compile.window import Window
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.highs import solve_outer
from mdop_lib.solvers.program import Target


def lagrangian_gains(
    context: SolveContext,
    problem: Subproblem,
    relaxed: Relaxed,
    bounds: DesignBounds,
    spans: list[Span],
    target: Target,
) -> list[tuple[float, Schedule | None]]:
    """For each span, the least that its slack terms can be once commitment is integer, and where that is reached.

    Each span's terms involve only its own rows, so their minima add up, and the sum may be added to the bound. This is
    the Lagrangian relaxation of the ties between spans, priced by the relaxation's duals.
    """
    made = []
    for a, b in context.checking(spans):
        wider = max(0, a - problem.history), b
        window = Window(problem, relaxed.template, bounds, wider, 0)
        cost, constant = np.zeros(len(window.program.cost)), 0.0
        for template, duals in relaxed.duals.items():
            program = (
                window.program if template is relaxed.template else Window(problem, template, bounds, wider, 0).program
            )
            y = np.zeros(len(program.rhs))
            y[window.row_at(a - wider[0]) : window.row_at(window.length)] = duals[a:b].ravel()
            y[: window.row_at(0)] = relaxed.design_duals * (b - a) / problem.steps / len(relaxed.duals)
            cost, constant = cost - program.matrix.T @ y, constant + y @ program.rhs
        made.append((window, replace(window.program, cost=cost, square=0 * cost), constant))
    jobs = [(program, replace(target, abs_gap=target.abs_gap * w.length / problem.steps)) for w, program, _ in made]
    results: list[tuple[float, Schedule | None]] = []
    for (a, _), (window, _, constant), solution in zip(spans, made, context.map(solve_outer, jobs), strict=True):
        part = None if solution.x is None else window.read(solution.x).part(a - window.start, window.length)
        results.append((max(0.0, solution.bound + constant), part))
    return results
