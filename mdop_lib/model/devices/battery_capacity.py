"""A capacity that is chosen and paid for, a lowest charge, and an initial one that the last step must restore."""

from mdop_lib.case.costs import capital_prices
from mdop_lib.model.declare import Model, Relation, Step


def battery_capacity(m: Model) -> None:
    B, price = m.batteries, capital_prices(m.case)["store"]
    last = m.data("last", [0], lambda steps: [steps.at == steps.last])

    def capacity(b: int) -> Relation:
        full = B[b].unit.max_store * m.count[b]
        return m.store[b] <= full if B[b].unit.sized_store else m.store[b] == full

    def lowest(b: int, t: Step) -> Relation:
        usable = B[b].type.start_soc - B[b].type.min_soc
        return m.charge[b, t] >= (-usable * (1 - last[0, t]) * m.store[b] if usable else 0)

    m.once("capacity", capacity, B)
    m.every_step("eq5c_low", lowest, B)
    m.capital_cost("battery_store", lambda: sum(price[B[b].members[0]] * m.store[b] for b in B))
