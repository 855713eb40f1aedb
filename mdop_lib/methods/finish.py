"""From what a method has found to the plan that is returned: tidied, priced, described and audited."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.fingerprint import fingerprint
from mdop_lib.certified.incumbent import bound_noise
from mdop_lib.errors import NoPlanError
from mdop_lib.methods.limits import limit_attributes, never_sheds, price_limits, unmet_limits
from mdop_lib.methods.load_prices import price_load
from mdop_lib.methods.losses.settling import holding
from mdop_lib.methods.tidying import tidy
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.advice import advice
from mdop_lib.plans.audit import DUMPED, SHED, TOLERANCE, audit
from mdop_lib.plans.claims import CONTRADICTED, FINGERPRINT, WITHDRAWN, contradiction
from mdop_lib.plans.dataset import HELD_LOSSES, dual_variables, to_dataset, variable, with_line_losses
from mdop_lib.runtime.context import PRICING_GRACE, TIDYING_GRACE, Progress, SolveContext, Stopped, relative_gap
from mdop_lib.solvers.program import Clock

WHY_NO_PLAN = {
    "interrupted": "it was interrupted before the first one",
    "time_limit": "the time limit came before the first one; allow more time, or fewer days",
    "": "even with load shed, none meets every limit; look at the reserves asked for, at capacitors that "
    "nothing can absorb, and at batteries that must end as charged as they began",
}


def stopped_by(clock: Clock) -> str:
    """A plan's status, if the search did not end by itself."""
    return "interrupted" if clock.interrupted.is_set() else "time_limit" if clock.expired else ""


def finish(context: SolveContext, problem: Subproblem, method: str, bound_scope: str) -> xr.Dataset:
    case, result = problem.case, context.result
    stop = stopped_by(context.clock)
    context.listener, context.stall = unstoppable(context.listener), None
    unmet = result.unmet_limits or ([] if stop else _unmet_limits(context, problem))
    if unmet and (result.schedule is None or never_sheds(case)):
        raise NoPlanError(f"case {case.name!r}: {'. '.join(unmet)}")
    if result.schedule is None:
        also = f"; and at the additions ({case.additions})" if case.additions.names and not stop else ""
        also += "; and at the limits, which may not hold together" * ("limits" in case.additions.own and not stop)
        if case.has_losses and not stop:
            also += ". That is not proven: the search starts from a plan without line losses, and found no such plan"
        raise NoPlanError(f"case {case.name!r}: no plan was found: {WHY_NO_PLAN[stop]}{also}")
    if result.current is not None:
        problem = holding(problem, result.current)
    _tidy_and_price(context, problem)
    schedule, result.cost = result.schedule, problem.cost(result.schedule)
    plan = to_dataset(case, schedule) if result.current is None else with_line_losses(case, schedule, result.current)
    unpriced = np.full((len(case.buses), case.steps), np.nan)
    plan["price_p"] = variable("bus time", unpriced if result.load_prices is None else result.load_prices, "$/MWh")
    plan.attrs |= {"method": method, "solver": context.solver.name, "status": stop or "feasible", "cost": result.cost}
    plan.attrs |= proof(context, problem.case.additions.least_cost, bound_noise(problem, schedule, result.cost))
    plan.attrs |= {"bound_scope": bound_scope, FINGERPRINT: fingerprint(case)}
    plan.attrs |= {"bound_losses": HELD_LOSSES} if case.has_losses else {}
    plan.attrs |= {"exact_battery": 1} if context.exact_battery else {}
    if result.passes:
        plan = _with_passes(plan, context, problem)
    plan.attrs |= limit_attributes(case, result.schedule, result.multipliers)
    plan.attrs |= {"unmet_limits": ". ".join(unmet)} if unmet else {}
    plan.attrs |= {"search": context.tallies.as_json()} if method == "certified" else {}
    plan.attrs |= result.facts | {"seconds": context.seconds}
    return audited(context, case, plan)


def audited(context: SolveContext, case: Case, plan: xr.Dataset) -> xr.Dataset:
    """The plan, with a warning at the caller of `solve` for each thing in it that must not be missed."""
    report = audit(case, plan)
    if not report.ok:
        raise NoPlanError(f"case {case.name!r}: the solver's plan failed the audit: {'; '.join(report.violations)}")
    context.announce(f"done: {plan.attrs['status']}")
    alarms = [note for note in report.notes if note.startswith((CONTRADICTED, SHED, DUMPED))]
    for note in alarms + advice(case, plan):
        warnings.warn(note, stacklevel=4)
    return plan


def _unmet_limits(context: SolveContext, problem: Subproblem) -> list[str]:
    """A limit that is out of reach leaves no plan, or one that sheds load to keep it."""
    plan = context.result.schedule
    with suppress(KeyboardInterrupt):
        return unmet_limits(context, problem) if plan is None or plan["shed_p"].any() else []
    return []


def unstoppable(listener: Callable[[Progress], None] | None) -> Callable[[Progress], None]:
    """A listener stops a solve by raising KeyboardInterrupt. Once it has stopped, that must not lose the plan."""

    def tell(progress: Progress) -> None:
        with suppress(KeyboardInterrupt):
            if listener:
                listener(progress)

    return tell


def _tidy_and_price(context: SolveContext, problem: Subproblem) -> None:
    """Both may run a little past the time limit, and after a Ctrl-C. Another ends them, and keeps the plan."""
    deadline, grace = context.clock.deadline, context.clock.grace
    clock = Clock(deadline + TIDYING_GRACE * grace)
    if not context.clock.interrupted.is_set():
        clock.interrupted = context.clock.interrupted
    try:
        with suppress(KeyboardInterrupt, Stopped):
            if context.result.current is None:  # with losses it was done before they were settled, as it moves flows
                tidy(replace(context, clock=clock), problem)
            pricing = replace(clock, deadline=deadline + PRICING_GRACE * grace)
            price_load(replace(context, clock=pricing, message="pricing the load"), problem)
            price_limits(replace(context, clock=pricing, message="pricing the limits"), problem)
    finally:
        clock.interrupted.set()  # for any solver that is still at work


def proof(context: SolveContext, least_cost: float, noise: float) -> dict[str, float | str]:
    """The plan's bound and gap. A bound that is more than `noise` above its cost is false, and is withdrawn."""
    result, cost = context.result, context.result.cost
    if not result.bound > -np.inf:
        return {}
    if result.bound > cost + noise:
        false_bound, result.bound = result.bound, -np.inf  # nor may the last line of progress show it
        return {WITHDRAWN: contradiction(cost, false_bound)}
    bound = max(least_cost, min(cost, float(result.bound)))
    gap = relative_gap(cost, bound)
    status: dict[str, float | str] = {"status": "optimal"} if gap <= max(context.gap, TOLERANCE) else {}
    return status | {"lower_bound": float(bound), "gap": gap}


def _with_passes(plan: xr.Dataset, context: SolveContext, problem: Subproblem) -> xr.Dataset:
    result = context.result
    for name, values, units in zip(
        ("cost", "seconds", "shed", "work"), np.array(result.passes).T, ("$", "s", "MW", "1"), strict=True
    ):
        plan[f"pass_{name}"] = variable("iteration", values, units)
    plan["stage_start"] = variable("stage", result.stage_starts, "1")
    plan = plan.assign(dual_variables(problem.case, result.duals) if result.duals else {})
    return plan.assign_coords(
        iteration=1 + np.arange(len(result.passes)), stage=1 + np.arange(len(result.stage_starts))
    )
