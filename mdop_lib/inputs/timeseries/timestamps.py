"""Find a table's dates and times, and read them as its clock showed them, in seconds from 1970."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mdop_lib.inputs.timeseries.cells import TIME_WORD, clean, is_number, match_stamp
from mdop_lib.inputs.timeseries.dates import (
    COMMON_YEAR,
    DAY,
    LEAP_YEAR,
    UNDATED,
    read_serials,
    read_texts,
    refuse_rows,
    time_numbers,
)
from mdop_lib.inputs.timeseries.table import Table
from mdop_lib.io.text import fold, quote

HOUR_WORD = re.compile(r"(hours?|hr|hh|he|stunde|hora|heure|uur|ora)( (ending|beginning|of day|of year|utc))?")
START_WORD = re.compile(r"\b(start\w*|begin\w*|from|von|van|debut|inicio|desde)\b")
CLOCK_WORD = re.compile(r"\b(local\w*|lokal\w*|utc|gmt)\b")
END_WORD = re.compile(r"\b(end|ending|ended|endtime|enddate|until|to|he|bis|ende|tot|einde|fin|fim|hasta)\b")
PARTS = (
    r"year|yr|yy|yyyy|jahr|jaar|ano|annee|anno",
    r"month|mo|mon|mth|mm|monat|maand|mes|mois|mese",
    r"day|dy|dd|day of month|tag|dag|dia|jour|giorno",
    r"minutes?|minuto|minuut",
)
DAY_OF_YEAR = r"doy|day of year|julian day"
ZONE = r"(?:UTC|GMT)(?: ?[-+] ?\d\d?(?::?\d\d)?)?|[A-Z][a-z]+(?:/[A-Z][\w-]+)+"


@dataclass(frozen=True)
class Stamps:
    wall: np.ndarray
    columns: tuple[int, ...]  # every column that holds dates or times
    offset: np.ndarray | None = None  # of the clock from UTC, where the file states it
    marks: str | None = None  # "start" or "end" of the interval, where the file shows it
    dated: bool = True
    yearless: bool = False
    zone: str | None = None  # as a comment or the heading names it
    twin: int | None = None  # a column with the same moments on another clock


def read_stamps(table: Table, chosen: str | None) -> Stamps | None:
    """From the `chosen` column, or those that are found. None if the table has no times."""
    source = table.source
    pool = list(range(len(table.names)))
    if chosen is not None:
        if chosen.lower() == "none":
            return None
        pool = [table.find(name, "time_column") for name in ([chosen] if table.matches(chosen) else chosen.split("+"))]
    every_name = {i: fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)) for i, name in enumerate(table.names)}
    names = {i: every_name[i] for i in pool}
    roles = {i: _role(table, i, names[i], chosen is not None) for i in pool}

    if {"full", "date"} & set(roles.values()):  # beside written dates, large numbers are readings
        roles = {i: None if role == "serial" else role for i, role in roles.items()}

    def best(*wanted: str) -> int | None:
        def rank(i: int) -> tuple[bool, bool]:
            return table.columns[i][0] == table.columns[i][-1] and roles[i] == "full", bool(END_WORD.search(names[i]))

        return min((i for i in pool if roles[i] in wanted), key=rank, default=None)

    day, clock = best("full", "date", "serial"), best("clock", "hour")
    if day is not None and clock is None and roles[day] == "date":
        day = best("full") if "full" in roles.values() else day
    parts = _date_parts(names, clock, day is not None)
    used = tuple(i for i in pool if roles[i] in ("full", "date", "serial", "clock", "hour") or i in parts)
    offset, ranged, dated = None, False, True
    if day is not None:
        days, seconds, offset, ranged = read_serials(table, day) if roles[day] == "serial" else read_texts(table, day)
    elif parts[2] is not None and (parts[1] is not None or re.fullmatch(DAY_OF_YEAR, names[parts[2]])):
        days, seconds = _from_parts(table, parts), np.zeros(len(table.lines), np.int64)
    elif clock is not None:
        days, seconds, dated = np.full(len(table.lines), UNDATED), np.zeros(len(table.lines), np.int64), False
    else:
        for i in (i for i in pool if roles[i] == "unreadable" or chosen):
            mend = f"write times like 2024-01-31 13:45, or name another column with {source.option('time_column')}"
            raise source.error(f"{quote(table.columns[i][0])} is not a date or time; {mend}", table.lines[0])
        return None
    heading = "" if day is None else names[day]
    if clock is not None and not seconds.any():
        heading += " " + names[clock]
        if roles[clock] == "clock":
            _, seconds, offset, ranged = read_texts(table, clock)
        else:
            seconds = _hours(table, clock, names[clock], parts[3], dated)
        if not dated:
            days = days + DAY * np.concatenate([[0], np.cumsum(np.diff(seconds) < -DAY / 2)])
    # Some meters close a day with 00:00 under that day's date.
    closing = (seconds[1:] == 0) & (seconds[:-1] >= DAY - 3600) & (days[1:] == days[:-1])
    seconds = seconds + DAY * np.concatenate([[False], closing])
    marks = None
    if ranged or START_WORD.search(heading):
        marks = "start"
    elif END_WORD.search(heading) or (seconds.max() == DAY and seconds.min() > 0):
        marks = "end"
    if offset is None and re.search(r"\b(utc|gmt)\b(?! \d)", heading):
        offset = np.zeros_like(days)
    yearless = dated and day is None and parts[0] is None
    twins = [i for i in every_name if i != day and day is not None and CLOCK_WORD.search(f"{every_name[i]} {heading}")]
    twin = next((i for i in twins if _role(table, i, every_name[i], False) == "full"), None)
    return Stamps(days + seconds, used, offset, marks, dated, yearless, _stated_zone(table, day), twin)


def _date_parts(names: dict[int, str], hour: int | None, has_dates: bool) -> list[int | None]:
    """The columns of the year, month, day and minute. Short headings such as `mm` count only as part of a date."""
    plain = [next((i for i in names if names[i] == word), None) for word in ("year", "month", "day", "minute")]
    parts = [next((i for i in names if re.fullmatch(word, names[i])), None) for word in PARTS]
    if parts[1] is None or parts[2] is None:
        parts[1:3] = None, next((i for i in names if re.fullmatch(DAY_OF_YEAR, names[i])), None)
    if has_dates or parts[2] is None:
        return plain
    if parts[3] is None and hour is not None and names.get(hour + 1) in ("min", "mn", "mi", "mm"):
        parts[3] = hour + 1
    return parts


def _stated_zone(table: Table, column: int | None) -> str | None:
    """The zone in the times' heading, or in a line above such as `time in UTC` or `Time zone: Europe/Paris`."""
    heading = "" if column is None else table.names[column]
    above = "\n".join(" ".join(row) for row in table.titles if list(map(clean, row)) != table.names)
    own = rf"(?<![\w]){re.escape(heading)} (?:is )?in" if heading else "(?!)"
    any_time = r"\btime ?zone|\btz|(?<!local )\b(?:time ?stamp|time|date)s?(?: are| is)?(?: given)?(?: in)?"
    found = re.search(rf"({ZONE})", heading) or re.search(rf"(?i:{own}) ({ZONE})", above)
    if not found and "local" not in fold(heading):
        found = re.search(rf"""(?i:{any_time})[ :=("']+({ZONE})""", above)
    return found[1].replace(" ", "") if found else None


def _role(table: Table, column: int, name: str, chosen: bool) -> str | None:
    sample = table.sample(column)
    found = [match for match in map(match_stamp, sample) if match]
    if len(found) > len(sample) / 2:
        if not any(match["date"] for match in found):
            return "clock"
        if len(found) > 1 and not (chosen or TIME_WORD.search(name)) and re.fullmatch(r"\d\.\d\.\d", sample[0]):
            return None  # a register's code, such as 1.8.0
        return "full" if any(match["clock"] for match in found) else "date"
    timely = chosen or TIME_WORD.search(name) and not table.units[column]
    if not sample or not (timely or HOUR_WORD.fullmatch(name)):
        return None
    if not all(map(is_number, sample)):
        return "unreadable"
    if HOUR_WORD.fullmatch(name):
        return "hour"
    if pd.to_numeric(sample[0].replace(",", "."), errors="coerce") > 20_000:
        return "serial"
    firsts = [cells[0] for i, cells in enumerate(table.columns) if i != column]
    beside_dates = any(match_stamp(cell) or re.fullmatch(r"(19|20)\d{6}", cell) for cell in firsts)
    return "hour" if beside_dates and (chosen or name in ("time", "zeit", "tijd")) else None


def _hours(table: Table, column: int, name: str, minute: int | None, dated: bool) -> np.ndarray:
    """Times of day written as numbers: hours, fractions of a day, or 1345 for 13:45."""
    hours = time_numbers(table, column)
    if dated and hours.max() > 25:
        hours = hours // 100 + hours % 100 / 60
    elif hours.max() <= 1 and (hours % 1).any() and not HOUR_WORD.fullmatch(name):
        hours = hours * 24
    refuse_rows(table, column, hours > (24 if dated else 1e6))
    return np.rint(hours * 3600 + (0 if minute is None else time_numbers(table, minute) * 60)).astype(np.int64)


def _from_parts(table: Table, parts: Sequence[int | None]) -> np.ndarray:
    year, month, day = (np.array(COMMON_YEAR) if i is None else time_numbers(table, i) for i in parts[:3])
    if parts[0] is None:
        year = np.full(len(day), LEAP_YEAR if ((month == 2) & (day == 29) | (day == 366)).any() else COMMON_YEAR)
    if parts[1] is None:  # days count from New Year
        refuse_rows(table, parts[2] or 0, (day < 1) | (day > 366))
        days = pd.to_datetime(pd.DataFrame({"year": year, "month": 1, "day": 1}), errors="coerce")
        days += pd.to_timedelta(day // 1 - 1, unit="D")
    else:
        days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    refuse_rows(table, parts[2] or 0, days.isna().to_numpy())
    return days.to_numpy("datetime64[s]").astype(np.int64)
