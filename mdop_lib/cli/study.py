"""`mdop study`: solve a case at every combination of some values. Run it again to resume."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

import mdop_lib as mdop
from mdop_lib.cli.options import add_solving_options
from mdop_lib.io.atomic import check_writable, replacing
from mdop_lib.io.text import quote

PASSED_ON = ("days", "start", "scheduler", "workers", "method", "solver", "gap", "time_limit")
WORDS = {"true": True, "false": False, "null": None}
COLUMNS = {"cost": "{:,.2f}", "gap": "{:.2%}", "cost_per_kwh": "{:,.4f}", "shed_mwh": "{:,.4g}"}
MOST_ROWS = 60


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser("study", help="sweep a case's parameters", description=__doc__)
    add_solving_options(parser)
    add = parser.add_argument
    add(
        "--set",
        action="append",
        required=True,
        metavar="PATH=V1,V2",
        help="values for a field of the case, for days, or for an option of solve; repeat for each parameter",
    )
    add("--out", required=True, metavar="FOLDER", help="where study.nc and the finished runs are kept")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: processes on this machine)")
    add("--workers", type=int, metavar="N", help="the most runs at a time (default: one for each core)")
    add("--plot", metavar="FILE.png", help="draw a study of one or two parameters, as PNG, SVG or PDF")
    parser.set_defaults(run=run)


def _value(node: Any) -> Any:
    """YAML's own guesses would read 1e3 as text, 010 as eight and 12:30 as 750."""
    if node.id == "sequence":
        return [_value(item) for item in node.value]
    if node.id == "mapping":
        return {str(key.value): _value(item) for key, item in node.value}
    if node.style:
        return node.value
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,14})", node.value):
        return int(node.value)
    if re.fullmatch(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?", node.value):
        return float(node.value)
    return WORDS.get(node.value.lower(), node.value)


def _parameters(settings: list[str]) -> dict[str, list[Any]]:
    import yaml

    parameters = {}
    for setting in settings:
        path, equals, text = (part.strip() for part in setting.partition("="))
        try:
            if not (path and equals) or any(isinstance(token, yaml.AliasToken) for token in yaml.scan(f"[{text}]")):
                raise ValueError(setting)
            values = _value(yaml.compose(f"[{text}]", yaml.BaseLoader))
        except (ValueError, yaml.YAMLError, RecursionError):
            raise mdop.InputError(
                f"--set {quote(setting)}: cannot be read; write it like load_scale=0.9,1,1.1, and put text that "
                "holds commas or other signs in quotes"
            ) from None
        if path in parameters:
            raise mdop.InputError(f"--set {path}: given twice; list all of its values in one --set")
        parameters[path] = values
    return parameters


def _table(study: Any) -> str:
    from mdop_lib.plans.dataset import HELD_DESIGN

    runs = study[["status", *COLUMNS, "built"]].to_dataframe(study["status"].dims)
    for name, form in COLUMNS.items():
        runs[name] = runs[name].map(form.format, na_action="ignore").astype(object).fillna("-")
    table = str(runs.reset_index().to_string(index=False, max_rows=MOST_ROWS, max_colwidth=80))
    held = bool((study["bound_scope"] == HELD_DESIGN).any())
    return table + "\nThe design was given: each gap is for that design alone, and another may cost less." * held


def run(args: argparse.Namespace) -> int:
    parameters, out = _parameters(args.set), Path(args.out).expanduser()
    if args.plot:
        if Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise mdop.InputError(f"--plot {args.plot}: end the name with .png, .svg or .pdf")
        if sum(len(values) > 1 for values in parameters.values()) > 2:
            raise mdop.InputError("--plot: it shows one or two parameters; leave it out, and plot slices from Python")
        if Path(args.plot).resolve().parent != out.resolve():
            check_writable(args.plot)
    options = {name: value for name in PASSED_ON if (value := getattr(args, name)) is not None}
    if args.design:
        options["design"] = mdop.load_plan(args.design)
    try:
        study = mdop.sweep(args.case, parameters, out=out, progress=not args.quiet, **options)
    except KeyboardInterrupt:
        print("mdop: interrupted; finished runs are kept, and the same command resumes", file=sys.stderr)
        return 130
    print(f"{_table(study)}\n\nStudy written to {out / 'study.nc'}")
    if args.plot:
        from mdop_lib.planning.studies import plot_study

        with replacing(args.plot) as scratch:
            plot_study(study).savefig(scratch, dpi=150)
    return int((study["status"] == "failed").any())
