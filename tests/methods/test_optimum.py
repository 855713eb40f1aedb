"""Known optima: by enumeration, and those of the bundled cases from an independent model."""

import pytest
import reference
from support import allowance, battery, busbar, check_certificate, diesel, near, random_case, solve

import mdop_lib as mdop

SIX_HOURS = {"case1": 1285.04, "case2": 1033.50, "congested": 992.43, "lumpy": 1382.65}
BRACKETS = {"case1": (10411.5, 10414.2), "case2": (7748.7, 7762.8)}
PERSPECTIVE = {"case1": 10320.3, "case2": 7673.2}


@pytest.mark.seeds(100, 102, 103, 105)
def test_enumeration_gives_the_same_optimum(seed):
    case = random_case(seed, steps=3, most_generators=2)
    best = reference.brute_force(case)
    assert reference.optimum(case) == pytest.approx(best, abs=allowance(case, best))
    for method in ("certified", "monolithic"):
        check_certificate(case, solve(case, method, gap=1e-4), best, 1e-4)


@pytest.mark.parametrize("name", SIX_HOURS)
def test_six_hours_of_a_bundled_case(name):
    plan = solve(mdop.load_case(name, days=0.25), gap=0.0025)
    assert plan.lower_bound <= SIX_HOURS[name] + 0.005
    assert plan.cost >= SIX_HOURS[name] - 0.005
    assert plan.gap <= 0.0025


@pytest.mark.parametrize("name", ["case1", "case2"])
def test_six_hours_to_the_cent(name):
    assert solve(mdop.load_case(name, days=0.25), gap=2e-5).cost == pytest.approx(SIX_HOURS[name], abs=0.03)


@pytest.mark.parametrize("name", BRACKETS)
def test_three_days_lie_in_the_known_bracket(name):
    plan, (low, high) = solve(mdop.load_case(name, days=3), gap=0.0025), BRACKETS[name]
    assert plan.lower_bound <= high
    assert plan.cost >= low
    assert plan.gap <= 0.0025


@pytest.mark.parametrize("name", PERSPECTIVE)
def test_the_perspective_relaxation_of_three_days(name):
    bound = mdop.lower_bound(mdop.load_case(name, days=3), "perspective", progress=False)
    assert bound == pytest.approx(PERSPECTIVE[name], rel=1e-4)


@pytest.mark.seeds(*range(6))
def test_the_continuous_relaxation_is_the_paper_s(seed):
    case = random_case(2 * seed, history=1)
    expected = reference.relaxation(case)
    assert mdop.lower_bound(case, "continuous", progress=False) == pytest.approx(
        expected, abs=allowance(case, expected)
    )


def test_the_relaxations_of_one_step_by_hand():
    # Half on costs 50 + 40 / 4. In perspective, 100 x + 10 / x is least at the smallest x allowed, which is a half.
    case = busbar([0.5], [diesel(fixed_cost=100, quadratic_cost=40)])
    bounds = [mdop.lower_bound(case, form, progress=False) for form in ("continuous", "perspective")]
    assert [*bounds, solve(case).cost] == near([60, 70, 110])


def test_the_battery_relaxation_is_tight_when_energy_is_worth_keeping(method):
    store = battery(cost_per_mva=5, charge_efficiency=0.8, discharge_efficiency=0.7)
    case = busbar([0.1, 0.2, 1.3, 0.9], [diesel(quadratic_cost=50, no_load_cost=3)], [store], shed_penalty=1000)
    exact, relaxed = (solve(case, method, stages=1, exact_battery=flag) for flag in (True, False))
    assert [exact.cost, relaxed.cost] == near([reference.optimum(case, exact_battery=True)] * 2, 1e-3)


def test_the_exact_battery_cannot_dump(method):
    # Dumping would let the diesel run at its minimum. Without it, a lossy battery that must end full is of no use.
    store = battery(initial_soc=1, charge_efficiency=0.8, discharge_efficiency=0.7)
    case = busbar([0.03], [diesel(p_min_mw=0.05, linear_cost=100)], [store], existing=["G", "B"], shed_penalty=1000)
    exact, relaxed = (solve(case, method, exact_battery=flag) for flag in (True, False))
    assert [exact.cost, exact.battery_dumped.item()] == near([30, 0])
    assert [relaxed.cost, relaxed.battery_dumped.item()] == near([5, 0.8 * 0.02])


@pytest.mark.seeds(3, 5, 8)
def test_the_exact_battery_matches_the_reference(seed):
    case = random_case(seed, steps=4, most_generators=2)
    plan = solve(case, "monolithic", gap=1e-4, exact_battery=True)
    check_certificate(case, plan, reference.optimum(case, exact_battery=True), 1e-4)
    assert not plan.battery_dumped.any()
