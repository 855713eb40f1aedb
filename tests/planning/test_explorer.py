"""The explorer, driven through its widgets, and the two notebooks for users' own cases."""

from pathlib import Path

import ipywidgets
import papermill
import pytest

import mdop_lib as mdop

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
CASE = """
loads: [{p_mw: 0.5}]
economics: {fuel_price_per_litre: 1}
generator_types: [{name: G, p_max_mw: 1, fixed_cost: 10, linear_cost: 60, litres_per_mwh: 40}]
sites: [{generators: [G]}]
"""


def widgets(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from widgets(child)


def control(app, name):
    return next(each for each in widgets(app._widget) if getattr(each, "description", "") == name)


def page(app):
    return " ".join(each.value for each in widgets(app._widget) if isinstance(each, ipywidgets.HTML))


def solve(app, settings=()):
    for name, value in dict(settings).items():
        control(app, name).value = value
    control(app, "Solve").click()
    if app._thread:
        app._thread.join()
    assert not control(app, "Solve").disabled and control(app, "Stop").disabled


@pytest.fixture
def app(tmp_path):
    (tmp_path / "mine.yaml").write_text(CASE)
    return mdop.explorer(tmp_path / "mine.yaml", 0.25)


def test_two_runs_are_solved_and_compared(app):
    solve(app)
    solve(app, {"Load ×": 1.5, "Running cost ×": 2, "Generator price ×": 3, "Method": "rh"})
    # 10 + 3 MWh x 100, then 30 + 4.5 MWh x 200
    assert [run.plan.attrs["cost"] for run in app.runs] == pytest.approx([310, 930])
    assert app.runs[1].plan.attrs["method"] == "rh"
    assert "+200.0%" in page(app) and page(app).count("<img") == 3
    control(app, "A").value, control(app, "B").value = app.runs[1].label, app.runs[0].label
    assert "-66.7%" in page(app)


def test_shed_and_unlike_horizons_are_flagged(app):
    solve(app)
    solve(app, {"Load ×": 3, "Days": 0.5})
    assert "B: LOAD SHED: 6 MWh" in page(app) and "different horizons" in page(app)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"File": "<i>.yaml"}, "&lt;i&gt;.yaml: no such file"), ({"File": ""}, "type the path"), ({"Start": "x"}, "date")],
)
def test_errors_are_messages(app, settings, message):
    solve(app, settings)
    assert message in page(app) and not app.runs


@pytest.mark.parametrize(
    ("name", "value"),
    [("Days", -1), ("Gap, %", 150), ("Time limit, s", 0), ("Stages, S", 2.5), ("Passes, N", 0), ("Load ×", -2)],
)
def test_a_bad_value_is_refused_by_its_control_and_not_replaced(app, name, value):
    solve(app, {"Method": "mpc", name: value})
    assert f"{name}: {value} is not a" in page(app) and control(app, name).value == value and not app.runs


@pytest.mark.parametrize(("name", "value"), [("Days", 5000), ("Start", "x"), ("Start", "1990-01-01")])
def test_a_horizon_that_the_case_lacks_is_refused_by_its_control(name, value):
    app = mdop.explorer("case1", 0.25)
    solve(app, {name: value})
    assert f">{name}: " in page(app) and not app.runs


def test_stages_and_passes_reach_the_solve_and_the_comparison_is_in_kw(app):
    assert control(app, "Stages, S").disabled
    solve(app)
    solve(app, {"Method": "mpc", "Stages, S": 3, "Passes, N": 2})
    sizes = app.runs[1].plan.sizes
    assert sizes["stage"] == 3 and sizes["iteration"] <= 2 and "S=3, N=2" in app.runs[1].label
    assert "peak load 500 kW" in page(app) and "Served, kWh" in page(app)
    app._kind.value = "duals"
    assert "Only a run of the method mpc" in page(app) and page(app).count("<img") == 2


@pytest.mark.parametrize("moment", ["first plan", "start"])
def test_stop_keeps_the_best_plan_or_says_there_is_none(moment):
    app = mdop.explorer("lumpy", 0.25)
    listen, seen = app._progress, []

    def press_stop(progress):
        if moment == "start" or progress.cost < float("inf"):
            control(app, "Stop").click()
        seen.append(progress)
        listen(progress)

    app._progress = press_stop
    solve(app, {"Gap, %": 0})
    if moment == "start":
        assert "interrupted before the first one" in page(app) and not app.runs
    else:
        assert app.runs[0].plan.attrs["cost"] <= min(progress.cost for progress in seen) + 1e-6
        assert "Interrupted." in page(app)


def test_the_explorer_notebook_shows_the_controls(tmp_path):
    done = papermill.execute_notebook(NOTEBOOKS / "09_explorer.ipynb", None, cwd=tmp_path, progress_bar=False)
    shown = [kind for cell in done.cells for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert shown.count("application/vnd.jupyter.widget-view+json") == 1


def test_a_feeder_and_a_meter_become_a_report(tmp_path):
    parameters = {"folder": str(tmp_path), "days": 0.25, "step_minutes": 60, "load_size": "meter"}
    notebook = NOTEBOOKS / "08_own_microgrid.ipynb"
    done = papermill.execute_notebook(notebook, None, parameters, cwd=NOTEBOOKS, progress_bar=False)
    outputs = [output.get("data", {}) for cell in done.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in outputs) == 7  # the meter, the sites, and each plot once
    assert any("AC check: the plan holds" in data.get("text/plain", "") for data in outputs)
    case, plan = mdop.load_case(tmp_path / "case.yaml", 0.25), mdop.load_plan(tmp_path / "plan.nc")
    metered = mdop.read_profile(NOTEBOOKS.parent / "data/examples/village_meter.csv", step_minutes=60)
    assert case.load_p.sum(axis=0) == pytest.approx(metered[case.time].to_numpy())
    assert case.load_p.sum(axis=0).max() == pytest.approx(metered.max())
    assert mdop.summary(case, plan).shed.empty and (tmp_path / "report.html").is_file()
