"""The one-bus model: every unit on one bus, all batteries as one store, and few ramps. It relaxes the full problem.

A design then matters to the running cost only through its *fleet*, which is how many generators of each type it has,
the kind of its store, and a few *totals*: the store's rating, its usable energy, and the MW built on each profile.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdop_lib.certified.generators import Generators
from mdop_lib.certified.onebus import step as kernels
from mdop_lib.certified.onebus.graphs import Counts
from mdop_lib.certified.onebus.storage import NO_BATTERY, StoreKind
from mdop_lib.certified.plant import EXPORT, IMPORT, Plant, Rank, Rates
from mdop_lib.certified.subsystem import Exchange

RATING, ENERGY, PLANTS = 0, 1, slice(2, None)  # places in a vector of totals
TIE_BREAK = 0.02  # of a multiplier: too little to cost a plan much, and enough for the search to aim within


def copied(steps: np.ndarray) -> np.ndarray:
    """As bytes, since numpy copies records a field at a time, which takes ten times as long."""
    return steps.view(np.uint8).copy().view(steps.dtype)


class Sizes(NamedTuple):
    """A design's MW by profile, and its rating and usable energy by type of battery. A cut's slopes are alike."""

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
    """Designs with at most this `fleet`, a store no better than `kind`, and totals from `low` to `high`."""

    fleet: Counts
    kind: StoreKind
    low: np.ndarray
    high: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        """Fleets apart, one box holds another if its extent is nowhere smaller."""
        return np.r_[self.kind, self.high, -self.low]


class Priced(NamedTuple):
    """An offer, as a step takes it."""

    price: np.ndarray | float
    low: np.ndarray | float
    high: np.ndarray | float
    side: int = 0


@dataclass(frozen=True, eq=False)
class Busbar:
    """A plant, with prices on what ties its steps together, in the form that the kernels take.

    Any `multipliers` on the plant's totals that are not negative, and any `exchange` with its subsystem, give a lower
    bound. A design that keeps the totals is not made to look dearer by them.
    """

    plant: Plant
    fuel_error: float
    feeder_penalty: np.ndarray  # by step, the part of the shed penalty that bounds leave to the cuts on the feeder
    multipliers: np.ndarray
    exchange: Exchange | None = None
    likely_caps: np.ndarray | None = None  # on each month's imports, from which to look for a design's own
    ramped: bool = False  # the dynamic programs keep ramps at starts and stops, which takes three times as long

    def priced(self, multipliers: np.ndarray) -> "Busbar":
        return self if np.array_equal(multipliers, self.multipliers) else replace(self, multipliers=multipliers)

    @cached_property
    def rates(self) -> Rates:
        rates = self.plant.costs
        for total, multiplier in zip(self.plant.totals.values(), self.multipliers, strict=True):
            rates = rates.plus(total, multiplier)
        return rates

    @cached_property
    def plan_rates(self) -> Rates:
        """Where two sources tie at some multiplier, a total would jump there. So the ties drift over the horizon."""
        rates, costs, drift = self.rates, self.plant.costs, TIE_BREAK * np.linspace(-1, 1, self.plant.steps)
        return rates._replace(
            output=rates.output - drift * (rates.output - costs.output).max(initial=0),
            shed_p=rates.shed_p + drift * (rates.shed_p - costs.shed_p),
            offers=rates.offers + drift * (rates.offers - costs.offers) / 2,
        )

    @cached_property
    def one_way(self) -> np.ndarray:
        """The steps that must choose between importing and exporting, as doing both would pay."""
        plant = self.plant
        if not plant.one_way:
            return np.zeros(plant.steps, bool)
        both = (plant.offers[IMPORT].high > 0) & (plant.offers[EXPORT].low < 0)
        return both & (plant.costs.offers[EXPORT] > plant.costs.offers[IMPORT])

    @cached_property
    def generators(self) -> Generators:
        return Generators(self.plant, self.rates, self.fuel_error, 1 + int(self.one_way.any()), self.ramped)

    @cached_property
    def available(self) -> np.ndarray:
        return np.array([profile.available for profile in self.plant.profiles]).reshape(-1, self.plant.steps)

    @cached_property
    def ranks(self) -> tuple[list[Rank], Rank, Rank]:
        """The cheap loads, which are offers; the ordinary ones; and the critical ones, at their lowest penalty.

        The ordinary rank is the largest or, if that is cheaper to shed than to fuel, the first that is not.
        """
        ranks, fuel = self.plant.ranks, max([0.0, *(price for price, _ in self.generators.merit_order)])
        largest = int(np.argmax([rank.p.sum() for rank in ranks]))
        k = next((k for k in range(largest, len(ranks)) if ranks[k].penalty + self.rates.shed_p.min() >= fuel), -1)

        def together(some: list[Rank]) -> Rank:
            nothing = np.zeros(self.plant.steps)
            p, q = sum((x.p for x in some), nothing), sum((x.q for x in some), nothing)
            return Rank((some or ranks[-1:])[0].penalty, p, q)

        cheap, critical = ranks[:k], ranks[k:][1:]
        return cheap[:1] + [together(cheap[1:])] * (len(cheap) > 1), ranks[k], together(critical)

    def constant(self, planning: bool) -> float:
        """The part of the running cost that the steps leave out."""
        outside = 0.0 if self.exchange is None else self.exchange.cost if planning else self.exchange.bound
        return float(self.rates.constant.mean()) * self.plant.steps + outside

    def renewable(self, totals: np.ndarray, which: np.ndarray | slice = slice(None)) -> np.ndarray:
        """By profile and by each of these steps, the most that a design's plants can give."""
        return np.minimum(totals[PLANTS, None] * self.available[:, which], self._most_by_profile[:, which])

    @cached_property
    def _most_by_profile(self) -> np.ndarray:
        return np.array([profile.most + np.zeros(self.plant.steps) for profile in self.plant.profiles]).reshape(
            -1, self.plant.steps
        )

    def capacities(self, totals: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
        """What each of these steps has of a design, in the kernels' order."""
        most = np.broadcast_to(self.plant.most_renewable, self.plant.steps)[which]
        sizes = np.empty((len(most), 3))
        sizes[:, kernels.RENEWABLE] = np.minimum(self.renewable(totals, which).sum(axis=0), most)
        sizes[:, kernels.RATING], sizes[:, kernels.STORE] = totals[RATING], totals[ENERGY]
        return sizes

    def rules(self, kind: StoreKind, likely: np.ndarray, top: np.ndarray) -> np.record:
        plant, security = self.plant, self.plant.security
        rules = np.zeros(1, kernels.RULES).view(np.recarray)[0]
        rules.hours, rules.peak, rules.commitment_rules = plant.hours, plant.peak, len(plant.rules)
        fuel = (price for price, _ in self.generators.merit_order)
        rules.least_price = min([(self.ranks[1].penalty - self.feeder_penalty + self.rates.shed_p).min(), *fuel])
        rules.reserve_mw, rules.load_share = security.reserve_mw, security.reserve_load_share
        rules.renewable_share = security.reserve_renewable_share * bool(plant.profiles)
        rules.n_minus_1, rules.survivors = security.n_minus_1, kind.survivors
        rules.charge_efficiency, rules.discharge_efficiency = kind.charge_efficiency, kind.discharge_efficiency
        rules.reserve_rate = kind.reserve_efficiency / plant.reserve_hours
        rules.drain_rate = kind.discharge_efficiency / plant.hours
        rules.reserve_length = min(plant.reserve_hours / plant.hours, 1)
        rules.likely_rating, rules.top_energy, rules.most_stored = likely[RATING], top[ENERGY], top[ENERGY]
        return rules

    def steps(
        self, kind: StoreKind, low: np.ndarray, high: np.ndarray, top: np.ndarray, planning: bool = False
    ) -> np.ndarray:
        """Steps that have the totals `low`, may pay for more up to `high`, and may count on `top` for reserves."""
        steps = copied(self._plan_steps if planning else self._bound_steps)
        steps["wear"] = 0 if kind == NO_BATTERY else -kind.less_wear * self.plant.hours
        self.resize(steps, low, high, top, slice(None))
        return steps

    def resize(
        self, steps: np.ndarray, low: np.ndarray, high: np.ndarray, top: np.ndarray, which: np.ndarray | slice
    ) -> None:
        steps["own"] = least = self.capacities(low, which)
        most = least if high is low else self.capacities(high, which)
        steps["extra"] = most - least
        steps["top_renewable"] = (most if top is high else self.capacities(top, which))[:, kernels.RENEWABLE]

    @cached_property
    def _bound_steps(self) -> np.ndarray:
        """The cheap loads need no reserve, and shed their reactive load for nothing."""
        steps, cheap = self._steps(self.rates, self.feeder_penalty), self.ranks[0]
        steps["reserve_load"] -= sum(rank.p for rank in cheap)
        steps["most_q"] += sum(rank.q for rank in cheap) + np.abs(self._subsystem_range("q")).max()
        self.write_offers(steps, self.offers(planning=False))
        return steps

    @cached_property
    def _plan_steps(self) -> np.ndarray:
        steps = self._steps(self.plan_rates, 0.0)
        if self.plant.generator_types:
            steps["fuel_price"] += (self.plan_rates.output - self.rates.output)[0]
        for supply in self.plant.subsystem_supplies if self.exchange and self.exchange.schedule else ():
            assert self.exchange and self.exchange.schedule
            steps["load" if supply.part == "p" else "load_q"] -= self.exchange.schedule[supply.name][0]
        self.write_offers(steps, self.offers(planning=True))
        return steps

    def _steps(self, rates: Rates, feeder_penalty: np.ndarray | float) -> np.ndarray:
        plant, (cheap, ordinary, critical) = self.plant, self.ranks
        steps, penalty = np.zeros(plant.steps, kernels.STEP), ordinary.penalty - feeder_penalty
        steps["load"], steps["load_q"], steps["reserve_load"] = plant.load - plant.supplied, plant.load_q, plant.load
        steps["sheddable"] = np.maximum(plant.sheddable - sum(rank.p for rank in cheap), 0)
        steps["ordinary"] = np.maximum(steps["sheddable"] - critical.p, 0)
        steps["penalty"], steps["penalty_q"] = penalty + rates.shed_p, penalty + rates.shed_q
        steps["surcharge"], steps["renewable_price"] = critical.penalty - ordinary.penalty, rates.renewable
        steps["fuel_price"], steps["running_price"] = self.generators.fuel_price, self.generators.running_price
        steps["most_q"], steps["one_way"], steps["least_output"] = plant.most_q, self.one_way, -np.inf
        steps["ramping"][1:] = self.ramped  # the horizon's first step may start at any output
        for k, rule in enumerate(plant.rules):
            steps["least_level"][:, k] = rule.least
        return steps

    def _subsystem_range(self, part: str) -> np.ndarray:
        variables = (self.plant.subsystem.variables[x.name] for x in self.plant.subsystem_supplies if x.part == part)
        return sum((np.r_[x.low, x.high] for x in variables), np.zeros(2))

    def offers(self, planning: bool) -> list[Priced]:
        """The plant's, then the cheap loads' and, for a bound, the subsystem's."""
        rates, plant = self.plan_rates if planning else self.rates, self.plant
        offers = [Priced(price, *offer) for price, offer in zip(rates.offers, plant.offers, strict=True)]
        for k, side in ((IMPORT, kernels.IMPORTING), (EXPORT, kernels.EXPORTING)) if plant.connected else ():
            offers[k] = offers[k]._replace(side=side)
        # A plan serves a load that is free to shed from output that is free too.
        more = np.finfo(float).tiny if planning else -self.feeder_penalty
        offers += [Priced(rank.penalty + more + rates.shed_p, 0.0, rank.p) for rank in self.ranks[0]]
        if self.exchange and not planning and self._subsystem_range("p").any():
            offers.append(Priced(self.exchange.prices, *self._subsystem_range("p")))
        return offers

    @staticmethod
    def write_offers(steps: np.ndarray, offers: list[Priced]) -> None:
        """Into each step, cheapest first."""
        table = np.empty((len(Priced._fields), len(steps), len(offers)))
        for k, offer in enumerate(offers):
            for field, values in zip(table, offer, strict=True):
                field[:, k] = values
        order = np.argsort(table[0], axis=1, kind="stable")
        steps["offers"], steps["most_in"], steps["offer_index"][:, : len(offers)] = len(offers), table[2].sum(1), order
        for name, field in zip(Priced._fields, table, strict=True):
            steps[f"offer_{name}"][:, : len(offers)] = np.take_along_axis(field, order, axis=1)
