"""Undo clock changes, so that stamps count the time that really passed."""

from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from mdop_lib.errors import InputError
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.dates import utc_offset
from mdop_lib.io.text import quote, suggest

# One zone for each widespread rule of when clocks change. Zones that share a rule give the same elapsed times.
RULES = (
    "Europe/Berlin",
    "Europe/Lisbon",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Atlantic/Azores",
    "America/Santiago",
    "America/Havana",
    "America/Nuuk",
    "America/Mexico_City",
    "America/Sao_Paulo",
    "America/Asuncion",
    "Asia/Jerusalem",
    "Asia/Beirut",
    "Africa/Cairo",
    "Africa/Casablanca",
)


def show(seconds: float) -> str:
    return str(np.datetime64(int(seconds), "s")).replace("T", " ").removesuffix(":00")


def show_offset(seconds: int) -> str:
    return f"UTC{'-' if seconds < 0 else '+'}{abs(seconds) // 3600:02}:{abs(seconds) // 60 % 60:02}"


def standard_offset(zone: tzinfo, time: int) -> int:
    """How far the zone is ahead of UTC outside summer time, in the year of `time`."""
    year = int(show(time)[:4])
    offsets = (zone.utcoffset(datetime(year, month, 1)) or timedelta() for month in (1, 7))
    return round(min(offsets).total_seconds())


def usual_step(times: np.ndarray) -> int | None:
    """The commonest spacing of the stamps, in seconds."""
    spacings = np.diff(np.sort(times))
    spacings = spacings[spacings > 0]
    if not len(spacings):
        return None
    values, counts = np.unique(spacings, return_counts=True)
    commonest = int(values[counts.argmax()])
    if commonest % 60 == 0 or counts.max() > 0.9 * len(spacings):
        return commonest
    middle = float(np.median(spacings))  # a logger whose stamps wander
    return round(middle / 60) * 60 if middle > 50 else round(middle)


def zone_named(source: Source, name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        if (offset := utc_offset(name)) is not None:
            return timezone(timedelta(seconds=offset))
    near = suggest(name, sorted(available_timezones()))
    mend = near if near.startswith("did") else "write it like Europe/Berlin, UTC or +01:00"
    raise source.error(f"{source.option('timezone')}: no zone is called {quote(name)}; {mend}")


def _seconds(index: pd.DatetimeIndex) -> np.ndarray:
    return index.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)


def _offsets(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    """NaN where the clock skipped the time. Of a time that it showed twice, the first row is the earlier."""
    index = pd.DatetimeIndex(wall.astype("datetime64[s]"))
    back = np.flatnonzero(np.diff(wall) < 0) + 1
    earlier = ~index.duplicated()
    for row in back[:100]:  # after the clock goes back, rows belong to the second pass even if the first lacks them
        earlier[row:] &= (
            (wall[row:] < wall[row]) | (wall[row:] >= wall[row] + 3600) | (wall[row - 1] - wall[row] > 3600)
        )
    utc = index.tz_localize(zone, ambiguous=earlier, nonexistent="NaT").tz_convert("UTC")
    return np.where(utc.isna(), np.nan, wall - _seconds(utc).astype(float))


def _breaks(times: np.ndarray, step: int) -> int:
    return int((np.abs(np.diff(np.sort(times)) - step) > step / 4).sum())


def stated_offsets(source: Source, name: str, wall: np.ndarray, step: int) -> np.ndarray | None:
    """The offsets of a zone that the file names, unless its stamps belie it, as `GMT` does on a British clock."""
    if source.settings.timezone and name not in ("UTC", "GMT"):
        return None
    try:
        offset = _offsets(wall, zone_named(source, name))
    except InputError:
        return None
    if np.isnan(offset).any() or _breaks(wall - offset, step) > _breaks(wall - _summer_time(wall, step)[1], step):
        return None
    return offset.astype(np.int64)


def _leads(step: int) -> tuple[int, ...]:
    """A stamp that ends an interval may still be on the clock that held when the interval began."""
    return (0, step) if step <= 3600 else (0,)


def _changes_near(zone: tzinfo, day: int) -> bool:
    """Whether the zone's clock changes within a day of this one. One that does not cannot explain a break on it."""
    before, after = (datetime(1970, 1, 1) + timedelta(seconds=day, days=days) for days in (-1, 2))
    return zone.utcoffset(before) != zone.utcoffset(after)


def _summer_time(wall: np.ndarray, step: int) -> tuple[str | None, np.ndarray]:
    """The zone whose changes best explain the skipped and repeated hours, and its offsets from the first row's."""
    name, offset = None, np.zeros_like(wall)
    spacings = np.diff(np.sort(wall))
    if step <= 3600 and ((spacings == 0) | (np.abs(spacings - step - 3600) < 60)).any():
        fewest = _breaks(wall, step)
        days = np.unique(np.sort(wall)[1:][np.abs(spacings - step) > step / 4] // 86400) * 86400
        likely = [rule for rule in RULES if any(_changes_near(ZoneInfo(rule), day) for day in days.tolist())]
        for rule, lead in ((rule, lead) for lead in _leads(step) for rule in likely):
            trial = _offsets(wall - lead, ZoneInfo(rule))
            if not np.isnan(trial).any() and (breaks := _breaks(wall - trial, step)) < fewest:
                fewest, offset, name = breaks, (trial - trial[0]).astype(np.int64), rule
            if not fewest:
                break
    return name, offset


def unwind(
    source: Source, wall: np.ndarray, stated: np.ndarray | None, lines: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Steady times for rows that run forwards, how far the clock is ahead of them, and whether they are UTC."""
    name = source.settings.timezone
    zone = zone_named(source, name) if name else None
    if stated is not None:
        utc = wall - stated
        if zone:
            stated = _seconds(pd.DatetimeIndex(utc.astype("datetime64[s]"), tz="UTC").tz_convert(zone)) - utc
        return utc, stated, True
    if zone:
        readings = [_offsets(wall - lead, zone) for lead in _leads(step)]
        possible = [each.astype(np.int64) for each in readings if not np.isnan(each).any()]
        offset = min(possible, key=lambda each: _breaks(wall - each, step), default=None)
        if offset is None or (np.isnan(readings[0]).sum() > 1):
            row = int(np.isnan(readings[0]).argmax())
            mend = f"if the file's clock never changes, give its offset, such as {source.option('timezone', '+01:00')}"
            raise source.error(f"clocks in {name} skipped {show(wall[row])}; {mend}", int(lines[row]))
        return wall - offset, offset, True
    name, offset = _summer_time(wall, step)
    if name:
        days = dict.fromkeys(show(t)[:10] for t in wall[1:][np.diff(offset) != 0])
        source.notify(
            f"the clock changes on {', '.join(days)}, as in {name}; every reading is kept, on one unchanging clock. "
            f"If the file's clock never changes, give its offset, such as {source.option('timezone', '+01:00')}"
        )
    return wall - offset, offset, False
