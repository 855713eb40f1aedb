"""Time the certified solver beside the paper's MPC, the whole model in each solver, and PyPSA.

Every job is a fresh process, timed from its start to its end, imports and the audit included. Jobs run one at a time,
except that the whole-model peers, which use one core each, run side by side. A group's rows replace its earlier ones.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.jobs import GAP, PEERS, SPEEDUP, Job, write_cases
from benchmarks.report import write_report
from mdop_lib.io.atomic import replacing

GROUPS = ("paper", "hard", "feeders", "year", "solar", "pypsa")
Row = dict[str, Any]


def measure(job: Job, folder: Path) -> Row:
    command = [sys.executable, "-m", "benchmarks.jobs", job.argument(), str(folder)]
    began = time.time()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        # A solver may not look at the clock for minutes on end.
        timer = threading.Timer(job.limit or 0, process.terminate)
        if job.method in PEERS:
            timer.start()
        events = [json.loads(line) for line in process.stdout or () if line.startswith('{"at"')]
        timer.cancel()
        _, code, usage = os.wait4(process.pid, 0)
    seconds = time.time() - began
    trace = [(e["at"] - began, e["cost"] / e["bound"] - 1) for e in events if e.get("cost") and e["bound"] > 0]
    last = events[-1] if events else {}
    status = last.get("status", "stopped" if job.limit and seconds >= job.limit else "failed" if code else "optimal")
    if job.method in PEERS and (reached := [t for t, gap in trace if gap <= job.gap]):
        seconds, status = reached[0], "optimal"
    row = asdict(job) | {"status": status, "seconds": seconds, "peak_mb": usage.ru_maxrss / 1024}
    row |= {name: last.get(name) for name in ("cost", "bound", "shed_mwh")}
    row |= {"proven_gap": trace[-1][1] if trace else None}
    print(f"{job.case:>14} {job.days:>5g} days {job.method:>10}  {status:<10} {seconds:7.1f} s", flush=True)
    changes = [(round(t, 2), float(f"{g:.4g}")) for k, (t, g) in enumerate(trace) if not k or g != trace[k - 1][1]]
    return row | {"trace": json.dumps(changes)}


def beside_peers(job: Job, folder: Path, limit: float | None) -> Iterator[Row]:
    """The peers are stopped at `limit` seconds or, without one, once they have had the target multiple of our time."""
    ours = measure(job, folder)
    yield ours
    yield measure(replace(job, method="mpc", target_seconds=None, limit=None), folder)
    peer = replace(job, target_seconds=None, limit=limit or SPEEDUP * ours["seconds"])
    with ThreadPoolExecutor(2) as pool:
        yield from pool.map(lambda solver: measure(replace(peer, method=solver), folder), PEERS)


def rows_of(group: str, folder: Path, feeders: list[str], peer_seconds: float) -> Iterator[Row]:
    if group == "paper":
        for case in ("case1", "case2"):
            for days, seconds in ((3, 10), (7, 15), (14, 30)):
                yield from beside_peers(Job(case, days, target_seconds=seconds), folder, peer_seconds * (days < 14))
        return
    jobs = {
        "hard": [("congested", 3, 0.005, 60), ("lumpy", 3, 0.01, 120), ("sites", 7, 0.005, 120)],
        "feeders": [(Path(source).stem, 7, 0.01, 300) for source in feeders],
        "year": [(case, days, GAP, limit) for case in ("case1", "case2") for days, limit in ((36.5, None), (365, 300))],
        "solar": [("solar", 365, 0.01, 900)],
        "pypsa": [("linear", 365, 1e-5, None)],
    }
    for case, days, gap, seconds in jobs[group]:
        yield measure(Job(case, days, "certified", gap, seconds, seconds and 2 * seconds), folder)
    if group == "pypsa":
        yield measure(Job("linear", 365, "pypsa", 0), folder)


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    cpu = next((line.split(":")[1].strip() for line in info if line.startswith("model name")), platform.machine())
    packages = ", ".join(f"{name} {version(name)}" for name in ("highspy", "clarabel", "pyscipopt", "pypsa"))
    return f"{cpu}, {os.cpu_count()} cores; Python {platform.python_version()}, {packages}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS, help="run just these groups")
    parser.add_argument(
        "--feeder", action="append", default=[], help="a feeder beside case33bw, such as IEEE123Master.dss"
    )
    parser.add_argument("--peer-seconds", type=float, default=20, help="time for the peers at 3 and 7 days")
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"), help="folder for the results")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    table, feeders = args.out / "runs.csv", ["case33bw", *args.feeder]
    with tempfile.TemporaryDirectory() as scratch:
        write_cases(Path(scratch), feeders if "feeders" in args.only else [])
        for group in args.only:
            rows = rows_of(group, Path(scratch), feeders, args.peer_seconds)
            new = [row | {"group": group, "machine": machine()} for row in rows]
            old = pd.read_csv(table).query("group != @group").to_dict("records") if table.exists() else []
            runs = pd.DataFrame(old + new)
            runs = runs.sort_values("group", key=lambda names: names.map(GROUPS.index), kind="stable")
            with replacing(table) as temporary:
                runs.to_csv(temporary, index=False)
            write_report(pd.read_csv(table), args.out)


if __name__ == "__main__":
    main()
