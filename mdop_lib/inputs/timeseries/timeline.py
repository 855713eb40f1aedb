"""Put a table's rows in order of time, and settle which interval each one covers."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mdop_lib.case.series_schema import parse_start
from mdop_lib.errors import InputError
from mdop_lib.inputs.timeseries.clock import show, stated_offsets, unwind, usual_step
from mdop_lib.inputs.timeseries.dates import DAY, UNDATED
from mdop_lib.inputs.timeseries.recording import wall_seconds
from mdop_lib.inputs.timeseries.table import Table
from mdop_lib.inputs.timeseries.timestamps import Stamps, read_stamps
from mdop_lib.inputs.timeseries.years import as_one_year
from mdop_lib.io.text import fold


@dataclass(frozen=True)
class Timeline:
    """A table's rows in order of time."""

    table: Table
    time_columns: tuple[int, ...]
    rows: np.ndarray
    times: np.ndarray
    offset: np.ndarray
    step: int
    ending: bool = False
    utc: bool = False
    dated: bool = False
    typical: bool = False
    marked: bool = False


def read_timeline(table: Table, default_step: int) -> Timeline:
    source, settings = table.source, table.source.settings
    stamps = read_stamps(table, settings.time_column)
    rows = np.arange(len(table.lines))
    given = max(1, round(settings.interval_minutes * 60)) if settings.interval_minutes else None
    if stamps is None:
        if not given and source.style != "case":
            mend = f"name it with {source.option('time_column')}, or give {source.option('interval_minutes')}"
            raise source.error(f"found no column of dates or times; {mend}")
        if not given:
            mend = f"if not, set {source.option('interval_minutes')}"
            source.notify(f"has no times, so each row is taken as one step of {default_step / 60:g} minutes; {mend}")
        step = given or default_step
        if not settings.begins:
            return Timeline(table, (), rows, UNDATED + rows * step, np.zeros_like(rows), step)
        # Rows in order count the time that passed, whatever the clocks did.
        first = wall_seconds(parse_start(settings.begins))
        _, offset, utc = unwind(source, np.array([first]), None, np.asarray(table.lines), step)
        times = first - offset[0] + rows * step
        return Timeline(
            table, (), rows, times, offset.repeat(len(rows)), step, utc=utc, dated=True, typical=True, marked=True
        )
    if settings.begins and stamps.dated:
        mend = f"remove {source.option('begins')}, or ignore them with {source.option('time_column', 'none')}"
        raise source.error(f"has dates of its own; {mend}")
    if settings.begins:
        midnight = wall_seconds(parse_start(settings.begins)) // DAY * DAY
        stamps = replace(stamps, wall=stamps.wall - UNDATED + midnight, dated=True, yearless=True)
    if (one_year := as_one_year(stamps.wall)) is not None:
        stamps = replace(stamps, wall=one_year, yearless=True)
        if source.section != "weather":
            source.notify(
                f"its months are from different years, so it is read as a typical year, dated {show(one_year[0])[:4]}"
            )
    if np.sign(np.diff(stamps.wall)).sum() < 0:
        rows = rows[::-1]
    wall, stated = stamps.wall[rows], None if stamps.offset is None else stamps.offset[rows]
    step = given or usual_step(wall if stated is None else wall - stated) or default_step
    nearest = (wall + step // 2) // step * step
    if np.ptp(wall - nearest) and np.abs(wall - nearest).max() <= min(step / 10, 60):
        wall = nearest  # stamps a few seconds off the meter's own grid
    if stated is None and stamps.zone:
        stated = stated_offsets(source, stamps.zone, wall, step)
    times, offset, utc = unwind(source, wall, stated, np.asarray(table.lines)[rows], step)
    if (
        source.style == "case"
        and stated is not None
        and not (offset.any() or settings.timezone or settings.time_column)
    ):
        offset = _local_offsets(table, stamps, rows, times)
    marks = settings.stamps or stamps.marks
    # Beside the same moments on another clock, a first stamp of 01:00 shows only the difference between the two.
    if marks is None and stamps.twin is None and step < DAY and len(rows) > 1 and wall.min() % DAY == step:
        if wall.max() % DAY == 0:
            marks = "end"
        else:
            mend = f"if they mark its end, set {source.option('stamps', 'end')}"
            source.notify(f"the first stamp is {show(wall.min())}; each is taken to start its interval; {mend}")
    if marks == "end" and not settings.stamps:
        source.notify(
            f"the stamps evidently end each interval; if they start it, set {source.option('stamps', 'start')}"
        )
    order = np.argsort(times, kind="stable")
    return Timeline(
        *(table, stamps.columns, rows[order], times[order], offset[order], step),
        ending=marks == "end",
        utc=utc,
        dated=stamps.dated,
        typical=stamps.yearless,
        marked=marks is not None,
    )


def _local_offsets(table: Table, stamps: Stamps, rows: np.ndarray, utc: np.ndarray) -> np.ndarray:
    """How far a column of local times is ahead of the one in UTC; zeros if there is none."""
    if stamps.twin is not None and "local" in fold(table.names[stamps.twin]):
        with suppress(InputError):
            local = read_stamps(table, str(stamps.twin + 1))
            if local and np.ptp(offset := local.wall[rows] - utc) <= 3600 and np.abs(offset).max() < DAY:
                return offset
    return np.zeros_like(utc)
