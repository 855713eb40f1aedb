"""Validate a case's fields, and word each fault with its file, line, field and mend."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from mdop_lib.case.case import SITE_KEYS
from mdop_lib.case.schema import BUSBAR, FORMAT, MAX_UNITS, Spec
from mdop_lib.case.spelling import amount, in_kilo
from mdop_lib.errors import InputError
from mdop_lib.inputs.wording import Fault, as_written, explain
from mdop_lib.inputs.yamltree import Place
from mdop_lib.io.text import listing, quote, suggest

MAX_BUSES = 10_000
MAX_SHOWN = 10

SIZES = {"generator": (), "battery": ("mva", "mwh"), "renewable": ("mw",)}
TO_NAME = {
    "sites": "say where equipment may be built, such as sites: [{bus: BUS, generators: [TYPE]}]",
    "loads": "list the loads, such as loads: [{bus: BUS, p_mw: 0.5, profile: COLUMN}]",
    "profiles": "name the time series, such as profiles: {file: load.csv}",
}


@dataclass
class Origin:
    """Where fields came from: a file and its lines, and the arguments that replaced some of them."""

    name: str
    fields: Any = None
    lines: dict[Place, int] = field(default_factory=dict)
    replaced: dict[Place, str] = field(default_factory=dict)

    def at(self, place: Place) -> str:
        """Such as `case.yaml, line 7: generator_types.D1.efficiency`; the path is one that overrides accept."""
        place, _ = as_written(self.fields, place)
        parts, node = [], self.fields
        for key in place:
            try:
                node = node[key]
            except (LookupError, TypeError):
                node = None
            name = node.get("name") if isinstance(key, int) and isinstance(node, dict) else None
            parts.append(str(name or key)[:60])
        around = [place[:n] for n in range(len(place), 0, -1)]
        argument = next((self.replaced[p] for p in around if p in self.replaced), None)
        line = next((f"line {self.lines[p]}" for p in around if p in self.lines), None)
        where = ", ".join(filter(None, (self.name, argument or line)))
        return f"{where}: {'.'.join(parts)}" if parts else where

    def error(self, *faults: Fault) -> InputError:
        shown = [f"{self.at(place)}: {message}" for place, message in faults[:MAX_SHOWN]]
        return InputError("\n".join(shown + [f"and {len(faults) - MAX_SHOWN} more"] * (len(faults) > MAX_SHOWN)))


def validate(origin: Origin, needs_file: bool) -> Spec:
    fields = origin.fields
    version = str(fields.get("format"))
    if re.fullmatch(r"\d+(\.\d+)?", version) and float(version) > FORMAT:
        message = f"format {version} is newer than format {FORMAT}, which this version reads; upgrade mdop_lib"
        raise origin.error((("format",), message))
    absent = [key for key in TO_NAME if not fields.get(key) and (key != "profiles" or needs_file)]
    faults: list[Fault] = []
    try:
        spec = Spec.model_validate(fields)
    except ValidationError as error:
        faults = [fault for fault in explain(error, Spec, fields) if not (fault[0] and fault[0][0] in absent)]
    misspelt = " ".join(message for place, message in faults if len(place) == 1)
    faults += [((key,), f"still to be named; {TO_NAME[key]}") for key in absent if f"mean '{key}'" not in misspelt]
    faults = faults or [*_network(spec), *_equipment(spec, fields), *_limits(spec), *_c_rates(spec)]
    if faults:
        raise origin.error(*faults)
    return spec


def _network(spec: Spec) -> Iterator[Fault]:
    lines = spec.network.lines if spec.network else ()
    users: list[tuple[Place, str]] = [
        ((key, i, "bus"), each.bus) for key in ("loads", "sites") for i, each in enumerate(getattr(spec, key))
    ]
    users += [(("grid", "bus"), spec.grid.bus)] if spec.grid else []
    group = {bus: bus for line in lines for bus in (line.from_bus, line.to_bus)}
    count = len(group or {bus for _, bus in users})
    if count > MAX_BUSES:
        yield ("network",), f"{count:,} buses are over the limit of {MAX_BUSES:,}; merge some"
        return

    def root(bus: str) -> str:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    for i, line in enumerate(lines):
        a, b = root(line.from_bus), root(line.to_bus)
        if a == b:
            ends = f"the line from {quote(line.from_bus)} to {quote(line.to_bus)}"
            mend = "a feeder must be radial, so remove one line of the loop, or merge parallel lines"
            yield ("network", "lines", i), f"{ends} closes a loop; {mend}"
        group[b] = a
    islands: dict[str, list[str]] = {}
    for bus in group:
        islands.setdefault(root(bus), []).append(bus)
    parts = sorted(islands.values(), key=len, reverse=True)
    for part in parts[1 : MAX_SHOWN + 1]:
        first = next(i for i, line in enumerate(lines) if root(line.from_bus) == root(part[0]))
        message = f"buses {listing(part)} form an island, cut off from bus {quote(parts[0][0])}"
        yield ("network", "lines", first), f"{message}; add the line that joins them, or remove them"
    for place, bus in [user for user in users if lines and user[1] not in group][: MAX_SHOWN + 1]:
        if bus == BUSBAR:
            yield place, f"missing; with a network, name a bus: {listing(group)}"
        else:
            yield place, f"no line reaches bus {quote(bus)}, so it is an island; add a line, or {suggest(bus, group)}"


def _equipment(spec: Spec, fields: object) -> Iterator[Fault]:
    kinds: dict[str, str] = {}
    for kind in SITE_KEYS:
        for i, each in enumerate(getattr(spec, f"{kind}_types")):
            if each.name in kinds:
                message = f"{quote(each.name)} already names a {kinds[each.name]} type; rename one of them"
                yield (f"{kind}_types", i, "name"), message
            kinds.setdefault(each.name, kind)
    count = sum(len(getattr(site, key)) for site in spec.sites for key in SITE_KEYS.values())
    count += sum(unit.count for site in spec.sites for unit in site.existing)
    if max(count, len(kinds)) > MAX_UNITS:
        yield ("sites",), f"over the limit of {MAX_UNITS:,} types, or candidates and existing units; offer fewer"
        return
    for i, site in enumerate(spec.sites):
        for kind, key in SITE_KEYS.items():
            _, written = as_written(fields, ("sites", i, key))
            for name in dict.fromkeys(getattr(site, key)):
                listed = isinstance(written, list) and name in written
                place: Place = ("sites", i, key, written.index(name) if listed else name)
                if name not in kinds:
                    mend = suggest(name, [known for known in kinds if kinds[known] == kind])
                    yield place, f"{quote(name)} is not in {kind}_types; add it there, or {mend}"
                elif kinds[name] != kind:
                    yield place, f"{quote(name)} is a {kinds[name]} type; list it under {SITE_KEYS[kinds[name]]}"
        for k, unit in enumerate(site.existing):
            place = ("sites", i, "existing", k)
            if unit.type not in kinds:
                yield (*place, "type"), f"no type is named {quote(unit.type)}; {suggest(unit.type, kinds)}"
                continue
            fitting = SIZES[kinds[unit.type]]
            for size in ("mva", "mwh", "mw"):
                if getattr(unit, size) is not None and size not in fitting:
                    sizes = ", or ".join(" and ".join(keys) for keys in (fitting, map(in_kilo, fitting)))
                    mend = f"use {sizes}" if fitting else "remove it: the type's highest output is its size"
                    yield (*place, size), f"does not apply to the {kinds[unit.type]} {quote(unit.type)}; {mend}"


def _limits(spec: Spec) -> Iterator[Fault]:
    unmeasured = [t.name for t in spec.generator_types if not (t.litres_per_mwh or t.no_load_litres_per_hour)]
    for key in ("fuel_litres_per_year", "co2_kg_per_year"):
        if unmeasured and getattr(spec.limits, key) is not None:
            mend = "give each a fuel_curve or litres_per_kwh"
            yield ("limits", key), f"the fuel of {listing(unmeasured)} is not stated, so it cannot be limited; {mend}"


def _c_rates(spec: Spec) -> Iterator[Fault]:
    rated = {each.name: each for each in spec.battery_types}
    for i, site in enumerate(spec.sites):
        for k, unit in enumerate(site.existing):
            if (battery := rated.get(unit.type)) and battery.c_rate and unit.mva:
                most = battery.c_rate * (unit.mwh or battery.energy_mwh)
                if unit.mva > most and not math.isclose(unit.mva, most):
                    finding = f"is above the {amount(most, 'MVA')} that a c_rate of {battery.c_rate:g} allows"
                    yield ("sites", i, "existing", k, "mva"), f"{finding}; lower it, or raise the type's c_rate"
