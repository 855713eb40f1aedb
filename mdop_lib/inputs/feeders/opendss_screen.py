"""Give the OpenDSS engine its controls, plants and shapes, with the listed properties only.

These classes have other properties that write a file or load a library, such as `DebugTrace` and `UserModel`.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.opendss_syntax import assignment, in_full, tokens

if TYPE_CHECKING:
    from opendssdirect.OpenDSSDirect import OpenDSSDirect

MAX_POINTS = 10_000_000  # of a shape; the engine reserves memory for all that `npts` announces
_PLANT = "enabled phases bus1 kv conn kva"
_SWITCH = "enabled switchedobj switchedterm action normal state"
_SHAPE = "npts mult csvfile sngfile dblfile"
ALLOWED = {
    kind: set(names.split())
    for kind, names in {
        "generator": f"{_PLANT} kw pf kvar mva",
        "pvsystem": f"{_PLANT} pmpp %pmpp irradiance pf kvar",
        "storage": f"{_PLANT} kwrated",
        "indmach012": f"{_PLANT} kw purs puxs purr puxr puxm slip maxslip slipoption",
        "swtcontrol": f"{_SWITCH} lock reset",
        "fuse": f"{_SWITCH} monitoredobj monitoredterm",
        "recloser": f"{_SWITCH} monitoredobj monitoredterm",
        "relay": f"{_SWITCH} monitoredobj monitoredterm",
        "regcontrol": "enabled transformer winding vreg band ptratio ctprim r x bus maxtapchange tapwinding ptphase",
        "loadshape": f"{_SHAPE} pmult qmult pqcsvfile hour interval sinterval minterval useactual pmax qmax",
        "growthshape": f"{_SHAPE} year",
    }.items()
}
SWITCHES = {"swtcontrol", "fuse", "recloser", "relay"}
NORMALIZE = ("loadshape", "action", "n")  # a shape's other actions save it to a file
# Protection keeps the state that the script gives it. A relay that is given no curve never trips either.
NEVER_TRIPS = {"fuse": "ratedcurrent=1e12", "recloser": "phasetrip=1e12 groundtrip=1e12"}


class _Property(NamedTuple):
    key: str
    value: str
    folder: Path  # where its data file is looked for


@dataclass
class _Element:
    properties: list[_Property] = field(default_factory=list)
    sent: int | None = None  # how many of them the engine has; None until it has the element

    def last(self, key: str) -> str:
        return next((p.value.lower() for p in reversed(self.properties) if p.key == key), "")


class Screen:
    """Holds each element back until the engine can take it, or needs it."""

    def __init__(self, engine: "OpenDSSDirect") -> None:
        self.engine = engine
        self.elements: dict[str, _Element] = {}
        self.property_names: dict[str, list[str]] = {}

    def edit(self, name: str, text: str, folder: Path) -> None:
        """Define or change an element."""
        kind = name.partition(".")[0]
        element, known, place = self.elements.setdefault(name, _Element()), self._property_names(kind), -1
        for written, value, _ in tokens(text):
            key = (in_full(written, known) or "") if written else known[place + 1] if place + 1 < len(known) else ""
            place = known.index(key) if key else len(known)
            if key == "npts" and not (value.isdecimal() and int(value) <= MAX_POINTS):
                raise InputError(f"{name} has npts={value[:20]}; give a whole number up to {MAX_POINTS:,}")
            if key == "like":
                model = self.elements.get(f"{kind}.{value.lower()}", _Element())
                element.properties += {p.key: p for p in model.properties}.values()
            elif key in ALLOWED[kind] or (kind, key, value[:1].lower()) == NORMALIZE:
                element.properties.append(_Property(key, value, folder))
        if kind != "regcontrol":  # which would move its taps when the switches act, before any voltage is known
            self._send(name)

    def release(self, kinds: set[str]) -> list[str]:
        """Send the controls that were held back, and return those whose element is not defined."""
        held = [name for name, x in self.elements.items() if x.sent is None and name.partition(".")[0] in kinds]
        for name in held:
            self._send(name)
        return [name for name in held if self.elements[name].sent is None]

    def _send(self, name: str) -> None:
        kind, element = name.partition(".")[0], self.elements[name]
        if (kind in SWITCHES or kind == "regcontrol") and not self._has_its_element(element):
            return
        if element.sent is None:
            element.sent = 0
            command = f'{"edit" if name.endswith("shape.default") else "new"} "{name}" {NEVER_TRIPS.get(kind, "")}'
        elif element.sent < len(element.properties):
            command = f'edit "{name}"'
        else:
            return
        # Only a shape in actual kW sets a load's size. The others' files may be large, or missing.
        if kind != "loadshape" or element.last("useactual").startswith(("y", "t")):
            command += "".join(f" {assignment(*p)}" for p in element.properties[element.sent :])
            element.sent = len(element.properties)
        self.engine.Text.Command(command)

    def _has_its_element(self, control: _Element) -> bool:
        names = [control.last("switchedobj"), control.last("monitoredobj")]
        if unit := control.last("transformer"):
            return any(self._exists(f"{kind}.{unit}") for kind in ("transformer", "autotrans"))
        return any(names) and all(self._exists(name) for name in names if name)

    def _exists(self, name: str) -> bool:
        with suppress(self.engine.DSSException):
            return bool(self.engine.Circuit.SetActiveElement(name) >= 0)
        return False

    def _property_names(self, kind: str) -> list[str]:
        """In the engine's order, which gives their meaning to shortened names and to values without a name."""
        if kind not in self.property_names:
            scratch = self.engine.NewContext()
            scratch.Text.Command("new circuit.scratch")
            with suppress(self.engine.DSSException):  # a control complains that it has nothing to control
                scratch.Text.Command(f"new {kind}.scratch")
            self.property_names[kind] = [name.lower() for name in scratch.Element.AllPropertyNames()]
        return self.property_names[kind]
