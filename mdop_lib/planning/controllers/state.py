"""What a controller works on. Short runs use these objects, and compiled ones use arrays of records like them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

MAX_PIECES = 16  # of a battery's two efficiency curves together; a record has a fixed size

# The columns of what is measured at each step. A bus with a negative load has nothing to shed.
LOAD, LOAD_Q, SHEDDABLE, SHEDDABLE_Q = range(4)
IMPORT, EXPORT, GRID_Q, PRICE, EXPORT_PRICE = range(4, 9)  # only with a grid: its limits now, and $ per MW and step
# The columns of `Log.bus`, `Log.sets` and `Log.stores`.
RENEWABLE, DUMP, SHED, SHED_Q, SURPLUS, SURPLUS_Q, SETS_Q, STORES_Q, GRID = range(9)  # SETS_Q has the grid's too
POWER, ON = range(2)
ENERGY, BURNT = 1, 2


@dataclass(slots=True)
class Set:
    """A generator. Powers are delivered MW, and ramps, times and prices are by the step."""

    kind: int  # sets of one type are interchangeable
    low: float
    high: float
    q_low: float
    q_high: float
    ramp_up: float
    ramp_down: float
    min_up: int
    min_down: int
    on_cost: float
    start_cost: float
    linear_cost: float
    square_cost: float
    # As the last step left it.
    on: bool = False
    p: float = 0.0
    held: int = 0  # further steps for which it may neither start nor stop
    # In this step.
    must_run: bool = False
    may_run: bool = True
    turn: int = 0  # how many of its kind are called on before it
    least: float = 0.0
    most: float = 0.0
    # In the combination that is being tried.
    run: bool = False
    output: float = 0.0


@dataclass(slots=True)
class Store:
    """A battery. Energies are MWh above its lowest charge."""

    rating: float
    usable: float
    energy: float
    set_point: float
    worst_discharge: float
    wear_cost: float  # per MW and step
    pieces: int
    slopes: np.ndarray  # its terminal power is the least of `slope * drawn + offset`
    offsets: np.ndarray
    # The MW that its charge allows in this step.
    can_give: float = 0.0
    can_take: float = 0.0
    # In the dispatch that is being tried.
    real_rating: float = 0.0  # what reactive power leaves of the rating
    p: float = 0.0
    burnt: float = 0.0  # taken in though it is full
    after: float = 0.0
    spare: float = 0.0


@dataclass(slots=True)
class Bus:
    """The whole microgrid as one busbar."""

    hours: float
    shed_cost: float  # per MW or Mvar, and step
    dump_rating: float
    secure: bool  # whether any reserve is asked for
    n_minus_1: bool
    reserve: float
    reserve_load_share: float
    reserve_renewable_share: float
    reserve_hours: float
    rating: float  # of all batteries
    curved: bool  # whether any set has a quadratic cost
    cycling: bool  # whether the rule is cycle charging
    # Measured in this step.
    load: float = 0.0
    load_q: float = 0.0
    sheddable: float = 0.0
    sheddable_q: float = 0.0
    available: float = 0.0  # from sun and wind
    can_import: float = 0.0
    can_export: float = 0.0
    grid_q: float = 0.0
    price: float = 0.0
    export_price: float = 0.0
    # Of the combination that is being tried.
    least: float = 0.0
    most: float = 0.0
    capacity: float = 0.0
    largest: float = 0.0
    import_first: bool = True  # before the sets rise above their least
    give: float = 0.0
    take: float = 0.0
    real_rating: float = 0.0
    sets_q: float = 0.0
    stores_q: float = 0.0
    shed_q: float = 0.0
    surplus_q: float = 0.0
    # Of the dispatch that is being tried.
    generation: float = 0.0
    battery: float = 0.0
    grid: float = 0.0  # import is positive
    renewable: float = 0.0
    dump: float = 0.0
    burnt: float = 0.0
    surplus: float = 0.0
    shed: float = 0.0
    missing_reserve: float = 0.0
    # Summed over the steps so far.
    total_cost: float = 0.0
    total_breach: float = 0.0


class Log(NamedTuple):
    """What was done, by step, unit and column. With no steps, nothing is logged."""

    bus: np.ndarray
    sets: np.ndarray
    stores: np.ndarray


Sets = Sequence[Set]
Stores = Sequence[Store]
