"""Prices for the bound: of stored energy, and of the sun and battery rating that a step may borrow.

Any prices that are not negative give a valid bound, so nothing here has to be exact. Good ones make it tight.
"""

import numpy as np

from mdop_lib.methods.certified.busbar.compiled import inner, kernel
from mdop_lib.methods.certified.busbar.step import CURVE, cost_above_floor, cost_floor, net_cost, step_curve

_MOST_PRICES = 4096  # that are kept apart; past that, neighbours are joined
_NUDGE = 1e-7  # of the peak load: the step of a finite difference


@inner
def _lower_hull(stored: np.ndarray, cost: np.ndarray, n: int, slope: np.ndarray, length: np.ndarray) -> tuple[float, int]:
    """The rising part of the convex hull of `n` points, by gift wrapping: where it starts, and how many pieces it has."""
    here = 0
    for k in range(n):
        if cost[k] < cost[here] or (cost[k] == cost[here] and stored[k] > stored[here]):
            here = k
    start, pieces = stored[here], 0
    while True:
        x, y, best, run, rise, kept = stored[here], cost[here], -1, 0.0, 1.0, 0
        for k in range(n):
            if stored[k] > x:
                stored[kept], cost[kept] = stored[k], cost[k]
                if best < 0 or (cost[kept] - y) * run < rise * (stored[kept] - x):
                    best, run, rise = kept, stored[kept] - x, cost[kept] - y
                kept += 1
        if best < 0:
            return start, pieces
        slope[pieces], length[pieces] = rise / run, run
        here, n, pieces = best, kept, pieces + 1


def energy_prices(rules: np.record, steps: np.ndarray, fleet: np.ndarray, capacity: float, initial: float) -> np.ndarray:
    """The duals of the storage balance when each step may mix its combinations, and last that of the final charge.

    The worth of stored energy is then concave, and is kept exactly, as prices from dear to cheap, each with the MWh
    that it holds for. Going back a step merges the hull's pieces in, and cuts off what an empty or a full store
    cannot use. Going forward, the price stays as it is until it meets one of those cuts.
    """
    room = len(fleet) * CURVE["stored"].shape[0]
    duals, cuts = np.empty(len(steps) + 1), np.empty((2, len(steps)))
    hull, worth = np.empty((4, room)), np.empty((2, _MOST_PRICES + room + 2))
    _energy_prices(rules, steps, fleet, capacity, initial, np.empty(1, CURVE), hull, worth, cuts, duals)
    return duals


@kernel
def _energy_prices(
    rules: np.record,
    steps: np.ndarray,
    fleet: np.ndarray,
    capacity: float,
    initial: float,
    curves: np.ndarray,
    hull: np.ndarray,
    worth: np.ndarray,
    cuts: np.ndarray,
    duals: np.ndarray,
) -> None:
    curve, count, stored, cost, slope, length = curves[0], len(steps), hull[0], hull[1], hull[2], hull[3]
    price, amount, when_empty, when_full = worth[0], worth[1], cuts[0], cuts[1]
    ceiling = 2 * rules.penalty / (rules.hours * rules.charge_efficiency)
    price[0], amount[0], price[1], amount[1], n = ceiling, initial, 0.0, capacity - initial, 2
    if initial <= 0:
        price[0] = 0.0
    for t in range(count - 1, -1, -1):
        points = 0
        for c in range(len(fleet)):
            step_curve(rules, steps[t], fleet[c], curve, np.inf)
            for k in range(curve.points):
                stored[points], cost[points] = curve.stored[k], curve.cost[k]
                points += 1
        start, pieces = _lower_hull(stored, cost, points, slope, length) if points else (0.0, 0)
        excess = start  # the merged list begins this far below an empty store
        j, k = n - 1, 0
        for place in range(n + pieces - 1, -1, -1):
            if k == pieces:
                break
            if j >= 0 and price[j] < slope[k]:
                price[place], amount[place] = price[j], amount[j]
                j -= 1
            else:
                price[place], amount[place] = slope[k], length[k]
                excess += length[k]
                k += 1
        n += pieces
        price[n], amount[n] = 0.0, np.inf
        j = 0
        while excess > amount[j]:
            excess -= amount[j]
            j += 1
        amount[j] -= max(excess, 0.0)
        when_empty[t], left, kept = price[j], capacity, 0
        while True:
            if kept and (price[kept - 1] - price[j] <= 1e-9 * price[j] or kept >= _MOST_PRICES):
                amount[kept - 1] += min(amount[j], left)
                left -= min(amount[j], left)
            else:
                price[kept], amount[kept] = price[j], min(amount[j], left)
                left -= amount[kept]
                kept += 1
            if left <= 0:
                break
            j += 1
        when_full[t], n = price[kept - 1], kept
    j, left = 0, initial
    while j < n - 1 and left > amount[j]:
        left -= amount[j]
        j += 1
    now = price[j]
    for t in range(count):
        duals[t] = now = min(max(now, when_full[t]), when_empty[t])
    duals[count] = min(now, ceiling)


@inner
def _cheapest(rules: np.record, step: np.record, fleet: np.ndarray, guess: int, curve: np.record) -> tuple[float, int]:
    least, best, floor = net_cost(rules, step, fleet[guess], curve), guess, cost_floor(rules, step)
    for c in range(len(fleet)):
        if c != guess and floor + cost_above_floor(rules, step, fleet[c]) < least:
            value = net_cost(rules, step, fleet[c], curve)
            if value < least:
                least, best = value, c
    return least, best


@inner
def _saving(below: float, above: float, at_bottom: float, here: float, nudged: float, at_top: float) -> float:
    """How fast the convex envelope of a falling cost falls at a point, from the cost there and at the box's ends."""
    left = (at_bottom - here) / below if below > 0 else np.inf
    right = (here - at_top) / above if above > 0 else 0.0
    rate = min(max(nudged, right), left) if left >= right else (at_bottom - at_top) / (below + above)
    return rate if 0 < rate < np.inf else 0.0


def borrowing_prices(rules: np.record, centre: np.ndarray, box: np.ndarray, fleet: np.ndarray) -> None:
    """Price the sun and the rating of the steps in `box` at what they save near the design of the steps in `centre`."""
    _borrowing_prices(rules, centre.copy(), box, fleet, np.empty(1, CURVE))


@kernel
def _borrowing_prices(rules: np.record, centre: np.ndarray, box: np.ndarray, fleet: np.ndarray, curves: np.ndarray) -> None:
    curve, nudge, best = curves[0], _NUDGE * rules.peak, 0
    for t in range(len(box)):
        step, trial = box[t], centre[t]
        sun, rating = trial.sun, trial.rating
        here, best = _cheapest(rules, trial, fleet, best, curve)
        if step.extra_sun > 0:
            trial.sun = sun + nudge
            local = (here - net_cost(rules, trial, fleet[best], curve)) / nudge
            trial.sun = step.sun
            bottom = _cheapest(rules, trial, fleet, best, curve)[0]
            trial.sun = step.top_sun
            top = _cheapest(rules, trial, fleet, best, curve)[0]
            saving = _saving(sun - step.sun - nudge, step.top_sun - sun - nudge, bottom, here, local, top)
            step.sun_price, trial.sun = min(saving, rules.penalty), sun
        if step.extra_rating > 0:
            trial.rating = rating + nudge
            local = (here - net_cost(rules, trial, fleet[best], curve)) / nudge
            trial.rating = step.rating
            bottom = _cheapest(rules, trial, fleet, best, curve)[0]
            trial.rating = rules.top_rating
            top = _cheapest(rules, trial, fleet, best, curve)[0]
            saving = _saving(rating - step.rating - nudge, rules.top_rating - rating - nudge, bottom, here, local, top)
            step.rating_price = min(saving, rules.penalty)
