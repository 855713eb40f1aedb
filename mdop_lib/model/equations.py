"""Eqs. (1)-(8) of Hari et al. (2018) in Pyomo. Every method takes its rows from here.

Time series enter as variables (`load_p`, `first`, ...), so one step's rows serve for all steps. Steps before 0 hold
the state that a stage inherits.
"""

from math import atan2, pi
from typing import Any

import numpy as np
import pyomo.core as pyo

from mdop_lib.battery import curve_pieces
from mdop_lib.costs import capital_prices, running_prices
from mdop_lib.model import extensions, tightening
from mdop_lib.model.declare import Cone, charge, cones, every_step, once, variable
from mdop_lib.model.system import System

DATA = ("load_p", "load_q", "sheddable_p", "sheddable_q", "available", "first", "last", *tightening.DATA)


def build(system: System, steps: int, history: int) -> Any:
    m = pyo.ConcreteModel(system.case.name)
    m.steps, m.past_and_steps = pyo.RangeSet(0, steps - 1), pyo.RangeSet(-history, steps - 1)
    m.running = pyo.Expression(m.steps, initialize=0)
    m.cones = {}
    inputs(m, system)
    resource_limits(m, system)
    outputs(m, system)
    power_flow(m, system)
    commitment(m, system)
    generator_limits(m, system)
    ramps(m, system)
    fuel(m, system)
    batteries(m, system)
    battery_efficiency(m, system)
    extensions.renewables(m, system)
    extensions.battery_wear(m, system)
    extensions.reserves(m, system)
    tightening.rounding_cuts(m, system)
    shed = sum(m.shed_p[i, t] + m.shed_q[i, t] for i in range(system.network.size) for t in m.steps)
    penalty = system.case.spec.shed_penalty * system.case.periods_per_step
    m.eq1 = pyo.Objective(expr=m.capital + sum(m.running.values()) + penalty * shed)
    return m


def inputs(m: Any, s: System) -> None:
    for name in DATA[:4]:
        m.add_component(name, pyo.Var(range(s.network.size), m.steps))
    m.available = pyo.Var(list(s.of_kind("renewable")), m.steps)
    m.first, m.last = pyo.Var([0], m.steps), pyo.Var([0], m.steps)  # 1 on the horizon's first and last step


def resource_limits(m: Any, s: System) -> None:
    """Eq. (3), and the capital in Eq. (1)."""
    groups, stores = dict(enumerate(s.groups)), s.of_kind("battery")
    sized = stores | s.of_kind("renewable")
    units = sorted(u for group in s.groups for u in group.members)
    variable(m, "built", units, lambda u: (0, 1), timed=False)
    variable(m, "count", groups, lambda g: (0, groups[g].most), integer=True, timed=False)
    variable(m, "size", sized, lambda g: (0, sized[g].most * sized[g].unit.max_size), timed=False)
    variable(m, "store", stores, lambda g: (0, stores[g].most * stores[g].unit.max_store), timed=False)
    once(m, "counting", groups, lambda g: m.count[g] == sum(m.built[u] for u in groups[g].members))
    sites = [([u for u in here if u in m.built], most) for here, most in s.case.site_limits]
    crowded = [i for i, (here, most) in enumerate(sites) if len(here) > most]
    once(m, "eq3ab", crowded, lambda i: sum(m.built[u] for u in sites[i][0]) <= sites[i][1])
    once(m, "eq3c", sized, lambda g: m.size[g] <= sized[g].unit.max_size * m.count[g])

    def capacity(g: int) -> Any:
        full = stores[g].unit.max_store * m.count[g]
        return m.store[g] <= full if stores[g].unit.sized_store else m.store[g] == full

    once(m, "capacity", stores, capacity)
    prices = capital_prices(s.case)
    m.capital = pyo.Expression(
        expr=sum(prices["built"][u] * m.built[u] for u in units)
        + sum(prices[name][groups[g].members[0]] * v for name in ("size", "store") for g, v in getattr(m, name).items())
    )


def _output_range(s: System, g: int, reactive: bool) -> tuple[float, float]:
    group = s.groups[g]
    t, size = group.type, group.unit.max_size
    if group.unit.kind == "generator":
        low, high = (min(t.q_min_mvar, 0), max(t.q_max_mvar, 0)) if reactive else (0, t.efficiency * t.p_max_mw)
    else:
        low, high = (-size, size) if group.unit.kind == "battery" else (0, size * s.case.profiles[t.profile].max())
    return group.most * low, group.most * high


def outputs(m: Any, s: System) -> None:
    """Real and reactive power that each group delivers to its node."""
    variable(m, "p", range(len(s.groups)), lambda g: _output_range(s, g, False))
    variable(m, "q", s.of_kind("generator") | s.of_kind("battery"), lambda g: _output_range(s, g, True))
    if s.elastic:
        variable(m, "slack", [0], lambda _: (0, 10 * _reach(s) + s.case.spec.security.reserve_mw))
        every_step(m, "slack_sign", [0], lambda _, t: m.slack[0, t] >= 0)


def _reach(s: System) -> float:
    """More than any flow can be."""
    supply = sum(np.abs(_output_range(s, g, q)).max() for g in range(len(s.groups)) for q in (False, True))
    return float(supply + s.case.peaks.sum())


def power_flow(m: Any, s: System) -> None:
    """Eq. (2): LinDistFlow, with thermal and voltage limits, and shedding. A line is named by the node below it."""
    network, reach = s.network, _reach(s)
    nodes, lines = range(network.size), range(1, network.size)

    def balance(part: str, equation: str, peaks: np.ndarray) -> None:
        variable(m, f"shed_{part}", nodes, lambda i: (0, peaks[i]))
        variable(m, f"flow_{part}", lines, lambda j: (-reach, reach))
        out, shed, flow, load, most = (getattr(m, n + part) for n in ("", "shed_", "flow_", "load_", "sheddable_"))
        every_step(m, f"shed_{part}_low", nodes, lambda i, t: shed[i, t] >= 0)
        every_step(m, f"shed_{part}_high", nodes, lambda i, t: shed[i, t] <= most[i, t])

        def kirchhoff(i: int, t: int) -> Any:
            made = sum(out[g, t] for g, group in enumerate(s.groups) if group.node == i and (g, t) in out)
            leaving = sum(flow[j, t] for j in lines if network.parent[j] == i) - (flow[i, t] if i else 0)
            return made + shed[i, t] - load[i, t] == leaving

        every_step(m, equation, nodes, kirchhoff)

    balance("p", "eq2a", network.share_p @ s.case.peaks[0])
    balance("q", "eq2b", network.share_q @ s.case.peaks[1])
    limited = [j for j in lines if np.isfinite(network.limit[j])]
    cones(m, "eq2d", limited, lambda j, t: Cone(float(network.limit[j]), m.flow_p[j, t], m.flow_q[j, t]))
    if network.voltage:
        # `v` is the squared voltage's place in its band, -1 to 1, which keeps these rows as well scaled as the others.
        half = (network.band[1] - network.band[0]) / 2
        scale = 1 / max(half, 1e-3)
        variable(m, "v", nodes, lambda i: (-1, 1))

        def drop(j: int, t: int) -> Any:
            fall = 2 * (network.r[j] * m.flow_p[j, t] + network.x[j] * m.flow_q[j, t])
            return scale * half * (m.v[network.parent[j], t] - m.v[j, t]) == scale * fall

        every_step(m, "eq2c", lines, drop)
        every_step(m, "eq2e_low", nodes, lambda i, t: m.v[i, t] >= -1)
        every_step(m, "eq2e_high", nodes, lambda i, t: m.v[i, t] <= 1)


def _stop(m: Any, g: int, t: int) -> Any:
    """Eq. (4b), solved for the shut-down variable."""
    return m.start[g, t] - m.on[g, t] + m.on[g, t - 1]


def _ramp(s: System, g: int, way: str) -> tuple[float, float, float]:
    """One step's ramp, and the least and greatest output, all as delivered."""
    t = s.groups[g].type
    rate, high = getattr(t, f"ramp_{way}_mw_per_hour"), t.efficiency * t.p_max_mw
    return high if rate is None else min(high, rate * s.case.step_hours), t.efficiency * t.p_min_mw, high


def commitment(m: Any, s: System) -> None:
    """Eqs. (4a)-(4c), (4i) and (4j). The sums in the last two end at t, and together imply (4c)."""
    units = s.of_kind("generator")
    up = {g: s.case.whole_steps(group.type.min_up_hours) for g, group in units.items()}
    down = {g: s.case.whole_steps(group.type.min_down_hours) for g, group in units.items()}
    variable(m, "on", units, lambda g: (0, units[g].most), integer=True)
    variable(m, "start", units, lambda g: (0, units[g].most))
    every_step(m, "start_sign", units, lambda g, t: m.start[g, t] >= 0)
    every_step(m, "eq4b", units, lambda g, t: _stop(m, g, t) >= 0)
    every_step(m, "eq4i", units, lambda g, t: sum(m.start[g, t - k] for k in range(up[g])) <= m.on[g, t])

    def rest(g: int, t: int) -> Any:
        there = units[g].most if s.form == "paper" else m.count[g]  # with the build variable, (4a) follows too
        return sum(_stop(m, g, t - k) for k in range(down[g])) <= there - m.on[g, t]

    every_step(m, "eq4j", units, rest)
    if s.form == "paper":
        every_step(m, "eq4a", units, lambda g, t: m.on[g, t] <= m.count[g])


def generator_limits(m: Any, s: System) -> None:
    """Eqs. (4d)-(4f), on delivered output."""
    units = s.of_kind("generator")

    def elastic(forced: bool, t: int) -> Any:
        return m.slack[0, t] if forced and s.elastic else 0

    def ceiling(g: int, t: int) -> Any:
        ramp, _, high = _ramp(s, g, "up")
        starting = (high - ramp) * (1 - m.first[0, t]) * m.start[g, t] if s.form == "tight" else 0
        return m.p[g, t] <= high * m.on[g, t] - starting

    low = {g: _ramp(s, g, "up")[1] for g in units}
    q_low, q_high = ({g: getattr(x.type, key) for g, x in units.items()} for key in ("q_min_mvar", "q_max_mvar"))
    every_step(m, "eq4d_low", units, lambda g, t: m.p[g, t] >= low[g] * m.on[g, t] - elastic(low[g] > 0, t))
    every_step(m, "eq4d_high", units, ceiling)
    every_step(m, "eq4e_low", units, lambda g, t: m.q[g, t] >= q_low[g] * m.on[g, t] - elastic(q_low[g] > 0, t))
    every_step(m, "eq4e_high", units, lambda g, t: m.q[g, t] <= q_high[g] * m.on[g, t] + elastic(q_high[g] < 0, t))
    if s.elastic:
        every_step(m, "output_sign", units, lambda g, t: m.p[g, t] >= 0)


def ramps(m: Any, s: System) -> None:
    """Eqs. (4g) and (4h). On the horizon's first step a generator may start at any output."""
    units, tight = s.of_kind("generator"), s.form == "tight"

    def running(g: int, t: int) -> Any:
        return units[g].most if s.form == "paper" else m.on[g, t]

    def rise(g: int, t: int) -> Any:
        ramp, low, high = _ramp(s, g, "up")
        allowed = (ramp + (high - ramp) * m.first[0, t]) * running(g, t)
        return m.p[g, t] - m.p[g, t - 1] <= allowed - (low * _stop(m, g, t) if tight else 0)

    def fall(g: int, t: int) -> Any:
        ramp, low, _ = _ramp(s, g, "down")
        return m.p[g, t - 1] - m.p[g, t] <= ramp * running(g, t - 1) - (low * m.start[g, t] if tight else 0)

    def before_stop(g: int, t: int) -> Any:
        ramp, _, high = _ramp(s, g, "down")
        return m.p[g, t - 1] <= high * m.on[g, t - 1] - (high - ramp) * _stop(m, g, t)

    slow = {way: [g for g in units if _ramp(s, g, way)[0] < _ramp(s, g, way)[2]] for way in ("up", "down")}
    every_step(m, "eq4g", slow["down"], fall)
    every_step(m, "eq4h", slow["up"], rise)
    every_step(m, "before_stop", slow["down"] if tight else [], before_stop)


def fuel(m: Any, s: System) -> None:
    """The generators' terms of Eq. (1). The perspective of a square is `p**2 / on`, which takes a cone."""
    units = s.of_kind("generator")
    price = {g: running_prices(s.case, group.type) for g, group in units.items()}
    charge(m, lambda t: sum(c.on * m.on[g, t] + c.start * m.start[g, t] + c.p * m.p[g, t] for g, c in price.items()))
    curved = {g: c for g, c in price.items() if c.square}
    if s.form == "paper":
        charge(m, lambda t: sum(c.square / units[g].most * m.p[g, t] ** 2 for g, c in curved.items()))
        return
    variable(m, "burn", curved, lambda g: (0, units[g].most))  # the square, as a share of one unit's greatest

    def perspective(g: int, t: int) -> Cone:
        c, (_, low, high) = curved[g], _ramp(s, g, "up")
        weight = 4 * c.square * high**2 / (c.on + c.p * high + c.square * high**2)
        arc = (atan2((low / high) ** 2 - 1, 2 * low / high), 0.0, weight)
        return Cone((m.burn[g, t] + m.on[g, t]) / 2, m.p[g, t] / high, (m.burn[g, t] - m.on[g, t]) / 2, arc)

    cones(m, "perspective", curved, perspective)
    charge(m, lambda t: sum(c.square * _ramp(s, g, "up")[2] ** 2 * m.burn[g, t] for g, c in curved.items()))


def batteries(m: Any, s: System) -> None:
    """Eqs. (5a) and (5c). `charge` is energy above the initial charge; it ends at zero or more, so none is free."""
    units = s.of_kind("battery")
    low = {g: group.type.min_soc - group.type.start_soc for g, group in units.items()}
    high = {g: 1 - group.type.start_soc for g, group in units.items()}
    variable(m, "charge", units, lambda g: (low[g] * m.store[g].ub, high[g] * m.store[g].ub))
    # `discharge` is the positive part of the output. In a group, or over fractions, it may exceed the net output.
    counted = [g for g, group in units.items() if s.form == "tight" or group.type.wear_cost_per_mwh]
    variable(m, "discharge", counted, lambda g: (0, m.size[g].ub))
    every_step(m, "discharge_sign", counted, lambda g, t: m.discharge[g, t] >= 0)
    every_step(m, "discharge_counted", counted, lambda g, t: m.discharge[g, t] >= m.p[g, t])

    def rating(g: int, t: int) -> Cone:
        if s.form == "tight":
            return Cone(m.size[g], 2 * m.discharge[g, t] - m.p[g, t], m.q[g, t], (-pi / 2, pi / 2, 0.03))
        return Cone(m.size[g], m.p[g, t], m.q[g, t])

    cones(m, "eq5a", units, rating)
    every_step(m, "eq5c_low", units, lambda g, t: m.charge[g, t] >= low[g] * (1 - m.last[0, t]) * m.store[g])
    every_step(m, "eq5c_high", units, lambda g, t: m.charge[g, t] <= high[g] * m.store[g])


def battery_efficiency(m: Any, s: System) -> None:
    """Eq. (8), with Eq. (5b) solved for the power drawn from store; and Eq. (7), if asked for."""
    units = s.of_kind("battery")
    curves = {g: curve_pieces(group.type) for g, group in units.items()}
    pieces = [(g, k) for g in units for k in range(len(curves[g]))]

    def drawn(g: int, t: int) -> Any:
        return (m.charge[g, t - 1] - m.charge[g, t]) / s.case.step_hours

    def line(g: int, k: int, t: int) -> Any:
        slope, offset = curves[g][k].tolist()
        return slope * drawn(g, t) + offset * m.size[g]

    def both_ways(g: int, t: int) -> Any:
        """Losses on what goes out and on what comes in. It implies the two pieces that meet at zero."""
        out, battery = m.discharge[g, t], units[g].type
        return out / battery.discharge_efficiency - battery.charge_efficiency * (out - m.p[g, t]) <= drawn(g, t)

    tight = s.form == "tight"
    needed = [(g, k) for g, k in pieces if curves[g][k, 1] or not tight]
    every_step(m, "eq8", needed, lambda g, k, t: m.p[g, t] <= line(g, k, t))
    every_step(m, "eq8_both_ways", units if tight else [], both_ways)
    if s.exact_battery:
        variable(m, "piece", range(len(pieces)), lambda _: (0, 1), integer=True)

        def on_curve(i: int, t: int) -> Any:
            g, k = pieces[i]
            reach = units[g].unit.max_size * (1 + abs(curves[g][k, 1]) + curves[g][k, 0] / curves[g][:, 0].min())
            return m.p[g, t] >= line(g, k, t) - reach * (1 - m.piece[i, t])

        every_step(m, "eq7", range(len(pieces)), on_curve)
        every_step(m, "piece_sign", range(len(pieces)), lambda i, t: m.piece[i, t] >= 0)
        every_step(
            m, "one_piece", units, lambda g, t: sum(m.piece[i, t] for i, x in enumerate(pieces) if x[0] == g) == 1
        )
