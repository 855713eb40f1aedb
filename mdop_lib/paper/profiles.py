"""Rebuild the bundled profiles from the `simbench` package, and check them against the committed ones."""

import argparse
import json
from importlib import metadata
from pathlib import Path

import pandas as pd

from mdop_lib.errors import InputError
from mdop_lib.io.atomic import replacing

GRID = "simbench/networks/1-complete_data-mixed-all-0-sw"
SLOW = ["mv_rural", "mv_semiurb", "mv_comm"]
FAST = ["lv_rural2", "lv_semiurb4", "lv_rural3"]
RENEWABLES = {"PV1": "sun", "WP1": "wind"}
SMOOTHING = 9  # steps in the centred mean that makes the slow profiles


def _read(name: str, columns: dict[str, str]) -> pd.DataFrame:
    """SimBench's stamps follow the clock changes, so its rows are taken in order and stamped afresh."""
    try:
        file = metadata.distribution("simbench").locate_file(f"{GRID}/{name}")
    except metadata.PackageNotFoundError as error:
        raise InputError("the profiles come from the package 'simbench'; install the 'feeders' extra") from error
    table = pd.read_csv(str(file), sep=";", usecols=list(columns))[list(columns)].rename(columns=columns)
    time = pd.date_range("2016-01-01", periods=len(table), freq="15min", name="time")
    return table.set_axis(time.strftime("%Y-%m-%dT%H:%M")).astype(float)


def rebuild() -> dict[str, pd.DataFrame]:
    """The contents of each profile file, by its name."""
    loads = _read("LoadProfile.csv", {f"{name}_pload": name for name in SLOW + FAST})
    slow, fast = loads[SLOW].rolling(SMOOTHING, center=True, min_periods=1).mean(), loads[FAST]
    tables = {
        "slow.csv": slow / slow.max(),
        "fast.csv": fast / fast.max(),
        "renewables.csv": _read("RESProfile.csv", RENEWABLES).clip(lower=0),
    }
    return {name: table.round(4) for name, table in tables.items()}


def check(tables: dict[str, pd.DataFrame], committed: Path, out: Path) -> dict[str, dict[str, float]]:
    """Write the tables into `out`, and refuse any that differs from its namesake in `committed`."""
    out.mkdir(parents=True, exist_ok=True)
    found = {}
    for name, table in tables.items():
        kept = pd.read_csv(committed / name, index_col="time")
        if (out / name).resolve() != (committed / name).resolve():
            with replacing(out / name) as scratch:
                table.to_csv(scratch, lineterminator="\n")
        if not (kept.index.equals(table.index) and kept.columns.equals(table.columns)):
            raise InputError(f"{committed / name}: its times or columns differ from {out / name}; restore it from git")
        difference = (kept - table).abs().max(axis=1, skipna=False)
        if len(wrong := difference.index[~(difference < 1e-9)]):
            raise InputError(f"{committed / name}: at {wrong[0]} it differs from {out / name}; restore it from git")
        found[name] = {"rows": len(table), "largest_difference": float(difference.max())}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("committed", type=Path, help="the folder of profiles to check; it is only read")
    parser.add_argument("out", type=Path, help="the folder to write the rebuilt profiles into")
    parser.add_argument("report", type=Path, help="the JSON file to write the comparison into")
    args = parser.parse_args()
    try:
        found = check(rebuild(), args.committed, args.out)
        args.report.parent.mkdir(parents=True, exist_ok=True)
        with replacing(args.report) as scratch:
            scratch.write_text(json.dumps({"simbench": metadata.version("simbench")} | found, indent=2) + "\n")
    except (InputError, OSError) as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
