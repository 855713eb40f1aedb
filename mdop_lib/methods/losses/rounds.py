"""Solve a case with losses by solving lossless ones, each with the losses of the last plan as load.

    1. Draft a plan without losses, and another with the first one's unless those are slight.
    2. Move its units to where they lose less, and settle it: it now supplies the losses that it causes.
    3. Hold those losses, and search for a bound. The plan is feasible there, so the two give a gap.
    4. If the gap is not met and that search found a cheaper plan, go back to 2 with it.

The bound is for the problem of step 3. A plan that causes smaller losses may cost less.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.general import horizon
from mdop_lib.errors import NoPlanError
from mdop_lib.methods.losses.flow import power_flow
from mdop_lib.methods.losses.settling import Settled, Settling, holding, loss_price
from mdop_lib.methods.losses.siting import resited
from mdop_lib.methods.tidying import tidy
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SOLVER_GRACE, Progress, Result, SolveContext, Stopped, relative_gap
from mdop_lib.solvers.program import Clock

Method = Callable[[SolveContext, Subproblem], None]

ROUGH_GAP = 1.0  # the first draft is wanted for its flows, which a search's first plan gives well enough
DRAFT_GAP = 0.03  # the second stops here, as a search has its plan long before its proof
SLIGHT_LOSSES = 0.01  # of the load; a first draft within that gap which loses less is settled as it is
HEADROOM = 1.05  # on the losses of a draft, so that its units and commitment can still cover them once they are settled
FIRST_DRAFT_SHARE, DRAFT_SHARE = 0.7, 0.4  # the most that a draft may take of the time that is left,
DRAFT_PATIENCE = 0.4  # and the part of that after which any plan will do
MOST_DRAFTS, MOST_ROUNDS = 3, 5
ROUND_SETTLINGS = 3  # a round is begun only with time for this many settlings, as its new plan needs a new bound
PROOF_SHARE = 0.6  # of the time that is left; a search that by then beats the plan by the gap makes way for a round
LEAST_GAIN_GAP_PART = 10  # a plan must be cheaper by this part of the gap to be worth a new bound


def with_losses(context: SolveContext, problem: Subproblem, method: Method) -> None:
    """Leave in `context.result` a plan that supplies its losses, its currents, and a bound with those held."""
    result, clock = context.result, context.clock
    draft, redrafted, drafting = _draft(context, problem, method), False, problem
    for _ in range(MOST_ROUNDS):
        if draft is None:
            break
        began, plan = context.seconds, _settled(context, problem, draft)
        needed = ROUND_SETTLINGS * (context.seconds - began)
        if plan and (tighter := _with_room_for(drafting, problem, plan.schedule)) is not drafting:
            drafting, draft = tighter, _with_losses_of(context, tighter, method, plan)
            continue
        cost = problem.cost(plan.schedule) if plan else np.inf
        if plan and cost + abs(cost) * context.gap / LEAST_GAIN_GAP_PART < result.cost:
            result.schedule, result.current, result.multipliers, result.cost, result.bound = *plan, cost, -np.inf
            found = _search(context, holding(problem, plan.current), method, plan.schedule, needed)
            result.bound, result.facts = found.bound, found.facts
            met = relative_gap(cost, found.bound) <= max(context.gap, budget.LEAST_GAP)
            if met or clock.remaining < needed or found.schedule is None or found.cost >= cost:
                break
            draft = Settled(found.schedule, plan.current, found.multipliers)
        elif clock.expired or (redrafted and result.schedule):
            break
        else:  # the draft's own losses undo it, so find one that can supply them
            draft, redrafted = _with_losses_of(context, drafting, method, draft, firm=True), True
    if result.schedule is None and not clock.expired and draft is not None:
        raise NoPlanError(
            f"case {problem.case.name!r}: no plan was found that supplies its own line losses; look at lines that lose "
            "a large share of what they carry, and at generators whose minimum output nothing can absorb, or solve "
            "without network.losses and run the AC check"
        )


def _with_room_for(drafting: Subproblem, problem: Subproblem, schedule: Schedule) -> Subproblem:
    """If settling has taken the schedule past a total: the problem to draft, with that lower by twice as much."""
    over = {name: problem.case.additions.over_limit(name, schedule) for name in problem.case.additions.totals}
    if max(over.values(), default=0) <= 0:
        return drafting
    added = drafting.case.additions
    totals = {name: x._replace(limit=x.limit - 2 * x.sign * max(over[name], 0)) for name, x in added.totals.items()}
    return replace(drafting, case=replace(drafting.case, additions=replace(added, totals=totals)))


def _draft(context: SolveContext, problem: Subproblem, method: Method) -> Settled | None:
    nothing = np.zeros(problem.case.load_p.shape)
    case, clock = problem.case, context.clock.share(FIRST_DRAFT_SHARE)
    rough = _search(replace(context, gap=ROUGH_GAP, clock=clock), holding(problem, nothing), method)
    if rough.schedule is None:
        if clock.expired:
            context.clock.deadline = 0.0  # what is left is too little to find a draft and settle it
        return None
    first = Settled(rough.schedule, nothing, rough.multipliers)
    slight = (case.tree.r @ power_flow(case, rough.schedule)).sum() < SLIGHT_LOSSES * case.load_p.sum()
    good = slight and relative_gap(rough.cost, rough.bound) <= DRAFT_GAP
    return first if good else _with_losses_of(context, problem, method, first)


def _with_losses_of(
    context: SolveContext, problem: Subproblem, method: Method, draft: Settled, firm: bool = False
) -> Settled:
    """A new draft that supplies the losses of this one, or failing that this one.

    If it is built elsewhere, its own losses may be far from those. Its sizes are then found again, with its units held.
    """
    resistance = problem.case.tree.r
    for done in range(MOST_DRAFTS):
        try:
            schedule = _resited(context, problem, draft.schedule)
        except Stopped:
            break
        current = HEADROOM * power_flow(problem.case, schedule)
        held = holding(problem, current, firm)
        if done:
            wanted, supplied = ((resistance @ x).sum() for x in (current, draft.current))
            if abs(wanted - supplied) <= SLIGHT_LOSSES / 2 * problem.case.load_p.sum():
                break
            held = replace(held, bounds=held.bounds.exactly({"built": schedule.design["built"]}))
        drafting = replace(context, gap=max(context.gap, DRAFT_GAP), clock=context.clock.share(DRAFT_SHARE))
        if (found := _search(drafting, held, method)).schedule is None:
            break
        draft = Settled(found.schedule, current, found.multipliers)
    return draft


def _search(
    context: SolveContext, held: Subproblem, method: Method, start: Schedule | None = None, needed: float = 0.0
) -> Result:
    """What the method finds with losses held. Progress shows no cost or bound but those of a settled plan.

    With a `start` it is a search for that plan's bound, and another round would need `needed` seconds.
    """
    patience = context.clock.share(PROOF_SHARE if start else DRAFT_PATIENCE)

    def relay(progress: Progress) -> None:
        if context.listener and start:
            context.listener(replace(progress, cost=context.result.cost))
        elif context.listener:
            context.listener(replace(progress, message=f"draft: {progress.message}", cost=np.inf, lower_bound=0.0))
        if not start and inner.result.schedule and (progress.gap <= context.gap or patience.expired):
            raise Stopped  # a search looks at its gap less often than it tells of it
        beaten = start and relative_gap(context.result.cost, inner.result.cost) > context.gap
        if beaten and patience.expired and context.clock.remaining > needed:
            raise Stopped

    stall = context.stall and type(context.stall)(since=context.seconds)
    inner = replace(context, result=Result(start, held.cost(start) if start else np.inf), listener=relay, stall=stall)
    try:
        with suppress(Stopped):
            inner.check()
            method(inner, held)
    except KeyboardInterrupt:
        context.clock.interrupted.set()
    return inner.result


def _resited(context: SolveContext, problem: Subproblem, schedule: Schedule) -> Schedule:
    """Losses are free while sun or wind is curtailed."""
    case, plants = problem.case, problem.case.of_kind("renewable")
    unused = sum(
        schedule.design["size"][u] * case.profiles[case.units[u].type.column].to_numpy() - schedule["p"][u]
        for u in plants
    )
    curtailing = unused > case.load_p.sum(axis=0) * (HEADROOM - 1)
    return resited(context, problem, schedule, loss_price(problem, schedule) * ~curtailing)


def _settled(context: SolveContext, problem: Subproblem, draft: Settled) -> Settled | None:
    """A draft is no plan, so the first is settled even after one Ctrl-C, or a little past the time limit.

    A long one is settled in blocks, so its totals are priced, and it may then be past them.
    """
    whole, problem = problem, problem.priced(draft.multipliers if problem.steps > horizon.ONE_PIECE else {})
    draft = draft._replace(schedule=problem.adopt(draft.schedule))
    first = context.result.schedule is None
    clock = Clock(context.clock.deadline + SOLVER_GRACE * context.clock.grace) if first else context.clock
    working = replace(context, clock=clock, stall=None)
    try:
        held = holding(problem, draft.current)
        tidying = replace(context, result=Result(draft.schedule, held.cost(draft.schedule)), listener=None)
        tidy(tidying, held)
        schedule = tidying.result.schedule or draft.schedule
        with suppress(Stopped):
            schedule = _resited(context, problem, schedule)
        settled = Settling(working, problem, draft._replace(schedule=schedule)).settle()
        return settled and settled._replace(schedule=whole.adopt(settled.schedule))
    except Stopped:
        return None
    finally:
        if first:
            clock.interrupted.set()  # for any solver that is still at work
