"""A task in one piece: relaxed, or with its integers. Network limits come in as solutions break them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.methods.run import Run
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Region, Task
from mdop_lib.model.template import Template
from mdop_lib.model.window import Window
from mdop_lib.schedule import Schedule
from mdop_lib.solvers import Solver
from mdop_lib.solvers.program import Solution, Target

MAX_COLUMNS = 1_000_000  # of a program in one piece; Clarabel takes about 4 GB for that many


def fits(task: Task, template: Template) -> bool:
    return task.steps * template.width <= MAX_COLUMNS


def whole_window(task: Task, template: Template, region: Region, penalty: float) -> Window:
    if not fits(task, template):
        raise InputError(
            f"case {task.case.name!r}: {task.steps:,} steps in one piece make {task.steps * template.width:,} "
            f"variables, past the limit of {MAX_COLUMNS:,}; use method 'certified', more stages or fewer days"
        )
    return Window(task, template, region, (0, task.steps), penalty)


@dataclass(eq=False)
class Relaxation:
    window: Window
    solution: Solution
    schedule: Schedule | None
    watch: Watch


def relax(run: Run, task: Task, form: str, merge: bool = True, watch: Watch | None = None) -> Relaxation:
    """The continuous relaxation in this form. Its bound is valid at every round, and exact after the last."""
    penalty, watch = task.mild_penalty, watch or Watch()
    while True:
        window = whole_window(task, task.template(task.region, watch, form, merge), task.region, penalty)
        (solution,) = run.map(run.solver.convex, [(window.program, 1e-8)])
        if solution.x is None:
            return Relaxation(window, solution, None, watch)
        schedule = window.read(solution.x)
        wider = task.widen(watch, schedule, tolerance=1e-6)
        harsher = task.harsher(penalty) if schedule.shed.any() else penalty
        if (wider, harsher) == (watch, penalty):
            return Relaxation(window, solution, schedule, watch)
        watch, penalty = wider, harsher


def solve_exactly(
    run: Run,
    solver: Solver,
    task: Task,
    region: Region,
    watch: Watch,
    target: Target,
    offer: Callable[[Schedule], None],
    listener: Callable[[float, float], None] | None = None,
) -> float:
    """Hand the integer problem to a solver, offer each plan it finds, and return its bound."""
    penalty, bound = task.mild_penalty, -np.inf
    while not run.clock.expired:
        template = task.template(region, watch, solver.form, exact_battery=run.exact_battery)
        window = whole_window(task, template, region, penalty)
        solution = solver.mixed(window.program, run.clock, target, None, listener or (lambda *_: run.beat()))
        bound = max(bound, solution.bound)
        if solution.x is None:
            break
        schedule = window.read(solution.x, whole=True)
        wider = task.widen(watch, schedule)
        if wider == watch:
            offer(schedule)
            if not schedule.shed.any() or penalty >= task.penalty:
                break
            penalty = task.harsher(penalty)
        watch = wider
    return bound
