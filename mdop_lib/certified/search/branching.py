"""How a region of the one-bus search is split."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.busbar import ENERGY
from mdop_lib.certified.designs import COUNT_NOISE, DesignSpace, Region

TOWARD_CUT = 0.3  # of the way from a range's middle to its last cut, as a cut loses nothing at a box's side


def on_counts(space: DesignSpace, region: Region, design: np.ndarray, tolerance: float) -> list[Region]:
    """Split on an added integer, or on how many of some battery or plant are built, if `design` gains by a fraction.

    It may pay for only a fraction of a unit, or enjoy the efficiency of a battery that it does not build. Designs
    with one type of battery are also kept apart from mixed ones, whose cuts are weaker.
    """
    counts, stakes = design[space.count], np.zeros(len(space.count))
    rounded = space.counts(design).clip(region.fewest, region.most)
    for g in space.size:
        unit = space.groups[g].unit
        store = 0 if unit.sized_store else space.least_prices[ENERGY] * unit.max_store
        price = space.unit_price[g] + space.capital[space.count[g]] + store
        stakes[g] = price * (rounded[g] - counts[g]) * (rounded[g] > region.fewest[g])
    stakes[len(space.groups) :][(rounded - counts > COUNT_NOISE)[len(space.groups) :]] = np.inf
    if stakes.sum() > budget.SMALL * tolerance:
        g = int(np.argmax(stakes))
        return _either_side(space, region, g, rounded[g] - 1)
    for g in space.batteries:
        if rounded[g] and not region.fewest[g] and space.mixes_types(rounded):
            return _either_side(space, region, g, 0)
        if rounded[g] < region.most[g] and space.kind(rounded + (np.arange(len(counts)) == g)) != space.kind(rounded):
            return _either_side(space, region, g, rounded[g])
    return []


def _either_side(space: DesignSpace, region: Region, g: int, count: int) -> list[Region]:
    return [
        space.with_count(region, g, region.fewest[g], count),
        space.with_count(region, g, count + 1, region.most[g]),
    ]


def in_halves(region: Region, total: int, cut_at: np.ndarray) -> list[Region]:
    """Split one total's range between its middle and `cut_at`, the totals at which the box was last cut."""
    box = region.box
    low, high, middle = box.low.copy(), box.high.copy(), (box.low[total] + box.high[total]) / 2
    low[total] = high[total] = middle + TOWARD_CUT * (np.clip(cut_at, low, high)[total] - middle)
    return [replace(region, box=half, halved=True) for half in (replace(box, high=high), replace(box, low=low))]
