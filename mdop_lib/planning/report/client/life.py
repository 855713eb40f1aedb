"""The sections of the report on a project or scenarios that a one-year report does not have."""

from html import escape

import numpy as np
import pandas as pd

from mdop_lib.planning.report import life_tables
from mdop_lib.planning.report.baseline import Baseline
from mdop_lib.planning.report.canvas import image
from mdop_lib.planning.report.cashflow import life_cash_flow, rate_of_return, repaid_after
from mdop_lib.planning.report.client import charts, front
from mdop_lib.planning.report.client.reading import Reading, paragraph, section, side_by_side
from mdop_lib.planning.report.life_plots import PANELS, paint
from mdop_lib.planning.report.lifetime import Lifetime
from mdop_lib.planning.report.lost import lost_tables
from mdop_lib.planning.report.summary import HEADING, added_design
from mdop_lib.planning.report.tables import Table, amount, gap_text, span
from mdop_lib.plans.audit import BROKEN


def _over(view: Lifetime) -> str:
    period = f"over {len(view.life.years)} years" if view.life.project else f"in {span(view.case.days)}"
    return period + ", mean of the futures" * (len(view.weights) > 1)


def _load(view: Lifetime) -> str:
    units, years = view.units, view.mean(view.years)
    first, last = (
        f"{units.energy(x.load_mwh)} a year, with a peak of {units.power(x.peak_mw)}"
        for x in years.iloc[[0, -1]].itertuples()
    )
    futures = f" These are means of {len(view.weights)} futures." * (len(view.weights) > 1)
    if not view.life.project:
        return f"A microgrid for a load of {first}.{futures} {front.NO_GROWTH}"
    return (
        f"A microgrid for a load of {first}"
        + f", which by year {len(years)} is {last}" * (first != last)
        + f".{futures}"
    )


def _costs(view: Lifetime) -> list[front.Tile]:
    figures, money = view.economics, view.units.money
    tiles = [
        ("Cost per kWh", figures["cost_per_kwh"], money, "served, capital included"),
        ("Investment", figures["investment"], money, "now"),
        (
            "Net present cost",
            figures["net_present_cost"],
            money,
            f"over {view.case.spec.economics.project_years or 0:g} years",
        ),
        ("Fuel", figures["fuel_litres"], lambda x: f"{amount(x, 3)} litres", _over(view)),
        ("Renewable share", figures["renewable_share"], "{:.1%}".format, "of the energy served"),
    ]
    return [(label, show(value), remark) for label, value, show, remark in tiles if np.isfinite(value)]


def _saving(view: Lifetime, baseline: Baseline | str) -> list[str]:
    if isinstance(baseline, str) or baseline.objection:
        return front.no_saving(baseline)
    assert baseline.lifetime
    saving, theirs = baseline.op.outlay - view.overall.outlay, baseline.op.outlay
    about = ("in present value" if view.life.project else _over(view)) + (
        f", {abs(saving) / theirs:.0%} of its cost" if theirs > 0 else ""
    )
    tiles = [("Saving" if saving >= 0 else "Extra cost", view.units.money(abs(saving)), about)]
    ours, base = life_cash_flow(view), life_cash_flow(baseline.lifetime)
    if ours is not None and base is not None and (savings := base.sub(ours, fill_value=0)).sum(axis=1).iloc[0] < 0:
        payback, rate = repaid_after(savings), rate_of_return(savings.sum(axis=1))
        tiles.append(
            ("Payback", f"{payback:.1f} years" if np.isfinite(payback) else "Not reached", "later purchases included")
        )
        tiles += [("Rate of return", f"{rate:.1%}", "a year, above inflation")] * bool(np.isfinite(rate))
    caveats = [paragraph(" ".join(baseline.caveats), "quiet")] * bool(baseline.caveats)
    return [f"<h2>Against {escape(baseline.name)}</h2>", front.tiles_of(tiles), *caveats]


def first_screen(view: Lifetime, read: Reading, baseline: Baseline | str, caution: str) -> str:
    """`read` is of the plan overall."""
    heading = front.heading_of(read).replace(HEADING, "What to buy now")
    parts = [f"<h1>{escape(view.case.name)}</h1>", paragraph(_load(view)), *front.alarms(read)]
    parts += [
        f"<h2>{heading}</h2>",
        life_tables.bought_now(view, "").html(),
        *(x.html() for x in added_design(view.first)),
    ]
    for table in life_tables.added_later(view, ""):
        parts += ["<h2>What to add, and when</h2>", table.html()]
    parts += [front.tiles_of(_costs(view)), *_saving(view, baseline), *front.closing(read, caution)]
    return "\n".join(['<header class="front">', *parts, "</header>"])


def years(view: Lifetime) -> str:
    if len(view.life.years) == 1:
        return ""
    pictures = []
    for panel in PANELS:
        paint((figure := charts.sheet(2.7)).subplots(), view, panel)
        pictures.append(f"<figure><h4>{panel}</h4>{image(figure, f'{panel}, by year')}</figure>")
    meaning = "Every step of every year is run. Run hours are those of all generators together, and a cycle is the "
    meaning += "batteries' usable capacity, delivered once." + " A dotted line marks a build year." * (
        len(view.life.stage_years) > 1
    )
    meaning += " A band runs from the least to the most of the futures." * (len(view.weights) > 1)
    return section(
        "Year by year",
        side_by_side(*pictures),
        *(x.html() for x in life_tables.year_by_year(view)),
        paragraph(meaning, "quiet"),
    )


def futures(view: Lifetime) -> str:
    if not (tables := life_tables.by_scenario(view)):
        return ""
    meaning = "The first purchase is the same in every future. Costs here leave out the penalty for shed load."
    meaning += " P90 is exceeded in no more than a tenth of them, by weight." * (
        len(view.weights) >= life_tables.PERCENTILES_FROM
    )
    return section(
        "If the future differs",
        tables[0].html(),
        *map(paragraph, life_tables.middle_future(view)),
        paragraph(meaning, "quiet"),
    )


def beside_the_baseline(view: Lifetime, baseline: Baseline | str) -> str:
    if isinstance(baseline, str) or baseline.lifetime is None:
        return ""
    base, units = baseline.lifetime, view.units
    both = pd.DataFrame([x.economics for x in (view, base)])
    both["shed"] = [x.energy["shed"] if len(x.shed) else 0.0 for x in (view, base)]  # with no spell, it is rounding
    rows = [
        [label, *map(show, both[key])]
        for key, label, show in (
            ("cost_per_kwh", "Cost per kWh", units.money),
            ("investment", "Investment now", units.money),
            ("net_present_cost", "Net present cost", units.money),
            ("fuel_litres", "Fuel, litres", lambda x: amount(x, 3)),
            ("shed", f"Unserved, {units.watt_hours}", units.number),
        )
    ]
    text = (
        f"The baseline is {baseline.name}. It meets the same loads and prices in every year, and may buy in the same "
        f"years. Its own proven gap is {gap_text(baseline.attrs)}, so any saving may be smaller by that share of it."
    )
    purchases = [life_tables.bought_now(base, "It buys now"), *life_tables.added_later(base, "And later")]
    return section(
        "Beside the baseline",
        side_by_side(
            Table(f"Totals {_over(view)}", ["", "This plan", "Baseline"], "<>>", rows).html() + paragraph(text),
            "".join(table.html() for table in purchases),
        ),
    )


def controller_caution(view: Lifetime, runs: dict[str, Lifetime]) -> str:
    """For the first screen: what the most important load loses under the controller that serves it best."""
    ideal = view.lost_in_all.sort_values("shed_penalty", kind="stable").iloc[-1]
    best = min((run.lost_in_all.loc[ideal.name] for run in runs.values()), key=lambda x: x["hours"], default=ideal)
    if best["hours"] < ideal["hours"] + 1:
        return ""
    return (
        f"Without foresight, even the best controller tried leaves {ideal.name} short for {amount(best['hours'], 3)} "
        f"hours ({view.units.energy(best['mwh'])}) {_over(view)}. See Real controllers."
    )


def controllers(view: Lifetime, runs: dict[str, Lifetime]) -> str:
    if not runs:
        return ""
    units, rows, parts = view.units, [], []
    for label, run in (({} if view.first.controller else {"Ideal, with foresight": view}) | runs).items():
        cost, ideal = run.overall.outlay, view.overall.outlay
        change = f"{cost / ideal - 1:+.1%}" if ideal > 0 and run is not view else ""
        rows.append(
            [label, f"{cost:,.0f}", change, amount(run.economics["fuel_litres"], 3), units.number(run.energy["shed"])]
        )
        parts += [table.html() for table in lost_tables(run.lost_in_all, units, f"{label}: lost by each load")]
        parts += [paragraph(f"{label}: {note}", "caution") for note in run.audit.notes if note.startswith(BROKEN)]
    head = ["Controller", f"Cost, {units.currency}", "Change", "Fuel, litres", f"Unserved, {units.watt_hours}"]
    meaning = "The same purchases, run through every year by a controller that cannot see ahead. "
    meaning += "Costs leave out the shed penalty, so a controller that serves less can look cheaper."
    return section(
        "Real controllers",
        paragraph(meaning),
        Table(f"Totals {_over(view)}", head, "<>>>>", rows).compact().html(),
        *parts,
    )


def load_shed(view: Lifetime) -> str:
    tables = lost_tables(view.lost_in_all, view.units, f"Lost by each load, {_over(view)}")
    return section("Load that is not served", tables[0].html()) if tables else ""


def one_period(view: Lifetime) -> str:
    name = view.life.name_of(view.hardest_period)
    why = "sheds most" if view.energy["shed"] else "has the highest load"
    return (
        section(f"How it runs in {name}", paragraph(f"The sections below show that period, which {why}."))
        if name
        else ""
    )
