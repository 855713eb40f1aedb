"""Added variables that meet the rest of the case only through the power that they supply or draw, such as a pump.

That link is priced (Lagrangian relaxation). For a bound, the subsystem and the busbar each trade with the other at the
same prices, and minimise their own costs. For a plan, the subsystem's schedule is held, and is load on the busbar.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.case.additions import Additions
from mdop_lib.certified import budget
from mdop_lib.certified.plant import Plant
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.highs import solve_mixed
from mdop_lib.solvers.program import IGNORED, Target

NODES = 10  # of branch and bound, for a subsystem with integers; its root nearly always gives a good schedule


class Exchange(NamedTuple):
    """The subsystem's best answer to `prices` for what it supplies."""

    prices: np.ndarray
    bound: float  # on its own costs, less what it earns at those prices
    schedule: Schedule | None  # of its variables
    cost: float  # of that schedule


class Subsystem:
    """Its program is that of a case with no equipment and only these additions, less all other rows."""

    def __init__(self, context: SolveContext, problem: Subproblem, plant: Plant) -> None:
        self.context, self.supplies = context, [x for x in plant.subsystem_supplies if x.part == "p"]
        added: Additions = plant.subsystem
        alone = Subproblem.full_horizon(replace(problem.case, additions=added))
        held = {name: problem.bounds.low[name] for name in added.of_role("design")}
        bounds = alone.bounds.exactly({name: 0 * x for name, x in alone.bounds.low.items() if name not in held})
        bounds = replace(bounds, low=bounds.low | held, high=bounds.high | {n: problem.bounds.high[n] for n in held})
        template = alone.template(bounds, ActiveLimits(), "paper")
        self.window = window = Window(alone, template, bounds, (0, problem.steps), 0)
        names = {row.name for row in added.rows} | {f"{x}_{y}" for x in added.variables for y in ("low", "high", "sum")}
        theirs = np.array([row for (name, _), row in template.row_of.items() if name not in names])
        rows = window.row_at(0) + theirs[:, None] + template.height * np.arange(problem.steps)
        self.program = window.program.with_kind(rows.ravel(), IGNORED)

    def answer(self, prices: np.ndarray, last: Exchange | None = None, weight: float = 1.0) -> Exchange:
        """With no integers, the schedule is mixed with the `last` one, in which it has this `weight`."""
        program, cost = self.program, self.program.cost.copy()
        for supply in self.supplies:
            cost[self.window.columns(supply.name)[1][0]] -= prices
        integer, gap = bool(program.integer.any()), budget.SMALL * self.context.gap
        job = (
            (replace(program, cost=cost), Target(gap, nodes=NODES, rounds=1))
            if integer
            else (replace(program, cost=cost),)
        )
        (found,) = self.context.map(solve_mixed if integer else solve_convex, [job])
        if found.x is None:
            return Exchange(prices, found.bound, *(last[2:] if last else (None, 0.0)))
        schedule, own = self.window.read(found.x, integer=True), program.value(found.x)
        if last and last.schedule and not integer:
            schedule = schedule.combined(lambda new, old: old + weight * (new - old), last.schedule)
            own = last.cost + weight * (own - last.cost)
        return Exchange(prices, found.bound, schedule, own)
