"""Algorithm 1 of the paper, and its three uses: the MPC, the receding horizon, and the convex MPC of Sec. III-A.

As printed, it has no safeguards and its answer is the last pass. By default we keep the best pass (`Staging.keep`),
and add three safeguards, which `Staging.safeguards` switches off:

    proximal      of a state's many valid duals, take the one nearest the last pass's (duals.py)
    cap           credit equipment with less than it costs, and not at all if it will not be needed (duals.py)
    backtracking  solve a stage that its past has made infeasible together with the one before (below)
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mdop_lib.certified.general.search import Search
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.errors import NoPlanError
from mdop_lib.methods.cuts import CutUpdate
from mdop_lib.methods.duals import PriceUpdate
from mdop_lib.methods.own_update import OwnUpdate
from mdop_lib.methods.stages import Duals, Solved, Stages, Staging
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext, Stopped
from mdop_lib.runtime.full_horizon import MAX_COLUMNS, relax, solve_exactly
from mdop_lib.solvers.program import Target

StageSolver = Callable[[Subproblem], Solved | None]
GetDuals = Callable[[Solved, int, Duals], Duals]  # from a solved stage, the step at which to price, and the old duals


class Pass(NamedTuple):
    plan: Schedule | None  # None if a stage had no solution
    used: list[Duals]
    updated: list[Duals]


def algorithm_1(
    stages: Stages,
    N: int,
    first_duals: list[Duals],
    solve_stage: StageSolver,
    get_duals: GetDuals,
    revise: Callable[[list[Duals]], list[Duals]] = list,  # between passes; the paper does nothing there
) -> Iterator[Pass]:
    """The numbers on the right are the paper's lines. `duals[s]` is its λ_s: the price of what stage s inherits."""
    duals = list(first_duals)  # ................................................... 2
    for iteration in range(1, N + 1):  # ........................................... 1, 3, 8
        plan, used = stages.problem.blank(), list(duals)
        for s in range(len(stages)):  # ............................................ 4
            stages.announce(iteration, s)
            solved = solve_stage(stages.subproblem(s, plan, duals[s + 1]))  # ...... 5
            if solved is None:
                yield Pass(None, used, duals)
                break
            plan = stages.extended(plan, s, solved)
            if iteration < N and stages.inherits_priced_state(s):
                duals[s] = get_duals(solved, stages.ends[s - 1], duals[s])  # ...... 6
        else:  # ................................................................... 7
            duals = revise(duals)
            yield Pass(plan, used, duals)  # ....................................... 9


# The paper's way of doing lines 2 and 6, and nested Benders decomposition's.
UPDATES: dict[str, type[PriceUpdate | CutUpdate]] = {"prices": PriceUpdate, "cuts": CutUpdate}
FIRST_DUALS_SHARE, BOUND_SHARE, STAGES_SHARE = 0.3, 0.2, 0.8  # of what is left of a time limit; a plan comes first
RELAXATION_COLUMNS = MAX_COLUMNS // 4  # past this, the first duals would take longer than the passes


def _update(stages: Stages, integer: bool) -> PriceUpdate | CutUpdate:
    chosen = stages.staging.update
    return UPDATES[chosen](stages, integer) if isinstance(chosen, str) else OwnUpdate(stages, integer, chosen)


def mpc(context: SolveContext, problem: Subproblem, staging: Staging) -> None:
    """Sec. III-B. Its lower bound is the perspective relaxation, as in Table II."""
    stages = Stages(context, problem, staging, "pass")
    update, duals = _update(stages, integer=True), stages.zero_duals()
    named = staging.update if isinstance(staging.update, str) else type(staging.update).__name__
    context.result.facts |= {"update": named, "keep": staging.keep}
    columns = problem.steps * problem.template(problem.bounds, ActiveLimits(), "paper", merge=True).width
    coarse = max(staging.coarse, -(-columns // RELAXATION_COLUMNS))
    context.tell("solving the continuous relaxation" + (f" on steps {coarse} times as long" if coarse > 1 else ""))
    try:
        duals, bound = update.first_duals(replace(context, clock=context.clock.share(FIRST_DUALS_SHARE)), coarse)
        context.result.facts |= {"init_seconds": context.seconds, "coarse": coarse}
        context.record(bound=bound)
        if columns <= RELAXATION_COLUMNS:
            context.tell("solving the perspective relaxation")
            bounding = replace(context, clock=context.clock.share(BOUND_SHARE))
            context.record(bound=relax(bounding, problem, "perspective", limits=stages.limits).solution.bound)
    except Stopped:
        context.check()
    if context.result.bound < np.inf:
        _keep(
            stages,
            algorithm_1(stages, staging.iterations, duals, integer_solver(stages), update.get_duals, update.revise),
        )


def receding_horizon(context: SolveContext, problem: Subproblem, staging: Staging) -> None:
    """One pass at zero prices. Each stage restores the initial charge, which it would otherwise spend as if free."""
    stages = Stages(context, replace(problem, restores=True), replace(staging, iterations=1), "receding horizon, pass")
    _keep(stages, algorithm_1(stages, 1, stages.zero_duals(), integer_solver(stages), lambda _, __, old: old))
    context.result.duals.clear()


def _keep(stages: Stages, passes: Iterator[Pass]) -> None:
    """Record every pass, and keep the best or the last. With binaries, a later one may cost more or give no plan."""
    context, result, staging = stages.context, stages.context.result, stages.staging
    result.stage_starts = [start for start, _ in stages.spans]
    result.facts["safeguards"] = ", ".join(sorted(staging.safeguards))
    began, work = context.seconds, result.work
    for plan, used, _ in passes:
        cost, shed = (stages.problem.cost(plan), plan["shed_p"].sum()) if plan else (np.inf, np.nan)
        result.passes.append((cost, context.seconds - began, shed, result.work - work))
        result.duals.append([duals.newest for duals in used[1:]])
        if plan and (staging.keep == "last" or cost < result.cost):
            result.schedule, result.cost = plan, cost
        began, work = context.seconds, result.work
    if plan is None and (staging.keep == "last" if result.schedule else "backtracking" not in staging.safeguards):
        earlier = "; keep='best' returns an earlier pass's plan" if result.schedule else ""
        raise NoPlanError(
            f"case {stages.problem.case.name!r}: in the last pass, a stage had no solution. If the state that it "
            f"inherited is the cause, the safeguard 'backtracking' mends that{earlier}"
        )


def convex_passes(
    context: SolveContext, problem: Subproblem, staging: Staging
) -> tuple[float, list[tuple[float, ...]]]:
    """Sec. III-A: the same sweep over the continuous relaxation. Returns its optimum, and each pass's figures.

    Cuts lie under the cost, so a sweep goes where they are lowest, and may find that place dearer than the plan in
    hand. As in any cutting-plane method, that is a null step: its cuts are kept, and its plan is not.
    """
    stages = Stages(context, problem, staging, "convex pass")
    update = _update(stages, integer=False)
    duals, optimum = update.first_duals(context, coarse=1)
    rows, began, in_hand = list[tuple[float, ...]](), context.seconds, (np.inf, np.nan)
    # One more pass is asked for than is run, since the last one's duals would otherwise be left out.
    passes = algorithm_1(stages, staging.iterations + 1, duals, convex_solver(stages), update.get_duals, update.revise)
    for plan, used, updated in islice(passes, staging.iterations):
        if plan is None:
            return optimum, [*rows, (np.inf, np.nan, np.nan, context.seconds - began, np.inf)]
        pairs = [(old.newest.series, new.newest.series) for old, new in zip(used, updated, strict=True)]
        change = max(np.abs(new[name] - old[name]).max(initial=0) for old, new in pairs for name in old)
        trial = problem.cost(plan, shares=False), plan["shed_p"].sum()
        in_hand = min(in_hand, trial) if staging.update == "cuts" else trial
        rows.append((*in_hand, change, context.seconds - began, trial[0]))
        began = context.seconds
    return optimum, rows


def convex_solver(stages: Stages) -> StageSolver:
    """Line 5 with the binaries relaxed. With cuts, identical units stay alike, which leaves fewer states to learn."""
    merge = stages.staging.update == "cuts"

    def solve(stage: Subproblem) -> Solved | None:
        relaxation = relax(stages.context, stage, "paper", merge, stages.limits)
        if relaxation.schedule is None:
            return None
        return Solved(stage, relaxation.window.evened(relaxation.schedule), relaxation.window)

    return with_backtracking(stages, solve)


def integer_solver(stages: Stages) -> StageSolver:
    """Line 5. Open solvers are slow on a whole stage, so the general search solves it for them, with capped effort."""
    context, problem = stages.context, stages.problem

    def solve(stage: Subproblem) -> Solved | None:
        incumbent = Incumbent(context, stage, is_stage=True)
        search = Search(context, stage, incumbent, limits=stages.limits)
        patience = context.clock.share(STAGES_SHARE * stage.steps / (problem.steps - stage.start))
        if context.solver.name == "highs" and not context.exact_battery and not problem.case.additions.integer:
            try:
                search.solve(patience=patience)
            except Stopped:
                if stage.stop < problem.steps:
                    raise
        else:
            # The prices can take the objective to zero, so the gap is measured against the cost without them.
            relaxed = relax(context, stage, "paper", limits=stages.limits).schedule
            allowed = context.gap * abs(stage.cost(relaxed, shares=False)) if relaxed else 0.0
            target = Target.within(context.gap, money=allowed)
            for clock in (patience, context.clock):
                if incumbent.best is None:
                    timed = replace(context, clock=clock)
                    solve_exactly(timed, context.solver, stage, stage.bounds, stages.limits, target, search.offer)
        if incumbent.best is None:
            context.check()
        return Solved(stage, incumbent.best) if incumbent.best else None

    return with_backtracking(stages, solve)


def with_backtracking(stages: Stages, solve_stage: StageSolver) -> StageSolver:
    """A generator started late in one stage may be unable to run or to stop in the next. Then solve both as one."""
    earlier: list[Subproblem] = []

    def solve(stage: Subproblem) -> Solved | None:
        earlier[:] = [before for before in earlier if before.start < stage.start]
        while not (solved := solve_stage(stage)) and earlier:
            before = earlier.pop()
            stage = replace(stage, start=before.start, bounds=before.bounds, past=before.past)
        earlier.append(stage)
        return solved

    return solve if "backtracking" in stages.staging.safeguards else solve_stage
