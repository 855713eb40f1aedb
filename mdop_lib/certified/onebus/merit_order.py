"""The pieces of a step's cost curve: who supplies what the battery does not, and at what price.

Beside the sets and the free sun, a step has three offers, none of which gives reserve: sun that it borrows, power that
it imports, and power that it keeps back from export. For the last, the most that can be exported counts as load, and
what that would earn is taken off the step's cost.
"""

import numpy as np

from mdop_lib.certified.onebus.compiled import inner

Offer = tuple[float, float]  # a price, and the MW that can be had at it
Offers = tuple[Offer, Offer, Offer]


@inner
def charge_below(curve: np.record, corner: float, weight: float) -> None:
    """Add `weight` for each MW by which the battery's output is under `corner`."""
    if weight == 0 or corner <= curve.least_power:
        return
    if corner >= curve.most_power:
        curve.constant += weight * corner
        curve.slope -= weight
        return
    k = curve.corners
    while k and curve.corner[k - 1] < corner:
        curve.corner[k], curve.weight[k] = curve.corner[k - 1], curve.weight[k - 1]
        k -= 1
    curve.corner[k], curve.weight[k] = corner, weight
    curve.corners += 1


@inner
def grid_limits(step: np.record, sets: np.record) -> tuple[float, float]:
    """The MW that may be exported and imported. Where doing both would pay, the combination chooses one."""
    if step.export_price > step.import_price and step.most_out > 0 and step.most_in > 0:
        return (step.most_out, 0.0) if sets.selling else (0.0, step.most_in)
    return step.most_out, step.most_in


@inner
def offers(step: np.record, most_out: float, most_in: float, sun_price: float) -> Offers:
    """Cheapest first."""
    sun = sun_price, step.extra_sun
    kept, bought = (step.export_price, most_out), (step.import_price, most_in)
    if most_in > 0 and step.import_price < sun_price:
        return kept, bought, sun
    return (kept, sun, bought) if most_out > 0 and step.export_price < sun_price else (sun, kept, bought)


@inner
def price_supply(
    sets: np.record, curve: np.record, offered: Offers, load: float, sun: float, forced: float, dearest: float
) -> None:
    """The merit order for the `load` that the battery does not supply, with no price above `dearest`.

    The sets must leave at least `forced` of it to the free `sun`, the offers and shedding.
    """
    free = max(sun, forced)
    owed, cost, corner, last, k = free - sun, sets.cost, load - sets.low - free, 0.0, 0
    for asked, length in offered:
        if length > 0:
            price, taken = min(asked, dearest), min(owed, length)
            cost, owed = cost + price * taken, owed - taken
    curve.constant += cost + dearest * owed
    owed = free - sun
    for asked, length in offered:
        price, left = min(asked, dearest), length - min(owed, length)
        owed -= length - left
        if left > 0:
            while k < sets.pieces and min(sets.price[k], dearest) < price:
                charge_below(curve, corner, sets.price[k] - last)
                corner, last, k = corner - sets.length[k], sets.price[k], k + 1
            charge_below(curve, corner, price - last)
            corner, last = corner - left, price
    for piece in range(k, sets.pieces):
        price = min(sets.price[piece], dearest)
        charge_below(curve, corner, price - last)
        corner, last = corner - sets.length[piece], price


@inner
def price_above_fuel(
    curve: np.record, offered: Offers, dearest: float, needed: float, shed_below: float, shed: float
) -> float:
    """Charge the rest of each price, above `dearest`, on the least that the balance and the reserves allow.

    The offers must give at least `needed`, and they are used up when the battery's output falls to `shed_below`.
    Load that is `shed` in any case stands in for them. Returns the most that an offer was charged.
    """
    rest, cost, last = offered[0][1] + offered[1][1] + offered[2][1], 0.0, 0.0
    for asked, length in offered:
        if length > 0:
            price, taken = min(max(asked - dearest, 0.0), curve.shed_price), max(needed - shed, 0.0)
            cost += (price - last) * taken
            charge_below(curve, shed_below + rest - taken - shed, price - last)
            rest, needed, last = rest - length, needed - length, price
    curve.constant += cost + (curve.shed_price - last) * curve.shed + last * shed
    charge_below(curve, curve.shed_below - curve.shed, curve.shed_price - last)
    return last
