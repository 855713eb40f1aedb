"""The kW spelling of each key in MW, MWh, MVA or Mvar. It follows from the key's name, so a new key needs no entry."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from pydantic import TypeAdapter, ValidationError

MEGA_WORD = re.compile(r"(?<![^_])(per_)?m(wh|w|var|va)(?![^_])")
_NUMBER = TypeAdapter(float)


def in_kilo(key: str) -> str:
    """`p_max_kw` for `p_max_mw`. A key with no such unit has one spelling."""
    return MEGA_WORD.sub(r"\1k\2", key)


def kilo_keys(keys: Iterable[str]) -> dict[str, str]:
    """For each kW spelling of these keys, the key that it stands for."""
    known = list(keys)
    return {in_kilo(key): key for key in known if in_kilo(key) not in known}


def other_spelling(key: str, keys: Iterable[str]) -> str | None:
    pairs = kilo_keys(keys)
    return pairs.get(key) or next((kilo for kilo, mega in pairs.items() if mega == key), None)


def to_mega(key: str, value: float) -> float:
    """The value of `key`, from that of its kW spelling. The point is moved, so 0.1 kW equals 0.0001 MW exactly."""
    places = sum(3 if per else -3 for per, _ in MEGA_WORD.findall(key))
    return float(Decimal(repr(value)).scaleb(places))


def as_number(value: object) -> float | None:
    try:
        return None if isinstance(value, bool) else _NUMBER.validate_python(value)
    except ValidationError:
        return None


def respelt(section: Mapping[str, object], keys: Iterable[str]) -> dict[str, object]:
    """A section in MW. A kW key that is no number, or that repeats its MW key, stays for validation to refuse."""
    fields = dict(section)
    for kilo, mega in kilo_keys(keys).items():
        if kilo not in fields:
            continue
        if fields[kilo] is None:
            fields.setdefault(mega, fields.pop(kilo))
        elif fields.get(mega) is None and (number := as_number(fields[kilo])) is not None:
            fields[mega] = to_mega(mega, number)
            del fields[kilo]
    return fields


def amount(value: float, unit: str) -> str:
    """A size in MW, MWh or MVA as a message gives it: below 1, in kW, kWh or kVA."""
    value, unit = (value, unit) if abs(value) >= 1 else (1000 * value, f"k{unit[1:]}")
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{value:.3g} {unit}"
