"""Weather in a table with headings: PVWatts, NASA POWER, SAM, or the user's own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.cells import numbers
from mdop_lib.inputs.timeseries.files import read_table
from mdop_lib.inputs.timeseries.table import Table
from mdop_lib.inputs.timeseries.timeline import read_timeline
from mdop_lib.inputs.weather.contents import HOUR, MAST_HEIGHT_M, NSRDB_WIND_HEIGHT_M, Contents, place_name
from mdop_lib.io.text import fold, listing

# Headings, folded and without their unit, for each of pvlib's names.
HEADINGS = {
    "ghi": r"ghi|gh|g h|allsky sfc sw dwn|global( horizontal)?( irradiance| radiation)?|shortwave radiation",
    "dni": r"dni|dn|gb n|allsky sfc sw dni|beam( irradiance)?|direct normal( irradiance| radiation)?",
    "dhi": r"dhi|df|gd h|allsky sfc sw diff|diffuse( horizontal)?( irradiance| radiation)?",
    "poa_global": r"poa( global)?|g i",
    "poa_direct": r"gb i",
    "poa_sky_diffuse": r"gd i",
    "poa_ground_diffuse": r"gr i",
    "temp_air": r"t2m|tdry|tamb|temp air|dry bulb|(ambient |air |dry bulb )?temp(erature)?( 2m)?",
}
WIND = r"(?:ws|wspd|wind ?speed|wind)(?: at)? ?(?:([1-9]\d*) ?m)?"
# A unit in a heading, and the factor and then the shift that give W/m², °C or m/s. MJ are per hour.
CONVERSIONS = (
    (r"\bMJ\b", 1e6 / HOUR, 0.0),
    (r"(?i)\bkW(h|-hr)? ?/ ?m", 1e3, 0.0),
    (r"(?i)\bkm ?/ ?h|\bkph\b", 1 / 3.6, 0.0),
    (r"(?i)\bmph\b", 0.44704, 0.0),
    (r"(?i)\b(knots?|kn|kt)\b", 0.51444, 0.0),
    (r"[(\[°] ?(deg ?)?F\b", 5 / 9, -160 / 9),
    (r"[(\[]K[)\]]", 1.0, -273.15),
)
FORMATS = {
    "PVWatts": r"PVWatts",
    "NASA POWER": r"NASA/POWER",
    "PVGIS": r"\(decimal degrees\)",
    "SAM": r"(?i)\Asource\b",
}
NUMBER = r"([-+]?\d+(?:[.,]\d+)?)"


def read_weather_table(source: Source) -> Contents:
    table = read_table(source)
    above = "\n".join(" ".join(row) for row in table.titles)
    format = next((name for name, mark in FORMATS.items() if re.search(mark, above)), "table")
    if format != "table":  # these never follow a summer time
        table = replace(table, source=replace(source, settings=source.settings.model_copy(update={"timezone": None})))

    def values(column: int) -> np.ndarray:
        return numbers(table.columns[column], table.lines, table.label(column), source, table.separator)

    units = [_described(name, above) if format == "NASA POWER" else "" for name in table.names]
    default_height = NSRDB_WIND_HEIGHT_M if format == "PVWatts" or "NSRDB" in above else MAST_HEIGHT_M
    rows, wind_height = named_columns(table.names, units, values, default_height)
    if rows.columns.intersection(["ghi", "dni", "poa_global", "poa_direct", "wind_speed"]).empty:
        raise source.error(
            f"found no sunlight or wind among the columns {listing(map(table.label, range(len(table.names))))}; name "
            "an EPW, TMY3, NSRDB, SAM, PVGIS, PVWatts or NASA POWER file, or a table with GHI or Wind Speed"
        )
    line = read_timeline(table, HOUR)
    if not line.dated:
        raise source.error(f"the rows have no dates; add them, or give the first with {source.option('begins')}")
    facts = _facts(table, above)
    longitude = _coordinate(facts, r"lon(?:g|gitude)?", "W")
    clock = _number(facts, r"(?<!local )(?:time ?zone|tz)") if format == "SAM" else None
    site = _number(facts, "local time zone") or clock or None
    ahead = int(line.offset.min())  # the stamps are given on standard time
    if line.utc or format == "PVGIS":
        clock, site = ahead / HOUR, ahead / HOUR or None
    elif format == "NASA POWER" and longitude is not None and (named := re.search(r"\bin (UTC|LST)\b", above)):
        clock = 0 if named[1] == "UTC" else round(longitude / 15)
    return Contents(
        format,
        rows.iloc[line.rows],
        line.times + ahead - line.step * line.ending,
        place_name(*re.findall(r"(?im)^(?:requested location|city|state|country)\b:? *(.*)", facts)),
        _coordinate(facts, r"lat(?:itude)?", "S"),
        longitude,
        _number(facts, r"(?:elev(?:ation)?|altitude)(?: from .*=)?"),
        clock_hours=clock,
        site_hours=site,
        sampled_hours=_number(facts, "irradiance time offset"),
        wind_height_m=wind_height,
        plane_tilt=_number(facts, "slope"),
        typical=line.typical,
    )


def named_columns(
    headings: Sequence[str], units: Sequence[str], values: Callable[[int], np.ndarray], height_m: float = MAST_HEIGHT_M
) -> tuple[pd.DataFrame, float]:
    """The columns that hold weather, under pvlib's names and units, and the height of the wind among them.

    Of several winds the highest is kept, as it is the least disturbed by the ground.
    """

    def converted(column: int) -> np.ndarray:
        text = f"{headings[column]} {units[column]}"
        factor, shift = next(((a, b) for unit, a, b in CONVERSIONS if re.search(unit, text)), (1.0, 0.0))
        return values(column) * factor + shift

    bare = [fold(re.sub(r"(?i)[(\[](?![hni][)\]]|\d+ ?m[)\]]).*", "", heading)) for heading in headings]
    bare = [re.sub(r" (k?wh? m ?2|m s|km h|c)$", "", heading) for heading in bare]
    columns = {}
    for name, pattern in HEADINGS.items():
        if found := [i for i, heading in enumerate(bare) if re.fullmatch(pattern, heading)]:
            columns[name] = converted(found[0])
    winds = {float(m[1] or height_m): i for i, heading in enumerate(bare) if (m := re.fullmatch(WIND, heading))}
    if winds:
        columns["wind_speed"] = converted(winds[max(winds)])
    return pd.DataFrame(columns), max(winds, default=height_m)


def _described(heading: str, above: str) -> str:
    """The unit that ends NASA POWER's line about a column."""
    found = re.search(rf"(?m)^{re.escape(heading)}\s.*(\(.*\))", above)
    return found[1] if found else ""


def _facts(table: Table, above: str) -> str:
    """The lines above the table as `name value`. SAM has the names in one row, and the values in the next."""
    for names, values in zip(table.titles, table.titles[1:], strict=False):
        if {"lat", "latitude"} & set(map(fold, names)) and {"lon", "long", "longitude"} & set(map(fold, names)):
            return "\n".join(f"{name} {value}" for name, value in zip(names, values, strict=False))
    return above


def _number(facts: str, name: str) -> float | None:
    found = re.search(rf"(?i)\b{name} *(?:\([^)\n]*\))?[:= \t]*{NUMBER}", facts)
    return float(found[1].replace(",", ".")) if found else None


def _coordinate(facts: str, name: str, negative: str) -> float | None:
    """Degrees north or east. A hemisphere may stand in the name's brackets or after the number."""
    facts = re.sub(r"(?i)lat\W+lon\w*:.*", "", facts)  # PVWatts repeats both in one cell
    found = re.search(rf"(?i)\b{name} *(\([^)\n]*\))?[:= \t]*{NUMBER}(°? ?[NSEW]\b)?", facts)
    if not found:
        return None
    degrees = float(found[2].replace(",", "."))
    return -degrees if re.search(rf"\b{negative}\b", f"{found[1]} {found[3]}") else degrees
