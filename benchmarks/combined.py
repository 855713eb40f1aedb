"""Field cases with several optional parts added at once, as real projects have them. Sizes follow each case's peak."""

import copy
import random
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import mdop_lib as mdop
from benchmarks.additions import TAX_SHARE
from benchmarks.generator import Fields
from benchmarks.jobs import CASES, YEAR
from benchmarks.mixed import Mixed

GREEN_SHARE = 0.9  # of the energy, from plants: more than is cheapest, so that the limit binds
DONOR_UNSERVED, SOLAR_UNSERVED = 0.005, 0.02  # what a donor's terms allow, and what a town with no diesel accepts
HOMES_PENALTY, FACTORY_PENALTY = 2000, 5000  # $ per MWh shed: several times diesel's price, yet not prohibitive
CLINIC = (0.1, 100_000)  # a share of the peak, and $ per MWh shed: it must not go dark
MILL = (0.25, 400)  # the same: about as cheap to stop as to fuel
MILL_HOURS = range(9, 16)  # a working day
DUMP_SHARE = 0.3  # of the peak: about the least output of a set that carries it
TRADE_SHARE = 0.5  # of the peak: too weak a line to do without the sets, or to export every surplus

NIGHT_HOURS, EVENING_HOURS = (22, 23, *range(6)), range(18, 22)  # a tariff's cheap and dear bands
NIGHT_PRICE, DAY_PRICE, EVENING_PRICE = 90, 180, 340  # $ per MWh: only the evening's is near diesel's
FEED_IN_PRICE, DEMAND_CHARGE = 40, 9000  # $ per MWh, and per MW a month: a usual commercial contract
OUTAGES, OUTAGE_HOURS = 120, 3  # in a year, and their mean length: a weak grid, down about 5% of the time
FACTORY_FUEL_PRICE = 1.2  # $ a litre, as there is a road where there is a grid
ROOF = {"name": "Roof", "cost_per_mw": 850_000, "lifetime_years": 25, "upkeep_per_year": 0.02}  # commercial PV
ROOF_PEAKS = 4  # the most PV, over the peak: more than pays

SPOT_PRICE, SPOT_SWING = 75, 35  # $ per MWh: a market's mean, and its rise at dawn and dusk and fall between
SPOT_DUSK, SPOT_CYCLE = 19, 12  # the hour of one of those peaks, and the hours between them
SPOT_SPREAD = 30  # $ per MWh, between days: takes the price under zero in a few hours of a hundred

# A grid code's reserve: a tenth of the load and half of the plants' output, for as long as a cold set takes to start.
UTILITY_RESERVE = {"reserve_load_share": 0.1, "reserve_renewable_share": 0.5, "reserve_minutes": 30}
UTILITY_DOWN_HOURS = 2  # a large set cools before it starts again
LITRES_PER_PEAK_MW = 350_000  # in a year: about a third of what diesel alone would burn

# The bundled twins have a German winter, in which the PV and storage that they offer cannot meet these limits.
TWIN_ROOM = 4  # so they may build this many times as much of each

HOURS = 24 * YEAR


def _cyclic(case: Mixed) -> None:
    for battery in case.fields["battery_types"]:
        battery["initial_soc"] = "cyclic"


def donor(case: Mixed, time: pd.DatetimeIndex) -> None:
    """a renewable share, unserved energy, three ranks of load, a dump load"""
    peak, site = case.peak, case.fields["sites"][0]
    clinic, mill = ({"bus": site["bus"], "p_mw": share * peak, "shed_penalty": cost} for share, cost in (CLINIC, MILL))
    case.series["mill"] = time.hour.isin(MILL_HOURS).astype(float)
    case.fields["loads"] += [clinic, mill | {"profile": "mill"}]
    case.fields["shed_penalty"], site["dump_load_mw"] = HOMES_PENALTY, DUMP_SHARE * peak
    case.section("limits").update(renewable_share=GREEN_SHARE, unserved_share=DONOR_UNSERVED)
    _cyclic(case)


def trader(case: Mixed, time: pd.DatetimeIndex) -> None:
    """spot prices both ways, some negative"""
    rng, line = random.Random("spot"), TRADE_SHARE * case.peak
    days = np.repeat([rng.gauss(SPOT_PRICE, SPOT_SPREAD) for _ in range(YEAR)], 24)
    case.series["spot"] = days + SPOT_SWING * np.cos(2 * np.pi * (time.hour.to_numpy() - SPOT_DUSK) / SPOT_CYCLE)
    case.fields["grid"] = {
        "import_mw": line,
        "export_mw": line,
        "price_per_mwh": "spot",
        "export_price_per_mwh": "spot",
    }


def factory(case: Mixed, time: pd.DatetimeIndex) -> None:
    """a tariff, a demand charge, exports, random outages, PV"""
    rng, mains = random.Random("outages"), np.ones(HOURS)
    for start in rng.sample(range(HOURS), OUTAGES):
        mains[start : start + 1 + int(rng.expovariate(1 / OUTAGE_HOURS))] = 0
    bands = [time.hour.isin(NIGHT_HOURS), time.hour.isin(EVENING_HOURS)]
    case.series |= {"mains": mains, "tariff": np.select(bands, [NIGHT_PRICE, EVENING_PRICE], DAY_PRICE)}
    sun = mdop.load_case("village", YEAR).profiles["sun"].to_numpy()  # the camp has no weather of its own
    case.series["roof_sun"] = sun[(24 * (time.dayofyear - 1) + time.hour) % HOURS]
    roof = ROOF | {"max_mw": ROOF_PEAKS * case.peak, "profile": "roof_sun"}
    case.fields["renewable_types"].append(roof)
    case.fields["sites"][0]["renewables"].append(roof["name"])
    grid = {"import_mw": case.peak, "price_per_mwh": "tariff", "demand_charge_per_mw": DEMAND_CHARGE}
    grid |= {"export_mw": TRADE_SHARE * case.peak, "export_price_per_mwh": FEED_IN_PRICE, "available": "mains"}
    case.fields |= {"grid": grid, "shed_penalty": FACTORY_PENALTY}
    case.section("economics")["fuel_price_per_litre"] = FACTORY_FUEL_PRICE
    _cyclic(case)


def solar_only(case: Mixed, _: pd.DatetimeIndex) -> None:
    """no diesel, a limit on unserved energy and no price for it"""
    case.fields |= {"generator_types": [], "shed_penalty": 0}
    for site in case.fields["sites"]:
        site["generators"] = []
    case.section("limits")["unserved_share"] = SOLAR_UNSERVED
    _cyclic(case)


def utility(case: Mixed, _: pd.DatetimeIndex) -> None:
    """a reserve for wind and sun, a fuel limit"""
    case.section("security").update(UTILITY_RESERVE)
    case.section("limits")["fuel_litres_per_year"] = LITRES_PER_PEAK_MW * case.peak
    for t in case.generators:
        t["min_down_hours"] = UTILITY_DOWN_HOURS
    _cyclic(case)


def long_line(case: Mixed, _: pd.DatetimeIndex) -> None:
    """losses, a renewable share"""
    case.section("network")["losses"] = True
    case.section("limits")["renewable_share"] = GREEN_SHARE


def linear_tax(case: Mixed, _: pd.DatetimeIndex) -> None:
    """the `fuel_tax` addition, written as the generators' `linear_cost`"""
    for t in case.generators:
        t["linear_cost"] += TAX_SHARE * case.diesel_price * case.fields["cost_period_minutes"] / 60


# Each changes a field case, and is given the hours of its year. Its docstring describes it on the page.
Change = Callable[[Mixed, pd.DatetimeIndex], None]
SOURCES: dict[Change, str] = {
    donor: "village",
    trader: "arctic",
    factory: "camp",
    solar_only: "thrifty",
    utility: "island",
    long_line: "hamlets",
}


def write_case(change: Change, source: Path, fields: Fields, folder: Path) -> Fields:
    """Write the changed case under the change's name, and return its fields. `fields` are `read_fields(source)`."""
    case, path = Mixed(copy.deepcopy(fields) | {"name": change.__name__}), folder / f"{change.__name__}.yaml"
    time = pd.date_range(mdop.load_case(source, 1).time[0], periods=HOURS, freq="h", name="time")
    change(case, time)
    if source.parent == CASES and change in (donor, solar_only, long_line):
        for plant in case.fields["renewable_types"]:
            plant["max_mw"] *= TWIN_ROOM
        for battery in case.fields["battery_types"]:
            battery["energy_mwh"] *= TWIN_ROOM
    if case.series:
        pd.DataFrame(case.series, time).round(4).to_csv(path.with_suffix(".csv"))
        files = fields["profiles"] if isinstance(fields["profiles"], list) else [fields["profiles"]]
        case.fields["profiles"] = [*files, {"file": path.with_suffix(".csv").name}]
    path.write_text(yaml.safe_dump(case.fields), encoding="utf-8")
    return case.fields
