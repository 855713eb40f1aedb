"""The prices that an MPC plan's stages put on what they left, pass by pass."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from mdop_lib.errors import InputError
from mdop_lib.report.canvas import Sheet, legend, literal

USUAL = {"battery_energy": "Stored energy", "generator_p": "A generator's last output", "battery_mva": "Battery rating"}
BUILT_IN = ("generator", "battery", "renewable")
WIDE_RANGE = 30  # a price this many times the median gets a logarithmic scale, or it would flatten the rest


def plot_duals(title: str, plan: xr.Dataset) -> Figure:
    """A panel for each usual or added part of the state, as the mean over the units that the plan builds."""
    names = [str(name)[5:] for name in plan.data_vars if str(name).startswith("dual_")]
    if not names or plan.sizes["stage"] < 2:
        raise InputError("plan: only one from method 'mpc', with two stages or more, has duals")
    shown = [name for name in names if name in USUAL or not name.startswith(BUILT_IN)] or names
    figure = Sheet(figsize=(1.2 + 3.3 * len(shown), 3.6), layout="constrained")
    colours = colormaps["viridis"](np.linspace(0, 0.85, plan.sizes["iteration"]))
    for ax, name in zip(figure.subplots(1, len(shown), squeeze=False)[0], shown, strict=True):
        duals = plan[f"dual_{name}"].isel(stage=slice(-1))  # nothing follows the last stage
        units = duals.attrs.get("units", "")
        for kind in (kind for kind in BUILT_IN if kind in duals.dims and plan[f"{kind}_built"].any()):
            duals = duals.where(plan[f"{kind}_built"] > 0)
        worth = -duals.mean([dim for dim in duals.dims if dim not in ("iteration", "stage")])
        lines = [ax.plot(x["stage"], x, "o-", ms=4, color=colour)[0] for x, colour in zip(worth, colours, strict=True)]
        usual = max(float(np.abs(worth).median()), 1.0)
        if np.abs(worth).max() > WIDE_RANGE * usual:
            ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)))
        ax.set(title=USUAL.get(name, literal(name)), xlabel="at the end of stage", xticks=worth["stage"].values)
        ax.set_ylabel(f"worth, {literal(units)}")
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    legend(figure, [(line, f"pass {k}") for k, line in zip(plan["iteration"].values, lines, strict=True)])
    figure.suptitle(f"{literal(title)}: what each stage was paid for what it left")
    return figure
