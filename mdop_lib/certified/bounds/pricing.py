"""The Lagrangian relaxation of a box: its steps, at prices that suit one design, the `centre`."""

import numpy as np

from mdop_lib.case.schema import BatteryType
from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.mixed_prices import mixed_prices
from mdop_lib.certified.onebus.capacity_prices import least_net_costs, set_rents
from mdop_lib.certified.onebus.demand_charge import caps_and_surcharges
from mdop_lib.certified.onebus.energy_prices import (
    Hulls,
    earnings,
    energy_prices,
    narrow_spreads,
    price_taker,
    step_corners,
    step_hulls,
)
from mdop_lib.certified.onebus.model import (
    EACH_TYPE,
    ENERGY,
    RATING,
    Box,
    Busbar,
    Leader,
    Sizes,
    earned_by_capacity,
    start_share,
)
from mdop_lib.solvers.program import Clock

_PRICES = "energy_price", "wear", "sun_price", "rating_price", "store_price", "import_price"


class Lagrangian:
    """The priced `steps` of a box, and the `slope` that their prices take out of them.

    As one store, the batteries all have the box's traits. With a `leader`, the steps see only a buying and a selling
    price, those of a store of that type, and each type earns what it can at them with its own traits. With
    `EACH_TYPE`, those prices suit all the types together, which takes ten times as long.
    """

    def __init__(
        self, busbar: Busbar, clock: Clock, box: Box, centre: Sizes, fleet: np.ndarray, leader: Leader
    ) -> None:
        self.busbar, self.box, self.centre, self._fleet, totals = busbar, box, centre, fleet, centre.totals
        traits = box.traits.as_if(leader) if isinstance(leader, BatteryType) else box.traits
        self.rules = rules = busbar.rules(box.traits, totals, box.high)
        rules.charge_efficiency, rules.discharge_efficiency = traits.charge_efficiency, traits.discharge_efficiency
        self.steps = busbar.steps(traits, box.low, box.high, box.high)
        self._here = here = busbar.steps(traits, totals, totals, box.high)  # with the centre's sizes, and no more
        self._store = totals[ENERGY], np.array([start_share(t) for t in busbar.batteries]) @ centre.energy
        if busbar.grid.charge.any():
            _, surcharges = caps_and_surcharges(busbar.grid, self.rules, here, fleet, *self._store)
            self.steps["import_price"] = here["import_price"] = here["import_price"] + surcharges

        # Energy is first priced for the centre. In a wide box, the steps then borrow so much that other prices suit.
        self._price_energy(here)
        exact, self._boxed = set_rents(self.rules, here, self.steps, fleet)
        known = exact < np.inf
        lost = (exact[known] - self._boxed[known]).sum()
        wide = lost > thresholds.WIDE_BOX_ERRORS * busbar.fuel_error * abs(exact[known]).sum()
        priced = self.steps if wide else here
        if wide and leader != EACH_TYPE:
            self._price_energy(priced)
        if leader is None:
            per_mva = np.zeros(len(busbar.batteries))
            per_mwh = np.array([earned_by_capacity(self.prices, t) for t in busbar.batteries])
        else:
            per_mva, per_mwh = (
                self._price_each_type(clock, priced) if leader == EACH_TYPE else self._follow(leader, priced)
            )
            for name in ("energy_price", "wear"):
                here[name] = self.steps[name] = priced[name]
        if wide or leader:
            _, self._boxed = set_rents(self.rules, here, self.steps, fleet, thresholds.RENT_ROUNDS * wide)

        per_mw = np.einsum("rt,t->r", busbar.available, self.steps["sun_price"])
        rents = np.r_[self.steps["rating_price"].sum(), self.steps["store_price"].sum(), per_mw]
        self.slope = -Sizes(per_mw, per_mva + rents[RATING], per_mwh + rents[ENERGY]).flat
        self._free = rents @ box.low  # the box's bottom is not borrowed
        prices = np.abs(self.slope).sum() + self.steps["energy_price"].sum() * busbar.hours
        self._magnitude = prices * max(box.high.max(), busbar.peak) - busbar.least_cost

    def constant(self, net_cost: float) -> float:
        """Of the cut, if the steps' net costs add up to at least this."""
        roundoff = thresholds.CUT_ROUNDOFF * (abs(net_cost) + self._magnitude)
        return np.inf if net_cost == np.inf else net_cost + self._free - roundoff

    def _price_energy(self, steps: np.ndarray) -> None:
        """For one store. A cyclic one's horizon is wrapped around, so that its ends are priced alike, and as free."""
        hulls, length = step_hulls(self.rules, steps, self._fleet), len(steps)
        wrap = min(length, thresholds.CYCLIC_WRAP_STEPS) * any(t.cyclic for t in self.busbar.batteries)
        if wrap:
            hulls = Hulls(*(part[np.arange(-wrap, length + wrap) % length] for part in hulls))
        self.prices = energy_prices(hulls, *self._store)[wrap : wrap + length + 1]
        self._here["energy_price"] = self.steps["energy_price"] = self.prices[:-1]

    def _make_lossless(self) -> None:
        self.rules.charge_efficiency, self.rules.discharge_efficiency, self.rules.most_stored = 1, 1, np.inf

    def _follow(self, leader: BatteryType, steps: np.ndarray) -> np.ndarray:
        """Turn the steps' prices into those at which the leader buys and sells. Returns `earnings`, by type."""
        prices, hours, centre, rates = steps["energy_price"].copy(), self.busbar.hours, self.centre, []
        steps["energy_price"] *= self.rules.charge_efficiency
        steps["wear"] += (prices / self.rules.discharge_efficiency - steps["energy_price"]) * hours
        self._make_lossless()
        narrow_spreads(self.rules, steps, self._fleet)
        buying = steps["energy_price"] * hours
        for battery, *own in zip(self.busbar.batteries, centre.rating, centre.energy, strict=True):
            rating, energy = centre.totals[: ENERGY + 1] if battery == leader or not all(own) else own
            trade = battery, hours, buying, buying + steps["wear"]
            rates.append(earnings(*trade, price_taker(*trade, rating, energy), rating * hours <= energy))
        return np.array(rates).T

    def _price_each_type(self, clock: Clock, steps: np.ndarray) -> np.ndarray:
        """Give the steps the prices at which all the types trade together. Returns `earnings`, by type."""
        hours, batteries = self.busbar.hours, self.busbar.batteries
        steps["wear"] = 0
        self._make_lossless()
        sizes = np.maximum([self.centre.rating, self.centre.energy], thresholds.CENTRE_SLIVER * self.busbar.peak)
        corners = step_corners(self.rules, steps, self._fleet)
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
        ends, samples = np.cumsum(lost), thresholds.LOSS_SAMPLES
        sample = np.searchsorted(ends, ends[-1] * (np.arange(samples) + 0.5) / samples)
        shares = np.zeros(len(totals))
        for k in np.flatnonzero((box.high > box.low) & (ends[-1] > 0)):
            held = np.arange(len(totals)) == k
            costs = self._net_costs(np.where(held, totals, box.low), np.where(held, totals, box.high), sample)
            shares[k] = ((costs - self._boxed[sample]).clip(0, lost[sample]) / lost[sample]).mean()
        return ends[-1] * shares / (shares.sum() or 1)

    def _net_costs(self, low: np.ndarray, high: np.ndarray, which: np.ndarray | slice) -> np.ndarray:
        """Of some steps at these prices, in a smaller box around the centre."""
        busbar, traits, totals = self.busbar, self.box.traits, self.centre.totals
        steps = busbar.steps(traits, low, high, high)[which]
        for name in _PRICES:
            steps[name] = self.steps[name][which]
        lent = totals - low
        rent = steps["rating_price"] * lent[RATING] + steps["store_price"] * lent[ENERGY]
        rent += steps["sun_price"] * busbar.sun(lent)[which]
        return least_net_costs(busbar.rules(traits, totals, high), steps, self._fleet) - rent
