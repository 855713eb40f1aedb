"""Run a study: find what is already solved, hand out the rest, and keep each run as it comes back."""

import numbers
import os
import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mdop_lib.errors import InputError
from mdop_lib.io.atomic import check_writable
from mdop_lib.io.text import quote
from mdop_lib.planning.report.tables import gap_text
from mdop_lib.planning.report.units import Units
from mdop_lib.planning.studies.grid import VERSION, Point, check_options, make_axes, points
from mdop_lib.planning.studies.runs import Record, describe, failure, gather, keep, kept, run_one
from mdop_lib.planning.studies.workers import Cluster, Processes
from mdop_lib.plans.audit import SHED
from mdop_lib.plans.claims import CONTRADICTED, WITHDRAWN
from mdop_lib.plans.file import save_plan
from mdop_lib.runtime.context import HEARTBEAT_SECONDS, QUIET_SECONDS

MAX_WORKERS = 10_000
CRASHED = "its process died each time it was tried; if memory ran out, use fewer workers or fewer days"


class Log:
    """Lines of progress, each with the time and the count of runs that are done."""

    def __init__(self, progress: Callable[[str], None] | bool, total: int) -> None:
        self.progress, self.total, self.done = progress, total, 0
        self.began = self.told = time.perf_counter()

    def tell(self, message: str, after: float = 0.0) -> None:
        """Say this, unless the last line is younger than `after` seconds."""
        now = time.perf_counter()
        if self.progress and now - self.told >= after:
            count = f"{self.done}/{self.total}".rjust(2 * len(str(self.total)) + 1)
            line, self.told = f"{now - self.began:7.1f} s  {count}  {message}", now
            if callable(self.progress):
                self.progress(line)
            else:
                print(
                    line,
                    file=sys.stdout if type(sys.stdout).__module__.startswith("ipykernel") else sys.stderr,
                    flush=True,
                )

    def finished(self, point: Point, record: Record) -> None:
        self.done += 1
        if record["status"] == "failed":
            return self.tell(f"{point.label}: FAILED: {record['error']}")
        gap = f", gap {gap_text(dict(record.items()))}" if record["gap"] < 10 else ""
        gap += f", {CONTRADICTED}" * bool(record.get(WITHDRAWN))
        self.tell(f"{point.label}: cost {record['cost']:,.2f}{gap}" + ", LOAD SHED" * _sheds(record))


def _sheds(record: Record) -> bool:
    return record.get("shed_mwh", 0) + record.get("shed_mvarh", 0) > 0


def _solved(pool: Processes | Cluster, todo: list[Point], log: Log) -> Iterator[tuple[Point, Record, Any]]:
    """Each run as it ends. One whose process died may not be to blame, so it is tried again last, and alone."""
    running: dict[Future[Any], Point] = {}
    waiting, alone, crashed = deque(todo), False, list[Point]()
    while waiting or running or crashed:
        if not (waiting or running):
            waiting, alone, crashed = deque(crashed), True, []
        room = pool.room()
        while waiting and len(running) < (min(1, room) if alone else room):
            point = waiting.popleft()
            running[pool.submit(run_one, point.case, point.options, pool.threads(len(todo)), VERSION)] = point
        if not running:
            time.sleep(0.5)
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            point = running.pop(future)
            try:
                record, plan = future.result()
            except Exception as error:
                if not alone and isinstance(error, (CancelledError, pool.crash)):
                    log.tell(f"{point.label}: its process was lost, so it will be tried again")
                    crashed.append(point)
                    continue
                record, plan = failure(CRASHED if isinstance(error, pool.crash) else describe(error)), None
            yield point, record, plan
        if room:
            log.tell(f"solving {len(running)}, with {len(waiting) + len(crashed)} waiting", 3 * HEARTBEAT_SECONDS)
        else:
            log.tell("the scheduler has no workers; waiting for a 'dask worker'", HEARTBEAT_SECONDS / 2)


def _folder(out: str | os.PathLike[str]) -> Path:
    try:
        folder = Path(out).expanduser()
        (folder / "runs").mkdir(parents=True, exist_ok=True)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{out}: cannot make a study's folder here ({cause}); name another") from error
    check_writable(folder / "study.nc")
    check_writable(folder / "runs" / "plan.nc")
    return folder


def sweep(
    case_path: str | os.PathLike[str],
    parameters: Mapping[str, Iterable[Any]],
    *,
    days: float | None = None,
    start: str | date | None = None,
    out: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | bool = True,
    **solve_options: Any,
) -> xr.Dataset:
    """Solve a case at every combination of some values, and return the results with a dimension for each parameter.

    Args:
        case_path: The case file, or the name of a bundled case.
        parameters: Lists of values by name. A name is a dotted path in the case file, "days", or an option of `solve`.
        days: The horizon, as for `load_case`.
        start: Its first date or time.
        out: A folder for study.nc and each run's plan. Runs already there are not solved again.
        scheduler: The address of a Dask scheduler; by default the runs are solved in processes on this machine.
        workers: The most runs at a time; by default one for each core, or for each of the cluster's threads.
        progress: False to print nothing, or a function to receive each line.
        **solve_options: Passed to `solve` in every run.

    Returns:
        Each run's status, cost, bound, energy, economics and sizes, in MW and the case's currency. `bound_scope` says
        whether a bound holds for all designs or for a given one. A run that fails has the `status` "failed", its
        reason in `error`, and NaN for its figures.

    Raises:
        InputError: An argument is wrong, no combination gives a valid case, or the scheduler cannot be reached.

    Examples:
        >>> study = sweep("case1", {"load_scale": [0.9, 1, 1.1]}, days=1)
    """
    axes = make_axes(parameters)
    check_options(solve_options)
    whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: {quote(workers)} is not a whole number from 1 to {MAX_WORKERS:,}")
    fixed = solve_options | {name: x for name, x in (("days", days), ("start", start)) if x is not None}
    log, grid = Log(progress, int(np.prod([len(axis.values) for axis in axes]))), []

    with closing(Processes(workers) if scheduler is None else Cluster(scheduler, workers)) as pool:
        for point in points(case_path, axes, fixed):
            grid.append(point)
            log.tell(f"checked {len(grid)} cases", QUIET_SECONDS * 2.5)
        if all(point.error for point in grid):
            raise InputError(grid[0].error)
        folder = None if out is None else _folder(out)
        records = {point: found for point in grid if folder and point.key and (found := kept(folder, point.key))}
        todo = [point for point in grid if point not in records and not point.error]
        log.done = len(records)
        log.tell(f"{len(todo)} to solve" + f", {len(records)} kept from before" * bool(records))
        for point in (point for point in grid if point.error):
            records[point] = failure(point.error)
            log.finished(point, records[point])
        for point, record, plan in _solved(pool, todo, log):
            records[point] = keep(folder, point.key, record, plan) if folder and plan is not None else record
            log.finished(point, record)

    case = next(point.case for point in grid if point.case)
    study = gather(axes, [records[point] for point in grid], Units.of(case).currency)
    study.attrs = {"case": case.name, "version": VERSION}
    study.attrs["fixed"] = ", ".join(f"{name}={'a plan' if name == 'design' else x}" for name, x in fixed.items())
    if folder:
        save_plan(study, folder / "study.nc")
    if failed := [point for point in grid if records[point]["status"] == "failed"]:
        first = f"{failed[0].label}: {records[failed[0]]['error']}"
        warnings.warn(f"{len(failed)} of {len(grid)} runs failed; see `error`. The first is {first}", stacklevel=2)
    if unproven := [point for point in grid if records[point].get(WITHDRAWN)]:
        first = f"{unproven[0].label}: {records[unproven[0]][WITHDRAWN]}"
        count = f"{len(unproven)} of {len(grid)} runs"
        warnings.warn(f"{CONTRADICTED} in {count}; see `{WITHDRAWN}`. The first is {first}", stacklevel=2)
    if shed := sum(map(_sheds, records.values())):
        warnings.warn(f"{SHED} in {shed} of {len(grid)} runs, whose cost includes the penalty", stacklevel=2)
    return study
