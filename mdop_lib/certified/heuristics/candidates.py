"""From the master problem's designs, whose counts may be fractions, to designs that can be built and run."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.master import NO_CEILING, Master
from mdop_lib.certified.busbar import ENERGY, Box
from mdop_lib.certified.designs import COUNT_NOISE, DesignSpace, Region
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.onebus.graphs import Counts

ROOMIER_MARGINS = 0.04, 0.12, 0.3  # on the sizes of a design that sheds; a step or two of the search's levels, and more
ABOVE_BOX = 0.005  # a design is tried this share above its box, but at no more than twice its size
SMALL_BATTERY = (0.4, 0.5)  # of the peak load, and hours of it: enough to spare a generator from running at part load


def _least_capital(sizing: Sizing, region: Region, shed_price: float) -> np.ndarray | None:
    money = max(np.abs(sizing.space.capital) @ sizing.space.scale, budget.LEAST_MONEY)
    return Master(sizing.space, region, [], sizing.shed, shed_price, money, NO_CEILING * money).cheapest()[1]


def rounded(sizing: Sizing, region: Region, fleet: Counts, design: np.ndarray) -> np.ndarray | None:
    """The design with this fleet in place of its own, and its other counts rounded up. None if that is not allowed."""
    space, region = sizing.space, replace(region, box=replace(region.box, fleet=fleet), any_fleet=False)
    if (chosen := _least_capital(sizing, region, sizing.shed_price(sizing.busbar.multipliers))) is None:
        return None
    counts = space.counts(design)
    for g, column in space.size.items():
        fixed_store = g in space.store and not space.groups[g].unit.sized_store
        if not fixed_store and design[column] <= COUNT_NOISE * space.plant.peak:
            counts[g] = region.fewest[g]
    generators = list(space.generators)
    counts[generators] = chosen[space.count[generators]].round()
    # A plant that costs nothing to found is kept at no size, where the local search can make it grow.
    founded = counts.copy()
    for g in space.plants:
        founded[g] = counts[g] or (space.unit_price[g] == 0 and region.most[g] > 0)
    return next(filter(space.allows, (space.with_counts(design, n) for n in (founded, counts))), None)


def at_top(space: DesignSpace, box: Box, design: np.ndarray) -> np.ndarray:
    """The design with each of its totals a little above the box's greatest."""
    growth = (1 + ABOVE_BOX) * box.high / np.maximum(space.totals @ design, 1e-300)
    factors = np.where(space.totals.any(axis=0), np.minimum(growth, 2) @ (space.totals > 0), 1)
    return space.clipped(factors * design, space.size_limits(design))


def roomier(space: DesignSpace, design: np.ndarray) -> list[np.ndarray]:
    """The design with all its sizes raised, by one margin after another."""
    sized, limits = space.totals.any(axis=0), space.size_limits(design)
    return [space.clipped((1 + margin * sized) * design, limits) for margin in ROOMIER_MARGINS]


def enlarged(sizing: Sizing, design: np.ndarray, shed_price: float) -> np.ndarray | None:
    """The cheapest design, by the shed cuts, that has this fleet and at least these batteries and plants."""
    space, root, counts = sizing.space, sizing.space.root(), sizing.space.counts(design)
    fewest = np.where(np.isin(np.arange(len(counts)), list(space.generators)), root.fewest, counts)
    box = replace(root.box, fleet=space.fleet_of(counts), low=np.minimum(space.totals @ design, root.box.high))
    larger = _least_capital(sizing, Region(box, fewest, root.most), shed_price)
    if larger is None:
        return None
    for columns in (space.size, space.store):  # the totals alone would let it split a battery's power from its energy
        kept = [columns[g] for g in space.batteries]
        larger[kept] = np.maximum(larger, design)[kept]
    return rounded(sizing, Region(box, fewest, root.most), box.fleet, larger)


def _with_batteries(
    space: DesignSpace, design: np.ndarray, groups: list[int], rating: float, energy: float
) -> np.ndarray:
    """The design with this rating and usable energy shared equally among these groups, and no other new battery."""
    design, counts = design.copy(), space.counts(design)
    counts[list(space.batteries)] = space.root().fewest[list(space.batteries)]
    for g in groups:
        group = space.groups[g]
        mva, mwh = rating / len(groups), energy / len(groups) / max(1 - group.type.min_soc, 1e-9)
        design[space.size[g]], design[space.store[g]] = mva, mwh
        counts[g] = np.clip(max(round(mwh / group.unit.max_store), round(mva / group.unit.max_size)), 1, group.most)
    return space.with_counts(design, counts)


def variants(space: DesignSpace, design: np.ndarray) -> list[np.ndarray]:
    """If the design mixes types of new battery, its totals from each alone and from all in equal parts; else itself."""
    new = space.counts(design) * (space.root().fewest == 0)
    if not space.mixes_types(new):
        return [design]
    groups = [g for g in space.batteries if new[g]]
    rating = sum(design[space.size[g]] for g in groups)
    energy = sum((1 - space.groups[g].type.min_soc) * design[space.store[g]] for g in groups)
    options = [_with_batteries(space, design, chosen, rating, energy) for chosen in [groups, *([g] for g in groups)]]
    return [x for x in options if space.allows(x)]


def with_each_battery(space: DesignSpace, design: np.ndarray) -> list[np.ndarray]:
    """The design with one type of battery, for each type on offer: as large as its own, and at least a small one.

    A relaxation sees no use in a small battery, whose worth is in sparing the generators from running at part load.
    """
    root, peak = space.root(), space.plant.peak
    rating, energy = np.maximum(space.totals[: ENERGY + 1] @ design, peak * np.array(SMALL_BATTERY))
    offered = {group.type.name: g for g, group in reversed(space.batteries.items()) if not root.fewest[g]}
    options = [_with_batteries(space, design, [g], rating, energy) for g in offered.values()]
    return [x for x in options if space.allows(x)]
