"""Lagrangian bounds on the running cost over a box of designs, for given prices."""

import math
from typing import NamedTuple

import numpy as np

from mdop_lib.certified.onebus.compiled import inner, kernel, lesser
from mdop_lib.certified.onebus.graphs import Graph
from mdop_lib.certified.onebus.rows import (
    ROUNDING,
    STEPS_BETWEEN_CHECKS,
    UNREACHABLE,
    Real,
    fill,
    padded_row,
    switch,
    take_moves,
)
from mdop_lib.certified.onebus.step import CURVE, RENEWABLE, cost_at, reserve_lacking, stored_by
from mdop_lib.certified.onebus.step_bound import bound_curve, cost_above_floor, cost_floor, net_cost
from mdop_lib.solvers.program import Clock

FAR_DEARER_HOURS = 0.003  # of running every generator: a combination that is dearer than a step's cheapest by this,
FAR_DEARER_STARTS = 0.5  # and by this share of starting them all, is seldom on a best path
_EDGE = 1e-9  # of a cell: energy this near a cell's edge counts as inside


def bounds_by_fleet(rules: np.record, steps: np.ndarray, combinations: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """For each combination taken as what is built, the sum of the steps' least net costs, each step by itself.

    `smaller[c]` lists the combinations with one generator fewer, which come before `c`, and is filled up with `c`.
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


class _Table(NamedTuple):
    """The cost from step t on, less the least of it, is at `[t % 2, state]`: its `lowest` over the cells and, if the
    state is `alive`, its value in each.
    """

    running: np.ndarray
    alive: np.ndarray
    lowest: np.ndarray


def bound_by_cells(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    graph: Graph,
    final: np.ndarray,
    final_price: float,
    least_capacity: float,
    clock: Clock,
) -> np.ndarray:
    """A bound on the steps' net cost from each cell of stored energy, given the `final` cost of ending in each.

    The commitment, and the cell that the energy is in, are followed exactly. Within a cell the energy may jump between
    steps, at the steps' prices. So one cell gives a plain Lagrangian bound, and ever more cells the true optimum.
    A combination that costs far more than a step's cheapest is not worked out: it is taken to lead to any cell.
    The bound is minus infinity if the time is up.
    """
    states, cells = len(graph.combination_of), len(final)
    all_on = abs(combinations[-1]["cost"] + combinations[-1]["price"] @ combinations[-1]["length"])
    far = FAR_DEARER_HOURS * all_on / rules.hours + FAR_DEARER_STARTS * graph.start_cost.max()
    running = np.tile((final - final.min()) * (1 - ROUNDING), (2, states, 1)).astype(Real)
    table = _Table(running, np.ones((2, states), bool), np.zeros((2, states)))
    scratch = np.empty(len(combinations), CURVE), np.empty((2, len(combinations))), np.array([padded_row(cells)] * 4)
    total, prices = final.min(), np.r_[steps["energy_price"], final_price]
    for stop in range(len(steps), 0, -STEPS_BETWEEN_CHECKS):
        if clock.expired:
            return np.full(cells, -np.inf)
        start = max(0, stop - STEPS_BETWEEN_CHECKS)
        total += _by_cells(rules, steps, prices, start, stop, combinations, graph, least_capacity, far, table, *scratch)
    first = np.where(table.alive[0, :, None], running[0], table.lowest[0, :, None])
    edges = slice(*graph.first_edge[:2])
    return total + (first[graph.leads_to[edges]] + graph.start_cost[edges, None]).min(axis=0)


@inner
def _cell_moves(
    rules: np.record,
    step: np.record,
    running: np.record,
    curve: np.record,
    best: float,
    cells: int,
    least: float,
    rows: np.ndarray,
) -> tuple[int, int]:
    """The least net cost above `least`, and the least shed for reserve, of each move by so many cells.

    Moves are numbered from `-cells`. A move of k cells stores between k - 1 and k + 1 cells' worth, and the net cost
    is convex, so it is least nearest `best`. Moves that only waste energy are left out: some optimal plan never
    discharges while it curtails output that is free and needs no reserve, and dumps only what a full store cannot take.
    """
    width, end = rules.top_energy / cells, curve.stored[curve.points - 1]
    free = step.own[RENEWABLE] * (step.renewable_price <= 0 and rules.renewable_share == 0)
    begin = stored_by(rules, max(min(curve.demand - running.low - free, curve.most_power), 0.0))
    lowest, highest = 0, 0
    if width > 0:
        lowest = max(math.ceil(min(begin, end) / width - 1 - _EDGE), 1 - cells)
        highest = min(math.floor(end / width + 1 + _EDGE), cells - 1)
    for k in range(lowest, highest + 1):
        stored = min(max(best, (k - 1) * width), (k + 1) * width, end)
        lack = reserve_lacking(rules, curve, (k - 1) * width, (k + 1) * width) - rules.reserve_rate * width
        lack -= ROUNDING * (abs(lack) + 2 * rules.reserve_rate * rules.top_energy)
        rows[1, k + cells] = max(cost_at(curve, stored) - step.energy_price * stored - least, 0.0)
        rows[2, k + cells] = curve.shed_price * lack
    return lowest + cells, highest + cells


@inner
def _step_curves(
    rules: np.record, step: np.record, combinations: np.ndarray, far: float, curves: np.ndarray, cheapest: np.ndarray
) -> float:
    """Each combination's curve, its least net cost, and the energy stored there. Returns the least of those costs."""
    least, floor = np.inf, cost_floor(rules, step)
    guess, nearest = 0, np.inf
    for c in range(len(combinations)):
        cheapest[0, c] = floor + cost_above_floor(rules, step, combinations[c])
        if cheapest[0, c] < nearest and combinations[c].high + step.own[RENEWABLE] + step.most_in >= step.load:
            guess, nearest = c, cheapest[0, c]
    for k in range(len(combinations)):
        c = (guess + k) % len(combinations)
        if cheapest[0, c] <= least + far:
            curve, cheapest[0, c] = curves[c], np.inf
            bound_curve(rules, step, combinations[c], curve, np.inf)
            for i in range(curve.points):
                if curve.cost[i] - step.energy_price * curve.stored[i] < cheapest[0, c]:
                    cheapest[0, c], cheapest[1, c] = (
                        curve.cost[i] - step.energy_price * curve.stored[i],
                        curve.stored[i],
                    )
            least = lesser(least, cheapest[0, c])
    return least


@kernel
def _by_cells(
    rules: np.record,
    steps: np.ndarray,
    prices: np.ndarray,
    start: int,
    stop: int,
    combinations: np.ndarray,
    graph: Graph,
    least_capacity: float,
    far: float,
    table: _Table,
    curves: np.ndarray,
    cheapest: np.ndarray,
    rows: np.ndarray,
) -> float:
    """Take the table back from `stop` to `start`, and return the sum of what was taken out of it."""
    _, states, cells = table.running.shape
    width, total, shrink = rules.top_energy / cells, 0.0, Real(1 - ROUNDING)
    after, middle, holding = rows[0], rows[0, cells : 2 * cells], rows[3, :cells]
    for t in range(stop - 1, start - 1, -1):
        running, alive, lowest = table.running[t % 2], table.alive[t % 2], table.lowest[t % 2]
        later, later_alive, later_lowest = table.running[1 - t % 2], table.alive[1 - t % 2], table.lowest[1 - t % 2]
        least = _step_curves(rules, steps[t], combinations, far, curves, cheapest)
        if least == np.inf:
            return np.inf
        fall = prices[t] - prices[t + 1]
        for j in range(cells):  # a fall in price is paid on the energy held, and a rise on the room left
            edge = np.int32(j) * width
            holding[j] = fall * edge if fall > 0 else fall * lesser(edge + width - least_capacity, 0.0)
        known, first, last, smallest = -1, 0, 0, UNREACHABLE
        for s in range(states):
            c, row, cap = graph.combination_of[s], running[s], UNREACHABLE
            alive[s] = cheapest[0, c] <= least + far
            for e in range(graph.first_edge[s], graph.first_edge[s + 1]):
                if not (alive[s] and later_alive[graph.leads_to[e]]):
                    cap = lesser(cap, later_lowest[graph.leads_to[e]] + graph.start_cost[e])
            if not alive[s]:
                lowest[s] = lesser(cheapest[0, c] - least + cap, UNREACHABLE)
                smallest = lesser(smallest, lowest[s])
                continue
            if c != known:
                known = c
                first, last = _cell_moves(
                    rules, steps[t], combinations[c], curves[c], cheapest[1, c], cells, least, rows
                )
            fill(middle, cap)
            switch(middle, s, graph, later, later_alive)
            for j in range(cells):
                middle[j] += holding[j]
            for j in range(cells if curves[c].floor > width else 0):
                if (j + 1 + _EDGE) * width < curves[c].floor:
                    middle[j] = UNREACHABLE
            fill(row, UNREACHABLE)
            take_moves(row, after, first, last, rows[1], rows[2], curves[c].shed_price * rules.reserve_rate * width)
            low = Real(UNREACHABLE)
            for j in range(cells):
                row[j] *= shrink  # every term was positive, so this takes off more than rounding has added
                low = lesser(low, row[j])
            lowest[s], smallest = low, lesser(smallest, np.float64(low))
        taken = Real(smallest * (1 - ROUNDING))
        for s in range(states):
            row, lowest[s] = running[s], lowest[s] - taken
            for j in range(cells if alive[s] else 0):
                row[j] -= taken
        total += least + taken
    return total
