"""Read a column of dates and times, written out or as serial numbers, in seconds from 1970."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from mdop_lib.inputs.timeseries.cells import clean, numbers, split_stamps
from mdop_lib.inputs.timeseries.table import Table
from mdop_lib.io.text import fold, quote

DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
COMMON_YEAR, LEAP_YEAR = 2001, 2004  # for dates whose year is absent or means nothing
UNDATED = (date(COMMON_YEAR, 1, 1).toordinal() - EPOCH) * DAY  # where a series with no dates starts
SPREADSHEET_1970 = 25_569

MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz mrt maa",
    "apr avr abr",
    "may mai mei mag maj",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez dic",
)
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}
ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10}
ZONES |= {"AKST": -9, "AKDT": -8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


def time_numbers(table: Table, column: int) -> np.ndarray:
    values = numbers(table.columns[column], table.lines, table.label(column), table.source, table.separator)
    refuse_rows(table, column, np.isnan(values) | (values < 0))
    return values


def refuse_rows(table: Table, column: int, bad: np.ndarray, cause: str = "is not a valid date or time") -> None:
    if bad.any():
        row = int(bad.argmax())
        message = f"{quote(table.columns[column][row])} in {quote(table.label(column))} {cause}"
        raise table.source.error(f"{message}; correct or delete the row", table.lines[row])


Parsed = tuple[np.ndarray, np.ndarray, np.ndarray | None, bool]  # midnights, times of day, offsets, ranges or not


def read_serials(table: Table, column: int) -> Parsed:
    """Spreadsheet days, Unix seconds or milliseconds, or digits such as 202401311345."""
    values = time_numbers(table, column)
    digits, offset = f"{values[0]:.0f}", None
    if values[0] < 100_000:
        wall = (values - SPREADSHEET_1970) * DAY
        minutes = np.rint(wall / 60) * 60  # five decimals of a day are only good to a second or so
        wall = minutes if np.abs(wall - minutes).max() < 5 else wall
    elif re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}", digits):
        texts = [f"{value:.0f}".ljust(14, "0") for value in values]
        read = pd.to_datetime(texts, format="%Y%m%d%H%M%S", errors="coerce")
        wall = np.where(read.isna(), np.nan, read.to_numpy("datetime64[s]").astype(np.int64))
    else:
        wall, offset = values / 1000 ** max(0, (len(digits) - 9) // 3), np.zeros(len(values), np.int64)
        refuse_rows(table, column, wall < 1e8)
    refuse_rows(table, column, ~(np.abs(wall) < 7e9))
    wall = np.rint(wall).astype(np.int64)
    return wall - wall % DAY, wall % DAY, offset, False


def read_texts(table: Table, column: int) -> Parsed:
    cells = table.columns[column]
    if (wall := _plain_iso(cells)) is not None:
        return wall - wall % DAY, wall % DAY, None, False
    codes, distinct = pd.factorize(np.array(cells, object))
    found = split_stamps(list(distinct))
    refuse_rows(table, column, np.array([match is None for match in found])[codes])
    dates, clocks, zones, until = zip(*filter(None, found), strict=True)
    ranged = any(until)
    signed = {zone for zone in zones if zone and zone[0] == "-"}
    if signed and (len(signed) > 3 or not any(dates) and len(signed) > 2):  # 00:15-00:30 is a range
        zones, ranged = ("",), True
    seconds = {clock: _seconds(clock) for clock in set(clocks)}
    times = np.array([seconds[clock] for clock in clocks])[codes]
    refuse_rows(table, column, times < 0)
    offset = None
    if any(zones):
        hours = {zone: utc_offset(zone) for zone in set(zones)}
        if len(hours) > 1 or None not in hours.values():
            unknown = np.array([hours[zone] is None for zone in zones])[codes]
            refuse_rows(table, column, unknown, "lacks an offset such as +01:00, which other rows have")
            offset = np.array([hours[zone] for zone in zones])[codes]
    if not any(dates):
        return np.zeros_like(times), times, offset, ranged
    day_codes, day_texts = pd.factorize(np.array(dates, object))
    return _days(table, column, list(day_texts), day_codes[codes]), times, offset, ranged


def _plain_iso(cells: Sequence[str]) -> np.ndarray | None:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d)?", cells[0]) or len(set(map(len, cells))) > 1:
        return None
    layout = f"%Y-%m-%d{cells[0][10]}%H:%M" + ":%S" * (len(cells[0]) > 16)
    try:
        return pd.to_datetime(cells, format=layout, cache=False).to_numpy("datetime64[s]").astype(np.int64)
    except ValueError:
        return None


def utc_offset(zone: str) -> int | None:
    """Seconds ahead of UTC, for `+01:00`, `UTC-5` or a common abbreviation."""
    if match := re.fullmatch(r"(?:UTC|GMT)?([-+])([01]?\d|2[0-3])(?::?([0-5]\d))?", zone.upper()):
        return (int(match[2]) * 3600 + int(match[3] or 0) * 60) * (-1 if match[1] == "-" else 1)
    return ZONES[zone.upper()] * 3600 if zone.upper() in ZONES else None


def _seconds(clock: str | None) -> int:
    """Seconds after midnight, or -1 for a time that no clock shows."""
    if not clock:
        return 0
    parts = re.findall(r"\d\d?", clock) if clock.isdigit() else re.findall(r"\d+", clock)
    hour, minute, second = (int(part) for part in (*parts, "0", "0")[:3])
    if half := re.search("[ap]", clock.lower()):
        if hour > 12 and half[0] == "a":
            return -1
        hour = hour % 12 + 12 * (half[0] == "p") if hour < 24 else 99
    total = hour * 3600 + minute * 60 + second + (len(parts) > 3 and parts[3][0] >= "5")
    return total if minute < 60 and second < 60 and total <= DAY else -1


def _midnight(text: str, order: str) -> float:
    """NaN for a day that the calendar lacks. A leading year or a month's name overrules `order`."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
    if len(parts) == 2:
        words = re.findall(r"[^\W\d]{3,}", fold(text))
        months = [n for n, names in enumerate(MONTHS, 1) if words and words[0].startswith(tuple(names.split()))]
        parts, order = [parts[0], str(months[0] if months else 0), parts[1]], "dmy"
    if len(parts) != 3:
        return np.nan
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts, strict=True))
    year = int(named["y"])
    year += (2000 if year < 70 else 1900) if len(named["y"]) == 2 else 0
    try:
        day = date(year, int(named["m"]), int(named["d"]))
    except ValueError:
        return np.nan
    return (day.toordinal() - EPOCH) * DAY if 1700 <= year <= 2200 else np.nan


def _days(table: Table, column: int, texts: list[str], codes: np.ndarray) -> np.ndarray:
    source = table.source
    orders = [source.settings.date_order] if source.settings.date_order else ["dmy", "mdy", "ymd"]
    read = {order: np.array([_midnight(text, order) for text in texts]) for order in orders}
    nearest = min(read, key=lambda order: np.isnan(read[order]).sum())
    cause = f"is not a valid date in the order {nearest}" if not texts[0][:4].isdigit() else "is not a valid date"
    refuse_rows(table, column, np.isnan(read[nearest])[codes], cause)
    spans = {order: np.ptp(days) for order, days in read.items() if not np.isnan(days).any()}
    if "ymd" in spans and len(spans) > 1 and spans["ymd"] >= min(spans[o] for o in spans if o != "ymd"):
        del spans["ymd"]  # a two-digit year comes last, unless only the other reading joins the days up
    order = min(spans, key=lambda each: spans[each])
    rivals = [other for other in spans if not np.array_equal(read[other], read[order])]
    if rivals:
        options = source.option("date_order", order, *rivals)
        joined = len(texts) > 1 and spans[order] == (len(set(read[order])) - 1) * DAY
        shown = quote(clean(table.columns[column][0]))
        if not joined and not (order == "dmy" and "." in texts[0]):
            raise source.error(f"in {shown} the day and month could be either way round; set {options}", table.lines[0])
        reason = "the only one in which the days follow each other" if joined else "as usual with dots"
        source.notify(f"dates such as {shown} were read in the order {order}, {reason}; to settle it, set {options}")
    return read[order].astype(np.int64)[codes]
