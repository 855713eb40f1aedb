"""One adapter a solver. Nothing outside this package imports a solver."""

from collections.abc import Callable
from dataclasses import dataclass

from mdop_lib.solvers import clarabel, gurobi, highs, scip
from mdop_lib.solvers.program import Solution

__all__: list[str] = []


@dataclass(frozen=True)
class Solver:
    name: str
    convex: Callable[..., Solution]
    mixed: Callable[..., Solution]
    form: str  # the form of the model that suits it
    trusted: bool = True  # whether the bound of its integer search may be published


SOLVERS = {
    "highs": Solver("highs", clarabel.solve_convex, highs.solve_mixed, "tight"),
    "gurobi": Solver("gurobi", gurobi.solve_convex, gurobi.solve_mixed, "paper"),
    "scip": Solver("scip", clarabel.solve_convex, scip.solve_mixed, "paper", trusted=False),
}
