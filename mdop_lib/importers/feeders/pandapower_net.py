"""Read a pandapower network: an object, a JSON or Excel file, a network that pandapower ships, or a SimBench code.

Files are read as plain tables. pandapower's own loaders also rebuild Python objects that a file names.
"""

import difflib
import inspect
import io
import json
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import pandas as pd

from mdop_lib.errors import InputError, require
from mdop_lib.importers.feeders.imported import MAX_MB, THREE_PHASES, Branch, Device, ImportedFeeder, read_text
from mdop_lib.io.text import read_bytes

UNLIMITED_KA = 1000  # converted cases write 99999 for "no limit"
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
UNMODELLED = ("dcline", "tcsc", "svc", "ssc", "vsc", "line_dc")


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
            key: pd.read_json(
                io.StringIO(table["_object"]), orient=table.get("orient"), dtype=False, precise_float=True
            )
            for key, table in net.items()
            if isinstance(table, dict) and table.get("_class") == "DataFrame" and not table.get("is_multiindex")
        }
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"this is not a pandapower network ({error}); save one with pandapower.to_json") from error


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


def read_pandapower(net: Mapping[str, Any], name: str) -> ImportedFeeder:
    if not isinstance(net.get("bus"), pd.DataFrame) or "vn_kv" not in net["bus"]:
        raise InputError("it has no `bus` table with `vn_kv`; save the network with pandapower.to_json or to_excel")
    if "p_kw" in net.get("load", ()):
        raise InputError("it was saved by pandapower 1; open it in a current pandapower and save it again")
    reader = _Reader(net, ImportedFeeder(name))
    try:
        return reader.read()
    except KeyError as error:
        raise InputError(f"{reader.place} lacks {error}, or names a bus that does not exist; correct it") from error
    except InputError:
        raise
    except (TypeError, ValueError, ZeroDivisionError) as error:
        raise InputError(f"{reader.place} has a value that cannot be used ({error}); correct it") from error


class _Reader:
    def __init__(self, net: Mapping[str, Any], grid: ImportedFeeder) -> None:
        self.net, self.grid, self.place = net, grid, "the bus table"
        self.bus: dict[int, str] = {}
        self.dead: set[int] = set()
        self.opened: dict[str, set[int]] = {}

    def read(self) -> ImportedFeeder:
        self._buses()
        self._switches()
        self._lines()
        self._transformers()
        self._devices()
        return self.grid

    def _rows(self, table: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """The rows in service, each without its empty cells."""
        frame = self.net.get(table, pd.DataFrame())
        for index, cells in zip(frame.index, frame.to_dict("records"), strict=True):
            row = {key: value for key, value in cells.items() if pd.isna(value) is not True}
            self.place = name = f"{table}.{index}"
            at = {row.get(key) for key in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")}
            if not row.get("in_service", True) or at & self.dead:
                self.grid.note("Dropped elements that are out of service", name)
            elif name in self.opened and table != "trafo3w":
                self.grid.note("Dropped branches with an open switch", name)
            else:
                yield name, row

    def _buses(self) -> None:
        """Buses keep their names if those tell them apart, and otherwise take their indices."""
        table = self.net["bus"]
        names = [str(name).strip() if pd.notna(name) else "" for name in table.get("name", [])]
        distinct = len(set(names) - {""}) == len(table)
        self.bus = dict(zip(table.index, names if distinct else map(str, table.index), strict=True))
        self.dead = set(table.index[~table["in_service"].astype(bool)]) if "in_service" in table else set()
        self.grid.kv = {self.bus[index]: float(kv) for index, kv in table["vn_kv"].items()}
        if {"min_vm_pu", "max_vm_pu"} <= set(table):
            loaded = table[table.index.isin(self.net.get("load", {}).get("bus", []))]
            self.grid.band = (
                float(loaded["min_vm_pu"].astype(float).max()),
                float(loaded["max_vm_pu"].astype(float).min()),
            )

    def _switches(self) -> None:
        """Closed ideal couplers make one bus of several, as they do in pandapower."""
        nx = require("networkx", "feeders")
        coupled, resistive = nx.Graph(), []
        for name, row in self._rows("switch"):
            if row["et"] != "b":
                if not row["closed"]:
                    self.opened.setdefault(f"{SWITCHED[row['et']]}.{int(row['element'])}", set()).add(row["bus"])
            elif not row["closed"] or row["element"] in self.dead:
                self.grid.note("Dropped open bus couplers", name)
            elif row.get("z_ohm", 0) > 0:
                resistive.append((name, row))
            else:
                coupled.add_edge(row["bus"], row["element"])
        for group in nx.connected_components(coupled):
            first, *others = sorted(group)
            for other in others:
                self.grid.note(
                    "Buses joined by closed switches are merged", f"{self.bus[other]} into {self.bus[first]}"
                )
                del self.grid.kv[self.bus[other]]
                self.bus[other] = self.bus[first]
        for name, row in resistive:
            a, b = self.bus[row["bus"]], self.bus[row["element"]]
            ohm = row["z_ohm"] * (2 + 1j) / math.sqrt(5)  # pandapower's R/X of 2 for switches
            self.grid.branches.append(Branch((name,), a, b, ohm / self.grid.kv[a] ** 2))

    def _lines(self) -> None:
        grid = self.grid
        for name, row in self._rows("line"):
            a, b, count = self.bus[row["from_bus"]], self.bus[row["to_bus"]], row.get("parallel", 1)
            ohm = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * row["length_km"] / count
            ka, mva = row.get("max_i_ka", 0), math.inf
            if 0 < ka < UNLIMITED_KA:
                mva = math.sqrt(3) * grid.kv[a] * ka * row.get("df", 1) * count
            else:
                grid.note("Lines that state no ampacity have no limit", name)
            grid.branches.append(Branch((name,), a, b, ohm / grid.kv[a] ** 2, mva))
            if row.get("c_nf_per_km") or row.get("g_us_per_km"):
                grid.note("Line charging is dropped")
        for name, row in self._rows("impedance"):
            z = complex(row["rft_pu"], row["xft_pu"]) / row["sn_mva"]
            grid.branches.append(Branch((name,), self.bus[row["from_bus"]], self.bus[row["to_bus"]], z))

    def _transformers(self) -> None:
        for name, row in self._rows("trafo"):
            mva = row["sn_mva"] * row.get("parallel", 1)
            z = _short_circuit(row, "") / mva * self._off_nominal(row, "lv") ** 2
            self._star(name, row, {side: (z / 2, mva * row.get("df", 1)) for side in ("hv", "lv")})
        for name, row in self._rows("trafo3w"):
            mva = {side: row[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")}
            pairs = {"lv": ("hv", "mv"), "hv": ("mv", "lv"), "mv": ("lv", "hv")}  # by the winding that is left out
            across = {out: _short_circuit(row, f"_{a}") / min(mva[a], mva[b]) for out, (a, b) in pairs.items()}
            closed = [side for side in mva if row[f"{side}_bus"] not in self.opened.get(name, ())]
            self._star(name, row, {side: (sum(across.values()) / 2 - across[side], mva[side]) for side in closed})

    def _off_nominal(self, row: dict[str, Any], side: str) -> float:
        return row[f"vn_{side}_kv"] / self.grid.kv[self.bus[row[f"{side}_bus"]]]

    def _star(self, name: str, row: dict[str, Any], legs: dict[str, tuple[complex, float]]) -> None:
        grid = self.grid
        grid.add_transformer(name, [(self.bus[row[f"{side}_bus"]], *leg) for side, leg in legs.items()], THREE_PHASES)
        grid.note("Transformers are series impedances limited to their rating, with no core loss", name)
        ratios = {round(self._off_nominal(row, side), 4) for side in legs}
        if len(ratios) > 1 or row.get("tap_pos", row.get("tap_neutral", 0)) != row.get("tap_neutral", 0):
            grid.note("Taps and turns ratios are set to the ratio of the buses' nominal voltages", name)

    def _devices(self) -> None:
        grid = self.grid
        grid.sources += [self.bus[row["bus"]] for _, row in self._rows("ext_grid")]
        for table in ("load", "asymmetric_load", "motor", "ward", "xward"):
            for name, row in self._rows(table):
                grid.add_load(name, self.bus[row["bus"]], _power(table, row) * row.get("scaling", 1))
                if row.get("scaling", 1) != 1:
                    grid.note("Loads are multiplied by their `scaling`", name)
                if "ward" in table or any(key.startswith("const_") and value for key, value in row.items()):
                    grid.note("Voltage-dependent loads take constant power", name)
                if table == "asymmetric_load":
                    grid.note("Unbalanced loads are spread over all phases, so unbalance is not seen", name)
        for table in ("gen", "sgen", "asymmetric_sgen", "storage"):
            for name, row in self._rows(table):
                grid.plants.append(Device(name, self.bus[row["bus"]], abs(_power(table, row).real)))
                grid.sources += [self.bus[row["bus"]]] if row.get("slack") else []
        for name, row in self._rows("shunt"):
            bus = self.bus[row["bus"]]
            if mvar := row["q_mvar"] * row.get("step", 1) * (grid.kv[bus] / row.get("vn_kv", grid.kv[bus])) ** 2:
                grid.shunts.append(Device(name, bus, 1j * mvar))
            if row.get("p_mw"):
                grid.note("The real power of shunts is dropped", name)
        for table in UNMODELLED:
            for name, _ in self._rows(table):
                grid.note("Dropped elements that have no counterpart in a case", name)


def _short_circuit(row: dict[str, Any], winding: str) -> complex:
    z, r = row[f"vk{winding}_percent"], row[f"vkr{winding}_percent"]
    return complex(r, math.copysign(math.sqrt(z**2 - r**2), z)) / 100


def _power(table: str, row: dict[str, Any]) -> complex:
    if table.startswith("asymmetric"):
        return sum(complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"]) for phase in "abc")
    if table == "motor":
        p = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        return complex(p, p * math.tan(math.acos(row["cos_phi"])))
    if "ward" in table:
        return complex(row["ps_mw"] + row["pz_mw"], row["qs_mvar"] + row["qz_mvar"])
    return complex(row["p_mw"], row.get("q_mvar", 0))
