"""Lagrangian bounds on the running cost over a box of designs, for given prices."""

import math

import numpy as np

from mdop_lib.methods.certified.busbar.commitment import Graph
from mdop_lib.methods.certified.busbar.compiled import inner, kernel
from mdop_lib.methods.certified.busbar.rows import UNREACHABLE, fill, lesser, padded_row, switch, take_moves
from mdop_lib.methods.certified.busbar.step import CURVE, cost_at, net_cost, reserve_lacking, step_curve

_EDGE = 1e-9  # of a cell: energy this near a cell's edge counts as inside


def bounds_by_fleet(rules: np.record, steps: np.ndarray, combinations: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """For each combination taken as what is built, the sum of the steps' least net costs, each step by itself.

    `smaller[c]` lists the combinations with one set fewer, which come before `c`, and is filled up with `c`.
    """
    total, least = np.zeros((2, len(combinations)))
    _by_fleet(rules, steps, combinations, smaller, np.empty(1, CURVE), least, total)
    return total


@kernel
def _by_fleet(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    smaller: np.ndarray,
    curves: np.ndarray,
    least: np.ndarray,
    total: np.ndarray,
) -> None:
    for t in range(len(steps)):
        for c in range(len(combinations)):
            least[c] = net_cost(rules, steps[t], combinations[c], curves[0])
            for k in range(smaller.shape[1]):
                least[c] = lesser(least[c], least[smaller[c, k]])
            total[c] += least[c]


def bound_by_cells(
    rules: np.record,
    steps: np.ndarray,
    fleet: np.ndarray,
    graph: Graph,
    value: np.ndarray,
    next_price: float,
    least_capacity: float,
    jump: float,
) -> float:
    """Take `value`, a bound on the cost-to-go by commitment state and cell of stored energy, back over these steps.

    Which cell the energy is in is followed exactly. Within a cell it may jump between steps, at the steps' prices, so
    one cell gives the plain Lagrangian bound, and ever more cells the true optimum. For the price `jump`, a path may
    move to any state, which spares the work on moves that cost more. The least of `value` is taken out and returned.
    """
    states, cells = value.shape
    scratch = np.empty(len(fleet), CURVE), np.empty((2, len(fleet))), np.empty_like(value), np.empty(states, bool)
    rows = np.array([padded_row(cells)] * 3)
    return _by_cells(rules, steps, fleet, *graph, value, next_price, least_capacity, jump, *scratch, rows)


@inner
def _cell_moves(
    rules: np.record, curve: np.record, price: float, best: float, cells: int, limit: float, rows: np.ndarray
) -> tuple[int, int]:
    """The least net cost, and the least shed for reserve, of each move by so many cells that costs under `limit`.

    Moves are numbered from `-cells`. A move of k cells stores between k - 1 and k + 1 cells' worth, and the net cost
    is convex, so it is least nearest `best`. The first move stands for all longer ones, which only waste energy.
    """
    width, end = rules.top_energy / cells, curve.stored[curve.points - 1]
    lowest, highest = 0, 0
    if width > 0:
        lowest = max(min(0, math.floor(curve.stored[0] / width) - 1), 1 - cells)
        highest = min(math.floor(end / width + 1 + _EDGE), cells - 1)
    first, last = 2 * cells, 0
    for k in range(lowest, highest + 1):
        stored = min(max(best, (k - 1) * width), (k + 1) * width, end)
        cost = cost_at(curve, stored) - price * stored
        if cost < limit:
            lack = reserve_lacking(rules, curve, (k - 1) * width if k > lowest else -np.inf)
            rows[1, k + cells], rows[2, k + cells] = cost, curve.shed_price * (lack - rules.reserve_rate * width)
            first, last = min(first, k + cells), k + cells
        elif last:
            break
    return first, last


@kernel
def _by_cells(
    rules: np.record,
    steps: np.ndarray,
    fleet: np.ndarray,
    combination_of: np.ndarray,
    edges: np.ndarray,
    start_cost: np.ndarray,
    value: np.ndarray,
    next_price: float,
    least_capacity: float,
    jump: float,
    curves: np.ndarray,
    cheapest: np.ndarray,
    running: np.ndarray,
    alive: np.ndarray,
    rows: np.ndarray,
) -> float:
    states, cells = value.shape
    width, total, after = rules.top_energy / cells, 0.0, rows[0]
    for t in range(len(steps) - 1, -1, -1):
        price, least = steps[t].energy_price, np.inf
        for c in range(len(fleet)):
            curve, cheapest[0, c] = curves[c], np.inf
            step_curve(rules, steps[t], fleet[c], curve, np.inf)
            for k in range(curve.points):
                if curve.cost[k] - price * curve.stored[k] < cheapest[0, c]:
                    cheapest[0, c], cheapest[1, c] = curve.cost[k] - price * curve.stored[k], curve.stored[k]
            least = lesser(least, cheapest[0, c])
        if least == np.inf:
            return np.inf
        known, first, last, fall = -1, 0, 0, price - next_price
        for s in range(states):
            c = combination_of[s]
            alive[s] = cheapest[0, c] < least + jump
            if not alive[s]:
                continue
            if c != known:
                known = c
                first, last = _cell_moves(rules, curves[c], price, cheapest[1, c], cells, least + jump, rows)
            wasted, later, floor = np.inf, value[s], curves[c].floor
            for j in range(cells):
                # A fall in price is paid on the energy held, and a rise on the room left.
                holding = fall * j * width if fall > 0 else fall * lesser((j + 1) * width - least_capacity, 0.0)
                wasted = lesser(wasted + price * width, later[j] + holding)
                after[np.uint64(cells + j)] = wasted if (j + 1 + _EDGE) * width >= floor else UNREACHABLE
            fill(running[s], least + jump)
            take_moves(running[s], after, first, last, rows[1], rows[2], curves[c].shed_price * rules.reserve_rate * width)
        for s in range(states):
            fill(value[s], least + jump)
        switch(value, running, alive, edges, start_cost)
        smallest = np.inf
        for s in range(states):
            for j in range(cells):
                smallest = lesser(smallest, value[s, j])
        for s in range(states):
            for j in range(cells):
                value[s, j] -= smallest
        total, next_price = total + smallest, price
    return total
