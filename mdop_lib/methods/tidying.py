"""What is done to the best plan before it is returned: end needless dumping, and drop equipment of negligible size.

A plan is valid before each step and after it, so whatever does not fit in the time is skipped. The plan in hand is
always `context.result`, and progress is told when its cost changes.
"""

from contextlib import suppress

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.battery import curve_pieces, drawn_by_piece
from mdop_lib.case.dump_load import DUMP
from mdop_lib.certified.general.dispatching import Dispatcher
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.audit import TOLERANCE, audit, broken_steps
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import SolveContext, Stopped, relative_gap

NEGLIGIBLE_SIZE = 1e-3  # of the peak load, and for a store an hour of that: no load is known so well
NEGLIGIBLE_COST = 1e-4  # of the plan's cost: a twenty-fifth of the default gap
VISIBLE_COST = 0.005  # progress shows costs to the cent


def tidy(context: SolveContext, problem: Subproblem) -> None:
    """Improve `context.result` until `context.clock` runs out. Steps that need no solver are done even then."""
    curtailed = curtail(problem.case, _plan(context))
    if problem.cost(curtailed) <= problem.cost(_plan(context)) + TOLERANCE:  # an addition may put a price on it
        _keep(context, problem, curtailed)
    if _dumped(problem.case, _plan(context)) > 0:
        with suppress(Stopped):
            _stop_dumping(context, problem)
    for u in negligible_units(problem, _plan(context)):
        with suppress(Stopped):
            _try_without(context, problem, u)


def _plan(context: SolveContext) -> Schedule:
    assert context.result.schedule
    return context.result.schedule


def _dumped(case: Case, schedule: Schedule) -> float:
    return float(schedule.copy().settle(case).sum())


def _keep(context: SolveContext, problem: Subproblem, schedule: Schedule) -> bool:
    """Make this the plan to return, if it passes the audit."""
    result = context.result
    if schedule is result.schedule or not audit(problem.case, to_dataset(problem.case, schedule)).ok:
        return False
    before, result.schedule, result.cost = result.cost, schedule, problem.cost(schedule)
    if abs(result.cost - before) >= VISIBLE_COST:
        context.announce(f"tidying changed the cost from {before:,.2f}")
    return True


def _dispatcher(context: SolveContext, problem: Subproblem, schedule: Schedule) -> Dispatcher:
    dispatcher = Dispatcher(context, problem, schedule.design["built"], ActiveLimits(), problem.mild_penalty)
    dispatcher.candidate = schedule.copy()
    return dispatcher


def curtail(case: Case, schedule: Schedule) -> Schedule:
    """Where a full battery burns energy, charge it less and take less from sun and wind. It needs no solver.

    Stored energy and cost stay as they are, so each step stands alone, and one that would break a network limit or
    the reserve is left as it was.
    """
    plants, settled = case.of_kind("renewable"), schedule.copy()
    dumped = settled.settle(case)
    if not plants or not (dumped.any() or DUMP in settled.series):
        return schedule
    curtailed = settled.copy()
    p = curtailed["p"]
    for burnt in curtailed[DUMP] if DUMP in settled.series else ():  # a dump load is for what cannot be curtailed
        for plant in plants:
            less = np.clip(p[plant], 0, burnt)
            p[plant] -= less
            burnt -= less
    for u in np.flatnonzero(dumped.any(axis=1)):
        battery, rating = case.units[u].type, schedule.design["size"][u]
        drawn = drawn_by_piece(battery, p[u], rating).max(axis=0) + dumped[u]
        slope, offset = curve_pieces(battery).T[:, :, None]
        on_curve = (slope * drawn + offset * rating).min(axis=0)
        surplus = np.where(dumped[u] > 0, np.maximum(np.minimum(on_curve, 0) - p[u], 0), 0)
        for plant in sorted(plants, key=lambda plant: case.units[plant].bus != case.units[u].bus):
            less = np.clip(p[plant], 0, surplus)
            p[plant], p[u], surplus = p[plant] - less, p[u] + less, surplus - less
    broken = broken_steps(case, to_dataset(case, curtailed))
    for name in curtailed.series:
        curtailed[name][:, broken] = settled[name][:, broken]
    return curtailed


def _stop_dumping(context: SolveContext, problem: Subproblem) -> None:
    context.check()
    context.tell("tidying: dispatching again where energy is dumped")
    dispatcher = _dispatcher(context, problem, _plan(context))
    for candidate in dispatcher.stop_dumping():
        _keep(context, problem, candidate)


def negligible_units(problem: Subproblem, schedule: Schedule) -> list[int]:
    """Batteries and plants that the plan chose to build, too small to matter.

    Existing and held ones are no choice, and a battery that still dumps is there to burn what nothing else can take.
    """
    case, design = problem.case, schedule.design
    small = NEGLIGIBLE_SIZE * case.load_p.sum(axis=0).max()
    chosen = (design["built"] > 0) & (problem.bounds.low["built"] == 0)
    chosen &= ~schedule.copy().settle(case).any(axis=1)
    return [
        u
        for u in case.of_kind("renewable") + case.of_kind("battery")
        if chosen[u] and design["size"][u] < small and (design["store"][u] < small or not case.units[u].sized_store)
    ]


def _try_without(context: SolveContext, problem: Subproblem, u: int) -> None:
    """Let the other units take over this one's output, with a solver only if the simple way is not good enough."""
    case, plan = problem.case, _plan(context)
    if u not in negligible_units(problem, plan):  # it has grown to stand in for another
        return
    context.tell(f"tidying: trying the plan without {case.units[u].label}, whose size is negligible")
    leaner = _covered_without(problem, plan, u)
    broken = broken_steps(case, to_dataset(case, leaner))
    if broken.any() or not _as_good(context, problem, leaner, plan):
        context.check()
        dispatcher = _dispatcher(context, problem, leaner)
        if not dispatcher.redispatch(broken if broken.any() else np.ones_like(broken), allowance=np.inf):
            return
        assert dispatcher.candidate
        leaner = curtail(case, dispatcher.candidate)
    if _as_good(context, problem, leaner, plan):
        _keep(context, problem, leaner)


def _covered_without(problem: Subproblem, schedule: Schedule, u: int) -> Schedule:
    """Hand a unit's output to the plants and then the running generators, as far as their ratings allow."""
    case, leaner = problem.case, schedule.without(np.array([u]))
    missing = {name: schedule[name][u].copy() for name in ("p", "q")}
    for other in case.of_kind("renewable") + case.of_kind("generator"):
        t, on = case.units[other].type, leaner["on"][other]
        if case.units[other].kind == "renewable":
            ranges = {"p": (0 * on, leaner.design["size"][other] * case.profiles[t.column].to_numpy())}
        else:
            ranges = {"p": (on * t.efficiency * t.p_min_mw, on * t.efficiency * t.p_max_mw)}
            ranges["q"] = on * t.q_min_mvar, on * t.q_max_mvar
        for name, (low, high) in ranges.items():
            output = leaner[name][other]
            more = np.clip(missing[name], np.minimum(low - output, 0), np.maximum(high - output, 0))
            output += more
            missing[name] -= more
    return leaner


def _as_good(context: SolveContext, problem: Subproblem, new: Schedule, old: Schedule) -> bool:
    """No more shed or dumped, at most negligibly dearer, and within the gap asked for if the old plan was."""
    case, result, cost, was = problem.case, context.result, problem.cost(new), problem.cost(old)
    allowance = TOLERANCE + min(NEGLIGIBLE_COST, context.gap) * abs(was)
    # A staged method's cost is that of its best pass, which tidying should not improve on either.
    change = abs(cost - was) if result.passes else cost - was
    keeps_gap = relative_gap(cost, result.bound) <= context.gap or relative_gap(was, result.bound) > context.gap
    no_more_lost = new.shed.sum() <= old.shed.sum() + TOLERANCE and _dumped(case, new) <= _dumped(case, old) + TOLERANCE
    return bool(change <= allowance and keeps_gap and no_more_lost)
