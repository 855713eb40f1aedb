"""The master problem: the least capital and running cost, by the cuts, over a region's designs."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified.bounds.cuts import DesignCut
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.busbar import Box
from mdop_lib.certified.designs import DesignSpace, Region
from mdop_lib.solvers.small_lp import SmallLinearProgram

NO_CEILING = 1e9  # times the usual cost, which is past that of shedding everything


class Master:
    """A linear program in a design, its running cost, and the cost of the shed that the feeder causes.

    It counts costs in units of `money`. Its bounds are recomputed from its duals, and are at most `ceiling`.
    """

    def __init__(
        self,
        space: DesignSpace,
        region: Region,
        cuts: list[DesignCut],
        shed: ShedCuts,
        shed_price: float,
        money: float,
        ceiling: float,
    ) -> None:
        self.space, self.region, self._cuts, self._money, self._ceiling = space, region, cuts, money, ceiling
        box, peak, width, fleet = region.box, space.plant.peak, len(space.capital), np.array(region.box.fleet, float)
        self._shed, self._shed_price = shed, shed_price
        self._constants = np.array([cut.constant_for(box.fleet) for cut in cuts])
        self._slopes = np.array([cut.slope for cut in cuts]).reshape(len(cuts), len(space.flat)) @ space.flat
        self._empty = bool(np.isinf(self._constants).any() or (box.low > box.high).any())
        if self._empty:
            return
        # Each block of rows: its coefficients of the design, the running cost and the shed; its least and its most.
        blocks = [
            (space.totals / peak, 0, 0, box.low / peak, box.high / peak),
            (space.rows, 0, 0, np.where(space.equal, space.rhs, -np.inf), space.rhs),
            (space.fleet, 0, 0, 0 if region.any_fleet else fleet, fleet),
            (shed_price * shed.slopes / money, 0, -1, -np.inf, -shed_price * shed.constants / money),
            (self._slopes / money, -1, 0, -np.inf, -self._constants / money),
            (space.capital[None] / money, 1, 1, -np.inf, np.inf),
        ]
        self._matrix = np.zeros((sum(len(block[0]) for block in blocks), width + 2))
        limits, rows = np.zeros((2, len(self._matrix))), slice(0, 0)
        for design, running, shedding, lower, upper in blocks:
            rows = slice(rows.stop, rows.stop + len(design))
            self._matrix[rows, :width], self._matrix[rows, width:] = design * space.scale, (running, shedding)
            limits[0, rows], limits[1, rows] = lower, upper
        low = np.append(space.low / space.scale, [space.plant.least_cost / money, 0])
        high = np.append(space.high / space.scale, [np.inf, np.inf])
        low[space.count], high[space.count] = np.array([region.fewest, region.most]) / space.scale[space.count]
        self._program = SmallLinearProgram(self._matrix, limits[0], limits[1], low, high)

    def _minimise(self, objective: np.ndarray) -> tuple[float, np.ndarray | None]:
        bound, x = self._program.minimise(objective, (self._ceiling - self.space.plant.least_cost) / self._money)
        return bound, None if x is None else x[:-2] * self.space.scale

    def cheapest(self) -> tuple[float, np.ndarray | None]:
        """A bound on the cost of the region's designs, and the design at which the cuts are lowest."""
        bound, design = (np.inf, None) if self._empty else self._minimise(self._matrix[-1])
        return min(bound * self._money, self._ceiling), design

    def multipliers(self) -> np.ndarray | None:
        """After `cheapest`: the cuts' multipliers, averaged by the cuts' duals. None if no cut binds."""
        weights = np.abs(self._program.duals[-1 - len(self._cuts) : -1])
        return np.average([cut.multipliers for cut in self._cuts], 0, weights) if weights.any() else None

    def bound_with_free_generators(self) -> float:
        """A bound on the cost of the region's designs, less the purchase of any generators that do not earn by it."""
        objective = self._matrix[-1].copy()
        objective[self.space.built_generators] = objective[self.space.built_generators].clip(max=0)
        return min(self._minimise(objective)[0] * self._money, self._ceiling)

    def tightened(self, cutoff: float) -> tuple[Box, list[np.ndarray]]:
        """The least box around the designs that the cuts leave under `cutoff`, and the designs that touch its sides."""
        box, peak, extremes = self.region.box, self.space.plant.peak, []
        self._program.limit_row(len(self._matrix) - 1, cutoff / self._money)
        low, high = box.low.copy(), box.high.copy()
        for k in np.flatnonzero(high > low):
            for sign, side in ((1, low), (-1, high)):
                bound, design = self._minimise(sign * self._matrix[k])
                if design is not None:
                    side[k] = min(max(sign * bound * peak, low[k]), high[k])
                    extremes.append(design)
        return replace(box, low=low, high=high), extremes

    def estimate(self, design: np.ndarray) -> float:
        """What the cuts say that a design costs."""
        running = (self._constants + self._slopes @ design).max(initial=self.space.plant.least_cost)
        return float(self.space.capital @ design + running + self._shed_price * self._shed.at(design))
