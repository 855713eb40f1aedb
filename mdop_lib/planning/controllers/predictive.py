"""The model predictive controller: each step, plan the next day on a forecast, and carry out only that step.

The day is planned by a dynamic program over the running sets and the stored energy. What is left in store at its end
is priced by the plan's duals, as a stage's is in the paper.
"""

import math

import numpy as np

from mdop_lib.planning.controllers import forecast
from mdop_lib.planning.controllers.forecast import LEVELS, Outlook
from mdop_lib.planning.controllers.state import Bus, Log, Sets, Stores
from mdop_lib.planning.controllers.step import (
    apply,
    better,
    breach,
    clip,
    commit,
    dispatch,
    falls_short,
    grid_cost,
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
    if view.usual.shape[1] > forecast.IMPORT:  # outages and tariffs keep to the clock, or cannot be foreseen at all
        grid = bus.can_import, bus.can_export, bus.grid_q, bus.price, bus.export_price
        for column in range(forecast.IMPORT, view.usual.shape[1]):
            for block in range(len(view.expected)):
                usual = view.usual[t + 1 + block * view.stride + view.stride // 2, column]
                view.expected[block, column] = grid[column - forecast.IMPORT] if math.isnan(usual) else usual


def reserve_needed(bus: Bus, load: float, net: float, largest: float) -> float:
    spinning = bus.reserve + bus.reserve_load_share * load + bus.reserve_renewable_share * clip(load - net, 0.0, load)
    return max(spinning, largest if bus.n_minus_1 else 0.0)


def prepare_for_the_worst(bus: Bus, view: Outlook, t: int) -> None:
    """Work out the charge with which all the sets together would get through the worst of recent days."""
    everything, hours = view.ahead[len(view.ahead) - 1], view.stride * bus.hours
    view.needed[len(view.expected)] = 0.0
    for block in range(len(view.expected) - 1, -1, -1):
        net, load = view.expected[block, forecast.NET], view.expected[block, forecast.LOAD]
        worst = net - bus.can_import  # an outage may last
        for step in range(t + 1 + block * view.stride, t + 1 + (block + 1) * view.stride):
            worst = max(worst, net if math.isnan(view.highest[step]) else view.highest[step])  # no past: no grid
        short = clip(worst + MARGIN * load - everything[forecast.MOST], -bus.rating, bus.rating)
        headroom = clip(everything[forecast.MOST] - worst - MARGIN * load, 0.0, everything[forecast.MOST])
        backing = (reserve_needed(bus, load, net, everything[forecast.LARGEST]) - headroom) * bus.reserve_hours
        drawn = short / view.discharge_efficiency if short > 0 else short * view.charge_efficiency
        later = max(view.needed[block + 1], backing / view.discharge_efficiency)
        view.needed[block] = clip(later + drawn * hours, 0.0, view.usable)


def interpolated(values: np.ndarray, row: int, place: float) -> float:
    below = min(int(place), LEVELS - 2)
    return values[row, below] + (place - below) * (values[row, below + 1] - values[row, below])


def plan_block(bus: Bus, view: Outlook, block: int, a: int) -> None:
    """From each level, the least cost of this block under combination `a`, and of those after it.

    The battery's power is tried where the cost has a corner: the sets and the grid at their least or their most, or
    the battery idle. Minimum times and ramps are left to the step itself.
    """
    sets, hours = view.ahead[a], view.stride * bus.hours
    net, load_q = view.expected[block, forecast.NET], view.expected[block, forecast.LOAD_Q]
    least, most = sets[forecast.LEAST], sets[forecast.MOST]
    reserve = reserve_needed(bus, view.expected[block, forecast.LOAD], net, sets[forecast.LARGEST])
    grid = view.expected[block]
    can_import, can_export, price = grid[forecast.IMPORT], grid[forecast.EXPORT], grid[forecast.PRICE]
    first = can_import if bus.secure or price <= sets[forecast.LINEAR_COST] else 0.0  # imported before the sets rise
    corners = (
        net - least,
        net - most - can_import,
        clip(0.0, net - most - can_import, net - least),
        net - (least + first if first else most),
    )
    q_low, q_high = sets[forecast.Q_LOW] - grid[forecast.GRID_Q], sets[forecast.Q_HIGH] + grid[forecast.GRID_Q]
    stores_q = abs(load_q - clip(load_q, q_low, q_high))
    rating = math.sqrt(max(bus.rating**2 - stores_q**2, 0.0))
    always_short = max(stores_q - bus.rating, 0.0) + (max(net - most - can_import, 0.0) if view.alone else 0.0)
    spacing = view.usable / (LEVELS - 1)
    per_level, backs = 1 / spacing if spacing else 0.0, view.discharge_efficiency / bus.reserve_hours
    out, into = hours / view.discharge_efficiency, hours * view.charge_efficiency
    gives, takes = spacing / out, spacing / into
    for level in range(LEVELS):
        give, take, best = min(rating, level * gives), min(rating, (LEVELS - 1 - level) * takes), math.inf
        for corner in range(4 if can_import else 3):
            p = clip(corners[corner], -take, give)
            made = clip(net - p - first, least, most)
            bought = clip(net - p - made, -can_export, can_import)
            after = max(level * spacing - p * (out if p > 0 else into), 0.0)
            short = max(net - p - made - bought, 0.0) + max(
                reserve - (most - made) - min(rating - p, backs * after), 0.0
            )
            cost = (sets[forecast.LINEAR_COST] + sets[forecast.SQUARE_COST] * made) * made
            cost += bought * (price if bought > 0 else max(grid[forecast.EXPORT_PRICE], 0.0))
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
    """The cost of the dispatch just tried under combination `c`, its sets apart, and of the day after it."""
    share_among_stores(bus, stores)
    energy, cost, later = 0.0, view.shed_cost * (bus.shed + bus.shed_q), math.inf
    cost += view.short_cost * bus.burnt + grid_cost(bus)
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
            low = clip(net - bus.most - bus.can_import, -bus.take, bus.give)
            high = clip(net - bus.least, -bus.take, bus.give)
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
