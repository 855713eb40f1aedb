"""Plan files: NetCDF that `xarray.open_dataset` opens."""

import os
from numbers import Real
from pathlib import Path

import pandas as pd
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.inputs.reader import load_case
from mdop_lib.io.atomic import replacing
from mdop_lib.io.notebook import show_plans_in_notebooks
from mdop_lib.plans.dataset import FORMAT

__all__ = ["load_plan", "save_plan"]

MAX_BYTES = 4 * 2**30  # of a plan's arrays once read


def save_plan(plan: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write a plan as NetCDF: whole, or leaving an existing file as it was.

    Args:
        plan: From `solve`.
        path: The file, such as "plan.nc".
    """
    encoding = {name: {"zlib": True, "complevel": 1} for name, values in plan.data_vars.items() if values.size}
    with replacing(path) as scratch:
        try:
            plan.to_netcdf(scratch, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the NetCDF library reports a full disk
            raise OSError(str(error)) from error


def load_plan(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a plan into memory.

    Args:
        path: A file from `save_plan` or `mdop solve`, of this or any earlier version.

    Raises:
        InputError: It is not a plan, or is past 4 GB.
    """
    show_plans_in_notebooks()
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file; name a plan written by 'mdop solve'")
    try:
        with xr.open_dataset(Path(path).resolve(), engine="netcdf4") as stored:
            version, size = stored.attrs.get("format"), stored.nbytes
            plan = stored.load() if size <= MAX_BYTES else None
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{path}: not a readable NetCDF file ({error}); name a plan written by 'mdop solve'"
        ) from error
    if plan is None:
        raise InputError(f"{path}: holds {size / 2**30:.1f} GB, past the limit of {MAX_BYTES / 2**30:g} GB")
    if not str(version).isdigit() or "time" not in plan.coords or not plan.sizes.get("time"):
        raise InputError(f"{path}: not a plan, as it lacks the format attribute or the time axis")
    if int(str(version)) > FORMAT:
        raise InputError(f"{path}: plan format {version} is newer than this program reads ({FORMAT}); upgrade mdop_lib")
    return plan


def case_for_plan(path: str | os.PathLike[str], plan: xr.Dataset) -> Case:
    """The case in this file, over the plan's horizon."""
    first = plan.indexes["time"][0]
    minutes = plan.attrs.get("step_minutes") or load_case(path).spec.step_minutes
    if not isinstance(minutes, Real):
        raise InputError(
            f"{plan.encoding.get('source', 'the plan')}: its attribute step_minutes is {minutes!r}, not a number"
        )
    start = first.isoformat() if isinstance(first, pd.Timestamp) else None
    return load_case(path, plan.sizes["time"] * float(minutes) / 1440, start=start)
