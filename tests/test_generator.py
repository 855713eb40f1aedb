"""The generated cases, the same case in other units, and the bundled field cases."""

import numpy as np
import pytest

import mdop_lib as mdop
from benchmarks.generator import CASES, case_fields, describe, in_other_units, write_case
from benchmarks.groups import FIELD_CASES, read_fields
from mdop_lib.case.schema import Spec

TUNING = range(100)


def sets_of(spec):
    names = [name for site in spec.sites for name in (*site.generators, *(unit.type for unit in site.existing))]
    return {kind: names.count(kind.name) for kind in spec.generator_types}


def test_a_seed_gives_one_case():
    assert case_fields(3) == case_fields(3)
    assert len({describe(case_fields(seed)) for seed in TUNING}) == len(TUNING)


def test_the_ranges_are_kept_and_covered():
    specs = [Spec.model_validate(case_fields(seed)) for seed in range(500)]
    for values, low, high in (
        ([sum(load.p_mw for load in s.loads) for s in specs], 0.005, 20),
        ([s.economics.fuel_price_per_litre for s in specs], 0.4, 15),
        ([s.shed_penalty for s in specs], 500, 1e7),
    ):
        assert 0.999 * low <= min(values) < 1.3 * low and high / 1.3 < max(values) <= 1.001 * high
    assert {len(s.generator_types) for s in specs} == {1, 2, 3, 4, 5}
    assert {count for s in specs for count in sets_of(s).values()} == {1, 2, 3, 4}
    assert {len(s.battery_types) for s in specs} == {1, 2, 3}
    assert {t.cost_per_mwh is None for s in specs for t in s.battery_types} == {True, False}
    assert len({tuple(t.name for t in s.renewable_types) for s in specs}) == 4
    assert len({(bool(s.sites[0].generators), bool(s.sites[0].existing)) for s in specs}) == 3
    assert len({(s.security.active, s.security.n_minus_1) for s in specs}) == 3
    assert {s.step_minutes for s in specs} == {15, 60}
    assert {s.generator_types[0].min_up_hours for s in specs} == {1, 2, 3, 4}
    for spec in specs:
        sets, rule, peak = sets_of(spec), spec.security, sum(load.p_mw for load in spec.loads)
        firm = sum(t.p_max_mw * count for t, count in sets.items()) - rule.n_minus_1 * max(t.p_max_mw for t in sets)
        assert firm >= 0.999 * (peak * (1 + rule.reserve_load_share) + rule.reserve_mw)


def test_every_case_loads_and_a_feeder_fed_from_its_head_leaves_the_band():
    profiles, feeders = mdop.load_case("village", 1).profiles.assign(wind=0.5), 0
    for seed in TUNING:
        fields = case_fields(seed)
        case = mdop.make_case(fields, profiles.assign(**{fields["loads"][0]["profile"]: 1.0}))
        if network := case.spec.network:
            feeders += 1
            p, q = (np.cumsum(load[:0:-1, 0])[::-1] for load in (case.load_p, case.load_q))
            fall = 2 * sum(x.r_ohm * p[k] + x.x_ohm * q[k] for k, x in enumerate(case.lines)) / network.base_kv**2
            assert fall > network.v_max_pu**2 - network.v_min_pu**2
    assert feeders


@pytest.mark.seeds(1, 4, 7)
def test_a_written_case_has_a_year(seed, tmp_path):
    assert mdop.load_case(write_case(seed, tmp_path / "new"), 365).days == 365


@pytest.mark.parametrize("name", FIELD_CASES)
def test_a_field_case_is_bundled_with_a_year_of_hours(name):
    assert mdop.load_case(name, 365).steps == 8760


@pytest.mark.parametrize("change", [{"power": 10}, {"money": 1000}, {"power": 0.5, "money": 0.1}], ids=str)
@pytest.mark.parametrize("name", ["arctic", "congested"])
def test_other_units_give_the_same_optimum(name, change):
    fields = read_fields(CASES / f"{name}.yaml")
    days = 3 * fields["step_minutes"] / 1440
    first, second = (
        mdop.solve(mdop.make_case(each, days=days), gap=1e-4, time_limit=5, progress=False)
        for each in (fields, in_other_units(fields, **change))
    )
    assert second.cost / change.get("money", 1) == pytest.approx(first.cost, rel=3e-4)
    assert fields == read_fields(CASES / f"{name}.yaml")


def test_other_units_convert_the_default_shed_penalty():
    fields = {key: value for key, value in case_fields(0).items() if key != "shed_penalty"}
    assert in_other_units(fields, power=1000, money=10)["shed_penalty"] == pytest.approx(1e5)
