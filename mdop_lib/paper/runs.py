"""The experiment's plans, and the one row of figures for each case and horizon that tables and claims are made from.

A column is named after its variant (variants.py): `printed` is Algorithm 1 as the paper has it, and `mpc` is ours.
"""

import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.costs import running_costs
from mdop_lib.errors import InputError
from mdop_lib.inputs.reader import load_case
from mdop_lib.paper.variants import AS_PRINTED, settings
from mdop_lib.plans.audit import SHED, audit
from mdop_lib.plans.claims import WITHDRAWN
from mdop_lib.plans.file import load_plan

STAGED = ("printed", "mpc", "rh")
NOISE = 1e-6  # the audit's tolerance
BINDING = 1e-4  # a line's loading, or the voltages' share of their band, this near to 1 is at its limit

Plans = Mapping[str, xr.Dataset]
Run = tuple[str, float]  # a case and its days


def plans_for(case: str, days: float, folder: str | None, variants: Sequence[str] = STAGED) -> dict[str, xr.Dataset]:
    """A plan by each variant: the pipeline's from `folder`, or with no folder, solved now."""
    if folder is not None:
        return {name: load_plan(Path(folder, f"{case}_{days}d_{name}.nc")) for name in variants}
    from mdop_lib.api import solve

    loaded = load_case(case, days)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", SHED)  # the tables and figures show it
        return {name: solve(loaded, **settings(name)) for name in variants}


def by_stage(case: Case, plan: xr.Dataset) -> pd.DataFrame:
    """The generators' running cost in $, and the real load shed in MW summed over steps, for each stage."""
    on, p = np.zeros((2, len(case.units), case.steps))
    generators = case.of_kind("generator")
    on[generators], p[generators] = plan["generator_on"].values, plan["generator_p"].values
    cost = sum(running_costs(case, on, np.maximum(np.diff(on, prepend=0), 0), p).values())
    starts = plan["stage_start"].values.astype(int)
    columns = {"generation_cost": cost, "shed_mw": plan["shed_p"].sum("bus").values}
    return pd.DataFrame({name: np.add.reduceat(x, starts) for name, x in columns.items()}, plan.indexes["stage"])


def steps_at_a_network_limit(case: Case, plan: xr.Dataset) -> int:
    """In how many steps a line is full, or the voltages span their whole band."""
    if (network := case.spec.network) is None or not case.lines:
        return 0
    limits = np.array([line.limit_mva or np.inf for line in case.lines])
    loading = (np.hypot(plan["line_p"].values, plan["line_q"].values) / limits[:, None]).max(axis=0)
    spread = np.ptp(plan["voltage_pu"].values, axis=0)
    return int(((loading > 1 - BINDING) | (spread > (1 - BINDING) * (network.v_max_pu - network.v_min_pu))).sum())


def best_pass(name: str, plan: xr.Dataset, of_first: int | None = None) -> dict[str, float]:
    """The figures of the cheapest of a run's passes, or of its first few, as if that were a variant with this name."""
    best = plan.sel(iteration=int(plan["pass_cost"][:of_first].idxmin()))
    figures = {"pass": int(best["iteration"]), "cost": float(best["pass_cost"]), "shed_mw": float(best["pass_shed"])}
    return {f"{name}_{figure}": value for figure, value in figures.items()}


def _of_plan(case: Case, name: str, plan: xr.Dataset, rh: xr.Dataset | None) -> dict[str, float | str]:
    attrs = plan.attrs
    row = {
        "cost": attrs["cost"],
        "capital": audit(case, plan).cost_parts["capital"],
        "seconds": attrs["seconds"],
        "shed_mw": float(plan["shed_p"].sum()),
        "shed_mvar": float(plan["shed_q"].sum()),
        "dumped_mwh": float(plan["battery_dumped"].sum()) * case.step_hours,
        "binding_steps": steps_at_a_network_limit(case, plan),
    }
    if "stage" in plan.dims:
        generation = by_stage(case, plan)["generation_cost"]
        row |= {"generation_cost": generation.sum(), "safeguards": attrs["safeguards"].replace(",", "") or "none"}
    if attrs["method"] == "mpc":
        kept = plan["pass_cost"][-1] if attrs["keep"] == "last" else plan["pass_cost"].min()
        row |= {
            "passes": plan.sizes["iteration"],
            "keep": attrs["keep"],
            "curve_repair_cost": row["cost"] - float(kept),
        }
        row |= {"init_seconds": attrs["init_seconds"], "iteration_seconds": float(plan["pass_seconds"].mean())}
        row |= {"iteration_work": float(plan["pass_work"].mean())}
        if rh is not None:
            row["rh_excess_stage"] = int((by_stage(case, rh)["generation_cost"] - generation).idxmax())
    return {f"{name}_{figure}": value for figure, value in row.items()}


def _check(case: Case, plans: Plans) -> None:
    """The paper is credited only with what it prints, and nothing is measured against a bound that has failed."""
    for name, plan in plans.items():
        if WITHDRAWN in plan.attrs:
            raise InputError(f"case {case.name!r}, {name}: {plan.attrs[WITHDRAWN]}")
        for setting, printed in AS_PRINTED.get(name, {}).items():
            if plan.attrs[setting] != (printed or ""):
                raise InputError(
                    f"params.yaml: {name}.{setting} is {plan.attrs[setting]!r}, where the paper has {printed!r}, so "
                    "the result cannot be called 'as printed'; try other settings in the section 'safeguarded'"
                )


def _percent_above(cost: float, reference: float) -> float:
    return 100 * (cost - reference) / reference if reference > 0 else np.nan


def measure(case: Case, plans: Plans) -> dict[str, Any]:
    """Gaps are percentages of the lower figure, as in the paper. A variant that gave no plan is left out of `plans`."""
    _check(case, plans)
    row = {"steps": case.steps, "perspective_bound": plans["mpc"].attrs.get("lower_bound", np.nan)}
    for name, plan in plans.items():
        row |= _of_plan(case, name, plan, plans.get("rh"))
    if "printed" in plans:
        row |= best_pass("printed_best", plans["printed"])
    if "cuts" in plans:  # after as many passes as the other MPCs get
        row |= best_pass("cuts_early", plans["cuts"], plans["mpc"].sizes["iteration"])
    if "certified" in plans:
        proof = plans["certified"].attrs
        row |= {"certified_bound": proof["lower_bound"], "certified_gap_percent": 100 * proof["gap"]}
    for name in (name for name in (*STAGED, "printed_best", "cuts", "cuts_early") if f"{name}_cost" in row):
        cost = row[f"{name}_cost"]
        row[f"{name}_gap_percent"] = _percent_above(cost, row["perspective_bound"])
        if "certified" in plans:
            row[f"{name}_excess_min_percent"] = max(0, _percent_above(cost, row["certified_cost"]))
            row[f"{name}_excess_max_percent"] = _percent_above(cost, row["certified_bound"])
    return row


def collect(
    cases: Sequence[str], days: Sequence[float], folder: str | None, certified: Mapping[Run, xr.Dataset] | None = None
) -> pd.DataFrame:
    """A row for each case and horizon. With `certified` plans, it says how far the others are from the optimum."""
    rows = []
    for case, d in product(cases, days):
        plans = plans_for(case, d, folder) | ({"certified": certified[case, d]} if certified else {})
        rows.append({"run": f"{case}, {d:g} d", "case": case, "days": d} | measure(load_case(case, d), plans))
    return pd.DataFrame(rows)


def sheds(runs: pd.DataFrame, name: str) -> pd.Series:
    """Of a pass that was not kept, only the real load is known."""
    return runs[f"{name}_shed_mw"] + runs.get(f"{name}_shed_mvar", 0.0) > NOISE
