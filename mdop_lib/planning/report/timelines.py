"""A plan over time, painted on given axes. A long horizon is drawn by the hour, the day or the week."""

import math
import numbers
from dataclasses import dataclass
from datetime import date
from itertools import cycle
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from mdop_lib.case import Case
from mdop_lib.case.series_schema import parse_start
from mdop_lib.errors import InputError
from mdop_lib.planning.report.balance import delivered_share
from mdop_lib.planning.report.canvas import (
    COLOURS,
    CURTAILED,
    RED,
    Entries,
    literal,
    plain_ticks,
)
from mdop_lib.planning.report.operation import SUPPLIES, Operation, edges
from mdop_lib.plans.audit import TOLERANCE

MOST_STEPS = 1500  # that are drawn one by one
MOST_SERIES = 8  # of units; more are added up by type, or else by kind
USUAL_PERCENTILE = 90  # of prices, so that a few hours of shed do not count as usual
SPIKE = 5  # prices this many times the usual ones get a logarithmic scale, or they flatten the rest
SAME_PRICE = 1e-3  # buses whose prices differ by less than this share are drawn as one


@dataclass(frozen=True)
class Bins:
    """The stretches of time that are drawn: `cuts` are steps, and `x` their times."""

    cuts: np.ndarray
    x: np.ndarray
    name: str  # empty when each is one step

    def reduce(self, function: np.ufunc, values: np.ndarray) -> np.ndarray:
        return function.reduceat(values[..., : self.cuts[-1]], self.cuts[:-1], axis=-1)

    def mean(self, values: np.ndarray) -> np.ndarray:
        return self.reduce(np.add, values) / np.diff(self.cuts)

    def band(self, ax: Axes, low: np.ndarray, high: np.ndarray, **style: Any) -> Any:
        low, high = (np.append(values, values[-1]) for values in (low, high))
        return ax.fill_between(self.x, low, high, step="post", linewidth=0, **style)

    def line(self, ax: Axes, values: np.ndarray, **style: Any) -> Any:
        return ax.step(self.x, np.append(values, values[-1]), where="post", **style)[0]


def time_bins(case: Case, start: str | date | None, days: float | None) -> Bins:
    time, first, last = edges(case), 0, case.steps
    if start is not None:
        try:
            moment = pd.Timestamp(parse_start(start.isoformat() if isinstance(start, date) else str(start)))
        except ValueError as error:
            raise InputError(f"start: {error}") from None
        first = int(time.searchsorted(moment.tz_localize(None).tz_localize(time.tz), side="right")) - 1
        if not 0 <= first < last:
            raise InputError(f"start: {start} is outside the plan; choose a time from {time[0]} to {time[-2]}")
    if days is not None:
        if isinstance(days, bool) or not isinstance(days, numbers.Real) or not 0 < float(days) < math.inf:
            raise InputError(f"days: {days!r} is not a positive number; write it like 7 or 0.25")
        last = min(last, first + max(1, round(float(days) * 24 / case.step_hours)))
    width, count = 1, last - first
    if count > MOST_STEPS:
        widths = (max(1, round(hours / case.step_hours)) for hours in (1, 24, 168))
        width = next((w for w in widths if count / w <= MOST_STEPS), math.ceil(count / MOST_STEPS))
    cuts, hours = np.append(np.arange(first, last, width), last), width * case.step_hours
    name = "" if width == 1 else {1.0: "hour", 24.0: "day", 168.0: "week"}.get(round(hours, 6), f"{hours:.3g} hours")
    return Bins(cuts, mdates.date2num(time[cuts].tz_localize(None)), name)


def _series(op: Operation, kinds: tuple[str, ...]) -> list[tuple[str, str, list[int]]]:
    """The label, colour and units of each thing to draw. With no feeder, a unit's place says nothing."""
    units = op.case.units
    keys = [lambda unit: unit.label] if op.case.lines else []
    for key in (*keys, lambda unit: unit.type.name, lambda unit: f"{unit.kind} (all)"):
        series = []
        for kind in kinds:
            groups: dict[str, list[int]] = {}
            for u in op.built(kind):
                groups.setdefault(key(units[u]), []).append(u)
            shades = COLOURS[kind]
            series += [(literal(k), shades[i % len(shades)], us) for i, (k, us) in enumerate(groups.items())]
        if len(series) <= MOST_SERIES:
            break
    return series


def _nothing(ax: Axes, text: str) -> Entries:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#555555")
    ax.set_yticks([])
    return []


def sources(op: Operation) -> list[tuple[str, str, np.ndarray]]:
    """The label and colour of each source, and its MW by unit and step."""
    found = [(label, colour, op.p[us]) for label, colour, us in _series(op, ("generator", "renewable", "battery"))]
    for (name, power), colour in zip(op.supplies.items(), cycle(COLOURS["added"])):
        found.append((literal(SUPPLIES.get(name, name)), colour, power[None]))
    return found


def _dispatch(ax: Axes, op: Operation, bins: Bins) -> Entries:
    """A day's mean holds both what went into a battery and what came out, which would stack that energy twice. So
    means show only the power that reaches the load."""
    entries, (top, bottom), scale = [], np.zeros((2, len(bins.x) - 1)), op.units.per_mega
    shown = scale * delivered_share(op) if bins.name else scale
    for label, colour, power in sources(op):
        made = bins.mean(shown * np.maximum(power, 0).sum(axis=0))
        taken = bins.mean(scale * np.maximum(-power, 0).sum(axis=0)) * (not bins.name)
        if made.any() or not bins.name:
            entries.append((bins.band(ax, top, top + made, color=colour), label))
        if taken.any():
            bins.band(ax, bottom - taken, bottom, color=colour)
        top, bottom = top + made, bottom - taken
    shed, spare = bins.mean(scale * op.shed_p.sum(axis=0)), bins.mean(op.curtailed)
    if shed.any():
        entries.append((bins.band(ax, top, top + shed, color=RED), "shed"))
    if spare.max() > TOLERANCE and not bins.name:
        entries.append((bins.band(ax, top + shed, top + shed + scale * spare, color=CURTAILED), "curtailed"))
    entries.append((bins.line(ax, bins.mean(scale * op.case.load_p.sum(axis=0)), color="black", linewidth=1), "load"))
    short = bins.mean((op.shed_p + op.shed_q).sum(axis=0)) > 0
    if short.any():  # a brief shortfall would vanish in a mean
        ax.margins(y=0.1)
        at = ((bins.x[:-1] + bins.x[1:]) / 2)[short]
        marks = ax.plot(at, np.full(len(at), 0.98), "v", color=RED, ms=5, transform=ax.get_xaxis_transform())
        entries.append((marks[0], "some load is shed"))
    ax.axhline(0, color="black", linewidth=0.6)
    ax.set_ylabel(op.units.watts + " (below 0: taken in)" * bool(bottom.any()))
    return entries[::-1]


def _commitment(ax: Axes, op: Operation, bins: Bins) -> Entries:
    units = op.built("generator")
    if not units:
        return _nothing(ax, "No generator is built")
    shades = LinearSegmentedColormap.from_list("on", ["#f4f1ec", COLOURS["generator"][2]])
    for row, u in enumerate(units):
        mesh = ax.pcolormesh(bins.x, [row - 0.4, row + 0.4], bins.mean(op.on[[u]]), cmap=shades, vmin=0, vmax=1)
        mesh.set_rasterized(True)
    ax.set_yticks(range(len(units)), [literal(op.case.units[u].label) for u in units])
    ax.set_ylim(len(units) - 0.5, -0.5)
    ax.grid(False)
    if bins.name:
        ax.figure.colorbar(mesh, ax=ax, label="share running", pad=0.02)
        return []
    return [(ax.fill([], [], color=shades(share))[0], label) for share, label in ((1.0, "running"), (0.0, "off"))]


def _charge(ax: Axes, op: Operation, bins: Bins) -> Entries:
    entries = []
    for i, (label, _, units) in enumerate(_series(op, ("battery",))):
        colour, store, stored = f"C{i}", op.design["store"][units], op.units.per_mega * op.energy[units].sum(axis=0)
        if bins.name:
            bins.band(ax, bins.reduce(np.minimum, stored), bins.reduce(np.maximum, stored), color=colour, alpha=0.2)
            handle = bins.line(ax, bins.mean(stored), color=colour, linewidth=1)
        else:
            initial = op.units.per_mega * op.case.initial_energy(op.design)[units].sum()
            handle = ax.plot(bins.x, np.append(initial, stored)[bins.cuts], "--" if i % 2 else "-", color=colour)[0]
        entries.append((handle, f"{label} ({op.units.capacity(store.sum())})"))
    if not entries:
        return _nothing(ax, "No battery is built")
    ax.set_ylabel(f"{op.units.watt_hours} stored" + " (shaded: range)" * bool(bins.name))
    ax.set_ylim(bottom=0)
    return entries


def _voltage(ax: Axes, op: Operation, bins: Bins) -> Entries:
    network = op.case.spec.network
    if not network or not network.lines:
        return _nothing(ax, "The case has no network, so voltages are not modelled")
    low, high = bins.reduce(np.minimum, op.voltage), bins.reduce(np.maximum, op.voltage)
    entries = [(bins.band(ax, low.min(axis=0), high.max(axis=0), color="#cccccc"), "range of all buses")]
    for word, values, bus, colour in (
        ("highest", high, high.max(axis=1).argmax(), "C1"),
        ("lowest", low, low.min(axis=1).argmin(), "C0"),
    ):
        entries.append((bins.line(ax, values[bus], color=colour, lw=1), f"bus {literal(op.case.buses[bus])} ({word})"))
    limits = [ax.axhline(v, color=RED, linestyle="--", linewidth=1) for v in (network.v_min_pu, network.v_max_pu)]
    ax.set_ylabel("per unit")
    ax.ticklabel_format(axis="y", useOffset=False)
    return [*entries, (limits[0], "limits")]


def _price(ax: Axes, op: Operation, bins: Bins) -> Entries:
    if not np.isfinite(op.price).any():
        return _nothing(ax, "This plan has no prices: it is a replay, an older file, or its time ran out")
    low, high = op.price.min(axis=0) / op.units.per_mega, op.price.max(axis=0) / op.units.per_mega
    usual = np.nanpercentile(np.abs(high), USUAL_PERCENTILE)
    lines = (
        {"every bus": high}
        if np.nanmax(high - low) <= SAME_PRICE * usual
        else {"dearest bus": high, "cheapest bus": low}
    )
    entries = [(bins.line(ax, bins.mean(x), color=f"C{i}", lw=1.1), name) for i, (name, x) in enumerate(lines.items())]
    if np.nanmax(np.abs(bins.mean(high))) > SPIKE * usual > 0:
        ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
        ax.yaxis.set_major_formatter(plain_ticks)
    ax.axhline(0, color="black", linewidth=0.6, zorder=1)
    ax.set_ylabel(f"{literal(op.units.currency)} per {op.units.watt_hours} more load")
    return entries


PAINTERS = {  # each with its title, and what it shows of a long horizon
    "dispatch": (_dispatch, "dispatch", "mean power that reaches the load"),
    "commitment": (_commitment, "commitment", "mean"),
    "charge": (_charge, "stored energy", "mean and range"),
    "voltage": (_voltage, "voltages", "extremes"),
    "price": (_price, "price of load", "mean"),
}
