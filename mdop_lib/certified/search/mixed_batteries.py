"""Nodes that must build several types of battery, where one store with the best traits of all is too kind to them.

Their cuts price each type by itself, and take ten times as long. The master's designs swing widely in the mix, so each
cut is made halfway between the master's design and a good one (in-out stabilisation).
"""

from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import Cut, hull_cut
from mdop_lib.certified.designs import Node, Siblings
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.onebus.model import EACH_TYPE
from mdop_lib.certified.search.effort import Effort
from mdop_lib.certified.search.tree import Tree


class MixedProbe(NamedTuple):
    node: Node
    siblings: Siblings
    design: np.ndarray  # the master's
    halfway: np.ndarray
    cut: Future[Cut]


def traits_matter(tree: Tree, node: Node, counts: np.ndarray, box_loss: float) -> bool:
    """Whether taking batteries of these `counts` as one store loses more than the gap, and much beside `box_loss`."""
    if not tree.space.mixes_types(counts):
        return False
    types = (group.type for g, group in tree.space.batteries.items() if counts[g])
    loss = max(tree.plans.efforts.trait_loss(node.box.traits, battery) for battery in types)
    return loss > max(tree.tolerance, box_loss / thresholds.TRAITS_LOSS_PART)


def start(tree: Tree, node: Node, design: np.ndarray) -> MixedProbe:
    """Order a cut. Until the node's box is halved, it serves the node's siblings too."""
    space, siblings, box, combinations = tree.space, node.siblings, node.box, None
    assert siblings
    if not node.halved:
        box, combinations = replace(siblings.box, sets=box.sets), siblings.combinations
    halfway = np.where(space.flat.any(axis=0), (design + siblings.centre) / 2, design)
    tree.plans.efforts.spent += thresholds.MIXED_CUT_STEP_SECONDS * space.problem.steps
    cut = tree.context.start(hull_cut, (tree.busbar, box, space.centre(box, halfway), EACH_TYPE, combinations))
    return MixedProbe(node, siblings, design, halfway, cut)


def follow_up(tree: Tree, probe: MixedProbe, cut: Cut) -> bool:
    """True if cost still falls at the halfway design, which then becomes the good one, and calls for another cut."""
    _look_for_a_plan(tree, probe, cut)
    slope = tree.space.capital + cut.slope @ tree.space.flat
    if slope @ (probe.design - probe.halfway) >= -tree.tolerance / thresholds.RISE_GAP_PART:
        return False
    probe.siblings.centre = probe.halfway
    return True


def _look_for_a_plan(tree: Tree, probe: MixedProbe, cut: Cut) -> None:
    """Only once the node's bound has come near the design's cost, as such a plan takes seconds."""
    space, node = tree.space, probe.node
    design = candidates.rounded(space, node, node.box.sets, probe.halfway, tree.shed)
    if design is not None and space.mixes_types(space.counts(design)):
        estimate = space.capital @ design + tree.shed.cost(design) + cut.at(space.sizes(design))
        if 0 <= estimate - node.lower_bound < tree.tolerance:
            tree.plans.consider_mixed(design, estimate + tree.plans.efforts.loss(Effort()))
