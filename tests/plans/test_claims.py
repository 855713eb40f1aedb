"""A bound is stated only for the case that it was proven on, and never beside a plan that contradicts it."""

import math
import warnings
from concurrent.futures import Future
from pathlib import Path

import pandas as pd
import pytest
from support import busbar_fields, diesel, near, solar, solve, write_case

import mdop_lib as mdop
from mdop_lib import api
from mdop_lib.certified.general.frontier import Frontier
from mdop_lib.certified.general.search import Search
from mdop_lib.cli import main
from mdop_lib.planning.report.comparison import Solved, comparison
from mdop_lib.planning.report.display import plan_html
from mdop_lib.planning.report.frontier import frontier
from mdop_lib.planning.studies.workers import Processes

FIXTURES = Path(__file__).parents[1] / "fixtures"
COST, COST_IF_RAISED = 11, 2  # two hours of 1 MW: half from the sun at 2 a MW and half from fuel at 10, or all sun


def case_file(folder, most_sun=0.5, name="case"):
    fields = busbar_fields([diesel(linear_cost=10)], [], [solar(cost_per_mw=2, max_mw=most_sun)])
    return write_case(folder, fields, name, load=[1.0, 1.0], sun=[1.0, 1.0])


def shown(case_path, plan_path, folder, capsys):
    """All that the commands say of a plan, and of its replay."""
    case_path, plan_path, texts = str(case_path), str(plan_path), {}
    page, run = folder / "report.html", str(folder / "run.nc")
    for name, command in {
        "audit": ["audit", case_path, plan_path],
        "report": ["report", case_path, plan_path, "--out", str(page), "--csv", str(folder / "csv"), "--no-baseline"],
        "replay": ["replay", case_path, plan_path, "--out", run],
        "report of the run": ["report", case_path, run],
    }.items():
        capsys.readouterr()
        assert main(command) == 0
        texts[name] = capsys.readouterr().out
    texts |= {"page": page.read_text("utf-8"), "csv": (folder / "csv" / "totals.csv").read_text("utf-8")}
    return {name: " ".join(text.split()) for name, text in texts.items()}


def claiming(texts):
    claims = ("costs less than 1", "It is proven", "proven bound", "Solved to the gap", "optimal", "lower_bound,1")
    return [name for name, text in texts.items() if any(claim in text for claim in claims)]


@pytest.fixture
def saved(tmp_path):
    mdop.save_plan(solve(mdop.load_case(case_file(tmp_path))), tmp_path / "plan.nc")
    return tmp_path / "plan.nc"


def test_a_bound_is_stated_for_its_own_case_under_any_name(saved, tmp_path, capsys):
    texts = shown(case_file(tmp_path, name="copy"), saved, tmp_path, capsys)
    assert claiming(texts) == [name for name in texts if name != "audit"]
    assert not any("NOT PROVEN" in text or "was solved on" in text for text in texts.values())


def test_no_bound_is_stated_once_a_maximum_is_raised(saved, tmp_path, capsys):
    raised = case_file(tmp_path, most_sun=5)
    assert (mdop.load_plan(saved).lower_bound, solve(mdop.load_case(raised)).cost) == near((COST, COST_IF_RAISED))
    texts = shown(raised, saved, tmp_path, capsys)
    assert claiming(texts) == []
    assert {name: text.count("a case that differs") for name, text in texts.items()} == dict.fromkeys(texts, 1)
    assert "What to build" not in texts["report"] + texts["page"]


def test_nor_in_a_resized_run_a_comparison_or_a_frontier(saved, tmp_path):
    plan, raised = mdop.load_plan(saved), mdop.load_case(case_file(tmp_path, most_sun=5))
    run = mdop.replay(raised, plan, resize=True)
    assert run.cost < plan.lower_bound and "lower_bound" not in run.attrs and "differs" in run.bound_withdrawn
    table = comparison(Solved("A", raised, plan), Solved("B", raised, plan))
    assert "no bound" in table and "optimal" not in table
    assert frontier([(raised, plan)])[["bound", "gap, %"]].isna().all(axis=None)
    assert plan.status == "optimal" and plan.lower_bound == near(COST)


def test_a_run_s_bound_is_tied_to_the_case_too(saved, tmp_path):
    run = mdop.replay(mdop.load_case(case_file(tmp_path)), mdop.load_plan(saved))
    told = mdop.summary(mdop.load_case(case_file(tmp_path, most_sun=5)), run)
    assert run.lower_bound == near(COST) and "no lower bound" in told.status and "differs" in told.alerts[0]


def test_a_plan_with_additions_proves_nothing_of_the_case_without_them_or_with_others(tmp_path, capsys):
    def at_most(mw):
        return lambda m: m.every_step("cap", lambda r, t: m.p[r, t] <= mw, over=m.renewables)

    path = case_file(tmp_path)
    case = mdop.load_case(path)
    mdop.save_plan(plan := solve(mdop.extend(case, at_most(0.2))), tmp_path / "plan.nc")
    assert "0% gap" in mdop.summary(mdop.extend(case, at_most(0.2)), plan).status
    assert "no lower bound" in mdop.summary(mdop.extend(case, at_most(0.4)), plan).status
    assert main(["report", str(path), str(tmp_path / "plan.nc")]) == 2
    assert "was solved with additions that case 'case' lacks" in capsys.readouterr().err
    assert main(["replay", str(path), str(tmp_path / "plan.nc"), "--out", str(tmp_path / "run.nc")]) == 0
    assert "proves no bound for this case" in capsys.readouterr().out


def test_a_plan_without_a_fingerprint_says_which_case_its_bound_is_for(saved, tmp_path, capsys):
    older = mdop.load_plan(saved)
    del older.attrs["case_fingerprint"]
    mdop.save_plan(older, saved)
    texts = shown(case_file(tmp_path), saved, tmp_path, capsys)
    assert all("the case that the plan was solved on" in texts[name] for name in claiming(texts))
    assert claiming(texts) == [name for name in texts if name != "audit"]
    told = mdop.summary(mdop.load_case(FIXTURES / "format1.yaml"), mdop.load_plan(FIXTURES / "format1.nc"))
    assert "gap, as no plan costs less" in told.status and "in the case that the plan was solved on" in told.status


@pytest.fixture
def false_bound(monkeypatch):
    """Call it to have the certified method end by claiming this bound."""
    search = api.certified

    def claim(bound):
        monkeypatch.setattr(
            api, "certified", lambda context, *rest: [search(context, *rest), context.record(bound=bound)]
        )

    return claim


@pytest.mark.parametrize("bound", [COST * 1.0001, math.inf])
def test_a_plan_that_contradicts_its_bound_is_returned_without_it(tmp_path, false_bound, bound):
    case, heard = mdop.load_case(case_file(tmp_path)), []
    false_bound(bound)
    with pytest.warns(UserWarning, match="BOUND CONTRADICTED.*please report"):
        plan = solve(case, progress=heard.append)
    assert plan.cost == near(COST) and plan.status == "feasible" and not {"lower_bound", "gap"} & set(plan.attrs)
    assert mdop.audit(case, plan).ok and heard[-1].lower_bound == 0 and "please report" in plan_html(plan)


def test_a_search_does_not_hide_a_false_bound_behind_the_plan_that_it_holds(tmp_path, monkeypatch):
    case = mdop.load_case(case_file(tmp_path))
    honest = Frontier.lower_bound.fget
    monkeypatch.setattr(
        Search, "_resume", lambda search, *args, resume=Search._resume: [resume(search, *args), lie(search)]
    )

    def lie(search):
        if search.incumbent.best:
            monkeypatch.setattr(Frontier, "lower_bound", property(lambda frontier: honest(frontier) + 1))

    with pytest.warns(UserWarning, match="BOUND CONTRADICTED"):
        assert "lower_bound" not in solve(case).attrs


def test_a_bound_within_the_tolerance_is_no_contradiction(tmp_path, false_bound):
    case = mdop.load_case(case_file(tmp_path))
    false_bound(solve(case).cost * (1 + 5e-7))
    plan = solve(case)
    assert (plan.status, plan.lower_bound, plan.gap) == ("optimal", plan.cost, 0)


def test_the_warning_reaches_the_terminal_and_stays_with_the_plan(tmp_path, false_bound, capsys):
    path, out = case_file(tmp_path), tmp_path / "plan.nc"
    false_bound(2 * COST)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        assert main(["solve", str(path), "--quiet", "--out", str(out)]) == 0
    said = capsys.readouterr()
    assert "mdop: warning: BOUND CONTRADICTED" in said.err and "!! BOUND CONTRADICTED" in said.out
    texts = shown(path, out, tmp_path, capsys)
    assert claiming(texts) == [] and all("BOUND CONTRADICTED" in text for text in texts.values())


def test_a_baseline_whose_bound_is_contradicted_gives_no_saving_and_says_why(saved, tmp_path, false_bound):
    false_bound(math.inf)
    page = mdop.write_report(mdop.load_case(case_file(tmp_path)), mdop.load_plan(saved), tmp_path / "report.html")
    assert "No saving is stated" in page.read_text("utf-8") and "please report" in page.read_text("utf-8")


def test_a_study_warns_of_it_also_when_it_resumes(tmp_path, false_bound, monkeypatch):
    def in_this_process(_, function, *arguments):
        future = Future()
        with warnings.catch_warnings(action="ignore"):
            future.set_result(function(*arguments))
        return future

    monkeypatch.setattr(Processes, "submit", in_this_process)
    false_bound(COST + 1)
    for _ in range(2):
        with pytest.warns(UserWarning, match="BOUND CONTRADICTED in 1 of 2 runs.*load_scale=1.*please report"):
            study = mdop.sweep(case_file(tmp_path), {"load_scale": [1, 1.2]}, out=tmp_path / "study", progress=False)
        assert study["bound_withdrawn"].astype(bool).values.tolist() == [True, False]
        assert pd.isna(study["gap"].values).tolist() == [True, False]


@pytest.mark.parametrize("most_sun", [0.5, 5])
def test_a_file_whose_bound_is_above_its_cost_fails_the_audit(saved, tmp_path, most_sun):
    plan = mdop.load_plan(saved).assign_attrs(lower_bound=COST + 1)
    report = mdop.audit(mdop.load_case(case_file(tmp_path, most_sun)), plan)
    assert any(line.startswith("the lower bound is not above the cost") for line in report.violations)
