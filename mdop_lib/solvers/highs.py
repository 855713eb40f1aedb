"""Integer problems by HiGHS, over linear cuts that enclose the cones."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.presolve import Presolved
from mdop_lib.solvers.program import AT_MOST, EQUAL, INFEASIBLE, Clock, Program, Solution, Target

Listener = Callable[[float, float], None]  # told the objective and the bound as they move
MARGIN = 1e-7  # taken off a branch-and-bound's bound, relative, for its feasibility tolerances
POLISH_GRACE = 0.6  # of a time limit's grace; without the polish, an integer solve that was stopped has no plan
SQUARE_TANGENTS = 8  # on each side of where a column's own cost is least, each half as far from there as the last
# Search the roundings of the relaxation (RENS). Strong branching and cuts in the tree take three quarters of a short
# search's time, and serve only its bound.
DIVING = {"mip_heuristic_run_rens": True, "mip_pscost_minreliable": 0, "mip_allow_cut_separation_at_nodes": False}


def _cuts(p: Program, detail: float, points: Sequence[np.ndarray]) -> tuple[sparse.csr_array, np.ndarray]:
    """Tangents of each cone: spread over its arc, and at each point that lies on or outside it."""
    heads = p.heads
    first, last, weight = p.arc[heads], p.arc[heads + 1], p.arc[heads + 2]
    pieces = np.clip(np.ceil((last - first) * np.sqrt(weight / (8 * detail))), 1, 16).astype(int)
    cone = np.repeat(np.arange(len(heads)), pieces + 1)
    place = np.arange(len(cone)) - np.repeat(np.cumsum(pieces + 1) - pieces - 1, pieces + 1)
    angle = first[cone] + (last - first)[cone] * place / pieces[cone]
    for x in points:
        slack = p.rhs - p.matrix @ x
        length = np.hypot(slack[heads + 1], slack[heads + 2])
        near = np.flatnonzero((length > 1e-7) & (length > 0.999 * slack[heads]))
        cone, angle = np.r_[cone, near], np.r_[angle, np.arctan2(slack[heads + 2], slack[heads + 1])[near]]
    rows = heads[cone][:, None] + np.arange(3)
    weights = np.c_[np.ones(len(cone)), -np.cos(angle), -np.sin(angle)]
    mix = sparse.csr_array((weights.ravel(), rows.ravel(), 3 * np.arange(len(cone) + 1)), (len(cone), len(p.rhs)))
    return mix @ p.matrix, mix @ p.rhs


def _with_tangents(p: Program, points: Sequence[np.ndarray]) -> Program:
    """HiGHS takes no square beside integers. So a new column pays for each, and is held above some of its tangents."""
    curved = np.flatnonzero(p.square)
    if not len(curved):
        return p
    low, high = (limit[curved] for limit in p.limits)
    least = np.clip(-p.cost[curved] / (2 * p.square[curved]), low, high)
    nearer = 0.5 ** np.arange(SQUARE_TANGENTS)[:, None]
    at = np.vstack([least + nearer * (low - least), least + nearer * (high - least), *(x[curved] for x in points)])
    pick = sparse.eye_array(len(p.cost), format="csr")[np.tile(curved, len(at))]
    rows = sparse.hstack([2 * at.reshape(-1, 1) * pick, -sparse.vstack([sparse.eye_array(len(curved))] * len(at))])
    box = np.array([0 * low, np.maximum(low**2, high**2)])
    return replace(p, square=0 * p.square).with_columns(p.square[curved], box).with_rows(rows, at.ravel() ** 2)


def _load(p: Program, cuts: tuple[sparse.csr_array, np.ndarray], offset: float, integer: bool) -> highspy.Highs:
    linear = p.kind <= AT_MOST
    matrix, upper = sparse.vstack([p.matrix[linear], cuts[0]], format="csr"), np.r_[p.rhs[linear], cuts[1]]
    lower = np.r_[np.where(p.kind == EQUAL, p.rhs, -np.inf)[linear], np.full(len(cuts[1]), -np.inf)]
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    sizes = len(p.cost), len(upper), matrix.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    model: tuple[Any, ...] = (
        *sizes,
        offset,
        p.cost,
        *p.limits,
        lower,
        upper,
        *entries,
        (p.integer & integer).astype(np.int32),
    )
    highs.passModel(*model)
    return highs


def run_highs(highs: highspy.Highs) -> None:
    """HiGHS keeps a scheduler for each calling thread, and refuses a model that asks for another number of threads."""
    if highs.run() == highspy.HighsStatus.kError:  # other code has started it with more: use that one, and leave it
        highs.setOptionValue("threads", 0)
        highs.run()
    else:  # leave none behind, so that the caller's own models may ask for any number
        highspy.Highs.resetGlobalScheduler(True)


def solve_linear(program: Program) -> Solution:
    """A small linear program, at a vertex and with duals."""
    reduced = Presolved(program)
    p = reduced.program
    if not reduced.feasible:
        return INFEASIBLE
    if not len(p.cost):
        return reduced.solution(np.zeros(0), np.zeros(0))
    unit = max(1.0, np.abs(p.cost).max() / 1e4)
    highs = _load(replace(p, cost=p.cost / unit), _cuts(p, 1, ()), 0.0, integer=False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    run_highs(highs)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return solve_convex(program, Clock())
    found = highs.getSolution()
    return reduced.solution(np.array(found.col_value), -unit * np.array(found.row_dual))


def solve_outer(
    program: Program,
    clock: Clock,
    target: Target,
    points: Sequence[np.ndarray] = (),
    start: np.ndarray | None = None,
    listener: Listener | None = None,
) -> Solution:
    """One integer solve over cuts. The bound holds for the cones; the point may lie a little outside them."""
    reduced = Presolved(program)
    p = reduced.program
    if not reduced.feasible:
        return INFEASIBLE
    if clock.expired:
        return Solution()
    if not p.integer.any():
        return solve_convex(program, clock)
    points = [x[reduced.columns] for x in points]
    cuts, linear = _cuts(p, target.detail, points), _with_tangents(p, points)
    cuts[0].resize(len(cuts[1]), len(linear.cost))
    highs = _load(linear, cuts, reduced.offset, integer=True)
    options: dict[str, Any] = {"mip_rel_gap": target.gap, "mip_abs_gap": target.abs_gap, "time_limit": clock.remaining}
    options |= {"mip_feasibility_tolerance": 1e-7, "mip_max_nodes": target.nodes or 2**31 - 1}
    if target.nodes:  # in a short window these heuristics take half the time, and the tree finds the same points
        options |= {
            f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
        }
    options |= DIVING if target.dive else {}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if start is not None:
        integers = np.flatnonzero(p.integer)
        highs.setSolution(len(integers), integers.astype(np.int32), start[reduced.columns[integers]].round())

    def check(event: Any) -> None:
        if listener:
            listener(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)
        if clock.expired:
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check)
    run_highs(highs)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return INFEASIBLE
    info = highs.getInfo()
    bound = info.mip_dual_bound if info.valid and np.isfinite(info.mip_dual_bound) else -np.inf
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    x = reduced.point(np.array(highs.getSolution().col_value)[: len(p.cost)]) if found else None
    return Solution(x, None, bound - MARGIN * abs(bound - reduced.offset))


def polish(program: Program, x: np.ndarray, clock: Clock) -> np.ndarray | None:
    """The best point inside the true cones with the integers of `x`. It may run a little past the deadline."""
    integers = np.flatnonzero(program.integer)
    return solve_convex(program.fixing(integers, x[integers].round()), clock.overtime(POLISH_GRACE)).x


def solve_mixed(
    program: Program, clock: Clock, target: Target, start: np.ndarray | None = None, listener: Listener | None = None
) -> Solution:
    """Outer approximation: choose integers over cuts, solve the true cones for them, cut at both points, repeat."""
    best, value, bound = None, np.inf, -np.inf
    points: list[np.ndarray] = []
    inner = replace(target, gap=0.7 * target.gap, abs_gap=0.7 * target.abs_gap)
    seen = set()
    for _ in range(target.rounds):
        outer = solve_outer(program, clock, inner, points, start, listener)
        bound = max(bound, outer.bound)
        if outer.x is None:
            break
        points.append(outer.x)
        choice = outer.x[program.integer].round().astype(int).tobytes()
        exact = None if choice in seen else polish(program, outer.x, clock)
        if exact is not None:
            seen.add(choice)
            points.append(exact)
            if program.value(exact) < value:
                best, start, value = exact, exact, program.value(exact)
        elif choice in seen and program.violation(outer.x) < 1e-6:
            break
        # A dive goes on only if the true cones took away much of what it found.
        if target.met(value, program.value(outer.x) if target.dive else bound) or clock.expired:
            break
    return Solution(best, None, min(bound, value))
