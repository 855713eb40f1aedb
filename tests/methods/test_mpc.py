"""Algorithm 1 and the receding horizon: how the horizon is cut, what crosses the cuts, and the options."""

import itertools

import numpy as np
import pytest
from support import allowance, battery, busbar, diesel, near, random_case, solar, solve

import mdop_lib as mdop
from mdop_lib.certified.general.search import Search
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.methods import mpc
from mdop_lib.methods.cuts import CutUpdate
from mdop_lib.methods.stages import Stages
from mdop_lib.runtime.context import running
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.program import Clock


def evening_peak(steps=6, **options):
    """The last hour needs 0.3 MWh from the battery, which only foresight will have stored."""
    load = [0.5] * (steps - 1) + [1.3]
    return busbar(load, [diesel(linear_cost=10, quadratic_cost=5)], [battery()], **{"existing": ["G", "B"]} | options)


def test_mpc_stores_for_a_peak_that_rh_does_not_see():
    case = evening_peak(shed_penalty=1000)
    myopic, priced = (solve(case, method, stages=6) for method in ("rh", "mpc"))
    assert myopic.shed_p.sum() == near(0.3)
    assert priced.shed_p.sum() == 0
    assert priced.cost == pytest.approx(solve(case).cost, rel=0.01)


@pytest.mark.parametrize("method", ["mpc", "rh"])
@pytest.mark.parametrize("steps, stages", [(7, 3), (5, 4), (11, 6), (3, 6), (1, 6), (4, 1)])
def test_stages_cover_any_horizon_evenly(method, steps, stages):
    load = np.linspace(0.2, 0.9, steps)
    plan = solve(busbar(load, [diesel(fixed_cost=7, linear_cost=10)]), method, stages=stages, iterations=1)
    lengths = np.diff([*plan.stage_start.values, steps])
    assert plan.stage_start[0] == 0 and len(lengths) == min(stages, steps) and np.ptp(lengths) <= 1
    assert plan.generator_p.values == near([load])
    assert plan.cost == near(7 + 10 * load.sum())


def test_every_pass_is_kept_and_the_best_returned():
    case = busbar([0.3, 0.9, 0.2, 1.3], [diesel(no_load_cost=9, quadratic_cost=30)], [battery(cost_per_mva=9)])
    plan = solve(case, "mpc", stages=4, iterations=3, gap=1e-3)
    assert plan.iteration.values.tolist() == [1, 2, 3]
    assert plan.cost == near(plan.pass_cost.min())
    assert (plan.pass_seconds > 0).all()
    assert solve(case, "rh", stages=4, gap=1e-3).sizes["iteration"] == 1


def test_the_defaults_are_the_paper_s():
    plan = solve(busbar([0.5] * 12, [diesel(linear_cost=1)], existing=["G"]), "mpc")
    assert (plan.sizes["stage"], plan.sizes["iteration"]) == (6, 3)


@pytest.mark.parametrize("hours, shed", [(0, 0.3), (0.5, 0), (1, 0), (1e6, 0)])
def test_overlap_lets_a_stage_see_the_next(hours, shed):
    plan = solve(evening_peak(3, shed_penalty=1000), "rh", stages=3, overlap_hours=hours)
    assert plan.shed_p.sum() == near(shed)


@pytest.mark.parametrize("coarse", [2, 3, 100])
def test_coarse_duals_give_a_sound_plan_and_bound(coarse):
    case = evening_peak(7, shed_penalty=1000)
    plan = solve(case, "mpc", stages=3, coarse=coarse)
    assert plan.coarse == coarse
    assert plan.lower_bound - 1e-6 <= solve(case, gap=1e-7).cost <= plan.cost + 1e-4


def test_coarse_duals_price_stored_energy():
    case = busbar([0.4] * 4 + [1.3] * 2, [diesel(quadratic_cost=10)], [battery(energy_mwh=2)], existing=["G", "B"])
    plan = solve(case, "mpc", stages=3, iterations=1, coarse=2)
    assert plan.generator_p.values == near([[0.7] * 6], 1e-2)


@pytest.mark.parametrize("later_builds, built, cost", [(True, [1, 1], 30), (False, [1, 0], 10 + 500)])
def test_a_later_stage_pays_only_for_what_it_adds(later_builds, built, cost):
    case = busbar([0.5, 1.5], [diesel(fixed_cost=10), diesel("H", fixed_cost=20)], shed_penalty=1000)
    plan = solve(case, "rh", stages=2, later_builds=later_builds)
    assert plan.generator_built.values.tolist() == built
    assert plan.cost == near(cost)


def test_mpc_builds_ahead_when_only_the_first_stage_may():
    case = busbar([0.5, 1.5], [diesel(fixed_cost=10), diesel("H", fixed_cost=20)], shed_penalty=1000)
    assert solve(case, "mpc", stages=2, later_builds=False).cost == near(30)


def test_a_later_stage_keeps_to_the_site_s_maximum():
    generators = [diesel(fixed_cost=10), diesel("H", fixed_cost=20, p_max_mw=2)]
    case = busbar([0.5, 1.5], generators, sites=[{"generators": ["G", "H"], "max_generators": 1}], shed_penalty=1000)
    assert solve(case, "rh", stages=2).generator_built.values.tolist() == [1, 0]


@pytest.mark.parametrize("method", ["mpc", "rh"])
def test_a_stage_made_infeasible_by_its_past_still_ends_in_a_plan(method):
    # Once started, the diesel would have to run into hours with no load.
    case = busbar([0.5, 0.5, 0, 0.5], [diesel(p_min_mw=0.4, min_up_hours=3)], shed_penalty=100)
    plan = solve(case, method, stages=4)
    assert plan.generator_on.values.tolist() == [[0, 0, 0, 1]]


@pytest.mark.parametrize("method", ["mpc", "rh"])
def test_a_battery_enlarged_later_brings_no_free_energy(method):
    store = battery(cost_per_mwh=1, energy_mwh=4, initial_soc=0.5, min_soc=0.1, cost_per_mva=1)
    case = busbar([1.1, 0.2, 1.6, 0.1], [diesel(linear_cost=10)], [store], shed_penalty=1000)
    plan = solve(case, method, stages=2)
    assert plan.generator_p.sum() + plan.shed_p.sum() >= 3 - 1e-6
    assert plan.battery_energy.values[0, -1] >= plan.battery_mwh.item() / 2 - 1e-6 > 0


def test_mpc_on_a_bundled_case_sheds_nothing_and_is_within_five_percent():
    plan = solve(mdop.load_case("case1", days=1), "mpc", gap=0.0025, iterations=1)
    assert plan.shed_p.sum() + plan.shed_q.sum() == 0
    assert plan.gap < 0.05


def smooth():
    return busbar([0.2, 0.4, 0.9, 0.7, 0.3, 0.8], [diesel(quadratic_cost=10)], [battery()], existing=["G", "B"])


def test_the_convex_mpc_stays_at_the_optimum_from_its_duals():
    table = mdop.convex_mpc(smooth(), stages=3, iterations=2, warm_start=True, progress=False)
    assert table["optimum"].tolist() == near([6 * 10 * 0.55**2] * 2)
    assert table["cost"].tolist() == near(table["optimum"], 1e-3)


def test_the_convex_mpc_starts_as_the_receding_horizon_and_improves():
    table = mdop.convex_mpc(smooth(), stages=3, iterations=6, progress=False)
    assert table.index.tolist() == [1, 2, 3, 4, 5, 6]
    assert table["cost"].iloc[0] == near(10 * (2 * 0.3**2 + 0.9**2 + 0.7**2 + 2 * 0.55**2), 1e-3)
    assert (table["cost"] >= table["optimum"] - 1e-6).all()
    assert table["cost"].min() < table["cost"].iloc[0] - 0.1


def tied():
    """Stage 1 can store 1 MWh at $1 each. Stage 2 needs half of one, and pays $2 for each that it lacks."""
    profiles = {"sun": [1, 0], "existing": ["B"], "shed_penalty": 2}
    return busbar([0, 0.5], [], [battery()], [solar(max_mw=1, cost_per_mw=1)], **profiles)


def test_prices_swing_for_ever_on_two_stages_where_cuts_settle():
    swinging = mdop.convex_mpc(tied(), stages=2, iterations=8, safeguards=[], progress=False)
    assert swinging["optimum"].iloc[0] == near(0.5) and (swinging["gap"] > 0.5).all()
    settled = mdop.convex_mpc(tied(), stages=2, iterations=4, update="cuts", progress=False)
    assert settled["cost"].iloc[-1] == near(0.5)


@pytest.mark.seeds(2, 3, 4)
@pytest.mark.slow
def test_no_cut_is_above_the_cost_of_what_follows(seed, monkeypatch):
    case, seen = random_case(seed, steps=4, history=2, most_generators=2), []
    subproblem = Stages.subproblem
    monkeypatch.setattr(Stages, "subproblem", lambda *args: seen.append(subproblem(*args)) or seen[-1])
    plan = solve(case, "mpc", stages=2, iterations=3, update="cuts", gap=1e-3)
    for last in (stage for stage in seen if stage.start):
        with running("highs", 1e-3, None, None, False) as context:
            search = Search(context, last, Incumbent(context, last, is_stage=True))
            search.solve()
        follows = search.incumbent.score - sum(last.capital[name] @ x for name, x in last.past.design.items())
        highest = max(cut.constant + last.past.price(cut.prices) for cut in seen[-2].cuts)
        assert highest <= follows + allowance(case, plan.cost)


def test_cuts_solve_the_week_on_which_prices_shed_load():
    case = mdop.load_case("case1", days=3, start="2016-02-15")
    plan = solve(case, "mpc", update="cuts", iterations=6, gap=0.0025)
    assert plan.shed_p.sum() == 0 and plan.cost <= 1.005 * solve(case, gap=0.001).lower_bound


def test_the_cap_credits_only_as_many_identical_units_as_will_be_needed():
    """The relaxation builds a part of both batteries. Credited for both, the first stage would buy both."""
    case = mdop.load_case("case1", days=7)
    plan = solve(case, "mpc", iterations=1, gap=0.0025)
    assert plan.battery_built.sum() == 1 and (plan.dual_battery_built.isel(iteration=0, stage=0) < 0).sum() == 1


def test_the_cap_does_not_keep_a_stage_from_the_generators_that_it_needs():
    """The relaxation builds 1.9 generators, and the optimum three of the best kind."""
    case = mdop.load_case("case2", days=3, start="2016-04-01")
    plan = solve(case, "mpc", iterations=1, gap=0.0025)
    assert plan.shed_p.sum() == 0 and plan.gap < 0.05


def test_the_cap_credits_no_type_that_the_relaxation_leaves_out():
    """Its dual is 99% of D1's price, at which the first stage would give a site to the worst generator."""
    plan = solve(mdop.load_case("case2", days=2, start="2016-01-05"), "mpc", gap=0.0025)
    assert not plan.dual_generator_built.sel(generator="D1@680").any() and plan.gap < 0.05


def test_keep_last_returns_pass_n_whatever_it_costs():
    best, last = (solve(tied(), "mpc", stages=2, iterations=4, safeguards=[], keep=keep) for keep in ("best", "last"))
    assert last.pass_cost.values == near(best.pass_cost.values) and last.pass_work.equals(best.pass_work)
    assert best.cost == near(best.pass_cost.min()) and last.cost == near(last.pass_cost[-1]) and last.cost > best.cost
    assert (last.attrs["keep"], last.attrs["safeguards"]) == ("last", "")


def test_a_pass_with_no_plan_keeps_its_number_and_is_not_passed_over(monkeypatch):
    solver, calls = mpc.integer_solver, itertools.count(1)
    monkeypatch.setattr(mpc, "integer_solver", lambda x: lambda stage: solver(x)(stage) if next(calls) % 4 else None)
    options = {"stages": 2, "iterations": 2, "safeguards": []}
    assert np.isfinite(solve(smooth(), "mpc", **options).pass_cost).values.tolist() == [True, False]
    with pytest.raises(mdop.NoPlanError, match="keep='best' returns an earlier"):
        solve(smooth(), "mpc", keep="last", **options)


def test_a_cut_touches_the_cost_of_what_follows_however_steep_the_cuts_before_it(monkeypatch):
    """Early passes shed load. Their cuts once made the later ones fall $0.6 short, which hid a shortfall of 25 W."""
    cut, shortfalls = CutUpdate._cut, []

    def measured(update, window, y, step):
        found, stage = cut(update, window, y, step), window.problem
        x = solve_convex(window.program, Clock(), 1e-8).x
        inherited = sum(stage.capital[name] @ values for name, values in stage.past.design.items())
        shortfalls.append(window.program.value(x) - inherited - found.constant - stage.past.price(found.prices))
        return found

    monkeypatch.setattr(CutUpdate, "_cut", measured)
    case = mdop.load_case("case1", days=1, start="2016-02-15")
    table = mdop.convex_mpc(case, iterations=26, update="cuts", progress=False)
    assert max(shortfalls[-25:]) < 0.02
    assert table["cost"].equals(table["trial_cost"].cummin())


def test_without_backtracking_an_infeasible_stage_ends_the_pass():
    case = busbar([0.5, 0.5, 0, 0.5], [diesel(p_min_mw=0.4, min_up_hours=3)], shed_penalty=100)
    with pytest.raises(mdop.NoPlanError, match="backtracking"):
        solve(case, "rh", stages=4, safeguards=["proximal", "cap"])


@pytest.mark.parametrize(
    "options", [{"update": "cut"}, {"safeguards": "cap"}, {"safeguards": ["damping"]}, {"keep": "first"}]
)
def test_an_unknown_update_or_safeguard_is_refused(options):
    with pytest.raises(mdop.InputError, match=next(iter(options))):
        solve(tied(), "mpc", **options)
