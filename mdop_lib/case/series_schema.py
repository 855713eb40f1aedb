"""The fields of a case file that say where its time series and its weather come from."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    Tag,
    field_validator,
    model_validator,
)

from mdop_lib.case.section import Efficiency, Minutes, Name, NonNegative, Positive, Section, Share

# MW, MWh or a plain ratio in one of each unit.
POWER_UNITS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}
ENERGY_UNITS = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0}
RATIO_UNITS = {"pu": 1.0, "%": 1e-2, "W/kWp": 1e-3, "kW/kWp": 1.0}
UNITS = POWER_UNITS | ENERGY_UNITS | RATIO_UNITS

FILE_NAME = r"^[^\x00]*$"
OPEN_LAND_SHEAR = 1 / 7  # the usual exponent of wind speed with height


class Column(Section):
    column: str | None = Field(
        None, description="heading or number (from 1) of the column; omitted: the profile's name"
    )
    unit: str | None = Field(
        None, description=f"one of {', '.join(UNITS)}; omitted: what the file states, or else the numbers as they are"
    )
    scale: float | None = Field(None, description="factor on the values, after the unit and `normalize`")
    normalize: bool | None = Field(None, description="divide by the highest reading in the whole file")
    filter: dict[str, str] | None = Field(None, description="keep only these rows, such as `{Register: Offtake}`")
    cumulative: bool | None = Field(None, description="the values are a meter's running total of energy")
    clip_negative: bool | None = Field(None, description="count readings below zero as zero, after `scale`")

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        spelt = {name.lower(): name for name in UNITS}
        if unit is not None and (unit.lower() not in spelt or unit.startswith("mW")):
            raise ValueError(f"{unit!r} is not a known unit; choose from {', '.join(UNITS)}")
        return unit and spelt[unit.lower()]

    @field_validator("filter", mode="before")
    @classmethod
    def _one_condition(cls, value: Any) -> Any:
        return dict([value.split("=", 1)]) if isinstance(value, str) and "=" in value else value


class Layout(Section):
    """How a file is to be read, where it leaves that open."""

    sheet: str | None = Field(None, description="sheet of a workbook; omitted: the only one with a table")
    encoding: str | None = Field(None, description="text encoding, such as cp1250; omitted: detected")
    decimal: Literal["point", "comma"] | None = Field(None, description="decimal mark; omitted: detected")
    time_column: str | None = Field(
        None, description="column of the stamps, `DATE+TIME` for two, or `none` to ignore them; omitted: detected"
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="order in dates; omitted: detected")
    stamps: Literal["start", "end"] | None = Field(
        None, description="which end of its interval a stamp marks; omitted: detected"
    )
    interval_minutes: Minutes | None = Field(None, description="time that one row covers; omitted: from the stamps")
    max_gap_minutes: NonNegative | None = Field(None, description="longest gap that is filled; omitted: 120")
    begins: str | None = Field(None, description="date or time of the first row, for a file without dates")

    @field_validator("begins", mode="before")
    @classmethod
    def _a_date(cls, value: Any) -> str | None:
        return date_text(value)


class Profiles(Layout, Column):
    file: str = Field(
        pattern=FILE_NAME, description="CSV, text, xlsx, Green Button or NEM12 file, relative to the case"
    )
    timezone: str | None = Field(
        None, description="zone of the file's clock, such as Europe/Berlin or +01:00; omitted: changes are detected"
    )
    columns: dict[str, Column] = Field({}, description="profiles by name, each with settings of its own")


ONE_FILE, MANY_FILES = "<one file>", "<many files>"
ProfileFiles = Annotated[
    Annotated[Profiles, Tag(ONE_FILE)] | Annotated[tuple[Profiles, ...], Tag(MANY_FILES)],
    Discriminator(lambda value: MANY_FILES if isinstance(value, list | tuple) else ONE_FILE),
]


def parse_start(text: str) -> datetime:
    """A start is written year first, so that it has one reading."""
    iso = re.sub(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)", lambda m: f"{m[1]}-{m[2]:0>2}-{m[3]:0>2}", text)
    try:
        start = datetime.fromisoformat(re.sub(r"[ T](\d:)", r"T0\1", iso))
    except ValueError:
        raise ValueError(f"{text!r} is not a date; write it like 2016-03-01 or 2016-03-01 06:00") from None
    if not 1700 <= start.year <= 2200:
        raise ValueError(f"the year {start.year} is outside 1700 to 2200; check the date")
    return start


def date_text(value: object) -> str | None:
    if value is None:
        return None
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    parse_start(text)
    return text


class Window(Section):
    """The step and start of a horizon, for a case and for a lone time series."""

    @field_validator("step_minutes", check_fields=False)
    @classmethod
    def _whole_seconds(cls, minutes: float) -> float:
        if minutes * 60 < 0.5 or abs(minutes * 60 - round(minutes * 60)) > 1e-6:
            raise ValueError(f"{minutes:g} minutes is not a whole number of seconds; choose a step such as 15")
        return minutes

    @field_validator("start", mode="before", check_fields=False)
    @classmethod
    def _a_start(cls, value: Any) -> str | None:
        return date_text(value)


class Weather(Layout):
    file: str = Field(pattern=FILE_NAME, description="weather file, relative to the case file")
    timezone: str | None = Field(
        None, description="the site's zone, such as America/La_Paz or -04:00; omitted: from the file or the longitude"
    )
    utc_offset_hours: Annotated[float, Field(ge=-12, le=14)] | None = Field(
        None, description="how far the file's stamps are ahead of UTC; omitted: as it states, or the site's zone"
    )
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = Field(
        None, description="degrees north; omitted: the file's"
    )
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = Field(
        None, description="degrees east; omitted: the file's"
    )
    elevation_m: Annotated[float, Field(ge=-500, le=9000)] | None = Field(
        None, description="metres above the sea; omitted: the file's, or 0"
    )
    wind_height_m: Positive | None = Field(
        None, description="height of the file's wind speed, metres; omitted: as its format or heading has it, or 10"
    )


class PV(Section):
    tilt: Annotated[float, Field(ge=0, le=90)] | None = Field(
        None, description="degrees from the horizontal; omitted: the latitude, kept between 10 and 60"
    )
    azimuth: Annotated[float, Field(ge=0, le=360)] | None = Field(
        None, description="degrees east of north, so 180 faces south; omitted: toward the equator"
    )
    losses: Share = Field(0.14, description="share of the DC output lost to dirt, shade, wiring and age")
    dc_ac_ratio: Positive = Field(1.2, description="the panels' DC rating over the inverter's AC rating")
    inverter_efficiency: Efficiency = Field(0.96, description="the inverter's nominal efficiency")
    temperature_coefficient: float = Field(
        -0.004, ge=-0.02, le=0, description="change of output per °C of the cells, as a share"
    )
    albedo: Share = Field(0.2, description="share of the light that the ground reflects")


class Wind(Section):
    hub_height_m: float = Field(gt=0, le=500, description="height of the hub, metres")
    turbine: Name | None = Field(None, description="a type in windpowerlib's catalogue, such as E-53/800")
    power_curve: tuple[tuple[NonNegative, NonNegative], ...] | None = Field(
        None, description="in place of `turbine`: output in any unit by m/s, such as `{3: 0, 11: 10, 25: 10}`"
    )
    shear: Share = Field(OPEN_LAND_SHEAR, description="exponent by which the wind grows with height")
    losses: Share = Field(0, description="share of the output lost to wakes, wiring and stops")

    @field_validator("power_curve", mode="before")
    @classmethod
    def _as_pairs(cls, curve: Any) -> Any:
        return list(curve.items()) if isinstance(curve, dict) else curve

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if (self.turbine is None) == (self.power_curve is None):
            raise ValueError("give either a turbine from the catalogue, such as E-53/800, or a power_curve")
        if self.power_curve is not None:
            speeds = [speed for speed, _ in self.power_curve]
            if len(speeds) < 2 or speeds != sorted(set(speeds)) or not any(power for _, power in self.power_curve):
                raise ValueError("a power_curve needs two or more rising wind speeds, and some output")
        return self
