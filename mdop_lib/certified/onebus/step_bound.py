"""A curve under a step's cost at every design in a box. The proof of the fast bound rests on this file.

The step may use sizes up to the box's top, and pays a capacity price for what it uses above the bottom.
docs/one-bus-bound.md derives the inequalities (S1) to (S8) under "One step". As there:

    p   the battery's output
    c   its output once its reserve is called on
    z   the load shed, times what a MW of it does for the reserve; so the load shed is `relief * z`
"""

import math

import numpy as np

from mdop_lib.certified.onebus.compiled import inner
from mdop_lib.certified.onebus.merit_order import begin, dearest_fuel, price_over_fuel, price_under_fuel
from mdop_lib.certified.onebus.step import (
    RATING,
    RENEWABLE,
    STORE,
    TINY,
    charge_above,
    charge_below,
    power_for,
    reactive_left,
    trace,
)

_STEEPEST = 100  # a tangent to the rating's circle is taken no steeper, which keeps sums accurate


@inner
def bound_curve(rules: np.record, step: np.record, running: np.record, curve: np.record, dearest_energy: float) -> None:
    """Fill in `curve`, up to where a MWh stored costs `dearest_energy`. It has no points if the step cannot run so."""
    if not begin(rules, step, running, curve):
        return
    tiny, q = TINY * rules.peak, reactive_left(step, running)
    rating, renewable = step.own[RATING] + step.extra[RATING], step.own[RENEWABLE] + step.extra[RENEWABLE]
    drained = rules.drain_rate * (step.own[STORE] + step.extra[STORE])
    ready = min(rating, drained / rules.reserve_length)  # (S7) and (S8): the most c
    backed = rules.reserve_rate * rules.top_energy  # (S5): the most c - p

    # (S5) with all load shed: what the battery must hold even with the generators at their lowest output.
    headroom, largest = running.high - running.low, running.largest if rules.n_minus_1 else 0.0
    lacking = max(rules.reserve_mw, largest) - headroom
    if lacking > backed + tiny:
        return
    curve.floor = min(lacking / rules.reserve_rate, rules.top_energy)

    # (S3) with c at its most: the sources and shed must give `forced`.
    unmet, forced = curve.demand - running.high, 0.0
    if rules.n_minus_1:
        forced = max(unmet + max(largest - ready, -rules.survivors * ready), 0.0)

    # (S4), for the spinning reserve or the largest generator, whichever asks more: `fixed + share * renewable output`.
    spinning, fixed, share, relief = rules.reserve_mw + rules.load_share * step.reserve_load, largest, 0.0, 1.0
    if spinning + rules.renewable_share * renewable > largest:
        fixed, share, relief = spinning, rules.renewable_share, 1 / (1 + rules.load_share)
    # A MW less of renewable output costs more reserve than it frees, so `margin` holds with every source taken.
    # Only the output that is surely taken before any source that is dearer than fuel counts in `least_margin`.
    dearest = dearest_fuel(step, running)
    margin = fixed + share * renewable
    least_margin = fixed + share * step.own[RENEWABLE] * (step.renewable_price <= min(dearest, 0.0))
    needed, shed = 0.0, 0.0
    if margin > 0:
        if curve.traded > 0:  # from the sources and z, but no more than the sources have, as `shed` counts the rest
            needed = min(unmet + least_margin - ready, renewable + curve.traded)
        called = unmet + fixed - (1 - share) * step.top_renewable - curve.traded  # (S6): the least c + z
        shed = relief * max(math.sqrt(max(called, 0.0) ** 2 + q * q) - rating, called - ready, 0.0) * (called > 0)
        if shed > 0 and q > 0:  # some of it may be reactive: it then costs that penalty, and is not counted again
            real = step.penalty - min(dearest, 0.0)  # real shed also forgoes fuel that earns
            shed, q = shed * (step.penalty_q / real if step.penalty_q < real else 1.0), 0.0
        if rules.load_share > 0:  # (S5), in which c - p is also at most twice the rating
            shed = max(shed, (spinning - headroom - min(backed, 2 * rating)) / rules.load_share)
    short = unmet - renewable - curve.traded  # with every generator at its rating, and every source taken
    # (S3) for the loss of a battery, c + z >= short / survivors, takes the place of (S4) where it asks for more.
    if rules.n_minus_1 and rules.survivors > 0 and short * (1 / rules.survivors - 1) > margin:
        margin = least_margin = short * (1 / rules.survivors - 1)
        relief, needed = rules.survivors, 0.0

    # (S1) and (S8) give the range of p: from shedding every load, to running the generators at their lowest output.
    curve.most_power = min(rating, curve.demand - running.low - forced, drained, power_for(rules, -rules.most_stored))
    derated = running.derated * step.ramping
    curve.least_power = max(-rating, short + derated - step.sheddable)
    if curve.most_power < curve.least_power - tiny:
        return
    curve.least_power = min(curve.least_power, curve.most_power)

    price_under_fuel(step, running, curve, forced, dearest)
    curve.reserve, curve.shed_below = short + margin, short + max(margin - backed, derated)
    curve.shed = max(shed / relief, forced - renewable - curve.traded, 0.0)
    curve.shed_price = (step.penalty - dearest) * relief
    used_up_below = short + max(least_margin - backed, derated)
    price_over_fuel(step, curve, dearest, max(forced, needed), used_up_below, shed / relief)
    charge_below(curve, short - step.ordinary, step.surcharge)

    # (S5) with the energy in store, which only path cuts know. Load that is shed for it may replace a source, and so
    # may load shed in place of renewable output that needs reserve. Each further MW then costs only the spare price.
    shares = rules.load_share + rules.renewable_share
    if rules.renewable_share > 0 or (curve.traded > 0 and shares > 0):
        curve.shed_price = curve.spare_price
        if shares * relief <= 1 and not _may_waste(step, running, curve):
            curve.standby, curve.standby_below = spinning - headroom, curve.demand - running.low - curve.traded

    _price_rating(rules, step, curve, q)
    if step.capacity_price[STORE] > 0 and step.extra[STORE] > 0:
        size, price = rules.drain_rate * step.own[STORE], step.capacity_price[STORE] / rules.drain_rate
        _price_capacity(curve, size, price, rules.reserve_length * curve.reserve, False)

    # (S1) sheds short - p, which is more z than that: the excess over what is counted above. Where fuel earns, the
    # cost may rise by less than this shed is later credited with.
    if relief < 1 and dearest >= 0:
        curve.steeper = 1 / relief - 1
        curve.steeper_below = short - (curve.shed + curve.shed_below - short) / curve.steeper
        charge_below(curve, curve.steeper_below, curve.steeper * curve.spare_price)
    trace(rules, step, curve, dearest_energy)


@inner
def _may_waste(step: np.record, running: np.record, curve: np.record) -> bool:
    """Whether a price under zero may pay for charging more than is stored, so that the energy hides the shed."""
    fuel = running.price[0] + step.fuel_price if running.pieces else 0.0
    return curve.least_power < curve.most_power and min(fuel, curve.price[0] if curve.sources else 0.0) < 0


@inner
def _price_capacity(curve: np.record, size: float, price: float, called: float, intake: bool) -> None:
    """Add at most `price * max(0, max(p, -p if intake, called - z) - size)`.

    More z would lower the last term. So only `on_call`, a part of the price that is no more than z costs, is charged
    on it. Then the least z is the cheapest, and `called - z = min(most, standing + p)`. The rest is charged on p alone.
    """
    most, standing = called - curve.shed, called - curve.shed_below
    on_call = min(price, curve.spare_price) if most > size and standing > 0 else 0.0
    charge_above(curve, size, price - on_call)
    charge_below(curve, -size, (price - on_call) * intake)
    if on_call > 0:
        curve.constant += on_call * (most - size)
        curve.shed_price, curve.spare_price = curve.shed_price - on_call, curve.spare_price - on_call
        charge_above(curve, most, on_call)
        even = -standing / 2 if intake else -np.inf  # the p at which -p = standing + p
        if even < curve.shed_below - curve.shed:  # this concave corner lies on z's convex one, which outweighs it
            charge_below(curve, curve.shed_below - curve.shed, -on_call)
            charge_below(curve, max(size - standing, even), on_call)
        charge_below(curve, min(-size, max(even, -most)), on_call * intake)


@inner
def _price_rating(rules: np.record, step: np.record, curve: np.record, q: float) -> None:
    """Price (S7), the rating's circle, when the battery must give `q` Mvar or reactive load be shed.

    The rating in use is at least `cosine * |p| + sine * q`, and pays the capacity price. Shedding a Mvar saves `sine`
    times that price; the rest of its penalty is charged on what lies beyond a tangent to the circle at the box's top.
    """
    top, price = step.own[RATING] + step.extra[RATING], step.capacity_price[RATING]
    curve.constant += step.penalty_q * max(q - top, 0.0)
    q = min(q, top)
    sine = q / max(rules.likely_rating, q, TINY * rules.peak)
    price = min(price, step.penalty_q / sine) if sine > 0 else price  # or shedding is cheaper
    if price > 0 and step.extra[RATING] > 0:
        cosine, spare = math.sqrt(1 - sine * sine), step.own[RATING] - sine * q
        curve.constant += price * max(-spare, 0.0)
        if cosine > 0:
            _price_capacity(curve, max(spare, 0.0) / cosine, price * cosine, curve.reserve, True)
    if q > TINY * rules.peak:
        real = math.sqrt(top * top - q * q)
        weight = max(step.penalty_q - price * sine, 0.0) * min(real / q, _STEEPEST)
        charge_above(curve, real, weight)
        charge_below(curve, -real, weight)


@inner
def net_cost(rules: np.record, step: np.record, running: np.record, curve: np.record) -> float:
    """The least cost of the step when energy goes in and out of store at `step.energy_price`."""
    bound_curve(rules, step, running, curve, step.energy_price)
    last = curve.points - 1
    return curve.cost[last] - step.energy_price * curve.stored[last] if curve.points else np.inf


@inner
def cost_floor(rules: np.record, step: np.record) -> float:
    """The part of a floor under the net cost that all combinations share; `cost_above_floor` is the rest.

    It is the best of a few dual values of (S1), each at a price of power that is at most `least_price`.
    """
    selling = step.wear + step.energy_price * rules.hours / rules.discharge_efficiency
    buying, floor = step.energy_price * rules.hours * rules.charge_efficiency, -np.inf
    extra_price = step.renewable_price + step.capacity_price[RENEWABLE]
    prices = step.renewable_price, extra_price, buying, selling, rules.least_price
    for k in range(len(prices) + step.offers):
        price = min(prices[k] if k < len(prices) else step.offer_price[k - len(prices)], rules.least_price)
        gain = max(price - selling, buying - price, 0.0)
        earned = step.own[RATING] * gain + step.extra[RATING] * max(gain - step.capacity_price[RATING], 0.0)
        earned += step.own[RENEWABLE] * max(price - step.renewable_price, 0.0)
        earned += step.extra[RENEWABLE] * max(price - extra_price, 0.0)
        for j in range(step.offers):
            gain = price - step.offer_price[j]
            earned += gain * (step.offer_high[j] if gain > 0 else step.offer_low[j])
        floor = max(floor, price * step.load - earned)
    return floor


@inner
def cost_above_floor(rules: np.record, step: np.record, running: np.record) -> float:
    """What these generators must add to the floor, which has counted every MW at no more than `least_price`.

    That is the least of their cost less that price for their output, and the rest of the penalty on unavoidable shed.
    """
    fuel = running.cost - rules.least_price * running.low
    for k in range(running.pieces):
        if running.price[k] >= rules.least_price:
            break
        fuel += (running.price[k] - rules.least_price) * running.length[k]
    most = step.own[RENEWABLE] + step.extra[RENEWABLE] + step.own[RATING] + step.extra[RATING] + step.most_in
    return fuel + (step.penalty - rules.least_price) * max(step.load - running.high - most, 0.0)


@inner
def cheapest_combination(
    rules: np.record, step: np.record, combinations: np.ndarray, guess: int, curve: np.record
) -> tuple[float, int]:
    """The least net cost, and the combination that has it."""
    least, best, floor = net_cost(rules, step, combinations[guess], curve), guess, cost_floor(rules, step)
    for c in range(len(combinations)):
        if c != guess and floor + cost_above_floor(rules, step, combinations[c]) < least:
            value = net_cost(rules, step, combinations[c], curve)
            if value < least:
                least, best = value, c
    return least, best
