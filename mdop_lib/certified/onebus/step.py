"""What one step costs on a busbar, for one combination of running generators, against the energy put into store.

The curve is convex and piecewise linear. For a bound, it lies under the step's true cost at every design in a box:
the step may use sizes up to the box's top, and pays a capacity price for what it uses above the bottom.
For a plan (`rules.exact`), the box is one design, and every point of the curve can be run.

docs/certified.md derives it under "The fast bound", and (S1) to (S8) are that page's inequalities. As there, p is the
battery's output, c its output once its reserve is called on, and z the load shed, divided by `relief`.
"Sun" is all renewable output, and "sets" are the running generators.
"""

import math

import numpy as np

from mdop_lib.certified.onebus.compiled import inner
from mdop_lib.certified.onebus.merit_order import (
    charge_below,
    grid_limits,
    offers,
    price_above_fuel,
    price_supply,
)

MAX_PIECES = 32  # of a combination's fuel curve; the ideal fleet has up to one more for each type
_MAX_POINTS = 2 * MAX_PIECES  # the battery, the sun, the grid and shedding add the other corners
_STEEPEST = 100  # a tangent to the rating's circle is taken no steeper, which keeps sums accurate
_TINY = 1e-12  # rounding error, relative to the peak load


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


# Power is in MW, energy in MWh, and prices are per step.
RULES = np.dtype(
    _floats("hours", "peak")
    + _floats("least_price")  # the cheapest piece of fuel or, if less, shed: the highest price that a floor tries
    + _floats("charge_efficiency", "discharge_efficiency")
    + _floats("reserve_mw", "reserve_share")
    + _floats("reserve_rate")  # MW of reserve that a MWh in store can back
    + _floats("dump_load")  # MW of surplus that can be burnt
    + _floats("survivors")  # the share of the batteries that is left when one is lost
    + _floats("top_energy")  # of the box's largest battery; energy is counted above the lowest charge
    + _floats("drain_rate")  # MW that a MWh in store can give for a step,
    + _floats("reserve_length")  # and the share of a step, at most all of it, for which a reserve must last
    + _floats("most_stored")  # that one step can add or take; the curve goes no further
    + _floats("likely_rating")  # where the rating's tangent is taken
    + [("n_minus_1", np.bool_), ("exact", np.bool_), ("connected", np.bool_)],
    align=True,
)
STEP = np.dtype(
    _floats("load", "load_q", "penalty", "wear")
    + _floats("support")  # for a plan: load is shed as far as the battery's output is under this
    + _floats("stranded")  # for a plan: load that is paid for as shed unless a set runs
    + _floats("load_on_offer")  # for a plan: the part of `extra_sun` that stands for shedding cheap load
    + _floats("top_sun")  # from the box's largest plants; (S6) uses it, and charges no capacity price
    + _floats("sun", "extra_sun", "sun_price")  # at the box's bottom, the rest to its top, and that rest's price
    + _floats("rating", "extra_rating", "rating_price")
    + _floats("store", "extra_store", "store_price")  # usable MWh, which this step's output and reserve must fit in
    + _floats("most_in", "import_price", "most_out", "export_price", "most_q")  # of the grid
    + _floats("rebate")  # taken off the step's cost
    + _floats("energy_price"),  # of a MWh in store
    align=True,
)
COMBINATION = np.dtype(
    _floats("low", "high", "q_low", "q_high")  # the running sets' limits, summed
    + _floats("largest")  # the largest one's rating
    + _floats("cost")  # at the lowest output
    + [("selling", np.bool_)]  # in a step that must choose between exporting and importing
    + [("pieces", np.int64), ("price", np.float64, MAX_PIECES), ("length", np.float64, MAX_PIECES)],  # cheapest first
    align=True,
)
CURVE = np.dtype(
    [("points", np.int64), ("stored", np.float64, _MAX_POINTS), ("cost", np.float64, _MAX_POINTS)]  # flat to the left
    + _floats("least_power", "most_power")  # of the battery, discharge positive
    + _floats("floor")  # MWh that must be left in store
    + _floats("reserve")  # c + z is at least this: (S4) with every offer taken
    + _floats("standby")  # c - p + z is at least this: (S5)
    + _floats("shed", "shed_below")  # the curve's cost includes z = max(shed, shed_below - p)
    + _floats("shed_price")  # the least that more z than that adds to the cost, for each MW
    + _floats("shed_outright")  # for a plan: MW that no reserve could cover
    + _floats("shed_to_spare")  # the part of `shed_price` that may still be set against capacity prices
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
def _charge_above(curve: np.record, corner: float, weight: float) -> None:
    """Add `weight` for each MW by which the battery's output is over `corner`."""
    if corner < curve.most_power:
        curve.constant -= weight * corner
        curve.slope += weight
        charge_below(curve, corner, weight)


@inner
def _charge_rent(curve: np.record, size: float, rent: float, called: float, intake: bool) -> None:
    """Add a capacity price: at most `rent * max(0, max(p, -p if intake, called - z) - size)`.

    More z would lower the last term. So only `on_call`, a part of the price that is no more than z costs, is charged
    on it. Then the least z is the cheapest, and `called - z = min(most, standing + p)`. The rest is charged on p alone.
    """
    most, standing = called - curve.shed, called - curve.shed_below
    on_call = min(rent, curve.shed_to_spare) if most > size and standing > 0 else 0.0
    _charge_above(curve, size, rent - on_call)
    charge_below(curve, -size, (rent - on_call) * intake)
    if on_call > 0:
        curve.constant += on_call * (most - size)
        curve.shed_price, curve.shed_to_spare = curve.shed_price - on_call, curve.shed_to_spare - on_call
        _charge_above(curve, most, on_call)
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
            _charge_rent(curve, max(spare, 0.0) / cosine, price * cosine, curve.reserve, True)
    if q > _TINY * rules.peak and not rules.exact:
        real = math.sqrt(top * top - q * q)
        weight = max(step.penalty - price * sine, 0.0) * min(real / q, _STEEPEST)
        _charge_above(curve, real, weight)
        charge_below(curve, -real, weight)


@inner
def _trace(rules: np.record, curve: np.record, dearest_energy: float) -> None:
    """Turn cost against p into cost against energy stored, from the greatest output to the greatest intake.

    Only the rising part is kept. A battery may store less than its efficiency gives, so the curve is flat to the left.
    """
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
    most_out, most_in = grid_limits(step, sets)
    q = max(max(step.load_q - sets.q_high, sets.q_low - step.load_q) - step.most_q, 0.0)
    if sets.q_low - step.load_q - step.most_q > rating + tiny:  # shedding does not absorb reactive power
        return
    real = math.sqrt(max(rating * rating - q * q, 0.0)) if rules.exact else rating
    drained = np.inf if rules.exact else rules.drain_rate * (step.store + step.extra_store)
    ready = min(real, drained / rules.reserve_length)

    # (S5): the reserve that the battery must hold even with the sets at their lowest output. `ready` is the most c.
    load, headroom, backed = step.load, sets.high - sets.low, rules.reserve_rate * rules.top_energy
    if rules.exact and rules.reserve_share > 0:  # load that no reserve could cover is shed outright
        load = max(min(load, (headroom + min(backed, ready) - rules.reserve_mw) / rules.reserve_share), 0.0)
    curve.shed_outright = step.load - load
    rebate = step.rebate if most_in == step.most_in else 0.0  # a step that chose to sell is not paid for importing
    curve.constant = step.penalty * curve.shed_outright - step.export_price * most_out - rebate
    curve.constant += step.penalty * step.stranded * (sets.high == 0)
    unmet, spinning = load + most_out - sets.high, rules.reserve_mw + rules.reserve_share * load
    largest = sets.largest if rules.n_minus_1 else 0.0
    lacking = max(spinning if rules.exact else rules.reserve_mw, largest) - headroom
    if lacking > backed + tiny:
        return
    curve.standby = -np.inf
    if rules.exact and rules.connected and sets.high == 0 and rules.reserve_share > 0:
        # A design for a weak grid may have no set at all. A floor that rose with the load would then cost it a level
        # of stored energy in each step of an outage, as no path may end between that level and the one below.
        curve.standby, lacking = lacking, rules.reserve_mw
    curve.floor = min(lacking / rules.reserve_rate, rules.top_energy)

    # (S3) and (S4) with c at its most: renewables, the grid and shed must give `forced`, or with z for shed, `needed`.
    # A MW shed also lowers the spinning reserve asked for, so only `relief` of a MW makes up for one that is lacking.
    forced, needed, shed, margin, traded = 0.0, 0.0, 0.0, max(spinning, largest), most_out + most_in
    relief = 1 / (1 + rules.reserve_share) if spinning > largest and not rules.exact else 1.0
    if rules.n_minus_1:
        forced = max(unmet + max(largest - ready, -rules.survivors * ready), 0.0)
    if rules.exact:
        forced = max(forced, unmet + spinning - ready)
    elif margin > 0:
        called = unmet - step.top_sun - traded + margin  # the least c + z in (S6)
        if traded > 0:  # no more than the offers can give, as `shed` counts the rest
            needed = min(unmet + margin - ready, step.sun + step.extra_sun + traded)
        shed = relief * max(math.sqrt(max(called, 0.0) ** 2 + q * q) - rating, called - ready)
        if shed > 0 and called > 0:
            q = 0.0  # some of that shed may be reactive, and must not be counted again
        else:
            shed = 0.0
        if rules.reserve_share > 0:  # (S5), in which c - p is at most `backed`, and twice the rating
            shed = max(shed, (spinning - headroom - min(backed, 2 * rating)) / rules.reserve_share)
    short = unmet - step.sun - step.extra_sun - traded  # with every set at its rating, and every offer taken
    # (S3) for the loss of a battery, c + z >= short / survivors, takes the place of (S4) where it asks for more.
    if rules.n_minus_1 and rules.survivors > 0 and short * (1 / rules.survivors - 1) > margin:
        margin, relief, needed = short * (1 / rules.survivors - 1), 1.0 if rules.exact else rules.survivors, 0.0

    # (S1) and (S8) give the range of p: from shedding every load, to running the sets at their lowest output.
    room = load + most_out - sets.low - forced
    room = room + rules.dump_load if not rules.exact else max(room, min(room + rules.dump_load, 0.0))
    curve.most_power = min(real, room, drained, power_for(rules, -rules.most_stored))
    curve.least_power = max(-real, short - load + step.load_on_offer)
    if curve.most_power < curve.least_power - tiny:
        return
    curve.least_power = min(curve.least_power, curve.most_power)

    # Each price is split at `dearest`. The parts under it make a merit order for (S1). The parts over it are paid on
    # the least that the reserves leave to the offers and to shed. Each sum is minimised alone, which can only lower it.
    dearest = min(sets.price[sets.pieces - 1], step.penalty) if sets.pieces else 0.0
    offered = offers(step, most_out, most_in, step.sun_price)
    price_supply(sets, curve, offered, step.load - curve.shed_outright + most_out, step.sun, forced, dearest)
    curve.shed_price, shed_below = (step.penalty - dearest) * relief, short + max(margin - backed, 0.0)
    curve.reserve, curve.shed_below = short + margin, max(shed_below, step.support) if rules.exact else shed_below
    curve.shed = max(shed / relief, forced - step.sun - step.extra_sun - traded, 0.0)
    offered = offers(step, most_out, most_in, 0.0) if shed > 0 else offered
    last = price_above_fuel(curve, offered, dearest, max(forced, needed) - step.sun, shed_below, shed / relief)
    curve.shed_to_spare = curve.shed_price - last
    if traded > 0 and not rules.exact and 0 < rules.reserve_share <= 1:
        # (S5) with the energy in store, for path cuts. Load shed for it may replace an offer, which saves `last`.
        curve.standby, curve.shed_price = spinning - headroom, curve.shed_price - last

    _price_rating(rules, step, curve, q)
    if step.store_price > 0 and step.extra_store > 0:
        rate = rules.drain_rate
        _charge_rent(curve, rate * step.store, step.store_price / rate, rules.reserve_length * curve.reserve, False)
    if curve.most_power > 0:
        curve.slope += step.wear
        charge_below(curve, 0.0, step.wear + 1e-300)  # a corner even with no wear: the efficiency changes here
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
def shed_counted(rules: np.record, curve: np.record, stored: float) -> float:
    """The MW of shed that the curve's cost includes. It rises with `stored`."""
    return max(curve.shed, curve.shed_below - min(power_for(rules, stored), curve.most_power))


@inner
def net_cost(rules: np.record, step: np.record, sets: np.record, curve: np.record) -> float:
    """The least cost of the step when energy goes in and out of store at `step.energy_price`."""
    step_curve(rules, step, sets, curve, step.energy_price)
    last = curve.points - 1
    return curve.cost[last] - step.energy_price * curve.stored[last] if curve.points else np.inf


@inner
def cost_floor(rules: np.record, step: np.record) -> float:
    """The part of a floor under the net cost that all combinations share; `cost_above_floor` is the rest.

    It is the best of a few dual values of (S1), each at a price of power from zero to `least_price`.
    """
    selling = step.wear + step.energy_price * rules.hours / rules.discharge_efficiency
    buying, floor = step.energy_price * rules.hours * rules.charge_efficiency, -np.inf
    prices = 0.0, buying, selling, step.sun_price, rules.least_price, step.import_price, step.export_price
    for k in range(len(prices) if step.most_in + step.most_out > 0 else len(prices) - 2):
        price = min(prices[k], rules.least_price)
        gain = max(price - selling, buying - price, 0.0)
        borrowed = step.extra_sun * max(price - step.sun_price, 0.0) + step.extra_rating * max(
            gain - step.rating_price, 0.0
        )
        traded = step.most_in * max(price - step.import_price, 0.0) + step.most_out * max(
            step.export_price - price, 0.0
        )
        floor = max(floor, price * (step.load - step.sun) - gain * step.rating - borrowed - traded)
    return floor - step.rebate


@inner
def cost_above_floor(rules: np.record, step: np.record, sets: np.record) -> float:
    """What these generators must add to the floor, which has counted every MW at no more than `least_price`.

    That is the least of their cost less that price for their output, and the rest of the penalty on unavoidable shed.
    """
    fuel = sets.cost - rules.least_price * sets.low
    for k in range(sets.pieces):
        if sets.price[k] >= rules.least_price:
            break
        fuel += (sets.price[k] - rules.least_price) * sets.length[k]
    shed = step.load - sets.high - step.sun - step.extra_sun - step.rating - step.extra_rating - step.most_in
    return fuel + (step.penalty - rules.least_price) * max(shed, 0.0)
