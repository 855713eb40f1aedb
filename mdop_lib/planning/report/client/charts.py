"""The report's figures. Each is half a page wide, so that its text can still be read on a phone."""

import math

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from mdop_lib.planning.report.balance import hour_by_day
from mdop_lib.planning.report.canvas import Entries, Sheet, date_ticks, legend, literal, plain_ticks, tidy
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.timelines import PAINTERS, time_bins

INCHES = 4.9
LEGEND_LETTERS = 56  # that fit across, with each entry's swatch counted as SWATCH_LETTERS
SWATCH_LETTERS = 6
MOST_TICKS = 12


def sheet(height: float) -> Figure:
    return Sheet(figsize=(INCHES, height), layout="constrained")


def _legend_below(figure: Figure, entries: Entries) -> None:
    if not entries:
        return
    columns = max(1, LEGEND_LETTERS // (SWATCH_LETTERS + max(len(label) for _, label in entries)))
    figure.set_figheight(figure.get_figheight() + 0.2 * math.ceil(len(entries) / columns))
    legend(figure, entries, loc="outside lower center", ncols=columns, handlelength=1.2, columnspacing=1.2)


def _stack(ax: Axes, table: pd.DataFrame, colours: list[str], horizontal: bool = False) -> Entries:
    """A bar for each row, of its columns: those above zero on one side, and the rest on the other."""
    entries: Entries = []
    above, below = np.zeros((2, len(table)))
    for (label, values), colour in zip(table.items(), colours, strict=True):
        if values.any():
            base = np.where(values < 0, below, above)
            bars = (ax.barh if horizontal else ax.bar)(range(len(table)), values, 0.75, base, color=colour)
            entries.append((bars, str(label)))
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    ax.use_sticky_edges = False
    return entries


def columns(table: pd.DataFrame, colours: list[str], units: str, along: str = "") -> Figure:
    figure = sheet(2.9)
    ax = tidy(figure.subplots())
    _legend_below(figure, _stack(ax, table, colours))
    longest = max(len(str(label)) for label in table.index)
    every = math.ceil(len(table) / min(MOST_TICKS, LEGEND_LETTERS // (longest + 1)))
    ax.set_xticks(range(0, len(table), every), [str(label) for label in table.index[::every]], fontsize=9)
    ax.set(ylabel=literal(units), xlabel=along)
    ax.margins(x=0.01, y=0.02)
    ax.yaxis.set_major_formatter(plain_ticks)
    ax.xaxis.grid(False)
    return figure


def bars(table: pd.DataFrame, colours: list[str], units: str) -> Figure:
    figure = sheet(0.8 + 0.32 * len(table))
    ax = tidy(figure.subplots())
    _legend_below(figure, _stack(ax, table, colours, horizontal=True))
    ax.set_yticks(range(len(table)), [literal(name, 20) for name in table.index])
    ax.set(xlabel=literal(units), ylim=(len(table) - 0.5, -0.5))
    ax.margins(x=0.01)
    ax.locator_params(axis="x", nbins=4)
    ax.xaxis.set_major_formatter(plain_ticks)
    ax.yaxis.grid(False)
    return figure


def hour_map(op: Operation, values: np.ndarray, colour: str, units: str, most: float | None = None) -> Figure:
    table, figure = hour_by_day(op, values), sheet(2.5)
    ax, first = figure.subplots(), mdates.date2num(table.columns[0])
    shades = LinearSegmentedColormap.from_list("shades", ["#fbfaf7", colour])
    extent = (first, first + table.shape[1], 0, 24)
    drawn = ax.imshow(table, shades, aspect="auto", interpolation="nearest", origin="lower", extent=extent)
    drawn.set_clim(0, most or values.max() or 1)
    figure.colorbar(drawn, ax=ax, label=units, pad=0.02)
    ax.set(ylabel="Hour of the day", yticks=range(0, 25, 6))
    date_ticks(ax, most=7)
    return figure


def timeline(op: Operation, kinds: list[str], first: int = 0, days: float | None = None) -> Figure:
    """These kinds of `plot` over one another, from step `first`. A lower one with one line needs no legend."""
    bins, heights = time_bins(op.case, op.case.time[first] if first else None, days), [2.6, *[1.2] * (len(kinds) - 1)]
    figure = sheet(sum(heights))
    axes = figure.subplots(len(kinds), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    top, *lower = [PAINTERS[kind][0](tidy(ax), op, bins) for ax, kind in zip(axes, kinds, strict=True)]
    _legend_below(figure, top + [entry for entries in lower if len(entries) > 1 for entry in entries])
    date_ticks(axes[-1], most=8 if days else 6)
    axes[-1].set_xlim(bins.x[[0, -1]])
    return figure
