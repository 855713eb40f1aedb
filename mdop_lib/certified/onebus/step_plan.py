"""A step of one design, for a plan: its cost curve, and who supplies what once the battery's move is chosen.

Nothing here has to be exact, as every plan is audited. The symbols are those of step_bound.py.
"""

import math

import numpy as np

from mdop_lib.certified.onebus.compiled import inner
from mdop_lib.certified.onebus.merit_order import (
    OWN_RENEWABLE,
    SHED,
    add_source,
    begin,
    dearest_fuel,
    is_open,
    price_over_fuel,
    price_under_fuel,
)
from mdop_lib.certified.onebus.step import (
    MAX_OFFERS,
    RATING,
    RENEWABLE,
    TINY,
    charge_below,
    power_for,
    reactive_left,
    trace,
)

PATH = np.dtype(
    [("combination", np.int64)]
    + [(name, np.float64) for name in ("power", "energy", "output", "renewable", "shed", "shed_q")]
    + [("offers", np.float64, MAX_OFFERS)]
)


@inner
def _real_rating(step: np.record, running: np.record) -> float:
    """What is left of the battery's rating once it has given the reactive power that nothing else can."""
    return math.sqrt(max(step.own[RATING] ** 2 - reactive_left(step, running) ** 2, 0.0))


@inner
def plan_curve(rules: np.record, step: np.record, running: np.record, curve: np.record) -> None:
    """Fill in `curve`. It has no points if the step cannot run so."""
    if not begin(rules, step, running, curve):
        return
    tiny, ready, backed = TINY * rules.peak, _real_rating(step, running), rules.reserve_rate * rules.top_energy
    headroom, largest = running.high - running.low, running.largest if rules.n_minus_1 else 0.0
    lacking = max(rules.reserve_mw, largest) - headroom
    if lacking > backed + tiny:
        return
    curve.floor = min(lacking / rules.reserve_rate, rules.top_energy)

    outright = 0.0  # load that no reserve could cover
    if rules.load_share > 0:
        covered = (headroom + min(backed, ready) - rules.reserve_mw) / rules.load_share
        outright = min(max(step.reserve_load - covered, 0.0), step.reserve_load)
    curve.demand -= outright
    curve.constant += step.penalty * (outright + step.stranded * (running.high == 0))
    curve.constant += step.penalty_q * max(reactive_left(step, running) - step.own[RATING], 0.0)

    renewable, share, unmet = step.own[RENEWABLE], rules.renewable_share, curve.demand - running.high
    spinning = rules.reserve_mw + rules.load_share * (step.reserve_load - outright)
    forced = max(unmet + spinning - ready, 0.0) * (spinning + share > 0)
    forced += share * min(max(forced - curve.traded, 0.0) / max(1 - share, TINY), renewable)
    short, margin = unmet - renewable - curve.traded, max(spinning + share * renewable, largest)
    if rules.n_minus_1:
        forced = max(forced, unmet + max(largest - ready, -rules.survivors * ready))
        margin = max(margin, short * (1 / rules.survivors - 1)) if rules.survivors > 0 else margin

    curve.most_power = min(ready, curve.demand - running.low - forced, power_for(rules, -rules.most_stored))
    derated = running.derated * step.ramping
    curve.least_power = max(-ready, short + derated - max(step.sheddable - outright, 0.0))
    if curve.most_power < curve.least_power - tiny:
        return
    curve.least_power = min(curve.least_power, curve.most_power)

    dearest, used_up_below = dearest_fuel(step, running), short + max(margin - backed, derated)
    price_under_fuel(step, running, curve, forced, dearest)
    curve.reserve, curve.shed_below = short + margin, max(used_up_below, step.least_output)
    curve.shed, curve.shed_price = max(forced - renewable - curve.traded, 0.0), step.penalty - dearest
    price_over_fuel(step, curve, dearest, forced, used_up_below, 0.0)
    charge_below(curve, short - step.ordinary, step.surcharge)
    if rules.load_share + share > 0:
        curve.standby, curve.standby_below = spinning - headroom, curve.demand - running.low - curve.traded
    trace(rules, step, curve, np.inf)


@inner
def shed_for_reserve(rules: np.record, curve: np.record, stored: float, energy: float) -> float:
    """The MW to shed, beyond what the curve counts, if a move stores so much and leaves this `energy`."""
    power, backed = min(power_for(rules, stored), curve.most_power), rules.reserve_rate * energy
    shed = curve.reserve - power - backed
    if curve.standby > -np.inf:  # (S5), with renewable output left to give up and without
        lacking = curve.standby - backed - TINY * rules.peak
        with_renewable = lacking + rules.renewable_share * (curve.standby_below - power)
        shed = max(shed, with_renewable / (rules.load_share + rules.renewable_share))
        shed = max(shed, lacking / max(rules.load_share, TINY))
    return max(shed - max(curve.shed, curve.shed_below - power), 0.0)


@inner
def _eases_reserve(rules: np.record, step: np.record, source: int) -> float:
    """What a MW from this source does for the spinning reserve, in place of a MW from the generators."""
    if source == OWN_RENEWABLE:
        return 1 - rules.renewable_share
    return 1 + rules.load_share if source == SHED else 1.0


@inner
def allocate(rules: np.record, step: np.record, running: np.record, curve: np.record, out: np.record) -> float:
    """Supply all that `out.power` leaves, by merit order and then as the reserves ask. Returns the step's cost."""
    begin(rules, step, running, curve)
    add_source(curve, SHED, step.penalty, step.ordinary)
    add_source(curve, SHED, step.penalty + step.surcharge, step.sheddable - step.ordinary)
    taken, wanted, output, piece = curve.weight, max(curve.demand - running.low - out.power, 0.0), 0.0, 0
    most = running.high - running.low - running.derated * step.ramping
    for k in range(curve.sources + 1):
        price = curve.price[k] if k < curve.sources else np.inf
        while piece < running.pieces and running.price[piece] + step.fuel_price <= price:
            more = min(wanted, running.length[piece], most - output)
            output, wanted, piece = output + more, wanted - more, piece + 1
        taken[k] = min(wanted, curve.length[k]) if k < curve.sources else 0.0
        wanted -= taken[k]

    spare = max(min(_real_rating(step, running) - out.power, rules.reserve_rate * out.energy), 0.0)
    headroom, secure = running.high - running.low - output, 0.0
    if rules.n_minus_1:
        secure = max(running.largest - spare, (1 - rules.survivors) * out.power - rules.survivors * spare) - headroom
    spinning = rules.reserve_mw + rules.load_share * step.reserve_load - spare - headroom
    for k in range(curve.sources):
        spinning += (1 - _eases_reserve(rules, step, curve.source[k])) * taken[k]
    for k in range(curve.sources if max(secure, spinning) > 0 else 0):  # the cheapest with room take over
        eases = _eases_reserve(rules, step, curve.source[k])
        more = max(min(max(secure, spinning / eases if eases > 0 else 0.0), output, curve.length[k] - taken[k]), 0.0)
        taken[k], output, secure, spinning = taken[k] + more, output - more, secure - more, spinning - eases * more
        for j in range(curve.sources):
            gain = eases - _eases_reserve(rules, step, curve.source[j])
            if gain > 0:
                more = max(min(spinning / gain, taken[j], curve.length[k] - taken[k]), 0.0)
                taken[k], taken[j], spinning = taken[k] + more, taken[j] - more, spinning - gain * more

    out.output, out.renewable, out.shed = running.low + output, 0.0, 0.0
    out.shed_q = max(reactive_left(step, running) - step.own[RATING], 0.0)
    for k in range(step.offers):
        out.offers[step.offer_index[k]] = step.offer_low[k] * is_open(step, running, k)
    cost = curve.constant + step.wear * max(out.power, 0.0) + step.penalty_q * out.shed_q
    for k in range(curve.sources):
        cost += curve.price[k] * taken[k]
        if curve.source[k] >= 0:
            out.offers[step.offer_index[curve.source[k]]] += taken[k]
        out.renewable += taken[k] * (curve.source[k] == OWN_RENEWABLE)
        out.shed += taken[k] * (curve.source[k] == SHED)
    for k in range(running.pieces):
        more = min(output, running.length[k])
        cost, output = cost + (running.price[k] + step.fuel_price) * more, output - more
    by_feeder = max(step.least_output - out.power - out.shed, 0.0) + step.stranded * (running.high == 0)
    return cost + step.penalty * (by_feeder + max(secure, spinning, 0.0))
