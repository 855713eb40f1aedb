"""The benchmark's bookkeeping. Nothing here looks at how long anything took."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml

import mdop_lib as mdop
from benchmarks import ablation, combined, groups, jobs, run, typical_days
from benchmarks.field_report import BEST_KNOWN, same_design
from benchmarks.jobs import CASES, Job, fingerprint, write_cases
from benchmarks.measure import measure, outcome
from benchmarks.mixed import mixed_case
from benchmarks.replay import beside_microgrids
from benchmarks.report import write_report
from benchmarks.tables import complete, read_runs
from mdop_lib.certified.plugins import Heuristic, Relaxation, is_on

ROOT = Path(__file__).resolve().parents[1]


def test_a_job_reports_its_certificate(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    row = measure(Job("case1", 0.25), tmp_path)
    assert row["status"] == "optimal" and row["bound"] <= 1285.04 <= row["cost"] + 0.01
    assert json.loads(row["trace"])[-1][1] == pytest.approx(row["proven_gap"], rel=1e-3, abs=1e-9)
    assert row["path"] and 0 < row["sound_seconds"] <= row["seconds"]
    assert json.loads(row["design"]) and row["peak_mb"] > 0


def test_the_many_sites_case_has_eight_and_five(tmp_path):
    write_cases(tmp_path, [])
    sites = mdop.load_case(tmp_path / "sites.yaml", 1).spec.sites
    assert [sum(bool(getattr(site, key)) for site in sites) for key in ("generators", "batteries")] == [8, 5]


def test_the_page_follows_from_the_runs_and_shows_a_miss(tmp_path):
    runs = read_runs(ROOT / "results/benchmark/runs.csv")
    write_report(runs, tmp_path)
    page = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert page == (ROOT / "results/benchmark/README.md").read_text(encoding="utf-8")
    runs.loc[runs.case == "lumpy", "proven_gap"] = 0.5
    write_report(runs, tmp_path)
    assert (tmp_path / "README.md").read_text(encoding="utf-8").count("**no**") == page.count("**no**") + 1


def test_a_peer_is_killed_at_its_limit(tmp_path):
    row = measure(Job("camp", 2, "highs", limit=0.3), tmp_path)
    assert row["status"] == "stopped" and row["cost"] is None and row["peak_mb"] > 0


def test_a_design_from_typical_days_is_run_on_the_horizon(monkeypatch, capsys):
    monkeypatch.setattr(typical_days.typical_case, "__defaults__", (1,))
    jobs.main(Job("arctic", 2, "typical", 0.2, limit=4), CASES)
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert last["cost"] > last["shed_cost"] >= 0 and last["fingerprint"] == fingerprint(mdop.load_case("arctic", 2))


def test_a_replay_job_runs_the_plan_that_a_design_job_left(tmp_path, capsys):
    for suffix in ("yaml", "csv"):
        shutil.copy(CASES / f"camp.{suffix}", tmp_path)
    for method in ("design", "mpc+hold"):
        jobs.main(Job("camp", 0.25, method, 0.01), tmp_path)
    said = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert said["status"] == "replayed" and said["cost"] > 0


def test_both_simulators_burn_the_same_fuel():
    assert beside_microgrids(7)["status"] == "agree"


def test_the_early_plan_is_the_last_one_in_time():
    events = [{"at": at, "cost": cost, "bound": bound} for at, cost, bound in ((3, 9, 0), (14, 8, 0), (16, 7, 6))]
    row = outcome(Job("camp", 365), events, 20, False)
    assert (row["early_cost"], row["early_bound"], row["cost"]) == (8, 0, 7)


def test_a_case_that_earns_has_a_gap_too():
    gaps = [
        outcome(Job("camp", 1), [{"at": 1, "cost": cost, "bound": -100}], 2, False)["proven_gap"] for cost in (-99, 1)
    ]
    assert gaps == [pytest.approx(0.01), None]


def test_recorded_costs_apply_to_originals_and_not_to_twins():
    recorded = pd.read_csv(BEST_KNOWN, dtype=str)
    same = [row.case for row in recorded.itertuples() if fingerprint(mdop.load_case(row.case, 365)) == row.fingerprint]
    assert same == ["camp", "arctic"]


def test_designs_are_compared_after_scaling():
    def design(sets, mva):
        return json.dumps({"G@bus": [[]] * sets, "B@bus": [[mva, 4 * mva]]})

    assert same_design(design(2, 1e-3), design(2, 1.005), 1000)
    assert not same_design(design(2, 1e-3), design(2, 1.02), 1000)
    assert not same_design(design(2, 1e-3), design(1, 1), 1000)


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Run the command with jobs that are not solved. Each ends as `endings` says for its case, or else well."""

    def invoke(*words, endings=None):
        asked = []

        def pretend(job, folder):
            asked.append(job)
            if job.method in jobs.PEERS:
                return outcome(job, [], job.limit, True) | {"peak_mb": 900}
            good = {"cost": 100.0, "bound": 99.95, "status": "optimal", "design": "{}", "fingerprint": job.case}
            good |= {"own_seconds": 0.001, "peer_seconds": 0.03}
            ending = (endings or {}).get(job.case, good)
            return outcome(job, [{"at": 4} | ending] if ending else [], 5, not ending) | {"peak_mb": 200}

        monkeypatch.setattr(groups, "measure", pretend)
        run.main([*map(str, words), "--no-warm-up", "--seeds", "0:4", "--out", str(tmp_path / "out")])
        return asked, (tmp_path / "out/README.md").read_text(encoding="utf-8")

    return invoke


NEW_GROUPS = [*groups.ON_FIELD_CASES, "generated", "mixed"]


@pytest.mark.parametrize("group", [*NEW_GROUPS, "year"])
def test_any_group_makes_a_page_alone(bench, group):
    _, page = bench("--only", group)
    assert page.count("\n## ") == 1 and "**no" not in page and "nan" not in page


def test_a_mixed_case_is_solved_with_its_additions_and_one_with_no_plan_is_a_miss(bench):
    asked, page = bench("--only", "mixed", endings={"mixed2": {"status": "no plan"}})
    assert "3 of 4 (75%) meet" in page and "3 returned a plan" in page and page.count("**not met**") == 2
    assert [job.additions for job in asked] == [" ".join(mixed_case(seed).additions) for seed in range(4)]


def test_a_run_is_sound_from_its_first_gap_of_a_tenth_and_an_old_row_by_its_trace():
    events = [{"at": at, "cost": cost, "bound": bound} for at, cost, bound in ((3, 9, 0), (5, 12, 10), (8, 11, 10))]
    row, never = (outcome(Job("camp", 365), said, 20, False) for said in (events, events[:2]))
    assert (row["sound_seconds"], never["sound_seconds"]) == (8, None)
    old = complete(pd.DataFrame([row, never]).drop(columns=["sound_seconds", "path"]))
    assert old.sound_seconds.fillna(-1).tolist() == [8, -1]


def test_each_seeded_group_has_its_own_seeds(tmp_path, monkeypatch):
    monkeypatch.setattr(groups, "measure", lambda job, _: {"case": job.case})
    bench = groups.Bench(tmp_path, seeds=run.parse([]).seeds)
    assert [next(groups.GROUPS[name](bench))["case"] for name in ("generated", "mixed")] == ["seed2000", "mixed3000"]


def test_the_combined_group_has_its_targets_and_shows_a_miss(bench):
    asked, page = bench("--only", "combined", endings={"solar_only": {"status": "no plan"}})
    assert {job.additions or job.case: (job.gap, job.limit) for job in asked if job.target_seconds} == (
        dict.fromkeys(("donor", "trader", "factory", "inertia", "river"), (0.01, 60))
        | dict.fromkeys(("utility", "long_line"), (0.02, 120))
        | {"solar_only": (0.001, 20), "fuel_tax": (0.01, 15), "pump": (0.03, 120)}
    )
    assert "9 of 10 meet theirs. 9 of 10 met" in page and "| within 10% at, s |" in page and page.count("1.5 GB") == 3
    assert "| 2× | – |" in page and "| 1.5× | yes |" in page


def _write_combined(change, source, folder):
    path = CASES / f"{source}.yaml"
    combined.write_case(change, path, groups.read_fields(path), folder)
    return folder / f"{change.__name__}.yaml"


@pytest.mark.parametrize(("change", "source"), combined.SOURCES.items())
def test_a_combined_case_loads_for_a_year_and_solves_for_a_day(change, source, tmp_path):
    path = _write_combined(change, source, tmp_path)
    year = mdop.load_case(path, jobs.YEAR)
    assert change is not combined.trader or 0 < (year.profiles.spot < 0).mean() < 0.1
    sunny = mdop.load_case(path, 1, start=f"{year.time[0].year}-06-21")
    plan = mdop.solve(sunny, gap=0.2, time_limit=20, progress=False)
    assert plan.attrs["lower_bound"] <= plan.cost


@pytest.mark.parametrize(
    ("change", "source", "pair"),
    [
        (combined.solar_only, "thrifty", (Job("solar_only", 1, gap=1e-4), Job("solar_only", 1, "direct"))),
        (combined.linear_tax, "village", (Job("village", 0.25, additions="fuel_tax"), Job("linear_tax", 0.25))),
    ],
)
def test_a_plainer_way_gives_the_same_cost(change, source, pair, tmp_path, capsys):
    path = _write_combined(change, source, tmp_path)
    if change is combined.solar_only:  # its year opens with no sun
        path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | {"start": "2016-06-21"}))
    for job in pair:
        jobs.main(job, tmp_path)
    ours, other = (json.loads(line) for line in capsys.readouterr().out.splitlines() if '"status"' in line)
    assert [other["cost"], other["bound"]] == pytest.approx([ours["cost"]] * 2, rel=2 * pair[0].gap)


def test_the_ablation_switches_off_only_what_a_case_called(bench, monkeypatch):
    def pretend(case, **_):
        if not is_on(Relaxation.PATH) or case.name == "mixed3":
            raise mdop.NoPlanError("none")
        calls = {Relaxation.PATH: int(case.name == "mixed0"), Heuristic.REPAIR: 2, Relaxation.HULL: 1}
        search = json.dumps({name: {"calls": count, "seconds": 0.5} for name, count in calls.items()})
        cost = 100.0 if is_on(Heuristic.REPAIR) else 110.0
        return SimpleNamespace(cost=cost, status="optimal", attrs={"lower_bound": 100.0, "search": search})

    monkeypatch.setattr(mdop, "solve", pretend)
    monkeypatch.setattr(ablation, "DAYS", 1)
    _, page = bench("--only", "ablation")
    assert "3 met the gap and 1 returned no plan" in page and "No case called: cuts shared by fleets;" in page
    assert "| path cuts | 1 | 1 | 0.5 | 1 / 0 |" in page and "| 0.00% / no plan | – |" in page
    assert "| repair | 3 | 6 | 1.5 | 3 / 0 |" in page and "| 0.00% / 10.00% | +10.00% |" in page
    assert "hull cuts" not in page and "nan" not in page


def test_a_job_takes_its_additions(capsys):
    for additions in ("", "fuel_tax pump"):
        jobs.main(Job("camp", 0.25, gap=0.01, additions=additions), CASES)
    plain, added = (json.loads(line) for line in capsys.readouterr().out.splitlines() if '"status"' in line)
    assert added["bound"] > plain["cost"]


def test_the_losses_group_pairs_each_case_and_counts_a_missing_ac_check_as_a_miss(bench):
    ending = {"cost": 100.0, "bound": 99.9, "status": "optimal", "own_seconds": 2, "loss_share": 0.02, "ac_problems": 0}
    asked, page = bench("--only", "losses", endings={"case1": ending, "hamlets": ending | {"ac_problems": 1}})
    assert [job.method for job in asked] == ["certified", "losses"] * 8
    assert page.count("| yes |") == 3 and page.count("**no**") == 5 and "nan" not in page


def test_no_job_runs_twice_and_limits_follow_our_time(bench):
    asked, _ = bench("--only", "field", "peers", "units")
    assert len(asked) == len(set(asked)) == 6 + 6 + 3 + 3
    assert {(job.case, job.limit) for job in asked if job.method == "highs"} == {
        (name, 100) for name in ("village", "camp", "thrifty")
    }
    assert Job("island", 365, "certified", 0.02, 120, 240) in asked
    assert [job.case for job in asked[-3:]] == ["village-power-1000", "thrifty-money-1000", "camp-power-0.001"]


def test_the_page_shows_jobs_with_no_plan_or_no_bound(bench):
    unbounded = {"cost": 5.0, "bound": None, "status": "time_limit"}
    endings = {"village": {"status": "no plan"}, "camp": unbounded, "arctic": None, "seed2": unbounded}
    _, page = bench("--only", *NEW_GROUPS, endings=endings)
    assert all(word in page for word in ("| no plan |", "| no bound |", "| failed |")) and "nan" not in page
    assert "3 of 4 (75%)" in page and "**not met**" in page and "The worst is seed2: no bound" in page


def test_a_folder_of_cases_is_kept_apart_from_other_rows_and_leaves_no_path(bench, tmp_path):
    (tmp_path / "out").mkdir()
    old = read_runs(ROOT / "results/benchmark/runs.csv").query("group == 'hard'")
    old[[*old.columns[:6], "status", "seconds", "peak_mb", "group", "machine"]].to_csv(tmp_path / "out/runs.csv")
    for suffix in ("yaml", "csv"):
        shutil.copy(CASES / f"camp.{suffix}", tmp_path)
    bench("--only", "field")
    for _ in range(2):
        _, page = bench("--cases", tmp_path, "--label", "mine")
    runs = read_runs(tmp_path / "out/runs.csv")
    assert runs[runs.group == "field"].label.value_counts().to_dict() == {"": 6, "mine": 1}
    assert all(f"## {title}\n" in page for title in ("Targets", "Field cases", "Field cases (mine)"))
    assert str(tmp_path) not in page + (tmp_path / "out/runs.csv").read_text()


@pytest.mark.parametrize(("words", "stop"), [((), "50× our time."), (("--long-peer-seconds", 30), "30 s;")])
def test_the_page_says_where_the_papers_peers_were_stopped(bench, words, stop):
    assert f"At 14 days a peer is stopped at {stop}" in bench("--only", "paper", *words)[1]


@pytest.mark.parametrize(
    "words", ["--cases .", "--cases nowhere --label a", "--label a/b", "--seeds 5:5", "--long-peer-seconds 0"]
)
def test_bad_options_are_refused(words):
    with pytest.raises(SystemExit):
        run.parse(words.split())
