"""Read a meter export or spreadsheet as power on even steps."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import ValidationError

from mdop_lib.case.schema import Minutes
from mdop_lib.case.series_schema import ENERGY_UNITS, POWER_UNITS, UNITS, Column, Profiles, Window, parse_start
from mdop_lib.errors import InputError
from mdop_lib.inputs.source import Source, Style, spell
from mdop_lib.inputs.timeseries.cells import UNIT_AFTER, clean, is_number, numbers, unit_in
from mdop_lib.inputs.timeseries.clock import show, standard_offset, usual_step, zone_named
from mdop_lib.inputs.timeseries.dates import DAY
from mdop_lib.inputs.timeseries.files import read_table
from mdop_lib.inputs.timeseries.recording import MAX_GAP_MINUTES, Recording, on_steps, spans_of
from mdop_lib.inputs.timeseries.table import UNIT_WORD, Table
from mdop_lib.inputs.timeseries.timeline import Timeline, read_timeline
from mdop_lib.inputs.wording import explain
from mdop_lib.io.text import fold, listing, quote

__all__ = ["read_profile"]

STRAY_SHARE = 0.02  # of a column's readings may be off its own interval; with more, its blanks are gaps


class _Request(Profiles, Window):
    step_minutes: Minutes = 15
    start: str | None = None


def read_profile(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    step_minutes: float = 15,
    start: str | date | None = None,
    days: float | None = None,
    filter: Mapping[str, str] | str | None = None,
    scale: float | None = None,
    cumulative: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal["point", "comma"] | None = None,
    time_column: str | int | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    stamps: Literal["start", "end"] | None = None,
    timezone: str | None = None,
    interval_minutes: float | None = None,
    max_gap_minutes: float | None = None,
    begins: str | date | None = None,
    clip_negative: bool | None = None,
) -> pd.Series:
    """Read one column of a meter export or spreadsheet as mean power on even steps.

    Options left out are taken from the file. Where it leaves one open, an `InputError` names the option to give.
    Whatever is mended or inferred, such as a filled gap, is reported as an `InputWarning`.

    Args:
        path: A CSV, text, xlsx, Green Button or NEM12 file.
        column: A heading, or a number from 1; omitted, the only column of readings.
        unit: `W`, `kW` or `MW` for mean power, or `Wh`, `kWh` or `MWh` for energy per interval.
        step_minutes: The step of the result. Energy is conserved, whether it is longer or shorter than the file's.
        start: The first step, as the file's clock showed it, such as `"2024-03-01"`; omitted, the first reading.
        days: How much to keep, rounded to whole steps; omitted, all.
        filter: The rows to keep, such as `{"Register": "Offtake"}` or `"Register=Offtake"`.
        scale: A factor on the values.
        cumulative: Whether the values are a meter's running total of energy.
        sheet: The sheet of a workbook; omitted, the only one with a table.
        encoding: The text encoding, such as `"cp1250"`.
        decimal: The decimal mark.
        time_column: The column of the stamps, `"DATE+TIME"` for two, or `"none"` to take the rows in order.
        date_order: The order of day, month and year in dates.
        stamps: Which end of its interval a stamp marks.
        timezone: The zone of the file's clock, such as `"Europe/Berlin"` or `"+01:00"`. Stamps that state their own
            offset are moved to it.
        interval_minutes: The time that one row covers. A file without times needs it.
        max_gap_minutes: The longest gap that is filled; omitted, 120.
        begins: The date or time of the first row, for a file without dates; omitted, 1 January 2001.
        clip_negative: Whether to count readings below zero as zero, as for a meter that at times exports.

    Returns:
        Mean MW in each step, named `p_mw` and indexed by the step's start. The times carry no zone, and stay on the
        clock in force at the first step.

    Raises:
        InputError: The file cannot be read, leaves a choice open, or has a longer gap than is filled. The message
            names the line and the option that settles it.
    """
    options = dict(locals())
    return read_series(options.pop("path"), options, "python")


def open_series(path: str | os.PathLike[str], options: dict[str, Any], style: Style) -> tuple["Reader", _Request]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{quote(path)} is not a path; name a CSV, text or xlsx file")
    fields = {key: value for key, value in options.items() if key != "days"} | {"file": os.fspath(path)}
    try:
        request = _Request.model_validate(fields)
    except ValidationError as error:
        faults = [f"{spell(style, str(place[0]))}: {message}" for place, message in explain(error, _Request)]
        raise InputError("\n".join(faults)) from None
    return Reader(Source(Path(os.path.expanduser(path)), request, style), request.step_minutes), request


def read_series(path: str | os.PathLike[str], options: dict[str, Any], style: Style) -> pd.Series:
    reader, request = open_series(path, options, style)
    recording, _ = reader.record(request)
    start = parse_start(request.start) if request.start else None
    return on_steps({"p_mw": recording}, request.step_minutes, start, options.get("days"), style)["p_mw"]


class Reader:
    """One file, parsed once however many of its columns are read."""

    def __init__(self, source: Source, step_minutes: float) -> None:
        self.source, self.step = source, round(step_minutes * 60)
        self.table = read_table(source)
        self._timelines: dict[str, Timeline] = {}

    def timeline(self, conditions: dict[str, str] | None) -> Timeline:
        key = repr(conditions)
        if key not in self._timelines:
            self._timelines[key] = read_timeline(self.table.where(conditions) if conditions else self.table, self.step)
        return self._timelines[key]

    def record(self, wanted: Column) -> tuple[Recording, str | None]:
        """A column in MW or as a ratio, and the unit in which the file had it."""
        source, settings = self.source, self.source.settings
        line = self.timeline(wanted.filter)
        table = line.table
        column = only_column(line) if wanted.column is None else table.find(wanted.column, "column")
        name, cells = table.label(column), table.columns[column]
        if column in line.time_columns and not is_number(cells[0]):
            raise source.error(f"{quote(name)} holds the times; name a column of readings")
        values = numbers(cells, table.lines, name, source, table.separator)
        if np.isnan(values).all():
            formulas = ", or save the workbook with its formulas worked out" if table.separator == "sheet" else ""
            raise source.error(f"{quote(name)} holds no numbers; name another column{formulas}")
        if source.style == "case" and settings.max_gap_minutes is None:
            _refuse_nan(table, column, values)
        line = _one_row_per_time(line, values)
        if not wanted.cumulative and settings.interval_minutes is None:
            line = _own_interval(line, name, values)
        values, lines = values[line.rows], np.asarray(table.lines)[line.rows]
        unit = _unit(table, column, wanted)
        label = f"{source.path}, column {quote(name)}"
        longest = MAX_GAP_MINUTES if settings.max_gap_minutes is None else settings.max_gap_minutes
        if wanted.cumulative:
            if unit not in ENERGY_UNITS:
                raise source.error(f"a running total is energy; set {source.option('unit', *ENERGY_UNITS)}")
            recording = _from_totals(label, line, values, lines, longest)
        else:
            if unit in ENERGY_UNITS and wanted.cumulative is None:
                _doubt_totals(source, name, values[~np.isnan(values)])
            recording = _from_readings(label, line, values, lines)
        values = recording.values / (1 / UNITS[unit or "pu"])
        if unit in ENERGY_UNITS:
            values = values * (3600 / np.diff(recording.edges))
        if wanted.normalize:
            if np.nanmax(values) <= 0:
                raise source.error(f"{quote(name)} has no positive peak to divide by; remove `normalize`")
            values = values / np.nanmax(values)
        values = values * (1 if wanted.scale is None else wanted.scale) + 0.0
        zone = zone_named(source, settings.timezone) if settings.timezone else None
        recording = replace(
            recording,
            values=np.maximum(values, 0) if wanted.clip_negative else values,
            utc=line.utc,
            dated=line.dated,
            max_gap_minutes=longest,
            typical=line.typical,
            marked=line.marked,
            zone_standard=standard_offset(zone, int(line.times[0])) if zone else None,
        )
        return recording.trimmed(), unit


def only_column(line: Timeline) -> int:
    """The column of readings, when the others are times, text, row numbers or a meter's serial number."""
    table = line.table
    samples = {i: table.sample(i) for i in range(len(table.names)) if i not in line.time_columns}
    found = [i for i, sample in samples.items() if sum(map(is_number, sample)) > len(sample) / 2]

    def incidental(i: int) -> bool:
        cells = table.columns[i]
        counter = fold(table.names[i]) in ("", "index", "id", "row", "no", "step") and all(
            cell.strip() == str(n + (cells[0].strip() == "1")) for n, cell in enumerate(cells[:50])
        )
        return counter or (len(set(cells)) == 1 and bool(re.fullmatch(r"\d{7,}", clean(cells[0]))))

    found = [i for i in found if not incidental(i)] or found
    if len(found) == 1:
        return found[0]
    if not found:
        raise table.source.error("no column holds numbers beside the times; check that the export has readings")
    names = listing(map(table.label, found))
    raise table.source.error(f"several columns hold numbers: {names}; choose one with {table.source.option('column')}")


def _refuse_nan(table: Table, column: int, values: np.ndarray) -> None:
    """A blank is a missed reading, but in a case's own profiles NaN is as likely a calculation that failed."""
    for row in np.flatnonzero(np.isnan(values)).tolist():
        if fold(table.columns[column][row]) == "nan":
            mend = f"write a number, or set {table.source.option('max_gap_minutes', MAX_GAP_MINUTES)} to have it filled"
            raise table.source.error(f"NaN in {quote(table.label(column))}; {mend}", table.lines[row])


def _unit(table: Table, column: int, wanted: Column) -> str | None:
    source, name = table.source, quote(table.label(column))
    stated = {m[1] for cell in table.sample(column) if (m := UNIT_AFTER.search(clean(cell)))}
    if stated:
        stated = {m[1] for cell in set(table.columns[column]) if (m := UNIT_AFTER.search(clean(cell)))}
    units = {unit_in(text) for text in stated} or {table.units[column]} - {None}
    holders = [i for i, heading in enumerate(table.names) if i != column and UNIT_WORD.search(fold(heading))]
    holders = [i for i in holders if len(holders) == 1 or i == column + 1]
    if holders and not units:
        units = {unit_in(cell) for cell in set(table.columns[holders[0]])} - {None}
    if len(units) > 1:
        mend = f"keep the rows of one with {source.option('filter')}, or convert the others"
        raise source.error(f"{name} mixes the units {listing(sorted(map(str, units)))}; {mend}")
    found = units.pop() if units else None
    if wanted.unit:
        if found and found != wanted.unit and wanted.unit != "pu":
            source.notify(f"{name} is marked {found}, but is read as {wanted.unit}, as asked")
        return wanted.unit
    if source.style == "case" and (found is None or found not in UNITS):
        return None
    if found not in (POWER_UNITS | ENERGY_UNITS if source.style != "case" and wanted.scale is None else UNITS):
        cause = f"is in {found}, which is not real power or energy" if found else "states no unit"
        choices = f"{', '.join(POWER_UNITS)} for mean power, or {', '.join(ENERGY_UNITS)} for energy per interval"
        raise source.error(f"{name} {cause}; set {source.option('unit')} to {choices}")
    return found


def _one_row_per_time(line: Timeline, values: np.ndarray) -> Timeline:
    """Drop rows that repeat another, as overlapping exports do, and refuse those that contradict it."""
    if np.diff(line.times).all():
        return line
    table, source = line.table, line.table.source
    order = np.lexsort((np.isnan(values[line.rows]), line.times))  # a reading goes before a blank
    rows, times = line.rows[order], line.times[order]
    again = np.diff(times, prepend=times[0] - 1) == 0
    ordered = values[rows]
    clash = again & (ordered != np.roll(ordered, 1)) & ~np.isnan(ordered)
    if clash.any():
        k = int(clash.argmax())
        when = show(times[k] + line.offset[order][k])
        mend = _register(line, rows[k - 1], rows[k]) or (
            f"delete one or, if the clock changed then, name the zone with {source.option('timezone')}"
        )
        message = f"{when} already has another reading, on line {table.lines[rows[k - 1]]}; {mend}"
        raise source.error(message, table.lines[rows[k]])
    source.notify(f"left out {again.sum()} repeated rows, the first on line {table.lines[rows[again.argmax()]]}")
    return replace(line, rows=rows[~again], times=times[~again], offset=line.offset[order][~again])


def _own_interval(line: Timeline, name: str, values: np.ndarray) -> Timeline:
    """A column with a reading in every nth row, such as hours beside quarters, has a longer interval than the rows."""
    known = ~np.isnan(values[line.rows])
    times, offset = line.times[known], line.offset[known]
    interval = usual_step(times) if 3 <= len(times) <= len(known) * 2 / 3 else None
    if not interval or interval <= line.step or interval % line.step or interval > DAY:
        return line
    if (np.diff(times + offset) % interval != 0).mean() > STRAY_SHARE:
        return line
    line.table.source.notify(
        f"{quote(name)} has a reading every {interval / 60:g} minutes among rows of {line.step / 60:g}, so each is "
        f"taken to cover {interval / 60:g}; if readings are missing, set "
        f"{line.table.source.option('interval_minutes', line.step // 60 or line.step / 60)}"
    )
    starts = times - line.step * line.ending
    if line.dated:  # a total may stand in the first or the last row of its hour
        starts = starts - (starts + offset) % interval // line.step * line.step
    return replace(line, rows=line.rows[known], times=starts, offset=offset, step=interval, ending=False)


def _register(line: Timeline, a: int, b: int) -> str | None:
    """Advice on the filter that tells two rows of the same time apart."""
    table = line.table
    differing = [i for i, cells in enumerate(table.columns) if cells[a] != cells[b] and i not in line.time_columns]
    for i in sorted(differing, key=lambda i: is_number(table.columns[i][a])):
        kinds = list(dict.fromkeys(map(clean, table.columns[i])))
        if len(kinds) <= min(50, len(table.lines) / 2):
            one, other = clean(table.columns[i][a]).split(), clean(table.columns[i][b]).split()
            value = " ".join([word for word in one if word not in other] if len(kinds) > 2 else one) or " ".join(one)
            example = table.source.option("filter", f"{table.label(i)}={value}")
            return f"{quote(table.label(i))} interleaves {listing(kinds)}: keep one kind, such as with {example}"
    return None


def _from_readings(label: str, line: Timeline, values: np.ndarray, lines: np.ndarray) -> Recording:
    source = line.table.source
    fixed = source.settings.interval_minutes is not None
    if line.step >= 28 * DAY and not fixed:
        mend = f"use finer data, or check {source.option('date_order')}"
        raise source.error(f"the rows are a month or more apart, which gives no profile; {mend}")
    spans = (
        spans_of(-line.times[::-1], line.step, fixed)[::-1] if line.ending else spans_of(line.times, line.step, fixed)
    )
    if (odd := (spans > 1.5 * line.step) | (spans < line.step / 1.5)).any():
        k = int(odd.argmax())
        source.notify(
            f"most rows cover {line.step / 60:g} minutes, but line {lines[k]} covers {spans[k] / 60:g} "
            f"({odd.sum()} such rows); if rows are missing instead, set {source.option('interval_minutes')}"
        )
    return Recording.of(label, line.times - spans * line.ending, spans, values, line.offset, lines)


def _doubt_totals(source: Source, name: str, values: np.ndarray) -> None:
    rises = np.diff(values)
    if len(rises) >= 5 and rises.min() >= 0 and (rises > 0).sum() > len(rises) / 3:
        message = (
            f"{quote(name)} never falls, like a meter's running total; set {source.option('cumulative', True, False)}"
        )
        if values[0] > 100 * rises.max():
            raise source.error(message)
        source.notify(f"{message}. It was read as energy per interval")


def _from_totals(label: str, line: Timeline, totals: np.ndarray, lines: np.ndarray, longest: float) -> Recording:
    """Energy between readings of a running total. Across a short gap the total still gives it exactly."""
    source, known = line.table.source, ~np.isnan(totals)
    times, energy, lines = line.times[known], np.diff(totals[known]), lines[known]
    if (energy < 0).any():
        mend = "correct it, or split the file where the meter was reset"
        raise source.error(f"the running total falls; {mend}", int(lines[(energy < 0).argmax() + 1]))
    missed = np.diff(times) - spans_of(times, line.step, False)[:-1]
    energy[missed > longest * 60] = np.nan
    if np.isnan(energy).all():
        raise source.error("a running total needs two readings in a row; supply more")
    if (short := (missed > 0) & (missed <= longest * 60)).any():
        source.notify(f"spread the energy evenly over {short.sum()} gaps, the first after line {lines[short.argmax()]}")
    return Recording(label, times, energy, line.offset[known][:-1], lines[1:])
