"""Readings as a step function of time: cut to a horizon, mended, and averaged onto even steps."""

import math
import re
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd

from mdop_lib.errors import InputError
from mdop_lib.inputs.source import Style, spell
from mdop_lib.inputs.timeseries.clock import show
from mdop_lib.io.text import notify, quote

MAX_STEPS = 1_100_000
MAX_GAP_MINUTES = 120


@dataclass(frozen=True)
class Recording:
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`, in seconds on a clock that never changes."""

    label: str
    edges: np.ndarray
    values: np.ndarray  # NaN in a gap
    offset: np.ndarray  # how far the file's clock is ahead, for each value
    lines: np.ndarray  # in the file, for each value; 0 where rows are missing
    utc: bool = False
    dated: bool = True
    max_gap_minutes: float = MAX_GAP_MINUTES
    typical: bool = False  # its year means nothing
    marked: bool = False  # the file or the user says which end of its interval a stamp marks
    from_weather: bool = False
    zone_standard: int | None = None  # the offset of standard time, where the zone is named

    @property
    def file(self) -> str:
        """The label, less the column or plant that it names."""
        return re.split(r", (?:column|for) ['\"]", self.label)[0]

    @cached_property
    def standard(self) -> int:
        """How far the file's clock is ahead outside summer time."""
        return int(self.offset.min()) if self.zone_standard is None else self.zone_standard

    @classmethod
    def of(
        cls, label: str, times: np.ndarray, spans: np.ndarray, values: np.ndarray, offset: np.ndarray, lines: np.ndarray
    ) -> Self:
        """From readings that start at `times` and last `spans`. Whatever lies between them is a gap."""
        ends = times + spans
        holes = np.flatnonzero(ends[:-1] < times[1:]) + 1
        edges = np.append(np.insert(times, holes, ends[holes - 1]), ends[-1])
        values, lines = np.insert(values, holes, np.nan), np.insert(lines, holes, 0)
        return cls(label, edges, values, np.insert(offset, holes, offset[holes - 1]), lines)

    def at(self, times: np.ndarray | int) -> np.ndarray:
        """Positions of the values that hold at these times, or of the nearest."""
        return np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self.values) - 1)

    def wall(self, time: int) -> int:
        return int(time + self.offset[self.at(time)])

    def steady(self, wall: int) -> int:
        """When the file's clock first showed `wall`."""
        later = self.edges[1:] + self.offset > wall
        return int(wall - self.offset[later.argmax() if later.any() else -1])

    def trimmed(self) -> Self:
        """Without long runs of blank rows before the first reading and after the last."""
        known = np.flatnonzero(~np.isnan(self.values))
        longest = self.max_gap_minutes * 60
        a = known[0] if self.edges[known[0]] - self.edges[0] > longest else 0
        b = known[-1] + 1 if self.edges[-1] - self.edges[known[-1] + 1] > longest else len(self.values)
        if b - a == len(self.values):
            return self
        span = f"{show(self.wall(self.edges[a]))} to {show(self.wall(self.edges[b]))}"
        notify(f"{self.label}: has readings only from {span}; the blank rows outside that are left out")
        cut = slice(a, b)
        return replace(
            self, edges=self.edges[a : b + 1], values=self.values[cut], offset=self.offset[cut], lines=self.lines[cut]
        )

    def filled(self, begin: int, end: int, style: Style) -> np.ndarray:
        """The values, with the gaps between `begin` and `end` bridged by straight lines."""
        missing = np.isnan(self.values)
        runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
        runs = runs[(self.edges[runs[:, 1]] > begin) & (self.edges[runs[:, 0]] < end)]
        if not len(runs):
            return self.values
        gaps = self.edges[runs]
        minutes = (gaps[:, 1] - gaps[:, 0]) / 60

        def dates(k: int) -> str:
            return f"{show(self.wall(gaps[k, 0]))} to {show(self.wall(gaps[k, 1]))}"

        if len(long := np.flatnonzero(minutes > self.max_gap_minutes)):
            k = long[0]
            line = self.lines[runs[k, 0]] or self.lines[runs[k, 0] - 1]
            raise InputError(
                f"{self.label}{f', near line {line}' if line else ''}: no readings from {dates(k)} "
                f"({minutes[k] / 60:g} hours{f'; the first of {len(long)} long gaps' if len(long) > 1 else ''}), and "
                f"only gaps up to {self.max_gap_minutes:g} minutes are filled; supply the readings, avoid the gap with "
                f"{spell(style, 'start')} and {spell('python' if style == 'case' else style, 'days')}, or raise "
                f"{spell(style, 'max_gap_minutes')}"
            )
        shown = "; ".join(dates(k) for k in range(min(5, len(gaps)))) + ("; and more" if len(gaps) > 5 else "")
        notify(
            f"{self.label}: filled {len(gaps)} gap{'s' * (len(gaps) > 1)}, {minutes.sum():g} minutes in all, "
            f"from the readings on either side: {shown}"
        )
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return np.where(missing, np.interp(middles, middles[~missing], self.values[~missing]), self.values)

    def means(self, grid: np.ndarray, style: Style) -> np.ndarray:
        """The mean over each step of `grid`, so that energy is conserved whichever of the two is finer."""
        values = self.filled(grid[0], grid[-1], style)
        first = int(self.at(grid[0]))
        if np.array_equal(self.edges[first : first + len(grid)], grid):
            return values[first : first + len(grid) - 1]
        cuts = np.union1d(grid, self.edges[(self.edges > grid[0]) & (self.edges < grid[-1])])
        shares = np.diff(cuts) / (grid[1] - grid[0])
        return np.add.reduceat(values[self.at(cuts[:-1])] * shares, np.searchsorted(cuts, grid[:-1]))


def spans_of(times: np.ndarray, step: int, fixed: bool) -> np.ndarray:
    """How long each reading lasts: until the next one, unless rows are missing between them."""
    spacings = np.diff(times)
    if fixed or not len(spacings):
        return np.append(np.minimum(spacings, step), step)
    # A long run of one spacing is the meter's interval there, even if the rest of the file has another.
    run = np.cumsum(np.diff(spacings, prepend=0) != 0)
    settled = (spacings == step) | ((np.bincount(run)[run] >= 6) & (spacings <= 3600))
    local = pd.Series(np.where(settled, spacings, np.nan)).ffill().fillna(step).to_numpy(np.int64)
    return np.append(np.where(spacings < 1.5 * local, spacings, local), local[-1])


def count_steps(days: float, step_minutes: float) -> int:
    if isinstance(days, bool) or not isinstance(days, Real) or not 0 < days < math.inf:
        raise InputError(f"days: {quote(days)} is not a positive number; give one, such as 7 or 0.25")
    return _within_limit(max(1, math.floor(min(float(days), 1e12) * 1440 / step_minutes + 0.5)), step_minutes)


def _within_limit(steps: int, step_minutes: float) -> int:
    if steps > MAX_STEPS or steps * step_minutes > 50 * 366 * 1440:
        raise InputError(
            f"days: {steps:,} steps of {step_minutes:g} minutes are over the limit of {MAX_STEPS:,} steps or 50 years; "
            "ask for fewer days or a longer step"
        )
    return steps


def time_index(first: int, steps: int, step_minutes: float) -> pd.DatetimeIndex:
    step = pd.Timedelta(seconds=round(step_minutes * 60))
    return pd.date_range(pd.Timestamp(first, unit="s"), periods=steps, freq=step, name="time", unit="ns")


def wall_seconds(moment: datetime) -> int:
    return round((moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds())


def on_steps(
    recordings: dict[str, Recording], step_minutes: float, start: datetime | None, days: float | None, style: Style
) -> pd.DataFrame:
    """One row per step, over the time that all the recordings cover, on the clock in force at the first step."""
    step = round(step_minutes * 60)
    steps = None if days is None else count_steps(days, step_minutes)
    lead = next((each for each in recordings.values() if each.utc), None)
    if lead:  # files that know their offset from UTC all go by the clock of the first
        recordings = {
            name: replace(each, offset=lead.offset[lead.at(each.edges[:-1])]) if each.utc else each
            for name, each in recordings.items()
        }
    dated = [each for each in recordings.values() if each.dated]
    first = max(each.wall(each.edges[0]) for each in dated or recordings.values())
    if start is not None:
        first, ahead = wall_seconds(start), start.utcoffset()
        first = lead.wall(first - round(ahead.total_seconds())) if lead and ahead is not None else first
    begins = {name: each.steady(first) if each.dated else int(each.edges[0]) for name, each in recordings.items()}
    for name, each in recordings.items():
        covers = f"{each.label}: covers {show(each.wall(each.edges[0]))} to {show(each.wall(each.edges[-1]))}"
        left = int(each.edges[-1]) - begins[name]
        if begins[name] < each.edges[0] or left <= 0:
            if start is None:
                raise InputError(f"{covers}, but another profile starts on {show(first)}; use files that overlap")
            raise InputError(f"{covers}, so the start {show(first)} is outside it; change {spell(style, 'start')}")
        if left < step:
            raise InputError(f"{covers}, less than one step from {show(first)}; lower {spell(style, 'step_minutes')}")
        if steps and left < steps * step:
            raise InputError(
                f"{covers}, which is {left // step * step / 86400:g} days from {show(first)}, so a horizon of "
                f"{days:g} days runs past the data; ask for fewer days, start earlier, or supply more data"
            )
    if steps is None:
        lengths = [int(each.edges[-1]) - begins[name] for name, each in recordings.items()]
        steps = _within_limit(min(lengths) // step, step_minutes)
        cut = [
            each
            for (name, each), length in zip(recordings.items(), lengths, strict=True)
            if length > steps * step or (start is None and begins[name] > each.edges[0])
        ]
        if cut:
            notify(
                f"{cut[0].label}: kept {show(first)} to {show(first + steps * step)}, "
                "the whole steps that the data covers; readings outside that are left out"
            )
    grid = np.arange(steps + 1) * step
    columns = {name: each.means(begins[name] + grid, style) for name, each in recordings.items()}
    return pd.DataFrame(columns, index=time_index(first, steps, step_minutes))
