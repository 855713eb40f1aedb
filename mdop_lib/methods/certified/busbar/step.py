"""What one step costs on a busbar, for one combination of running sets, against the energy put into store.

The curve is convex and piecewise linear. For a bound, it lies under the step's true cost at every design in a box:
the step may borrow sun and battery rating up to the box's top, and pays a price for what it takes above the bottom.
For a plan (`rules.exact`), the box is one design, and every point of the curve can be run.
"""

import math

import numpy as np

from mdop_lib.methods.certified.busbar.compiled import inner

MAX_PIECES = 32  # of a combination's fuel curve; the ideal fleet has up to one more for each type
_MAX_POINTS = 2 * MAX_PIECES  # the battery, the sun and shedding add the other corners
_STEEPEST = 100  # a tangent to the rating's circle is taken no steeper, which keeps sums accurate
_TINY = 1e-12  # rounding error, relative to the peak load


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


# Power is in MW, energy in MWh, and prices are per step.
RULES = np.dtype(
    _floats("hours", "peak")
    + _floats("least_price")  # of a further MW from any set, or of shedding it
    + _floats("charge_efficiency", "discharge_efficiency")
    + _floats("reserve_mw", "reserve_share")
    + _floats("reserve_rate")  # MW of reserve that a MWh in store can back
    + _floats("dump_load")  # MW of surplus that can be burnt
    + _floats("survivors")  # the share of the batteries that is left when one is lost
    + _floats("top_rating", "top_energy")  # the box's largest battery; energy is counted above the lowest charge
    + _floats("most_stored")  # that one step can add or take; the curve goes no further
    + _floats("likely_rating")  # where the rating's tangent is taken
    + [("n_minus_1", np.bool_), ("exact", np.bool_)],
    align=True,
)
STEP = np.dtype(
    _floats("load", "load_q", "penalty", "wear")
    + _floats("support")  # for a plan: load is shed as far as the battery's output is under this
    + _floats("top_sun")  # sun and wind from the box's largest plants. Reserves may count on the top for nothing.
    + _floats("sun", "extra_sun", "sun_price")  # what is free, and what more can be borrowed
    + _floats("rating", "extra_rating", "rating_price")
    + _floats("energy_price"),  # of a MWh in store
    align=True,
)
COMBINATION = np.dtype(
    _floats("low", "high", "q_low", "q_high")  # the running sets' limits, summed
    + _floats("largest")  # the largest one's rating
    + _floats("cost")  # at the lowest output
    + [("pieces", np.int64), ("price", np.float64, MAX_PIECES), ("length", np.float64, MAX_PIECES)],  # cheapest first
    align=True,
)
CURVE = np.dtype(
    [("points", np.int64), ("stored", np.float64, _MAX_POINTS), ("cost", np.float64, _MAX_POINTS)]  # flat to the left
    + _floats("least_power", "most_power")  # of the battery, discharge positive
    + _floats("floor")  # MWh that must be left in store
    + _floats("reserve")  # MW that the battery's output and its reserve must make up together
    + _floats("shed", "shed_below")  # the curve counts this much shed, or what the battery's output is below that
    + _floats("shed_price", "shed_outright")
    # While it is built: `constant + slope * power + sum(weight * max(0, corner - power))`, corners in falling order.
    + _floats("constant", "slope")
    + [("corners", np.int64), ("corner", np.float64, _MAX_POINTS), ("weight", np.float64, _MAX_POINTS)],
    align=True,
)


@inner
def stored_by(rules: np.record, power: float) -> float:
    return -rules.hours * (power / rules.discharge_efficiency if power > 0 else power * rules.charge_efficiency)


@inner
def power_for(rules: np.record, stored: float) -> float:
    return -(stored * rules.discharge_efficiency if stored < 0 else stored / rules.charge_efficiency) / rules.hours


@inner
def _charge_below(curve: np.record, corner: float, weight: float) -> None:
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
def _charge_beyond(curve: np.record, size: float, weight: float) -> None:
    """Add `weight` for each MW by which the battery's output or intake is over `size`, which is not negative."""
    _charge_below(curve, -size, weight)
    if size < curve.most_power:
        curve.constant -= weight * size
        curve.slope += weight
        _charge_below(curve, size, weight)


@inner
def _price_supply(step: np.record, sets: np.record, curve: np.record, forced: float, dearest: float) -> None:
    """The merit order for what the battery does not supply, with no price above `dearest`."""
    free, sun_price = max(step.sun, forced), min(step.sun_price, dearest)
    taken = min(free - step.sun, step.extra_sun)
    curve.constant += sets.cost + sun_price * taken + dearest * (free - step.sun - taken)
    corner, last, sun_left = step.load - curve.shed_outright - sets.low - free, 0.0, step.extra_sun - taken
    for k in range(sets.pieces):
        price = min(sets.price[k], dearest)
        if sun_left > 0 and sun_price <= price:
            _charge_below(curve, corner, sun_price - last)
            corner, last, sun_left = corner - sun_left, sun_price, 0.0
        _charge_below(curve, corner, price - last)
        corner, last = corner - sets.length[k], price


@inner
def _price_rating(rules: np.record, step: np.record, curve: np.record, q: float) -> None:
    """Eq. (5a) beside `q` Mvar, by tangents: first the rating that is borrowed, then the reactive load that is shed."""
    top = step.rating + step.extra_rating
    curve.constant += step.penalty * max(q - top, 0.0)
    q = min(q, top)
    sine = q / max(rules.likely_rating, q, _TINY * rules.peak)
    price = min(step.rating_price, step.penalty / sine) if sine > 0 else step.rating_price  # or shedding is cheaper
    if price > 0 and step.extra_rating > 0:
        cosine = math.sqrt(1 - sine * sine)
        spare = step.rating - sine * q
        curve.constant += price * max(-spare, 0.0)
        if cosine > 0:
            _charge_beyond(curve, max(spare, 0.0) / cosine, price * cosine)
    if q > _TINY * rules.peak and not rules.exact:
        real = math.sqrt(top * top - q * q)
        _charge_beyond(curve, real, max(step.penalty - price * sine, 0.0) * min(real / q, _STEEPEST))


@inner
def _trace(rules: np.record, curve: np.record, dearest_energy: float) -> None:
    """Walk from the battery's greatest output to its greatest intake, and keep the part in which the cost rises."""
    power, rise = curve.most_power, -curve.slope
    stored, cost, n = stored_by(rules, power), curve.constant + curve.slope * power, 0
    for k in range(curve.corners + 1):
        corner = curve.corner[k] if k < curve.corners else curve.least_power
        further = stored_by(rules, corner)
        if further > stored:
            more = rise * (power - corner)
            if more > dearest_energy * (further - stored) or stored >= rules.most_stored and more > 0:
                break
            if more > 0:
                curve.stored[n], curve.cost[n] = stored, cost
                n += 1
                if further > rules.most_stored:
                    stored, cost = rules.most_stored, cost + more * (rules.most_stored - stored) / (further - stored)
                    break
            power, stored, cost = corner, further, cost + more
        if k < curve.corners:
            rise += curve.weight[k]
    curve.stored[n], curve.cost[n], curve.points = min(stored, rules.most_stored), cost, n + 1


@inner
def step_curve(rules: np.record, step: np.record, sets: np.record, curve: np.record, dearest_energy: float) -> None:
    """Fill in `curve`, up to where a MWh stored costs `dearest_energy`. It has no points if these sets cannot run."""
    curve.points, curve.corners, curve.constant, curve.slope = 0, 0, 0.0, 0.0
    tiny, rating = _TINY * rules.peak, step.rating + step.extra_rating
    q = max(step.load_q - sets.q_high, sets.q_low - step.load_q, 0.0)
    if sets.q_low - step.load_q > rules.top_rating + tiny:  # shedding does not absorb reactive power
        return
    real = math.sqrt(max(rating * rating - q * q, 0.0)) if rules.exact else rating
    ready = real if rules.exact else rules.top_rating

    # Reserves. `forced` is what sun and shed must supply; a MW of reserve that is lacking takes `relief` MW of shed.
    load, headroom, backed = step.load, sets.high - sets.low, rules.reserve_rate * rules.top_energy
    if rules.exact and rules.reserve_share > 0:  # load that no reserve could cover is shed outright
        load = max(min(load, (headroom + min(backed, ready) - rules.reserve_mw) / rules.reserve_share), 0.0)
    curve.shed_outright = step.load - load
    curve.constant = step.penalty * curve.shed_outright
    unmet, spinning = load - sets.high, rules.reserve_mw + rules.reserve_share * load
    largest = sets.largest if rules.n_minus_1 else 0.0
    lacking = max(spinning if rules.exact else rules.reserve_mw, largest) - headroom
    if lacking > backed + tiny:
        return
    curve.floor = min(lacking / rules.reserve_rate, rules.top_energy)
    forced, shed, margin = 0.0, 0.0, max(spinning, largest)
    relief = 1 / (1 + rules.reserve_share) if spinning > largest and not rules.exact else 1.0
    if rules.n_minus_1:
        forced = max(unmet + max(largest - ready, -rules.survivors * ready), 0.0)
    if rules.exact:
        forced = max(forced, unmet + spinning - ready)
    elif margin > 0:
        shed = relief * (math.hypot(max(unmet - step.top_sun + margin, 0.0), q) - ready)
        if shed > 0 and unmet - step.top_sun + margin > 0:
            q = 0.0  # some of that shed may be reactive, and must not be counted again
        else:
            shed = 0.0
        if rules.reserve_share > 0:  # even with the sets at their lowest output
            shed = max(shed, (spinning - headroom - min(backed, 2 * ready)) / rules.reserve_share)
    short = unmet - step.sun - step.extra_sun  # with every set at its rating, and all the sun that can be had
    if rules.n_minus_1 and rules.survivors > 0 and short * (1 / rules.survivors - 1) > margin:
        margin, relief = short * (1 / rules.survivors - 1), 1.0 if rules.exact else rules.survivors

    room = load - sets.low - forced  # for the battery's output, with nothing burnt
    room = room + rules.dump_load if not rules.exact else max(room, min(room + rules.dump_load, 0.0))
    curve.most_power = min(real, room, power_for(rules, -rules.most_stored))
    curve.least_power = max(-real, short - load)
    if curve.most_power < curve.least_power - tiny:
        return
    curve.least_power = min(curve.least_power, curve.most_power)

    # Shed and borrowed sun count in the merit order at no more than the dearest fuel. The rest of their price is
    # charged on the least of them that the balance and the reserves allow.
    dearest = min(sets.price[sets.pieces - 1], step.penalty) if sets.pieces else 0.0
    _price_supply(step, sets, curve, forced, dearest)
    curve.shed_price = (step.penalty - dearest) * relief
    curve.reserve, curve.shed_below = short + margin, short + max(margin - backed, 0.0)
    if rules.exact:
        curve.shed_below = max(curve.shed_below, step.support)
    curve.shed = max(shed / relief, forced - step.sun - step.extra_sun, 0.0)
    sun_price = 0.0 if shed > 0 else min(max(step.sun_price - dearest, 0.0), curve.shed_price)
    borrowed = max(forced - step.sun, 0.0)
    curve.constant += sun_price * borrowed + (curve.shed_price - sun_price) * curve.shed
    _charge_below(curve, curve.shed_below + step.extra_sun - borrowed, sun_price)
    _charge_below(curve, curve.shed_below - curve.shed, curve.shed_price - sun_price)

    _price_rating(rules, step, curve, q)
    if curve.most_power > 0:
        curve.slope += step.wear
        _charge_below(curve, 0.0, step.wear + 1e-300)  # a corner even with no wear: the efficiency changes here
    _trace(rules, curve, dearest_energy)


@inner
def cost_at(curve: np.record, stored: float) -> float:
    """The curve's value, for no more `stored` than its last point has."""
    k = curve.points - 1
    while k and curve.stored[k - 1] >= stored:
        k -= 1
    if k == 0:
        return curve.cost[0]
    part = (stored - curve.stored[k - 1]) / (curve.stored[k] - curve.stored[k - 1])
    return curve.cost[k - 1] + part * (curve.cost[k] - curve.cost[k - 1])


@inner
def reserve_lacking(rules: np.record, curve: np.record, stored: float) -> float:
    """MW that the energy left in store must back, beyond the shed that the curve counts. It rises with `stored`."""
    power = min(power_for(rules, stored), curve.most_power)
    return curve.reserve - power - max(curve.shed, curve.shed_below - power)


@inner
def net_cost(rules: np.record, step: np.record, sets: np.record, curve: np.record) -> float:
    """The least cost of the step when energy goes in and out of store at `step.energy_price`."""
    step_curve(rules, step, sets, curve, step.energy_price)
    last = curve.points - 1
    return curve.cost[last] - step.energy_price * curve.stored[last] if curve.points else np.inf


@inner
def cost_floor(rules: np.record, step: np.record) -> float:
    """A net cost that no combination beats, even with its no-load cost left out: the best of a few dual values."""
    selling = step.wear + step.energy_price * rules.hours / rules.discharge_efficiency
    buying, floor = step.energy_price * rules.hours * rules.charge_efficiency, -np.inf
    for price in (0.0, buying, selling, step.sun_price, rules.least_price):
        price = min(price, rules.least_price)
        gain = max(price - selling, buying - price, 0.0)
        borrowed = step.extra_sun * max(price - step.sun_price, 0.0) + step.extra_rating * max(
            gain - step.rating_price, 0.0
        )
        floor = max(floor, price * (step.load - step.sun) - gain * step.rating - borrowed)
    return floor


@inner
def cost_above_floor(rules: np.record, step: np.record, sets: np.record) -> float:
    """What these sets must add to the floor: their no-load cost, and the shed that they cannot avoid."""
    shed = step.load - sets.high - step.sun - step.extra_sun - step.rating - step.extra_rating
    return sets.cost - rules.least_price * sets.low + (step.penalty - rules.least_price) * max(shed, 0.0)
