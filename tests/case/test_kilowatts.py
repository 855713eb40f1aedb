"""Keys spelt in kW: the same case as in MW, errors in the user's spelling, and hints that name their unit."""

import warnings

import pytest
import yaml

import mdop_lib as mdop
from mdop_lib.case.section import Section
from mdop_lib.planning.studies.grid import make_axes, points

IN_KW = """\
network: {base_kv: 0.4, lines: [{from: a, to: b, r_ohm: 0.1, x_ohm: 0.1, limit_kva: 140}]}
loads: [{bus: b, p_kw: 20.1, q_kvar: -0.1}]
economics: {fuel_price_per_litre: 1.2, currency: EUR}
security: {reserve_kw: 2}
generator_types:
- name: G
  p_min_kw: 7.5
  p_max_kw: 30
  litres_per_kwh: 0.265
  ramp_up_kw_per_hour: 1e1
battery_types: [{name: B, max_kva: 50, energy_kwh: 300, cost_per_kva: 300, cost_per_kwh: 400.7}]
sites: [{bus: a, generators: [G], dump_load_kw: 5, existing: [{type: B, kva: 10, kwh: 25}]}]
"""
IN_MW = """\
network: {base_kv: 0.4, lines: [{from: a, to: b, r_ohm: 0.1, x_ohm: 0.1, limit_mva: 0.14}]}
loads: [{bus: b, p_mw: 0.0201, q_mvar: -0.0001}]
economics: {fuel_price_per_litre: 1.2, currency: EUR}
security: {reserve_mw: 0.002}
generator_types: [{name: G, p_min_mw: 0.0075, p_max_mw: 0.03, litres_per_mwh: 265, ramp_up_mw_per_hour: 0.01}]
battery_types: [{name: B, max_mva: 0.05, energy_mwh: 0.3, cost_per_mva: 300000, cost_per_mwh: 400700}]
sites: [{bus: a, generators: [G], dump_load_mw: 0.005, existing: [{type: B, mva: 0.01, mwh: 0.025}]}]
"""


@pytest.fixture
def load(tmp_path):
    def saved(text=IN_KW, overrides=None):
        (tmp_path / "case.yaml").write_text(text)
        return mdop.load_case(tmp_path / "case.yaml", 1, overrides=overrides)

    return saved


def test_both_spellings_give_one_case(load):
    spec = load(IN_MW).spec
    assert load(IN_KW).spec == spec == mdop.make_case(yaml.safe_load(IN_KW), days=1).spec
    assert spec.economics.currency == "EUR"


def test_a_new_key_has_a_kw_spelling_too():
    class Mains(Section):
        import_mw: float
        price_per_mwh: float | str = 0

    assert Mains.model_validate({"import_kw": "50", "price_per_kwh": 0.2}) == Mains(import_mw=0.05, price_per_mwh=200)
    with pytest.raises(ValueError, match="price_per_kwh"):  # a profile's name would lose the factor
        Mains.model_validate({"import_kw": 50, "price_per_kwh": "tariff"})


@pytest.mark.parametrize("text", [IN_KW, IN_MW])
@pytest.mark.parametrize("override", [{"generator_types.G.p_max_kw": 45}, {"generator_types.*.p_max_mw": 0.045}])
def test_an_override_replaces_either_spelling(load, text, override):
    assert load(text, override).spec.generator_types[0].p_max_mw == 0.045


def test_a_sweep_in_kw(load, tmp_path):
    load(IN_MW)
    path, kw, mw = tmp_path / "case.yaml", "battery_types.B.cost_per_kwh", "battery_types.B.cost_per_mwh"
    swept = points(path, make_axes({kw: [200, 300]}), {"days": 1})
    assert [point.case.spec.battery_types[0].cost_per_mwh for point in swept] == [2e5, 3e5]
    with pytest.raises(mdop.InputError, match="cost_per_mwh is given too"):
        list(points(path, make_axes({kw: [200], mw: [3e5]}), {"days": 1}))


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("p_max_kw: 30\n  p_max_mw: 0.03", "line 8: generator_types.G.p_max_kw: p_max_mw is given too"),
        ("p_max_kw: -30", "line 8: generator_types.G.p_max_kw: is -30, but must be above 0"),
        ("p_max_kw: 30 kW", "line 8: generator_types.G.p_max_kw: '30 kW' is not a number"),
        ("p_max_kw: inf", "p_max_kw: 'inf' is not a finite number"),
        ("p_max_kw:", "line 8: generator_types.G.p_max_kw: has no value"),
        ("p_max_kw: 5", "p_min_kw (7.5) is above p_max_kw (5); lower p_min_kw"),
        ("p_max_mw: 0.005", "p_min_kw (7.5) is above p_max_mw (0.005)"),
        ("start_cost: 1", "p_max_mw: missing; add it (highest output, MW before losses), or p_max_kw"),
    ],
)
def test_an_error_quotes_what_was_written(load, written, message):
    with pytest.raises(mdop.InputError) as caught:
        load(IN_KW.replace("p_max_kw: 30", written))
    assert message in str(caught.value) and "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant", "unit"),
    [
        ("generator_types.G.pmax_kw", "p_max_kw", None),
        ("generator_types.G.p_max_kW", "p_max_kw", None),
        ("generator_types.G.pmax_mw", "p_max_mw", None),
        ("battery_types.B.max_kw", "max_kva", None),
        ("generator_types.G.p_max_w", "p_max_mw", "MW"),
        ("generator_types.G.p_max", "p_max_mw", "MW"),
        ("generator_types.G.linear_cost_kwh", "linear_cost", "MW"),
        ("battery_types.B.cost_per_wh", "cost_per_mwh", "MWh"),
        ("shed_penalty_per_kwh", "shed_penalty", "MW"),
        ("network.base_v", "base_kv", "kV"),
        ("economics.co2_g_per_litre", "co2_kg_per_litre", "kg"),
    ],
)
def test_a_hint_keeps_the_unit_or_says_that_it_does_not(load, typed, meant, unit):
    with pytest.raises(mdop.InputError, match=f"did you mean '{meant}'") as caught:
        load(overrides={typed: 1})
    assert (
        (f"counts in {unit}, where 1 {unit} is 1,000" in str(caught.value))
        if unit
        else "1,000" not in str(caught.value)
    )


def test_a_case_keeps_its_warnings_whatever_the_filters(tmp_path):
    (tmp_path / "case.yaml").write_bytes("name: Île\nloads: [{p_kw: 1}]\nsites: [{}]".encode("cp1252"))
    with warnings.catch_warnings(action="ignore"):
        case = mdop.load_case(tmp_path / "case.yaml", 1)
    assert len(case.warnings) == 1 and "not UTF-8" in case.warnings[0]
    assert mdop.extend(case, lambda model: None).warnings == case.warnings
