"""A battery that ends as it began, and a dump load."""

import numpy as np
import pytest
import reference
from support import battery, busbar, check_search, diesel, near, random_fields, solar, solve, solve_fully
from support import with_cycles_and_dumps as extended

import mdop_lib as mdop


def night_first(initial_soc="cyclic", **fields):
    store = battery(cost_per_mwh=10, energy_mwh=5, min_soc=0.2, initial_soc=initial_soc, discharge_efficiency=0.8)
    return busbar([0.4, 0, 0, 0.2], [], [store], [solar(cost_per_mw=1)], sun=[0, 1, 1, 0], shed_penalty=1000, **fields)


def test_a_cyclic_battery_starts_with_what_the_first_night_needs(method):
    # The night draws 0.6 / 0.8 MWh, which is 80% of the capacity, and two hours of sun put it back.
    plan = solve_fully(night_first(), method)
    assert plan.cost == near(10 * 0.75 / 0.8 + 0.75 / 2, 1e-3)
    assert plan.battery_energy.values[0] == near(0.1875 + np.array([0, 0.375, 0.75, 0.5]), 1e-3)


def test_an_empty_start_sheds_the_first_night():
    assert solve(night_first(None)).shed_p.sum() == near(0.4)


@pytest.mark.parametrize("options", [{"method": "rh"}, {"method": "mpc"}, {"method": "mpc", "update": "cuts"}])
def test_stages_close_the_cycle_too(options):
    case = night_first()
    plan = solve(case, stages=2, iterations=8, **options)
    assert mdop.audit(case, plan).ok and plan.cost >= 9.75 - 1e-3
    assert "update" not in options or plan.cost == pytest.approx(9.75, rel=0.01)


def test_the_audit_fails_a_cycle_that_does_not_close():
    case = night_first()
    plan = solve(case)
    plan["battery_energy"][0, -1] -= 0.1
    plan["battery_p"][0, -1] += 0.08
    assert not mdop.audit(case, plan).checks["ok"]["stored energy follows the curve (5b, 7)"]


def test_a_held_design_chooses_its_level_again():
    store = battery(cost_per_mwh=10, energy_mwh=5, min_soc=0.2, initial_soc="cyclic", discharge_efficiency=0.8)
    later = busbar([0, 0, 0.2, 0.4], [], [store], [solar(cost_per_mw=1)], sun=[1, 1, 0, 0], shed_penalty=1000)
    assert solve(later, design=solve(night_first())).cost == near(9.75, 1e-2)


@pytest.mark.parametrize("value", ["cycle", 50, -0.1])
def test_an_initial_charge_is_a_share_or_cyclic(value):
    with pytest.raises(mdop.InputError, match="initial_soc.*neither a share from 0 to 1 nor the word cyclic"):
        night_first(value)


@pytest.mark.parametrize(("rating", "cost", "burnt"), [(0.2, 10, [0.2, 0]), (0.1, 5 + 300, [0, 0])])
def test_a_dump_load_takes_a_diesel_s_surplus(method, rating, cost, burnt):
    sites = [{"generators": ["G"], "dump_load_mw": rating}]
    case = busbar([0.3, 0.5], [diesel(p_min_mw=0.5, linear_cost=10)], sites=sites, shed_penalty=1000)
    plan = solve(case, method, stages=2)
    assert plan.cost == near(cost) and plan.dump_load_p.values == near([burnt])
    assert mdop.summary(case, plan).energy["dump_load"] == near(sum(burnt))
    assert not mdop.audit(case, plan.assign(dump_load_p=plan.dump_load_p + 0.15))


def test_sun_is_curtailed_before_the_dump_load_is_used():
    sites = [{"existing": [{"type": "PV"}], "dump_load_mw": 1}]
    assert solve(busbar([0.3], [], [], [solar()], sun=[1], sites=sites)).dump_load_p.values == near([[0]])


@pytest.mark.seeds(*range(10))
@pytest.mark.parametrize("search", ["general", "busbar", "blocks"])
def test_random_cases_meet_the_reference(seed, search, monkeypatch, request):
    fields, profiles = random_fields(seed, steps=12 if search == "blocks" else 5, history=1, most_generators=2)
    case = mdop.make_case(extended(fields, seed), profiles)
    check_search(case, reference.optimum(case), search, monkeypatch, request)
