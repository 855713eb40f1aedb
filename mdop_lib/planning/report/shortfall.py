"""Where and when load is shed, and which limits bind there.

At each step with shed, every source is asked why it gives no more: a limit of its own, or one between it and the bus.
This reads the plan's slack and solves nothing, so it names limits that are reached, not the cheapest one to lift.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.costs import running_prices
from mdop_lib.planning.report.operation import Operation, edges

NEAR = 2e-3  # a limit binds within this share of it, as plans are only optimal to a gap
TINY = 1e-6
COLUMNS = ["bus", "start", "end", "mwh", "mvarh", "peak_mw", "limit"]

CHEAPER, UNBUILT, SLACK = "shedding is cheaper", "not built", "none"
MEANINGS = {
    "capacity": "the plant gives all it can; offer more or larger units",
    "ramp": "a generator cannot change its output fast enough; offer a battery or a faster unit",
    "minimum output": "the load is too small for an idle generator; offer a smaller unit or a battery",
    "minimum up time": "once started, a generator would outlast the load; offer a battery",
    "minimum down time": "a generator is in its compulsory rest; offer a battery or another unit",
    "reactive limit": "no more Mvar is to be had; raise q_max_mvar (0 by default), or offer a battery",
    "battery empty": "it has no energy to spare, now or for the steps that follow",
    "battery rating": "it runs at its full MVA",
    "line": "it is at its limit_mva; reinforce it, or add a site beyond it",
    "voltage band": "the voltages span the whole band; add a site nearer the load, or widen the band",
    "reserve": "the remaining headroom is held as spinning reserve; offer more units",
    "N-1": "the remaining headroom covers the loss of a unit; offer more units",
    CHEAPER: "serving the load costs more than shed_penalty; raise it",
    UNBUILT: "a unit on offer could help, but costs more than the penalty, or the design was fixed or is not optimal",
    SLACK: "a source has room that the method or the controller left unused; try another, more time or a smaller gap",
}

Limits = dict[str, np.ndarray]  # by name, the steps at which a limit binds


def _reached(value: np.ndarray, limit: float | np.ndarray) -> np.ndarray:
    return value >= limit - NEAR * np.abs(limit) - TINY


def _first(*limits: tuple[str, np.ndarray]) -> Limits:
    """Keep, at each step, the first that binds."""
    found: Limits = {}
    taken = np.zeros_like(limits[0][1])
    for name, binds in limits:
        found[name] = found.get(name, False) | (binds & ~taken)
        taken |= binds
    return found


def _generator(op: Operation, u: int, reactive: bool, room: np.ndarray) -> Limits:
    """`room` is the most that the system could take from one more generator."""
    case, t, p, on = op.case, op.case.units[u].type, op.p[u], op.on[u] > 0.5
    least = t.efficiency * t.p_min_mw
    up, down = (np.inf if r is None else r * case.step_hours for r in (t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour))
    stops = pd.Series(np.diff(on.astype(int), prepend=0) < 0)
    resting = stops.rolling(case.whole_steps(t.min_down_hours), min_periods=1).sum().to_numpy() > 0
    ahead = pd.Series(room[::-1]).rolling(case.whole_steps(t.min_up_hours), min_periods=1).min().to_numpy()[::-1]
    idle = [
        ("minimum output", ~on & (room < least - TINY)),
        ("minimum down time", ~on & resting & (t.min_down_hours > case.step_hours)),
        ("minimum up time", ~on & (ahead < least - TINY)),
        ("ramp", ~on & (min(up, down) < least - TINY)),
    ]
    if reactive:
        return _first(("reactive limit", (on | (t.q_max_mvar <= 0)) & _reached(op.q[u], t.q_max_mvar)), *idle)
    rise, fall = np.diff(p, prepend=np.nan), -np.diff(p, append=np.nan)
    ramping = (rise >= up * (1 - NEAR) - TINY) | (fall >= down * (1 - NEAR) - TINY)
    return _first(("capacity", _reached(p, t.efficiency * t.p_max_mw)), *idle, ("ramp", ramping))


def _battery(op: Operation, u: int, reactive: bool) -> Limits:
    t, store, energy = op.case.units[u].type, op.design["store"][u], op.energy[u]
    rated = _reached(np.hypot(op.p[u], op.q[u]), op.design["size"][u])
    if reactive:
        return {"battery rating": rated}
    floor = np.append(np.full(len(energy) - 1, t.min_soc * store), op.case.initial_energy(op.design)[u])
    # More now means less later, so it is out of energy if it next reaches its floor and not its ceiling.
    state = np.select([energy <= floor + NEAR * store, _reached(energy, store)], [1, 0], np.nan)
    empty = pd.Series(state).bfill().to_numpy() == 1
    return _first(("battery rating", rated & (op.p[u] >= 0)), ("battery empty", empty))


def _own_limits(op: Operation, u: int, reactive: bool, room: np.ndarray) -> Limits:
    unit = op.case.units[u]
    if unit.kind == "generator":
        return _generator(op, u, reactive, room)
    if unit.kind == "battery":
        return _battery(op, u, reactive)
    if reactive:
        return {"reactive limit": np.ones(op.case.steps, bool)}
    if op.design["built"][u]:
        return {"capacity": _reached(op.p[u], op.available[u])}
    return {"capacity": op.case.profiles[unit.type.column].to_numpy() <= 0}


def _security(op: Operation) -> Limits:
    case, security, spare = op.case, op.case.spec.security, np.zeros_like(op.p)
    hold = (security.reserve_minutes or case.spec.step_minutes) / 60
    for u in op.built("generator"):
        spare[u] = op.on[u] * case.units[u].type.efficiency * case.units[u].type.p_max_mw - op.p[u]
    for u in op.built("battery"):
        t, power = case.units[u].type, np.sqrt(np.maximum(op.design["size"][u] ** 2 - op.q[u] ** 2, 0)) - op.p[u]
        stored = worst_discharge(t) * (op.energy[u] - t.min_soc * op.design["store"][u])
        spare[u] = np.maximum(np.minimum(power, stored / hold), 0)
    total, limits = spare.sum(axis=0), {}
    if security.spinning:
        served = (case.load_p - op.shed_p).sum(axis=0)
        for_plants = security.reserve_renewable_share * op.p[case.of_kind("renewable")].sum(axis=0)
        limits["reserve"] = _reached(security.reserve_mw + security.reserve_load_share * served + for_plants, total)
    if security.n_minus_1:
        losable = op.built("generator") + op.built("battery")
        limits["N-1"] = _reached((op.p + spare)[losable].max(axis=0, initial=0), total)
    return limits


def _full_lines(op: Operation, source: int, steps: np.ndarray) -> np.ndarray:
    """By bus and step, a line that is full on the way from bus `source` to that bus, or -1."""
    tree = op.case.tree
    blocked = np.full((len(op.case.buses), len(steps)), -1, np.int32)
    if not np.isfinite(tree.limit).any():
        return blocked

    def cross(start: int, end: int, child: int) -> None:
        k, way = tree.line[child], tree.sign[child] * (1 if end == child else -1)
        p, q = way * op.line_p[k, steps], way * op.line_q[k, steps]
        limit = tree.limit[child] - abs(op.line_loss[k]).max() / 2  # at the line's middle
        full = (np.hypot(p, q) >= (1 - NEAR) * limit) & (np.maximum(p, q) > 0)
        blocked[end] = np.where(full, k, blocked[start])

    upstream = [source]
    while bus := upstream[-1]:
        cross(bus, tree.parent[bus], bus)
        upstream.append(tree.parent[bus])
    for bus in tree.order[1:]:
        if bus not in upstream:
            cross(tree.parent[bus], bus, bus)
    return blocked


def _last_resort(op: Operation, u: int, shed: np.ndarray) -> Limits:
    """Why a source that nothing holds back gives no more."""
    case, t, penalty = op.case, op.case.units[u].type, op.case.lowest_shed_penalty * op.case.periods_per_step
    if not op.design["built"][u]:
        return {UNBUILT: np.ones(case.steps, bool)}
    margin = np.full(case.steps, getattr(t, "wear_cost_per_mwh", 0) * case.step_hours)
    if case.units[u].kind == "generator":
        price, gained = running_prices(case, t), np.clip(shed, TINY, t.efficiency * t.p_max_mw)
        starting = (price.on + price.start) / gained + price.square * gained
        margin = price.p + np.where(op.on[u] > 0.5, 2 * price.square * op.p[u], starting)
    dearer = _reached(margin, penalty)
    return {CHEAPER: dearer, SLACK: ~dearer}


def _explain(op: Operation, reactive: bool, steps: np.ndarray, buses: np.ndarray) -> Limits:
    """The limits behind real or reactive shed, each over the given buses and steps."""
    case, built = op.case, op.design["built"]
    at_limit = {u for here, most in case.site_limits if built[list(here)].sum() >= most for u in here}
    offered = [u for u, unit in enumerate(case.units) if not built[u] and u not in at_limit and unit.kind != "battery"]
    floors = sum(op.on[u] * case.units[u].type.efficiency * case.units[u].type.p_min_mw for u in op.built("generator"))
    room = case.load_p.sum(axis=0) - floors
    for u in op.built("battery"):
        room = room + np.minimum(op.design["size"][u], (op.design["store"][u] - op.energy[u]) / case.step_hours)
    shed = (op.shed_q if reactive else op.shed_p).sum(axis=0)
    security = {} if reactive else _security(op)
    low, high = case.tree.band
    stretched = bool(case.lines) & _reached(np.ptp(op.voltage[:, steps] ** 2, axis=0), high - low)

    shape = len(buses), len(steps)
    found: Limits = defaultdict(lambda: np.zeros(shape, bool))
    for u in op.built() + offered:
        free, source = np.ones(shape, bool), case.units[u].bus
        lines = _full_lines(op, source, steps)[buses]
        for name, binds in (
            *((name, binds[steps]) for name, binds in _own_limits(op, u, reactive, room).items()),
            *((f"line {case.line_labels[k]}", lines == k) for k in np.unique(lines[lines >= 0])),
            ("voltage band", stretched & (buses != source)[:, None]),
            *((name, binds[steps]) for name, binds in security.items()),
            *((name, binds[steps]) for name, binds in _last_resort(op, u, shed).items()),
        ):
            found[name] |= free & binds
            free &= ~binds
    unexplained = ~np.any([np.zeros(shape, bool), *found.values()], axis=0)
    found["reactive limit" if reactive else "capacity"] |= unexplained
    # Where a standing source is free to give more, what holds the others back is beside the point.
    cheaper = found[CHEAPER] & ~found[SLACK]
    return {name: binds & ~(found[SLACK] | cheaper) for name, binds in found.items()} | {
        CHEAPER: cheaper,
        SLACK: found[SLACK],
    }


def shed_events(op: Operation) -> pd.DataFrame:
    """A row for each unbroken spell of shed at one bus."""
    case, real, reactive = op.case, op.shed_p > 0, op.shed_q > 0
    buses, steps = (np.flatnonzero((real | reactive).any(axis=axis)) for axis in (1, 0))
    if not len(steps):
        return pd.DataFrame(columns=COLUMNS)
    grid = np.ix_(buses, steps)
    row, column = np.nonzero((real | reactive)[grid])
    bus, step = buses[row], steps[column]
    first = np.flatnonzero((np.diff(bus, prepend=-1) != 0) | (np.diff(step, prepend=-2) != 1))
    last = np.append(first[1:], len(step)) - 1

    limits: Limits = {}
    for is_reactive, short in ((False, real), (True, reactive)):
        for name, binds in _explain(op, is_reactive, steps, buses).items() if short.any() else ():
            limits[name] = limits.get(name, False) | np.logical_or.reduceat((binds & short[grid])[row, column], first)
    names = sorted(limits, key=lambda name: list(MEANINGS).index(kind_of(name)))
    mixes, mix = np.unique(np.array([limits[name] for name in names]).T, axis=0, return_inverse=True)
    texts = np.array(["; ".join(name for name, binds in zip(names, each, strict=True) if binds) for each in mixes])
    time, p, q = edges(case), op.shed_p[bus, step], op.shed_q[bus, step]
    columns = [np.array(case.buses)[bus[first]], time[step[first]], time[step[last] + 1]]
    columns += [np.add.reduceat(x, first) * case.step_hours for x in (p, q)]
    columns += [np.maximum.reduceat(p, first), texts[mix.ravel()]]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True))).sort_values("start", kind="stable", ignore_index=True)


def kind_of(limit: str) -> str:
    """The key in MEANINGS of a limit's name."""
    return limit if limit in MEANINGS else "line"
