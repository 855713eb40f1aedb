"""Turn a case file, or the same fields from Python, into a validated `Case`."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from mdop_lib.case.case import Case
from mdop_lib.case.fuel_curve import fit
from mdop_lib.case.schema import Spec
from mdop_lib.case.spelling import other_spelling
from mdop_lib.errors import InputError
from mdop_lib.inputs.checks import Origin, validate
from mdop_lib.inputs.futures import check_life, with_futures
from mdop_lib.inputs.plausibility import doubt
from mdop_lib.inputs.profiles import case_profiles
from mdop_lib.inputs.wording import fields_at
from mdop_lib.inputs.yamltree import MAX_DEPTH, Place, read_yaml
from mdop_lib.io.heard import listening
from mdop_lib.io.text import listing, notify, quote, suggest

__all__ = ["load_case", "make_case"]

PACKAGE = Path(__file__).parents[1]
BUNDLED = (PACKAGE / "data" / "cases", PACKAGE.parent / "data" / "cases")  # in a wheel, in a checkout


def load_case(
    path: str | os.PathLike[str],
    days: float | None = None,
    *,
    start: str | date | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Case:
    """Read a case file, or a bundled case by its name, such as `"case1"`.

    Args:
        path: The case file, or the name of a bundled case.
        days: The horizon, rounded to whole steps; omitted, the file's `days`, or else all of the profiles.
        start: The first step's date or time, in place of the file's.
        overrides: Values by dotted path, such as `{"generator_types.D3.linear_cost": 7}`. An item of a list is
            addressed by its name, its position from 0, or `*` for all. A key in kW replaces the file's in MW, and
            the other way round.

    Raises:
        InputError: Something is wrong; the message names the file, the line and the cause.
    """
    file = _find(path)
    with listening() as heard:
        case = _build(_read(file, start, overrides), file.parent, None, days)
    return replace(case, warnings=tuple(heard))


def _read(file: Path, start: str | date | None, overrides: Mapping[str, Any] | None) -> Origin:
    fields, lines = read_yaml(file)
    if not isinstance(fields, dict):
        cause = "the file is empty" if fields is None else "this is not a case file"
        raise InputError(f"{file}: {cause}; a case is YAML with keys such as loads, sites and profiles")
    fields["name"] = fields.get("name") or file.stem
    origin = Origin(str(file), _tidy(fields), lines)
    if not isinstance(overrides, Mapping | None):
        raise InputError(f"overrides: {quote(overrides)} is not a mapping; write it like {{'load_scale': 1.2}}")
    for dotted, value in (overrides or {}).items():
        _override(origin, fields, (), str(dotted).split("."), _plain(value), f"override {quote(dotted)}")
    if start is not None:
        _override(origin, fields, (), ["start"], start, "argument")
    return origin


def make_case(fields: Mapping[str, Any], profiles: pd.DataFrame | None = None, days: float | None = None) -> Case:
    """Build a case from a case file's fields, with the same checks.

    Args:
        fields: As in a case file. Paths in them are relative to the working folder.
        profiles: In place of the files; its numbers are used as they are. Without a `DatetimeIndex`, a row is a step.
        days: The horizon; omitted, the `days` among the fields, or else all of the profiles.
    """
    plain = _plain(fields)
    if not isinstance(plain, dict):
        raise InputError(f"case: {quote(fields)} is not a mapping; pass the fields of a case file as a dict")
    if not isinstance(profiles, pd.DataFrame | None):
        raise InputError(f"profiles: a {type(profiles).__name__} is not a DataFrame; wrap it in pandas.DataFrame()")
    with listening() as heard:
        case = _build(Origin("case", plain), Path(), profiles, days)
    return replace(case, warnings=tuple(heard))


def _build(origin: Origin, folder: Path, frame: pd.DataFrame | None, days: float | None) -> Case:
    case = _as_stated(origin, folder, frame, days)

    def scenario_case(i: int) -> Case:
        scenario = case.spec.scenarios[i]
        changed = replace(origin, fields=copy.deepcopy(origin.fields), replaced={})
        for dotted, value in scenario.changes.items():
            line = origin.lines.get(("scenarios", i, "set", dotted))
            label = f"line {line}, " * bool(line) + f"scenario {quote(scenario.name)} sets {quote(dotted)}"
            _override(changed, changed.fields, (), dotted.split("."), value, label)
        return _as_stated(changed, folder, frame, days)

    return with_futures(case, origin, scenario_case) if case.has_life else case


def _as_stated(origin: Origin, folder: Path, frame: pd.DataFrame | None, days: float | None) -> Case:
    fields = _tidy(origin.fields)
    users = [item for key in ("loads", "renewable_types") if isinstance(fields.get(key), list) for item in fields[key]]
    varying = any(isinstance(item, dict) and item.get("profile") for item in users)
    by_weather = any(isinstance(item, dict) and item.get("pv", item.get("wind")) is not None for item in users)
    has_length = days is not None or fields.get("days") is not None or by_weather
    spec = validate(origin, needs_file=frame is None and (varying or not has_length))
    check_life(spec, origin)
    case = Case(spec, case_profiles(spec, origin, folder, frame, spec.days if days is None else days))
    for i, generator in enumerate(spec.generator_types):
        if generator.fuel_curve:
            line = fit(generator.fuel_curve, generator.p_max_mw)
            notify(f"{origin.at(('generator_types', i, 'fuel_curve'))}: {line}")
    doubt(case, origin)
    return case


def bundled_cases() -> dict[str, Path]:
    return {each.stem: each for folder in reversed(BUNDLED) for each in sorted(folder.glob("*.yaml"))}


def _find(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{quote(path)} is not a path; name a case file, or pass fields to make_case")
    file = Path(os.path.expanduser(path))
    if os.path.isfile(file) or str(path) != file.name:
        return file
    bundled = bundled_cases()
    if file.name in bundled:
        return bundled[file.name]
    if not os.path.exists(file) and (not file.suffix or file.stem in bundled):
        raise InputError(f"{file}: no such file; check the path, or name a bundled case: {listing(bundled)}")
    return file


def _plain(value: Any, depth: int = 0) -> Any:
    """A private copy made of dicts, lists and Python scalars."""
    if depth > MAX_DEPTH:
        raise InputError(f"case: nested deeper than the limit of {MAX_DEPTH} levels; does a value contain itself?")
    if isinstance(value, BaseModel):
        value = value.model_dump(by_alias=True)
    if isinstance(value, np.ndarray | np.number | np.bool_):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _tidy(fields: dict[str, Any]) -> dict[str, Any]:
    """Spell out the short form of `profiles`, a bare file name."""
    files = fields.get("profiles")
    if isinstance(files, str):
        fields["profiles"] = {"file": files}
    elif isinstance(files, list):
        fields["profiles"] = [{"file": each} if isinstance(each, str) else each for each in files]
    return fields


def _override(origin: Origin, node: Any, place: Place, keys: list[str], value: Any, label: str) -> None:
    """Set a value, making sections on the way. The schema then finds keys that do not exist."""
    where = f"{origin.name}, {label}: {'.'.join(map(str, place))}"
    slots: list[Any] = [keys[0]]
    rest = keys[1:]
    if isinstance(node, list):
        names = {str(item["name"]): i for i, item in enumerate(node) if isinstance(item, dict) and "name" in item}
        known = {str(i): i for i in range(len(node))} | names
        used = next((n for n in range(len(keys), 0, -1) if ".".join(keys[:n]) in known), 0)  # names may hold dots
        if used:
            slots, rest = [known[".".join(keys[:used])]], keys[used:]
        elif keys[0] == "*" and node:
            slots = list(range(len(node)))
        else:
            mend = suggest(keys[0], names) if names or not node else f"use a position from 0 to {len(node) - 1}, or *"
            raise InputError(f"{where}: has no item {quote(keys[0])}; {mend}")
    elif not isinstance(node, dict):
        raise InputError(f"{where}: is a single value, with no {quote(keys[0])} inside; end the path there")
    for slot in slots:
        if not rest:
            twin = other_spelling(str(slot), fields_at(Spec, place))
            if twin and (*place, twin) not in origin.replaced:  # two overrides of one key stay, and are refused
                node.pop(twin, None)
            node[slot] = copy.deepcopy(value)
            origin.replaced[(*place, slot)] = label
            continue
        if isinstance(node, dict) and node.get(slot) is None:
            node[slot] = [] if str(slot).endswith("_types") or rest[0] == "*" else {}
            origin.replaced[(*place, slot)] = label
        _override(origin, node[slot], (*place, slot), rest, value, label)
