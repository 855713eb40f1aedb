"""Load following and cycle charging. Both use sun and wind first, then the batteries, then the grid or a set."""

import math

import numpy as np

from mdop_lib.planning.controllers.state import Bus, Log, Sets, Stores
from mdop_lib.planning.controllers.step import (
    TINY,
    apply,
    better,
    breach,
    commit,
    dispatch,
    falls_short,
    grid_cost,
    measure,
    terminal_power,
)

DISCHARGE, IDLE, CHARGE = math.inf, 0.0, -math.inf  # what is asked of the batteries


def below_set_point(stores: Stores) -> bool:
    lacking = 0.0
    for store in stores:
        lacking += store.set_point - store.energy
    return lacking > TINY


def asked(bus: Bus, stores: Stores, charging: bool) -> float:
    """The batteries' power that the rule wants. On the grid alone, cycle charging holds them at the set point."""
    if not (bus.cycling and bus.can_import and not bus.capacity):
        return CHARGE if charging else DISCHARGE
    power = 0.0
    for store in stores:
        power += terminal_power(store, (store.energy - store.set_point) / bus.hours)
    return power


def choose(bus: Bus, sets: Sets, stores: Stores, combinations: np.ndarray, charging: bool, may_shed: bool) -> int:
    """The combination that breaks least, then sheds least, then costs least in this step. The first has no sets.

    While `charging`, some set is kept running if one can be, and sets that carry the load alone are preferred.
    """
    running = False
    for unit in sets:
        running = running or unit.on
    keep_running = charging and running and bus.load > bus.available
    chosen, best = 0, (math.inf, math.inf, math.inf, math.inf)
    for c in range(len(combinations)):
        if commit(bus, sets, stores, combinations, c):
            cost = dispatch(bus, sets, stores, IDLE if charging else asked(bus, stores, charging), may_shed)
            drained = max(bus.battery, 0.0) if charging and (c or keep_running) else 0.0
            score = (breach(bus), bus.shed + bus.shed_q, bus.burnt + drained, cost + grid_cost(bus))
            if c == 0 and not (keep_running or score[0] or score[1] or bus.burnt or bus.grid > 0):
                return 0
            if better(score, best):
                chosen, best = c, score
    return chosen


def run_rule(
    bus: Bus, sets: Sets, stores: Stores, combinations: np.ndarray, loads: np.ndarray, available: np.ndarray, log: Log
) -> None:
    """Load following asks the batteries for all they have. Cycle charging has running sets fill them, if low."""
    for t in range(len(loads)):
        measure(bus, sets, stores, loads, available, t)
        charging = bus.cycling and below_set_point(stores)
        cost = 0.0
        for may_shed in (False, True):
            commit(bus, sets, stores, combinations, choose(bus, sets, stores, combinations, charging, may_shed))
            cost = dispatch(bus, sets, stores, asked(bus, stores, charging), may_shed)
            if not falls_short(bus):
                break
        apply(bus, sets, stores, cost, log, t)
