"""Pydantic's findings in the user's terms, with each key and value as the user wrote it."""

import math
import re
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from mdop_lib.case.section import OutOfOrder
from mdop_lib.case.series_schema import MANY_FILES, ONE_FILE
from mdop_lib.case.spelling import as_number, in_kilo, kilo_keys
from mdop_lib.inputs.yamltree import Place
from mdop_lib.io.text import quote, suggest

MAX_HINTS = 100  # each takes a search of the known keys, and only the first few are shown

Fault = tuple[Place, str]
KILO_POWER = re.compile(r"k_?(w|va)", re.IGNORECASE)
# The units that are easily taken for one 1,000 times larger or smaller, and what a hint says of each.
SCALES = {
    "MWh": "1 MWh is 1,000 kWh",
    "MW": "1 MW is 1,000 kW",
    "MVA": "1 MVA is 1,000 kVA",
    "Mvar": "1 Mvar is 1,000 kvar",
    "kW": "1 kW is 1,000 W",
    "kV": "1 kV is 1,000 V",
    "kg": "1 kg is 1,000 g, and a tonne is 1,000 kg",
    "ohm": "1 ohm is 1,000 milliohm",
    "litres": "1 m³ is 1,000 litres",
    "metres": "1 km is 1,000 metres",
}


def _model_in(annotation: object) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, typing.get_args(annotation))), None)


def fields_at(model: type[BaseModel], place: Place) -> dict[str, FieldInfo]:
    """The keys allowed in the section at `place`."""
    known = {info.alias or name: info for name, info in model.model_fields.items()}
    for n, key in enumerate(place):
        if key in known and (inner := _model_in(known[str(key)].annotation)):
            return fields_at(inner, place[n + 1 :])
    return known


def as_written(fields: Any, place: Place) -> tuple[Place, Any]:
    """A place in the user's own spelling, and the value that they put there, if any."""
    written, node = [], fields
    for key in place:
        if isinstance(node, dict) and isinstance(key, str) and node.get(key) is None and in_kilo(key) in node:
            key = in_kilo(key)
        written.append(key)
        try:
            node = None if isinstance(node, str) else node[key]
        except (LookupError, TypeError):
            node = None
    return tuple(written), node


def explain(error: ValidationError, model: type[BaseModel], fields: object = None) -> list[Fault]:
    """The faults in `fields`, less those that merely follow from another."""
    found = [(tuple(k for k in e["loc"] if k not in (ONE_FILE, MANY_FILES)), e) for e in error.errors()]
    unknown = {place: "" for place, e in found if e["type"] == "extra_forbidden"}
    meant = set()
    for place in list(unknown)[:MAX_HINTS]:
        key, known = str(place[-1]), fields_at(model, place[:-1])
        unknown[place] = _refused_key(key, known, as_written(fields, place[:-1])[1] or {})
        hint = re.search(r"mean '(\w+)'", unknown[place])
        key = hint[1] if hint else key
        meant.add((*place[:-1], kilo_keys(known).get(key, key)))
    parents = {place[:n] for place, _ in found for n in range(len(place))}
    faults = []
    for place, each in found:
        if place in unknown:
            faults.append((place, unknown[place]))
        elif each["type"] == "missing":
            if place not in meant:
                faults.append((place, _missing(str(place[-1]), fields_at(model, place[:-1]))))
        elif isinstance(cause := each.get("ctx", {}).get("error"), OutOfOrder):
            low, high = (_pair_as_written(fields, place, *pair) for pair in (cause.low, cause.high))
            faults.append((place, str(OutOfOrder(low, high))))
        elif not (each["type"] == "too_short" and place in parents):
            written, value = as_written(fields, place)
            quoted = each if written == place else {**each, "input": value}
            faults.append((written, _wrong_value(quoted, str(place[-1]) if place else "")))
    return faults


def _pair_as_written(fields: object, section: Place, key: str, value: float) -> tuple[str, float]:
    place, written = as_written(fields, (*section, key))
    return (key, value) if place[-1] == key else (str(place[-1]), as_number(written) or 0)


def _missing(key: str, known: Mapping[str, FieldInfo]) -> str:
    return f"missing; add it ({known[key].description})" + f", or {in_kilo(key)}" * (in_kilo(key) != key)


def _refused_key(key: str, known: Mapping[str, FieldInfo], section: Mapping[str, object]) -> str:
    if mega := kilo_keys(known).get(key):
        if section.get(mega) is not None:
            return f"{mega} is given too, and they are one key in two units; keep one of them"
        return _wrong_value({"type": "float_parsing", "input": section.get(key), "msg": ""}, key)
    if key.isdigit():
        return "unknown key; if it is the end of a number, write that with a decimal point and no commas"
    if ":" in key or "=" in key:
        return "unknown key; write a colon and a space between a key and its value"
    return f"unknown key; {_hint(key, known)}"


def _hint(key: str, known: Mapping[str, FieldInfo]) -> str:
    """The nearest key, in kW for someone who writes kW. If its unit is not the one typed, the hint says so."""
    offered = {in_kilo(name) if KILO_POWER.search(key) else name: name for name in known}
    hint = suggest(key, offered)
    nearest = re.search(r"mean '(\w+)'", hint)
    if not nearest or offered[nearest[1]] != nearest[1]:
        return hint
    name = nearest[1]
    unit = re.search(rf"\b({'|'.join(SCALES)})(?![a-zA-Z])", f"{known[name].description}")
    unit_name = next((each for each in SCALES if each.lower() in name.split("_")), unit[1] if unit else None)
    if unit_name is None or unit_name.lower() in re.split(r"[\W_]", key.lower()):
        return hint
    also = f"; {in_kilo(name)} is its other spelling" * (in_kilo(name) != name)
    return f"{hint} Mind that it counts in {unit_name}, where {SCALES[unit_name]}{also}"


def _wrong_value(error: Any, key: str) -> str:
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    shown = quote(value)
    if kind == "value_error":
        return str(context["error"])
    if value is None or value == "":
        return "has no value; give one, or remove the key"
    bounds = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
    not_finite = f"{shown} is not a finite number; write one, or omit the key where that means no limit"
    for bound in bounds.keys() & context.keys():
        number = float(value) if len(str(value)) < 100 else math.inf
        if not math.isfinite(number):
            return not_finite
        percent = bound[0] == "l" and context[bound] <= 2 and number / 100 <= context[bound]
        mend = f"if that is a percentage, write {number / 100:g}" if percent else "change it"
        return f"is {number:g}, but must be {bounds[bound]} {context[bound]:g}; {mend}"
    if kind == "finite_number" or re.fullmatch(r"[-+]?\.(nan|inf)", str(value).lower()):
        return not_finite
    if kind.startswith("int_"):
        return f"{shown} is not a whole number; write one, such as 1"
    if kind.startswith("float_"):
        if clock := re.fullmatch(r"(\d{1,4}):(\d\d)", str(value)):
            minutes = int(clock[1]) * 60 + int(clock[2])
            return f"{shown} is not a number; write {minutes if 'minutes' in key else minutes / 60:g}"
        return f"{shown} is not a number; write digits with a decimal point, and no unit or commas"
    mends = {
        "bool": "is neither true nor false; write one of them",
        "tuple": "is not a list; put it in [brackets], or start each item with a dash",
        "model": "is not a section; write its fields as {key: value, ...}",
        "dict": "is not a mapping; write it as {key: value, ...}",
        "literal": f"is not allowed; choose {context.get('expected')}",
    }
    if kind == "string_type":
        return f"{shown} is not a single name; write one word, or text in quotes"
    return f"{shown} {mends.get(kind.split('_')[0], 'is not allowed: ' + error['msg'].lower() + '; change it')}"
