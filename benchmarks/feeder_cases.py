"""Write a complete 7-day case for any feeder, by one rule.

- The network and loads are as `import_feeder` gives them, capacitors left out.
- Load buses take the three SimBench profiles of data/cases/slow.csv in turn, for its first 7 days.
- The paper's three diesels and its battery are scaled so that four diesels deliver the nominal load, which is the
  peak that the profiles can reach in the year.
- The three-phase trunk is walked depth first from the source. Generator sites lie where 1/8, 3/8, 5/8 and 7/8 of the
  load has been passed, and battery sites at 1/4 and 3/4.

Usage: python benchmarks/feeder_cases.py case33bw FOLDER, or a path such as IEEE123Master.dss in place of the name.
"""

import argparse
import os
from pathlib import Path

import pandas as pd

from mdop_lib.inputs.feeders.reader import import_feeder
from mdop_lib.io.atomic import replacing

PROFILES = Path(__file__).resolve().parents[1] / "data/cases/slow.csv"
STEPS = 7 * 96


def write_feeder_case(source: str | os.PathLike[str], folder: str | os.PathLike[str]) -> Path:
    """Write the case and its profiles into `folder`, and return the case's path."""
    week = pd.read_csv(PROFILES, index_col="time", nrows=STEPS)
    feeder = import_feeder(source, profile=list(week.columns))
    path = Path(folder) / f"{Path(source).stem}.yaml"
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path.with_suffix(".csv")) as scratch:
        week.to_csv(scratch)
    feeder.write(path, profiles={"file": path.with_suffix(".csv").name}, **feeder.example_equipment())
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source")
    parser.add_argument("folder")
    arguments = parser.parse_args()
    print(write_feeder_case(arguments.source, arguments.folder))
