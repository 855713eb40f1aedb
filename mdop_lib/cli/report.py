"""`mdop report`: print a plan's summary, and write it as HTML or CSV. Exits 1 if the plan fails its audit."""

import argparse
import sys
from pathlib import Path
from typing import Any

import mdop_lib as mdop


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("report", help="summarise a plan, as text, HTML or CSV", description=__doc__)
    parser.add_argument("case", help="the case that the plan was solved for")
    parser.add_argument("plan", metavar="PLAN.nc", help="the plan; it gives the horizon")
    parser.add_argument("--out", metavar="REPORT.html", help="write the report for a client, as one page")
    parser.add_argument("--csv", metavar="FOLDER", help="write the tables and time series as CSV files")
    add = parser.add_argument_group("for the page").add_argument
    add("--no-baseline", action="store_true", help="skip the second solve, which gives the saving and the payback")
    add("--time-limit", type=float, default=60, metavar="SECONDS", help="for that solve (default 60)")
    add("--no-rule-controllers", action="store_true", help="skip the replays under load following and cycle charging")
    add("--replay", action="append", default=[], metavar="RUN.nc", help="put this replay beside them; may be repeated")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from mdop_lib.io.atomic import check_writable
    from mdop_lib.planning.report.export import FILES, LIFE_FILES
    from mdop_lib.plans.file import case_for_plan

    if args.out is not None and check_writable(args.out).suffix.lower() not in (".html", ".htm"):
        raise mdop.InputError(f"--out {args.out}: a report is HTML, and this could overwrite an input; end it in .html")
    if args.replay and args.out is None:
        raise mdop.InputError("--replay: replays are compared in the page; add --out report.html")
    plan = mdop.load_plan(args.plan)
    case = case_for_plan(args.case, plan)
    if args.csv is not None:
        files = case.spec.profiles or ()
        inputs = {Path(args.case).parent / each.file for each in (files if isinstance(files, tuple) else [files])}
        for clash in {path.resolve() for path in inputs} & {
            Path(args.csv, name).resolve() for name in FILES + LIFE_FILES * case.has_life
        }:
            raise mdop.InputError(f"--csv {args.csv}: this would overwrite the profile {clash}; choose another folder")
    replays = [mdop.load_plan(path) for path in args.replay]
    written = mdop.export_csv(case, plan, args.csv) if args.csv is not None else []
    if args.out is not None:
        if not args.no_baseline and sys.stderr.isatty():
            print(f"Solving the baseline to compare with, for at most {args.time_limit:g} s...", file=sys.stderr)
        options = {"baseline": not args.no_baseline, "rule_controllers": not args.no_rule_controllers}
        written.append(mdop.write_report(case, plan, args.out, time_limit=args.time_limit, replays=replays, **options))
    print(mdop.summary(case, plan))
    if written:
        print("\nWritten:", *written, sep="\n  ")
    return 0 if mdop.audit(case, plan).ok else 1
