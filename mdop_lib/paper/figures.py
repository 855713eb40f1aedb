"""The paper's Figs. 1, 4 and 5, the convex MPC's history, and the record over the weeks."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator

from mdop_lib.case import Case
from mdop_lib.case.battery import curve_pieces
from mdop_lib.errors import InputError
from mdop_lib.io.atomic import replacing
from mdop_lib.paper.runs import NOISE, by_stage, sheds
from mdop_lib.planning.report.canvas import Sheet, literal
from mdop_lib.plans.audit import audit
from mdop_lib.plans.dataset import design_of

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")  # distinct under the common kinds of colour blindness
DPI = 130
LABELS = {"printed": "MPC as printed", "rh": "RH", "mpc": "safeguarded MPC (ours)", "cuts": "MPC with cuts (ours)"}
COLOUR_OF = dict(zip(LABELS, COLOURS, strict=True))
LEAST_PERCENT = 0.01  # on a logarithmic scale; the bound is not known more finely


def _panels(width: float, height: float, columns: int, rows: int = 1) -> tuple[Figure, np.ndarray]:
    figure = Sheet(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", alpha=0.3)
        ax.set_axisbelow(True)
    return figure, axes


def save(figure: Figure, folder: str, name: str) -> None:
    """As PNG and PDF, with no date inside, so that the same figure gives the same bytes."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    for suffix, undated in (("png", {}), ("pdf", {"CreationDate": None})):
        with replacing(Path(folder, f"{name}.{suffix}")) as scratch:
            figure.savefig(scratch, dpi=DPI, metadata=undated)


def battery_relaxation(case: Case, plan: xr.Dataset | None = None) -> Figure:
    """Fig. 1 for the case's first battery type, with the steps of a plan's batteries of that type."""
    battery = case.spec.battery_types[0]
    figure, (ax,) = _panels(6.4, 4.4, 1)
    units = [case.units[u] for u in case.of_kind("battery") if case.units[u].type.name == battery.name]
    rating = (0.0 if plan is None else float(plan["battery_mva"].max())) or units[0].max_size
    slope, offset = curve_pieces(battery).T[:, :, None]
    drawn = rating * np.linspace(-battery.charge_efficiency, 1 / battery.discharge_efficiency, 1001)
    curve = (slope * drawn + offset * rating).min(axis=0)
    ax.fill_between(drawn, -rating, curve, color=COLOURS[0], alpha=0.15, lw=0, label="also allowed by Eq. (8)")
    ax.plot(drawn, curve, color=COLOURS[0], lw=2, label="efficiency curve, Eq. (7)")
    ax.plot([-rating, rating], [-rating, rating], ":", color="grey", label="no losses")
    if plan is not None:
        built = plan.sel(battery=[unit.label for unit in units if plan["battery_built"].sel(battery=unit.label)])
        energy = np.c_[battery.start_soc * built["battery_mwh"].values, built["battery_energy"].values]
        steps = (-np.diff(energy) / case.step_hours).ravel(), built["battery_p"].values.ravel()
        ax.scatter(*steps, s=14, color=COLOURS[1], zorder=3, label="steps of the plan")
    ax.axhline(0, color="black", lw=0.6)
    ax.axvline(0, color="black", lw=0.6)
    ax.set_xlabel(r"power drawn from store $\hat p$ (MW); negative when charging")
    ax.set_ylabel("power at the terminals $p$ (MW)")
    ax.set_title("The battery's efficiency curve and its convex relaxation")
    ax.legend(loc="upper left", frameon=False)
    return figure


def load_profiles(cases: Sequence[Case], bus: str) -> Figure:
    """Fig. 4: one bus's real load over the first day and the first week."""
    figure, (day, week) = _panels(11, 3.8, 2)
    for i, case in enumerate(cases):
        if bus not in case.buses:
            raise InputError(f"bus: case {case.name!r} has no bus {bus!r}; choose one of {', '.join(case.buses)}")
        load, hours = case.load_p[case.buses.index(bus)], np.arange(case.steps) * case.step_hours
        style = {"color": COLOURS[i % len(COLOURS)], "zorder": 3 - i / len(cases)}
        day.plot(hours[hours < 24], load[hours < 24], label=literal(case.name), **style)
        week.plot(hours[hours < 168] / 24, load[hours < 168], lw=1, **style)
    top, load_label = week.get_ylim()[1], f"load at bus {literal(bus)} (MW)"
    day.set(title="(a) The first day", xlabel="hours", xlim=(0, 24), ylim=(0, top), ylabel=load_label)
    week.set(title="(b) The first week", xlabel="days", xlim=(0, 7), ylim=(0, top), ylabel=load_label)
    day.xaxis.set_major_locator(MultipleLocator(6))
    day.legend(frameon=False)
    return figure


def battery_usage(case: Case, plans: Mapping[str, xr.Dataset]) -> Figure:
    """Fig. 5: generation cost and shed by stage, and the energy in all batteries, for each staged method."""
    figure, (bars, lines) = _panels(11, 4.8, 2)
    width, days = 0.8 / len(plans), np.arange(case.steps + 1) * case.step_hours / 24
    for i, (name, plan) in enumerate(plans.items()):
        stages, style = by_stage(case, plan), {"color": COLOUR_OF[name]}
        generation, capital = stages["generation_cost"].sum(), audit(case, plan).cost_parts["capital"]
        label = rf"{LABELS[name]}: \${generation:,.0f} generation + \${capital:,.0f} capital"
        label += rf" = \${generation + capital:,.0f}"
        label += ", and sheds load" * bool(stages["shed_mw"].sum() > NOISE)
        drawn = bars.bar(stages.index + (i + 0.5) * width - 0.4, stages["generation_cost"], width, label=label, **style)
        shed = [f"{mw:.3g} MW shed" if mw > NOISE else "" for mw in stages["shed_mw"]]
        bars.bar_label(drawn, shed, label_type="center", rotation=90, color="white", fontweight="bold")
        energy = np.r_[case.initial_energy(design_of(case, plan)).sum(), plan["battery_energy"].sum("battery").values]
        lines.plot(days, energy, lw=2.4 - 0.7 * i, **style)  # so that one shows from under the next
    for start in plan["stage_start"].values[1:]:
        lines.axvline(days[int(start)], color="grey", lw=0.7, ls=":")
    bars.set(title="(a) Generation cost and load shed", xlabel="stage", ylabel=r"cost (\$)", xticks=stages.index)
    lines.set(title="(b) Energy in all batteries", xlabel="days (dotted lines part the stages)", ylabel="MWh")
    lines.set_xlim(0, days[-1])
    figure.legend(loc="outside lower center", frameon=False)
    figure.suptitle(f"{literal(case.name)}, {case.days:g} day{'s' * (case.days != 1)}")
    return figure


def convergence(passes: pd.DataFrame) -> Figure:
    """Each pass's gap to the optimum of the continuous relaxation, with a panel for each case and start."""
    cases, starts = passes["case"].nunique(), passes["start"].nunique()
    figure, axes = _panels(1 + 5 * starts, 0.8 + 3.4 * cases, starts, cases)
    marks = {}
    for ax, ((case, start), rows) in zip(axes, passes.groupby(["case", "start"], sort=False), strict=True):
        for name, run in rows.groupby("variant", sort=False):
            colour, gap = COLOUR_OF[name], (100 * run["gap"]).clip(lower=1e-4).replace(np.inf, np.nan)
            (marks[LABELS[name]],) = ax.plot(run["iteration"], gap, "o-", ms=3, color=colour)
            if len(null := run[run["trial_cost"] > run["cost"]]):
                trial = (100 * (null["trial_cost"] / null["optimum"] - 1)).clip(lower=1e-4)
                (marks["a sweep that only adds its cuts"],) = ax.plot(null["iteration"], trial, "+", color=colour)
            if (shed := run["shed"] > NOISE).any():
                (marks["sheds load"],) = ax.plot(run["iteration"][shed], gap[shed], "ko", ms=7, mfc="none", mew=0.5)
            if len(stuck := run["iteration"][gap.isna()]):
                top = ax.get_xaxis_transform()
                (marks["a stage was not solved"],) = ax.plot(stuck, [0.97], "X", ms=9, color=colour, transform=top)
        ax.set(title=literal(f"{case}, from {start}"), xlabel="pass", ylabel="cost above the optimum (%)", yscale="log")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.margins(y=0.12)
    figure.legend(marks.values(), marks.keys(), loc="outside lower center", ncols=3, frameon=False)
    return figure


def weekly_record(weeks: pd.DataFrame) -> Figure:
    """How far above the certified bound each method lands in each week, with a panel for each case."""
    figure, axes = _panels(1 + 5.5 * weeks["case"].nunique(), 4.9, weeks["case"].nunique())
    marks = {}
    for ax, (case, rows) in zip(axes, weeks.groupby("case", sort=False), strict=True):
        for i, (name, label) in enumerate(LABELS.items()):
            style, excess = {"color": COLOUR_OF[name], "ls": "", "ms": 4.5}, rows[f"{name}_excess_max_percent"]
            shed = sheds(rows, name) | excess.isna()
            excess = excess.mask(shed).clip(lower=LEAST_PERCENT)
            (marks[label],) = ax.plot(rows["week"], excess, marker="osD^"[i], alpha=0.8, **style)
            height = np.full(shed.sum(), 1.03 + 0.04 * i)
            above = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}
            ax.plot(rows["week"][shed], height, marker="x", **above, **style)
        proof = rows["certified_gap_percent"].clip(lower=LEAST_PERCENT)
        marks["the certified plan"] = ax.bar(rows["week"], proof, 1, color="0.87", zorder=0)
        (marks["sheds load, or has no plan (above the plot)"],) = ax.plot([], [], "kx", ms=4.5)
        ax.set(xlabel="week in which the days start", ylabel="cost above the proven bound (%)", yscale="log")
        ax.set_ylim(bottom=0.8 * LEAST_PERCENT)
        ax.yaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_title(literal(str(case)), pad=46)
    figure.legend(marks.values(), marks.keys(), loc="outside lower center", ncols=3, frameon=False)
    return figure
