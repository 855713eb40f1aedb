"""`mdop solve`: a case in, an audited plan out."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mdop_lib as mdop
from mdop_lib.cli.options import add_solving_options
from mdop_lib.io.atomic import check_writable

PASSED_ON = (
    "method",
    "solver",
    "gap",
    "time_limit",
    "stages",
    "iterations",
    "overlap_hours",
    "coarse",
    "update",
    "safeguards",
    "keep",
)


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("solve", help="design and operate a microgrid", description=__doc__)
    add_solving_options(parser)
    add = parser.add_argument
    add("--out", required=True, metavar="PLAN.nc", help="where to write the plan")
    add("--stages", type=int, help="stages of mpc and rh (default 6)")
    add("--iterations", type=int, help="passes of mpc (default 3)")
    add("--overlap-hours", type=float, help="how far each stage looks past its end (default 0)")
    add("--coarse", type=int, metavar="N", help="take mpc's first duals from steps N times as long")
    add("--update", help="what mpc does with each pass's duals: prices (default, the paper's) or cuts")
    add(
        "--safeguards",
        nargs="*",
        metavar="NAME",
        help="of proximal, cap and backtracking, those to keep (default: all)",
    )
    add("--keep", help="which pass of mpc is the plan: best (default) or last, as the paper prints it")
    add("--no-later-builds", action="store_true", help="let only the first stage build")
    add("--exact-battery", action="store_true", help="Eq. (7) with binaries, in place of its relaxation")
    add("--scheduler", metavar="ADDRESS", help="solve blocks on this Dask cluster")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    out = check_writable(args.out)
    if out.resolve() == Path(args.case).resolve() or out.suffix.lower() in (".yaml", ".yml", ".csv", ".txt", ".xlsx"):
        raise mdop.InputError(f"--out {out}: a plan is NetCDF, and this could overwrite an input; name it like plan.nc")
    case = mdop.load_case(args.case, args.days, start=args.start)
    options = {name: value for name in PASSED_ON if (value := getattr(args, name)) is not None}
    options |= {"later_builds": not args.no_later_builds, "exact_battery": args.exact_battery}
    options |= {"design": mdop.load_plan(args.design)} if args.design else {}
    with ExitStack() as stack:
        if args.scheduler:
            from mdop_lib.planning.studies import cluster_executor

            options["executor"] = stack.enter_context(cluster_executor(args.scheduler))
        plan = mdop.solve(case, progress=False if args.quiet else None, **options)
    mdop.save_plan(plan, out)
    print(mdop.summary(case, plan))
    print(f"\nPlan written to {out}")
    return 0
