"""The price of load at each bus and step: the duals of the best dispatch of a plan's design and commitment."""

import numpy as np

from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.horizon import split
from mdop_lib.certified.general.relaxation import RELAXED_OVERLOAD
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import NOISE
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import solve_convex

TOLERANCE = 1e-7  # gives prices to about five figures


def price_load(context: SolveContext, problem: Subproblem) -> None:
    """Fill in `context.result.load_prices`. A long horizon goes in blocks, whose ends are held as the plan has them."""
    plan, case = context.result.schedule, problem.case
    assert plan
    context.result.load_prices = prices = np.full((len(case.buses), case.steps), np.nan)
    bounds, limits = problem.bounds.exactly(plan.design), ActiveLimits()
    unit = float(case.peaks[0].sum()) or 1.0  # the solver's tolerances suit loads near 1, and blur the prices of watts
    spans = split(0, case.steps, case.steps if case.steps <= horizon.ONE_PIECE else horizon.BLOCK)
    pending = [(a, b, problem.penalty if plan.shed[a:b].any() else problem.mild_penalty) for a, b in spans]
    while pending:
        batch, pending, active = pending[: horizon.BATCH], pending[horizon.BATCH :], limits
        template = problem.template(bounds, active, "paper", elastic=True)
        windows = [
            Window(problem, template, bounds, (a, b), penalty, plan) for a, b, penalty in context.checking(batch)
        ]
        programs = (window.with_integers_of(plan.part(window.start, window.stop)) for window in windows)
        jobs = [(program.in_units_of(unit), TOLERANCE) for program in programs]
        for (a, b, penalty), window, solution in zip(batch, windows, context.map(solve_convex, jobs), strict=True):
            if solution.x is None or solution.y is None:
                continue
            part = window.read(solution.x * unit)
            violated = problem.add_violated(active, part, a, tolerance=RELAXED_OVERLOAD * case.peaks[0].sum())
            harsher = problem.harsher(penalty) if part.shed.sum() > NOISE * (b - a) else penalty
            if (violated, harsher) == (active, penalty):
                prices[:, a:b] = window.load_prices(solution.y / unit)
            else:
                limits, pending = limits | violated, [*pending, (a, b, harsher)]
