"""The ideal operation beside controllers that cannot see the future."""

import warnings
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from mdop_lib.errors import InputError
from mdop_lib.planning.controllers.run import replay
from mdop_lib.planning.report.baseline import SAME_SERVICE
from mdop_lib.planning.report.client.reading import Reading, paragraph, section
from mdop_lib.planning.report.economics import litres
from mdop_lib.planning.report.lifetime import Read, read_plan
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.tables import Table, amount, number
from mdop_lib.plans.audit import BROKEN

RULES = ("load_following", "cycle_charging")  # the controllers that need no solver
MOST_STEPS = 110_000  # that are replayed unasked: a year of 5-minute steps, or twelve of hours

Runs = dict[str, Operation]  # by the controller's label


def _label(run: Operation, attrs: Mapping[Hashable, object], op: Operation) -> str:
    label, set_point = run.controller.capitalize().replace("Mpc", "MPC"), number(attrs, "set_point")
    same = all(np.allclose(run.design[name], op.design[name], atol=1e-6) for name in ("built", "size", "store"))
    return label + (f" to {set_point:.0%}" if np.isfinite(set_point) else "") + ("" if same else ", other sizes")


def replayed(read: Read, plan: xr.Dataset, given: Sequence[xr.Dataset], rules: bool) -> dict[str, Read]:
    """The plan itself if it is a replay, the given replays, and with `rules` the rule controllers that can run."""
    op = read[0]
    runs = {_label(op, plan.attrs, op): read} if op.controller else {}
    for each in given:
        if not isinstance(each, xr.Dataset) or not (run := read_plan(op.case, each))[0].controller:
            raise InputError("replays: pass a list of plans from replay, or from mdop replay")
        label = _label(run[0], each.attrs, op)
        runs[f"{label} ({len(runs) + 1})" if label in runs else label] = run
    can_run = op.case.steps <= MOST_STEPS and (op.audit.ok or op.controller)
    for controller in RULES if rules and can_run else ():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the table says what is shed or broken
                each = replay(op.case, plan, controller)
        except InputError:  # such as additions, which no controller honours
            break
        run = read_plan(op.case, each)
        runs.setdefault(_label(run[0], each.attrs, op), run)
    return runs


def controller_caution(read: Reading, runs: Runs) -> str:
    """For the first screen: the design falls short under every controller that was tried."""
    op = read.op
    more = min((op.total(run.shed_p) - op.total(op.shed_p) for run in runs.values()), default=0)
    if more <= SAME_SERVICE * op.total(op.case.load_p):
        return ""
    return (
        f"Without foresight, even the best controller tried leaves {op.units.energy(read.scale * more)} more unserved "
        f"{read.period}, {more / op.total(op.case.load_p):.1%} of the load. See Real controllers."
    )


def controllers(read: Reading, runs: Runs) -> str:
    op, units, scale = read.op, read.op.units, read.scale
    if not runs:
        return ""
    rows, remarks = [], []
    for label, run in (({} if op.controller else {"Ideal, with foresight": op}) | runs).items():
        change = f"{run.outlay / op.outlay - 1:+.1%}" if op.outlay > 0 and run is not op else ""
        counts = [amount(scale * litres(run).sum(), 3), f"{scale * run.starts.sum():,.0f}"]
        rows.append([label, f"{scale * run.outlay:,.0f}", change, *counts, units.number(scale * op.total(run.shed_p))])
        remarks += [f"{label}: {note}" for note in run.audit.notes if note.startswith(BROKEN)]
    head = [
        "Controller",
        f"Cost, {units.currency}",
        "Change",
        "Fuel, litres",
        "Starts",
        f"Unserved, {units.watt_hours}",
    ]
    meaning = (
        "A real controller does not know the coming load and weather. Under load following, a running generator makes "
        "only what the load needs. Under cycle charging, it also fills the battery to a set point. Costs include "
        "capital and leave out the shed penalty, so a controller that serves less can look cheaper."
    )
    if op.controller and np.isfinite(ideal := number(read.attrs, "ideal_cost")):
        meaning += f" With foresight the cost is {units.money(scale * ideal)} {read.period}, any shed penalty included."
    return section(
        "Real controllers",
        paragraph(meaning),
        Table(f"Totals {read.period}", head, "<>>>>>", rows).compact().html(),
        *(paragraph(remark, "caution") for remark in remarks),
    )
