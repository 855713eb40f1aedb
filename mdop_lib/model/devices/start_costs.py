"""A price on each start of a generator."""

from mdop_lib.model.declare import Model


def start_costs(m: Model) -> None:
    price = {d: generator.type.start_cost for d, generator in m.generators.items() if generator.type.start_cost}
    m.running_cost("starts", lambda t: sum(price[d] * m.start[d, t] for d in price))
