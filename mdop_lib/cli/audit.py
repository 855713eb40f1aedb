"""`mdop audit`: check a plan against its case. Exits 1 if a rule is broken."""

import argparse
from typing import Any

import mdop_lib as mdop


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("audit", help="check a plan against its case", description=__doc__)
    parser.add_argument("case", help="the case that the plan was solved for")
    parser.add_argument("plan", metavar="PLAN.nc", help="the plan; it gives the horizon")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from mdop_lib.plans.file import case_for_plan

    plan = mdop.load_plan(args.plan)
    report = mdop.audit(case_for_plan(args.case, plan), plan)
    print(report)
    return 0 if report.ok else 1
