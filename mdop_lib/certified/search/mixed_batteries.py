"""Regions that must build several types of battery, where one store with the best of each is too kind to them.

Their cuts price each type by itself, and take ten times as long. The master's designs swing widely in the mix, so each
cut is made halfway between the master's design and a good one (in-out stabilisation).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.bounds.cuts import DesignCut, hull_cut
from mdop_lib.certified.bounds.effort import Effort
from mdop_lib.certified.bounds.periods import PendingCut
from mdop_lib.certified.bounds.pricing import EACH_TYPE
from mdop_lib.certified.busbar import Busbar
from mdop_lib.certified.designs import Region, Siblings
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.plugins import Heuristic, is_on
from mdop_lib.certified.search.tree import BoxTree

STEP_SECONDS = 5e-5  # of work for each step in such a cut, as measured on years of hours


class MixedOrder(NamedTuple):
    region: Region
    siblings: Siblings
    design: np.ndarray  # the master's
    halfway: np.ndarray
    cut: PendingCut


def types_matter(tree: BoxTree, region: Region, counts: np.ndarray, box_loss: float) -> bool:
    """Whether taking batteries of these `counts` as one store loses more than the gap, and half of `box_loss`."""
    if not tree.space.mixes_types(counts):
        return False
    types = (group.type for g, group in tree.space.batteries.items() if counts[g])
    return max(tree.efforts.kind_loss(region.box.kind, t) for t in types) > max(tree.tolerance, box_loss / 2)


def start(tree: BoxTree, region: Region, busbar: Busbar, design: np.ndarray) -> MixedOrder:
    """Order a cut. Until the region's box is halved, it serves the region's siblings too."""
    space, siblings, box, fleets = tree.space, region.siblings, region.box, None
    assert siblings
    if not region.halved:
        box, fleets = replace(siblings.box, fleet=box.fleet), siblings.fleets
    halfway = np.where(space.flat.any(axis=0), (design + siblings.centre) / 2, design)
    tree.efforts.spent += STEP_SECONDS * space.problem.steps
    cut = tree.periods.start(hull_cut, (busbar, box, space.centre(box, halfway), EACH_TYPE, fleets))
    return MixedOrder(region, siblings, design, halfway, cut)


def follow_up(tree: BoxTree, order: MixedOrder, cut: DesignCut) -> bool:
    """True if cost still falls at the halfway design, which then becomes the good one, and calls for another cut."""
    if is_on(Heuristic.MIXED_BATTERIES):
        _look_for_a_plan(tree, order, cut)
    slope = tree.space.capital + cut.slope @ tree.space.flat
    if slope @ (order.design - order.halfway) >= -budget.NEGLIGIBLE * tree.tolerance:
        return False
    order.siblings.centre = order.halfway
    return True


def _look_for_a_plan(tree: BoxTree, order: MixedOrder, cut: DesignCut) -> None:
    """Only once the region's bound has come near the design's cost, as such a plan takes seconds."""
    space, region = tree.space, order.region
    design = candidates.rounded(tree.sizing, region, region.box.fleet, order.halfway)
    if design is not None and space.mixes_types(space.counts(design)):
        estimate = space.capital @ design + tree.shed.cost(design) + cut.at(space.sizes(design))
        if 0 <= estimate - region.lower_bound < tree.tolerance:
            tree.plans.consider_mixed(design, estimate + tree.efforts.loss(Effort()))
