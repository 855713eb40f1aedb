"""Tell what kind of file holds a time series, and read it as a table."""

import re

from mdop_lib.inputs.source import Source
from mdop_lib.inputs.timeseries import green_button, nem12
from mdop_lib.inputs.timeseries.table import HEAD, MAX_MB, MAX_ROWS, Table, text_table, too_large
from mdop_lib.inputs.timeseries.workbook import OLD_WORKBOOK, WORKBOOK, workbook_table
from mdop_lib.io.text import decode, read_bytes

OPENING = 20_000  # characters in which a format shows itself
EPW = r'(?im)^ *"?LOCATION"? *[,;\t|].*\n[\s,;|]*"?DESIGN CONDITIONS'


def read_table(source: Source) -> Table:
    data = read_bytes(source.path, MAX_MB)
    if data.startswith(OLD_WORKBOOK):
        raise source.error("an old or password-protected Excel workbook; save it as a plain .xlsx or as CSV")
    if data.startswith(WORKBOOK):
        return workbook_table(source, data)
    text = decode(data, source.path, source.settings.encoding, f"set {source.option('encoding')}")
    if re.match(r"\s*<", text) and green_button.MARK.search(text):
        return green_button.green_button_table(source, text)
    if text.count("\n") > MAX_ROWS + HEAD:
        raise too_large(source)
    if nem12.MARK.search(text[:OPENING]):
        return nem12.nem12_table(source, text)
    if re.search(EPW, text[:OPENING]) or re.match(r'(?s)\s*\{.*"latitude"', text[:OPENING]):
        raise source.error(
            f"this is a weather file, not a profile; name it in a case as `weather: {{file: {source.path.name}}}`, "
            "and give a plant `pv: {}` or `wind` in place of its `profile`"
        )
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*[{\[])", text):
        raise source.error("this is HTML, XML or JSON, not a table; export it as CSV or xlsx")
    return text_table(source, text)
