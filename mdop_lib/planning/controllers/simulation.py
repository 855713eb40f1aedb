"""A design on a case as one busbar, and a controller's run through it."""

import itertools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.battery import curve_pieces, worst_discharge
from mdop_lib.case.costs import running_prices
from mdop_lib.case.held_losses import line_losses
from mdop_lib.errors import InputError
from mdop_lib.planning.controllers.forecast import Outlook, outlook
from mdop_lib.planning.controllers.predictive import run_mpc
from mdop_lib.planning.controllers.rules import run_rule
from mdop_lib.planning.controllers.state import GRID, MAX_PIECES, SHED, SHED_Q, Bus, Log, Set, Store

Design = dict[str, np.ndarray]  # by unit, as `design_of` gives it

MAX_COMBINATIONS = 4096  # of running sets; each step may try them all
WORTH_COMPILING = 200_000  # dispatches; Python does this many in a few seconds, and the first compilation takes longer
WINDOW_WORK = 300  # dispatches that take as long as planning one combination through a day's window


class Run(NamedTuple):
    """`generators` and `batteries` are the units in the log's order. Sums over steps are in MW."""

    generators: list[int]
    batteries: list[int]
    log: Log
    running_cost: float  # with the lowest shed penalty, and without what the optional parts add
    breach: float  # surplus and missing reserve
    drawn_down: float  # MWh by which the batteries end below their start


@dataclass(frozen=True, eq=False)
class Simulator:
    """Runs designs through a case under one controller. `runs` is how many to expect."""

    case: Case
    controller: str
    set_point: float
    prices: np.ndarray | None = None  # from `seasonal_prices`, for the predictive controller
    runs: int = 1
    current: np.ndarray | None = None  # squared, by bus and step: the lines' losses at it are measured as load
    dark: np.ndarray | None = None  # by step, whether all load is cut off, as not even its losses could be supplied

    @cached_property
    def cut_off(self) -> np.ndarray:
        """The MW (first row) and Mvar (second) that are shed before the controller sees them, by step."""
        dark = False if self.dark is None else self.dark
        return dark * np.maximum([self.case.load_p, self.case.load_q], 0).sum(axis=1)

    @cached_property
    def loads(self) -> np.ndarray:
        """What is measured of the loads and the grid, by step and by the columns in `state`."""
        p, q = self.case.load_p, self.case.load_q
        columns = [x.sum(axis=0) for x in (p, q, np.maximum(p, 0), np.maximum(q, 0))]
        columns = list(columns - np.tile(self.cut_off, (2, 1)))
        if self.current is not None:
            lost = line_losses(self.case.tree, self.current).sum(axis=0)
            columns[:2] = columns[0] + lost.real, columns[1] + lost.imag
        if grid := self.case.spec.grid:
            up, *prices = self.case.grid_terms
            columns += [up * most for most in (grid.import_mw, grid.export_mw, grid.reactive_mvar)]
            columns += [price * self.case.step_hours for price in prices]
        return np.ascontiguousarray(np.column_stack(columns))

    @cached_property
    def yields(self) -> dict[int, np.ndarray]:
        """By plant, its output per MW built."""
        case = self.case
        return {u: case.profiles[case.units[u].type.column].to_numpy(float) for u in case.of_kind("renewable")}

    def available(self, design: Design) -> np.ndarray:
        return sum((design["size"][u] * per_mw for u, per_mw in self.yields.items()), np.zeros(self.case.steps))

    def generator(self, u: int, kind: int = 0) -> Set:
        case, t = self.case, self.case.units[u].type
        rates = t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour
        up, down = (math.inf if rate is None else rate * case.step_hours for rate in rates)
        limits = t.efficiency * t.p_min_mw, t.efficiency * t.p_max_mw, t.q_min_mvar, t.q_max_mvar, up, down
        times = case.whole_steps(t.min_up_hours), case.whole_steps(t.min_down_hours)
        return Set(kind, *limits, *times, *running_prices(case, t))

    def battery(self, u: int, design: Design, energy: float) -> Store:
        t, rating, capacity = self.case.units[u].type, float(design["size"][u]), float(design["store"][u])
        pieces, curve = curve_pieces(t), np.zeros((2, MAX_PIECES))
        if len(pieces) > MAX_PIECES:
            raise InputError(
                f"battery type {t.name!r}: its curves have {len(pieces)} pieces, past a replay's limit of {MAX_PIECES}"
            )
        curve[:, : len(pieces)] = pieces.T
        lowest = t.min_soc * capacity
        levels = capacity - lowest, float(energy) - lowest, max(self.set_point * capacity - lowest, 0.0)
        wear = t.wear_cost_per_mwh * self.case.step_hours
        return Store(rating, *levels, worst_discharge(t), wear, len(pieces), curve[0], curve[1] * rating)

    def bus(self, sets: list[Set], stores: list[Store]) -> Bus:
        case, security = self.case, self.case.spec.security
        return Bus(
            hours=case.step_hours,
            shed_cost=case.lowest_shed_penalty * case.periods_per_step,
            dump_rating=sum(site.dump_load_mw for site in case.spec.sites),
            secure=security.active,
            n_minus_1=security.n_minus_1,
            reserve=security.reserve_mw,
            reserve_load_share=security.reserve_load_share,
            reserve_renewable_share=security.reserve_renewable_share,
            reserve_hours=(security.reserve_minutes or case.spec.step_minutes) / 60,
            rating=sum(store.rating for store in stores),
            curved=any(unit.square_cost for unit in sets),
            cycling=self.controller == "cycle_charging",
        )

    def fleet(self, design: Design) -> tuple[list[int], list[Set], np.ndarray]:
        """The built generators, cheapest first, and each combination of them by kind, smallest first."""
        case = self.case
        built = [u for u in case.of_kind("generator") if design["built"][u]]
        built.sort(key=lambda u: running_prices(case, case.units[u].type).p)
        counts = Counter(case.units[u].type.name for u in built)
        if (number := math.prod(count + 1 for count in counts.values())) > MAX_COMBINATIONS:
            raise InputError(
                f"case {case.name!r}: the design's {len(built)} generators of {len(counts)} types can run in "
                f"{number:,} combinations, past a replay's limit of {MAX_COMBINATIONS:,}; use fewer types"
            )
        sets = [self.generator(u, list(counts).index(case.units[u].type.name)) for u in built]
        rating = list({unit.kind: unit.high for unit in sets}.values())
        combinations = np.array(list(itertools.product(*(range(count + 1) for count in counts.values()))), np.int64)
        return built, sets, combinations[np.argsort(combinations @ rating, kind="stable")]

    def run(self, design: Design, logged: bool = True) -> Run:
        case, initial = self.case, self.case.initial_energy(design)
        generators, sets, combinations = self.fleet(design)
        batteries = [u for u in case.of_kind("battery") if design["built"][u]]
        stores = [self.battery(u, design, initial[u]) for u in batteries]
        bus, steps, began = self.bus(sets, stores), case.steps * logged, sum(store.energy for store in stores)
        log = Log(np.zeros((steps, GRID + 1)), np.zeros((steps, len(sets), 2)), np.zeros((steps, len(stores), 3)))
        loop: Callable[..., None] = run_rule
        measured, work = (self.loads, self.available(design)), self.runs * case.steps * len(combinations)
        data: list[np.ndarray | Log | Outlook] = [combinations, *measured, log]
        if self.controller == "mpc":
            loop, work = run_mpc, work * WINDOW_WORK
            data.append(outlook(case, bus, sets, stores, combinations, measured, self.prices))
        if work > WORTH_COMPILING:
            from mdop_lib.planning.controllers.compiled import compiled, records

            state, batteries_state = records(Bus, [bus])[0], records(Store, stores)
            compiled(loop)(state, records(Set, sets), batteries_state, *data)
            totals = state["total_cost"], state["total_breach"]
            ended = batteries_state["energy"].sum()
        else:
            loop(bus, sets, stores, *data)
            totals, ended = (bus.total_cost, bus.total_breach), sum(store.energy for store in stores)
        cost, breach = totals
        if self.dark is not None:
            cost += bus.shed_cost * self.cut_off.sum()
            log.bus[:, [SHED, SHED_Q]] += self.cut_off.T[:steps]
        return Run(generators, batteries, log, cost, breach, max(began - ended, 0.0))
