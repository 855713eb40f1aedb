"""The certified method: a plan, and a proof of how far from the optimum it can be.

busbar/         the fast search: dynamic programs on a one-bus relaxation; it has a map of its own
search.py       the general search, on the full model: its branch-and-bound loop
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

import math

from mdop_lib.case import Case
from mdop_lib.certified import thresholds
from mdop_lib.certified.general.search import Search
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import fits


def certified(context: SolveContext, problem: Subproblem) -> None:
    """Solve to `context.gap`. Plans and bounds go to `context.result` as they are found."""
    incumbent, lower_bound = Incumbent(context, problem), -math.inf
    incumbent.given = incumbent.offer(context.result.schedule)
    if "limits" not in problem.case.additions.own and suits_busbar_search(problem.case, context.gap):
        # An easy one is done before the compiled kernels could be loaded.
        if problem.steps <= thresholds.SMALL and not problem.case.additions.integer:
            general = Search(context, problem, incumbent)
            general.solve(relaxations=thresholds.SMALL_RELAXATIONS)
            lower_bound = general.lower_bound
        if lower_bound < incumbent.cutoff:
            from mdop_lib.certified.search.loop import search_busbar

            lower_bound = max(lower_bound, search_busbar(context, problem, incumbent))
    close_the_gap(context, problem, incumbent, lower_bound)


def close_the_gap(context: SolveContext, problem: Subproblem, incumbent: Incumbent, lower_bound: float) -> None:
    """By the general search or, as that cannot branch on an addition's integers, by a solver on the whole model."""
    if not problem.case.additions.integer:
        Search(context, problem, incumbent, lower_bound=lower_bound).solve()
    elif lower_bound < incumbent.cutoff:
        from mdop_lib.methods.monolithic import monolithic

        limits = ActiveLimits.everything(problem.case.tree)
        if incumbent.best is None or fits(problem, problem.template(problem.bounds, limits, "tight")):
            monolithic(context, problem)


def suits_busbar_search(case: Case, gap: float) -> bool:
    """Whether the busbar model can state the case, less any limits, and is likely to be the faster search."""
    generators = [case.units[u].type for u in case.of_kind("generator")]
    types = {t.name: t for t in generators}.values()
    combinations = math.prod(1 + generators.count(t) for t in types)
    plants = [case.units[u].type.column for u in case.of_kind("renewable")]
    if case.additions.names:
        return False
    if len(types) > thresholds.MOST_TYPES or combinations > thresholds.MOST_CHOICES:
        return False
    if case.load_p.min() < 0 or case.load_p.max() == 0 or (case.profiles[plants].to_numpy() < 0).any():
        return False
    if case.steps > thresholds.ONE_PIECE:
        commitment = any(t.p_min_mw or t.no_load_cost or t.no_load_litres_per_hour or t.start_cost for t in types)
        # Its plans only guess at a cyclic battery's level, which a linear program finds.
        cyclic = any(t.cyclic for t in case.spec.battery_types)
        return commitment or (gap >= thresholds.LEAST_BUSBAR_GAP and not cyclic)
    ramps = [(rate, t) for t in types for rate in (t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour) if rate is not None]
    slow = any(rate * case.step_hours < t.efficiency * t.p_max_mw for rate, t in ramps)
    return not slow and case.steps >= thresholds.TINY and gap >= thresholds.LEAST_BUSBAR_GAP
