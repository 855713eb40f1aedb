"""A case's `limits`: what each one costs, and which cannot be met. certified/multipliers.py is how they are met."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.limits import Limit, limits_of
from mdop_lib.case.section import Section
from mdop_lib.certified import budget
from mdop_lib.certified.general.relaxation import RELAXED_OVERLOAD
from mdop_lib.certified.method import certified
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import Progress, Result, SolveContext, Stopped, relative_gap
from mdop_lib.runtime.full_horizon import fits, full_window
from mdop_lib.runtime.tallies import Tallies
from mdop_lib.solvers.clarabel import solve_convex

BEST_GAP, BEST_SECONDS = 1e-3, 20.0  # for the best that can be met; past the time, the best found is reported
ROUGH_GAP = 0.03  # for the least that can be shed, where the limit is kept
SLACK_SHARE = 0.1  # a limit with this much of it unused does not bind, whatever a degenerate dual says
DUAL_TOLERANCE = 1e-8  # gives prices to about five figures
SHED_FIRST = 1e4  # in that search, a MWh shed counts for this many times a MWh from the worst generator


def _is_over(total: float, ceiling: float) -> bool:
    return bool(total - ceiling > BEST_GAP * abs(ceiling) + budget.LEAST_MONEY)


def _per_mwh(case: Case, limit: Limit) -> float:
    """The most that a limit counts for a MWh, whether it is generated at full output or shed."""
    generated = [
        limit.per_mwh_delivered(t) + limit.per_hour_running(t) / (t.efficiency * t.p_max_mw)
        for t in case.spec.generator_types
    ]
    return max([limit.per_mwh, limit.per_mwh_shed, *generated]) or 1.0


def price_limits(context: SolveContext, problem: Subproblem) -> None:
    """Unless the search has left prices, take the duals with the plan's units and commitment held, and sizes free."""
    plan, limits = context.result.schedule, limits_of(problem.case)
    if not plan or not limits or context.result.multipliers:
        return
    bounds = problem.bounds.exactly({"built": plan.design["built"]})
    network = problem.add_violated(ActiveLimits(), plan, tolerance=-RELAXED_OVERLOAD)
    template = problem.template(bounds, network, "paper")
    if fits(problem, template):
        window = full_window(problem, template, bounds, problem.penalty if plan.shed.any() else problem.mild_penalty)
        (solution,) = context.map(solve_convex, [(window.with_integers_of(plan), DUAL_TOLERANCE)])
        if solution.y is not None:
            first_step = window.by_step(solution.y)[0]
            duals = {limit.total: first_step[template.row_of[f"{limit.total}_sum", 0]] for limit in limits}
            context.result.multipliers = {name: max(float(dual), 0.0) for name, dual in duals.items()}


def _binds(case: Case, limit: Limit, plan: Schedule) -> bool:
    return case.additions.over_limit(limit.total, plan) > -SLACK_SHARE * limit.ceiling - budget.LEAST_MONEY


def _keeps(problem: Subproblem, limit: Limit, schedule: Schedule) -> bool:
    return problem.case.additions.over_limit(limit.total, problem.adopt(schedule)) <= 0


def limit_attributes(case: Case, plan: Schedule, prices: dict[str, float]) -> dict[str, float]:
    """What the plan achieves of each limit, and what one point, litre or kg less leeway would add to its cost."""
    attrs, shed = {}, float(plan["shed_p"].sum() * case.step_hours)
    for limit in limits_of(case):
        total = float(case.additions.accumulated(limit.total, plan)[-1])
        attrs[limit.key] = limit.reached(case, total, shed)
        binds = _binds(case, limit, plan)
        attrs[f"{limit.key}_price"] = prices.get(limit.total, np.nan) * limit.per_step(case, shed) if binds else 0.0
    return attrs


def unmet_limits(context: SolveContext, problem: Subproblem) -> list[str]:
    """A sentence for each limit that even the best plan for it breaks, when that plan sheds as little as it can.

    That plan must be over the ceiling by more than the search's gap, which is the proof: one that kept the limit and
    shed no more would count less than the search's bound. They are worked out once, and kept in the result.
    """
    case, sentences = problem.case, list[str]()
    if context.result.unmet_limits is not None:
        return context.result.unmet_limits
    for limit in () if case.additions.names else limits_of(case):  # a user's additions cannot be made free
        on_shed, weight, plan = limit.key == "unserved_share", 1 / _per_mwh(case, limit), context.result.schedule
        if plan and (on_shed or not _binds(case, limit, plan)):
            continue
        context.tell(f"looking for the best {limit.key} that can be met")
        search = context, problem, limit, weight, 0.0 if on_shed else SHED_FIRST
        found = _least_count(*search, BEST_GAP)
        if found.schedule is None or _keeps(problem, limit, found.schedule):
            continue
        if not on_shed and found.schedule.shed.any():  # the gap must be of the count, not the shed
            counted = found.cost - SHED_FIRST * case.step_hours * found.schedule.shed.sum()
            found = _least_count(*search, BEST_GAP * max(counted, 0.0) / found.cost)
        if found.schedule is None:
            continue
        total = case.additions.accumulated(limit.total, problem.adopt(found.schedule))[-1]
        least = total - (found.cost - found.bound) / weight  # of any plan that sheds no more than this one
        if _is_over(total, limit.ceiling) and least > limit.ceiling:
            reached = limit.reached(case, total, float(found.schedule["shed_p"].sum() * case.step_hours))
            unless = "" if on_shed else " without shedding load"
            best = "that can" if relative_gap(total, least) <= BEST_GAP else "found"
            sentences.append(
                f"limits.{limit.key} of {limit.shown(limit.asked)} cannot be met{unless}; the best {best} is "
                f"{limit.shown(reached)}. Ease the limit, or offer more or larger equipment"
            )
    context.result.unmet_limits = sentences
    return sentences


def _least_count(
    context: SolveContext, problem: Subproblem, limit: Limit, weight: float, shed_weight: float, gap: float
) -> Result:
    """A short search in which nothing costs anything but what the limit counts, and each MWh shed, by these weights.

    It ends early at a plan that keeps the limit, and sheds nothing or about as little as can be.
    """

    def free(section: Section) -> Section:
        return section.model_copy(update={key: 0.0 for key, x in section if x and ("cost" in key or "price" in key)})

    case, spec = problem.case, problem.case.spec
    update: dict[str, object] = {
        key: tuple(map(free, getattr(spec, key))) for key in ("generator_types", "battery_types", "renewable_types")
    }
    update |= {"economics": free(spec.economics), "shed_penalty": shed_weight * spec.cost_period_minutes / 60}
    update["loads"] = tuple(load.model_copy(update={"shed_penalty": None}) for load in spec.loads)
    if spec.grid:
        prices = {"price_per_mwh": 0.0, "export_price_per_mwh": 0.0, "demand_charge_per_mw": 0.0}
        update["grid"] = spec.grid.model_copy(update=prices)
    counting = Subproblem.full_horizon(Case(spec.model_copy(update=update), case.profiles), problem.bounds)
    counting = counting.priced(dict.fromkeys(counting.case.additions.totals, 0.0) | {limit.total: weight})

    def listen(progress: Progress) -> None:
        context.beat()  # another case's costs must not be shown as this one's
        plan = inner.result.schedule
        if plan and (progress.gap <= ROUGH_GAP or not plan.shed.any()) and _keeps(problem, limit, plan):
            raise Stopped

    inner = replace(context, gap=gap, result=Result(), stall=None, tallies=Tallies(), listener=listen)
    with suppress(Stopped):
        certified(replace(inner, clock=context.clock.at_most(BEST_SECONDS)), counting)
    return inner.result


def never_sheds(case: Case) -> bool:
    """Whether nothing in the case says that shedding load is an option."""
    default = type(case.spec).model_fields["shed_penalty"].default
    return case.lowest_shed_penalty >= default and case.spec.limits.unserved_share is None
