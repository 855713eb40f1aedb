"""`mdop ac`: run a plan through an AC power flow."""

import argparse
from typing import Any


def add_parser(subparsers: Any) -> None:
    about = "check a plan's voltages, line loading and losses with an AC power flow"
    parser = subparsers.add_parser("ac", help=about, description=about)
    parser.add_argument("case", metavar="CASE", help="the case file that the plan was solved for")
    parser.add_argument("plan", metavar="PLAN", help="the plan file")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    """Exit 1 only if a step has no AC solution: a plan on a limit passes it slightly once lines have losses."""
    from mdop_lib.plans.ac import ac_check
    from mdop_lib.plans.file import case_for_plan, load_plan

    plan = load_plan(args.plan)
    report = ac_check(case_for_plan(args.case, plan), plan)
    print(report)
    return 1 if report.summary["steps_not_converged"] else 0
