"""The fields of a case file, with units and defaults. These classes validate it and render its reference."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from mdop_lib.case.fuel_curve import FuelPoint, fit
from mdop_lib.case.life_schema import Change, Outages, Project, Rate, Scenario
from mdop_lib.case.section import Count, Efficiency, Minutes, Name, NonNegative, Positive, Section, Share, Voltage
from mdop_lib.case.series_schema import PV, ProfileFiles, Weather, Wind, Window
from mdop_lib.case.spelling import as_number

FORMAT = 1

BUSBAR = "busbar"
MAX_UNITS = 2_000

Loss = Annotated[float, Field(ge=0, lt=1)]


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
    losses: bool = Field(False, description="plans supply the lines' losses, and pay for them")

    @model_validator(mode="after")
    def _check(self) -> Self:
        return self._ordered("v_min_pu", "v_max_pu")


class Load(Section):
    name: Name | None = Field(None, description="name shown in reports, and by which a path can address it")
    bus: Name = Field(BUSBAR, description="bus; may be omitted without a network")
    p_mw: NonNegative = Field(description="real power where the profile is 1, MW")
    q_mvar: float = Field(0, description="reactive power where the profile is 1, Mvar; negative for a capacitor")
    profile: Name | None = Field(None, description="profile column; omitted: constant")
    shed_penalty: NonNegative | None = Field(None, description="this load's own; omitted: the case's")
    growth: Change | None = Field(None, description="this load's own; omitted: `project.load_growth`")


class Equipment(Section):
    name: Name = Field(description="name that sites refer to")
    fixed_cost: NonNegative = Field(0, description="cost of building one, $")
    lifetime_years: Positive | None = Field(
        None, description="years over which its capital is spread; omitted: `economics.project_years`, if given"
    )
    upkeep_per_year: Share = Field(0, description="yearly upkeep, as a share of its capital")
    price_change_per_year: Rate = Field(0, description="real change in its prices up to a build year, such as -0.03")


class GeneratorType(Equipment):
    no_load_cost: NonNegative = Field(0, description="$ per cost period while running")
    linear_cost: NonNegative = Field(0, description="$ per MW before losses, per cost period")
    quadratic_cost: NonNegative = Field(0, description="$ per MW² before losses, per cost period")
    start_cost: NonNegative = Field(0, description="$ per start")
    no_load_litres_per_hour: NonNegative = Field(0, description="fuel burnt while running, litres per hour")
    litres_per_mwh: NonNegative = Field(0, description="further fuel, litres per MWh before losses")
    fuel_curve: tuple[FuelPoint, ...] = Field(
        (), exclude=True, description="in place of those two: the data sheet's litres an hour at a few loads"
    )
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
        for key in ("no_load_litres_per_hour", "litres_per_mwh") if self.fuel_curve else ():
            if key in self.model_fields_set:
                raise ValueError("give either fuel_curve, or the litres at no load and for each kWh or MWh, not both")
            object.__setattr__(self, key, getattr(fit(self.fuel_curve, self.p_max_mw), key))
        return self._ordered("p_min_mw", "p_max_mw")._ordered("q_min_mvar", "q_max_mvar")

    @property
    def litres_per_mwh_delivered(self) -> float:
        return self.litres_per_mwh / self.efficiency


class CurvePiece(Section):
    above: Annotated[float, Field(gt=0, lt=1)] = Field(description="terminal power, as a share of the MVA built")
    efficiency: Efficiency = Field(description="efficiency of the power beyond that share")


class BatteryType(Equipment):
    cost_per_mva: NonNegative = Field(0, description="$ per MVA built")
    max_mva: Positive | None = Field(None, description="largest rating, MVA; may be omitted if `c_rate` is given")
    c_rate: Positive | None = Field(None, description="highest rating for each MWh of capacity, such as 0.5")
    energy_mwh: Positive = Field(description="energy capacity, MWh; the largest one if `cost_per_mwh` is given")
    cost_per_mwh: NonNegative | None = Field(None, description="$ per MWh built; makes the capacity a decision")
    charge_efficiency: Efficiency = Field(1, description="energy stored over energy taken")
    discharge_efficiency: Efficiency = Field(1, description="energy delivered over energy drawn from store")
    charge_curve: tuple[CurvePiece, ...] = Field((), description="lower efficiencies at higher charging power")
    discharge_curve: tuple[CurvePiece, ...] = Field((), description="lower efficiencies at higher discharging power")
    wear_cost_per_mwh: NonNegative = Field(0, description="$ per MWh cycled, counted as delivered at the terminals")
    degradation_per_year: Loss = Field(0, description="share of its capacity that it loses in each year of a project")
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

    def highest_rating(self, mwh: float) -> float:
        """The MVA that this capacity may have."""
        return min(self.max_mva or math.inf, (self.c_rate or math.inf) * mwh)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.max_mva is None and self.c_rate is None:
            raise ValueError("its rating is missing; add max_mva (largest rating, MVA), max_kva or c_rate")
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
    degradation_per_year: Loss = Field(0, description="share of its output that it loses in each year of a project")
    profile: Name | None = Field(None, description="profile column: output available per MW built")
    pv: PV | None = Field(None, description="in place of `profile`: panels, sized in DC, under the case's `weather`")
    wind: Wind | None = Field(None, description="in place of `profile`: turbines, under the case's `weather`")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.profile, self.pv, self.wind)) != 1:
            raise ValueError("give exactly one of profile, pv and wind, to say where its output comes from")
        return self

    @property
    def column(self) -> str:
        """Its column in the case's profiles. One that is computed from the weather is named after the type."""
        return self.profile or self.name


class Existing(Section):
    type: Name = Field(description="name of a generator, battery or renewable type")
    count: Count = Field(1, description="how many of them, each of this size")
    mva: Positive | None = Field(None, description="a battery's rating; omitted: the highest that its type allows")
    mwh: Positive | None = Field(None, description="a battery's capacity; omitted: the type's `energy_mwh`")
    mw: Positive | None = Field(None, description="a renewable plant's size; omitted: the type's `max_mw`")


class Site(Section):
    bus: Name = Field(BUSBAR, description="bus; may be omitted without a network")
    generators: tuple[str, ...] = Field((), description="generator types on offer: `[A, B]`, or `{A: 2, B: 1}`")
    batteries: tuple[str, ...] = Field((), description="battery types on offer")
    renewables: tuple[str, ...] = Field((), description="renewable types on offer")
    max_generators: Count | None = Field(None, description="most generators built here; omitted: all")
    max_batteries: Count | None = Field(None, description="most batteries built here; omitted: all")
    max_renewables: Count | None = Field(None, description="most renewable plants built here; omitted: all")
    existing: tuple[Existing, ...] = Field((), description="equipment already here: no capital, outside the maxima")
    dump_load_mw: NonNegative = Field(0, description="a dump load here, which burns up to this much surplus, free")

    @field_validator("generators", "batteries", "renewables", mode="before")
    @classmethod
    def _one_name_for_each(cls, offer: object) -> object:
        """`{A: 2, B: 1}` and `[A: 2, B]` both stand for `[A, A, B]`."""
        if not isinstance(offer, Mapping | list | tuple):
            return offer
        names: list[object] = []
        for item in [offer] if isinstance(offer, Mapping) else offer:
            for name, given in item.items() if isinstance(item, Mapping) else [(item, 1)]:
                count = as_number(given)
                if count is None or count < 0 or not count.is_integer():
                    raise ValueError(f"{given!r} is not a count of {name!r}; write whole numbers, as in {{TYPE: 2}}")
                if len(names) + count > MAX_UNITS:
                    raise ValueError(f"over the limit of {MAX_UNITS:,} candidates; offer fewer")
                names += [name] * int(count)
        return names


class Security(Section):
    n_minus_1: bool = Field(False, description="cover the loss of any one running generator or battery")
    reserve_mw: NonNegative = Field(0, description="spinning reserve at every step, MW")
    reserve_load_share: Share = Field(0, description="further spinning reserve, as a share of the load served")
    reserve_renewable_share: Share = Field(0, description="and as a share of the PV and wind output in use")
    reserve_minutes: Positive | None = Field(
        None, description="how long a battery must sustain its reserve, minutes; omitted: one step"
    )

    @property
    def spinning(self) -> bool:
        return self.reserve_mw > 0 or self.reserve_load_share > 0 or self.reserve_renewable_share > 0

    @property
    def active(self) -> bool:
        return self.n_minus_1 or self.spinning


class Limits(Section):
    renewable_share: Share | None = Field(None, description="least 1 − (diesel output and imports) / energy served")
    unserved_share: Share | None = Field(None, description="most energy shed, as a share of the load")
    fuel_litres_per_year: NonNegative | None = Field(None, description="most fuel; a shorter horizon gets its share")
    co2_kg_per_year: NonNegative | None = Field(None, description="most CO2 from that fuel; likewise")


Price = Annotated[float | Name, Field(union_mode="left_to_right")]


class Grid(Section):
    bus: Name = Field(BUSBAR, description="bus; may be omitted without a network")
    import_mw: NonNegative = Field(description="most that can be bought, MW")
    price_per_mwh: Price = Field(description="$ per MWh bought, or the profile that holds it")
    export_mw: NonNegative = Field(0, description="most that can be sold, MW")
    export_price_per_mwh: Price = Field(0.0, description="$ per MWh sold, or the profile that holds it")
    demand_charge_per_mw: NonNegative = Field(0, description="$ a month for each MW of that month's highest import")
    available: Name | None = Field(None, description="profile: 1 while it is up, 0 in an outage; omitted: always up")
    outages: Outages | None = Field(None, description="in place of `available`: outages drawn at random")
    q_max_mvar: NonNegative | None = Field(None, description="most reactive power each way; omitted: `import_mw`")
    price_scale: float = Field(1, description="factor on the price; `price_per_kwh: PROFILE` makes it 1,000 times more")
    export_price_scale: float = Field(1, description="likewise, for the export price")

    @field_validator("price_per_mwh", "export_price_per_mwh", mode="wrap")
    @classmethod
    def _number_or_profile(cls, value: object, check: ValidatorFunctionWrapHandler) -> object:
        try:
            return check(value)
        except ValidationError:
            raise ValueError(f"{value!r} is neither a price nor the name of a profile") from None

    @model_validator(mode="before")
    @classmethod
    def _profiles_per_kwh(cls, section: object) -> object:
        if not isinstance(section, dict):
            return section
        section = dict(section)
        for price in ("price", "export_price"):
            named, scale = section.get(f"{price}_per_kwh"), as_number(section.get(f"{price}_scale", 1))
            if isinstance(named, str) and as_number(named) is None and f"{price}_per_mwh" not in section and scale:
                section |= {f"{price}_per_mwh": section.pop(f"{price}_per_kwh"), f"{price}_scale": 1000 * scale}
        return section

    @property
    def reactive_mvar(self) -> float:
        return self.import_mw if self.q_max_mvar is None else self.q_max_mvar

    @property
    def profiles(self) -> dict[str, str]:
        """The profiles that it names, by key."""
        keys = ("available", "price_per_mwh", "export_price_per_mwh")
        return {key: value for key in keys if isinstance(value := getattr(self, key), str)}


class Economics(Section):
    currency: Annotated[str, Field(min_length=1, max_length=20)] = Field(
        "$", description="what every price is in, such as EUR; a label, so nothing is converted; omitted: $"
    )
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
    days: Positive | None = Field(
        None, exclude=True, description="length of the horizon, unless one is asked for; omitted: all of the profiles"
    )
    network: Network | None = Field(None, description="the feeder; omitted: one busbar")
    profiles: ProfileFiles | None = Field(None, description="the time series file, or a list of them")
    weather: Weather | None = Field(None, description="the weather, for plants that give `pv` or `wind`")
    loads: tuple[Load, ...] = Field(min_length=1, description="loads; several may share a bus")
    generator_types: tuple[GeneratorType, ...] = Field((), description="kinds of generator")
    battery_types: tuple[BatteryType, ...] = Field((), description="kinds of battery")
    renewable_types: tuple[RenewableType, ...] = Field((), description="kinds of PV or wind plant")
    sites: tuple[Site, ...] = Field(min_length=1, description="where equipment may be built, or stands")
    security: Security = Field(Security.model_validate({}), description="reserves")
    economics: Economics = Field(Economics.model_validate({}), description="discounting and fuel")
    limits: Limits = Field(Limits.model_validate({}), description="renewable share, unserved energy, fuel and CO2")
    grid: Grid | None = Field(None, description="a connection to a grid; omitted: none")
    project: Project | None = Field(None, description="growth, and purchases in stages; omitted: one year, repeated")
    scenarios: tuple[Scenario, ...] = Field((), description="futures that share the first purchase; omitted: one")

    @property
    def has_life(self) -> bool:
        """Whether its plans have several periods, or may."""
        return bool(self.project or self.scenarios or (self.grid and self.grid.outages))

    @property
    def operated_years(self) -> int:
        return int(self.economics.project_years or 1) if self.project else 1

    @property
    def optional_parts(self) -> list[str]:
        """What it switches on of `model/optional.py`, in the order in which they are added."""
        penalties = {self.shed_penalty if load.shed_penalty is None else load.shed_penalty for load in self.loads}
        wanted = {
            "grid": self.grid is not None,
            "load_priority": len(penalties) > 1,
            "limits": any(value is not None for _, value in self.limits),
        }
        return [name for name in wanted if wanted[name]]
