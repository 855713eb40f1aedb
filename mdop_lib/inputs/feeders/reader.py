"""Import a feeder as the `network` and `loads` of a case, and write it with comments."""

import html
import math
import os
import textwrap
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from mdop_lib.case.schema import FORMAT, Network
from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders import pandapower_files
from mdop_lib.inputs.feeders.comparison import compare, power_text
from mdop_lib.inputs.feeders.example import example_equipment, rounded
from mdop_lib.inputs.feeders.imported import STAR, THREE_PHASES, Device, ImportedFeeder, listing, radial
from mdop_lib.inputs.feeders.matpower import read_matpower
from mdop_lib.inputs.feeders.opendss import read_opendss
from mdop_lib.inputs.feeders.pandapower_net import read_pandapower
from mdop_lib.io.atomic import replacing

__all__ = ["Feeder", "import_feeder"]

WIDTH = 116
LOSSES_HINT = "  # losses: true  # plans then supply what the lines lose, and pay for it; solving is slower"
DEFAULT_BAND = Network.model_fields["v_min_pu"].default, Network.model_fields["v_max_pu"].default


def import_feeder(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    profile: str | Sequence[str] = (),
    capacitors: bool = False,
    root: str | None = None,
    open_lines: str | Sequence[str] = (),
) -> "Feeder":
    """Reduce a feeder to a radial, positive-sequence network on one base, for the `network` and `loads` of a case.

    The load is compared with the source's own power flow. Nothing is written, and no MATLAB code runs.

    Args:
        source: An OpenDSS script (.dss, .txt), a pandapower file (.json, .xlsx) or a MATPOWER case (.m, .mat);
            a pandapower network, or the name of one that pandapower ships, such as "case33bw"; or a SimBench code.
        profile: The profile column that every load follows, or several that the loads take in turn. With none,
            loads are constant.
        capacitors: Whether capacitors and other shunts become constant loads, of what they take at nominal voltage.
        root: A bus of the feeder to keep, where the source holds several. The lines point away from it.
        open_lines: The branch or branches to open so as to break loops, such as "line.tie" or "tie".

    Returns:
        The feeder. Its `fields()` are the case's keys, `write(path)` saves them as a case file, and `notes` lists
        what was approximated or dropped, beginning with any difference from the source's power flow.

    Raises:
        InputError: If the source is missing, malformed, or past 20,000 buses or 100 MB; if it has a loop, no load,
            or several feeders and no `root`; if `root` or `open_lines` names nothing in it; if a MATPOWER
            statement is not understood; or if the extra `feeders` is not installed.

    Example:
        >>> feeder = import_feeder("data/examples/village.dss", profile="mv_rural")
        >>> feeder.fields()["network"]["base_kv"]
        11.0
    """
    try:
        tree = radial(_read(source), None if root is None else str(root), _several(open_lines))
    except InputError as error:
        label = "the network" if isinstance(source, Mapping) else source
        cause = str(error).removeprefix(f"{Path(label)}: ")
        raise InputError(f"{label}: {_printable(cause)}") from error
    return Feeder(tree, _several(profile), capacitors)


def _several(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _read(source: str | os.PathLike[str] | Mapping[str, Any]) -> ImportedFeeder:
    if isinstance(source, Mapping):
        return read_pandapower(source, str(source.get("name") or "feeder"))
    path = Path(source)
    suffix = path.suffix.lower()
    if not os.path.exists(path):
        if len(path.parts) != 1 or suffix[1:].isalpha():
            raise InputError("there is no such file; check the path")
        return read_pandapower(pandapower_files.named_net(path.name), path.name)
    if suffix in (".p", ".pkl", ".pickle"):
        raise InputError("a pickle can run code, so it is not opened; save the network with pandapower.to_json")
    if suffix in (".json", ".xlsx"):
        net = pandapower_files.json_net(path) if suffix == ".json" else pandapower_files.excel_net(path)
        return read_pandapower(net, path.stem)
    if suffix in (".m", ".mat"):
        return read_matpower(path)
    if suffix in (".dss", ".txt", ""):
        return read_opendss(path)
    raise InputError("this kind of file is not read; give OpenDSS .dss, pandapower .json or .xlsx, MATPOWER .m or .mat")


class Feeder:
    """What `import_feeder` returns. `notes` lists what was approximated or dropped."""

    def __init__(self, tree: ImportedFeeder, profiles: list[str], capacitors: bool) -> None:
        self._tree, self._profiles, self._capacitors = tree, profiles, capacitors
        self._base_kv = _base_kv(tree)
        self._loads: dict[str, list[Device]] = defaultdict(list)
        for load in tree.loads:
            self._loads[load.bus].append(load)
        self._band = _band(tree)
        self.name = _printable(tree.name)
        agrees, differences = compare(tree)
        self._verdict = f" The load agrees with {tree.solved.tool}'s power flow." if agrees else ""
        self.notes = tuple(
            _printable(f"{remark}: {listing(names)}." if names else f"{remark}.")
            for remark, names in (differences | tree.remarks | self._remarks()).items()
        )

    def _remarks(self) -> dict[str, list[str]]:
        tree, remarks = self._tree, {}
        if others := sorted({rounded(kv, 3) for kv in tree.kv.values()} - {rounded(self._base_kv, 3)}, reverse=True):
            remarks[f"Impedances are referred to {self._base_kv:g} kV from"] = [f"{kv:g} kV" for kv in others]
        if self._band is None:
            remarks["The load buses' voltage limits have no range in common, so the band is the default"] = []
        elif self._band != DEFAULT_BAND:
            remarks["The voltage band is the narrowest that the source gives its load buses"] = []
        if tree.shunts:
            fate = "are constant loads" if self._capacitors else "are left out; --capacitors makes them constant loads"
            remarks[f"Capacitors and shunt reactors {fate}"] = [f"{x.name} ({power_text(x.s)})" for x in tree.shunts]
        if tree.plants:
            remarks["Generators, PV and storage are left out; a site's `existing` adds them"] = [
                _plant(x) for x in tree.plants
            ]
        return remarks

    def fields(self) -> dict[str, Any]:
        """A new dictionary with the case's `format`, `name`, `network` and `loads`."""
        loads = [_load(bus, sum(x.s for x in group)) for bus, group in self._loads.items()]
        for i, load in enumerate(loads if self._profiles else []):
            load["profile"] = self._profiles[i % len(self._profiles)]
        loads += [_load(x.bus, x.s) for x in self._tree.shunts if self._capacitors]
        lines = []
        for branch in self._tree.branches:
            r, x = (rounded(round(part, 14) * self._base_kv**2) for part in (branch.z.real, branch.z.imag))
            limit = {"limit_mva": rounded(branch.mva)} if 0 < branch.mva < math.inf else {}
            lines.append({"from": branch.a, "to": branch.b, "r_ohm": r, "x_ohm": x} | limit)
        v_min, v_max = self._band or DEFAULT_BAND
        network = {"base_kv": self._base_kv, "v_min_pu": v_min, "v_max_pu": v_max, "lines": lines}
        return {"format": FORMAT, "name": self.name, "network": network, "loads": loads}

    def example_equipment(self) -> dict[str, Any]:
        """Case fields to start from: the paper's diesels and battery scaled to the load, and sites along the trunk."""
        return example_equipment(self._tree, self._base_kv)

    def write(self, path: str | os.PathLike[str], **fields: Any) -> None:
        """Write the case with any further `fields`. Examples of the missing ones follow as comments."""
        text = self._text(fields)
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8")

    def _text(self, given: dict[str, Any]) -> str:
        own = self.fields()
        out = _comment(f"{self._headline()}\n\nApproximated or dropped:")
        for note in self.notes:
            out += _comment(f"- {note}", "  ")
        out += ["", *_yaml({key: given.get(key, own[key]) for key in ("format", "name")})]
        if "network" not in given:
            lines = own["network"].pop("lines")
            out += ["network:", *(f"  {row}" for row in _yaml(own["network"]))]
            out += [LOSSES_HINT, "  lines:"] if lines else ["  lines: []"]
            out += [f"  {_item(line, b.names)}" for line, b in zip(lines, self._tree.branches, strict=True)]
        if "loads" not in given:
            out += _comment("A load is p_mw and q_mvar times its `profile` column; with no `profile` it is constant.")
            groups = [*self._loads.values(), *([x] for x in self._tree.shunts)]
            out += ["loads:", *(_item(x, [d.name for d in g]) for x, g in zip(own["loads"], groups, strict=False))]
            out += [f"# {_item(_load(x.bus, x.s), [x.name])}" for x in self._tree.shunts if not self._capacitors]
        out += _yaml({key: value for key, value in given.items() if key not in ("format", "name")})
        examples = {"profiles": {"file": "profiles.csv"}} | ({} if "sites" in given else self.example_equipment())
        if missing := {key: value for key, value in examples.items() if key not in given}:
            advice = (
                "To solve this case, remove the '# ' from every line below and name your profile file. The equipment "
                "is an example: the paper's, scaled to this load, with the paper's prices. Put in your own."
            )
            out += ["", *(f"#{row}" for row in _comment(advice)), *(f"# {row}" for row in _yaml(missing))]
        if self._tree.plants:
            advice = "The source has these plants. To keep one, define its type and add a site like"
            out += ["", *(f"#{row}" for row in _comment(f"{advice} {{bus: BUS, existing: [{{type: NAME}}]}}."))]
            out += [f"##   {_printable(_plant(x))}" for x in self._tree.plants]
        return "\n".join(out) + "\n"

    def _headline(self) -> str:
        tree, load = self._tree, sum(x.s for x in self._tree.loads) * 1e3
        return (
            f"Feeder {self.name}: {len(tree.kv)} buses and {len(tree.branches)} lines at {self._base_kv:g} kV; "
            f"{load.real:,.6g} kW and {load.imag:,.6g} kvar of load at {len(self._loads)} buses.{self._verdict}"
        )

    def __repr__(self) -> str:
        notes = (textwrap.fill(f"- {note}", WIDTH, subsequent_indent="  ") for note in self.notes)
        return "\n".join([textwrap.fill(self._headline(), WIDTH), "Approximated or dropped:", *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return f"<p><b>{html.escape(self._headline())}</b></p><p>Approximated or dropped:</p><ul>{notes}</ul>"


def _base_kv(tree: ImportedFeeder) -> float:
    """The level with the most three-phase lines; failing those, with the most lines."""
    lines = [b for b in tree.branches if math.isclose(tree.kv[b.a], tree.kv[b.b], rel_tol=1e-3)]
    lines = [b for b in lines if not (b.a.endswith(STAR) or b.b.endswith(STAR))]
    lines = [b for b in lines if b.phases == THREE_PHASES] or lines
    count = Counter(rounded(tree.kv[bus]) for bus in [b.b for b in lines] or tree.sources)
    return max(count, key=lambda kv: (count[kv], kv))


def _band(tree: ImportedFeeder) -> tuple[float, float] | None:
    """The narrowest band of the buses that have load, or None if no voltage suits them all.

    Sources write 0 and 2 pu for no limit, and equal limits for a slack bus's set point.
    """
    loaded = {load.bus for load in tree.loads}
    bands = [(low, high) for bus, low, high in tree.bands if bus in loaded and low != high]
    v_min = max((low for low, _ in bands if low > 0), default=DEFAULT_BAND[0])
    v_max = min((high for _, high in bands if 0 < high < 2), default=DEFAULT_BAND[1])
    return (v_min, v_max) if v_min < v_max else None


def _load(bus: str, s: complex) -> dict[str, Any]:
    return {"bus": bus, "p_mw": rounded(s.real, 10), "q_mvar": rounded(s.imag, 10)}


def _plant(plant: Device) -> str:
    return f"{plant.name} at {plant.bus}" + (f" ({plant.s.real * 1e3:,.6g} kW)" if plant.s else "")


def _printable(text: str) -> str:
    """Names from a file must not break out of a comment, or steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def _comment(text: str, indent: str = "") -> list[str]:
    rows = (textwrap.wrap(part, WIDTH, subsequent_indent=indent) or [""] for part in text.split("\n"))
    return [f"# {row}".rstrip() for wrapped in rows for row in wrapped]


class _Dumper(yaml.SafeDumper):
    """Writes paths as text, and bus names in quotes: YAML versions disagree on whether 1e3 or 08 is a number."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def text(self, value: Any) -> yaml.ScalarNode:
        value = str(value)
        style = '"' if not value.isprintable() else None if value[:1].isalpha() else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", value, style)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_multi_representer(Path, _Dumper.text)


def _flow(value: Any, width: float) -> str:
    return yaml.dump(value, Dumper=_Dumper, default_flow_style=True, sort_keys=False, allow_unicode=True, width=width)


def _item(item: dict[str, Any], names: Sequence[str]) -> str:
    return f"- {_flow(item, math.inf).strip()}  # {_printable(listing(names, 3))}"


def _yaml(fields: dict[str, Any]) -> list[str]:
    """One key a line, and each item of a list on a line of its own."""
    rows = []
    for key, value in fields.items():
        if isinstance(value, list | tuple) and value and isinstance(value[0], dict):
            rows += [f"{key}:", *"".join(f"- {_flow(item, WIDTH - 28)}" for item in value).splitlines()]
        else:
            rows.append(f"{key}: {_flow([value], math.inf).strip()[1:-1]}")
    return rows
