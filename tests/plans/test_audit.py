"""The audit passes a plan written by hand, and names the rule that each kind of damage breaks."""

import copy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import battery, diesel, solar

import mdop_lib as mdop

FIELDS = {
    "step_minutes": 60,
    "shed_penalty": 1000,
    "network": {"base_kv": 2, "lines": [{"from": "a", "to": "b", "r_ohm": 0.1, "x_ohm": 0.2, "limit_mva": 1}]},
    "loads": [{"bus": "b", "p_mw": 1, "profile": "load"}, {"bus": "b", "p_mw": 0, "q_mvar": 0.1}],
    "generator_types": [
        diesel(fixed_cost=100, no_load_cost=2, linear_cost=10, quadratic_cost=5, start_cost=7, efficiency=0.5)
        | {
            "p_min_mw": 0.4,
            "p_max_mw": 2,
            "q_min_mvar": -0.2,
            "q_max_mvar": 0.2,
            "min_up_hours": 2,
            "min_down_hours": 2,
        }
        | {"ramp_up_mw_per_hour": 0.3, "ramp_down_mw_per_hour": 0.3},
        diesel("H", fixed_cost=1),
    ],
    "battery_types": [
        battery(fixed_cost=10, cost_per_mva=20, charge_efficiency=0.8, discharge_efficiency=0.5, wear_cost_per_mwh=30)
    ],
    "renewable_types": [solar(cost_per_mw=40)],
    "sites": [
        {"bus": "a", "generators": ["G", "H"], "max_generators": 1},
        {"bus": "b", "batteries": ["B"], "renewables": ["PV"]},
    ],
}
PROFILES = pd.DataFrame({"load": [0.25, 0.3, 0.2, 0.1, 0.3], "sun": [0, 0, 0.5, 0, 0]})
PARTS = {"capital": 100 + 10 + 10 + 16, "no_load": 6, "fuel": 20 + 5 * 1.52, "starts": 14, "wear": 3, "shed": 100}


def make_case(*changes):
    fields = copy.deepcopy(FIELDS)
    for *path, key, value in changes:
        place = fields
        for step in path:
            place = place[step]
        place[key] = value
    return mdop.make_case(fields, PROFILES)


@pytest.fixture
def plan():
    """Only the variables that format 1 promises."""
    p, q, none = np.array([0.5, 0.3, 0, 0, 0.2]), np.array([0.1, 0.1, 0, 0, 0.1]), np.zeros(5)
    data = {
        "generator_built": ("generator", [1, 0]),
        "generator_on": ("generator time", [p > 0, none]),
        "generator_p": ("generator time", [p, none]),
        "generator_q": ("generator time", [q, none]),
        "battery_built": ("battery", [1]),
        "battery_mva": ("battery", [0.5]),
        "battery_p": ("battery time", [[-0.25, 0, 0, 0.1, 0]]),
        "battery_q": ("battery time", [0.1 - q]),
        "battery_energy": ("battery time", [[0.2, 0.2, 0.2, 0, 0]]),
        "renewable_mw": ("renewable", [0.4]),
        "renewable_p": ("renewable time", [[0, 0, 0.2, 0, 0]]),
        "shed_p": ("bus time", [none, [0, 0, 0, 0, 0.1]]),
        "shed_q": ("bus time", [none, none]),
        "voltage_pu": ("bus time", [none + 1, np.sqrt(1 - 2 * (0.1 * p + 0.2 * q) / 4)]),
        "line_p": ("line time", [p]),
        "line_q": ("line time", [q]),
    }
    coords = {
        "generator": ["G@a", "H@a"],
        "battery": ["B@b"],
        "renewable": ["PV@b"],
        "bus": ["a", "b"],
        "line": ["a-b"],
    }
    cost = sum(PARTS.values())
    return xr.Dataset(
        {name: (dims.split(), np.array(values, float)) for name, (dims, values) in data.items()},
        coords | {"time": make_case().time},
        {"format": 1, "cost": cost, "lower_bound": 200.0, "gap": cost / 200 - 1},
    )


def broken(case, plan):
    report = mdop.audit(case, plan)
    assert not report.ok and not report and "FAILED" in repr(report)
    return "\n".join(report.violations)


def test_a_sound_plan_passes_with_its_cost_by_part(plan):
    report = mdop.audit(make_case(), plan)
    assert report.violations == []
    assert report.cost_parts == pytest.approx(PARTS)
    assert report.notes == ["LOAD SHED: 0.1 MWh and 0 Mvarh are not served."]


def test_the_order_of_labels_and_dimensions_does_not_matter(plan):
    assert mdop.audit(make_case(), plan.isel(generator=[1, 0], bus=[1, 0]).transpose("time", ...)).ok


@pytest.mark.parametrize(
    "name, index, value, rule",
    [
        ("generator_built", 0, 0, "(4a)"),
        ("generator_built", 1, 0.4, "builds are 0 or 1"),
        ("generator_built", 1, -1, "builds are 0 or 1"),
        ("generator_built", 1, 1, "(3a, 3b)"),
        ("generator_on", (0, 0), 0.9, "commitment is 0 or 1"),
        ("generator_on", (0, 1), 0, "(4i)"),
        ("generator_on", (0, 3), 1, "(4j)"),
        ("generator_on", (1, 3), 1, "(4a)"),
        ("generator_p", (0, 4), 0.19, "(4d)"),
        ("generator_p", (0, 0), 1.01, "(4d)"),
        ("generator_p", (0, 2), 0.01, "(4d)"),
        ("generator_p", (0, 4), 0.31, "(4h)"),
        ("generator_p", (0, 1), 0.31, "(4g)"),
        ("generator_p", (0, 0), 0.5 + 3e-6, "(2a)"),
        ("generator_q", (0, 0), -0.21, "(4e)"),
        ("generator_q", (0, 2), 0.01, "(4e)"),
        ("battery_built", 0, 0, "(3c)"),
        ("battery_mva", 0, 1.1, "(3c)"),
        ("battery_mva", 0, 0.2, "(5a)"),
        ("battery_q", (0, 0), 0.45, "(5a)"),
        ("battery_energy", (0, 2), 1.1, "(5c)"),
        ("battery_energy", (0, 4), -0.1, "(5c)"),
        ("battery_energy", (0, 4), 0.1, "(5b, 7)"),
        ("battery_p", (0, 3), 0.05, "(5b, 7)"),
        ("renewable_mw", 0, 5.1, "renewable size"),
        ("renewable_mw", 0, 0.3, "renewable output"),
        ("renewable_p", (0, 0), -0.1, "renewable output"),
        ("shed_p", (1, 0), -0.1, "real shed"),
        ("shed_p", (0, 0), 0.1, "real shed"),
        ("shed_q", (1, 0), 0.11, "reactive shed"),
        ("line_p", (0, 2), 0.1, "(2a)"),
        ("line_q", (0, 2), 0.1, "(2b)"),
        ("line_q", (0, 0), 0.9, "(2d)"),
        ("voltage_pu", (1, 0), 1, "(2c)"),
        ("voltage_pu", (slice(None), 2), 1.06, "(2e)"),
        ("voltage_pu", (slice(None), 2), -1, "(2e)"),
    ],
)
def test_a_damaged_value_breaks_its_rule(plan, name, index, value, rule):
    plan[name].values[index] = value
    assert rule in broken(make_case(), plan)


def test_a_violation_names_the_place_and_time(plan):
    plan.generator_p.values[0, 4] = 0.15
    assert f"(4d): off by 0.05 at G@a, {make_case().time[4]:%Y-%m-%d %H:%M}" in broken(make_case(), plan)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_no_variable_may_hold_a_missing_value(plan, value):
    case = make_case()
    for name in plan.data_vars:
        damaged = plan.copy(deep=True)
        damaged[name].values.flat[0] = value
        assert "every value is a number" in broken(case, damaged)


@pytest.mark.parametrize(
    "name, value",
    [("cost", 1.0), ("cost", "cheap"), ("cost", np.nan), ("lower_bound", 1e4), ("gap", 0.0), ("cost", np.ones(2))],
)
def test_a_false_attribute_is_caught(plan, name, value):
    assert f"attribute {name}" in broken(make_case(), plan.assign_attrs({name: value}))


@pytest.mark.parametrize(
    "change, rule",
    [
        (("security", {"n_minus_1": True}), "N-1"),
        (("security", {"reserve_mw": 0.05}), "spinning reserve"),
        (("security", {"reserve_load_share": 0.1}), "spinning reserve"),
        (("battery_types", 0, "min_soc", 0.1), "(5c)"),
        (("battery_types", 0, "initial_soc", 0.1), "initial charge is restored"),
        (("battery_types", 0, "charge_curve", [{"above": 0.2, "efficiency": 0.5}]), "(5b, 7)"),
        (("generator_types", 0, "start_cost", 8), "stated cost"),
        (("economics", {"project_years": 10}), "stated cost"),
        (("sites", 0, {"bus": "a", "generators": ["G"], "existing": [{"type": "H"}]}), "existing equipment"),
        (("load_scale", 1.01), "(2a)"),
    ],
)
def test_a_stricter_case_fails_the_same_plan(plan, change, rule):
    assert rule in broken(make_case(change), plan)


def test_dumping_must_be_declared_and_not_negative(plan):
    plan.battery_energy.values[0] += [0, 0, 0.1, 0.1, 0.1]
    plan["battery_dumped"] = ("battery", "time"), [[0, 0, -0.1, 0, 0]]
    assert "dumped power is not negative" in broken(make_case(), plan)


@pytest.mark.parametrize(
    "damage, message",
    [
        (lambda plan: plan.isel(time=slice(4)), "4 steps and the case 5"),
        (lambda plan: plan.isel(generator=[0]), "generator labels differ.*H@a"),
        (lambda plan: plan.isel(generator=[0, 0, 1]), "generator labels differ"),
        (lambda plan: plan.assign_coords(bus=["a", "c"]), "bus labels differ"),
        (lambda plan: plan.drop_vars("shed_q"), "shed_q"),
        (lambda plan: plan.assign(line_p=plan.line_p.astype(str)), "numeric variable line_p"),
        (lambda plan: plan.assign(battery_p=plan.battery_mva), "battery_p over battery and time"),
        (lambda plan: xr.Dataset(), "0 steps"),
        (lambda plan: "plan.nc", "load_plan"),
    ],
)
def test_a_plan_of_another_shape_is_refused(plan, damage, message):
    with pytest.raises(mdop.InputError, match=message):
        mdop.audit(make_case(), damage(plan))


def test_the_audit_loads_no_model_and_no_solver():
    script = "import sys, mdop_lib.plans.audit; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not [name for name in loaded if name.startswith(("mdop_lib.model", "mdop_lib.solvers", "pyomo"))]
