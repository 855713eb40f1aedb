"""The report for a client: one page that loads nothing else. Its sections are in `client/`."""

import math
import numbers
import os
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np
import xarray as xr

from mdop_lib import __version__
from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.io.atomic import check_writable, replacing
from mdop_lib.planning.report.baseline import Baseline, find_baseline
from mdop_lib.planning.report.cashflow import cash_flow, life_cash_flow
from mdop_lib.planning.report.client import details, life, money, running
from mdop_lib.planning.report.client.assumptions import assumptions
from mdop_lib.planning.report.client.controllers import controller_caution, controllers, replayed
from mdop_lib.planning.report.client.front import front
from mdop_lib.planning.report.client.reading import Reading
from mdop_lib.planning.report.lifetime import Lifetime, Read, read_plan
from mdop_lib.planning.report.summary import summarise, summarise_life

__all__ = ["write_report"]

PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}: microgrid plan</title>
<style>
{style}</style>
</head>
<body>
{body}
<footer>Written by mdop {version}.</footer>
</body>
</html>
"""


def _over_a_horizon(read: Reading, base: Baseline | str, replays: dict[str, Read]) -> list[str]:
    runs = {label: op for label, (op, _) in replays.items()}
    return [
        front(read, base, controller_caution(read, runs)),
        running.load_shed(read),
        assumptions(read),
        money.cost_by_component(read),
        money.beside_the_baseline(read, base),
        money.cash_flow_by_year(read.op, cash_flow(read.op)),
        running.energy_by_month(read),
        running.hour_maps(read),
        running.weeks(read),
        controllers(read, runs),
        running.network(read),
    ]


def _over_a_life(view: Lifetime, read: Reading, base: Baseline | str, replays: dict[str, Read]) -> list[str]:
    runs, hardest = {label: run for label, (_, run) in replays.items() if run}, replace(read, op=view.hardest)
    return [
        life.first_screen(view, read, base, life.controller_caution(view, runs)),
        life.load_shed(view),
        life.years(view),
        life.futures(view),
        assumptions(read),
        life.beside_the_baseline(view, base),
        money.cash_flow_by_year(read.op, life_cash_flow(view)),
        life.controllers(view, runs),
        life.one_period(view),
        *(section(hardest) for section in (running.energy_by_month, running.hour_maps, running.weeks, running.network)),
    ]


def write_report(
    case: Case,
    plan: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    baseline: bool = True,
    time_limit: float = 60,
    rule_controllers: bool = True,
    replays: Sequence[xr.Dataset] = (),
) -> Path:
    """Write a report for a client, as one HTML file that reads on a phone and prints to A4.

    It opens with what to build, what that costs and saves, and how sure that is. The assumptions, the cash flow and
    the operation follow. The file is written whole or not at all.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve`, `replay` or `load_plan`. It is audited again.
        path: The file to write.
        baseline: Whether to solve the case again, with the existing plant or with diesel alone, for the saving, the
            payback and the rate of return.
        time_limit: Seconds for that solve. If they run out, the report says so and states no saving.
        rule_controllers: Whether to replay the design under load following and cycle charging, beside the ideal.
        replays: Further plans from `replay` on this case, for the same table.

    Returns:
        The file's path.

    Raises:
        InputError: An argument is wrong, a plan is for another case or horizon, or the file cannot be written.
    """
    check_writable(path)
    for name, flag in (("baseline", baseline), ("rule_controllers", rule_controllers)):
        if not isinstance(flag, bool | np.bool_):
            raise InputError(f"{name}: {flag!r} is not True or False")
    if isinstance(time_limit, bool) or not isinstance(time_limit, numbers.Real) or not 0 < float(time_limit) < math.inf:
        raise InputError(f"time_limit: {time_limit!r} is not a positive number of seconds")
    if not isinstance(replays, Sequence):
        raise InputError("replays: pass a list of plans from replay, even for one")
    op, view = read_plan(case, plan)
    runs = replayed((op, view), plan, replays, rule_controllers)
    base = find_baseline(op, op.attrs, time_limit) if baseline else ""
    read = Reading(op, op.attrs, summarise_life(view, plan) if view else summarise(op, plan))
    sections = _over_a_life(view, read, base, runs) if view else _over_a_horizon(read, base, runs)
    sections += [details.solver_details(read, base), details.audit_details(read)]
    style = files("mdop_lib.planning.report.client").joinpath("page.css").read_text(encoding="utf-8")
    page = PAGE.format(name=escape(case.name), style=style, body="\n".join(filter(None, sections)), version=__version__)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)
