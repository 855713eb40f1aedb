"""The one-bus search from end to end: against the reference and enumeration, and on cases as planners write them."""

import math
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import reference
import xarray as xr
import yaml
from support import (
    allowance,
    battery,
    busbar,
    check_certificate,
    diesel,
    near,
    random_case,
    random_fields,
    solve,
    with_a_grid,
    with_priorities,
)

import mdop_lib as mdop
from benchmarks.generator import case_fields, in_other_units
from mdop_lib.certified.bounds.feeder import ShedCuts
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.heuristics import candidates
from mdop_lib.certified.heuristics.siting import sited
from mdop_lib.certified.heuristics.sizing import Sizing
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.method import why_not_one_bus
from mdop_lib.certified.plant import Plant
from mdop_lib.certified.plugins import OPTIONAL, Relaxation, switched_off
from mdop_lib.certified.search.loop import search_one_bus
from mdop_lib.certified.search.tree import BoxTree
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import running

STALL = "mdop_lib.certified.search.loop.STALL_SECONDS"


@pytest.fixture
def impatient(monkeypatch):
    """A relaxed feeder or ramp may leave a gap that this search cannot close, and it need not try for long."""
    monkeypatch.setattr(STALL, 0.2)


def search(case, gap=0.01):
    """The bound and the incumbent of the one-bus search alone."""
    with running("highs", gap, None, None, False) as context:
        incumbent = Incumbent(context, Subproblem.full_horizon(case))
        return search_one_bus(incumbent, Plant(case), max(gap, 1e-3)).lower_bound, incumbent


def check(case, best, gap):
    """The search alone finds a sound plan, and proves a bound, on either side of the optimum `best`."""
    bound, incumbent = search(case, gap)
    if best == math.inf:
        assert incumbent.best is None
        return
    assert incumbent.best is not None and mdop.audit(case, to_dataset(case, incumbent.best)).ok
    assert incumbent.score >= best - allowance(case, best)
    assert bound <= best + allowance(case, best)
    assert bound > case.additions.least_cost or bound >= incumbent.cutoff  # it begins with that, which proves nothing


@pytest.mark.seeds(*range(16))
def test_its_bound_and_plan_bracket_the_optimum(seed, impatient):
    case = random_case(5000 + seed, steps=6, history=3, most_generators=3)
    check(case, reference.optimum(case), gap=(0.001, 0.01)[seed % 2])


@pytest.mark.seeds(*range(12))
def test_its_bound_and_plan_bracket_the_optimum_beside_a_grid(seed, impatient):
    case = mdop.make_case(*with_a_grid(*random_fields(7000 + seed, steps=6, history=3, most_generators=3), seed))
    check(case, reference.optimum(case), gap=(0.002, 0.01)[seed % 2])


@pytest.mark.seeds(*range(6))
def test_it_brackets_the_optimum_with_loads_own_penalties_and_reserve_for_plants(seed, impatient):
    fields, profiles = random_fields(8000 + seed, steps=6, history=3, extended=True, most_generators=3)
    fields["security"]["reserve_renewable_share"] = 0.5
    case = mdop.make_case(with_priorities(fields, seed), profiles)
    check(case, reference.optimum(case), gap=0.01)


@pytest.mark.seeds(100, 102, 103, 105)
def test_its_bound_and_plan_bracket_the_enumerated_optimum(seed, impatient):
    case = random_case(seed, steps=3, most_generators=2)
    check(case, reference.brute_force(case), gap=0.001)


@pytest.mark.seeds(*range(8))
def test_it_brackets_the_optimum_where_the_feeder_sheds(seed, impatient):
    fields, profiles = random_fields(6000 + seed, steps=6, history=2, most_generators=3)
    for line in fields.get("network", {}).get("lines", []):
        line |= {"limit_mva": 0.2, "r_ohm": 2.5}
    case = mdop.make_case(fields, profiles)
    check(case, reference.optimum(case), gap=0.002)


def generated(seed, folder, days, **units):
    path = folder / f"{seed}_{'_'.join(units)}.yaml"
    path.write_text(yaml.safe_dump(in_other_units(case_fields(seed), **units)))
    return mdop.load_case(path, days, start="2016-06-01 10:00")


@pytest.mark.seeds(4, 9, 13, 21, 24, 31)
def test_it_brackets_the_optimum_of_a_planner_s_case(seed, tmp_path, impatient):
    case = generated(seed, tmp_path, days=5 * case_fields(seed)["step_minutes"] / 1440)
    plan = solve(case, "monolithic", gap=1e-3)
    bound, incumbent = search(case, 0.005)
    assert bound <= plan.cost + allowance(case, plan.cost)
    assert incumbent.score >= plan.lower_bound - allowance(case, plan.cost)


@pytest.mark.seeds(0, 44)
def test_it_proves_a_case_that_offers_a_cheap_battery_and_an_efficient_one(seed, tmp_path, monkeypatch):
    fields = case_fields(seed)
    del fields["network"], fields["sites"][1:]
    for part in fields["loads"] + fields["sites"]:
        del part["bus"]
    (tmp_path / "case.yaml").write_text(yaml.safe_dump(fields))
    case = mdop.load_case(tmp_path / "case.yaml", 20, start="2016-04-01")
    bound, incumbent = search(case, 0.02)
    assert incumbent.cutoff <= bound <= incumbent.score
    monkeypatch.setattr(STALL, 0.5)
    with switched_off(Relaxation.MIXED_BATTERIES, Relaxation.BY_BATTERY):
        as_one_store, other = search(case, 0.02)
    assert as_one_store < bound <= other.score


def test_it_swaps_a_large_set_for_a_small_one():
    # The small set alone by night, and the large alone by day: 15 + 50 to build, and 12 hours of each.
    types = [diesel("S", p_max_mw=0.3, no_load_cost=3, fixed_cost=15), diesel("L", no_load_cost=8, fixed_cost=50)]
    bound, incumbent = search(busbar([0.25] * 12 + [0.9] * 12, types), gap=0.001)
    assert incumbent.score == near(65 + 12 * 3 + 12 * 8)
    assert bound >= incumbent.cutoff


def test_a_feeder_s_shed_counts_in_the_bound_and_buys_a_battery_at_the_far_end():
    # The line carries 1 MW, so 0.5 MW comes from a battery beyond it: 100 + 0.5 * 40, and 13.5 MWh of fuel.
    fields = {
        "network": {"base_kv": 11, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0, "limit_mva": 1}]},
        "loads": [{"bus": "b", "p_mw": 1, "profile": "load"}],
        "sites": [{"bus": "a", "existing": [{"type": "G"}], "batteries": ["B"]}, {"bus": "b", "batteries": ["B"]}],
    }
    equipment = [diesel(p_max_mw=2, linear_cost=10)], [battery(fixed_cost=100, cost_per_mva=40)]
    case = busbar([0.5] * 12 + [1.5] + [0.5] * 12, *equipment, **fields)
    bound, incumbent = search(case)
    assert incumbent.score == pytest.approx(255, rel=2e-3)
    assert incumbent.cutoff <= bound <= 255
    assert list(incumbent.best.design["built"]) == [1, 0, 1]


def far_end(batteries, **fields):
    """A 1 MW line to a load with a peak of 1.5 MW, and batteries on offer at both ends."""
    names = [t["name"] for t in batteries]
    fields |= {
        "network": {"base_kv": 11, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0, "limit_mva": 1}]},
        "loads": [{"bus": "b", "p_mw": 1, "profile": "load"}],
        "sites": [{"bus": "a", "existing": [{"type": "G"}], "batteries": names}, {"bus": "b", "batteries": names}],
    }
    return busbar([0.5] * 6 + [1.5] + [0.5] * 6, [diesel(p_max_mw=2)], batteries, **fields)


def test_a_design_that_costs_nothing_is_sited(impatient):
    check(far_end([battery()]), 0, gap=0.01)


def test_mixed_batteries_are_sited_before_there_is_a_plan():
    case = far_end([battery("A", fixed_cost=10), battery("B", fixed_cost=20, charge_efficiency=0.8)])
    with running("highs", 0.01, None, None, False) as context:
        tree = BoxTree(Incumbent(context, Subproblem.full_horizon(case)), Plant(case), 0.01)
        tree.plans.consider_mixed(tree.space.with_counts(tree.space.high, tree.space.root().most), estimate=60.0)
    assert tree.incumbent.score <= 60


def test_a_table_that_is_too_large_gives_the_same_plan_in_parts(monkeypatch):
    case = mdop.load_case("camp", days=3)
    whole = search(case, 0.02)[1].score
    monkeypatch.setattr("mdop_lib.certified.onebus.dispatch.TABLE_ENTRIES", 5000)
    assert search(case, 0.02)[1].score == pytest.approx(whole, rel=1e-9)


def test_a_shortlist_of_combinations_leaves_the_bound_valid(monkeypatch):
    case = mdop.load_case("camp", days=2)
    known = search(case)[1].score
    monkeypatch.setattr("mdop_lib.certified.generators.SHORTLIST", 3)
    monkeypatch.setattr("mdop_lib.certified.bounds.effort.MOST_STATES", 3)
    monkeypatch.setattr(STALL, 0.2)
    assert 0.9 * known < search(case)[0] <= known


@pytest.mark.parametrize("name", ["village", "camp", "arctic", "thrifty", "hamlets", "island"])
def test_ten_days_of_a_field_case_are_proven_by_it_alone(name):
    bound, incumbent = search(mdop.load_case(name, days=10), 0.02)
    assert incumbent.cutoff <= bound <= incumbent.score


def test_a_held_design_is_only_operated():
    case = mdop.load_case("camp", days=10)
    first = solve(mdop.load_case("camp", days=20), gap=0.02)
    plan = solve(case, gap=0.02, design=first)
    for name in ("generator_built", "battery_mva", "battery_mwh"):
        xr.testing.assert_allclose(plan[name], first[name])
    assert plan.gap <= 0.02


@pytest.mark.parametrize("units", [{"power": 1000}, {"power": 0.001}, {"money": 1000}])
def test_other_units_give_the_same_design(units, tmp_path):
    usual, other = (search(generated(24, tmp_path, 35, **each), 0.02)[1] for each in ({}, units))
    assert other.score == pytest.approx(usual.score * units.get("money", 1), rel=1e-3)
    assert list(other.best.design["built"]) == list(usual.best.design["built"])
    for name in ("size", "store"):
        assert other.best.design[name] == pytest.approx(usual.best.design[name] * units.get("power", 1), rel=0.02)


def test_the_result_does_not_depend_on_the_workers():
    case = mdop.load_case("arctic", days=10)
    with ThreadPoolExecutor(1) as one, ProcessPoolExecutor(3, get_context("spawn")) as three:
        first, second = (solve(case, gap=0.02, executor=pool) for pool in (one, three))
    xr.testing.assert_equal(first, second)
    assert first.lower_bound == second.lower_bound


def test_the_general_search_finishes_what_the_busbar_leaves(monkeypatch, impatient):
    case = random_case(2003, steps=14, history=2, most_generators=2)
    monkeypatch.setattr("mdop_lib.certified.method.why_not_one_bus", lambda *_: "")
    monkeypatch.setattr("mdop_lib.certified.method.SMALL", 0)
    check_certificate(case, plan := solve(case, gap=1e-4), reference.optimum(case), 1e-4)
    assert plan.path == "one-bus search, then general search" and "left a gap" in plan.path_reason


def test_the_general_search_takes_what_the_busbar_cannot_state():
    long = np.full(3000, 0.5)
    assert not why_not_one_bus(busbar(long, [diesel()]), 0.01)
    assert "15 types of generator" in why_not_one_bus(busbar(long, [diesel(f"G{k}") for k in range(16)]), 0.01)
    assert "no real load" in why_not_one_bus(busbar(0 * long, [diesel()]), 0.01)


def test_the_progress_and_the_plan_say_which_search_ran_and_why():
    told = []
    plan = solve(busbar([0.5] * 4, [diesel(no_load_cost=1)]), gap=0.01, progress=told.append)
    assert (plan.path, plan.path_reason) == ("general search", "there are fewer than 12 steps")
    assert any(x.message.endswith("[general search: there are fewer than 12 steps]") for x in told)


def test_a_plan_shows_what_each_relaxation_and_heuristic_did(tmp_path):
    mdop.save_plan(solve(mdop.load_case("village", days=10), gap=0.01), tmp_path / "plan.nc")
    table = mdop.search_statistics(plan := mdop.load_plan(tmp_path / "plan.nc"))
    assert plan.path == "one-bus search" and table.loc["continuous cuts", "calls"] > 0
    assert table["plans"].sum() > 0 and 0 < table["seconds"].sum() <= plan.seconds + 0.01
    assert 0 < table["bound_gain"].sum() < plan.lower_bound
    with pytest.raises(mdop.InputError, match="method 'rh'"):
        mdop.search_statistics(solve(busbar([1], [diesel()]), "rh"))


@pytest.mark.parametrize("plugin", OPTIONAL)
def test_it_stays_sound_with_any_one_relaxation_or_heuristic_off(plugin, impatient):
    case = far_end([battery("A", fixed_cost=10), battery("B", fixed_cost=20, charge_efficiency=0.8)])
    with switched_off(plugin):
        bound, incumbent = search(case, 0.02)
    assert mdop.audit(case, to_dataset(case, incumbent.best)).ok and bound <= 10 <= incumbent.score + 1e-4


def test_ramps_at_starts_and_stops_are_planned_for_and_bounded():
    # Three hours at full output would make each spell's 3 MWh. But the first and last hour give only 0.5, so four run.
    slow = diesel(no_load_cost=10, linear_cost=20, ramp_up_mw_per_hour=0.5, ramp_down_mw_per_hour=0.5)
    case = busbar([0, 0, 0.5, 1, 1, 0.5, 0, 0] * 100, [slow], [battery(max_mva=0.5)], existing=["G", "B"])
    bound, incumbent = search(case)
    assert incumbent.score == near(100 * (4 * 10 + 3 * 20)) and bound >= incumbent.cutoff


def test_an_import_and_a_small_case_do_not_load_the_compiler():
    script = (
        "import sys, mdop_lib as mdop\n"
        "mdop.solve(mdop.load_case('case1', days=1), progress=False)\n"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_design_on_the_edge_of_shedding_is_tried_with_more_room():
    case = mdop.load_case("village", days=2)
    space = DesignSpace(Subproblem.full_horizon(case), Plant(case))
    design = np.where(space.totals.any(axis=0), 0.1 * space.high, np.minimum(space.high, 1))
    roomier = candidates.roomier(space, design)
    growth = np.array([space.totals @ x / (space.totals @ design) for x in roomier])
    assert growth == pytest.approx(1 + np.outer(candidates.ROOMIER_MARGINS, [1, 1, 1]))
    assert all((space.counts(x) == space.counts(design)).all() for x in roomier)


@pytest.mark.parametrize(("n_minus_1", "batteries"), [(False, 1), (True, 2)])
def test_siting_merges_two_batteries_where_one_would_do(n_minus_1, batteries):
    case = mdop.load_case("hamlets", days=1, overrides={"security.n_minus_1": n_minus_1})
    problem = Subproblem.full_horizon(case)
    space = DesignSpace(problem, Plant(case))
    two, counts, design = list(space.batteries)[:2], space.root().fewest, np.zeros(len(space.capital))
    counts[two] = 1
    design[[columns[g] for g in two for columns in (space.size, space.store)]] = 0.01
    design = space.with_counts(design, counts)
    with running("highs", 0.01, None, None, False) as context:
        placed = sited(Sizing(context, space, ShedCuts(context, space), 0.01), design, problem.blank(), 1.0, 1e-3)
    assert space.counts(placed)[list(space.batteries)].sum() == batteries
    assert space.totals @ placed == near(space.totals @ design)
