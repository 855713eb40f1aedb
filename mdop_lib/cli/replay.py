"""`mdop replay`: run a plan's design under a controller that cannot see the future."""

import argparse
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mdop_lib as mdop
from mdop_lib.io.atomic import check_writable

if TYPE_CHECKING:
    import xarray as xr

INPUTS = (".yaml", ".yml", ".csv", ".txt", ".xlsx")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("replay", help="run a design under a real controller", description=__doc__)
    add = parser.add_argument
    add("case", help="the plan's case, or one with another year or load")
    add("plan", metavar="PLAN.nc", help="the plan whose design is run")
    add("--out", required=True, metavar="RUN.nc", help="where to write the run, which is a plan too")
    add("--controller", default="load_following", help="load_following (default), cycle_charging or mpc")
    add("--resize", action="store_true", help="search near the design for the cheapest under this controller")
    add("--set-point", type=float, metavar="SHARE", help="the charge at which cycle_charging stops (default 0.8)")
    add("--days", type=float, help="length of the horizon (default: the plan's if the case has it, else the case's)")
    add("--start", help="date or time of the first step")
    parser.set_defaults(run=run)


def _case(args: argparse.Namespace, plan: "xr.Dataset") -> "mdop.Case":
    from mdop_lib.plans.file import case_for_plan

    if args.days is None and args.start is None:
        with suppress(mdop.InputError):  # a case that lacks the plan's dates; any other fault is met again below
            return case_for_plan(args.case, plan)
    return mdop.load_case(args.case, args.days, start=args.start)


def _distance(case: "mdop.Case", plan: "xr.Dataset", replayed: "xr.Dataset") -> str:
    """One sentence on the run beside the ideal."""
    from mdop_lib.plans.claims import UNCHECKED, claims

    proven = claims(case, plan)
    attrs, bound = replayed.attrs, float(proven.get("lower_bound", 0))
    stated = f"{bound:,.2f}" + " for the case that it was solved on" * (UNCHECKED in proven)
    which = f"the best of {attrs['designs_tried']:,} designs tried" if "designs_tried" in attrs else "this design"
    said = f"Under {attrs['controller']}, {which} costs {attrs['cost']:,.2f}"
    if "gap" in attrs:
        held = " for its own design" * (attrs["bound_scope"] != "all designs")
        return f"{said}: {attrs['gap']:.2%} above the plan's proven bound{held}, {stated}."
    if "ideal_cost" in attrs and bound and "line_loss_p" in replayed:
        over = (attrs["cost"] - bound) / abs(bound)
        return f"{said}: {over:+.2%} on the plan's bound, {stated}, which is proven for the plan's own line losses."
    if "ideal_cost" in attrs and bound:
        why = "a battery may end low" if attrs["status"] == "replayed" else "it breaks limits"
        return f"{said}: {(bound - attrs['cost']) / abs(bound):.2%} under the plan's proven bound, {stated}, as {why}."
    return f"{said}. The plan proves no bound for this case and horizon; solve it for one."


def run(args: argparse.Namespace) -> int:
    out = check_writable(args.out)
    if out.resolve() in (Path(args.case).resolve(), Path(args.plan).resolve()) or out.suffix.lower() in INPUTS:
        raise mdop.InputError(f"--out {out}: a run is NetCDF, and this could overwrite an input; name it like run.nc")
    plan = mdop.load_plan(args.plan)
    case = _case(args, plan)
    options = {} if args.set_point is None else {"set_point": args.set_point}
    replayed = mdop.replay(case, plan, args.controller, resize=args.resize, **options)
    mdop.save_plan(replayed, out)
    print(mdop.summary(case, replayed))
    print(f"\n{_distance(case, plan, replayed)}\nRun written to {out}")
    return 0
