"""How the plant runs: energy by month, maps by hour and day, two weeks, load that is shed, and the feeder."""

from html import escape

import numpy as np

from mdop_lib.planning.report.balance import WEEK_DAYS, by_period, delivered_share, hardest_week, typical_week
from mdop_lib.planning.report.canvas import COLOURS, RED, image
from mdop_lib.planning.report.client import charts
from mdop_lib.planning.report.client.reading import Reading, paragraph, section, side_by_side, with_total
from mdop_lib.planning.report.diagram import feeder
from mdop_lib.planning.report.operation import SUPPLIES, Operation
from mdop_lib.planning.report.summary import shed_tables
from mdop_lib.planning.report.tables import Table
from mdop_lib.planning.report.timelines import sources, time_bins

MOST_DAYS_BY_DAY = 31  # a longer horizon is totalled by month
LEAST_MAP_DAYS, LONGEST_MAP_STEP_HOURS = 3, 6  # with less, a map has no pattern to show


def _titled(title: str, picture: str) -> str:
    return f"<figure><h4>{escape(title)}</h4>{picture}</figure>"


def _balance(op: Operation) -> dict[str, np.ndarray]:
    """MW by step, for each column of the table of energy."""
    battery = op.p[op.built("battery")]
    powers = {
        "Load": op.case.load_p.sum(axis=0),
        "Generators": op.p[op.built("generator")].sum(axis=0),
        "Sun and wind used": op.p[op.built("renewable")].sum(axis=0),
        "Curtailed": op.curtailed,
        "Into batteries": np.maximum(-battery, 0).sum(axis=0),
        "Out of batteries": np.maximum(battery, 0).sum(axis=0),
        "Shed": op.shed_p.sum(axis=0),
        "Surplus": op.surplus.sum(axis=0),
    }
    for name, power in op.supplies.items():
        powers[f"Into {SUPPLIES.get(name, name)}"] = np.maximum(-power, 0)
        powers[f"From {SUPPLIES.get(name, name)}"] = np.maximum(power, 0)
    return {name: power for name, power in powers.items() if name == "Load" or power.max() > 1e-9}


def energy_by_month(read: Reading) -> str:
    op, units = read.op, read.op.units
    period, word, form = ("D", "day", "%d %b") if op.case.days <= MOST_DAYS_BY_DAY else ("M", "month", "%b %Y")
    share, found = delivered_share(op), sources(op)
    serving = {str(k): share * np.maximum(power, 0).sum(axis=0) for k, (*_, power) in enumerate(found)}
    served = units.per_mega * by_period(op, serving | {"shed": op.shed_p.sum(axis=0)}, period)
    served.columns = [*(label for label, *_ in found), "shed"]
    served.index = served.index.strftime("%b" if period == "M" and len(served) <= 13 else form)
    chart = charts.columns(served, [*(colour for _, colour, _ in found), RED], units.watt_hours)
    mwh = by_period(op, _balance(op), period)
    mwh.index = mwh.index.strftime(form)
    decimals = int(np.clip(3 - np.log10(max(units.per_mega * mwh["Load"].max(), 1e-3)), 0, 4))
    rows = [
        [name, *(f"{units.per_mega * value:,.{decimals}f}" for value in x)]
        for name, x in (*mwh.iterrows(), ("All", mwh.sum()))
    ]
    pictures = [_titled("What serves the load", image(chart, f"Energy by {word}"))]
    if step := time_bins(op.case, None, None).name:
        daily = image(charts.timeline(op, ["dispatch"]), "Mean power")
        pictures.append(_titled(f"The same, as the mean power of each {step}", daily))
    meaning = (
        "Energy counts once, under the source that hands it to the load: sun that is stored first counts under the "
        "battery. The table has all that is made, stored and left unused."
    )
    return section(
        f"Energy by {word}",
        side_by_side(*pictures) + paragraph(meaning, "quiet") if len(mwh) > 1 else "",
        with_total(Table(f"In {units.watt_hours}", [word.capitalize(), *mwh], "<" + ">" * mwh.shape[1], rows)),
    )


def hour_maps(read: Reading) -> str:
    op, units, maps = read.op, read.op.units, {}
    if op.case.days < LEAST_MAP_DAYS or op.case.step_hours > LONGEST_MAP_STEP_HOURS:
        return ""
    if generators := op.built("generator"):
        output = units.per_mega * op.p[generators].sum(axis=0)
        maps["Generators' output"] = charts.hour_map(op, output, COLOURS["generator"][2], units.watts)
    if capacity := op.design["store"][op.built("battery")].sum():
        charge = 100 * op.energy.sum(axis=0) / capacity
        maps["Batteries' charge"] = charts.hour_map(op, charge, COLOURS["battery"][2], "% of capacity", most=100)
    if op.shed_p.any():
        maps["Load shed"] = charts.hour_map(op, units.per_mega * op.shed_p.sum(axis=0), RED, units.watts)
    pictures = [_titled(title, image(figure, f"{title}, by hour and day")) for title, figure in maps.items()]
    return section("Every hour of every day", side_by_side(*pictures)) if maps else ""


def weeks(read: Reading) -> str:
    """A horizon with no room for two separate weeks is shown whole."""
    op, case = read.op, read.op.case
    kinds = ["dispatch", "charge"] if op.built("battery") else ["dispatch"]
    if case.days < 2 * WEEK_DAYS or case.step_hours > 24:
        titles = {"dispatch": "Power", "charge": "Stored energy"}
        pictures = [_titled(titles[kind], image(charts.timeline(op, [kind]), titles[kind])) for kind in kinds]
        return section("Step by step", side_by_side(*pictures))
    hardest, why = hardest_week(op)
    pictures = []
    for title, first in (("A typical week", typical_week(op)), ("The hardest week", hardest)):
        picture = image(charts.timeline(op, kinds, first, WEEK_DAYS), title)
        pictures.append(_titled(f"{title}, from {case.time[first].day} {case.time[first]:%B %Y}", picture))
    meaning = f"The typical week is the nearest to the mean in load and output. The hardest has {why}."
    return section("Two weeks", side_by_side(*pictures), paragraph(meaning, "quiet"))


def load_shed(read: Reading) -> str:
    tables = shed_tables(read.summary.shed, read.op.units)
    return section("Load that is not served", *(table.html() for table in tables)) if tables else ""


def network(read: Reading) -> str:
    op = read.op
    if not op.case.lines:
        return ""
    meaning = (
        "Voltages come from the linearised (LinDistFlow) model, with each step's range centred in the band. "
        "The command mdop ac checks them against an AC power flow."
    )
    return section(
        "The feeder",
        f'<div class="wide diagram">{image(feeder(op.case, op), "The feeder, and what is built on it")}</div>',
        side_by_side(_titled("Voltages", image(charts.timeline(op, ["voltage"]), "Voltages")), paragraph(meaning)),
    )
