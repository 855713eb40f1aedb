"""Seeded cases that mix the optional parts, as real projects do. Each is a plain generated case with parts added.

Every part is drawn by itself, so any may meet any other. A case may have no plan, as when its limits cannot be met.
Seeds under 3000 are for tuning, and the others are kept for reporting.

Usage: python -m benchmarks.mixed FOLDER SEED [SEED ...]
"""

import argparse
import random
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks import generator
from benchmarks.additions import ADDITIONS, LITRES_PER_MWH, NEED_A_GENERATOR
from benchmarks.generator import Fields, draw, rounded

HOURS = pd.date_range("2016-01-01", "2016-12-31 23:00", freq="h", name="time")  # the year of the bundled profiles
LOAD_FACTOR = 0.4  # about the mean of those load profiles, by which a limit on fuel is sized
CO2_KG_PER_LITRE = 2.68


@dataclass
class Mixed:
    """A case's `fields`, the `series` that its parts need, its `additions`, and the names of the `parts` drawn."""

    fields: Fields
    series: dict[str, np.ndarray] = field(default_factory=dict)
    additions: list[str] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)

    @property
    def peak(self) -> float:
        return sum(load["p_mw"] for load in self.fields["loads"])

    @property
    def diesel_price(self) -> float:
        """Of a MWh."""
        return LITRES_PER_MWH * self.fields["economics"]["fuel_price_per_litre"]

    @property
    def generators(self) -> list[Fields]:
        return self.fields.get("generator_types", [])

    def section(self, name: str) -> Fields:
        return self.fields.setdefault(name, {})


# Each changes the case and returns True, or returns False if the case has nothing for it to act on.
Part = Callable[[random.Random, Mixed], bool]


def no_diesel(_: random.Random, case: Mixed) -> bool:
    if "renewable_types" not in case.fields:
        return False
    del case.fields["generator_types"]
    for key in ("generators", "existing"):
        case.fields["sites"][0].pop(key, None)
    case.section("security").pop("n_minus_1", None)  # which a lone battery could never meet
    return True


def grid(rng: random.Random, case: Mixed) -> bool:
    terms = {"import_mw": rounded(case.peak * draw(rng, (0.3, 1.3)))}
    terms["price_per_mwh"] = rounded(case.diesel_price * draw(rng, (0.2, 0.9)))
    case.fields["grid"] = terms | ({"bus": "b0"} if "network" in case.fields else {})
    return True


def tariff(rng: random.Random, case: Mixed) -> bool:
    """Dearer in the evening and cheaper at night; or a market's price, which swings and is sometimes under zero."""
    if terms := case.fields.get("grid"):
        shape = np.where(HOURS.hour < 6, 0.6, np.where(HOURS.hour.isin(range(17, 22)), 1.8, 1.0))
        if rng.random() < 0.4:
            shape = shape + np.repeat([rng.gauss(0, 0.4) for _ in range(len(HOURS) // 6)], 6)
        case.series["tariff"], terms["price_per_mwh"] = terms["price_per_mwh"] * shape, "tariff"
    return bool(terms)


def exports(rng: random.Random, case: Mixed) -> bool:
    """At a feed-in price, which may be above the night's import price, or at the import price itself."""
    if terms := case.fields.get("grid"):
        terms["export_mw"] = rounded(terms["import_mw"] * rng.choice((0.5, 1)))
        feed_in = rounded(case.diesel_price * draw(rng, (0.05, 0.3)))
        terms["export_price_per_mwh"] = rng.choice((feed_in, feed_in, terms["price_per_mwh"]))
    return bool(terms)


def demand_charge(rng: random.Random, case: Mixed) -> bool:
    if terms := case.fields.get("grid"):
        terms["demand_charge_per_mw"] = rounded(case.diesel_price * draw(rng, (10, 60)))  # hours of diesel, a month
    return bool(terms)


def outages(rng: random.Random, case: Mixed) -> bool:
    if terms := case.fields.get("grid"):
        mains, mean_hours = np.ones(len(HOURS)), draw(rng, (1, 8))
        for start in rng.sample(range(len(HOURS)), round(draw(rng, (10, 400)))):
            mains[start : start + 1 + int(rng.expovariate(1 / mean_hours))] = 0
        case.series["mains"], terms["available"] = mains, "mains"
    return bool(terms)


def renewable_share(rng: random.Random, case: Mixed) -> bool:
    if plants := "renewable_types" in case.fields:
        case.section("limits")["renewable_share"] = rng.choice((0.2, 0.4, 0.6, 0.7))
    return plants


def unserved_share(rng: random.Random, case: Mixed) -> bool:
    """In half of the cases it is the only reason to serve the load."""
    case.section("limits")["unserved_share"] = rng.choice((0.005, 0.02, 0.05))
    case.fields["shed_penalty"] *= rng.choice((0, 1))
    return True


def _litres(rng: random.Random, case: Mixed) -> float:
    """From well under what diesel alone would burn in a year, to too much to bind."""
    alone = LITRES_PER_MWH * LOAD_FACTOR * case.peak * 8760
    return rounded(alone * draw(rng, (0.5, 2) if "renewable_types" in case.fields else (1.4, 2)))


def fuel_limit(rng: random.Random, case: Mixed) -> bool:
    if case.generators:
        case.section("limits")["fuel_litres_per_year"] = _litres(rng, case)
    return bool(case.generators)


def co2_limit(rng: random.Random, case: Mixed) -> bool:
    if case.generators:
        case.section("limits")["co2_kg_per_year"] = rounded(CO2_KG_PER_LITRE * _litres(rng, case))
    return bool(case.generators)


def renewable_reserve(rng: random.Random, case: Mixed) -> bool:
    if plants := "renewable_types" in case.fields:
        case.section("security")["reserve_renewable_share"] = rng.choice((0.25, 0.5, 0.8))
    return plants


def reserve_minutes(rng: random.Random, case: Mixed) -> bool:
    if reserves := bool(case.fields.get("security")):
        case.section("security")["reserve_minutes"] = rng.choice((10, 30, 120))
    return reserves


def ranks(rng: random.Random, case: Mixed) -> bool:
    """A clinic that must not go dark, and a mill by day that may be cheaper to stop than to fuel."""
    place = {key: bus for key, bus in case.fields["loads"][-1].items() if key == "bus"}
    clinic = {"p_mw": rounded(0.05 * case.peak), "shed_penalty": rounded(300 * case.diesel_price)}
    mill = {"p_mw": rounded(0.15 * case.peak), "shed_penalty": rounded(case.diesel_price * draw(rng, (0.5, 3)))}
    case.series["mill"] = HOURS.hour.isin(range(9, 16)).astype(float)
    case.fields["loads"] += [place | clinic, place | mill | {"profile": "mill"}]
    return True


def dump_load(rng: random.Random, case: Mixed) -> bool:
    case.fields["sites"][0]["dump_load_mw"] = rounded(case.peak * draw(rng, (0.1, 0.5)))
    return True


def cyclic(_: random.Random, case: Mixed) -> bool:
    for battery in case.fields["battery_types"]:
        battery["initial_soc"] = "cyclic"
    return True


def losses(_: random.Random, case: Mixed) -> bool:
    if network := case.fields.get("network"):
        network["losses"] = True
    return bool(network)


def quadratic_fuel(rng: random.Random, case: Mixed) -> bool:
    share = draw(rng, (0.05, 0.5))  # of the fuel's price, that the square adds at full output
    for t in case.generators:
        t["quadratic_cost"] = rounded(share * case.diesel_price / t["p_max_mw"])
    return bool(case.generators)


def ramps(rng: random.Random, case: Mixed) -> bool:
    share = rng.choice((0.4, 0.6))  # of the rating, in a step: over the least output, so that a generator can start
    for t in case.generators:
        rate = rounded(share * t["p_max_mw"] * 60 / case.fields["step_minutes"])
        t |= {"ramp_up_mw_per_hour": rate, "ramp_down_mw_per_hour": rate}
    return bool(case.generators)


# The share of cases that have each part, among those that can. A part may act on those above it.
PARTS: dict[Part, float] = {
    no_diesel: 0.12,
    grid: 0.3,
    tariff: 0.6,
    exports: 0.5,
    demand_charge: 0.4,
    outages: 0.6,
    renewable_share: 0.2,
    unserved_share: 0.15,
    fuel_limit: 0.1,
    co2_limit: 0.1,
    renewable_reserve: 0.2,
    reserve_minutes: 0.3,
    ranks: 0.25,
    dump_load: 0.2,
    cyclic: 0.4,
    losses: 0.5,
    quadratic_fuel: 0.2,
    ramps: 0.15,
}
EACH_ADDITION = 0.06


def mixed_case(seed: int) -> Mixed:
    """Each part has a random stream of its own, so that a new one leaves the others as they were."""
    case = Mixed(generator.case_fields(seed) | {"name": f"mixed{seed}"})
    for part, share in PARTS.items():
        rng = random.Random(f"{seed} {part.__name__}")
        if rng.random() < share and part(rng, case):
            case.parts.append(part.__name__)
    possible = [name for name in ADDITIONS if case.generators or name not in NEED_A_GENERATOR]
    case.additions = [name for name in possible if random.Random(f"{seed} {name}").random() < EACH_ADDITION]
    return case


def describe(case: Mixed) -> str:
    """A few words for a table."""
    parts = ", ".join(name.replace("_", " ") for name in (*case.parts, *case.additions))
    return "; ".join(filter(None, [generator.describe(case.fields), parts]))


def write_case(case: Mixed, folder: Path) -> Path:
    """Write the case file, and any series of its own beside it. Its additions are not in the file."""
    path, fields = Path(folder) / f"{case.fields['name']}.yaml", dict(case.fields)
    path.parent.mkdir(parents=True, exist_ok=True)
    if case.series:
        pd.DataFrame(case.series, HOURS).round(2).to_csv(path.with_suffix(".csv"))
        fields["profiles"] = [*fields["profiles"], {"file": path.with_suffix(".csv").name}]
    path.write_text(yaml.safe_dump(fields, sort_keys=False), encoding="utf-8")
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("seeds", type=int, nargs="+")
    arguments = parser.parse_args()
    for each in map(mixed_case, arguments.seeds):
        print(f"{write_case(each, arguments.folder)}: {describe(each)}")
