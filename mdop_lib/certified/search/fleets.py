"""Nodes whose sets are still open. The continuous relaxation bounds their sizes, and what their sets may cost."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import hull_cut, ideal_cut
from mdop_lib.certified.designs import Node, Siblings
from mdop_lib.certified.heuristics.sizing import Trial, raised
from mdop_lib.certified.onebus.commitment import Counts, with_all_smaller
from mdop_lib.certified.search.tree import Bounded, Tree


def choose_sets(tree: Tree, node: Node) -> None:
    """Replace the node by one for each choice of sets that is not too dear, or by two that differ in a count."""
    bounded = tree.bounded(node)
    if bounded is None or (len(tree.pool) and tree.split_on_counts(bounded)):
        return
    if (relaxed := _relax(tree, bounded)) is None:
        return
    node, design = relaxed
    if tree.plans.cost == np.inf:
        tree.plans.first(node, design)
    else:
        sets = tree.space.sets_of(tree.space.counts(tree.plans.best.design))
        tree.plans.consider(replace(node, box=replace(node.box, sets=sets)), design)
    if (bounded := tree.bounded(node)) is None or tree.split_on_counts(bounded):
        return
    if tree.plans.cost == np.inf:  # with no plan to compare them with, no box can be tightened
        return tree.close(bounded.node.lower_bound)
    choices, prices = tree.space.choices_of_sets(node)
    bounds = np.maximum(bounded.master.bound_with_free_sets() + prices, bounded.node.lower_bound)
    node, _ = tree.tightened(bounded)
    kept = {tuple(sets): bound for sets, bound in zip(choices.tolist(), bounds, strict=True) if bound < tree.cutoff}
    if len(kept) > thresholds.SHARED_CUT_CHOICES:
        _share_cuts(tree, node, list(kept), [design, tree.plans.best.design])
    node = replace(
        node, any_sets=False, siblings=Siblings(node.box, with_all_smaller(list(kept)), tree.plans.best.design)
    )
    tree.push(*(replace(node, box=replace(node.box, sets=sets), lower_bound=bound) for sets, bound in kept.items()))


def _relax(tree: Tree, bounded: Bounded) -> tuple[Node, np.ndarray] | None:
    """Solve the continuous relaxation by cuts, each within a trust region around the best design so far.

    Returns the node with its new bound, and that design. None if the cuts close the node.
    """
    space, peak, box = tree.space, tree.busbar.peak, bounded.node.box
    best, radius = Trial(np.inf, bounded.design), thresholds.IDEAL_RADIUS
    centre = space.totals @ best.design
    if not len(tree.pool):  # with no cuts the master builds nothing, which is a poor place to start
        centre = peak * np.r_[1, thresholds.FIRST_STORE_HOURS, np.ones(len(tree.busbar.profiles))]
    for _ in range(thresholds.IDEAL_ROUNDS):
        centre = np.clip(centre, box.low, box.high)
        reach = radius * np.maximum(centre, thresholds.LEAST_SCALE * peak)
        near = replace(box, low=np.maximum(box.low, centre - reach), high=np.minimum(box.high, centre + reach))
        _, nearby = tree.master(bounded.node, near).cheapest()
        design = bounded.design if nearby is None else nearby
        leaders = [None, *space.leaders(bounded.node, design)]
        jobs = [(tree.busbar, box, space.centre(box, design), leader) for leader in leaders]
        tree.pool.add(*tree.context.map(ideal_cut, jobs))
        if (again := tree.bounded(bounded.node)) is None:
            return None
        bounded, trial = again, Trial(again.master.estimate(design), design)
        tree.record_bound(bounded.node)
        worse = trial.cost > raised(best.cost, thresholds.IDEAL_GAP / thresholds.IDEAL_NOISE_PART)
        radius *= thresholds.IDEAL_SHRINK if worse else thresholds.IDEAL_GROWTH
        best = trial if trial.cost < best.cost else best
        if best.cost - bounded.node.lower_bound <= thresholds.IDEAL_GAP * abs(best.cost):
            break
        centre = space.totals @ best.design
    return bounded.node, best.design


def _share_cuts(tree: Tree, node: Node, choices: list[Counts], designs: list[np.ndarray]) -> None:
    """Cuts at these designs, each with a constant for every choice of sets, which rule out most choices at once."""
    space = tree.space
    box = replace(node.box, sets=space.sets_of(space.counts(tree.plans.best.design)))
    combinations = with_all_smaller([*choices, box.sets])
    jobs = [
        (tree.busbar, box, space.centre(box, design), leader, combinations)
        for design in designs
        for leader in [None, *space.leaders(node, design)]
    ]
    tree.pool.add(*tree.context.map(hull_cut, jobs))
