"""The summary: figures worked out on paper, and the limit behind each kind of shed."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import mdop_lib as mdop

pytestmark = pytest.mark.filterwarnings("ignore:LOAD SHED", "ignore:ENERGY DUMPED")


def solved(load, generator=None, *, sun=None, site=None, q=0, bus="busbar", **fields):
    """Hourly steps, one load, and unless `site` says otherwise one existing generator G of 1 MW."""
    case = {
        "step_minutes": 60,
        "shed_penalty": 1e4,
        "loads": [{"bus": bus, "p_mw": 1, "q_mvar": q, "profile": "load"}],
        "generator_types": [{"name": "G", "p_max_mw": 1, "linear_cost": 100} | (generator or {})],
        "sites": [site or {"existing": [{"type": "G"}]}],
    }
    columns = {"load": load} | ({"sun": sun} if sun else {})
    time = pd.date_range("2024-01-01", periods=len(load), freq=f"{fields.get('step_minutes', 60)}min")
    case = mdop.make_case(case | fields, pd.DataFrame(columns, time, dtype=float))
    return case, mdop.solve(case, gap=1e-6, progress=False)


def text(read):
    return " ".join(str(read).split())


@pytest.mark.parametrize("minutes", [60, 15])
def test_economics_on_paper(minutes):
    # Hour 1: 0.5 MWh from diesel, 1 MWh before losses. Hour 2: 0.5 MWh from sun, 0.3 MWh curtailed.
    each = 60 // minutes
    case, plan = solved(
        [0.5] * 2 * each,
        {"linear_cost": 0, "efficiency": 0.5, "p_max_mw": 2, "no_load_litres_per_hour": 10, "litres_per_mwh": 200}
        | {"fixed_cost": 87_600, "lifetime_years": 1},
        sun=[0] * each + [0.8] * each,
        site={"generators": ["G"], "existing": [{"type": "PV"}]},
        renewable_types=[{"name": "PV", "max_mw": 1, "cost_per_mw": 5e5, "profile": "sun"}],
        economics={"discount_rate": 0.1, "project_years": 2, "fuel_price_per_litre": 2, "co2_kg_per_litre": 3},
        step_minutes=minutes,
    )
    read = mdop.summary(case, plan)
    # 87,600 x 1.1 a year is 11 an hour; 210 litres cost 420; so two hours cost 442, and a year 4,380 times that.
    expected = {
        "investment": 87_600,
        "cost_per_kwh": 0.442,
        "annual_cost": 1_935_960,
        "net_present_cost": 1_935_960 / 1.1 + 1_935_960 / 1.21,
        "fuel_litres": 210,
        "co2_kg": 630,
        "renewable_share": 0.5,
        "curtailed_share": 0.375,
    }
    assert read.economics.to_dict() == pytest.approx(expected, rel=1e-5)
    assert read.costs[["capital", "no_load", "fuel", "total"]].tolist() == pytest.approx([22, 20, 400, 442], rel=1e-5)
    assert read.energy[["served", "curtailed"]].tolist() == pytest.approx([1, 0.3], rel=1e-5)
    assert read.design.loc["G@busbar", ["mw", "run_hours", "starts"]].tolist() == [1, 1, 1]
    assert read.design["existing"].tolist() == [False, True]
    assert "to a year (x 4380)" in text(read)
    assert not read.alerts and read.shed.empty


def test_no_lifetime_and_no_litres_give_no_figure():
    read = mdop.summary(*solved([0.5], {"fixed_cost": 100}, site={"generators": ["G"]}))
    assert read.economics["cost_per_kwh"] == pytest.approx(150 / 500)
    assert read.economics[["annual_cost", "net_present_cost", "fuel_litres", "co2_kg"]].isna().all()
    assert "No lifetime is given for G" in text(read) and "CO2" not in text(read)


def test_the_project_is_the_default_lifetime_and_a_year_is_not_scaled():
    generator = {"fixed_cost": 1000, "linear_cost": 0}
    fields = {"economics": {"project_years": 10}, "step_minutes": 73 * 1440}
    read = mdop.summary(*solved([0.5] * 5, generator, site={"generators": ["G"]}, **fields))
    assert read.economics[["annual_cost", "net_present_cost"]].tolist() == pytest.approx([100, 1000])
    assert not read.notes


def test_shed_has_its_bus_times_and_energy_and_stays_out_of_the_price():
    read = mdop.summary(*solved([1, 1.5, 1.25, 1, 2]))
    assert read.shed[["bus", "limit"]].values.tolist() == [["busbar", "capacity"]] * 2
    assert read.shed["start"].dt.hour.tolist() == [1, 4] and read.shed["end"].dt.hour.tolist() == [3, 5]
    assert read.shed[["mwh", "peak_mw"]].values == pytest.approx(np.array([[0.75, 0.5], [1, 1]]))
    assert read.economics["cost_per_kwh"] == pytest.approx(0.1)
    assert "!! LOAD SHED: 1.75 MWh" in text(read)
    assert "busbar 2024-01-01 01:00 2024-01-01 03:00 0.75 0 capacity" in text(read)


def network(*ends, r_ohm=0.001, limit=None):
    line = {"from": ends[0], "to": ends[1], "r_ohm": r_ohm, "x_ohm": 0, "limit_mva": limit}
    return {"network": {"base_kv": 1, "lines": [line]}, "bus": "b", "site": {"bus": "a", "existing": [{"type": "G"}]}}


def battery(mva, mwh):
    types = [{"name": "B", "max_mva": mva, "energy_mwh": mwh}]
    return {"battery_types": types, "site": {"existing": [{"type": "G"}, {"type": "B"}]}}


OFFERED, TWO = {"site": {"generators": ["G"]}}, {"site": {"existing": [{"type": "G"}] * 2}}
SHORTFALLS = [
    ("ramp", 0.02, [0.02, 0.05], {"ramp_up_mw_per_hour": 0.01}, {}),
    ("ramp", 0.3, [0.6, 0.1], {"ramp_down_mw_per_hour": 0.2}, {}),
    ("minimum output", 0.03, [0.03], {"p_min_mw": 0.05}, {}),
    ("minimum output", 0.03, [0.03], {"p_min_mw": 0.05, "fixed_cost": 1}, OFFERED),
    ("minimum up time", 0.5, [0.5, 0], {"p_min_mw": 0.2, "min_up_hours": 2}, {}),
    ("minimum down time", 0.4, [0.9, 0, 0.4], {"p_min_mw": 0.2, "min_down_hours": 2}, {}),
    ("reactive limit", 0, [0.5], {"q_max_mvar": 0.1}, {"q": 1}),
    ("capacity; battery empty", 0.6, [0, 1.5, 1.5], {}, battery(1, 0.4)),
    ("capacity; battery rating", 0.3, [0, 0, 1.5], {}, battery(0.2, 5)),
    ("line a-b", 0.2, [0.5], {}, network("a", "b", limit=0.3)),
    ("line b-a", 0.2, [0.5], {}, network("b", "a", limit=0.3)),
    ("voltage band", 0.3, [0.5], {}, network("a", "b", r_ohm=0.5)),  # 1.05² - 0.95² = 2 x 0.5 x 0.2
    ("reserve", 0.2, [0.9], {}, {"security": {"reserve_mw": 0.3}}),
    ("N-1", 0.5, [1.5], {}, {"security": {"n_minus_1": True}} | TWO),
    ("N-1", 0.5, [0.5], {}, {"security": {"n_minus_1": True}}),
    ("shedding is cheaper", 0.5, [0.5], {}, {"shed_penalty": 50}),
    ("shedding is cheaper", 0.001, [0.001], {"no_load_cost": 50}, {}),
    ("not built", 0.5, [0.5], {"fixed_cost": 1e6}, OFFERED),
]


@pytest.mark.parametrize(("limit", "mwh", "load", "generator", "fields"), SHORTFALLS, ids=[x[0] for x in SHORTFALLS])
def test_the_binding_limit_is_named(limit, mwh, load, generator, fields):
    read = mdop.summary(*solved(load, generator, **fields))
    assert set(read.shed["limit"]) == {limit}
    assert set(read.shed["bus"]) == {fields.get("bus", "busbar")}
    assert read.shed["mwh"].sum() == pytest.approx(mwh, abs=1e-4)
    assert limit in str(read) and limit in read._repr_html_()


def test_needless_shed_is_blamed_on_no_limit():
    case, plan = solved([0.5])
    plan["generator_p"] -= 0.1
    plan["shed_p"] += 0.1
    assert mdop.summary(case, plan.drop_attrs()).shed["limit"].tolist() == ["none"]


def test_many_spells_are_cut_short_on_the_page_only():
    read = mdop.summary(*solved([2, 1] * 20))
    assert len(read.shed) == 20
    assert "the 12 largest of 20 spells" in text(read) and "2024-01-02 15:00 20 0 capacity" in text(read)


def test_status_and_gap():
    case, plan = solved([1], {"linear_cost": 103})
    status = mdop.summary(case, plan.assign_attrs(status="time_limit", lower_bound=100, gap=0.03)).status
    assert "time limit" in status and "; 3% gap" in status
    assert "no lower bound" in mdop.summary(case, plan.drop_attrs()).status


def test_dumping_and_n_minus_1_are_reported():
    read = mdop.summary(*solved([0.03], {"p_min_mw": 0.05}, **battery(1, 1e-9)))
    assert read.energy["dumped"] == pytest.approx(0.02) and "!! ENERGY DUMPED" in str(read)
    assert "N-1: real power" in text(mdop.summary(*solved([0.5], security={"n_minus_1": True}, **TWO)))


def test_a_damaged_or_foreign_plan_is_not_passed_off():
    case, plan = solved([0.5, 0.5])
    assert "AUDIT FAILED" in mdop.summary(case, plan.assign(generator_p=plan["generator_p"] * 3)).alerts[0]
    for arguments, message in (
        ((case, plan.isel(time=[0])), "1 steps"),
        ((plan, case), "pass a case"),
        ((case, plan.assign(generator_p=plan["generator_p"] * np.nan)), "generator_p holds NaN"),
    ):
        with pytest.raises(mdop.InputError, match=message):
            mdop.summary(*arguments)


def test_the_summary_needs_no_matplotlib():
    code = "import sys, mdop_lib; mdop_lib.summary; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
