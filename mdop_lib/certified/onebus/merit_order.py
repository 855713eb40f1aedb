"""Who supplies what the battery does not, and at what price.

Beside the generators, a step has *sources*: the renewable output, and offers such as imports. A sink, such as an export
or a dump load, counts as load, and holding it back is a source at the sink's price.

The reserves may force sources in while cheaper fuel is left. So each price is split at that of the dearest fuel. The
parts under it make a merit order. The parts over it are paid on the least that the reserves leave to the sources and to
shed. Each sum is minimised by itself, which can only lower the total.
"""

import numpy as np

from mdop_lib.certified.onebus.compiled import inner
from mdop_lib.certified.onebus.step import EXPORTING, IMPORTING, RATING, RENEWABLE, TINY, charge_below

OWN_RENEWABLE, EXTRA_RENEWABLE, SHED = -1, -2, -3  # sources that are not among the step's offers


@inner
def add_source(curve: np.record, source: int, price: float, length: float) -> None:
    """It comes after any of the same price."""
    if length > 0:
        k = curve.sources
        while k and curve.price[k - 1] > price:
            curve.source[k], curve.price[k], curve.length[k] = (
                curve.source[k - 1],
                curve.price[k - 1],
                curve.length[k - 1],
            )
            k -= 1
        curve.source[k], curve.price[k], curve.length[k] = source, price, length
        curve.sources += 1


@inner
def is_open(step: np.record, running: np.record, k: int) -> bool:
    return not (step.one_way and step.offer_side[k] == (IMPORTING if running.selling else EXPORTING))


@inner
def begin(rules: np.record, step: np.record, running: np.record, curve: np.record) -> bool:
    """Start a curve with its sources, and the cost of all at their lowest. False if the combination may not run."""
    curve.points, curve.corners, curve.sources, curve.slope, curve.steeper = 0, 0, 0, 0.0, 0.0
    curve.standby, curve.standby_below, curve.steeper_below = -np.inf, 0.0, 0.0
    curve.demand, curve.traded = step.load, 0.0
    curve.constant = running.cost + step.fuel_price * running.low + step.running_price * running.number
    for k in range(step.offers):
        if is_open(step, running, k):
            low, length = step.offer_low[k], step.offer_high[k] - step.offer_low[k]
            curve.demand, curve.traded = curve.demand - low, curve.traded + length
            curve.constant += step.offer_price[k] * low
            add_source(curve, k, step.offer_price[k], length)
    add_source(curve, OWN_RENEWABLE, step.renewable_price, step.own[RENEWABLE])
    add_source(curve, EXTRA_RENEWABLE, step.renewable_price + step.capacity_price[RENEWABLE], step.extra[RENEWABLE])
    for k in range(rules.commitment_rules):
        if running.level[k] < step.least_level[k]:
            return False
    absorbed = running.q_low - step.load_q - step.most_q  # shedding does not help with that
    return absorbed <= step.own[RATING] + step.extra[RATING] + TINY * rules.peak


@inner
def dearest_fuel(step: np.record, running: np.record) -> float:
    """Fuel that is dearer than shed counts as shed."""
    return min(running.price[running.pieces - 1] + step.fuel_price, step.penalty) if running.pieces else 0.0


@inner
def price_under_fuel(step: np.record, running: np.record, curve: np.record, forced: float, dearest: float) -> None:
    """The merit order, with no price above `dearest`. The sources and shed must give at least `forced`."""
    corner, owed, last, piece = curve.demand - running.low - forced, forced, 0.0, 0
    for k in range(curve.sources):
        price, taken = min(curve.price[k], dearest), min(owed, curve.length[k])
        curve.constant += price * taken
        owed -= taken
        if taken < curve.length[k]:
            while piece < running.pieces and running.price[piece] + step.fuel_price < price:
                charge_below(curve, corner, running.price[piece] + step.fuel_price - last)
                corner, last, piece = corner - running.length[piece], running.price[piece] + step.fuel_price, piece + 1
            charge_below(curve, corner, price - last)
            corner, last = corner - (curve.length[k] - taken), price
    for k in range(piece, running.pieces):
        price = min(running.price[k] + step.fuel_price, dearest)
        charge_below(curve, corner, price - last)
        corner, last = corner - running.length[k], price
    charge_below(curve, corner, dearest - last)
    curve.constant += dearest * owed


@inner
def price_over_fuel(
    step: np.record, curve: np.record, dearest: float, needed: float, used_up_below: float, shed: float
) -> None:
    """Charge the rest of each price, above `dearest`, on the least that the balance and the reserves allow.

    The sources and shed must give at least `needed`, and the sources are used up when p falls to `used_up_below`.
    Load that is `shed` in any case stands in for them.
    """
    rest, last = curve.traded + step.own[RENEWABLE] + step.extra[RENEWABLE], 0.0
    for k in range(curve.sources):
        price = min(curve.price[k] - dearest, curve.shed_price)
        if price > last and not (shed > 0 and curve.source[k] == EXTRA_RENEWABLE):  # shed then pays for the rating
            taken = max(needed - shed, 0.0)
            curve.constant += (price - last) * taken
            charge_below(curve, used_up_below + rest - taken - shed, price - last)
            last = price
        rest, needed = rest - curve.length[k], needed - curve.length[k]
    curve.spare_price = curve.shed_price - last
    curve.constant += curve.spare_price * curve.shed + last * shed
    charge_below(curve, curve.shed_below - curve.shed, curve.spare_price)
