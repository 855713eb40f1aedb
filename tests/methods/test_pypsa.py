"""One bus, linear costs and no commitment: the optimum is PyPSA's."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import battery, busbar, busbar_fields, diesel, solar, solve

import mdop_lib as mdop

pytest.importorskip("pypsa")
pypsa_optimum = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "pypsa_peer.py"))["pypsa_optimum"]

STORES = {
    "plain": {},
    "worn and half full": {"wear_cost_per_mwh": 220, "min_soc": 0.2, "initial_soc": 0.5},
    "fixed capacity": {"cost_per_mwh": None, "energy_mwh": 2},
}


def island(steps=96, grid=None, **store):
    r, hour = np.random.default_rng(1), np.arange(steps) / 2
    load = 0.6 + 0.3 * np.sin(2 * np.pi * (hour - 13) / 24) + 0.1 * r.random(steps)
    sun = np.maximum(0, np.sin(2 * np.pi * (hour - 6) / 24)) * r.uniform(0.5, 1, steps)
    fields = {"max_mva": 5, "energy_mwh": 30, "cost_per_mva": 2e5, "cost_per_mwh": 2.5e5, "lifetime_years": 12}
    profiles = {"load": load, "sun": sun, "mains": 1.0 * (hour % 24 < 18), "tariff": np.where(hour % 24 < 7, 90, 260)}
    case = busbar_fields(
        [diesel(p_max_mw=0.9, efficiency=0.9, linear_cost=5, litres_per_mwh=260)],
        [battery(charge_efficiency=0.95, discharge_efficiency=0.9, **fields | store)],
        [solar(cost_per_mw=9e5, max_mw=8, upkeep_per_year=0.01)],
        grid=grid,
        step_minutes=30,
        cost_period_minutes=15,
        shed_penalty=2000,
        economics={"discount_rate": 0.06, "project_years": 25, "fuel_price_per_litre": 1.3},
    )
    return mdop.make_case(
        case, pd.DataFrame(profiles, pd.date_range("2023-01-31", periods=steps, freq="30min"), dtype=float)
    )


@pytest.mark.parametrize("store", STORES.values(), ids=STORES)
def test_the_optimum_matches(store):
    case = island(**store)
    best, seconds = pypsa_optimum(case)
    assert seconds > 0
    for method in ("certified", "monolithic"):
        plan = solve(case, method)
        assert plan.cost == pytest.approx(best, rel=2e-5)
        assert plan.lower_bound <= best * (1 + 1e-7)
        assert plan.battery_mva.item() > 0.1 and plan.renewable_mw.item() > 0.1 and plan.generator_p.max() > 0.01


@pytest.mark.parametrize("demand_charge", [0, 9000])
def test_the_optimum_matches_beside_a_grid_that_fails(demand_charge):
    grid = {"import_mw": 0.8, "price_per_mwh": "tariff", "export_mw": 0.3, "export_price_per_mwh": 60}
    case = island(grid=grid | {"available": "mains", "demand_charge_per_mw": demand_charge})
    best, plan = pypsa_optimum(case)[0], solve(case)
    assert plan.cost == pytest.approx(best, rel=2e-5) and plan.lower_bound <= best * (1 + 1e-7)
    assert plan.grid_p.max() > 0.1 and plan.grid_p.min() < -0.1


def test_the_optimum_matches_in_blocks(small_blocks):
    case = island(192)
    best, _ = pypsa_optimum(case)
    small_blocks(block=48, margin=12, window=48)
    plan = solve(case, gap=1e-3)
    assert plan.lower_bound <= best * (1 + 1e-7) <= plan.cost * (1 + 1e-6)
    assert plan.gap <= 1e-3


def test_the_peer_refuses_what_it_cannot_state():
    with pytest.raises(mdop.InputError, match="G.no_load_cost"):
        pypsa_optimum(busbar([1], [diesel(no_load_cost=1)]))
