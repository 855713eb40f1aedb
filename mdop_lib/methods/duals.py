"""The prices that one stage of the MPC puts on the state it hands to the next."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdop_lib.case import Case
from mdop_lib.costs import DESIGN
from mdop_lib.methods.context import SolveContext
from mdop_lib.methods.full_horizon import relax
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.model.window import Window
from mdop_lib.schedule import STATE, Schedule
from mdop_lib.solvers.program import Program

GIVE = 1e-3  # the square root of how far a state may move, in MW or MWh, for each $ that its price moves


def coarsened(case: Case, factor: int) -> Case:
    """The same case on steps this many times as long, its profiles averaged."""
    profiles = case.profiles.groupby(np.arange(case.steps) // factor).mean().set_axis(case.time[::factor])
    return Case(case.spec.model_copy(update={"step_minutes": case.spec.step_minutes * factor}), profiles)


def first_prices(
    context: SolveContext, problem: Subproblem, boundaries: list[int], coarse: int
) -> tuple[dict[int, Schedule], float, ActiveLimits]:
    """Step 2 of Algorithm 1: the continuous relaxation's prices at these steps, its bound, and the limits it met.

    From a coarser grid, only the prices of the design and of stored energy carry over, and there is no bound.
    """
    source = problem if coarse == 1 else Subproblem.full_horizon(coarsened(problem.case, coarse), problem.bounds)
    relaxation = relax(context, source, "paper")
    y, prices = relaxation.solution.y, {boundary: Schedule.empty(problem.case, 0) for boundary in boundaries}
    if y is None:
        return prices, relaxation.solution.bound if coarse == 1 else -np.inf, relaxation.limits
    for boundary in boundaries:
        found = relaxation.window.prices(y, round(boundary / coarse))
        if coarse == 1:
            prices[boundary] = found
        else:
            prices[boundary].design = found.design
            prices[boundary].series["charge"][:, -1] = found.series["charge"][:, -1]
    return prices, relaxation.solution.bound if coarse == 1 else -np.inf, relaxation.limits


def worth_no_more_than_new(problem: Subproblem, prices: Schedule) -> Schedule:
    """A later stage can buy the same equipment, so its credit stays just under its cost. At par, too much is built."""
    prices = prices.copy()
    for u, unit in enumerate(problem.case.units):
        if not unit.sized_store:
            prices.design["built"][u] += prices.design["store"][u] * unit.max_store
            prices.design["store"][u] = 0
    prices.design = {name: np.clip(prices.design[name], -0.99 * problem.capital[name], 0) for name in DESIGN}
    return prices


def next_prices(
    context: SolveContext, window: Window, program: Program, old: Schedule, step: int, names: tuple[str, ...]
) -> Schedule:
    """Step 6 of Algorithm 1: the duals of `program` for these parts of the state, at this step of its window.

    Where a state sits on a bound, its dual is not unique, and an interior-point solver returns a huge one. The
    inherited state is allowed to give a little, at the old price plus a stiff square, which picks the dual nearest it.
    """
    problem, timed = window.problem, [name for name in STATE if name in names]
    if step == 0:
        index_and_columns = [window.columns(name, -window.history, 0) for name in timed]
        columns = np.concatenate([c.ravel() for _, c in index_and_columns])
        was = [(window.members[i] @ old.series[n]).ravel() for n, (i, _) in zip(timed, index_and_columns, strict=True)]
        wider = program.with_columns(-GIVE * np.concatenate(was), np.outer([-1e3, 1e3], np.ones(len(columns))))
        wider.square[len(program.cost) :] = 0.5
        matrix = sparse.hstack([program.matrix, GIVE * program.matrix[:, columns]], format="csr")
        (solution,) = context.map(context.solver.convex, [(replace(wider, matrix=matrix),)])
    else:
        (solution,) = context.map(context.solver.convex, [(program,)])
    if solution.y is None:
        return old
    found, new = window.prices(solution.y, step), old.copy()
    present = window.members.any(axis=0)
    for name in timed:
        new.series[name][present] = found.series[name][present]
    reduced = program.cost + program.matrix.T @ solution.y
    for name in (name for name in DESIGN if name in names):
        index, columns = window.template.design[name]
        units = index if name == "built" else np.array([window.groups[g].members[0] for g in index], int)
        new.design[name][units] = np.maximum(reduced[columns], 0) - problem.capital[name][units]
    return new
