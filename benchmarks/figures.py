"""The figures for the paper's cases."""

import json

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.jobs import GAP, PEERS
from benchmarks.tables import NAMES

COLOURS = {method: f"C{k}" for k, method in enumerate(NAMES)}


def gap_against_time(runs: pd.DataFrame) -> Figure:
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


def time_against_horizon(runs: pd.DataFrame) -> Figure:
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
