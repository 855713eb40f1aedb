"""Algorithm 1 of the paper, the receding horizon that is its first pass at zero prices, and its convex form."""

from dataclasses import dataclass, replace

import numpy as np

from mdop_lib.costs import DESIGN
from mdop_lib.methods.certified import Search
from mdop_lib.methods.duals import first_prices, next_prices, worth_no_more_than_new
from mdop_lib.methods.planner import Span, split
from mdop_lib.methods.run import Run, Stopped
from mdop_lib.methods.whole import MAX_COLUMNS, relax, solve_exactly, whole_window
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Task
from mdop_lib.schedule import STATE, Schedule
from mdop_lib.solvers.program import Target


@dataclass(frozen=True)
class Staging:
    stages: int = 6
    iterations: int = 3
    overlap: int = 0  # steps that a stage looks past its end
    coarse: int = 1  # steps averaged into one for the first duals
    later_builds: bool = True


def stage_spans(task: Task, stages: int) -> list[Span]:
    return split(0, task.steps, task.steps / min(stages, task.steps))  # type: ignore[arg-type]


def stage_task(task: Task, plan: Schedule, span: Span, prices: Schedule | None, later_builds: bool = True) -> Task:
    """The stage that follows what `plan` holds so far. It keeps what is built, and pays only for what it adds."""
    region = task.region
    if span[0]:
        region = region.at_least(plan.design) if later_builds else region.exactly(plan.design)
    return Task(
        task.case, *span, region, plan.part(span[0], span[0]), prices or task.prices, task.compiled, task.restores
    )


class Passes:
    def __init__(self, run: Run, task: Task, staging: Staging) -> None:
        self.run, self.task, self.staging = run, task, staging
        self.spans = stage_spans(task, staging.stages)
        self.ends = [min(task.steps, b + staging.overlap) for _, b in self.spans]
        self.prices = {end: Schedule.empty(task.case, 0) for end in self.ends if end < task.steps}
        self.watch = Watch()
        run.result.stage_starts = [a for a, _ in self.spans]

    def _solve(self, stage: Task, share: float) -> Schedule | None:
        """Step 5. Open solvers are slow on a whole stage, so the certified search solves it, with a capped effort."""
        run = self.run
        search = Search(run, stage, self.watch)
        if run.solver.name == "highs" and not run.exact_battery:
            try:
                search.solve(patience=run.clock.share(share))
            except Stopped:
                if stage.stop < self.task.steps:
                    raise
        else:
            # The prices can take the objective to zero, so the gap is measured against the cost without them.
            relaxed = relax(run, stage, "paper", watch=self.watch).schedule
            target = Target(
                0.0, max(1e-6, run.gap * stage.cost(relaxed, shares=False)) if relaxed else 1e-6, max(run.gap, 1e-5) / 8
            )
            for clock in (run.clock.share(share), run.clock):
                if search.best is None:
                    solve_exactly(
                        replace(run, clock=clock), run.solver, stage, stage.region, self.watch, target, search.offer
                    )
        if search.best is None:
            run.check()
        return search.best

    def _reprice(self, stage: Task, solved: Schedule, cut: int) -> None:
        """Step 6. With the binaries fixed, their own duals are arbitrary, so they keep their first prices."""
        region, watch = stage.region.exactly({"built": solved.design["built"]}), self.watch
        # Limits that the stage's plan all but reaches may be what holds it there.
        watch = stage.widen(watch, solved, tolerance=-1e-5) if stage.case.lines else watch
        window = whole_window(stage, stage.template(region, watch, "paper"), region, stage.mild_penalty)
        program = window.holding(window.program, solved, 0, ("on", "start"))
        names = ("p", "charge", "size", "store") if self.staging.later_builds else ("p", "charge")
        new = next_prices(self.run, window, program, self.prices[cut], cut - stage.start, names)
        for group in stage.system(region, self.watch, "tight", merge=True).of_kind("generator").values():
            members = list(group.members)  # identical units change places from pass to pass, so they share one price
            new.series["p"][members] = new.series["p"][members].mean(axis=0)
        self.prices[cut] = self._capped(new, folded=True)

    def _capped(self, prices: Schedule, folded: bool = False) -> Schedule:
        if folded:  # a fixed capacity's worth is already in the price of building it
            prices.design["store"] *= [unit.sized_store for unit in self.task.case.units]
        return worth_no_more_than_new(self.task, prices) if self.staging.later_builds else prices

    def initialise(self) -> None:
        """Step 2, and the perspective relaxation as the bound. Each may take only a part of a time limit."""
        run, task = self.run, self.task
        columns = task.steps * task.template(task.region, Watch(), "paper", merge=True).width
        coarse = max(self.staging.coarse, -(-4 * columns // MAX_COLUMNS))
        run.tell("solving the continuous relaxation" + (f" on steps {coarse} times as long" if coarse > 1 else ""))
        try:
            prices, bound, self.watch = first_prices(
                replace(run, clock=run.clock.share(0.3)), task, list(self.prices), coarse
            )
            self.prices = {cut: self._capped(price) for cut, price in prices.items()}
            run.result.facts |= {"init_seconds": run.seconds, "coarse": coarse}
            run.record(bound=bound)
            if 4 * columns <= MAX_COLUMNS:
                run.tell("solving the perspective relaxation")
                relaxation = relax(replace(run, clock=run.clock.share(0.2)), task, "perspective", watch=self.watch)
                run.record(bound=relaxation.solution.bound)
        except Stopped:
            run.check()

    def one_pass(self, label: str, reprice: bool) -> None:
        """Steps 4 to 7. A stage that its past has made infeasible is solved again together with the one before."""
        run, task, began = self.run, self.task, self.run.seconds
        plans = [task.blank()]
        for s, ((_, b), end) in enumerate(zip(self.spans, self.ends, strict=True)):
            run.tell(f"{label}, stage {s + 1} of {len(self.spans)}")
            for back in range(s, -1, -1):
                a = self.spans[back][0]
                stage = stage_task(task, plans[back], (a, end), self.prices.get(end), self.staging.later_builds)
                if solved := self._solve(stage, 0.8 / (len(self.spans) - s)):
                    break
            else:
                return
            solved.settle(task.case)  # energy with no price on it may have slipped away through Eq. (8)
            plans.append(plans[back].copy())
            plans[-1].paste(solved.part(0, b - a), a)
            for k in range(back + 1, s + 1):
                plans[k] = plans[-1]
            if reprice and back and self.ends[back - 1] < end and not run.clock.expired:
                self._reprice(stage, solved, self.ends[back - 1])
        run.result.passes.append((task.cost(plans[-1]), run.seconds - began, plans[-1]["shed_p"].sum()))
        run.record(plans[-1], task.cost(plans[-1]))


def receding_horizon(run: Run, task: Task, staging: Staging) -> None:
    """With no price on stored energy, a stage would spend the initial charge as if it were free."""
    Passes(run, replace(task, restores=True), staging).one_pass("receding horizon", reprice=False)


def mpc(run: Run, task: Task, staging: Staging) -> None:
    passes = Passes(run, task, staging)
    passes.initialise()
    for iteration in range(1, staging.iterations + 1):
        if run.result.bound < np.inf:
            passes.one_pass(f"pass {iteration} of {staging.iterations}", reprice=iteration < staging.iterations)


def convex_passes(run: Run, task: Task, staging: Staging, warm: bool) -> tuple[float, list[tuple[float, ...]]]:
    """Sec. III-A: the same sweep over the continuous relaxation. Returns its optimum, and each pass's figures."""
    spans = stage_spans(task, staging.stages)
    prices, optimum, watch = first_prices(run, task, [a for a, _ in spans[1:]], 1)
    prices = prices if warm else {cut: Schedule.empty(task.case, 0) for cut in prices}
    rows: list[tuple[float, ...]] = []
    for iteration in range(1, staging.iterations + 1):
        run.tell(f"convex pass {iteration} of {staging.iterations}")
        plan, change, began = task.blank(), 0.0, run.seconds
        for a, b in spans:
            stage = stage_task(task, plan, (a, b), prices.get(b))
            relaxation = relax(run, stage, "paper", merge=False, watch=watch)
            if relaxation.schedule is None:
                rows.append((np.inf, np.nan, np.nan, run.seconds - began))
                return optimum, rows
            relaxation.schedule.settle(task.case)
            plan.paste(relaxation.schedule, a)
            if a:
                window, old = relaxation.window, prices[a]
                prices[a] = next_prices(run, window, window.program, old, 0, STATE + DESIGN)
                change = max(change, *(np.abs(prices[a].series[name] - old.series[name]).max() for name in STATE))
        rows.append((task.cost(plan, shares=False), plan["shed_p"].sum(), change, run.seconds - began))
    return optimum, rows
