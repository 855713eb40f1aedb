"""Algorithm 1 of the paper, the receding horizon that is its first pass at zero prices, and its convex form."""

from dataclasses import dataclass, replace

import numpy as np

from mdop_lib.costs import DESIGN
from mdop_lib.methods.certified.blocks import Span, split
from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.certified.search import Search
from mdop_lib.methods.context import SolveContext, Stopped
from mdop_lib.methods.duals import first_prices, next_prices, worth_no_more_than_new
from mdop_lib.methods.full_horizon import MAX_COLUMNS, full_window, relax, solve_exactly
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.schedule import STATE, Schedule
from mdop_lib.solvers.program import Target


@dataclass(frozen=True)
class Staging:
    stages: int = 6
    iterations: int = 3
    overlap: int = 0  # steps that a stage looks past its end
    coarse: int = 1  # steps averaged into one for the first duals
    later_builds: bool = True


def stage_spans(problem: Subproblem, stages: int) -> list[Span]:
    return split(0, problem.steps, problem.steps / min(stages, problem.steps))


def stage_problem(
    problem: Subproblem, plan: Schedule, span: Span, prices: Schedule | None, later_builds: bool = True
) -> Subproblem:
    """The stage that follows what `plan` holds so far. It keeps what is built, and pays only for what it adds."""
    bounds = problem.bounds
    if span[0]:
        bounds = bounds.at_least(plan.design) if later_builds else bounds.exactly(plan.design)
    return Subproblem(
        problem.case,
        *span,
        bounds,
        plan.part(span[0], span[0]),
        prices or problem.prices,
        problem.compiled,
        problem.restores,
    )


class Passes:
    def __init__(self, context: SolveContext, problem: Subproblem, staging: Staging) -> None:
        self.context, self.problem, self.staging = context, problem, staging
        self.spans = stage_spans(problem, staging.stages)
        self.ends = [min(problem.steps, b + staging.overlap) for _, b in self.spans]
        self.prices = {end: Schedule.empty(problem.case, 0) for end in self.ends if end < problem.steps}
        self.limits = ActiveLimits()
        context.result.stage_starts = [a for a, _ in self.spans]

    def _solve(self, stage: Subproblem, share: float) -> Schedule | None:
        """Step 5. Open solvers are slow on a whole stage, so the certified search solves it, with a capped effort."""
        context = self.context
        incumbent = Incumbent(context, stage, is_stage=True)
        search = Search(context, stage, incumbent, limits=self.limits)
        if context.solver.name == "highs" and not context.exact_battery:
            try:
                search.solve(patience=context.clock.share(share))
            except Stopped:
                if stage.stop < self.problem.steps:
                    raise
        else:
            # The prices can take the objective to zero, so the gap is measured against the cost without them.
            relaxed = relax(context, stage, "paper", limits=self.limits).schedule
            target = Target(
                0.0,
                max(1e-6, context.gap * stage.cost(relaxed, shares=False)) if relaxed else 1e-6,
                max(context.gap, 1e-5) / 8,
            )
            for clock in (context.clock.share(share), context.clock):
                if incumbent.best is None:
                    solve_exactly(
                        replace(context, clock=clock),
                        context.solver,
                        stage,
                        stage.bounds,
                        self.limits,
                        target,
                        search.offer,
                    )
        if incumbent.best is None:
            context.check()
        return incumbent.best

    def _reprice(self, stage: Subproblem, solved: Schedule, boundary: int) -> None:
        """Step 6. With the binaries fixed, their own duals are arbitrary, so they keep their first prices."""
        bounds, limits = stage.bounds.exactly({"built": solved.design["built"]}), self.limits
        # Limits that the stage's plan all but reaches may be what holds it there.
        limits = stage.add_violated(limits, solved, tolerance=-1e-5) if stage.case.lines else limits
        window = full_window(stage, stage.template(bounds, limits, "paper"), bounds, stage.mild_penalty)
        program = window.holding(window.program, solved, 0, ("on", "start"))
        names = ("p", "charge", "size", "store") if self.staging.later_builds else ("p", "charge")
        new = next_prices(self.context, window, program, self.prices[boundary], boundary - stage.start, names)
        for group in stage.system(bounds, self.limits, "tight", merge=True).of_kind("generator").values():
            members = list(group.members)  # identical units change places from pass to pass, so they share one price
            new.series["p"][members] = new.series["p"][members].mean(axis=0)
        self.prices[boundary] = self._capped(new, folded=True)

    def _capped(self, prices: Schedule, folded: bool = False) -> Schedule:
        if folded:  # a fixed capacity's worth is already in the price of building it
            prices.design["store"] *= [unit.sized_store for unit in self.problem.case.units]
        return worth_no_more_than_new(self.problem, prices) if self.staging.later_builds else prices

    def initialise(self) -> None:
        """Step 2, and the perspective relaxation as the bound. Each may take only a part of a time limit."""
        context, problem = self.context, self.problem
        columns = problem.steps * problem.template(problem.bounds, ActiveLimits(), "paper", merge=True).width
        coarse = max(self.staging.coarse, -(-4 * columns // MAX_COLUMNS))
        context.tell("solving the continuous relaxation" + (f" on steps {coarse} times as long" if coarse > 1 else ""))
        try:
            prices, bound, self.limits = first_prices(
                replace(context, clock=context.clock.share(0.3)), problem, list(self.prices), coarse
            )
            self.prices = {boundary: self._capped(price) for boundary, price in prices.items()}
            context.result.facts |= {"init_seconds": context.seconds, "coarse": coarse}
            context.record(bound=bound)
            if 4 * columns <= MAX_COLUMNS:
                context.tell("solving the perspective relaxation")
                relaxation = relax(
                    replace(context, clock=context.clock.share(0.2)), problem, "perspective", limits=self.limits
                )
                context.record(bound=relaxation.solution.bound)
        except Stopped:
            context.check()

    def one_pass(self, label: str, reprice: bool) -> None:
        """Steps 4 to 7. A stage that its past has made infeasible is solved again together with the one before."""
        context, problem, began = self.context, self.problem, self.context.seconds
        plans = [problem.blank()]
        for s, ((_, b), end) in enumerate(zip(self.spans, self.ends, strict=True)):
            context.tell(f"{label}, stage {s + 1} of {len(self.spans)}")
            for back in range(s, -1, -1):
                a = self.spans[back][0]
                stage = stage_problem(problem, plans[back], (a, end), self.prices.get(end), self.staging.later_builds)
                if solved := self._solve(stage, 0.8 / (len(self.spans) - s)):
                    break
            else:
                return
            solved.settle(problem.case)  # energy with no price on it may have slipped away through Eq. (8)
            plans.append(plans[back].copy())
            plans[-1].paste(solved.part(0, b - a), a)
            for k in range(back + 1, s + 1):
                plans[k] = plans[-1]
            if reprice and back and self.ends[back - 1] < end and not context.clock.expired:
                self._reprice(stage, solved, self.ends[back - 1])
        context.result.passes.append((problem.cost(plans[-1]), context.seconds - began, plans[-1]["shed_p"].sum()))
        context.record(plans[-1], problem.cost(plans[-1]))


def receding_horizon(context: SolveContext, problem: Subproblem, staging: Staging) -> None:
    """With no price on stored energy, a stage would spend the initial charge as if it were free."""
    Passes(context, replace(problem, restores=True), staging).one_pass("receding horizon", reprice=False)


def mpc(context: SolveContext, problem: Subproblem, staging: Staging) -> None:
    passes = Passes(context, problem, staging)
    passes.initialise()
    for iteration in range(1, staging.iterations + 1):
        if context.result.bound < np.inf:
            passes.one_pass(f"pass {iteration} of {staging.iterations}", reprice=iteration < staging.iterations)


def convex_passes(
    context: SolveContext, problem: Subproblem, staging: Staging, warm: bool
) -> tuple[float, list[tuple[float, ...]]]:
    """Sec. III-A: the same sweep over the continuous relaxation. Returns its optimum, and each pass's figures."""
    spans = stage_spans(problem, staging.stages)
    prices, optimum, limits = first_prices(context, problem, [a for a, _ in spans[1:]], 1)
    prices = prices if warm else {boundary: Schedule.empty(problem.case, 0) for boundary in prices}
    rows: list[tuple[float, ...]] = []
    for iteration in range(1, staging.iterations + 1):
        context.tell(f"convex pass {iteration} of {staging.iterations}")
        plan, change, began = problem.blank(), 0.0, context.seconds
        for a, b in spans:
            stage = stage_problem(problem, plan, (a, b), prices.get(b))
            relaxation = relax(context, stage, "paper", merge=False, limits=limits)
            if relaxation.schedule is None:
                rows.append((np.inf, np.nan, np.nan, context.seconds - began))
                return optimum, rows
            relaxation.schedule.settle(problem.case)
            plan.paste(relaxation.schedule, a)
            if a:
                window, old = relaxation.window, prices[a]
                prices[a] = next_prices(context, window, window.program, old, 0, STATE + DESIGN)
                change = max(change, *(np.abs(prices[a].series[name] - old.series[name]).max() for name in STATE))
        rows.append((problem.cost(plan, shares=False), plan["shed_p"].sum(), change, context.seconds - began))
    return optimum, rows
