"""NEM12, the interval data of Australian meters, read by nemreader."""

import math
import re

from mdop_lib.case.series_schema import UNITS
from mdop_lib.errors import require
from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries.cells import is_number, unit_in
from mdop_lib.inputs.timeseries.clock import show
from mdop_lib.inputs.timeseries.recording import wall_seconds
from mdop_lib.inputs.timeseries.table import MAX_ROWS, Table, comma_lines, table_of_channels, too_large

MARK = re.compile(r'(?m)^ *"?200"? *[,;\t|].*[A-Za-z].*\n[\s,;|]*"?300"? *[,;\t|] *"?\d{8}\b')
FIELDS_AFTER_READINGS = 5  # of a day's record; a spreadsheet drops them where they are empty
NO_DATA = "N"  # the quality of an interval whose 0 is no reading


def nem12_table(source: Source, text: str) -> Table:
    """A column for each meter and channel of real power or energy, such as E1 for use and B1 for export."""
    nemreader = require("nemreader.nem_reader", "nem12")
    if sum(map(text.count, ",;\t")) > 2 * MAX_ROWS:
        raise too_large(source)
    try:
        meters = nemreader.parse_nem12_rows(_records(source, text)).readings
    except (ValueError, AttributeError) as error:
        if not (line := re.fullmatch(r"Unable to parse line (\d+)", str(error))):
            raise
        raise source.error("not a valid NEM12 record; download the file again", int(line[1])) from None
    channels: dict[str, dict[int, float]] = {}
    revised = 0
    for meter, by_suffix in meters.items():
        for suffix, readings in by_suffix.items():
            units = {text: unit_in(text) for text in {reading.uom for reading in readings}}
            for reading in (each for each in readings if units[each.uom] in UNITS):
                channel = channels.setdefault(
                    f"{meter * (len(meters) > 1)} {suffix} ({units[reading.uom]})".strip(), {}
                )
                start, absent = wall_seconds(reading.t_start), reading.quality_method.startswith(NO_DATA)
                revised += start in channel
                channel[start] = math.nan if absent or reading.read_value is None else reading.read_value
    if not channels:
        raise source.error("has no channel in kWh, Wh, MWh or kW; download the meter's consumption")
    if revised:
        source.notify(f"{revised} intervals are given again further down; the later readings are kept")
    return table_of_channels(source, channels, show)


def _records(source: Source, text: str) -> list[list[str]]:
    """A record for each line. nemreader would skip or cut a day of the wrong length, so that is refused here."""
    records = [line.split(",") for line in comma_lines(text)]
    intervals = None
    for line, record in enumerate(records, 1):
        if record[0] not in ("200", "300", "400", "500", "900"):
            record.clear()
        elif record[0] == "200":
            minutes = record[8] if len(record) > 8 else ""
            if not minutes.isdecimal() or not int(minutes) or 1440 % int(minutes):
                raise source.error("this 200 record has no valid interval length in its ninth field", line)
            intervals = 1440 // int(minutes)
        elif record[0] == "300":
            found = next((n for n, cell in enumerate(record[2:]) if cell and not is_number(cell)), len(record) - 2)
            if found != intervals:
                cause = f"has {found} readings where its 200 record gives {intervals or 'no'} intervals"
                raise source.error(f"this day {cause}; download the file again", line)
        record += [""] * FIELDS_AFTER_READINGS * bool(record)
    return records
