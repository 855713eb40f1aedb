"""What one call of `solve` shares among its parts: the solver, the clock, the workers and the progress report."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np

from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.tallies import Tallies
from mdop_lib.solvers import SOLVERS, Solver
from mdop_lib.solvers.program import Clock, Program, Solution, Target

QUIET_SECONDS, HEARTBEAT_SECONDS = 2.0, 1.0
POLL_SECONDS = 0.1  # between looks at the clock while a solver works
GRACE_SHARE, GRACE_SECONDS = 0.05, 2.0  # a solve ends within this share of its time limit, and these seconds, past it
SOLVER_GRACE = 0.7  # of that grace, to wait for an integer solver to hand over its plan; the rest is for the audit
TIDYING_GRACE = 0.3  # of it, for tidying by solver: the least urgent use, as the plan is valid without
PRICING_GRACE = 0.4  # and by this part of it, the load must be priced; steps that are not have no price
STALL_SECONDS = 30.0  # a gap has stalled when, for this long, it has not closed by
STALL_SHARE = 0.1  # this share of itself: at that pace, a tenth of the gap is over ten minutes away
STALL_REPEAT_SECONDS = 600.0  # before that is said again; the wait doubles each time
HURRY_AFTER = 1 / 3  # of a time limit; a first plan may take as long again to make
WORKER_NAME = "mdop-solver"

T = TypeVar("T")


class Stopped(Exception):
    """The time is up, or the user has pressed Ctrl-C."""


def relative_gap(cost: float, bound: float) -> float:
    if cost - bound <= 1e-6:
        return 0.0
    same_sign = bound > 0 or (cost < 0 and bound > -np.inf)  # an addition that earns can take a cost under zero
    return (cost - bound) / abs(bound) if same_sign else np.inf


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. `cost` is infinite until there is a plan, and `lower_bound` is 0 until there is one.

    An `important` message is sent only once, so a listener that skips some should not skip it.
    """

    seconds: float
    message: str
    cost: float
    lower_bound: float
    important: bool = False

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound) if self.lower_bound or self.cost >= 0 else np.inf

    def __str__(self) -> str:
        cost = f"{self.cost:,.2f}" if np.isfinite(self.cost) else "-"
        bound = f"{self.lower_bound:,.2f}" if self.lower_bound else "-"
        gap = f"{self.gap:.2%}" if self.gap < 10 else "-"
        return f"{self.seconds:7.1f} s  cost {cost:>14}  bound {bound:>14}  gap {gap:>7}  {self.message}"


Listener = Callable[[Progress], None] | bool | None


def printer(quiet: float) -> Callable[[Progress], None]:
    """Print a line at most this often, none for work shorter than that, and few while nothing changes."""
    last, shown = 0.0, ()  # type: float, tuple[object, ...]

    def show(progress: Progress) -> None:
        nonlocal last, shown
        news = progress.message, progress.cost, progress.lower_bound
        due = progress.seconds - last >= (quiet if news != shown else 15)
        if due or (progress.important and progress.seconds >= quiet):
            last, shown = progress.seconds, news
            print(
                progress,
                file=sys.stdout if type(sys.stdout).__module__.startswith("ipykernel") else sys.stderr,
                flush=True,
            )

    return show


@dataclass(eq=False)
class Result:
    """The best that a method has so far. It is updated as the method goes, so that a stop loses nothing."""

    schedule: Schedule | None = None
    cost: float = np.inf
    bound: float = -np.inf
    passes: list[tuple[float, float, float, int]] = field(default_factory=list)  # cost, seconds, MW shed, work
    work: int = 0  # the coefficients in all programs handed to a solver; unlike seconds, the same in every run
    duals: list[list[Schedule]] = field(default_factory=list)  # by pass and stage, the prices on what it leaves
    stage_starts: list[int] = field(default_factory=list)
    load_prices: np.ndarray | None = None
    multipliers: dict[str, float] = field(default_factory=dict)  # by total, the price of one unit of what it sums
    current: np.ndarray | None = None  # with line losses, the squared currents that the schedule supplies them for
    unmet_limits: list[str] | None = None  # a sentence for each; None until that has been looked into
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class StallDetector:
    """Notices when the gap has stopped closing, and words the advice."""

    gap: float = np.inf  # at the last real progress
    bound: float = 0.0  # likewise; until there is a plan, only this can show any
    since: float = 0.0
    quiet_until: float = 0.0
    repeats: int = 0

    def advice(self, progress: Progress, wanted: float) -> str | None:
        gap, now = progress.gap, progress.seconds
        if gap < (1 - STALL_SHARE) * self.gap:
            self.gap, self.since = gap, now
        if not np.isfinite(progress.cost) and (1 - STALL_SHARE) * progress.lower_bound > self.bound:
            self.bound, self.since = progress.lower_bound, now
        if gap <= wanted or now - self.since < STALL_SECONDS or now < self.quiet_until:
            return None
        self.quiet_until, self.repeats = now + STALL_REPEAT_SECONDS * 2**self.repeats, self.repeats + 1
        if not np.isfinite(progress.cost):
            return (
                "stalled: no plan yet. Ctrl-C stops; a shorter horizon (--days) is easier, and --time-limit sets an end"
            )
        stop, limit = "Ctrl-C stops and keeps the best plan", f"--time-limit {math.ceil(now)}"
        if not np.isfinite(gap):
            return f"stalled: no lower bound yet. {stop}; {limit} would have stopped here"
        digit = 10.0 ** (math.floor(math.log10(gap)) - 1)
        enough = (math.floor(gap / digit) + 1) * digit  # the gap in hand, rounded up to two figures
        less = f"--gap {np.format_float_positional(enough, 2, fractional=False)} or {limit}" if enough < 1 else limit
        return f"stalled: the gap has barely moved in {now - self.since:.0f} s. {stop}; {less} would have stopped here"


@dataclass(eq=False)
class SolveContext:
    """A method records what it finds, tells what it is doing, and calls `check` often enough to be stopped."""

    solver: Solver
    gap: float
    clock: Clock
    executor: Executor
    listener: Callable[[Progress], None] | None = None
    exact_battery: bool = False
    can_earn: bool = False  # so that a bound under zero says something
    result: Result = field(default_factory=Result)
    began: float = field(default_factory=time.perf_counter)
    message: str = "looking for a first design"
    stall: StallDetector | None = None  # for a method that runs until the gap is met, when there is no time limit
    path: str = ""  # which search of the certified method is at work, and why no faster one
    tallies: Tallies = field(default_factory=Tallies)
    _told: float = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    @property
    def is_in_a_hurry(self) -> bool:
        """Whether much of a time limit has gone with no plan, so that any plan is worth more than a good one."""
        return self.result.schedule is None and self.seconds > HURRY_AFTER * (self.seconds + self.clock.remaining)

    def _progress(self, message: str, important: bool = False) -> Progress:
        result = self.result
        known = result.bound > 0 or (self.can_earn and result.bound > -np.inf)
        message += f" [{self.path}]" if self.path and not important else ""
        return Progress(self.seconds, message, result.cost, result.bound if known else 0.0, important)

    def tell(self, message: str | None = None) -> None:
        """Report what is being done, or that it still is."""
        self.message, self._told = message or self.message, self.seconds
        if self.listener:
            progress = self._progress(self.message)
            self.listener(progress)
            if self.stall and (advice := self.stall.advice(progress, self.gap)):
                self.announce(advice)

    def take_path(self, search: str, reason: str) -> None:
        """Say in the progress and in the plan which search runs, and what keeps it from being faster."""
        facts, self.path = self.result.facts, f"{search}: {reason}" if reason else search
        facts["path"] = f"{facts['path']}, then {search}" if "path" in facts else search
        facts["path_reason"] = reason

    def announce(self, message: str) -> None:
        """Report, once, something that must not be missed."""
        if self.listener:
            self.listener(self._progress(message, important=True))

    def beat(self) -> None:
        if self.seconds - self._told > HEARTBEAT_SECONDS:
            self.tell()

    def record(self, schedule: Schedule | None = None, cost: float = np.inf, bound: float = -np.inf) -> None:
        """Keep a plan for the full problem if it is the best, and a bound on it if it is the highest."""
        result, tallies = self.result, self.tallies
        if cost < result.cost:
            tallies.of(tallies.current).plans += 1
            tallies.of(tallies.current).cost_gain += result.cost - cost if result.schedule else 0.0
            result.schedule, result.cost = schedule, cost
        if -np.inf < result.bound < bound < np.inf:
            tallies.of(tallies.relaxation).bound_gain += bound - result.bound
        result.bound = max(result.bound, bound)

    def check(self) -> None:
        if self.clock.expired:
            raise Stopped

    def checking(self, items: Iterable[T]) -> Iterator[T]:
        """The items, with a look at the clock before each."""
        for item in items:
            self.check()
            yield item

    def _count(self, task: object) -> None:
        if isinstance(task, Program):
            self.result.work += task.matrix.nnz

    def solve_mixed(
        self, solver: Solver, program: Program, target: Target, listener: Callable[[float, float], None] | None = None
    ) -> Solution:
        """One long integer solve, which returns what it has when the time is up.

        A solver may not look at the clock for many seconds, so it runs on a thread that can be left behind, with
        nothing to show. `listener` hears its objective and bound on the calling thread, while the solver waits.
        """
        claims: SimpleQueue[tuple[float, float] | None] = SimpleQueue()
        heard, left = threading.Semaphore(0), threading.Event()

        def relay(value: float, bound: float) -> None:
            if listener and not left.is_set():
                claims.put((value, bound))
                heard.acquire()

        self._count(program)
        worker = ThreadPoolExecutor(1, WORKER_NAME)
        future = worker.submit(solver.mixed, program, self.clock, target, None, relay)
        future.add_done_callback(lambda _: claims.put(None))
        worker.shutdown(wait=False)
        overtime = None
        try:
            while not (overtime and overtime.expired):
                with suppress(Empty):
                    if (claim := claims.get(timeout=POLL_SECONDS)) is None:
                        break
                    if listener:
                        listener(*claim)
                    heard.release()
                self.beat()
                if overtime is None and self.clock.expired:
                    overtime = self.clock.overtime(SOLVER_GRACE)
        finally:
            left.set()
            heard.release()
        return future.result() if future.done() else Solution()

    def start(self, function: Callable[..., T], job: tuple[Any, ...]) -> Future[T]:
        """Have a worker call `function(job[0], clock, *job[1:])`."""
        self.check()
        self._count(job[0])
        return self.executor.submit(function, job[0], self.clock, *job[1:])

    def collect(self, futures: list[Future[T]]) -> list[T]:
        """Wait for these jobs, and return their results in order. One that the clock cut short is never returned."""
        try:
            while wait(futures, timeout=POLL_SECONDS).not_done:
                self.check()
                self.beat()
            results = [future.result() for future in futures]
        except CancelledError as error:
            raise Stopped from error
        self.check()
        return results

    def map(self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Start each job, and collect them all."""
        futures: list[Future[Any]] = []
        try:
            futures.extend(self.start(function, job) for job in jobs)
            return self.collect(futures)
        finally:
            for future in futures:
                future.cancel()


def solvers_left_running() -> bool:
    """Whether a solver that was told to stop has yet to notice. Python would wait for it before exiting."""
    workers = [thread for thread in threading.enumerate() if thread.name.startswith(WORKER_NAME)]
    for worker in workers:
        worker.join(POLL_SECONDS / len(workers))
    return any(worker.is_alive() for worker in workers)


@contextmanager
def running(
    solver: str, gap: float, time_limit: float | None, executor: Executor | None, progress: Listener
) -> Iterator[SolveContext]:
    """The first Ctrl-C asks the solvers to stop, so that the best plan is kept; the second stops at once."""
    seconds = math.inf if time_limit is None else time_limit
    clock = Clock(time.time() + seconds, grace=GRACE_SHARE * seconds + GRACE_SECONDS)
    listener = (
        progress if callable(progress) else None if progress is False else printer(0 if progress else QUIET_SECONDS)
    )

    def interrupt(*_: Any) -> None:
        if clock.interrupted.is_set():
            raise KeyboardInterrupt
        clock.interrupted.set()

    with ExitStack() as stack:
        if executor is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
            executor = ThreadPoolExecutor(cores, WORKER_NAME)  # the solvers release the interpreter's lock
            stack.callback(executor.shutdown, wait=False, cancel_futures=True)  # a job ends when it sees the clock
        stack.callback(clock.interrupted.set)
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        yield SolveContext(SOLVERS["gurobi" if solver == "auto" else solver], gap, clock, executor, listener)
