"""A plan stays a plain Dataset, so it is the notebook that is told how to show one."""

import sys

import xarray as xr

from mdop_lib._hooks import hook


def show_plans_in_notebooks() -> None:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        shell.display_formatter.formatters["text/html"].for_type(xr.Dataset, lambda plan: hook("plan_html")(plan))
