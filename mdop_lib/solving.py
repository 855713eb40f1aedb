"""The calls that users make: a plan, a bound, or the convex MPC's history."""

import math
import numbers
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.auditing import audit
from mdop_lib.case import Case
from mdop_lib.errors import InputError, NoPlanError, require
from mdop_lib.methods.certified import certified
from mdop_lib.methods.context import (
    TIDYING_GRACE,
    Listener,
    Progress,
    Result,
    SolveContext,
    StallDetector,
    Stopped,
    relative_gap,
    running,
)
from mdop_lib.methods.full_horizon import relax
from mdop_lib.methods.monolithic import monolithic
from mdop_lib.methods.mpc import Staging, convex_passes, mpc, receding_horizon
from mdop_lib.methods.tidying import tidy
from mdop_lib.model.equations import build
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.model.window import Window, step_data
from mdop_lib.plan import design_of, to_dataset, variable
from mdop_lib.schedule import STATE, history_steps
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.gurobi import LicenceError, check_licence
from mdop_lib.solvers.program import Clock

__all__ = ["convex_mpc", "lower_bound", "pyomo_model", "solve"]

METHODS = ("certified", "mpc", "rh", "monolithic")
RELAXATIONS = {"perspective": "perspective", "continuous": "paper"}
MAX_HISTORY = 700  # steps in a minimum up or down time; the rows grow with it


def _choice(name: str, value: Any, allowed: Any) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name}: {value!r} is unknown; choose one of {', '.join(allowed)}")


def _number(name: str, value: Any, low: float, high: float = math.inf, whole: bool = False, hint: str = "") -> None:
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) < high:
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} up to {high:g}"
        raise InputError(f"{name}: {value!r} is not a {'whole ' * whole}number {span}{hint}")


def _subproblem(case: Case, design: xr.Dataset | None = None) -> Subproblem:
    if not isinstance(case, Case):
        raise InputError(f"case: got a {type(case).__name__}; pass what load_case returns")
    if history_steps(case) > MAX_HISTORY:
        raise InputError(
            f"case {case.name!r}: a minimum up or down time of {history_steps(case):,} steps is past the limit of "
            f"{MAX_HISTORY}; shorten min_up_hours or min_down_hours, or lengthen step_minutes"
        )
    bounds = DesignBounds.of(case)
    if design is None:
        return Subproblem.full_horizon(case, bounds)
    if not isinstance(design, xr.Dataset) or "generator_built" not in design:
        raise InputError("design: pass a plan from solve or load_plan")
    fixed = design_of(case, design)
    for u, unit in enumerate(case.units):
        if not unit.existing and any(fixed[name][u] > bounds.high[name][u] + 1e-6 for name in fixed):
            raise InputError(f"design: {unit.label} is larger than case {case.name!r} allows; raise its type's maximum")
        if not unit.sized_store:
            fixed["store"][u] = fixed["built"][u] * unit.max_store
    fixed = bounds.at_least(fixed).low
    if any(fixed["built"][list(here)].sum() > most for here, most in case.site_limits):
        raise InputError(f"design: it builds more at one site than case {case.name!r} allows; raise the site's maximum")
    return Subproblem.full_horizon(case, bounds.exactly(fixed))


def _with_licence(context: SolveContext, solver: str, work: Callable[[], Any]) -> Any:
    try:
        return work()
    except LicenceError as error:
        if solver != "auto":
            raise InputError(
                f"solver 'gurobi': {error}. Use solver 'highs', which needs no licence, or install a full licence."
            ) from error
        warnings.warn(f"Not using Gurobi: {error}. Falling back to HiGHS with Clarabel.", stacklevel=3)
        context.solver, context.result = SOLVERS["highs"], Result()
        return work()


def solve(
    case: Case,
    method: str = "certified",
    *,
    solver: str = "highs",
    gap: float = 0.0025,
    time_limit: float | None = None,
    stages: int = 6,
    iterations: int = 3,
    overlap_hours: float = 0.0,
    coarse: int = 1,
    later_builds: bool = True,
    exact_battery: bool = False,
    design: xr.Dataset | None = None,
    executor: Executor | None = None,
    progress: Listener = None,
) -> xr.Dataset:
    """Design and operate the microgrid, and return the audited plan.

    method: "certified" (a plan with a proven gap), "mpc" (the paper's Algorithm 1), "rh" or "monolithic".
    solver: "highs" (with Clarabel), "gurobi", "scip", or "auto" (Gurobi if its licence fits, else HiGHS).
    gap: stop when (cost - bound) / bound is this small; for "mpc" and "rh", in each stage.
    time_limit: seconds, after which the best plan so far is returned, as it is on Ctrl-C. It holds to 5% + 2 s.
    stages, iterations: S and N of the paper.
    overlap_hours: how far each stage looks past its end.
    coarse: take the MPC's first duals from steps this many times as long.
    later_builds: whether a stage after the first may add equipment.
    exact_battery: Eq. (7), with binaries, in place of its relaxation; for short horizons.
    design: an earlier plan, whose equipment is kept as it is.
    executor: where independent blocks and nodes are solved; by default a thread for each core.
    progress: True or False to print it or not, or a function to receive it; by default printed for long work.
    """
    _choice("method", method, METHODS)
    _choice("solver", solver, [*SOLVERS, "auto"])
    _number("gap", gap, 0, 1, hint="; write 0.005 for 0.5%")
    _number("overlap_hours", overlap_hours, 0)
    if time_limit is not None and time_limit != math.inf:
        _number("time_limit", time_limit, 1e-9, hint=" seconds")
    for name, value in (("stages", stages), ("iterations", iterations), ("coarse", coarse)):
        _number(name, value, 1, whole=True)
    for name, flag in (("later_builds", later_builds), ("exact_battery", exact_battery)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name}: {flag!r} is not True or False")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor: {executor!r} is not a concurrent.futures executor; try ThreadPoolExecutor(4)")
    if solver == "scip":
        require("pyscipopt", "scip")
    problem = _subproblem(case, design)
    staging = Staging(stages, iterations, math.ceil(overlap_hours / case.step_hours - 1e-9), coarse, later_builds)

    with running(solver, gap, time_limit, executor, progress) as context:
        context.exact_battery = exact_battery
        if method in ("certified", "monolithic") and context.clock.deadline == math.inf:
            context.stall = StallDetector()

        def work() -> None:
            if method in ("mpc", "rh"):
                return (mpc if method == "mpc" else receding_horizon)(context, problem, staging)
            if context.solver.name == "gurobi":
                template = problem.template(problem.bounds, ActiveLimits(), "paper")
                check_licence(Window(problem, template, problem.bounds, (0, min(problem.steps, 1000)), 1).program)
            return (monolithic if method == "monolithic" or exact_battery else certified)(context, problem)

        try:
            with suppress(Stopped):
                _with_licence(context, solver, work)
        except KeyboardInterrupt:
            context.clock.interrupted.set()
        stop = "interrupted" if context.clock.interrupted.is_set() else "time_limit" if context.clock.expired else ""
        context.listener, context.stall = _unstoppable(context.listener), None
        if context.result.schedule:
            _tidy_in_time(context, problem)
        return _finish(context, problem, method, stop)


def _tidy_in_time(context: SolveContext, problem: Subproblem) -> None:
    """Tidying may run a little past the time limit, and after a Ctrl-C. Another ends it, and keeps the plan."""
    clock = Clock(context.clock.deadline + TIDYING_GRACE * context.clock.grace)
    if not context.clock.interrupted.is_set():
        clock.interrupted = context.clock.interrupted
    try:
        with suppress(KeyboardInterrupt):
            tidy(replace(context, clock=clock), problem)
    finally:
        clock.interrupted.set()  # for any solver that is still at work


def _unstoppable(listener: Callable[[Progress], None] | None) -> Callable[[Progress], None]:
    """A listener stops a solve by raising KeyboardInterrupt. Once it has stopped, that must not lose the plan."""

    def tell(progress: Progress) -> None:
        with suppress(KeyboardInterrupt):
            if listener:
                listener(progress)

    return tell


def _finish(context: SolveContext, problem: Subproblem, method: str, stop: str) -> xr.Dataset:
    case, result, schedule = problem.case, context.result, context.result.schedule
    if schedule is None:
        why = {
            "interrupted": "it was interrupted before the first one",
            "time_limit": "the time limit came before the first one; allow more time, or fewer days",
            "": "even with load shed, none meets every limit; look at the reserves asked for, at capacitors that "
            "nothing can absorb, and at batteries that must end as charged as they began",
        }
        raise NoPlanError(f"case {case.name!r}: no plan was found: {why[stop]}")
    plan, cost = to_dataset(case, schedule), problem.cost(schedule)
    plan.attrs |= {"method": method, "solver": context.solver.name, "status": stop or "feasible", "cost": cost}
    if np.isfinite(result.bound):
        # A plan may use the 1e-6 tolerance to come in a hair under the optimum; anything more fails the audit below.
        bound = (
            cost
            if 0 < result.bound - cost <= 1e-6 * max(1, cost) + 1e-6 * problem.penalty * schedule.shed.any()
            else result.bound
        )
        plan.attrs |= {"lower_bound": max(0.0, float(bound)), "gap": relative_gap(cost, max(0.0, float(bound)))}
        if plan.attrs["gap"] <= max(context.gap, 1e-6):
            plan.attrs["status"] = "optimal"
    if result.passes:
        for name, values, units in zip(
            ("cost", "seconds", "shed"), np.array(result.passes).T, ("$", "s", "MW"), strict=True
        ):
            plan[f"pass_{name}"] = variable("iteration", values, units)
        plan["stage_start"] = variable("stage", result.stage_starts, "1")
        plan = plan.assign_coords(
            iteration=1 + np.arange(len(result.passes)), stage=1 + np.arange(len(result.stage_starts))
        )
    plan.attrs |= result.facts | {"seconds": context.seconds}
    report = audit(case, plan)
    if not report.ok:
        raise NoPlanError(f"case {case.name!r}: the solver's plan failed the audit: {'; '.join(report.violations)}")
    result.cost = cost
    context.announce(f"done: {plan.attrs['status']}")
    for note in report.notes:
        if note.startswith(("LOAD SHED", "ENERGY DUMPED")):
            warnings.warn(note, stacklevel=3)
    return plan


def lower_bound(
    case: Case, relaxation: str = "perspective", *, solver: str = "highs", progress: Listener = None
) -> float:
    """The value of the "perspective" or the "continuous" relaxation, proved from its duals. No plan costs less."""
    _choice("relaxation", relaxation, RELAXATIONS)
    _choice("solver", solver, [*SOLVERS, "auto"])
    problem = _subproblem(case)
    with running(solver, 0, None, None, progress) as context, _interruptible():
        context.message = f"solving the {relaxation} relaxation"
        return _with_licence(context, solver, lambda: relax(context, problem, RELAXATIONS[relaxation]).solution.bound)


def convex_mpc(
    case: Case, *, stages: int = 6, iterations: int = 10, warm_start: bool = False, progress: Listener = None
) -> pd.DataFrame:
    """Run the paper's Sec. III-A on the continuous relaxation, from zero duals or (`warm_start`) the optimal ones.

    Returns a row for each pass: its `cost`, real `shed` (MW, summed over steps), the largest `dual_change`, `seconds`,
    the relaxation's `optimum` and the `gap` to it.
    """
    _number("stages", stages, 1, whole=True)
    _number("iterations", iterations, 1, whole=True)
    with running("highs", 0, None, None, progress) as context, _interruptible():
        optimum, rows = convex_passes(context, _subproblem(case), Staging(stages, iterations), warm_start)
    index = pd.RangeIndex(1, len(rows) + 1, name="iteration")
    table = pd.DataFrame(rows, index, ["cost", "shed", "dual_change", "seconds"])
    return table.assign(optimum=optimum, gap=[relative_gap(cost, optimum) for cost in table["cost"]])


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except Stopped as error:
        raise KeyboardInterrupt from error


def pyomo_model(case: Case) -> Any:
    """The paper's whole model as a Pyomo ConcreteModel, to read or to hand to a solver of your own.

    Units and buses are numbered by their place in `case.units` and `case.tree.order`.
    """
    import pyomo.core as pyo

    problem = _subproblem(case)
    template = problem.template(problem.bounds, ActiveLimits.everything(case.tree), "paper")
    m = build(template.system, case.steps, problem.history)
    for (name, i), values in zip(template.data, step_data(problem, template, np.arange(case.steps)), strict=True):
        for t, value in enumerate(values):
            getattr(m, name)[i, t].fix(value)
    for name in STATE:
        for (_, t), v in getattr(m, name).items():
            if t < 0:
                v.fix(0)
    for name, least in problem.bounds.low.items():
        for u in np.flatnonzero(least):
            getattr(m, name)[u].fix(least[u])
    for name, family in m.cones.items():
        m.add_component(
            name, pyo.Constraint(list(family), rule={k: c.u**2 + c.v**2 <= c.head**2 for k, c in family.items()})
        )
    return m
