"""A network as any feeder reader hands it over, and its reduction to one radial tree."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from mdop_lib.errors import InputError, require
from mdop_lib.io.text import decode, read_bytes

MAX_BUSES = 20_000
MAX_MB = 100
THREE_PHASES = frozenset({1, 2, 3})
STAR = ".star"  # ends the name of the bus added inside a three-winding transformer
SHUNTS = ("capacitor.", "reactor.", "shunt.")  # begin the names of shunts
NEGLIGIBLE_MVA = 1e-7  # the engines' rounding, and the tiny admittances that keep their matrices regular
WOUND_TO_NOMINAL = 0.002  # ratings are rounded: 2.4 kV stands for 4.16 / sqrt(3), and 120 V for 208 / sqrt(3)


class Branch(NamedTuple):
    names: tuple[str, ...]
    a: str
    b: str
    z: complex  # per unit on 1 MVA, for the power of all its phases together
    mva: float = math.inf
    phases: frozenset[int] = THREE_PHASES


class Device(NamedTuple):
    name: str
    bus: str
    s: complex  # MW + j Mvar: taken by a load or a shunt, rated for a plant


class PowerFlow(NamedTuple):
    """The source's power flow, as its own tool solves it."""

    tool: str
    powers: Mapping[str, complex] = {}  # MW + j Mvar that each load and shunt takes, by its name
    failure: str = ""

    def has_load(self) -> bool:
        return any(abs(s) > NEGLIGIBLE_MVA for name, s in self.powers.items() if not name.startswith(SHUNTS))


@dataclass
class ImportedFeeder:
    name: str
    kv: dict[str, float] = field(default_factory=dict)  # nominal, line to line
    sources: list[str] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    loads: list[Device] = field(default_factory=list)
    shunts: list[Device] = field(default_factory=list)
    plants: list[Device] = field(default_factory=list)
    bands: list[tuple[str, float, float]] = field(default_factory=list)  # a bus, and its lowest and highest voltage
    solved: PowerFlow = field(default=PowerFlow(""))
    remarks: dict[str, list[str]] = field(default_factory=dict)

    def note(self, remark: str, *names: str) -> None:
        """Record an approximation, and the elements that it concerns."""
        self.remarks.setdefault(remark, []).extend(names)

    def add_load(self, name: str, bus: str, s: complex) -> None:
        if not math.isfinite(abs(s)):
            raise InputError(f"{name} has no valid power; give it one")
        if s.real < 0:
            self.plants.append(Device(f"{name} (a negative load)", bus, -s))
        else:
            self.loads.append(Device(name, bus, s))

    def add_shunt(self, name: str, bus: str, s: complex) -> bool:
        """Add what a shunt takes at nominal voltage, and tell whether that is anything."""
        if not math.isfinite(abs(s)):
            raise InputError(f"{name} has no valid power; give it one")
        p, q = (part if abs(part) > NEGLIGIBLE_MVA else 0 for part in (s.real, s.imag))
        if p < 0:
            self.plants.append(Device(f"{name} (a negative load)", bus, -p))
        if p > 0 or q:
            self.shunts.append(Device(name, bus, complex(max(p, 0), q)))
        return bool(p or q)

    def note_ratios(self, name: str, ratios: Sequence[float]) -> None:
        """Report a transformer whose windings' ratings, each over its bus's nominal voltage, differ."""
        if max(ratios) - min(ratios) > WOUND_TO_NOMINAL:
            self.note("Turns ratios are set to the ratio of the buses' nominal voltages", name)

    def add_transformer(self, name: str, legs: Sequence[tuple[str, complex, float]], phases: frozenset[int]) -> None:
        """Add a star of (bus, impedance, rating), one leg a winding. Windings on one bus act in parallel."""
        by_bus = defaultdict(list)
        for bus, z, mva in legs:
            by_bus[bus].append(Branch((name,), bus, name + STAR, z, mva, phases))
        star = [_parallel(group) for group in by_bus.values()]
        if len(star) == 2:
            one, other = star
            self.branches.append(one._replace(b=other.a, z=one.z + other.z, mva=min(one.mva, other.mva)))
        elif len(star) > 2:
            self.kv[star[0].b] = self.kv.get(star[0].a, math.nan)
            self.branches += star
            self.note("Three-winding transformers are three lines that meet at an added bus", name)


def listing(names: Iterable[str], most: int = 8) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:most]) + (f" and {len(unique) - most} more" if len(unique) > most else "")


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_MB), path)


def check_size(grid: ImportedFeeder) -> None:
    if len(grid.kv) > MAX_BUSES:
        raise InputError(f"it has {len(grid.kv):,} buses and the limit is {MAX_BUSES:,}; export one feeder alone")


def radial(grid: ImportedFeeder, root: str | None, open_lines: Sequence[str]) -> ImportedFeeder:
    """One connected tree. Its branches point away from its only source, in depth-first order."""
    nx = require("networkx", "feeders")
    graph = nx.Graph()
    graph.add_nodes_from(grid.sources + [load.bus for load in grid.loads])
    for branch in _closed(grid, open_lines):
        _join(graph, branch)
    parts = list(nx.connected_components(graph))
    root = _root(grid, parts, root)
    kept = nx.node_connected_component(graph, root)
    lost = sum(load.s for load in grid.loads if load.bus not in kept)
    if cut_off := [bus for bus in graph if bus not in kept]:
        load = f"{lost.real * 1e3:,.6g} kW and {lost.imag * 1e3:,.6g} kvar of load" if lost else "no load"
        grid.note(f"Dropped buses that are not connected to {root}, with {load}", *cut_off)
    grid.solved = _without_other_feeders(grid, [part for part in parts if root not in part])
    graph.remove_nodes_from(cut_off)
    _break_phase_loops(nx, graph, grid, root)
    branches = [_oriented(grid, graph.edges[a, b]["group"], a, b) for a, b in nx.dfs_edges(graph, root)]
    if unknown := [bus for bus in graph if not grid.kv.get(bus, 0) > 0]:
        raise InputError(f"no nominal voltage is known for bus {listing(unknown)}; give one, or connect a source")
    grid.note(
        "The grid supply is dropped, so the feeder is an island; it was at", *filter(graph.has_node, grid.sources)
    )
    loads, shunts, plants = ([x for x in xs if x.bus in graph] for xs in (grid.loads, grid.shunts, grid.plants))
    kv = {bus: grid.kv[bus] for bus in graph}
    return replace(grid, kv=kv, sources=[root], branches=branches, loads=loads, shunts=shunts, plants=plants)


def _without_other_feeders(grid: ImportedFeeder, parts: list[set[str]]) -> PowerFlow:
    """Parts with no supply of their own stay in the comparison: if the tool feeds them, they were wrongly cut off."""
    others = set().union(*(part for part in parts if not part.isdisjoint(grid.sources)))
    names = {device.name for device in grid.loads + grid.shunts if device.bus in others}
    return grid.solved._replace(powers={name: s for name, s in grid.solved.powers.items() if name not in names})


def _closed(grid: ImportedFeeder, open_lines: Sequence[str]) -> list[Branch]:
    branches = grid.branches
    for wanted in open_lines:
        names = {b.names[0] for b in grid.branches if wanted.lower() in _spellings(b.names[0])}
        if len(names) != 1:
            known = listing(sorted(names) or (b.names[0] for b in grid.branches))
            raise InputError(f"--open {wanted}: this is not the name of one closed branch; choose among {known}")
        branches = [b for b in branches if b.names[0] not in names]
        grid.note("Opened on request", *names)
    return [b for b in branches if b.a != b.b]


def _spellings(name: str) -> tuple[str, str]:
    return name.lower(), name.lower().partition(".")[2]


def _join(graph: Any, branch: Branch) -> None:
    graph.add_edge(branch.a, branch.b)
    graph.edges[branch.a, branch.b].setdefault("group", []).append(branch)


def _root(grid: ImportedFeeder, parts: list[set[str]], root: str | None) -> str:
    """The bus to start from. Separate feeders that both carry load need the user's choice."""
    part_of = {bus: i for i, part in enumerate(parts) for bus in part}
    kw: dict[int, float] = defaultdict(float)
    for load in grid.loads:
        if load.s:
            kw[part_of[load.bus]] += load.s.real * 1e3
    if not kw:
        raise InputError("it has no load in service; name the file that also defines the loads")
    if root is not None:
        named = [bus for bus in part_of if bus == root] or [bus for bus in part_of if bus.lower() == root.lower()]
        if not named or part_of[named[0]] not in kw:
            raise InputError(f"--root {root}: no such bus is connected to a load; the sources: {listing(grid.sources)}")
        return named[0]
    starts = [bus for bus in grid.sources if part_of[bus] in kw] or [bus for bus in grid.kv if part_of.get(bus) in kw]
    heads = {part_of[bus]: bus for bus in reversed(starts or [load.bus for load in grid.loads if load.s])}
    if len(heads) > 1:
        choices = listing(f"'{bus}' ({kw[part]:,.0f} kW)" for part, bus in sorted(heads.items()))
        raise InputError(f"it holds {len(heads)} separate feeders; choose one with --root and its bus: {choices}")
    return heads.popitem()[1]


def _break_phase_loops(nx: Any, graph: Any, grid: ImportedFeeder, root: str) -> None:
    """Fold phases that part and meet again, as through a bank of regulators, into one branch. Refuse real loops."""
    used = {root} | {device.bus for device in grid.loads + grid.shunts + grid.plants}
    while loops := nx.cycle_basis(graph, root):
        loop = min(loops, key=len)
        around = [_parallel(graph.edges[a, b]["group"]) for a, b in zip(loop, loop[1:] + loop[:1], strict=True)]
        spare = [i for i, bus in enumerate(loop) if bus not in used and graph.degree[bus] == 2]
        if THREE_PHASES.intersection(*(b.phases for b in around)) or not spare:
            raise InputError(
                f"the network is not radial: it has {len(loops)} loop(s). One runs through the buses "
                f"{listing(loop, 30)}, along {listing((name for b in around for name in b.names), 30)}. "
                "Open one branch of each loop, in the file or with --open NAME"
            )
        i = spare[0]
        one, other = around[i - 1], around[i]
        graph.remove_node(loop[i])
        ends = loop[i - 1], loop[(i + 1) % len(loop)]
        _join(graph, Branch(one.names + other.names, *ends, one.z + other.z, min(one.mva, other.mva), one.phases))
        grid.note("Removed unloaded buses where phases run apart and meet again", loop[i])


def _parallel(group: list[Branch]) -> Branch:
    """Branches on the same phases share flow by admittance, so the first to fill sets the limit."""
    if len(group) == 1:
        return group[0]
    solid = [b for b in group if b.z == 0]
    admittance = 0 if solid else sum(1 / b.z for b in group)
    z = 1 / admittance if admittance else 0j
    if len({b.phases for b in group}) > 1:
        mva = sum(b.mva for b in group)
    else:
        mva = min(b.mva * abs(b.z / z) for b in group) if z else sum(b.mva for b in solid or group)
    names = tuple(name for b in group for name in b.names)
    return group[0]._replace(names=names, z=z, mva=mva, phases=frozenset().union(*(b.phases for b in group)))


def _oriented(grid: ImportedFeeder, group: list[Branch], a: str, b: str) -> Branch:
    branch = _parallel(group)
    if len(group) > 1:
        grid.note("Parallel branches and banks of single-phase units are merged", " + ".join(branch.names))
    if not math.isfinite(abs(branch.z)):
        raise InputError(f"{listing(branch.names)} has no valid impedance; check its data and its buses' voltages")
    if min(branch.z.real, branch.z.imag) < -1e-9:
        grid.note("A negative resistance or reactance is raised to zero", *branch.names)
    return branch._replace(a=a, b=b, z=complex(max(0, branch.z.real), max(0, branch.z.imag)))
