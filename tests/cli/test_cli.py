"""`mdop solve` and `mdop audit`: exit codes, messages, and what becomes of an existing output."""

import subprocess
import sys

import pytest
from support import battery, busbar_fields, diesel, write_case

import mdop_lib as mdop
from mdop_lib.cli import main

pytestmark = pytest.mark.filterwarnings("always::UserWarning")
FIELDS = busbar_fields([diesel(fixed_cost=100, linear_cost=10)], shed_penalty=1000)
LOAD = [0.2, 0.4, 0.6, 0.8]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, FIELDS, load=LOAD)
    return tmp_path


@pytest.fixture
def run(capsys):
    def call(command):
        try:
            code = main(command.split())
        except SystemExit as exit:
            code = exit.code
        return code, *capsys.readouterr()

    return call


def test_solve_then_audit(run, method):
    code, out, err = run(f"solve case.yaml --method {method} --stages 2 --iterations 2 --quiet --out plan.nc")
    assert (code, err) == (0, "")
    assert "plan.nc" in out and "120" in out
    plan = mdop.load_plan("plan.nc")
    assert (plan.method, plan.cost) == (method, pytest.approx(120))
    assert plan.sizes.get("stage") == (2 if method in ("mpc", "rh") else None)
    code, out, _ = run("audit case.yaml plan.nc")
    assert code == 0 and "Audit passed" in out


def test_the_audit_finds_the_plan_s_own_horizon(run):
    assert run("solve case.yaml --days 0.08333333333 --start 2024-01-01T01:00 --out plan.nc")[0] == 0
    plan = mdop.load_plan("plan.nc")
    assert (plan.method, plan.cost) == ("certified", pytest.approx(110))
    assert run("audit case.yaml plan.nc")[0] == 0


def test_a_case_without_profiles_is_solved_and_audited(run, folder):
    (folder / "flat.yaml").write_text(
        "loads: [{p_mw: 0.5}]\ngenerator_types: [{name: G, p_max_mw: 1, linear_cost: 4}]\nsites: [{generators: [G]}]\n"
    )
    assert run("solve flat.yaml --days 0.25 --out plan.nc")[0] == 0
    assert mdop.load_plan("plan.nc").cost == pytest.approx(12)
    assert run("audit flat.yaml plan.nc")[0] == 0


def test_a_plan_across_a_clock_change_is_audited(run, folder):
    stamps = ["01:00+02:00", "02:00+02:00", "02:00+01:00", "03:00+01:00"]
    (folder / "case.csv").write_text("time,load\n" + "".join(map("2024-10-27 {},{}\n".format, stamps, LOAD)))
    assert run("solve case.yaml --out plan.nc")[0] == 0
    assert mdop.load_plan("plan.nc").cost == pytest.approx(120)
    assert run("audit case.yaml plan.nc")[0] == 0


def test_shed_load_exits_0_and_is_announced_even_when_quiet(run, folder):
    write_case(folder, FIELDS, load=[0.5, 1.5])
    code, _, err = run("solve case.yaml --quiet --out plan.nc")
    assert code == 0 and "LOAD SHED: 0.5 MWh" in err
    code, out, _ = run("audit case.yaml plan.nc")
    assert code == 0 and "LOAD SHED" in out


def test_a_design_is_taken_from_a_file(run, folder):
    fields = busbar_fields([diesel(fixed_cost=100)], [battery(fixed_cost=5)], shed_penalty=1000)
    write_case(folder, fields, load=LOAD)
    write_case(folder, fields, "heavier", load=[0.5, 1.5])
    run("solve case.yaml --out plan.nc")
    assert run("solve heavier.yaml --design plan.nc --out plan.nc")[0] == 0
    assert mdop.load_plan("plan.nc").cost == pytest.approx(600)


@pytest.mark.parametrize(
    "arguments, code, message",
    [
        ("missing.yaml", 2, "missing.yaml"),
        ("misspelt.yaml", 2, "min_up_hours"),
        ("case.yaml --days 2", 2, "days"),
        ("case.yaml --days nan", 2, "days"),
        ("case.yaml --days three", 2, "--days"),
        ("case.yaml --method best", 2, "certified"),
        ("case.yaml --solver cplex", 2, "highs"),
        ("case.yaml --gap 5", 2, "0.005"),
        ("case.yaml --stages 0", 2, "stages"),
        ("case.yaml --time-limit -1", 2, "limit"),
        ("case.yaml --design case.csv", 2, "case.csv"),
        ("impossible.yaml", 1, "no plan was found"),
        ("case.yaml --time-limit 1e-9", 1, "time limit"),
    ],
)
def test_a_failure_names_its_cause_and_leaves_the_output_whole(run, folder, arguments, code, message):
    write_case(folder, busbar_fields([diesel(min_up_hour=2)]), "misspelt", load=LOAD)
    write_case(folder, FIELDS | {"security": {"reserve_mw": 2}}, "impossible", load=LOAD)
    (folder / "plan.nc").write_text("an earlier plan")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    returned, _, err = run(f"solve {arguments} --out plan.nc")
    assert returned == code and message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    "out", ["case.yaml", "case.csv", ".", "nowhere/plan.nc", "x" * 300 + ".nc"], ids=lambda x: x[:16]
)
def test_a_bad_destination_is_refused(run, folder, out):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(f"solve case.yaml --out {out}")[0] == 2
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_audit_exits_1_for_a_damaged_plan_and_2_for_a_wrong_file(run, folder):
    run("solve case.yaml --out plan.nc")
    plan = mdop.load_plan("plan.nc")
    mdop.save_plan(plan.assign(generator_p=plan.generator_p * 0.9), "damaged.nc")
    code, out, _ = run("audit case.yaml damaged.nc")
    assert code == 1 and "real power balance" in out
    write_case(folder, busbar_fields([diesel("Other")]), "other", load=LOAD)
    mdop.save_plan(plan.assign_attrs(step_minutes="hourly"), "odd.nc")
    for arguments in (
        "other.yaml plan.nc",
        "case.yaml no.nc",
        "plan.nc case.yaml",
        "plan.nc plan.nc",
        "case.yaml odd.nc",
    ):
        code, _, err = run(f"audit {arguments}")
        assert code == 2 and err.startswith("mdop: error:")


def test_as_a_process_a_bundled_case_solves_and_an_error_has_no_traceback():
    def call(command):
        return subprocess.run([sys.executable, "-m", "mdop_lib", *command.split()], capture_output=True, text=True)

    assert call("solve case1 --days 0.25 --gap 0.01 --out plan.nc").returncode == 0
    failed = call("audit missing.yaml plan.nc")
    assert failed.returncode == 2 and "missing.yaml" in failed.stderr and "Traceback" not in failed.stderr
