"""What an engineer may want to check, folded away at the end."""

from mdop_lib.planning.report.baseline import Baseline
from mdop_lib.planning.report.client.reading import Reading, paragraph
from mdop_lib.planning.report.summary import COSTS
from mdop_lib.planning.report.tables import Table, amount, verdict


def _folded(heading: str, *parts: str) -> str:
    return "\n".join([f"<details><summary>{heading}</summary>", *parts, "</details>"])


def solver_details(read: Reading, baseline: Baseline | str) -> str:
    units, summary = read.op.units, read.summary
    parts = [paragraph(summary.status)]
    if not isinstance(baseline, str):
        parts.append(paragraph(f"The baseline: {verdict(baseline.op.audit.cost, baseline.attrs)}"))
    costs = [[COSTS.get(name, name), f"{cost:,.2f}"] for name, cost in summary.costs.items() if cost]
    over = "project" if read.op.case.spec.project else "horizon"
    parts.append(Table(f"The objective, over the {over}, {units.currency}", [], "<>", costs).html())
    rows = [
        [x.Index, units.number(x.output_mwh), amount(x.run_hours), amount(x.starts), amount(x.litres)]
        for x in summary.design.itertuples()
    ]
    head = ["Unit", f"Output, {units.watt_hours}", "Run hours", "Starts", "Litres"]
    title = "Each unit, over the horizon" + " of year 1" * bool(read.op.case.spec.project)
    title += " in the first scenario" * (len(read.op.case.futures) > 1)
    return _folded("Solver details", *parts, Table(title, head, "<>>>>", rows).compact().html())


def audit_details(read: Reading) -> str:
    audit = read.op.audit
    rows = [
        [str(rule), "holds" if x["ok"] else "BROKEN", f"{x['excess']:.2g}", "" if x["ok"] else x["where"]]
        for rule, x in audit.checks.iterrows()
    ]
    title = "Every rule, recomputed from the case and the plan, to 1e-6"
    checks = Table(title, ["Rule (equation)", "Result", "Worst excess", "Where"], "<<><", rows)
    return _folded(f"Audit: {'passed' if audit.ok else 'FAILED'}", checks.compact().html())
