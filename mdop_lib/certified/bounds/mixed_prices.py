"""Prices for a design with several types of battery, from a linear program in which each type is a store of its own.

One store's prices do not suit two: the efficient one takes the daily cycle, and the cheap one the long spells. In the
program each step takes a mix of the corners of its cost curves, and trades energy with the stores.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mdop_lib.case.schema import BatteryType
from mdop_lib.certified.designs import TOKEN_SIZE
from mdop_lib.certified.onebus.energy_prices import Corners
from mdop_lib.certified.onebus.storage import start_share
from mdop_lib.solvers.banded import banded_duals
from mdop_lib.solvers.program import Clock

GAP = 5e-4  # of the running cost, that a cut may lose to the error in these prices
MIX, BOUGHT, SOLD, STORES = range(4)  # a step's rows; the last is the first of one for each store


class Prices(NamedTuple):
    """For a MWh, by step. None is negative, and `selling` is never under `buying`."""

    buying: np.ndarray
    selling: np.ndarray
    stored: np.ndarray  # by store, and with one more for the final charge


class _Program:
    """Its variables run from 0 to 1, as shares of their greatest values."""

    def __init__(self, steps: int, height: int) -> None:
        self.rhs, self._height = np.zeros((steps + 1, height)), height
        self._costs: list[np.ndarray] = []
        self._blocks: list[sparse.csc_array] = []

    def add(self, at: np.ndarray, most: float, cost: float | np.ndarray, rows: dict[int, float | np.ndarray]) -> None:
        """A variable in each of these steps. Its `rows` are counted from its step's first."""
        places = (at[:, None] * self._height + list(rows)).ravel()
        values = most * np.stack([np.broadcast_to(value, at.shape) for value in rows.values()], axis=1).ravel()
        starts = len(rows) * np.arange(len(at) + 1)
        self._blocks.append(sparse.csc_array((values, places, starts), (self.rhs.size, len(at))))
        self._costs.append(most * np.broadcast_to(cost, at.shape))

    def duals(self, gap: float, clock: Clock) -> np.ndarray:
        matrix = sparse.hstack(self._blocks, format="csc")[: -self._height]
        matrix.eliminate_zeros()
        y = banded_duals(np.concatenate(self._costs), matrix, self.rhs[:-1].ravel(), gap, clock)
        return y.reshape(-1, self._height)


def mixed_prices(
    corners: Corners,
    batteries: Sequence[BatteryType],
    rating: np.ndarray,
    energy: np.ndarray,
    hours: float,
    clock: Clock,
) -> Prices:
    """The duals of the best operation of stores with this `rating` and usable `energy`, by type."""
    steps, height = len(corners.cost), STORES + len(batteries)
    program, every, most = _Program(steps, height), np.arange(steps), 2 * hours * rating.sum()
    at, corner = np.nonzero(np.isfinite(corners.cost))
    stored, cost = corners.stored[at, corner], (corners.cost - corners.cost.min(axis=1, keepdims=True))[at, corner]
    program.add(at, 2, cost, {MIX: 1, BOUGHT: np.maximum(stored, 0), SOLD: np.maximum(-stored, 0)})
    program.rhs[:, MIX] = 1
    program.add(every, most, 0, {BOUGHT: 1, SOLD: 1})  # one store charges another
    program.add(every, most, 0, {BOUGHT: -1})  # surplus is dumped
    for k, battery in enumerate(batteries):
        balance, initial, power = STORES + k, start_share(battery) * energy[k], hours * rating[k]
        program.add(every, power, 0, {BOUGHT: -1, balance: battery.charge_efficiency})
        program.add(every, power, battery.wear_cost_per_mwh, {SOLD: -1, balance: -1 / battery.discharge_efficiency})
        program.add(every[:-1], energy[k], 0, {balance: -1, balance + height: 1})
        program.add(every[-1:], max(energy[k] - initial, TOKEN_SIZE * energy[k]), 0, {balance: -1})
        program.rhs[0, balance] -= initial
        program.rhs[steps - 1, balance] += initial
    y = program.duals(GAP, clock)
    buying, in_store = np.maximum(y[:, BOUGHT], 0), np.maximum(y[:, STORES:].T, 0)
    return Prices(buying, np.maximum(-y[:, SOLD], buying), np.c_[in_store, in_store[:, -1]])
