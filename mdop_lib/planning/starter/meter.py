"""What a first case needs to know of a meter: how to read it, which year of it to take, and how large the load is."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mdop_lib.case.series_schema import ENERGY_UNITS, POWER_UNITS, Column, Layout, parse_start
from mdop_lib.inputs.source import Style
from mdop_lib.inputs.timeseries.reader import only_column, open_series
from mdop_lib.inputs.timeseries.recording import Recording, on_steps, wall_seconds
from mdop_lib.inputs.timeseries.timestamps import DAY

STEP_MINUTES = 60  # as typical years of weather have; the reserve stands for the peaks within an hour
YEAR_DAYS = 365


@dataclass(frozen=True)
class Meter:
    path: Path
    layout: dict[str, object]  # the settings under `profiles`
    column: dict[str, object]  # and those of the load's own column
    start: datetime | None  # None: the first row
    days: float
    peak_kw: float
    mean_kw: float


def read_meter(path: Path, options: dict[str, Any], style: Style) -> Meter:
    reader, request = open_series(path, options | {"step_minutes": STEP_MINUTES}, style)
    source, (recording, unit) = reader.source, reader.record(request)
    if unit not in POWER_UNITS | ENERGY_UNITS:
        raise source.error(f"a load in {unit} has no size; give {source.option('unit', 'kW')}, and a scale if need be")
    start, days = parse_start(request.start) if request.start else None, options.get("days")
    if chosen_here := start is None and days is None:
        begin, days = _best_stretch(recording)
        start = pd.Timestamp(recording.wall(begin), unit="s") if recording.dated else None
        if days < 1:
            mend = f"supply more readings, or have gaps filled with {source.option('max_gap_minutes')}"
            raise source.error(f"has no whole day of readings without a long gap; {mend}")
    elif start and days is None and recording.edges[-1] - recording.steady(wall_seconds(start)) >= YEAR_DAYS * DAY:
        days = YEAR_DAYS
    kw = 1000 * on_steps({"load": recording}, STEP_MINUTES, start, days, style)["load"]
    days = len(kw) * STEP_MINUTES * 60 / DAY
    if kw.min() < 0:
        mend = f"{source.option('clip_negative', True)} counts such readings as zero, and {source.option('scale', -1)}"
        raise source.error(f"the load is {kw.min():g} kW at {kw.idxmin():%Y-%m-%d %H:%M}; {mend} turns their sign")
    if kw.max() == 0:
        raise source.error(f"every reading is zero; choose others with {source.option('column')}")
    if chosen_here and days < YEAR_DAYS:
        broken = recording.edges[-1] - recording.edges[0] >= (days + 2) * DAY
        source.notify(
            f"the case has only {days:g} day{'s' * (days > 1)} of it, whose season will stand for the whole year"
            + f"; that is the most between long gaps, which {source.option('max_gap_minutes')} can fill" * int(broken)
        )
    line = reader.timeline(request.filter)
    column: dict[str, object] = {"column": request.column or line.table.label(only_column(line)), "unit": unit}
    column |= request.model_dump(include=set(Column.model_fields) - set(column), exclude_none=True)
    layout = request.model_dump(include={"timezone", *Layout.model_fields}, exclude_none=True)
    layout["max_gap_minutes"] = recording.max_gap_minutes  # once it is stated, a case fills NaN as it does a blank
    column = {key: value for key, value in column.items() if value != {}}
    return Meter(source.path, layout, column, start, days, float(kw.max()), float(kw.mean()))


def _unbroken(recording: Recording) -> list[tuple[int, int]]:
    """The start and end of each run of readings between gaps that are too long to fill."""
    missing = np.diff(np.isnan(recording.values), prepend=False, append=False)
    gaps = recording.edges[np.flatnonzero(missing).reshape(-1, 2)]
    long = gaps[gaps[:, 1] - gaps[:, 0] > 60 * recording.max_gap_minutes]
    ends = np.r_[recording.edges[0], long.ravel(), recording.edges[-1]]
    return [(int(begin), int(end)) for begin, end in ends.reshape(-1, 2)]


def _best_stretch(recording: Recording) -> tuple[int, int]:
    """A start and whole days: the latest year from a 1 January, or else the latest year, or else the longest run."""
    runs, hour = _unbroken(recording), 60 * STEP_MINUTES
    if not recording.dated:
        return runs[0][0], min(YEAR_DAYS, (runs[0][1] - runs[0][0]) // DAY)
    options = []
    for begin, end in runs:
        first = begin + -recording.wall(begin) % hour
        days = min(YEAR_DAYS, (end - first) // DAY)
        last = end - days * DAY
        new_year = recording.steady(wall_seconds(pd.Timestamp(pd.Timestamp(recording.wall(last), unit="s").year, 1, 1)))
        from_new_year = days == YEAR_DAYS and first <= new_year <= last
        midnight = last - recording.wall(last) % DAY
        options.append((days, from_new_year, new_year if from_new_year else max(first, midnight)))
    days, _, begin = max(options)
    return begin, days
