"""Eqs. (1)-(8) of Hari, Sundar, Nagarajan, Bent and Backhaus (PSCC 2018), under the paper's numbers.

    Paper            Here                       Paper            Here
    z                built, count               f                fixed_cost
    s_b              size                       g_b              cost_per_mva
    z_b sc_max       store                      m_b, sc_max      max_mva, energy_mwh
    x, y, w          on, start, stop()          h_b, h_d         max_batteries, max_generators
    p^g, q^g         p, q                       c0, c1, c2       no_load_cost, linear_cost, quadratic_cost
    p-hat_d          p / efficiency             eta^d            efficiency
    p-hat_b          drawn()                    eta_ch, eta_dis  charge_efficiency, discharge_efficiency
    sc               energy                     p^gl ... q^gu    p_min_mw ... q_max_mvar
    p_ij, q_ij       flow_p, flow_q             RU, RD           ramp_up_mw_per_hour, ramp_down_mw_per_hour
    v                v, scaled to -1..1         UT, DT           min_up_hours, min_down_hours
    l^p, l^q         shed_p, shed_q             mu               shed_penalty
    lp, lq           load_p, load_q             s_ij, delta t    limit_mva, hours

Eqs. (4b), (4f) and (5b) each define a variable, which is put in wherever it is used. A variable's bounds only repeat
what the constraints imply; they turn a solver's inexact duals into a valid bound.

To change the model, write an addition (docs/changing-the-model.md). The audit and the fast search each restate these
equations, on purpose, and so do not follow an edit made here.
"""

from typing import NamedTuple

import numpy as np

from mdop_lib.case.battery import curve_pieces
from mdop_lib.case.costs import capital_prices, running_prices
from mdop_lib.model.declare import Cone, Expression, Model, Relation, Step

NARROWEST_BAND = 1e-3  # of squared voltage; Eq. (2c) is scaled up by no more than its inverse


def equations(m: Model) -> None:
    variables(m)
    objective(m)
    power_flow(m)
    resource_limits(m)
    commitment(m)
    generator_limits(m)
    ramps(m)
    batteries(m)
    battery_efficiency(m)


class Limits(NamedTuple):
    """A generator's limits on delivered power, which is Eq. (4f) applied to them, and its minimum times in steps."""

    low: float
    high: float
    ramp_up: float
    ramp_down: float
    up: int
    down: int


def limits(m: Model) -> dict[int, Limits]:
    found = {}
    for d, generator in m.generators.items():
        t = generator.type
        low, high = t.efficiency * t.p_min_mw, t.efficiency * t.p_max_mw
        rates = t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour
        up, down = (high if rate is None else min(high, rate * m.hours) for rate in rates)
        found[d] = Limits(low, high, up, down, *map(m.case.whole_steps, (t.min_up_hours, t.min_down_hours)))
    return found


def variables(m: Model) -> None:
    """A design is chosen once. A state is what one stage of the horizon hands to the next."""
    case, network, D, B = m.case, m.system.network, m.generators, m.batteries
    sized, most = B | m.renewables, limits(m)

    def real(r: int) -> tuple[float, float]:
        unit = m.groups[r].unit
        if r in m.renewables:
            return 0, unit.max_size * case.profiles[unit.type.column].max()
        return (0, most[r].high) if r in D else (-unit.max_size, unit.max_size)

    def reactive(r: int) -> tuple[float, float]:
        return (min(D[r].type.q_min_mvar, 0), max(D[r].type.q_max_mvar, 0)) if r in D else real(r)

    def above_initial(b: int) -> tuple[float, float]:
        battery, capacity = B[b].type, B[b].unit.max_store
        most_at_start = 1 if battery.cyclic else battery.start_soc
        return (battery.min_soc - most_at_start) * capacity, (1 - battery.start_soc) * capacity

    m.design("built", (0, 1), {u: case.units[u].label for u in m.system.units})
    m.design("count", (0, 1), m.groups, integer=True)  # z, summed over units that are solved for as one
    m.design("size", lambda r: (0, sized[r].unit.max_size), sized)
    m.design("store", lambda b: (0, B[b].unit.max_store), B)
    m.state("p", real, m.groups)
    m.variable("q", reactive, D | B)
    m.state("on", (0, 1), D, integer=True)
    m.state("start", (0, 1), D)
    m.state("charge", above_initial, B)  # sc, less what the battery starts with
    m.variable("shed_p", lambda i: (0, network.share_p[i] @ case.peaks[0]), m.nodes)
    m.variable("shed_q", lambda i: (0, network.share_q[i] @ case.peaks[1]), m.nodes)
    m.data("load_p", m.nodes, lambda steps: network.share_p @ case.load_p[:, steps.at])
    m.data("load_q", m.nodes, lambda steps: network.share_q @ case.load_q[:, steps.at])
    m.data("sheddable_p", m.nodes, lambda steps: network.share_p @ case.sheddable("p", steps.at))
    m.data("sheddable_q", m.nodes, lambda steps: network.share_q @ case.sheddable("q", steps.at))
    m.data("first", [0], lambda steps: [steps.at == 0])


def objective(m: Model) -> None:
    """Eq. (1). The prices are for one step, and for delivered power."""
    price, mu = capital_prices(m.case), m.case.lowest_shed_penalty * m.case.periods_per_step
    f, g = price["built"], {b: price["size"][battery.members[0]] for b, battery in m.batteries.items()}
    c = {d: running_prices(m.case, generator.type) for d, generator in m.generators.items()}

    m.capital_cost("building", lambda: sum(f[u] * m.built[u] for u in m.system.units))
    m.capital_cost("battery_rating", lambda: sum(g[b] * m.size[b] for b in m.batteries))
    m.running_cost("shed", lambda t: mu * sum(m.shed_p[i, t] + m.shed_q[i, t] for i in m.nodes))
    m.running_cost("fuel", lambda t: sum(c[d].on * m.on[d, t] + c[d].p * m.p[d, t] for d in c))
    m.running_cost("fuel_squared", lambda t: sum(c[d].square * m.p[d, t] ** 2 for d in c if c[d].square))


def power_flow(m: Model) -> None:
    """Eq. (2). The feeder is a tree, so a line is numbered by the node j at its far end."""
    network = m.system.network
    lines = {j: f"{m.nodes[network.parent[j]]}-{m.nodes[j]}" for j in m.nodes if j}

    def balance(equation: str, part: str) -> None:
        """Eqs. (2a) and (2b). No more is shed than the load."""
        flow = m.variable(f"flow_{part}", lambda _: (-m.reach, m.reach), lines)
        output, shed, load, sheddable = (m.variables[name + part] for name in ("", "shed_", "load_", "sheddable_"))

        def kirchhoff(i: int, t: Step) -> Relation:
            made = sum(output[r, t] for r in output.labels if m.groups[r].node == i) + m.supplied(part, i, t)
            leaving = sum(flow[j, t] for j in lines if network.parent[j] == i) - (flow[i, t] if i else 0)
            return made + shed[i, t] - load[i, t] == leaving

        m.every_step(f"shed_{part}_low", lambda i, t: shed[i, t] >= 0, m.nodes)
        m.every_step(f"shed_{part}_high", lambda i, t: shed[i, t] <= sheddable[i, t], m.nodes)
        m.every_step(equation, kirchhoff, m.nodes)

    balance("eq2a", "p")
    balance("eq2b", "q")
    limited = [j for j in lines if np.isfinite(network.limit[j])]
    m.cone("eq2d", lambda j, t: Cone(float(network.limit[j]), m.flow_p[j, t], m.flow_q[j, t]), limited)
    if network.voltage:
        v = m.variable("v", (-1, 1), m.nodes)  # the squared voltage's place in its band, so that it is well scaled
        half = (network.band[1] - network.band[0]) / 2
        scale = 1 / max(half, NARROWEST_BAND)

        def drop(j: int, t: Step) -> Relation:
            fall = 2 * (network.r[j] * m.flow_p[j, t] + network.x[j] * m.flow_q[j, t])
            return scale * half * (v[network.parent[j], t] - v[j, t]) == scale * fall

        m.every_step("eq2c", drop, lines)
        m.every_step("eq2e_low", lambda i, t: v[i, t] >= -1, m.nodes)
        m.every_step("eq2e_high", lambda i, t: v[i, t] <= 1, m.nodes)


def resource_limits(m: Model) -> None:
    """Eq. (3)."""
    sites = [([u for u in here if u in m.built.labels], most) for here, most in m.case.site_limits]
    crowded = [i for i, (here, most) in enumerate(sites) if len(here) > most]

    m.once("counting", lambda r: m.count[r] == sum(m.built[u] for u in m.groups[r].members), m.groups)
    m.once("eq3ab", lambda i: sum(m.built[u] for u in sites[i][0]) <= sites[i][1], crowded)
    m.once("eq3c", lambda r: m.size[r] <= m.groups[r].unit.max_size * m.count[r], m.size.labels)


def stop(m: Model, d: int, t: Step) -> Expression:
    """Eq. (4b), solved for w."""
    return m.start[d, t] - m.on[d, t] + m.on[d, t - 1]


def commitment(m: Model) -> None:
    """Eqs. (4a)-(4c), (4i) and (4j). The sums in the last two end at t, and together they imply (4c)."""
    D, of = m.generators, limits(m)

    m.every_step("eq4a", lambda d, t: m.on[d, t] <= m.count[d], D)
    m.every_step("start_sign", lambda d, t: m.start[d, t] >= 0, D)
    m.every_step("eq4b", lambda d, t: stop(m, d, t) >= 0, D)
    m.every_step("eq4i", lambda d, t: sum(m.start[d, t - k] for k in range(of[d].up)) <= m.on[d, t], D)
    m.every_step("eq4j", lambda d, t: sum(stop(m, d, t - k) for k in range(of[d].down)) <= 1 - m.on[d, t], D)


def generator_limits(m: Model) -> None:
    """Eqs. (4d)-(4f)."""
    D, of = m.generators, limits(m)

    m.every_step("eq4d_low", lambda d, t: m.p[d, t] >= of[d].low * m.on[d, t], D)
    m.every_step("eq4d_high", lambda d, t: m.p[d, t] <= of[d].high * m.on[d, t], D)
    m.every_step("eq4e_low", lambda d, t: m.q[d, t] >= D[d].type.q_min_mvar * m.on[d, t], D)
    m.every_step("eq4e_high", lambda d, t: m.q[d, t] <= D[d].type.q_max_mvar * m.on[d, t], D)


def allowed_rise(m: Model, generator: Limits, t: Step) -> Expression:
    """RU, except on the horizon's first step, where a generator may start at any output."""
    return generator.ramp_up + (generator.high - generator.ramp_up) * m.first[0, t]


def ramps(m: Model) -> None:
    """Eqs. (4g) and (4h), for the generators whose ramps can bind."""
    of = limits(m)
    slow_down, slow_up = [d for d in of if of[d].ramp_down < of[d].high], [d for d in of if of[d].ramp_up < of[d].high]

    m.every_step("eq4g", lambda d, t: m.p[d, t - 1] - m.p[d, t] <= of[d].ramp_down, slow_down)
    m.every_step("eq4h", lambda d, t: m.p[d, t] - m.p[d, t - 1] <= allowed_rise(m, of[d], t), slow_up)


def drawn(m: Model, b: int, t: Step) -> Expression:
    """Eq. (5b), solved for p-hat."""
    return (m.charge[b, t - 1] - m.charge[b, t]) / m.hours - m.drained(b, t)


def batteries(m: Model) -> None:
    """Eqs. (5a) and (5c)."""
    B = m.batteries

    m.cone("eq5a", lambda b, t: Cone(m.size[b], m.p[b, t], m.q[b, t]), B)
    m.once("capacity", lambda b: m.store[b] == B[b].unit.max_store * m.count[b], B)
    m.every_step("eq5c_low", lambda b, t: m.energy[b, t] >= 0, B)
    m.every_step("eq5c_high", lambda b, t: m.energy[b, t] <= m.store[b], B)


def pieces(m: Model) -> list[tuple[int, int]]:
    """Each battery with each straight piece of its efficiency curve. Piece 0 discharges; with just two, 1 charges."""
    return [(b, k) for b, battery in m.batteries.items() for k in range(len(curve_pieces(battery.type)))]


def piece_of_curve(m: Model, b: int, k: int, t: Step) -> Expression:
    """Eq. (7), one side of it: the slope is eta_dis or 1 / eta_ch. Only further pieces have an offset."""
    slope, offset = curve_pieces(m.batteries[b].type)[k].tolist()
    return slope * drawn(m, b, t) + (offset * m.size[b] if offset else 0)


def battery_efficiency(m: Model) -> None:
    """Eqs. (8a) and (8b), which relax Eqs. (6) and (7)."""
    m.every_step("eq8", lambda b, k, t: m.p[b, t] <= piece_of_curve(m, b, k, t), pieces(m))
