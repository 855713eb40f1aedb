"""A connection to a weak grid."""

import numpy as np
import pandas as pd
import pytest
from support import battery, busbar_fields, diesel, near, solar, solve, solve_fully, write_case

import mdop_lib as mdop
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plant import Plant
from mdop_lib.certified.search.loop import search_one_bus
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import running


def connected(grid, profiles, *equipment, **fields):
    return mdop.make_case(busbar_fields(*equipment, grid=grid, **fields), pd.DataFrame(profiles))


def test_a_diesel_covers_the_outage_and_what_the_connection_cannot(method):
    grid = {"import_kw": 600, "price_per_kwh": 0.02, "available": "mains"}
    case = connected(grid, {"load": [0.5, 0.8, 0.5], "mains": [1, 1, 0]}, [diesel(linear_cost=100, fixed_cost=7)])
    plan = solve_fully(case, method)
    assert plan.grid_p.values == near([0.5, 0.6, 0]) and plan.cost == near(20 * 1.1 + 100 * 0.7 + 7, 1e-2)
    plan["grid_import"][2] = plan["grid_p"][2] = 0.1
    plan["generator_p"][0, 2] = 0.4
    assert "grid_import_limit" in str(mdop.audit(case, plan).violations)


def test_a_battery_buys_when_the_price_is_low_even_below_zero(method, tmp_path):
    grid = {"import_mw": 2, "price_per_kwh": "tariff"}
    fields = busbar_fields([], [battery(energy_mwh=0.5)], existing=["B"], grid=grid)
    case = mdop.load_case(write_case(tmp_path, fields, load=[0.2, 0.8], tariff=[-0.01, 0.1]))
    assert solve_fully(case, method).cost <= -10 * 0.7 + 100 * 0.3 + 1e-2


def test_exports_can_take_the_cost_and_its_bound_below_zero(method):
    grid = {"import_mw": 1, "price_per_mwh": 50, "export_mw": 2, "export_price_per_mwh": 20}
    plan = solve_fully(connected(grid, {"load": [0.5, 0.1], "sun": [1, 0]}, [], [], [solar(cost_per_mw=4)]), method)
    assert plan.grid_p.values == near([-2, 0.1]) and plan.cost == near(4 * 2.5 - 40 + 5, 1e-2)
    assert method == "rh" or (plan.lower_bound <= plan.cost and 0 <= plan.gap < 1e-3)


def test_it_never_profits_from_buying_and_selling_at_once(method):
    grid = {"import_mw": 1, "price_per_mwh": 10, "export_mw": 1, "export_price_per_mwh": 30}
    plan = solve_fully(connected(grid, {"load": [0.2, 0.2]}, [diesel(linear_cost=100)]), method)
    assert plan.cost == near(4, 1e-2) and plan.grid_export.values == near([0, 0])


def test_each_month_pays_for_its_own_highest_import(method):
    # A day of January and two of February. The diesel shaves 0.2 MW from a day only where that saves more than 240.
    time = pd.date_range("2023-01-31", periods=3, freq="D")
    grid = {"import_mw": 1, "price_per_mwh": 0, "demand_charge_per_mw": 21700}
    profiles = pd.DataFrame({"load": [0.5, 0.4, 0.6]}, time)
    plan = solve_fully(connected(grid, profiles, [diesel(linear_cost=50)], step_minutes=1440), method)
    assert plan.grid_p.values == near([0.5, 0.4, 0.4])
    assert plan.cost == near(21700 * (0.5 / 31 + 0.4 * 2 / 28) + 240, 1e-2)


def test_imports_are_not_renewable():
    grid = {"import_mw": 1, "price_per_mwh": 10}
    profiles, limits = {"load": [1, 1], "sun": [1, 0]}, {"renewable_share": 0.25}
    case = connected(grid, profiles, [], [], [solar(cost_per_mw=30)], limits=limits)
    plan = solve(case)
    assert plan.cost == near(30) and mdop.summary(case, plan).economics["renewable_share"] == near(0.25)
    with pytest.raises(mdop.NoPlanError, match="the best that can is 0.5"):
        solve(connected(grid, profiles, [], [], [solar(cost_per_mw=30)], limits={"renewable_share": 0.6}))


def test_it_feeds_its_own_bus_and_supplies_reactive_power():
    network = {"base_kv": 11, "lines": [{"from": "a", "to": "b", "r_ohm": 0, "x_ohm": 0, "limit_mva": 0.5}]}
    fields = {"network": network, "loads": [{"bus": "b", "p_mw": 0.6, "q_mvar": 0.3, "profile": "load"}]}
    fields["sites"] = [{"bus": "b", "generators": ["G"]}]
    case = connected({"bus": "a", "import_mw": 5, "price_per_mwh": 1}, {"load": [1]}, [diesel(linear_cost=9)], **fields)
    plan = solve(case)
    assert np.r_[plan.grid_p, plan.grid_q] == near([0.4, 0.3], 1e-3)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"available": "load"}, "grid.available: .* is 2 .*write 1 while the grid is up"),
        ({"price_per_mwh": "tarif"}, "grid.price_per_mwh: .*no column 'tarif'"),
        ({"price_per_mwh": [1, 2]}, "grid.price_per_mwh: "),
        ({"price_per_kwh": "load"}, "price_per_mwh is given too"),
        ({"import_mw": -1}, "grid.import_mw"),
    ],
)
def test_a_wrong_connection_is_refused(grid, message):
    with pytest.raises(mdop.InputError, match=message):
        connected({"import_mw": 1, "price_per_mwh": 10} | grid, {"load": [2]}, [diesel()])


def village(days, grid, **changes):
    """The bundled village with a time-of-use tariff, and an outage each evening."""
    case = mdop.load_case("village", days, start="2016-01-25")
    hour = case.time.hour
    profiles = case.profiles.assign(mains=1.0 * ((hour < 17) | (hour >= 23)), tariff=np.where(hour < 6, 60.0, 220.0))
    fields = case.spec.model_dump(by_alias=True, exclude_defaults=True, exclude={"profiles", "start", "days"})
    grid = grid and {"import_kw": 30, "price_per_mwh": "tariff", "available": "mains"} | grid
    return mdop.make_case(fields | changes | {"grid": grid}, profiles)


@pytest.mark.parametrize(
    "grid",
    [
        {"import_kw": 8},
        {"export_kw": 10, "export_price_per_mwh": 80},
        {"demand_charge_per_kw": 10},
        {"export_kw": 300, "export_price_per_mwh": 900, "import_kw": 300},
    ],
    ids=["under the peak", "one way at a time", "demand charge", "a cost under zero"],
)
def test_the_busbar_search_alone_proves_ten_days(grid):
    case = village(10, grid)
    with running("highs", 0.03, None, None, False) as context:
        incumbent = Incumbent(context, Subproblem.full_horizon(case))
        bound = search_one_bus(incumbent, Plant(case), 0.03).lower_bound
    assert incumbent.cutoff <= bound <= incumbent.score
    assert (incumbent.score < 0) == (grid.get("export_kw") == 300)


def test_a_limit_is_priced_beside_a_grid():
    case = village(5, {"export_kw": 10, "export_price_per_mwh": 80}, limits={"renewable_share": 0.3})
    plan = solve(case, gap=0.05)
    assert plan.gap <= 0.05 and plan.renewable_share >= 0.3 and plan.renewable_share_price > 0


def test_a_bound_under_zero_is_shown():
    grid = {"import_mw": 1, "price_per_mwh": 50, "export_mw": 2, "export_price_per_mwh": 20}
    case, seen = connected(grid, {"load": [0.5, 0.1], "sun": [1, 0]}, [], [], [solar(cost_per_mw=4)]), []
    plan = solve(case, progress=seen.append)
    assert seen[-1].lower_bound == near(-25, 1e-2) and "bound         -25.00" in str(seen[-1])
    assert "no plan costs less than -25.00" in str(mdop.summary(case, plan))
    plan.attrs |= {"status": "time_limit", "lower_bound": -50.0, "gap": 0.5}
    assert "NOT PROVEN: this plan costs 25.00 more than its lower bound" in str(mdop.summary(case, plan))
    assert not mdop.audit(case, plan.assign_attrs(gap=0.01)).ok
