"""The text of a first case: a catalogue in kW that is scaled to the load, with example prices."""

import math
from collections.abc import Mapping

import yaml

from mdop_lib.planning.starter.meter import STEP_MINUTES, Meter

SIZE_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10)  # round sizes, in each power of ten
RESERVE = 0.1  # of the load, for its swings within a step
SMALL_DIESEL = 0.5  # of the large one, which can carry the peak and the reserve alone
LOWEST_OUTPUT = 0.3  # of a diesel's rating; below it the engine fouls
# Several times what pays even under a poor sun, so that no maximum shapes the design.
PV_PER_MEAN_LOAD, BATTERY_HOURS = 20, 48
# Example prices and fuel use of a 30 kW diesel. Each kW of a larger one costs less and burns less.
DIESEL_KW, DIESEL_PRICE, DIESEL_PRICE_EXPONENT = 30, 20_000, 0.85
NO_LOAD_LITRES_PER_KW, LITRES_PER_KWH, FUEL_EXPONENT = 0.05, 0.26, -0.03
SERVICE_PER_KW_HOUR = 0.02

HEAD = """\
# A first case, ready to solve. Sizes are in kW and kWh; docs/case-format.md lists every key.
# THE PRICES ARE EXAMPLES OF OUR OWN, NOT QUOTES: replace them with yours before you rely on a cost.
format: 1
name: {name}
step_minutes: {step}
{start}days: {days}

# {origin} peaks at {peak} kW by the hour, and averages {mean} kW.
profiles:
{profiles}
loads:
- {{p_mw: 1, profile: load}}  # 1 means as metered, whatever the meter's unit
load_scale: 1  # 1.2 allows for 20% more
{weather}
economics:
  currency: $  # a label; nothing is converted
  discount_rate: 0.08  # real, per year
  project_years: 20
  fuel_price_per_litre: 1.3  # example price, delivered
# As written, every year is like the first. To plan for growth, restore these lines; the solve then takes minutes.
# project:
#   load_growth: 0.04  # a year
#   fuel_escalation: 0.01  # a year, above inflation
#   build_years: [1, 6, 11]  # in which equipment may be bought
security:
  reserve_load_share: {reserve}  # held ready for swings within the hour

# Example prices. no_load_cost is servicing, per hour of running. A data sheet's figures can replace the litres:
#   fuel_curve: [{{load: 0.5, litres_per_hour: ...}}, {{load: 1, litres_per_hour: ...}}]
generator_types:
"""
DIESEL = """\
- {{name: {name}, p_max_kw: {kw}, p_min_kw: {least}, no_load_litres_per_hour: {idle}, litres_per_kwh: {litres},
   fixed_cost: {price}, no_load_cost: {service}, lifetime_years: 10}}
"""
BATTERY = """
battery_types:
- name: Battery
  energy_kwh: {kwh}  # the most that may be built
  c_rate: 0.5  # at most 0.5 kVA of inverter for each kWh
  cost_per_kwh: 350  # example price
  cost_per_kva: 300  # example price
  lifetime_years: 12
  upkeep_per_year: 0.015  # of the price
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  min_soc: 0.1
  initial_soc: 0.5  # it starts half full, and must end so

"""
PV = """\
renewable_types:
- name: PV
  max_kw: {kw}  # the most that may be built
  cost_per_kw: 1100  # example price, installed
  lifetime_years: 25
  upkeep_per_year: 0.015
  {source}
"""
SITE = """
sites:
- generators: {{{small}: 2, {large}: 1}}  # how many of each may be built
  batteries: [Battery]
  {offer}renewables: [PV]
  # existing: [{{type: {large}, count: 1}}]  # what already stands, and needs no capital
  # dump_load_kw: {dump}  # burns what a diesel at its lowest output has to spare

# All of this is on one busbar. For long lines, add the `network` that `mdop feeder` writes, and in it set
# `losses: true`, so that the plan supplies what they lose.
"""
FROM_WEATHER = "pv: {}  # sized in kW DC and facing the equator; or {tilt: 15, azimuth: 180, losses: 0.14}"
NO_WEATHER = "# weather: {file: site.epw}  # to offer PV, name a file here, and restore the lines on PV below"
EXAMPLE = "An example load and sun, from SimBench (Open Database License 1.0). The load"


def round_up(kw: float) -> float:
    power = 10.0 ** math.floor(math.log10(kw))
    return next(step * power for step in SIZE_STEPS if step * power >= kw)


def _figure(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):.12g}"


def _flow(value: object) -> str:
    """YAML on one line, in which any text stays text."""
    return yaml.safe_dump([value], default_flow_style=True, allow_unicode=True, sort_keys=False, width=math.inf)[1:-2]


def _diesel_name(kw: float) -> str:
    return f"Diesel{_figure(kw)}"


def _diesel(kw: float) -> str:
    thirst = (kw / DIESEL_KW) ** FUEL_EXPONENT
    return DIESEL.format(
        name=_diesel_name(kw),
        kw=_figure(kw),
        least=_figure(LOWEST_OUTPUT * kw),
        idle=_figure(NO_LOAD_LITRES_PER_KW * thirst * kw, 2),
        litres=_figure(LITRES_PER_KWH * thirst),
        price=_figure(DIESEL_PRICE * (kw / DIESEL_KW) ** DIESEL_PRICE_EXPONENT, 2),
        service=_figure(SERVICE_PER_KW_HOUR * kw),
    )


def case_text(name: str, meter: Meter, meter_file: str, weather: Mapping[str, object] | None, example: bool) -> str:
    """With `example`, the meter is ours, and has a column of sun to use if there is no weather."""
    large = round_up((1 + RESERVE) * meter.peak_kw)
    small = round_up(SMALL_DIESEL * large)
    profiles = {"file": meter_file, **meter.layout, "columns": {"load": meter.column}}
    sunny = bool(weather) or example
    head = HEAD.format(
        name=_flow(name),
        step=STEP_MINUTES,
        start="" if meter.start is None else f"start: {meter.start:%Y-%m-%d %H:%M}\n",
        days=_figure(meter.days, 9),
        origin=EXAMPLE if example else "In that time the load",
        peak=_figure(meter.peak_kw),
        mean=_figure(meter.mean_kw),
        profiles="\n".join(f"  {key}: {_flow(value)}" for key, value in profiles.items()),
        weather=f"weather: {_flow(dict(weather))}\n" if weather else "" if example else f"{NO_WEATHER}\n",
        reserve=RESERVE,
    )
    source = "profile: sun  # output per kW built" if example and not weather else FROM_WEATHER
    pv = PV.format(kw=_figure(round_up(PV_PER_MEAN_LOAD * meter.mean_kw)), source=source)
    pv = pv if sunny else "".join(f"# {line}\n" for line in pv.splitlines())
    # The C-rate must let the battery carry a peak, however small the mean.
    battery = BATTERY.format(kwh=_figure(round_up(max(BATTERY_HOURS * meter.mean_kw, 4 * large))))
    site = SITE.format(
        small=_diesel_name(small),
        large=_diesel_name(large),
        offer="" if sunny else "# ",
        dump=_figure(LOWEST_OUTPUT * small),
    )
    return head + _diesel(small) + _diesel(large) + battery + pv + site
