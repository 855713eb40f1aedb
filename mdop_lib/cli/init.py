"""`mdop init`: write a first case, ready to solve, from a meter file and a weather file."""

import argparse
import shlex

from mdop_lib.cli.profile import READING, row_filter

METER = ("column", "unit", "start", "days", "scale", "max_gap_minutes", "cumulative", "clip_negative", *READING)


def add_parser(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    about = "write a first case, ready to solve, from a meter file and a weather file"
    parser = subparsers.add_parser("init", help=about, description=f"{about.capitalize()}. It overwrites nothing.")
    add = parser.add_argument
    add("folder", nargs="?", default="example", metavar="FOLDER", help="where to write case.yaml (default: example)")
    add("--load", metavar="METER", help="the meter's export (default: an example village, with its sun)")
    add("--unit", metavar="W|kW|MW|Wh|kWh|MWh", help="mean power, or energy per interval (default: as the file states)")
    add("--weather", metavar="FILE", help="EPW, TMY3, NSRDB, PVGIS, PVWatts or NASA POWER file, to offer PV")
    add("--start", metavar="DATE", help="first day to take (default: that of the meter's latest whole year)")
    add("--days", type=float, metavar="D", help="days to take (default: a year, or as many as there are)")
    add = parser.add_argument_group("for what the meter file leaves open, as in `mdop profile`").add_argument
    add("--column", metavar="NAME", help="heading or number of the readings")
    add("--filter", action="append", default=[], metavar="COLUMN=VALUE", help="the rows to keep; may be repeated")
    add("--scale", metavar="X", help="factor on the readings")
    add("--max-gap-minutes", metavar="N", help="longest gap to fill (default: 120)")
    add("--clip-negative", action="store_const", const=True, help="take negative readings as zero")
    add("--cumulative", action=argparse.BooleanOptionalAction, help="the readings are a running total of energy")
    for name, (metavar, text) in READING.items():
        add(f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    add = parser.add_argument_group("for a weather file that does not say where it is from").add_argument
    add("--latitude", type=float, metavar="DEGREES", help="north is positive")
    add("--longitude", type=float, metavar="DEGREES", help="east is positive")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from mdop_lib.case.spelling import amount
    from mdop_lib.planning.starter.folder import SITE, write_starter

    options = {name: getattr(args, name) for name in (*METER, *SITE)} | {"filter": row_filter(args.filter) or None}
    file, meter = write_starter(args.folder, args.load, args.weather, options, "command")
    span = f"{meter.days:g} day{'s' * (meter.days != 1)}"
    span += "" if meter.start is None else f" from {meter.start:%Y-%m-%d}"
    peak, mean = (amount(kw / 1000, "MW") for kw in (meter.peak_kw, meter.mean_kw))
    print(f"Wrote {file}: {span}, with an hourly peak of {peak} and a mean of {mean}.")
    print("Check those against a bill. The prices in it are examples: replace them with yours.")
    if args.load and not args.weather:
        print("It offers no PV, as no --weather was given.")
    print(f"\nNext:\n  mdop solve {shlex.quote(str(file))} --gap 0.01 --out plan.nc")
    print(f"  mdop report {shlex.quote(str(file))} plan.nc --out report.html")
    return 0
