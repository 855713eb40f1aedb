"""How a case and a plan look as a notebook cell's last line."""

from collections.abc import Sequence
from html import escape

import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.names import DESIGN_VARIABLES
from mdop_lib.planning.report.tables import STYLE, Table, span, unproven, verdict
from mdop_lib.planning.report.units import Units
from mdop_lib.plans.audit import SHED

MOST_ROWS = 24  # of equipment; a large feeder may offer hundreds of units


def _page(title: str, text: str, table: Table, alerts: Sequence[str] = (), more: str = "") -> str:
    if (left_out := len(table.rows) - MOST_ROWS) > 0:
        last = [f"and {left_out} more", *[""] * (len(table.head) - 1)]
        table = Table(table.title, table.head, table.align, [*table.rows[:MOST_ROWS], last])
    alarms = "".join(f'<p class="alarm">{escape(alert)}</p>' for alert in alerts)
    return (
        f'{STYLE}<div class="mdop-summary tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>'
        f"<p>{escape(text)}</p>{alarms}{table.html()}</div>{more}"
    )


def case_html(case: Case) -> str:
    spec, shown = case.spec, Units.of(case)
    network = f"{len(case.buses)} buses and {len(case.lines)} lines" if case.lines else "one busbar"
    text = (
        f"{span(case.days)} from {case.time[0]:%Y-%m-%d %H:%M}, in {case.steps:,} steps of {spec.step_minutes:g} min, "
        f"on {network}. The load peaks at {shown.power(case.load_p.sum(axis=0).max())}, and comes to "
        f"{shown.energy(case.load_p.sum() * case.step_hours)}."
    )
    text += f" Additions: {case.additions}." if case.additions.names else ""
    text += f" The project lasts {spec.operated_years} years, and this is the first." if spec.project else ""
    text += f" It has {len(case.futures)} scenarios." * (len(case.futures) > 1)
    rows = []
    for name, existing in dict.fromkeys((unit.type.name, unit.existing) for unit in case.units):
        units = [unit for unit in case.units if (unit.type.name, unit.existing) == (name, existing)]
        kind, t, size = units[0].kind, units[0].type, max(unit.max_size for unit in units)
        if kind == "generator":
            rating = shown.power(t.efficiency * t.p_max_mw)
        else:
            store = max(unit.max_store for unit in units)
            rating = "up to " * (not existing) + shown.power(size) + f", {shown.capacity(store)}" * bool(store)
        buses = ", ".join(dict.fromkeys(case.buses[unit.bus] for unit in units))
        rows.append([name, kind + " (existing)" * existing, rating, str(len(units)), buses if case.lines else ""])
    table = Table("On offer", ["Type", "Kind", "Each", "Units", "At"], "<<<><", rows)
    return _page(f"Case {case.name}", text, table.compact())


def _is_whole_plan(plan: xr.Dataset) -> bool:
    """A selection keeps a plan's attributes, but they no longer describe it."""
    return (
        {"generator_built", "generator_p", "battery_p", "battery_mwh", "shed_p"} <= set(plan.data_vars)
        and {"format", "cost", "step_minutes"} <= set(plan.attrs)
        and all(
            dim in plan.dims
            for dim in ("generator", "battery", "renewable", "bus", "time", "year", "scenario")
            if dim in plan.coords
        )
    )


def plan_html(plan: xr.Dataset) -> str:
    """Any other Dataset, and a part of a plan, keeps xarray's own look."""
    if not _is_whole_plan(plan) or not plan.sizes.get("time"):
        return plan._repr_html_()
    whole, several = plan, [dim for dim in ("scenario", "year") if dim in plan.dims]
    plan = plan.isel(dict.fromkeys(several, 0))
    kinds = [kind for kind in DESIGN_VARIABLES if f"{kind}_built" in plan]
    hours = float(plan.attrs["step_minutes"]) / 60
    load = plan["shed_p"].sum("bus") + sum(plan[f"{kind}_p"].sum(kind) for kind in kinds)
    shown, rows = Units.for_peak(float(load.max())), []
    for kind in kinds:
        for label in plan[kind].values[plan[f"{kind}_built"].values > 0]:
            unit = plan.sel({kind: label})
            sizes = [shown.power(float(unit[name])) for name in (f"{kind}_mva", f"{kind}_mw") if name in plan]
            sizes += [shown.capacity(float(unit["battery_mwh"]))] if kind == "battery" else []
            power = unit[f"{kind}_p"].clip(min=0)
            output = [shown.number(float(power.max())), shown.number(float(power.sum()) * hours)]
            rows.append([str(label), kind, ", ".join(sizes), *output])
    shed, cost = float(whole["shed_p"].sum()) * hours, float(plan.attrs["cost"])
    alerts = [f"{SHED}: {shown.energy(shed)} are not served{' in all periods together' * bool(several)}."] * (
        shed > 0
    ) + unproven(cost, plan.attrs)
    head = ["Unit", "Kind", "Size", f"Highest output, {shown.watts}", f"Output, {shown.watt_hours}"]
    title = f"Equipment, and its output in {span(plan.sizes['time'] * hours / 24)}"
    title += f", in the first {' and '.join(several)}; mdop_lib.summary shows them all" * bool(several)
    table = Table(title, head, "<<<>>", rows).compact()
    variables = f"<details><summary>All variables</summary>{whole._repr_html_()}</details>"
    return _page(f"Plan for {plan.attrs.get('case', 'a case')}", verdict(cost, plan.attrs), table, alerts, variables)
