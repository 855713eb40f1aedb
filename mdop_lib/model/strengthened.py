"""Other forms of the paper's equations. Each replaces or adds rows, and keeps every plan with integer commitment.

Where a group of identical units is solved for as one, its variables are sums, and `on` counts the units that run.
"""

from collections.abc import Callable
from math import atan2, pi

import numpy as np

from mdop_lib.case.battery import curve_pieces
from mdop_lib.case.costs import running_prices
from mdop_lib.model.declare import Cone, Expression, Model, Relation, Step, Steps
from mdop_lib.model.devices.battery_wear import count_discharge
from mdop_lib.model.paper import allowed_rise, drawn, limits, pieces, stop

DIVISORS = 3  # the largest ratings that the load is rounded by; each adds a row to every step


def continuous(m: Model) -> None:
    """The paper's form. The n units of a group share its output equally, as they do in the continuous relaxation."""
    n = {d: group.most for d, group in m.generators.items()}
    if max(n.values(), default=1) > 1:
        square = {d: running_prices(m.case, group.type).square for d, group in m.generators.items()}
        m.running_cost("fuel_squared", lambda t: sum(c / n[d] * m.p[d, t] ** 2 for d, c in square.items() if c))
        _minimum_down_time(m, lambda d: n[d])
        _ramps(m, lambda d, t: n[d], with_switching=False)


def perspective(m: Model) -> None:
    """Scale the fuel curve and the ramps by `on`, and the minimum down time by what is built."""
    _minimum_down_time(m, lambda d: m.count[d])
    m.every_step("eq4a", lambda: True, [])  # it follows from that
    _ramps(m, lambda d, t: m.on[d, t], with_switching=False)
    _perspective_of_fuel(m)


def tight(m: Model) -> None:
    """Also what a start or a stop implies for output, a battery's losses both ways, and rounding cuts."""
    perspective(m)
    _ramps(m, lambda d, t: m.on[d, t], with_switching=True)
    _output_at_switches(m)
    _losses_both_ways(m)
    _rounding_cuts(m)


FORMS = {"paper": continuous, "perspective": perspective, "tight": tight}


def _minimum_down_time(m: Model, there: Callable[[int], Expression]) -> None:
    D, of = m.generators, limits(m)
    m.every_step("eq4j", lambda d, t: sum(stop(m, d, t - k) for k in range(of[d].down)) <= there(d) - m.on[d, t], D)


def _ramps(m: Model, running: Callable[[int, Step], Expression], with_switching: bool) -> None:
    """A unit that starts adds at least its lowest output, and one that stops takes as much away."""
    of = limits(m)

    def fall(d: int, t: Step) -> Relation:
        starting = of[d].low * m.start[d, t] if with_switching else 0
        return m.p[d, t - 1] - m.p[d, t] <= of[d].ramp_down * running(d, t - 1) - starting

    def rise(d: int, t: Step) -> Relation:
        stopping = of[d].low * stop(m, d, t) if with_switching else 0
        return m.p[d, t] - m.p[d, t - 1] <= allowed_rise(m, of[d], t) * running(d, t) - stopping

    m.every_step("eq4g", fall, m.rules["eq4g"].labels)
    m.every_step("eq4h", rise, m.rules["eq4h"].labels)


def _perspective_of_fuel(m: Model) -> None:
    """`p**2 / on` in place of `p**2`. It takes a cone, and `burn`: the square as a share of one unit's greatest."""
    of, prices = limits(m), {d: running_prices(m.case, group.type) for d, group in m.generators.items()}
    curved = {d: group for d, group in m.generators.items() if prices[d].square}
    burn = m.variable("burn", (0, 1), curved)

    def cone(d: int, t: Step) -> Cone:
        c, low, high = prices[d], of[d].low, of[d].high
        weight = 4 * c.square * high**2 / (c.on + c.p * high + c.square * high**2)
        arc = (atan2((low / high) ** 2 - 1, 2 * low / high), 0.0, weight)
        return Cone((burn[d, t] + m.on[d, t]) / 2, m.p[d, t] / high, (burn[d, t] - m.on[d, t]) / 2, arc)

    m.cone("perspective", cone, curved)
    m.running_cost("fuel_squared", lambda t: sum(prices[d].square * of[d].high ** 2 * burn[d, t] for d in curved))


def _output_at_switches(m: Model) -> None:
    """In a unit's first step, and in its last, it delivers no more than its ramp."""
    of = limits(m)

    def at_start(d: int, t: Step) -> Relation:
        return m.p[d, t] <= of[d].high * m.on[d, t] - (of[d].high - allowed_rise(m, of[d], t)) * m.start[d, t]

    def before_stop(d: int, t: Step) -> Relation:
        return m.p[d, t - 1] <= of[d].high * m.on[d, t - 1] - (of[d].high - of[d].ramp_down) * stop(m, d, t)

    m.every_step("eq4d_high", at_start, m.generators)
    m.every_step("before_stop", before_stop, m.rules["eq4g"].labels)


def _losses_both_ways(m: Model) -> None:
    """What goes out and what comes in each use the rating and pay their losses, even if they net to nothing."""
    B = m.batteries
    count_discharge(m, B)

    def rating(b: int, t: Step) -> Cone:
        return Cone(m.size[b], 2 * m.discharge[b, t] - m.p[b, t], m.q[b, t], (-pi / 2, pi / 2, 0.03))

    def both_ways(b: int, t: Step) -> Relation:
        out, battery = m.discharge[b, t], B[b].type
        return out / battery.discharge_efficiency - battery.charge_efficiency * (out - m.p[b, t]) <= drawn(m, b, t)

    m.cone("eq5a", rating, B)
    m.every_step("eq8_both_ways", both_ways, B)
    further = [(b, k) for b, k in pieces(m) if curve_pieces(B[b].type)[k, 1]]  # it implies the two that meet at zero
    m.every_step("eq8", m.rules["eq8"].function, further)


def _rounding_cuts(m: Model) -> None:
    """Mixed-integer rounding of `ratings @ on + discharge + shed >= net load`, by each of the largest ratings.

    Half a generator at full load can serve half a generator's load. A real one must idle at part load, or take turns
    with a battery and pay its losses. These rows make the relaxation pay as well.
    """
    case, rating = m.case, {d: generator.high for d, generator in limits(m).items()}
    divisors = sorted(set(rating.values()))[-DIVISORS:]

    def net_load(steps: Steps) -> np.ndarray:
        """The load, less all that the largest plants and the added supplies could give."""
        load = case.load_p[:, steps.at].sum(axis=0)
        for plant in m.renewables.values():
            size = min(steps.largest[list(plant.members)].sum(), plant.most * plant.unit.max_size)
            load = load - size * case.profiles[plant.type.column].to_numpy()[steps.at]
        real = [x.sign * np.array(m.variables[x.name].box(x.place)) for x in m.supplies if x.part == "p"]
        return np.maximum(load - sum(ends.max() for ends in real), 0)

    def rounded_loads(steps: Steps) -> list[np.ndarray]:
        load = net_load(steps)
        return [load % divisor * (load // divisor + 1) for divisor in divisors]

    def rounded_ratings(steps: Steps) -> list[np.ndarray]:
        load = net_load(steps)
        return [load % k * (r // k) + np.minimum(load % k, r % k) for k in divisors for r in rating.values()]

    m.data("net_load", [0], lambda steps: [net_load(steps)])
    m.data("rounded_load", range(len(divisors)), rounded_loads)
    m.data("rounded_rating", range(len(divisors) * len(rating)), rounded_ratings)

    def otherwise(t: Step) -> Expression:
        return sum(m.discharge[b, t] for b in m.batteries) + sum(m.shed_p[i, t] for i in m.nodes)

    def rounded(k: int, t: Step) -> Relation:
        running = sum(m.rounded_rating[k * len(rating) + j, t] * m.on[d, t] for j, d in enumerate(rating))
        return running + otherwise(t) - m.rounded_load[k, t] >= 0

    def any_running(t: Step) -> Relation:
        running = sum((m.any_on if d in m.any_on.labels else m.on)[d, t] for d in rating)
        return m.net_load[0, t] * (running - 1) + otherwise(t) >= 0

    m.every_step("rounded", rounded, range(len(divisors)))
    if case.spec.security.n_minus_1:
        m.every_step("any_running", any_running)
