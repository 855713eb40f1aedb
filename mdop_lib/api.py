"""The calls that users make: a plan, a bound, the convex MPC's history, and changes to the model."""

import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from pyomo.core import ConcreteModel

from mdop_lib.case import Case
from mdop_lib.case.life import Life, Owned, each_year, refuse_life
from mdop_lib.case.names import LIFE_NAMES
from mdop_lib.certified.method import certified
from mdop_lib.errors import InputError, require
from mdop_lib.io.notebook import show_plans_in_notebooks
from mdop_lib.methods.finish import finish
from mdop_lib.methods.life.method import finish_life, solve_life
from mdop_lib.methods.life.running import Runner
from mdop_lib.methods.losses.rounds import with_losses
from mdop_lib.methods.monolithic import monolithic
from mdop_lib.methods.mpc import UPDATES, convex_passes, mpc, receding_horizon
from mdop_lib.methods.own_update import Update
from mdop_lib.methods.stages import SAFEGUARDS, Staging
from mdop_lib.model.compile.export import to_pyomo
from mdop_lib.model.compile.record import record
from mdop_lib.model.compile.window import Window
from mdop_lib.model.declare import Model
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import history_steps
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.plans.dataset import ALL_DESIGNS, HELD_DESIGN, design_of
from mdop_lib.plans.life import bought_by_year, is_over_a_life, owned_in
from mdop_lib.runtime.context import Listener, Result, SolveContext, StallDetector, Stopped, relative_gap, running
from mdop_lib.runtime.full_horizon import relax
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.gurobi import LicenceError, check_licence

__all__ = ["convex_mpc", "extend", "lower_bound", "pyomo_model", "solve"]

T = TypeVar("T")

METHODS = ("certified", "mpc", "rh", "monolithic")
RELAXATIONS = {"perspective": "perspective", "continuous": "paper"}
MAX_HISTORY = 700  # steps in a minimum up or down time; the rows grow with it


def _choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name}: {value!r} is unknown; choose one of {', '.join(allowed)}")


def _number(name: str, value: object, low: float, high: float = math.inf, whole: bool = False, hint: str = "") -> None:
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Real) and isinstance(value, kind) and low <= float(value) < high
    ):
        span = f"of {low:g} or more" if high == math.inf else f"from {low:g} up to {high:g}"
        raise InputError(f"{name}: {value!r} is not a {'whole ' * whole}number {span}{hint}")


def _safeguards(names: Collection[str]) -> frozenset[str]:
    if isinstance(names, str) or not isinstance(names, Collection):
        raise InputError(f"safeguards: {names!r} is not a list; name any of {', '.join(SAFEGUARDS)} in one")
    for name in names:
        _choice("safeguards", name, SAFEGUARDS)
    return frozenset(names)


def _update(update: object) -> None:
    if isinstance(update, type):
        raise InputError(f"update: {update.__name__} is a class; pass an object of it, as in {update.__name__}()")
    if not isinstance(update, Update) and not (isinstance(update, str) and update in UPDATES):
        raise InputError(
            f"update: {update!r} is unknown; choose one of {', '.join(UPDATES)}, or pass an object with the methods "
            "start and revise, as help(mdop_lib.Update) describes"
        )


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
    if "year" in design.dims or "scenario" in design.dims:
        raise InputError(f"design: it has several years or scenarios, and case {case.name!r} has one; see one_year")
    return Subproblem.full_horizon(case, bounds.exactly(_held(case, design_of(case, design))))


def _held(case: Case, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A design that was given, checked against what the case allows."""
    bounds = DesignBounds.of(case)
    for u, unit in enumerate(case.units):
        if not unit.existing and any(fixed[name][u] > bounds.high[name][u] + 1e-6 for name in ("size", "store")):
            raise InputError(f"design: {unit.label} is larger than case {case.name!r} allows; raise its type's maximum")
        if unit.c_rate and fixed["size"][u] > unit.c_rate * fixed["store"][u] + 1e-6:
            raise InputError(f"design: {unit.label} is rated above the c_rate of case {case.name!r}; raise that")
        if not unit.sized_store:
            fixed["store"][u] = fixed["built"][u] * unit.max_store
    for name in case.additions.of_role("design"):
        if (
            name not in fixed
            or (np.abs(np.clip(fixed[name], bounds.low[name], bounds.high[name]) - fixed[name]) > 1e-6).any()
        ):
            raise InputError(
                f"design: it has no value within bounds for the added variable {name}; solve with that first"
            )
    fixed = bounds.at_least(fixed).low
    del fixed["initial_charge"]  # it belongs to the operation
    if any(fixed["built"][list(here)].sum() > most for here, most in case.site_limits):
        raise InputError(f"design: it builds more at one site than case {case.name!r} allows; raise the site's maximum")
    return fixed


def held_over(life: Life, design: xr.Dataset) -> list[Owned]:
    """A plan's purchases, checked against what the case allows."""
    if not isinstance(design, xr.Dataset) or "generator_built" not in design:
        raise InputError("design: pass a plan from solve or load_plan")
    if is_over_a_life(design):
        for bought in bought_by_year(life, design).values():
            if late := [y for y in life.years if y not in life.build_years and bought[:, y - 1].any()]:
                raise InputError(f"design: it buys in year {late[0]}, which is no build year of {life.case.name!r}")
    return [[own | _held(life.case, dict(own)) for own in owned] for owned in owned_in(life, design)]


def _refuse_losses(case: Case, what: str) -> None:
    if isinstance(case, Case) and case.has_losses:
        raise InputError(
            f"case {case.name!r}: {what} cannot honour network.losses; set that to false, or solve with method "
            "'certified' or 'monolithic' and without exact_battery"
        )


def _with_licence(context: SolveContext, solver: str, work: Callable[[], T]) -> T:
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
    update: str | Update = "prices",
    safeguards: Collection[str] = SAFEGUARDS,
    keep: str = "best",
) -> xr.Dataset:
    """Design and operate the microgrid, and return the audited plan.

    With a project or scenarios, the plan buys in each build year, and runs every year. The stages of "mpc" and "rh"
    are then the spans between build years.

    Args:
        case: From `load_case`, `make_case` or `extend`.
        method: "certified" (a plan with a proven gap), "mpc" (the paper's Algorithm 1, by default with our
            `safeguards`), "rh" or "monolithic".
        solver: "highs" (with Clarabel), "gurobi", "scip", or "auto" (Gurobi if its licence fits, else HiGHS).
        gap: Stop when (cost - bound) / bound is this small; for "mpc" and "rh", in each stage.
        time_limit: Seconds, after which the best plan so far is returned, as it is on Ctrl-C. It holds to 5% + 2 s.
        stages: S in the paper.
        iterations: N in the paper.
        overlap_hours: How far each stage looks past its end.
        coarse: Take the MPC's first duals from steps this many times as long.
        later_builds: Whether a stage after the first may add equipment.
        exact_battery: Eq. (7), with binaries, in place of its relaxation; for short horizons.
        design: An earlier plan, whose equipment is kept as it is. The bound then holds for that design alone.
        executor: Where independent blocks and nodes are solved; by default a thread for each core.
        progress: True or False to print it or not, or a function to receive it; by default printed for long work.
        update: What the MPC does with a pass's duals: "prices" replaces the last ones, as in the paper, and "cuts"
            keeps them all. Or an `Update` of your own.
        safeguards: Which of our additions to Algorithm 1 are on: "proximal", "cap" and "backtracking".
        keep: Which of the MPC's passes is returned, the "best" or the "last". Algorithm 1 as the paper prints it is
            `safeguards=[], keep="last"`.

    Returns:
        A Dataset of what is built and how it runs. Its attributes include `cost`, `status`, and where the method has
        them, `lower_bound` and `gap`.

    Raises:
        InputError: An argument is wrong, or the problem is past a limit on its size.
        NoPlanError: No plan exists, or none was found in time.
    """
    _update(update)
    _choice("keep", keep, ("best", "last"))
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
    life = Life(case) if isinstance(case, Case) and case.has_life else None
    problem = _subproblem(case, None if life else design)
    held = held_over(life, design) if life and design is not None else None
    of_hours = {"exact_battery": exact_battery, "overlap_hours": overlap_hours, "coarse": coarse > 1}
    of_hours |= {"later_builds=False": not later_builds, "update": update != "prices", "keep": keep != "best"}
    for name in (name for name, asked in of_hours.items() if asked):
        refuse_life(case, f"solve with {name}")
    if method in ("mpc", "rh") or exact_battery:
        _refuse_losses(case, "exact_battery" if exact_battery else f"method {method!r}")
    overlap = math.ceil(overlap_hours / case.step_hours - 1e-9)
    staging = Staging(stages, iterations, overlap, coarse, later_builds, update, _safeguards(safeguards), keep)
    show_plans_in_notebooks()

    with running(solver, gap, time_limit, executor, progress) as context:
        context.exact_battery, context.can_earn = exact_battery, case.additions.least_cost < 0
        if method in ("certified", "monolithic") and context.clock.deadline == math.inf:
            context.stall = StallDetector()

        runner = Runner(context, life) if life else None

        def work() -> None:
            if runner:
                return solve_life(runner, method, iterations, held)
            if method in ("mpc", "rh"):
                return (mpc if method == "mpc" else receding_horizon)(context, problem, staging)
            if context.solver.name == "gurobi":
                template = problem.template(problem.bounds, ActiveLimits(), "paper")
                check_licence(Window(problem, template, problem.bounds, (0, min(problem.steps, 1000)), 1).program)
            search = monolithic if method == "monolithic" or exact_battery else certified
            return with_losses(context, problem, search) if case.has_losses else search(context, problem)

        try:
            with suppress(Stopped):
                _with_licence(context, solver, work)
        except KeyboardInterrupt:
            context.clock.interrupted.set()
        if runner:
            return finish_life(runner, method, held is not None)
        return finish(context, problem, method, ALL_DESIGNS if design is None else HELD_DESIGN)


def lower_bound(
    case: Case, relaxation: str = "perspective", *, solver: str = "highs", progress: Listener = None
) -> float:
    """The value of a relaxation, proved from its duals. No plan costs less.

    Args:
        case: With any additions.
        relaxation: "perspective", which Table II measures against, or the weaker "continuous".
        solver: As for `solve`.
        progress: As for `solve`.
    """
    _choice("relaxation", relaxation, RELAXATIONS)
    _refuse_losses(case, "lower_bound")
    refuse_life(case, "lower_bound")
    _choice("solver", solver, [*SOLVERS, "auto"])
    problem = _subproblem(case)
    with running(solver, 0, None, None, progress) as context, _interruptible():
        context.message = f"solving the {relaxation} relaxation"
        return _with_licence(context, solver, lambda: relax(context, problem, RELAXATIONS[relaxation]).solution.bound)


def convex_mpc(
    case: Case,
    *,
    stages: int = 6,
    iterations: int = 10,
    warm_start: bool = False,
    progress: Listener = None,
    update: str | Update = "prices",
    safeguards: Collection[str] = SAFEGUARDS,
) -> pd.DataFrame:
    """Run the paper's Sec. III-A: Algorithm 1 on the continuous relaxation.

    Args:
        case: With any additions.
        stages: S in the paper.
        iterations: How many passes to run.
        warm_start: Start from the optimal duals, and not from zero.
        progress: As for `solve`.
        update: "prices", as in the paper; "cuts", which converges; or an `Update` of your own.
        safeguards: As for `solve`; "cap" has no effect here.

    Returns:
        A row for each pass: its `cost`, real `shed` (MW, summed over steps), the largest `dual_change`, `seconds`, the
        relaxation's `optimum` and the `gap` to it. `trial_cost` is that of the pass's own sweep over the stages. With
        "cuts", a sweep that is dearer than the plan in hand only adds its cuts, and `cost` and `shed` stay that plan's.
    """
    _update(update)
    _refuse_losses(case, "convex_mpc")
    refuse_life(case, "convex_mpc")
    _number("stages", stages, 1, whole=True)
    _number("iterations", iterations, 1, whole=True)
    with running("highs", 0, None, None, progress) as context, _interruptible():
        staging = Staging(stages, iterations, update=update, safeguards=_safeguards(safeguards), warm_start=warm_start)
        optimum, rows = convex_passes(context, _subproblem(case), staging)
    index = pd.RangeIndex(1, len(rows) + 1, name="iteration")
    table = pd.DataFrame(rows, index, ["cost", "shed", "dual_change", "seconds", "trial_cost"])
    trial = table.pop("trial_cost")
    return table.assign(optimum=optimum, gap=[relative_gap(cost, optimum) for cost in table["cost"]], trial_cost=trial)


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except Stopped as error:
        raise KeyboardInterrupt from error


def extend(case: Case, *additions: Callable[[Model], None]) -> Case:
    """The same case with more in its model: variables, constraints and costs.

    Every method solves them, they count in the cost and the bound, their variables are in the plan, and the audit
    checks them. A method that cannot honour one says so.

    Args:
        case: It is left as it is.
        additions: Functions that each take a `Model` and declare things on it. Each is called once, now, and with
            a project or scenarios, once more for each year of each.

    Raises:
        InputError: An addition is not linear, reuses a name, or singles out a step. The message names it.

    Examples:
        >>> def fuel_tax(m):
        ...     m.running_cost("fuel_tax", lambda t: 20 * m.hours * sum(m.p[g, t] for g in m.generators))
        >>> plan = solve(extend(load_case("case1", days=1), fuel_tax))
    """
    _subproblem(case)
    for addition in additions:
        if not callable(addition):
            raise InputError(f"additions: {addition!r} is not a function; pass one that takes the model, as in f(m)")
        case = record(case, addition)
        if case.has_life:
            case = replace(case, futures=each_year(case, partial(record, addition=addition)))
            _refuse_over_a_life(case)
    return case


def _refuse_over_a_life(case: Case) -> None:
    """What the latest addition has that no bound over a project's periods could allow for."""
    added, years = case.additions, {year for future in case.futures for year in future.years}
    refusal = f"addition {added.names[-1]!r}"
    for name in LIFE_NAMES & set(added.variables):
        raise InputError(f"{refusal}: the name {name!r} is taken in a project; choose another")
    for year in years:
        for name in (name for name in added.of_role("design") if name in added.squares):
            if year.additions.squares.get(name) != added.squares[name]:
                raise InputError(f"{refusal}: what a capital cost squares differs by year; put that factor outside")
        for kind, size in (("battery", "store"), ("renewable", "size")) if case.spec.project else ():
            units = {u: year.units[u] for u in year.of_kind(kind)}
            ageing = [unit.type.name for unit in units.values() if unit.type.degradation_per_year]
            for unit in (unit for u, unit in units.items() if (size, u) in year.additions.reads):
                if unit.type.name in ageing or (ageing and kind == "battery"):  # the search ages all batteries as one
                    raise InputError(
                        f"{refusal}: it reads the size of {unit.label}, which cannot be done while {ageing[0]} ages; "
                        "remove degradation_per_year, or leave that size out of the addition"
                    )


def pyomo_model(case: Case) -> ConcreteModel:
    """The whole model in Pyomo, to read or to hand to a solver of your own. Its objective is `eq1`.

    Constraints are named after the paper's equations. Units and buses are numbered by their place in `case.units` and
    `case.tree.order`, and print by name. Changing this model does not change what `solve` does; `extend` does that.

    Args:
        case: With any additions. Building takes some seconds for each week of quarter hours.
    """
    _refuse_losses(case, "pyomo_model")
    refuse_life(case, "pyomo_model")
    return to_pyomo(_subproblem(case))
