"""Read text as any editor or meter saved it, and word what the readers tell the user."""

import codecs
import difflib
import re
import unicodedata
import warnings
from collections.abc import Iterable
from inspect import currentframe
from itertools import takewhile
from pathlib import Path
from traceback import walk_stack

from mdop_lib.errors import InputError
from mdop_lib.io.heard import hear

__all__ = ["InputWarning"]

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
OTHER_SCRIPTS = ["cp1251", "cp932", "cp949", "cp950", "gb18030"]


class InputWarning(UserWarning):
    """A file was read, but something in it was mended, dropped or inferred."""


def notify(message: str) -> None:
    """Warn at the user's own line, the first one outside this package."""
    hear(message)
    inside = takewhile(
        lambda step: step[0].f_globals.get("__name__", "").startswith("mdop_lib."), walk_stack(currentframe())
    )
    warnings.warn(message, InputWarning, stacklevel=1 + len(list(inside)))


def read_bytes(path: Path, most_mb: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        with path.open("rb") as stream:
            data = stream.read(most_mb * 10**6 + 1)
    except FileNotFoundError:
        beside = [p.name for p in path.parent.glob("*")] if path.parent.is_dir() else []
        raise InputError(f"{path}: no such file; {_nearest(path.name, beside) or 'check the path'}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}; check the path and its rights") from None
    if len(data) > most_mb * 10**6:
        raise InputError(f"{path}: larger than the limit of {most_mb} MB; keep only the part that is needed")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, mend: str = "save it as UTF-8") -> str:
    """Text with `\\n` line ends and composed accents, less padding and any Markdown fence around it."""
    encoding = encoding or _marked(data)
    try:
        text = data.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path}: cannot be read as {encoding} ({error}); {mend}") from None
        text = ""
    sample = text[:4096] or data[:4096].decode("latin-1")
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", sample)) > 1 + len(sample) // 50 or sample.startswith("%PDF"):
        raise InputError(f"{path}: this is not a text file; check the path, or export it as text")
    if data and not text:
        text, guess = _legacy(data)
        notify(f"{path}: not UTF-8, so read as {guess}; if names look wrong, {mend}")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = unicodedata.normalize("NFC", text.replace("\0", "").replace("\ufeff", "").replace("\u200b", ""))
    if "```" in text:
        text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return text.rstrip("\x1a")


def _marked(data: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16 without one."""
    for mark, name in MARKS:
        if data.startswith(mark):
            return name
    even, odd = data[0:2000:2], data[1:2000:2]
    for zeros, rest, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and rest.count(0) < len(rest) / 10:
            return name
    return None


def _legacy(data: bytes) -> tuple[str, str]:
    """Western accents stand alone among ASCII letters, while other scripts come in runs of high bytes."""
    text = data.decode("utf-8", "surrogateescape")
    if re.search(rb"[\x80-\xff]{4}", data) and re.search("[\udc80-\udcff]{2}", text):
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", data[:200_000]))
        for match in from_bytes(b" ".join(words), cp_isolation=OTHER_SCRIPTS, threshold=0.5):
            try:
                return data.decode(match.encoding), match.encoding
            except UnicodeError:
                continue
    stray = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return text.translate(stray), "cp1252"


def fold(name: str) -> str:
    """A name without its case, accents, spacing and punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def quote(value: object) -> str:
    shown = repr(value)
    return shown if len(shown) <= 70 else shown[:67] + "..."


def listing(names: Iterable[object], most: int = 12) -> str:
    every = list(names)
    return ", ".join(map(quote, every[:most])) + (f" and {len(every) - most} more" if len(every) > most else "")


def _nearest(name: str, known: list[str]) -> str:
    folded = {each.casefold(): each for each in known}
    near = difflib.get_close_matches(name.casefold()[:200], folded, n=1, cutoff=0.7)
    near = near or [each for each in folded if name and each.startswith(name.casefold())][:1]
    return f"did you mean {quote(folded[near[0]])}?" if near else ""


def suggest(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or else all of them."""
    every = list(known)
    return _nearest(name, every) or (f"choose from {listing(every, 24)}" if every else "none is defined")
