"""Lagrangian bounds on the running cost over a box of designs, for given prices."""

import math

import numpy as np

from mdop_lib.methods.certified.busbar import thresholds
from mdop_lib.methods.certified.busbar.commitment import Graph
from mdop_lib.methods.certified.busbar.compiled import inner, kernel, lesser
from mdop_lib.methods.certified.busbar.rows import ROUNDING, UNREACHABLE, Real, fill, padded_row, switch, take_moves
from mdop_lib.methods.certified.busbar.step import CURVE, cost_above_floor, cost_at, cost_floor, net_cost, reserve_lacking, step_curve, stored_by
from mdop_lib.solvers.program import Clock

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
        floor = cost_floor(rules, steps[t])
        for c in range(len(combinations)):
            least[c] = np.inf
            for k in range(smaller.shape[1]):
                least[c] = lesser(least[c], least[smaller[c, k]])
            if floor + cost_above_floor(rules, steps[t], combinations[c]) < least[c]:
                least[c] = lesser(least[c], net_cost(rules, steps[t], combinations[c], curves[0]))
            total[c] += least[c]


def bound_by_cells(
    rules: np.record,
    steps: np.ndarray,
    fleet: np.ndarray,
    graph: Graph,
    final: np.ndarray,
    final_price: float,
    least_capacity: float,
    clock: Clock,
) -> np.ndarray:
    """A bound on the steps' net cost from each cell of stored energy, given the `final` cost of ending in each.

    The commitment, and the cell that the energy is in, are followed exactly. Within a cell the energy may jump between
    steps, at the steps' prices. So one cell gives a plain Lagrangian bound, and ever more cells the true optimum.
    A path may also jump to any state and cell for a fee, which spares the work on moves that cost more than the fee.
    It is minus infinity if the time is up.
    """
    states, cells = len(graph.combination_of), len(final)
    all_on = fleet[-1]["cost"] + fleet[-1]["price"] @ fleet[-1]["length"]
    fee = thresholds.JUMP_HOURS * all_on / rules.hours + graph.start_cost.max()
    running, alive = np.tile((final - final.min()) * (1 - ROUNDING), (2, states, 1)).astype(Real), np.ones((2, states), bool)
    scratch = np.empty(len(fleet), CURVE), np.empty((2, len(fleet))), np.array([padded_row(cells)] * 5)
    total, cap, prices = final.min(), np.inf, np.r_[steps["energy_price"], final_price]
    for stop in range(len(steps), 0, -thresholds.STEPS_BETWEEN_CHECKS):
        if clock.expired:
            return np.full(cells, -np.inf)
        start = max(0, stop - thresholds.STEPS_BETWEEN_CHECKS)
        part, cap = _by_cells(rules, steps, prices, start, stop, fleet, graph, least_capacity, fee, cap, running, alive, *scratch)
        total += part
    first = slice(*graph.first_edge[:2])
    after, starts = graph.leads_to[first], graph.start_cost[first]
    total -= ROUNDING * fee * (len(steps) + 1)
    return total + (running[0, after] + starts[:, None])[alive[0, after]].min(axis=0, initial=cap)


@inner
def _cell_moves(
    rules: np.record, step: np.record, sets: np.record, curve: np.record, best: float, cells: int, least: float, fee: float, rows: np.ndarray
) -> tuple[int, int]:
    """The least net cost, and the least shed for reserve, of each move by so many cells that costs under `fee` more than `least`.

    Moves are numbered from `-cells`. A move of k cells stores between k - 1 and k + 1 cells' worth, and the net cost
    is convex, so it is least nearest `best`. Moves that only waste energy are left out: some optimal plan never
    discharges while it curtails, and dumps only what a full store cannot take.
    """
    width, end = rules.top_energy / cells, curve.stored[curve.points - 1]
    begin = stored_by(rules, max(min(step.load - sets.low - step.sun, curve.most_power), 0.0))
    lowest, highest = 0, 0
    if width > 0:
        lowest = max(math.ceil(min(begin, end) / width - 1 - _EDGE), 1 - cells)
        highest = min(math.floor(end / width + 1 + _EDGE), cells - 1)
    first, last = 2 * cells, 0
    for k in range(lowest, highest + 1):
        stored = min(max(best, (k - 1) * width), (k + 1) * width, end)
        cost = cost_at(curve, stored) - step.energy_price * stored - least
        if cost < fee:
            lack = reserve_lacking(rules, curve, (k - 1) * width) - rules.reserve_rate * width
            lack -= ROUNDING * (abs(lack) + 2 * rules.reserve_rate * rules.top_energy)
            rows[1, k + cells], rows[2, k + cells] = cost, curve.shed_price * lack
            first, last = min(first, k + cells), k + cells
        elif last:
            break
    return first, last


@inner
def _step_curves(
    rules: np.record, step: np.record, fleet: np.ndarray, fee: float, curves: np.ndarray, cheapest: np.ndarray
) -> float:
    """Each combination's curve, its least net cost, and the energy stored there. Returns the least of those costs."""
    least, floor = np.inf, cost_floor(rules, step)
    guess, nearest = 0, np.inf
    for c in range(len(fleet)):
        cheapest[0, c] = floor + cost_above_floor(rules, step, fleet[c])
        if cheapest[0, c] < nearest and fleet[c].high + step.sun >= step.load:
            guess, nearest = c, cheapest[0, c]
    for k in range(len(fleet)):
        c = (guess + k) % len(fleet)
        if cheapest[0, c] < least + fee:
            curve, cheapest[0, c] = curves[c], np.inf
            step_curve(rules, step, fleet[c], curve, np.inf)
            for i in range(curve.points):
                if curve.cost[i] - step.energy_price * curve.stored[i] < cheapest[0, c]:
                    cheapest[0, c], cheapest[1, c] = curve.cost[i] - step.energy_price * curve.stored[i], curve.stored[i]
            least = lesser(least, cheapest[0, c])
    return least


@kernel
def _by_cells(
    rules: np.record,
    steps: np.ndarray,
    prices: np.ndarray,
    start: int,
    stop: int,
    fleet: np.ndarray,
    graph: Graph,
    least_capacity: float,
    fee: float,
    cap: float,
    running: np.ndarray,
    alive: np.ndarray,
    curves: np.ndarray,
    cheapest: np.ndarray,
    rows: np.ndarray,
) -> tuple[float, float]:
    """`running[t % 2]` is the cost from step t on, by its state and starting cell, and `cap` if the state is not alive.

    Both are kept relative to the least of them. Returns the sum of what was taken out for that, and the new cap.
    """
    _, states, cells = running.shape
    width, total = rules.top_energy / cells, 0.0
    after, middle, holding, lowest = rows[0], rows[0, cells : 2 * cells], rows[3, :cells], rows[4, :cells]
    for t in range(stop - 1, start - 1, -1):
        now, later, live, least = running[t % 2], running[1 - t % 2], alive[t % 2], _step_curves(rules, steps[t], fleet, fee, curves, cheapest)
        if least == np.inf:
            return np.inf, cap
        fall = prices[t] - prices[t + 1]
        for j in range(cells):  # a fall in price is paid on the energy held, and a rise on the room left
            edge = np.int32(j) * width
            holding[j] = fall * edge if fall > 0 else fall * lesser(edge + width - least_capacity, 0.0)
        fill(lowest, fee)
        known, first, last = -1, 0, 0
        for s in range(states):
            c, row = graph.combination_of[s], now[s]
            live[s] = cheapest[0, c] < least + fee
            if not live[s]:
                continue
            if c != known:
                known = c
                first, last = _cell_moves(rules, steps[t], fleet[c], curves[c], cheapest[1, c], cells, least, fee, rows)
            fill(middle, cap)
            switch(middle, s, graph, later, alive[1 - t % 2])
            for j in range(cells):
                middle[j] += holding[j]
            for j in range(cells if curves[c].floor > width else 0):
                if (j + 1 + _EDGE) * width < curves[c].floor:
                    middle[j] = UNREACHABLE
            fill(row, fee)
            take_moves(row, after, first, last, rows[1], rows[2], curves[c].shed_price * rules.reserve_rate * width)
            for j in range(cells):
                lowest[j] = lesser(lowest[j], row[j])
        smallest = lowest[0]
        for j in range(cells):
            smallest = lesser(smallest, lowest[j])
        for s in range(states):
            row = now[s]
            for j in range(cells if live[s] else 0):
                row[j] -= smallest
        total, cap = total + least + smallest, fee - smallest
    return total, cap
