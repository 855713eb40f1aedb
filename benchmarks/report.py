"""The benchmark's page and figures, from its table of runs."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.jobs import GAP, PEERS, SPEEDUP
from mdop_lib.io.atomic import replacing

NAMES = {"certified": "certified", "mpc": "MPC", "pypsa": "PyPSA"}
NAMES |= {"highs": "whole model, HiGHS", "scip": "whole model, SCIP", "gurobi": "whole model, Gurobi"}
COLOURS = {method: f"C{k}" for k, method in enumerate(NAMES)}


def _table(rows: list[dict[str, Any]]) -> str:
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)] if rows else []
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _show(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)


def _targets(runs: pd.DataFrame) -> str:
    rows = []
    for run in runs[runs.target_seconds.notna()].itertuples():
        met = run.proven_gap <= run.gap and run.seconds <= run.target_seconds and run.peak_mb <= 2048
        rows.append(
            {"case": run.case, "days": f"{run.days:g}", "target": f"{run.gap:.2%} in {run.target_seconds:g} s"}
            | {"proven gap": _show(run.proven_gap, ".2%"), "seconds": f"{run.seconds:.1f}"}
            | {"peak MB": f"{run.peak_mb:.0f}", "cost, $": _show(run.cost, ",.1f")}
            | {"shed, MWh": _show(run.shed_mwh, ".3g"), "met": "yes" if met else "**no**"}
        )
    return _table(rows)


def _peers(runs: pd.DataFrame) -> str:
    rows = []
    for (case, days), here in runs[runs.group == "paper"].groupby(["case", "days"]):
        ours = here[here.method == "certified"].seconds.iloc[0]
        for run in here.itertuples():
            ratio = {"optimal": "", "stopped": "over "}.get(run.status)
            rows.append(
                {"case": case, "days": f"{days:g}", "method": NAMES[run.method], "status": run.status}
                | {"seconds": f"{run.seconds:.1f}", "cost, $": _show(run.cost, ",.1f")}
                | {"gap": _show(run.proven_gap, ".2%"), "peak MB": f"{run.peak_mb:.0f}"}
                | {f"time to {GAP:.2%}, over ours": "–" if ratio is None else f"{ratio}{run.seconds / ours:.0f}×"}
            )
    return _table([row for row in rows if row["status"] != "no licence"])


def _findings(runs: pd.DataFrame) -> list[str]:
    found = []
    if (runs.status == "no licence").any():
        found.append("Gurobi was not run: the licence at hand does not take models of this size.")
    for case, here in runs[runs.group == "year"].groupby("case"):
        part, year = here.sort_values("days").seconds
        found.append(
            f"{case}: 365 days take {year / part:.1f}× the time of 36.5 days ({part:.1f} s); the target is 12×."
        )
    if len(pair := runs[runs.group == "pypsa"]) == 2:
        ours, peer = pair.itertuples()
        found.append(
            f"One bus, linear costs, a year of hours: {ours.cost:,.2f} in {ours.seconds:.1f} s here, and "
            f"{peer.cost:,.2f} in {peer.seconds:.1f} s in PyPSA. They differ by {abs(ours.cost / peer.cost - 1):.6%}; "
            "the target is 0.01%."
        )
    return found


def _gap_against_time(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    groups = runs[(runs.group == "paper") & (runs.status != "no licence")].groupby(["case", "days"])
    for axes, ((case, days), here) in zip(figure.subplots(2, 3, sharex=True, sharey=True).flat, groups, strict=False):
        missing = []
        for run in here.itertuples():
            if trace := json.loads(run.trace):
                t, gap = np.array([*trace, (max(run.seconds, trace[-1][0]), trace[-1][1])]).T
                style = {"marker": "o", "markevery": [-1], "color": COLOURS[run.method], "label": NAMES[run.method]}
                axes.step(t, np.clip(100 * gap, 0.01, 100), where="post", **style)
            else:
                lacking = "plan" if pd.isna(run.cost) else "bound"
                missing.append(f"{NAMES[run.method]}: no {lacking} in {run.seconds:.0f} s")
        axes.axhline(100 * GAP, color="grey", linestyle=":", label=f"{GAP:.2%}")
        axes.text(0.98, 0.03, "\n".join(missing), transform=axes.transAxes, ha="right", fontsize=8)
        axes.set(xscale="log", yscale="log", title=f"{case}, {days:g} days", ylim=(0.008, 130))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_minor_formatter("")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
    entries = {
        label: line for axes in figure.axes for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=5, frameon=False)
    figure.supxlabel("Seconds since the process started")
    figure.supylabel("Gap to the method's own bound, %")
    return figure


def _time_against_horizon(runs: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    shown = runs[runs.group.isin(["paper", "year"]) & (runs.status != "no licence")]
    for axes, (case, here) in zip(figure.subplots(1, 2, sharey=True), shown.groupby("case"), strict=False):
        for method, line in here.groupby("method", sort=False):
            stopped, colour = line.status == "stopped", COLOURS[method]
            nudge = (
                1.05 ** PEERS.index(method) if method in PEERS else 1
            )  # peers stopped together would hide each other
            axes.plot(line.days[~stopped], line.seconds[~stopped], "o-", color=colour, label=NAMES[method])
            axes.plot(nudge * line.days[stopped], line.seconds[stopped], "^", color=colour, markerfacecolor="none")
        axes.set(xscale="log", yscale="log", title=case, xlabel="Horizon, days")
        axes.set_xticks(sorted(set(here.days)), [f"{days:g}" for days in sorted(set(here.days))])
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("Seconds")
    figure.axes[0].plot([], [], "^", color="grey", markerfacecolor="none", label=f"stopped short of {GAP:.2%}")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def write_report(runs: pd.DataFrame, folder: Path) -> None:
    parts = [
        "# Benchmark",
        f"Written by `make benchmark` on {'; and '.join(runs.machine.unique())}. "
        "[The method](../../docs/certified.md#benchmark) says what is timed; [runs.csv](runs.csv) has every run.",
        "## Targets",
        _targets(runs),
        "\n".join(f"- {line}" for line in _findings(runs)),
    ]
    if (runs.group == "paper").any():
        parts += ["## Beside the peers", f"At 14 days a peer is stopped at {SPEEDUP}× our time.", _peers(runs)]
        for name, draw in (("gap_against_time", _gap_against_time), ("time_against_horizon", _time_against_horizon)):
            with replacing(folder / f"{name}.png") as scratch:
                draw(runs).savefig(scratch, dpi=120)
            parts.append(f"![{name.replace('_', ' ').capitalize()}]({name}.png)")
    with replacing(folder / "README.md") as scratch:
        scratch.write_text("\n\n".join(filter(None, parts)) + "\n", encoding="utf-8")
