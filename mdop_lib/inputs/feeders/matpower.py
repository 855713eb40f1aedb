"""Read a MATPOWER case, from its .m source or a .mat file, without running any MATLAB."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.imported import MAX_MB, Branch, Device, ImportedFeeder, check_size, read_text
from mdop_lib.inputs.feeders.matlab import read_case
from mdop_lib.inputs.feeders.pandapower_flow import solve_matrices
from mdop_lib.io.text import read_bytes

COLUMNS = {"bus": 13, "branch": 11, "gen": 9, "baseMVA": 1}  # the least that each matrix has
REFERENCE, ISOLATED = 3, 4
SAVE_IT = "in MATPOWER, run savecase('feeder.mat', loadcase('NAME')) and import that file"


def read_matpower(path: Path) -> ImportedFeeder:
    found = _from_mat(path) if path.suffix.lower() == ".mat" else _from_source(path)
    case = _matrices(found)
    grid, base = ImportedFeeder(path.stem), case["baseMVA"].item(0)
    if not base > 0:
        raise InputError("baseMVA must be above zero; correct it")
    for number, kind, p, q, g, b, _, _, _, kv, _, v_max, v_min, *_ in case["bus"].tolist():
        bus = f"{number:.0f}"
        if bus in grid.kv:
            raise InputError(f"mpc.bus lists bus {bus} twice; remove one row")
        if kind == ISOLATED:
            grid.note("Dropped elements that are out of service", f"bus.{bus}")
            continue
        grid.kv[bus] = kv or 1.0
        grid.sources += [bus] if kind == REFERENCE else []
        if not kv:
            grid.note("Buses with no baseKV are put at 1 kV, which changes no per-unit value", bus)
        if p or q:
            grid.add_load(f"load.{bus}", bus, complex(p, q))
        grid.add_shunt(f"shunt.{bus}", bus, complex(g, -b))
        grid.bands.append((bus, v_min, v_max))
    check_size(grid)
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
    for row, (at, p, q, *_, on, p_max) in enumerate(case["gen"][:, :9].tolist(), 1):
        name, bus = f"gen.{row}", f"{at:.0f}"
        if not on > 0 or bus in grid.sources:
            continue
        if p < 0:
            grid.add_load(name, bus, -complex(p, q))
            grid.note("Generators with a negative output are loads", name)
        else:
            grid.plants.append(Device(name, bus, p_max))
    if "dcline" in found and np.size(found["dcline"]):
        grid.note("Dropped elements that have no counterpart in a case", "mpc.dcline")
    grid.solved = solve_matrices(case)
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


def _from_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    data = io.BytesIO(read_bytes(path, MAX_MB))
    try:
        found = loadmat(data, simplify_cells=True)
    except (ValueError, TypeError, IndexError, OSError, NotImplementedError, MatReadError) as error:
        raise InputError(f"this is not a MAT-file of version 7 or older ({error}); {SAVE_IT}") from error
    return next((value for value in found.values() if isinstance(value, dict) and "bus" in value), found)


def _from_source(path: Path) -> dict[str, np.ndarray]:
    text = read_text(path)
    try:
        return read_case(text)
    except InputError as error:
        raise InputError(f"{error}; {SAVE_IT}") from error
