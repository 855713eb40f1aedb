import numpy as np
import pandas as pd
import pytest

import mdop_lib as mdop
from mdop_lib.paper import claims, figures, profiles, tables
from mdop_lib.paper.runs import METHODS, by_stage, measure


@pytest.fixture(scope="module")
def solved():
    """Two stages of an hour. The peak opens the second, and only a battery charged in the first can meet it."""
    battery = dict(name="B", fixed_cost=10, max_mva=1, energy_mwh=1, charge_efficiency=0.8, discharge_efficiency=0.5)
    fields = {
        "format": 1,
        "name": "peak $1",
        "step_minutes": 30,
        "loads": [{"bus": "a", "p_mw": 1, "profile": "load"}],
        "generator_types": [dict(name="D", fixed_cost=100, linear_cost=10, p_max_mw=1)],
        "battery_types": [battery],
        "sites": [{"bus": "a", "generators": ["D"], "batteries": ["B"]}],
    }
    case = mdop.make_case(fields, pd.DataFrame({"load": [0.2, 0.2, 1.1, 0.5]}))
    with pytest.warns(UserWarning, match="LOAD SHED"):
        return case, {method: mdop.solve(case, method, stages=2, gap=1e-6) for method in METHODS}


def test_cost_and_shed_by_stage(solved):
    case, plans = solved
    assert by_stage(case, plans["rh"]).values == pytest.approx(np.array([[2, 0], [7.5, 0.1]]), abs=1e-4)


def test_a_row_of_measures(solved):
    row = measure(*solved)
    optimum = 100 + 10 + 10 * 0.5 * (0.2 + 0.2 + 1 + 0.5 + 0.1 / 0.8 / 0.5)
    assert row["certified_cost"] == pytest.approx(optimum, abs=1e-3)
    assert row["rh_shed_mw"] == pytest.approx(0.1, abs=1e-5)
    assert row["rh_generation_cost"] == pytest.approx(9.5, abs=1e-3)
    assert row["mpc_gap_percent"] == pytest.approx(100 * solved[1]["mpc"].attrs["gap"], abs=1e-4)
    assert row["mpc_excess_max_percent"] == pytest.approx(100 * (row["mpc_cost"] / optimum - 1), abs=1e-2)


def test_figure_5_shows_the_plans_and_saves_the_same_bytes_twice(solved, tmp_path):
    case, plans = solved
    for folder in ("a", "b"):
        figure = figures.battery_usage(case, {method: plans[method] for method in ("mpc", "rh")})
        figures.save(figure, tmp_path / folder, "fig5")
    bars, lines = figure.axes
    assert [bar.get_height() for bar in bars.containers[1]] == pytest.approx([2, 7.5], abs=1e-4)
    assert figure.legends[0].get_texts()[1].get_text().endswith(r"\$100 capital = \$110, and sheds load")
    assert [text.get_text() for text in bars.texts if text.get_text()] == ["0.1 MW shed"]
    assert lines.lines[0].get_ydata()[1:] == pytest.approx(plans["mpc"]["battery_energy"].values[0])
    for name in ("fig5.png", "fig5.pdf"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_figure_4_names_an_unknown_bus(solved):
    with pytest.raises(mdop.InputError, match="no bus '671'; choose one of a"):
        figures.load_profiles([solved[0]], "671")


@pytest.fixture
def runs(solved):
    """Made-up results on which every claim holds."""
    base = measure(*solved) | dict(mpc_gap_percent=2.0, rh_gap_percent=2.5, mpc_shed_mw=0.0, mpc_generation_cost=9.0)
    base |= dict(rh_excess_stage=5)
    return pd.DataFrame(
        base
        | dict(run=f"{case}, {days} d", case=case, days=days, iteration_seconds=float(days))
        | dict(rh_shed_mw=0.25 * (case == "case1"))
        for case in ("case1", "case2")
        for days in (3, 7)
    )


def history(*gaps):
    return pd.DataFrame({"case": "case1", "start": "zero prices", "update": "prices", "gap": gaps})


def verdicts(runs, convex):
    return [claim.verdict for claim in claims.claims(runs, convex)]


@pytest.mark.parametrize(
    ("row", "column", "value", "failing"),
    [
        (0, "mpc_gap_percent", 5.01, {0}),
        (0, "mpc_gap_percent", np.nan, {0}),
        (3, "mpc_shed_mvar", 0.01, {0}),
        (1, "rh_shed_mw", 0.0, {1}),
        (1, "mpc_shed_mw", 0.1, {0, 1}),
        (2, "rh_gap_percent", 3.5, {2}),
        (2, "rh_shed_mw", 0.001, {2}),
        (0, "mpc_dumped_mwh", 0.001, {3}),
        (0, "curve_repair_cost", 1.0, {3}),
        (3, "iteration_seconds", 2.0, {4}),
        (0, "rh_generation_cost", 8.0, {5}),
        (1, "rh_cost", 1.0, {6}),
    ],
)
def test_a_claim_fails_when_one_run_goes_against_it(runs, row, column, value, failing):
    assert set(verdicts(runs, history(0.5, 1e-5))) == {"holds"}
    runs.loc[row, column] = value
    assert {i for i, verdict in enumerate(verdicts(runs, history(1e-5))) if verdict.startswith("FAILS")} == failing
    assert "(fails)" in claims.page(claims.claims(runs))


@pytest.mark.parametrize("last", [0.02, np.inf])
def test_convergence_is_judged_on_the_last_pass(runs, last):
    assert verdicts(runs, history(1e-5, last))[-1] == "FAILS in 1 of 1"


def test_the_verdict_says_where_rh_s_excess_falls(runs):
    assert (
        verdicts(runs.assign(rh_excess_stage=1), None)[5] == "holds, but RH's excess falls in stage 1, not in 5 and 6"
    )


def test_each_claim_gets_its_share_of_weeks(runs):
    weeks = runs.assign(days=3, rh_shed_mw=[0.25, 0, 0, 0])
    shares = claims.overview(claims.claims(runs), claims.claims(weeks))["Share of weeks"]
    assert shares[[0, 1, 4]].tolist() == ["4 of 4 (100%)", "1 of 2 (50%)", "–"]


def test_a_claim_without_a_run_is_not_tested(runs):
    assert verdicts(runs[runs["run"] == "case1, 7 d"], None).count("not tested") == 4


def test_tables_put_the_papers_figures_beside_ours(runs, tmp_path):
    runs.loc[3, ["case", "days"]] = "my_case|50%", 1
    for table in (tables.table1, tables.table2, tables.table3):
        table(runs).save(tmp_path)
    first = pd.read_csv(tmp_path / "table1.csv")
    assert first["paper_init_seconds"].tolist() == pytest.approx([67.5, 249.17, 233.79, np.nan], nan_ok=True)
    text = (tmp_path / "table2.md").read_text()
    assert "| case1 | 7 | 4 | 2.00 | 3.17 | LS (0.25) | LS (2.77) |" in text
    assert "| case2 | 3 | 4 | 2.00 | 4.64 | 2.50 | 5.04 |" in text
    assert r"| my\_case\|50% | 1 | 4 | 2.00 | – | 2.50 | – |" in text
    assert r"my\_case|50\% & 1 & " in (tmp_path / "table3.tex").read_text()
    assert pd.read_csv(tmp_path / "table3.csv")["rh_excess_min_percent"].isna().tolist() == [True, True, False, False]


@pytest.mark.parametrize("damage", ["0.5001", ""])
def test_a_changed_profile_is_caught_and_left_as_it_is(tmp_path, damage):
    rebuilt = {"slow.csv": pd.DataFrame({"x": [0.25, 0.5]}, pd.Index(["T0", "T1"], name="time"))}
    text = f"time,x\nT0,0.25\nT1,{damage}\n"
    (tmp_path / "slow.csv").write_text(text)
    for out in (tmp_path / "rebuilt", tmp_path):
        with pytest.raises(mdop.InputError, match="slow.csv: at T1 it differs"):
            profiles.check(rebuilt, tmp_path, out)
    assert (tmp_path / "slow.csv").read_text() == text
