"""Solve a source with pandapower, to check an import against. It works on copies of plain tables."""

import logging
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mdop_lib.errors import require
from mdop_lib.inputs.feeders.imported import PowerFlow

LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
GENERATORS = ("gen", "sgen", "asymmetric_sgen")
# The default tolerance, 1e-8 MVA, cannot be met beside a branch of almost no impedance. numba takes long to start.
OPTIONS = {"tolerance_mva": 1e-6, "max_iteration": 30, "numba": False}
GEN_COLUMNS, BRANCH_COLUMNS = 21, 13  # of a full MATPOWER case


def solve_tables(tables: Mapping[str, Any]) -> PowerFlow:
    """The power flow of a pandapower network, without its controllers."""
    pp = require("pandapower", "feeders")

    def solve() -> dict[str, complex]:
        net = pp.create_empty_network(f_hz=tables.get("f_hz", 50))
        for name, table in tables.items():
            known = isinstance(net.get(name), pd.DataFrame) or name.endswith("_characteristic_table")
            if known and isinstance(table, pd.DataFrame) and name != "controller" and not name.startswith("res_"):
                net[name] = _typed(table, net.get(name, pd.DataFrame())) if len(table) else net.get(name, table)
        if "const_z_percent" in net.load or "tap_phase_shifter" in net.trafo:  # columns of pandapower 2
            net.version = net.format_version = "2.0.0"
            pp.convert_format(net)
        pp.runpp(net, **OPTIONS)
        return {
            f"{table}.{index}": -s if table in GENERATORS else s
            for table in (*LOADS, *GENERATORS, "shunt")
            for index, s in _results(net, table).items()
        }

    return _attempt(solve)


def solve_matrices(case: Mapping[str, np.ndarray]) -> PowerFlow:
    """The power flow of a MATPOWER case, by pandapower's port of MATPOWER's solver."""
    pp, converter = require("pandapower", "feeders"), require("pandapower.converter.pypower", "feeders")

    def solve() -> dict[str, complex]:
        bus, gen, branch = case["bus"].copy(), _widened(case["gen"], GEN_COLUMNS), case["branch"]
        bus[:, 9] = 1  # baseKV: the data are per unit, and one level keeps every branch's status
        ppc = {"baseMVA": case["baseMVA"].item(0), "bus": bus, "gen": gen, "branch": _widened(branch, BRANCH_COLUMNS)}
        net = converter.from_ppc(ppc)
        pp.runpp(net, **OPTIONS)
        powers = {
            f"{table}.{net[table].bus[index]}": s
            for table in ("load", "shunt")
            for index, s in _results(net, table).items()
        }
        for row, (index, table) in enumerate(net._from_ppc_lookups["gen"].itertuples(index=False), 1):
            if table in GENERATORS:
                powers[f"gen.{row}"] = -_results(net, table, int(index))[int(index)]
        return powers

    return _attempt(solve)


def _attempt(solve: Callable[[], dict[str, complex]]) -> PowerFlow:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            return PowerFlow("pandapower", solve())
    except Exception as error:  # pandapower raises all kinds; the import stands without the check, and says so
        return PowerFlow("pandapower", failure=" ".join(str(error).split())[:120].rstrip("!.") or type(error).__name__)
    finally:
        logger.setLevel(level)


def _typed(table: pd.DataFrame, empty: pd.DataFrame) -> pd.DataFrame:
    """A copy with the types of pandapower's own columns, which JSON and Excel do not keep."""
    table = table.copy()
    for column in table.columns.intersection(empty.columns):
        if (dtype := empty[column].dtype).kind in "fb":
            with suppress(TypeError, ValueError):
                table[column] = (table[column].fillna(False) if dtype.kind == "b" else table[column]).astype(dtype)
    return table


def _results(net: Mapping[str, Any], table: str, index: int | None = None) -> dict[int, complex]:
    """An element that no supply reaches has no result, and takes nothing."""
    rows = net[f"res_{table}"].reindex(None if index is None else [index], columns=["p_mw", "q_mvar"]).fillna(0)
    return {place: complex(p, q) for place, p, q in rows.itertuples()}


def _widened(matrix: np.ndarray, columns: int) -> np.ndarray:
    return np.pad(matrix, ((0, 0), (0, max(0, columns - matrix.shape[1]))))
