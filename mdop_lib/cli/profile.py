"""`mdop profile`: turn a meter export into a clean CSV of MW on even steps."""

import argparse
import os
import sys
import warnings
from typing import Any

from mdop_lib.errors import InputError

READING = {
    "sheet": ("NAME", "sheet of a workbook"),
    "encoding": ("NAME", "text encoding, such as cp1250"),
    "decimal": ("point|comma", "decimal mark"),
    "time_column": ("NAME", "column of the stamps; DATE+TIME for two, none to ignore them"),
    "date_order": ("dmy|mdy|ymd", "order of day, month and year"),
    "stamps": ("start|end", "which end of its interval a stamp marks"),
    "timezone": ("ZONE", "zone of the file's clock, such as Europe/Berlin or +01:00"),
    "interval_minutes": ("N", "time that one row covers"),
    "begins": ("DATE", "date or time of the first row, for a file without dates"),
}
OTHERS = ("column", "unit", "step_minutes", "start", "days", "scale", "max_gap_minutes", "cumulative", "clip_negative")


def add_parser(subparsers: Any) -> None:
    summary = "turn a meter export into a clean CSV with the columns time,p_mw"
    parser = subparsers.add_parser("profile", help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
    add = parser.add_argument
    add("file", metavar="FILE", help="CSV, text, xlsx, Green Button or NEM12 file")
    add("--out", required=True, metavar="CSV", help="file to write")
    add("--column", metavar="NAME", help="heading or number of the column (default: the only one with readings)")
    add("--unit", metavar="W|kW|MW|Wh|kWh|MWh", help="mean power, or energy per interval (default: as the file states)")
    add("--step-minutes", default=15, metavar="N", help="step of the output (default: 15)")
    add("--filter", action="append", default=[], metavar="COLUMN=VALUE", help="keep only these rows; may be repeated")
    add("--start", metavar="DATE", help="first step, such as 2024-03-01 (default: the first reading)")
    add("--days", type=float, metavar="D", help="days to keep (default: all)")
    add("--scale", metavar="X", help="factor on the values")
    add("--max-gap-minutes", metavar="N", help="longest gap that is filled (default: 120)")
    add("--clip-negative", action="store_true", help="count readings below zero as zero")
    add = parser.add_argument_group("for what the file leaves open").add_argument
    add("--cumulative", action=argparse.BooleanOptionalAction, help="the values are a running total of energy")
    for name, (metavar, text) in READING.items():
        add("--" + name.replace("_", "-"), metavar=metavar, help=text)
    parser.set_defaults(run=run)


def row_filter(given: list[str]) -> dict[str, str]:
    conditions = dict(each.split("=", 1) for each in given if "=" in each)
    if len(conditions) < len(given):
        raise InputError("--filter: write it as COLUMN=VALUE, such as Register=Offtake, and once for a column")
    return conditions


def run(args: argparse.Namespace) -> int:
    from mdop_lib.inputs.timeseries.reader import read_series
    from mdop_lib.io.atomic import check_writable, replacing
    from mdop_lib.io.text import InputWarning

    out = check_writable(args.out)
    if out.exists() and os.path.exists(args.file) and out.samefile(args.file):
        raise InputError(f"{out}: this is the file being read; give --out another name")
    options = {name: getattr(args, name) for name in (*OTHERS, *READING)} | {"filter": row_filter(args.filter)}
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"note: {message}", file=sys.stderr)
        power = read_series(args.file, options, "command")
    minutes = float(args.step_minutes)
    layout = "%Y-%m-%dT%H:%M" + (":%S" if power.index.second.any() else "")
    with replacing(out) as scratch:
        power.to_csv(scratch, date_format=layout, float_format="%.12g", lineterminator="\n")
    print(
        f"{out}: {len(power):,} steps of {minutes:g} minutes from {power.index[0]:%Y-%m-%d %H:%M}; "
        f"peak {power.max():.6g} MW, mean {power.mean():.6g} MW, {power.sum() * minutes / 60:.6g} MWh"
    )
    return 0
