"""The generators by type, wherever they stand, and what each combination of them costs to run."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mdop_lib.certified.onebus.graphs import Counts, Switching, up_to
from mdop_lib.certified.onebus.step import COMBINATION, MAX_PIECES
from mdop_lib.certified.plant import Plant, Rates

SHORTLIST = 32  # combinations that prices and plans look at; more generators than that have many near twins


class FuelCurve(NamedTuple):
    """One generator's cost for a step, by tangents: `least` at its lowest output, then pieces of equal `length`."""

    least: float
    prices: np.ndarray
    length: float


class Generators:
    """Fuel curves may be too low by the share `error`.

    Each type has its own lowest prices over time. What all types cost above those is `running_price` and `fuel_price`,
    by step. Any more is left out, which only lowers the cost.
    """

    def __init__(self, plant: Plant, rates: Rates, error: float, ways: int, ramped: bool) -> None:
        self.plant, self.types, self.ways = plant, plant.generator_types, ways
        self.low = np.array([t.efficiency * t.p_min_mw for t in self.types], float)
        self.high = np.array([t.efficiency * t.p_max_mw for t in self.types], float)
        self.q_low, self.q_high = np.array([(t.q_min_mvar, t.q_max_mvar) for t in self.types], float).reshape(-1, 2).T
        on, output, start = (x.min(axis=1) for x in (rates.running, rates.output, rates.start))
        self.running_price, self.fuel_price = (
            (x - least[:, None]).min(axis=0) if self.types else 0.0
            for x, least in ((rates.running, on), (rates.output, output))
        )
        derating = tuple(x * ramped for x in plant.derating)
        self.switching = Switching(plant.up, plant.down, tuple(start.tolist()), derating, ways)
        self.fuel = [self._fuel_curve(g, on[g], output[g], error) for g in range(len(self.types))]
        self.merit_order = sorted((price, g) for g, fuel in enumerate(self.fuel) for price in fuel.prices)
        self._shortlists: dict[Counts, list[Counts]] = {}

    def _fuel_curve(self, g: int, on: float, linear: float, error: float) -> FuelCurve:
        low, high, square = self.low[g], self.high[g], self.plant.squares[g]
        bend = square + self.plant.joint_square
        wanted = (
            (high - low) / 2 * math.sqrt(bend / (error * (abs(on + linear * high) + bend * high**2))) if bend else 1
        )
        pieces = min(max(1, math.ceil(wanted)), MAX_PIECES // len(self.types) - 1)
        touch = low + (high - low) * (np.arange(pieces) + 0.5) / pieces
        least = on + linear * low + square * touch[0] * (2 * low - touch[0])
        return FuelCurve(least, linear + 2 * square * touch, (high - low) / pieces)

    def combinations(self, listed: Sequence[Counts]) -> np.ndarray:
        counts = np.array(listed, float).reshape(len(listed), len(self.types))
        table = np.zeros(len(counts), COMBINATION)
        for name in ("low", "high", "q_low", "q_high"):
            table[name] = counts @ getattr(self, name)
        table["largest"], table["number"] = ((counts > 0) * self.high).max(axis=1, initial=0), counts.sum(axis=1)
        table["cost"] = counts @ [fuel.least for fuel in self.fuel]
        for k, rule in enumerate(self.plant.rules):
            table["level"][:, k] = counts @ rule.weights
        for price, g in self.merit_order:
            running = np.flatnonzero(counts[:, g])
            place = running, table["pieces"][running]
            table["price"][place], table["length"][place] = price, counts[running, g] * self.fuel[g].length
            table["pieces"][running] += 1
        # The square of the joint output, by its chords less the most by which any is above it.
        square, length = self.plant.joint_square, table["length"]
        table["price"] += square * (2 * (table["low"][:, None] + length.cumsum(axis=1)) - length)
        table["cost"] += square * (table["low"] ** 2 - length.max(axis=1) ** 2 / 4)
        return self._each_way(table)

    def modes(self, listed: Sequence[Counts]) -> np.ndarray:
        """A row for each of their modes, as a graph numbers those."""
        modes = self.switching.modes(listed)
        table = self.combinations([mode.running for mode in modes])[:: self.ways].copy()
        table["derated"], table["selling"] = [mode.derated for mode in modes], [mode.selling for mode in modes]
        return table

    def _each_way(self, table: np.ndarray) -> np.ndarray:
        table = np.repeat(table, self.ways)
        table["selling"] = np.arange(len(table)) % self.ways
        return table

    def fractions(self, most: Counts) -> np.ndarray:
        """One combination in which any fraction of a generator may run, so that it costs no more than any real one.

        A generator's curve is the convex hull of its tangents and of standing still. If its cost at the lowest output
        is under zero, that much is credited whether it runs or not. It keeps every rule on commitment.
        """
        pieces, credits = [], np.array([min(fuel.least, 0.0) for fuel in self.fuel])
        for n, low, fuel, credit in zip(most, self.low, self.fuel, credits, strict=True):
            output = low + fuel.length * np.arange(len(fuel.prices) + 1)
            cost = fuel.least - credit + fuel.length * np.r_[0, np.cumsum(fuel.prices)]
            average = np.where(output > 0, cost / np.maximum(output, 1e-300), np.inf)
            best = int(np.argmin(average))
            pieces += [(average[best], n * output[best]), *((price, n * fuel.length) for price in fuel.prices[best:])]
        table = np.zeros(1, COMBINATION)
        ideal = table[0]
        ideal["high"], ideal["cost"], ideal["pieces"] = self.high @ most, credits @ most, len(pieces)
        ideal["q_low"], ideal["q_high"] = np.minimum(self.q_low, 0) @ most, np.maximum(self.q_high, 0) @ most
        ideal["price"][: len(pieces)], ideal["length"][: len(pieces)] = np.array(sorted(pieces)).reshape(-1, 2).T
        ideal["level"] = np.inf
        return self._each_way(table)

    def shortlist(self, most: Counts) -> list[Counts]:
        """Every combination or, if there are too many, those that make some useful output most cheaply."""
        listed = up_to(most)
        if len(listed) > SHORTLIST and most not in self._shortlists:
            self._shortlists[most] = self._cheapest(listed)
        return self._shortlists.get(most, listed)

    def _cheapest(self, listed: list[Counts]) -> list[Counts]:
        table, chosen = self.combinations(listed)[:: self.ways], {0, len(listed) - 1}
        before = np.cumsum(table["length"], axis=1) - table["length"] + table["low"][:, None]
        for output in np.linspace(0, self.plant.reach, SHORTLIST + 1)[1:]:
            cost = table["cost"] + (table["price"] * np.clip(output - before, 0, table["length"])).sum(axis=1)
            firm = table["high"] - table["largest"] * self.plant.security.n_minus_1
            chosen |= {int(np.argmin(np.where(rating >= output, cost, np.inf))) for rating in (table["high"], firm)}
        return [listed[c] for c in sorted(chosen)]

    def outputs(self, running: np.ndarray, total: np.ndarray) -> np.ndarray:
        """By type and step, each type's part of the `total` output when so many are `running`."""
        output = self.low[:, None] * running
        wanted = total - output.sum(axis=0)
        for _, g in self.merit_order:
            piece = np.clip(wanted, 0, self.fuel[g].length * running[g])
            output[g], wanted = output[g] + piece, wanted - piece
        return output
