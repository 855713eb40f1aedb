"""What one cell of a table may hold: a number, a date, a time of day or a unit."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mdop_lib.case.series_schema import UNITS
from mdop_lib.inputs.source import Source
from mdop_lib.io.text import fold, quote

DATE = (
    r"\d{1,4}(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)\d{1,4}\.?"
    r"|\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]"
    r"|\d{1,4}(?:st|nd|rd|th)?[-/. ]{0,2}(?:de )?[^\W\d]{3,10}[-/., ]{0,2}(?:de )?\d{2,4}"
    r"|[^\W\d]{3,10}[-/. ]{1,2}\d\d?(?:st|nd|rd|th)?[-/, ]{1,2}\d{2,4}"
    r"|\d{8}(?=[T :_]\d)"
)
CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\.?)?|\d\d? ?[ap]\.?m\.?"
CLOCK_AFTER_DATE = r"\d\d?\.\d\d(?:\.\d\d)?|\d{4}(?:\d\d)?|\d\d?"
STAMP = re.compile(
    rf"(?:(?:[^\W\d]{{2,10}}\.?,? )??(?P<date>{DATE})(?:$|[T_:]|,? (?:- )?))?"
    rf"(?P<clock>{CLOCK}|(?(date)(?:{CLOCK_AFTER_DATE})|(?!)))?(?: ?(?:h|uhr))?"
    r"(?: ?(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|Z|UTC|GMT|[A-Z]{1,3}[SDE]?T))?"
    r"(?P<until> ?(?:[-–]|to|bis) ?\d[-\d:./ apm]*)?(?: ?\([A-Z/]+\))?",
    re.IGNORECASE,
)
TIME_WORD = re.compile(
    r"\b(date\w*|time|timestamp|ts|utc|epoch|unix|dat[ao]|datum|fecha|zeit\w*|uhrzeit|tijd\w*|hora|heure|horodate)\b"
)
NUMBER = re.compile(r"[-+−]?(?:\d[\d.,' ’]*|[.,]\d+)(?:[eE][-+]?\d+)?")
UNIT_AFTER = re.compile(r"(?<=\d) ?([kKM]?Wh?|kwh?|%)$")
MISSING = {"", "nan", "na", "n a", "null", "none", "nil", "missing", "n v", "n d", "nd", "no data"}
SENTINELS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0)
OTHER_UNITS = r"[kM]?VA[Rr]?h?|[kM]?varh?|GWh?|mWh?|k?Wh?/m\^?2|m/s|m3|°C|Hz"


def clean(cell: str) -> str:
    """A cell without odd spaces, full-width digits, or the `="..."` that keeps a spreadsheet from converting it."""
    cell = " ".join((cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).split())
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell.strip("'")


def match_stamp(cell: str) -> re.Match[str] | None:
    match = STAMP.fullmatch(clean(cell)) if len(cell) < 100 else None
    return match if match and (match["date"] or match["clock"]) else None


def split_stamps(cells: Sequence[str]) -> list[tuple[str, ...] | None]:
    """The date, clock, zone and range end in each cell. Cells that differ only in digits are matched once."""
    zeros = str.maketrans("123456789", "0" * 9)
    layouts: dict[str, tuple[bool, list[slice]]] = {}
    parts: list[tuple[str, ...] | None] = []
    for cell in cells:
        shape = cell.translate(zeros)
        if shape not in layouts:
            match = match_stamp(cell)
            spans = [slice(*match.span(name)) for name in ("date", "clock", "zone", "until")] if match else []
            layouts[shape] = clean(cell) == cell, spans
        tidy, spans = layouts[shape]
        text = cell if tidy else clean(cell)
        parts.append((text[spans[0]], text[spans[1]], text[spans[2]], text[spans[3]]) if spans else None)
    return parts


def is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(UNIT_AFTER.sub("", clean(cell))))


def is_missing(cell: str) -> bool:
    return fold(cell) in MISSING or cell.strip().startswith("#")


def unit_in(text: str) -> str | None:
    """The unit that a heading such as `Load (kW)` or `p_mw` states. It may be one that `UNITS` lacks."""
    text = re.sub(r"(?i)\b([km]) (?=(?:wh?|va|var)\b)", r"\1", clean(text).replace("_", " "))
    if ratio := re.search(r"(?i)(?<![a-z])([km]?)w ?(?:/|per) ?([km]?)w[pc]?(?![a-z])", text):
        return {"/k": "W/kWp", "k/m": "W/kWp"}.get(f"{ratio[1]}/{ratio[2]}".lower(), "kW/kWp")
    if other := re.search(rf"(?<![^\W\d])({OTHER_UNITS}|(?i:[km]varh?|kvah?))(?![^\W\d])", text):
        return other[1]
    for pattern, unit in ((r"кВт[·*. ]?ч", "kWh"), ("кВт", "kW"), (r"(?i)\bp\.?u\b", "pu"), (r"(?<!\d)%", "%")):
        if re.search(pattern, text):
            return unit
    text = re.sub(r"(?i)kilo[- ]?watts?", "kW", re.sub(r"(?i)mega[- ]?watts?", "MW", text))
    text = re.sub(r"(?i)(?<=w)[- ·]?hours?|(?<=w)[ ·.]h\b", "h", re.sub(r"(?i)\bwatts?", "W", text))
    text = re.sub(r"(?<=[a-z]{2})(?=(?:KW|kW|MW)[Hh]?\b)", " ", text)
    # A number before the unit makes it a rating, as in "PV 5 kW", and a slash makes it a price.
    found = re.findall(r"(?i)(?<![\w/])(?<!\d )(?<!per )([km]?wh?)(?!\w)", text)
    found = found or re.findall(r"(?i)[(\[] ?([km]?wh?) ?[)\]]", text)
    return {name.lower(): name for name in UNITS}[found[-1].lower()] if found else None


def without_unit(heading: str) -> str:
    return re.sub(r" (?:in )?[km]?wh?$", "", fold(re.sub(r"[(\[].*?[)\]]", "", clean(heading))))


def numbers(cells: Sequence[str], lines: Sequence[int], name: str, source: Source, separator: str) -> np.ndarray:
    """A column's values, with NaN where a reading is missing."""
    if separator != ";" and source.settings.decimal != "comma":
        with suppress(ValueError):
            plain = np.array(cells, float)
            if (np.abs(plain) < 1e30).all() and "_" not in "".join(cells):
                return np.where(np.isin(plain, SENTINELS), np.nan, plain)
    texts = dict.fromkeys(cells, "")
    for cell in texts:
        texts[cell] = cell if cell.replace(".", "", 1).isdecimal() else _digits(cell)
    mark = source.settings.decimal or _decimal_mark(list(texts.values()), name, source, separator)
    point, group = (",", ".") if mark == "comma" else (".", ",")
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}]\d\d\d?)*[{group}]\d{{3}}(?:[{point}]\d*)?")
    values = {}
    for cell, text in texts.items():
        if group in text and grouped.fullmatch(text):
            text = text.replace(group, "")
        try:
            if "_" in text or (group in text and "e" not in text):
                raise ValueError(text)
            value = float(text.replace(point, "."))
            if abs(value) > 1e30:
                raise ValueError(text)
            values[cell] = np.nan if value in SENTINELS else value
        except ValueError:
            if not is_missing(cell):
                cause = f"is not a finite number with a decimal {mark}; correct it, or leave it blank to have it filled"
                raise source.error(f"{quote(cell)} in {quote(name)} {cause}", lines[cells.index(cell)]) from None
            values[cell] = np.nan
    return np.array([values[cell] for cell in cells])


def _digits(cell: str) -> str:
    text = UNIT_AFTER.sub("", clean(cell)).replace("−", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)


def _decimal_mark(texts: list[str], name: str, source: Source, separator: str) -> str:
    """Only values such as 1,234 and 1.234 can be read both ways; any other settles the column."""
    either = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
    doubtful = []
    for text in texts:
        marks = re.findall("[.,]", text)
        if either.fullmatch(text):
            doubtful.append(text)
        elif marks and NUMBER.fullmatch(text) and not (separator == "sheet" and "e" in text):
            repeated = marks.count(marks[-1]) > 1
            return "comma" if (marks[-1] == ",") != repeated else "point"
    if not doubtful:
        return "point"
    mark = "comma" if "," in doubtful[0] else "point"
    if mark == "point" and separator != ";":
        return mark
    options = source.option("decimal", "comma", "point")
    if separator != ";" or any(re.fullmatch(r"\d{3}", text) for text in texts):
        raise source.error(f"{quote(doubtful[0])} in {quote(name)} may hold decimals or thousands; set {options}")
    source.notify(f"{quote(doubtful[0])} in {quote(name)} was read with a decimal {mark}; to settle it, set {options}")
    return mark
