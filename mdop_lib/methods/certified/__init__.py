"""The certified method: a plan, and a proof of how far from the optimum it can be.

search.py       the branch-and-bound loop; start here
frontier.py     the nodes that are open, and the bound that they prove together
incumbent.py    the best audited plan, and the cutoff that follows from it
branching.py    how a node's designs are split
relaxation.py   a node's continuous relaxation, in one piece
benders.py      the same over a long horizon, by blocks of time
lagrangian.py   a higher bound, from short blocks with integer commitment
refinement.py   bound and plan in ever longer windows, once the unit counts are fixed
planning.py     from a node's relaxation to a plan: round, dispatch, repair
rounding.py     integer builds and commitment from fractions
cycling.py      a commitment that cycles the batteries, by dynamic programming
heuristic.py    dispatch and local search for one choice of units
blocks.py       how a horizon is cut up
thresholds.py   every tuning constant, with its reason
"""

from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.certified.search import Search
from mdop_lib.methods.context import SolveContext
from mdop_lib.model.subproblem import Subproblem


def certified(context: SolveContext, problem: Subproblem) -> None:
    """Solve to `context.gap`. Plans and bounds go to `context.result` as they are found."""
    incumbent = Incumbent(context, problem)
    from mdop_lib.methods.certified.busbar.search import BusbarSearch

    fast = BusbarSearch(context, problem, incumbent)
    fast.solve()
    import os
    if fast.lower_bound < incumbent.cutoff and not os.environ.get("FAST"):
        Search(context, problem, incumbent, lower_bound=fast.lower_bound).solve()
