"""The shape of the library, and what was released of it."""

import importlib.util
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import busbar, diesel, random_case

import mdop_lib as mdop

ROOT = Path(__file__).parents[1]
RELEASED = {
    "ac": "ACReport ac_check",
    "api": "convex_mpc extend lower_bound pyomo_model solve",
    "auditing": "Audit audit",
    "case": "Case",
    "case.reader": "load_case make_case",
    "cli": "main",
    "controllers.run": "replay",
    "errors": "InputError NoPlanError",
    "importers.feeders.reader": "Feeder import_feeder",
    "importers.timeseries.reader": "read_profile",
    "io.casefile": "load_case make_case",
    "io.feeder": "Feeder import_feeder",
    "io.planfile": "load_plan save_plan",
    "io.text": "InputWarning",
    "io.timeseries": "read_profile",
    "methods.own_update": "Boundary StateCost Update",
    "plans.ac": "ACReport ac_check",
    "plans.audit": "Audit audit",
    "plans.file": "load_plan save_plan",
    "report.convergence": "plot_convergence",
    "report.explorer": "explorer",
    "report.export": "export_csv",
    "report.frontier": "frontier plot_frontier",
    "report.html": "write_report",
    "report.plots": "plot",
    "report.summary": "Summary summary",
    "solving": "convex_mpc lower_bound pyomo_model solve",
    "starter": "init_case",
    "starter.folder": "init_case",
    "studies": "cluster_executor plot_study sweep",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import_from_where_they_were(module):
    found = importlib.import_module(f"mdop_lib.{module}")
    home = Path(found.__file__).relative_to(Path(mdop.__file__).parents[1]).with_suffix("")
    assert found is importlib.import_module(".".join(home.parts).removesuffix(".__init__"))
    for name in RELEASED[module].split():
        assert getattr(found, name) is getattr(mdop, name, getattr(found, name))


@pytest.mark.parametrize("seed", [1, 2, 3, 9])
def test_the_pyomo_model_has_its_released_components_and_indices(seed):
    released = json.loads((ROOT / "tests/fixtures/pyomo_components.json").read_text())[str(seed)]
    model = mdop.pyomo_model(random_case(seed, steps=2))
    kinds = pyo.Var, pyo.Constraint, pyo.Expression, pyo.Objective
    found = {c.name: f"{c.ctype.__name__} {sorted(c.keys())}" for c in model.component_objects(kinds)}
    assert {name: found.get(name) for name in released} == released


def python(*words, **options):
    return subprocess.run([sys.executable, *words], cwd=ROOT, capture_output=True, check=True, **options).stdout


@pytest.mark.parametrize(
    ("old", "new"),
    [("methods.certified.busbar", "certified"), ("controllers", "planning.controllers")],
)
def test_released_commands_run_their_new_modules(old, new):
    """`python -m` runs the code that a module's loader gives. Running these would compile for a minute."""
    script = f"import importlib.util as u; s = u.find_spec('mdop_lib.{old}.warm_up'); print(s.loader.get_code(s.name))"
    assert importlib.util.find_spec(f"mdop_lib.{new}.warm_up").origin in python("-c", script, text=True)


def test_an_old_package_has_no_modules_that_the_new_one_lacks():
    with pytest.raises(ModuleNotFoundError, match="mdop_lib.report.nothing"):
        importlib.import_module("mdop_lib.report.nothing")


def test_a_case_made_in_a_fresh_process_has_its_optional_parts_and_its_html():
    grid = {"import_mw": 1, "price_per_mwh": 50}
    case = busbar([1, 1], [diesel()], grid=grid, limits={"unserved_share": 0.1})
    script = (
        "import pickle, sys; from mdop_lib.case import Case; case = Case(*pickle.load(sys.stdin.buffer));"
        "pickle.dump((case.additions, case._repr_html_()), sys.stdout.buffer)"
    )
    additions, html = pickle.loads(python("-c", script, input=pickle.dumps((case.spec, case.profiles))))
    assert (additions.own, additions.rows, html) == (("grid", "limits"), case.additions.rows, case._repr_html_())
