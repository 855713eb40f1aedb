"""A plan stays a plain Dataset, so it is the notebook that is told how to show one."""

import sys

import xarray as xr


def _html(plan: xr.Dataset) -> str:
    from mdop_lib.planning.report.display import plan_html  # only now, so that solving loads nothing of the reports

    return plan_html(plan)


def show_plans_in_notebooks() -> None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        shell.display_formatter.formatters["text/html"].for_type(xr.Dataset, _html)
