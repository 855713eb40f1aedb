"""A time series file with the user's settings, and how each setting is spelt where the user gave it."""

import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from mdop_lib.case.series_schema import Profiles
from mdop_lib.errors import InputError
from mdop_lib.io.text import notify

Style = Literal["python", "command", "case"]


def spell(style: Style, name: str, value: object = None) -> str:
    """An option as it is typed in Python, on the command line or in a case file."""
    if style == "command":
        flag = "--" + ("no-" if value is False else "") + name.replace("_", "-")
        return flag if value is None or isinstance(value, bool) else f"{flag} {shlex.quote(str(value))}"
    if style == "python":
        return name if value is None else f"{name}={value!r}"
    shown = str(value).lower() if isinstance(value, bool) else value
    return f"`{name}`" if value is None else f"`{name}: {shown}`"


def located(folder: Path, name: str) -> Path:
    """A file that a case names, perhaps with Windows's backslashes."""
    path = folder / os.path.expanduser(name)
    return path if os.path.exists(path) else folder / os.path.expanduser(name.replace("\\", "/"))


@dataclass(frozen=True)
class Source:
    path: Path
    settings: Profiles
    style: Style
    section: str = "profiles"  # of the case file, where the settings stand

    def option(self, name: str, *values: object) -> str:
        spelt = " or ".join(spell(self.style, name, value) for value in values or (None,))
        return spelt + (f" under {self.section}" if self.style == "case" else "")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}" if line else f"{self.path}: {message}")

    def notify(self, message: str) -> None:
        notify(f"{self.path}: {message}")
