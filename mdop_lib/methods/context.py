"""What one call of `solve` shares among its parts: the solver, the clock, the workers and the progress report."""

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdop_lib.schedule import Schedule
from mdop_lib.solvers import SOLVERS, Solver
from mdop_lib.solvers.program import Clock

QUIET_SECONDS, HEARTBEAT_SECONDS = 2.0, 1.0


class Stopped(Exception):
    """The time is up, or the user has pressed Ctrl-C."""


def relative_gap(cost: float, bound: float) -> float:
    if cost - bound <= 1e-6:
        return 0.0
    return (cost - bound) / bound if bound > 0 else np.inf


@dataclass(frozen=True)
class Progress:
    """Where a solve stands. `cost` is infinite until there is a plan, and `lower_bound` is 0 until there is one."""

    seconds: float
    message: str
    cost: float
    lower_bound: float

    @property
    def gap(self) -> float:
        return relative_gap(self.cost, self.lower_bound)

    def __str__(self) -> str:
        cost = f"{self.cost:,.2f}" if np.isfinite(self.cost) else "-"
        bound = f"{self.lower_bound:,.2f}" if self.lower_bound > 0 else "-"
        gap = f"{self.gap:.2%}" if self.gap < 10 else "-"
        return f"{self.seconds:7.1f} s  cost {cost:>14}  bound {bound:>14}  gap {gap:>7}  {self.message}"


Listener = Callable[[Progress], None] | bool | None


def printer(quiet: float) -> Callable[[Progress], None]:
    """Print a line at most this often, none for work shorter than that, and few while nothing changes."""
    last, shown = 0.0, ()  # type: float, tuple[object, ...]

    def show(progress: Progress) -> None:
        nonlocal last, shown
        news = progress.message, progress.cost, progress.lower_bound
        if progress.seconds - last >= (quiet if news != shown else 15):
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
    passes: list[tuple[float, float, float]] = field(default_factory=list)  # cost, seconds, MW shed
    stage_starts: list[int] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class SolveContext:
    solver: Solver
    gap: float
    clock: Clock
    executor: Executor
    listener: Callable[[Progress], None] | None = None
    exact_battery: bool = False
    result: Result = field(default_factory=Result)
    began: float = field(default_factory=time.perf_counter)
    message: str = "looking for a first design"
    _told: float = 0.0

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    def tell(self, message: str | None = None) -> None:
        self.message, self._told = message or self.message, self.seconds
        if self.listener:
            self.listener(Progress(self.seconds, self.message, self.result.cost, max(0.0, self.result.bound)))

    def beat(self) -> None:
        if self.seconds - self._told > HEARTBEAT_SECONDS:
            self.tell()

    def record(self, schedule: Schedule | None = None, cost: float = np.inf, bound: float = -np.inf) -> None:
        """Keep a plan for the full problem if it is the best, and a bound on it if it is the highest."""
        result = self.result
        if cost < result.cost:
            result.schedule, result.cost = schedule, cost
        result.bound = max(result.bound, bound)

    def check(self) -> None:
        if self.clock.expired:
            raise Stopped

    def map(self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]]) -> list[Any]:
        """Call `function(program, clock, *rest)` on the workers for each job, and return the results in order."""
        self.check()
        futures: list[Future[Any]] = []
        try:
            for program, *rest in jobs:
                futures.append(self.executor.submit(function, program, self.clock, *rest))
            while wait(futures, timeout=0.25).not_done:
                self.check()
                self.beat()
            results = [future.result() for future in futures]
        except CancelledError as error:
            raise Stopped from error
        finally:
            for future in futures:
                future.cancel()
        self.check()
        return results


@contextmanager
def running(
    solver: str, gap: float, time_limit: float | None, executor: Executor | None, progress: Listener
) -> Iterator[SolveContext]:
    """The first Ctrl-C asks the solvers to stop, so that the best plan is kept; the second stops at once."""
    clock = Clock(time.time() + (math.inf if time_limit is None else time_limit))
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
            executor = stack.enter_context(ThreadPoolExecutor(cores))  # the solvers release the interpreter's lock
        stack.callback(clock.interrupted.set)
        if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is not None:
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        yield SolveContext(SOLVERS["gurobi" if solver == "auto" else solver], gap, clock, executor, listener)
