"""Cases with a grid that fails six hours a day, made from cases that have none."""

from pathlib import Path

import pandas as pd
import yaml

import mdop_lib as mdop
from benchmarks.generator import Fields
from benchmarks.jobs import YEAR

OUTAGE_HOURS = range(17, 23)  # the evening peak, with no sun to help
NIGHT_ENDS, NIGHT_PRICE, DAY_PRICE, EXPORT_PRICE = 6, 120.0, 220.0, 50.0  # an hour, and $ per MWh


def write_connected(source: Path, fields: Fields, path: Path, **terms: float) -> None:
    """Write the case at `source`, whose `fields` name their profiles by absolute paths, with a time-of-use grid."""
    time = mdop.load_case(source, YEAR).time.rename("time")
    tariff = [NIGHT_PRICE if hour < NIGHT_ENDS else DAY_PRICE for hour in time.hour]
    pd.DataFrame({"mains": 1 - time.hour.isin(OUTAGE_HOURS), "tariff": tariff}, time).to_csv(path.with_suffix(".csv"))
    files = fields["profiles"] if isinstance(fields["profiles"], list) else [fields["profiles"]]
    peak = sum(load["p_mw"] for load in fields["loads"])
    grid = {"import_mw": peak, "export_mw": peak / 2, "available": "mains", "price_per_mwh": "tariff"}
    changed = {"name": path.stem, "profiles": [*files, {"file": str(path.with_suffix(".csv"))}]}
    changed["grid"] = grid | {"export_price_per_mwh": EXPORT_PRICE} | terms
    path.write_text(yaml.safe_dump(fields | changed), encoding="utf-8")
