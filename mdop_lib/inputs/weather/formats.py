"""Tell a weather file's format from its first lines, and read those that pvlib knows."""

import csv
import io
import json
import re
from contextlib import suppress
from types import ModuleType

import pandas as pd

from mdop_lib.errors import require
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.dates import DAY
from mdop_lib.inputs.timeseries.files import EPW, OPENING
from mdop_lib.inputs.timeseries.table import MAX_MB, comma_lines
from mdop_lib.inputs.timeseries.workbook import OLD_WORKBOOK, WORKBOOK
from mdop_lib.inputs.weather.contents import NSRDB_WIND_HEIGHT_M, Contents, place_name, seconds_of
from mdop_lib.inputs.weather.tables import named_columns, read_weather_table
from mdop_lib.io.text import decode, read_bytes

# What pvlib's readers raise on a damaged file, as they check nothing themselves.
DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, OSError, csv.Error)
EPW_FIELDS = 35


def read_contents(source: Source) -> Contents:
    data = read_bytes(source.path, MAX_MB)
    if data.startswith((WORKBOOK, OLD_WORKBOOK)):
        return read_weather_table(source)
    text = decode(data, source.path, source.settings.encoding, f"set {source.option('encoding')}").strip()
    iotools = require("pvlib.iotools", "weather")
    for name, mark, reader in ONLY_BY_OWN_READER:
        if re.search(mark, text[:OPENING]):
            try:
                return reader(iotools, text)
            except DAMAGE as error:
                cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).partition("\n")[0][:120]
                raise source.error(f"not a readable {name} file ({cause}); download it again") from None
    for mark, reader in ALSO_TABLES:
        if re.search(mark, text[:OPENING]):
            with suppress(*DAMAGE):
                contents = reader(iotools, text)
                if {"ghi", "poa_global", "poa_direct"} & set(contents.rows):
                    return contents
    return read_weather_table(source)


def _as_served(text: str, first: str) -> list[str]:
    """From the line that matches `first`, without a spreadsheet's separators, decimal commas and empty rows."""
    found = re.search(first, text)
    return list(filter(None, comma_lines(text[found.start() if found else 0 :])))


def _epw(iotools: ModuleType, text: str) -> Contents:
    # Older files lack the last few fields, and pvlib needs them all.
    lines = (",".join((line.split(",") + [""] * EPW_FIELDS)[:EPW_FIELDS]) for line in _as_served(text, EPW))
    rows, site = iotools.read_epw(io.StringIO("\n".join(lines)))
    stamps = seconds_of(rows.index)
    if len(rows) >= 2 * rows.index.nunique():  # several rows to an hour, each with the minute that ends it
        stamps = stamps + (rows.minute.to_numpy(int) - int(rows.minute.min())) * 60
    # PVGIS writes the site's zone in the heading, but leaves the rows in UTC.
    pvgis = site["data_type"] == "ECMWF/ERA" and site["city"] == "unknown"
    before_end = re.search(r"Irradiance Time Offset \(h\): *(-[\d.]+)", text[:OPENING])
    return Contents(
        "PVGIS EPW" if pvgis else "EPW",
        rows,
        stamps,
        place_name(site["city"], site["state-prov"], site["country"]),
        site["latitude"],
        site["longitude"],
        site["altitude"],
        clock_hours=0 if pvgis else site["TZ"],
        site_hours=site["TZ"] or None if pvgis else site["TZ"],
        sampled_hours=1 + float(before_end[1]) if before_end else None,
    )


def _tmy3(iotools: ModuleType, text: str) -> Contents:
    rows, site = iotools.read_tmy3(io.StringIO("\n".join(_as_served(text, TMY3))), map_variables=True)
    starts = rows.index - pd.Timedelta(hours=1)
    # pvlib ends 28 February of a leap year on 1 March, so that hour would start on the 29th.
    stamps = seconds_of(starts) - DAY * ((starts.month == 2) & (starts.day == 29))
    place = place_name(site["Name"], site["State"])
    position = site["latitude"], site["longitude"], site["altitude"]
    return Contents("TMY3", rows, stamps, place, *position, clock_hours=site["TZ"], site_hours=site["TZ"])


def _nsrdb(iotools: ModuleType, text: str) -> Contents:
    rows, site = iotools.read_nsrdb_psm4(io.StringIO(text), map_variables=True)
    return Contents(
        "NSRDB",
        rows,
        seconds_of(rows.index),
        place_name(site["City"], site["State"], site["Country"]),
        site["latitude"],
        site["longitude"],
        site["altitude"],
        clock_hours=site["Time Zone"],
        site_hours=site["Local Time Zone"],
        sampled_hours=0,
        wind_height_m=NSRDB_WIND_HEIGHT_M,
    )


def _pvgis(rows: pd.DataFrame, site: dict[str, float], sampled_hours: float | None, tilt: float | None) -> Contents:
    if rows.index.hasnans:
        raise ValueError("some rows have no time")
    position = float(site["latitude"]), float(site["longitude"]), float(site["elevation"])
    sampled_hours = None if sampled_hours is None else float(sampled_hours)
    stamps = seconds_of(rows.index)
    return Contents("PVGIS", rows, stamps, "", *position, clock_hours=0, sampled_hours=sampled_hours, plane_tilt=tilt)


def _pvgis_typical_csv(iotools: ModuleType, text: str) -> Contents:
    rows, about = iotools.read_pvgis_tmy(io.BytesIO(text.encode()), "csv", map_variables=True)
    return _pvgis(rows, about["inputs"], about["inputs"].get("irradiance time offset"), None)


def _pvgis_hourly_csv(iotools: ModuleType, text: str) -> Contents:
    rows, about = iotools.read_pvgis_hourly(io.StringIO(text), "csv", map_variables=True)
    return _pvgis(rows, about["inputs"], None, float(about["inputs"]["Slope"].split()[0]))


def _pvgis_json(iotools: ModuleType, text: str) -> Contents:
    reader = iotools.read_pvgis_tmy if '"tmy_hourly"' in text else iotools.read_pvgis_hourly
    rows, about = reader(io.StringIO(text), "json", map_variables=True)
    site = about["inputs"]["location"]
    tilt = about["inputs"].get("mounting_system", {}).get("fixed", {}).get("slope", {}).get("value")
    return _pvgis(rows, site, site.get("irradiance_time_offset"), tilt)


def _nasa_json(iotools: ModuleType, text: str) -> Contents:
    answer = json.loads(text)
    table = pd.DataFrame(answer["properties"]["parameter"])
    if len(table.index[0]) != len("2024013113"):
        raise ValueError("its rows are not hours")
    units = [answer.get("parameters", {}).get(name, {}).get("units", "") for name in table]
    rows, wind_height = named_columns(list(table), units, lambda i: table.iloc[:, i].to_numpy(float))
    longitude, latitude, *elevation = map(float, answer["geometry"]["coordinates"])
    return Contents(
        "NASA POWER",
        rows,
        seconds_of(pd.to_datetime(table.index, format="%Y%m%d%H")),
        "",
        latitude,
        longitude,
        elevation[0] if elevation else None,
        clock_hours={"UTC": 0, "LST": round(longitude / 15)}.get(answer["header"].get("time_standard")),
        wind_height_m=wind_height,
    )


TMY3 = r'(?im)^.*\d.*\n[\s,;|]*"?Date \(MM/DD/YYYY\)'
ONLY_BY_OWN_READER = (
    ("EPW", EPW, _epw),
    ("TMY3", TMY3, _tmy3),
    ("hourly NASA POWER", r'(?s)\A\{.*"(geometry|properties)"', _nasa_json),
    ("PVGIS JSON", r"\A\{", _pvgis_json),
)
# pvlib needs these exactly as they were served. One that was cut short or saved again is read as a table.
ALSO_TABLES = (
    (r"\ASource,Location ID,", _nsrdb),
    (r"(?s)\ALatitude \(decimal degrees\).*\nmonth,year", _pvgis_typical_csv),
    (r"\ALatitude \(decimal degrees\)", _pvgis_hourly_csv),
)
