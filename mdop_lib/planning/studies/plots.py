"""A study's figures against its one or two parameters."""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from mdop_lib.errors import InputError
from mdop_lib.io.text import listing, quote, suggest
from mdop_lib.plans.dataset import HELD_DESIGN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_TICKS, MAX_LABELLED = 12, 8  # along one side


def _literal(text: Any, width: int = 44) -> str:
    """Matplotlib would read text between two dollar signs as a formula."""
    return textwrap.fill(str(text), width, max_lines=3, placeholder="...").replace("$", r"\$")


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else np.format_float_positional(round(value, 6), 3, False, False, "-")


def _ticks(axis: Any, values: np.ndarray) -> None:
    at = range(0, len(values), math.ceil(len(values) / MAX_TICKS))
    labels = [f"{values[i]:,.10g}" if values.dtype.kind in "if" else _literal(values[i], 16) for i in at]
    axis.set_ticks(at, labels)
    if axis.axis_name == "x" and sum(map(len, labels)) > 36:
        axis.set_tick_params(rotation=45)


def _curve(ax: Any, values: xr.DataArray, failed: xr.DataArray) -> None:
    x = values[values.dims[0]].values
    if x.dtype.kind in "if":
        ax.plot(x, values, marker="o")
        ax.ticklabel_format(useOffset=False)
        ax.grid(alpha=0.3)
    else:
        _ticks(ax.xaxis, x)
        x = np.arange(len(x))
        ax.bar_label(ax.bar(x, values.where(np.isfinite(values)), 0.6), [_number(v) for v in values.values])
        ax.margins(y=0.1)
    if failed.any():
        where = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(x[failed.values], np.zeros(int(failed.sum())), "X", color="tab:red", label="failed", **where)
        ax.legend()


def _map(ax: Any, values: xr.DataArray, failed: xr.DataArray) -> None:
    grid = np.ma.masked_invalid(values.values.T.round(6))
    image = ax.imshow(grid, origin="lower", aspect="auto", cmap="viridis")
    ax.set_facecolor("0.9")
    for axis, dim in zip((ax.xaxis, ax.yaxis), values.dims, strict=True):
        _ticks(axis, values[dim].values)
    ax.set_ylabel(_literal(values.dims[1], 36))
    if max(grid.shape) > MAX_LABELLED:
        ax.figure.colorbar(image, ax=ax)
        return
    for (i, k), value in np.ndenumerate(values.values):
        colour = "white" if np.isfinite(value) and image.norm(value) < 0.6 else "black"
        text = "failed" if failed.values[i, k] else _number(value)
        ax.text(i, k, text, ha="center", va="center", color=colour, fontsize=10 if len(values) < 6 else 7)


def plot_study(study: xr.Dataset, variables: str | Sequence[str] | None = None) -> "Figure":
    """Draw a panel for each variable: a curve or bars over one parameter, a map over two.

    Args:
        study: From `sweep`, or its study.nc. With more than two parameters, choose the others' values with `sel`.
        variables: The names of those to draw; by default the cost, with the main figures that the study has. Sizes
            are summed over the units.

    Returns:
        A matplotlib figure, which a notebook shows and its `savefig` keeps.

    Raises:
        InputError: It is not a study, more than two parameters vary, or a variable is unknown.
    """
    from mdop_lib.planning.report.canvas import Sheet  # a worker draws nothing, and need not load matplotlib

    if not isinstance(study, xr.Dataset) or "status" not in study or "cost" not in study:
        raise InputError("study: pass what sweep returns, or its study.nc opened with xarray")
    dims = [dim for dim in study["status"].dims if study.sizes[dim] > 1] or list(study["status"].dims[:1])
    if not 1 <= len(dims) <= 2:
        raise InputError(
            f"study: a plot shows one or two parameters, and {len(dims)} vary here ({listing(dims)}); "
            "choose the others' values with study.sel({name: value})"
        )
    study = study.squeeze([dim for dim in study["status"].dims if dim not in dims])
    study = study.sortby([dim for dim in dims if study[dim].dtype.kind in "if"])
    if variables is None:
        usual = ("cost_per_kwh", "renewable_share", "generator_built", "battery_mwh", "shed_mwh")
        variables = ["cost", *(name for name in usual if name in study and (study[name] > 0).any())]
    names = [variables] if isinstance(variables, str) else list(variables)
    known = [str(name) for name, values in study.data_vars.items() if values.dtype.kind in "if"]
    for name in names or [""]:
        if name not in known:
            raise InputError(f"variables: {quote(name)} is not a figure of this study; {suggest(str(name), known)}")

    columns = 2 if len(names) == 4 else min(3, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Sheet(figsize=(4.4 * columns, 3.3 * rows + 0.3), layout="constrained")
    for place, name in enumerate(names, 1):
        ax, values, units = figure.add_subplot(rows, columns, place), study[name], study[name].attrs.get("units", "1")
        values = values.sum([dim for dim in values.dims if dim not in dims], skipna=False).transpose(*dims)
        if name == "gap" or name.endswith("_share"):
            values, units = 100 * values, "%"
        (_curve if len(dims) == 1 else _map)(ax, values, (study["status"] == "failed").transpose(*dims))
        title = study[name].attrs.get("long_name", name) + f", {units}" * (units != "1")
        ax.set(title=_literal(title), xlabel=_literal(dims[0]))
    held = "bound_scope" in study and bool((study["bound_scope"] == HELD_DESIGN).any())
    figure.suptitle(_literal(study.attrs.get("case", "")) + ", with the design that was given" * held)
    return figure
