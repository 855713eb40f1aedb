"""How a case and a plan look as a notebook cell's last line."""

import sys
from html import escape

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.report.tables import STYLE, Table, amount, verdict

MOST_ROWS = 24  # of equipment; a large feeder may offer hundreds of units


def _page(title: str, text: str, table: Table, more: str = "") -> str:
    if (left_out := len(table.rows) - MOST_ROWS) > 0:
        last = [f"and {left_out} more", *[""] * (len(table.head) - 1)]
        table = Table(table.title, table.head, table.align, [*table.rows[:MOST_ROWS], last])
    return (
        f'{STYLE}<div class="mdop-summary tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>'
        f"<p>{escape(text)}</p>{table.html()}</div>{more}"
    )


def case_html(case: Case) -> str:
    load, spec = case.load_p.sum(axis=0), case.spec
    network = f"{len(case.buses)} buses and {len(case.lines)} lines" if case.lines else "one busbar"
    text = (
        f"{case.days:g} days from {case.time[0]:%Y-%m-%d %H:%M}, in {case.steps:,} steps of {spec.step_minutes:g} min, "
        f"on {network}. The load peaks at {amount(load.max())} MW, and comes to {amount(load.sum() * case.step_hours)} "
        f"MWh.{f' Additions: {case.additions}.' if case.additions.names else ''}"
    )
    rows = []
    for name, existing in dict.fromkeys((unit.type.name, unit.existing) for unit in case.units):
        units = [unit for unit in case.units if (unit.type.name, unit.existing) == (name, existing)]
        kind, t, size = units[0].kind, units[0].type, max(unit.max_size for unit in units)
        if kind == "generator":
            rating = f"{amount(t.efficiency * t.p_max_mw)} MW"
        else:
            store = max(unit.max_store for unit in units)
            rating = "up to " * (not existing) + amount(size) + (f" MVA, {amount(store)} MWh" if store else " MW")
        buses = ", ".join(dict.fromkeys(case.buses[unit.bus] for unit in units))
        rows.append([name, kind + " (existing)" * existing, rating, str(len(units)), buses])
    return _page(f"Case {case.name}", text, Table("On offer", ["Type", "Kind", "Each", "Units", "At"], "<<<><", rows))


def plan_html(plan: xr.Dataset) -> str:
    """Any other Dataset, and a part of a plan, keeps xarray's own look."""
    whole = {"generator_built", "generator_p", "battery_p", "battery_mwh", "shed_p"} <= set(plan.data_vars)
    if not (
        whole and {"format", "cost", "step_minutes"} <= set(plan.attrs) and {"generator", "battery"} <= set(plan.dims)
    ):
        return plan._repr_html_()
    rows, hours = [], float(plan.attrs["step_minutes"]) / 60
    for kind in (kind for kind in ("generator", "battery", "renewable") if f"{kind}_built" in plan):
        for label in np.atleast_1d(plan[kind].values)[np.atleast_1d(plan[f"{kind}_built"].values) > 0]:
            unit = plan.sel({kind: label}) if kind in plan.dims else plan
            sizes = [unit[name] for name in (f"{kind}_mva", f"{kind}_mw", f"{kind}_mwh") if name in plan]
            size = ", ".join(f"{amount(float(x))} {x.attrs.get('units', '')}" for x in sizes)
            power = unit[f"{kind}_p"].clip(min=0)
            rows.append([str(label), kind, size, amount(float(power.max())), amount(float(power.sum()) * hours)])
    shed = float(plan["shed_p"].sum()) * hours
    text = verdict(float(plan.attrs["cost"]), plan.attrs) + (f" LOAD SHED: {amount(shed)} MWh." if shed > 0 else "")
    table = Table("Built", ["Unit", "Kind", "Size", "Highest output, MW", "Output, MWh"], "<<<>>", rows)
    variables = f"<details><summary>All variables</summary>{plan._repr_html_()}</details>"
    return _page(f"Plan for {plan.attrs.get('case', 'a case')}", text, table, variables)


def show_plans_in_notebooks() -> None:
    """A plan stays a plain Dataset, so it is the notebook that is told how to show one."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if shell is not None:
        shell.display_formatter.formatters["text/html"].for_type(xr.Dataset, plan_html)
