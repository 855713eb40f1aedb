"""Read an OpenDSS circuit as a positive-sequence network, from the engine's admittances and states."""

import cmath
import itertools
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mdop_lib.errors import InputError, require
from mdop_lib.inputs.feeders.imported import THREE_PHASES, Branch, Device, ImportedFeeder, check_size
from mdop_lib.inputs.feeders.opendss_engine import Circuit, Terminal, is_star_point, new_engine
from mdop_lib.inputs.feeders.opendss_script import Script

if TYPE_CHECKING:
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

ROOT3 = math.sqrt(3)
DEFAULT_AMPS = 400  # what OpenDSS assumes of a line that states no rating
PHASOR = {node: cmath.rect(1, -2 * math.pi * (node - 1) / 3) for node in THREE_PHASES}
CENTRE_TAPPED = {1: 1, 2: -1, 3: 0}
PLANT_KW = {"generator": "kw", "pvsystem": "pmpp", "storage": "kwrated"}
UNMODELLED = {"isource", "fault", "upfc", "vccs", "vsconverter", "gicline", "gictransformer", "gicsource", "windgen"}
TRANSFORMERS = ("transformer", "autotrans")
# A voltage base is a bus's own within this ratio. Transformers are wound up to 10% off nominal, while neighbouring
# levels, such as 208 and 240 V or 11 and 12.47 kV, lie further apart.
SAME_LEVEL = 1.125
# Two wires are one loop if less than this share of their current returns another way. It is 0 when all load lies
# between them, and 1 when it lies to neutral; there, a capacitor on one phase can bring it down to a third.
RETURN_SHARE = 0.25
MAX_ADDED_SUPPLIES = 5  # the first may feed only a stub, and each costs a power flow


def read_opendss(path: Path) -> ImportedFeeder:
    with new_engine() as engine:
        script = Script(engine)
        script.run(path)
        if not engine.Basic.NumCircuits():
            raise InputError("it defines no circuit; name the master file, the one with `New Circuit`")
        try:
            script.finish()
            return _Reader(engine, script).read()
        except engine.DSSException as error:
            raise InputError(f"OpenDSS cannot build the circuit: {' '.join(str(error).split())}") from error


class _Reader:
    def __init__(self, engine: "OpenDSSDirect", script: Script) -> None:
        self.engine, self.script, self.element = engine, script, engine.CktElement
        self.circuit = Circuit(engine)
        self.grid = ImportedFeeder(engine.Circuit.Name())
        self.centre_tapped: set[str] = set()
        self.regulators: set[str] = set()
        self.multipliers: dict[str, float] = {}

    def read(self) -> ImportedFeeder:
        grid, circuit = self.grid, self.circuit
        self._nominal_voltages()
        check_size(grid)
        if hertz := circuit.align_frequency(source_leads="frequency" in self.script.written["vsource.source"]):
            grid.note(f"The source and the solution differ in frequency; reactances are those at {hertz:g} Hz")
        if not self.engine.Solution.LoadMult() > 0:
            raise InputError("it leaves LoadMult at or below zero, so it has no load; remove that setting")
        self.multipliers = circuit.load_multipliers()
        self._solve()
        for _ in circuit.elements("regcontrol"):
            if self.element.Enabled():
                self.regulators.add(self.engine.Properties.Value("transformer").lower())
        for name, kind in circuit.elements():
            self._add(name, kind, circuit.terminals())
        if self.engine.Settings.CktModel():
            self._all_phases_from_one()
        self._settings()
        return grid

    def _solve(self) -> None:
        """A microgrid whose supply is open or disabled is solved with a supply at its first dead bus."""
        grid, circuit = self.grid, self.circuit
        grid.solved = circuit.solve()
        for bus in itertools.islice(filter(circuit.is_dead, grid.kv), MAX_ADDED_SUPPLIES):
            if grid.solved.failure or grid.solved.has_load():
                break
            circuit.add_supply(bus, grid.kv[bus])
            grid.solved = circuit.solve()
            grid.note("No supply reaches the load, so OpenDSS's power flow is given one at", bus)

    def _add(self, name: str, kind: str, ends: list[Terminal]) -> None:
        grid, bus = self.grid, ends[0].bus
        if not self.element.Enabled():
            grid.note("Dropped disabled elements", name)
            return
        live = [end for end in ends if end.closed] if kind in TRANSFORMERS else ends
        closed = sorted(set.intersection(*(end.closed for end in live))) if live else []
        if not closed or len(live) < min(2, len(ends)):
            grid.note("Dropped open switches and elements", name)
            return
        if len(live) < len(ends):
            grid.note("Dropped windings that are open", name)
        if len(closed) < self.element.NumPhases():
            grid.note("Some phases are open, but no load is taken away for that", name)
        if kind == "vsource":
            grid.sources.append(bus)
        elif kind == "load":
            self._load(name, bus)
        elif kind == "indmach012":
            self._machine(name, bus)
        elif kind in PLANT_KW:
            grid.plants.append(Device(name, bus, self.circuit.numbers(PLANT_KW[kind])[0] / 1e3))
        elif kind in TRANSFORMERS:
            self._transformer(name, ends)
        elif self.circuit.in_series():
            self._series(name, ends, closed)
        elif kind == "line":
            grid.note("Dropped lines that lead to no other bus", name)
        else:
            self._shunt(name, ends)

    def _winding_kv(self, ends: list[Terminal]) -> list[float]:
        """Line-to-line ratings. A single-phase winding is rated by the voltage across it."""
        single, kvs = self.element.NumPhases() == 1, self.circuit.numbers("kvs")
        if min(kvs + self.circuit.numbers("kvas")) <= 0:
            raise InputError(f"{self.element.Name()} has a winding with no kV or kVA; give both")
        to_neutral = [single and not THREE_PHASES.issuperset(end.nodes[:2]) for end in ends]
        return [kv * ROOT3 if wye else kv for kv, wye in zip(kvs, to_neutral, strict=True)]

    def _nominal_voltages(self) -> None:
        """Carry the sources' voltages through turns ratios, and take the script's voltage base at each level.

        The engine's own `CalcVoltageBases` gives none to an island, and a wrong one to a level that is not listed.
        """
        nx = require("networkx", "feeders")
        graph, kv = nx.DiGraph(), self.grid.kv
        sources = {}
        for _, kind in self.circuit.elements():
            ends = self.circuit.terminals()
            graph.add_node(ends[0].bus)
            if kind == "vsource":
                sources[ends[0].bus] = self.circuit.numbers("basekv")[0] * (
                    ROOT3 if self.element.NumPhases() == 1 else 1
                )
                continue
            winds = kind in TRANSFORMERS
            levels = self._winding_kv(ends) if winds else [1.0] * len(ends)
            split = winds and self.element.NumPhases() == 1 and len(ends) == 3 and ends[1].bus == ends[2].bus
            for end, level in zip(ends[1:], levels[1:], strict=True):
                if self.element.Enabled() or not graph.has_edge(ends[0].bus, end.bus):
                    graph.add_edge(ends[0].bus, end.bus, ratio=level / levels[0], split=split)
                    graph.add_edge(end.bus, ends[0].bus, ratio=levels[0] / level, split=False)
        for source, level in sources.items():
            if source not in kv:
                kv[source] = self._voltage_base(level)
                for a, b in nx.bfs_edges(graph, source):
                    kv[b] = self._voltage_base(kv[a] * graph.edges[a, b]["ratio"])
                    if graph.edges[a, b]["split"] or a in self.centre_tapped:
                        self.centre_tapped.add(b)

    def _voltage_base(self, kv: float) -> float:
        bases = self.script.voltage_bases + self.script.bus_bases
        near = [base for base in bases if kv / SAME_LEVEL < base < kv * SAME_LEVEL]
        return min(near, key=lambda base: abs(base - kv), default=kv)

    def _phasors(self, bus: str, nodes: list[int]) -> np.ndarray:
        """Nominal voltages to earth, per unit."""
        phasor = CENTRE_TAPPED if bus in self.centre_tapped else PHASOR
        return np.array([phasor.get(node, 0) for node in nodes], complex)

    def _series(self, name: str, ends: list[Terminal], closed: list[int]) -> None:
        """The impedance that gives the element's own losses and mean voltage drop under equal phase currents."""
        near, far = ends
        nodes = [near.nodes[i] for i in closed]
        neutral = np.array([node not in THREE_PHASES for node in nodes])
        voltage, count = self._phasors(near.bus, nodes), sum(~neutral)
        if not voltage.any():
            self.grid.note("Dropped elements that carry only a neutral", name)
            return
        current = voltage.copy()
        if count == 2 and len(set(voltage[~neutral])) == 2:
            solved = self.circuit.currents()[closed][~neutral]
            if abs(solved.sum()) < RETURN_SHARE * abs(solved).max():
                current[~neutral] = 1, -1
        current[neutral] = -current.sum() / max(1, neutral.sum())
        power = float(abs(voltage @ current.conj())) / ROOT3  # for each volt between lines, and each ampere
        between = -self.circuit.admittance()[np.ix_(closed, [len(near.nodes) + i for i in closed])]
        ohm = (current.conj() @ np.linalg.pinv(between) @ current) / power**2
        kv, mva = self.grid.kv.get(near.bus) or math.nan, math.inf
        if (amps := self._amps(name)) > 0:
            mva = power * kv * amps / 1e3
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

    def _transformer(self, name: str, ends: list[Terminal]) -> None:
        if len(ends) > 3:
            raise InputError(f"{name} has {len(ends)} windings and at most 3 are supported; split or disable it")
        kvas, x = self.circuit.numbers("kvas"), self.circuit.numbers("xscarray")
        star_x = [x[0] / 2] * 2 if len(ends) == 2 else [sum(x) / 2 - across for across in reversed(x)]
        rated = self._winding_kv(ends)
        ratios = [kv / (self.grid.kv.get(end.bus) or math.nan) for kv, end in zip(rated, ends, strict=True)]
        sides = ratios if len(ends) == 3 else [ratios[rated.index(min(rated))]] * 2
        frequency = self.engine.Solution.Frequency() / self.circuit.numbers("basefreq")[0]
        legs = [
            (end.bus, complex(r, leg_x * frequency) * side**2 * 10 / kvas[0], kva / 1e3)
            for end, r, leg_x, kva, side in zip(ends, self.circuit.numbers("%rs"), star_x, kvas, sides, strict=True)
            if end.closed
        ]
        self.grid.note_ratios(name, ratios)
        self.grid.add_transformer(name, legs, THREE_PHASES.intersection(ends[0].nodes))
        if name.partition(".")[2] in self.regulators:
            self.grid.note("Regulators are held at their neutral tap", name)
            return
        self.grid.note("Transformers are series impedances limited to their rating, with no core loss", name)
        if any(tap != 1 for tap in self.circuit.numbers("taps")):
            self.grid.note("Fixed taps are set to neutral", name)

    def _load(self, name: str, bus: str) -> None:
        loads = self.engine.Loads
        loads.Name(name.partition(".")[2])
        multiplier = self.multipliers[name]
        self.grid.add_load(name, bus, complex(loads.kW(), loads.kvar()) * multiplier / 1e3)
        if not math.isclose(multiplier, 1):
            solution = self.engine.Solution
            causes = [f"LoadMult of {solution.LoadMult():g}"] * (solution.LoadMult() != 1)
            causes += [f"growth to year {solution.Year()}"] * (solution.Year() != 0)
            self.grid.note(f"Loads include the script's {' and '.join(causes)}", name)
        if loads.Model() != 1:
            self.grid.note("Voltage-dependent loads take constant power", name)
        if loads.Phases() < 3:
            self.grid.note("One- and two-phase loads are spread over all phases, so unbalance is not seen", name)
        if shapes := [shape for shape in (loads.Yearly(), loads.Daily(), loads.Duty()) if shape]:
            self.grid.note(
                "Load shapes are not imported; a load has its stated kW, or the peak of a shape in kW", *shapes
            )

    def _machine(self, name: str, bus: str) -> None:
        """An induction machine states only its real power; its reactive power comes from the power flow."""
        mw = self.circuit.numbers("kw")[0] / 1e3
        self.grid.add_load(name, bus, complex(mw, self.grid.solved.powers.get(name, 0j).imag))
        self.grid.note("Induction machines take their stated kW, and the kvar of OpenDSS's power flow", name)

    def _shunt(self, name: str, ends: list[Terminal]) -> None:
        """What the element's admittance draws at the bus's nominal voltage."""
        bus = ends[0].bus
        nodes = [node * (end is ends[0] or not is_star_point(end)) for end in ends for node in end.nodes]
        kv = self._phasors(bus, nodes) * self.grid.kv.get(bus, 0) / ROOT3
        mva = complex(kv @ (self.circuit.admittance() @ kv).conj())
        if not self.grid.add_shunt(name, bus, mva) and bus in self.grid.kv:
            self.grid.note("Dropped grounding reactors, and capacitors that are switched off", name)

    def _all_phases_from_one(self) -> None:
        grid = self.grid
        grid.branches = [b._replace(z=b.z / 3, mva=b.mva * 3, phases=THREE_PHASES) for b in grid.branches]
        for devices in (grid.loads, grid.shunts, grid.plants):
            devices[:] = [device._replace(s=device.s * 3) for device in devices]
        grid.remarks = {remark: names for remark, names in grid.remarks.items() if not remark.startswith("One- and")}
        grid.note("With CktModel=Positive the script describes one phase of three, so its powers are tripled")

    def _settings(self) -> None:
        script, note = self.script, self.grid.note
        note("Line charging is dropped")
        for name, written in script.written.items():
            if name.partition(".")[0] in UNMODELLED and not written.get("enabled", "").startswith(("n", "f")):
                note("Dropped elements that have no counterpart in a case", name)
        if script.skipped:
            note("Commands that would reshape the network or its loads were not run", *script.skipped)
        if script.undefined:
            note("Commands on elements that are not defined were not run", *script.undefined)
        if script.redefined:
            note("Elements that are defined twice count once, with their later values", *script.redefined)
