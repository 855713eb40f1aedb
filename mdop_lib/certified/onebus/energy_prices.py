"""Prices of stored energy, for the bound.

Any prices that are not negative give a valid bound, so nothing here has to be exact. Good ones make it tight.
"""

from typing import NamedTuple

import numpy as np

from mdop_lib.case.schema import BatteryType
from mdop_lib.certified.onebus.compiled import inner, kernel
from mdop_lib.certified.onebus.step import CURVE, cost_at
from mdop_lib.certified.onebus.step_bound import bound_curve, cheapest_combination, net_cost
from mdop_lib.certified.onebus.storage import earned_by_capacity, start_share

_MOST_PRICES = 4096  # that are kept apart; past that, neighbours are joined
_MOST_PIECES = 60  # of a step's hull; the dearest are left out past that
_SAME_PRICE = 1e-9  # relative: prices this near are joined
_NEWTON_STEPS = 4  # a cost has few corners between two prices


class Hulls(NamedTuple):
    """Convex costs by step, against the energy stored: flat up to `start`, then rising until a piece of no length."""

    start: np.ndarray
    slope: np.ndarray
    length: np.ndarray


class Corners(NamedTuple):
    """Points of each step's cost against the energy stored. The places that a step does not need cost infinity."""

    stored: np.ndarray
    cost: np.ndarray


@inner
def _lower_hull(stored: np.ndarray, cost: np.ndarray, n: int, slope: np.ndarray, length: np.ndarray) -> float:
    """Write the rising pieces of the convex hull of `n` points, by gift wrapping, and return where they start."""
    here = 0
    for k in range(n):
        if cost[k] < cost[here] or (cost[k] == cost[here] and stored[k] > stored[here]):
            here = k
    start = stored[here]
    for piece in range(len(slope)):
        x, y, best, run, rise, kept = stored[here], cost[here], -1, 0.0, 1.0, 0
        for k in range(n):
            if stored[k] > x:
                stored[kept], cost[kept] = stored[k], cost[k]
                if best < 0 or (cost[kept] - y) * run <= rise * (stored[kept] - x):
                    best, run, rise = kept, stored[kept] - x, cost[kept] - y
                kept += 1
        if best < 0:
            break
        slope[piece], length[piece], here, n = rise / run, run, best, kept
    return start


def step_hulls(rules: np.record, steps: np.ndarray, combinations: np.ndarray) -> Hulls:
    """Each step's cost when it may mix its combinations: the convex hull of their curves."""
    return _hulls(rules, steps, combinations, -np.inf, np.inf)[0]


def step_corners(rules: np.record, steps: np.ndarray, combinations: np.ndarray) -> Corners:
    """Of two hulls for each step, one for discharging and one for charging, so that a mix of both pays the losses."""
    stored, cost = [], []
    for side in ((-np.inf, 0.0), (0.0, np.inf)):
        hulls, least = _hulls(rules, steps, combinations, *side)
        rise = np.where(hulls.length > 0, hulls.slope * hulls.length, np.inf)
        stored.append(np.cumsum(np.c_[hulls.start, hulls.length], axis=1))
        cost.append(np.cumsum(np.c_[least, rise], axis=1))
    return Corners(np.hstack(stored), np.hstack(cost))


def _hulls(
    rules: np.record, steps: np.ndarray, combinations: np.ndarray, low: float, high: float
) -> tuple[Hulls, np.ndarray]:
    """Of the parts of the curves that store from `low` to `high`, and the cost at which each hull starts."""
    room = len(combinations) * CURVE["stored"].shape[0]
    most = min(10 + 2 * (combinations["pieces"].max() + steps["offers"].max()) + len(combinations) // 2, _MOST_PIECES)
    hulls = Hulls(np.zeros(len(steps)), *np.zeros((2, len(steps), most)))
    least = np.full(len(steps), np.inf)
    _step_hulls(rules, steps, combinations, low, high, hulls, least, np.empty(1, CURVE), np.empty((2, room)))
    return hulls, least


@kernel
def _step_hulls(
    rules: np.record,
    steps: np.ndarray,
    combinations: np.ndarray,
    low: float,
    high: float,
    hulls: Hulls,
    least: np.ndarray,
    curves: np.ndarray,
    points: np.ndarray,
) -> None:
    curve, stored, cost = curves[0], points[0], points[1]
    for t in range(len(steps)):
        n = 0
        for c in range(len(combinations)):
            bound_curve(rules, steps[t], combinations[c], curve, np.inf)
            for k in range(curve.points):
                if curve.stored[curve.points - 1] >= low:
                    stored[n] = min(max(curve.stored[k], low), high)
                    cost[n] = curve.cost[k] if stored[n] == curve.stored[k] else cost_at(curve, stored[n])
                    least[t] = min(least[t], cost[n])
                    n += 1
        if n:
            hulls.start[t] = _lower_hull(stored, cost, n, hulls.slope[t], hulls.length[t])


def energy_prices(hulls: Hulls, capacity: float, initial: float) -> np.ndarray:
    """The duals of the storage balance for these convex costs, by step, and last that of the final charge.

    The worth of stored energy is concave, and is kept exactly, as prices from dear to cheap, each with the MWh that it
    holds for. Going back a step merges that step's pieces in, and cuts off what an empty or a full store cannot use.
    Going forward, the price stays as it is until it meets one of those cuts.
    """
    steps, pieces = hulls.slope.shape
    duals, worth = np.empty(steps + 1), np.zeros((2, _MOST_PRICES + pieces + 2))
    worth[:, 0], worth[1, 1] = (hulls.slope.max() * (initial > 0), initial), capacity - initial
    _energy_prices(hulls, capacity, initial, worth, np.empty((2, steps)), duals)
    return duals


@kernel
def _energy_prices(
    hulls: Hulls, capacity: float, initial: float, worth: np.ndarray, cuts: np.ndarray, duals: np.ndarray
) -> None:
    price, amount, when_empty, when_full, n = worth[0], worth[1], cuts[0], cuts[1], 2
    for t in range(len(hulls.start) - 1, -1, -1):
        slope, length, pieces = hulls.slope[t], hulls.length[t], 0
        while pieces < len(length) and length[pieces] > 0:
            pieces += 1
        excess, j, k = hulls.start[t], n - 1, 0  # the merged list begins `excess` below an empty store
        while k < pieces:
            place = j + pieces - k
            if j >= 0 and price[j] < slope[k]:
                price[place], amount[place] = price[j], amount[j]
                j -= 1
            else:
                price[place], amount[place] = slope[k], length[k]
                excess += length[k]
                k += 1
        price[n + pieces], amount[n + pieces], j = 0.0, np.inf, 0
        while excess > amount[j]:
            excess -= amount[j]
            j += 1
        amount[j] -= max(excess, 0.0)
        when_empty[t], left, n = price[j], capacity, 0
        while n == 0 or left > 0:
            taken = min(amount[j], left)
            if n and (price[n - 1] - price[j] <= _SAME_PRICE * price[j] or n == _MOST_PRICES):
                amount[n - 1] += taken
            else:
                price[n], amount[n] = price[j], taken
                n += 1
            left, j = left - taken, j + 1
        when_full[t] = price[n - 1]
    j, left = 0, initial
    while j < n - 1 and left > amount[j]:
        left -= amount[j]
        j += 1
    now = price[j]
    for t in range(len(hulls.start)):
        duals[t] = now = min(max(now, when_full[t]), when_empty[t])
    duals[len(hulls.start)] = now


def narrow_spreads(rules: np.record, steps: np.ndarray, combinations: np.ndarray) -> None:
    """Raise each step's buying price, then lower its selling price, as far as leaves its least net cost as it is.

    Here the store is lossless: it buys at `energy_price`, and sells at `wear` more. A step in which it surely goes one
    way is left with one price, and a spread remains only where combinations tie.
    """
    _narrow_spreads(rules, steps, combinations, np.empty(1, CURVE))


@kernel
def _narrow_spreads(rules: np.record, steps: np.ndarray, combinations: np.ndarray, curves: np.ndarray) -> None:
    curve, best = curves[0], 0
    for t in range(len(steps)):
        step = steps[t]
        here, best = cheapest_combination(rules, step, combinations, best, curve)
        for raising in (1.0, 0.0):
            buying, spread = step.energy_price, step.wear
            left = 0.0  # of the spread. Newton's method, from none, finds where another way of running takes over.
            for _ in range(_NEWTON_STEPS):
                step.energy_price, step.wear = buying + raising * (spread - left) / rules.hours, left
                value, rival = cheapest_combination(rules, step, combinations, best, curve)
                if left == spread or not value < here - _SAME_PRICE * abs(here):
                    break
                net_cost(rules, step, combinations[rival], curve)
                power = abs(curve.stored[curve.points - 1]) / rules.hours
                left = min(left + (here - value) / power, spread) if power > 0 else spread
            step.energy_price, step.wear = buying + raising * (spread - left) / rules.hours, left


def _terms(battery: BatteryType, hours: float, selling: np.ndarray) -> tuple[float, float, np.ndarray]:
    """For a MW and a step: the MWh drawn to give it, the MWh stored by taking it, and what it sells for after wear."""
    earned = selling - battery.wear_cost_per_mwh * hours
    return hours / battery.discharge_efficiency, hours * battery.charge_efficiency, earned


def price_taker(
    battery: BatteryType, hours: float, buying: np.ndarray, selling: np.ndarray, rating: float, energy: float
) -> np.ndarray:
    """What stored energy is worth to a battery of these sizes that trades at these prices, each for a MW and a step."""
    drawn, stored, earned = _terms(battery, hours, selling)
    out, into = min(rating * drawn, energy), min(rating * stored, energy)  # MWh in one step
    slope = np.c_[np.maximum(earned, 0) / drawn, buying / stored]
    both_ways = slope[:, 0] > slope[:, 1]  # its losses are under the spread, so it would go each way by turns
    slope[both_ways] = (slope[both_ways] @ [out, into] / (out + into))[:, None]
    hulls = Hulls(np.full(len(slope), -out), slope, np.tile([out, into], (len(slope), 1)))
    return energy_prices(hulls, energy, start_share(battery) * energy)


def earnings(
    battery: BatteryType, hours: float, buying: np.ndarray, selling: np.ndarray, prices: np.ndarray, rated: bool
) -> tuple[float, float]:
    """Rates for each MVA and each usable MWh that bound what any battery of this type can earn by such trade.

    They hold whatever the `prices` of its stored energy. A step's trade is limited by the rating if it is `rated`, and
    otherwise by the capacity.
    """
    drawn, stored, earned = _terms(battery, hours, selling)
    gains = np.maximum([earned - prices[:-1] * drawn, prices[:-1] * stored - buying], 0)
    per_mwh = earned_by_capacity(prices, battery)
    if rated:
        return gains.max(axis=0).sum(), per_mwh
    return 0.0, per_mwh + (gains / [[drawn], [stored]]).max(axis=0).sum()
