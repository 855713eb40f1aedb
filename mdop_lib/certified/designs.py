"""Designs as vectors of the full model's design variables, and the nodes of the search over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from mdop_lib.case.additions import UNIT_SIZES
from mdop_lib.case.schema import BatteryType, Equipment
from mdop_lib.certified import thresholds
from mdop_lib.certified.general.rounding import round_builds
from mdop_lib.certified.onebus.commitment import Counts
from mdop_lib.certified.onebus.model import ENERGY, PLANTS, Box, Busbar, Sizes, Traits
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.solvers.program import EQUAL


@dataclass(eq=False)
class Siblings:
    """Nodes that differ only in their sets, and so can share a dear cut for the `box` that they all began with."""

    box: Box
    combinations: list[Counts]  # their sets, and all smaller ones
    centre: np.ndarray  # the cheapest design that such cuts have found


@dataclass(frozen=True, eq=False)
class Node:
    """The designs with the box's sets, with totals in the box, and with each group's count from `fewest` to `most`."""

    box: Box
    fewest: np.ndarray
    most: np.ndarray
    lower_bound: float = -np.inf
    any_sets: bool = False  # the sets are still to be chosen, and the box has the most that may be built
    siblings: Siblings | None = None
    halved: bool = False
    timed: bool = False  # its cuts keep minimum times, though those at the best design need not
    loss_rates: np.ndarray | None = None  # what the last cut here lost for each unit of its box's width, by total
    each_type: bool = False  # its batteries are of several types, and cuts that take them as one store have stalled


class DesignSpace:
    """The design variables and their rows, from the full model. Identical units at one bus form a group."""

    def __init__(self, problem: Subproblem, busbar: Busbar) -> None:
        self.problem, self.busbar = problem, busbar
        limits = ActiveLimits.everything(problem.case.tree)
        self.template = template = problem.template(problem.bounds, limits, "tight", merge=True)
        self.groups, width = template.system.groups, template.design_width
        self.generators, self.batteries, self.plants = map(
            template.system.of_kind, ("generator", "battery", "renewable")
        )
        program = Window(problem, template, problem.bounds, (0, 0), 0).program
        self.capital, (self.low, self.high) = program.cost[:width], np.array(program.limits)[:, :width]
        self.rows, self.rhs, self.equal = program.matrix[:, :width].toarray(), program.rhs, program.kind == EQUAL

        # A group's columns, and the price of one more unit in it.
        self.count = template.design["count"][1]
        self.size, self.store = (dict(zip(*template.design[name], strict=True)) for name in ("size", "store"))
        units, built = template.design["built"]
        self.built_generators = built[np.isin(units, problem.case.of_kind("generator"))]
        self.unit_price = problem.capital["built"][[group.members[0] for group in self.groups]]

        # Matrices that take a design to its sets, its sizes and its totals.
        self.sets = self._matrix(busbar.generators.types, {g: (self.count[g], 1) for g in self.generators})
        rating = self._matrix(busbar.batteries, {g: (self.size[g], 1) for g in self.batteries})
        usable = {g: (self.store[g], 1 - group.type.min_soc) for g, group in self.batteries.items()}
        energy, plants = self._matrix(busbar.batteries, usable), np.zeros((len(busbar.profiles), width))
        for g, group in self.plants.items():
            plants[busbar.profiles.index(group.type.column), self.size[g]] = 1
        self._sizes = Sizes(plants, rating, energy)
        self.flat, self.totals = self._sizes.flat, np.vstack([rating.sum(axis=0), energy.sum(axis=0), plants])

        self.scale = np.ones(width)  # sizes are in units of the peak load, so that no result depends on units
        self.scale[[*self.size.values(), *self.store.values()]] = busbar.peak
        prices = np.where(self.totals > 0, self._size_prices() / np.maximum(self.totals, 1e-300), np.inf)
        self.least_prices = np.nan_to_num(prices.min(axis=1, initial=np.inf), posinf=0)  # of each total
        self._built: dict[tuple[int, ...], np.ndarray | None] = {}

    def _size_prices(self) -> np.ndarray:
        """A battery that is sold at one price for a unit is taken to charge half for its rating, half for its store."""
        prices = self.capital.copy()
        for g, group in self.batteries.items():
            for column, most in ((self.size[g], group.unit.max_size), (self.store[g], group.unit.max_store)):
                prices[column] = prices[column] or self.unit_price[g] / most / 2
        return prices

    def _matrix(self, types: Sequence[Equipment], entries: dict[int, tuple[int, float]]) -> np.ndarray:
        matrix, names = np.zeros((len(types), len(self.capital))), [t.name for t in types]
        for g, (column, value) in entries.items():
            matrix[names.index(self.groups[g].type.name), column] = value
        return matrix

    def sizes(self, design: np.ndarray) -> Sizes:
        return Sizes(*(matrix @ design for matrix in self._sizes))

    def by_total(self, slope: np.ndarray) -> np.ndarray:
        """A cut's steepest slope along each total."""
        plants, rating, energy = np.split(slope, np.cumsum([len(part) for part in self._sizes[:2]]))
        return np.r_[rating.min(initial=0), energy.min(initial=0), plants]

    def counts(self, design: np.ndarray) -> np.ndarray:
        return design[self.count].round().astype(int)

    def sets_of(self, counts: np.ndarray) -> Counts:
        return tuple(round(n) for n in self.sets[:, self.count] @ counts)

    def traits(self, counts: np.ndarray) -> Traits:
        batteries = [(group.type, int(counts[g])) for g, group in self.batteries.items()]
        return Traits.best_of(batteries, self.busbar.security.n_minus_1)

    def mixes_types(self, counts: np.ndarray) -> bool:
        return len({group.type.name for g, group in self.batteries.items() if counts[g]}) > 1

    def leaders(self, node: Node, design: np.ndarray) -> list[BatteryType]:
        """If a node may mix types of battery: each of them, and their average in this design."""
        names = {group.type.name for g, group in self.batteries.items() if node.most[g]}
        several = len(names) > 1 and node.box.high[: ENERGY + 1].all()
        types, weights = (
            [t for t in self.busbar.batteries if several and t.name in names],
            self.sizes(design).energy.clip(0),
        )
        if types and (weights > thresholds.CENTRE_SLIVER * weights.sum()).sum() > 1:
            fields = ("charge_efficiency", "discharge_efficiency", "wear_cost_per_mwh")
            mean = {
                name: np.average([getattr(t, name) for t in self.busbar.batteries], weights=weights) for name in fields
            }
            types.append(types[0].model_copy(update=mean))
        return types

    def root(self) -> Node:
        fewest, most = (
            np.array([min(group.most, round(limit["built"][list(group.members)].sum())) for group in self.groups], int)
            for limit in (self.problem.bounds.low, self.problem.bounds.high)
        )
        box = Box(self.sets_of(most), self.traits(most), self.totals @ self.low, self.totals @ self.high)
        return Node(box, fewest, most, self.busbar.least_cost, any_sets=True)

    def with_count(self, node: Node, g: int, fewest: int, most: int) -> Node:
        low, high = node.fewest.copy(), node.most.copy()
        low[g], high[g] = fewest, most
        box = replace(node.box, traits=self.traits(high))
        if not high[list(self.batteries)].any():
            box = replace(box, high=np.r_[0.0, 0.0, box.high[PLANTS]])
        return replace(node, box=box, fewest=low, most=high)

    def choices_of_sets(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """A row for each choice that the node leaves open, and the least that each adds to its capital."""
        least = self.sets_of(node.fewest)
        choices = list(product(*(range(a, b + 1) for a, b in zip(least, node.box.sets, strict=True))))
        optional = self.sets[:, self.count] * (node.most > node.fewest) > 0
        prices = [self.unit_price[groups].min() if groups.any() else 0 for groups in optional]
        table = np.array(choices, int).reshape(len(choices), len(least))
        table = table[
            table.sum(axis=1) <= self.problem.bounds.range_of(frozenset(self.problem.case.of_kind("generator")))[1]
        ]
        return table, (table - least) @ prices

    def size_limits(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest design with the same counts."""
        low, high, counts = design.copy(), design.copy(), self.counts(design)
        for name, columns in (("size", self.size), ("store", self.store)):
            for g, k in columns.items():
                unit = self.groups[g].unit
                high[k] = min(self.high[k], counts[g] * getattr(unit, f"max_{name}"))
                free = self.capital[k] == 0 and g in self.batteries  # so a battery may as well have all of it
                low[k] = high[k] if free or (name == "store" and not unit.sized_store) else min(self.low[k], high[k])
        return low, high

    def clipped(self, design: np.ndarray, limits: tuple[np.ndarray, np.ndarray], grow: bool = True) -> np.ndarray:
        """The design within these limits and its C-rates.

        A battery above its C-rate gains capacity if it may `grow` and its rating has a price, or else loses rating.
        """
        design = np.clip(design, *limits)
        for g, group in self.batteries.items():
            if c_rate := group.unit.c_rate:
                size, store = self.size[g], self.store[g]
                if grow and self.capital[size]:
                    design[store] = np.clip(design[size] / c_rate, design[store], limits[1][store])
                design[size] = min(design[size], c_rate * design[store])
        return design

    def with_counts(self, design: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The nearest design that has these integer counts."""
        design, (units, built) = design.copy(), self.template.design["built"]
        design[self.count] = counts
        for group, n in zip(self.groups, counts, strict=True):
            design[built[np.isin(units, group.members)]] = n / len(group.members)
        return self.clipped(design, self.size_limits(design))

    def built(self, counts: np.ndarray) -> np.ndarray | None:
        """Which units make up these counts, within the sites' limits. None if no choice does."""
        if (key := tuple(counts.tolist())) not in self._built:
            problem, first = self.problem, np.zeros(len(self.problem.case.units))
            for group, n in zip(self.groups, counts, strict=True):
                first[list(group.members[:n])] = 1
            fits = all(first[list(here)].sum() <= most for here, most in problem.case.site_limits)
            self._built[key] = first if fits else round_builds(problem, self.template, problem.bounds, counts)
        return self._built[key]

    def allows(self, design: np.ndarray) -> bool:
        return self.built(self.counts(design)) is not None

    def by_unit(self, design: np.ndarray) -> dict[str, np.ndarray]:
        """A design that the sites allow, with each group's sizes shared equally."""
        counts = self.counts(design)
        built = self.built(counts)
        assert built is not None
        fields = {"built": built.copy()} | {name: np.zeros(len(built)) for name in UNIT_SIZES}
        for name, columns in (("size", self.size), ("store", self.store)):
            for g, column in columns.items():
                members = list(self.groups[g].members)
                fields[name][members] = built[members] * design[column] / max(counts[g], 1)
        return fields

    def centre(self, box: Box, design: np.ndarray) -> Sizes:
        """The design's sizes, with a sliver of any total that is zero, so that prices say what it would be worth."""
        sizes = Sizes(*(np.maximum(part, 0) for part in self.sizes(design)))
        sliver = np.minimum(thresholds.CENTRE_SLIVER * self.busbar.peak, box.high / 2)
        totals = np.clip(np.maximum(sizes.totals, sliver), box.low, box.high)
        other = sizes.energy if sizes.energy.any() else sizes.rating if sizes.rating.any() else 1.0 + sizes.rating
        parts = (part if part.any() else other for part in (sizes.rating, sizes.energy))
        rating, energy = (total * part / max(part.sum(), 1e-300) for total, part in zip(totals, parts, strict=False))
        return Sizes(totals[PLANTS], rating, energy)
