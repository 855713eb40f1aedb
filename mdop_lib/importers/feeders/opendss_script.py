"""Feed an OpenDSS script to the engine, passing on only the commands that define the network.

The engine never sees a command or an element that can write a file, start a program or load a library.
Includes are followed here, so that paths written on Windows work anywhere.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mdop_lib.errors import InputError
from mdop_lib.importers.feeders.imported import read_text

MAX_LINES = 2_000_000
NETWORK = {
    *("circuit", "vsource", "line", "transformer", "autotrans", "load", "capacitor", "reactor"),
    *("linecode", "wiredata", "cndata", "tsdata", "linespacing", "linegeometry", "xfmrcode"),
}
# Network elements refer to these by name. They are made empty, as their data often lies in other files.
CURVES = {"loadshape", "growthshape", "spectrum", "xycurve"}
OPTIONS = ("basefrequency", "defaultbasefrequency", "earthmodel", "allocationfactors", "cfactors")
ON_AN_ELEMENT = {"new", "edit", "batchedit", "select", "enable", "disable", "open", "close"}
RESHAPING = {"reduce", "remove", "makeposseq", "allocateloads", "estimate", "reconductor", "rephase", "distribute"}

_VALUE = r"""  "[^"]*"? | '[^']*'? | \[[^]]*]? | \([^)]*\)? | \{[^}]*}? | (?:(?!//)[^\s,=!])+  """
_TOKEN = re.compile(rf"(?P<comment>!|//) | (?:(?P<key>[^\s,=!\"'\[({{]++)\s*=\s*)? (?P<value>{_VALUE})", re.VERBOSE)


def _tokens(line: str) -> Iterator[tuple[str, str, int]]:
    """Each parameter's lower-case name (empty if positional), its unquoted value, and where it ends."""
    for match in _TOKEN.finditer(line):
        if match["comment"]:
            return
        yield (match["key"] or "").lower(), match["value"].strip("\"'[](){}").strip(), match.end()


def _find(folder: Path, written: str, *, file: bool = True) -> Path | None:
    """Resolve a path whatever its slashes and case. Of another machine's absolute path, try ever shorter tails."""
    written = written.replace("\\", "/")
    parts = [part for part in written.split("/") if part]
    absolute = bool(re.match(r"/|[A-Za-z]:", written))
    if absolute and Path(written).exists():
        return Path(written)
    for skipped in range(len(parts) if absolute else 1):
        path = folder
        for part in parts[skipped:]:
            if not (path / part).exists() and path.is_dir():
                spellings = (part.lower(), part.lower() + ".dss")
                part = min((p.name for p in path.iterdir() if p.name.lower() in spellings), default=part)
            path = path / part
        if path.is_file() if file else path.is_dir():
            return path
    return None


class Script:
    """Runs a script. `written` keeps the named properties of every element, also of those the engine is spared."""

    def __init__(self, engine: Any) -> None:
        self.engine = engine
        self.commands = [engine.Executive.Command(i + 1).lower() for i in range(engine.Executive.NumCommands())]
        self.kinds = {kind.lower() for kind in engine.Basic.Classes()} | {"circuit", "windgen", "fmonitor"}
        self.written: dict[str, dict[str, str]] = {}
        self.options: dict[str, str] = {}
        self.variables: dict[str, str] = {}
        self.skipped: list[str] = []
        self.redefined: list[str] = []
        self.undefined: list[str] = []
        self.active = ""
        self.folder = Path()
        self.reading: list[Path] = []
        self.lines = 0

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

    def _line(self, line: str) -> None:
        if not line.lower().startswith("var"):
            line = re.sub(r"@\w+", lambda match: self.variables.get(match[0].lower(), match[0]), line)
        line = re.sub(r"^~", "~ ", line)
        tokens = list(_tokens(line))
        if not tokens:
            return
        line = line[: tokens[-1][2]]
        (key, word, end), rest = tokens[0], tokens[1:]
        if key:  # Line.a.length=2, or a bare property of the active element
            element = key.rpartition(".")[0]
            self._element("edit", element or self.active, line[len(element) + 1 :] if element else line)
            return
        word = word.lower()
        command = word if word in self.commands else next((c for c in self.commands if c.startswith(word)), None)
        if command is None:
            raise InputError(f"{word[:40]!r} is not an OpenDSS command; correct it, or start the line with !")
        if command in ("more", "m", "~"):
            self._element("edit", self.active, line[end:])
        elif command in ON_AN_ELEMENT and rest:
            self._element(command, rest[0][1].lower(), line[rest[0][2] :])
        elif command in ("redirect", "compile") and rest:
            self._include(rest[0][1], line[end:].strip(), stay=command == "compile")
        elif command == "cd" and rest:
            self._set("datapath", rest[0][1])
        elif command in ("set", "solve"):
            for option, value, _ in rest:
                self._set(option, value)
        elif command == "var":
            self.variables |= {name: f"({value})" if " " in value else value for name, value, _ in rest}
        elif command in ("clear", "clearall"):
            self.engine.Text.Command("clear")
            self.written, self.options, self.active = {}, {}, ""
            self.skipped, self.redefined, self.undefined = [], [], []
        elif command in RESHAPING:
            self.skipped.append(command)

    def _include(self, name: str, with_spaces: str, stay: bool) -> None:
        folder = self.folder
        path = _find(folder, name) or _find(folder, with_spaces)
        if path is None:
            raise InputError(f"cannot find {with_spaces}; put that file in {folder}, or correct its path")
        self.run(path)
        if not stay:
            self.folder = folder

    def _set(self, option: str, value: str) -> None:
        self.options[option] = value
        if option == "datapath":
            self.folder = _find(self.folder, value, file=False) or self.folder
        elif option in ("object", "element"):
            self._element("select", value.lower(), "")
        elif len(option) > 4 and re.fullmatch(r"[\w.+-]+", value):
            for known in OPTIONS:
                if known.startswith(option):
                    self.engine.Text.Command(f"set {known}={value}")

    def _element(self, command: str, name: str, properties: str) -> None:
        if "." not in name:
            name = f"{self.active.partition('.')[0]}.{name}"
        kind, _, label = name.partition(".")
        if kind not in self.kinds:
            raise InputError(f"{name.strip('.')[:40]!r} is not an element of a known class; write it as Class.name")
        if kind == "circuit" and command != "new":
            kind, name = "vsource", "vsource.source"
        if kind == "circuit":
            self.options["circuit"] = label
            self.written, self.active = {"vsource.source": {}}, "vsource.source"
        else:
            if command == "new" and name in self.written:
                command = "edit"
                self.redefined += [name] * (kind in NETWORK)
            self._record(command, name, properties)
            if kind in NETWORK and name not in self.written and command != "batchedit" and label != "*":
                self.undefined.append(name)
                return
        if kind in NETWORK:
            properties = re.sub(r"(?i)(?<=[(\[{\"'])\s*(\w*file)\s*=\s*([^\s,)\]}\"']+)", self._data_file, properties)
            self.engine.Text.Command(f'{command} "{name}" {properties}')
        elif kind in CURVES and command == "new" and not label.startswith("default"):
            self.engine.Text.Command(f'new "{name}"')

    def _data_file(self, match: re.Match[str]) -> str:
        path = _find(self.folder, match[2])
        if path is None:
            raise InputError(f"cannot find {match[2]}; put that file in {self.folder}, or correct its path")
        return f'{match[1]}="{path}"'

    def _record(self, command: str, name: str, properties: str) -> None:
        kind, _, label = name.partition(".")
        given = {key: value.lower() for key, value, _ in _tokens(properties) if key}
        if command in ("enable", "disable"):
            given = {"enabled": "yes" if command == "enable" else "no"}
        if command == "batchedit" or label == "*":
            try:
                pattern = re.compile("" if label == "*" else label)
            except re.error as error:
                raise InputError(f"{label!r} is not a regular expression: {error}") from error
            for other, written in self.written.items():
                if other.startswith(f"{kind}.") and pattern.search(other[len(kind) + 1 :]):
                    written |= given
            return
        self.active = name
        if command == "new":
            self.written[name] = {}
        if name in self.written:
            self.written[name] |= self.written.get(f"{kind}.{given.get('like')}", {}) | given
