"""Seeded cases, written as a planner would: a catalogue of sizes, generous maxima and round prices.

Each has a year of SimBench's profiles; 2016 has 366 days, so ask `load_case` for 365. Seeds under 2000 are for tuning.
The benchmark reports on others, which say nothing about generality once the solver has been tuned on them.

Usage: python -m benchmarks.generator FOLDER SEED [SEED ...]
"""

import argparse
import copy
import math
import random
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from mdop_lib.case.schema import Spec

Fields = dict[str, Any]

CASES = Path(__file__).resolve().parents[1] / "data/cases"
LOAD_SHAPES = {
    "slow.csv": ("mv_rural", "mv_semiurb", "mv_comm"),
    "fast.csv": ("lv_rural2", "lv_semiurb4", "lv_rural3"),
}

# Ranges, each drawn evenly on a log scale.
PEAK_MW = (0.005, 20)  # from a clinic to a mine
FUEL_PRICE = (0.4, 15)  # $ a litre: from subsidised to flown in
SHED_PENALTY = (500, 1e7)  # $ a MWh: from about the cost of diesel to the paper's "never"
GENEROSITY = (2, 100)  # a maximum, over the size that would plausibly be built
LARGEST_SET = (0.45, 1.3)  # over the peak: from three sets that share it to one that carries it alone
VOLTAGE_DROP = (1.1, 1.5)  # at the peak and fed from one end, over what the band allows: it binds, and can be relieved

# The share of cases that have each feature.
QUARTER_HOURS, FEEDER, MINIMUM_TIMES = 0.2, 0.2, 0.4
SPINNING, N_MINUS_1 = 0.35, 0.15
SUN, WIND = 0.7, 0.35
ALL_EXISTING, SOME_EXISTING = 0.15, 0.2
FIXED_UNITS = 0.3  # of battery types

MOST_SIZES, MOST_OF_A_SIZE = 5, 4
RATINGS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)  # a catalogue's steps in each decade
SMALLEST_SET_KW = 1  # nobody sells a smaller one
MVAR_PER_MW = 0.33  # a power factor of 0.95
V_MIN, V_MAX = 0.95, 1.05


class Chemistry(NamedTuple):
    cost_per_mva: float
    cost_per_mwh: float
    lifetime_years: float
    efficiency: float  # each way
    min_soc: float
    wear_cost_per_mwh: float


CHEMISTRIES = {
    "LFP": Chemistry(300_000, 400_000, 12, 0.95, 0.15, 15),
    "Lead": Chemistry(250_000, 200_000, 6, 0.9, 0.4, 50),
    "Flow": Chemistry(900_000, 350_000, 20, 0.85, 0.05, 3),
}


class Plant(NamedTuple):
    profile: str
    cost_per_mw: tuple[float, float]
    lifetime_years: float
    plausible_size: float  # over the peak
    climate: tuple[float, float]  # a factor on the profile, as SimBench's site is dull (7% of rating) and windy (55%)


PLANTS = {
    "PV": Plant("sun", (0.8e6, 2.5e6), 25, 2, (1.2, 1.6)),
    "Wind": Plant("wind", (2e6, 7e6), 20, 1, (0.4, 0.8)),
}


def rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def draw(rng: random.Random, span: tuple[float, float]) -> float:
    return rounded(math.exp(rng.uniform(*map(math.log, span))))


def _security(rng: random.Random, peak: float) -> Fields:
    kind = rng.random()
    if kind < N_MINUS_1:
        return {"n_minus_1": True}
    if kind < N_MINUS_1 + SPINNING:
        shares = [{"reserve_load_share": share} for share in (0.1, 0.15, 0.25)]
        return rng.choice([*shares, {"reserve_mw": rounded(0.1 * peak)}])
    return {}


def _diesel(kw: float, up_hours: float, down_hours: float) -> Fields:
    """Larger sets cost and burn less for each kW, along the curves that the field cases' catalogues follow."""
    mw = kw / 1000
    return {
        "name": f"G{kw:g}",
        "fixed_cost": rounded(1500 * kw**0.85, 3),
        "lifetime_years": 12,
        "upkeep_per_year": 0.02,
        "no_load_cost": rounded(0.02 * kw, 3),
        "no_load_litres_per_hour": rounded(0.07 * kw**0.92, 3),
        "litres_per_mwh": round(300 * kw**-0.035),
        "p_min_mw": rounded(0.3 * mw, 4),
        "p_max_mw": rounded(mw, 4),
        "q_min_mvar": rounded(-0.3 * mw, 4),
        "q_max_mvar": rounded(0.75 * mw, 4),
        "start_cost": rounded(0.02 * kw, 3),
        "min_up_hours": up_hours,
        "min_down_hours": down_hours,
    }


def _fleet(rng: random.Random, peak: float, security: Fields) -> dict[float, int]:
    """How many sets there are of each rating in kW. They alone can carry the peak and its reserve."""
    catalogue = [rounded(step * 10**decade, 3) for decade in range(5) for step in RATINGS]
    wanted = 1000 * peak * draw(rng, LARGEST_SET)
    place = next(k for k, kw in enumerate(catalogue) if kw >= max(wanted, SMALLEST_SET_KW))
    fleet = {}
    for _ in range(rng.randint(1, MOST_SIZES)):
        if place >= 0:
            fleet[catalogue[place]] = rng.randint(1, MOST_OF_A_SIZE)
        place -= rng.choice((1, 2, 2, 3))
    largest = max(fleet)
    needed = 1000 * (peak * (1 + security.get("reserve_load_share", 0)) + security.get("reserve_mw", 0))
    needed += largest if security.get("n_minus_1") else 0
    while sum(kw * count for kw, count in fleet.items()) < needed:
        fleet[largest] += 1  # never past four, as three of the largest pass the peak and its reserve
    return dict(sorted(fleet.items()))


def _battery(rng: random.Random, name: str, peak: float) -> tuple[Fields, int]:
    """A type, and how many of it a site offers: one to be sized, or several cabinets at a price for each."""
    chemistry, markup = CHEMISTRIES[name], rng.uniform(0.75, 1.75)  # for remoteness
    per_mva, per_mwh = rounded(markup * chemistry.cost_per_mva), rounded(markup * chemistry.cost_per_mwh)
    installation = 35_000 * peak**0.45
    fields = {
        "name": name,
        "lifetime_years": chemistry.lifetime_years,
        "upkeep_per_year": 0.015,
        "charge_efficiency": chemistry.efficiency,
        "discharge_efficiency": chemistry.efficiency,
        "min_soc": chemistry.min_soc,
        "initial_soc": 0.5,
        "wear_cost_per_mwh": chemistry.wear_cost_per_mwh,
    }
    if rng.random() < FIXED_UNITS:
        mva = rounded(peak * rng.uniform(0.25, 0.6))
        mwh = rounded(mva * rng.choice((2, 3, 4)), 3)
        price = rounded(installation / 2 + per_mva * mva + per_mwh * mwh, 3)
        return fields | {"fixed_cost": price, "max_mva": mva, "energy_mwh": mwh}, rng.randint(2, MOST_OF_A_SIZE)
    generosity = draw(rng, GENEROSITY)  # over a battery that carries half of the peak for four hours
    fields |= {"fixed_cost": rounded(installation), "cost_per_mva": per_mva, "cost_per_mwh": per_mwh}
    return fields | {"max_mva": rounded(generosity * peak / 2), "energy_mwh": rounded(generosity * peak * 2)}, 1


def _renewable(rng: random.Random, name: str, peak: float) -> Fields:
    plant = PLANTS[name]
    return {
        "name": name,
        "cost_per_mw": draw(rng, plant.cost_per_mw),
        "lifetime_years": plant.lifetime_years,
        "upkeep_per_year": 0.02,
        "max_mw": rounded(draw(rng, GENEROSITY) * plant.plausible_size * peak),
        "profile": plant.profile,
    }


def _power_house(rng: random.Random, fleet: dict[float, int]) -> Fields:
    """The sets as candidates, as existing plant, or as some of each."""
    sets = [f"G{kw:g}" for kw, count in fleet.items() for _ in range(count)]
    kind = rng.random()
    standing = []
    if kind < ALL_EXISTING:
        standing = sets
    elif kind < ALL_EXISTING + SOME_EXISTING:
        standing = rng.sample(sets, max(1, len(sets) // 3))
    offered = list((Counter(sets) - Counter(standing)).elements())
    return {"generators": offered, "existing": [{"type": name} for name in standing]}


def _feeder(rng: random.Random, peak: float, shape: str) -> tuple[Fields, list[Fields]]:
    """A chain of equal loads, too long to be fed from its head alone at the peak."""
    count, x_over_r = rng.randint(3, 8), rng.choice((0.25, 0.5, 1))
    base_kv = 0.4 if peak < 0.3 else 11 if peak < 5 else 33  # the usual level for the load
    # The squared voltage falls by 2 (r P + x Q) / kV² along a line, and the lines carry (count + 1) / 2 peaks in all.
    fall = draw(rng, VOLTAGE_DROP) * (V_MAX**2 - V_MIN**2)
    r_ohm = fall * base_kv**2 / ((count + 1) * peak * (1 + x_over_r * MVAR_PER_MW))
    line = {"r_ohm": rounded(r_ohm, 3), "x_ohm": rounded(r_ohm * x_over_r, 3), "limit_mva": rounded(2.3 * peak)}
    lines = [{"from": f"b{k}", "to": f"b{k + 1}"} | line for k in range(count)]
    loads = [{"bus": f"b{k + 1}"} | _load(peak / count, shape) for k in range(count)]
    return {"base_kv": base_kv, "v_min_pu": V_MIN, "v_max_pu": V_MAX, "lines": lines}, loads


def _load(mw: float, shape: str) -> Fields:
    return {"p_mw": rounded(mw, 6), "q_mvar": rounded(MVAR_PER_MW * mw, 3), "profile": shape}


def case_fields(seed: int) -> Fields:
    """The fields of a case file. Its profiles have absolute paths."""
    rng = random.Random(seed)
    peak = draw(rng, PEAK_MW)
    file = rng.choice(list(LOAD_SHAPES))
    shape = rng.choice(LOAD_SHAPES[file])
    security = _security(rng, peak)
    fleet = _fleet(rng, peak, security)
    times = (rng.choice((2, 3, 4)), rng.choice((1, 2))) if rng.random() < MINIMUM_TIMES else (1, 1)
    batteries = [_battery(rng, name, peak) for name in rng.sample(list(CHEMISTRIES), rng.choice((1, 1, 2, 3)))]
    plants = [name for name, share in (("PV", SUN), ("Wind", WIND)) if rng.random() < share]
    offers = [[battery["name"]] * count for battery, count in batteries]
    site = _power_house(rng, fleet) | {"batteries": sum(offers, []), "renewables": plants}
    fields = {
        "format": 1,
        "name": f"seed{seed}",
        "profiles": [{"file": str(CASES / file)}],
        "step_minutes": 15 if rng.random() < QUARTER_HOURS else 60,
        "shed_penalty": draw(rng, SHED_PENALTY),
        "loads": [_load(peak, shape)],
        "generator_types": [_diesel(kw, *times) for kw in fleet],
        "battery_types": [battery for battery, _ in batteries],
        "renewable_types": [_renewable(rng, name, peak) for name in plants],
        "sites": [site],
        "economics": {
            "discount_rate": rng.choice((0.05, 0.08, 0.12)),
            "project_years": 20,
            "fuel_price_per_litre": draw(rng, FUEL_PRICE),
        },
        "security": security,
    }
    if rng.random() < FEEDER:
        fields["network"], fields["loads"] = _feeder(rng, peak, shape)
        far_end = {"bus": fields["loads"][-1]["bus"], "batteries": offers[0], "renewables": plants[:1]}
        fields["sites"] = [{"bus": "b0"} | site, far_end]
    if plants:
        columns = {PLANTS[name].profile: {"scale": draw(rng, PLANTS[name].climate)} for name in plants}
        fields["profiles"].append({"file": str(CASES / "renewables.csv"), "columns": columns})
    fields["sites"] = [{key: value for key, value in each.items() if value} for each in fields["sites"]]
    return {key: value for key, value in fields.items() if value}


def write_case(seed: int, folder: Path) -> Path:
    """Write the case as `seed<seed>.yaml` in `folder`, and return its path."""
    fields = case_fields(seed)
    path = Path(folder) / f"{fields['name']}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(fields, sort_keys=False), encoding="utf-8")
    return path


def describe(fields: Fields) -> str:
    """A few words on any case, for a table."""
    spec = Spec.model_validate(fields)
    peak, diesels = spec.load_scale * sum(load.p_mw for load in spec.loads), {t.name for t in spec.generator_types}
    standing = sum(unit.type in diesels for site in spec.sites for unit in site.existing)
    sets = standing + sum(len(site.generators) for site in spec.sites)
    longest = max((t.min_up_hours for t in spec.generator_types), default=0)
    words = [
        f"{peak:.3g} MW" if peak >= 1 else f"{1000 * peak:.3g} kW",
        f"{sets} set{'s' * (sets != 1)} of {len(diesels)} size{'s' * (len(diesels) != 1)}"
        + f" ({standing} existing)" * bool(standing),
        *(t.name + " units" * (t.cost_per_mwh is None) for t in spec.battery_types),
        *(t.name for t in spec.renewable_types),
        f"fuel {spec.economics.fuel_price_per_litre:g}",
        f"shed {spec.shed_penalty:,.0f}",
        "N-1" if spec.security.n_minus_1 else "reserve" * spec.security.active,
        f"{longest:g} h runs" * (longest > 1),
        f"{spec.step_minutes:g} min" * (spec.step_minutes != 60),
        f"{len(spec.network.lines) + 1} buses" if spec.network else "",
    ]
    return ", ".join(filter(None, words))


# The fields that have each dimension, as exponents of (power, money). Litres stay litres, and volts stay volts.
DIMENSIONS = {
    (1, 0): "p_mw q_mvar p_min_mw p_max_mw q_min_mvar q_max_mvar ramp_up_mw_per_hour ramp_down_mw_per_hour max_mva "
    "energy_mwh max_mw mva mwh mw limit_mva reserve_mw",
    (-1, 0): "litres_per_mwh r_ohm x_ohm",
    (0, 1): "fixed_cost no_load_cost start_cost fuel_price_per_litre",
    (-1, 1): "shed_penalty linear_cost cost_per_mva cost_per_mwh cost_per_mw wear_cost_per_mwh",
    (-2, 1): "quadratic_cost",
}


def in_other_units(fields: Fields, power: float = 1, money: float = 1) -> Fields:
    """The same case with every size and load times `power`, and every sum of money times `money`.

    It is a change of units, so prices per MW fall as `power` rises. The optimum builds the same units, `power` times
    as large, and costs `money` times as much.
    """
    factors = {key: power**p * money**m for (p, m), keys in DIMENSIONS.items() for key in keys.split()}

    def convert(key: str, value: Any) -> Any:
        if key == "profiles" or value is None:
            return copy.deepcopy(value)
        if isinstance(value, dict):
            return {name: convert(name, item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [convert(key, item) for item in value]
        return float(value) * factors[key] if key in factors else value  # YAML may give 1e7 as text

    return convert("", fields | {"shed_penalty": fields.get("shed_penalty", Spec.model_fields["shed_penalty"].default)})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("seeds", type=int, nargs="+")
    arguments = parser.parse_args()
    for each in arguments.seeds:
        print(f"{write_case(each, arguments.folder)}: {describe(case_fields(each))}")
