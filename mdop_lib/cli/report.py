"""`mdop report`: print a plan's summary, and write it as HTML or CSV. Exits 1 if the plan fails its audit."""

import argparse
from pathlib import Path
from typing import Any

import mdop_lib as mdop


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("report", help="summarise a plan, as text, HTML or CSV", description=__doc__)
    parser.add_argument("case", help="the case that the plan was solved for")
    parser.add_argument("plan", metavar="PLAN.nc", help="the plan; it gives the horizon")
    parser.add_argument("--out", metavar="REPORT.html", help="write a self-contained page with figures")
    parser.add_argument("--csv", metavar="FOLDER", help="write the tables and time series as CSV files")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from mdop_lib.io.atomic import check_writable
    from mdop_lib.plans.file import case_for_plan
    from mdop_lib.report.export import FILES

    if args.out is not None and check_writable(args.out).suffix.lower() not in (".html", ".htm"):
        raise mdop.InputError(f"--out {args.out}: a report is HTML, and this could overwrite an input; end it in .html")
    plan = mdop.load_plan(args.plan)
    case = case_for_plan(args.case, plan)
    if args.csv is not None:
        files = case.spec.profiles or ()
        inputs = {Path(args.case).parent / each.file for each in (files if isinstance(files, tuple) else [files])}
        for clash in {path.resolve() for path in inputs} & {Path(args.csv, name).resolve() for name in FILES}:
            raise mdop.InputError(f"--csv {args.csv}: this would overwrite the profile {clash}; choose another folder")
    written = mdop.export_csv(case, plan, args.csv) if args.csv is not None else []
    written += [mdop.write_report(case, plan, args.out)] if args.out is not None else []
    print(mdop.summary(case, plan))
    if written:
        print("\nWritten:", *written, sep="\n  ")
    return 0 if mdop.audit(case, plan).ok else 1
