"""Each extension on a case small enough to work out on paper, for every method."""

import numpy as np
import pytest
from support import battery, busbar, diesel, near, solar, solve, solve_fully

import mdop_lib as mdop

LOSSY = {"charge_efficiency": 0.8, "discharge_efficiency": 0.5}


def test_pv_is_sized_and_curtailed(method):
    # A MW costs 30. It saves 150 up to 1 MW, 50 up to 2 MW, and then nothing.
    case = busbar([1, 1, 1], [diesel(linear_cost=100)], [], [solar(fixed_cost=5, cost_per_mw=30)], sun=[0, 0.5, 1])
    plan = solve_fully(case, method)
    assert plan.renewable_mw.values == near([2])
    assert plan.renewable_p.values == near([[0, 1, 1]])
    assert plan.cost == near(5 + 60 + 100)


def test_pv_that_does_not_repay_its_fixed_cost_is_not_built(method):
    case = busbar([1, 1], [diesel(linear_cost=100)], [], [solar(fixed_cost=101)], sun=[0, 1])
    plan = solve_fully(case, method)
    assert plan.renewable_mw.values == near([0])
    assert plan.cost == near(200)


def test_a_site_limits_its_renewable_plants(method):
    plants = [solar(cost_per_mw=1), solar("Wind", cost_per_mw=2, profile="load")]
    sites = [{"generators": ["G"], "renewables": ["PV", "Wind"], "max_renewables": 1}]
    plan = solve_fully(busbar([0.5, 1], [diesel(linear_cost=100)], [], plants, sun=[1, 0], sites=sites), method)
    assert plan.renewable_mw.values == near([0, 1])


@pytest.mark.parametrize("stages", [1, 3])
def test_surplus_sun_is_curtailed_and_never_burnt_in_a_battery(method, stages):
    store = battery(energy_mwh=0.4, **LOSSY)
    sun = [1, 1, 1, 0, 1, 1]
    case = busbar([0.2] * 6, [diesel(linear_cost=100)], [store], [solar()], ["G", "B", "PV"], sun=sun)
    plan = solve(case, method, stages=stages)
    p = plan.battery_p.values[0]
    assert np.diff(plan.battery_energy.values[0], prepend=0) == near(np.where(p > 0, -p / 0.5, -p * 0.8), 1e-6)
    assert not plan.battery_dumped.any()
    if stages == 1:
        assert plan.cost == near(0)


def test_n_minus_1_keeps_a_second_generator_running(method):
    sites = [{"generators": ["G"]}] * 3
    g = diesel(fixed_cost=100, no_load_cost=10, linear_cost=20)
    plan = solve_fully(busbar([0.8, 1.5], [g], sites=sites, security={"n_minus_1": True}), method)
    assert plan.generator_on.sum("generator").values.tolist() == [2, 3]
    assert plan.cost == near(300 + 50 + 46)


def test_n_minus_1_with_unlike_units_is_set_by_the_smaller(method):
    case = busbar([0.8, 0.2], [diesel(), diesel("S", p_max_mw=0.3)], security={"n_minus_1": True}, shed_penalty=100)
    assert solve_fully(case, method).shed_p.values == near([[0.5, 0]])


@pytest.mark.parametrize("minutes, mwh", [(None, 1.2), (30, 0.6)])
def test_n_minus_1_takes_a_battery_s_power_and_energy(method, minutes, mwh):
    # To stand in for 0.6 MW, it needs 0.6 MVA, and twice the energy that it would deliver.
    store = battery(cost_per_mva=10, cost_per_mwh=100, energy_mwh=5, initial_soc=1, **LOSSY)
    case = busbar([0.6, 0.6], [diesel()], [store], security={"n_minus_1": True, "reserve_minutes": minutes})
    plan = solve_fully(case, method)
    assert plan.battery_mwh.values == near([mwh])
    assert plan.cost == near(6 + 100 * mwh)
    assert any(note.startswith("N-1") and "Not guaranteed" in note for note in mdop.audit(case, plan).notes)


def test_n_minus_1_covers_the_loss_of_a_battery(method):
    # The battery could serve the night alone, but the diesel must idle beside it.
    equipment = [diesel(no_load_cost=10, linear_cost=50)], [battery(energy_mwh=3)], [solar()], ["G", "B", "PV"]
    plan = solve_fully(busbar([0.2, 0.5], *equipment, sun=[1, 0], security={"n_minus_1": True}), method)
    assert plan.generator_on.values.tolist() == [[0, 1]]
    assert plan.cost == near(10)


@pytest.mark.parametrize(
    "security, served",
    [
        ({"reserve_mw": 0.3}, 0.7),
        ({"reserve_load_share": 0.25}, 0.8),
        ({"reserve_mw": 0.4, "reserve_load_share": 0.2}, 0.5),
    ],
)
def test_spinning_reserve_is_held_back(method, security, served):
    case = busbar([0.4, 0.9], [diesel(efficiency=0.5, p_max_mw=2)], security=security, shed_penalty=100)
    assert solve_fully(case, method).generator_p.values == near([[0.4, served]])


@pytest.mark.parametrize("wear, cost", [(30, 0.2 * 30), (130, 0.2 * 100)])
def test_wear_is_charged_on_energy_delivered(method, wear, cost):
    equipment = [diesel(linear_cost=100)], [battery(wear_cost_per_mwh=wear, **LOSSY)], [solar()], ["G", "B", "PV"]
    case = busbar([0, 0, 0.4], *equipment, sun=[1, 1, 0], step_minutes=30)
    assert solve_fully(case, method).cost == near(cost)


def test_a_discharge_curve_costs_more_at_high_power(method):
    # 0.5 MW at 100% and 0.3 MW at 50% draw 1.1 MWh.
    store = battery(energy_mwh=2, discharge_curve=[{"above": 0.5, "efficiency": 0.5}])
    g = diesel(linear_cost=10, p_max_mw=1)
    case = busbar([0, 0, 1.8], [g], [store], existing=["G", "B"])
    plan = solve_fully(case, method)
    assert plan.battery_energy.values[0, 1:] == near([1.1, 0])
    assert plan.cost == near(21)


def test_a_charge_curve_costs_more_at_high_power(method):
    # The pieces of a 2 MVA battery store 0.4 * 0.9 and 0.4 * 0.8; the last 0.12 MWh takes 0.24.
    curve = [{"above": 0.2, "efficiency": 0.8}, {"above": 0.4, "efficiency": 0.5}]
    store = battery(max_mva=2, charge_efficiency=0.9, charge_curve=curve)
    case = busbar([0, 2.8], [diesel(linear_cost=10, p_max_mw=2)], [store], existing=["G", "B"])
    assert solve_fully(case, method).battery_p.values == near([[-1.04, 0.8]])


def test_energy_capacity_is_sized_and_priced(method):
    # 0.3 MWh delivered is 0.6 drawn, which is the usable 75% of 0.8.
    store = battery(cost_per_mwh=50, energy_mwh=4, min_soc=0.25, **LOSSY)
    plan = solve_fully(busbar([0, 1.3], [diesel()], [store]), method)
    assert plan.battery_mwh.values == near([0.8])
    assert plan.battery_energy.values == near([[0.8, 0.2]])
    assert plan.cost == near(40)


def test_initial_charge_is_usable_down_to_the_minimum_and_must_be_restored(method):
    store = battery(min_soc=0.2, initial_soc=0.6)
    case = busbar([1.5, 0], [diesel(linear_cost=10)], [store], existing=["G", "B"], shed_penalty=100)
    plan = solve_fully(case, method)
    assert plan.battery_energy.values == near([[0.2, 0.6]])
    assert plan.cost == near(10 + 10 + 4)


@pytest.mark.parametrize("stages", [1, 2, 4])
def test_initial_charge_is_never_free_energy(method, stages):
    case = busbar([0.5] * 4, [diesel(linear_cost=10)], [battery(initial_soc=1, energy_mwh=2)], existing=["G", "B"])
    plan = solve(case, method, stages=stages)
    assert plan.battery_energy.values[0, -1] == near(2)
    assert plan.generator_p.sum() + plan.shed_p.sum() == near(2)


def test_existing_equipment_is_free_keeps_its_size_and_is_outside_the_maxima(method):
    existing = [{"type": "G"}, {"type": "B", "mva": 0.2, "mwh": 0.1}, {"type": "PV", "mw": 0.3}]
    sites = [{"generators": ["G"], "max_generators": 1, "existing": existing}]
    types = [diesel(fixed_cost=100)], [battery(fixed_cost=9, cost_per_mva=9, cost_per_mwh=9)], [solar(cost_per_mw=9)]
    plan = solve_fully(busbar([0, 2.5], *types, sun=[1, 1], sites=sites, shed_penalty=1000), method)
    assert plan.generator_built.values.tolist() == [1, 1]
    assert [plan[name].item() for name in ("battery_mva", "battery_mwh", "renewable_mw")] == near([0.2, 0.1, 0.3])
    assert plan.cost == near(100 + 100)


@pytest.mark.parametrize("start, on, cost", [(15, [1, 0, 0, 1], 50), (25, [1, 1, 1, 1], 65)])
def test_a_start_cost_is_weighed_against_idling(method, start, on, cost):
    case = busbar([0.5, 0, 0, 0.5], [diesel(start_cost=start, no_load_cost=20)], step_minutes=30)
    plan = solve_fully(case, method)
    assert plan.generator_on.values.tolist() == [on]
    assert plan.cost == near(cost)


@pytest.mark.parametrize(
    "generator, economics, yearly",
    [
        ({"lifetime_years": 10}, {}, 0.1),
        ({}, {"project_years": 20}, 0.05),
        ({"lifetime_years": 2}, {"discount_rate": 0.1, "project_years": 20}, 0.121 / 0.21),
        ({"lifetime_years": 10, "upkeep_per_year": 0.03}, {}, 0.13),
    ],
)
def test_capital_is_prorated_to_the_horizon(method, generator, economics, yearly):
    case = busbar([0.5, 0.5], [diesel(fixed_cost=876_000, **generator)], economics=economics)
    assert solve_fully(case, method).cost == near(200 * yearly)


def test_fuel_in_litres_is_per_hour_whatever_the_cost_period(method):
    g = diesel(no_load_litres_per_hour=20, litres_per_mwh=250, efficiency=0.8)
    case = busbar([0.4, 0.4], [g], step_minutes=30, cost_period_minutes=15, economics={"fuel_price_per_litre": 1.2})
    assert solve_fully(case, method).cost == near(1.2 * (20 + 250 * 0.5))


def with_choices(load, **fields):
    generators = [diesel(fixed_cost=10, linear_cost=10), diesel("H", fixed_cost=500)]
    store = battery(cost_per_mva=10, cost_per_mwh=10)
    return busbar(load, generators, [store], [solar(cost_per_mw=5)], sun=[1] + [0] * (len(load) - 1), **fields)


@pytest.fixture(scope="module")
def design():
    plan = solve(with_choices([0, 1.2], shed_penalty=1000), gap=1e-7)
    assert plan.cost == near(10 + 10 + 0.2 * 25)
    return plan


@pytest.mark.parametrize("load, running", [([0, 1, 2], 20 + 800), ([0, 0], 0)], ids=["heavier", "none"])
def test_a_design_is_kept_on_other_loads(method, design, load, running):
    plan = solve_fully(with_choices(load, shed_penalty=1000), method, design=design)
    for name in ("generator_built", "battery_built", "battery_mva", "battery_mwh", "renewable_mw"):
        assert plan[name].values == near(design[name].values, 1e-6)
    assert plan.cost == near(15 + running, 1e-2)


def test_a_design_that_the_case_cannot_hold_is_refused(design):
    with pytest.raises(mdop.InputError, match="design.*B@busbar.*does not offer"):
        solve(busbar([1, 1], [diesel()]), design=design)
    with pytest.raises(mdop.InputError, match="design.*B@busbar is larger"):
        solve(busbar([1], [diesel()], [battery(max_mva=0.1)], [solar()], sun=[1]), design=design)
    with pytest.raises(mdop.InputError, match="design.*pass a plan"):
        solve(busbar([1], [diesel()]), design="plan.nc")


def test_a_design_moves_to_a_case_with_less_energy_on_offer_only_if_it_fits(design):
    with pytest.raises(mdop.InputError, match="design.*B@busbar is larger"):
        solve(busbar([1], [diesel()], [battery(energy_mwh=0.1, cost_per_mwh=1)], [solar()], sun=[1]), design=design)
