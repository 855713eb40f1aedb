"""A plan over years and scenarios in the audit, the summary, the report, a replay and a study."""

import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from support import battery, busbar_fields, diesel, near, solar, solve, write_case

import mdop_lib as mdop
from mdop_lib.cli import main
from mdop_lib.planning.report.cashflow import discounted, life_cash_flow
from mdop_lib.planning.report.comparison import Solved, comparison
from mdop_lib.planning.report.display import plan_html
from mdop_lib.planning.report.lifetime import Lifetime

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FAST = "=fast <b>"
PROFILES = {"load": [0.3, 0.5, 0.6, 1, 0.9, 0.4], "sun": [0, 0.6, 1, 0.5, 0, 0]}


def fields():
    ageing = {"degradation_per_year": 0.05, "price_change_per_year": -0.1, "upkeep_per_year": 0.02}
    store = battery(cost_per_mwh=1e5, energy_mwh=9, max_mva=None, c_rate=1, lifetime_years=2.5, **ageing)
    sets = diesel(fixed_cost=2e5, litres_per_mwh=270, no_load_litres_per_hour=20, lifetime_years=3)
    case = busbar_fields([sets], [store], [solar(cost_per_mw=8e5, max_mw=9, lifetime_years=25, **ageing)])
    case["sites"][0]["generators"] = ["G", "G"]
    return case | {
        "economics": {"project_years": 4, "discount_rate": 0.08, "fuel_price_per_litre": 1.0},
        "project": {"load_growth": 0.05, "build_years": [1, 3]},
        "scenarios": [{"name": "slow", "weight": 3}, {"name": FAST, "set": {"project.load_growth": 0.2}}],
    }


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = write_case(tmp_path_factory.mktemp("life"), fields(), **PROFILES)
    case = mdop.load_case(path)
    mdop.save_plan(solve(case, gap=1e-3), path.with_suffix(".nc"))
    return case, mdop.load_plan(path.with_suffix(".nc")), path


@pytest.mark.parametrize(
    ("name", "place", "change", "rule"),
    [
        ("renewable_mw_bought", {"year": 2}, 0.1, "purchases are made in build years"),
        ("renewable_mw_bought", {"year": 3}, -9, "nothing is sold"),
        ("renewable_mw_bought", {"year": 1, "scenario": FAST}, 0.1, "the first purchase is shared"),
        ("renewable_mw", {"year": 4}, 0.1, "what is in service is what was bought"),
        ("battery_mva_bought", {"year": 3}, 5, "battery C-rate"),
        ("year_cost", {"year": 2}, 50, "the stated year_cost is right"),
        ("generator_p", {"year": 4, "scenario": FAST}, 0.1, "real power balance.*year 4 of scenario"),
    ],
)
def test_the_audit_finds_each_broken_rule(solved, name, place, change, rule):
    case, plan, _ = solved
    assert mdop.audit(case, plan).ok
    broken = plan.copy(deep=True)
    broken[name].loc[place] += change
    assert any(re.match(rule, line) for line in mdop.audit(case, broken).violations)


def test_a_plan_and_a_case_of_other_years_are_told_apart(solved):
    case, plan, path = solved
    one = mdop.load_case(path, overrides={"project": None, "scenarios": []})
    with pytest.raises(mdop.InputError, match="has several years or scenarios"):
        mdop.summary(one, plan)
    with pytest.raises(mdop.InputError, match="is for one year"):
        mdop.summary(case, solve(one, gap=0.01))
    with pytest.raises(mdop.InputError, match="its years are 1, 2, 3, 4, and the case's 1, 2, 3"):
        mdop.audit(mdop.load_case(path, overrides={"economics.project_years": 3}), plan)
    dearer = mdop.load_case(path, overrides={"scenarios.slow.weight": 2})
    assert any("NOT PROVEN" in note for note in mdop.audit(dearer, plan).notes)


def test_the_cash_flow_follows_the_schedule_and_is_the_net_present_cost(solved):
    case, plan, _ = solved
    flow, told = life_cash_flow(Lifetime(case, plan)), mdop.summary(case, plan)
    assert discounted(flow.sum(axis=1), 0.08).sum() == pytest.approx(plan.cost, rel=1e-6)
    assert told.economics["net_present_cost"] == pytest.approx(plan.cost, rel=1e-6)
    assert flow.index[flow["investment"] > 0].tolist() == [0, 2]
    assert flow["investment"][0] == pytest.approx(told.economics["investment"])
    assert told.scenarios["cost"].to_numpy() == pytest.approx(plan.scenario_cost.values, rel=1e-6)
    assert told.years.loc[(FAST, 4), "load_mwh"] == pytest.approx(8760 * np.mean(PROFILES["load"]) * 1.2**3)


def test_the_report_opens_with_what_to_buy_and_its_baseline_grows(solved, tmp_path):
    case, plan, _ = solved
    page = BeautifulSoup(mdop.write_report(case, plan, tmp_path / "r.html").read_text(), "html.parser")
    headings = [h.text for h in page.select("h2")]
    assert headings[:3] == ["What to buy now", "What to add, and when", "Against the best diesel-only design"]
    assert {"Year by year", "If the future differs", "Cash flow", "Real controllers"} <= set(headings)
    assert FAST in page.text and not page.select("b")
    assert "And later" in page.text and "no growth" not in page.text


def test_a_one_year_report_says_that_it_assumes_no_growth(solved, tmp_path):
    case, plan = mdop.one_year(*solved[:2], year=4, scenario=FAST)
    page = mdop.write_report(case, plan, tmp_path / "r.html", baseline=False).read_text()
    assert "assumes no growth" in BeautifulSoup(page, "html.parser").select_one("header").text


def test_plots_files_and_notebook_views(solved, tmp_path):
    case, plan, _ = solved
    assert [ax.get_title() for ax in mdop.plot(case, plan, "years").axes][1:] == ["Load", "Fuel", "Renewable share"]
    assert "year 3 of scenario 'slow'" in mdop.plot(case, plan, year=3).axes[0].get_title()
    with pytest.raises(mdop.InputError, match="choose from 1 to 4"):
        mdop.plot(case, plan, year=5)
    files = {path.stem: pd.read_csv(path) for path in mdop.export_csv(case, plan, tmp_path)}
    assert len(files["dispatch"]) == 2 * 4 * 6 and len(files["years"]) == 8
    assert all(set(files[name]["scenario"]) == {"slow", f"'{FAST}"} for name in ("dispatch", "purchases", "lost"))
    assert "first scenario and year" in plan_html(plan)
    assert "Net present cost" in comparison(Solved("a", case, plan), Solved("b", case, plan))


def test_percentiles_need_ten_futures():
    scenarios = [{"name": f"s{k}", "set": {"load_scale": k}} for k in range(1, 11)]
    stated = busbar_fields([diesel(p_max_mw=10, linear_cost=1)], scenarios=scenarios)
    case = mdop.make_case(stated, pd.DataFrame({"load": [1.0]}))
    assert mdop.summary(case, solve(case)).spread["cost"].to_dict() == pytest.approx(
        {"least": 1, "mean": 5.5, "P50": 5, "P90": 9, "most": 10}, rel=1e-5
    )


def test_a_replay_says_what_each_load_loses_in_every_year():
    """1 MW of diesel, for a clinic of 0.4 and homes of 0.4 that double, and then the clinic triples."""
    loads = [{"name": "clinic", "p_mw": 0.4, "growth": [1, 1, 3]}, {"name": "homes", "p_mw": 0.4, "shed_penalty": 900}]
    stated = busbar_fields([diesel()], loads=loads, economics={"project_years": 3}, project={"load_growth": [1, 2, 2]})
    case = mdop.make_case(stated, days=0.25)
    run = mdop.replay(case, solve(case, gap=0.01))
    lost = mdop.summary(case, run).lost
    assert lost.loc[["clinic", "homes"], ["hours", "mwh"]].to_numpy() / 8760 == near([[1, 0.2], [2, 0.2 + 0.8]])
    assert run.status == "replayed" and run.gap < 0.011


def test_resizing_keeps_the_rules_of_purchase_and_costs_no_more(solved):
    case, plan, _ = solved
    held, resized = (mdop.replay(case, plan, "cycle_charging", resize=x) for x in (False, True))
    assert mdop.audit(case, resized).ok and resized.cost <= held.cost and resized.designs_tried > 3
    assert mdop.audit(case, mdop.replay(case, plan, "mpc")).ok


def test_the_commands_and_a_study_take_a_project(solved, tmp_path, capsys):
    _, plan, path = solved
    saved = str(path.with_suffix(".nc"))
    assert main(["audit", str(path), saved]) == 0
    assert main(["replay", str(path), saved, "--out", str(tmp_path / "run.nc")]) == 0
    assert main(["report", str(path), saved]) == 0 and "What to add, and when" in capsys.readouterr().out
    assert main(["ac", str(path), saved]) == 2
    study = mdop.sweep(path, {"scenarios.slow.weight": [3]}, gap=1e-3, workers=1, progress=False)
    assert study.net_present_cost.item() == pytest.approx(plan.cost, rel=2e-3)
