"""PV and wind deliver up to what is available; the rest is curtailed, free."""

from mdop_lib.case.costs import capital_prices
from mdop_lib.model.declare import Model


def renewables(m: Model) -> None:
    plants, price = m.renewables, capital_prices(m.case)["size"]
    profiles = [m.case.profiles[plant.type.column].to_numpy() for plant in plants.values()]
    available = m.data("available", plants, lambda steps: [profile[steps.at] for profile in profiles])

    m.every_step("renewable_low", lambda r, t: m.p[r, t] >= 0, plants)
    m.every_step("renewable_high", lambda r, t: m.p[r, t] <= available[r, t] * m.size[r], plants)
    m.capital_cost("plant_size", lambda: sum(price[plant.members[0]] * m.size[r] for r, plant in plants.items()))
