"""Faults that other planning tools have shipped, each at its smallest, for every method."""

import numpy as np
import pytest
from support import battery, busbar, diesel, near, solve, solve_fully

import mdop_lib as mdop


@pytest.mark.parametrize("stages", [3, 6])
def test_minimum_up_time_crosses_stages(method, stages):
    case = busbar([0.5, 0, 0, 0, 0, 0], [diesel(min_up_hours=4, no_load_cost=10)])
    plan = solve(case, method, stages=stages)
    assert plan.generator_on.values.tolist() == [[1, 1, 1, 1, 0, 0]]
    assert plan.cost == near(40)


def test_minimum_down_time_crosses_stages(method):
    # It must stop in the second hour, and then rest for three: one of the hours with load goes unserved.
    case = busbar([0.8, 0, 0, 0.5, 0.5, 0.5], [diesel(p_min_mw=0.4, min_down_hours=3)], shed_penalty=100)
    plan = solve(case, method, stages=3)
    best, second_best = [1, 0, 0, 0, 1, 1], [0, 0, 0, 1, 1, 1]
    assert plan.generator_on.values[0].tolist() in ([best, second_best] if method == "mpc" else [best])


def test_minimum_times_are_rounded_up_to_whole_steps(method):
    case = busbar([0.5, 0, 0, 0, 0], [diesel(min_up_hours=0.6, no_load_cost=10)], step_minutes=15)
    assert solve(case, method, stages=2).generator_on.values.tolist() == [[1, 1, 1, 0, 0]]


def test_last_output_crosses_stages(method):
    case = busbar([0.02, 0.02, 0.05, 0.03], [diesel(ramp_up_mw_per_hour=0.01, linear_cost=1)], shed_penalty=1000)
    plan = solve(case, method, stages=2)
    assert plan.generator_p.values == near([[0.02, 0.02, 0.03, 0.03]], 1e-6)
    assert plan.shed_p.values == near([[0, 0, 0.02, 0]], 1e-6)


def test_ramp_down_crosses_stages(method):
    # The load falls faster than the generator can, so some is shed beforehand.
    case = busbar([0.9, 0.9, 0.3, 0.3], [diesel(ramp_down_mw_per_hour=0.4)], shed_penalty=1000)
    assert solve(case, method, stages=2).generator_p.values == near([[0.9, 0.7, 0.3, 0.3]])


def test_ramps_are_on_delivered_output_and_costs_on_gross(method):
    g = diesel(efficiency=0.5, p_max_mw=2, ramp_up_mw_per_hour=0.4, linear_cost=10, quadratic_cost=4)
    plan = solve(busbar([0.5, 1], [g], step_minutes=30, shed_penalty=1000), method, stages=2)
    assert plan.generator_p.values == near([[0.5, 0.7]])
    assert plan.cost == near((10 * (1 + 1.4) + 4 * (1 + 1.4**2) + 1000 * 0.3) / 2)


def test_stored_energy_crosses_stages(method):
    # The diesel is held at 50 kW, so the first stage ends with 40 kWh, all of which the second needs.
    held = diesel(p_min_mw=0.05, p_max_mw=0.05, min_up_hours=4)
    case = busbar([0.03, 0.03, 0.07, 0.07], [held], [battery()], existing=["G", "B"], shed_penalty=1000)
    plan = solve(case, method, stages=2)
    assert plan.battery_energy.values == near([[0.02, 0.04, 0.02, 0]], 1e-6)
    assert plan.cost == near(0)


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_costs_do_not_depend_on_the_step(method, minutes):
    case = busbar([0.1] * (60 // minutes), [diesel(linear_cost=300)], step_minutes=minutes)
    assert solve(case, method).cost == near(30)


@pytest.mark.parametrize("minutes", [60, 15])
def test_every_price_is_per_cost_period(method, minutes):
    g = diesel(no_load_cost=2, linear_cost=10, quadratic_cost=5)
    case = busbar([1.5] * (60 // minutes), [g], step_minutes=minutes, cost_period_minutes=15, shed_penalty=100)
    assert solve(case, method, stages=2).cost == near(4 * (2 + 10 + 5 + 50))


def test_no_bound_is_above_the_optimum(method):
    case = busbar([0.025, 0.025], [diesel(fixed_cost=100, linear_cost=1000)])
    plan = solve(case, method)
    assert plan.cost == near(150)
    assert plan.attrs.get("lower_bound", 0) <= 150 + 1e-6
    assert mdop.lower_bound(case) <= 150


def test_a_full_battery_hides_no_surplus(method):
    full = battery(initial_soc=1, charge_efficiency=0.8, discharge_efficiency=0.7, energy_mwh=0.1)
    case = busbar([0.03] * 2, [diesel(p_min_mw=0.05, p_max_mw=0.05, linear_cost=100)], [full], existing=["G", "B"])
    plan = solve(case, method, stages=2)
    p, energy, dumped = (plan[f"battery_{name}"].values[0] for name in ("p", "energy", "dumped"))
    stored = np.where(p > 0, -p / 0.7, -p * 0.8)
    assert np.diff(energy, prepend=0.1) + dumped == near(stored, 1e-6)
    assert any("DUMPED" in note for note in mdop.audit(case, plan).notes) == bool(dumped.any())


def test_dumped_energy_is_announced():
    case = busbar([0.03], [diesel(p_min_mw=0.05, p_max_mw=0.05)], [battery(initial_soc=1)], existing=["G", "B"])
    with pytest.warns(UserWarning, match="ENERGY DUMPED.* 0.02 MWh"):
        mdop.solve(case, progress=False)


def test_a_shortfall_is_announced(method):
    with pytest.warns(UserWarning, match="LOAD SHED: 0.25 MWh"):
        plan = mdop.solve(busbar([0.5, 1.5], [diesel()], step_minutes=30), method, progress=False)
    assert plan.shed_p.values == near([[0, 0.5]], 1e-6)


def feeder(line, **network):
    return {
        "network": {"base_kv": 2, "lines": [line], **network},
        "loads": [{"bus": "far", "p_mw": 1, "profile": "load"}],
        "sites": [{"bus": "plant", "generators": ["G"]}],
        "shed_penalty": 100,
    }


@pytest.mark.parametrize("ends, sign", [(("plant", "far"), 1), (("far", "plant"), -1)])
def test_a_line_limit_sheds_load_and_flow_follows_the_written_direction(method, ends, sign):
    line = {"from": ends[0], "to": ends[1], "r_ohm": 0.01, "x_ohm": 0.01, "limit_mva": 0.5}
    plan = solve(busbar([0.4, 0.8], [diesel()], **feeder(line)), method, stages=2)
    assert plan.line_p.values == near([[0.4 * sign, 0.5 * sign]])
    assert plan.cost == near(30)


def test_the_voltage_band_sheds_load(method):
    # 1.05² - 0.95² = 2 * 0.8 * p / 2², so p is at most 0.5.
    line = {"from": "plant", "to": "far", "r_ohm": 0.8, "x_ohm": 0}
    plan = solve(busbar([0.4, 0.8], [diesel()], **feeder(line)), method, stages=2)
    assert plan.voltage_pu.isel(time=1).sel(bus=["plant", "far"]).values == near([1.05, 0.95])
    assert plan.cost == near(30)


def test_a_battery_rating_covers_real_and_reactive_power(method):
    # It gives 0.3 MW and 0.4 Mvar in the second hour, which takes 0.5 MVA.
    loads = [{"p_mw": 1, "profile": "load"}, {"p_mw": 0, "q_mvar": 0.4, "profile": "sun"}]
    case = busbar([0.2, 1.3], [diesel()], [battery(fixed_cost=7, cost_per_mva=100)], sun=[0, 1], loads=loads)
    plan = solve_fully(case, method)
    assert plan.battery_mva.values == near([0.5])
    assert plan.cost == near(57)


@pytest.mark.parametrize(
    "load, generators, fields, cost",
    [
        ([0, 0], [diesel(fixed_cost=5)], {}, 0),
        ([0.5], [diesel(fixed_cost=5, linear_cost=2)], {}, 6),
        ([0.5, 0.5], [diesel(fixed_cost=5)], {"shed_penalty": 0}, 0),
        ([0.5, 0.5], [diesel(fixed_cost=500)], {"shed_penalty": 3}, 3),
        ([0.5, 0.5], [diesel()], {"shed_penalty": 3, "sites": [{"generators": ["G"], "max_generators": 0}]}, 3),
        ([2e-4, 4e-4], [diesel(p_max_mw=1e-3, p_min_mw=1e-4, fixed_cost=5, linear_cost=1e4)], {}, 11),
        ([200, 400], [diesel(p_max_mw=500, p_min_mw=100, fixed_cost=5e8, quadratic_cost=1)], {}, 5e8 + 2e5),
        ([0.5, 0.5], [diesel(fixed_cost=5, linear_cost=2)], {"shed_penalty": 1e12}, 7),
        ([0.5, 1.5], [diesel(fixed_cost=5, linear_cost=2)], {"shed_penalty": 1e12}, 5e11 + 8),
        ([0.5, 1.0001], [diesel(linear_cost=2)], {}, 1003),
    ],
    ids=[
        "no load",
        "one step",
        "free shedding",
        "cheaper to shed",
        "nothing may be built",
        "watts",
        "a city",
        "huge penalty",
        "huge penalty paid",
        "100 W short",
    ],
)
def test_extremes(method, load, generators, fields, cost):
    plan = solve(busbar(load, generators, **fields), method, stages=2)
    assert plan.cost == near(cost, 0.02 if cost > 1000 else 1e-4)
    if method in ("certified", "monolithic"):
        assert plan.status == "optimal"


def test_a_case_with_no_plan_says_so(method):
    case = busbar([0.5, 0.5], [diesel()], security={"reserve_mw": 2})
    with pytest.raises(mdop.NoPlanError, match="reserves"):
        solve(case, method)
