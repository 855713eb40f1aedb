"""A monthly demand charge, as a cap on each month's imports for a plan, and as a surcharge by step for a bound.

No import is above its month's highest. So any surcharges that add up to no more than a month's charge take no more from
a plan than the charge does, and a bound that counts them in its place is valid. They are tightest when they are the
duals of the best cap.
"""

import numpy as np

from mdop_lib.certified.busbar import Busbar, Priced, copied
from mdop_lib.certified.onebus.capacity_prices import power_prices
from mdop_lib.certified.onebus.energy_prices import energy_prices, step_hulls
from mdop_lib.certified.onebus.step import RATING
from mdop_lib.certified.plant import IMPORT

CAP_ACCURACY = 0.01  # of the highest useful cap. What a bound loses to it is of the second order
FIRST_STRIDE = 4  # times that, from a likely cap


def capped(busbar: Busbar, caps: np.ndarray, planning: bool) -> list[Priced]:
    """The offers, with one more at the end: an import above the month's cap, which pays the whole charge again."""
    plant, offers = busbar.plant, busbar.offers(planning)
    whole, under = offers[IMPORT], np.minimum(offers[IMPORT].high, caps[plant.month])
    offers[IMPORT] = whole._replace(high=under)
    return [*offers, whole._replace(price=whole.price + plant.demand_charge[plant.month], high=whole.high - under)]


def surcharged(busbar: Busbar, surcharges: np.ndarray) -> list[Priced]:
    offers = busbar.offers(planning=False)
    offers[IMPORT] = offers[IMPORT]._replace(price=offers[IMPORT].price + surcharges)
    return offers


def caps_and_surcharges(
    busbar: Busbar,
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    store: tuple[float, float],
    planning: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """For the design of these steps, whose `store` has a capacity and an initial energy: by bisection, each month's cap
    at which a MW more saves just its charge, and the surcharges."""
    plant, steps = busbar.plant, copied(steps)
    month, charge, connection = plant.month, plant.demand_charge, busbar.offers(planning)[IMPORT]
    highest = min(np.max(connection.high), rules.peak + steps["own"][0, RATING])
    accuracy, likely = CAP_ACCURACY * highest, busbar.likely_caps
    caps = np.full(len(charge), highest / 2) if likely is None else np.minimum(likely, highest)
    stride = highest if likely is None else FIRST_STRIDE * accuracy
    low, high = np.zeros(len(charge)), np.full(len(charge), highest)
    tight, loose = np.zeros((2, len(steps)))  # the latest savings by step from a cap that was too low, and one not
    while (high - low).max() > accuracy:
        busbar.write_offers(steps, capped(busbar, caps, planning))
        steps["energy_price"] = energy_prices(step_hulls(rules, steps, combinations), *store)[:-1]
        saved = np.clip(power_prices(rules, steps, combinations) - connection.price, 0, charge[month])
        saved *= connection.high > caps[month]
        too_low = np.bincount(month, saved) > charge
        tight, loose = np.where(too_low[month], saved, tight), np.where(too_low[month], loose, saved)
        low, high = np.where(too_low, caps, low), np.where(too_low, high, caps)
        caps, stride = np.clip((low + high) / 2, caps - stride, caps + stride), 2 * stride
    over, under = np.bincount(month, tight), np.bincount(month, loose)
    share = np.divide(charge - under, over - under, out=np.zeros(len(caps)), where=over > under)
    return high, loose + share[month] * (tight - loose)
