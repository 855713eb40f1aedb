"""The grid of a study: its axes, and the checked case and options at each point."""

import hashlib
import inspect
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mdop_lib.api import held_over, solve
from mdop_lib.case import Case
from mdop_lib.case.fingerprint import fingerprint
from mdop_lib.case.life import Life
from mdop_lib.errors import InputError
from mdop_lib.inputs.reader import load_case
from mdop_lib.io.text import quote, suggest
from mdop_lib.plans.dataset import design_of

MAX_RUNS, MAX_AXES = 10_000, 16
VERSION = version("mdop_lib")
DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(solve).parameters.items()
    if name not in ("case", "executor", "progress")
}
NO_SUCH_PATH = re.compile(r"override .*: (unknown key|has no item|is a single value|\w+ is given too)")


@dataclass(frozen=True)
class Axis:
    path: str
    values: list[Any]

    @property
    def dim(self) -> str:
        """`gap` names a result, and NetCDF allows no slash in a name."""
        return "target_gap" if self.path == "gap" else re.sub(r"[/\x00-\x1f\x7f]", "_", self.path)

    @property
    def labels(self) -> np.ndarray:
        """Numbers, or true and false, stay as they are. Anything else, or a mixture, becomes text."""
        kinds = set(map(type, self.values))
        if (kinds <= {int, float} or kinds == {bool}) and np.array(self.values).dtype != object:
            return np.array(self.values)
        return np.array([_text(value) for value in self.values])


@dataclass(eq=False)
class Point:
    """One run. It has either a case and a key, or the error that refused its values."""

    label: str
    case: Case | None = None
    options: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    error: str = ""


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _text(value: Any) -> str:
    return json.dumps(value, default=str, ensure_ascii=False) if isinstance(value, list | dict) else str(value)


def make_axes(parameters: Mapping[str, Iterable[Any]]) -> list[Axis]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"parameters: got {quote(parameters)}; name some to sweep, like {{'load_scale': [1, 1.2]}}")
    if len(parameters) > MAX_AXES:
        raise InputError(f"parameters: {len(parameters)} are past the limit of {MAX_AXES}; sweep fewer at a time")
    axes = []
    for path, given in parameters.items():
        if not isinstance(path, str) or not path:
            raise InputError(f"parameters: {quote(path)} is not a path; write it like 'generator_types.D1.fixed_cost'")
        if path == "design":
            raise InputError("parameters: a design cannot be swept; pass one as design=, and run a study for each")
        given = given.values if isinstance(given, xr.DataArray) else given
        if isinstance(given, str | bytes | Mapping | Set) or not np.iterable(given):
            raise InputError(f"parameter {quote(path)}: {quote(given)} is not a list; write its values in [brackets]")
        axis = Axis(path, [_native(value) for _, value in zip(range(MAX_RUNS + 1), given, strict=False)])
        axes.append(axis)
        if not axis.values:
            raise InputError(f"parameter {quote(path)}: has no values; give at least one")
        if math.prod(len(each.values) for each in axes) > MAX_RUNS:
            raise InputError(f"parameters: the grid is past the limit of {MAX_RUNS:,} runs; take fewer values")
        if (repeated := pd.Index(axis.labels).duplicated()).any():
            raise InputError(
                f"parameter {quote(path)}: {quote(axis.values[repeated.argmax()])} is given twice; list each value "
                "once, and write decimals with a point"
            )
    return axes


def check_options(options: Mapping[str, Any]) -> None:
    """Refuse what `solve` would. It checks its options before its case, so with no case it solves nothing."""
    for name in options.keys() - DEFAULTS.keys():
        raise InputError(f"{quote(name)} is not an option of a study; {suggest(name, DEFAULTS)}")
    if not isinstance(options.get("design"), xr.Dataset | None):
        raise InputError("design: pass a plan from solve or load_plan")
    try:
        solve(None, **options)  # type: ignore[arg-type]
    except InputError as error:
        if not str(error).startswith("case:"):
            raise


def points(path: str | os.PathLike[str], axes: list[Axis], fixed: dict[str, Any]) -> Iterator[Point]:
    """Load each point's case, with the last axis changing fastest. A fault that all must share is raised at once."""
    for axis in axes:
        if axis.path in fixed:
            raise InputError(f"{axis.path} is both swept and fixed; give it in one place")
    frames: dict[str, pd.DataFrame] = {}  # points with equal profiles share one frame
    for number, values in enumerate(product(*(axis.values for axis in axes))):
        swept = {axis.path: value for axis, value in zip(axes, values, strict=True)}
        point = Point(", ".join(f"{name}={_text(value)}" for name, value in swept.items()))
        overrides = fixed | swept
        days = overrides.pop("days", None)
        point.options = {name: _native(overrides.pop(name)) for name in DEFAULTS if name in overrides}
        try:
            case = load_case(path, days, overrides=overrides)
            check_options(point.options)
            digest = _digest(case.profiles)
            point.key = _key(case, digest, point.options)
            point.case = replace(case, profiles=frames.setdefault(digest, case.profiles))
        except InputError as error:
            point.error = str(error)
            misspelt = NO_SUCH_PATH.search(point.error) and not any(isinstance(v, list | dict) for v in values)
            if misspelt or (number == 0 and point.error == _own_fault(path, fixed, swept)):
                raise
        yield point


def _own_fault(path: str | os.PathLike[str], fixed: dict[str, Any], swept: dict[str, Any]) -> str:
    """What is wrong with the case before anything is swept, unless a swept horizon or file might mend it."""
    try:
        if not any(name.split(".")[0] in ("days", "start", "step_minutes", "profiles") for name in swept):
            load_case(path, fixed.get("days"), start=fixed.get("start"))
    except InputError as error:
        return str(error)
    return ""


def _digest(profiles: pd.DataFrame) -> str:
    rows = pd.util.hash_pandas_object(profiles.reset_index(), index=False).to_numpy()
    return hashlib.sha256(repr(list(profiles.columns)).encode() + rows.tobytes()).hexdigest()


def _key(case: Case, profiles: str, options: dict[str, Any]) -> str:
    """A name for everything that decides a run's result, and for nothing else, such as where its files lie."""
    settings: dict[str, Any] = {name: float(x) if type(x) is int else x for name, x in (DEFAULTS | options).items()}
    if settings["design"] is not None:
        owned = held_over(Life(case), options["design"]) if case.has_life else [[design_of(case, options["design"])]]
        settings["design"] = [{name: x.tolist() for name, x in design.items()} for each in owned for design in each]
    profiles += fingerprint(case) if case.has_life else ""  # scenarios may read other time series
    content = [VERSION, case.spec.model_dump(mode="json", exclude={"profiles"}), profiles, settings]
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()[:32]
