"""Every period, run with what has been bought by then. Each is a job of its own for the executor."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from mdop_lib.case.costs import capital_prices
from mdop_lib.case.life import BOUGHT, Life, Owned, Period
from mdop_lib.certified.incumbent import Incumbent, bound_noise
from mdop_lib.certified.method import certified
from mdop_lib.methods.tidying import tidy
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SOLVER_GRACE, SolveContext, Stopped
from mdop_lib.solvers import Solver
from mdop_lib.solvers.program import Clock

P = ParamSpec("P")
T = TypeVar("T")


class Operated(NamedTuple):
    """Over a period's horizon. Its cost and its bound leave out the units' capital."""

    schedule: Schedule | None
    cost: float
    bound: float
    shed_cost: float = np.inf
    noise: float = 0.0  # by which a true bound may lie above its cost


class _InPlace(Executor):
    """For work within a job, which must not wait for the workers that it occupies."""

    def submit(self, function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> Future[T]:
        future = Future[T]()
        future.set_result(function(*arguments, **keywords))
        return future


def _operate(
    problem: Subproblem, clock: Clock, solver: Solver, gap: float, prove: bool, given: Schedule | None
) -> Operated:
    """An audited schedule for a held design: the one that is `given`, or else a new one."""
    context = SolveContext(solver, gap, clock, _InPlace())
    with suppress(Stopped):
        if given:
            Incumbent(context, problem).offer(given)
        else:
            certified(context, problem, prove)
    if context.result.schedule:
        tidy(context, problem)
    held, schedule = problem.bounds.low, context.result.schedule
    capital = sum(x @ held[name] for name, x in capital_prices(problem.case).items() if name in BOUGHT)
    bound = max(context.result.bound - capital, problem.case.additions.least_cost)
    if schedule is None:
        return Operated(None, np.inf, bound)
    schedule.design |= {name: held[name] for name in BOUGHT}
    cost, shed_cost = problem.cost(schedule), problem.penalty * float(schedule.shed.sum())
    return Operated(schedule, cost - capital, bound, shed_cost, bound_noise(problem, schedule, cost))


class Runner:
    """Keeps the best schedule of purchases that has been run in full, and puts its cost in the context's result."""

    def __init__(self, context: SolveContext, life: Life) -> None:
        self.context, self.life = context, life
        self.owned: list[Owned] = []  # by future
        self.runs: dict[Period, Operated] = {}
        self.failed: Period | None = None  # the last for which a design had no plan
        self.once_planned: Clock | None = None  # an earlier end to the search, which holds only if it has a plan
        self._known: dict[object, Operated] = {}
        self._latest_end = context.clock.deadline + SOLVER_GRACE * context.clock.grace

    @contextmanager
    def overtime(self) -> Iterator[None]:
        """Designs are no plan until they are run, so that goes on after one Ctrl-C, and a little past a time limit."""
        clock, overtime = self.context.clock, Clock(self._latest_end)
        self.context.clock = overtime
        try:
            with suppress(Stopped):
                yield
        finally:
            overtime.interrupted.set()  # for any job that is still at work
            self.context.clock = clock

    def run(
        self, owned: dict[Period, Owned], gap: float, prove: bool = False, given: dict[Period, Schedule] | None = None
    ) -> dict[Period, Operated]:
        context, life, keys, jobs = self.context, self.life, dict[Period, object](), {}
        for period, purchases in owned.items():
            design = {name: x for name, x in life.in_service(period, purchases).items() if name != "initial_charge"}
            keys[period] = key = life.case_of(period), *(x.tobytes() for x in design.values())
            if key not in jobs and (key not in self._known or prove or given):
                case = life.aged(period, design)
                problem = Subproblem.full_horizon(case, DesignBounds.of(case).exactly(design))
                jobs[key] = problem, context.solver, gap, prove, given and given[period]
        futures = {key: context.start(_operate, job) for key, job in jobs.items()}
        try:
            for done, (key, future) in enumerate(futures.items()):
                context.tell(f"running {done + 1} of {len(futures)} periods")
                (self._known[key],) = context.collect([future])
        finally:
            for future in futures.values():
                future.cancel()
        runs = {period: self._known[key] for period, key in keys.items()}
        self.failed = next((period for period, run in runs.items() if run.schedule is None), self.failed)
        return runs

    def capital(self, owned: list[Owned]) -> float:
        return sum(self.life.worth(x) * self.life.capital(x, owned[x.future]) for x in self.life.periods)

    def offer(self, owned: list[Owned], runs: dict[Period, Operated]) -> None:
        cost = self.capital(owned) + sum(self.life.worth(period) * run.cost for period, run in runs.items())
        if cost < self.context.result.cost:
            self.owned, self.runs, self.context.result.cost = owned, runs, cost
            self.context.clock = self.once_planned or self.context.clock
        kept = {id(run) for run in (*runs.values(), *self.runs.values())}
        self._known = {key: run for key, run in self._known.items() if id(run) in kept}
