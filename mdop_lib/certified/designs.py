"""Designs as vectors of the full model's design variables, and the regions into which the search splits them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import sparse

from mdop_lib.case.additions import UNIT_SIZES
from mdop_lib.case.schema import BatteryType, Equipment
from mdop_lib.certified.busbar import ENERGY, PLANTS, Box, Sizes
from mdop_lib.certified.general.rounding import round_builds
from mdop_lib.certified.onebus.graphs import Counts
from mdop_lib.certified.onebus.storage import StoreKind
from mdop_lib.certified.plant import Plant
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.program import EQUAL, Clock

TOKEN_SIZE = 1e-3  # of the peak load stands in for a size of zero, at which prices would be arbitrary
LEAST_SCALE = 0.2  # of the peak load: a size near zero moves on this scale, or it could never grow
USUAL_STORE_HOURS = 3  # of the peak load, in the first design tried; its other totals equal the peak
COUNT_NOISE = 1e-6  # a count this near an integer is one; masters are solved at a vertex
ROW_NOISE = 1e-7  # by which a design may break an added row: a tenth of what the audit allows


@dataclass(eq=False)
class Siblings:
    """Regions that differ only in their fleets, and so can share a dear cut for the `box` that they all began with."""

    box: Box
    fleets: list[Counts]  # theirs, and all smaller ones
    centre: np.ndarray  # the cheapest design that such cuts have found


@dataclass(frozen=True, eq=False)
class Region:
    """The designs with the box's fleet, with totals in the box, and with each count from `fewest` to `most`."""

    box: Box
    fewest: np.ndarray
    most: np.ndarray
    lower_bound: float = -np.inf
    any_fleet: bool = False  # the fleet is still to be chosen, and the box has the most that may be built
    siblings: Siblings | None = None
    halved: bool = False
    timed: bool = False  # its cuts keep minimum times, though those at the best design need not
    loss_rates: np.ndarray | None = None  # what the last cut here lost for each unit of its box's width, by total
    each_type: bool = False  # its batteries are of several types, and cuts that take them as one store have stalled


class DesignSpace:
    """The design variables and their rows, from the full model. Identical units at one bus form a group.

    A design's *counts* are how many of each group it builds, and then any added integers. The subsystem chooses and
    pays for its own design variables, so here those are free.
    """

    def __init__(self, problem: Subproblem, plant: Plant) -> None:
        self.problem, self.plant, added = problem, plant, problem.case.additions
        limits = ActiveLimits.everything(problem.case.tree)
        self.template = template = problem.template(problem.bounds, limits, "tight", merge=True)
        self.groups, width = template.system.groups, template.design_width
        self.generators, self.batteries, self.plants = map(
            template.system.of_kind, ("generator", "battery", "renewable")
        )
        self._program = program = Window(problem, template, problem.bounds, (0, 0), 0).program
        self.capital, (self.low, self.high) = program.cost[:width].copy(), np.array(program.limits)[:, :width]
        self.rows, self.rhs, self.equal = program.matrix[:, :width].toarray(), program.rhs, program.kind == EQUAL
        self.added = {name: template.design[name][1] for name in added.of_role("design")}
        for name in plant.subsystem.of_role("design"):
            self.capital[self.added.pop(name)] = 0
        self._has_added_rows = bool(self.added or problem.bounds.aggregates) or any(not row.timed for row in added.rows)

        # A group's columns, and the price of one more unit in it.
        self.count = np.r_[template.design["count"][1], *(x for n, x in self.added.items() if n in added.integer)]
        self.size, self.store = (dict(zip(*template.design[name], strict=True)) for name in ("size", "store"))
        units, built = template.design["built"]
        self.built_generators = built[np.isin(units, problem.case.of_kind("generator"))]
        self.unit_price = problem.capital["built"][[group.members[0] for group in self.groups]]

        # Matrices that take a design to its fleet, its sizes and its totals.
        self.fleet = self._matrix(plant.generator_types, {g: (self.count[g], 1) for g in self.generators})
        rating = self._matrix(plant.batteries, {g: (self.size[g], 1) for g in self.batteries})
        usable = {g: (self.store[g], 1 - group.type.min_soc) for g, group in self.batteries.items()}
        energy, plants = self._matrix(plant.batteries, usable), np.zeros((len(plant.profiles), width))
        for row, profile in zip(plants, plant.profiles, strict=True):
            row[[self.size[g] for g, group in self.plants.items() if group.type.column == profile.column]] = 1
            if profile.supply and (size := profile.supply.size):
                row[self.added[size[0]][size[1]]] = profile.mw_per_unit
        self._sizes = Sizes(plants, rating, energy)
        self.flat, self.totals = self._sizes.flat, np.vstack([rating.sum(axis=0), energy.sum(axis=0), plants])

        self.scale = np.ones(width)  # sizes are in units of the peak load, so that no result depends on units
        self.scale[plants.any(axis=0)] = plant.peak / plants.max(axis=0, initial=0)[plants.any(axis=0)]
        self.scale[[*self.size.values(), *self.store.values()]] = plant.peak
        prices = np.where(self.totals > 0, self._size_prices() / np.maximum(self.totals, 1e-300), np.inf)
        self.least_prices = np.nan_to_num(prices.min(axis=1, initial=np.inf), posinf=0).clip(0)  # of each total
        self.usual = plant.peak * np.r_[1, USUAL_STORE_HOURS, np.ones(len(plant.profiles))]
        self.usual_price = max(
            problem.marginal, self.least_prices @ self.usual / plant.load.sum()
        )  # of a MW for a step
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

    def reach(self, totals: np.ndarray) -> np.ndarray:
        """The scale on which each of these totals moves."""
        return np.maximum(totals, LEAST_SCALE * self.plant.peak)

    def counts(self, design: np.ndarray) -> np.ndarray:
        """Rounded up."""
        return np.ceil(design[self.count] - COUNT_NOISE).astype(int)

    def fleet_of(self, counts: np.ndarray) -> Counts:
        return tuple(round(n) for n in self.fleet[:, self.count] @ counts)

    def kind(self, counts: np.ndarray) -> StoreKind:
        batteries = [(group.type, int(counts[g])) for g, group in self.batteries.items()]
        return StoreKind.best_of(batteries, self.plant.security.n_minus_1)

    def point(self, design: np.ndarray) -> Box:
        """The box that holds just this design."""
        counts, totals = self.counts(design), self.totals @ design
        return Box(self.fleet_of(counts), self.kind(counts), totals, totals)

    def mixes_types(self, counts: np.ndarray) -> bool:
        return len({group.type.name for g, group in self.batteries.items() if counts[g]}) > 1

    def batteries_to_price(self, region: Region, design: np.ndarray) -> list[BatteryType]:
        """If a region may mix types of battery: each of them, and their average in this design."""
        names, batteries = {x.type.name for g, x in self.batteries.items() if region.most[g]}, self.plant.batteries
        several, weights = len(names) > 1 and region.box.high[: ENERGY + 1].all(), self.sizes(design).energy.clip(0)
        types = [t for t in batteries if several and t.name in names]
        if types and (weights > TOKEN_SIZE * weights.sum()).sum() > 1:
            fields = ("charge_efficiency", "discharge_efficiency", "wear_cost_per_mwh")
            mean = {name: np.average([getattr(t, name) for t in batteries], weights=weights) for name in fields}
            types.append(types[0].model_copy(update=mean))
        return types

    def root(self) -> Region:
        bounds, added = self.problem.bounds, self.count[len(self.groups) :]
        fewest, most = (
            np.r_[[min(x.most, round(limit["built"][list(x.members)].sum())) for x in self.groups], ends].astype(int)
            for limit, ends in ((bounds.low, np.ceil(self.low[added])), (bounds.high, np.floor(self.high[added])))
        )
        box = Box(self.fleet_of(most), self.kind(most), self.totals @ self.low, self.totals @ self.high)
        return Region(box, fewest, most, self.plant.least_cost, any_fleet=True)

    def with_count(self, region: Region, g: int, fewest: int, most: int) -> Region:
        low, high = region.fewest.copy(), region.most.copy()
        low[g], high[g] = fewest, most
        box = replace(region.box, kind=self.kind(high))
        if not high[list(self.batteries)].any():
            box = replace(box, high=np.r_[0.0, 0.0, box.high[PLANTS]])
        return replace(region, box=box, fewest=low, most=high)

    def fleets(self, region: Region) -> tuple[np.ndarray, np.ndarray]:
        """A row for each fleet that the region leaves open, and the least that each adds to its capital."""
        least = self.fleet_of(region.fewest)
        choices = list(product(*(range(a, b + 1) for a, b in zip(least, region.box.fleet, strict=True))))
        optional = (self.fleet[:, self.count] * (region.most > region.fewest) > 0)[:, : len(self.groups)]
        prices = [max(self.unit_price[groups].min(), 0) if groups.any() else 0 for groups in optional]
        table = np.array(choices, int).reshape(len(choices), len(least))
        most = self.problem.bounds.range_of(frozenset(self.problem.case.of_kind("generator")))[1]
        table = table[table.sum(axis=1) <= most]
        for k, units in enumerate(self.plant.generators_by_type):
            low, high = self.problem.bounds.range_of(frozenset(units))
            table = table[(low <= table[:, k]) & (table[:, k] <= high)]
        return table, (table - least) @ prices

    def size_limits(self, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest design with the same counts."""
        low, high, counts = design.copy(), design.copy(), self.counts(design)
        for columns in (np.setdiff1d(x, self.count) for x in self.added.values()):
            low[columns], high[columns] = self.low[columns], self.high[columns]
        for name, by_group in (("size", self.size), ("store", self.store)):
            for g, k in by_group.items():
                unit = self.groups[g].unit
                high[k] = min(self.high[k], counts[g] * getattr(unit, f"max_{name}"))
                free = self.capital[k] == 0 and g in self.batteries and not self._has_added_rows  # so it may have all
                low[k] = high[k] if free or (name == "store" and not unit.sized_store) else min(self.low[k], high[k])
        return low, high

    def clipped(self, design: np.ndarray, limits: tuple[np.ndarray, np.ndarray], grow: bool = True) -> np.ndarray:
        """The design within these limits, its C-rates and, if it can be, any added rows.

        A battery above its C-rate gains capacity if it may `grow` and its rating has a price, or else loses rating.
        """
        design = np.clip(design, *limits)
        for g, group in self.batteries.items():
            if c_rate := group.unit.c_rate:
                size, store = self.size[g], self.store[g]
                if grow and self.capital[size]:
                    design[store] = np.clip(design[size] / c_rate, design[store], limits[1][store])
                design[size] = min(design[size], c_rate * design[store])
        return design if self.keeps_rows(design) else self._projected(design, limits)

    def keeps_rows(self, design: np.ndarray) -> bool:
        excess = self.rows @ design - self.rhs
        scale = np.abs(self.rows * design).max(axis=1, initial=1)
        return not self._has_added_rows or (np.where(self.equal, abs(excess), excess) <= ROW_NOISE * scale).all()

    def _projected(self, design: np.ndarray, limits: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The nearest design that keeps every row, or if none does, the same."""
        program = replace(
            self._program,
            cost=-2 * design / self.scale,
            square=np.ones(len(design)),
            matrix=sparse.csr_array(self.rows * self.scale),
            lower=limits[0] / self.scale,
            upper=limits[1] / self.scale,
            box=np.array(limits) / self.scale,
            integer=np.zeros(len(design), bool),
        )
        nearest = solve_convex(program, Clock()).x
        return design if nearest is None else np.clip(nearest * self.scale, *limits)

    def with_counts(self, design: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The nearest design that has these integer counts."""
        design, (units, built) = design.copy(), self.template.design["built"]
        design[self.count] = counts
        for group, n in zip(self.groups, counts, strict=False):
            design[built[np.isin(units, group.members)]] = n / len(group.members)
        design[self.template.design["initial_charge"][1]] = 0  # it belongs to the operation
        return self.clipped(design, self.size_limits(design))

    def built(self, counts: np.ndarray) -> np.ndarray | None:
        """Which units make up these counts, within the sites' limits. None if no choice does."""
        counts = counts[: len(self.groups)]
        if (key := tuple(counts.tolist())) not in self._built:
            problem, first = self.problem, np.zeros(len(self.problem.case.units))
            for group, n in zip(self.groups, counts, strict=True):
                first[list(group.members[:n])] = 1
            fits = all(first[list(here)].sum() <= most for here, most in problem.case.site_limits)
            self._built[key] = first if fits else round_builds(problem, self.template, problem.bounds, counts)
        return self._built[key]

    def allows(self, design: np.ndarray) -> bool:
        return self.built(self.counts(design)) is not None and self.keeps_rows(design)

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
        return fields | {name: design[columns] for name, columns in self.added.items()}

    def by_group(self, fields: dict[str, np.ndarray]) -> np.ndarray:
        """The counts and sizes of a design that is given by unit."""
        design = np.zeros(len(self.capital))
        for name, columns in (
            ("built", dict(enumerate(self.count[: len(self.groups)]))),
            ("size", self.size),
            ("store", self.store),
        ):
            for g, column in columns.items():
                design[column] = fields[name][list(self.groups[g].members)].sum()
        for name, added in self.added.items():
            design[added] = fields[name]
        return design

    def centre(self, box: Box, design: np.ndarray) -> Sizes:
        """The design's sizes, with a token of any total that is zero, so that prices say what it would be worth."""
        sizes = Sizes(*(np.maximum(part, 0) for part in self.sizes(design)))
        token = np.minimum(TOKEN_SIZE * self.plant.peak, box.high / 2)
        totals = np.clip(np.maximum(sizes.totals, token), box.low, box.high)
        other = sizes.energy if sizes.energy.any() else sizes.rating if sizes.rating.any() else 1.0 + sizes.rating
        parts = (part if part.any() else other for part in (sizes.rating, sizes.energy))
        rating, energy = (total * part / max(part.sum(), 1e-300) for total, part in zip(totals, parts, strict=False))
        return Sizes(totals[PLANTS], rating, energy)
