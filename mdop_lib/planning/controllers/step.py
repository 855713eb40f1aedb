"""One step on one busbar. Every controller measures it, tries combinations of running sets, and applies one.

This is plain Python that numba can compile: it allocates nothing, and leaves its results in the records.
"""

import math

import numpy as np

from mdop_lib.planning.controllers import state
from mdop_lib.planning.controllers.state import Bus, Log, Set, Sets, Store, Stores

TINY = 1e-10  # MW; less is rounding, far inside the audit's tolerance
NOISE = 2e-7  # MW; a design that is short by less is so only by its solver's rounding
HALVINGS = 36  # of an interval, which bring tens of MW down to about TINY

Score = tuple[float, float, float, float]


def clip(value: float, low: float, high: float) -> float:
    return max(low, min(value, high))


def better(a: Score, b: Score) -> bool:
    """Whether `a` is less, in the first place where the two differ by more than rounding."""
    if abs(a[0] - b[0]) > 10 * TINY:
        return a[0] < b[0]
    if abs(a[1] - b[1]) > 10 * TINY:
        return a[1] < b[1]
    if abs(a[2] - b[2]) > 10 * TINY:
        return a[2] < b[2]
    return a[3] < b[3] - TINY


def terminal_power(store: Store, drawn: float) -> float:
    """Eq. (7)."""
    power = math.inf
    for k in range(store.pieces):
        power = min(power, store.slopes[k] * drawn + store.offsets[k])
    return power


def energy_after(store: Store, hours: float) -> float:
    """Eqs. (5b) and (7), at the store's power `p`."""
    drawn = -math.inf
    for k in range(store.pieces):
        drawn = max(drawn, (store.p - store.offsets[k]) / store.slopes[k])
    return clip(store.energy - drawn * hours, 0.0, store.usable)


def _readiness(unit: Set) -> int:
    return 3 if unit.must_run else 2 if unit.on else 1 if unit.may_run else 0


def measure(bus: Bus, sets: Sets, stores: Stores, loads: np.ndarray, available: np.ndarray, t: int) -> None:
    """Read step `t`, and work out what each unit can do in it: Eqs. (4g)-(4j) and (5c)."""
    bus.load, bus.load_q, bus.available = loads[t, state.LOAD], loads[t, state.LOAD_Q], available[t]
    bus.sheddable, bus.sheddable_q = loads[t, state.SHEDDABLE], loads[t, state.SHEDDABLE_Q]
    if loads.shape[1] > state.IMPORT:
        bus.can_import, bus.can_export, bus.grid_q = (
            loads[t, state.IMPORT],
            loads[t, state.EXPORT],
            loads[t, state.GRID_Q],
        )
        bus.price, bus.export_price = loads[t, state.PRICE], loads[t, state.EXPORT_PRICE]
    for unit in sets:
        unit.least = max(unit.low, unit.p - unit.ramp_down)
        unit.most = min(unit.high, unit.p + unit.ramp_up) if t else unit.high
        unit.must_run = unit.on and (unit.held > 0 or unit.p > unit.ramp_down + TINY)
        unit.may_run = unit.on or (unit.held == 0 and unit.least <= unit.most + TINY)
    for i in range(len(sets)):
        unit = sets[i]
        unit.turn = 0
        for j in range(len(sets)):
            other = sets[j]
            if j != i and other.kind == unit.kind:
                lead = _readiness(other) - _readiness(unit)
                unit.turn += 1 if lead > 0 or (lead == 0 and j < i) else 0
    per_hour = 1 / bus.hours
    for store in stores:
        store.can_give = terminal_power(store, store.energy * per_hour)
        store.can_take = -terminal_power(store, (store.energy - store.usable) * per_hour)


def commit(bus: Bus, sets: Sets, stores: Stores, combinations: np.ndarray, c: int) -> bool:
    """Run as many sets of each kind as combination `c` has, if they allow it.

    Reactive load falls on the running sets and the grid first, and then on the batteries, whose real power it limits.
    """
    least = most = capacity = largest = dearest = 0.0
    q_low, q_high = -bus.grid_q, bus.grid_q
    for unit in sets:
        unit.run = unit.turn < combinations[c, unit.kind]
        if unit.run and unit.may_run:
            least, most = least + unit.least, most + unit.most
            capacity, largest = capacity + unit.high, max(largest, unit.high)
            q_low, q_high = q_low + unit.q_low, q_high + unit.q_high
            dearest = max(dearest, unit.linear_cost + unit.square_cost * (unit.low + unit.high))
        elif unit.run or unit.must_run:
            return False
    bus.least, bus.most, bus.capacity, bus.largest = least, most, capacity, largest
    bus.import_first = bus.secure or bus.price <= dearest  # an import leaves the sets' headroom as reserve
    bus.sets_q = clip(bus.load_q, q_low, q_high)
    bus.stores_q = clip(bus.load_q - bus.sets_q, -bus.rating, bus.rating)
    unmet = bus.load_q - bus.sets_q - bus.stores_q
    unmet = unmet if abs(unmet) > NOISE else 0.0
    bus.shed_q = clip(unmet, 0.0, bus.sheddable_q)
    bus.surplus_q = bus.shed_q - unmet
    left = math.sqrt(1 - (bus.stores_q / bus.rating) ** 2) if bus.stores_q else 1.0
    give = take = 0.0
    for store in stores:
        store.real_rating = left * store.rating
        give, take = give + min(store.real_rating, store.can_give), take + min(store.real_rating, store.can_take)
    bus.give, bus.take, bus.real_rating = give, take, left * bus.rating
    return True


def balance(bus: Bus, wanted: float, shed: float) -> None:
    """Meet the load less `shed`, with the batteries' output as near to `wanted` as the sets and the grid allow.

    What is short is shed. What is over is sold if that costs nothing, then curtailed, then sent to the dump load, then
    sold at any price, then lost in a full battery as Eq. (8) allows; the rest is surplus.
    """
    net = bus.load - shed - bus.available
    bus.battery = clip(clip(wanted, net - bus.most - bus.can_import, net - bus.least), -bus.take, bus.give)
    rest = net - bus.battery
    bus.generation = clip(rest - bus.can_import if bus.import_first else rest, bus.least, bus.most)
    bus.grid = clip(rest - bus.generation, -bus.can_export if bus.export_price >= 0 else 0.0, bus.can_import)
    over = bus.generation + bus.grid - rest
    bus.shed = shed - over if over < -NOISE else shed
    bus.renewable, bus.dump, bus.burnt, bus.surplus = bus.available, 0.0, 0.0, 0.0
    if over > TINY:
        bus.renewable = max(bus.available - over, 0.0)
        over -= bus.available
    if over > TINY:
        bus.dump = min(over, bus.dump_rating)
        sold = min(over - bus.dump, bus.can_export + bus.grid)
        bus.grid, over = bus.grid - sold, over - bus.dump - sold
        bus.burnt = clip(bus.real_rating - bus.take, 0.0, over)
        bus.surplus = over - bus.burnt


def share_among_stores(bus: Bus, stores: Stores) -> None:
    """Each battery gives or takes the same share of what it could."""
    for store in stores:
        can = min(store.real_rating, store.can_give if bus.battery > 0 else store.can_take)
        if len(stores) == 1 or not bus.battery:
            store.p = bus.battery
        else:
            store.p = can * bus.battery / (bus.give if bus.battery > 0 else bus.take)
        store.burnt = bus.burnt * (store.real_rating - can) / (bus.real_rating - bus.take) if bus.burnt else 0.0
        store.after = energy_after(store, bus.hours)


def holds_reserve(bus: Bus, stores: Stores, wanted: float, shed: float) -> bool:
    """Balance the step, and say whether that leaves the spinning reserve and the cover for N-1."""
    balance(bus, wanted, shed)
    share_among_stores(bus, stores)
    total = bus.capacity - bus.generation
    for store in stores:
        backed = store.worst_discharge * store.after / bus.reserve_hours
        store.spare = max(0.0, min(store.real_rating - store.p + store.burnt, backed))
        total += store.spare
    needed = bus.reserve + bus.reserve_load_share * (bus.load - bus.shed) + bus.reserve_renewable_share * bus.renewable
    if bus.n_minus_1:  # a lost unit takes away its output and its own reserve
        needed = max(needed, bus.largest)
        for store in stores:
            needed = max(needed, store.p - store.burnt + store.spare)
    bus.missing_reserve = needed - total if needed - total > TINY else 0.0
    return not bus.missing_reserve


def _some_secure_output(bus: Bus, stores: Stores, shed: float) -> bool:
    """Whether the reserve holds with the batteries idle, or charging or discharging all that they can."""
    for output in (0.0, -math.inf, math.inf):  # noqa: SIM110, as numba has no `any` over a generator
        if holds_reserve(bus, stores, output, shed):
            return True
    return False


def secure(bus: Bus, stores: Stores, wanted: float, may_shed: bool) -> None:
    """Move the batteries' output from `wanted` as little as the reserve needs; failing that, shed for it.

    If no shed would hold the reserve, none is shed for it, and `missing_reserve` says how much is lacking.
    """
    if holds_reserve(bus, stores, wanted, 0.0):
        return
    bad, shed = bus.battery, 0.0
    if not _some_secure_output(bus, stores, shed):
        too_little, shed = 0.0, bus.sheddable
        if not (may_shed and _some_secure_output(bus, stores, shed)):
            holds_reserve(bus, stores, wanted, 0.0)
            return
        for _ in range(HALVINGS):
            middle = (too_little + shed) / 2
            too_little, shed = (too_little, middle) if _some_secure_output(bus, stores, middle) else (middle, shed)
        _some_secure_output(bus, stores, shed)
    good = bus.battery
    for _ in range(HALVINGS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if holds_reserve(bus, stores, middle, shed) else (good, middle)
    holds_reserve(bus, stores, good, shed)


def _output_at(unit: Set, price: float) -> float:
    """The output at which a set's marginal cost reaches `price`."""
    if not unit.run:
        return 0.0
    if unit.square_cost and math.isfinite(price):
        return clip((price - unit.linear_cost) / (2 * unit.square_cost), unit.least, unit.most)
    return unit.most if price > unit.linear_cost else unit.least


def _marginal_cost(bus: Bus, sets: Sets) -> tuple[float, float]:
    """Two prices, close together, between which the running sets make the generation."""
    low, high = -1.0, 1.0
    for unit in sets:
        high = max(high, 1 + unit.linear_cost + 2 * unit.square_cost * unit.high)
    for _ in range(HALVINGS):
        middle, made = (low + high) / 2, 0.0
        for unit in sets:
            made += _output_at(unit, middle)
        low, high = (middle, high) if made < bus.generation else (low, middle)
    return low, high


def share_among_sets(bus: Bus, sets: Sets) -> float:
    """Share the generation at least cost, and return the sets' part of Eq. (1). They are listed cheapest first."""
    low, high = _marginal_cost(bus, sets) if bus.curved else (-math.inf, math.inf)
    rest, cost = bus.generation, 0.0
    for unit in sets:
        unit.output = _output_at(unit, low)
        rest -= unit.output
    for unit in sets:
        if unit.run:
            more = clip(rest, 0.0, _output_at(unit, high) - unit.output)
            unit.output, rest = unit.output + more, rest - more
            cost += unit.on_cost + (unit.linear_cost + unit.square_cost * unit.output) * unit.output
            cost += 0.0 if unit.on else unit.start_cost
    return cost


def dispatch(bus: Bus, sets: Sets, stores: Stores, wanted: float, may_shed: bool) -> float:
    """Dispatch the committed sets, and return their cost."""
    if bus.secure:
        secure(bus, stores, wanted, may_shed)
    else:
        balance(bus, wanted, 0.0)
    return share_among_sets(bus, sets) if bus.capacity else 0.0


def grid_cost(bus: Bus) -> float:
    return bus.grid * (bus.price if bus.grid > 0 else bus.export_price)


def breach(bus: Bus) -> float:
    """The MW and Mvar by which the dispatch breaks a rule of the model."""
    return bus.surplus + abs(bus.surplus_q) + bus.missing_reserve


def falls_short(bus: Bus) -> bool:
    """Whether it is worth choosing again with shed for the reserve, which is slow to work out and seldom needed."""
    return bus.secure and breach(bus) + bus.shed + bus.shed_q > 0


def apply(bus: Bus, sets: Sets, stores: Stores, cost: float, log: Log, t: int) -> None:
    """Carry out the dispatch that was tried last, whose sets cost `cost`."""
    share_among_stores(bus, stores)
    for unit in sets:
        if unit.run != unit.on:
            unit.held = unit.min_up if unit.run else unit.min_down
        unit.on, unit.p, unit.held = unit.run, unit.output if unit.run else 0.0, max(unit.held - 1, 0)
    for store in stores:
        store.energy = store.after
        cost += store.wear_cost * max(store.p, 0.0)
    bus.total_cost += cost + bus.shed_cost * (bus.shed + bus.shed_q)
    bus.total_breach += breach(bus)
    if len(log.bus):
        _write(bus, sets, stores, log, t)


def _write(bus: Bus, sets: Sets, stores: Stores, log: Log, t: int) -> None:
    row = log.bus[t]
    row[state.RENEWABLE], row[state.DUMP] = bus.renewable, bus.dump
    row[state.SHED], row[state.SHED_Q] = bus.shed, bus.shed_q
    row[state.SURPLUS], row[state.SURPLUS_Q] = bus.surplus, bus.surplus_q
    row[state.GRID] = bus.grid
    row[state.SETS_Q], row[state.STORES_Q] = bus.sets_q, bus.stores_q
    for i in range(len(sets)):
        log.sets[t, i, state.POWER], log.sets[t, i, state.ON] = sets[i].p, sets[i].on
    for b in range(len(stores)):
        store, row = stores[b], log.stores[t, b]
        row[state.POWER], row[state.ENERGY], row[state.BURNT] = store.p - store.burnt, store.energy, store.burnt
