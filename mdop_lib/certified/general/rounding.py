"""From a relaxed solution to integers: which units to build, and when each one runs."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from mdop_lib.case.additions import UNIT_SERIES, UNIT_SIZES
from mdop_lib.certified.general.relaxation import INTEGRALITY
from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import overloads
from mdop_lib.model.schedule import NOISE, Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.model.system import Group
from mdop_lib.solvers.highs import solve_outer
from mdop_lib.solvers.program import Clock, Target

ROUND_DOWN_BELOW = 0.02  # a count's fraction under this is a trace of the relaxation, and not worth a unit
COMMIT_ABOVE = 0.5  # a unit is wanted on where the relaxation runs more than this much of one
NEEDED_WEIGHT = 20  # output that cannot be made without a unit outweighs any such preference,
NEEDED_FROM, NEEDED_SPAN = 0.01, 0.1  # from this share of its rating (less is noise), and fully this much later
START_TIE_BREAK = 1e-6  # among equal patterns, the one with the fewest starts
BUILD_TIE_BREAK = 1e-3  # among equal units, the first listed; far under ROUND_DOWN_BELOW, so that it changes no count
RAMP_TOLERANCE = 1e-7  # MW; a tenth of what the audit allows
PLACEMENT_PEAKS, PLACEMENT_SPREAD = 64, 192  # steps on which sites are compared: the highest loads, and an even sample
PLACEMENT_VOLTAGE_WEIGHT = 20  # puts squared per-unit voltage, whose band is narrow, on a par with MVA of overload
PLACEMENT_LOSS_WEIGHT = 1e-3  # losses only break ties between sites that keep the limits
PLACEMENT_MOVES = 4  # for each unit built; the descent nearly always ends sooner


def round_builds(
    problem: Subproblem, template: Template, bounds: DesignBounds, counts: np.ndarray
) -> np.ndarray | None:
    """Round the groups' counts up as far as the sites allow, the largest fractions first. Returns `built` by unit."""
    program = Window(problem, template, bounds, (0, 0), 0).program
    (units, built), (_, count) = template.design["built"], template.design["count"]
    floor = np.floor(counts + INTEGRALITY)
    cost, integer = np.zeros(len(program.cost)), program.integer.copy()
    cost[count], integer[built] = ROUND_DOWN_BELOW - (counts - floor), True
    cost[built] = BUILD_TIE_BREAK * np.arange(len(built)) / (1 + len(built))
    program = replace(program, cost=cost, integer=integer).bounded(count, floor, np.ceil(counts - INTEGRALITY))
    x = solve_outer(program, Clock(), Target()).x
    return None if x is None else np.bincount(units, x[built].round(), len(problem.case.units)) + 0.0


def share_out(relaxed: Schedule, groups: tuple[Group, ...], built: np.ndarray) -> Schedule:
    """Give each group's totals in equal parts to its members that are built."""
    mix = np.zeros((len(built), len(built)))
    for group in groups:
        members = list(group.members)
        mix[np.ix_(members, members)] = (built[members] / max(1, built[members].sum()))[:, None]
    design = relaxed.design | {"built": built} | {name: mix @ relaxed.design[name] for name in UNIT_SIZES}
    series = {name: mix @ values if name in UNIT_SERIES else values for name, values in relaxed.series.items()}
    return replace(relaxed, design=design, series=series)


def place(
    problem: Subproblem, relaxed: Schedule, groups: tuple[Group, ...], built: np.ndarray, clock: Clock
) -> np.ndarray:
    """Move units among their group's sites while that eases the network: broken limits first, then line losses."""
    case, tree = problem.case, problem.case.tree
    if not case.lines:
        return built
    load = case.load_p[:, problem.start : problem.stop].sum(axis=0)
    spread = np.linspace(0, problem.steps - 1, PLACEMENT_SPREAD).astype(int)
    steps = np.unique(np.r_[np.argsort(load)[-PLACEMENT_PEAKS:], spread])
    sample = Schedule(0, relaxed.design, {name: relaxed[name][:, steps] for name in relaxed.series})

    def strain(choice: np.ndarray) -> float:
        if any(choice[list(here)].sum() > most for here, most in case.site_limits):
            return np.inf
        p, q = share_out(sample, groups, choice).demand(case, problem.start + steps)
        thermal, voltage = overloads(tree, p, q)
        losses = tree.r @ (tree.flows(p) ** 2 + tree.flows(q) ** 2)
        return float(
            np.maximum(thermal, 0).sum()
            + PLACEMENT_VOLTAGE_WEIGHT * np.maximum(voltage, 0).max(axis=0).sum()
            + PLACEMENT_LOSS_WEIGHT * losses.sum()
        )

    def moved(moves: tuple[tuple[int, int], ...]) -> np.ndarray:
        choice = built.copy()
        for source, destination in moves:
            choice[source], choice[destination] = 0, 1
        return choice

    best = strain(built)
    for _ in range(PLACEMENT_MOVES * int(built.sum())):
        singles = [(u, v) for g in groups for u in g.members if built[u] for v in g.members if not built[v]]
        site = [unit.site for unit in case.units]
        swaps = [(a, b) for a, b in combinations(singles, 2) if (site[a[0]], site[a[1]]) == (site[b[1]], site[b[0]])]
        options = [(move,) for move in singles] + swaps
        tried = [(strain(moved(moves)), moves) for moves in options if not clock.expired]
        if not tried or min(tried)[0] >= best - 1e-12:
            break
        best, built = min(tried)[0], moved(min(tried)[1])
    return built


def cheapest_runs(cost: np.ndarray, up: int, down: int, was_on: bool, held: int, start_cost: float) -> np.ndarray:
    """The on/off pattern with the least `cost @ on`, by dynamic programming over the minimum times.

    The unit keeps its present status for `held` steps. A run or a rest may be cut short by the horizon's end.
    """
    n = len(cost)
    total = np.r_[0, np.cumsum(cost)].tolist()
    held = min(held, n)
    # best[status][t]: the least cost of the steps before t, given that the unit is free to change from `status` at t.
    best = [[math.inf] * (n + 1), [math.inf] * (n + 1)]
    came: list[dict[int, tuple[int, int]]] = [{}, {}]
    best[was_on][held] = total[held] if was_on else 0.0
    for t in range(held, n):
        for status in (0, 1):
            here = best[status][t]
            for then, end in ((status, t + 1), (1 - status, min(n, t + (down if status else up)))):
                value = here + (total[end] - total[t] + (0 if status else start_cost) if then else 0)
                if value < best[then][end]:
                    best[then][end], came[then][end] = value, (status, t)
    on = np.full(n, float(was_on))
    status, t = int(best[1][n] < best[0][n]), n
    while t > held:
        before, begin = came[status][t]
        on[begin:t] = status
        status, t = before, begin
    return on


def commit_unit(problem: Subproblem, u: int, cost: np.ndarray) -> np.ndarray:
    """The cheapest on/off pattern that this generator's past, minimum times and ramps allow."""
    case, t = problem.case, problem.case.units[u].type
    up, down = case.whole_steps(t.min_up_hours), case.whole_steps(t.min_down_hours)
    past, output = problem.past.series["on"][u].round(), problem.past.series["p"][u, -1]
    rates = (t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour)
    rise, fall = (np.inf if rate is None else rate * case.step_hours + 1e-9 for rate in rates)
    changes = np.flatnonzero(past != past[-1])
    held = max(0, (up if past[-1] else down) - (len(past) - 1 - changes[-1])) if len(changes) else 0
    if past[-1]:
        held = max(held, math.ceil(min(problem.steps + 1, (output - NOISE) / fall)) - 1)
    if t.efficiency * t.p_min_mw > fall:  # it could never ramp down to a stop
        up, held = problem.steps, problem.steps if past[-1] else held
    if t.efficiency * t.p_min_mw > rise:  # it can start only on the horizon's first step
        if problem.start == 0 or past[-1]:
            on = cheapest_runs(cost, up, problem.steps, True, held if past[-1] else up, 0)
            return on if past[-1] or cost @ on < 0 else 0 * on
        return np.zeros(problem.steps)
    return cheapest_runs(cost, up, down, bool(past[-1]), held, START_TIE_BREAK)


def take_turns(guide: Schedule, groups: tuple[Group, ...]) -> Schedule:
    """Split each group's integer count of running units among its members: the longest at rest starts, and the longest
    running stops. This meets every member's minimum times whenever the group's rows for them hold."""
    apart, on = guide.copy(), np.zeros_like(guide["on"])
    for group in (group for group in groups if group.unit.kind == "generator"):
        counts = guide.series["on"][list(group.members), guide.history - 1 :].sum(axis=0).round().astype(int)
        # The members form a ring: starts move the head of the running ones forward, and stops move their tail.
        tail = np.cumsum(np.maximum(-np.diff(counts), 0))
        for k, u in enumerate(group.members):
            on[u] = (k - tail) % len(group.members) < counts[1:]
            for name in ("p", "q"):
                apart[name][u] = on[u] * guide[name][list(group.members)].sum(axis=0) / np.maximum(counts[1:], 1)
    apart.commit(on)
    return apart


def keeps_ramps(problem: Subproblem, schedule: Schedule) -> bool:
    for u in problem.case.of_kind("generator"):
        t, change = (
            problem.case.units[u].type,
            np.diff(schedule.series["p"][u, problem.history - (problem.start > 0) :]),
        )
        for rate, sign in ((t.ramp_up_mw_per_hour, 1), (t.ramp_down_mw_per_hour, -1)):
            if rate is not None and (sign * change > rate * problem.case.step_hours + RAMP_TOLERANCE).any():
                return False
    return True


def round_commitment(
    problem: Subproblem, relaxed: Schedule, threshold: float, groups: tuple[Group, ...] = ()
) -> np.ndarray:
    """Commit the built generators one by one, each covering what the relaxation still wants of its pool.

    A pool is one of `groups`, or else a type. A unit is wanted on where more than `threshold` of one is missing, and
    all but required where the pool's output cannot be made without it.
    """
    case, on = problem.case, np.zeros_like(relaxed["on"])
    pools, group_of = defaultdict(list), {u: g for g, group in enumerate(groups) for u in group.members}
    for u in case.of_kind("generator"):
        if relaxed.design["built"][u]:
            pools[group_of.get(u, case.units[u].type.name)].append(u)
    for units in pools.values():
        t = case.units[units[0]].type
        wanted = relaxed["on"][units].sum(axis=0)
        needed = relaxed["p"][units].sum(axis=0) / (t.efficiency * t.p_max_mw)
        if t.q_max_mvar > 0 and not relaxed.design["size"][case.of_kind("battery")].any():
            needed = np.maximum(needed, relaxed["q"][units].sum(axis=0) / t.q_max_mvar)
        if case.spec.security.active:  # a unit may be running for its headroom alone
            needed = wanted
        for u in sorted(units, key=lambda u: (-round(relaxed["on"][u].sum(), 3), u)):
            need = np.clip(needed - NEEDED_FROM, 0, NEEDED_SPAN)
            cost = threshold - np.clip(wanted, -1, 1) - NEEDED_WEIGHT * need
            on[u] = commit_unit(problem, u, cost)
            wanted, needed = wanted - on[u], needed - on[u]
    return on
