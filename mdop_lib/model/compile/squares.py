"""Find the squares in a cost as it was written, before multiplying out hides that they are convex."""

from typing import NamedTuple

from pyomo.core.expr import (
    DivisionExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.compare import compare_expressions
from pyomo.core.expr.numvalue import is_constant, polynomial_degree, value

from mdop_lib.model.declare import Expression


class Squared(NamedTuple):
    """`weight * base ** 2`."""

    weight: Expression
    base: Expression


def split_squares(cost: Expression) -> tuple[Expression, list[Squared]]:
    """The cost less its squares, and those. What is neither linear nor a multiple of a square stays in the first."""
    if isinstance(cost, SumExpression):
        parts = [split_squares(term) for term in cost.args]
        return sum(rest for rest, _ in parts), [square for _, squares in parts for square in squares]
    if isinstance(cost, PowExpression) and is_constant(cost.args[1]) and value(cost.args[1]) == 2:
        return 0, [Squared(1, cost.args[0])]
    if isinstance(cost, NegationExpression):
        return _times(-1, cost.args[0]) or (cost, [])
    if isinstance(cost, DivisionExpression) and is_constant(cost.args[1]):
        return _times(1 / cost.args[1], cost.args[0]) or (cost, [])
    if isinstance(cost, ProductExpression):
        left, right = cost.args
        return _times(left, right) or _times(right, left) or _twice(left, right) or (cost, [])
    return cost, []


def _times(factor: Expression, cost: Expression) -> tuple[Expression, list[Squared]] | None:
    rest, squares = split_squares(cost)
    return (factor * rest, [Squared(factor * weight, base) for weight, base in squares]) if squares else None


def _twice(left: Expression, right: Expression) -> tuple[Expression, list[Squared]] | None:
    """A square written as `x * x`, or as `c * x * x`."""
    if polynomial_degree(right) == 1:
        for weight, base in [(1, left), *([left.args] if isinstance(left, ProductExpression) else [])]:
            if base is right or (not is_constant(base) and compare_expressions(base, right)):
                return 0, [Squared(weight, right)]
    return None
