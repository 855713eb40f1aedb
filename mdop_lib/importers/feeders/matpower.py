"""Read a MATPOWER case, from its .m source or a .mat file, without running any MATLAB."""

import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.importers.feeders.imported import MAX_MB, Branch, Device, ImportedFeeder, read_text
from mdop_lib.io.text import read_bytes

COLUMNS = {"bus": 13, "branch": 11, "gen": 9, "baseMVA": 1}  # the least that each matrix has
PD, QD, BASE_KV, BR_R, BR_X = 2, 3, 9, 2, 3
REFERENCE, ISOLATED = 3, 4
SAVE_IT = "in MATPOWER, run savecase('feeder.mat', loadcase('NAME')) and import that file"

# MATPOWER's distribution cases list ohms and kW, and end with these statements (here without spaces and commas).
BASES = {"Vbase=mpc.bus(1BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
FROM_OHMS = "mpc.branch(:[BR_RBR_X])=mpc.branch(:[BR_RBR_X])/(Vbase^2/Sbase)"
FROM_KW = "mpc.bus(:[PDQD])=mpc.bus(:[PDQD])/1e3"


def read_matpower(path: Path) -> ImportedFeeder:
    case = _from_mat(path) if path.suffix.lower() == ".mat" else _from_source(path)
    grid, base = ImportedFeeder(path.stem), case["baseMVA"].item(0)
    if not base > 0:
        raise InputError("baseMVA must be above zero; correct it")
    for number, kind, p, q, g, b, _, _, _, kv, *_ in case["bus"].tolist():
        bus = f"{number:.0f}"
        if kind == ISOLATED:
            grid.note("Dropped elements that are out of service", f"bus.{bus}")
            continue
        grid.kv[bus] = kv or 1.0
        grid.sources += [bus] if kind == REFERENCE else []
        if not kv:
            grid.note("Buses with no baseKV are put at 1 kV, which changes no per-unit value", bus)
        if p or q:
            grid.add_load(f"load.{bus}", bus, complex(p, q))
        if b:
            grid.shunts.append(Device(f"shunt.{bus}", bus, -1j * b))
        if g:
            grid.note("The real power of shunts is dropped", f"shunt.{bus}")
    if len(loaded := case["bus"][case["bus"][:, PD] > 0]):
        grid.band = float(loaded[:, 12].max()), float(loaded[:, 11].min())
    known = {f"{number:.0f}" for number in case["bus"][:, 0]}
    for row, (start, end, r, x, charging, mva, _, _, ratio, _, on, *_) in enumerate(case["branch"].tolist(), 1):
        name, ends = f"branch.{row}", (f"{start:.0f}", f"{end:.0f}")
        if not known.issuperset(ends):
            raise InputError(f"{name} joins buses {' and '.join(ends)}, but mpc.bus lacks one of them; add it")
        if not on or not all(bus in grid.kv for bus in ends):
            grid.note("Dropped elements that are out of service", name)
            continue
        grid.branches.append(Branch((name,), *ends, complex(r, x) / base, mva if mva > 0 else math.inf))
        if charging:
            grid.note("Line charging is dropped")
        if ratio not in (0, 1):
            grid.note("Fixed taps are set to neutral", name)
    for row, (at, *_, on, p_max) in enumerate(case["gen"][:, :9].tolist(), 1):
        if on > 0 and f"{at:.0f}" not in grid.sources:
            grid.plants.append(Device(f"gen.{row}", f"{at:.0f}", p_max))
    return grid


def _matrices(found: dict[str, Any]) -> dict[str, np.ndarray]:
    case = {}
    for key, least in COLUMNS.items():
        try:
            case[key] = np.array(found[key], float, ndmin=2)
        except (KeyError, ValueError, TypeError) as error:
            raise InputError(f"mpc.{key} is missing, or is not a table of plain numbers; {SAVE_IT}") from error
        if key == "gen" and not case[key].size:
            case[key] = np.zeros((0, least))
        if case[key].shape[1] < least:
            raise InputError(f"mpc.{key} has {case[key].shape[1]} columns; give it at least {least}")
    return case


def _from_mat(path: Path) -> dict[str, np.ndarray]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    data = io.BytesIO(read_bytes(path, MAX_MB))
    try:
        found = loadmat(data, simplify_cells=True)
    except (ValueError, TypeError, IndexError, OSError, NotImplementedError, MatReadError) as error:
        raise InputError(f"this is not a MAT-file of version 7 or older ({error}); {SAVE_IT}") from error
    return _matrices(next((value for value in found.values() if isinstance(value, dict) and "bus" in value), found))


def _from_source(path: Path) -> dict[str, np.ndarray]:
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", "", read_text(path))
    text = re.sub(r"\.\.\..*\n", " ", re.sub(r"%.*", "", text))
    literal = re.compile(r"\bmpc\.(\w+)\s*=\s*(?:\[([^]]*)\]|([\d.eE+-]+))(?=[ \t]*(?:;|\n|$))")
    found = {
        key: [row.replace(",", " ").split() for row in re.split(r"[;\n]", table or number) if row.strip()]
        for key, table, number in literal.findall(text)
    }
    case, seen = _matrices(found), set()
    for statement in re.split(r"[;\n]", literal.sub("", text)):
        bare = re.sub(r"[\s,]", "", statement)
        seen.add(bare)
        if bare == FROM_OHMS and seen >= BASES and case["bus"][0, BASE_KV] > 0:
            case["branch"][:, [BR_R, BR_X]] *= case["baseMVA"].item(0) / case["bus"][0, BASE_KV] ** 2
        elif bare == FROM_KW:
            case["bus"][:, [PD, QD]] /= 1e3
        elif re.match(r"mpc(\.(bus|branch|baseMVA))?[(=]", bare):
            raise InputError(f"`{statement.strip()[:80]}` changes the data and needs MATLAB; {SAVE_IT}")
    return case
