"""A price on the energy that a battery delivers."""

from mdop_lib.model.declare import Model
from mdop_lib.model.system import Group


def count_discharge(m: Model, batteries: dict[int, Group]) -> None:
    """`discharge` is the positive part of the output. In a group, or over fractions, it may exceed the net output."""
    discharge = m.variable("discharge", lambda b: (0, batteries[b].unit.max_size), batteries)
    m.every_step("discharge_sign", lambda b, t: discharge[b, t] >= 0, batteries)
    m.every_step("discharge_counted", lambda b, t: discharge[b, t] >= m.p[b, t], batteries)


def battery_wear(m: Model) -> None:
    worn = {b: battery for b, battery in m.batteries.items() if battery.type.wear_cost_per_mwh}
    count_discharge(m, worn)
    m.running_cost("wear", lambda t: sum(worn[b].type.wear_cost_per_mwh * m.hours * m.discharge[b, t] for b in worn))
