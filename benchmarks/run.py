"""Time the certified solver on the paper's cases, field cases and generated ones, beside its peers.

Every job is a fresh process, timed from its start to its end, imports and the audit included. Jobs run one at a time,
except that the whole-model peers, which use one core each, run side by side. A job that several groups need runs once.
The ablation alone is solved in this process. A group's rows replace its earlier ones with the same label.
"""

import argparse
import math
import os
import platform
import re
import tempfile
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pandas as pd

import mdop_lib as mdop
from benchmarks.groups import GROUPS, ON_FIELD_CASES, WARM_UP, Bench
from benchmarks.jobs import CASES, SPEEDUP, write_cases
from benchmarks.measure import Row, measure
from benchmarks.report import write_report
from benchmarks.tables import read_runs
from mdop_lib.io.atomic import replacing
from mdop_lib.planning.controllers.warm_up import warm_up

PACKAGES = ("highspy", "clarabel", "numba", "pyscipopt", "pypsa")  # named on the page, where installed


def machine() -> str:
    info = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    cpu = next((line.split(":")[1].strip() for line in info if line.startswith("model name")), platform.machine())
    software = [f"Python {platform.python_version()}"]
    for name in PACKAGES:
        with suppress(PackageNotFoundError):
            software.append(f"{name} {version(name)}")
    return f"{cpu}, {os.cpu_count()} cores; {', '.join(software)}"


def record(rows: list[Row], group: str, label: str, out: Path) -> None:
    """Put a group's rows in the table, in place of its earlier ones with this label, and rewrite the page."""
    table, tags = out / "runs.csv", {"group": group, "label": label, "machine": machine()}
    old = read_runs(table).to_dict("records") if table.exists() else []
    kept = [row for row in old if (row["group"], row.get("label", "")) != (group, label)]
    runs = pd.DataFrame(kept + [row | tags for row in rows])
    runs = runs.sort_values("group", key=lambda names: names.map(list(GROUPS).index), kind="stable")
    with replacing(table) as temporary:
        runs.to_csv(temporary, index=False)
    write_report(read_runs(table), out)


def _seeds(text: str) -> range:
    if not (match := re.fullmatch(r"(\d+):(\d+)", text)) or not (seeds := range(int(match[1]), int(match[2]))):
        raise argparse.ArgumentTypeError(f"{text!r} holds no seeds; write 0:10 for seeds 0 to 9")
    return seeds


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of seconds")


def parse(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=GROUPS, help="just these groups; default: all, or with --cases those that use it")
    add("--cases", type=Path, metavar="FOLDER", help="its *.yaml files, in place of the bundled field cases")
    add("--label", default="", help="a word that keeps these rows apart from others; --cases needs one")
    add("--seeds", type=_seeds, metavar="FIRST:END", help="in place of each seeded group's own; END excluded")
    add("--feeder", action="append", default=[], help="a feeder beside case33bw, such as IEEE123Master.dss")
    add("--peer-seconds", type=_seconds, default=Bench.peer_seconds, help="time for the paper's peers at 3 and 7 days")
    add("--long-peer-seconds", type=_seconds, help=f"and at 14 days; default: {SPEEDUP} times ours")
    add("--no-warm-up", action="store_true", help="skip the untimed first job, which fills the caches")
    add("--out", type=Path, default=Path("results/benchmark"), help="folder for the results")
    args = parser.parse_args(words)
    if not re.fullmatch(r"[\w-]*", args.label):
        parser.error("--label: write one word, such as originals")
    if args.cases and not args.label:
        parser.error("--cases needs a --label, such as originals, to keep its rows apart from the bundled cases'")
    if args.cases and not any(args.cases.glob("*.yaml")):
        parser.error(f"--cases: {args.cases} holds no *.yaml file")
    args.only = args.only or list(ON_FIELD_CASES if args.cases else GROUPS)
    return args


def main(words: list[str] | None = None) -> None:
    args = parse(words)
    feeders = ["case33bw", *args.feeder] if {"feeders", "losses"} & set(args.only) else []
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), args.cases, tuple(feeders), args.seeds, args.peer_seconds, args.long_peer_seconds)
        write_cases(bench.scratch, feeders)
        if args.cases:
            print(f"Cases: {', '.join(bench.field_cases)}")  # a faulty file stops the run here, before any timing
        args.out.mkdir(parents=True, exist_ok=True)
        if not args.no_warm_up:
            print("Warming up, untimed:", flush=True)
            measure(WARM_UP, CASES)
            if "replay" in args.only:
                warm_up()
        for group in args.only:
            print(f"{group}:", flush=True)
            record(list(GROUPS[group](bench)), group, args.label, args.out)


if __name__ == "__main__":
    try:
        main()
    except mdop.InputError as error:
        raise SystemExit(str(error)) from None
