"""From the master problem's designs, whose counts may be fractions, to designs that can be built and run."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.designs import DesignSpace, Node
from mdop_lib.certified.onebus.commitment import Counts
from mdop_lib.certified.onebus.model import ENERGY, Box
from mdop_lib.certified.search.master import Master


def _least_capital(space: DesignSpace, node: Node, shed: ShedCuts) -> np.ndarray | None:
    money = max(space.capital @ space.scale, thresholds.LEAST_TOLERANCE)
    return Master(space, node, [], shed, money, thresholds.CEILING_WITH_NO_PLAN * money).cheapest()[1]


def rounded(space: DesignSpace, node: Node, sets: Counts, design: np.ndarray, shed: ShedCuts) -> np.ndarray | None:
    """The design with these sets in place of its own, and its other counts rounded up. None if the sites refuse it."""
    chosen = _least_capital(space, replace(node, box=replace(node.box, sets=sets), any_sets=False), shed)
    if chosen is None:
        return None
    counts = np.ceil(design[space.count] - thresholds.COUNT_NOISE).astype(int)
    for g, column in space.size.items():
        fixed_store = g in space.store and not space.groups[g].unit.sized_store
        if not fixed_store and design[column] <= thresholds.COUNT_NOISE * space.busbar.peak:
            counts[g] = node.fewest[g]
    generators = list(space.generators)
    counts[generators] = space.counts(chosen)[generators]
    # A plant that costs nothing to found is kept at no size, where the local search can make it grow.
    founded = counts.copy()
    for g in space.plants:
        founded[g] = counts[g] or (space.unit_price[g] == 0 and node.most[g] > 0)
    return next((space.with_counts(design, n) for n in (founded, counts) if space.built(n) is not None), None)


def at_top(space: DesignSpace, box: Box, design: np.ndarray) -> np.ndarray:
    """The design with each of its totals a little above the box's greatest."""
    growth = (1 + thresholds.SAFE_MARGIN) * box.high / np.maximum(space.totals @ design, 1e-300)
    factors = np.where(space.totals.any(axis=0), np.minimum(growth, thresholds.MOST_GROWTH) @ (space.totals > 0), 1)
    return space.clipped(factors * design, space.size_limits(design))


def roomier(space: DesignSpace, design: np.ndarray) -> list[np.ndarray]:
    """The design with all its sizes raised, by one margin after another."""
    sized, limits = space.totals.any(axis=0), space.size_limits(design)
    return [space.clipped((1 + margin * sized) * design, limits) for margin in thresholds.ROOMIER_MARGINS]


def enlarged(space: DesignSpace, design: np.ndarray, shed: ShedCuts) -> np.ndarray | None:
    """The cheapest design, by the shed cuts, that has these sets and at least these batteries and plants."""
    root, counts = space.root(), space.counts(design)
    fewest = np.where(np.isin(np.arange(len(counts)), list(space.generators)), root.fewest, counts)
    box = replace(root.box, sets=space.sets_of(counts), low=np.minimum(space.totals @ design, root.box.high))
    larger = _least_capital(space, Node(box, fewest, root.most), shed)
    if larger is None:
        return None
    for columns in (space.size, space.store):  # the totals alone would let it split a battery's power from its energy
        kept = [columns[g] for g in space.batteries]
        larger[kept] = np.maximum(larger, design)[kept]
    return rounded(space, Node(box, fewest, root.most), box.sets, larger, shed)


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

    A relaxation sees no use in a small battery, whose worth is in sparing the sets from running at part load.
    """
    root, peak = space.root(), space.busbar.peak
    rating, energy = np.maximum(space.totals[: ENERGY + 1] @ design, peak * np.array(thresholds.SMALL_BATTERY))
    offered = {group.type.name: g for g, group in reversed(space.batteries.items()) if not root.fewest[g]}
    options = [_with_batteries(space, design, [g], rating, energy) for g in offered.values()]
    return [x for x in options if space.allows(x)]
