"""The prices at which a step may use renewable output, battery rating and capacity above the bottom of a box.

The best price is the slope, at the cut's centre, of the convex envelope of the step's cost over the box. Any price that
is not negative gives a valid bound, so nothing here has to be exact.
"""

import numpy as np

from mdop_lib.certified.onebus.compiled import inner, kernel
from mdop_lib.certified.onebus.step import CURVE, RATING, RENEWABLE, STORE
from mdop_lib.certified.onebus.step_bound import cheapest_combination, net_cost

NUDGE = 1e-7  # of the peak load: the step of a finite difference in a size
_PRICE_NUDGE = 1e-5  # of the cheapest fuel or of a capacity price: the same for a price
_NO_LOSS = 1e-4  # of fuel for the peak load: a step that loses no more keeps its prices
_STEEPER = 4  # times the price is tried where a step cannot do with the box's bottom at all


def set_capacity_prices(
    rules: np.record, centre: np.ndarray, box: np.ndarray, combinations: np.ndarray, rounds: int = 0
) -> np.ndarray:
    """Give the steps in `box` prices that suit the design of those in `centre`, refined in so many `rounds`.

    Returns each step's net cost at that design: as it is, and as the box's cut has it.
    """
    costs = np.empty((2, len(box)))
    _set_prices(rules, centre, box, combinations, rounds, np.empty(1, CURVE), costs)
    return costs


@kernel
def _set_prices(
    rules: np.record,
    centre: np.ndarray,
    box: np.ndarray,
    combinations: np.ndarray,
    rounds: int,
    curves: np.ndarray,
    costs: np.ndarray,
) -> None:
    curve, nudge, best = curves[0], NUDGE * rules.peak, 0
    no_loss = _NO_LOSS * abs(rules.least_price) * rules.peak
    for t in range(len(box)):
        step, trial = box[t], centre[t]
        here, best = cheapest_combination(rules, trial, combinations, best, curve)
        costs[0, t] = costs[1, t] = here
        # A store that is larger than any rating could drain in a step needs no price.
        short_store = rules.drain_rate * step.own[STORE] < step.own[RATING] + step.extra[RATING]
        priced = step.extra[RENEWABLE] > 0, step.extra[RATING] > 0, step.extra[STORE] > 0 and short_store
        if not (priced[RENEWABLE] or priced[RATING] or priced[STORE]):
            continue
        for kind in range(len(priced)):
            if priced[kind]:
                size, trial.own[kind] = trial.own[kind], trial.own[kind] + nudge
                _set_price(step, kind, (here - net_cost(rules, trial, combinations[best], curve)) / nudge)
                trial.own[kind] = size
        value, boxed = cheapest_combination(rules, step, combinations, best, curve)
        if value - _paid_at(step, trial) < here - no_loss:
            for kind in range(len(priced)):
                if priced[kind]:
                    _price_by_the_ends(rules, step, trial, combinations, best, curve, kind, here)
            value, boxed = cheapest_combination(rules, step, combinations, boxed, curve)
        for kind in (RATING, STORE, RENEWABLE):
            if rounds and priced[kind] and value - _paid_at(step, trial) < here - no_loss:
                allowed = trial.own[kind] - step.own[kind]
                value, boxed = _refine(rules, step, combinations, boxed, curve, kind, allowed, value, rounds, no_loss)
        costs[1, t] = value - _paid_at(step, trial)


@inner
def _paid_at(step: np.record, centre: np.record) -> float:
    """What the step would pay to use all that the centre has."""
    paid = 0.0
    for kind in (RENEWABLE, RATING, STORE):
        paid += step.capacity_price[kind] * (centre.own[kind] - step.own[kind])
    return paid


@inner
def _set_price(step: np.record, kind: int, price: float) -> None:
    price = min(price, step.penalty - step.renewable_price) if kind == RENEWABLE else price
    step.capacity_price[kind] = price if 0 < price < np.inf else 0.0


@inner
def _price_by_the_ends(
    rules: np.record,
    step: np.record,
    centre: np.record,
    combinations: np.ndarray,
    guess: int,
    curve: np.record,
    kind: int,
    here: float,
) -> None:
    """From the cost at the centre, its slope there (the price so far), and the cost at the box's two ends."""
    low, size, high, nudge = step.own[kind], centre.own[kind], step.own[kind] + step.extra[kind], NUDGE * rules.peak
    centre.own[kind] = low
    at_low = cheapest_combination(rules, centre, combinations, guess, curve)[0]
    centre.own[kind] = high
    at_high = cheapest_combination(rules, centre, combinations, guess, curve)[0]
    centre.own[kind] = size
    left = (at_low - here) / (size - low) if size - low > nudge else np.inf
    right = (here - at_high) / (high - size) if high - size > nudge else 0.0
    across = (at_low - at_high) / (high - low)
    _set_price(step, kind, min(max(step.capacity_price[kind], right), left) if left >= right else across)


@inner
def _used(rules: np.record, step: np.record, running: np.record, curve: np.record, kind: int, value: float) -> float:
    """What a combination, whose net cost is `value`, uses above the bottom: the rate at which the price raises that."""
    price = step.capacity_price[kind]
    nudge = _PRICE_NUDGE * max(price, abs(rules.least_price))
    _set_price(step, kind, price + nudge)
    dearer = net_cost(rules, step, running, curve)
    step.capacity_price[kind] = price
    return (dearer - value) / nudge


@inner
def _refine(
    rules: np.record,
    step: np.record,
    combinations: np.ndarray,
    best: int,
    curve: np.record,
    kind: int,
    allowed: float,
    value: float,
    rounds: int,
    no_loss: float,
) -> tuple[float, int]:
    """Move a price to where the step uses about as much as is `allowed`. Returns its net cost and combination then.

    The net cost is concave in the price. Each round tries the price at which two of its tangents cross: one along which
    the step uses too much, and one along which it uses too little.
    """
    price, extra = step.capacity_price[kind], step.extra[kind]
    used = _used(rules, step, combinations[best], curve, kind, value)
    if used > allowed:
        much, much_cost, step.extra[kind] = used, value - price * used, 0.0
        little, little_cost = 0.0, cheapest_combination(rules, step, combinations, best, curve)[0]
        step.extra[kind] = extra
    elif price > 0:
        little, little_cost, step.capacity_price[kind] = used, value - price * used, 0.0
        much_cost, free = cheapest_combination(rules, step, combinations, best, curve)
        much = _used(rules, step, combinations[free], curve, kind, much_cost)
    else:
        return value, best
    for _ in range(rounds):
        steeper = _STEEPER * max(step.capacity_price[kind], rules.least_price)
        tried = (little_cost - much_cost) / (much - little) if little_cost < np.inf else steeper
        if much <= little or much_cost + tried * (much - allowed) <= value - price * allowed + no_loss:
            break
        _set_price(step, kind, tried)
        tried = step.capacity_price[kind]
        cost, cheapest = cheapest_combination(rules, step, combinations, best, curve)
        if cost - tried * allowed > value - price * allowed:
            price, value, best = tried, cost, cheapest
        used = _used(rules, step, combinations[cheapest], curve, kind, cost)
        if used > allowed:
            much, much_cost = used, cost - tried * used
        else:
            little, little_cost = used, cost - tried * used
    step.capacity_price[kind] = price
    return value, best


def least_net_costs(rules: np.record, steps: np.ndarray, combinations: np.ndarray) -> np.ndarray:
    """By step, with its cheapest combination."""
    costs = np.empty((2, len(steps)))
    _least_net_costs(rules, steps, combinations, 0.0, np.empty(1, CURVE), costs)
    return costs[0]


def power_prices(rules: np.record, steps: np.ndarray, combinations: np.ndarray) -> np.ndarray:
    """By step, what a MW less of load would save. A step that cannot run at all saves nothing."""
    costs, nudge = np.empty((2, len(steps))), NUDGE * rules.peak
    _least_net_costs(rules, steps, combinations, nudge, np.empty(1, CURVE), costs)
    with np.errstate(invalid="ignore"):
        return np.minimum(np.nan_to_num((costs[0] - costs[1]) / nudge, posinf=0, neginf=0), steps["penalty"])


@kernel
def _least_net_costs(
    rules: np.record, steps: np.ndarray, combinations: np.ndarray, nudge: float, curves: np.ndarray, costs: np.ndarray
) -> None:
    best = 0
    for t in range(len(steps)):
        step, load = steps[t], steps[t].load
        costs[0, t], best = cheapest_combination(rules, step, combinations, best, curves[0])
        if nudge:
            step.load = load - nudge
            costs[1, t], step.load = net_cost(rules, step, combinations[best], curves[0]), load
