"""The exact MIQCQP, and the duals of its continuous problems, by Gurobi."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.solvers import clarabel
from mdop_lib.solvers.highs import MARGIN, Listener, polish
from mdop_lib.solvers.presolve import Presolved
from mdop_lib.solvers.program import AT_MOST, EQUAL, INFEASIBLE, Clock, Program, Solution, Target

DUAL_GAP = 1e-6  # relative; good duals prove a value to about this, and no bound is shown more finely
UNAVAILABLE = ("NO_LICENSE", "NETWORK", "JOB_REJECTED", "CLOUD", "CSWORKER", "SECURITY")  # errors that can come later


class LicenceError(InputError):
    """Gurobi is missing, or will not take this model."""


@contextmanager
def _solved(
    reduced: Presolved, clock: Clock, integer: bool, listener: Listener | None = None, **settings: float
) -> Iterator[Any]:
    try:
        import gurobipy as gp
    except ImportError as error:
        raise LicenceError("the package gurobipy is not installed") from error
    p, linear = reduced.program, reduced.program.kind <= AT_MOST

    def check(model: Any, where: int) -> None:
        if listener and where == gp.GRB.Callback.MIP:
            listener(model.cbGet(gp.GRB.Callback.MIP_OBJBST), model.cbGet(gp.GRB.Callback.MIP_OBJBND))
        if clock.expired:
            model.terminate()

    started = False  # any failure to start means that Gurobi cannot be had
    try:
        with gp.Env(params={"OutputFlag": 0, **settings}) as env, gp.Model(env=env) as model:
            started = True
            low, high = p.limits if integer else (np.where(p.box[0] < 0, p.lower, p.limits[0]), p.upper)
            x = model.addMVar(len(p.cost), low, high, vtype=np.where(p.integer & integer, "I", "C"))
            model.addMConstr(p.matrix[linear], x, np.where(p.kind[linear] == EQUAL, "=", "<"), p.rhs[linear])
            if len(p.heads):
                head, u, v = (p.rhs[p.heads + k] - p.matrix[p.heads + k] @ x for k in range(3))
                model.addConstr(u * u + v * v - head * head <= 0)
            curved = np.flatnonzero(p.square).tolist()
            squares = (p.square[curved] * x[curved]) @ x[curved] if len(curved) else 0
            model.setObjective(p.cost @ x + squares + reduced.offset)
            model.optimize(check)
            if model.Status == gp.GRB.INTERRUPTED and not clock.expired:  # Gurobi catches Ctrl-C itself
                clock.interrupted.set()
            yield model
    except gp.GurobiError as error:
        if error.errno == gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise LicenceError(
                f"this model has at least {len(p.cost):,} variables, and Gurobi's free licence stops at 200 "
                "(2,000 for a linear model)"
            ) from error
        if not started or error.errno in {getattr(gp.GRB.Error, name, None) for name in UNAVAILABLE}:
            raise LicenceError(f"Gurobi has no valid licence, or cannot reach its server ({error.message})") from error
        raise


def check_licence(program: Program) -> None:
    with _solved(Presolved(program), Clock(0), integer=True):
        pass


def solve_convex(program: Program, clock: Clock, tolerance: float = 1e-9) -> Solution:
    """Gurobi's duals for cones may be poor, or withheld. Clarabel's are then taken, if they prove more."""
    found = _solve_convex(program, clock, tolerance)
    if found.x is None or program.value(found.x) - found.bound <= DUAL_GAP * max(1.0, abs(program.value(found.x))):
        return found
    other = clarabel.solve_convex(program, clock, tolerance)
    return Solution(found.x, other.y, other.bound) if other.y is not None and other.bound > found.bound else found


def _solve_convex(program: Program, clock: Clock, tolerance: float) -> Solution:
    reduced = Presolved(program)
    p = reduced.program
    if not reduced.feasible:
        return INFEASIBLE
    with _solved(reduced, clock, False, QCPDual=1, BarQCPConvTol=tolerance, BarConvTol=tolerance) as model:
        if not model.SolCount:
            return Solution()
        x, y = np.array(model.getAttr("X")), np.zeros(len(p.rhs))
        try:
            y[p.kind <= AT_MOST] = -np.array(model.getAttr("Pi", model.getConstrs()))
            multiplier = -np.array(model.getAttr("QCPi", model.getQConstrs()))
        except Exception:  # Gurobi withholds duals that it could not compute accurately
            return Solution(reduced.point(x))
    slack = p.rhs - p.matrix @ x
    for k, sign in enumerate((1, -1, -1)):
        y[p.heads + k] = 2 * sign * multiplier * slack[p.heads + k]
    return reduced.solution(x, y)


def solve_mixed(
    program: Program, clock: Clock, target: Target, start: np.ndarray | None = None, listener: Listener | None = None
) -> Solution:
    reduced = Presolved(program)
    if not reduced.feasible:
        return INFEASIBLE
    settings = {"MIPGap": 0.9 * target.gap, "MIPGapAbs": 0.9 * target.abs_gap, "NodeLimit": target.nodes or np.inf}
    with _solved(reduced, clock, True, listener, IntegralityFocus=1, DualReductions=0, **settings) as model:
        if model.Status == 3:  # GRB.INFEASIBLE
            return INFEASIBLE
        if not model.SolCount:
            return Solution()
        x = reduced.point(np.array(model.getAttr("X")))
        bound = model.ObjBound if model.IsMIP else model.ObjVal
    return Solution(polish(program, x, clock), None, bound - MARGIN * abs(bound - reduced.offset))
