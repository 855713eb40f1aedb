"""Gather the profiles that a case names, from its files or from a frame, on the case's steps."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mdop_lib.case.schema import Spec
from mdop_lib.case.series_schema import ENERGY_UNITS, POWER_UNITS, Column, Profiles, parse_start
from mdop_lib.errors import InputError
from mdop_lib.inputs.checks import Origin
from mdop_lib.inputs.plant_profiles import doubt_noon, doubt_peak, weather_recordings
from mdop_lib.inputs.plausibility import doubt_metered
from mdop_lib.inputs.source import Source, located
from mdop_lib.inputs.timeseries.clock import show, usual_step
from mdop_lib.inputs.timeseries.dates import UNDATED
from mdop_lib.inputs.timeseries.matching import matched
from mdop_lib.inputs.timeseries.reader import Reader
from mdop_lib.inputs.timeseries.recording import Recording, count_steps, on_steps, spans_of, wall_seconds
from mdop_lib.inputs.yamltree import Place
from mdop_lib.io.text import listing, notify, quote, suggest

MAX_BUS_STEPS = 200_000_000
MAX_AVAILABILITY = 2  # far above any plant's rating, far below a column in percent or W per kWp


def case_profiles(
    spec: Spec, origin: Origin, folder: Path, frame: pd.DataFrame | None, days: float | None
) -> pd.DataFrame:
    users: dict[str, Place] = {}
    for key in ("loads", "renewable_types"):
        for i, each in enumerate(getattr(spec, key)):
            if each.profile is not None:
                users.setdefault(each.profile, (key, i, "profile"))
    for key, name in spec.grid.profiles.items() if spec.grid else ():
        users.setdefault(name, ("grid", key))
    start = parse_start(spec.start) if spec.start else None
    computed = {}
    for i, plant in enumerate(spec.renewable_types):
        if plant.profile is None and plant.name in users:
            message = f"its output goes by its name, but a profile is called {quote(plant.name)} too; rename one"
            raise origin.error((("renewable_types", i, "name"), message))
        if plant.profile is None and frame is not None and plant.name in frame.columns:
            users[plant.name] = ("renewable_types", i)
        elif plant.profile is None:
            computed[i] = plant
    if frame is not None:
        recordings = _from_frame(spec, origin, users, frame)
    elif spec.profiles:
        recordings = _from_files(spec, origin, users, folder)
    elif computed:
        recordings = {}
    else:
        steps = count_steps(days or 0, spec.step_minutes)
        recordings = {"": _blank("case", np.array([UNDATED]), round(steps * spec.step_minutes * 60), dated=False)}
    about = {"weather": frame.attrs["weather"]} if frame is not None and "weather" in frame.attrs else {}
    if computed:
        outputs, about["weather"] = weather_recordings(spec, origin, folder, computed)
        recordings |= outputs
        users |= {plant.name: ("renewable_types", i) for i, plant in computed.items()}
    elif spec.weather and all(plant.profile for plant in spec.renewable_types):
        notify(f"{origin.at(('weather',))}: no plant uses it; give one `pv: {{}}` or `wind` in place of its `profile`")
    plants = {plant.column for plant in spec.renewable_types} - {load.profile for load in spec.loads}
    try:
        recordings = matched(recordings, plants, spec.step_minutes, start, days)
        profiles = on_steps(recordings, spec.step_minutes, start, days, "case")
    except InputError as error:
        raise InputError(f"{origin.at(('start',) if 'the start' in str(error) else ('profiles',))}: {error}") from None
    _check_values(spec, origin, users, recordings, profiles)
    if frame is None:
        _doubt_undated(recordings, profiles.index[0])
    buses = len(spec.network.lines) + 1 if spec.network else len({load.bus for load in spec.loads})
    if max(buses, len(users)) * len(profiles) > MAX_BUS_STEPS:
        message = f"buses times steps are over the limit of {MAX_BUS_STEPS:,}; ask for fewer days or a longer step"
        raise origin.error((("step_minutes",), message))
    for plant in {plant.column: plant for plant in spec.renewable_types}.values():
        doubt_noon(plant, recordings[plant.column].label, profiles[plant.column], spec.step_minutes)
    profiles = profiles[list(users)]
    profiles.attrs.update(about)
    return profiles


def _blank(label: str, times: np.ndarray, step: int, dated: bool) -> Recording:
    """Zeros that give a horizon to a case whose loads are all constant."""
    zeros = np.zeros(2, np.int64)
    return Recording(label, np.array([times[0], times[-1] + step]), np.zeros(1), zeros[:1], zeros[1:], dated=dated)


def _from_frame(spec: Spec, origin: Origin, users: dict[str, Place], frame: pd.DataFrame) -> dict[str, Recording]:
    if not len(frame):
        raise InputError("profiles: the frame has no rows; give it one for each step")
    step = round(spec.step_minutes * 60)
    times, offset = UNDATED + np.arange(len(frame)) * step, np.zeros(len(frame), np.int64)
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    dated, utc = isinstance(index, pd.DatetimeIndex), False
    if isinstance(index, pd.DatetimeIndex):
        if index.hasnans or not (index.is_monotonic_increasing and index.is_unique):
            raise InputError("profiles: the frame's times must rise from row to row; sort it and drop repeats")
        utc = index.tz is not None
        wall = index.tz_localize(None).to_numpy("datetime64[s]").astype(np.int64)
        times = index.tz_convert(None).to_numpy("datetime64[s]").astype(np.int64) if utc else wall
        offset, step = wall - times, usual_step(times) or step
    headings = [str(heading) for heading in frame.columns]
    recordings = {}
    for name, place in users.items():
        if name not in headings:
            raise origin.error((place, f"the frame has no column {quote(name)}; {suggest(name, headings)}"))
        if headings.count(name) > 1:
            raise origin.error((place, f"the frame has several columns {quote(name)}; keep one"))
        cells = frame.iloc[:, headings.index(name)]
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        if (bad := ~np.isfinite(values)).any():
            cell, row = str(cells.iloc[bad.argmax()]).replace("nan", "NaN"), frame.index[bad.argmax()]
            raise origin.error((place, f"column {quote(name)} holds {cell} in row {row}; put a finite number there"))
        spans, lines = spans_of(times, step, False), np.zeros(len(times), np.int64)
        recording = Recording.of(f"the frame, column {quote(name)}", times, spans, values, offset, lines)
        recordings[name] = replace(recording, utc=utc, dated=dated)
    return recordings or {"": _blank("the frame", times + offset[0], step, dated)}


def _from_files(spec: Spec, origin: Origin, users: dict[str, Place], folder: Path) -> dict[str, Recording]:
    files = [spec.profiles] if isinstance(spec.profiles, Profiles) else list(spec.profiles or ())
    places: list[Place] = [("profiles", i) for i in range(len(files))]
    places = [("profiles",)] if isinstance(spec.profiles, Profiles) else places
    readers: list[Reader] = []
    recordings = {}
    at = 0
    try:
        for at, file in enumerate(files):  # noqa: B007 (the handler names the file that failed)
            readers.append(Reader(Source(located(folder, file.file), file, "case"), spec.step_minutes))
        if not users:
            line = readers[-1].timeline(files[-1].filter)
            times = line.times + line.offset[0] - line.step * line.ending
            return {"": _blank(str(readers[-1].source.path), times, line.step, line.dated)}
    except InputError as error:
        raise origin.error(((*places[at], "file"), str(error))) from None
    for at, file in enumerate(files):
        for name in (name for name in file.columns if name not in users):
            if not (file.columns[name].column or readers[at].table.matches(name)):
                mend = suggest(name, filter(None, readers[at].table.names))
                raise origin.error(((*places[at], "columns", name), f"{file.file} has no such column; {mend}"))
    for name, at in sorted(_suppliers(origin, users, readers).items(), key=lambda pair: pair[1]):
        file = files[at]
        own = file.columns[name].model_dump(exclude_none=True) if name in file.columns else {}
        shared = file.model_dump(include=set(Column.model_fields), exclude_none=True)
        wanted = Column.model_validate({"column": name} | shared | own)
        try:
            recordings[name], unit = readers[at].record(wanted)
        except InputError as error:
            raise origin.error((places[at], str(error))) from None
        metered = unit in POWER_UNITS | ENERGY_UNITS and not wanted.normalize
        if unit and metered:
            _check_power(spec, origin, name, unit, wanted, recordings[name])
            if wanted.scale is None:
                doubt_metered(spec, origin, name, float(np.nanmax(recordings[name].values)))
        if any(plant.profile == name for plant in spec.renewable_types):
            doubt_peak(recordings[name], unscaled_power=metered and wanted.scale is None)
    return recordings


def _suppliers(origin: Origin, users: dict[str, Place], readers: list[Reader]) -> dict[str, int]:
    """Which file gives each profile: one that names it under `columns`, or else one that has the column."""
    files = [reader.source.settings for reader in readers]
    chosen, unmatched = {}, []
    for name, place in users.items():
        found = [i for i, file in enumerate(files) if name in file.columns]
        for i, reader in enumerate(readers if not found else ()):
            columns, only = reader.table.matches(name), files[i].column
            if columns and (only is None or reader.table.find(only, "column") in columns):
                found.append(i)
        if len(found) > 1:
            mend = "name it under `columns` in just the one that is meant"
            raise origin.error((place, f"{quote(name)} is in {listing(files[i].file for i in found)}; {mend}"))
        if found:
            chosen[name] = found[0]
        else:
            unmatched.append(name)
    spare = [i for i, file in enumerate(files) if file.column and i not in chosen.values()]
    if len(unmatched) == len(spare) == 1:
        return chosen | {unmatched[0]: spare[0]}
    for name in unmatched:
        known = [each for file in files for each in file.columns]
        known += [file.column for file in files if file.column]
        known += [each for r in readers if not r.source.settings.column for each in r.table.names if each]
        mend = suggest(name, known) if known else "the file has no headings, so give `column` under profiles"
        raise origin.error((users[name], f"no column {quote(name)} in {listing(f.file for f in files)}; {mend}"))
    return chosen


def _check_power(spec: Spec, origin: Origin, name: str, unit: str, wanted: Column, recording: Recording) -> None:
    """A unit taken from the file changes what `p_mw` multiplies, so the user hears of it."""
    if wanted.unit:
        return
    for i, plant in enumerate(spec.renewable_types):
        if plant.profile == name:
            message = (
                f"{recording.label} is in {unit}, but a plant's profile is output per MW built; under profiles, give "
                f"the column `normalize: true`, or `unit: {unit}` and a `scale` of 1 over the metered plant's MW"
            )
            raise origin.error((("renewable_types", i, "profile"), message))
    if unit != "MW":
        notify(
            f"{recording.label}: converted from {unit} to MW, so `p_mw: 1` is the load as metered; under profiles, "
            f"`unit: {unit}` confirms this, and `unit: pu` keeps the numbers as they are"
        )


def _doubt_undated(recordings: dict[str, Recording], first: pd.Timestamp) -> None:
    """Rows without dates begin at the first step, which is seldom meant unless that is New Year."""
    if (first.month, first.day, first.hour) == (1, 1, 0):
        return
    # Times of day alone keep their hour, and are shown as 1 January if nothing else has dates.
    undated = [
        each for name, each in recordings.items() if name and not each.dated and each.edges[0] != wall_seconds(first)
    ]
    for file in dict.fromkeys(each.file for each in undated):
        notify(
            f"{file}: has no dates, so its first row is taken as {first:%Y-%m-%d %H:%M}, the case's first step; if the "
            f"rows begin at another time, say so under profiles, such as with `begins: {first.year}-01-01`"
        )


def _check_values(
    spec: Spec, origin: Origin, users: dict[str, Place], recordings: dict[str, Recording], profiles: pd.DataFrame
) -> None:
    def where(name: str, step: int) -> str:
        recording, wall = recordings[name], wall_seconds(profiles.index[step])
        begin = recording.steady(wall_seconds(profiles.index[0])) if recording.dated else recording.edges[0]
        line = recording.lines[recording.at(begin + wall - wall_seconds(profiles.index[0]))]
        return f"{recording.label} is {profiles[name].iloc[step]:g} at {show(wall)}" + f" (line {line})" * bool(line)

    for name, place in users.items():
        if spec.grid and name == spec.grid.available and profiles[name].max() > 1 + 1e-9:
            message = f"{where(name, int(profiles[name].to_numpy().argmax()))}; write 1 while the grid is up, else 0"
            raise origin.error((("grid", "available"), message))
        if (negative := profiles[name].to_numpy() < 0).any() and "price" not in str(place[-1]):
            mend = (
                "correct it or, under profiles, set `clip_negative: true` to count such readings as zero, or "
                "`scale: -1` if the file counts the other way"
            )
            raise origin.error((place, f"{where(name, int(negative.argmax()))}, and may not be negative; {mend}"))
    for i, plant in enumerate(spec.renewable_types):
        if profiles[plant.column].max() > MAX_AVAILABILITY:
            message = (
                f"{where(plant.column, int(profiles[plant.column].to_numpy().argmax()))}, but output per MW built is "
                "about 1 at most; under profiles, give the column `unit: W/kWp`, a `scale` or `normalize: true`"
            )
            raise origin.error((("renewable_types", i, "profile"), message))
