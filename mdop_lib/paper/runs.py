"""The experiment's plans, and the one row of figures for each case and horizon that tables and claims are made from."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.costs import running_costs
from mdop_lib.case.reader import load_case
from mdop_lib.plans.ac import ac_check
from mdop_lib.plans.audit import SHED, audit
from mdop_lib.plans.file import load_plan

METHODS = ("mpc", "rh", "certified")
NOISE = 1e-6  # the audit's tolerance


def plans_for(case: str, days: float, folder: str | None, methods: Sequence[str] = METHODS) -> dict[str, xr.Dataset]:
    """A plan by each method: the pipeline's from `folder`, or with no folder, solved now."""
    if folder is not None:
        return {method: load_plan(Path(folder, f"{case}_{days}d_{method}.nc")) for method in methods}
    from mdop_lib.api import solve

    loaded = load_case(case, days)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", SHED)  # the tables and figures show it
        return {method: solve(loaded, method) for method in methods}


def by_stage(case: Case, plan: xr.Dataset) -> pd.DataFrame:
    """The generators' running cost in $, and the real load shed in MW summed over steps, for each stage."""
    on, p = np.zeros((2, len(case.units), case.steps))
    generators = case.of_kind("generator")
    on[generators], p[generators] = plan["generator_on"].values, plan["generator_p"].values
    cost = sum(running_costs(case, on, np.maximum(np.diff(on, prepend=0), 0), p).values())
    starts = plan["stage_start"].values.astype(int)
    columns = {"generation_cost": cost, "shed_mw": plan["shed_p"].sum("bus").values}
    return pd.DataFrame({name: np.add.reduceat(x, starts) for name, x in columns.items()}, plan.indexes["stage"])


def _percent_above(cost: float, reference: float) -> float:
    return 100 * (cost - reference) / reference if reference > 0 else np.nan


def measure(case: Case, plans: Mapping[str, xr.Dataset]) -> dict[str, float]:
    """Gaps are percentages of the lower figure, as in the paper."""
    mpc, certified = plans["mpc"], plans["certified"]
    row = {
        "steps": case.steps,
        "perspective_bound": mpc.attrs["lower_bound"],
        "init_seconds": mpc.attrs["init_seconds"],
        "iteration_seconds": float(mpc["pass_seconds"].mean()),
        "best_pass": int(mpc["pass_cost"].idxmin()),
        "last_pass_gap_percent": _percent_above(float(mpc["pass_cost"][-1]), mpc.attrs["lower_bound"]),
        "curve_repair_cost": mpc.attrs["cost"] - float(mpc["pass_cost"].min()),
        "certified_bound": certified.attrs["lower_bound"],
        "certified_gap_percent": 100 * certified.attrs["gap"],
    }
    excess = by_stage(case, plans["rh"])["generation_cost"] - by_stage(case, mpc)["generation_cost"]
    row["rh_excess_stage"] = int(excess.idxmax())
    for method, plan in plans.items():
        cost = plan.attrs["cost"]
        row |= {
            f"{method}_cost": cost,
            f"{method}_capital": audit(case, plan).cost_parts["capital"],
            f"{method}_seconds": plan.attrs["seconds"],
            f"{method}_shed_mw": float(plan["shed_p"].sum()),
            f"{method}_shed_mvar": float(plan["shed_q"].sum()),
            f"{method}_dumped_mwh": float(plan["battery_dumped"].sum()) * case.step_hours,
        }
        if method != "certified":
            row |= {
                f"{method}_gap_percent": _percent_above(cost, row["perspective_bound"]),
                f"{method}_excess_min_percent": max(0, _percent_above(cost, certified.attrs["cost"])),
                f"{method}_excess_max_percent": _percent_above(cost, row["certified_bound"]),
                f"{method}_generation_cost": by_stage(case, plan)["generation_cost"].sum(),
            }
    return row


def collect(cases: Sequence[str], days: Sequence[float], folder: str | None = None) -> pd.DataFrame:
    """A row for each case and horizon."""
    return pd.DataFrame(
        {"run": f"{case}, {d:g} d", "case": case, "days": d} | measure(load_case(case, d), plans_for(case, d, folder))
        for case in cases
        for d in days
    )


def check_in_ac(cases: Sequence[str], days: Sequence[float], folder: str | None = None) -> pd.DataFrame:
    """The AC check's figures for the certified plan of each case and horizon."""
    return pd.DataFrame(
        {
            "case": case,
            "days": d,
            **ac_check(load_case(case, d), plans_for(case, d, folder, ["certified"])["certified"]).summary,
        }
        for case in cases
        for d in days
    )


def sheds(runs: pd.DataFrame, method: str) -> pd.Series:
    return runs[f"{method}_shed_mw"] + runs[f"{method}_shed_mvar"] > NOISE
