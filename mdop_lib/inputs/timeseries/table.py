"""Find the table in a text or a sheet: its separator, its headings and its rows of data."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import Self

from mdop_lib.errors import InputError
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.cells import (
    TIME_WORD,
    clean,
    is_missing,
    is_number,
    match_stamp,
    unit_in,
    without_unit,
)
from mdop_lib.io.text import fold, quote, suggest

MAX_MB = 100
MAX_ROWS = 2_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 30_000_000
HEAD = 300  # the table must start within this many rows
UNIT_WORD = re.compile(r"\b(units?|uom|einheit|eenheid|unite|unidad|unidade|unita|enhet|enhed|yksikko|jednostka)\b")

Rows = list[tuple[int, list[str]]]  # each with its line in the file


@dataclass(frozen=True)
class Table:
    source: Source
    names: list[str]  # "" where a column has no heading
    units: list[str | None]  # as the headings, a row of units or the title state them
    columns: list[Sequence[str]]
    lines: Sequence[int]
    separator: str
    titles: Sequence[list[str]] = ()  # the rows above the data

    def label(self, column: int) -> str:
        return self.names[column] or str(column + 1)

    def sample(self, column: int) -> list[str]:
        """Cells from all along a column, leaving out the missing ones."""
        cells = self.columns[column]
        spread = [cell for cell in cells[:: 1 + len(cells) // 23] if not is_missing(cell)]
        return spread or list(islice((cell for cell in dict.fromkeys(cells) if not is_missing(cell)), 23))

    def matches(self, name: str) -> list[int]:
        """Columns with this heading: exactly, or but for case and punctuation, or but for a unit."""
        for own, key in ((name.strip(), str), (fold(name), fold), (fold(name), without_unit)):
            if own and (found := [i for i, heading in enumerate(self.names) if key(heading) == own]):
                return found
        return []

    def find(self, name: str, option: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            numbers = self.source.option(option, *(i + 1 for i in found[:4]))
            raise self.source.error(f"{len(found)} columns are called {quote(name)}; choose by number with {numbers}")
        if not found and name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not found:
            mend = suggest(name, map(self.label, range(len(self.names))))
            raise self.source.error(f"no column {quote(name)} for {self.source.option(option)}; {mend}")
        return found[0]

    def where(self, conditions: dict[str, str]) -> Self:
        """Rows whose cell is the value or, if there is none, holds it as whole words."""
        rows: Sequence[int] = range(len(self.lines))
        for name, value in conditions.items():
            cells = self.columns[self.find(name, "filter")]
            seen = dict.fromkeys(cells[i] for i in rows)
            kept = {cell for cell in seen if clean(cell).casefold() == clean(value).casefold()}
            signs = set(value) & set("+-")  # registers A+ and A- differ in nothing else
            kept = kept or {cell for cell in seen if f" {fold(value)} " in f" {fold(cell)} " and signs <= set(cell)}
            if not kept:
                raise self.source.error(f"no row has {quote(value)} in {quote(name)}; {suggest(value, seen)}")
            rows = [i for i in rows if cells[i] in kept]
        columns: list[Sequence[str]] = [[column[i] for i in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[i] for i in rows])


def text_table(source: Source, text: str) -> Table:
    if plain := _plain_table(source, text):
        return plain
    separator = _separator(text)
    if separator == " ":
        return rows_table(source, _spaced_rows(text), separator)
    if text.count(separator) > MAX_CELLS:
        raise too_large(source)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows: Rows = []
    line = 1
    try:
        for row in reader:
            if reader.line_num > line + 20 or (reader.line_num > line and _swallows_rows(row, separator)):
                raise csv.Error
            rows.append((line, row))
            line = reader.line_num + 1
    except csv.Error:
        raise source.error("a quote opens here and never closes, or a cell is huge; correct the line", line) from None
    return rows_table(source, rows, separator)


def table_of_channels(source: Source, channels: dict[str, dict[int, float]], stamp: Callable[[int], str]) -> Table:
    """From readings by heading and start, as formats without rows and columns give them."""
    starts = sorted(set().union(*channels.values()))
    columns: list[Sequence[str]] = [[stamp(start) for start in starts]]
    for readings in channels.values():
        columns.append(["" if math.isnan(value := readings.get(start, math.nan)) else repr(value) for start in starts])
    return Table(source, ["Start", *channels], [None, *map(unit_in, channels)], columns, [0] * len(starts), ",")


def comma_lines(text: str) -> list[str]:
    """Lines of a fixed format, rid of the separators, decimal commas and empty cells that a spreadsheet saved."""
    separator = max(",;\t|", key=text[:20_000].count)
    lines = []
    for line in text.split("\n"):
        row = next(csv.reader([line[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True), [])
        cells = (cell.strip() for cell in row)
        tidy = (cell.replace(",", "." if is_number(cell) else " ") if "," in cell else cell for cell in cells)
        lines.append(",".join(tidy).rstrip(","))
    return lines


def _plain_table(source: Source, text: str) -> Table | None:
    """The quick way, for plain headings and then rows of nothing but an ISO stamp and numbers."""
    heading, _, body = text.rstrip("\n").partition("\n")
    width = heading.count(",") + 1
    if not re.fullmatch(r"time(,[a-zA-Z]\w*)+", heading) or width > MAX_COLUMNS or body.count(",") > MAX_CELLS:
        return None
    if not re.fullmatch(rf"(?:\d{{4}}-\d\d-\d\d[T ][\d:]++(?:,[-+.e\d]++){{{width - 1}}}\n)++", body + "\n", re.ASCII):
        return None
    cells, names = body.replace("\n", ",").split(","), heading.split(",")
    columns: list[Sequence[str]] = [cells[i::width] for i in range(width)]
    return Table(source, names, list(map(unit_in, names)), columns, range(2, len(columns[0]) + 2), ",")


def _swallows_rows(row: list[str], separator: str) -> bool:
    return any(match_stamp(part) for cell in row for part in cell.partition("\n")[2].split(separator)[:2])


def too_large(source: Source) -> InputError:
    limits = f"{MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells"
    return source.error(f"over the limit of {limits}; keep only what is needed")


def _separator(text: str) -> str:
    """The mark that cuts most lines into dates and numbers. Commas come late, as they are decimal marks too."""
    if declared := re.match(r'\s*"?sep=([^"\n])', text):
        return declared[1]
    lines = [line[:5000] for line in text[:300_000].split("\n", HEAD)[:HEAD] if line.strip()][-40:]

    one_heading = re.match(r"\s*[^\W\d][^,\n]*\n", text)
    if one_heading and all(re.fullmatch(r"-?[\d.]+(,\d+)?", line.strip()) for line in lines[1:]):
        return ";"  # a single column, whose commas are decimal

    def score(mark: str) -> tuple[int, int]:
        rows = [next(csv.reader([line], delimiter=mark, skipinitialspace=True)) for line in lines]
        rows = [row for row in rows if len(row) > 1]
        stamped = sum(any(map(match_stamp, row[:12])) and any(map(is_number, row)) for row in rows)
        return stamped, sum(any(map(is_number, row)) for row in rows)

    scores = {mark: score(mark) for mark in "\t;|, "}
    for kind in (0, 1):
        best = max(each[kind] for each in scores.values())
        if best > (len(lines) // 4 if kind == 0 else 0):
            return next(mark for mark, each in scores.items() if each[kind] > best / 2)
    return next((mark for mark in "\t;|" if mark in text[:5000]), ",")


def _spaced_rows(text: str) -> Rows:
    """Columns lined up with spaces. A time stays with its date, and a bracketed unit with its heading."""
    cell = re.compile(r'"([^"]*)"|((?i:date +time\b)|\S+(?: +(?:\d\d?:\d\d\S*|[AaPp][Mm]\b|[(\[]\S*[)\]]))*)')
    return [(n, [a or b for a, b in cell.findall(line)]) for n, line in enumerate(text.split("\n"), 1)]


def row_shape(row: list[str]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where a row has stamps, and where numbers."""
    stamps = tuple(i for i, cell in enumerate(row[:20]) if match_stamp(cell))
    return stamps, tuple(islice((i for i, cell in enumerate(row) if i not in stamps and is_number(cell)), 20))


def _body(source: Source, rows: Rows) -> tuple[int, tuple[int, ...]]:
    """The first row of data, and the columns by which rows of data are known."""
    shapes = [row_shape(row) for _, row in rows[:HEAD]]
    stamped = Counter(stamps for stamps, numbers in reversed(shapes) if stamps and numbers)
    plain = Counter(numbers for stamps, numbers in reversed(shapes) if numbers and not stamps)
    if not stamped and not plain:
        blank = next((shape[0] for shape in shapes[-1:] if shape[0]), None)
        if blank is None or len(rows) < HEAD:
            cause = "no rows with numbers" if rows else "the file is empty"
            raise source.error(f"{cause}; a time series needs a row of headings, then a time and a value in each row")
        stamped[blank] = 1
    if stamped and 4 * stamped.total() >= plain.total():
        key = stamped.most_common(1)[0][0]
        first = next((i for i, shape in enumerate(shapes) if shape[0] == key and shape[1]), len(shapes) - 1)
    else:
        key = plain.most_common(1)[0][0]
        first = next(i for i, shape in enumerate(shapes) if shape[1] == key)
    while first and all(i < len(rows[first - 1][1]) and _begins_as_data(rows[first - 1][1][i]) for i in key[:1]):
        first -= 1
    if stamped and first > 1 and shapes[first - 1][1] == shapes[first][1] and not any(shapes[first - 2]):
        headings, row = (rows[first - back][1] for back in (2, 1))
        if TIME_WORD.search(fold(" ".join(headings))) and not TIME_WORD.search(fold(" ".join(row))):
            first -= 1  # a first reading with a damaged stamp, not a heading
    return first, key


def _begins_as_data(cell: str) -> bool:
    return (cell[:1].isdigit() and not re.search(r"[^\W\d]{4}", cell)) or is_number(cell) or bool(match_stamp(cell))


def _headings(above: list[list[str]], width: int) -> tuple[list[str], list[str | None]]:
    def padded(row: list[str]) -> list[str]:
        return [clean(cell) for cell in row] + [""] * (width - len(row))

    def filled(row: list[str]) -> int:
        return sum(bool(cell.strip()) for cell in row)

    def only_units(row: list[str]) -> bool:
        short = all(re.fullmatch(r"[(\[].*[)\]]|[^ ]{0,5}|(?i:.*(yy|hh|unit).*)", cell) for cell in padded(row))
        # Among units that nobody knows, such as "cycles", one that is known gives the row away.
        known = any(len(cell.strip()) < 8 and unit_in(cell) for cell in row) and not row[0].strip()
        return (short or known) and not any(fold(cell) in ("time", "date", "load", "month") for cell in row)

    above = [row for row in above if not re.fullmatch(r"[-=+|: ]*|sep=.?", "".join(row))]
    marks = [""] * width
    if len(above) > 1 and only_units(above[-1]) and filled(above[-2]) >= max(2, filled(above[-1]), width - 1):
        marks = padded(above.pop())
    is_title = above and width > 1 and filled(above[-1]) == 1 and above[-1][0].strip()
    names = padded(above.pop()) if above and not is_title else [""] * width
    names[0] = names[0].lstrip("# ")
    titles = [" ".join(row) for row in above]
    stated = {unit_in(title) for title in titles if UNIT_WORD.search(fold(title))} - {None}
    overall = stated.pop() if len(stated) == 1 else None
    return names, [unit_in(name) or unit_in(mark) or overall for name, mark in zip_longest(names, marks, fillvalue="")]


def rows_table(source: Source, rows: Rows, separator: str) -> Table:
    rows = [each for each in rows if "".join(each[1]).strip()]
    first, key = _body(source, rows)
    above = [row for _, row in rows[:first]]
    if not above and (astray := _heading_among(rows, key[0])):
        source.notify(f"took the headings from line {astray[0]}, among the data, where sorting may have left them")
        above = [astray[1]]
    if first and sum(bool(match_stamp(cell)) for cell in above[-1]) >= 12:
        return _by_day(source, above, rows[first:], key[0], separator)
    headings = above[-2:]  # they come again where exports were joined
    body = [each for each in rows[first:] if each[1] not in headings and not each[1][0].startswith("# ")]
    footer = []
    while len(body) > 1 and not _is_data(body[-1][1], key[0]):
        footer.append(body.pop())
    if footer and source.section != "weather":  # weather files end with totals and a legend
        source.notify(f"ignored what follows the data, from line {footer[-1][0]}: {quote(' '.join(footer[-1][1]))}")
    if not body:
        raise source.error("no rows of data; a time series needs a time and a value in each row")
    lines, cells = [line for line, _ in body], [row for _, row in body]
    width = max(map(len, cells))
    if width * len(cells) > MAX_CELLS or width > MAX_COLUMNS:
        raise too_large(source)
    columns: list[Sequence[str]] = [[row[i] if i < len(row) else "" for row in cells] for i in range(width)]
    while len(columns) > 1 and not "".join(columns[-1]).strip():
        columns.pop()
    names, units = _headings(above, len(columns))
    if any(names) and separator in ", " and len(columns) > (named := max(len(row) for row in above[-2:])):
        line = next(n for n, row in body if "".join(row[named:]).strip())
        mend = "quote values that hold the separator, or save the file with semicolons"
        raise source.error(f"more cells than the {named} headings; {mend}", line)
    columns += [("",) * len(lines)] * (len(names) - len(columns))
    return Table(source, names, units, columns, lines, separator, above)


def _heading_among(rows: Rows, key: int) -> tuple[int, list[str]] | None:
    for line, row in rows:
        words = len(row) > max(key, 1) and not row[key][:1].isdigit() and not any(row_shape(row))
        if words and TIME_WORD.search(fold(" ".join(row))) and not row[0].startswith("#"):
            return line, row
    return None


def _is_data(row: list[str], key: int) -> bool:
    if re.match(r"(grand )?(totals?|totaal|sum|summe|mean|average)\b", fold(row[0])):
        return False
    cell = row[key] if key < len(row) else ""
    return _begins_as_data(cell) or (is_missing(cell) and (bool(cell.strip()) or any(map(is_number, row[:key]))))


def _by_day(source: Source, above: list[list[str]], body: Rows, day: int, separator: str) -> Table:
    """Unfold a table with one row per day and one column per time of day."""
    heading = above[-1]
    clocks = [i for i, cell in enumerate(heading) if match_stamp(cell)]
    others = list(range(clocks[0]))
    if day not in others:
        raise source.error("the headings are times, but no column of dates comes before them; add one")
    body = [(n, row + [""] * (len(heading) - len(row))) for n, row in body if row != heading and _is_data(row, day)]
    if len(body) * len(clocks) > MAX_ROWS:
        raise too_large(source)
    columns: list[Sequence[str]] = [[row[i] for _, row in body for _ in clocks] for i in others]
    columns += [[heading[i] for i in clocks] * len(body), [row[i] for _, row in body for i in clocks]]
    names, units = _headings([*above[:-1], [*heading[: clocks[0]], "time", "value"]], len(columns))
    return Table(source, names, units, columns, [n for n, _ in body for _ in clocks], separator, above)
