"""One page that holds a plan's summary, figures and audit, and loads nothing else."""

import os
from html import escape
from importlib.metadata import version
from pathlib import Path

import xarray as xr

from mdop_lib.case import Case
from mdop_lib.io.atomic import check_writable, replacing
from mdop_lib.report.canvas import image
from mdop_lib.report.operation import Operation, operation
from mdop_lib.report.plots import draw
from mdop_lib.report.summary import summarise
from mdop_lib.report.tables import Table

__all__ = ["write_report"]

CLOSE_UP_DAYS = 7
PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{name}: microgrid plan</title>
<style>
body {{font: 15px/1.45 system-ui, sans-serif; color: #222; background: white; max-width: 62em; margin: 2em auto;
  padding: 0 1em}}
h2 {{margin-top: 1.6em; border-bottom: 1px solid #ccc; break-after: avoid}}
footer {{margin-top: 2em; color: #666}}
</style>
</head>
<body>
<h1>Microgrid plan</h1>
{body}
<footer>Written by mdop {version}.</footer>
</body>
</html>
"""


def _figures(op: Operation) -> list[str]:
    case, parts = op.case, []
    for kind, heading, wanted in (
        ("feeder", "Feeder", case.lines),
        ("dispatch", "Dispatch", True),
        ("commitment", "Commitment", op.built("generator")),
        ("charge", "Stored energy", op.built("battery")),
        ("voltage", "Voltages", case.lines),
    ):
        if wanted:
            parts += [f"<h2>{heading}</h2>", image(draw(op, kind), heading)]
        if kind == "dispatch" and case.days > 2 * CLOSE_UP_DAYS:
            what, power = ("shed", op.shed_p) if op.shed_p.any() else ("load", case.load_p)
            steps = round(CLOSE_UP_DAYS * 24 / case.step_hours)
            first = min(max(0, power.sum(axis=0).argmax() - steps // 2), case.steps - max(steps, 1))
            text = f"The week around the highest {what}"
            parts += [f"<h3>{text}</h3>", image(draw(op, kind, case.time[first], CLOSE_UP_DAYS), text)]
    if case.lines:
        parts.append(
            "<p>Voltages come from the lossless LinDistFlow model, with each step's range centred in the band. "
            "<code>mdop ac</code> checks them against an AC power flow.</p>"
        )
    return parts


def write_report(case: Case, plan: xr.Dataset, path: str | os.PathLike[str]) -> Path:
    """Write a self-contained HTML report, whole or not at all.

    Args:
        case: The case that the plan was solved for.
        plan: From `solve` or `load_plan`.
        path: The file to write.

    Returns:
        The file's path.
    """
    check_writable(path)
    op = operation(case, plan)
    rows = [
        [str(rule), "holds" if x["ok"] else "BROKEN", f"{x['excess']:.2g}", "" if x["ok"] else x["where"]]
        for rule, x in op.audit.checks.iterrows()
    ]
    title = "Every rule, recomputed from the case and the plan, to 1e-6"
    checks = Table(title, ["Rule (equation)", "Result", "Worst excess", "" if op.audit.ok else "Where"], "<<><", rows)
    parts = [summarise(op, plan.attrs)._repr_html_(), *_figures(op)]
    parts.append(f'<h2>Audit</h2><div class="mdop-summary">{checks.html()}</div>')
    page = PAGE.format(name=escape(case.name), body="\n".join(parts), version=version("mdop_lib"))
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)
