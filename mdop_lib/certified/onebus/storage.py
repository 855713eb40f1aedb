"""All of a design's batteries as one store."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mdop_lib.case.battery import worst_discharge
from mdop_lib.case.schema import BatteryType

CYCLIC_START = 0.5  # of its usable energy: where a cyclic battery starts, unless its horizon's ends are joined
CYCLIC_WRAP_STEPS = 168  # from each end, that are put on the other for that; a store is full or empty within so many


class StoreKind(NamedTuple):
    """What the one store is like, apart from its sizes. Each field is better when higher."""

    charge_efficiency: float
    discharge_efficiency: float
    reserve_efficiency: float
    less_wear: float
    survivors: float  # the share of the batteries that is left when one is lost
    highest_start: float  # of the initial charge, as a share of the usable energy
    less_lowest_start: float

    @classmethod
    def best_of(cls, batteries: Iterable[tuple[BatteryType, int]], n_minus_1: bool) -> "StoreKind":
        """One that no mix of up to so many of each type can beat."""
        present = [(t, n) for t, n in batteries if n]
        rows = [
            (t.charge_efficiency, t.discharge_efficiency, worst_discharge(t), -t.wear_cost_per_mwh)
            + (n_minus_1 * (1 - 1 / sum(n for _, n in present)), start_range(t)[1], -start_range(t)[0])
            for t, _ in present
        ]
        return cls(*np.max(rows, axis=0).tolist()) if rows else NO_BATTERY

    def as_if(self, t: BatteryType) -> "StoreKind":
        """With the losses and wear of this type."""
        efficiencies = {"charge_efficiency": t.charge_efficiency, "discharge_efficiency": t.discharge_efficiency}
        return self._replace(**efficiencies, less_wear=-t.wear_cost_per_mwh)


NO_BATTERY = StoreKind(1e-3, 1e-3, 1e-3, -1e30, 0.0, 0.0, -1.0)  # worse than any, and never used


def start_share(t: BatteryType) -> float:
    """Of the usable energy, for plans and prices."""
    if t.cyclic:
        return CYCLIC_START
    return (t.start_soc - t.min_soc) / (1 - t.min_soc) if t.min_soc < 1 else 0.0


def start_range(t: BatteryType) -> tuple[float, float]:
    """The shares that a bound must allow."""
    return (0.0, 1.0) if t.cyclic else (start_share(t), start_share(t))


def earned_by_capacity(prices: np.ndarray, t: BatteryType) -> float:
    """The most that a usable MWh earns by holding energy from one of these prices to the next."""
    return np.maximum(np.diff(prices), 0).sum() + max((prices[0] - prices[-1]) * share for share in start_range(t))
