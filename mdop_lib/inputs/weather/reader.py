"""Read a weather file as the weather at a known place, on UTC."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mdop_lib.case.series_schema import Layout, Profiles, Weather
from mdop_lib.errors import require
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.clock import show, standard_offset, usual_step, zone_named
from mdop_lib.inputs.timeseries.dates import DAY
from mdop_lib.inputs.timeseries.recording import MAX_GAP_MINUTES, Recording, spans_of
from mdop_lib.inputs.timeseries.years import as_one_year
from mdop_lib.inputs.weather.contents import HOUR, Contents
from mdop_lib.inputs.weather.formats import read_contents

LIGHT = ("ghi", "dni", "dhi", "poa_global")
PLANE_PARTS = ["poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]
# Beyond these a value is a format's code for a missing one, such as 9999. Sensors dip under 0 at night.
POSSIBLE = dict.fromkeys(LIGHT, (-50, 2000)) | {"temp_air": (-90, 70), "wind_speed": (0, 90)}
LONGEST_STEP = 3 * HOUR  # longer rows no longer show the shape of a day
DAYLIGHT = 5  # W/m²; above a sensor's noise at night
DULL_DAY = 200  # W/m²; a clear dawn takes about an hour to reach it, which places the dawn within its row
CLOCK_TOLERANCE = 0.75 * HOUR  # stamps that start, centre or end an hour differ by less from the sun


@dataclass(frozen=True)
class SiteWeather:
    """Weather in rows that start at `times`, in seconds of UTC."""

    source: Source
    contents: Contents
    rows: pd.DataFrame  # NaN where a value is missing
    times: np.ndarray
    step: int
    sun_times: np.ndarray  # the moment in each row for which its light stands
    standard: int  # how far the site's standard time is ahead of UTC
    typical: bool

    @cached_property
    def sun(self) -> pd.DataFrame:
        """The sun's position for each row."""
        position = require("pvlib.solarposition", "weather").get_solarposition
        moments = pd.to_datetime(self.sun_times, unit="s", utc=True)
        return position(moments, self.contents.latitude, self.contents.longitude)

    def recording(self, label: str, values: np.ndarray) -> Recording:
        """A value for each row, as a time series on the site's standard time."""
        spans, zeros = spans_of(self.times, self.step, True), np.zeros_like(self.times)
        longest = self.source.settings.max_gap_minutes
        return replace(
            Recording.of(label, self.times, spans, values, zeros + self.standard, zeros),
            utc=True,
            typical=self.typical,
            from_weather=True,
            max_gap_minutes=MAX_GAP_MINUTES if longest is None else longest,
        )

    def describe(self) -> str:
        """One sentence on where the weather comes from."""
        about, middles = self.contents, self.times + self.standard
        where = [about.place] if about.place else []
        if about.latitude is not None and about.longitude is not None:
            north, east = "NS"[about.latitude < 0], "EW"[about.longitude < 0]
            where.append(f"{abs(about.latitude):.2f}° {north}, {abs(about.longitude):.2f}° {east}")
        when = "a typical year" if self.typical else f"{show(middles[0])[:10]} to {show(middles[-1])[:10]}"
        kind = "Weather" if about.format == "table" else f"{about.format} weather"
        return f"{kind}{' for ' * bool(where)}{' at '.join(where)}, {when}, from {self.source.path.name}."


def read_weather(path: Path, settings: Weather) -> SiteWeather:
    layout = Profiles(**settings.model_dump(include={"file", "timezone", *Layout.model_fields}))
    if settings.utc_offset_hours is not None:  # the zone is then the site's alone
        layout = layout.model_copy(update={"timezone": None})
    source = Source(path, layout, "case", "weather")
    stated = settings.model_dump(include={"latitude", "longitude", "elevation_m", "wind_height_m"}, exclude_none=True)
    contents = replace(read_contents(source), **stated)
    _check_site(source, contents)
    one_year = as_one_year(contents.stamps)
    stamps, firsts = np.unique(contents.stamps if one_year is None else one_year, return_index=True)
    if len(stamps) < len(contents.stamps):
        source.notify(f"left out {len(contents.stamps) - len(stamps)} rows that repeat an earlier row's time")
    rows = _possible_values(contents).iloc[firsts].reset_index(drop=True)
    if rows.empty:
        raise source.error("holds no values of sunlight, temperature or wind; download it again")
    if 0 < (brightest := rows.reindex(columns=LIGHT).max().max()) < DAYLIGHT:
        mend = "if it is in another unit, put that in the heading, such as `GHI (kW/m2)`"
        source.notify(f"its light is never above {brightest:g} W/m²; {mend}")
    step = usual_step(stamps) or HOUR
    if step > LONGEST_STEP:
        raise source.error(f"the rows are {step / HOUR:g} hours apart, which hides day and night; use hourly weather")
    starts = stamps - stamps[0] % step
    sampled = contents.sampled_hours
    sun_times = stamps + (round(sampled * HOUR) if sampled is not None else 0 if stamps[0] % step else step // 2)
    clock, standard = _clocks(source, settings, contents, _clock_by_daylight(rows, sun_times, contents.longitude))
    typical = contents.typical or one_year is not None
    return SiteWeather(source, contents, rows, starts - clock, step, sun_times - clock, standard, typical)


def _check_site(source: Source, contents: Contents) -> None:
    if not len(contents.stamps):
        raise source.error("has no rows of weather; download it again")
    for name, value, low, high in (
        ("latitude", contents.latitude, -90, 90),
        ("longitude", contents.longitude, -180, 180),
        ("elevation_m", contents.elevation_m, -500, 9000),
    ):
        if value is not None and not low <= value <= high:
            raise source.error(f"gives {value:g} as its {name}; correct that with {source.option(name)}")


def _possible_values(contents: Contents) -> pd.DataFrame:
    rows = contents.rows[contents.rows.columns.intersection([*POSSIBLE, *PLANE_PARTS])]
    rows = rows.apply(pd.to_numeric, errors="coerce").astype(float)
    if set(PLANE_PARTS) <= set(rows):
        rows["poa_global"] = rows[PLANE_PARTS].sum(axis=1, skipna=False)
    if "poa_global" in rows and "ghi" not in rows and contents.plane_tilt == 0:
        rows = rows.rename(columns={"poa_global": "ghi", "poa_sky_diffuse": "dhi"})
    kept = {name: rows[name].where(rows[name].between(*POSSIBLE[name])) for name in POSSIBLE if name in rows}
    kept = {name: values.clip(lower=0) if name in LIGHT else values for name, values in kept.items()}
    return pd.DataFrame(kept, index=rows.index).dropna(axis=1, how="all")


def _clock_by_daylight(rows: pd.DataFrame, stamps: np.ndarray, longitude: float | None) -> float | None:
    """Seconds by which the stamps are ahead of UTC, if the middle of the daylight is solar noon.

    Light counts only up to a dull day's, as clouds that gather in the afternoon would shift the mean of all of it.
    """
    light = rows[rows.columns.intersection(LIGHT)].mean(axis=1).fillna(0).clip(upper=DULL_DAY).to_numpy(float)
    if longitude is None or light.max() < DAYLIGHT or np.ptp(stamps) < DAY - LONGEST_STEP:
        return None
    equation_of_time = require("pvlib.solarposition", "weather").equation_of_time_spencer71
    solar = stamps + 60 * equation_of_time(pd.to_datetime(stamps, unit="s").dayofyear.to_numpy())
    centre = np.average(np.exp(2j * np.pi * (solar / DAY - 0.5)), weights=light)
    if abs(centre) < 0.2:  # the midnight sun
        return None
    return (np.angle(centre) / (2 * np.pi) + longitude / 360) * DAY


def _nearest_zone(offset: float) -> float:
    """Few zones are on the half hour, so one is chosen only if it is twice as near as a whole hour."""
    whole = round(offset / HOUR) * HOUR
    return whole if abs(offset - whole) < HOUR / 3 else whole + np.sign(offset - whole) * HOUR / 2


def _clocks(source: Source, settings: Weather, contents: Contents, by_daylight: float | None) -> tuple[int, int]:
    """How far the file's stamps, and the site's standard time, are ahead of UTC."""
    by_longitude = None if contents.longitude is None else round(contents.longitude / 15) * HOUR
    site = None if contents.site_hours is None else contents.site_hours * HOUR
    if settings.timezone:
        site = standard_offset(zone_named(source, settings.timezone), int(contents.stamps[-1]))
    hours = contents.clock_hours if settings.utc_offset_hours is None else settings.utc_offset_hours
    clock = site if hours is None else hours * HOUR
    if clock is None:
        clock = by_longitude if by_daylight is None else _nearest_zone(by_daylight)
    if clock is None:
        raise source.error(f"does not say what its clock is; set {source.option('timezone')}, or the site's longitude")
    if by_daylight is not None and abs(miss := (by_daylight - clock + DAY / 2) % DAY - DAY / 2) > CLOCK_TOLERANCE:
        likely = f"{_nearest_zone(by_daylight) / HOUR:g}"
        source.notify(
            f"its daylight comes {abs(miss) / HOUR:.1f} hours {'after' if miss > 0 else 'before'} the sun's at "
            f"longitude {contents.longitude:g}; check the longitude and its sign or, if the stamps are not on "
            f"UTC{clock / HOUR:+g}, set {source.option('utc_offset_hours', likely)}"
        )
    if site is None:  # stamps on UTC say nothing of the clocks at the site
        site = clock or by_longitude or 0
    return round(clock), round(site)
