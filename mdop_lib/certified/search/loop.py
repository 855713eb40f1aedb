"""Branch and bound over designs on the busbar model. The node with the lowest bound is always the next."""

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.onebus.compiled import is_cached
from mdop_lib.certified.search.boxes import Probing
from mdop_lib.certified.search.fleets import choose_sets
from mdop_lib.certified.search.tree import Tree
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext


def search_busbar(context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> float:
    """Improve the incumbent until the gap is met, or this model has done what it can. Returns the bound it proved."""
    if not is_cached():
        context.announce("compiling the solver's kernels, which takes about 20 s the first time")
    tree = Tree(context, problem, incumbent)
    probing = Probing(tree)
    checkpoint, gap_then = thresholds.STALL_SECONDS * (1 + problem.steps / thresholds.STALL_STEPS), np.inf
    while tree.has_open_nodes() or probing.under_way:
        if not tree.has_open_nodes() or len(probing.under_way) == thresholds.PROBES_UNDER_WAY:
            probing.follow_up()
        elif (node := tree.pop()).any_sets:
            choose_sets(tree, node)
        else:
            probing.start(node)
        tree.record_bound()
        tree.plans.repair_if_due(tree.lower_bound)
        if tree.plans.efforts.spent > checkpoint:  # give up if twice the work has barely narrowed the gap
            gap = tree.plans.cost - tree.open_bound()
            if gap > thresholds.STALL_SHRINK * gap_then:
                break
            checkpoint, gap_then = 2 * checkpoint, gap
    tree.plans.repair_if_due()
    return tree.lower_bound
