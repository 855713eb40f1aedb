"""Start one job as a process, time it, and turn what it says into a row."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from benchmarks.jobs import EARLY_SECONDS, PEERS, SOUND_GAP, Job, peak_mb

Row = dict[str, Any]

ROOT = Path(__file__).resolve().parents[1]
GRACE_SECONDS = 30  # past its time limit, a job of ours has hung: starting up and the audit take a few seconds
REPORTED = ("cost", "bound", "shed_mwh", "shed_cost", "design", "design_gap", "fingerprint")
REPORTED += ("own_seconds", "peer_seconds", "loss_share", "ac_problems", "path")


def _deadline(job: Job) -> float | None:
    """When the process is killed, since a solver may not look at the clock for minutes on end."""
    if job.limit is None or job.method in (*PEERS, "pypsa"):
        return job.limit
    solves = 2 if job.method == "typical" else 1
    return solves * job.limit + GRACE_SECONDS


def _gap(event: Row) -> float | None:
    """Exports can take both the cost and its bound under zero. While their signs differ, there is no such share."""
    cost, bound = event.get("cost") or 0, event.get("bound") or 0
    return (cost - bound) / abs(bound) if cost * bound > 0 else None


def sound_seconds(trace: Iterable[Sequence[float]]) -> float | None:
    """When a trace of times and gaps first came within `SOUND_GAP`."""
    return next((at for at, gap in trace if gap <= SOUND_GAP), None)


def outcome(job: Job, events: list[Row], seconds: float, failed: bool) -> Row:
    """The row for a job that said `events`, each with its time `at` in seconds from the start."""
    trace = [(event["at"], gap) for event in events if (gap := _gap(event)) is not None]
    last, deadline = events[-1] if events else {}, _deadline(job)
    status = last.get("status", "stopped" if deadline and seconds >= deadline else "failed" if failed else "optimal")
    if job.method in PEERS and (reached := [t for t, gap in trace if gap <= job.gap]):
        seconds, status = reached[0], "optimal"
    early = next((event for event in reversed(events) if event["at"] <= EARLY_SECONDS), {})
    changes = [(round(t, 2), float(f"{g:.4g}")) for k, (t, g) in enumerate(trace) if not k or g != trace[k - 1][1]]
    row = asdict(job) | {"status": status, "seconds": seconds} | {name: last.get(name) for name in REPORTED}
    row |= {"proven_gap": _gap(last), "early_cost": early.get("cost"), "early_bound": early.get("bound")}
    return row | {"sound_seconds": sound_seconds(changes), "trace": json.dumps(changes)}


def measure(job: Job, folder: Path) -> Row:
    command = [sys.executable, "-m", "benchmarks.jobs", job.argument(), str(folder.resolve())]
    peaks, began = [], time.time()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=ROOT) as process:

        def stop() -> None:
            peaks.append(peak_mb(process.pid))
            process.terminate()

        timer = threading.Timer(_deadline(job) or 0, stop)
        timer.daemon = True
        if job.limit:
            timer.start()
        events = [json.loads(line) for line in process.stdout or () if line.startswith('{"at"')]
        timer.cancel()
        _, code, usage = os.wait4(process.pid, 0)
    seconds = time.time() - began
    row = outcome(job, [event | {"at": event["at"] - began} for event in events], seconds, bool(code))
    # The system's figure is never under this process's own, so it serves only where the job's is unknown or cut short.
    peaks += [event["peak_mb"] for event in events] if peaks or not code else []
    row["peak_mb"] = max(filter(None, peaks), default=usage.ru_maxrss / 1024)
    print(
        f"{job.case:>20} {job.days:>5g} days {job.method:>10}  {row['status']:<10} {row['seconds']:7.1f} s", flush=True
    )
    return row
