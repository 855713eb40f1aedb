"""One step on a single bus: its data, and its cost against the energy put into store.

That cost is a convex, piecewise linear curve, for one *combination* of running generators. It is built as a function of
the battery's output p, one hinge at a time, and then traced against the energy stored. step_bound.py builds the curve
for a bound, and step_plan.py the one for a plan. Power is in MW, energy in MWh, and prices are for a step.
"""

import numpy as np

from mdop_lib.certified.onebus.compiled import inner

MAX_PIECES = 32  # of a combination's fuel curve
MAX_OFFERS = 8  # a grid takes three; dump loads, cheap ranks of load and a user's supplies share the rest
MAX_RULES = 3  # on which generators may run together
_MAX_SOURCES = MAX_OFFERS + 4  # with two parts of the renewable output, and two of the shed
_MAX_POINTS = MAX_PIECES + 4 * _MAX_SOURCES  # each source may add two corners, and the battery adds fewer than that
TINY = 1e-12  # rounding error, relative to the peak load

RENEWABLE, RATING, STORE = range(3)  # what a step has of a design: the output available, MVA, and usable MWh
IMPORTING, EXPORTING = 1, -1  # the side of an offer that a step may have to choose between


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


def _arrays(length: int, *names: str, kind: type = np.float64) -> list[tuple[str, type, int]]:
    return [(name, kind, length) for name in names]


RULES = np.dtype(  # what is the same in every step
    _floats("hours", "peak", "charge_efficiency", "discharge_efficiency")
    + _floats("least_price")  # of any fuel or shed
    + _floats("reserve_mw", "load_share", "renewable_share")  # the spinning reserve
    + _floats("reserve_rate")  # MW of reserve that a MWh in store can back
    + _floats("reserve_length")  # the share of a step, at most all of it, for which a reserve must last
    + _floats("survivors")  # the share of the batteries that is left when one is lost
    + _floats("top_energy")  # of the box's largest store; energy is counted above the lowest charge
    + _floats("drain_rate")  # MW that a MWh in store can give for a step
    + _floats("most_stored")  # that one step can add or take; the curve goes no further
    + _floats("likely_rating")  # where the tangent to the rating's circle is taken
    + [("n_minus_1", np.bool_), ("commitment_rules", np.int64)],
    align=True,
)
STEP = np.dtype(
    _floats("load", "load_q")  # less any fixed supply
    + _floats("reserve_load")  # the load for which spinning reserve is held
    + _floats("sheddable", "penalty", "penalty_q")  # loads that are cheaper to shed are among the offers
    + _floats("ordinary", "surcharge")  # shed beyond the ordinary load costs this much more
    + _floats("energy_price", "wear")  # of a MWh in store, and of a MW from it
    + _floats("renewable_price", "fuel_price", "running_price")  # the last two come on top of a combination's own
    + _arrays(3, "own", "extra", "capacity_price")  # at the box's bottom, the rest to its top, and that rest's price
    + _floats("top_renewable")  # what (S6) counts on, at no capacity price
    + _floats("most_in", "most_q")  # all offers together, and reactive power from elsewhere
    + _floats("least_output")  # for a plan: the feeder sheds as far as the battery's output is under this,
    + _floats("stranded")  # and this much more unless a generator runs
    + [("offers", np.int64), ("one_way", np.bool_)]  # in such a step, importing and exporting exclude each other
    + [("ramping", np.bool_)]  # whether a combination's `derated` counts here
    + _arrays(MAX_OFFERS, "offer_side", "offer_index", kind=np.int8)
    + _arrays(MAX_OFFERS, "offer_price", "offer_low", "offer_high")  # cheapest first; a sink's range is under zero
    + _arrays(MAX_RULES, "least_level"),
    align=True,
)
COMBINATION = np.dtype(
    _floats("low", "high", "q_low", "q_high", "number")  # summed over the running generators
    + _floats("largest")  # the largest one's rating
    + _floats("derated")  # by how much one of them must stay under its rating, as it has just started or is to stop
    + _floats("cost")  # at the lowest output
    + [("selling", np.bool_), ("pieces", np.int64)]  # in a one-way step
    + _arrays(MAX_RULES, "level")  # it may run in a step if each is at least the step's `least_level`
    + _arrays(MAX_PIECES, "price", "length"),  # cheapest first
    align=True,
)
CURVE = np.dtype(
    [("points", np.int64)]
    + _arrays(_MAX_POINTS, "stored", "cost")  # the result; it is flat to the left
    + _floats("least_power", "most_power")  # the range of p
    + _floats("floor")  # MWh that must be left in store
    + _floats("reserve")  # (S4) with every offer taken: c + z is at least this
    + _floats("standby", "standby_below")  # (S5): c - p + z >= standby + renewable_share * max(standby_below - p, 0)
    + _floats("shed", "shed_below")  # the cost includes z = max(shed, shed_below - p),
    + _floats("steeper", "steeper_below")  # and steeper * max(steeper_below - p, 0) more
    + _floats("shed_price")  # the least that each further MW of z adds to the cost
    + _floats("spare_price")  # the part of that which no offer or capacity price has a claim on
    # While it is built: the sources beside the generators, cheapest first, and the demand that all must meet,
    + [("sources", np.int64)]
    + _arrays(_MAX_SOURCES, "source", kind=np.int64)
    + _arrays(_MAX_SOURCES, "price", "length")
    + _floats("demand", "traded")  # the load and every sink; the length of the offers
    # and the cost: constant + slope * p + sum(weight * max(corner - p, 0)), with the corners in falling order.
    + _floats("constant", "slope")
    + [("corners", np.int64)]
    + _arrays(_MAX_POINTS, "corner", "weight"),
    align=True,
)


@inner
def stored_by(rules: np.record, power: float) -> float:
    return -rules.hours * (power / rules.discharge_efficiency if power > 0 else power * rules.charge_efficiency)


@inner
def power_for(rules: np.record, stored: float) -> float:
    return -(stored * rules.discharge_efficiency if stored < 0 else stored / rules.charge_efficiency) / rules.hours


@inner
def reactive_left(step: np.record, running: np.record) -> float:
    """The Mvar that the battery must give or absorb."""
    return max(max(step.load_q - running.q_high, running.q_low - step.load_q) - step.most_q, 0.0)


@inner
def charge_below(curve: np.record, corner: float, weight: float) -> None:
    """Add `weight` for each MW by which p is under `corner`."""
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
def charge_above(curve: np.record, corner: float, weight: float) -> None:
    """Add `weight` for each MW by which p is over `corner`."""
    if corner < curve.most_power:
        curve.constant -= weight * corner
        curve.slope += weight
        charge_below(curve, corner, weight)


@inner
def trace(rules: np.record, step: np.record, curve: np.record, dearest_energy: float) -> None:
    """Add wear, and turn cost against p into cost against energy stored, up to where a MWh costs `dearest_energy`.

    Only the rising part is kept. A battery may store less than its efficiency gives, so the curve is flat to the left.
    """
    charge_above(curve, 0.0, step.wear + 1e-300)  # a corner even with no wear: the efficiency changes here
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
def reserve_lacking(rules: np.record, curve: np.record, least_stored: float, most_stored: float) -> float:
    """The least MW that the energy left in store must back, beyond the shed that the curve counts, over this range."""
    most, least = min(power_for(rules, least_stored), curve.most_power), power_for(rules, most_stored)
    lacking = curve.reserve - most - max(curve.shed, curve.shed_below - most)
    standby = curve.standby + rules.renewable_share * max(curve.standby_below - most, 0.0)
    least = min(least, most)
    standby -= max(curve.shed, curve.shed_below - least)
    return max(lacking, standby) - curve.steeper * max(curve.steeper_below - least, 0.0)
