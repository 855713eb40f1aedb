"""Design and operate off-grid microgrids: `load_case`, `solve`, `audit`."""

from importlib import import_module
from typing import Any

# Each name is imported on first use, so that a command or a worker loads only what it needs.
_HOMES = {
    "Audit": "auditing",
    "Case": "case",
    "InputError": "errors",
    "InputWarning": "io.text",
    "NoPlanError": "errors",
    "ac_check": "ac",
    "import_feeder": "io.feeder",
    "audit": "auditing",
    "cluster_executor": "studies",
    "convex_mpc": "solving",
    "load_case": "io.casefile",
    "load_plan": "io.planfile",
    "lower_bound": "solving",
    "make_case": "io.casefile",
    "pyomo_model": "solving",
    "read_profile": "io.timeseries",
    "save_plan": "io.planfile",
    "solve": "solving",
    "summary": "report.summary",
    "plot": "report.plots",
    "write_report": "report.html",
    "export_csv": "report.export",
    "explorer": "report.explorer",
    "plot_study": "studies",
    "sweep": "studies",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
