"""Regions whose fleet is still open. The continuous relaxation bounds their sizes, and what their fleets may cost."""

from dataclasses import replace

import numpy as np

from mdop_lib.certified.bounds.cuts import continuous_cut, hull_cut
from mdop_lib.certified.bounds.pricing import PricedFor
from mdop_lib.certified.designs import Region, Siblings
from mdop_lib.certified.onebus.graphs import Counts, with_all_smaller
from mdop_lib.certified.plugins import Relaxation, is_on, using
from mdop_lib.certified.search.tree import Bounded, BoxTree
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem

RELAXATION_GAP, MOST_ROUNDS = 1e-3, 60  # to which the continuous relaxation is solved; it only has to narrow the box
FIRST_RADIUS, RADIUS_GROWTH = 0.5, 1.4  # of its trust region, relative to the totals; a worse design shrinks it as much
SHARED_CUT_FLEETS = 4  # with no more, each is better served by cuts of its own


def choose_fleet(tree: BoxTree, region: Region) -> None:
    """Replace the region by one for each fleet that is not too dear, or by two that differ in a count."""
    bounded, plans = tree.bounded(region), tree.plans
    if bounded is None or (len(tree.pool) and tree.split_on_counts(bounded)):
        return
    if (relaxed := _relax(tree, bounded)) is None:
        return
    region, design, multipliers = relaxed
    if plans.cost == np.inf:
        if (multipliers >= tree.sizing.multipliers.most / 2).any() and region.lower_bound > _dearest_plan(tree):
            return  # so none of its designs keeps the totals
        plans.first(region, design, multipliers)
        repriced = tree.sizing.busbar.exchange or any(x.multipliers.any() for x in tree.periods.busbars)
        if repriced and plans.cost < np.inf:  # the subsystem's and the other periods' prices are known only now
            return tree.push(region)
    else:
        plans.consider(
            replace(region, box=replace(region.box, fleet=tree.space.point(plans.best.design).fleet)), design
        )
    if (bounded := tree.bounded(region)) is None or tree.split_on_counts(bounded):
        return
    if plans.cost == np.inf:  # with no plan to compare them with, no box can be tightened
        return tree.given_up.append(bounded.region)
    fleets, prices = tree.space.fleets(region)
    bounds = np.maximum(bounded.master.bound_with_free_generators() + prices, bounded.region.lower_bound)
    region, _ = tree.tightened(bounded)
    kept = {tuple(fleet): bound for fleet, bound in zip(fleets.tolist(), bounds, strict=True) if bound < tree.cutoff}
    if len(kept) > SHARED_CUT_FLEETS and is_on(Relaxation.SHARED):
        _share_cuts(tree, region, list(kept), [design, plans.best.design])
    siblings = Siblings(region.box, with_all_smaller(list(kept)), plans.best.design)
    region = replace(region, any_fleet=False, siblings=siblings)
    tree.push(*(replace(region, box=replace(region.box, fleet=x), lower_bound=bound) for x, bound in kept.items()))


def _dearest_plan(tree: BoxTree) -> float:
    """No plan costs more than every variable at the dearer end of its range."""
    others = (x.weight * _dearest(Subproblem.full_horizon(x.case)) for x in tree.periods.others)
    return _dearest(tree.space.problem) + sum(others)


def _dearest(problem: Subproblem) -> float:
    template = problem.template(problem.bounds, ActiveLimits(), "tight", merge=True)
    program = Window(problem, template, problem.bounds, (0, problem.steps), problem.penalty).program
    return float(np.max([program.cost * end + program.square * end**2 for end in program.limits], axis=0).sum())


def _ways_to_price(tree: BoxTree, region: Region, design: np.ndarray) -> list[PricedFor]:
    return [None, *tree.space.batteries_to_price(region, design) * is_on(Relaxation.BY_BATTERY)]


def _relax(tree: BoxTree, bounded: Bounded) -> tuple[Region, np.ndarray, np.ndarray] | None:
    """Solve the continuous relaxation by cuts, each within a trust region around the best design so far.

    Each multiplier is also tried higher and lower, and then moves to the mean of those whose cuts bind.
    Returns the region with its new bound, that design and those multipliers. None if the cuts close the region.
    """
    space, sizing, box = tree.space, tree.sizing, bounded.region.box
    best, radius, multipliers, tried = None, FIRST_RADIUS, sizing.busbar.multipliers, list[np.ndarray]()
    # With no cuts the master builds nothing, which is a poor place to start.
    centre = space.totals @ bounded.design if len(tree.pool) else space.usual
    for _ in range(MOST_ROUNDS):
        centre = np.clip(centre, box.low, box.high)
        reach = radius * space.reach(centre)
        near = replace(box, low=np.maximum(box.low, centre - reach), high=np.minimum(box.high, centre + reach))
        master = tree.master(bounded.region, near)
        if (design := master.cheapest()[1]) is None:
            design = bounded.design
        elif tried and (binding := master.multipliers()) is not None:
            multipliers = binding
        busbar, sizes, ends = sizing.busbar.priced(multipliers), space.centre(box, design), sizing.multipliers.around
        jobs = [(busbar, box, sizes, way) for way in _ways_to_price(tree, bounded.region, design)]
        tried = [
            np.where(own, end, multipliers) for end in ends(multipliers, 2) for own in np.eye(len(end), dtype=bool)
        ]
        jobs += [(busbar.priced(x), box, sizes, jobs[-1][-1]) for x in tried if (x != multipliers).any()]
        with using(tree.context, Relaxation.CONTINUOUS, len(jobs)):
            tree.pool.add(*tree.periods.cuts(continuous_cut, jobs))
        if (again := tree.bounded(bounded.region)) is None:
            return None
        bounded, cost = again, again.master.estimate(design)
        tree.record_bound(bounded.region)
        least = np.inf if best is None else again.master.estimate(best)
        radius *= 1 / RADIUS_GROWTH if cost > least + RELAXATION_GAP * abs(least) / 10 else RADIUS_GROWTH
        best = design if best is None or cost < least else best
        if min(cost, least) - bounded.region.lower_bound <= RELAXATION_GAP * abs(min(cost, least)):
            binding = again.master.multipliers() if tried else None
            if binding is None or (binding <= ends(multipliers, 1.5)[1]).all():
                break
        centre = space.totals @ best
    assert best is not None
    return bounded.region, best, multipliers


def _share_cuts(tree: BoxTree, region: Region, fleets: list[Counts], designs: list[np.ndarray]) -> None:
    """Cuts at these designs, each with a constant for every fleet, which rule out most fleets at once."""
    box = replace(region.box, fleet=tree.space.point(tree.plans.best.design).fleet)
    fleets = with_all_smaller([*fleets, box.fleet])
    jobs = [
        (tree.sizing.busbar, box, tree.space.centre(box, design), way, fleets)
        for design in designs
        for way in _ways_to_price(tree, region, design)
    ]
    with using(tree.context, Relaxation.SHARED, len(jobs)):
        tree.pool.add(*tree.periods.cuts(hull_cut, jobs))
