"""Start an OpenDSS engine, solve its circuit, and ask it about the active element."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mdop_lib.errors import require
from mdop_lib.inputs.feeders.imported import THREE_PHASES, PowerFlow
from mdop_lib.inputs.feeders.opendss_syntax import quoted

if TYPE_CHECKING:
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

CONTROLS_OFF = -1
WHOLE_MATRIX = 2  # the series and the shunt admittances
ITERATIONS = 100  # the defaults of 15 and 10 are too few for heavy load and for regulators in a row
DEAD_VOLTS = 1
ADDED_SUPPLY = "vsource.added_for_the_check_"
POWER_ELEMENTS = (
    *("vsource", "line", "transformer", "autotrans", "capacitor", "reactor"),
    *("load", "indmach012", "generator", "pvsystem", "storage"),
)


class Terminal(NamedTuple):
    bus: str
    nodes: list[int]
    closed: set[int]  # the places in `nodes` of the phase conductors that are closed


@contextmanager
def new_engine() -> Iterator["OpenDSSDirect"]:
    """An engine of our own. Starting one changes the working directory unless a process-wide switch forbids it."""
    dss = require("opendssdirect", "feeders")
    allowed, folder = dss.Basic.AllowChangeDir(), os.getcwd()
    dss.Basic.AllowChangeDir(False)
    try:
        yield dss.NewContext()
    finally:
        dss.Basic.AllowChangeDir(allowed)
        os.chdir(folder)


class Circuit:
    def __init__(self, engine: "OpenDSSDirect") -> None:
        self.engine, self.element, self.solution = engine, engine.CktElement, engine.Solution

    def elements(self, *kinds: str) -> Iterator[tuple[str, str]]:
        """Make each element active in turn, and give its name and class."""
        for name in map(str.lower, self.engine.Circuit.AllElementNames()):
            if (kind := name.partition(".")[0]) in (kinds or POWER_ELEMENTS) and not name.startswith(ADDED_SUPPLY):
                self.engine.Circuit.SetActiveElement(name)
                yield name, kind

    def terminals(self) -> list[Terminal]:
        """From the buses' names, since the engine numbers no nodes for a disabled element."""
        phases, conductors = self.element.NumPhases(), self.element.NumConductors()
        default = [i + 1 if i < phases else 0 for i in range(conductors)]
        ends = []
        for terminal, text in enumerate(self.element.BusNames(), 1):
            bus, *written = text.lower().split(".")
            nodes = [int(node) for node in written if node.isdecimal()]
            closed = {i for i in range(phases) if not self.element.IsOpen(terminal, i + 1)}
            ends.append(Terminal(bus, (nodes + default[len(nodes) :])[:conductors], closed))
        return ends

    def numbers(self, key: str) -> list[float]:
        return [float(word) for word in re.findall(r"[^][,\s]+", self.engine.Properties.Value(key))]

    def admittance(self) -> np.ndarray:
        values = np.asarray(self.element.YPrim(), float).view(complex)
        return values.reshape(math.isqrt(values.size), -1)

    def currents(self) -> np.ndarray:
        return np.asarray(self.element.Currents(), float).view(complex)

    def align_frequency(self, source_leads: bool) -> float | None:
        """A source at another frequency than the solution is dead. Return the one they now share, if they differed."""
        self.engine.Circuit.SetActiveElement("vsource.source")
        source, solution = self.numbers("frequency")[0], self.solution.Frequency()
        if source == solution:
            return None
        hertz = source if source_leads else solution
        self.engine.Text.Commands([f"set frequency={hertz}", f"edit vsource.source frequency={hertz}"])
        return hertz

    def load_multipliers(self) -> dict[str, float]:
        """What `LoadMult` and growth make of each load. The engine shows it only in the load's admittance."""
        load_mult, year = self.solution.LoadMult(), self.solution.Year()
        plain, scaled = self._load_admittances(1, 0), self._load_admittances(load_mult, year)
        return {name: (scaled[name] / y).real if y else 1 for name, y in plain.items()}

    def _load_admittances(self, load_mult: float, year: int) -> dict[str, complex]:
        self.solution.LoadMult(load_mult)
        self.solution.Year(year)
        self.solution.BuildYMatrix(WHOLE_MATRIX, True)
        return {
            name: complex(self.admittance().diagonal()[: self.element.NumPhases()].sum())
            for name, _ in self.elements("load")
            if self.element.Enabled()
        }

    def solve(self) -> PowerFlow:
        """One snapshot, in which regulators act unless the script turns controls off."""
        solution = self.solution
        solution.MaxIterations(ITERATIONS)
        solution.MaxControlIterations(ITERATIONS)
        try:
            solution.SolveSnap()
        except self.engine.DSSException as error:
            return PowerFlow("OpenDSS", failure=" ".join(str(error).split()))
        if not solution.Converged():
            return PowerFlow("OpenDSS", failure="it does not converge")
        powers = {
            name: self._power() / 1e3
            for name, kind in self.elements("load", "indmach012", "capacitor", "reactor")
            if self.element.Enabled() and (kind in ("load", "indmach012") or not self.in_series())
        }
        return PowerFlow("OpenDSS", powers)

    def _power(self) -> complex:
        """Through the closed conductors: the engine lists a load's power at its open ones too."""
        powers = np.asarray(self.element.Powers(), float).view(complex)
        opened = set(range(self.element.NumPhases())) - self.terminals()[0].closed
        return complex(np.delete(powers, list(opened)).sum())

    def is_dead(self, bus: str) -> bool:
        """Whether the bus has three phases and no voltage on them."""
        if self.engine.Circuit.SetActiveBus(bus) < 0 or not THREE_PHASES.issubset(self.engine.Bus.Nodes()):
            return False
        return not np.abs(self.engine.Bus.Voltages()).max() > DEAD_VOLTS

    def add_supply(self, bus: str, kv: float) -> None:
        number = self.engine.Vsources.Count()
        self.engine.Text.Command(f"new {ADDED_SUPPLY}{number} bus1={quoted(bus)} basekv={kv} mvasc3=1e6 mvasc1=1e6")
        self.engine.Text.Command(f"more frequency={self.solution.Frequency()}")

    def in_series(self) -> bool:
        """Whether the element leads from one bus to another, and not to earth or to a star point."""
        near, *others = self.terminals()
        return any(far.bus != near.bus and not is_star_point(far) for far in others)


def is_star_point(end: Terminal) -> bool:
    """Whether the conductors meet in one node, or are all earthed."""
    return not any(end.nodes) or len(set(end.nodes)) == 1 < len(end.nodes)
