"""The parts of the model that the paper leaves to future work. Each adds nothing unless the case uses it."""

from typing import Any

from mdop_lib.battery import worst_discharge
from mdop_lib.model.declare import Cone, charge, cones, every_step, variable
from mdop_lib.model.system import System


def renewables(m: Any, s: System) -> None:
    """PV and wind deliver up to what is available; the rest is curtailed, free."""
    plants = s.of_kind("renewable")
    every_step(m, "renewable_low", plants, lambda g, t: m.p[g, t] >= 0)
    every_step(m, "renewable_high", plants, lambda g, t: m.p[g, t] <= m.available[g, t] * m.size[g])


def battery_wear(m: Any, s: System) -> None:
    price = {g: x.type.wear_cost_per_mwh for g, x in s.of_kind("battery").items() if x.type.wear_cost_per_mwh}
    charge(m, lambda t: sum(c * s.case.step_hours * m.discharge[g, t] for g, c in price.items()))


def reserves(m: Any, s: System) -> None:
    """Spinning reserve and N-1, both drawn from generators' headroom and batteries' spare power and energy."""
    security = s.case.spec.security
    if not security.active:
        return
    generators, stores = s.of_kind("generator"), s.of_kind("battery")
    full = {g: x.type.efficiency * x.type.p_max_mw for g, x in generators.items()}
    hours = (security.reserve_minutes or s.case.spec.step_minutes) / 60

    variable(m, "ready", stores, lambda g: (-m.size[g].ub, m.size[g].ub))  # a battery's output once called on
    cones(m, "ready_rating", stores, lambda g, t: Cone(m.size[g], m.ready[g, t], m.q[g, t]))
    every_step(m, "ready_low", stores, lambda g, t: m.ready[g, t] >= m.p[g, t])

    def backed(g: int, t: int) -> Any:
        battery = stores[g].type
        usable = m.charge[g, t] + (battery.start_soc - battery.min_soc) * m.store[g]
        return m.ready[g, t] - m.p[g, t] <= worst_discharge(battery) * usable / hours

    every_step(m, "ready_energy", stores, backed)

    def reserve(t: int) -> Any:
        spare = sum(full[g] * m.on[g, t] - m.p[g, t] for g in generators)
        return spare + sum(m.ready[g, t] - m.p[g, t] for g in stores) + (m.slack[0, t] if s.elastic else 0)

    def spinning(_: int, t: int) -> Any:
        served = sum(m.load_p[i, t] - m.shed_p[i, t] for i in range(s.network.size))
        return reserve(t) - security.reserve_load_share * served >= security.reserve_mw

    every_step(m, "spinning", [0] if security.reserve_mw or security.reserve_load_share else [], spinning)
    if security.n_minus_1:
        # A lost unit takes away its output and its own reserve: together, a generator's rating or a battery's `ready`.
        several = [g for g, group in generators.items() if len(group.members) > 1]
        variable(m, "any_on", several, lambda _: (0, 1), integer=True)
        every_step(m, "any_low", several, lambda g, t: m.any_on[g, t] >= m.on[g, t] / generators[g].most)
        every_step(m, "any_high", several, lambda g, t: m.any_on[g, t] <= 1)
        running = {g: m.any_on if g in several else m.on for g in generators}
        every_step(m, "lose_generator", generators, lambda g, t: reserve(t) >= full[g] * running[g][g, t])
        every_step(m, "lose_battery", stores, lambda g, t: reserve(t) >= m.ready[g, t] / stores[g].most)
