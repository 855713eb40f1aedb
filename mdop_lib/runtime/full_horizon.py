"""A subproblem's full horizon in one piece: relaxed, or with its integers.

Network limits become active as solutions break them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers import Solver
from mdop_lib.solvers.program import Solution, Target

MAX_COLUMNS = 1_000_000  # of a program in one piece; Clarabel takes about 4 GB for that many


def fits(problem: Subproblem, template: Template) -> bool:
    return problem.steps * template.width <= MAX_COLUMNS


def full_window(problem: Subproblem, template: Template, bounds: DesignBounds, penalty: float) -> Window:
    if not fits(problem, template):
        tying = ", ".join(problem.case.additions.of_role("state", "design"))
        advice = "use method 'certified', more stages or fewer days"
        if tying:
            advice = f"the added variables {tying} keep it from being cut into blocks, so use fewer or longer steps"
        raise InputError(
            f"case {problem.case.name!r}: {problem.steps:,} steps in one piece make {problem.steps * template.width:,} "
            f"variables, past the limit of {MAX_COLUMNS:,}; {advice}"
        )
    return Window(problem, template, bounds, (0, problem.steps), penalty)


@dataclass(eq=False)
class Relaxation:
    window: Window
    solution: Solution
    schedule: Schedule | None
    limits: ActiveLimits
    penalty: float


def relax(
    context: SolveContext, problem: Subproblem, form: str, merge: bool = True, limits: ActiveLimits | None = None
) -> Relaxation:
    """The continuous relaxation in this form. Its bound is valid at every round, and exact after the last."""
    penalty, limits = problem.mild_penalty, limits or ActiveLimits()
    while True:
        window = full_window(problem, problem.template(problem.bounds, limits, form, merge), problem.bounds, penalty)
        (solution,) = context.map(context.solver.convex, [(window.program, 1e-8)])
        if solution.x is None:
            return Relaxation(window, solution, None, limits, penalty)
        schedule = window.read(solution.x)
        with_violated = problem.add_violated(limits, schedule, tolerance=1e-6)
        harsher = problem.harsher(penalty) if schedule.shed.any() else penalty
        if (with_violated, harsher) == (limits, penalty):
            return Relaxation(window, solution, schedule, limits, penalty)
        limits, penalty = with_violated, harsher


def solve_exactly(
    context: SolveContext,
    solver: Solver,
    problem: Subproblem,
    bounds: DesignBounds,
    limits: ActiveLimits,
    target: Target,
    offer: Callable[[Schedule], None],
    listener: Callable[[float, float], None] | None = None,
) -> float:
    """Hand the integer problem to a solver, offer each plan it finds, and return its bound."""
    penalty, bound = problem.mild_penalty, -np.inf
    while not context.clock.expired:
        template = problem.template(bounds, limits, solver.form, exact_battery=context.exact_battery)
        window = full_window(problem, template, bounds, penalty)
        solution = context.solve_mixed(solver, window.program, target, listener)
        bound = max(bound, solution.bound)
        if solution.x is None:
            break
        schedule = window.read(solution.x, integer=True)
        with_violated = problem.add_violated(limits, schedule)
        if with_violated == limits:
            offer(schedule)
            if not schedule.shed.any() or penalty >= problem.penalty:
                break
            penalty = problem.harsher(penalty)
        limits = with_violated
    return bound


def solve_whole(
    context: SolveContext,
    problem: Subproblem,
    solver: Solver,
    listener: Callable[[float, float], None] | None = None,
) -> float:
    """Every unit and every limit in one program. Its plans are recorded, and its bound if the solver is trusted.

    That bound is also returned. `listener` hears the solver's unchecked claims as it goes.
    """
    message, limits = f"solving the whole model in {solver.name}", ActiveLimits.everything(problem.case.tree)

    def listen(value: float, bound: float) -> None:
        if solver.trusted and np.isfinite(bound):
            context.record(bound=bound - 1e-6 * abs(bound))
        context.message = f"{message}, best so far {value:,.2f}" if value < 1e19 else message
        context.beat()

    def offer(schedule: Schedule) -> None:
        context.record(schedule, problem.cost(schedule))

    context.tell(message)
    target = Target.within(context.gap)
    bound = solve_exactly(context, solver, problem, problem.bounds, limits, target, offer, listener or listen)
    context.record(bound=bound if solver.trusted else -np.inf)
    return bound
