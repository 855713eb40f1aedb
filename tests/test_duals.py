"""A price on a stage's state is the slope of the later steps' cost in that state, signs included."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from support import battery, busbar, diesel

from mdop_lib.methods.duals import first_prices, next_prices
from mdop_lib.methods.run import Run
from mdop_lib.methods.whole import relax
from mdop_lib.model.task import Task
from mdop_lib.schedule import STATE, Schedule
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.program import Clock

STEP = 1e-3
G, H, B = range(3)


@pytest.fixture(params=["highs", "gurobi"])
def run(request):
    if request.param == "gurobi":
        pytest.importorskip("gurobipy")
    with ThreadPoolExecutor(1) as pool:
        yield Run(SOLVERS[request.param], 0, Clock(), pool)


def second_stage():
    """G's ramp, its minimum up time, the stored energy and the battery's rating all bind."""
    slow = diesel(quadratic_cost=10, no_load_cost=2, ramp_up_mw_per_hour=0.2, min_up_hours=1.5)
    idle = diesel("H", quadratic_cost=40, linear_cost=8, no_load_cost=3, min_up_hours=1.5, p_max_mw=4)
    store = battery(max_mva=0.25, discharge_efficiency=0.8, charge_efficiency=0.9)
    case = busbar([0.5, 0.5, 0.5, 1.3, 0.9, 0.8], [slow, idle], [store], existing=["G", "H", "B"], step_minutes=30)
    task = replace(Task.whole(case), start=3)
    past = task.past.series
    past["on"][G], past["p"][G, -1], past["charge"][B, -1] = 0.6, 0.3, 0.25
    past["on"][H, -1], past["start"][H, -1] = 0.6, 0.5
    return task


def value(run, task):
    found = relax(run, task, "paper", merge=False)
    return found.window.program.value(found.solution.x)


def slope(run, task, name, unit):
    values = []
    for change in (-STEP, STEP):
        past = task.past.copy()
        past.series[name][unit, -1] += change
        values.append(value(run, replace(task, past=past)))
    return (values[1] - values[0]) / (2 * STEP)


@pytest.mark.parametrize("name, unit, sign", [("charge", B, -1), ("p", G, -1), ("start", H, 1)])
def test_stage_duals_are_finite_differences(run, name, unit, sign):
    task = second_stage()
    window = relax(run, task, "paper", merge=False).window
    prices = next_prices(run, window, window.program, Schedule.empty(task.case, 0), 0, STATE)
    expected = slope(run, task, name, unit)
    assert sign * expected > 0.1
    assert prices.series[name][unit, -1] == pytest.approx(expected, rel=5e-3)


def test_the_price_of_a_size_is_its_finite_difference(run):
    def stage(mva):
        store = battery(max_mva=mva, cost_per_mva=1)
        return Task.whole(busbar([0.1, 0.1, 0.9], [diesel(quadratic_cost=10)], [store], existing=["G", "B"]))

    prices = first_prices(run, stage(0.2), [2], 1)[0][2]
    # The rating binds only in the last step, so all of its worth lies after the cut.
    expected = (value(run, stage(0.2 + STEP)) - value(run, stage(0.2 - STEP))) / (2 * STEP)
    assert expected == pytest.approx(-20 * (0.7 - 0.2), rel=1e-3)
    assert prices.design["size"][1] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("coarse", [1, 2])
def test_first_prices_value_energy_at_the_marginal_cost(run, coarse):
    # Output is levelled at 0.5 MW, where a MWh costs 2 * 10 * 0.5.
    load = [0.2, 0.2, 0.8, 0.8]
    case = busbar(load, [diesel(quadratic_cost=10)], [battery()], existing=["G", "B"], step_minutes=30)
    prices, bound, _ = first_prices(run, Task.whole(case), [2], coarse)
    assert prices[2].series["charge"][1, -1] == pytest.approx(-10, rel=1e-3)
    assert bound <= 5 + 1e-9
    assert coarse > 1 or bound == pytest.approx(5, rel=1e-4)


def test_an_unbuilt_battery_gets_no_huge_price(run):
    case = busbar([0.5] * 4, [diesel(linear_cost=10)], [battery(fixed_cost=100)], existing=["G"])
    task = replace(Task.whole(case), start=2)
    window = relax(run, task, "paper", merge=False).window
    prices = next_prices(run, window, window.program, Schedule.empty(case, 0), 0, STATE)
    assert abs(prices.series["charge"][1, -1]) <= 10.01
