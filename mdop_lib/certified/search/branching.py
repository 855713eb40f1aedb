"""How a node of the busbar search is split."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.designs import DesignSpace, Node
from mdop_lib.certified.onebus.model import ENERGY


def on_counts(space: DesignSpace, node: Node, design: np.ndarray, tolerance: float) -> list[Node]:
    """Split on how many of some battery or plant are built, if the master's `design` gains by leaving that open.

    It may pay for only a fraction of a unit, or enjoy the traits of a battery that it does not build. Designs
    with one type of battery are also kept apart from mixed ones, whose cuts are weaker.
    """
    counts, stakes = design[space.count], np.zeros(len(space.groups))
    rounded = np.ceil(counts - thresholds.COUNT_NOISE).clip(node.fewest, node.most).astype(int)
    for g in space.size:
        unit = space.groups[g].unit
        store = 0 if unit.sized_store else space.least_prices[ENERGY] * unit.max_store
        stakes[g] = (space.unit_price[g] + store) * (rounded[g] - counts[g]) * (rounded[g] > node.fewest[g])
    if stakes.sum() > tolerance / thresholds.COUNT_GAP_PART:
        g = int(np.argmax(stakes))
        return _either_side(space, node, g, rounded[g] - 1)
    for g in space.batteries:
        if rounded[g] and not node.fewest[g] and space.mixes_types(rounded):
            return _either_side(space, node, g, 0)
        if rounded[g] < node.most[g] and space.traits(rounded + (np.arange(len(counts)) == g)) != space.traits(rounded):
            return _either_side(space, node, g, rounded[g])
    return []


def _either_side(space: DesignSpace, node: Node, g: int, count: int) -> list[Node]:
    return [space.with_count(node, g, node.fewest[g], count), space.with_count(node, g, count + 1, node.most[g])]


def in_halves(node: Node, total: int, cut_at: np.ndarray) -> list[Node]:
    """Split one total's range between its middle and `cut_at`, the totals at which the box was last cut."""
    box = node.box
    low, high, middle = box.low.copy(), box.high.copy(), (box.low[total] + box.high[total]) / 2
    low[total] = high[total] = middle + thresholds.SPLIT_TOWARD_CUT * (np.clip(cut_at, low, high)[total] - middle)
    return [replace(node, box=half, halved=True) for half in (replace(box, high=high), replace(box, low=low))]
