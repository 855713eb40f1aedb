"""A price on a stage's state is the slope of the later steps' cost in that state, signs included."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support import battery, busbar, diesel

from mdop_lib.methods.duals import PriceUpdate, next_prices
from mdop_lib.methods.stages import Stages, Staging
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import relax
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import Clock

STEP = 1e-3
G, H, B = range(3)
STATE = ("on", "start", "p", "charge")


@pytest.fixture(params=["highs", "gurobi"])
def context(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    with ThreadPoolExecutor(1) as pool:
        yield SolveContext(SOLVERS[request.param], 0, Clock(), pool)


def second_stage():
    """G's ramp, its minimum up time, the stored energy and the battery's rating all bind."""
    slow = diesel(quadratic_cost=10, no_load_cost=2, ramp_up_mw_per_hour=0.2, min_up_hours=1.5)
    idle = diesel("H", quadratic_cost=40, linear_cost=8, no_load_cost=3, min_up_hours=1.5, p_max_mw=4)
    store = battery(max_mva=0.25, discharge_efficiency=0.8, charge_efficiency=0.9)
    case = busbar([0.5, 0.5, 0.5, 1.3, 0.9, 0.8], [slow, idle], [store], existing=["G", "H", "B"], step_minutes=30)
    problem = replace(Subproblem.full_horizon(case), start=3)
    past = problem.past.series
    past["on"][G], past["p"][G, -1], past["charge"][B, -1] = 0.6, 0.3, 0.25
    past["on"][H, -1], past["start"][H, -1] = 0.6, 0.5
    return problem


def first_prices(context, problem, stages, coarse):
    """What the last stage but one pays, and the bound."""
    update = PriceUpdate(Stages(context, problem, Staging(stages), "pass"), integer=False)
    duals, bound = update.first_duals(context, coarse)
    return duals[-2].prices, bound


def value(context, problem):
    found = relax(context, problem, "paper", merge=False)
    return found.window.program.value(found.solution.x)


def slope(context, problem, name, unit):
    values = []
    for change in (-STEP, STEP):
        past = problem.past.copy()
        past.series[name][unit, -1] += change
        values.append(value(context, replace(problem, past=past)))
    return (values[1] - values[0]) / (2 * STEP)


@pytest.mark.parametrize("name, unit, sign", [("charge", B, -1), ("p", G, -1), ("start", H, 1)])
def test_stage_duals_are_finite_differences(context, name, unit, sign):
    problem = second_stage()
    window = relax(context, problem, "paper", merge=False).window
    prices = next_prices(context, window, window.program, Schedule.empty(problem.case, 0), 0, STATE)
    expected = slope(context, problem, name, unit)
    assert sign * expected > 0.1
    assert prices.series[name][unit, -1] == pytest.approx(expected, rel=5e-3)


def test_the_price_of_a_size_is_its_finite_difference(context):
    def stage(mva):
        store = battery(max_mva=mva, cost_per_mva=1)
        return Subproblem.full_horizon(
            busbar([0.1, 0.1, 0.9], [diesel(quadratic_cost=10)], [store], existing=["G", "B"])
        )

    prices = first_prices(context, stage(0.2), 3, 1)[0]
    # The rating binds only in the last step, so all of its worth lies after the cut.
    expected = (value(context, stage(0.2 + STEP)) - value(context, stage(0.2 - STEP))) / (2 * STEP)
    assert expected == pytest.approx(-20 * (0.7 - 0.2), rel=1e-3)
    assert prices.design["size"][1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("coarse", [1, 2])
def test_first_prices_value_energy_at_the_marginal_cost(context, coarse):
    # Output is levelled at 0.5 MW, where a MWh costs 2 * 10 * 0.5.
    load = [0.2, 0.2, 0.8, 0.8]
    case = busbar(load, [diesel(quadratic_cost=10)], [battery()], existing=["G", "B"], step_minutes=30)
    prices, bound = first_prices(context, Subproblem.full_horizon(case), 2, coarse)
    assert prices.series["charge"][1, -1] == pytest.approx(-10, rel=1e-3)
    assert bound <= 5 + 1e-9
    assert coarse > 1 or bound == pytest.approx(5, rel=1e-4)


def test_an_unbuilt_battery_gets_no_huge_price(context):
    case = busbar([0.5] * 4, [diesel(linear_cost=10)], [battery(fixed_cost=100)], existing=["G"])
    problem = replace(Subproblem.full_horizon(case), start=2)
    window = relax(context, problem, "paper", merge=False).window
    prices = next_prices(context, window, window.program, Schedule.empty(case, 0), 0, STATE)
    assert abs(prices.series["charge"][1, -1]) <= 10.01
