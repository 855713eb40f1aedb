"""Design and operate off-grid microgrids: `load_case`, `solve`, `summary`; and `extend` to change the model."""

from importlib import import_module
from typing import TYPE_CHECKING

from mdop_lib import _hooks, _moved

__version__ = "0.1.0"
__all__ = [
    "Audit",
    "Boundary",
    "Case",
    "InputError",
    "InputWarning",
    "Model",
    "NoPlanError",
    "StateCost",
    "Update",
    "ac_check",
    "audit",
    "cluster_executor",
    "convex_mpc",
    "explorer",
    "export_csv",
    "extend",
    "import_feeder",
    "init_case",
    "load_case",
    "load_plan",
    "lower_bound",
    "make_case",
    "one_year",
    "plot",
    "plot_study",
    "pyomo_model",
    "read_profile",
    "replay",
    "save_plan",
    "search_statistics",
    "solve",
    "summary",
    "sweep",
    "write_report",
]

if TYPE_CHECKING:  # what editors and type checkers see
    from mdop_lib.api import convex_mpc, extend, lower_bound, pyomo_model, solve
    from mdop_lib.case import Case
    from mdop_lib.errors import InputError, NoPlanError
    from mdop_lib.inputs.feeders.reader import import_feeder
    from mdop_lib.inputs.reader import load_case, make_case
    from mdop_lib.inputs.timeseries.reader import read_profile
    from mdop_lib.io.text import InputWarning
    from mdop_lib.methods.own_update import Boundary, StateCost, Update
    from mdop_lib.model.declare import Model
    from mdop_lib.planning.controllers.run import replay
    from mdop_lib.planning.report.explorer import explorer
    from mdop_lib.planning.report.export import export_csv
    from mdop_lib.planning.report.html import write_report
    from mdop_lib.planning.report.plots import plot
    from mdop_lib.planning.report.summary import summary
    from mdop_lib.planning.starter import init_case
    from mdop_lib.planning.studies import cluster_executor, plot_study, sweep
    from mdop_lib.plans.ac import ac_check
    from mdop_lib.plans.audit import Audit, audit
    from mdop_lib.plans.file import load_plan, save_plan
    from mdop_lib.plans.life import one_year
    from mdop_lib.plans.statistics import search_statistics
else:  # each name is imported on first use, so that a command or a worker loads only what it needs
    _HOMES = {
        "api": "convex_mpc extend lower_bound pyomo_model solve",
        "case": "Case",
        "errors": "InputError NoPlanError",
        "inputs.feeders.reader": "import_feeder",
        "inputs.reader": "load_case make_case",
        "inputs.timeseries.reader": "read_profile",
        "io.text": "InputWarning",
        "methods.own_update": "Boundary StateCost Update",
        "model.declare": "Model",
        "planning.controllers.run": "replay",
        "planning.report.explorer": "explorer",
        "planning.report.export": "export_csv",
        "planning.report.html": "write_report",
        "planning.report.plots": "plot",
        "planning.report.summary": "summary",
        "planning.starter": "init_case",
        "planning.studies": "cluster_executor plot_study sweep",
        "plans.ac": "ac_check",
        "plans.audit": "Audit audit",
        "plans.file": "load_plan save_plan",
        "plans.life": "one_year",
        "plans.statistics": "search_statistics",
    }

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


_moved.install()
_hooks.HOMES.update(
    optional_parts="mdop_lib.model.optional",
    case_html="mdop_lib.planning.report.display",
    plan_html="mdop_lib.planning.report.display",
)
