"""One figure of a plan, of the kind that the caller names."""

from dataclasses import replace
from datetime import date

import matplotlib.dates as mdates
import xarray as xr
from matplotlib.figure import Figure

from mdop_lib.case import Case
from mdop_lib.case.life import Life, Period, refuse_life
from mdop_lib.errors import InputError
from mdop_lib.planning.report.canvas import Sheet, date_ticks, legend, literal, tidy
from mdop_lib.planning.report.diagram import feeder
from mdop_lib.planning.report.duals import plot_duals
from mdop_lib.planning.report.life_plots import years_figure
from mdop_lib.planning.report.lifetime import Lifetime
from mdop_lib.planning.report.operation import Operation, operation
from mdop_lib.planning.report.timelines import PAINTERS, time_bins
from mdop_lib.plans.life import one_year

__all__ = ["plot"]

KINDS = (*PAINTERS, "feeder", "duals")
YEARS, ONE_YEAR_KINDS = "years", ("price", "duals")  # a plan over a life holds no prices


def draw(op: Operation, kind: str, start: str | date | None = None, days: float | None = None) -> Figure:
    if kind == "feeder":
        return feeder(op.case, op)
    (paint, title, statistic), bins = PAINTERS[kind], time_bins(op.case, start, days)
    height = min(max(2.2, 1.2 + 0.35 * len(op.built("generator"))), 30) if kind == "commitment" else 3.8
    figure = Sheet(figsize=(10, height), layout="constrained")
    ax = tidy(figure.subplots())
    if entries := paint(ax, op, bins):
        legend(figure, entries)
    date_ticks(ax)
    first, last = (f"{mdates.num2date(x):%Y-%m-%d %H:%M}" for x in bins.x[[0, -1]])
    ax.set(xlim=bins.x[[0, -1]], xlabel=f"{first} to {last}")
    ax.set_title(f"{literal(op.case.name)}: {title}" + f", {statistic} in each {bins.name}" * bool(bins.name))
    return figure


def plot(
    case: Case,
    plan: xr.Dataset | None = None,
    kind: str = "dispatch",
    *,
    start: str | date | None = None,
    days: float | None = None,
    year: int = 1,
    scenario: str | None = None,
) -> Figure:
    """Draw one view of a plan.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve`, `replay` or `load_plan`. With none, "feeder" shows the loads and the sites.
        kind: "dispatch", "commitment", "charge", "voltage", "price", "feeder", an MPC plan's "duals", or a project's
            "years".
        start: The first time to show.
        days: How many to show from there.
        year: Which of a project's years to show.
        scenario: Which scenario; omitted, the first.

    Returns:
        A matplotlib figure, which a notebook shows and its `savefig` keeps. It is in kW unless the load peaks at 1 MW
        or more. Past 1,500 steps it shows hours, days or weeks, and "dispatch" only the power that reaches the load.

    Raises:
        InputError: The kind is unknown, the time is outside the plan, or the plan is for another case.
    """
    if not isinstance(kind, str) or kind not in (*KINDS, YEARS):
        raise InputError(f"kind: {kind!r} is unknown; choose one of {', '.join(KINDS)}, {YEARS}")
    if isinstance(case, Case) and case.has_life and isinstance(plan, xr.Dataset):
        if kind == YEARS:
            return years_figure(Lifetime(case, plan))
        if kind in ONE_YEAR_KINDS:
            refuse_life(case, f"a plot of {kind}")
        life = Life(case)
        scenario = life.futures[0].name if scenario is None else scenario
        case, plan = one_year(case, plan, year, scenario)
        period = life.name_of(Period([future.name for future in life.futures].index(scenario), year))
        case = replace(case, spec=case.spec.model_copy(update={"name": ", ".join(filter(None, [case.name, period]))}))
    elif kind == YEARS or year != 1 or scenario is not None:
        raise InputError(
            "a plot of years, or of one year or scenario, needs a case with a project or scenarios, and its plan"
        )
    if kind == "duals" and isinstance(plan, xr.Dataset):
        return plot_duals(operation(case, plan), plan)
    if plan is not None or not isinstance(case, Case):
        return draw(operation(case, plan), kind, start, days)  # type: ignore[arg-type]
    if kind != "feeder":
        raise InputError(f"plan: a {kind} plot needs one; pass what solve returns, or choose kind='feeder'")
    return feeder(case, None)
