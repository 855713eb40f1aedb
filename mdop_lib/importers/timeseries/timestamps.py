"""Find a table's dates and times, and read them as its clock showed them, in seconds from 1970."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from mdop_lib.importers.timeseries.cells import TIME_WORD, clean, is_number, match_stamp, numbers, split_stamps
from mdop_lib.importers.timeseries.table import Table
from mdop_lib.io.text import fold, quote

DAY = 86_400
EPOCH = date(1970, 1, 1).toordinal()
COMMON_YEAR, LEAP_YEAR = 2001, 2004  # for dates whose year is absent or means nothing
UNDATED = (date(COMMON_YEAR, 1, 1).toordinal() - EPOCH) * DAY  # where a series with no dates starts
SPREADSHEET_1970 = 25_569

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
        days, seconds, offset, ranged = _serials(table, day) if roles[day] == "serial" else _texts(table, day)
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
            _, seconds, offset, ranged = _texts(table, clock)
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


def _values(table: Table, column: int) -> np.ndarray:
    values = numbers(table.columns[column], table.lines, table.label(column), table.source, table.separator)
    _refuse(table, column, np.isnan(values) | (values < 0))
    return values


def _refuse(table: Table, column: int, bad: np.ndarray, cause: str = "is not a valid date or time") -> None:
    if bad.any():
        row = int(bad.argmax())
        message = f"{quote(table.columns[column][row])} in {quote(table.label(column))} {cause}"
        raise table.source.error(f"{message}; correct or delete the row", table.lines[row])


def _hours(table: Table, column: int, name: str, minute: int | None, dated: bool) -> np.ndarray:
    """Times of day written as numbers: hours, fractions of a day, or 1345 for 13:45."""
    hours = _values(table, column)
    if dated and hours.max() > 25:
        hours = hours // 100 + hours % 100 / 60
    elif hours.max() <= 1 and (hours % 1).any() and not HOUR_WORD.fullmatch(name):
        hours = hours * 24
    _refuse(table, column, hours > (24 if dated else 1e6))
    return np.rint(hours * 3600 + (0 if minute is None else _values(table, minute) * 60)).astype(np.int64)


def _from_parts(table: Table, parts: Sequence[int | None]) -> np.ndarray:
    year, month, day = (np.array(COMMON_YEAR) if i is None else _values(table, i) for i in parts[:3])
    if parts[0] is None:
        year = np.full(len(day), LEAP_YEAR if ((month == 2) & (day == 29) | (day == 366)).any() else COMMON_YEAR)
    if parts[1] is None:  # days count from New Year
        _refuse(table, parts[2] or 0, (day < 1) | (day > 366))
        days = pd.to_datetime(pd.DataFrame({"year": year, "month": 1, "day": 1}), errors="coerce")
        days += pd.to_timedelta(day // 1 - 1, unit="D")
    else:
        days = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    _refuse(table, parts[2] or 0, days.isna().to_numpy())
    return days.to_numpy("datetime64[s]").astype(np.int64)


Parsed = tuple[np.ndarray, np.ndarray, np.ndarray | None, bool]  # midnights, times of day, offsets, ranges or not


def _serials(table: Table, column: int) -> Parsed:
    """Spreadsheet days, Unix seconds or milliseconds, or digits such as 202401311345."""
    values = _values(table, column)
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
        _refuse(table, column, wall < 1e8)
    _refuse(table, column, ~(np.abs(wall) < 7e9))
    wall = np.rint(wall).astype(np.int64)
    return wall - wall % DAY, wall % DAY, offset, False


def _texts(table: Table, column: int) -> Parsed:
    cells = table.columns[column]
    if (wall := _plain_iso(cells)) is not None:
        return wall - wall % DAY, wall % DAY, None, False
    codes, distinct = pd.factorize(np.array(cells, object))
    found = split_stamps(list(distinct))
    _refuse(table, column, np.array([match is None for match in found])[codes])
    dates, clocks, zones, until = zip(*filter(None, found), strict=True)
    ranged = any(until)
    signed = {zone for zone in zones if zone and zone[0] == "-"}
    if signed and (len(signed) > 3 or not any(dates) and len(signed) > 2):  # 00:15-00:30 is a range
        zones, ranged = ("",), True
    seconds = {clock: _seconds(clock) for clock in set(clocks)}
    times = np.array([seconds[clock] for clock in clocks])[codes]
    _refuse(table, column, times < 0)
    offset = None
    if any(zones):
        hours = {zone: utc_offset(zone) for zone in set(zones)}
        if len(hours) > 1 or None not in hours.values():
            unknown = np.array([hours[zone] is None for zone in zones])[codes]
            _refuse(table, column, unknown, "lacks an offset such as +01:00, which other rows have")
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
    _refuse(table, column, np.isnan(read[nearest])[codes], cause)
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
