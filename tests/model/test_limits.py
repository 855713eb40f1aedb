"""Limits on the renewable share, unserved energy, fuel and CO2; reserve for plants; a penalty for each load."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import allowance, battery, busbar, busbar_fields, diesel, near, random_fields, solar, solve, solve_fully

import mdop_lib as mdop
from mdop_lib.methods import limits as pricing

pytestmark = pytest.mark.filterwarnings("ignore:.*fuel_price_per_litre")

YEAR = 8760 / 2  # times the two hours of these cases


def half_sunny(**limits):
    """PV costs 30 for each MWh that it gives, against the diesel's 10, and can give half of the load."""
    generator = diesel(linear_cost=10, litres_per_mwh=250)
    return busbar([1, 1], [generator], [], [solar(cost_per_mw=30)], sun=[1, 0], limits=limits)


@pytest.mark.parametrize(
    ("key", "value", "price"),
    [
        ("renewable_share", 0.25, 20 * 0.02),
        ("fuel_litres_per_year", 375 * YEAR, 20 / 250),
        ("co2_kg_per_year", 375 * 2.68 * YEAR, 20 / 250 / 2.68),
    ],
)
def test_a_limit_buys_plant_and_reports_its_price(method, key, value, price):
    plan = solve_fully(half_sunny(**{key: value}), method)
    assert plan.cost == near(30 * 0.5 + 10 * 1.5, 1e-3) and plan.renewable_mw.values == near([0.5], 1e-4)
    assert plan.attrs[key] == pytest.approx(value, rel=1e-4)
    assert plan.attrs[f"{key}_price"] == pytest.approx(price, rel=1e-3)


def test_a_limit_that_does_not_bind_changes_nothing_and_is_free():
    plan = solve(half_sunny(fuel_litres_per_year=600 * YEAR))
    assert plan.cost == near(20) and plan.fuel_litres_per_year_price == near(0)
    assert plan.fuel_litres_per_year == near(500 * YEAR)


def test_no_more_is_shed_than_the_limit_allows(method):
    case = busbar([1, 1], [diesel(linear_cost=10)], shed_penalty=4, limits={"unserved_share": 0.1})
    plan = solve_fully(case, method)
    assert plan.cost == near(10 * 1.8 + 4 * 0.2) and plan.unserved_share_price == near(6 * 0.02)


def test_the_audit_fails_a_plan_that_breaks_a_limit():
    plan = solve(half_sunny(renewable_share=0.25))
    assert "not_renewable" in str(mdop.audit(half_sunny(renewable_share=0.3), plan).violations)


def test_a_limit_out_of_reach_is_named_with_the_best_that_can_be_met():
    with pytest.raises(mdop.NoPlanError, match="renewable_share of 0.9 cannot be met.*the best that can is 0.5"):
        solve(half_sunny(renewable_share=0.9))
    small = busbar([1, 2], [diesel()], limits={"unserved_share": 0.1})
    with pytest.raises(mdop.NoPlanError, match="unserved_share of 0.1 cannot be met; the best that can is 0.3333"):
        solve(small)


def test_where_shedding_has_a_price_the_plan_sheds_and_says_why():
    limits = {"fuel_litres_per_year": 250 * YEAR}
    case = busbar([1, 1], [diesel(linear_cost=10, litres_per_mwh=250)], shed_penalty=100, limits=limits)
    with pytest.warns(UserWarning, match="fuel_litres_per_year of 1,095,000 cannot be met without shedding.*2,190,000"):
        plan = solve(case)
    assert plan.cost == near(110) and "cannot be met" in plan.unmet_limits


def test_fuel_that_is_not_stated_cannot_be_limited():
    with pytest.raises(mdop.InputError, match="limits.co2_kg_per_year: the fuel of .*G.* is not stated"):
        busbar([1], [diesel()], limits={"co2_kg_per_year": 5})


def test_pricing_meets_the_limit_on_a_long_horizon():
    days = 6
    sun = np.tile(np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0), days)
    generator = diesel(linear_cost=200, no_load_cost=10, p_min_mw=0.2, p_max_mw=0.8, litres_per_mwh=270)
    store = battery(cost_per_mwh=900, cost_per_mva=200, energy_mwh=20, max_mva=3, charge_efficiency=0.9)
    equipment = [generator], [store], [solar(cost_per_mw=9000)]
    case = busbar([0.5] * len(sun), *equipment, sun=sun, shed_penalty=5000, limits={"renewable_share": 0.7})
    plan, whole = solve(case, gap=0.02), solve(case, "rh", gap=0.05, stages=1)
    assert plan.gap <= 0.02 and 0.7 <= plan.renewable_share + 1e-6 < 0.75 and plan.renewable_share_price > 0
    assert plan.lower_bound <= whole.cost and mdop.lower_bound(case) <= plan.cost


def between_two_limits(steps, minutes, **limits):
    """Fuel for all of the load is 1,000 litres an hour, at 1 each. Shedding all of it costs 3,000 an hour."""
    fields = {"step_minutes": minutes, "cost_period_minutes": 60, "economics": {"fuel_price_per_litre": 1}}
    return busbar([1] * steps, [diesel(p_max_mw=2, litres_per_mwh=1000)], shed_penalty=3000, limits=limits, **fields)


@pytest.mark.filterwarnings("ignore:LIMIT OUT OF REACH")
@pytest.mark.parametrize(("steps", "minutes"), [(120, 60), (400, 15)])
@pytest.mark.parametrize("limit", [{"fuel_litres_per_year": 800 * 8760}, {"co2_kg_per_year": 800 * 8760 * 2.68}])
def test_a_plan_is_found_between_two_limits_though_each_priced_plan_breaks_one(steps, minutes, limit):
    # At any prices, it is best to shed all of the load or none.
    plan = solve(between_two_limits(steps, minutes, unserved_share=0.3, **limit), gap=0.002)
    assert plan.status == "optimal" and plan.unserved_share == near(0.2, 1e-3)
    assert plan.cost == pytest.approx(steps * minutes / 60 * (800 + 0.2 * 3000), rel=0.002)


def test_limits_that_cannot_hold_together_are_proven_so_without_the_general_search(monkeypatch):
    monkeypatch.setattr("mdop_lib.certified.method._close_the_gap", lambda *_: pytest.fail("it was not proven"))
    with pytest.raises(mdop.NoPlanError, match="fuel_litres_per_year .* cannot be met without shedding"):
        solve(between_two_limits(120, 60, unserved_share=0.1, fuel_litres_per_year=800 * 8760), gap=0.01)


@pytest.mark.filterwarnings("ignore:LIMIT OUT OF REACH")
def test_a_case_too_large_for_the_general_search_has_a_plan_between_two_limits(monkeypatch):
    monkeypatch.setattr("mdop_lib.runtime.full_horizon.MAX_COLUMNS", 100)
    plan = solve(between_two_limits(2400, 60, unserved_share=0.3, fuel_litres_per_year=800 * 8760), gap=0.01)
    assert plan.gap <= 0.01 and plan.path == "one-bus search"
    assert plan.cost == pytest.approx(2400 * (800 + 0.2 * 3000), rel=0.01)


def test_a_limit_is_not_said_to_be_out_of_reach_without_a_bound_that_proves_it(monkeypatch):
    def cut_short(*arguments, **options):
        return replace(least_count(*arguments, **options), bound=0.0)

    least_count = pricing._least_count
    monkeypatch.setattr(pricing, "_least_count", cut_short)
    assert "unmet_limits" not in solve(half_sunny(renewable_share=0.9)).attrs


def test_shed_that_no_plan_can_avoid_does_not_put_a_limit_out_of_reach():
    """A peak at each midnight is shed whatever is built, and its penalty once counted as proof against the limit."""
    hour = np.arange(240) % 24
    sun, load = np.clip(np.sin((hour - 6) / 12 * np.pi), 0, None), np.where(hour == 0, 12, 1.0)
    equipment = [diesel(p_min_mw=0.3, no_load_cost=10, linear_cost=200)], [battery(max_mva=0.3, energy_mwh=2)]
    within, beyond = (
        busbar(load, *equipment, [solar(cost_per_mw=10, max_mw=8)], sun=sun, limits={"renewable_share": share})
        for share in (0.5, 0.6)
    )
    assert solve(within, gap=0.01).renewable_share >= 0.5
    with pytest.raises(mdop.NoPlanError, match="cannot be met"):
        solve(beyond, gap=0.01)


@pytest.mark.seeds(*range(6))
def test_no_priced_bound_is_above_the_optimum(seed, monkeypatch):
    fields, profiles = random_fields(seed, steps=4, history=1, most_generators=2)
    limits = [{"renewable_share": 0.2}, {"unserved_share": 0.3}, {"renewable_share": 0.1, "unserved_share": 0.9}]
    case = mdop.make_case(fields | {"shed_penalty": 60, "limits": limits[seed % 3]}, profiles)
    try:
        whole = solve(case, "monolithic", gap=1e-3)
    except mdop.NoPlanError:
        whole = None
    monkeypatch.setattr("mdop_lib.certified.method.why_not_one_bus", lambda *_: "")
    monkeypatch.setattr("mdop_lib.certified.method.SMALL", 0)
    if whole is None:
        with pytest.raises(mdop.NoPlanError):
            solve(case, gap=0.01)
    else:
        plan = solve(case, gap=0.01)
        assert plan.lower_bound <= whole.cost + allowance(case, whole.cost) and plan.gap <= 0.01


def test_reserve_for_the_sun_in_use_keeps_a_diesel_running(method):
    # The diesel's headroom, 0.6 - p, must be at least the sun's 1 - p times the share: so p is at most 0.2.
    generator = diesel(p_max_mw=0.6, p_min_mw=0.1, linear_cost=10, no_load_cost=3)
    case = busbar([1, 1], [generator], [], [solar()], sun=[1, 1], security={"reserve_renewable_share": 0.5})
    plan = solve_fully(case, method)
    assert plan.cost == near(2 * (3 + 1))
    stricter = busbar([1, 1], [generator], [], [solar()], sun=[1, 1], security={"reserve_renewable_share": 0.6})
    assert not mdop.audit(stricter, plan).checks["ok"]["spinning reserve"]


@pytest.mark.parametrize("feeder", [False, True])
def test_a_clinic_outranks_a_mill(method, feeder):
    # 1 MW of diesel serves the clinic and half of the homes; the mill is not worth its fuel.
    loads = [{"p_mw": 0.8, "shed_penalty": 1e5}, {"p_mw": 0.4}, {"p_mw": 0.3, "shed_penalty": 5}]
    fields = busbar_fields([diesel(linear_cost=10)], shed_penalty=100, loads=loads)
    if feeder:
        fields["network"] = {"base_kv": 11, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0}]}
        fields["loads"] = [load | {"bus": bus} for load, bus in zip(loads, "abb", strict=True)]
        fields["sites"] = [{"bus": "b", "generators": ["G"]}]
    plan = solve_fully(mdop.make_case(fields, pd.DataFrame(index=range(2))), method)
    assert plan.cost == near(2 * (10 + 100 * 0.2 + 5 * 0.3), 1e-2)
    assert plan.shed_p.values[:, 0] == near([0, 0.5] if feeder else [0.5])
