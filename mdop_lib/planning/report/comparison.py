"""Two of the explorer's runs, side by side."""

from html import escape
from typing import NamedTuple

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.planning.report.lifetime import read_plan
from mdop_lib.planning.report.summary import COSTS, ENERGIES, FIGURES, summary
from mdop_lib.planning.report.tables import STYLE, Table, gap_text
from mdop_lib.planning.report.units import Units, peak_load

COMPARED_ENERGIES = ("served", "shed", "curtailed", "dumped", "dump_load", "imported", "exported")


class Solved(NamedTuple):
    label: str
    case: Case
    plan: xr.Dataset


def comparison(first: Solved, second: Solved) -> str:
    reads, rows = [summary(run.case, run.plan) for run in (first, second)], []
    ops = [read_plan(run.case, run.plan)[0] for run in (first, second)]
    units = Units.for_peak(max(peak_load(op.case) for op in ops))
    currencies = list(dict.fromkeys(op.units.currency for op in ops))
    rows.append(["Peak load", *(units.power(peak_load(op.case)) for op in ops), ""])
    sizes = [{op.case.units[u].label: op.size(u, units) for u in op.built()} for op in ops]
    rows += [[label, *(size.get(label, "not built") for size in sizes), ""] for label in sorted(sizes[0] | sizes[1])]
    for table, labels in (
        ("costs", {key: (f"{text}, $", "{:,.2f}") for key, text in COSTS.items()}),
        ("energy", {key: (f"{ENERGIES[key]}, {units.watt_hours}", "") for key in COMPARED_ENERGIES}),
        ("economics", FIGURES),
    ):
        for key, (text, form) in labels.items():
            a, b = (getattr(read, table).get(key, 0.0) for read in reads)
            if np.nansum(np.abs([a, b])) > 1e-9 or key == "shed" and table == "energy":
                cells = ["" if np.isnan(x) else form.format(x) or units.number(x) for x in (a, b)]
                change = f"{b / a - 1:+.1%}" if a > 1e-9 and not np.isnan(b) else ""
                rows.append([text.replace("$", " and ".join(currencies)), *cells, change])
    rows.append(["Proven gap", *(gap_text(op.attrs) for op in ops), ""])
    rows.append(["Status", *(op.attrs["status"].replace("_", " ") for op in ops), ""])
    alerts = [f"{name}: {text}" for name, read in zip("AB", reads, strict=True) for text in read.alerts]
    if not first.case.time.equals(second.case.time):
        alerts.append("The runs cover different horizons, so their totals do not compare like with like.")
    if any(run.case.spec.project for run in (first, second)):
        alerts.append("For a project, sizes are all that it ever buys, and totals are over all its years.")
    if len(currencies) > 1:
        alerts.append("The runs are in different currencies, and nothing is converted.")
    body = "".join(f'<p class="alarm"><strong>{escape(text)}</strong></p>' for text in alerts)
    return f'{STYLE}<div class="mdop-summary">{body}{Table("", ["", "A", "B", "Change"], "<>>>", rows).html()}</div>'
