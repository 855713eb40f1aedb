"""Typical years, and the use of one year's readings for another."""

import calendar
from dataclasses import replace
from datetime import date

import numpy as np

from mdop_lib.inputs.timeseries.dates import COMMON_YEAR, DAY, EPOCH, LEAP_YEAR
from mdop_lib.inputs.timeseries.recording import Recording

YEAR = 365 * DAY
Piece = tuple[int, int, int]  # from, until, and how much later in the recording the same stretch lies


def as_one_year(wall: np.ndarray) -> np.ndarray | None:
    """The stamps in one nominal year, if they run on from month to month while the year jumps. Otherwise None."""
    jumps = np.abs(np.diff(wall)) > YEAR - 2 * DAY
    if not jumps.any():
        return None
    months = wall.astype("datetime64[s]").astype("datetime64[M]")
    into_month, month = wall - months.astype("datetime64[s]").astype(np.int64), months.astype(np.int64) % 12
    has_leap_day = ((month == 1) & (into_month > 28 * DAY + 3600)).any()
    # A year that was moved to another time zone, or whose stamps end their hour, passes New Year once.
    month = month + 12 * np.concatenate([[0], np.cumsum(np.diff(month) == -11)])
    january = np.datetime64(f"{LEAP_YEAR if has_leap_day else COMMON_YEAR}-01")
    moved = (january + month).astype("datetime64[s]").astype(np.int64) + into_month
    at_month_ends = (into_month[1:][jumps] <= DAY) | (into_month[1:][jumps] >= 27 * DAY)
    runs_on = (np.diff(moved) >= 0).all() and (np.diff(moved)[jumps] <= DAY).all()
    return moved if runs_on and at_month_ends.all() and np.ptp(moved) <= YEAR + DAY else None


def same_calendar_time(recording: Recording, time: int) -> int | None:
    """When the recording has this day and hour: in the same year if it can, and otherwise in the nearest.

    Its 28 February stands in for a 29th that it lacks.
    """
    ahead = recording.standard
    day = _day(time + ahead)
    first, last = (_day(int(edge) + ahead).year for edge in recording.edges[[0, -1]])
    for year in sorted(range(first, last + 1), key=lambda each: abs(each - day.year)):
        leap_day = (day.month, day.day) == (2, 29)
        for number in (29, 28)[not calendar.isleap(year) :] if leap_day else (day.day,):
            there = time + (date(year, day.month, number) - day).days * DAY
            inside = recording.edges[0] <= there < recording.edges[-1]
            if inside and not (leap_day and number == 29 and _lacks_day(recording, there)):
                return there
    return None


def _day(wall: int) -> date:
    return date.fromordinal(EPOCH + wall // DAY)


def _lacks_day(recording: Recording, time: int) -> bool:
    noon = time - (time + recording.standard) % DAY + DAY // 2
    return bool(np.isnan(recording.values[recording.at(noon)]))


def stretches(recording: Recording, begin: int, end: int) -> list[list[Piece]]:
    """The unbroken stretches between `begin` and `end` whose calendar days the recording has."""
    found: list[list[Piece]] = []
    time = begin
    while time < end:
        until = min(end, time - (time + recording.standard) % DAY + DAY)
        there = same_calendar_time(recording, time)
        if there is None:  # it may yet begin later in this day
            opening = time + (int(recording.edges[0]) - time) % DAY
            time = opening if time < opening < until else until
            continue
        until, later = min(until, time + int(recording.edges[-1]) - there), there - time
        if not found or found[-1][-1][1] != time:
            found.append([])
        if found[-1] and found[-1][-1][2] == later:
            time = found[-1].pop()[0]
        found[-1].append((time, until, later))
        time = until
    return found


def joined(recording: Recording, pieces: list[Piece]) -> Recording:
    """The recording's readings, moved piece by piece."""
    edges, rows = [], []
    for begin, until, later in pieces:
        taken = np.arange(int(recording.at(begin + later)), int(recording.at(until + later - 1)) + 1)
        edges.append(np.maximum(recording.edges[taken] - later, begin))
        rows.append(taken)
    taken = np.concatenate(rows)
    return replace(
        recording,
        edges=np.append(np.concatenate(edges), pieces[-1][1]),
        values=recording.values[taken],
        offset=recording.offset[taken],
        lines=recording.lines[taken],
    )
