"""The busbar model: every unit on one bus, all batteries as one store, and no ramps. It relaxes the full problem.

A design then matters to the running cost only through its generators, its batteries' traits, and a few totals: the
batteries' rating, their usable energy, and the MW of plant on each profile.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Final, Literal, NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.schema import BatteryType
from mdop_lib.certified import thresholds
from mdop_lib.certified.onebus.commitment import Counts, Generators
from mdop_lib.certified.onebus.connection import Connection
from mdop_lib.certified.onebus.priorities import Priorities
from mdop_lib.certified.onebus.step import RULES, STEP

RATING, ENERGY, PLANTS = 0, 1, slice(2, None)  # places in a vector of totals
EACH_TYPE: Final = "each type"
Leader = BatteryType | Literal["each type"] | None  # whose prices a cut is made at; see pricing.py


class Traits(NamedTuple):
    """What the one store is like. Each is better when higher."""

    charge_efficiency: float
    discharge_efficiency: float
    reserve_efficiency: float
    less_wear: float
    survivors: float  # the share of the batteries that is left when one is lost
    highest_start: float  # of the initial charge, as a share of the usable energy
    less_lowest_start: float

    @classmethod
    def best_of(cls, batteries: Iterable[tuple[BatteryType, int]], n_minus_1: bool) -> "Traits":
        """Traits that no mix of up to so many of each type can beat."""
        present = [(t, n) for t, n in batteries if n]
        rows = [
            (t.charge_efficiency, t.discharge_efficiency, worst_discharge(t), -t.wear_cost_per_mwh)
            + (n_minus_1 * (1 - 1 / sum(n for _, n in present)), start_range(t)[1], -start_range(t)[0])
            for t, _ in present
        ]
        return cls(*np.max(rows, axis=0).tolist()) if rows else NO_BATTERY

    def as_if(self, t: BatteryType) -> "Traits":
        """With the losses and wear of this type."""
        efficiencies = {"charge_efficiency": t.charge_efficiency, "discharge_efficiency": t.discharge_efficiency}
        return self._replace(**efficiencies, less_wear=-t.wear_cost_per_mwh)


NO_BATTERY = Traits(1e-3, 1e-3, 1e-3, -1e30, 0.0, 0.0, -1.0)  # worse than any, and never used


def start_share(t: BatteryType) -> float:
    """Of the usable energy, for plans and prices."""
    if t.cyclic:
        return thresholds.CYCLIC_START
    return (t.start_soc - t.min_soc) / (1 - t.min_soc) if t.min_soc < 1 else 0.0


def start_range(t: BatteryType) -> tuple[float, float]:
    """The shares that a bound must allow."""
    return (0.0, 1.0) if t.cyclic else (start_share(t), start_share(t))


def earned_by_capacity(prices: np.ndarray, t: BatteryType) -> float:
    """The most that a usable MWh earns by holding energy from one of these prices to the next."""
    return np.maximum(np.diff(prices), 0).sum() + max((prices[0] - prices[-1]) * share for share in start_range(t))


class Sizes(NamedTuple):
    """A design's totals, and its rating and usable energy by type of battery. A cut's slopes have this form too."""

    plants: np.ndarray
    rating: np.ndarray
    energy: np.ndarray

    @property
    def totals(self) -> np.ndarray:
        return np.r_[self.rating.sum(), self.energy.sum(), self.plants]

    @property
    def flat(self) -> np.ndarray:
        return np.concatenate(self)


@dataclass(frozen=True, eq=False)
class Box:
    """Designs with at most these `sets`, batteries no better than `traits`, and totals from `low` to `high`."""

    sets: Counts
    traits: Traits
    low: np.ndarray
    high: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        """Sets apart, one box holds another if its extent is nowhere smaller."""
        return np.r_[self.traits, self.high, -self.low]


class Busbar:
    """A case's loads, weather and rules, in the form that the kernels take.

    `penalty_share` is, by step, the part of the shed penalty that this model's bounds may count.
    """

    def __init__(self, case: Case, fuel_error: float, penalty_share: np.ndarray) -> None:
        spec, security = case.spec, case.spec.security
        self.grid = Connection(case)
        self.least_cost = case.additions.least_cost  # of running; under zero if it can earn
        self.generators = Generators(case, fuel_error, ways=2 if self.grid.one_way.any() else 1)
        self.profiles = list(dict.fromkeys(case.units[u].type.column for u in case.of_kind("renewable")))
        self.available = np.array([case.profiles[name] for name in self.profiles], float).reshape(-1, case.steps)
        self.load, self.load_q = case.load_p.sum(axis=0), case.load_q.sum(axis=0)
        self.peak, self.hours = float(self.load.max()), case.step_hours
        self.fuel_error = fuel_error
        self.priorities = ranks = Priorities(case)
        # Loads that are cheaper to shed than to fuel are told apart in a bound. Otherwise, all count as the cheapest.
        worth_shedding = ranks.lowest < self.generators.dearest_at_full_output
        self.sells_to_cheap_loads = bool(ranks.cheap_p.any() and worth_shedding and not spec.grid)
        self.penalty = (ranks.next_lowest if self.sells_to_cheap_loads else ranks.lowest) * penalty_share
        self.batteries = list({case.units[u].type.name: case.units[u].type for u in case.of_kind("battery")}.values())
        self.security = security
        self.dump_loads = case.additions.variables[DUMP].high if DUMP in case.additions.variables else np.zeros(0)
        self.reach = self.peak * (1 + security.reserve_load_share) + security.reserve_mw  # the most that sets cover
        self.reserve_hours = (security.reserve_minutes or spec.step_minutes) / 60

    def rules(self, traits: Traits, likely: np.ndarray, top: np.ndarray, exact: bool = False) -> np.record:
        rules = np.zeros(1, RULES).view(np.recarray)[0]
        rules.hours, rules.peak, rules.exact, rules.most_stored = self.hours, self.peak, exact, top[ENERGY]
        rules.least_price = min([self.penalty.min(), *(price for price, _ in self.generators.merit_order)])
        rules.reserve_mw, rules.reserve_share = self.security.reserve_mw, self.security.reserve_load_share
        rules.dump_load, rules.connected = self.dump_loads.sum(), self.grid.most_in.any()
        rules.n_minus_1, rules.survivors = self.security.n_minus_1, traits.survivors
        rules.charge_efficiency, rules.discharge_efficiency = traits.charge_efficiency, traits.discharge_efficiency
        rules.reserve_rate = traits.reserve_efficiency / self.reserve_hours
        rules.drain_rate = traits.discharge_efficiency / self.hours
        rules.reserve_length = min(self.reserve_hours / self.hours, 1)
        rules.likely_rating, rules.top_energy = likely[RATING], top[ENERGY]
        return rules

    def steps(
        self, traits: Traits, free: np.ndarray, borrowed: np.ndarray, top: np.ndarray, exact: bool = False
    ) -> np.ndarray:
        """Steps that have the totals `free`, may borrow up to `borrowed`, and may count on `top` for reserves."""
        steps = np.zeros(len(self.load), STEP)
        steps["load"], steps["load_q"], steps["penalty"] = self.load, self.load_q, self.penalty
        steps["sun"], steps["extra_sun"], steps["top_sun"] = (self.sun(x) for x in (free, borrowed - free, top))
        steps["rating"], steps["extra_rating"] = free[RATING], borrowed[RATING] - free[RATING]
        steps["store"], steps["extra_store"] = free[ENERGY], borrowed[ENERGY] - free[ENERGY]
        steps["wear"] = 0 if traits == NO_BATTERY else -traits.less_wear * self.hours
        self.grid.fill(steps)
        if exact:
            steps["penalty"] = self.priorities.highest
            steps["extra_sun"] = steps["load_on_offer"] = self.shed_by_choice
            steps["sun_price"] = self.priorities.lowest
        elif self.sells_to_cheap_loads:
            self.priorities.sell_to_cheap_loads(steps)
        return steps

    @property
    def shed_by_choice(self) -> np.ndarray:
        """The cheap load that a plan may shed. It takes the place of borrowed sun, unless a demand charge has that."""
        return self.priorities.cheap_p.sum(axis=0) * (not self.grid.charge.any())

    def sun(self, totals: np.ndarray) -> np.ndarray:
        return np.einsum("r,rt->t", totals[PLANTS], self.available)
