"""What both dynamic programs do to a row of costs-to-go, one for each cell or level of stored energy.

The loops are plain, and run over whole rows, so that the compiler can vectorise them.
"""

from typing import cast

import numpy as np

from mdop_lib.certified.onebus.compiled import inner, lesser
from mdop_lib.certified.onebus.graphs import Graph

Real = cast(type[float], np.float32)  # twice as many fit in a vector
ROUNDING = 1e-6  # sixteen times its relative error, which covers every operation on a cost in one step
UNREACHABLE = 1e30  # finite, so that it can be interpolated
STEPS_BETWEEN_CHECKS = 2048  # of the clock: a fraction of a second at the finest effort
_GROUP = 4  # moves that are taken in one pass over a row


def padded_row(size: int) -> np.ndarray:
    """Room for a row in the middle third, so that no move off either end needs a check."""
    return np.full(3 * size + _GROUP, UNREACHABLE, Real)


@inner
def fill(row: np.ndarray, value: float) -> None:
    for i in range(len(row)):
        row[i] = Real(value)


@inner
def take_moves(
    row: np.ndarray, after: np.ndarray, first: int, last: int, cost: np.ndarray, shed: np.ndarray, backs: float
) -> None:
    """Lower `row[i]` to `cost[k] + after[i + k]` for each move k from `first` to `last`.

    A move also pays for `shed[k]`, less what the energy that it ends with `backs` for each place along the row.
    """
    for spare in range(last + 1, last + _GROUP):
        cost[spare], shed[spare] = UNREACHABLE, 0.0
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)  # unsigned indices need no test for wrapping around
    for k in range(np.uint64(first), np.uint64(last + 1), np.uint64(_GROUP)):
        a, b, c, d = cost[k], cost[k + one], cost[k + two], cost[k + three]
        if max(shed[k], shed[k + one], shed[k + two], shed[k + three]) <= 0:
            for i in range(np.uint64(len(row))):
                near = lesser(after[i + k] + a, after[i + k + one] + b)
                far = lesser(after[i + k + two] + c, after[i + k + three] + d)
                row[i] = lesser(row[i], lesser(near, far))
            continue
        end, rate, zero = backs * (np.int64(k) - len(row)), Real(backs), Real(0)
        e, f = Real(shed[k] - end), Real(shed[k + one] - end - backs)
        g, h = Real(shed[k + two] - end - 2 * backs), Real(shed[k + three] - end - 3 * backs)
        for i in range(np.uint64(len(row))):
            held = rate * Real(np.int32(i))
            near = lesser(after[i + k] + a - lesser(held - e, zero), after[i + k + one] + b - lesser(held - f, zero))
            far = lesser(
                after[i + k + two] + c - lesser(held - g, zero), after[i + k + three] + d - lesser(held - h, zero)
            )
            row[i] = lesser(row[i], lesser(near, far))


@inner
def switch(row: np.ndarray, state: int, graph: Graph, running: np.ndarray, alive: np.ndarray) -> None:
    """Lower the cost-to-go from `state` to that of `running` the next step in any state that may follow it."""
    for e in range(graph.first_edge[state], graph.first_edge[state + 1]):
        if alive[graph.leads_to[e]]:
            then, cost = running[graph.leads_to[e]], Real(graph.start_cost[e])
            for i in range(len(row)):
                row[i] = lesser(row[i], then[i] + cost)
