"""Cost against renewable share, from plans of one case under different limits."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mdop_lib.case import Case
from mdop_lib.planning.report.canvas import COLOURS, Sheet, literal, plain_ticks, tidy
from mdop_lib.planning.report.summary import summary
from mdop_lib.plans.claims import claims


def frontier(runs: Iterable[tuple[Case, xr.Dataset]]) -> pd.DataFrame:
    """A row for each plan, by the share that was asked of it, in percent."""
    rows = {}
    for case, plan in runs:
        told, proven = summary(case, plan), claims(case, plan)
        sizes = told.design.groupby("kind")[["mw", "mwh"]].sum().reindex(["generator", "battery", "renewable"])
        rows[100 * (case.spec.limits.renewable_share or 0)] = {
            "share, %": 100 * told.economics["renewable_share"],
            "cost": plan.attrs["cost"],
            "bound": proven.get("lower_bound", np.nan),
            "gap, %": 100 * proven.get("gap", np.nan),
            "price of a point": plan.attrs.get("renewable_share_price", 0.0),
            "diesel, kW": 1000 * sizes.loc["generator", "mw"],
            "battery, kWh": 1000 * sizes.loc["battery", "mwh"],
            "sun and wind, kW": 1000 * sizes.loc["renewable", "mw"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("asked, %")


def plot_frontier(table: pd.DataFrame, case: Case) -> Figure:
    """A bound holds from the share that was asked upward, so it is drawn there; a plan, at the share that it has."""
    figure = Sheet(figsize=(7, 4), layout="constrained")
    ax = tidy(figure.add_subplot())
    ax.plot(table["share, %"], table["cost"], "o-", color=COLOURS["renewable"][0], label="plan")
    asked = np.maximum(table.index, table["share, %"].iloc[0])
    ax.plot(asked, table["bound"], "_", markersize=14, color="black", label="proven lower bound")
    ax.yaxis.set_major_formatter(plain_ticks)
    ax.set(xlabel="Renewable share, %", ylabel=literal(f"Cost of {case.days:g} days, {case.spec.economics.currency}"))
    ax.legend(frameon=False)
    return figure
