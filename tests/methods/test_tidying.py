"""What is done to a plan before it is returned, on plans written by hand; and how an unproven one is shown."""

import numpy as np
import pytest
from support import battery, busbar, diesel, near, solar, solve

import mdop_lib as mdop
from mdop_lib.certified.general.search import Search
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.methods.tidying import curtail, tidy
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.dataset import to_dataset
from mdop_lib.runtime.context import running


def written(case, sizes, **outputs):
    """A plan with every unit built, and a generator on wherever it has an output."""
    problem = Subproblem.full_horizon(case)
    schedule = problem.blank()
    for u, unit in enumerate(case.units):
        schedule.design["built"][u], schedule.design["store"][u] = 1, unit.max_store
        schedule.design["size"][u], schedule["p"][u] = sizes.get(unit.type.name, 0), outputs[unit.type.name]
    schedule.commit((schedule["p"] > 0) * np.array([[unit.kind == "generator"] for unit in case.units]))
    assert mdop.audit(case, to_dataset(case, schedule)).ok
    return problem, schedule


def tidied(problem, schedule, gap=0.01, bound=-np.inf, in_time=True):
    seen = []
    with running("highs", gap, None if in_time else -1, None, seen.append) as context:
        context.record(schedule, problem.cost(schedule), bound)
        tidy(context, problem)
    plan = to_dataset(problem.case, context.result.schedule)
    assert mdop.audit(problem.case, plan).ok
    assert mdop.audit(problem.case, plan).cost == pytest.approx(context.result.cost)
    return plan, seen


FULL = battery(initial_soc=1, charge_efficiency=0.8)  # whatever it takes in is dumped


def test_sun_is_curtailed_in_place_of_dumping_even_with_no_time_left():
    case = busbar([0.5, 0.5], [], [FULL], [solar()], sun=[1, 1])
    plan, seen = tidied(*written(case, {"B": 1, "PV": 1}, B=[-0.3, 0], PV=[0.8, 0.5]), in_time=False)
    assert not plan.battery_dumped.any() and plan.renewable_p.values == near([[0.5, 0.5]])
    assert not seen


def test_curtailing_leaves_the_steps_whose_reserve_is_the_charging():
    case = busbar([0.5, 0.5], [diesel()], [battery(initial_soc=1)], [solar()], sun=[1, 1], security={"reserve_mw": 0.3})
    _, schedule = written(case, {"B": 0.2, "PV": 1}, G=[0, 0.1], B=[-0.2, -0.2], PV=[0.7, 0.6])
    plan = to_dataset(case, curtail(case, schedule))
    assert mdop.audit(case, plan).ok and plan.battery_dumped.values == near([[0.2, 0]])


def test_a_change_of_cost_is_announced_with_the_new_cost():
    case = busbar([0.5], [diesel(linear_cost=100)], [FULL], existing=["G", "B"])
    plan, seen = tidied(*written(case, {"B": 1}, G=[0.8], B=[-0.3]))
    (told,) = [step for step in seen if step.important]
    assert not plan.battery_dumped.any()
    assert "from 80.00" in told.message and told.cost == near(50)


def tiny_plant(scale=1.0, size=1e-4, price=190, **fields):
    """The plant saves 200 a MW in fuel."""
    generator, plant = diesel(p_max_mw=scale, linear_cost=100), solar(cost_per_mw=price, max_mw=size * scale)
    case = busbar([0.5 * scale] * 2, [generator], [], [plant], sun=[1, 1], **fields)
    return written(case, {"PV": size * scale}, G=(0.5 - size) * scale, PV=size * scale)


@pytest.mark.parametrize("scale", [0.01, 1, 100])
def test_a_negligible_plant_is_removed_in_any_units_without_a_solver(scale):
    plan, _ = tidied(*tiny_plant(scale), in_time=False)
    assert not plan.renewable_built.any() and not plan.renewable_mw.any()
    assert tidied(*tiny_plant(scale, size=1e-3))[0].renewable_built.all()


def test_a_negligible_plant_stays_if_it_exists_pays_or_holds_the_gap():
    assert tidied(*tiny_plant(existing=["PV"]))[0].renewable_built.all()
    assert tidied(*tiny_plant(size=4e-4, price=0))[0].renewable_built.all()
    problem, schedule = tiny_plant()
    assert tidied(problem, schedule, bound=problem.cost(schedule) / 1.009999999)[0].renewable_built.all()


def test_solve_removes_a_negligible_plant_unless_the_design_is_held():
    problem, schedule = tiny_plant()
    plan = solve(problem.case, gap=1e-3)
    assert plan.status == "optimal" and not plan.renewable_built.any()
    assert solve(problem.case, gap=1e-3, design=to_dataset(problem.case, schedule)).renewable_built.all()


def test_a_battery_is_dispatched_to_stand_in_for_a_negligible_plant():
    store, plant = battery(initial_soc=0.5), solar(cost_per_mw=100)
    case = busbar([1.0001, 0.5], [diesel(linear_cost=100)], [store], [plant], sun=[1, 0], existing=["G", "B"])
    plan, _ = tidied(*written(case, {"B": 1, "PV": 1e-4}, G=[1, 0.5], B=0, PV=[1e-4, 0]))
    assert not plan.renewable_built.any() and not plan.shed_p.any()


def test_a_tiny_battery_that_burns_a_surplus_stays():
    case = busbar([0.4999], [diesel(p_min_mw=0.5, linear_cost=100)], [FULL | {"cost_per_mva": 10}])
    plan = solve(case)
    assert plan.battery_mva.item() == near(1e-4, 1e-6) and not plan.shed_p.any()


def test_a_search_starts_from_a_shared_incumbent_and_a_bound():
    problem, schedule = tiny_plant()
    seen, cost = [], problem.cost(schedule)
    with running("highs", 0.01, None, None, seen.append) as context:
        incumbent = Incumbent(context, problem)
        assert incumbent.offer(schedule) and not incumbent.offer(schedule)
        Search(context, problem, incumbent, lower_bound=0.995 * cost).solve()
        assert not seen and context.result.bound == 0.995 * cost
        Search(context, problem, incumbent, lower_bound=0.5 * cost).solve()
        assert seen and 0.995 * cost < context.result.bound <= cost


@pytest.mark.parametrize(
    ("method", "status", "gap", "unproven"),
    [
        *[("certified", "time_limit", 0.3, True), ("certified", "interrupted", None, True)],
        *[("certified", "time_limit", 0.04, False), ("certified", "optimal", 0.3, False)],
        *[("monolithic", "feasible", None, True), ("rh", "feasible", None, False)],
        *[("mpc", "feasible", 0.3, True), ("mpc", "feasible", None, False), ("mpc", "time_limit", None, True)],
    ],
)
def test_an_unproven_design_is_not_headed_what_to_build(method, status, gap, unproven):
    problem, schedule = tiny_plant()
    plan = to_dataset(problem.case, schedule).assign_attrs(method=method, status=status)
    plan.attrs |= {} if gap is None else {"lower_bound": problem.cost(schedule) / (1 + gap)}
    read = mdop.summary(problem.case, plan)
    for page in (str(read), read._repr_html_()):
        assert ("NOT PROVEN" in page, "not proven near" in page, "What to build" not in page) == (unproven,) * 3


def test_the_html_report_warns_of_a_bound_of_zero(tmp_path):
    problem, schedule = tiny_plant()
    plan = to_dataset(problem.case, schedule).assign_attrs(method="certified", status="time_limit", lower_bound=0.0)
    page = mdop.write_report(problem.case, plan, tmp_path / "plan.html").read_text(encoding="utf-8")
    assert "NOT PROVEN" in page and "What to build" not in page
