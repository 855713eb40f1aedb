"""The benchmark's bookkeeping. Nothing here looks at how long anything took."""

import json
from pathlib import Path

import pandas as pd
import pytest

import mdop_lib as mdop
from benchmarks.jobs import Job, write_cases
from benchmarks.report import write_report
from benchmarks.run import measure

ROOT = Path(__file__).resolve().parents[1]


def test_a_job_reports_its_certificate(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    row = measure(Job("case1", 0.25), tmp_path)
    assert row["status"] == "optimal" and row["bound"] <= 1285.04 <= row["cost"] + 0.01
    assert json.loads(row["trace"])[-1][1] == pytest.approx(row["proven_gap"], rel=1e-3, abs=1e-9)


def test_the_many_sites_case_has_eight_and_five(tmp_path):
    write_cases(tmp_path, [])
    sites = mdop.load_case(tmp_path / "sites.yaml", 1).spec.sites
    assert [sum(bool(getattr(site, key)) for site in sites) for key in ("generators", "batteries")] == [8, 5]


def test_the_page_follows_from_the_runs_and_shows_a_miss(tmp_path):
    runs = pd.read_csv(ROOT / "results/benchmark/runs.csv")
    write_report(runs, tmp_path)
    page = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert page == (ROOT / "results/benchmark/README.md").read_text(encoding="utf-8")
    runs.loc[runs.case == "lumpy", "proven_gap"] = 0.5
    write_report(runs, tmp_path)
    assert (tmp_path / "README.md").read_text(encoding="utf-8").count("**no**") == page.count("**no**") + 1
