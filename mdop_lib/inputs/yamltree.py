"""YAML as plain dicts, lists and strings, with the line of every value.

No scalar is typed here. The schema knows what each field is, so `010`, `no`, `1e7` and `1:30` never change meaning.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mdop_lib.errors import InputError
from mdop_lib.io.text import decode, quote, read_bytes

MAX_MB = 5
MAX_VALUES = 300_000
MAX_DEPTH = 20

Place = tuple[str | int, ...]
NULLS = ("", "~", "null", "Null", "NULL")
PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
ODD_SPACES = dict.fromkeys((0xA0, 0x2007, 0x2009, 0x202F, 0x3000), " ")


def read_yaml(path: Path) -> tuple[Any, dict[Place, int]]:
    text = decode(read_bytes(path, MAX_MB), path).translate(ODD_SPACES)
    text = re.sub(r"(?<=[\s\[{,])[‘“]([^\n'\"‘’“”]*)[’”](?=[ \t]*(?:[,\]}#]|$))", _straight, text, flags=re.M)
    # YAML forbids tabs in indentation. Take the first tab width at which the text parses.
    failures = []
    for width in (2, 4, 8) if "\t" in text else (2,):
        builder = _Builder(path, text.expandtabs(width))
        try:
            return builder.document(), builder.lines
        except yaml.YAMLError as error:
            failures.append(error)
    raise InputError(_syntax(path, text, failures[0]))


def _straight(match: re.Match[str]) -> str:
    """Drop a word processor's curly quotes around a single word, such as a bus name."""
    return match[1] if re.fullmatch(r"[\w.-]+", match[1]) else match[0]


def _syntax(path: Path, text: str, error: yaml.YAMLError) -> str:
    if not isinstance(error, yaml.MarkedYAMLError) or error.problem_mark is None:
        odd = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        return f"{path}, line {line}: a control character, which YAML does not allow; delete it"
    lines = text.split("\n")
    line = min(error.problem_mark.line, len(lines) - 1)
    begun = error.context_mark.line if error.context_mark else line
    context = f" {error.context} begun on line {begun + 1}" if begun != line else ""
    mend = "check the indentation, that brackets and quotes close, and that a space follows each colon"
    if "\\" in lines[line]:
        mend = "write paths with / or inside single quotes"
    elif "\t" in lines[line]:
        mend = "indent with spaces, not tabs"
    return f"{path}, line {line + 1}: not valid YAML: {error.problem}{context}, at {quote(lines[line].strip())}; {mend}"


class _Builder:
    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, Any] = {}
        self.count = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), ())
                if value is not None and found is not None:
                    raise self.fault(event, "a second YAML document starts here; keep one case to a file")
                found = found if value is None else value
        return found

    def fault(self, event: Any, message: str) -> InputError:
        return InputError(f"{self.path}, line {event.start_mark.line + 1}: {message}")

    def spend(self, event: Any, depth: int) -> None:
        self.count += 1
        if self.count > MAX_VALUES:
            raise self.fault(event, f"over the limit of {MAX_VALUES:,} values, aliases expanded; shorten the file")
        if depth > MAX_DEPTH:
            raise self.fault(event, f"nested deeper than the limit of {MAX_DEPTH} levels; check the brackets")

    def copy(self, value: Any, event: Any, depth: int) -> Any:
        self.spend(event, depth)
        if isinstance(value, dict):
            return {key: self.copy(item, event, depth + 1) for key, item in value.items()}
        return [self.copy(item, event, depth + 1) for item in value] if isinstance(value, list) else value

    def value(self, event: Any, place: Place) -> Any:
        self.spend(event, len(place))
        self.lines.setdefault(place, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fault(event, f"the alias *{event.anchor} has no finished anchor above it; define it first")
            return self.copy(self.anchors[str(event.anchor)], event, len(place))
        if event.tag and event.tag not in PLAIN_TAGS:
            raise self.fault(event, f"the YAML tag {quote(event.tag)} is not allowed; write a plain value")
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                value.append(self.value(item, (*place, len(value))))
        else:
            value = self.mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.fault(event, "a key must be a plain word; check the brackets and colons")
            here = (*place, event.value)
            if event.value in own:
                raise self.fault(
                    event, f"the key {quote(event.value)} is already given on line {self.lines[here]}; keep one of them"
                )
            self.lines[here] = event.start_mark.line + 1 if event.start_mark else 0
            own[event.value] = self.value(next(self.events), here)
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self.fault(event, "<< merges only mappings; point it at an anchor on a mapping")
            own = base | own
        return own
