"""The prices that an MPC plan's stages put on what they left, pass by pass."""

import math

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdop_lib.errors import InputError
from mdop_lib.planning.report.canvas import Sheet, legend, literal, plain_ticks, tidy
from mdop_lib.planning.report.operation import Operation

USUAL = {"battery_energy": "Stored energy", "generator_p": "A generator's last output", "battery_mva": "Battery rating"}
BUILT_IN = ("generator", "battery", "renewable")
WIDE_RANGE = 30  # a price this many times the median gets a logarithmic scale, or it would flatten the rest
NEGLIGIBLE = 1e-3  # a price under this is the solver's rounding, and would fill a panel with noise
MOST_COLUMNS, MOST_PASSES_NAMED = 3, 10


def has_duals(plan: xr.Dataset) -> bool:
    return plan.sizes.get("stage", 0) >= 2 and any(str(name).startswith("dual_") for name in plan.data_vars)


def _worth(op: Operation, plan: xr.Dataset, name: str) -> tuple[xr.DataArray, str]:
    """By pass and stage, the mean over the units that the plan builds; and its units."""
    duals = plan[f"dual_{name}"].isel(stage=slice(-1))  # nothing follows the last stage
    per = str(duals.attrs.get("units", "")).removeprefix("$").removeprefix("/")
    for kind in (kind for kind in BUILT_IN if kind in duals.dims and plan[f"{kind}_built"].any()):
        duals = duals.where(plan[f"{kind}_built"] > 0)
    worth = -duals.mean([dim for dim in duals.dims if dim not in ("iteration", "stage")])
    worth = worth.where(abs(worth) > NEGLIGIBLE, 0)
    if per in ("MW", "MWh", "MVA"):
        worth, per = worth / op.units.per_mega, op.units.prefix + per[1:]
    return worth, op.units.currency + f" per {per}" * (per not in ("", "1"))


def plot_duals(op: Operation, plan: xr.Dataset) -> Figure:
    """A panel for each usual or added part of the state that has a price."""
    names = [str(name)[5:] for name in plan.data_vars if str(name).startswith("dual_")]
    if not has_duals(plan):
        raise InputError("plan: only one from method 'mpc', with two stages or more, has duals")
    usual = [name for name in names if name in USUAL or not name.startswith(BUILT_IN)] or names
    panels = {name: _worth(op, plan, name) for name in usual}
    panels = {name: panel for name, panel in panels.items() if panel[0].any()} or panels
    columns = min(len(panels), MOST_COLUMNS)
    rows, passes = math.ceil(len(panels) / columns), plan.sizes["iteration"]
    figure = Sheet(figsize=(max(7, 1.2 + 3.3 * columns), 0.5 + 3.1 * rows), layout="constrained")
    colours = colormaps["viridis"](np.linspace(0, 0.85, passes))
    widths = np.linspace(3.5, 1.2, passes)  # so that a pass shows from under a later one with the same prices
    for place, (name, (worth, units)) in enumerate(panels.items(), 1):
        ax = tidy(figure.add_subplot(rows, columns, place))
        lines = [
            ax.plot(x["stage"], x, "o-", lw=width, ms=2 + 1.7 * width, color=colour)[0]
            for x, colour, width in zip(worth, colours, widths, strict=True)
        ]
        sizes = np.abs(worth.values[worth.values != 0])
        if sizes.size and sizes.max() > WIDE_RANGE * np.median(sizes):
            ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(sizes))))
        ax.axhline(0, color="black", linewidth=0.6)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        ax.yaxis.set_major_formatter(plain_ticks)
        ax.set(title=USUAL.get(name, literal(name)), xlabel="at the end of stage", ylabel=literal(units))
    entries = [(line, f"pass {k}") for k, line in zip(plan["iteration"].values, lines, strict=True)]
    legend(figure, entries[:: -math.ceil(passes / MOST_PASSES_NAMED)][::-1], loc="outside right center")
    figure.suptitle(f"{literal(op.case.name)}: what each stage was paid for what it left")
    return figure
