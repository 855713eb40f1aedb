"""What each optional relaxation and heuristic earns: mixed cases solved with it on and off, and the page's section."""

import json
import time
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

import mdop_lib as mdop
from benchmarks import mixed
from benchmarks.additions import ADDITIONS
from benchmarks.jobs import Job
from benchmarks.measure import Row, outcome
from benchmarks.tables import gap_of, proved, show, table
from mdop_lib.certified import plugins

TUNING_SEEDS = (2003, 2004, 2005, 2009, 2010, 2011, 2012, 2018, 2021, 2024, 2027, 2030, 2037, 2041)
DAYS, GAP, SECONDS = 90, 0.01, 6  # the usual gap, on a season and a limit short enough for a hundred solves


def solve(job: Job, folder: Path, *off: plugins.Plugin) -> Row:
    """In this process, and only `solve` is timed. `search` holds the calls and seconds of each plugin, by name."""
    case = mdop.load_case(folder / f"{job.case}.yaml", job.days)
    if job.additions:
        case = mdop.extend(case, *(ADDITIONS[name] for name in job.additions.split()))
    with plugins.switched_off(*off):
        began = time.perf_counter()
        try:
            plan = mdop.solve(case, gap=job.gap, time_limit=job.limit, progress=False)
        except mdop.NoPlanError:
            plan = None
        seconds = time.perf_counter() - began
    said, search = {"status": "no plan"}, "{}"
    if plan is not None:
        said = {"status": plan.status, "cost": plan.cost, "bound": plan.attrs.get("lower_bound")}
        said["path"] = plan.attrs.get("path")
        search = mdop.search_statistics(plan).query("calls > 0")[["calls", "seconds"]].to_json(orient="index")
    row = outcome(job, [said | {"at": seconds}], seconds, False)
    return row | {
        "search": search,
        "without": ", ".join(off),
        "sound_seconds": None,
        "trace": None,
    }  # no progress heard


def rows(seeds: Iterable[int], folder: Path) -> Iterator[Row]:
    warnings.simplefilter("ignore", UserWarning)  # generated cases shed load, and offer far too much, on purpose
    for case in map(mixed.mixed_case, seeds):
        job = Job(mixed.write_case(case, folder).stem, DAYS, gap=GAP, limit=SECONDS, additions=" ".join(case.additions))
        solve(job, folder)  # a warm-up for each case, since each may load kernels that no earlier one needed
        yield (on := solve(job, folder))
        called = [plugin for plugin in plugins.OPTIONAL if plugin in json.loads(on["search"])]
        print(f"{job.case:>20} {on['status']:<10} {on['seconds']:7.1f} s, {len(called)} to switch off", flush=True)
        for plugin in called:
            yield solve(job, folder, plugin)


def _figures(runs: pd.DataFrame) -> dict[str, str]:
    worst = runs.sort_values(["proven_gap", "cost"]).iloc[-1]  # blanks come last
    return {
        "met the gap": str(sum(map(proved, runs.itertuples()))),
        "total seconds": f"{runs.seconds.sum():.1f}",
        "mean gap": show(runs.proven_gap.mean(), ".2%") + f" (of {runs.proven_gap.count()})" * runs.proven_gap.hasnans,
        "worst gap": gap_of(worst),
    }


def section(runs: pd.DataFrame, _: pd.DataFrame) -> list[str]:
    everything, lines = runs[runs.without == ""].set_index("case"), []
    for name, without in runs[runs.without != ""].groupby("without"):
        off = without.set_index("case")
        on = everything.loc[off.index]
        work = pd.DataFrame([json.loads(search)[name] for search in on.search]).sum()
        before, after = _figures(on), _figures(off)
        lines.append(
            {"plugin": name, "cases": len(on), "calls": f"{work.calls:,.0f}", "its seconds": f"{work.seconds:.1f}"}
            | {f"{figure}, on / off": f"{before[figure]} / {after[figure]}" for figure in before}
            | {"mean change in cost, off": show(((off.cost - on.cost) / on.cost.abs()).mean(), "+z.2%")}
        )
    idle = [plugin for plugin in plugins.OPTIONAL if plugin not in set(runs.without)]
    return [
        f"{len(everything)} [mixed cases](../../benchmarks/mixed.py) for {runs.days.max():g} days, asked for "
        f"{runs.gap.max():.2%} with a limit of {runs.limit.max():g} s. With everything on, "
        f"{sum(map(proved, everything.itertuples()))} met the gap and {everything.cost.isna().sum()} returned no plan. "
        "Each optional plugin is then switched off on the cases whose plan shows that it was called. Times are for "
        "`solve` alone, in one warm process. A run with no plan misses the gap, and is left out of the means.",
        table(lines),
        f"No case called: {'; '.join(idle)}." if idle else "",
    ]
