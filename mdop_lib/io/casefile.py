"""Turn a case file, or the same fields from Python, into a validated `Case`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from pydantic import BaseModel, ValidationError

from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.schema import Spec

__all__ = ["load_case", "make_case"]


def load_case(
    path: str | os.PathLike[str],
    days: float | None = None,
    *,
    start: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Case:
    """Read a case file, or a bundled case by its name."""
    file = Path(path)
    package = Path(__file__).parents[1]
    for folder in (package / "data/cases", package.parent / "data/cases"):
        if not file.is_file() and (folder / f"{path}.yaml").is_file():
            file = folder / f"{path}.yaml"
    if not file.is_file():
        raise InputError(f"{path}: no such file")
    fields = {"name": file.stem} | yaml.safe_load(file.read_bytes())
    for dotted, value in (overrides or {}).items():
        _set(fields, dotted.split("."), value)
    if start is not None:
        fields["start"] = str(start)
    frame = pd.read_csv(file.parent / fields["profiles"]["file"], index_col=0, parse_dates=True)
    return make_case(fields, frame, days)


def _set(node: Any, keys: list[str], value: Any) -> None:
    key, *rest = keys
    if isinstance(node, list):
        slots: list[Any] = [i for i, item in enumerate(node) if key in ("*", str(i), item.get("name"))]
        if not slots:
            raise InputError(f"overrides: no item {key!r}")
    else:
        slots = [key]
        node.setdefault(key, {})
    for slot in slots:
        if rest:
            _set(node[slot], rest, value)
        else:
            node[slot] = value.model_dump() if isinstance(value, BaseModel) else value


def make_case(fields: Mapping[str, Any], profiles: pd.DataFrame | None = None, days: float | None = None) -> Case:
    """Build a case from a case file's fields and a frame of profiles."""
    try:
        spec = Spec.model_validate({"profiles": {"file": ""}} | dict(fields))
    except ValidationError as error:
        raise InputError(str(error)) from None
    if profiles is None:
        profiles = pd.read_csv(spec.profiles.file, index_col=0, parse_dates=True)
    used = [x.profile for x in spec.loads] + [x.profile for x in spec.renewable_types]
    frame = profiles[[name for name in dict.fromkeys(used) if name]].astype(float)
    if not isinstance(frame.index, pd.DatetimeIndex):
        frame.index = pd.date_range("2001-01-01", periods=len(frame), freq=pd.Timedelta(minutes=spec.step_minutes))
    if spec.start:
        frame = frame[frame.index >= spec.start]
    if days is not None:
        frame = frame.iloc[: max(1, round(days * 1440 / spec.step_minutes))]
    return Case(spec, frame.rename_axis("time"))
