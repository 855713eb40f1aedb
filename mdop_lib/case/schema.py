"""The fields of a case file, with units and defaults. These classes validate it and render its reference."""

import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

FORMAT = 1

NonNegative = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]

Name = Annotated[str, Field(min_length=1, max_length=200)]
Voltage = Annotated[float, Field(gt=0, le=2)]
Minutes = Annotated[float, Field(gt=0, le=1440 * 366)]

BUSBAR = "busbar"
LARGEST = 1e15

# MW, MWh or a plain ratio in one of each unit.
POWER_UNITS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}
ENERGY_UNITS = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0}
RATIO_UNITS = {"pu": 1.0, "%": 1e-2, "W/kWp": 1e-3, "kW/kWp": 1.0}
UNITS = POWER_UNITS | ENERGY_UNITS | RATIO_UNITS


class Section(BaseModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, str_strip_whitespace=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _as_written(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) or value is None:
            field = cls.model_fields[str(info.field_name)]
            if value is None and isinstance(field.default, tuple | dict | Section):
                return field.default  # a heading with nothing under it
            if value is not None and field.annotation not in (bool, bool | None):
                raise ValueError(f"{value} is a yes-or-no value, which this field is not; write the value itself")
        return value

    @field_validator("*")
    @classmethod
    def _not_huge(cls, value: Any) -> Any:
        if isinstance(value, int | float) and abs(value) > LARGEST:
            raise ValueError(f"beyond the limit of {LARGEST:g}; write a smaller number")
        return value

    def _ordered(self, low: str, high: str) -> Self:
        if getattr(self, low) > getattr(self, high):
            raise ValueError(
                f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); lower {low} or raise {high}"
            )
        return self


class Line(Section):
    from_bus: Name = Field(alias="from", description="bus at one end; flow is positive away from it")
    to_bus: Name = Field(alias="to", description="bus at the other end")
    r_ohm: NonNegative = Field(description="resistance, ohm at `base_kv`")
    x_ohm: NonNegative = Field(description="reactance, ohm at `base_kv`")
    limit_mva: Positive | None = Field(None, description="thermal limit, MVA; omitted: none")


class Network(Section):
    base_kv: Positive = Field(description="line-to-line base voltage, kV")
    v_min_pu: Voltage = Field(0.95, description="lowest voltage at any bus, per unit")
    v_max_pu: Voltage = Field(1.05, description="highest voltage at any bus, per unit")
    lines: tuple[Line, ...] = Field(description="the lines of one radial feeder")

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._ordered("v_min_pu", "v_max_pu")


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


class Profiles(Column):
    file: str = Field(pattern=r"^[^\x00]*$", description="CSV, text or xlsx file, relative to the case file")
    columns: dict[str, Column] = Field({}, description="profiles by name, each with settings of its own")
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
    timezone: str | None = Field(
        None, description="zone of the file's clock, such as Europe/Berlin or +01:00; omitted: changes are detected"
    )
    interval_minutes: Minutes | None = Field(None, description="time that one row covers; omitted: from the stamps")
    max_gap_minutes: NonNegative | None = Field(None, description="longest gap that is filled; omitted: 120")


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
    def _a_date(cls, value: Any) -> Any:
        if value is None:
            return None
        text = value.isoformat() if isinstance(value, date) else str(value).strip()
        parse_start(text)
        return text


class Load(Section):
    bus: Name = Field(BUSBAR, description="bus; may be omitted without a network")
    p_mw: NonNegative = Field(description="real power where the profile is 1, MW")
    q_mvar: float = Field(0, description="reactive power where the profile is 1, Mvar; negative for a capacitor")
    profile: Name | None = Field(None, description="profile column; omitted: constant")


class Equipment(Section):
    name: Name = Field(description="name that sites refer to")
    fixed_cost: NonNegative = Field(0, description="cost of building one, $")
    lifetime_years: Positive | None = Field(
        None, description="years over which its capital is spread; omitted: `economics.project_years`, if given"
    )
    upkeep_per_year: Share = Field(0, description="yearly upkeep, as a share of its capital")


class GeneratorType(Equipment):
    no_load_cost: NonNegative = Field(0, description="$ per cost period while running")
    linear_cost: NonNegative = Field(0, description="$ per MW before losses, per cost period")
    quadratic_cost: NonNegative = Field(0, description="$ per MW² before losses, per cost period")
    start_cost: NonNegative = Field(0, description="$ per start")
    no_load_litres_per_hour: NonNegative = Field(0, description="fuel burnt while running, litres per hour")
    litres_per_mwh: NonNegative = Field(0, description="further fuel, litres per MWh before losses")
    efficiency: Efficiency = Field(1, description="delivered output over output before losses")
    p_min_mw: NonNegative = Field(0, description="lowest output while running, MW before losses")
    p_max_mw: Positive = Field(description="highest output, MW before losses")
    q_min_mvar: float = Field(0, description="lowest reactive output while running, Mvar")
    q_max_mvar: float = Field(0, description="highest reactive output while running, Mvar")
    ramp_up_mw_per_hour: NonNegative | None = Field(None, description="delivered MW per hour; omitted: no limit")
    ramp_down_mw_per_hour: NonNegative | None = Field(None, description="delivered MW per hour; omitted: no limit")
    min_up_hours: NonNegative = Field(0, description="shortest run, hours, rounded up to whole steps")
    min_down_hours: NonNegative = Field(0, description="shortest rest, hours, rounded up to whole steps")

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._ordered("p_min_mw", "p_max_mw")._ordered("q_min_mvar", "q_max_mvar")


class CurvePiece(Section):
    above: Annotated[float, Field(gt=0, lt=1)] = Field(description="terminal power, as a share of the MVA built")
    efficiency: Efficiency = Field(description="efficiency of the power beyond that share")


class BatteryType(Equipment):
    cost_per_mva: NonNegative = Field(0, description="$ per MVA built")
    max_mva: Positive = Field(description="largest rating, MVA")
    energy_mwh: Positive = Field(description="energy capacity, MWh; the largest one if `cost_per_mwh` is given")
    cost_per_mwh: NonNegative | None = Field(None, description="$ per MWh built; makes the capacity a decision")
    charge_efficiency: Efficiency = Field(1, description="energy stored over energy taken")
    discharge_efficiency: Efficiency = Field(1, description="energy delivered over energy drawn from store")
    charge_curve: tuple[CurvePiece, ...] = Field((), description="lower efficiencies at higher charging power")
    discharge_curve: tuple[CurvePiece, ...] = Field((), description="lower efficiencies at higher discharging power")
    wear_cost_per_mwh: NonNegative = Field(0, description="$ per MWh cycled, counted as delivered at the terminals")
    min_soc: Share = Field(0, description="lowest charge, as a share of capacity")
    initial_soc: Share | Literal["cyclic"] | None = Field(
        None,
        description="charge at the start, and the least at the end, as a share of capacity; or `cyclic`: it ends as it "
        "began, at a level that the solver chooses; omitted: `min_soc`",
    )

    @field_validator("initial_soc", mode="wrap")
    @classmethod
    def _share_or_cyclic(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value.strip().lower() if isinstance(value, str) else value)
        except ValidationError:
            raise ValueError(
                f"{value!r} is neither a share from 0 to 1 nor the word cyclic; write 0.5 for 50%"
            ) from None

    @property
    def cyclic(self) -> bool:
        return self.initial_soc == "cyclic"

    @property
    def start_soc(self) -> float:
        """The least that it can start with. A cyclic battery's own choice comes on top."""
        return self.initial_soc if isinstance(self.initial_soc, float) else self.min_soc

    @model_validator(mode="after")
    def _check(self) -> Self:
        for way in ("charge", "discharge"):
            above, efficiency = 0.0, getattr(self, f"{way}_efficiency")
            for piece in getattr(self, f"{way}_curve"):
                if piece.above <= above or piece.efficiency > efficiency:
                    raise ValueError(
                        f"{way}_curve must list rising `above` shares, with efficiencies that fall from "
                        f"{way}_efficiency; reorder its pieces or lower their efficiencies"
                    )
                above, efficiency = piece.above, piece.efficiency
        return self if self.initial_soc is None or self.cyclic else self._ordered("min_soc", "initial_soc")


class RenewableType(Equipment):
    cost_per_mw: NonNegative = Field(0, description="$ per MW built")
    max_mw: Positive = Field(description="largest plant, MW")
    profile: Name = Field(description="profile column: output available per MW built")


class Existing(Section):
    type: Name = Field(description="name of a generator, battery or renewable type")
    mva: Positive | None = Field(None, description="a battery's rating; omitted: the type's `max_mva`")
    mwh: Positive | None = Field(None, description="a battery's capacity; omitted: the type's `energy_mwh`")
    mw: Positive | None = Field(None, description="a renewable plant's size; omitted: the type's `max_mw`")


class Site(Section):
    bus: Name = Field(BUSBAR, description="bus; may be omitted without a network")
    generators: tuple[str, ...] = Field((), description="generator types on offer, one candidate each")
    batteries: tuple[str, ...] = Field((), description="battery types on offer")
    renewables: tuple[str, ...] = Field((), description="renewable types on offer")
    max_generators: Count | None = Field(None, description="most generators built here; omitted: all")
    max_batteries: Count | None = Field(None, description="most batteries built here; omitted: all")
    max_renewables: Count | None = Field(None, description="most renewable plants built here; omitted: all")
    existing: tuple[Existing, ...] = Field((), description="equipment already here: no capital, outside the maxima")
    dump_load_mw: NonNegative = Field(0, description="a dump load here, which burns up to this much surplus, free")


class Security(Section):
    n_minus_1: bool = Field(False, description="cover the loss of any one running generator or battery")
    reserve_mw: NonNegative = Field(0, description="spinning reserve at every step, MW")
    reserve_load_share: Share = Field(0, description="further spinning reserve, as a share of the load served")
    reserve_minutes: Positive | None = Field(
        None, description="how long a battery must sustain its reserve, minutes; omitted: one step"
    )

    @property
    def active(self) -> bool:
        return self.n_minus_1 or self.reserve_mw > 0 or self.reserve_load_share > 0


class Economics(Section):
    discount_rate: Annotated[float, Field(ge=0, lt=1)] = Field(0, description="real rate per year, such as 0.08")
    project_years: Positive | None = Field(None, description="span of the net present cost, and the default lifetime")
    fuel_price_per_litre: NonNegative = Field(0, description="$ per litre")
    co2_kg_per_litre: NonNegative = Field(2.68, description="kg of CO2 per litre burnt")


class Spec(Window):
    format: int = Field(FORMAT, ge=1, description="version of the case format")
    name: str = Field("case", description="name shown in reports; omitted: the file's")
    step_minutes: Minutes = Field(15, description="length of a step, minutes")
    cost_period_minutes: Minutes = Field(60, description="running costs and the shed penalty are per this long")
    shed_penalty: NonNegative = Field(1e7, description="$ per MW or Mvar shed, per cost period")
    load_scale: NonNegative = Field(1, description="factor on every load")
    start: str | None = Field(None, description="date or time of the first step; omitted: the profiles' first")
    network: Network | None = Field(None, description="the feeder; omitted: one busbar")
    profiles: ProfileFiles | None = Field(None, description="the time series file, or a list of them")
    loads: tuple[Load, ...] = Field(min_length=1, description="loads; several may share a bus")
    generator_types: tuple[GeneratorType, ...] = Field((), description="kinds of generator")
    battery_types: tuple[BatteryType, ...] = Field((), description="kinds of battery")
    renewable_types: tuple[RenewableType, ...] = Field((), description="kinds of PV or wind plant")
    sites: tuple[Site, ...] = Field(min_length=1, description="where equipment may be built, or stands")
    security: Security = Field(Security.model_validate({}), description="reserves")
    economics: Economics = Field(Economics.model_validate({}), description="discounting and fuel")
