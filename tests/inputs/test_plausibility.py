"""Slips that would end in a solved and audited plan: warnings when a case is loaded, and advice when it is solved."""

import re
import warnings
from pathlib import Path

import pytest
from support import battery, busbar, diesel, solar, solve

import mdop_lib as mdop
from mdop_lib.plans.advice import advice

SOUND = """\
step_minutes: 60
profiles: {file: day.csv, columns: {town: {unit: kW}}}
loads: [{p_mw: 1, profile: town}]
economics: {project_years: 20, fuel_price_per_litre: 1.1}
generator_types: [{name: G, fixed_cost: 20000, p_max_kw: 50, litres_per_kwh: 0.28}]
battery_types: [{name: B, cost_per_kva: 250, cost_per_kwh: 350, max_kva: 80, energy_kwh: 600}]
renewable_types: [{name: PV, cost_per_kw: 1100, max_kw: 200, profile: sun}]
sites: [{generators: [G], batteries: [B], renewables: [PV]}]
"""


@pytest.fixture
def heard(tmp_path):
    def load(*changes):
        text = SOUND
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "case.yaml").write_text(text)
        (tmp_path / "day.csv").write_text("time,town,sun\n2024-06-01T11:00,40,0.8\n2024-06-01T12:00,20,0.9\n")
        with warnings.catch_warnings(record=True, action="always") as given:
            case = mdop.load_case(tmp_path / "case.yaml")
        assert case.warnings == tuple(str(each.message) for each in given)
        return case.warnings

    return load


@pytest.mark.parametrize(
    "changes",
    [
        (),
        ("1.1}", "0}"),
        ("sites:", "grid: {import_kw: 50, price_per_kwh: sun, export_price_per_kwh: 0.02}\nsites:"),
        ("[{p_mw: 1, profile: town}]", "[{p_kw: 300, profile: town}, {p_mw: 0.7, profile: town}]"),
        ("p_mw: 1", "p_kw: 25", "unit: kW", "unit: kW, normalize: true"),
        ("p_mw: 1", "p_mw: 2", "unit: kW", "unit: kW, scale: 1"),
        ("1.1}", "5500, currency: UGX}", ": 250", ": 9e5", ": 350", ": 1.3e6", ": 1100", ": 4e6"),
    ],
)
def test_a_sound_case_draws_no_warning(heard, changes):
    assert heard(*changes) == ()


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "data/cases").glob("*.yaml")), ids=lambda p: p.stem
)
def test_a_bundled_case_draws_no_warning(path):
    assert mdop.load_case(path, days=1).warnings == ()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost_per_kw:", "cost_per_mw:", "line 7: renewable_types.PV.cost_per_mw: .*kW cost 1.1,.*`cost_per_kw: 1100`"),
        ("cost_per_kva", "cost_per_mva", "`cost_per_kva: 250`"),
        ("cost_per_kwh: 350", "cost_per_kwh: 350000", "B.cost_per_kwh: .*far above.*`cost_per_mwh: 350000`"),
        ("max_kva: 80", "max_kva: 80, wear_cost_per_mwh: 0.02", "`wear_cost_per_kwh: 0.02`"),
        ("litres_per_kwh", "litres_per_mwh", "`litres_per_kwh: 0.28`"),
        ("0.28", "280", "`litres_per_mwh: 280`"),
        ("0.28", "0.28, linear_cost: 0.03", "linear_cost: 0.03 is per MW.*write 30$"),
        ("sites:", "shed_penalty: 2\nsites:", "shed_penalty: 2 is per MW.*write 2000$"),
        ("p_max_kw", "p_max_mw", "p_max_mw: 50 is 1,250 times the peak load of 40 kW.*`p_max_kw: 50`"),
        ("energy_kwh", "energy_mwh", "15,000 hours of the peak load.*`energy_kwh: 600`"),
        ("max_kw: 200", "max_mw: 200", "`max_kw: 200`"),
        ("max_kw: 200", "max_kw: 200000", "max_kw: 200000 is 5,000 times.*check the figure"),
        ("[PV]", "[], existing: [{type: PV, mw: 30}]", "existing.0.mw: .*`kw: 30`"),
        ("sites:", "security: {reserve_mw: 5}\nsites:", "`reserve_kw: 5`"),
        ("profile: town}", "profile: town, shed_penalty: 3}", "loads.0.shed_penalty: 3 is per MW"),
        ("sites:", "grid: {import_kw: 50, price_per_mwh: 0.2}\nsites:", "`price_per_kwh: 0.2`"),
        ("sites:", "grid: {import_kw: 50, price_per_mwh: sun}\nsites:", "`price_per_kwh: sun`"),
        ("sites:", "grid: {import_kw: 50, price_per_kwh: 200}\nsites:", "`price_per_mwh: 200`"),
        ("sites:", "grid: {import_mw: 50, price_per_kwh: 0.2}\nsites:", "`import_kw: 50`"),
        ("sites:", "grid: {import_kw: 50, price_per_kwh: 0, demand_charge_per_mw: 9}\nsites:", "charge_per_kw: 9`"),
        ("unit: kW", "unit: pu", "loads.0.p_mw: the load peaks at 40 MW.* gives 330 kW.*`p_kw`"),
        (", fuel_price_per_litre: 1.1", "", "line 4: economics.fuel_price_per_litre: not given"),
        (", litres_per_kwh: 0.28", "", "generator_types.G: fuel has a price, but this generator burns none"),
        ("p_mw: 1", "p_kw: 500", "loads.0.p_kw: .*peaks at 40 kW; this multiplies it by 0.5, to a peak of 20 kW"),
    ],
)
def test_a_slip_is_named_with_its_mend(heard, old, new, message):
    (warning,) = heard(old, new)
    assert re.search(message, warning)


def test_a_price_per_kw_is_found_in_a_small_currency_too(heard):
    changes = "1.1}", "5500}", ": 250", ": 9e5", ": 350", ": 1.3e6", "cost_per_kw: 1100", "cost_per_mw: 4e6"
    (warning,) = heard(*changes)
    assert "`cost_per_kw: 4000000`" in warning


def test_a_purchase_price_with_no_lifetime(heard):
    assert ["no lifetime" in warning for warning in heard("project_years: 20, ", "")] == [True] * 3


def test_a_priced_size_at_its_maximum_is_flagged_unless_the_design_was_held():
    store = battery(cost_per_mwh=1, cost_per_mva=1, energy_mwh=0.1)
    case = busbar([0.1, 0.9], [diesel(linear_cost=100)], [store], [solar(cost_per_mw=1, max_mw=0.3)], sun=[1, 1])
    with pytest.warns(UserWarning, match="AT ITS MAXIMUM") as given:
        plan = mdop.solve(case, progress=False)
    capacity, plant = found = advice(case, plan)
    assert [str(each.message) for each in given] == found
    assert "B@busbar is built at the 100 kWh" in capacity and "energy_kwh" in capacity
    assert "PV@busbar is built at the 300 kW" in plant and "max_kw" in plant
    assert advice(case, solve(case, design=plan)) == []


@pytest.mark.parametrize(
    ("load", "batteries", "outcome"),
    [
        ([0.3, 0.3], [], "2 hours .* 500 kW, so load is shed"),
        ([0.3, 0.8], [battery(cost_per_mva=1, cost_per_mwh=1)], "1 hours .*cannot do without its battery"),
        ([0.3, 0.8], [battery(cost_per_mva=1, cost_per_mwh=500)], "B@busbar stores only .*bought to burn power"),
    ],
)
def test_surplus_names_the_dump_load(load, batteries, outcome):
    generators = [diesel(p_min_mw=0.5, linear_cost=10)]
    case = busbar(load, generators, batteries, shed_penalty=1000)
    (found,) = advice(case, solve(case))
    assert re.search(f"{outcome}.*dump_load_kw", found)
    mended = busbar(load, generators, batteries, shed_penalty=1000, sites=[{"generators": ["G"], "dump_load_kw": 200}])
    assert advice(mended, solve(mended)) == []


@pytest.mark.parametrize(
    ("initial_soc", "sun", "advised"), [(None, [0, 1], 1), ("cyclic", [0, 1], 0), (None, [1, 0], 0)]
)
def test_a_first_night_that_is_shed_names_the_cyclic_charge(initial_soc, sun, advised):
    case = busbar([0.4, 0.4], [], [battery(initial_soc=initial_soc, energy_mwh=0.3)], [solar()], sun=sun)
    found = advice(case, solve(case))
    assert len(found) == advised and all("400 kWh" in each and "initial_soc: cyclic" in each for each in found)
