"""`mdop feeder`: write a feeder as the network and loads of a case."""

import argparse
import os
from typing import Any

from mdop_lib.errors import InputError


def add_parser(subparsers: Any) -> None:
    about = "turn an OpenDSS, pandapower or MATPOWER feeder into a case file"
    parser = subparsers.add_parser("feeder", help=about, description=about)
    parser.add_argument(
        "source", metavar="FILE", help=".dss, .json, .xlsx, .m or .mat; or a name such as case33bw, or a SimBench code"
    )
    parser.add_argument("--out", required=True, metavar="CASE", help="the case file to write")
    parser.add_argument(
        "--profile",
        action="append",
        default=[],
        metavar="COLUMN",
        help="profile column that the loads follow; repeat it to deal several out in turn (default: constant loads)",
    )
    parser.add_argument("--capacitors", action="store_true", help="add capacitors and shunt reactors as constant loads")
    parser.add_argument("--root", metavar="BUS", help="a bus of the feeder to keep, if the file holds several")
    parser.add_argument("--open", action="append", default=[], metavar="NAME", help="open this branch; may be repeated")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from mdop_lib.inputs.feeders.reader import import_feeder
    from mdop_lib.io.atomic import check_writable

    out = check_writable(args.out)
    if out.exists() and os.path.exists(args.source) and out.samefile(args.source):
        raise InputError(f"{out}: this is the feeder itself; give --out another name")
    feeder = import_feeder(
        args.source, profile=args.profile, capacitors=args.capacitors, root=args.root, open_lines=args.open
    )
    feeder.write(out)
    print(feeder)
    print(f"Wrote {out}. Name its profiles and sites to solve it: the file ends with an example.")
    return 0
