"""The prices in a plan, and what its bound is said to cover."""

import numpy as np
import pytest
import xarray as xr
from support import battery, busbar, diesel, near, solve

import mdop_lib as mdop
from benchmarks.generator import CASES, in_other_units
from benchmarks.groups import read_fields
from mdop_lib.planning.report.display import plan_html


def test_the_price_is_the_marginal_cost_of_a_mwh(method):
    generators = [diesel(linear_cost=10), diesel("H", linear_cost=30, quadratic_cost=10)]
    case = busbar([0.5, 1.5, 2.5], generators, existing=["G", "H"], step_minutes=15, shed_penalty=500)
    plan = solve(case, method, stages=3)
    assert plan.price_p.values == near([[10, 30 + 2 * 10 * 0.5, 500]], 1e-2) and plan.price_p.units == "$/MWh"


def test_a_battery_carries_the_price_over_time_with_its_losses():
    store = battery(charge_efficiency=0.8, discharge_efficiency=0.5)
    plan = solve(busbar([0.2, 1.1], [diesel(linear_cost=10)], [store], existing=["G", "B"]))
    assert plan.price_p.values == near([[10, 10 / 0.8 / 0.5]], 1e-2)


@pytest.mark.filterwarnings("ignore::mdop_lib.InputWarning")  # prices per MW are implausible for so small a system
def test_prices_do_not_depend_on_the_units_of_the_case():
    def prices(power):
        fields = in_other_units(read_fields(CASES / "camp.yaml"), power=power)
        return power * solve(mdop.make_case(fields, days=3), gap=0.03).price_p.values

    in_watts, as_written = prices(1e-3), prices(1)
    # In the one step that sets the battery's size, more load costs more than less saves: any price between is right.
    assert (~np.isclose(in_watts, as_written, rtol=0.005)).sum() <= 1


@pytest.mark.parametrize("line", [{"limit_mva": 0.4, "r_ohm": 0}, {"r_ohm": 0.25}], ids=["thermal", "voltage"])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_prices_by_bus_are_finite_differences(line, in_blocks, small_blocks):
    def case(more=(0, 0, 0)):
        lines = [{"from": a, "to": b, "x_ohm": 0} | line for a, b in ("ab", "bc")]
        loads = [{"bus": bus, "p_mw": p + x} for bus, p, x in zip("abc", (0.1, 0.1, 0.6), more, strict=True)]
        sites = [{"bus": "a", "existing": [{"type": "G"}]}, {"bus": "c", "existing": [{"type": "H"}]}]
        generators = [diesel(linear_cost=10), diesel("H", linear_cost=50)]
        return busbar([1] * 20, generators, network={"base_kv": 1, "lines": lines}, loads=loads, sites=sites)

    if in_blocks:
        small_blocks()
    plan = solve(case(), gap=1e-7)
    slopes = [(solve(case(more), gap=1e-7).cost - plan.cost) / 20 / 0.01 for more in 0.01 * np.eye(3)]
    assert np.ptp(slopes) > 30 and plan.price_p.values == near(np.outer(slopes, np.ones(20)), 0.05)


def test_an_mpc_plan_has_its_duals_by_pass_and_stage_and_both_prices_plot():
    case = busbar([0.2, 0.2, 0.8, 0.8], [diesel(quadratic_cost=10)], [battery()], existing=["G", "B"])
    plan = solve(case, "mpc", stages=2, iterations=2)
    assert plan.dual_battery_energy.dims == ("iteration", "stage", "battery")
    assert plan.dual_battery_energy.values[..., 0] == near([[-10, 0], [-10, 0]], 0.05)  # output is level at 0.5 MW
    assert mdop.plot(case, plan, "duals").axes[0].lines[0].get_ydata() == near([0.01], 5e-5)  # per kWh
    assert mdop.plot(case, plan, "price").axes[0].lines[0].get_ydata() == near([0.01] * 5, 5e-5)
    with pytest.raises(mdop.InputError, match="only one from method 'mpc'"):
        mdop.plot(case, solve(case, "rh"), "duals")


@pytest.mark.parametrize("method", ["certified", "monolithic", "mpc"])
def test_a_bound_for_a_held_design_is_worded_as_one(method, tmp_path):
    case = busbar([1], [diesel(fixed_cost=10, linear_cost=1), diesel("H", fixed_cost=1000, linear_cost=1)])
    best = solve(case, method)
    held = solve(case, method, design=best.assign(generator_built=1 - best.generator_built))
    assert (best.bound_scope, held.bound_scope) == ("all designs", "held design")
    assert "no plan costs less than 11.00" in mdop.summary(case, best).status
    page = mdop.write_report(case, held, tmp_path / "report.html").read_text()
    for text in (mdop.summary(case, held).status, page, plan_html(held)):
        assert "no plan with this design costs less than 1,00" in text and "What to build" not in text
    assert "held design" in mdop.export_csv(case, held, tmp_path)[1].read_text()


def test_a_case_and_a_plan_show_what_matters_and_other_datasets_are_left_alone():
    case = busbar([0.5, 0.8], [diesel("<G>", linear_cost=10)], [battery(fixed_cost=9)])
    assert "peaks at 800 kW" in case._repr_html_() and "&lt;G&gt;" in case._repr_html_()
    plan = solve(case)
    assert type(plan) is xr.Dataset and "Cost 13.00" in plan_html(plan) and "<G>" not in plan_html(plan)
    for other in (xr.Dataset({"x": 1}), plan[["generator_p"]], plan.isel(generator=0), plan.isel(time=0)):
        assert "mdop-summary" not in plan_html(other)
