"""Read an OpenDSS circuit as a positive-sequence network."""

import cmath
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mdop_lib.errors import InputError, require
from mdop_lib.importers.feeders.imported import THREE_PHASES, Branch, Device, ImportedFeeder
from mdop_lib.importers.feeders.opendss_script import Script

ROOT3 = math.sqrt(3)
DEFAULT_AMPS = 400  # what OpenDSS assumes of a line that states no rating
PHASOR = {node: cmath.rect(1, -2 * math.pi * (node - 1) / 3) for node in THREE_PHASES}
CENTRE_TAPPED = {1: 1, 2: -1, 3: 0}
PLANT_KW = {  # the properties that may give a plant's size, best first
    "generator": ("kw", "kva"),
    "pvsystem": ("pmpp", "kva"),
    "storage": ("kwrated", "kva"),
    "windgen": ("kw", "kva"),
    "indmach012": ("kw", "kva"),
}
UNMODELLED = {"isource", "fault", "upfc", "vccs", "vsconverter", "gicline", "gictransformer", "gicsource"}


class _Terminal(NamedTuple):
    bus: str
    nodes: list[int]


def read_opendss(path: Path) -> ImportedFeeder:
    with _engine() as engine:
        script = Script(engine)
        script.run(path)
        if not engine.Basic.NumCircuits():
            raise InputError("it defines no circuit; name the master file, the one with `New Circuit`")
        try:
            return _Reader(engine, script).read()
        except engine.DSSException as error:
            raise InputError(f"OpenDSS cannot build the circuit: {' '.join(str(error).split())}") from error


@contextmanager
def _engine() -> Iterator[Any]:
    """An engine of our own. Starting one changes the working directory unless a process-wide switch forbids it."""
    dss = require("opendssdirect", "feeders")
    allowed, folder = dss.Basic.AllowChangeDir(), os.getcwd()
    dss.Basic.AllowChangeDir(False)
    try:
        yield dss.NewContext()
    finally:
        dss.Basic.AllowChangeDir(allowed)
        os.chdir(folder)


class _Reader:
    def __init__(self, engine: Any, script: Script) -> None:
        self.engine, self.script, self.element = engine, script, engine.CktElement
        self.grid = ImportedFeeder(script.options["circuit"])
        self.centre_tapped: set[str] = set()
        self.switched_off: set[str] = set()
        self.regulators: set[str] = set()

    def read(self) -> ImportedFeeder:
        self._other_elements()
        self._nominal_voltages()
        self.engine.Solution.BuildYMatrix(2, True)
        for name, kind in self._elements():
            ends = self._terminals()
            if not self.element.Enabled():
                self.grid.note("Dropped disabled elements", name)
            elif name in self.switched_off or not (closed := self._closed()):
                self.grid.note("Dropped open switches and elements", name)
            elif kind == "vsource":
                self.grid.sources.append(ends[0].bus)
            elif kind == "load":
                self._load(name, ends[0].bus)
            elif kind in ("transformer", "autotrans"):
                self._transformer(name, ends)
            elif len(ends) == 2 and ends[0].bus != ends[1].bus and any(ends[1].nodes):
                self._series(name, ends, closed)
            elif kind != "line":
                self._shunt(name, ends)
        self._settings()
        return self.grid

    def _elements(self) -> Iterator[tuple[str, str]]:
        for name in self.engine.Circuit.AllElementNames():
            self.engine.Circuit.SetActiveElement(name)
            yield name.lower(), name.lower().partition(".")[0]

    def _terminals(self) -> list[_Terminal]:
        phases, conductors = self.element.NumPhases(), self.element.NumConductors()
        default = [i + 1 if i < phases else 0 for i in range(conductors)]
        ends = []
        for text in self.element.BusNames():
            bus, *written = text.lower().split(".")
            nodes = [int(node) for node in written if node.isdecimal()]
            ends.append(_Terminal(bus, (nodes + default[len(nodes) :])[:conductors]))
        return ends

    def _closed(self) -> list[int]:
        """The phase conductors that are closed at every terminal."""
        terminals = range(1, self.element.NumTerminals() + 1)
        return [i for i in range(self.element.NumPhases()) if not any(self.element.IsOpen(t, i + 1) for t in terminals)]

    def _numbers(self, key: str) -> list[float]:
        return [float(word) for word in re.findall(r"[^][,\s]+", self.engine.Properties.Value(key))]

    def _winding_kv(self, ends: list[_Terminal]) -> list[float]:
        """Line-to-line ratings. A single-phase winding is rated by the voltage across it."""
        single, kvs = self.element.NumPhases() == 1, self._numbers("kvs")
        if min(kvs + self._numbers("kvas")) <= 0:
            raise InputError(f"{self.element.Name()} has a winding with no kV or kVA; give both")
        to_neutral = [single and not THREE_PHASES.issuperset(end.nodes[:2]) for end in ends]
        return [kv * ROOT3 if wye else kv for kv, wye in zip(kvs, to_neutral, strict=True)]

    def _nominal_voltages(self) -> None:
        """Carry the sources' voltages through turns ratios, so that a script need not set voltage bases."""
        nx = require("networkx", "feeders")
        graph, kv = nx.DiGraph(), self.grid.kv
        sources = {}
        for _, kind in self._elements():
            ends = self._terminals()
            graph.add_node(ends[0].bus)
            if kind == "vsource":
                sources[ends[0].bus] = self._numbers("basekv")[0] * (ROOT3 if self.element.NumPhases() == 1 else 1)
                continue
            winds = kind in ("transformer", "autotrans")
            levels = self._winding_kv(ends) if winds else [1.0] * len(ends)
            split = winds and self.element.NumPhases() == 1 and len(ends) == 3 and ends[1].bus == ends[2].bus
            for end, level in zip(ends[1:], levels[1:], strict=True):
                if self.element.Enabled() or not graph.has_edge(ends[0].bus, end.bus):
                    graph.add_edge(ends[0].bus, end.bus, ratio=level / levels[0], split=split)
                    graph.add_edge(end.bus, ends[0].bus, ratio=levels[0] / level, split=False)
        for source, level in sources.items():
            if source not in kv:
                kv[source] = level
                for a, b in nx.bfs_edges(graph, source):
                    kv[b] = kv[a] * graph.edges[a, b]["ratio"]
                    if graph.edges[a, b]["split"] or a in self.centre_tapped:
                        self.centre_tapped.add(b)

    def _admittance(self) -> np.ndarray:
        values = np.asarray(self.element.YPrim(), float).view(complex)
        return values.reshape(math.isqrt(values.size), -1)

    def _series(self, name: str, ends: list[_Terminal], closed: list[int]) -> None:
        """The impedance that gives the element's own losses and mean voltage drop under equal phase currents."""
        near, far = ends
        nodes = [near.nodes[i] for i in closed]
        count = sum(node in THREE_PHASES for node in nodes)
        if not count:
            self.grid.note("Dropped elements that carry only a neutral", name)
            return
        phasor = CENTRE_TAPPED if near.bus in self.centre_tapped else PHASOR
        current = np.array([phasor.get(node, 0) for node in nodes], complex)
        neutral = np.array([node not in THREE_PHASES for node in nodes])
        current[neutral] = -current.sum() / max(1, neutral.sum())
        between = -self._admittance()[np.ix_(closed, [len(near.nodes) + i for i in closed])]
        ohm = 3 * (current.conj() @ np.linalg.pinv(between) @ current) / count**2
        kv, mva = self.grid.kv.get(near.bus) or math.nan, math.inf
        if (amps := self._amps(name)) > 0:
            mva = count * kv / ROOT3 * amps / 1e3
        else:
            self.grid.note("Lines that state no ampacity have no limit", name)
        if count < 3:
            self.grid.note("One- and two-phase lines are balanced lines with the same drop, losses and capacity", name)
        phases = THREE_PHASES.intersection(nodes)
        self.grid.branches.append(Branch((name,), near.bus, far.bus, complex(ohm) / kv**2, mva, phases))

    def _amps(self, name: str) -> float:
        """The normal ampacity, or 0 if it is only OpenDSS's default."""
        own = self.script.written.get(name, {})
        code = self.script.written.get(f"linecode.{own.get('linecode')}", {})
        stated = any(key.startswith("norm") for key in own | code) or "geometry" in own or "spacing" in own
        amps = self.element.NormalAmps()
        return amps if stated or (name.startswith("line.") and amps != DEFAULT_AMPS) else 0

    def _transformer(self, name: str, ends: list[_Terminal]) -> None:
        if len(ends) > 3:
            raise InputError(f"{name} has {len(ends)} windings and at most 3 are supported; split or disable it")
        kvas, x = self._numbers("kvas"), self._numbers("xscarray")
        star_x = [x[0] / 2] * 2 if len(ends) == 2 else [sum(x) / 2 - across for across in reversed(x)]
        base = (self._winding_kv(ends)[0] / (self.grid.kv.get(ends[0].bus) or math.nan)) ** 2 * 10 / kvas[0]
        windings = zip(ends, self._numbers("%rs"), star_x, kvas, strict=True)
        legs = [(end.bus, complex(r, leg_x) * base, kva / 1e3) for end, r, leg_x, kva in windings]
        self.grid.add_transformer(name, legs, THREE_PHASES.intersection(ends[0].nodes))
        if name in self.regulators:
            self.grid.note("Regulators are held at their neutral tap", name)
            return
        self.grid.note("Transformers are series impedances limited to their rating, with no core loss", name)
        if any(tap != 1 for tap in self._numbers("taps")):
            self.grid.note("Fixed taps are set to neutral", name)

    def _load(self, name: str, bus: str) -> None:
        loads = self.engine.Loads
        loads.Name(name.partition(".")[2])
        self.grid.add_load(name, bus, complex(loads.kW(), loads.kvar()) / 1e3)
        if loads.Model() != 1:
            self.grid.note("Voltage-dependent loads take constant power", name)
        if loads.Phases() < 3:
            self.grid.note("One- and two-phase loads are spread over all phases, so unbalance is not seen", name)
        if shapes := [shape for shape in (loads.Yearly(), loads.Daily(), loads.Duty()) if shape]:
            self.grid.note("Load shapes are not imported, and loads keep their stated kW", *shapes)

    def _shunt(self, name: str, ends: list[_Terminal]) -> None:
        bus = ends[0].bus
        if name.startswith("capacitor."):
            steps = zip(self._numbers("kvar"), self._numbers("states"), strict=False)
            mvar = -sum(kvar for kvar, on in steps if on) / 1e3
        else:
            kv = np.array([PHASOR.get(node, 0) for end in ends for node in end.nodes]) * self.grid.kv.get(bus, 0)
            mvar = float((kv @ (self._admittance() @ kv).conj()).imag) / 3
        if mvar:
            self.grid.shunts.append(Device(name, bus, 1j * mvar))
        else:
            self.grid.note("Dropped grounding reactors, and capacitors that are switched off", name)

    def _other_elements(self) -> None:
        """Plants and controls, which the engine was not given."""
        for name, written in self.script.written.items():
            kind = name.partition(".")[0]
            if written.get("enabled", "yes")[:1] in "nf":
                continue
            if kind == "regcontrol":
                self.regulators.add(f"transformer.{written.get('transformer')}")
            elif kind in ("swtcontrol", "fuse", "recloser", "relay"):
                states = [value for key, value in written.items() if key in ("state", "action")]
                if (states or [written.get("normal", "")])[-1].startswith("o"):
                    self.switched_off.add(written.get("switchedobj") or written.get("monitoredobj", ""))
            elif kind in PLANT_KW:
                sizes = [written[key] for key in PLANT_KW[kind] if re.fullmatch(r"\d+\.?\d*", written.get(key, ""))]
                bus = (written.get("bus1") or written.get("bus", "")).partition(".")[0]
                self.grid.plants.append(Device(name, bus, float(sizes[0]) / 1e3 if sizes else 0))
            elif kind in UNMODELLED:
                self.grid.note("Dropped elements that have no counterpart in a case", name)

    def _settings(self) -> None:
        script, note = self.script, self.grid.note
        note("Line charging is dropped")
        if script.options.get("loadmult", "1").rstrip("0").rstrip(".") != "1":
            note(f"The script's LoadMult of {script.options['loadmult']} is not applied; `load_scale` does that")
        if script.options.get("cktmodel", "").lower().startswith("p"):
            note("CktModel=Positive is not applied: powers are those of one phase; `load_scale: 3` gives the total")
        if script.skipped:
            note("Commands that would reshape the network or its loads were not run", *script.skipped)
        if script.undefined:
            note("Commands on elements that are not defined were not run", *script.undefined)
        if script.redefined:
            note("Elements that are defined twice count once, with their later values", *script.redefined)
