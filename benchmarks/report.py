"""The benchmark's page and figures, from its table of runs."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.field_report import SECTIONS
from benchmarks.figures import gap_against_time, time_against_horizon
from benchmarks.jobs import GAP, PEERS, SPEEDUP
from benchmarks.tables import NAMES, complete, on_target, show, table, target, verdict
from mdop_lib.io.atomic import replacing


def _targets(runs: pd.DataFrame) -> str:
    rows = []
    for run in runs[runs.target_seconds.notna() & ~runs.group.isin(SECTIONS)].itertuples():
        rows.append(
            {"case": run.case, "days": f"{run.days:g}", "target": target(run)}
            | {"proven gap": show(run.proven_gap, ".2%"), "seconds": f"{run.seconds:.1f}"}
            | {"peak MB": f"{run.peak_mb:.0f}", "cost, $": show(run.cost, ",.1f")}
            | {"shed, MWh": show(run.shed_mwh, ".3g"), "met": verdict(on_target(run))}
        )
    return table(rows)


def _peers(runs: pd.DataFrame) -> str:
    rows = []
    for (case, days), here in runs[runs.group == "paper"].groupby(["case", "days"]):
        ours = here[here.method == "certified"].seconds.iloc[0]
        for run in here.itertuples():
            ratio = {"optimal": "", "stopped": "over "}.get(run.status)
            rows.append(
                {"case": case, "days": f"{days:g}", "method": NAMES[run.method], "status": run.status}
                | {"seconds": f"{run.seconds:.1f}", "cost, $": show(run.cost, ",.1f")}
                | {"gap": show(run.proven_gap, ".2%"), "peak MB": f"{run.peak_mb:.0f}"}
                | {f"time to {GAP:.2%}, over ours": "–" if ratio is None else f"{ratio}{run.seconds / ours:.0f}×"}
            )
    return table([row for row in rows if row["status"] != "no licence"])


def _findings(runs: pd.DataFrame) -> list[str]:
    found = []
    if (runs.status == "no licence").any():
        found.append("Gurobi was not run: the licence at hand does not take models of this size.")
    for case, here in runs[runs.group == "year"].groupby("case"):
        if len(here) != 2:
            continue
        part, year = here.sort_values("days").seconds
        found.append(
            f"{case}: 365 days take {year / part:.1f}× the time of 36.5 days ({part:.1f} s); the target is 12×."
        )
    for case, grid in (("linear", ""), ("linear-grid", " a grid that fails,")):
        if len(pair := runs[runs.case == case]) != 2:
            continue
        ours, peer = pair.itertuples()
        found.append(
            f"One bus, linear costs,{grid} a year of hours: {ours.cost:,.2f} in {ours.seconds:.1f} s here, and "
            f"{peer.cost:,.2f} in {peer.seconds:.1f} s in PyPSA. They differ by {abs(ours.cost / peer.cost - 1):.6%}; "
            "the target is 0.01%."
        )
    return found


def _where_peers_stop(runs: pd.DataFrame) -> str:
    """What the peers were allowed at the longest horizon, read from their rows."""
    paper = runs[runs.group == "paper"]
    longest = paper[paper.days == paper.days.max()]
    peers = longest[longest.method.isin(PEERS)]
    if peers.empty:
        return ""
    ours = peers.case.map(longest[longest.method == "certified"].set_index("case").seconds)
    stop = f"{SPEEDUP}× our time"
    if not np.allclose(peers.limit, SPEEDUP * ours):
        stop = " or ".join(f"{limit:.0f} s" for limit in sorted(set(peers.limit))) + f"; the target is {stop}"
    return f"At {paper.days.max():g} days a peer is stopped at {stop}."


def _sections(runs: pd.DataFrame, label: str, folder: Path) -> list[str]:
    """The part of the page for the rows of one label."""
    tag, parts = f" ({label})" if label else "", []
    if any(summary := [_targets(runs), "\n".join(f"- {line}" for line in _findings(runs))]):
        parts += [f"## Targets{tag}", *summary]
    for group, (title, write) in SECTIONS.items():
        if (runs.group == group).any():
            parts += [f"## {title}{tag}", *write(runs[runs.group == group], runs)]
    if (runs.group == "paper").any():
        parts += [f"## Beside the peers{tag}", _where_peers_stop(runs), _peers(runs)]
        for draw in (gap_against_time, time_against_horizon):
            file = draw.__name__ + f"_{label}" * bool(label) + ".png"
            with replacing(folder / file) as scratch:
                draw(runs).savefig(scratch, dpi=120)
            parts.append(f"![{draw.__name__.replace('_', ' ').capitalize()}]({file})")
    return parts


def write_report(runs: pd.DataFrame, folder: Path) -> None:
    runs = complete(runs)
    parts = [
        "# Benchmark",
        f"Written by `make benchmark` on {'; and '.join(runs.machine.unique())}. "
        "[The method](../../docs/certified.md#benchmark) says what is timed; [runs.csv](runs.csv) has every run.",
    ]
    for label, here in runs.groupby("label"):
        parts += _sections(here, str(label), folder)
    with replacing(folder / "README.md") as scratch:
        scratch.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")
