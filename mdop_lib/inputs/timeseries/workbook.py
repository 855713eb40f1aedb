"""The rows of an xlsx workbook, as text."""

import io
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from mdop_lib.errors import InputError, require
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.table import HEAD, MAX_CELLS, MAX_ROWS, Rows, Table, row_shape, rows_table, too_large
from mdop_lib.io.text import fold, listing, quote, suggest

MAX_UNPACKED_MB = 400
WORKBOOK, OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how each kind of file opens


def workbook_table(source: Source, data: bytes) -> Table:
    return rows_table(source, _sheet_rows(source, data), "sheet")


def _sheet_rows(source: Source, data: bytes) -> Rows:
    openpyxl = require("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_MB * 10**6:
                raise source.error(f"unpacks to over the limit of {MAX_UNPACKED_MB} MB; save the sheet as CSV")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            rows, cells = [], 0
            for line, row in enumerate(_choose_sheet(source, book.worksheets).iter_rows(values_only=True), 1):
                cells += len(row)
                if line > MAX_ROWS or cells > MAX_CELLS:
                    raise too_large(source)
                rows.append((line, [_cell_text(value) for value in row]))
            return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its XML parser through
        raise source.error(f"not a readable xlsx workbook ({error}); unpack it, or save it as .xlsx or CSV") from None


def _choose_sheet(source: Source, sheets: list[Any]) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong extent
    if (wanted := source.settings.sheet) is not None:
        named = [s for s in sheets if s.title == wanted] or [s for s in sheets if fold(s.title) == fold(wanted)]
        if not named:
            raise source.error(f"no sheet {quote(wanted)}; {suggest(wanted, [s.title for s in sheets])}")
        return named[0]

    def worth(sheet: Any) -> int:
        shapes = [row_shape([_cell_text(v) for v in row]) for row in islice(sheet.iter_rows(values_only=True), HEAD)]
        return 2 if sum(all(shape) for shape in shapes) > 1 else int(any(shape[1] for shape in shapes))

    shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    worths = [worth(sheet) for sheet in shown]
    best = [sheet for sheet, each in zip(shown, worths, strict=True) if each == max(worths)]
    if len(best) > 1 and max(worths):
        titles = listing(sheet.title for sheet in best)
        raise source.error(f"the sheets {titles} each hold a table; choose one with {source.option('sheet')}")
    return best[0]


def _cell_text(value: Any) -> str:
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, datetime) and value < datetime(1900, 1, 2):  # how 24:00 comes out of a workbook
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return f"{value:.16e}"  # exact, and never taken for thousands
    return "" if value is None else str(value)
