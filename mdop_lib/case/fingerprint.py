"""A digest of all in a case that can change its optimum, by which a bound is tied to the case that it was proven on.

A field counts unless it is named here, or has its default. So a new key needs no entry, and changes no old digest.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from mdop_lib.case.additions import AddedVariable, Additions, Row, Term
from mdop_lib.case.case import SITE_KEYS, Case
from mdop_lib.case.schema import Economics, GeneratorType, Grid, Load, Network, RenewableType, Site, Spec

# Machines differ in the last bits of what they compute, so numbers are rounded. That is done in binary, as the means of
# a meter's decimal readings often lie exactly between two decimals, where the last bit would decide.
KEPT_BITS = 22  # a change of 5 parts in 10 million always shows, which is under the audit's tolerance
FINEST_POWER = -30  # of 2, a milliwatt in MW; what should be zero is often computed as 1e-17
DIGITS = 32  # of the digest; far too many for two cases to share by chance

# Labels, and sources whose outcome counts in their place: the profiles' values, or the line through a fuel curve.
LEFT_OUT: dict[type, tuple[str, ...]] = {
    Spec: ("format", "name", "start", "days", "profiles", "weather", "scenarios"),
    Load: ("name",),
    Economics: ("currency",),
    GeneratorType: ("fuel_curve",),
    RenewableType: ("pv", "wind"),
    Additions: ("names", "own", "series", "least_cost"),
    AddedVariable: ("dim", "labels", "units"),
    Row: ("name", "label"),
}
NAMING_A_SERIES: dict[type, tuple[str, ...]] = {
    Load: ("profile",),
    RenewableType: ("profile",),
    Grid: ("available", "price_per_mwh", "export_price_per_mwh"),
    Term: ("series",),
}
IN_ANY_ORDER: dict[type, tuple[str, ...]] = {
    Spec: ("loads", "sites", "generator_types", "battery_types", "renewable_types"),
    Network: ("lines",),
    Site: ("generators", "batteries", "renewables", "existing"),
}


def fingerprint(case: Case) -> str:
    series: dict[object, str] = {name: _digest_of(values) for name, values in case.profiles.items()}
    content = {"spec": _plain(_in_use(case), series), "steps": case.steps}
    if case.spec.grid and case.spec.grid.demand_charge_per_mw:  # nothing else reads the calendar
        content["steps_by_month"] = Counter(case.time.strftime("%Y-%m"))
    if case.additions.names:  # any others follow from the spec
        content["additions"] = _plain(case.additions, {k: _digest_of(v) for k, v in case.additions.series.items()})
        content["places"] = [[unit.label for unit in case.units], case.buses]  # by which their terms name things
    if case.futures:
        digests = {year: fingerprint(year) for year in {year for future in case.futures for year in future.years}}
        content["futures"] = [(_plain(x.weight, {}), [digests[year] for year in x.years]) for x in case.futures]
    return hashlib.sha256(_text(content).encode()).hexdigest()[:DIGITS]


def _in_use(case: Case) -> Spec:
    """Without the types that no site has, and without the CO2 in a litre unless that is limited."""
    spec, used = case.spec, {(unit.kind, unit.type.name) for unit in case.units}
    update: dict[str, Any] = {
        f"{kind}_types": [t for t in getattr(spec, f"{kind}_types") if (kind, t.name) in used] for kind in SITE_KEYS
    }
    update["renewable_types"] = [t.model_copy(update={"profile": t.column}) for t in update["renewable_types"]]
    if spec.limits.co2_kg_per_year is None:
        update["economics"] = spec.economics.model_copy(update={"co2_kg_per_litre": 0.0})
    return spec.model_copy(update=update)


def _plain(value: Any, series: Mapping[Any, str]) -> Any:
    """As JSON holds it. `series` has the digest of each time series, by the name that `value` knows it by."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, BaseModel) or is_dataclass(value) or hasattr(value, "_fields"):
        return dict(_fields_that_count(value, series))
    if isinstance(value, Mapping):
        return {str(key): _plain(item, series) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, series) for item in value]
    return _rounded(value).tolist()


def _fields_that_count(record: Any, series: Mapping[Any, str]) -> Iterator[tuple[str, Any]]:
    kind = type(record)
    for name, default in _defaults(record).items():
        if name in LEFT_OUT.get(kind, ()):
            continue
        value = getattr(record, name)
        if name in NAMING_A_SERIES.get(kind, ()):
            value = series.get(value, value)  # a price may be a number instead
        value = _plain(value, series)
        if default is MISSING or value != _plain(default, series):
            yield name, sorted(value, key=_text) if name in IN_ANY_ORDER.get(kind, ()) else value


def _defaults(record: Any) -> dict[str, Any]:
    """Every field of a section, a dataclass or a named tuple, with its default or MISSING."""
    if isinstance(record, BaseModel):
        return {
            name: MISSING if field.is_required() else field.get_default(call_default_factory=True)
            for name, field in type(record).model_fields.items()
        }
    if is_dataclass(record):
        return {x.name: x.default if x.default_factory is MISSING else x.default_factory() for x in fields(record)}
    return dict.fromkeys(record._fields, MISSING) | dict(record._field_defaults)


def _rounded(values: ArrayLike) -> np.ndarray:
    numbers = np.asarray(values, float)
    power = np.maximum(np.frexp(numbers)[1] - KEPT_BITS, FINEST_POWER)
    return np.ldexp(np.rint(np.ldexp(numbers, -power)), power) + 0.0  # which turns -0 into 0


def _digest_of(values: ArrayLike) -> str:
    return hashlib.sha256(_rounded(values).astype("<f8").tobytes()).hexdigest()


def _text(content: object) -> str:
    return json.dumps(content, sort_keys=True)
