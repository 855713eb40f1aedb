"""The shape of the library, and what was released of it."""

import ast
import importlib
import json
from pathlib import Path

import pyomo.environ as pyo
import pytest
from support import random_case

import mdop_lib as mdop

ROOT = Path(__file__).parents[1]
RELEASED = {
    "ac": "ACReport ac_check",
    "auditing": "Audit audit",
    "case": "Case",
    "cli": "main",
    "errors": "InputError NoPlanError",
    "io.casefile": "load_case make_case",
    "io.feeder": "Feeder import_feeder",
    "io.planfile": "load_plan save_plan",
    "io.text": "InputWarning",
    "io.timeseries": "read_profile",
    "report.explorer": "explorer",
    "report.export": "export_csv",
    "report.html": "write_report",
    "report.plots": "plot",
    "report.summary": "Summary summary",
    "solving": "convex_mpc lower_bound pyomo_model solve",
    "studies": "cluster_executor plot_study sweep",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_import_from_where_they_were(module):
    found = importlib.import_module(f"mdop_lib.{module}")
    for name in RELEASED[module].split():
        assert getattr(found, name) is getattr(mdop, name, getattr(found, name))


@pytest.mark.parametrize("seed", [1, 2, 3, 9])
def test_the_pyomo_model_has_its_released_components_and_indices(seed):
    released = json.loads((ROOT / "tests/fixtures/pyomo_components.json").read_text())[str(seed)]
    model = mdop.pyomo_model(random_case(seed, steps=2))
    kinds = pyo.Var, pyo.Constraint, pyo.Expression, pyo.Objective
    found = {c.name: f"{c.ctype.__name__} {sorted(c.keys())}" for c in model.component_objects(kinds)}
    assert {name: found.get(name) for name in released} == released


def test_the_model_methods_and_solvers_import_nothing_that_reads_or_shows_files():
    outer = tuple(f"mdop_lib.{name}" for name in ("importers", "report", "studies", "cli", "paper", "api"))
    files = [file for part in ("model", "methods", "solvers") for file in (ROOT / "mdop_lib" / part).rglob("*.py")]
    nodes = [(file.name, node) for file in files for node in ast.walk(ast.parse(file.read_bytes()))]
    imports = [(name, node.module) for name, node in nodes if isinstance(node, ast.ImportFrom)]
    assert imports and [pair for pair in imports if pair[1].startswith(outer)] == []
