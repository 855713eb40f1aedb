"""Spinning reserve and N-1, both drawn from generators' headroom and batteries' spare power and energy."""

from mdop_lib.case.battery import worst_discharge
from mdop_lib.model.declare import Cone, Expression, Model, Relation, Step
from mdop_lib.model.paper import limits


def reserves(m: Model) -> None:
    security, D, B, of = m.case.spec.security, m.generators, m.batteries, limits(m)
    if not security.active:
        return
    hours = (security.reserve_minutes or m.case.spec.step_minutes) / 60
    ready = m.variable("ready", lambda b: (-B[b].unit.max_size, B[b].unit.max_size), B)  # its output once called on

    def backed(b: int, t: Step) -> Relation:
        usable = m.energy[b, t] - B[b].type.min_soc * m.store[b]
        return ready[b, t] - m.p[b, t] <= worst_discharge(B[b].type) * usable / hours

    def reserve(t: Step) -> Expression:
        return sum(of[d].high * m.on[d, t] - m.p[d, t] for d in D) + sum(ready[b, t] - m.p[b, t] for b in B)

    def spinning(_: int, t: Step) -> Relation:
        served = sum(m.load_p[i, t] - m.shed_p[i, t] for i in m.nodes)
        in_use = sum(m.p[r, t] for r in m.renewables)
        shares = security.reserve_load_share * served + security.reserve_renewable_share * in_use
        return reserve(t) - shares >= security.reserve_mw

    m.cone("ready_rating", lambda b, t: Cone(m.size[b], ready[b, t], m.q[b, t]), B)
    m.every_step("ready_low", lambda b, t: ready[b, t] >= m.p[b, t], B)
    m.every_step("ready_energy", backed, B)
    m.every_step("spinning", spinning, [0] if security.spinning else [])
    if security.n_minus_1:
        # A lost unit takes away its output and its own reserve: together, a generator's rating or a battery's `ready`.
        several = [d for d in D if len(D[d].members) > 1]
        any_on = m.variable("any_on", (0, 1), several, integer=True)
        m.every_step("any_low", lambda d, t: any_on[d, t] >= m.on[d, t] / D[d].most, several)
        m.every_step("any_high", lambda d, t: any_on[d, t] <= 1, several)
        m.every_step(
            "lose_generator", lambda d, t: reserve(t) >= of[d].high * (any_on if d in several else m.on)[d, t], D
        )
        m.every_step("lose_battery", lambda b, t: reserve(t) >= ready[b, t] / B[b].most, B)
    m.soft |= {(name, i) for name in ("spinning", "lose_generator", "lose_battery") for i in (0, *m.groups)}
