"""Small cases for the tests of the model and the methods: written by hand, or drawn from a seed."""

import math
import random
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

import mdop_lib as mdop

GUARD_SECONDS = 900  # turns a hang into a failure; no test comes near it


def diesel(name="G", **fields):
    return {"name": name, "p_max_mw": 1.0, **fields}


def battery(name="B", **fields):
    return {"name": name, "max_mva": 1.0, "energy_mwh": 1.0, **fields}


def solar(name="PV", **fields):
    return {"name": name, "max_mw": 5.0, "profile": "sun", **fields}


def busbar_fields(generators=(), batteries=(), renewables=(), existing=(), **fields):
    """One bus, hourly steps, and a load of 1 MW times the profile. Each type is on offer, or named in `existing`."""
    existing = [{"type": unit} if isinstance(unit, str) else unit for unit in existing]
    standing = {unit["type"] for unit in existing}
    kinds = {"generators": generators, "batteries": batteries, "renewables": renewables}
    site = {key: [t["name"] for t in types if t["name"] not in standing] for key, types in kinds.items()}
    return {
        "step_minutes": 60,
        "loads": [{"p_mw": 1.0, "profile": "load"}],
        "generator_types": list(generators),
        "battery_types": list(batteries),
        "renewable_types": list(renewables),
        "sites": [site | {"existing": existing}],
    } | fields


def busbar(load, *equipment, sun=None, **fields):
    profiles = pd.DataFrame({"load": load} | ({} if sun is None else {"sun": sun}), dtype=float)
    return mdop.make_case(busbar_fields(*equipment, **fields), profiles)


def write_case(folder, fields, name="case", **profiles):
    """Save a case and its profiles as a user would have them, and return the case file."""
    frame = pd.DataFrame(profiles)
    frame.index = pd.date_range("2024-01-01", periods=len(frame), freq=f"{fields['step_minutes']}min", name="time")
    frame.to_csv(folder / f"{name}.csv")
    path = folder / f"{name}.yaml"
    path.write_text(yaml.safe_dump(fields | {"profiles": {"file": f"{name}.csv"}}))
    return path


def solve(case, method="certified", **options):
    """A tight, quiet solve, which does not warn of shed or dumped energy, or give advice."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "LOAD SHED|ENERGY DUMPED|AT ITS MAXIMUM|SURPLUS|EMPTY START")
        plan = mdop.solve(case, method, **{"gap": 1e-5, "time_limit": GUARD_SECONDS, "progress": False} | options)
    assert "time_limit" in options or plan.status != "time_limit"
    return plan


def solve_fully(case, method, **options):
    """As `solve`, but the staged methods look to the horizon's end from each stage, so that all find the optimum."""
    return solve(case, method, **{"stages": 2, "iterations": 2, "overlap_hours": 24 * case.days} | options)


def near(expected, tolerance=1e-4):
    return pytest.approx(np.asarray(expected, float), rel=2e-5, abs=tolerance)


def allowance(case, cost):
    """How far two right answers may differ, given that each holds its constraints only to a tolerance."""
    return 2e-5 * abs(cost) + 1e-4 + 2e-7 * case.spec.shed_penalty * case.periods_per_step


def _random_generator(r, name, hours, history, extended):
    most, efficiency = r.choice([0.3, 0.5, 0.8, 1.2]), r.choice([1, 1, 0.8, 0.5])
    g = diesel(name, p_max_mw=most / efficiency, p_min_mw=r.choice([0, 0.2, 0.4, 0.7]) * most / efficiency)
    g |= {"efficiency": efficiency, "fixed_cost": r.uniform(0, 150), "no_load_cost": r.choice([0, 3, 10, 30])}
    g |= {"linear_cost": r.uniform(5, 80), "quadratic_cost": r.choice([0, 10, 60])}
    g["q_min_mvar"], g["q_max_mvar"] = r.choice([(-0.4, 0.4)] * 4 + [(0, 0.1), (-0.2, 0.2), (0.05, 0.3)])
    for way in ("up", "down"):
        g[f"min_{way}_hours"] = r.choice([0, r.randint(1, history), r.uniform(0, history)]) * hours
        if r.random() < 0.5:
            g[f"ramp_{way}_mw_per_hour"] = r.choice([0.15, 0.45, 0.75]) * most / hours
    if extended:
        g |= _some(r, start_cost=r.uniform(1, 30), litres_per_mwh=40, no_load_litres_per_hour=4, upkeep_per_year=0.5)
    return g


def _random_battery(r, name, extended):
    b = battery(name, max_mva=r.choice([0.2, 0.5, 1]), energy_mwh=r.choice([0.1, 0.4, 1.5]))
    b |= {"fixed_cost": r.uniform(0, 30), "cost_per_mva": r.choice([0, 20, 100])}
    b |= {"charge_efficiency": r.choice([1, 0.9, 0.8]), "discharge_efficiency": r.choice([1, 0.9, 0.7])}
    if extended:
        b |= _some(r, cost_per_mwh=r.uniform(0, 40), wear_cost_per_mwh=8, min_soc=0.2, initial_soc=0.6)
        b |= _some(r, **{f"{way}_curve": [{"above": 0.4, "efficiency": 0.6}] for way in ("charge", "discharge")})
    return b


def _some(r, **fields):
    return {name: value for name, value in fields.items() if r.random() < 0.35}


def random_fields(seed, steps=None, history=None, extended=None, most_generators=4):
    """A case's fields and profiles. Odd seeds use the extensions; `history` caps the minimum times, in steps."""
    r = random.Random(seed)
    extended = seed % 2 if extended is None else extended
    steps, minutes = steps or r.randint(3, 7), r.choice([15, 30, 60])
    buses = [f"b{i}" for i in range(r.choice([1, 2, 3, 4, 5]))]
    fields = {"step_minutes": minutes, "cost_period_minutes": r.choice([15, 60])}
    fields["shed_penalty"] = r.choice([150, 2e3, 2e3, 1e5, 1e7])
    if len(buses) > 1:
        lines = []
        for i, bus in enumerate(buses[1:], start=1):
            ends = r.sample([r.choice(buses[:i]), bus], 2)
            impedance = {key: r.choice([0, 0.1, 0.6, 2.5]) for key in ("r_ohm", "x_ohm")}
            lines.append({"from": ends[0], "to": ends[1], "limit_mva": r.choice([None, 0.25, 0.5, 1])} | impedance)
        r.shuffle(lines)
        fields["network"] = {"base_kv": 4.16, "v_min_pu": r.choice([0.95, 0.99]), "v_max_pu": 1.03, "lines": lines}
    fields["loads"] = [
        {"bus": r.choice(buses), "p_mw": r.uniform(0.1, 0.6), "q_mvar": r.choice([0, 0.05, 0.15]), "profile": profile}
        for profile in "aba"[: r.randint(1, 3)]
    ]
    if r.random() < 0.15:
        fields["loads"].append({"bus": r.choice(buses), "p_mw": 0, "q_mvar": -0.06})
    generators = [
        _random_generator(r, f"G{i}", minutes / 60, history or steps, extended) for i in range(r.randint(1, 3))
    ]
    batteries = [_random_battery(r, f"B{i}", extended) for i in range(r.choice([0, 1, 1, 1, 2]))]
    fields |= {"generator_types": generators, "battery_types": batteries, "sites": []}
    for key, types, room in (("generators", generators, most_generators), ("batteries", batteries, 2)):
        room = r.randint(min(2, room) if key == "generators" else 1, room)
        while types and room:
            offered = r.sample([t["name"] for t in types], r.randint(1, min(room, len(types))))
            site = {"bus": r.choice(buses), key: offered, f"max_{key}": r.choice([None, 1, 1, 2])}
            standing = {"bus": site["bus"], "existing": [{"type": name} for name in offered]}
            fields["sites"].append(standing if extended and r.random() < 0.2 else site)
            room -= len(offered)
    if extended:
        fields["economics"] = {"fuel_price_per_litre": 0.5} | _some(r, discount_rate=0.08, project_years=0.002)
        fields["security"] = _some(r, n_minus_1=True, reserve_load_share=0.2, reserve_minutes=45)
        if r.random() < 0.15:
            fields["security"]["reserve_mw"] = 0.1
        if r.random() < 0.6:
            fields["renewable_types"] = [
                solar(fixed_cost=r.uniform(0, 20), cost_per_mw=r.choice([0, 20, 80]), max_mw=1.5)
            ]
            fields["sites"] += [{"bus": r.choice(buses), "renewables": ["PV"]} for _ in range(r.randint(1, 2))]
    period = r.choice([5, 9, 14])
    profiles = {
        "a": [0.6 + 0.35 * math.sin(2 * math.pi * t / period) + r.uniform(-0.1, 0.1) for t in range(steps)],
        "b": [r.choice([0, r.random(), r.random(), 1]) for _ in range(steps)],
        "sun": [max(0, math.sin(2 * math.pi * (t - 1) / period)) * r.uniform(0.5, 1) for t in range(steps)],
    }
    return fields, pd.DataFrame(profiles, dtype=float)


def with_cycles_and_dumps(fields, seed):
    r = random.Random(seed)
    for store in fields["battery_types"]:
        store |= {"initial_soc": "cyclic"} if r.random() < 0.8 else {}
    for site in fields["sites"]:
        site |= {"dump_load_mw": r.choice([0.05, 0.3])} if r.random() < 0.4 else {}
    return fields


def with_a_grid(fields, profiles, seed):
    """Outages, prices that may cross or go under zero, and perhaps a demand charge over the end of a month."""
    r, steps = random.Random(f"grid {seed}"), len(profiles)
    prices = r.choice([[5, 30], [20, 60, 140], [10, 300], [-15, 40, 90]])
    columns = {"mains": [0, 0.5, 1, 1, 1], "tariff": prices, "feed_in": r.choice([[0, 4], [15], [25, 100], [-10, 70]])}
    profiles = profiles.assign(**{name: r.choices(values, k=steps) for name, values in columns.items()}).astype(float)
    profiles.index = pd.date_range("2024-01-31 23:00", periods=steps, freq=f"{fields['step_minutes']}min")
    grid = {"import_mw": r.choice([0, 0.1, 0.3, 0.6, 2]), "export_mw": r.choice([0, 0.2, 0.2, 1.5])}
    grid |= {"available": "mains", "price_per_mwh": "tariff", "export_price_per_mwh": "feed_in"}
    grid |= _some(r, q_max_mvar=r.choice([0, 0.05]), demand_charge_per_mw=r.choice([3e3, 4e4]))
    if "network" in fields:
        grid["bus"] = r.choice(fields["network"]["lines"])["to"]
    elif "bus" in fields["loads"][0]:
        grid["bus"] = fields["loads"][0]["bus"]
    if r.random() < 0.4:
        fields = fields | {"security": fields.get("security", {}) | {"reserve_load_share": r.choice([0.1, 0.5])}}
    return fields | {"grid": grid}, profiles


def with_priorities(fields, seed):
    """One more load, which may be cheaper to shed than to serve, and perhaps a penalty of its own for the first."""
    r, (first, *others) = random.Random(f"priorities {seed}"), fields["loads"]
    mill = first | {"p_mw": r.uniform(0.1, 0.5), "q_mvar": r.choice([0, 0.1]), "profile": r.choice("ab")}
    loads = [first | _some(r, shed_penalty=600), *others, mill | {"shed_penalty": r.choice([0, 10, 40, 40, 120])}]
    return fields | {"loads": loads}


def random_case(seed, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*far below any real price")  # nor are they meant to be real
        return mdop.make_case(*random_fields(seed, **options))


def check_certificate(case, plan, best, gap):
    """The plan is sound, its bound is not above the optimum `best`, and it is as near as it says and was asked."""
    slack = allowance(case, best)
    assert mdop.audit(case, plan).ok
    assert plan.cost >= best - slack
    assert plan.lower_bound <= best + slack
    assert plan.cost <= best * (1 + plan.gap) + slack
    assert plan.gap <= gap
    assert plan.status == "optimal"


def check_search(case, best, search, monkeypatch, request):
    """The certified method meets the optimum `best` by one way: `general`, `busbar` or `blocks`."""
    if search == "blocks":
        request.getfixturevalue("small_blocks")(block=4, margin=1, window=2)
    else:
        monkeypatch.setattr("mdop_lib.certified.method.why_not_one_bus", lambda *_: "a test" * (search != "busbar"))
        monkeypatch.setattr("mdop_lib.certified.method.SMALL", 0)
    if best == np.inf:
        with pytest.raises(mdop.NoPlanError):
            solve(case)
    else:
        check_certificate(case, solve(case, gap=2e-3), best, 2e-3)
