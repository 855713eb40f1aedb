"""The options that `mdop solve` and `mdop study` share."""

from argparse import ArgumentParser


def add_solving_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("case", help="a case file, or the name of a bundled case such as case1")
    add("--days", type=float, help="length of the horizon (default: all of the profiles)")
    add("--start", help="date or time of the first step")
    add("--method", help="certified (default), mpc, rh or monolithic")
    add("--solver", help="highs (default), gurobi, scip, or auto: Gurobi if its licence fits")
    add("--gap", type=float, help="stop a solve at this proven gap (default 0.0025, which is 0.25%%)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop a solve then, and keep its best plan")
    add("--design", metavar="PLAN.nc", help="keep this plan's equipment, and only operate it")
    add("--quiet", action="store_true", help="print no progress")
