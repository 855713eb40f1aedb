"""The first screen: what to build, what it costs, what it saves, and how sure that is."""

import math
from html import escape

import numpy as np

from mdop_lib.case.dump_load import DUMP
from mdop_lib.planning.report.baseline import Baseline, returns
from mdop_lib.planning.report.cashflow import added_capital
from mdop_lib.planning.report.client.reading import Reading, described, paragraph
from mdop_lib.planning.report.economics import economics, purchases
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.summary import HEADING, UNPROVEN_HEADING, added_design, design_heading
from mdop_lib.planning.report.tables import FAR_GAP, Table, amount, number, span
from mdop_lib.planning.report.units import peak_load
from mdop_lib.plans.claims import UNCHECKED
from mdop_lib.plans.dataset import HELD_DESIGN

NO_GROWTH = "It assumes no growth: every year is taken to be like this one."

Tile = tuple[str, str, str]  # a label, a figure, and a remark under it


def tiles_of(tiles: list[Tile]) -> str:
    cells = (f"<div><dt>{escape(a)}</dt><dd>{escape(b)} <small>{escape(c)}</small></dd></div>" for a, b, c in tiles)
    return f'<dl class="tiles">{"".join(cells)}</dl>'


def equipment(op: Operation) -> Table:
    """Like units at one bus share a row."""
    case, price, money = op.case, purchases(op), op.units.money
    alike: dict[tuple[str, int, str, bool], list[int]] = {}
    for u in op.built():
        alike.setdefault((case.units[u].type.name, case.units[u].bus, op.size(u), case.units[u].existing), []).append(u)
    rows = []
    for (_, bus, size, existing), units in alike.items():
        count, cost = f"{len(units)} × " * (len(units) > 1), "existing" if existing else money(price[units].sum())
        at = case.buses[bus] if case.lines else ""
        rows.append([described(case.units[units[0]]), at, count + size, cost])
    for site in (site for site in case.spec.sites if site.dump_load_mw and op.supplies[DUMP].any()):
        rows.append(["Dump load", site.bus if case.lines else "", op.units.power(site.dump_load_mw), "not priced"])
    for table in added_design(op):
        rows += [[name, "", f"{value} {units}".strip(), "see the costs"] for name, value, units in table.rows]
    return Table("", ["Equipment", "At", "Size", "Price"], "<<<>", rows or [["Nothing", "", "", ""]]).compact()


def _shortfall_from_best(cost: float, bound: float) -> float:
    """The most that another plan could save, as a share of this one's cost. NaN if nothing is proven."""
    if cost - bound <= 1e-6:
        return 0.0
    return (cost - bound) / abs(cost) if bound > 0 or cost < 0 else np.nan


def heading_of(read: Reading) -> str:
    """Stricter than the summary's: a client cannot tell which gap was asked for, or which method proves none."""
    if read.attrs.get("bound_scope") == HELD_DESIGN or read.op.controller:
        return design_heading(read.op, read.attrs)
    room = _shortfall_from_best(read.op.audit.cost, number(read.attrs, "lower_bound"))
    return HEADING if room <= FAR_GAP / (1 + FAR_GAP) + 1e-9 and read.op.audit.ok else UNPROVEN_HEADING


def certainty(read: Reading) -> str:
    op = read.op
    if not op.audit.ok:
        failure = "The controller breaks limits of the plant" if op.controller else "This plan fails its audit"
        return f"{failure}, so these figures cannot be relied on."
    if op.controller:
        return (
            f"These figures come from running the design step by step under the {op.controller} controller, which "
            "cannot see ahead; another design or controller may cost less."
        )
    room = _shortfall_from_best(op.audit.cost, number(read.attrs, "lower_bound"))
    held = read.attrs.get("bound_scope") == HELD_DESIGN
    if np.isnan(room):
        return "Nothing is proven about how near this is to the cheapest design, so another may cost much less."
    percent = amount(math.ceil(round(1000 * room, 3)) / 10)  # rounded up, so that the claim stays true
    cheaper = "cheaper" if percent == "0" else f"more than {percent}% cheaper"
    cheaper += ", counting the penalty for load that is shed" if op.audit.cost_parts["shed"] else ""
    same_losses = ", the lines lose what they do here," * ("bound_losses" in read.attrs)
    assumptions = "of the case that the plan was solved on" if UNCHECKED in read.attrs else "below"
    given = f"if the assumptions {assumptions} hold{same_losses} and the plant is run with perfect foresight"
    if held:
        return f"Another design may cost less, but it is proven that no way of running this one is {cheaper}, {given}."
    return f"It is proven that no design from the equipment on offer is {cheaper}, {given}."


def _costs(read: Reading) -> list[Tile]:
    op, figures, money = read.op, read.summary.economics, read.op.units.money
    years, litres = op.case.spec.economics.project_years, read.scale * figures["fuel_litres"]
    tiles = []
    if np.isfinite(figures["cost_per_kwh"]):
        tiles.append(("Cost per kWh", money(figures["cost_per_kwh"]), "served, capital included"))
    tiles.append(
        ("Investment", money(figures["investment"]), "additions apart" if added_capital(op) else "at the start")
    )
    if np.isfinite(figures["net_present_cost"]):
        tiles.append(("Net present cost", money(figures["net_present_cost"]), f"over {years:g} years"))
    else:
        tiles.append(("Cost", money(read.scale * op.outlay), read.period))
    if np.isfinite(litres):
        tiles.append(("Fuel", f"{amount(litres, 3)} litres", read.period))
    if np.isfinite(figures["renewable_share"]):
        tiles.append(("Renewable share", f"{figures['renewable_share']:.1%}", "of the energy served"))
    return tiles


def no_saving(baseline: Baseline | str) -> list[str]:
    reason = baseline if isinstance(baseline, str) else f"No saving is stated: {baseline.objection}."
    return [paragraph(reason, "quiet")] if reason else []


def _saving(read: Reading, baseline: Baseline | str) -> list[str]:
    if isinstance(baseline, str) or baseline.objection:
        return no_saving(baseline)
    op, base, money = read.op, baseline.op, read.op.units.money
    gain, heading = returns(op, base), f"<h2>Against {escape(baseline.name)}</h2>"
    comparable = read.yearly == bool(np.isfinite(economics(base)[0]["annual_cost"]))
    scale, period = (read.scale, read.period) if comparable else (1.0, f"in {span(op.case.days)}")
    share = f", {abs(gain.saving) / base.outlay:.0%} of its cost" if base.outlay > 0 else ""
    tiles = [("Saving" if gain.saving >= 0 else "Extra cost", money(abs(scale * gain.saving)), period + share)]
    if not (read.yearly and comparable) or added_capital(op):
        lacking = "an addition states no purchase price" if added_capital(op) else "some equipment has no lifetime"
        return [heading, tiles_of(tiles), paragraph(f"No payback or rate of return is stated: {lacking}.", "quiet")]
    if gain.extra_investment <= 0:
        return [heading, tiles_of([*tiles, ("Payback", "Not needed", "there is no extra investment")])]
    payback = f"{max(gain.payback_years, 0.1):.1f} years" if np.isfinite(gain.payback_years) else "Not reached"
    tiles.append(("Payback", payback, f"of {money(gain.extra_investment)} more invested"))
    if np.isfinite(gain.rate_of_return):
        tiles.append(("Rate of return", f"{gain.rate_of_return:.1%}", "a year, above inflation"))
    else:
        why = "no single rate fits" if op.case.spec.economics.project_years else "the case gives no project life"
        tiles.append(("Rate of return", "None", why))
    return [heading, tiles_of(tiles)]


def alarms(read: Reading) -> list[str]:
    case, parts = read.op.case, [paragraph(alert, "alarm") for alert in read.summary.alerts]
    if read.scaled_up:
        scaled = f"Only {span(case.days)} of data: yearly and lifetime figures are scaled up from that."
        parts.append(paragraph(f"{scaled} Other seasons may cost more, and may need another design.", "caution"))
    elif not read.yearly:
        whole = "Some equipment has no lifetime, so its whole price falls on"
        parts.append(paragraph(f"{whole} the {span(case.days)} studied, and on the cost per kWh.", "caution"))
    return parts


def closing(read: Reading, caution: str) -> list[str]:
    parts = [paragraph(certainty(read), "certainty")] + [paragraph(caution, "caution")] * bool(caution)
    if count := len(read.summary.warnings):
        parts.append(paragraph(f"Read the {count} warning{'s' * (count > 1)} under Assumptions.", "caution"))
    return parts


def front(read: Reading, baseline: Baseline | str, caution: str) -> str:
    op = read.op
    load = f"{op.units.energy(read.scale * read.summary.energy['load'])} {read.period}"
    opening = f"A microgrid for a load of {load}, with a peak of {op.units.power(peak_load(op.case))}. {NO_GROWTH}"
    parts = [f"<h1>{escape(op.case.name)}</h1>", paragraph(opening), *alarms(read)]
    parts += [f"<h2>{heading_of(read)}</h2>", equipment(op).html(), tiles_of(_costs(read)), *_saving(read, baseline)]
    if isinstance(baseline, Baseline) and baseline.caveats and not baseline.objection:
        parts.append(paragraph(" ".join(baseline.caveats), "quiet"))
    return "\n".join(['<header class="front">', *parts, *closing(read, caution), "</header>"])
