"""Rents: the prices at which a step may borrow sun, battery rating and capacity, up to the top of a box.

The best rent is the slope, at the cut's centre, of the convex envelope of the step's cost over the box. Any rent that
is not negative gives a valid bound, so nothing here has to be exact.
"""

import numpy as np

from mdop_lib.certified.onebus.compiled import inner, kernel
from mdop_lib.certified.onebus.energy_prices import cheapest_combination
from mdop_lib.certified.onebus.step import CURVE, net_cost

SUN, RATING, STORE = range(3)  # what can be borrowed
NUDGE = 1e-7  # of the peak load: the step of a finite difference in a size
_PRICE_NUDGE = 1e-5  # of the cheapest fuel or of a rent: the same for a price
_NO_LOSS = 1e-4  # of fuel for the peak load: a step that loses no more keeps its rents
_STEEPER = 4  # times the rent is tried where a step cannot do without borrowing at all


def set_rents(rules: np.record, centre: np.ndarray, box: np.ndarray, fleet: np.ndarray, rounds: int = 0) -> np.ndarray:
    """Give the steps in `box` rents that suit the design of those in `centre`, refined in so many `rounds`.

    Returns each step's net cost at that design: as it is, and as the box's cut has it.
    """
    costs = np.empty((2, len(box)))
    _set_rents(rules, centre.copy(), box, fleet, rounds, np.empty(1, CURVE), costs)
    return costs


@kernel
def _set_rents(
    rules: np.record,
    centre: np.ndarray,
    box: np.ndarray,
    fleet: np.ndarray,
    rounds: int,
    curves: np.ndarray,
    costs: np.ndarray,
) -> None:
    curve, nudge, best = curves[0], NUDGE * rules.peak, 0
    no_loss = _NO_LOSS * rules.least_price * rules.peak
    for t in range(len(box)):
        step, trial = box[t], centre[t]
        here, best = cheapest_combination(rules, trial, fleet, best, curve)
        costs[0, t] = costs[1, t] = here
        # A store that is larger than any rating could drain in a step is never borrowed.
        short_store = rules.drain_rate * step.store < step.rating + step.extra_rating
        lent = step.extra_sun > 0, step.extra_rating > 0, step.extra_store > 0 and short_store
        if not (lent[SUN] or lent[RATING] or lent[STORE]):
            continue
        for kind in range(len(lent)):
            if lent[kind]:
                size = _swap_size(trial, kind, _size(trial, kind) + nudge)
                _set_rent(step, kind, (here - net_cost(rules, trial, fleet[best], curve)) / nudge)
                _swap_size(trial, kind, size)
        value, boxed = cheapest_combination(rules, step, fleet, best, curve)
        if value - _rent_at(step, trial) < here - no_loss:
            for kind in range(len(lent)):
                if lent[kind]:
                    _rent_by_the_ends(rules, step, trial, fleet, best, curve, kind, here)
            value, boxed = cheapest_combination(rules, step, fleet, boxed, curve)
        for kind in (RATING, STORE, SUN):
            if rounds and lent[kind] and value - _rent_at(step, trial) < here - no_loss:
                allowed = _size(trial, kind) - _size(step, kind)
                value, boxed = _refine(rules, step, fleet, boxed, curve, kind, allowed, value, rounds, no_loss)
        costs[1, t] = value - _rent_at(step, trial)


@inner
def _rent_at(step: np.record, centre: np.record) -> float:
    """What the step would pay to borrow all that the centre has."""
    battery = step.rating_price * (centre.rating - step.rating) + step.store_price * (centre.store - step.store)
    return battery + step.sun_price * (centre.sun - step.sun)


@inner
def _size(step: np.record, kind: int) -> float:
    return step.sun if kind == SUN else step.rating if kind == RATING else step.store


@inner
def _extra(step: np.record, kind: int) -> float:
    return step.extra_sun if kind == SUN else step.extra_rating if kind == RATING else step.extra_store


@inner
def _rent(step: np.record, kind: int) -> float:
    return step.sun_price if kind == SUN else step.rating_price if kind == RATING else step.store_price


@inner
def _swap_size(step: np.record, kind: int, size: float) -> float:
    before = _size(step, kind)
    if kind == SUN:
        step.sun = size
    elif kind == RATING:
        step.rating = size
    else:
        step.store = size
    return before


@inner
def _swap_extra(step: np.record, kind: int, extra: float) -> float:
    before = _extra(step, kind)
    if kind == SUN:
        step.extra_sun = extra
    elif kind == RATING:
        step.extra_rating = extra
    else:
        step.extra_store = extra
    return before


@inner
def _set_rent(step: np.record, kind: int, rent: float) -> None:
    rent = rent if 0 < rent < np.inf else 0.0
    if kind == SUN:
        step.sun_price = min(rent, step.penalty)
    elif kind == RATING:
        step.rating_price = rent
    else:
        step.store_price = rent


@inner
def _rent_by_the_ends(
    rules: np.record,
    step: np.record,
    centre: np.record,
    fleet: np.ndarray,
    guess: int,
    curve: np.record,
    kind: int,
    here: float,
) -> None:
    """From the cost at the centre, its slope there (the rent so far), and the cost at the box's two ends."""
    low, high, nudge = _size(step, kind), _size(step, kind) + _extra(step, kind), NUDGE * rules.peak
    size = _swap_size(centre, kind, low)
    at_low = cheapest_combination(rules, centre, fleet, guess, curve)[0]
    _swap_size(centre, kind, high)
    at_high = cheapest_combination(rules, centre, fleet, guess, curve)[0]
    _swap_size(centre, kind, size)
    left = (at_low - here) / (size - low) if size - low > nudge else np.inf
    right = (here - at_high) / (high - size) if high - size > nudge else 0.0
    across = (at_low - at_high) / (high - low)
    _set_rent(step, kind, min(max(_rent(step, kind), right), left) if left >= right else across)


@inner
def _borrowed(rules: np.record, step: np.record, sets: np.record, curve: np.record, kind: int, value: float) -> float:
    """What these sets, whose net cost is `value`, borrow: the rate at which that cost rises with the rent."""
    rent = _rent(step, kind)
    nudge = _PRICE_NUDGE * max(rent, rules.least_price)
    _set_rent(step, kind, rent + nudge)
    dearer = net_cost(rules, step, sets, curve)
    _set_rent(step, kind, rent)
    return (dearer - value) / nudge


@inner
def _refine(
    rules: np.record,
    step: np.record,
    fleet: np.ndarray,
    best: int,
    curve: np.record,
    kind: int,
    allowed: float,
    value: float,
    rounds: int,
    no_loss: float,
) -> tuple[float, int]:
    """Move a rent to where the step borrows about as much as is `allowed`. Returns its net cost and combination then.

    The net cost is concave in the rent. Each round tries the rent at which two of its tangents cross: one along which
    the step borrows too much, and one along which it borrows too little.
    """
    rent = _rent(step, kind)
    borrowed = _borrowed(rules, step, fleet[best], curve, kind, value)
    if borrowed > allowed:
        much, much_cost, extra = borrowed, value - rent * borrowed, _swap_extra(step, kind, 0.0)
        little, little_cost = 0.0, cheapest_combination(rules, step, fleet, best, curve)[0]
        _swap_extra(step, kind, extra)
    elif rent > 0:
        little, little_cost = borrowed, value - rent * borrowed
        _set_rent(step, kind, 0.0)
        much_cost, free = cheapest_combination(rules, step, fleet, best, curve)
        much = _borrowed(rules, step, fleet[free], curve, kind, much_cost)
    else:
        return value, best
    for _ in range(rounds):
        steeper = _STEEPER * max(_rent(step, kind), rules.least_price)
        tried = (little_cost - much_cost) / (much - little) if little_cost < np.inf else steeper
        if much <= little or much_cost + tried * (much - allowed) <= value - rent * allowed + no_loss:
            break
        _set_rent(step, kind, tried)
        tried = _rent(step, kind)
        cost, sets = cheapest_combination(rules, step, fleet, best, curve)
        if cost - tried * allowed > value - rent * allowed:
            rent, value, best = tried, cost, sets
        borrowed = _borrowed(rules, step, fleet[sets], curve, kind, cost)
        if borrowed > allowed:
            much, much_cost = borrowed, cost - tried * borrowed
        else:
            little, little_cost = borrowed, cost - tried * borrowed
    _set_rent(step, kind, rent)
    return value, best


def least_net_costs(rules: np.record, steps: np.ndarray, fleet: np.ndarray) -> np.ndarray:
    """By step, with its cheapest combination."""
    costs = np.empty(len(steps))
    _least_net_costs(rules, steps, fleet, np.empty(1, CURVE), costs)
    return costs


@kernel
def _least_net_costs(
    rules: np.record, steps: np.ndarray, fleet: np.ndarray, curves: np.ndarray, costs: np.ndarray
) -> None:
    best = 0
    for t in range(len(steps)):
        costs[t], best = cheapest_combination(rules, steps[t], fleet, best, curves[0])
