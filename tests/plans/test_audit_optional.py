"""The audit's own statement of the grid, the ranks of load and the limits, and the model's mistakes that it catches."""

import inspect

import numpy as np
import pandas as pd
import pytest
from support import busbar, busbar_fields, diesel, near, solve

import mdop_lib as mdop
from mdop_lib.model import optional
from mdop_lib.model.devices import grid, limits, load_priority

DIESEL = diesel(linear_cost=200, q_min_mvar=-1, q_max_mvar=1, efficiency=0.5, p_max_mw=4)
FUELLED = DIESEL | {"no_load_litres_per_hour": 10, "litres_per_mwh": 100}


def connected():
    """Two hours of January and two of February. The third is an outage, and in the last an export pays more."""
    connection = {"bus": "b", "import_mw": 0.8, "export_mw": 0.5, "q_max_mvar": 0.1, "available": "up"}
    connection |= {"price_per_mwh": 20, "export_price_per_mwh": "feed_in", "demand_charge_per_mw": 3720}
    profiles = pd.DataFrame(
        {"load": [0.5, 1, 0.5, 0.25], "up": [1, 1, 0, 1], "feed_in": [0, 0, 0, 39]},
        pd.date_range("2023-01-31 22:00", periods=4, freq="h"),
        dtype=float,
    )
    fields = busbar_fields([DIESEL], grid=connection, loads=[{"bus": "a", "p_mw": 1, "profile": "load"}])
    fields["network"] = {"base_kv": 10, "lines": [{"from": "a", "to": "b", "r_ohm": 0.1, "x_ohm": 0.1}]}
    fields["sites"][0]["bus"] = "a"
    return mdop.make_case(fields, profiles)


def ranked():
    """The generator serves 0.5 of 3 MW, and none of the 0.3 Mvar."""
    loads = [{"p_mw": 1, "q_mvar": 0.1, "profile": "load", "shed_penalty": x} for x in (900, 100, 300)]
    return busbar([1, 1], [diesel(p_max_mw=0.5, q_min_mvar=0, q_max_mvar=0)], loads=loads)


def limited(**asked):
    """With no limits it sheds 1 of 5 MWh, and burns 820 litres in two hours."""
    return busbar([2, 3], [FUELLED], shed_penalty=1000, limits=asked, economics={"fuel_price_per_litre": 0})


def own_rules_broken(case, plan):
    checks = mdop.audit(case, plan).checks
    return [rule for rule in checks.index[~checks["ok"]] if not rule.endswith("(added)")]


@pytest.fixture(scope="module")
def grid_plan():
    return solve(connected(), "monolithic")


def test_the_grid_s_bill_is_for_energy_and_for_each_part_month(grid_plan):
    report = mdop.audit(connected(), grid_plan)
    assert report.ok and report.cost_parts["grid_energy"] == near(20 * (0.5 + 0.8 + 0.25))
    assert report.cost_parts["grid_demand"] == near(3720 * (0.8 * 2 / (31 * 24) + 0.25 * 2 / (28 * 24)))


@pytest.mark.parametrize(
    ("name", "step", "value", "rule"),
    [
        ("grid_import", 1, 0.81, "grid import limit and outages"),
        ("grid_import", 2, 0.01, "grid import limit and outages"),
        ("grid_import", 0, -0.01, "grid import limit and outages"),
        ("grid_export", 0, 0.51, "grid export limit and outages"),
        ("grid_export", 2, 0.01, "grid export limit and outages"),
        ("grid_q", 0, -0.11, "grid reactive limit and outages"),
        ("grid_q", 2, 0.01, "grid reactive limit and outages"),
        ("grid_p", 0, 0.49, "the grid supplies imports less exports"),
        ("grid_export", 3, 0.01, "no buying and selling at once"),
        ("grid_peak", 1, 0.79, "the month's peak covers its imports"),
        ("grid_import", 0, np.nan, "grid import limit and outages"),
    ],
)
def test_each_rule_of_the_grid_is_checked(grid_plan, name, step, value, rule):
    plan = grid_plan.copy(deep=True)
    plan[name][step] = value
    assert rule in own_rules_broken(connected(), plan)


def test_buying_and_selling_at_once_is_allowed_where_it_gains_nothing(grid_plan):
    plan = grid_plan.copy(deep=True)
    plan["grid_export"][0] = 0.01
    assert "no buying and selling at once" not in own_rules_broken(connected(), plan)


@pytest.mark.parametrize(("part", "name"), [("p", "real"), ("q", "reactive")])
def test_shed_pays_each_load_s_own_penalty(part, name):
    case = ranked()
    plan, periods = solve(case, "monolithic"), 2 * case.periods_per_step
    assert mdop.audit(case, plan).cost_parts["shed"] == near(periods * (100 + 300 + 450 + 0.1 * 1300))
    plan[f"priority_shed_{part}"][1, 0] -= 0.01
    assert f"{name} shed pays each load's own penalty" in own_rules_broken(case, plan)


@pytest.mark.parametrize(
    ("key", "reached", "tighter"),
    [
        ("renewable_share", 0, 0.001),
        ("unserved_share", 0.2, 0.199),
        ("fuel_litres_per_year", 820 * 4380, 819 * 4380),
        ("co2_kg_per_year", 820 * 4380 * 2.68, 819 * 4380 * 2.68),
    ],
)
def test_each_limit_is_checked(key, reached, tighter):
    plan = solve(limited(**{key: reached}), "monolithic")
    assert own_rules_broken(limited(**{key: reached}), plan) == []
    assert own_rules_broken(limited(**{key: tighter}), plan) == [f"limits.{key}"]


@pytest.mark.parametrize(
    ("device", "right", "wrong", "case", "rule"),
    [
        (grid, "bought[t] <= most_in * up[t]", "bought[t] <= most_in", connected, "grid import limit"),
        (grid, "sold[t], connection.bus", "sold[t], 'a'", connected, "real power balance"),
        (grid, "export_price > price", "export_price > 2 * price", connected, "no buying and selling"),
        (grid, "paid[t] * bought[t]", "0.9 * paid[t] * bought[t]", connected, "the stated cost"),
        (grid, "month[1:] == month[:-1]", "month[1:] >= month[:-1]", connected, "the stated cost"),
        (grid, "months.days_in_month.to_numpy()", "30", connected, "the stated cost"),
        (load_priority, "- cheaper[name][t]", "- 2 * cheaper[name][t]", ranked, "shed pays each load's own"),
        (load_priority, "(penalty - below)", "penalty", ranked, "the stated cost"),
        (limits, "* m.on[g, t]", "* m.on[g, t] / 2", lambda: limited(fuel_litres_per_year=3e6), "limits.fuel"),
    ],
)
def test_a_mistake_in_the_model_is_caught(monkeypatch, device, right, wrong, case, rule):
    source, name, scope = inspect.getsource(device), device.__name__.rpartition(".")[2], {}
    assert right in source
    exec(source.replace(right, wrong), scope)
    monkeypatch.setitem(optional.PARTS, name, scope[name])
    with pytest.raises(mdop.NoPlanError, match=f"failed the audit.*{rule}"):
        solve(case(), "monolithic")
