"""What the sections of the page share: the table of runs, verdicts on a run, and Markdown tables."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measure import sound_seconds

NAMES = {"certified": "certified", "mpc": "safeguarded MPC", "pypsa": "PyPSA"}
NAMES |= {"highs": "whole model, HiGHS", "scip": "whole model, SCIP", "gurobi": "whole model, Gurobi"}
MOST_MB = 2048  # the memory target of a row that states none: a share of any laptop

# Columns that only some groups or some runs fill.
OPTIONAL_TEXT = ("label", "description", "design", "fingerprint", "original", "additions")
OPTIONAL_TEXT += ("trace", "path", "search", "without")
OPTIONAL_NUMBERS = ("target_seconds", "target_mb", "limit", "cost", "bound", "proven_gap", "shed_mwh", "shed_cost")
OPTIONAL_NUMBERS += ("early_cost", "early_bound", "design_gap", "power", "money", "own_seconds", "peer_seconds")
OPTIONAL_NUMBERS += ("loss_share", "ac_problems", "sound_seconds")


def read_runs(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, converters=dict.fromkeys(("case", *OPTIONAL_TEXT), str))


def complete(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with every optional column, blank where a row has no value."""
    runs = runs.reindex(columns=list(dict.fromkeys([*runs.columns, *OPTIONAL_TEXT, *OPTIONAL_NUMBERS])))
    text = {name: runs[name].map(lambda value: "" if pd.isna(value) else str(value)) for name in OPTIONAL_TEXT}
    runs = runs.assign(**text).astype(dict.fromkeys(OPTIONAL_NUMBERS, float))
    traced = runs.trace.map(lambda trace: sound_seconds(json.loads(trace or "[]"))).astype(float)
    return runs.fillna({"sound_seconds": traced})  # for rows that are older than the column


def proved(run: Any) -> bool:
    """Whether a run ended with the gap that it was asked for. One that was killed or failed returned no plan."""
    return bool(run.proven_gap <= run.gap) and run.status not in ("stopped", "failed")


def on_target(run: Any) -> bool:
    most_mb = MOST_MB if pd.isna(run.target_mb) else run.target_mb
    return proved(run) and run.seconds <= run.target_seconds and run.peak_mb <= most_mb


def target(run: Any) -> str:
    memory = "" if pd.isna(run.target_mb) else f", {run.target_mb / 1024:g} GB"
    return f"{run.gap:.2%} in {run.target_seconds:g} s{memory}"


def gap_of(run: Any) -> str:
    """The proven gap, or why there is none."""
    if run.status == "failed":
        return "failed"
    if pd.isna(run.proven_gap):
        return "no plan" if pd.isna(run.cost) else "no bound"
    return f"{run.proven_gap:.2%}" + " (killed)" * (run.status == "stopped")


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"


def show(value: float, form: str) -> str:
    return "–" if pd.isna(value) else format(value, form)


def table(rows: list[dict[str, Any]]) -> str:
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)] if rows else []
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
