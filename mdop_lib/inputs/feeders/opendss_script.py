"""Feed an OpenDSS script to the engine, passing on only the commands that define the network.

The engine never sees a command or a property that can write a file, start a program or load a library.
Includes are followed here, so that paths written on Windows work anywhere.
"""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING

from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.imported import read_text
from mdop_lib.inputs.feeders.opendss_engine import CONTROLS_OFF, WHOLE_MATRIX
from mdop_lib.inputs.feeders.opendss_screen import ALLOWED, SWITCHES, Screen
from mdop_lib.inputs.feeders.opendss_syntax import Token, find, in_full, quoted, tokens, with_data_files

if TYPE_CHECKING:
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

MAX_LINES = 2_000_000
NETWORK = {
    *("circuit", "vsource", "line", "transformer", "autotrans", "load", "capacitor", "reactor"),
    *("linecode", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry", "xfmrcode"),
}
CURVES = {"spectrum", "xycurve"}  # made empty: network elements name them, but only harmonic studies read them
OPTIONS = {
    *("frequency", "basefrequency", "defaultbasefrequency", "earthmodel", "longlinecorrection", "voltagebases"),
    *("loadmult", "year", "%growth", "allocationfactors", "cfactors", "loadmodel", "cktmodel"),
}
ON_AN_ELEMENT = {"new", "edit", "batchedit", "select", "enable", "disable", "open", "close"}
RESHAPING = {"reduce", "remove", "makeposseq", "allocateloads", "estimate", "reconductor", "rephase", "distribute"}


class Script:
    """Runs a script. `written` keeps each element's named properties, to tell a stated value from a default."""

    def __init__(self, engine: "OpenDSSDirect") -> None:
        self.engine, executive = engine, engine.Executive
        self.commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self.options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self.kinds = {kind.lower() for kind in engine.Basic.Classes()} | {"circuit", "windgen", "fmonitor"}
        self.screen = Screen(engine)
        self.variables: dict[str, str] = {}
        self.folder = Path()
        self.reading: list[Path] = []
        self.lines = 0
        self._forget()

    def _forget(self) -> None:
        self.written: dict[str, dict[str, str]] = {}
        self.voltage_bases: list[float] = []
        self.bus_bases: list[float] = []
        self.skipped: list[str] = []
        self.redefined: list[str] = []
        self.undefined: list[str] = []
        self.switching = False  # whether a switch control may have an action to carry out
        self.active = ""
        self.screen.elements.clear()

    def run(self, path: Path) -> None:
        text, path = read_text(path), path.resolve()
        if path in self.reading or len(self.reading) > 50:
            raise InputError(f"{path.name} includes itself; remove that Redirect")
        self.reading.append(path)
        self.folder = path.parent
        in_comment = False
        for number, line in enumerate(text.split("\n"), 1):
            line = line.replace("\xa0", " ").strip()
            self.lines += 1
            if self.lines > MAX_LINES:
                raise InputError(f"the scripts run past {MAX_LINES:,} lines; export one feeder alone")
            if in_comment or line.startswith("/*"):
                in_comment = "*/" not in line
                continue
            try:
                self._line(line)
            except (InputError, OSError, self.engine.DSSException) as error:
                cause = " ".join(str(error).split())
                raise InputError(f"line {number}{f' of {path.name}' * (len(self.reading) > 1)}: {cause}") from error
            finally:
                del self.reading[self.reading.index(path) + 1 :]
        self.reading.pop()

    def finish(self) -> None:
        """Leave the circuit as the script's next `Solve` would find it."""
        self.undefined += self.screen.release(SWITCHES)
        self._switch()
        self.undefined += self.screen.release({"regcontrol"})

    def _line(self, line: str) -> None:
        if not line.lower().startswith("var"):
            line = re.sub(r"@\w+", lambda match: self.variables.get(match[0].lower(), match[0]), line)
        line = re.sub(r"^~", "~ ", line)
        words = list(tokens(line))
        if not words:
            return
        line = line[: words[-1].end]
        (key, word, end), rest = words[0], words[1:]
        if key:  # Line.a.length=2, or a bare property of the active element
            element = key.rpartition(".")[0]
            self._element("edit", element or self.active, line[len(element) + 1 :] if element else line)
            return
        command = in_full(word.lower(), self.commands)
        if command is None:
            raise InputError(f"{word[:40].lower()!r} is not an OpenDSS command; correct it, or start the line with !")
        if command in ("more", "m", "~"):
            self._element("edit", self.active, line[end:])
        elif command in ON_AN_ELEMENT and rest:
            self._element(command, rest[0].value.lower(), line[rest[0].end :])
        elif command in ("redirect", "compile") and rest:
            self._include(rest[0].value, line[end:].strip(), stay=command == "compile")
        elif command == "cd" and rest:
            self._set("datapath", rest[0].value)
        elif command in ("set", "solve"):
            for option, value, _ in rest:
                self._set(option and in_full(option, self.options), value)
            if command == "solve":
                self._switch()
        elif command == "reset" and self.written and (not rest or rest[0].value.lower().startswith("c")):
            self.engine.Text.Command("reset controls")
        elif command == "setkvbase":
            self._bus_base(rest)
        elif command == "var":
            self.variables |= {name: f"({value})" if " " in value else value for name, value, _ in rest}
        elif command in ("clear", "clearall"):
            self.engine.Text.Command("clear")
            self._forget()
        elif command in RESHAPING:
            self.skipped.append(command)

    def _include(self, name: str, with_spaces: str, stay: bool) -> None:
        folder = self.folder
        path = find(folder, name) or find(folder, with_spaces)
        if path is None:
            raise InputError(f"cannot find {with_spaces}; put that file in {folder}, or correct its path")
        self.run(path)
        if not stay:
            self.folder = folder

    def _set(self, option: str | None, value: str) -> None:
        if option == "datapath":
            self.folder = find(self.folder, value, file=False) or self.folder
        elif option in ("object", "element"):
            self._element("select", value.lower(), "")
        elif option == "mode" and self.written:  # any change of mode puts the switches in their normal states
            self.engine.Text.Command("set mode=snapshot")
        elif option == "controlmode" and self.written:
            self.engine.Text.Command(f"set controlmode={'off' if value.lower().startswith('o') else 'static'}")
        elif option in OPTIONS and (self.written or option == "defaultbasefrequency"):
            self.engine.Text.Command(f"set {option}={quoted(value)}")
            if option == "voltagebases":
                self.voltage_bases = list(self.engine.Settings.VoltageBases())

    def _bus_base(self, words: list[Token]) -> None:
        for key, value, _ in words[1:]:
            if re.fullmatch(r"\d*\.?\d+", value):
                self.bus_bases.append(float(value) * (math.sqrt(3) if key == "kvln" else 1))

    def _switch(self) -> None:
        """Carry out the switch controls' actions, as a `Solve` does. They must not wait on a power flow's success."""
        solution = self.engine.Solution
        if self.switching and solution.ControlMode() != CONTROLS_OFF:
            solution.BuildYMatrix(WHOLE_MATRIX, True)
            solution.SampleControlDevices()
            self.engine.CtrlQueue.DoAllQueue()
            self.switching = False

    def _element(self, command: str, name: str, properties: str) -> None:
        if "." not in name:
            name = f"{self.active.partition('.')[0]}.{name}"
        kind, _, label = name.partition(".")
        if kind not in self.kinds or '"' in name:
            raise InputError(f"{name.strip('.')[:40]!r} is not an element of a known class; write it as Class.name")
        if kind == "circuit" and command == "new":
            self.screen.elements.clear()
            self.written = {}
            self._record("new", "vsource.source", properties)
            self.engine.Text.Command(f'new "{name}" {properties}')
            return
        if kind == "circuit":
            kind, name = "vsource", "vsource.source"
        if command == "new" and name in self.written:
            command = "edit"
            self.redefined += [name] * (kind in NETWORK)
        if command in ("enable", "disable") and kind not in NETWORK:
            command, properties = "edit", f"enabled={command == 'enable'}"
        names = self._record(command, name, properties)
        if kind in NETWORK and not names and command != "batchedit" and label != "*":
            self.undefined.append(name)
        elif kind in NETWORK:
            self.engine.Text.Command(f'{command} "{name}" {with_data_files(properties, self.folder)}')
        elif kind in ALLOWED and command in ("new", "edit", "batchedit"):
            for each in names:
                self.screen.edit(each, properties, self.folder)
            self.switching |= kind == "swtcontrol"
        elif kind in CURVES and command == "new":
            self.engine.Text.Command(f'new "{name}"')

    def _record(self, command: str, name: str, properties: str) -> list[str]:
        """Note the properties, and return the defined elements that the command concerns."""
        kind, _, label = name.partition(".")
        given = {key: value.lower() for key, value, _ in tokens(properties) if key}
        if command == "batchedit" or label == "*":
            try:
                pattern = re.compile("" if label == "*" else label)
            except re.error as error:
                raise InputError(f"{label!r} is not a regular expression: {error}") from error
            names = [x for x in self.written if x.startswith(f"{kind}.") and pattern.search(x[len(kind) + 1 :])]
        else:
            self.active = name
            if command == "new" or name in ("loadshape.default", "growthshape.default"):
                self.written.setdefault(name, {})
            names = [name] if name in self.written else []
        for each in names:
            self.written[each] |= self.written.get(f"{kind}.{given.get('like')}", {}) | given
        return names
