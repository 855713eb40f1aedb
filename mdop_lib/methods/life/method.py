"""Solve a case with a project or scenarios: which search runs, and the plan that is returned."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from mdop_lib.case.fingerprint import fingerprint
from mdop_lib.case.life import Design, Life, Owned
from mdop_lib.certified.method import FINEST_GAP, TINY
from mdop_lib.errors import InputError, NoPlanError
from mdop_lib.methods.finish import WHY_NO_PLAN, audited, proof, stopped_by, unstoppable
from mdop_lib.methods.life.running import Runner
from mdop_lib.methods.life.search import Staging
from mdop_lib.methods.life.stages import Stage, stages_of, strain
from mdop_lib.methods.life.whole import columns_of, solve_whole_life
from mdop_lib.methods.limits import unmet_limits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.claims import FINGERPRINT
from mdop_lib.plans.dataset import ALL_DESIGNS, HELD_DESIGN, to_dataset
from mdop_lib.plans.life import joined
from mdop_lib.runtime.context import Result, Stopped, relative_gap
from mdop_lib.runtime.full_horizon import MAX_COLUMNS

SMALL_PROGRAM = 100_000  # variables; with more, an integer solver seldom gains on the stages in minutes
MIDDLE_SHARE = 0.2  # of a time limit is kept, once there is a plan, for the design for the middle future alone
STAGES, WHOLE = "search by stages", "whole model"


def solve_life(runner: Runner, method: str, passes: int, held: list[Owned] | None) -> None:
    """The best plan is always in the `runner`, and the bound in its context."""
    context, life = runner.context, runner.life
    if held:
        return _run_held(runner, held)
    several, clock = len(life.futures) > 1 and method == "certified", context.clock
    runner.once_planned = clock.share(1 - MIDDLE_SHARE) if several else None
    try:
        _search(runner, method, passes)
    except Stopped:
        context.result.facts["status"] = stopped_by(context.clock)
    finally:
        context.clock, runner.once_planned = clock, None
    if several and runner.runs:
        _design_for_the_middle(runner)


def _run_held(runner: Runner, held: list[Owned]) -> None:
    context, life = runner.context, runner.life
    owned = {period: held[period.future] for period in life.periods}
    with runner.overtime():
        runner.offer(held, runner.run(owned, context.gap))
    runs = runner.run(owned, context.gap, prove=True)
    context.record(bound=runner.capital(held) + sum(life.worth(period) * run.bound for period, run in runs.items()))
    runner.offer(held, runs)


def _search(runner: Runner, method: str, passes: float, first: Design | None = None) -> None:
    context, life = runner.context, runner.life
    stages = stages_of(life)
    columns = columns_of(stages)
    if method == "monolithic" and columns > MAX_COLUMNS:
        raise InputError(
            f"case {life.case.name!r}: its periods in one piece make {columns:,} variables, past the limit of "
            f"{MAX_COLUMNS:,}; use method 'certified', or fewer days"
        )
    exact = method == "monolithic" or (method == "certified" and columns <= SMALL_PROGRAM)
    if method != "monolithic" and not (exact and life.case.steps < TINY):
        most = passes if method == "mpc" else 1 if exact and context.gap < FINEST_GAP else np.inf
        _by_stages(runner, stages, method, most, first)
        if not runner.runs and any(len(stage.groups[0].periods) > 1 for stage in stages):
            _by_stages(runner, stages_of(life, jointly=False), method, most, first)
        exact &= not first or not runner.runs
    if exact and relative_gap(context.result.cost, context.result.bound) > context.gap:
        context.take_path(WHOLE, f"the {STAGES} left a gap" * bool(runner.runs))
        solve_whole_life(runner, stages, first)


def _by_stages(runner: Runner, stages: list[Stage], method: str, passes: float, first: Design | None) -> None:
    context, staging = runner.context, Staging(runner, stages, first)
    apart = next((f"each period is bounded by itself, as {stage.why_apart}" for stage in stages if stage.why_apart), "")
    context.take_path(STAGES, apart)
    context.path = ""  # each stage's own search names itself in the progress
    try:
        if first:
            staging.forward_once()
        elif method == "rh":
            staging.receding_horizon()
        elif method == "mpc":
            staging.mpc(int(passes))
        else:
            staging.prove(passes)
    except (Stopped, KeyboardInterrupt):
        if not runner.runs and not first:
            with runner.overtime():
                staging.run_latest()
        raise


def _design_for_the_middle(runner: Runner) -> None:
    """What the plan would cost if its first purchase were made for the future of median cost alone."""
    context, life = runner.context, runner.life
    costs = np.zeros(len(life.futures))
    for period, run in runner.runs.items():
        costs[period.future] += life.discount(period) * (run.cost + life.capital(period, runner.owned[period.future]))
    order = np.argsort(costs, kind="stable")
    middle = life.futures[order[np.searchsorted(np.cumsum(life.weights[order]), 0.5 - 1e-9)]]

    def aside(of: Life, first: Design | None) -> Runner:
        def relay(_: object) -> None:
            context.tell(f"designing for {middle.name} alone")

        other = Runner(
            replace(
                context, result=Result(), listener=relay, stall=None, clock=context.clock.share(1 if first else 1 / 2)
            ),
            of,
        )
        with suppress(Stopped):
            _search(other, "certified", np.inf, first)
        return other

    alone = aside(Life(replace(life.case, futures=(middle,))), None)
    if alone.runs:
        found = aside(life, alone.owned[0][0])
        if found.runs or not context.clock.expired:
            context.result.facts |= {"middle_future": middle.name, "middle_future_cost": found.context.result.cost}
        if found.runs:
            runner.offer(found.owned, found.runs)


def finish_life(runner: Runner, method: str, held: bool) -> xr.Dataset:
    context, life, case = runner.context, runner.life, runner.life.case
    result = context.result
    stop = result.facts.pop("status", stopped_by(context.clock))
    context.listener, context.stall = unstoppable(context.listener), None
    if not runner.runs:
        raise NoPlanError(
            f"case {case.name!r}: no plan was found: {WHY_NO_PLAN[stop] if stop else _why_none(runner, held)}"
        )
    years = {}
    for period, run in runner.runs.items():
        assert run.schedule
        years[period] = to_dataset(life.aged(period, run.schedule.design), run.schedule)
    plan = joined(life, runner.owned, years, {period: run.cost for period, run in runner.runs.items()})
    plan.attrs |= {"method": method, "solver": context.solver.name, "status": stop or "feasible", "cost": result.cost}
    least = sum(life.worth(period) * life.case_of(period).additions.least_cost for period in life.periods)
    plan.attrs |= proof(context, least, sum(life.worth(period) * run.noise for period, run in runner.runs.items()))
    plan.attrs |= {"bound_scope": HELD_DESIGN if held else ALL_DESIGNS}
    plan.attrs |= {FINGERPRINT: fingerprint(case), "search": context.tallies.as_json()}
    plan.attrs |= result.facts | {"seconds": context.seconds}
    return audited(context, case, plan)


def _why_none(runner: Runner, held: bool) -> str:
    life = runner.life
    period = runner.failed or max(life.periods, key=lambda period: strain(life.case_of(period)))
    where = f"in {name}, " if (name := life.name_of(period)) and runner.failed else ""
    if held:
        return f"{where}the design that was given cannot keep the case's limits or reserves, even with load shed"
    unmet = unmet_limits(replace(runner.context, result=Result()), Subproblem.full_horizon(life.case_of(period)))
    return where + (". ".join(unmet) or WHY_NO_PLAN[""])
