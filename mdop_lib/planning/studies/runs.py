"""One run of a study: solve it, keep it on disk, and gather the runs into a Dataset."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mdop_lib.api import solve
from mdop_lib.case import Case
from mdop_lib.case.names import DESIGN_VARIABLES
from mdop_lib.errors import InputError, NoPlanError
from mdop_lib.io.atomic import replacing
from mdop_lib.planning.report.summary import COSTS, ENERGIES, summary
from mdop_lib.planning.studies.grid import VERSION, Axis
from mdop_lib.plans.claims import WITHDRAWN
from mdop_lib.plans.dataset import HELD_DESIGN
from mdop_lib.plans.file import save_plan

Record = dict[str, Any]  # a run's results as JSON: numbers, text, and sizes by unit

TEXTS = ("status", "error", "built", "solver_used", "bound_scope", WITHDRAWN, "plan")
FIGURES = {
    "cost": ("Cost", "$"),
    "lower_bound": ("Lower bound", "$"),
    "gap": ("Proven gap", "1"),
    "seconds": ("Time to solve", "s"),
    **{f"cost_{part}": (label, "$") for part, label in COSTS.items() if part != "total"},
    **{f"{part}_mwh": (label, "MWh") for part, label in ENERGIES.items()},
    "shed_mvarh": ("Reactive load shed", "Mvarh"),
    "investment": ("Investment", "$"),
    "cost_per_kwh": ("Cost per kWh served", "$/kWh"),
    "annual_cost": ("Annual cost", "$"),
    "net_present_cost": ("Net present cost", "$"),
    "fuel_litres": ("Fuel", "L"),
    "co2_kg": ("CO2", "kg"),
    "renewable_share": ("Renewable share", "1"),
    "curtailed_share": ("Sun and wind curtailed", "1"),
}
NOT_IN_EVERY_CASE = ("dump_load_mwh", "imported_mwh", "exported_mwh", "cost_grid_energy", "cost_grid_demand")
SIZES = {
    "generator_built": ("Generators built", "1"),
    "battery_built": ("Batteries built", "1"),
    "battery_mva": ("Battery power", "MVA"),
    "battery_mwh": ("Battery energy", "MWh"),
    "renewable_built": ("Renewable plants built", "1"),
    "renewable_mw": ("Sun and wind", "MW"),
}


def failure(error: str) -> Record:
    return {"status": "failed", "error": error}


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError | NoPlanError) else f"{type(error).__name__}: {error}"


def run_one(case: Case, options: dict[str, Any], threads: int, version: str) -> tuple[Record, xr.Dataset | None]:
    """What a worker does. It touches no file, as it may be on another machine."""
    if version != VERSION:
        return failure(f"a worker has mdop_lib {VERSION} and the study {version}; install the same on both"), None
    try:
        with ThreadPoolExecutor(threads) as executor:
            plan = solve(case, executor=executor, progress=False, **options)
        if plan.attrs["status"] == "interrupted":
            return failure("interrupted; run the study again"), None
        return _record(case, plan), plan
    except Exception as error:
        return failure(describe(error)), None


def _record(case: Case, plan: xr.Dataset) -> Record:
    told = summary(case, plan)
    figures = (
        plan.attrs
        | dict.fromkeys(NOT_IN_EVERY_CASE, 0)
        | dict(told.costs.add_prefix("cost_"))
        | dict(told.energy.add_suffix("_mwh"))
    )
    figures |= dict(told.economics) | {"shed_mvarh": told.shed["mvarh"].sum()}
    first = plan.isel(scenario=0, year=0, missing_dims="ignore")  # a project's sizes are those of its first purchase
    return {
        "status": plan.attrs["status"],
        "built": ", ".join(told.design.index),
        "solver_used": plan.attrs["solver"],
        "bound_scope": plan.attrs["bound_scope"],
        WITHDRAWN: plan.attrs.get(WITHDRAWN, ""),
        **{name: float(figures.get(name, np.nan)) for name in FIGURES},
        **{name: first[name].to_series().to_dict() for name in SIZES if name in plan},
    }


def keep(folder: Path, key: str, record: Record, plan: xr.Dataset) -> Record:
    """The record goes last, so a run that has one is whole."""
    record = record | {"plan": f"runs/{key}.nc"}
    save_plan(plan, folder / record["plan"])
    with replacing(folder / "runs" / f"{key}.json") as scratch:
        scratch.write_text(json.dumps(record), encoding="utf-8")
    return record


def kept(folder: Path, key: str) -> Record | None:
    """A finished run's record. One that is damaged, or has lost its plan, counts as not yet solved."""
    try:
        record = json.loads((folder / "runs" / f"{key}.json").read_bytes())
        whole = all(isinstance(record[name], float) for name in FIGURES) and record["plan"] == f"runs/{key}.nc"
        return record if whole and (folder / record["plan"]).stat().st_size else None
    except (OSError, ValueError, LookupError, TypeError):
        return None


def gather(axes: list[Axis], records: list[Record], currency: str) -> xr.Dataset:
    dims, shape = [axis.dim for axis in axes], [len(axis.values) for axis in axes]
    study = xr.Dataset(coords={axis.dim: axis.labels for axis in axes})
    for name in TEXTS:
        study[name] = dims, np.array([record.get(name, "") for record in records], dtype=str).reshape(shape)
    held = any(record.get("bound_scope") == HELD_DESIGN for record in records)
    for name, (label, units) in FIGURES.items():
        values = np.reshape([record.get(name, np.nan) for record in records], shape)
        label += " for the given design" * (held and name in ("lower_bound", "gap"))
        study[name] = dims, values, {"long_name": label, "units": units.replace("$", currency)}
    for kind, variables in DESIGN_VARIABLES.items():
        offered = list(dict.fromkeys(unit for record in records for unit in record.get(variables["built"], ())))
        for name in variables.values() if offered else ():
            sizes = [[r.get(name, {}).get(unit, 0.0 if "cost" in r else np.nan) for unit in offered] for r in records]
            label, units = SIZES[name]
            study.coords[kind] = offered
            study[name] = [*dims, kind], np.reshape(sizes, (*shape, -1)), {"long_name": label, "units": units}
    return study
