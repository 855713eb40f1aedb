"""The model predictive controller: each step, plan the next day on a forecast, and carry out only that step.

The day is planned by a dynamic program over the running sets and the stored energy. What is left in store at its end
is priced by the plan's duals, as a stage's is in the paper.
"""

import math

import numpy as np

from mdop_lib.controllers import forecast
from mdop_lib.controllers.forecast import LEVELS, Outlook
from mdop_lib.controllers.state import Bus, Log, Sets, Stores
from mdop_lib.controllers.step import (
    apply,
    better,
    breach,
    clip,
    commit,
    dispatch,
    falls_short,
    measure,
    share_among_stores,
)

FADING = 0.8  # what is left of the present error of the forecast after each hour
MARGIN = 0.1  # of the load, on top of the highest net load of recent days, since records are broken
TRIALS = 4  # equal parts into which a step's range of battery power is cut


def expect(bus: Bus, view: Outlook, t: int) -> None:
    """Forecast each block as usual for its time of day, plus the present error, fading. On the first day, as now."""
    for column, now in enumerate((bus.load - bus.available, bus.load, bus.load_q)):
        error = 0.0 if math.isnan(view.usual[t, column]) else now - view.usual[t, column]
        for block in range(len(view.expected)):
            error, total = error * FADING, 0.0
            for step in range(t + 1 + block * view.stride, t + 1 + (block + 1) * view.stride):
                total += now if math.isnan(view.usual[step, column]) else view.usual[step, column] + error
            view.expected[block, column] = total / view.stride


def reserve_needed(bus: Bus, load: float, largest: float) -> float:
    return max(bus.reserve + bus.reserve_load_share * load, largest if bus.n_minus_1 else 0.0)


def prepare_for_the_worst(bus: Bus, view: Outlook, t: int) -> None:
    """Work out the charge with which all the sets together would get through the worst of recent days."""
    everything, hours = view.ahead[len(view.ahead) - 1], view.stride * bus.hours
    view.needed[len(view.expected)] = 0.0
    for block in range(len(view.expected) - 1, -1, -1):
        worst, load = view.expected[block, forecast.NET], view.expected[block, forecast.LOAD]
        for step in range(t + 1 + block * view.stride, t + 1 + (block + 1) * view.stride):
            worst = view.highest[step] if view.highest[step] > worst else worst
        short = clip(worst + MARGIN * load - everything[forecast.MOST], -bus.rating, bus.rating)
        backing = (reserve_needed(bus, load, everything[forecast.LARGEST]) + min(short, 0.0)) * bus.reserve_hours
        drawn = short / view.discharge_efficiency if short > 0 else short * view.charge_efficiency
        later = max(view.needed[block + 1], backing / view.discharge_efficiency)
        view.needed[block] = clip(later + drawn * hours, 0.0, view.usable)


def interpolated(values: np.ndarray, row: int, place: float) -> float:
    below = min(int(place), LEVELS - 2)
    return values[row, below] + (place - below) * (values[row, below + 1] - values[row, below])


def plan_block(bus: Bus, view: Outlook, block: int, a: int) -> None:
    """From each level, the least cost of this block under combination `a`, and of those after it.

    The battery's power is tried where the cost has a corner: the sets at their least or their most, or the battery
    idle. Minimum times and ramps are left to the step itself.
    """
    sets, hours = view.ahead[a], view.stride * bus.hours
    net, load_q = view.expected[block, forecast.NET], view.expected[block, forecast.LOAD_Q]
    least, most = sets[forecast.LEAST], sets[forecast.MOST]
    reserve = reserve_needed(bus, view.expected[block, forecast.LOAD], sets[forecast.LARGEST])
    stores_q = abs(load_q - clip(load_q, sets[forecast.Q_LOW], sets[forecast.Q_HIGH]))
    rating = math.sqrt(max(bus.rating**2 - stores_q**2, 0.0))
    always_short = max(stores_q - bus.rating, 0.0) + (max(net - most, 0.0) if view.alone else 0.0)
    spacing = view.usable / (LEVELS - 1)
    per_level, backs = 1 / spacing if spacing else 0.0, view.discharge_efficiency / bus.reserve_hours
    out, into = hours / view.discharge_efficiency, hours * view.charge_efficiency
    gives, takes = spacing / out, spacing / into
    for level in range(LEVELS):
        give, take, best = min(rating, level * gives), min(rating, (LEVELS - 1 - level) * takes), math.inf
        for wanted in (net - least, net - most, clip(0.0, net - most, net - least)):
            p = clip(wanted, -take, give)
            made = clip(net - p, least, most)
            after = max(level * spacing - p * (out if p > 0 else into), 0.0)
            short = max(net - p - made, 0.0) + max(reserve - (most - made) - min(rating - p, backs * after), 0.0)
            cost = (sets[forecast.LINEAR_COST] + sets[forecast.SQUARE_COST] * made) * made
            cost += view.wear_cost * max(p, 0.0) + view.short_cost * short
            best = min(best, view.stride * cost + interpolated(view.leaving, a, after * per_level))
        view.entering[a, level] = best + view.stride * (sets[forecast.ON_COST] + view.short_cost * always_short)


def caution(view: Outlook, block: int, energy: float, bus: Bus) -> float:
    return view.caution_cost / bus.hours * max(view.needed[block] - energy, 0.0)


def plan_window(bus: Bus, view: Outlook, t: int) -> None:
    """Work back from the window's end, and leave the cost to go from its first block in `view.entering`."""
    count, spacing = len(view.ahead), view.usable / (LEVELS - 1)
    for block in range(len(view.expected) - 1, -1, -1):
        for a in range(count):
            for level in range(LEVELS):
                view.leaving[a, level] = -view.worth[t] * level * spacing
            if block < len(view.expected) - 1:
                for level in range(LEVELS):
                    best = math.inf
                    for b in range(count):
                        best = min(best, view.starting[view.places[a], b] + view.entering[b, level])
                    view.leaving[a, level] = best + caution(view, block + 1, level * spacing, bus)
        for a in range(count):
            plan_block(bus, view, block, a)


def cost_from_here(bus: Bus, stores: Stores, view: Outlook, c: int) -> float:
    """What the dispatch just tried under combination `c` costs beside its sets: wear, shed, and the day after it."""
    share_among_stores(bus, stores)
    energy, cost, later = 0.0, bus.shed_cost * (bus.shed + bus.shed_q) + view.short_cost * bus.burnt, math.inf
    for store in stores:
        energy, cost = energy + store.after, cost + store.wear_cost * max(store.p, 0.0)
    place = energy * (LEVELS - 1) / view.usable if view.usable else 0.0
    for a in range(len(view.ahead)):
        later = min(later, view.starting[c, a] + interpolated(view.entering, a, place))
    return cost + later + caution(view, 0, energy, bus) / view.stride


def decide(
    bus: Bus, sets: Sets, stores: Stores, combinations: np.ndarray, view: Outlook, may_shed: bool
) -> tuple[int, float]:
    """The combination and battery power that break least, and then cost least from here to the window's end."""
    chosen, best = (0, 0.0), (math.inf, math.inf, math.inf, math.inf)
    net = bus.load - bus.available
    for c in range(len(combinations)):
        if commit(bus, sets, stores, combinations, c):
            low, high = clip(net - bus.most, -bus.take, bus.give), clip(net - bus.least, -bus.take, bus.give)
            for trial in range(TRIALS + 2 if low < high else 1):
                wanted = high + (low - high) * trial / TRIALS if trial <= TRIALS else 0.0
                cost = dispatch(bus, sets, stores, wanted, may_shed)
                score = (breach(bus), 0.0, 0.0, cost + cost_from_here(bus, stores, view, c))
                if better(score, best):
                    chosen, best = (c, wanted), score
    return chosen


def run_mpc(
    bus: Bus,
    sets: Sets,
    stores: Stores,
    combinations: np.ndarray,
    loads: np.ndarray,
    available: np.ndarray,
    log: Log,
    view: Outlook,
) -> None:
    for t in range(len(loads)):
        measure(bus, sets, stores, loads, available, t)
        expect(bus, view, t)
        prepare_for_the_worst(bus, view, t)
        plan_window(bus, view, t)
        cost = 0.0
        for may_shed in (False, True):
            c, wanted = decide(bus, sets, stores, combinations, view, may_shed)
            commit(bus, sets, stores, combinations, c)
            cost = dispatch(bus, sets, stores, wanted, may_shed)
            if not falls_short(bus):
                break
        apply(bus, sets, stores, cost, log, t)
