"""The words of an OpenDSS script, and the files that it names."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from mdop_lib.errors import InputError
from mdop_lib.inputs.feeders.imported import MAX_MB

QUOTES = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}

_VALUE = r"""  "[^"]*"? | '[^']*'? | \[[^]]*]? | \([^)]*\)? | \{[^}]*}? | (?:(?!//)[^\s,=!])+  """
_TOKEN = re.compile(rf"(?P<comment>!|//) | (?:(?P<key>[^\s,=!\"'\[({{]++)\s*=\s*)? (?P<value>{_VALUE})", re.VERBOSE)
_ARRAY_FILE = re.compile(r"""(?i)\s*((?:sng|dbl)?file)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s,]+))""")


class Token(NamedTuple):
    key: str  # in lower case; empty for a value that is given by position
    value: str  # without its quotes
    end: int


def tokens(line: str) -> Iterator[Token]:
    for match in _TOKEN.finditer(line):
        if match["comment"]:
            return
        value = match["value"]
        if value[0] in QUOTES:
            value = value[1:].removesuffix(QUOTES[value[0]])
        yield Token((match["key"] or "").lower(), value.strip(), match.end())


def quoted(value: str) -> str:
    """The value as one word for the engine: bare if it is plain, and otherwise in quotes that it does not hold."""
    if re.fullmatch(r"[\w.+-]+", value):
        return value
    for opening, closing in QUOTES.items():
        if closing not in value:
            return opening + value + closing
    raise InputError(f"{value[:40]!r} holds every kind of quote and bracket; remove one")


def in_full(word: str, known: Sequence[str]) -> str | None:
    """OpenDSS takes a shortened name for the first that begins with it."""
    return word if word in known else next((name for name in known if name.startswith(word)), None)


def find(folder: Path, written: str, *, file: bool = True) -> Path | None:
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


def assignment(key: str, value: str, folder: Path) -> str:
    """A property as the engine is given it, with the full path of any data file that it names."""
    if key.endswith("file"):
        value = _data_file(folder, value)
    elif match := _ARRAY_FILE.match(value):
        value = f'{match[1]}="{_data_file(folder, match[2] or match[3] or match[4] or "")}"{value[match.end() :]}'
    return f"{key}={quoted(value)}" if key else quoted(value)


def with_data_files(properties: str, folder: Path) -> str:
    """The properties as they were written, but for arrays that are read from a file."""
    parts, start = [], 0
    for key, value, end in tokens(properties):
        parts.append(f" {assignment(key, value, folder)}" if _ARRAY_FILE.match(value) else properties[start:end])
        start = end
    return "".join(parts)


def _data_file(folder: Path, written: str) -> str:
    path = find(folder, written)
    if path is None or not path.is_file():
        raise InputError(f"cannot find {written}; put that file in {folder}, or correct its path")
    if path.stat().st_size > MAX_MB * 1e6:
        raise InputError(f"{written} is larger than the limit of {MAX_MB} MB; shorten it")
    return str(path)
