"""Continuous problems, with their true cones and their duals, by Clarabel."""

from dataclasses import replace

import clarabel
import numpy as np
from scipy import sparse

from mdop_lib.solvers.presolve import Presolved
from mdop_lib.solvers.program import AT_MOST, EQUAL, INFEASIBLE, Clock, Program, Solution

PRECISE, ROUGH = 1e-9, 1e-6
LIGHT_REGULARISATION = 1e-10


def solve_convex(program: Program, clock: Clock, tolerance: float = PRECISE) -> Solution:
    """Solve with integrality dropped. A PRECISE point is fit for a plan; a ROUGH one only for a bound."""
    reduced = Presolved(program)
    p = reduced.program
    if not reduced.feasible:
        return INFEASIBLE
    if not len(p.cost):
        return reduced.solution(np.zeros(0), np.zeros(len(p.rhs)))
    low, high = np.flatnonzero(np.isfinite(p.lower)), np.flatnonzero(np.isfinite(p.upper))
    identity = sparse.eye_array(len(p.cost), format="csr")
    matrix = sparse.vstack([p.matrix, -identity[low], identity[high]], format="csc")
    rhs = np.r_[p.rhs, -p.lower[low], p.upper[high]]
    cones = [
        clarabel.ZeroConeT(int((p.kind == EQUAL).sum())),
        clarabel.NonnegativeConeT(int((p.kind == AT_MOST).sum())),
    ]
    cones += [clarabel.SecondOrderConeT(3)] * len(p.heads) + [clarabel.NonnegativeConeT(len(low) + len(high))]
    best = Solution()
    # Refining each linear solve doubles the time, and is seldom needed unless the duals are huge, as they are where
    # load is shed. So a steep objective is scaled down, and further if that fails.
    steepest = max(1.0, np.abs(p.cost).max())
    for refine, scale in (
        (False, min(1, 3e4 / steepest)),
        (True, min(1, 300 / steepest)),
        (True, 1),
        (True, 1 / steepest),
    ):
        if clock.expired:
            break
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.max_threads = False, "qdldl", 1
        settings.tol_gap_abs, settings.tol_gap_rel, settings.max_iter = (
            scale * tolerance,
            tolerance,
            200 if refine else 80,
        )
        settings.tol_feas = min(tolerance, 1e-8)
        settings.iterative_refinement_enable, settings.presolve_enable = refine, False
        if not refine:  # nothing corrects for it then, and at its default half of a small feeder's blocks need a retry
            settings.static_regularization_constant = LIGHT_REGULARISATION
        square = sparse.diags_array(2 * scale * p.square, format="csc")
        solver = clarabel.DefaultSolver(square, scale * p.cost, matrix, rhs, cones, settings)
        solver.set_termination_callback(lambda _: clock.expired)
        result = solver.solve()
        x, y = np.array(result.x), np.array(result.z)[: len(p.rhs)] / scale
        if "PrimalInfeasible" in str(result.status):
            if replace(p, cost=0 * p.cost, square=0 * p.square).bound(y) > 0:
                return INFEASIBLE
            continue
        if not (np.abs(np.r_[x, y]) < 1e30).all():
            continue
        found = reduced.solution(x, y)
        x = np.clip(x, p.lower, p.upper)
        usable = p.violation(x) <= max(2e-7, 100 * tolerance)
        best = Solution(found.x if usable else best.x, found.y if usable else best.y, max(best.bound, found.bound))
        value = p.value(x) + reduced.offset
        if usable and value - found.bound <= max(1e-6, 200 * tolerance) * max(1.0, abs(value), abs(reduced.offset)):
            break
    return best
