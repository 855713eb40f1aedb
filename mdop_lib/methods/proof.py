"""A relaxed solution with the duals that prove its bound, and how integer blocks raise that bound."""

from dataclasses import dataclass, replace

import numpy as np

from mdop_lib.methods.planner import Span
from mdop_lib.methods.run import Run
from mdop_lib.model.task import Region, Task
from mdop_lib.model.template import Template
from mdop_lib.model.window import Window
from mdop_lib.schedule import Schedule
from mdop_lib.solvers.highs import solve_outer
from mdop_lib.solvers.program import Target


@dataclass(eq=False)
class Relaxed:
    """At every feasible point, cost >= `bound` + the duals times their rows' slacks, and each such product is >= 0."""

    template: Template
    counts: np.ndarray
    bound: float
    design_duals: np.ndarray
    duals: dict[Template, np.ndarray]  # by step and row; templates here differ only in how many units they allow
    schedule: Schedule | None = None
    charge_prices: np.ndarray | None = None


def lift(
    run: Run, task: Task, relaxed: Relaxed, region: Region, spans: list[Span], target: Target
) -> list[tuple[float, Schedule | None]]:
    """For each span, the least that its slack terms can be once commitment is whole, and where that is reached.

    Each span's terms involve only its own rows, so their minima add up, and the sum may be added to the bound. This is
    the Lagrangian relaxation of the ties between spans, priced by the relaxation's duals.
    """
    made = []
    for a, b in spans:
        wider = max(0, a - task.history), b
        window = Window(task, relaxed.template, region, wider, 0)
        cost, constant = np.zeros(len(window.program.cost)), 0.0
        for template, duals in relaxed.duals.items():
            program = (
                window.program if template is relaxed.template else Window(task, template, region, wider, 0).program
            )
            y = np.zeros(len(program.rhs))
            y[window.row_at(a - wider[0]) : window.row_at(window.length)] = duals[a:b].ravel()
            y[: window.row_at(0)] = relaxed.design_duals * (b - a) / task.steps / len(relaxed.duals)
            cost, constant = cost - program.matrix.T @ y, constant + y @ program.rhs
        made.append((window, replace(window.program, cost=cost), constant))
    jobs = [(program, replace(target, slack=target.slack * w.length / task.steps)) for w, program, _ in made]
    results: list[tuple[float, Schedule | None]] = []
    for (a, _), (window, _, constant), solution in zip(spans, made, run.map(solve_outer, jobs), strict=True):
        part = None if solution.x is None else window.read(solution.x).part(a - window.start, window.length)
        results.append((max(0.0, solution.bound + constant), part))
    return results
