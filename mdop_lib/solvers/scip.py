"""The exact MIQCQP by SCIP."""

from typing import Any

import numpy as np

from mdop_lib.errors import require
from mdop_lib.solvers.highs import Listener, polish
from mdop_lib.solvers.presolve import Presolved
from mdop_lib.solvers.program import AT_MOST, EQUAL, INFEASIBLE, Clock, Program, Solution, Target


def solve_mixed(
    program: Program, clock: Clock, target: Target, start: np.ndarray | None = None, listener: Listener | None = None
) -> Solution:
    """The bound is SCIP's own claim, which has been seen above the optimum on this model: never publish it."""
    scip = require("pyscipopt", "scip")
    reduced = Presolved(program)
    p = reduced.program
    if not reduced.feasible:
        return INFEASIBLE
    model = scip.Model()
    model.hideOutput()
    x = [
        model.addVar(vtype="I" if whole else "C", lb=low, ub=high, obj=cost)
        for whole, low, high, cost in zip(p.integer, *p.limits, p.cost, strict=True)
    ]
    model.addObjoffset(reduced.offset)

    def slack(row: Any) -> Any:
        part = slice(*p.matrix.indptr[row : row + 2])
        terms = zip(p.matrix.data[part].tolist(), p.matrix.indices[part].tolist(), strict=True)
        return scip.quicksum(-a * x[j] for a, j in terms) + float(p.rhs[row])

    for row in np.flatnonzero(p.kind <= AT_MOST):
        model.addCons(slack(row) == 0 if p.kind[row] == EQUAL else slack(row) >= 0)
    for row in p.heads:
        model.addCons(slack(row + 1) ** 2 + slack(row + 2) ** 2 - slack(row) ** 2 <= 0)
    for j in np.flatnonzero(p.square):
        model.addCons(x[j] ** 2 <= model.addVar(obj=p.square[j]))

    def check(*_: Any) -> None:
        if listener:
            listener(model.getPrimalbound(), model.getDualbound())
        if clock.expired:
            model.interruptSolve()

    events = scip.SCIP_EVENTTYPE
    model.attachEventHandlerCallback(check, [events.LPSOLVED, events.NODESOLVED, events.BESTSOLFOUND])
    # With its NLP solver on, SCIP has aborted the whole process on this model.
    settings = {"nlp/disable": True, "misc/catchctrlc": False, "limits/time": min(clock.remaining, 1e20)}
    settings |= {
        "limits/gap": 0.9 * target.gap,
        "limits/absgap": 0.9 * target.abs_gap,
        "limits/nodes": target.nodes or -1,
    }
    model.setParams(settings)
    model.optimize()
    if not model.getNSols():
        return INFEASIBLE if model.getStatus() == "infeasible" else Solution()
    found = reduced.point(np.array([model.getVal(v) for v in x]))
    return Solution(polish(program, found, clock), None, model.getDualbound())
