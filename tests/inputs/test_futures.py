"""The keys of a project and of scenarios: what they make, and the errors that name their lines."""

import numpy as np
import pytest

import mdop_lib as mdop

HEAD = """step_minutes: 60
days: 2
loads: [{name: clinic, p_kw: 5}]
generator_types: [{name: G, p_max_kw: 10}]
sites: [{generators: [G]}]
economics: {project_years: 3, fuel_price_per_litre: 1}
"""


def load(tmp_path, text, **options):
    (tmp_path / "c.yaml").write_text(HEAD + text)
    return mdop.load_case(tmp_path / "c.yaml", **options)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("project:\n  load_growth: [1, 2]", "line 8: project.load_growth: lists 2 factors for a project of 3 years"),
        ("project:\n  load_growth: 6", "line 8: project.load_growth: .* if that is a percentage, write 0.06"),
        ("project:\n  build_years:\n  - 1\n  - 4", "line 10: project.build_years.1: year 4 is outside the project"),
        ("project: {build_years: [2, 1]}", "line 7: .* year 1 is out of order"),
        ("project: {load_grwth: 0.1}", "line 7: .* mean 'load_growth'"),
        ("scenarios:\n- name: a\n  set:\n    load_scal: 2", "line 10, scenario 'a' sets 'load_scal'.* 'load_scale'"),
        ("scenarios:\n- {name: a, set: {loads.mill.p_kw: 2}}", "line 8, scenario 'a' .* has no item 'mill'"),
        ("scenarios:\n- {name: a, set: {loads.clinic.p_kw: -2}}", "line 8, scenario 'a' .* must be at least 0"),
        ("scenarios:\n- {name: a, set: {step_minutes: 30}}", "line 8: scenarios.a.set: changes the steps"),
        ("scenarios:\n- {name: a, set: {project.load_growth: 0.1}}", "changes whether there is a project"),
        ("scenarios:\n- {name: a, set: {sites.0.generators: []}}", "changes which equipment is on offer"),
        ("scenarios:\n- {name: a}\n- {name: a}", "line 9: .* already names a scenario"),
        ("scenarios:\n- {name: a, weight: 0}", "line 8: .* must be above 0"),
        (
            "project: {}\ngrid: {import_kw: 1, price_per_kwh: 1, outages: {per_year: 1, mean_hours: 1, draws: 999}}",
            "2,997, over the limit of 1,000",
        ),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, text, said):
    with pytest.raises(mdop.InputError, match=said):
        load(tmp_path, text)


def test_a_project_needs_whole_years_and_no_line_losses(tmp_path):
    with pytest.raises(mdop.InputError, match="whole number of years"):
        load(tmp_path, "project: {}", overrides={"economics.project_years": 2.5})
    with pytest.raises(mdop.InputError, match="network.losses: line losses cannot be supplied over a project"):
        mdop.load_case("case1", 1, overrides={"project": {}, "economics.project_years": 2, "network.losses": True})


def test_too_many_steps_in_all_are_refused(tmp_path):
    with pytest.raises(mdop.InputError, match="times steps come to 2,628,000, over the limit of 2,000,000"):
        load(tmp_path, "project: {}", days=365, overrides={"economics.project_years": 75, "step_minutes": 15})


def test_a_rate_without_a_project_is_warned_of(tmp_path):
    with pytest.warns(mdop.InputWarning, match="loads.clinic.growth: has no effect on one year"):
        assert not load(tmp_path, "", overrides={"loads.clinic.growth": 0.1}).has_life


def test_each_future_has_a_case_for_each_year(tmp_path):
    case = load(
        tmp_path,
        "project: {load_growth: 0.5}\nscenarios: [{name: a}, {name: b, weight: 3, set: {loads.clinic.p_kw: 8}}]",
    )
    peaks = [[1000 * year.load_p.max() for year in future.years] for future in case.futures]
    assert np.allclose(peaks, [[5, 7.5, 11.25], [8, 12, 18]])


def test_outages_are_drawn_from_their_seed_at_their_rate(tmp_path):
    text = "grid: {import_kw: 9, price_per_kwh: 0.2, outages: {per_year: 120, mean_hours: 3, draws: 20}}"
    first, again, short = (
        np.array([future.years[0].grid_terms[0] for future in load(tmp_path, text, days=days).futures])
        for days in (365, 365, 30)
    )
    assert (first == again).all() and (first[:, :700] == short[:, :700]).all() and (first[0] != first[1]).any()
    assert (1 - first).sum(axis=1).mean() == pytest.approx(360, rel=0.1)
