"""Where the money goes: by component, by year, and beside the baseline."""

import numpy as np
import pandas as pd

from mdop_lib.planning.report.baseline import Baseline
from mdop_lib.planning.report.canvas import image
from mdop_lib.planning.report.cashflow import MOST_LIVES, MOST_YEARS, added_capital, by_year, components
from mdop_lib.planning.report.client import charts
from mdop_lib.planning.report.client.front import equipment
from mdop_lib.planning.report.client.reading import Reading, paragraph, section, side_by_side, with_total
from mdop_lib.planning.report.economics import economics
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.tables import Table, amount, gap_text, number, whole

PARTS = {
    "capital": ("Capital", "#174a73"),
    "upkeep": ("Upkeep", "#7fb8e0"),
    "fuel": ("Fuel", "#7f6a55"),
    "running": ("Running", "#d1c0a8"),
}
FLOWS = {
    "investment": ("Investment", "#174a73"),
    "replacement": ("Replacement", "#7fb8e0"),
    "salvage": ("Salvage", "#2e9e6b"),
    "fuel": ("Fuel", "#7f6a55"),
    "running": ("Upkeep, running", "#d1c0a8"),
}


MULTIPLES = {"millions of ": 1e6, "thousands of ": 1e3}
MOST_IN_A_CELL = 1e5  # of a multiple; past eight digits, a table of money would not fit across a page


def _in_multiples(table: pd.DataFrame, currency: str) -> tuple[pd.DataFrame, str]:
    largest = table.abs().sum().max()
    for word, multiple in MULTIPLES.items():
        if largest >= MOST_IN_A_CELL * multiple:
            return table / multiple, word + currency
    return table, currency


def cost_by_component(read: Reading) -> str:
    cost, units = _in_multiples(read.scale * components(read.op), read.op.units.currency)
    units += f" {read.period}"
    if not cost.any(axis=None):
        return ""
    labels, colours = (list(each) for each in zip(*PARTS.values(), strict=True))
    cost = cost.set_axis(labels, axis=1)
    rows = [[str(name), *map(whole, (x.sum(), *x))] for name, x in (*cost.iterrows(), ("Total", cost.sum()))]
    meaning = "Capital is the purchase price" + ", repaid with interest over the equipment's life" * read.yearly
    return section(
        "Cost by component",
        side_by_side(
            image(charts.bars(cost, colours, units), "Cost by component"),
            with_total(Table(f"In {units}", ["", "Total", *labels], "<>>>>>", rows)),
        ),
        paragraph(f"{meaning}. Running is every other cost of use, such as servicing, starts and wear.", "quiet"),
    )


def cash_flow_by_year(op: Operation, flow: pd.DataFrame | None) -> str:
    given = op.case.spec.economics
    if flow is None:
        why = "the case gives no project life (economics.project_years)"
        if given.project_years:
            why = f"the project lasts over {MOST_YEARS} years, or over {MOST_LIVES:,} lives of some equipment"
        return section("Cash flow", paragraph(f"None is shown: {why}.", "quiet"))
    years = by_year(flow, given.discount_rate)
    present_cost = years["present_value"].sum()
    years, units = _in_multiples(years, op.units.currency)
    labels, colours = (list(each) for each in zip(*FLOWS.values(), strict=True))
    chart = charts.columns(years[list(FLOWS)].set_axis(labels, axis=1), colours, units, "Year")
    shown = years[["total", "present_value", *FLOWS]]  # a phone shows only the first columns without scrolling
    rows = [[str(year), *map(whole, x)] for year, x in (*shown.iterrows(), ("All", shown.sum()))]
    head = ["Year", "Total", "Present value", *labels]
    in_stages = op.case.spec.project and op.case.spec.project.build_years != (1,)
    later = " or at the end of the year before a build year" if in_stages else ""
    texts = [
        f"The present values add up to the net present cost, {op.units.money(present_cost)}.",
        f"Equipment is bought in year 0{later}, and again at the same price when its life ends. Other costs are paid "
        "at the end of each year.",
        "Salvage is the value of the life that equipment has left when the project ends: what the rest of its yearly "
        "repayments would be worth then.",
    ]
    texts += ["An addition's capital is paid year by year, as a running cost."] * bool(added_capital(op))
    return section(
        "Cash flow",
        side_by_side(image(chart, "Cash flow by year"), "".join(map(paragraph, texts))),
        with_total(Table(f"Paid in each year, {units}", head, "<" + ">" * (len(head) - 1), rows)),
    )


def _column(op: Operation, read: Reading) -> dict[str, str]:
    figures, money = economics(op)[0], op.units.money
    rows = {
        "Cost per kWh": money(figures["cost_per_kwh"]),
        "Investment": money(figures["investment"]),
        f"Cost {read.period}": money(read.scale * op.outlay) if np.isfinite(figures["annual_cost"]) else "",
        "Net present cost": money(figures["net_present_cost"]),
        f"Fuel, litres {read.period}": amount(read.scale * figures["fuel_litres"], 3),
        f"CO2, tonnes {read.period}": amount(read.scale * figures["co2_kg"] / 1000, 3),
        f"Unserved, {op.units.watt_hours} {read.period}": op.units.number(read.scale * op.total(op.shed_p)),
    }
    return rows if read.yearly else rows | {f"Cost {read.period}": money(op.outlay)}


def beside_the_baseline(read: Reading, baseline: Baseline | str) -> str:
    if isinstance(baseline, str):
        return ""
    op, base = read.op, baseline.op
    ours, theirs = _column(op, read), _column(base, read)
    rows = [[name, ours[name], theirs[name]] for name in ours if ours[name] or theirs[name]]
    texts = [f"The baseline is {baseline.name}, solved for the same load, prices and reserves."]
    if base.case.spec.limits != op.case.spec.limits:
        texts.append("It is not held to the limits on renewable share, fuel and CO2.")
    texts += baseline.caveats
    if np.isfinite(bound := number(baseline.attrs, "lower_bound")):
        doubt = op.units.money(read.scale * max(0, base.audit.cost - bound))
        texts.append(
            f"Its own proven gap is {gap_text(baseline.attrs)}: the best baseline may cost up to {doubt} less "
            f"{read.period}, and any saving be that much smaller."
        )
    return section(
        "Beside the baseline",
        side_by_side(
            Table("", ["", "This design", "Baseline"], "<>>", rows).html(),
            "".join(map(paragraph, texts)) + equipment(base).html(),
        ),
    )
