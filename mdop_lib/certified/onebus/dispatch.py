"""The commitment DP: the cheapest way to run one design, over running generators and levels of stored energy.

The cost-to-go is interpolated between levels, so it is an estimate. The pass forward follows the energy exactly, so
what it returns can be run, and costs what it says.
"""

import math

import numpy as np

from mdop_lib.certified.onebus.compiled import inner, kernel, lesser
from mdop_lib.certified.onebus.graphs import Graph
from mdop_lib.certified.onebus.rows import STEPS_BETWEEN_CHECKS, UNREACHABLE, Real, fill, padded_row, switch, take_moves
from mdop_lib.certified.onebus.step import CURVE, TINY, cost_at, power_for, reserve_lacking, stored_by
from mdop_lib.certified.onebus.step_plan import PATH, allocate, plan_curve, shed_for_reserve
from mdop_lib.solvers.program import Clock

TABLE_ENTRIES = 50_000_000  # of the cost-to-go that are kept at once: 200 MB
FINAL_CHARGE_PRICE = 100  # times the dearest way to charge, so that interpolation never makes ending short look cheap


def cheapest_path(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    graph: Graph,
    period: int,
    levels: int,
    initial: float,
    clock: Clock,
    cautious: bool = True,
) -> tuple[float, np.ndarray]:
    """The running cost, and the path, from and back to the `initial` energy. Generators switch once in `period` steps.

    The cost is infinite if no path was found, or the time is up. Unless it is `cautious`, it sheds no load ahead
    to be sure of the final charge, and so may miss that.
    """
    levels = levels if rules.top_energy > 0 else 1
    states, may_switch, path = (
        len(graph.combination_of),
        np.arange(len(steps)) % period == 0,
        np.zeros(len(steps), PATH),
    )
    length = min(len(steps), max(1, TABLE_ENTRIES // (states * levels)))
    spans = [slice(a, min(a + length, len(steps))) for a in range(0, len(steps), length)]
    table, curves = np.empty((length, states, levels), Real), np.empty(1, CURVE)
    scratch = curves, np.empty((states, levels), Real), np.empty(states, bool), np.array([padded_row(levels)] * 3)

    def back(span: slice, value: np.ndarray) -> np.ndarray:
        value = value.copy()
        for stop in range(span.stop, span.start, -STEPS_BETWEEN_CHECKS):
            if not clock.expired:
                part = slice(max(span.start, stop - STEPS_BETWEEN_CHECKS), stop)
                kept = table[part.start - span.start :]
                _cost_to_go(rules, steps[part], combinations, graph, may_switch[part], value, kept, *scratch)
        return value

    # Aiming a level high keeps interpolation from ending a little short. The price is above that of shedding to charge.
    grid = np.linspace(0, rules.top_energy, levels)
    aim = min(initial + grid[min(1, levels - 1)], rules.top_energy) if initial > 0 else 0.0
    dearest = (
        steps["penalty"].max()
        + combinations["price"].max()
        + (combinations["cost"].max() + graph.start_cost.max()) / rules.peak
    )
    price, aim = (FINAL_CHARGE_PRICE * dearest, aim) if cautious else (dearest, initial)
    ends = [np.tile(price / rules.hours * np.maximum(aim - grid, 0), (states, 1)).astype(Real)]
    for span in reversed(spans[1:]):  # a table that is too large is made again, a span at a time, from these
        ends.append(back(span, ends[-1]))
    total, state, energy = 0.0, 0, initial
    for span in spans:
        back(span, ends.pop())
        if clock.expired or total == np.inf:
            return np.inf, path
        final = initial if span.stop == len(steps) else 0.0
        cost, state = _follow(
            rules, steps[span], combinations, graph, may_switch[span], table, state, energy, final, path[span], curves
        )
        total, energy = total + cost, path["energy"][span.stop - 1]
    return total, path


@inner
def _level_moves(rules: np.record, curve: np.record, levels: int, rows: np.ndarray) -> tuple[int, int]:
    """The cost, and the shed for reserve, of each move from one level to another. Moves are numbered from `-levels`."""
    width, first, last = rules.top_energy / max(levels - 1, 1), 0, 0
    if levels > 1:
        most = min(curve.stored[curve.points - 1], max(stored_by(rules, curve.shed_below - curve.shed), 0.0))
        first = max(min(0, math.ceil(curve.stored[0] / width)), 1 - levels)
        last = min(math.floor(most / width), levels - 1)
    for k in range(first, last + 1):
        rows[1, k + levels] = cost_at(curve, k * width)
        rows[2, k + levels] = curve.shed_price * reserve_lacking(rules, curve, k * width, k * width)
    return first + levels, last + levels


@inner
def _take_corners(rules: np.record, curve: np.record, row: np.ndarray, after: np.ndarray) -> None:
    """Lower `row` by the moves to the curve's corners, which end between two levels."""
    levels = len(row)
    width = rules.top_energy / (levels - 1)
    backs = curve.shed_price * rules.reserve_rate * width
    for k in range(curve.points):
        move = curve.stored[k] / width
        shift = math.floor(move)
        if abs(shift) < levels:
            shed = curve.shed_price * reserve_lacking(rules, curve, curve.stored[k], curve.stored[k]) - backs * move
            below, above = after[levels + shift :], after[levels + shift + 1 :]
            near, far, cost, rate, lack = (
                Real(shift + 1 - move),
                Real(move - shift),
                Real(curve.cost[k]),
                Real(backs),
                Real(shed),
            )
            for i in range(levels):
                later = near * below[i] + far * above[i]
                row[i] = lesser(row[i], cost + later - lesser(rate * Real(np.int32(i)) - lack, Real(0)))


@kernel
def _cost_to_go(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    graph: Graph,
    may_switch: np.ndarray,
    value: np.ndarray,
    table: np.ndarray,
    curves: np.ndarray,
    running: np.ndarray,
    alive: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Take `value`, by state and level, back over these steps, and keep in `table` what it is after each of them."""
    states, levels = value.shape
    width, curve, after = rules.top_energy / max(levels - 1, 1), curves[0], rows[0]
    middle = after[levels:]
    for t in range(len(steps) - 1, -1, -1):
        known, first, last, datum = -1, 0, 0, value[0, levels - 1]
        for s in range(states):
            datum = lesser(datum, value[s, levels - 1])
        for s in range(states):
            later, kept = value[s], table[t, s]
            if graph.combination_of[s] != known:
                known = graph.combination_of[s]
                plan_curve(rules, steps[t], combinations[known], curve)
                first, last = _level_moves(rules, curve, levels, rows) if curve.points else (0, 0)
            alive[s], floor = curve.points > 0, curve.floor
            for j in range(levels):
                kept[j] = later[j] - datum
            for j in range(levels):
                middle[j] = kept[j]
            for j in range(levels if floor > 0 else 0):
                if (j + 1e-9) * width < floor:
                    middle[j] = UNREACHABLE
            row = running[s] if may_switch[t] else later
            fill(later, UNREACHABLE)
            fill(row, UNREACHABLE)
            if alive[s]:
                take_moves(row, after, first, last, rows[1], rows[2], curve.shed_price * rules.reserve_rate * width)
                if levels > 1:
                    _take_corners(rules, curve, row, after)
        for s in range(states if may_switch[t] else 0):
            switch(value[s], s, graph, running, alive)


@inner
def _best_move(
    rules: np.record, step: np.record, curve: np.record, value: np.ndarray, energy: float, least: float
) -> tuple[float, float]:
    """The cost from this step on, and the energy after it, which is at least `least`, for the best move."""
    levels = len(value)
    width = rules.top_energy / max(levels - 1, 1)
    high = min(energy + curve.stored[curve.points - 1], rules.top_energy)
    low = max(min(energy + curve.stored[0], high), curve.floor, least)
    best, best_end = np.inf, energy
    if low > high + TINY * rules.peak:
        return best, best_end
    first, last = (math.ceil(low / width), math.floor(high / width)) if levels > 1 else (1, 0)
    # Charging adds to the reserve about what it takes from it, so a few rounds find where the reserve is just met.
    edge = high
    for _ in range(3 if reserve_lacking(rules, curve, high - energy, high - energy) > 0 else 0):
        edge = min(max(reserve_lacking(rules, curve, edge - energy, edge - energy) / rules.reserve_rate, low), high)
    for k in range(-curve.points - 2, last - first + 1):
        end = (first + k) * width if k >= 0 else low if k == -1 else edge if k == -2 else energy + curve.stored[-k - 3]
        end = min(max(end, low), high)
        cost = cost_at(curve, end - energy) + value[0]
        if levels > 1:
            j = min(int(end / width), levels - 2)
            cost = cost_at(curve, end - energy) + value[j] + (end / width - j) * (value[j + 1] - value[j])
        if cost < best:
            shed = shed_for_reserve(rules, curve, end - energy, end)
            if cost + curve.shed_price * shed < best and shed <= step.reserve_load + TINY * rules.peak:
                best, best_end = cost + curve.shed_price * shed, end
    return best, best_end


@kernel
def _follow(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    graph: Graph,
    may_switch: np.ndarray,
    table: np.ndarray,
    state: int,
    energy: float,
    final_energy: float,
    path: np.ndarray,
    curves: np.ndarray,
) -> tuple[float, int]:
    """Run these steps by `table` and write them to `path`. Returns their cost, and the state that they end in."""
    curve, total, first_edge = curves[0], 0.0, graph.first_edge
    for t in range(len(steps)):
        best, paid, chosen, least = np.inf, np.inf, state, final_energy if t == len(steps) - 1 else 0.0
        for e in range(first_edge[state], first_edge[state + 1] if may_switch[t] else first_edge[state] + 1):
            s, start = (graph.leads_to[e], graph.start_cost[e]) if may_switch[t] else (state, 0.0)
            plan_curve(rules, steps[t], combinations[graph.combination_of[s]], curve)
            if not curve.points or start + curve.cost[0] + table[t, s, -1] >= best:
                continue
            value, end = _best_move(rules, steps[t], curve, table[t, s], energy, least)
            if start + value < best:
                best, paid, chosen = start + value, start, s
                path[t].combination, path[t].energy = graph.combination_of[s], end
                path[t].power = max(min(power_for(rules, end - energy), curve.most_power), curve.least_power)
        if best == np.inf:
            return np.inf, state
        total += paid + allocate(rules, steps[t], combinations[path[t].combination], curve, path[t])
        state, energy = chosen, path[t].energy
    return total, state
