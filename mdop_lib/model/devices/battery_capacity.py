"""A capacity that is chosen and paid for, its C-rate, a lowest charge, and an initial one that must be restored.

A cyclic battery chooses its initial charge. Ending above it is allowed here, and `Schedule.settle` closes the cycle.
"""

from mdop_lib.case.costs import capital_prices
from mdop_lib.model.declare import Model, Relation, Step, Variable


def battery_capacity(m: Model) -> None:
    B, price = m.batteries, capital_prices(m.case)["store"]
    last = m.data("last", [0], lambda steps: [steps.at == steps.last])

    c_rates = {b: battery.unit.c_rate for b, battery in B.items() if battery.unit.c_rate}
    cyclic = {b: battery for b, battery in B.items() if battery.type.cyclic}
    initial = m.design("initial_charge", lambda b: (0, (1 - B[b].type.min_soc) * B[b].unit.max_store), cyclic)
    assert isinstance(initial, Variable)

    def capacity(b: int) -> Relation:
        full = B[b].unit.max_store * m.count[b]
        return m.store[b] <= full if B[b].unit.sized_store else m.store[b] == full

    def lowest(b: int, t: Step) -> Relation:
        share = B[b].type.start_soc - B[b].type.min_soc
        spare = initial[b] if b in cyclic else share * m.store[b] if share else 0
        return m.charge[b, t] >= -(1 - last[0, t]) * spare

    m.once("capacity", capacity, B)
    m.once("c_rate", lambda b: m.size[b] <= c_rates[b] * m.store[b], c_rates)
    m.once("initial_charge_sign", lambda b: initial[b] >= 0, cyclic)
    m.once("initial_charge_fits", lambda b: initial[b] <= (1 - B[b].type.min_soc) * m.store[b], cyclic)
    m.every_step("eq5c_low", lowest, B)
    m.capital_cost("battery_store", lambda: sum(price[B[b].members[0]] * m.store[b] for b in B))
