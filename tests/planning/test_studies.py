"""Studies on local processes. The village's costs can be worked out on paper."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from itertools import count

import numpy as np
import psutil
import pytest
import xarray as xr

import mdop_lib as mdop
from mdop_lib.cli import main
from mdop_lib.cli.study import _parameters
from mdop_lib.planning.studies import plot_study, runs, sweeping

PRICE = "generator_types.G.linear_cost"
VILLAGE = """
step_minutes: 60
shed_penalty: 10000
profiles: {file: load.csv}
loads: [{bus: a, p_mw: 1, profile: load}]
generator_types:
- {name: G, fixed_cost: 100, linear_cost: 10, litres_per_mwh: 250, p_max_mw: 1}
- {name: H, fixed_cost: 150, linear_cost: 15, litres_per_mwh: 250, p_max_mw: 1}
sites: [{bus: a, generators: [G, H], max_generators: 1}]
"""


def write_village(folder, last=0.4):
    """1 MWh in four hours."""
    rows = [f"2024-01-01 0{hour}:00,{mw}" for hour, mw in enumerate([0.1, 0.2, 0.3, last])]
    (folder / "load.csv").write_text("\n".join(["time,load", *rows]))
    (folder / "village.yaml").write_text(VILLAGE)
    return folder / "village.yaml"


@pytest.fixture
def village(tmp_path):
    return write_village(tmp_path)


@pytest.fixture
def solved(monkeypatch):
    """Solve in this process, to spare starting others, and list the cases solved."""
    cases = []

    def submit(self, function, case, *rest):
        cases.append(case)
        future = sweeping.Future()
        future.set_result(function(case, *rest))
        return future

    monkeypatch.setattr(sweeping.Processes, "submit", submit)
    return cases


def test_two_parameters_give_the_costs_on_paper(village, tmp_path, solved):
    lines = []
    study = mdop.sweep(village, {"load_scale": np.array([1, 2]), PRICE: [10, 50]}, out=tmp_path, progress=lines.append)
    assert study.cost.dims == ("load_scale", PRICE)
    np.testing.assert_allclose(study.cost, [[110, 150], [120, 180]], rtol=1e-6)
    np.testing.assert_allclose(study.cost_capital + study.cost_fuel, study.cost)
    np.testing.assert_allclose(study.cost_per_kwh, [[0.11, 0.15], [0.06, 0.09]], rtol=1e-6)
    np.testing.assert_allclose(study.co2_kg, [[670, 670], [1340, 1340]], rtol=1e-6)
    assert (study.lower_bound <= study.cost).all() and (study.status == "optimal").all()
    assert study.built.values.tolist() == [["G@a", "G@a"], ["G@a", "H@a"]]
    assert study.generator_built.sel(generator="H@a").values.tolist() == [[0, 0], [0, 1]]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc"), study)
    assert mdop.load_plan(tmp_path / study.plan[1, 1].item()).attrs["cost"] == pytest.approx(180)
    assert "4/4" in lines[-1]


def test_days_options_flags_and_lists_can_be_swept(village, tmp_path, solved):
    grid = {"days": [1 / 12], "method": ["monolithic", "rh"], "gap": [0.001], "later_builds": [True]}
    study = mdop.sweep(village, grid | {"sites.0.generators": [["G"], ["H"]]}, out=tmp_path, stages=2)
    np.testing.assert_allclose(study.cost.squeeze(), [[103, 154.5]] * 2, rtol=1e-6)
    assert study.target_gap.values.tolist() == [0.001]
    assert study.gap.sel({"method": "rh"}).isnull().all()
    assert study.generator_built.squeeze().sel({"method": "rh"}).values.tolist() == [[1, 0], [0, 1]]
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc"), study)


def test_runs_are_kept_by_content(village, tmp_path, solved):
    def cost(path=village, values=(1,), **options):
        solved.clear()
        study = mdop.sweep(path, {"load_scale": values}, out=tmp_path / "out", **options)
        return round(study.cost[-1].item(), 3), len(solved)

    assert cost() == (110, 1)
    assert cost(values=[1.0, 2]) == (120, 1)
    assert cost(method="certified") == (110, 0)
    assert cost(gap=0.001) == (110, 1)
    (tmp_path / "moved").mkdir()
    assert cost(write_village(tmp_path / "moved")) == (110, 0)
    assert cost(write_village(tmp_path, last=0.5)) == (111, 1)
    village.write_text(VILLAGE.replace("fixed_cost: 100", "fixed_cost: 90"))
    assert cost() == (101, 1)
    for offer, expected in (("G", 101), ("H", 166.5)):
        design = mdop.solve(mdop.load_case(village, overrides={"sites.0.generators": [offer]}))
        assert cost(design=design) == (expected, 1)
        assert cost(design=design) == (expected, 0)


@pytest.mark.parametrize("suffix, content", [("json", b'{"cost": 1'), ("json", b"[]"), ("nc", b"")])
def test_a_damaged_run_is_solved_again(village, tmp_path, solved, suffix, content):
    mdop.sweep(village, {"load_scale": [1]}, out=tmp_path)
    next(tmp_path.glob(f"runs/*.{suffix}")).write_bytes(content)
    assert mdop.sweep(village, {"load_scale": [1]}, out=tmp_path).cost.item() == pytest.approx(110)
    assert len(solved) == 2


def test_bad_values_and_missing_plans_fail_alone_and_are_not_kept(village, tmp_path, solved):
    for _ in range(2):
        with pytest.warns(UserWarning, match="3 of 4 runs failed"):
            study = mdop.sweep(village, {"load_scale": [-1, 1], "time_limit": [1e-9, 600]}, out=tmp_path)
    assert study.status.values.tolist() == [["failed", "failed"], ["failed", "optimal"]]
    assert "must be at least 0" in study.error[0, 1].item() and "no plan was found" in study.error[1, 0].item()
    assert study.generator_built[0].isnull().all() and study.cost.count() == 1
    assert len(solved) == 3


def test_shed_is_loud(village, solved):
    with pytest.warns(UserWarning) as caught:
        study = mdop.sweep(village, {"load_scale": [1, 3]})
    np.testing.assert_allclose(study.shed_mwh, [0, 0.2], atol=1e-6)
    assert "LOAD SHED in 1 of 2 runs" in str(caught[-1].message)


@pytest.mark.parametrize(
    "parameters, options, message",
    [
        ({"load_scal": [1]}, {}, "did you mean 'load_scale'"),
        ({"generator_types.X.linear_cost": [1]}, {}, "has no item 'X'"),
        ({"load_scale": [-1, -2]}, {}, "must be at least 0"),
        ({"load_scale": [1]}, {"metod": "rh"}, "did you mean 'method'"),
        ({"load_scale": [1]}, {"method": "mcp"}, "'mcp' is unknown"),
        ({"load_scale": [1]}, {"workers": 0}, "workers"),
        ({"load_scale": [1]}, {"days": 9}, "village.yaml"),
        ({"days": [1]}, {"days": 1}, "both swept and fixed"),
        ({"load_scale": [1, 1.0]}, {}, "given twice"),
        ({"load_scale": []}, {}, "no values"),
        ({"load_scale": 1}, {}, "not a list"),
        ({"method": "mpc"}, {}, "not a list"),
        ({}, {}, "name some"),
        ({"load_scale": range(101), PRICE: range(100)}, {}, "limit of 10,000"),
        ({"load_scale": count()}, {}, "limit of 10,000"),
    ],
)
def test_bad_input_is_refused_before_any_work(village, tmp_path, solved, parameters, options, message):
    with pytest.raises(mdop.InputError, match=message):
        mdop.sweep(village, parameters, out=tmp_path / "out", **options)
    assert not solved and not (tmp_path / "out").exists()


def test_out_must_be_a_folder(village):
    with pytest.raises(mdop.InputError, match="cannot make a study's folder"):
        mdop.sweep(village, {"load_scale": [1]}, out=village)
    assert village.read_text() == VILLAGE


def test_a_worker_of_another_version_solves_nothing(village):
    record, plan = runs.run_one(mdop.load_case(village), {}, 1, "0.0.0")
    assert plan is None and "install the same" in record["error"]


def test_a_crash_is_tried_again_and_spares_the_other_runs(village, tmp_path, monkeypatch):
    def fragile(case, *rest):
        if case.spec.load_scale == 2 or (case.spec.load_scale == 1 and not (tmp_path / "once").exists()):
            (tmp_path / ("once" if case.spec.load_scale == 1 else "always")).touch()
            os._exit(1)
        return runs.run_one(case, *rest)

    monkeypatch.setattr(sweeping, "run_one", fragile)
    with pytest.warns(UserWarning, match="its process died"):
        study = mdop.sweep(village, {"load_scale": [1, 2, 0.5]}, workers=2)
    np.testing.assert_allclose(study.cost, [110, np.nan, 105], rtol=1e-6)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT"])
def test_a_script_with_no_guard_is_killed_and_resumes(village, tmp_path, solved, blow):
    (tmp_path / "script.py").write_text(
        "import sys, time, mdop_lib as mdop\n"
        "def pause(line):\n"
        "    if '2/4' in line and 'cost' in line:\n"
        "        print('two are done', flush=True)\n"
        "        time.sleep(600)\n"
        "mdop.sweep('village.yaml', {'load_scale': [0.5, 1, 1.5, 2]}, out='out', workers=1, progress=pause)\n"
    )
    script = psutil.Popen([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE, text=True)
    try:
        assert script.stdout.readline() == "two are done\n"
        children = script.children()
        script.send_signal(getattr(signal, blow))
        script.communicate(timeout=120)  # returns only when the children, too, have let go of the pipe
    finally:
        with suppress(psutil.NoSuchProcess):
            script.kill()
    assert children
    study = mdop.sweep(village, {"load_scale": [0.5, 1, 1.5, 2]}, out=tmp_path / "out")
    np.testing.assert_allclose(study.cost, [105, 110, 115, 120], rtol=1e-6)
    assert [case.spec.load_scale for case in solved] == [1.5, 2]


def test_plots_show_the_figures_and_keep_text_as_text(village, tmp_path, solved):
    study = mdop.sweep(village, {"load_scale": [2, 1], PRICE: [10, 50], "name": [r"$\bad{$", "b"]})
    with pytest.raises(mdop.InputError, match="3 vary here"):
        plot_study(study)
    first = study.isel(name=0)
    with pytest.raises(mdop.InputError, match="did you mean 'cost'"):
        plot_study(first, "cots")
    np.testing.assert_allclose(plot_study(first, "cost").axes[0].images[0].get_array(), [[110, 120], [150, 180]], 1e-6)
    curves = plot_study(first.sel({PRICE: [10]}), ["cost", "generator_built"]).axes
    np.testing.assert_allclose([ax.lines[0].get_xydata() for ax in curves], [[[1, 110], [2, 120]], [[1, 1], [2, 1]]])
    bars = plot_study(study.sel({PRICE: 10, "load_scale": 1}), "cost")
    bars.savefig(tmp_path / "bars.png")
    assert [bar.get_height() for bar in bars.axes[0].patches] == pytest.approx([110, 110])


def test_a_study_of_a_given_design_says_so_in_its_own_currency(village, tmp_path, solved, capsys):
    village.write_text(VILLAGE + "economics: {currency: EUR}")
    mdop.save_plan(mdop.solve(mdop.load_case(village)), tmp_path / "plan.nc")
    options = ["--set", "load_scale=1,2", "--design", str(tmp_path / "plan.nc"), "--out", str(tmp_path / "out")]
    assert main(["study", str(village), *options]) == 0
    said = capsys.readouterr()
    assert "each gap is for that design alone" in said.out and "% for the given design" in said.err
    figure = plot_study(xr.load_dataset(tmp_path / "out" / "study.nc"), ["cost", "gap"])
    assert [ax.get_title() for ax in figure.axes] == ["Cost, EUR", "Proven gap for the given design, %"]


def test_values_on_the_command_line_are_read_as_written():
    read = _parameters(["a= 1, -.5,1e3", "b=True,no,null,010,'7'", "c=2016-06-01 12:30,[G,H],{x: 2}"])
    assert read["a"] == [1, -0.5, 1000] and read["b"] == [True, "no", None, "010", "7"]
    assert read["c"] == ["2016-06-01 12:30", ["G", "H"], {"x": 2}]


def test_the_command(village, tmp_path, solved, capsys):
    command = ["study", str(village), "--out", str(tmp_path / "out"), "--set"]
    assert main([*command, "load_scale=1,2", "--plot", str(tmp_path / "out" / "study.svg")]) == 0
    assert "120.00" in capsys.readouterr().out and (tmp_path / "out" / "study.svg").exists()
    assert main([*command, "load_scale=1,lots"]) == 1
    assert "'lots' is not a number" in capsys.readouterr().err
    assert xr.load_dataset(tmp_path / "out" / "study.nc").status.values.tolist() == ["optimal", "failed"]
    for bad in ("load_scale", "load_scale=[1", "load_scale=&a [*a]", "load_scale=1]: [2", "=1", "lod_scale=1"):
        assert main([*command, bad]) == 2
    assert len(solved) == 2
