"""Capacity, load, fuel and renewable share, year by year."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdop_lib.planning.report.canvas import COLOURS, RED, Sheet, literal, plain_ticks, tidy
from mdop_lib.planning.report.lifetime import Lifetime

INK = "#1f2429"
GENERATOR, BATTERY, RENEWABLE = (COLOURS[kind][0] for kind in ("generator", "battery", "renewable"))
# For each panel, its lines: a column of the table of years, a label, and a colour.
PANELS = {
    "Capacity in service": [
        ("generator_mw", "diesel, {W}", GENERATOR),
        ("renewable_mw", "PV and wind, {W}", RENEWABLE),
        ("battery_mwh", "battery, {Wh}", BATTERY),
        ("peak_mw", "peak load, {W}", INK),
    ],
    "Load": [("load_mwh", "load, {Wh} a year", INK), ("shed_mwh", "shed, {Wh} a year", RED)],
    "Fuel": [("fuel_litres", "litres a year", GENERATOR)],
    "Renewable share": [("renewable_share", "% of the energy served", RENEWABLE)],
}


def paint(ax: Axes, view: Lifetime, panel: str) -> None:
    """The mean of the scenarios, in a band from the least to the most."""
    units, mean, by_year = view.units, view.mean(view.years), view.years.groupby(level="year")
    for k, (column, label, colour) in enumerate(PANELS[panel]):
        scale = units.per_mega if "{" in label else 100 if "%" in label else 1
        if mean[column].any() or len(PANELS[panel]) == 1 or (not k and panel == "Load"):
            label = label.format(W=units.watts, Wh=units.watt_hours)
            ax.plot(mean.index, scale * mean[column], "o-", color=colour, label=label, markersize=3)
            ax.fill_between(
                mean.index, *(scale * by_year[column].agg(x) for x in ("min", "max")), color=colour, alpha=0.15, lw=0
            )
    for year in view.life.stage_years[1:]:
        ax.axvline(year - 0.5, color=INK, linestyle=":", linewidth=0.8)
    tidy(ax).set(xlabel="Year")
    ax.set_ylim(0, 102 if panel == "Renewable share" else 1.25 * ax.get_ylim()[1])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(plain_ticks)
    ax.legend(frameon=False, fontsize=9, ncols=2, loc="upper left" if panel != "Renewable share" else "best")


def years_figure(view: Lifetime) -> Figure:
    figure = Sheet(figsize=(10, 6), layout="constrained")
    for ax, panel in zip(figure.subplots(2, 2).ravel(), PANELS, strict=True):
        paint(ax, view, panel)
        ax.set_title(panel)
    figure.suptitle(f"{literal(view.case.name)}: year by year")
    return figure
