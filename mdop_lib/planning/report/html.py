"""The report for a client: one page that loads nothing else. Its sections are in `client/`."""

import math
import numbers
import os
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from pathlib import Path

import numpy as np
import xarray as xr

from mdop_lib import __version__
from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.io.atomic import check_writable, replacing
from mdop_lib.planning.report.baseline import find_baseline
from mdop_lib.planning.report.client import details, money, running
from mdop_lib.planning.report.client.assumptions import assumptions
from mdop_lib.planning.report.client.controllers import controller_caution, controllers, replayed
from mdop_lib.planning.report.client.front import front
from mdop_lib.planning.report.client.reading import Reading
from mdop_lib.planning.report.operation import operation
from mdop_lib.planning.report.summary import summarise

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
    op = operation(case, plan)
    read, runs = Reading(op, op.attrs, summarise(op, plan)), replayed(op, plan, replays, rule_controllers)
    base = find_baseline(op, op.attrs, time_limit) if baseline else ""
    sections = [
        front(read, base, controller_caution(read, runs)),
        running.load_shed(read),
        assumptions(read),
        money.cost_by_component(read),
        money.beside_the_baseline(read, base),
        money.cash_flow_by_year(read),
        running.energy_by_month(read),
        running.hour_maps(read),
        running.weeks(read),
        controllers(read, runs),
        running.network(read),
        details.solver_details(read, base),
        details.audit_details(read),
    ]
    style = files("mdop_lib.planning.report.client").joinpath("page.css").read_text(encoding="utf-8")
    page = PAGE.format(name=escape(case.name), style=style, body="\n".join(filter(None, sections)), version=__version__)
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)
