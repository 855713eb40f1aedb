import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import mdop_lib as mdop
from mdop_lib.paper import claims, figures, profiles, tables, verdicts, weeks
from mdop_lib.paper.runs import by_stage, measure, steps_at_a_network_limit
from mdop_lib.paper.variants import VARIANTS, settings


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
        return case, {name: mdop.solve(case, **settings(name), stages=2, gap=1e-6) for name in VARIANTS}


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


def test_a_plan_with_safeguards_is_not_called_the_paper_s(solved):
    case, plans = solved
    with pytest.raises(mdop.InputError, match="printed.safeguards is 'backtracking, cap, proximal'.*'as printed'"):
        measure(case, plans | {"printed": plans["mpc"]})


def test_the_weeks_take_every_setting_from_the_parameters(tmp_path, monkeypatch):
    stated = yaml.safe_load((Path(__file__).parents[2] / "params.yaml").read_text())
    stated["staging"]["stages"], stated["mpc"]["iterations"], stated["cuts"]["iterations"] = 2, 1, 2
    stated["safeguarded"] |= {"safeguards": ["cap"], "keep": "last"}
    (tmp_path / "params.yaml").write_text(yaml.safe_dump(stated))
    plans = []
    monkeypatch.setattr(
        weeks, "solve", lambda *args, **options: plans.append(mdop.solve(*args, **options)) or plans[-1]
    )
    row = weeks.one_week("case1", 2, 0.125, tmp_path / "params.yaml")
    assert [plan.sizes.get("stage") for plan in plans] == [2, 2, 2, 2, None]
    assert (row["printed_passes"], row["mpc_passes"], row["cuts_passes"]) == (1, 1, 2)
    assert (row["printed_safeguards"], row["mpc_safeguards"], row["mpc_keep"]) == ("none", "cap", "last")


def test_without_a_file_the_variants_are_those_of_the_committed_parameters():
    defaults = {name: x.default for name, x in inspect.signature(mdop.solve).parameters.items()}
    defaults["safeguards"] = list(defaults["safeguards"])
    for name in VARIANTS:
        assert defaults | settings(name) == defaults | settings(name, Path(__file__).parents[2] / "params.yaml")


@pytest.mark.parametrize(("name", "binds"), [("case1", False), ("congested", True)])
def test_a_binding_network_limit_is_seen(name, binds):
    case = mdop.load_case(name, days=0.125, start="2016-01-02T11:00")
    assert (steps_at_a_network_limit(case, mdop.solve(case, "rh", stages=1)) > 0) == binds


@pytest.fixture
def runs(solved):
    """Made-up results on which every claim holds."""
    base = measure(*solved) | dict(rh_gap_percent=2.5, printed_best_gap_percent=1.0, printed_best_shed_mw=0.0)
    good = dict(gap_percent=2.0, shed_mw=0.0, generation_cost=9.0, rh_excess_stage=5, cost=120.0)
    return pd.DataFrame(
        base
        | {f"{name}_{key}": x for name in ("printed", "mpc") for key, x in (good | dict(iteration_work=days)).items()}
        | dict(run=f"{case}, {days} d", case=case, days=days, rh_shed_mw=0.25 * (case == "case1"))
        for case in ("case1", "case2")
        for days in (3, 7)
    )


def history(*gaps):
    one = pd.DataFrame({"case": "case1", "start": "zero prices", "gap": gaps})
    return pd.concat([one.assign(variant="printed"), one.assign(variant="mpc", gap=0.0)])


def verdicts_of(runs, convex, variant="printed"):
    return [claim.verdict for claim in claims.claims(runs, variant, convex)]


@pytest.mark.parametrize(
    ("row", "column", "value", "failing"),
    [
        (0, "printed_gap_percent", 5.01, {0}),
        (0, "printed_gap_percent", np.nan, {0}),
        (3, "printed_shed_mvar", 0.01, {0, 2}),
        (1, "rh_shed_mw", 0.0, {1}),
        (1, "printed_shed_mw", 0.1, {0, 1}),
        (1, "printed_cost", np.nan, {1, 3, 6}),
        (2, "rh_gap_percent", 3.5, {2}),
        (2, "rh_shed_mw", 0.001, {2}),
        (0, "printed_dumped_mwh", 0.001, {3}),
        (0, "printed_curve_repair_cost", 1.0, {3}),
        (3, "printed_iteration_work", 2, {4}),
        (0, "rh_generation_cost", 8.0, {5}),
        (1, "rh_cost", 1.0, {6}),
    ],
)
def test_a_claim_fails_when_one_run_goes_against_it(runs, row, column, value, failing):
    assert set(verdicts_of(runs, history(0.5, 1e-5))) == {"holds"}
    runs.loc[row, column] = value
    assert {i for i, verdict in enumerate(verdicts_of(runs, history(1e-5))) if verdict.startswith("FAILS")} == failing
    assert "(fails)" in verdicts.page(runs)
    assert column.startswith("rh") or set(verdicts_of(runs, history(1e-5), "mpc")) == {"holds"}


def test_a_busy_machine_changes_no_verdict(runs):
    assert set(verdicts_of(runs.assign(printed_iteration_seconds=[9, 1, 9, 1]), history(0))) == {"holds"}


def test_our_own_case_counts_in_no_verdict(runs):
    ours = runs.iloc[:1].assign(case="congested", printed_gap_percent=50.0)
    assert set(verdicts_of(pd.concat([runs, ours], ignore_index=True), history(0))) == {"holds"}


@pytest.mark.parametrize("last", [0.02, np.inf])
def test_convergence_is_judged_on_the_last_pass(runs, last):
    assert verdicts_of(runs, history(1e-5, last))[-1] == "FAILS in 1 of 1"


def test_the_verdict_says_where_rh_s_excess_falls(runs):
    verdict = verdicts_of(runs.assign(printed_rh_excess_stage=1), None)[5]
    assert verdict == "holds; RH's excess is largest in stage 1, not in 5 or 6"


def test_each_claim_gets_its_share_of_weeks(runs):
    by_week = runs.assign(days=3, rh_shed_mw=[0.25, 0, 0, 0], printed_gap_percent=[1, 9, 9, 9])
    table = verdicts.overview(runs, None, by_week)
    assert table["As printed, share of weeks"][[0, 1, 4]].tolist() == ["1 of 4 (25%)", "1 of 2 (50%)", "–"]
    assert table["Ours, share of weeks"][0] == "4 of 4 (100%)"


def test_a_claim_without_a_run_is_not_tested(runs):
    assert verdicts_of(runs[runs["run"] == "case1, 7 d"], None).count("not tested") == 4


def test_tables_put_the_papers_figures_beside_ours(runs, tmp_path):
    runs.loc[3, ["case", "days", "mpc_binding_steps"]] = "my_case|50%", 1, 2
    runs.loc[1, ["printed_shed_mw", "mpc_gap_percent"]] = 0.5, 1.5
    for table in (tables.table1, tables.table2, tables.table3):
        table(runs).save(tmp_path)
    first = pd.read_csv(tmp_path / "table1.csv")
    assert first["paper_init_seconds"].tolist() == pytest.approx([67.5, 249.17, 233.79, np.nan], nan_ok=True)
    caption = (tmp_path / "table1.md").read_text()
    assert "skips line 6" in caption and "On case1 and case2 no line or voltage limit binds" in caption
    text = (tmp_path / "table2.md").read_text()
    assert "| MPC, paper | MPC, as printed, last pass | MPC, as printed, best pass | Safeguarded MPC, ours |" in text
    assert "| case1 | 7 | 4 | 3.17 | LS (0.50) | 1.00 | 1.50 | LS (2.77) | LS (0.25) |" in text
    assert "| case2 | 3 | 4 | 4.64 | 2.00 | 1.00 | 2.00 | 5.04 | 2.50 |" in text
    assert r"| my\_case\|50% (ours) | 1 | 4 | – | 2.00 | 1.00 | 2.00 | – | 2.50 |" in text
    assert r"my\_case|50\% (ours) & 1 & " in (tmp_path / "table3.tex").read_text()
    assert pd.read_csv(tmp_path / "table3.csv")["rh_excess_min_percent"].isna().tolist() == [True, True, False, False]


def test_a_week_with_no_plan_is_counted_and_has_no_excess(solved):
    case, plans = solved
    rows = [measure(case, {name: plan for name, plan in plans.items() if name != lacks}) for lacks in ("", "printed")]
    numbers = tables.weeks_table(pd.DataFrame(rows).assign(case="peak", days=1, week=[1, 2])).numbers.set_index(
        "method"
    )
    assert numbers["no_plan"].to_dict() == {
        "rh": 0,
        "printed": 1,
        "printed_best": 1,
        "mpc": 0,
        "cuts_early": 0,
        "cuts": 0,
    }
    assert numbers.loc["rh", "shedding"] == 2 and np.isnan(numbers.loc["rh", "worst_percent"])


def test_the_table_of_dates_counts_the_sweeps_that_stray():
    run = pd.DataFrame({"iteration": [1, 2, 3, 4], "trial_cost": [200, 100.05, 104, 100.01], "optimum": 100})
    run = run.assign(case="case1", date="2016-02-15", gap=run["trial_cost"].cummin() / 100 - 1)
    assert tables.dates_table(run).numbers.iloc[0, 1:].tolist() == pytest.approx([2, 0.05, 0.01, 1, 4])


@pytest.mark.parametrize("damage", ["0.5001", ""])
def test_a_changed_profile_is_caught_and_left_as_it_is(tmp_path, damage):
    rebuilt = {"slow.csv": pd.DataFrame({"x": [0.25, 0.5]}, pd.Index(["T0", "T1"], name="time"))}
    text = f"time,x\nT0,0.25\nT1,{damage}\n"
    (tmp_path / "slow.csv").write_text(text)
    for out in (tmp_path / "rebuilt", tmp_path):
        with pytest.raises(mdop.InputError, match="slow.csv: at T1 it differs"):
            profiles.check(rebuilt, tmp_path, out)
    assert (tmp_path / "slow.csv").read_text() == text
