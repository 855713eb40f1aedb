"""Read the tables of a pandapower network."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from mdop_lib.errors import InputError, require
from mdop_lib.inputs.feeders.imported import THREE_PHASES, Branch, Device, ImportedFeeder, check_size
from mdop_lib.inputs.feeders.pandapower_flow import LOADS, solve_tables

UNLIMITED_KA = 1000  # converted cases write 99999 for "no limit"
SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
UNMODELLED = ("dcline", "tcsc", "svc", "ssc", "vsc", "line_dc")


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
        check_size(self.grid)
        self._switches()
        self._lines()
        self._transformers()
        self._devices()
        self._bands()
        self.grid.solved = solve_tables(self.net)
        return self.grid

    def _rows(self, table: str) -> Iterator[tuple[str, dict[str, Any]]]:
        """The rows in service, each without its empty cells."""
        frame = self.net.get(table, pd.DataFrame())
        for index, cells in zip(frame.index, frame.to_dict("records"), strict=True):
            row = {key: value for key, value in cells.items() if pd.isna(value) is not True}
            self.place = name = f"{table}.{index}"
            at = {row.get(key) for key in ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")}
            whole = table != "trafo3w"  # whose other two windings work on without the third
            if not row.get("in_service", True) or (whole and at & self.dead):
                self.grid.note("Dropped elements that are out of service", name)
            elif whole and name in self.opened:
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

    def _bands(self) -> None:
        self.place = "the bus table"
        limits = self.net["bus"].reindex(columns=["min_vm_pu", "max_vm_pu"]).astype(float)
        self.grid.bands = [(self.bus[index], low, high) for index, low, high in limits.itertuples()]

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
                mva = math.sqrt(3) * grid.kv[a] * ka * _usable_share(row) * count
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
            self._star(name, row, {side: (z / 2, mva * _usable_share(row)) for side in ("hv", "lv")})
        for name, row in self._rows("trafo3w"):
            mva = {side: row[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")}
            pairs = {"lv": ("hv", "mv"), "hv": ("mv", "lv"), "mv": ("lv", "hv")}  # by the winding that is left out
            across = {out: _short_circuit(row, f"_{a}") / min(mva[a], mva[b]) for out, (a, b) in pairs.items()}
            cut_off, share = self.dead | self.opened.get(name, set()), _usable_share(row)
            legs = {
                side: ((sum(across.values()) / 2 - across[side]) * self._off_nominal(row, side) ** 2, rating * share)
                for side, rating in mva.items()
                if row[f"{side}_bus"] not in cut_off
            }
            if len(legs) < len(mva):
                self.grid.note("Dropped windings that are open, or whose bus is out of service", name)
            if len(legs) > 1:
                self._star(name, row, legs)

    def _off_nominal(self, row: dict[str, Any], side: str) -> float:
        return row[f"vn_{side}_kv"] / self.grid.kv[self.bus[row[f"{side}_bus"]]]

    def _star(self, name: str, row: dict[str, Any], legs: dict[str, tuple[complex, float]]) -> None:
        grid = self.grid
        grid.add_transformer(name, [(self.bus[row[f"{side}_bus"]], *leg) for side, leg in legs.items()], THREE_PHASES)
        grid.note("Transformers are series impedances limited to their rating, with no core loss", name)
        grid.note_ratios(name, [self._off_nominal(row, side) for side in legs])
        if row.get("tap_pos", row.get("tap_neutral", 0)) != row.get("tap_neutral", 0):
            grid.note("Fixed taps are set to neutral", name)

    def _devices(self) -> None:
        grid = self.grid
        grid.sources += [self.bus[row["bus"]] for _, row in self._rows("ext_grid")]
        for table in LOADS:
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
                bus, power, scaling = self.bus[row["bus"]], _power(table, row), row.get("scaling", 1)
                if table != "storage" and power.real * scaling < 0 and not row.get("slack"):
                    grid.add_load(name, bus, -power * scaling)
                    grid.note("Generators with a negative output are loads", name)
                else:
                    grid.plants.append(Device(name, bus, abs(power.real)))
                grid.sources += [self.bus[row["bus"]]] if row.get("slack") else []
        for name, row in self._rows("shunt"):
            bus = self.bus[row["bus"]]
            grid.add_shunt(name, bus, self._shunt_power(row) * (grid.kv[bus] / row.get("vn_kv", grid.kv[bus])) ** 2)
        for table in UNMODELLED:
            for name, _ in self._rows(table):
                grid.note("Dropped elements that have no counterpart in a case", name)

    def _shunt_power(self, row: dict[str, Any]) -> complex:
        """At the shunt's rated voltage. Its steps are equal, unless a table lists them."""
        if not row.get("step_dependency_table"):
            return complex(row.get("p_mw", 0), row["q_mvar"]) * row.get("step", 1)
        steps = self.net["shunt_characteristic_table"].set_index(["id_characteristic", "step"])
        step = steps.loc[(row["id_characteristic_table"], row["step"])]
        return complex(step["p_mw"], step["q_mvar"])


def _usable_share(row: dict[str, Any]) -> float:
    """Of a branch's rating, after derating and its loading limit. pandapower writes a limit of 0 for none."""
    return row.get("df", 1) * (row.get("max_loading_percent") or 100) / 100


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
