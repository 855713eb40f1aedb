"""A case's `limits`: met over a long horizon by putting a price on them, what each costs, and which cannot be met.

A limit ties a year's steps together, which no fast search can follow. But charge a price for what it counts, and the
case is an ordinary one with dearer fuel. Its lower bound, less the price of the whole allowance, is a lower bound under
the limit (Lagrangian relaxation), and any of its plans that keeps the limit is a plan. The prices come from the
cheapest mix of the plans so far that keeps every limit (Dantzig-Wolfe decomposition).
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.held_losses import HeldLosses, hold_losses
from mdop_lib.case.limits import Limit, limits_of
from mdop_lib.case.schema import Limits
from mdop_lib.case.section import Section
from mdop_lib.certified import thresholds
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.method import certified, close_the_gap, suits_busbar_search
from mdop_lib.model.devices.grid import write_exchange
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import Result, SolveContext, Stopped, relative_gap
from mdop_lib.runtime.full_horizon import fits, full_window
from mdop_lib.solvers.clarabel import solve_convex

SHORT = 96  # steps; up to here, the general search keeps a limit exactly, and soon
ROUNDS = 40  # of pricing; if these do not close the gap, no price will, as designs come in whole units
ROUGHEST_GAP = 0.03  # for a priced case, while the prices are still far off
GAP_SHARES = 0.25, 0.6  # after that: this much of the gap that is left, or of the gap asked for if that is more
PRICE_GROWTH = 3.0  # until a plan keeps the limits
DEAR = 20  # times the cost of fuel; if a limit is not kept at this price, it may be out of reach
SETTLED = 0.01  # prices that move by less than this share have nothing more to teach
BEST_GAP, BEST_SECONDS = 1e-3, 20.0  # for the best that can be met; past the time, the best found is reported
DEARER_IMPORTS = " import price"  # a profile; names in case files never begin with a space
SLACK_SHARE = 0.1  # a limit with this much of it unused does not bind, whatever a degenerate dual says
DUAL_TOLERANCE = 1e-8  # gives prices to about five figures
SHED_FIRST = 1e4  # in that search, a MWh shed counts for this many times a MWh from the worst generator


class Trial(NamedTuple):
    schedule: Schedule  # for the case with its limits, which it may break
    cost: float
    excess: np.ndarray  # by limit


def can_be_priced(problem: Subproblem, gap: float) -> bool:
    case = problem.case
    return "limits" in case.additions.own and problem.steps > SHORT and suits_busbar_search(case, gap)


def certified_by_pricing(context: SolveContext, problem: Subproblem) -> None:
    """The certified method for a long case with limits. The general search takes over any gap that is left."""
    limits, incumbent, trials = limits_of(problem.case), Incumbent(context, problem), list[Trial]()
    prices, gap, most = np.zeros(len(limits)), max(ROUGHEST_GAP, context.gap), _dearest_prices(problem, limits)
    incumbent.offer(context.result.schedule)
    dear = DEAR * _like_fuel(problem, limits)
    for _ in range(ROUNDS):
        context.tell(f"pricing the limits: {', '.join(f'{price:.4g}' for price in prices)}")
        found = _solve_priced(context, problem, _priced(problem.case, limits, prices), gap)
        if found.schedule:
            trials.append(_trial(problem, limits, found.schedule))
            if (trials[-1].excess <= 0).all():
                incumbent.offer(trials[-1].schedule)
        bound = found.bound - float(np.dot(prices, [limit.ceiling for limit in limits]))
        if bound > context.result.bound:
            context.result.limit_prices = dict(zip([limit.key for limit in limits], prices.tolist(), strict=True))
        context.record(bound=bound)
        context.check()
        if context.result.bound >= incumbent.cutoff or not trials:
            return
        if incumbent.best is None and (prices > dear).any() and _out_of_reach(context, problem, prices):
            return
        left = relative_gap(incumbent.score, context.result.bound)
        finer = min(gap, max(GAP_SHARES[0] * left, GAP_SHARES[1] * context.gap))
        following = np.minimum(_next_prices(problem, limits, trials, prices), most)
        if np.allclose([*following, finer], [*prices, gap], rtol=SETTLED, atol=0):
            if incumbent.best is None or gap <= GAP_SHARES[1] * context.gap:
                break  # between two limits, every priced plan may break one, though a plan that keeps both exists
            finer = max(gap / 2, GAP_SHARES[1] * context.gap)
        prices, gap = following, finer
    # With no plan, a case that is too large is refused as such, and not as one whose limits cannot be met.
    if incumbent.best is None or fits(problem, problem.template(problem.bounds, ActiveLimits(), "tight", merge=True)):
        close_the_gap(context, problem, incumbent, context.result.bound)


def _out_of_reach(context: SolveContext, problem: Subproblem, prices: np.ndarray) -> bool:
    """Whether it is proven that no plan keeps the limits, or none that the case would accept.

    If every plan counts more at these prices than the ceilings do, then every plan is over some ceiling.
    """
    case, limits = problem.case, limits_of(problem.case)
    if never_sheds(case):
        return bool(unmet_limits(context, problem))
    weights = prices / (prices @ [_per_mwh(case, limit) for limit in limits])
    least = _least_count(context, problem, limits, weights, shed_weight=0.0, gap=ROUGHEST_GAP).bound
    return _is_over(least, weights @ [limit.ceiling for limit in limits])


def _is_over(total: float, ceiling: float) -> bool:
    return bool(total - ceiling > BEST_GAP * abs(ceiling) + thresholds.LEAST_TOLERANCE)


def _solve_priced(context: SolveContext, problem: Subproblem, case: Case, gap: float) -> Result:
    """Another case's costs must not be shown as this one's, so only the heartbeat gets through."""
    inner = replace(context, gap=gap, result=Result(), stall=None, listener=lambda _: context.beat())
    with suppress(Stopped):
        certified(inner, Subproblem.full_horizon(case, problem.bounds))
    return inner.result


def _priced(case: Case, limits: list[Limit], prices: np.ndarray) -> Case:
    """The case without its limits, and with what they count charged for instead."""
    if isinstance(case, HeldLosses):
        return hold_losses(_priced(case.original, limits, prices), case.current)
    spec, hours, pairs = case.spec, case.spec.cost_period_minutes / 60, list(zip(limits, prices.tolist(), strict=True))
    generators = []
    for t in spec.generator_types:
        running = hours * sum(price * limit.per_hour_running(t) for limit, price in pairs)
        output = hours * t.efficiency * sum(price * limit.per_mwh_delivered(t) for limit, price in pairs)
        generators.append(
            t.model_copy(update={"no_load_cost": t.no_load_cost + running, "linear_cost": t.linear_cost + output})
        )
    # One penalty serves for MW and Mvar, so a limit that counts only MW leaves it as it is: the bound is then lower.
    shed = hours * sum(price * min(limit.per_mwh_shed, limit.per_mvarh_shed) for limit, price in pairs)
    loads = [load.model_copy(update={"shed_penalty": case.shed_penalty_of(load) + shed}) for load in spec.loads]
    update = {"limits": Limits.model_validate({}), "generator_types": tuple(generators), "loads": tuple(loads)}
    if grid := spec.grid:
        imports = sum(price * limit.per_mwh for limit, price in pairs)
        dearer = {"price_per_mwh": DEARER_IMPORTS, "price_scale": 1.0}
        profiles = case.profiles.assign(**{DEARER_IMPORTS: case.grid_terms[1] + imports})
        return Case(spec.model_copy(update=update | {"grid": grid.model_copy(update=dearer)}), profiles)
    return Case(spec.model_copy(update=update), case.profiles)


def _trial(problem: Subproblem, limits: list[Limit], found: Schedule) -> Trial:
    schedule, added = problem.blank(), problem.case.additions
    schedule.design |= found.design
    schedule.series |= found.series
    if problem.case.spec.grid:  # at the dearer price, the case may have needed no rule against trading both ways
        write_exchange(problem.case, schedule, found["grid_p"][0].copy(), found["grid_q"][0].copy())
    totals = np.array([added.accumulated(limit.total, schedule)[-1] for limit in limits])
    return Trial(schedule, problem.cost(schedule), totals - [limit.ceiling for limit in limits])


def _per_mwh(case: Case, limit: Limit) -> float:
    """The most that a limit counts for a MWh, whether it is generated at full output or shed."""
    generated = [
        limit.per_mwh_delivered(t) + limit.per_hour_running(t) / (t.efficiency * t.p_max_mw)
        for t in case.spec.generator_types
    ]
    return max([limit.per_mwh, limit.per_mwh_shed, *generated]) or 1.0


def _like_fuel(problem: Subproblem, limits: list[Limit]) -> np.ndarray:
    """The prices that would double the cost of the dearest generator's output."""
    return np.array([problem.marginal / problem.case.step_hours / _per_mwh(problem.case, limit) for limit in limits])


def _dearest_prices(problem: Subproblem, limits: list[Limit]) -> np.ndarray:
    """Far past what any load is worth."""
    worth = SHED_FIRST * max(problem.penalty, problem.marginal) / problem.case.step_hours
    return np.array([worth / _per_mwh(problem.case, limit) for limit in limits])


def _next_prices(problem: Subproblem, limits: list[Limit], trials: list[Trial], last: np.ndarray) -> np.ndarray:
    from scipy.optimize import linprog  # it is slow to import, and few cases need it

    costs, excesses = np.array([trial.cost for trial in trials]), np.array([trial.excess for trial in trials])
    scale = np.maximum(np.abs(excesses).max(axis=0), np.finfo(float).tiny)
    mix = linprog(costs - costs.min(), (excesses / scale).T, 0 * scale, np.ones((1, len(trials))), [1])
    if mix.success:
        return -mix.ineqlin.marginals / scale
    return np.where(trials[-1].excess > 0, np.maximum(PRICE_GROWTH * last, _like_fuel(problem, limits)), last)


def price_limits(context: SolveContext, problem: Subproblem) -> None:
    """Unless the search has left prices, take the duals with the plan's units and commitment held, and sizes free."""
    plan, limits = context.result.schedule, limits_of(problem.case)
    if not plan or not limits or context.result.limit_prices:
        return
    bounds = problem.bounds.exactly({"built": plan.design["built"]})
    network = problem.add_violated(ActiveLimits(), plan, tolerance=-thresholds.RELAXED_OVERLOAD)
    template = problem.template(bounds, network, "paper")
    if fits(problem, template):
        window = full_window(problem, template, bounds, problem.penalty if plan.shed.any() else problem.mild_penalty)
        (solution,) = context.map(solve_convex, [(window.with_integers_of(plan), DUAL_TOLERANCE)])
        if solution.y is not None:
            first_step = window.by_step(solution.y)[0]
            duals = {limit.key: first_step[template.row_of[f"{limit.total}_sum", 0]] for limit in limits}
            context.result.limit_prices = {key: max(float(dual), 0.0) for key, dual in duals.items()}


def limit_attributes(case: Case, plan: Schedule, prices: dict[str, float]) -> dict[str, float]:
    """What the plan achieves of each limit, and what one point, litre or kg less leeway would add to its cost."""
    attrs, shed = {}, float(plan["shed_p"].sum() * case.step_hours)
    for limit in limits_of(case):
        total = float(case.additions.accumulated(limit.total, plan)[-1])
        attrs[limit.key] = limit.reached(case, total, shed)
        binds = total > (1 - SLACK_SHARE) * limit.ceiling - thresholds.LEAST_TOLERANCE
        attrs[f"{limit.key}_price"] = prices.get(limit.key, np.nan) * limit.per_step(case, shed) if binds else 0.0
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
        context.tell(f"looking for the best {limit.key} that can be met")
        on_shed, weight = limit.key == "unserved_share", 1 / _per_mwh(case, limit)
        search = context, problem, [limit], np.array([weight]), 0.0 if on_shed else SHED_FIRST
        found = _least_count(*search, BEST_GAP)
        if found.schedule and not on_shed and found.schedule.shed.any():  # the gap must be of the count, not the shed
            counted = found.cost - SHED_FIRST * case.step_hours * found.schedule.shed.sum()
            found = _least_count(*search, BEST_GAP * max(counted, 0.0) / found.cost)
        if found.schedule is None:
            continue
        total = _trial(problem, [limit], found.schedule).excess[0] + limit.ceiling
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
    context: SolveContext, problem: Subproblem, limits: list[Limit], weights: np.ndarray, shed_weight: float, gap: float
) -> Result:
    """A short search in which nothing costs anything but what the limits count, and each MWh shed, by these weights."""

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
    counting = _priced(Case(spec.model_copy(update=update), case.profiles), limits, weights)
    return _solve_priced(replace(context, clock=context.clock.at_most(BEST_SECONDS)), problem, counting, gap)


def never_sheds(case: Case) -> bool:
    """Whether nothing in the case says that shedding load is an option."""
    default = type(case.spec).model_fields["shed_penalty"].default
    return case.lowest_shed_penalty >= default and case.spec.limits.unserved_share is None
