"""Bring sun, wind and typical years to the clock and the calendar of the load."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.inputs.timeseries.clock import show, show_offset
from mdop_lib.inputs.timeseries.dates import DAY
from mdop_lib.inputs.timeseries.recording import Recording, count_steps, wall_seconds
from mdop_lib.inputs.timeseries.years import YEAR, joined, same_calendar_time, stretches
from mdop_lib.io.text import notify

ALL_SEASONS = 300 * DAY  # a clock that stays as it is for so long keeps no summer time


def matched(
    recordings: dict[str, Recording],
    plants: Collection[str],
    step_minutes: float,
    start: datetime | None,
    days: float | None,
) -> dict[str, Recording]:
    """The recordings, those of loads first, with the others moved so that `on_steps` meets them at the right time.

    Loads of a real year set the clock and the horizon. Without any, the first dated recording does.
    """
    ordered = dict(sorted(recordings.items(), key=lambda pair: (pair[0] in plants, pair[1].typical)))
    dated = {name: each for name, each in ordered.items() if each.dated}
    if not dated:
        return ordered
    leaders = {name: each for name, each in dated.items() if name not in plants and not each.typical}
    lead, step = next(iter(dated.values())), round(step_minutes * 60)
    begin, end = _span(lead, list(leaders.values()), start)
    length = None if days is None else count_steps(days, step_minutes) * step
    if length and not leaders:
        end = max(end, begin + length)
    notes = [_clock_note(each, lead) for each in dated.values() if each.utc != lead.utc]
    for name, each in dated.items():
        if name not in leaders and begin < end:
            each = _on_the_hour(each, lead, notes)
            ahead = _ahead(each, lead, begin)
            each = _by_calendar(each, begin + ahead, end + ahead, start is not None, length, notes)
            edges = each.edges - ahead
            each = replace(each, edges=edges, offset=lead.offset[lead.at(edges[:-1])], utc=lead.utc)
            ordered[name] = _from_whole_step(each, begin, step)
    for note in dict.fromkeys(notes):
        notify(note)
    return ordered


def _span(lead: Recording, leaders: list[Recording], start: datetime | None) -> tuple[int, int]:
    """The time to be covered, on the steady clock of `lead`."""
    begin, end = int(lead.edges[0]), int(lead.edges[-1])
    if leaders:
        apart = [0 if each.utc and lead.utc else int(each.offset[0] - lead.offset[0]) for each in leaders]
        begin = max(int(each.edges[0]) + shift for each, shift in zip(leaders, apart, strict=True))
        end = min(int(each.edges[-1]) + shift for each, shift in zip(leaders, apart, strict=True))
    elif lead.from_weather and end - begin >= YEAR:  # a year of UTC becomes the site's own year
        late = (lead.wall(begin) + DAY // 2) % DAY - DAY // 2
        begin, end = begin - late, end - late
    if start is None:
        return begin, end
    ahead = start.utcoffset() if lead.utc else None
    first = lead.steady(wall_seconds(start)) if ahead is None else wall_seconds(start) - round(ahead.total_seconds())
    return first, end if leaders or begin <= first < end else first + end - begin


def _keeps_standard_time(recording: Recording) -> bool:
    unchanging = not np.ptp(recording.offset) and recording.edges[-1] - recording.edges[0] >= ALL_SEASONS
    return recording.from_weather or bool(unchanging)


def _ahead(recording: Recording, lead: Recording, time: int) -> int:
    """How far the recording's steady clock is ahead of the lead's."""
    if recording.utc and lead.utc:
        return 0
    if _keeps_standard_time(recording) or _keeps_standard_time(lead):
        return lead.standard - recording.standard
    there = same_calendar_time(recording, time) or time
    return int(lead.offset[lead.at(time)] - recording.offset[recording.at(there)])


def _clock_note(recording: Recording, lead: Recording) -> str:
    zoned, bare = (lead, recording) if lead.utc else (recording, lead)
    if zoned.from_weather:
        taken = f"the standard time of the weather's site, {show_offset(zoned.standard)}"
    else:
        taken = f"that of {zoned.file}, {show_offset(int(zoned.offset[0]))}"
    mend = "to settle it, set `timezone` under profiles"
    return f"{bare.file}: has no time zone, so its clock is taken to be {taken}; {mend}"


def _on_the_hour(recording: Recording, lead: Recording, notes: list[str]) -> Recording:
    """Satellites sample each hour at some minutes past. Such a row stands for the hour that it lies in."""
    interval = int(np.median(np.diff(recording.edges)))
    past = recording.wall(recording.edges[0]) % interval
    regular = interval <= 3600 and not np.ptp(recording.edges % interval)
    shared = bool(((lead.edges[:-1] + lead.offset) % interval == past).all())
    # On a clock that is half an hour from UTC, hours of UTC do start at half past.
    if not (past and regular and recording.edges[0] % interval) or shared or recording.marked:
        return recording
    notes.append(
        f"{recording.file}: each row is stamped {past / 60:g} minutes into an interval of {interval / 60:g}, and is "
        "taken to stand for that interval; if it starts at its stamp, set `stamps: start` under profiles"
    )
    return replace(recording, edges=recording.edges - past)


def _by_calendar(
    recording: Recording, begin: int, end: int, fixed_start: bool, length: int | None, notes: list[str]
) -> Recording:
    """The recording, or where it lacks the dates from `begin` to `end`, its readings of the same calendar days."""
    if length and (fixed_start or recording.edges[0] <= begin <= recording.edges[-1] - length):
        end = min(end, begin + length)
    shared = min(end, recording.edges[-1]) - max(begin, recording.edges[0])
    # A whole year of true dates is worth more than a longer horizon of borrowed ones.
    enough = shared == end - begin or (shared >= max(YEAR, length or 0) and not fixed_start and not recording.typical)
    if enough and not np.isnan(recording.values).any():
        return recording
    if enough:
        begin, end = max(begin, int(recording.edges[0])), min(end, int(recording.edges[-1]))
    found = stretches(recording, begin, end)
    covers = f"{show(recording.wall(recording.edges[0]))} to {show(recording.wall(recording.edges[-1]))}"
    wanted = f"{show(begin + recording.standard)} to {show(end + recording.standard)}"
    if not found:
        raise InputError(f"{recording.label}: covers {covers}, which has no day of {wanted}; use files that overlap")
    pieces = found[0] if fixed_start else max(found, key=lambda each: each[-1][1] - each[0][0])
    if not any(later for _, _, later in pieces):
        return recording
    what = "is a typical year" if recording.typical else f"covers {covers}"
    own_dates = " where it lacks the date itself" * any(not later for _, _, later in pieces) * (not recording.typical)
    notes.append(f"{recording.file}: {what}, and is matched to the case's dates by calendar day{own_dates}")
    return joined(recording, pieces)


def _from_whole_step(recording: Recording, begin: int, step: int) -> Recording:
    """A recording that starts after the load is cut to the load's next step, so that the steps stay the load's."""
    first = int(recording.edges[0]) + (begin - int(recording.edges[0])) % step
    if recording.edges[0] <= begin or first >= recording.edges[-1]:
        return recording
    return joined(recording, [(first, int(recording.edges[-1]), 0)])
