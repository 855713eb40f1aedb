"""Branch and bound over designs on one bus. The region with the lowest bound is always the next."""

from collections.abc import Sequence

import numpy as np

from mdop_lib.certified.bounds.periods import Period
from mdop_lib.certified.busbar import ENERGY, PLANTS, RATING
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.onebus.compiled import is_cached
from mdop_lib.certified.plant import Plant
from mdop_lib.certified.search.boxes import UNDER_WAY, Cutting
from mdop_lib.certified.search.fleets import choose_fleet
from mdop_lib.certified.search.tree import BoxTree
from mdop_lib.model.subproblem import AggregateBound, DesignBounds

STALL_SHRINK = 0.9  # the search hands over when twice the work leaves this much of its gap,
STALL_SECONDS, STALL_STEPS = 3.0, 300  # first judged after this much work, and as much again for each so many steps


def search_one_bus(
    incumbent: Incumbent, plant: Plant, gap: float, others: Sequence[Period] = (), prove: bool = True
) -> BoxTree:
    """Improve the incumbent until the gap is met, or this model has done what it can.

    The design must serve any `others` too. Unless it is to `prove` the gap, it ends at its first finished plan.
    """
    if not is_cached():
        incumbent.context.announce("compiling the solver's kernels, which takes about 20 s the first time")
    tree = BoxTree(incumbent, plant, gap, others)
    cutting, checkpoint, gap_then = Cutting(tree), STALL_SECONDS * (1 + plant.steps / STALL_STEPS), np.inf
    while (tree.has_open_regions() or cutting.under_way) and (prove or tree.plans.cost == np.inf):
        if not tree.has_open_regions() or len(cutting.under_way) == UNDER_WAY:
            cutting.follow_up()
        elif (region := tree.pop()).any_fleet:
            choose_fleet(tree, region)
        else:
            cutting.start(region)
        tree.record_bound()
        tree.plans.repair_if_due(tree.lower_bound)
        if tree.efforts.spent > checkpoint:
            left = tree.plans.cost - tree.open_bound()
            if left > STALL_SHRINK * gap_then:
                break
            checkpoint, gap_then = 2 * checkpoint, left
    tree.plans.repair_if_due()
    return tree


def still_open(tree: BoxTree) -> tuple[DesignBounds, float]:
    """Bounds around all designs that may yet beat the incumbent by the gap, and the least that any other costs."""
    space, case, cutoff = tree.space, tree.space.problem.case, tree.incumbent.cutoff
    bounds, regions = space.problem.bounds, [x for x in tree.unsettled if x.lower_bound < cutoff]
    if tree.closed < cutoff or not regions or any(x.any_fleet for x in regions):
        return bounds, np.inf

    def units(kind: str, field: str = "name", value: str = "") -> frozenset[int]:
        return frozenset(u for u in case.of_kind(kind) if not value or getattr(case.units[u].type, field) == value)

    for t, counts in zip(space.plant.generator_types, zip(*(x.box.fleet for x in regions), strict=True), strict=True):
        bounds = bounds.counting(units("generator", "name", t.name), min(counts), max(counts))
    low, high = np.min([x.box.low for x in regions], axis=0), np.max([x.box.high for x in regions], axis=0)
    usable = [1 - t.min_soc for t in space.plant.batteries]
    sums = [(units("battery"), low[RATING], high[RATING], "size")]
    if min(usable, default=0) > 0:
        sums.append((units("battery"), low[ENERGY] / max(usable), high[ENERGY] / min(usable), "store"))
    for profile, least, most in zip(space.plant.profiles, low[PLANTS], high[PLANTS], strict=True):
        sums += [(units("renewable", "column", profile.column), least, most, "size")] * bool(profile.column)
    for aggregate in (AggregateBound(*each) for each in sums if each[0]):
        bounds = bounds.within(aggregate)
    return bounds, min([tree.closed, *(x.lower_bound for x in tree.unsettled if x.lower_bound >= cutoff)])
