"""Get the tables of a pandapower network: a JSON or Excel file, a network that pandapower ships, or a SimBench code.

Files are read as plain tables. pandapower's own loaders also rebuild Python objects that a file names.
"""

import difflib
import inspect
import io
import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from mdop_lib.errors import InputError, require
from mdop_lib.inputs.feeders.imported import MAX_MB, read_text
from mdop_lib.io.text import read_bytes


def named_net(name: str) -> Mapping[str, Any]:
    if re.fullmatch(r"\d-\w+-[\w.]+-[\w.]*-\d-(no_)?sw", name):
        simbench = require("simbench", "feeders")
        if name not in (codes := simbench.collect_all_simbench_codes()):
            raise InputError(f"there is no such file or SimBench code{_nearest(name, codes)}")
        with warnings.catch_warnings(action="ignore"):
            return simbench.get_simbench_net(name)
    makers = {
        key: maker
        for key, maker in inspect.getmembers(require("pandapower.networks", "feeders"), inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
        and all(
            p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in inspect.signature(maker).parameters.values()
        )
    }
    if name not in makers:
        raise InputError(f"there is no such file, and pandapower ships no such network{_nearest(name, list(makers))}")
    with warnings.catch_warnings(action="ignore"):
        return makers[name]()


def _nearest(name: str, known: list[str]) -> str:
    return "".join(f"; did you mean {near}?" for near in difflib.get_close_matches(name, known, 1))


def json_net(path: Path) -> Mapping[str, Any]:
    text = read_text(path)
    try:
        net = json.loads(text)
        net = net.get("_object", net)
        net = json.loads(net) if isinstance(net, str) else net
        return {
            key: _json_table(table["_object"], table.get("orient"))
            for key, table in net.items()
            if isinstance(table, dict) and table.get("_class") == "DataFrame" and not table.get("is_multiindex")
        }
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"this is not a pandapower network ({error}); save one with pandapower.to_json") from error


def _json_table(text: str, orient: Any) -> pd.DataFrame:
    """Left to guess, pandas takes large indices, and columns with names such as `timestamp`, for dates."""
    table = pd.read_json(
        io.StringIO(text), orient=orient, dtype=False, convert_axes=False, convert_dates=False, precise_float=True
    )
    numbered = all(str(index).isdecimal() for index in table.index)  # some layouts hold the indices as text
    return table.set_axis(table.index.astype("int64")) if numbered else table


def excel_net(path: Path) -> Mapping[str, Any]:
    require("openpyxl", "feeders")
    data = io.BytesIO(read_bytes(path, MAX_MB))
    try:
        sheets = pd.read_excel(data, sheet_name=None, index_col=0, engine="openpyxl")
    except (ValueError, KeyError, OSError, BadZipFile) as error:
        raise InputError(f"this is not an Excel workbook ({error}); save one with pandapower.to_excel") from error
    tables = {name: sheet.dropna(how="all") for name, sheet in sheets.items()}
    return {name: t.set_axis(t.index.astype(int)) if _whole(t.index) else t for name, t in tables.items()}


def _whole(index: pd.Index) -> bool:
    """An empty row turns a sheet's row numbers into floats."""
    return index.dtype == float and not index.hasnans
