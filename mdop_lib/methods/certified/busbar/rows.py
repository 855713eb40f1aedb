"""What both dynamic programs do to a row of costs-to-go, one for each cell or level of stored energy.

The loops are plain, and run over whole rows, so that the compiler can vectorise them.
"""

import numpy as np

from mdop_lib.methods.certified.busbar.commitment import Graph
from mdop_lib.methods.certified.busbar.compiled import inner

UNREACHABLE = 1e30  # finite, so that it can be interpolated and kept in single precision
_GROUP = 4  # moves that are taken in one pass over a row


def padded_row(size: int) -> np.ndarray:
    """Room for a row in the middle third, so that no move off either end needs a check."""
    return np.full(3 * size + _GROUP, UNREACHABLE)


@inner
def lesser(a: float, b: float) -> float:
    return a if a < b else b


@inner
def fill(row: np.ndarray, value: float) -> None:
    for i in range(len(row)):
        row[i] = value


@inner
def take_moves(
    row: np.ndarray, after: np.ndarray, first: int, last: int, cost: np.ndarray, shed: np.ndarray, backs: float
) -> None:
    """Lower `row[i]` to `cost[k] + after[i + k]` for each move k from `first` to `last`.

    A move also pays for `shed[k]`, less what the energy that it ends with `backs` for each place along the row.
    """
    for spare in range(last + 1, last + _GROUP):
        cost[spare], shed[spare] = UNREACHABLE, 0.0
    for k in range(first, last + 1, _GROUP):
        later, later1, later2, later3 = after[k:], after[k + 1 :], after[k + 2 :], after[k + 3 :]
        a, b, c, d = cost[k], cost[k + 1], cost[k + 2], cost[k + 3]
        if max(shed[k], shed[k + 1], shed[k + 2], shed[k + 3]) <= 0:
            for i in range(len(row)):
                near, far = lesser(later[i] + a, later1[i] + b), lesser(later2[i] + c, later3[i] + d)
                row[i] = lesser(row[i], lesser(near, far))
            continue
        end = backs * (k - len(row))
        e, f, g, h = shed[k] - end, shed[k + 1] - end - backs, shed[k + 2] - end - 2 * backs, shed[k + 3] - end - 3 * backs
        for i in range(len(row)):
            held = backs * np.int32(i)
            near = lesser(later[i] + a - lesser(held - e, 0.0), later1[i] + b - lesser(held - f, 0.0))
            far = lesser(later2[i] + c - lesser(held - g, 0.0), later3[i] + d - lesser(held - h, 0.0))
            row[i] = lesser(row[i], lesser(near, far))


@inner
def switch(row: np.ndarray, state: int, graph: Graph, running: np.ndarray, alive: np.ndarray) -> None:
    """Lower the cost-to-go from `state` to that of `running` the next step in any state that may follow it."""
    for e in range(graph.first_edge[state], graph.first_edge[state + 1]):
        if alive[graph.leads_to[e]]:
            then, cost = running[graph.leads_to[e]], graph.start_cost[e]
            for i in range(len(row)):
                row[i] = lesser(row[i], then[i] + cost)
