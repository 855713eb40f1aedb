"""Replay: each controller against values worked out on paper, the audit, and another simulator."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import (
    battery,
    busbar,
    busbar_fields,
    diesel,
    near,
    random_fields,
    solar,
    solve,
    with_cycles_and_dumps,
    write_case,
)

import mdop_lib as mdop
from mdop_lib.cli import main
from mdop_lib.planning.controllers import simulation
from mdop_lib.planning.controllers.run import CONTROLLERS

pytestmark = pytest.mark.filterwarnings("ignore:.*far below any real price")


def everything(case):
    """A plan that builds all that the sites allow, as large as it may be, and says nothing else."""
    built = np.ones(len(case.units))
    for here, most in case.site_limits:
        built[list(here[most:])] = 0
    data, coords = {}, {"time": case.time}
    for kind, size in (("generator", "generator_built"), ("battery", "battery_mva"), ("renewable", "renewable_mw")):
        here = case.of_kind(kind)
        coords[kind] = [case.units[u].label for u in here]
        data[size] = kind, built[here] * [case.units[u].max_size for u in here]
        data[f"{kind}_built"] = kind, built[here]
    return xr.Dataset(data, coords)


def replay(case, controller="load_following", plan=None, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(LOAD SHED|ENERGY DUMPED|LIMITS BROKEN|has no prices)")
        return mdop.replay(case, everything(case) if plan is None else plan, controller, **options)


def test_load_following_empties_the_battery_and_then_makes_only_what_is_needed():
    sets = [diesel(p_min_mw=0.3, no_load_cost=10, linear_cost=100, start_cost=5, fixed_cost=7)]
    store = battery(charge_efficiency=0.8, discharge_efficiency=0.5, wear_cost_per_mwh=2)
    case = busbar([0.2, 0.3, 0.6, 0.1, 1.2], sets, [store], [solar(max_mw=2)], sun=[1, 0, 0, 0, 0], shed_penalty=1000)
    run = replay(case)
    assert run.renewable_p[0].values == near([1.2, 0, 0, 0, 0])  # the battery takes its 1 MW, and stores 0.8 MWh
    assert run.battery_energy[0].values == near([0.8, 0.2, 0, 0.16, 0])
    assert run.generator_p[0].values == near([0, 0, 0.5, 0.3, 1])
    assert run.shed_p[0].values == near([0, 0, 0, 0, 0.12])
    assert run.cost == near(7 + 3 * 10 + 1.8 * 100 + 5 + 2 * (0.3 + 0.1 + 0.08) + 120)
    assert (run.method, run.controller, run.status) == ("replay", "load_following", "replayed")


def test_cycle_charging_runs_flat_out_until_the_set_point():
    case = busbar([0.4] * 8, [diesel(no_load_cost=10, linear_cost=100)], [battery(max_mva=0.5, energy_mwh=1.3)])
    run = replay(case, "cycle_charging")
    assert run.generator_p[0].values == near([0.9, 0.9, 0.7, 0, 0, 0, 0.9, 0.9])  # 1 MWh is under 80% of 1.3
    assert run.battery_energy[0].values == near([0.5, 1, 1.3, 0.9, 0.5, 0.1, 0.6, 1.1])
    assert run.cost == near(5 * 10 + 430)
    assert replay(case, "cycle_charging", set_point=0.3).generator_p[0, :3].values == near([0.9, 0, 0.9])


def test_the_cheapest_sets_that_suffice_run_and_share_at_equal_marginal_cost():
    small, large = (
        diesel("S", p_max_mw=0.4, no_load_cost=1, linear_cost=50),
        diesel("L", no_load_cost=9, linear_cost=40),
    )
    assert replay(busbar([0.3, 0.8, 1.2], [small, large])).generator_p.values == near([[0.3, 0, 0.2], [0, 0.8, 1]])
    curved = [diesel("A", quadratic_cost=10), diesel("B", quadratic_cost=30)]
    assert replay(busbar([1.2], curved)).generator_p.values == near([[0.9], [0.3]])


def test_minimum_times_and_ramps_hold():
    timed = busbar([0.5, 0, 0, 0, 0.5, 0.5], [diesel(min_up_hours=3, min_down_hours=2, no_load_cost=1)])
    assert replay(timed).generator_on[0].values == near([1, 1, 1, 0, 0, 1])
    slow = diesel(ramp_up_mw_per_hour=0.3, ramp_down_mw_per_hour=0.4)
    run = replay(busbar([0.5, 1, 0, 0], [slow], [battery()]))
    assert run.generator_p[0].values == near([0.5, 0.8, 0.4, 0])
    assert run.battery_energy[0].values == near([0, 0, 0.4, 0.4]) and run.shed_p[0, 1] == near(0.2)


def test_a_reserve_starts_a_set_or_holds_the_battery_back_or_sheds():
    sets, half = [diesel(no_load_cost=1, linear_cost=10)], {"reserve_load_share": 0.5}
    run = replay(busbar([0.4, 0.5, 0.9], sets, [battery(initial_soc=1)], security=half))
    assert run.generator_on[0].values == near([0, 1, 1])  # 0.1 MWh would not back 0.25 MW
    assert run.shed_p[0].values == near([0, 0, 0.9 - 1.1 / 1.5])
    quick = {"reserve_mw": 1.2, "reserve_minutes": 30}  # 1 - (0.5 - p) + 2 (0.5 - p) >= 1.2
    run = replay(busbar([0.5], sets, [battery(max_mva=2, initial_soc=0.5)], security=quick))
    assert run.battery_p.item() == near(0.3) and run.status == "replayed"


def test_n_minus_1_runs_a_second_set_until_the_battery_can_cover_the_first():
    sets = [diesel("A", no_load_cost=1), diesel("C", no_load_cost=2)]
    case = busbar([0.5, 0, 0.5], sets, [battery()], [solar(max_mw=1)], sun=[0, 1, 0], security={"n_minus_1": True})
    run = replay(case)
    assert run.generator_on.values == near([[1, 0, 1], [1, 0, 0]])
    assert mdop.audit(case, run).ok and not run.shed_p.any()


def test_reactive_load_takes_up_the_battery_s_rating_or_starts_a_set():
    loads = [{"p_mw": 1, "q_mvar": 0.75, "profile": "load"}]
    store = battery(energy_mwh=5, initial_soc=1)
    run = replay(busbar([0.8, 1.2], [diesel(q_max_mvar=0.3, no_load_cost=1)], [store], loads=loads))
    assert run.battery_q[0].values == near([0.6, 0.6]) and run.battery_p[0].values == near([0.8, 0.8])
    assert run.generator_p[0].values == near([0, 0.4]) and run.generator_q[0].values == near([0, 0.3])


def test_surplus_goes_to_the_dump_load_and_what_is_left_fails_the_audit_by_name():
    fields = busbar_fields([diesel(p_min_mw=0.5, min_up_hours=3)])
    fields["sites"][0]["dump_load_mw"] = 0.2
    case = mdop.make_case(fields, pd.DataFrame({"load": [0.6, 0.4, 0.1, 0.1]}))
    with pytest.warns(UserWarning, match="LOAD SHED"), pytest.warns(UserWarning, match="LIMITS BROKEN in 1 of 4 steps"):
        run = mdop.replay(case, everything(case))
    assert run.dump_load_p[0].values == near([0, 0.1, 0.2, 0]) and run.surplus_p[0].values == near([0, 0, 0.2, 0])
    assert run.shed_p[0].values == near([0, 0, 0, 0.1])  # once free to stop, it does
    assert run.status == "limits_broken" and run.broken.startswith(
        "no real surplus that nothing can absorb: off by 0.2"
    )
    assert mdop.audit(case, run).violations == [run.broken]


def test_a_full_battery_that_must_lose_power_says_so():
    store = battery(energy_mwh=0.1, initial_soc=1, charge_efficiency=0.8)
    case = busbar([0.3], [diesel(p_min_mw=0.5)], [store])
    with pytest.warns(UserWarning, match="ENERGY DUMPED"):
        run = mdop.replay(case, everything(case))
    assert run.battery_dumped.item() == near(0.16) and run.status == "replayed"


def test_a_broken_line_limit_is_reported():
    network = {"base_kv": 10, "lines": [{"from": "a", "to": "b", "r_ohm": 0.1, "x_ohm": 0.1, "limit_mva": 0.5}]}
    loads, sites = [{"bus": "b", "p_mw": 1, "profile": "load"}], [{"bus": "a", "generators": ["G"]}]
    case = busbar([0.4, 0.8], [diesel()], network=network, loads=loads, sites=sites)
    run = replay(case)
    assert run.broken.startswith("thermal limits (2d): off by 0.3 at a-b")
    assert "thermal limits" in str(mdop.summary(case, run))


def test_only_a_replay_may_end_below_its_initial_charge():
    case = busbar([0.3], [diesel(linear_cost=1)], [battery(initial_soc=0.5)])
    run = replay(case)
    assert (report := mdop.audit(case, run)).ok and "ends 0.3 MWh below" in report.notes[0]
    assert not mdop.audit(case, run.assign_attrs(method="certified")).ok
    assert not mdop.audit(case, run.assign(battery_energy=run.battery_energy + 0.1)).ok


def test_a_cyclic_battery_starts_as_the_plan_s_did():
    store = battery(initial_soc="cyclic", cost_per_mwh=1)
    case = busbar([0.6, 0.1], [], [store], [solar(cost_per_mw=1)], sun=[0, 1], shed_penalty=100)
    other = busbar([0.2, 0.9], [], [store], [solar(cost_per_mw=1)], sun=[0, 1], shed_penalty=100)
    run = replay(other, plan=solve(case))
    assert run.battery_initial_energy.item() == near(0.6) and run.battery_energy[0].values == near([0.4, 0.2])
    assert run.status == "replayed" and "lower_bound" not in run.attrs and "ideal_cost" not in run.attrs
    assert replay(other, plan=run).battery_initial_energy.item() == near(0.6)


def priced(case, price):
    prices = ("bus", "time"), np.full((1, case.steps), float(price))
    return everything(case).assign(price_p=prices)


def test_mpc_runs_a_set_at_full_load_one_hour_in_four():
    case = busbar([0.25] * 8, [diesel(no_load_cost=10, linear_cost=100)], [battery(max_mva=0.75)])
    with pytest.warns(mdop.InputWarning, match="has no prices"):
        run = mdop.replay(case, everything(case), "mpc")
    assert run.generator_p[0].values == near([1, 0, 0, 0] * 2) and run.cost == near(220)


@pytest.mark.parametrize(("price", "output"), [(12, 0.5), (13, 1)])
def test_mpc_stores_energy_if_the_plan_s_price_repays_the_loss(price, output):
    sets = [diesel("Cheap", linear_cost=10), diesel("Dear", linear_cost=100)]
    case = busbar([0.5], sets, [battery(energy_mwh=100, charge_efficiency=0.8)])  # a stored MWh costs 12.5
    assert replay(case, "mpc", priced(case, price)).generator_p.values == near([[output], [0]])


def test_mpc_is_caught_by_a_first_peak_and_charges_for_the_next_day_s():
    case = busbar(
        [0.5, 0.5, 1.4, 0.5] * 2,
        [diesel(linear_cost=100)],
        [battery(energy_mwh=8, charge_efficiency=0.8)],
        step_minutes=360,
    )
    assert replay(case, "mpc", priced(case, 0)).shed_p[0].values == near([0, 0, 0.4, 0, 0, 0, 0, 0])


def test_resizing_buys_a_set_for_the_peak_that_load_following_never_charges_for():
    sets = [diesel(linear_cost=100), diesel("S", p_max_mw=0.5, linear_cost=100, fixed_cost=50)]
    case = busbar([0.5, 0.5, 1.4], sets, [battery(fixed_cost=10)], shed_penalty=1000)
    plan = solve(case)
    assert plan.cost == near(250) and replay(case, plan=plan).cost == near(10 + 200 + 400)
    run = replay(case, plan=plan, resize=True)
    assert run.generator_built.values == near([1, 1]) and run.battery_built.item() == 0
    assert (run.cost, run.lower_bound, run.gap) == near([290, 250, 0.16]) and mdop.audit(case, run).ok


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_resizing_for_a_larger_load_finds_the_sizes_that_just_serve_it(controller):
    store, plant = battery(max_mva=2, energy_mwh=2, cost_per_mwh=10), solar(cost_per_mw=10)
    small, large = (busbar([0, mw], [], [store], [plant], sun=[1, 0], shed_penalty=100) for mw in (0.5, 0.6))
    run = replay(large, controller, solve(small), resize=True)
    assert [run.battery_mwh.item(), run.renewable_mw.item()] == pytest.approx([0.6, 0.6], rel=0.02)


def test_resizing_moves_a_set_to_clear_a_line_and_keeps_to_a_site_s_limit():
    network = {"base_kv": 10, "lines": [{"from": "a", "to": "b", "r_ohm": 0.1, "x_ohm": 0.1, "limit_mva": 0.5}]}
    sets = [
        diesel("Far", fixed_cost=1),
        diesel("Near", fixed_cost=9),
        diesel("H", p_max_mw=0.4),
        diesel("I", p_max_mw=0.4),
    ]
    sites = [{"bus": "a", "generators": ["Far"]}, {"bus": "b", "generators": ["Near", "H", "I"], "max_generators": 1}]
    loads = [{"bus": "b", "p_mw": 1, "profile": "load"}]
    light, heavy = (busbar([mw], sets, network=network, loads=loads, sites=sites) for mw in (0.45, 0.95))
    plan = solve(light)
    assert replay(heavy, plan=plan).status == "limits_broken"
    run = replay(heavy, plan=plan, resize=True)
    assert run.status == "replayed" and run.cost == near(9)


def test_a_short_replay_does_not_load_numba():
    code = "import sys, mdop_lib as m; m.replay(m.load_case(sys.argv[1]), m.load_plan(sys.argv[2]), 'mpc')"
    files = [Path(__file__).parents[1] / f"fixtures/format1.{suffix}" for suffix in ("yaml", "nc")]
    subprocess.run([sys.executable, "-c", f"{code}; assert 'numba' not in sys.modules", *files], check=True)


def connected(grid, profiles, *equipment, **fields):
    return mdop.make_case(busbar_fields(*equipment, grid=grid, **fields), pd.DataFrame(profiles))


def test_the_rules_on_a_weak_grid():
    grid = {"import_mw": 0.6, "price_per_mwh": 20, "export_mw": 0.3, "export_price_per_mwh": 5, "available": "mains"}
    profiles = {"load": [0.2, 0.2, 0.5, 0.8, 0.1], "mains": [1, 1, 0, 1, 1], "sun": [0, 0, 0, 0, 1]}
    equipment = [diesel(no_load_cost=1, linear_cost=100)], [battery(energy_mwh=0.7)], [solar(max_mw=2)]
    case = connected(grid | {"demand_charge_per_mw": 744}, profiles, *equipment, start="2024-01-01")
    run = replay(case)
    assert run.grid_p.values == near([0.2, 0.2, 0, 0.6, -0.3]) and run.generator_p[0].values == near(
        [0, 0, 0.5, 0.2, 0]
    )
    assert run.cost == near(20 - 1.5 + 72 + 0.6 * 5) and run.status == "replayed"  # 5 of January's 744 hours
    run = replay(case, "cycle_charging")  # it holds 0.56 MWh for the outage, and then has 0.06 for the peak
    assert run.grid_p[:3].values == near([0.6, 0.36, 0]) and run.generator_on[0].values == near([0, 0, 0, 1, 0])


def test_mpc_charges_for_an_outage_and_learns_a_tariff():
    grid = {"import_mw": 2, "price_per_mwh": "tariff", "available": "mains"}
    profiles = {"load": [0.1] * 8, "mains": [1, 1, 0, 1] * 2, "tariff": [10, 50, 50, 50] * 2}
    case = connected(grid, profiles, [], [battery(energy_mwh=4, charge_efficiency=0.9)], step_minutes=360)
    run = replay(case, "mpc", priced(case, 0))
    assert not run.shed_p.any() and run.grid_p[4] > 0.1 and run.grid_p[5:].values == near([0, 0, 0])


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_the_mill_is_shed_before_the_clinic(controller):
    mill, clinic = {"bus": "a", "shed_penalty": 200}, {"bus": "b", "shed_penalty": 1000}
    loads = [load | {"p_mw": 1, "profile": "load"} for load in (mill, clinic)]
    run = replay(busbar([0.7, 1.2], [diesel(linear_cost=100)], loads=loads), controller)
    assert run.shed_p.sel(bus=["a", "b"]).values == near([[0.4, 1.2], [0, 0.2]])
    assert run.cost == near(200 + 1.6 * 200 + 0.2 * 1000) and run.status == "replayed"


def test_reserve_for_the_sun_keeps_a_set_running():
    security = {"reserve_renewable_share": 0.5}
    run = replay(busbar([0.6], [diesel(p_min_mw=0.2)], [], [solar()], sun=[1], security=security))
    assert run.generator_p.item() == near(0.2) and run.status == "replayed"


def test_a_limit_that_a_controller_breaks_is_named_and_resizing_meets_it():
    equipment = [diesel(linear_cost=1)], [], [solar(cost_per_mw=100)]
    bright, dull = (busbar([1], *equipment, sun=[sun], limits={"renewable_share": 0.5}) for sun in (1, 0.8))
    plan = solve(bright)
    run = replay(dull, plan=plan)
    assert run.attrs["renewable_share"] == near(0.4) and "not_renewable_limit" in run.broken
    assert "not_renewable_limit" in str(mdop.summary(dull, run))
    run = replay(dull, plan=plan, resize=True)
    assert run.status == "replayed" and run.renewable_mw.item() == pytest.approx(0.625, rel=2e-3)


def test_resizing_sheds_up_to_the_limit_on_unserved_energy():
    limits = {"unserved_share": 0.1}
    small, large = (
        busbar([mw], [], [], [solar(cost_per_mw=100)], sun=[1], shed_penalty=1, limits=limits) for mw in (1, 2)
    )
    assert replay(large, plan=solve(small), resize=True).renewable_mw.item() == pytest.approx(1.8, rel=2e-3)


def lossy(load, *equipment, q_mvar=0, **site):
    line = {"from": "a", "to": "b", "r_ohm": 0.05, "x_ohm": 0}
    network = {"base_kv": 1, "v_min_pu": 0.9, "v_max_pu": 1.1, "lines": [line], "losses": True}
    loads = [{"bus": "b", "p_mw": 1, "q_mvar": q_mvar, "profile": "load"}]
    return busbar(load, *equipment, network=network, loads=loads, sites=[{"bus": "a"} | site], shed_penalty=1000)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_a_run_supplies_its_line_losses_and_they_bring_in_no_foresight(controller):
    sets = [diesel(p_max_mw=2, linear_cost=100)]
    first, second = (replay(lossy([1, 0.5, last], sets, generators=["G"]), controller) for last in (0, 3))
    # The voltages squared are 1.01 ± 0.05 (1 + loss / 2), and the loss is 0.05 (1 + loss)² over the higher: 0.05216.
    assert 0.05216 <= first.line_loss_p[0, 0] <= 1.1 * 0.05217 and first.status == second.status == "replayed"
    assert first.generator_p[0].values == near([1, 0.5, 0] + first.line_loss_p[0].values)
    xr.testing.assert_equal(first.isel(time=slice(2)), second.isel(time=slice(2)))


def test_an_empty_battery_cannot_send_reactive_power_down_a_lossy_line():
    run = replay(lossy([0.5], [], [battery()], q_mvar=0.4, batteries=["B"]))
    assert run.status == "replayed" and run.cost == near(1000 * (0.5 + 0.2))


def test_resizing_buys_the_set_that_covers_the_losses_too():
    sets = [diesel(fixed_cost=1), diesel("L", p_max_mw=1.2, fixed_cost=5)]
    light, heavy = (lossy([mw], sets, generators=["G", "L"]) for mw in (0.5, 1))
    run = replay(heavy, plan=solve(light), resize=True)
    assert run.cost == near(5) and run.status == "replayed"


def random_pair(seed, steps, changed_from):
    fields, profiles = random_fields(seed, steps=steps, history=4, extended=True)
    if seed % 2:
        grid = {
            "bus": fields["loads"][0]["bus"],
            "import_mw": 0.3,
            "export_mw": 0.1,
            "available": "b",
            "q_max_mvar": 0.1,
        }
        fields["grid"] = grid | {"price_per_mwh": "a", "price_scale": 80, "export_price_per_mwh": 20 * (seed % 3 - 1)}
        fields["loads"][0]["shed_penalty"], fields["security"]["reserve_renewable_share"] = 500, 0.1
    if seed % 3 == 2 and "network" in fields:
        fields["network"]["losses"] = True
    other = profiles.copy()
    other.iloc[changed_from:] = np.random.default_rng(seed).random(other.iloc[changed_from:].shape)
    fields = with_cycles_and_dumps(fields, seed)
    return mdop.make_case(fields, profiles), mdop.make_case(fields, other)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_changing_the_future_changes_nothing_in_the_past(controller, monkeypatch):
    monkeypatch.setattr(simulation, "WORTH_COMPILING", 0)
    for seed in range(4):  # each has more than a day before the change, so that the forecast has a past to read
        first, second = (replay(case, controller, priced(case, 50)) for case in random_pair(seed, 260, 130))
        xr.testing.assert_equal(first.isel(time=slice(130)), second.isel(time=slice(130)))
        assert not first.equals(second)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_random_cases_break_only_the_limits_that_a_controller_may(controller, monkeypatch):
    monkeypatch.setattr(simulation, "WORTH_COMPILING", 0)
    excused = ("thermal", "voltage band", "no real surplus", "no reactive surplus", "spinning reserve", "N-1")
    sound = 0
    for seed in range(15):
        case = random_pair(seed, 16, 16)[0]
        violations = mdop.audit(case, replay(case, controller)).violations
        assert [line for line in violations if not line.startswith(excused)] == [], seed
        sound += not violations
    assert sound >= 3


def test_load_following_matches_the_microgrids_package_step_for_step():
    peer = pytest.importorskip("microgrids")
    random, hours = np.random.default_rng(0), np.arange(24 * 30) / 2
    load = 0.3 + 0.9 * random.random(len(hours))
    sun = np.maximum(-np.cos(2 * np.pi * hours / 24), 0) * random.random(len(hours))
    store = battery(max_mva=0.9, energy_mwh=3, min_soc=0.2, initial_soc=0.5, charge_efficiency=0.93)
    store["discharge_efficiency"] = 1 / 1.07
    case = busbar(load, [diesel(linear_cost=1)], [store], [solar(max_mw=4)], sun=sun, step_minutes=30)
    run, theirs = replay(case), peer.TrajRecorder()
    grid = peer.Microgrid(
        peer.Project(timestep=0.5),
        load,
        peer.DispatchableGenerator(1, 0, 1, 1, 0, 0, 1e4),
        peer.Battery(3, 0, 0, 10, 1e3, 0.3, 0.3, loss_factor=0.07, SoC_min=0.2, SoC_ini=0.5),
        {"pv": peer.Photovoltaic(4, sun, 0, 0, 20, derating_factor=1)},
    )
    peer.sim_operation(grid, theirs)
    assert min(theirs.Pshed.max(), theirs.Pspill.max()) > 0.1
    for ours, expected in (
        (run.generator_p, theirs.Pgen),
        (run.battery_p, theirs.Psto),
        (run.battery_energy, theirs.Esto[1:]),
        (run.shed_p, theirs.Pshed),
        (4 * sun - run.renewable_p, theirs.Pspill),
    ):
        assert ours[0].values == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("controller", CONTROLLERS)
def test_compiled_loops_do_as_python_does(controller, monkeypatch):
    cases = [random_pair(seed, 6, 6)[0] for seed in range(5)]
    plain = [replay(case, controller) for case in cases]
    monkeypatch.setattr(simulation, "WORTH_COMPILING", 0)
    for case, expected in zip(cases, plain, strict=True):
        xr.testing.assert_allclose(replay(case, controller), expected, atol=1e-8)


def test_bad_arguments_and_additions_are_refused_by_name():
    case = busbar([0.5], [diesel()], [battery()])
    plan = everything(case)

    def fuel_tax(m):
        m.running_cost("tax", lambda t: sum(m.p[g, t] for g in m.generators))

    for arguments, options, message in (
        ((plan, case), {}, "takes a case"),
        ((case, plan, "psychic"), {}, "choose one of load_following"),
        ((case, plan), {"set_point": 80}, "write 0.8"),
        ((mdop.extend(case, fuel_tax), plan), {}, r"additions \(fuel_tax\)"),
        ((busbar([0.5], [diesel("H")], [battery()]), plan), {}, "G@busbar, which case"),
        ((case, plan.assign(battery_mva=plan.battery_mva * 2)), {}, "larger than"),
        ((case, plan.assign(battery_mva=plan.battery_mva * np.nan)), {}, "not a number"),
    ):
        with pytest.raises(mdop.InputError, match=message):
            mdop.replay(*arguments, **options)


def test_the_command_writes_a_run_that_the_audit_and_the_report_accept(tmp_path, capsys):
    fields = busbar_fields([diesel(no_load_cost=10, linear_cost=100)], [battery(cost_per_mwh=1)])
    case = str(write_case(tmp_path, fields, load=[0.3, 0.3, 0.3]))
    plan, run, page = (str(tmp_path / name) for name in ("plan.nc", "run.nc", "run.html"))
    mdop.save_plan(solve(mdop.load_case(case)), plan)
    assert main(["replay", case, plan, "--controller", "load_following", "--out", run]) == 0
    said, stored = capsys.readouterr().out, mdop.load_plan(run)
    assert stored.cost == near(120.6) and stored.ideal_cost == near(100.6) and stored.gap == near(20 / 100.6)
    assert "19.88% above the plan's proven bound, 100.60" in said
    assert main(["audit", case, run]) == main(["report", case, run, "--out", page]) == 0
    assert main(["replay", case, plan, "--out", plan]) == 2

    longer = write_case(tmp_path, fields, "later", load=[0.2] * 5)
    (tmp_path / "later.csv").write_text((tmp_path / "later.csv").read_text().replace("2024", "2025"))
    assert main(["replay", str(longer), plan, "--resize", "--out", run]) == 0
    assert "proves no bound for this case" in capsys.readouterr().out
    assert mdop.load_plan(run).generator_p[0].values == near([0.2] * 5)
