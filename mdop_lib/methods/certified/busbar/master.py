"""The master problem: the least capital and running cost, by the cuts, over a node's designs."""

from dataclasses import dataclass, replace

import numpy as np

from mdop_lib.methods.certified.busbar.commitment import Counts
from mdop_lib.methods.certified.busbar.cuts import Cut
from mdop_lib.methods.certified.busbar.model import ENERGY, RATING, Box, Busbar, Traits
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.model.window import Window
from mdop_lib.solvers.small_lp import SmallLinearProgram
from mdop_lib.solvers.program import EQUAL


@dataclass(frozen=True, eq=False)
class Node:
    """The designs with exactly the box's sets, totals in the box, and each group's count from `fewest` to `most`."""

    box: Box
    fewest: np.ndarray
    most: np.ndarray
    lower_bound: float = 0.0
    any_sets: bool = False  # the root: the box's sets are only the most that may be built


class DesignSpace:
    """The design variables and rows of the full model. A design is a vector of those variables.

    Units that the active network limits do not tell apart form a group.
    """

    def __init__(self, problem: Subproblem, busbar: Busbar, limits: ActiveLimits) -> None:
        self.problem, self.busbar, self.limits = problem, busbar, limits
        self.template = template = problem.template(problem.bounds, limits, "tight", merge=True)
        self.groups, width = template.system.groups, template.design_width
        program = Window(problem, template, problem.bounds, (0, 0), 0).program
        self.capital, (self.low, self.high) = program.cost[:width], np.array(program.limits)[:, :width]
        self.rows, self.rhs, self.equal = program.matrix[:, :width].toarray(), program.rhs, program.kind == EQUAL
        self.count = template.design["count"][1]
        self.size, self.store = (dict(zip(*template.design[name], strict=True)) for name in ("size", "store"))
        self.batteries = template.system.of_kind("battery")
        names = [t.name for t in busbar.generators.types]
        self.sets = np.zeros((len(names), width))  # a design's count of each type of generator
        for g, group in template.system.of_kind("generator").items():
            self.sets[names.index(group.type.name), self.count[g]] = 1
        self.totals = np.zeros((3 + len(busbar.profiles), width))  # and its totals, and last its initial charge
        for g, group in self.batteries.items():
            t = group.type
            self.totals[RATING, self.size[g]] = 1
            self.totals[[ENERGY, -1], self.store[g]] = 1 - t.min_soc, t.start_soc - t.min_soc
        for g, group in template.system.of_kind("renewable").items():
            self.totals[2 + busbar.profiles.index(group.type.profile), self.size[g]] = 1
        self.unit = np.where(self.totals.any(axis=0), busbar.peak, 1.0)  # so that no result depends on the units
        self.unit[list(self.store.values())] = busbar.peak
        per_total = np.where(self.totals[:-1] > 0, self.capital / np.maximum(self.totals[:-1], 1e-300), np.inf)
        self.least_prices = np.nan_to_num(per_total.min(axis=1), posinf=0)
        self.shed_cuts: list[tuple[float, np.ndarray]] = []

    def shed(self, design: np.ndarray) -> float:
        return max([0.0, *(constant + slope @ design for constant, slope in self.shed_cuts)])

    def counts(self, bounds: dict[str, np.ndarray]) -> np.ndarray:
        return np.array([min(group.most, round(bounds["built"][list(group.members)].sum())) for group in self.groups], int)

    def sets_of(self, counts: np.ndarray) -> Counts:
        return tuple(int(n) for n in self.sets[:, self.count] @ counts)

    def traits(self, counts: np.ndarray) -> Traits:
        batteries = [(group.type, int(counts[g])) for g, group in self.batteries.items()]
        return Traits.best_of(batteries, self.busbar.security.n_minus_1)

    def size_limits(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest design with the same counts. A size that costs nothing is at its greatest."""
        low, high = design.copy(), design.copy()
        for name, columns in (("size", self.size), ("store", self.store)):
            for g, k in columns.items():
                unit = self.groups[g].unit
                high[k] = min(self.high[k], round(design[self.count[g]]) * getattr(unit, f"max_{name}"))
                fixed = self.capital[k] == 0 or (name == "store" and not unit.sized_store)
                low[k] = high[k] if fixed else min(self.low[k], high[k])
        return low, high

    def with_counts(self, design: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The nearest design that has these integer counts."""
        design, (units, built) = design.copy(), self.template.design["built"]
        design[self.count] = counts
        for group, n in zip(self.groups, counts, strict=True):
            design[built[np.isin(units, group.members)]] = n / len(group.members)
        return np.clip(design, *self.size_limits(design))

    def root(self) -> Node:
        fewest, most = self.counts(self.problem.bounds.low), self.counts(self.problem.bounds.high)
        low, high = (self.totals[:-1] @ limit for limit in (self.low, self.high))
        return Node(Box(self.sets_of(most), self.traits(most), low, high), fewest, most, any_sets=True)

    def with_count(self, node: Node, g: int, fewest: int, most: int) -> Node:
        low, high = node.fewest.copy(), node.most.copy()
        low[g], high[g] = fewest, most
        box = replace(node.box, traits=self.traits(high))
        if not high[list(self.batteries)].any():
            box = replace(box, high=np.r_[0, 0, box.high[2:]])
        return replace(node, box=box, fewest=low, most=high)


class Master:
    """A linear program in a design, its running cost and the cost of the shed that only the network explains.

    Costs are counted in units of `money`. Every bound that it gives is recomputed from its duals.
    """

    def __init__(self, space: DesignSpace, node: Node, cuts: list[Cut], money: float) -> None:
        self.space, self.node, self.money = space, node, money
        box, peak, width = node.box, space.busbar.peak, len(space.capital)
        constants = np.array([cut.constant_for(box.sets) for cut in cuts])
        self._constants, self._slopes = constants, np.array([cut.slope for cut in cuts]).reshape(len(cuts), len(space.totals))
        self.empty = bool(np.isinf(constants).any() or (box.low > box.high).any())
        if self.empty:
            return
        sets = np.array(box.sets, float)
        shed = np.array([slope for _, slope in space.shed_cuts]).reshape(-1, width)
        blocks = [
            (space.totals[:-1] / peak, 0, 0, box.low / peak, box.high / peak),
            (space.rows, 0, 0, np.where(space.equal, space.rhs, -np.inf), space.rhs),
            (space.sets, 0, 0, 0 * sets if node.any_sets else sets, sets),
            (self._slopes @ space.totals / money, -1, 0, -np.inf, -constants / money),
            (shed / money, 0, -1, -np.inf, -np.array([constant for constant, _ in space.shed_cuts]) / money),
            (space.capital[None] / money, 1, 1, -np.inf, np.inf),
        ]
        height = sum(len(block[0]) for block in blocks)
        matrix, limits, first = np.zeros((height, width + 2)), np.zeros((2, height)), 0
        for design, running, shedding, lower, upper in blocks:
            rows = slice(first, first := first + len(design))
            matrix[rows, :width], matrix[rows, width], matrix[rows, width + 1] = design * space.unit, running, shedding
            limits[0, rows], limits[1, rows] = lower, upper
        low, high = space.low.copy(), space.high.copy()
        low[space.count], high[space.count] = node.fewest, node.most
        self._matrix, self._cost_row = matrix, height - 1
        self._program = SmallLinearProgram(matrix, *limits, np.r_[low / space.unit, 0, 0], np.r_[high / space.unit, np.inf, np.inf])

    def _minimise(self, cost: np.ndarray, ceiling: float) -> tuple[float, np.ndarray | None]:
        bound, x = self._program.minimise(cost, ceiling / self.money)
        return bound, None if x is None else x[:-2] * self.space.unit

    def cheapest(self, ceiling: float) -> tuple[float, np.ndarray | None]:
        """A bound on the node's designs, of at most `ceiling`, and the one at which the cuts are lowest."""
        if self.empty:
            return np.inf, None
        bound, design = self._minimise(self._matrix[self._cost_row], ceiling)
        return min(bound * self.money, ceiling) if bound < np.inf else bound, design

    def tightened(self, cutoff: float) -> tuple[Box, list[np.ndarray]]:
        """The least box around the designs that the cuts leave under `cutoff`, and the designs that touch its sides."""
        box, peak, extremes = self.node.box, self.space.busbar.peak, []
        self._program.limit_row(self._cost_row, cutoff / self.money)
        low, high = box.low.copy(), box.high.copy()
        for k in np.flatnonzero(high > low):
            for sign, side in ((1, low), (-1, high)):
                bound, design = self._minimise(sign * self._matrix[k], cutoff)
                if design is not None:
                    side[k] = np.clip(sign * bound * peak, low[k], high[k])
                    extremes.append(design)
        return replace(box, low=low, high=high), extremes

    def estimate(self, design: np.ndarray) -> float:
        running = (self._constants + self._slopes @ (self.space.totals @ design)).max(initial=0)
        return float(self.space.capital @ design + running + self.space.shed(design))
