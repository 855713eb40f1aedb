"""The certified method: which searches run on a case, and in what order."""

import math
from collections import Counter
from collections.abc import Sequence

from mdop_lib.case import Case
from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.search import Search
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plant import Plant, why_no_plant
from mdop_lib.certified.plugins import Relaxation, using
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import fits, solve_whole
from mdop_lib.solvers import SOLVERS

ONE_BUS, GENERAL, WHOLE = "one-bus search", "general search", "whole model"
MOST_TYPES = 15  # of generator; the kernels have room for the fuel curves of no more
MOST_FLEETS = 20_000  # the one-bus search lists them all
FINEST_GAP = 1e-3  # its boxes grow in number as the gap's inverse square or faster, so it stops here
TINY = 12  # steps; with fewer, an integer program is solved before the kernels could be loaded
SMALL = 200  # steps; with no more, the general search is tried first, since a relaxation takes a tenth of a second,
SMALL_RELAXATIONS = 8  # for this many rounds of them, which is about what loading the kernels takes


def certified(context: SolveContext, problem: Subproblem, prove: bool = True) -> None:
    """Solve to `context.gap`. Plans and bounds go to `context.result` as they are found.

    Unless it is to `prove` the gap, the one-bus search's first finished plan will do.
    """
    incumbent, case, lower_bound = Incumbent(context, problem), problem.case, -math.inf
    if incumbent.offer(context.result.schedule):
        incumbent.wanted = incumbent.cutoff
    bounds, elsewhere = problem.bounds, math.inf
    if not (reason := why_not_one_bus(case, context.gap)):
        if problem.steps <= SMALL and not case.additions.integer:
            context.take_path(GENERAL, "a short horizon is tried by it first")
            general = Search(context, problem, incumbent)
            general.solve(relaxations=SMALL_RELAXATIONS)
            lower_bound = general.lower_bound
        if lower_bound >= incumbent.cutoff:
            return
        from mdop_lib.certified.search.loop import search_one_bus, still_open  # which loads the compiler

        plant = Plant(case)
        context.take_path(ONE_BUS, relaxed := _relaxed_by(plant))
        tree = search_one_bus(incumbent, plant, max(incumbent.gap, FINEST_GAP), prove=prove)
        if incumbent.best and not prove:
            return
        lower_bound, (bounds, elsewhere) = max(lower_bound, tree.lower_bound), still_open(tree)
        reason = f"the {ONE_BUS} left a gap" + f", as {relaxed}" * bool(relaxed)
    if lower_bound < incumbent.cutoff:
        _close_the_gap(incumbent, lower_bound, bounds, elsewhere, reason)


def _relaxed_by(plant: Plant) -> str:
    return f"its bound relaxes {', '.join(plant.left_out)}" if plant.left_out else ""


def jointly(context: SolveContext, problem: Subproblem, others: Sequence[tuple[Case, float, float]]) -> None:
    """One design for this problem and other periods, by the one-bus search. `why_not_jointly` must allow them.

    Each has its case, its weight, and its share of this one's battery capacity. The bound is on the cost of them all.
    The plan is for this problem alone, and its cost includes an estimate of theirs.
    """
    from mdop_lib.certified.bounds.periods import Period
    from mdop_lib.certified.search.loop import search_one_bus

    periods = [Period(case, Plant(case), weight, store_share) for case, weight, store_share in others]
    plant = Plant(problem.case)
    context.take_path(ONE_BUS, _relaxed_by(plant))
    search_one_bus(Incumbent(context, problem), plant, max(context.gap, FINEST_GAP / 2), periods)


def why_not_jointly(cases: Sequence[Case]) -> str:
    """What keeps the one-bus search from finding one design for all these cases. Empty if nothing does."""
    for reason in filter(None, (_why_no_kernels(case) for case in cases)):
        return reason
    plants = [Plant(case) for case in cases]
    for case, plant in zip(cases, plants, strict=True):
        relaxed = (part for row in case.additions.rows if row.name in plant.left_out for part in row.parts)
        designs = case.additions.of_role("design")
        if plant.subsystem.variables or any(term.variable in designs for part in relaxed for term in part):
            return "an addition has a state, or a design that the one-bus search cannot size"
    traits = [(x.batteries, x.security.n_minus_1, list(x.totals), [y.mw_per_unit for y in x.profiles]) for x in plants]
    return "the batteries, N-1, the limits or a supply differ between scenarios" * any(x != traits[0] for x in traits)


def _close_the_gap(
    incumbent: Incumbent, lower_bound: float, bounds: DesignBounds, elsewhere: float, reason: str
) -> None:
    """By the general search or, as that cannot branch on an addition's integers, by a solver on the whole model.

    Designs outside these `bounds` cost at least `elsewhere`. A case that is too large for both keeps the plan in hand.
    """
    context, problem = incumbent.context, incumbent.problem
    if integer := problem.case.additions.integer:
        limits = ActiveLimits.everything(problem.case.tree)
        if incumbent.best is None or fits(problem, problem.template(problem.bounds, limits, "tight")):
            context.take_path(WHOLE, f"{reason}; and the {GENERAL} cannot branch on {', '.join(integer)}")
            with using(context, Relaxation.EXACT):
                solve_whole(context, problem, context.solver if context.solver.trusted else SOLVERS["highs"])
        return
    template = problem.template(problem.bounds, ActiveLimits(), "tight", merge=True)
    if incumbent.best is None or not horizon.is_tied_together(problem) or fits(problem, template):
        context.take_path(GENERAL, reason)
        Search(context, problem, incumbent, lower_bound=lower_bound, within=(bounds, elsewhere)).solve()


def _why_no_kernels(case: Case) -> str:
    counts = Counter(case.units[u].type.name for u in case.of_kind("generator")).values()
    if len(counts) > MOST_TYPES or math.prod(1 + n for n in counts) > MOST_FLEETS:
        return f"there are over {MOST_TYPES} types of generator, or {MOST_FLEETS:,} choices of how many to build"
    return why_no_plant(case)


def why_not_one_bus(case: Case, gap: float) -> str:
    """What keeps the one-bus search from a case, or makes it likely to be the slower. Empty if nothing does."""
    if (reason := _why_no_kernels(case)) or case.steps > horizon.ONE_PIECE:
        return reason
    types = [case.units[u].type for u in case.of_kind("generator")]
    ramps = [(rate, t) for t in types for rate in (t.ramp_up_mw_per_hour, t.ramp_down_mw_per_hour) if rate is not None]
    if any(rate * case.step_hours < t.efficiency * t.p_max_mw for rate, t in ramps):
        return "ramps can bind, and the horizon fits in one piece"
    if gap < FINEST_GAP:
        return f"the gap is under {FINEST_GAP:.1%}, and the horizon fits in one piece"
    return f"there are fewer than {TINY} steps" * (case.steps < TINY)
