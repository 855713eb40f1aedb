import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from dvc.repo import Repo

import mdop_lib as mdop
from mdop_lib.paper import quick

ROOT = Path(__file__).parents[1]
QUICK = [sys.executable, "-m", "mdop_lib.paper.quick"]
DRAWING = "tabulate compare describe formulate start draw_convergence tabulate_more change update"
INPUTS = ("mdop_lib", "data", "notebooks")
pytestmark = pytest.mark.xdist_group("pipeline")  # one quick run serves them all


# Every Python that a stage starts, its kernel and workers too, notes the files that it opens.
WATCHER = """
import os, sys
if stage := os.environ.get("DVC_STAGE", "").split(":")[-1]:
    log = os.open(os.path.join(os.path.dirname(__file__), stage + ".opened"), os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    def note(event, args):
        if event == "open" and isinstance(args[0], (str, os.PathLike)):
            os.write(log, os.fsencode(os.path.abspath(args[0])) + b"\\n")
    sys.addaudithook(note)
"""


def watching(folder):
    (folder / "sitecustomize.py").write_text(WATCHER)
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))}


def loaded_by_stage(folder, project):
    """The project's own files, with a compiled module counted as its source."""
    found = {}
    for log in folder.glob("*.opened"):
        paths = {Path(re.sub(r"__pycache__/(\w+)\..*\.pyc.*", r"\1.py", x)) for x in log.read_text().splitlines()}
        ours = {
            x.relative_to(root) for root in (project, ROOT) for x in paths if x.is_relative_to(root) and x.is_file()
        }
        found[log.stem] = {x.as_posix() for x in ours if x.parts[0] in (*INPUTS, "runs", "results")}
    return found


def run(command, cwd=ROOT, variables=None):
    done = subprocess.run(command, cwd=cwd, env=quick.variables() | (variables or {}), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def dvc(folder, *words):
    return run([sys.executable, "-m", "dvc", *words], folder)


def started(log):
    return set(re.findall(r"Running stage '(?:.*:)?(.+)':", log))


def digests(paths):
    return {path: hashlib.md5(path.read_bytes()).hexdigest() for path in paths if path.is_file()}


def kept():
    return digests(
        [ROOT / "dvc.lock", ROOT / "studies/dvc.lock", *(ROOT / "results").rglob("*"), *(ROOT / "data").rglob("*")]
    )


@pytest.fixture(scope="module")
def quick_run(tmp_path_factory):
    """The quick form, killed in its second stage and started again."""
    folder, before, first = tmp_path_factory.mktemp("quick"), kept(), []
    watch = watching(logs := tmp_path_factory.mktemp("opened"))
    with subprocess.Popen(
        [*QUICK, folder],
        cwd=ROOT,
        env=os.environ | watch | {"PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as process:
        for line in process.stdout:
            first += started(line)
            if len(first) == 2:
                os.killpg(process.pid, signal.SIGKILL)
                break
    log = run([*QUICK, folder], variables=watch)
    facts = {"first": first, "second": started(log), "log": log, "loaded": loaded_by_stage(logs, folder)}
    return facts | {"folder": folder, "before": before, "after": kept()}


def test_a_killed_run_resumes(quick_run):
    finished, killed = quick_run["first"]
    assert finished not in quick_run["second"]
    assert killed in quick_run["second"]


def test_the_quick_form_leaves_the_committed_files_alone(quick_run):
    assert quick_run["after"] == quick_run["before"]


def test_the_quick_form_makes_every_table_and_figure(quick_run):
    folder = quick_run["folder"]
    table = pd.read_csv(folder / "results/table2.csv")
    assert list(table["case"]) == ["case1", "case2", "congested"]
    assert (table["mpc_shed_mw"] == 0).all() and table["mpc_gap_percent"][:2].between(0, 5).all()
    for row in table.itertuples():
        for variant in ("mpc", "printed"):
            plan = mdop.load_plan(folder / f"runs/plans/{row.case}_{row.days:g}d_{variant}.nc")
            cost = mdop.audit(mdop.load_case(row.case, row.days), plan).cost
            assert cost == pytest.approx(getattr(row, f"{variant}_cost"))
        assert (plan.safeguards, plan.cost) == ("", pytest.approx(plan.pass_cost.sel(iteration=3).item()))
    assert all((folder / f"results/fig5_case{n}_1d.pdf").read_bytes().startswith(b"%PDF") for n in (1, 2))
    assert (folder / "results/fig4_loads.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((folder / "results/profiles.json").read_text())["slow.csv"]["largest_difference"] == 0
    claims = (folder / "results/claims.md").read_text()
    assert "Verdict, as printed" in claims and "share of weeks" in claims and "Out of date" not in claims


def test_a_second_run_does_nothing(quick_run):
    assert started(run([*QUICK, quick_run["folder"]])) == set()


def test_metrics_and_plots_show(quick_run):
    assert re.search(r"case2_1d_certified.json +\d+", dvc(quick_run["folder"], "metrics", "show"))
    dvc(quick_run["folder"], "plots", "show")
    page = (quick_run["folder"] / "dvc_plots/index.html").read_text()
    assert "printed_gap_percent" in page and "fig4_loads" in page


@pytest.mark.parametrize(
    ("file", "old", "new", "stale"),
    [
        (
            "params.yaml",
            "mpc:\n  iterations: 3",
            "mpc:\n  iterations: 2",
            "printed mpc own_printed own_mpc weeks claims",
        ),
        ("params.yaml", "builds: true", "builds: false", "printed mpc rh own_printed own_mpc own_rh weeks claims"),
        ("params.yaml", "keep: best\ncuts", "keep: last\ncuts", "mpc own_mpc weeks claims"),
        ("params.yaml", "bus: 671", "bus: 675", "describe"),
        ("mdop_lib/paper/claims.py", "WITHIN = 5.0", "WITHIN = 4.0", f"{DRAWING} claims"),
        ("mdop_lib/planning/report/plots.py", "import", "import ", DRAWING),
        ("mdop_lib/planning/report/html.py", "import", "import ", ""),
        ("mdop_lib/cli/solve.py", "import", "import ", ""),
    ],
)
def test_a_change_touches_only_its_stages(quick_run, tmp_path, file, old, new, stale):
    folder = shutil.copytree(quick_run["folder"], tmp_path / "copy")
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with Repo(str(folder)) as repo:
        assert {name.split(":")[-1].split("@")[0] for name in repo.status()} == set(stale.split())


def test_the_paper_runs_no_study_and_says_when_one_is_out_of_date(quick_run, tmp_path):
    folder = shutil.copytree(quick_run["folder"], tmp_path / "copy")
    (folder / "runs/notebooks/19_convex_runs.ipynb").unlink()  # as in a fresh clone, which is not out of date
    (folder / "params.yaml").write_text((folder / "params.yaml").read_text().replace("weeks: 2", "weeks: 3"))
    assert started(dvc(folder, "repro")) == {"claims", "start"}
    (notice,) = re.findall(".*Out of date.*", page := (folder / "results/claims.md").read_text())
    assert "runs by week" in notice and "params.yaml: weekly" in notice and "share of weeks †" in page


def test_the_quick_form_refuses_a_folder_that_holds_other_files(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(mdop.InputError, match="name a new folder"):
        quick.prepare(ROOT, tmp_path)


def locked_stages(folder):
    locks = (yaml.safe_load((folder / name).read_text())["stages"] for name in ("dvc.lock", "studies/dvc.lock"))
    return {name: stage for lock in locks for name, stage in lock.items()}


def undeclared(loaded, deps):
    return sorted(file for file in loaded if not any(Path(file).is_relative_to(dep) for dep in deps))


def test_every_stage_depends_on_all_that_it_loads(quick_run):
    stages = locked_stages(quick_run["folder"])
    assert stages.keys() == quick_run["loaded"].keys()
    for name, stage in stages.items():
        deps, outs = ([entry["path"] for entry in stage[key]] for key in ("deps", "outs"))
        assert "requirements.lock" in deps and "mdop_lib/__init__.py" in quick_run["loaded"][name]
        outs += [word for word in stage["cmd"].split() if word.startswith("runs/notebooks/")]
        if name == "claims":  # it reads the studies' files to quote them, and to see whether they have changed
            deps += [entry["path"] for study in ("weeks", "converge") for entry in stages[study]["outs"]]
        assert undeclared(quick_run["loaded"][name], deps + outs) == [], name


def test_a_stage_that_solves_loads_nothing_that_shows(quick_run):
    solving = [
        name for name in quick_run["loaded"] if re.match("(own_)?(printed|mpc|rh)@|certified|weeks|converge", name)
    ]
    showing = ("mdop_lib/planning/report", "mdop_lib/paper/figures", "mdop_lib/paper/tables", "mdop_lib/plans/ac")
    assert len(solving) == 13
    assert [file for name in solving for file in quick_run["loaded"][name] if file.startswith(showing)] == []


def test_the_year_s_stages_depend_on_all_that_they_load(quick_run, tmp_path):
    year = yaml.safe_load((ROOT / "year/dvc.yaml").read_text())["stages"]
    deps = [dep.replace("${item.case}", "case2") for dep in year["certified"]["deps"]]
    inputs = [file for file in quick_run["loaded"]["certified@case2-1"] if file.startswith(INPUTS)]
    assert inputs and undeclared(inputs, deps) == []
    for stage, notebook, *options in (("solar", "10_solar"), ("share", "16_renewable_share", "--shares", "0.5")):
        command = [
            sys.executable,
            "-m",
            "mdop_lib.paper.run_papermill",
            f"notebooks/{notebook}.ipynb",
            tmp_path / "o.ipynb",
        ]
        run([*command, "--days", "1", *options], variables=watching(tmp_path) | {"DVC_STAGE": stage})
        deps = [dep.replace("${notebook}", notebook) for dep in year[stage]["deps"]]
        assert undeclared(loaded_by_stage(tmp_path, ROOT)[stage], deps) == []
    assert all("requirements.lock" in stage["deps"] for stage in year.values())


def test_a_clean_run_prints_no_kernel_errors(quick_run):
    assert not re.findall(r".*(?:Error|ERROR|Traceback|Exception).*", quick_run["log"])


def test_the_lock_covers_the_pipeline_and_the_committed_results(tmp_path):
    (tmp_path / "studies").mkdir()
    for name in ("dvc.yaml", "studies/dvc.yaml", "params.yaml"):
        shutil.copy(ROOT / name, tmp_path / name)
    with Repo.init(str(tmp_path), no_scm=True) as repo:
        commands = {stage.name: stage.cmd for stage in repo.index.stages}
    locked = locked_stages(ROOT)
    assert {name: locked.get(name, {}).get("cmd") for name in commands} == commands
    outs = {name: {out["path"]: out["md5"] for out in locked[name]["outs"]} for name in commands}
    results = {ROOT / path: md5 for out in outs.values() for path, md5 in out.items() if path.startswith("results/")}
    assert digests(results) == results
    # An output that is not committed is what makes a fresh clone compute each stage. The claims follow the tables.
    assert [name for name, out in outs.items() if not any(path.startswith("runs/") for path in out)] == ["claims"]


def test_the_committed_tables_meet_the_papers_standard():
    tables = [pd.read_csv(ROOT / f"results/table{n}.csv") for n in (1, 2, 3)]
    six = [(case, days) for case in ("case1", "case2") for days in (3, 7, 14)]
    rows = [list(zip(table["case"], table["days"], strict=True)) for table in tables]
    assert rows == [[*six, ("congested", 3)]] * 2 + [six]
    assert pd.read_csv(ROOT / "results/runs.csv")["printed_binding_steps"].gt(0).tolist() == [False] * 6 + [True]
    assert (tables[1]["mpc_shed_mw"] == 0).all() and tables[1]["mpc_gap_percent"].between(0, 5).all()
    assert (tables[2]["certified_gap_percent"] <= 0.25).all()
    assert (tables[2]["certified_bound"] <= tables[2][["printed_cost", "mpc_cost", "rh_cost"]].min(axis=1)).all()


def test_the_committed_convex_runs_with_cuts_come_near_and_stay():
    table = pd.read_csv(ROOT / "results/table5.csv")
    assert len(table) == 10 and (table["worst_percent"] <= 0.1).all()
