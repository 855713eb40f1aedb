"""A case's fingerprint changes with all that can change its optimum, and with nothing else."""

import pickle
from dataclasses import field, make_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import weather_files
import yaml
from pydantic import create_model
from support import battery, busbar_fields, diesel, solar

import mdop_lib as mdop
from mdop_lib.case.additions import Additions
from mdop_lib.case.fingerprint import fingerprint
from mdop_lib.case.schema import Security
from mdop_lib.plans.file import case_for_plan

pytestmark = pytest.mark.filterwarnings("ignore::mdop_lib.io.text.InputWarning")

TIMES = pd.date_range("2024-01-31 22:00", periods=3, freq="h")
PROFILES = pd.DataFrame({"load": [0.2, 1.0, 0.5], "sun": [0.0, 0.7, 0.1], "tariff": [50.0, 90, 70]}, TIMES)
GRID = {"import_mw": 1, "price_per_mwh": "tariff"}
FIELDS = busbar_fields([diesel("A", linear_cost=3), diesel("B")], [battery("S")], [solar()], grid=GRID)


def of(profiles=PROFILES, *additions, **changes):
    return fingerprint(mdop.extend(mdop.make_case(FIELDS | changes, profiles), *additions))


@pytest.mark.parametrize(
    "changes",
    [
        {"name": "another", "format": 1},
        {"economics": {"currency": "EUR", "co2_kg_per_litre": 3}},
        {"load_scale": 1.0, "security": {"n_minus_1": False}},
        {"loads": [{"profile": "load", "p_kw": 1000}]},
        {"generator_types": [diesel("B"), diesel("A", linear_cost=3), diesel("on offer nowhere")]},
        {"sites": [{"renewables": ["PV"], "batteries": ["S"], "generators": {"B": 1, "A": 1}}]},
        {"profiles": PROFILES.assign(unused=1.0)},
        {"profiles": PROFILES.rename(columns={"load": "meter"}), "loads": [{"p_mw": 1, "profile": "meter"}]},
        {"profiles": PROFILES.shift(freq="1D")},
        {"profiles": PROFILES * (1 - 1e-15) + 1e-17},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_what_cannot_change_the_optimum_leaves_it(changes):
    assert of(**changes) == of()


@pytest.mark.parametrize(
    "changes",
    [
        {"renewable_types": [solar(max_mw=5.00001)]},
        {"battery_types": [battery("S", initial_soc="cyclic")]},
        {"generator_types": [diesel("A"), diesel("B", linear_cost=3)]},
        {"sites": [FIELDS["sites"][0] | {"max_generators": 0}]},
        {"sites": [FIELDS["sites"][0] | {"dump_load_kw": 1}]},
        {"security": {"n_minus_1": True}},
        {"limits": {"unserved_share": 0}},
        {"economics": {"project_years": 10}},
        {"grid": GRID | {"price_per_mwh": 70}},
        {"profiles": PROFILES.assign(load=[1.0, 0.2, 0.5])},
        {"profiles": PROFILES.assign(sun=[0.0, 0.7, 0.100001])},
        {"profiles": PROFILES.assign(tariff=[50, 90, 71])},
        {"profiles": PROFILES[:2]},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_what_can_change_the_optimum_changes_it(changes):
    assert of(**changes) != of()


def test_the_calendar_counts_with_a_demand_charge_and_the_co2_in_a_litre_with_a_limit_on_it():
    charged = {"grid": GRID | {"demand_charge_per_mw": 9}}
    assert of(**charged) != of(PROFILES.shift(freq="1D"), **charged)
    burning = [diesel(name, litres_per_mwh=250) for name in "AB"]
    limited = {"limits": {"co2_kg_per_year": 1e6}, "generator_types": burning}
    assert of(**limited) != of(**limited, economics={"co2_kg_per_litre": 3})


def test_an_addition_counts_by_its_numbers_and_not_by_its_function_s_name():
    def tax(rate, shape=(1, 2, 3), name="tax"):
        def addition(m):
            factor = m.series(shape)
            m.running_cost("tax", lambda t: rate * factor[t] * sum(m.p[g, t] for g in m.generators))

        addition.__name__ = name
        return addition

    assert of(PROFILES, tax(1)) == of(PROFILES, tax(1, name="levy"))
    assert len({of(), *(of(PROFILES, each) for each in (tax(1), tax(2), tax(1, shape=(1, 2, 4))))}) == 4


def test_a_field_that_a_later_release_adds_counts_only_once_it_is_used():
    case = mdop.extend(mdop.make_case(FIELDS, PROFILES), lambda m: None)
    later = create_model("Later", __base__=Security, standby=(bool, False))
    secure = [case.spec.model_copy(update={"security": later(standby=on)}) for on in (False, True)]
    assert [fingerprint(replace(case, spec=spec)) == fingerprint(case) for spec in secure] == [True, False]
    record = make_dataclass("Record", [("squares", dict, field(default_factory=dict))], frozen=True)
    plain, unused, used = (
        fingerprint(replace(case, additions=Additions(names=("x",), totals={"x": each})))
        for each in ({}, record(), record({"wear": np.ones(2)}))
    )
    assert plain == unused != used


def test_the_means_of_decimal_readings_are_the_same_whichever_way_they_were_summed():
    readings = np.random.default_rng(0).integers(0, 10**6, (8760, 4)) / 1e6
    means = readings.mean(axis=1), (readings[:, ::-1] * 900).sum(axis=1) / 3600
    prints = {of(pd.DataFrame({"load": x, "sun": x}), grid=None) for x in means}
    assert (means[0] != means[1]).any() and len(prints) == 1


@pytest.mark.parametrize("name, start", [("case1", None), ("village", None), ("island", "03-05 06:00")])
def test_the_case_that_is_loaded_for_a_plan_s_horizon_has_the_same(name, start):
    start = start and f"{mdop.load_case(name, days=1).time[0].year}-{start}"
    case = mdop.load_case(name, days=2.5, start=start)
    plan = case.profiles.rename_axis("time").to_xarray().assign_attrs(step_minutes=case.spec.step_minutes)
    assert fingerprint(case_for_plan(name, plan)) == fingerprint(pickle.loads(pickle.dumps(case))) == fingerprint(case)


def test_output_from_the_weather_counts_by_its_values(tmp_path):
    def written(name, **pv):
        (tmp_path / f"{name}.epw").write_text(weather_files.epw(weather_files.climate()))
        fields = busbar_fields(renewables=[solar(profile=None, pv=pv)], loads=[{"p_mw": 1}], step_minutes=20)
        (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump(fields | {"weather": {"file": f"{name}.epw"}}))
        return tmp_path / f"{name}.yaml"

    case = mdop.load_case(written("first"), days=2)
    plan = case.profiles.rename_axis("time").to_xarray()
    assert fingerprint(case_for_plan(written("moved"), plan)) == fingerprint(case)
    assert fingerprint(case_for_plan(written("tilted", tilt=45), plan)) != fingerprint(case)


def test_it_is_the_one_that_saved_plans_hold():
    """If this changes, every plan that users have saved loses its bound."""
    case = mdop.load_case(Path(__file__).parents[1] / "fixtures" / "format1.yaml")
    assert fingerprint(case) == "fc417f2652511adf48bed7cebd7d162a"
