"""Profiles of PV and wind plants: computed from the weather, and checked for slips of unit and clock."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mdop_lib.case.schema import RenewableType, Spec
from mdop_lib.errors import InputError
from mdop_lib.inputs.checks import Origin
from mdop_lib.inputs.source import located
from mdop_lib.inputs.timeseries.recording import Recording
from mdop_lib.io.text import fold, notify, quote

# Clocks put solar noon between about 11:00, in the east of a zone, and 14:30, in a Spanish summer.
NOON_HOURS = (10.5, 14.5)
CLOUD_HOURS = 2.0  # by which clouds may move one day's centre; over more days it averages out
SUN_WORD = re.compile(r"pv|sun|sol(ar|eil|\b)|photovolt")
WIND_WORD = re.compile(r"wind|turbin|eol|viento")
NIGHT_HOURS = 6  # wind is not calm for so long at the same hours of every day
DAYS_TO_TELL = 3  # over fewer, it may be
LEAST_PEAK = 0.02  # per MW built; even a dull winter's day has more
LEAST_PEAK_IN_MW = 0.5  # a column of power is per MW built only if its plant happens to be of 1 MW
LEAST_FOCUS = 0.5  # length of the mean of a day's output on the clock face: 0.8 for the sun, 0 for an even day


def weather_recordings(
    spec: Spec, origin: Origin, folder: Path, plants: dict[int, RenewableType]
) -> tuple[dict[str, Recording], str]:
    """The output of each of these plants, by name, and a sentence on where the weather is from."""
    from mdop_lib.inputs.weather.pv import pv_output
    from mdop_lib.inputs.weather.reader import read_weather
    from mdop_lib.inputs.weather.wind import wind_output

    if spec.weather is None:
        place = ("renewable_types", next(iter(plants)))
        raise origin.error((place, "its output comes from the weather; add `weather: {file: ...}` to the case"))
    try:
        weather = read_weather(located(folder, spec.weather.file), spec.weather)
    except InputError as error:
        raise origin.error((("weather", "file"), str(error))) from None
    recordings = {}
    for i, plant in plants.items():
        try:
            if plant.pv is not None:
                output = pv_output(weather, plant.pv)
            elif plant.wind is not None:
                output = wind_output(weather, plant.wind)
        except InputError as error:
            raise origin.error((("renewable_types", i, "pv" if plant.pv else "wind"), str(error))) from None
        recordings[plant.name] = weather.recording(f"{weather.source.path}, for {quote(plant.name)}", output)
    return recordings, weather.describe()


def doubt_peak(recording: Recording, unscaled_power: bool) -> None:
    """Warn of a profile that is too small to be per MW built, such as a small plant's own MW."""
    peak = np.nanmax(recording.values)
    if 0 < peak < (LEAST_PEAK_IN_MW if unscaled_power else LEAST_PEAK):
        notify(
            f"{recording.label}: peaks at {peak:.3g}, but a plant's profile is output per MW built, and peaks near 1; "
            "under profiles, give the column `unit: W/kWp` or `unit: kW/kWp` if it is the output of 1 kWp, or else a "
            "`scale` of 1 over the metered plant's MW"
        )


def doubt_noon(plant: RenewableType, label: str, output: pd.Series, step_minutes: float) -> None:
    """Warn of sun whose daily centre is far from noon on the case's clock."""
    days = int(len(output) * step_minutes // 1440)
    output = output.iloc[: round(days * 1440 / step_minutes)]
    if not days or step_minutes > 180 or not output.any() or not _is_sun(plant, output, days):
        return
    time = pd.DatetimeIndex(output.index)
    hours = time.hour + (time.minute + step_minutes / 2) / 60
    centre = np.average(np.exp(2j * np.pi * hours.to_numpy() / 24), weights=output)
    hour = np.angle(centre) / (2 * np.pi) * 24 % 24
    leeway = CLOUD_HOURS / np.sqrt(days)
    if abs(centre) >= LEAST_FOCUS and not NOON_HOURS[0] - leeway <= hour <= NOON_HOURS[1] + leeway:
        minutes = round(hour * 60) % 1440
        notify(
            f"{label}: the sun's day is centred on {minutes // 60:02}:{minutes % 60:02} by the load's clock, far from "
            "noon, so sun and load may be out of step; give each file its `timezone` under profiles, such as "
            "`timezone: UTC` for the sun and the site's zone for the load"
        )


def _is_sun(plant: RenewableType, output: pd.Series, days: int) -> bool:
    if plant.pv is not None:  # panels that face east or west peak early or late by design
        return plant.pv.azimuth is None or abs(np.cos(np.radians(plant.pv.azimuth))) > 0.7
    names = fold(f"{plant.name} {plant.profile}")
    if plant.wind is not None or (WIND_WORD.search(names) and not SUN_WORD.search(names)):
        return False
    by_hour = output.groupby(pd.DatetimeIndex(output.index).hour).max()
    has_nights = days >= DAYS_TO_TELL and (by_hour < 0.01 * by_hour.max()).mean() >= NIGHT_HOURS / 24
    return bool(has_nights or SUN_WORD.search(names))
