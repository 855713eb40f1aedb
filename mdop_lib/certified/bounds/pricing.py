"""The Lagrangian relaxation of a box: its steps, at prices that suit one design, the `centre`."""

from typing import Final, Literal

import numpy as np

from mdop_lib.case.schema import BatteryType
from mdop_lib.certified.bounds.mixed_prices import mixed_prices
from mdop_lib.certified.busbar import ENERGY, RATING, Box, Busbar, Sizes
from mdop_lib.certified.demand_charge import caps_and_surcharges, surcharged
from mdop_lib.certified.designs import TOKEN_SIZE
from mdop_lib.certified.onebus import step as kernels
from mdop_lib.certified.onebus.capacity_prices import least_net_costs, set_capacity_prices
from mdop_lib.certified.onebus.energy_prices import (
    Hulls,
    earnings,
    energy_prices,
    narrow_spreads,
    price_taker,
    step_corners,
    step_hulls,
)
from mdop_lib.certified.onebus.storage import CYCLIC_WRAP_STEPS, earned_by_capacity, start_share
from mdop_lib.solvers.program import Clock

EACH_TYPE: Final = "each type"
PricedFor = BatteryType | Literal["each type"] | None

ROUNDOFF = 1e-11  # taken off a cut, relative to the terms summed: 100,000 steps of double-precision error
WIDE_BOX_ERRORS = 2  # times the fuel curves' error: a cut that loses more to its box's width is priced a second time,
REFINEMENTS = 3  # with so many tries at each step's capacity prices; a step seldom has more ways to run that matter
LOSS_SAMPLES = 200  # steps on which that loss is traced to the totals; it has only to tell which loses most


class Lagrangian:
    """The priced `steps` of a box, and the `slope` that their prices take out of them.

    As one store, the batteries are all of the box's kind. If it is `priced_for` a type, the steps see only a buying and
    a selling price, those of a store of that type, and each type earns what it can at them with its own losses. With
    `EACH_TYPE`, those prices suit all the types together, which takes ten times as long.
    """

    def __init__(
        self, busbar: Busbar, clock: Clock, box: Box, centre: Sizes, combinations: np.ndarray, priced_for: PricedFor
    ) -> None:
        self.busbar, self.box, self.centre, self._combinations = busbar, box, centre, combinations
        self.plant, totals = busbar.plant, centre.totals
        kind = box.kind.as_if(priced_for) if isinstance(priced_for, BatteryType) else box.kind
        self.rules = rules = busbar.rules(kind, totals, box.high)
        rules.drain_rate = box.kind.discharge_efficiency / self.plant.hours
        self.steps = busbar.steps(kind, box.low, box.high, box.high)
        self._here = here = busbar.steps(kind, totals, totals, box.high)  # with the centre's sizes, and no more
        self._store = totals[ENERGY], np.array([start_share(t) for t in self.plant.batteries]) @ centre.energy
        if self.plant.demand_charge.any():
            _, surcharges = caps_and_surcharges(busbar, rules, here, combinations, self._store, planning=False)
            for steps in (here, self.steps):
                busbar.write_offers(steps, surcharged(busbar, surcharges))

        # Energy is first priced for the centre. In a wide box, the steps then use so much more that other prices suit.
        self._price_energy(here)
        exact, self._boxed = set_capacity_prices(rules, here, self.steps, combinations)
        known = exact < np.inf
        wide = (exact[known] - self._boxed[known]).sum() > WIDE_BOX_ERRORS * busbar.fuel_error * abs(exact[known]).sum()
        priced = self.steps if wide else here
        if wide and priced_for != EACH_TYPE:
            self._price_energy(priced)
        if priced_for is None:
            per_mva = np.zeros(len(self.plant.batteries))
            per_mwh = np.array([earned_by_capacity(self.prices, t) for t in self.plant.batteries])
        else:
            per_mva, per_mwh = (
                self._price_each_type(clock, priced) if priced_for == EACH_TYPE else self._follow(priced_for, priced)
            )
            for name in ("energy_price", "wear"):
                here[name] = self.steps[name] = priced[name]
        if wide or priced_for:
            _, self._boxed = set_capacity_prices(rules, here, self.steps, combinations, REFINEMENTS * wide)

        capacity = self.steps["capacity_price"]
        per_mw = np.einsum("rt,t->r", busbar.available, capacity[:, kernels.RENEWABLE])
        paid = np.r_[capacity[:, kernels.RATING].sum(), capacity[:, kernels.STORE].sum(), per_mw]
        self.slope = -Sizes(per_mw, per_mva + paid[RATING], per_mwh + paid[ENERGY]).flat
        self._free = paid @ box.low + busbar.constant(planning=False)  # the box's bottom is not paid for
        prices = np.abs(self.slope).sum() + self.steps["energy_price"].sum() * self.plant.hours
        self._magnitude = prices * max(box.high.max(), self.plant.peak) + abs(self._free) + abs(exact[known]).sum()

    def constant(self, net_cost: float) -> float:
        """Of the cut, if the steps' net costs add up to at least this."""
        roundoff = ROUNDOFF * (abs(net_cost) + self._magnitude - self.plant.least_cost)
        return np.inf if net_cost == np.inf else net_cost + self._free - roundoff

    def _price_energy(self, steps: np.ndarray) -> None:
        """For one store. A cyclic one's horizon is wrapped around, so that its ends are priced alike, and as free."""
        hulls, length = step_hulls(self.rules, steps, self._combinations), len(steps)
        wrap = min(length, CYCLIC_WRAP_STEPS) * any(t.cyclic for t in self.plant.batteries)
        if wrap:
            hulls = Hulls(*(part[np.arange(-wrap, length + wrap) % length] for part in hulls))
        self.prices = energy_prices(hulls, *self._store)[wrap : wrap + length + 1]
        self._here["energy_price"] = self.steps["energy_price"] = self.prices[:-1]

    def _make_lossless(self) -> None:
        self.rules.charge_efficiency, self.rules.discharge_efficiency, self.rules.most_stored = 1, 1, np.inf

    def _follow(self, chosen: BatteryType, steps: np.ndarray) -> np.ndarray:
        """Turn the steps' prices into those at which this type buys and sells. Returns `earnings`, by type."""
        prices, hours, centre, rates = steps["energy_price"].copy(), self.plant.hours, self.centre, []
        steps["energy_price"] *= self.rules.charge_efficiency
        steps["wear"] += (prices / self.rules.discharge_efficiency - steps["energy_price"]) * hours
        self._make_lossless()
        narrow_spreads(self.rules, steps, self._combinations)
        buying = steps["energy_price"] * hours
        for battery, *own in zip(self.plant.batteries, centre.rating, centre.energy, strict=True):
            rating, energy = centre.totals[: ENERGY + 1] if battery == chosen or not all(own) else own
            trade = battery, hours, buying, buying + steps["wear"]
            rates.append(earnings(*trade, price_taker(*trade, rating, energy), rating * hours <= energy))
        return np.array(rates).T

    def _price_each_type(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """Give the steps the prices at which all the types trade together. Returns `earnings`, by type."""
        hours, batteries = self.plant.hours, self.plant.batteries
        steps["wear"] = 0
        self._make_lossless()
        sizes = np.maximum([self.centre.rating, self.centre.energy], TOKEN_SIZE * self.plant.peak)
        corners = step_corners(self.rules, steps, self._combinations)
        buying, selling, stored = mixed_prices(corners, batteries, sizes[0], sizes[1], hours, clock)
        steps["energy_price"], steps["wear"] = buying, (selling - buying) * hours
        trade = hours, buying * hours, selling * hours
        return np.array([earnings(t, *trade, worth, True) for t, worth in zip(batteries, stored, strict=True)]).T

    def width_losses(self) -> np.ndarray:
        """By total, about how much the steps' net costs at the centre lose to the box's width. For one store only.

        The whole loss is shared by what a sample of the steps would regain if each total were held at the centre.
        """
        box, totals = self.box, self.centre.totals
        if not (box.high > box.low).any():
            return np.zeros(len(totals))
        with np.errstate(invalid="ignore"):
            lost = np.nan_to_num(self._net_costs(totals, totals, slice(None)) - self._boxed, posinf=0).clip(0)
        ends = np.cumsum(lost)
        sample = np.searchsorted(ends, ends[-1] * (np.arange(LOSS_SAMPLES) + 0.5) / LOSS_SAMPLES)
        shares = np.zeros(len(totals))
        for k in np.flatnonzero((box.high > box.low) & (ends[-1] > 0)):
            held = np.arange(len(totals)) == k
            costs = self._net_costs(np.where(held, totals, box.low), np.where(held, totals, box.high), sample)
            shares[k] = ((costs - self._boxed[sample]).clip(0, lost[sample]) / lost[sample]).mean()
        return ends[-1] * shares / (shares.sum() or 1)

    def _net_costs(self, low: np.ndarray, high: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
        """Of some steps at these prices, in a smaller box around the centre. It overwrites the centre's steps."""
        steps, centre = self._here[which], self.busbar.capacities(self.centre.totals, which)
        self.busbar.resize(steps, low, high, high, which)
        steps["capacity_price"] = prices = self.steps["capacity_price"][which]
        paid = (prices * (centre - steps["own"])).sum(axis=1)
        rules = self.busbar.rules(self.box.kind, self.centre.totals, high)
        return least_net_costs(rules, steps, self._combinations) - paid
