"""Write a first case into a folder, beside copies of the files that it reads."""

import filecmp
import os
import re
import shutil
import tempfile
import unicodedata
import warnings
from itertools import count
from pathlib import Path

import pandas as pd
import yaml

from mdop_lib.errors import InputError
from mdop_lib.inputs.reader import bundled_cases, load_case, make_case
from mdop_lib.inputs.source import Style, spell
from mdop_lib.io.atomic import replacing
from mdop_lib.io.text import InputWarning, quote
from mdop_lib.planning.starter.meter import Meter, read_meter
from mdop_lib.planning.starter.text import case_text

__all__ = ["init_case"]

CASE_FILE, EXAMPLE_FILE = "case.yaml", "example.csv"
PathLike = str | os.PathLike[str]
SITE = ("latitude", "longitude")


def init_case(
    folder: PathLike,
    load: PathLike | None = None,
    *,
    unit: str | None = None,
    weather: PathLike | None = None,
    latitude: float | None = None,
    longitude: float | None = None,
    **reading: object,
) -> Path:
    """Write a short, commented case that is ready to solve, with a catalogue scaled to the load.

    Its prices are examples, to be replaced. It takes a whole year of the meter where there is one, in hourly steps.
    The meter and the weather are copied into the folder. No file is ever overwritten.

    Args:
        folder: Where to write `case.yaml`. It is made if need be.
        load: A meter file; omitted, an example village with its sun.
        unit: The meter's unit, such as `"kW"` or `"kWh"`; omitted, as the file states.
        weather: A weather file, from which PV is offered.
        latitude: Degrees north, if the weather file does not say.
        longitude: Degrees east, if the weather file does not say.
        **reading: How to read the meter, as for `read_profile`: `column`, `filter`, `timezone` and so on. Its
            `start` and `days` choose another stretch than the year.

    Returns:
        The case file.

    Raises:
        InputError: A file cannot be read, or the folder already has a case. Nothing is then written.

    Example:
        >>> case = load_case(init_case("village", "meter.csv", unit="kW", weather="site.epw"))
    """
    options = reading | {"unit": unit, "latitude": latitude, "longitude": longitude}
    return write_starter(folder, load, weather, options, "python")[0]


def write_starter(
    folder: PathLike, load: PathLike | None, weather: PathLike | None, options: dict[str, object], style: Style
) -> tuple[Path, Meter]:
    target = _path(folder) / CASE_FILE
    if os.path.lexists(target):
        raise InputError(f"{target}: exists already, and is left as it is; name another folder")
    reading = {name: value for name, value in options.items() if value is not None}
    site = {name: reading.pop(name) for name in SITE if name in reading}
    for given, file, name in ((reading, load, "load"), (site, weather, "weather")):
        if given and file is None:
            raise InputError(f"{spell(style, next(iter(given)))}: needs a file; name one with {spell(style, name)}")
    if "step_minutes" in reading:
        raise InputError(f"step_minutes: a first case is hourly; change that afterwards in {CASE_FILE}")
    with tempfile.TemporaryDirectory() as scratch:
        if load is None:
            meter = read_meter(_example(Path(scratch)), {"column": "load", "unit": "kW"}, style)
        else:
            meter = read_meter(_path(load), reading, style)
        sources = [meter.path] if weather is None else [meter.path, _path(weather)]

        def text(files: list[str]) -> str:
            section = None if weather is None else {"file": files[1], **site}
            return case_text(target.resolve().parent.name or "case", meter, files[0], section, example=load is None)

        _try_out(text([str(source) for source in sources]), style)
        names = _free_names(target.parent, sources)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{target.parent}: cannot make this folder: {error.strerror}; name another") from None
        for source, name in zip(sources, names, strict=True):
            if not (target.parent / name).exists():
                with replacing(target.parent / name) as copy:
                    shutil.copyfile(source, copy)
    with replacing(target) as file:
        file.write_text(text(names), encoding="utf-8")
    return target, meter


def _path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{quote(path)} is not a path; name a file or folder")
    return Path(os.path.expanduser(path))


def _example(folder: Path) -> Path:
    """The bundled village's load in kW, and its sun."""
    village = load_case(bundled_cases()["village"])
    columns = {"load": 1000 * village.load_p.sum(axis=0), "sun": village.profiles["sun"]}
    pd.DataFrame(columns, village.time).round(3).to_csv(folder / EXAMPLE_FILE, date_format="%Y-%m-%d %H:%M")
    return folder / EXAMPLE_FILE


def _try_out(text: str, style: Style) -> None:
    """Load the case from the files where they lie, so that a fault is found before anything is written."""
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # each is given when the case is used
            make_case(yaml.safe_load(text))
    except InputError as error:
        message = re.sub(r"^case: [\w.]+: ", "", str(error))
        for name in SITE:
            message = message.replace(f"`{name}` under weather", spell(style, name))
        raise InputError(message) from None


def _free_names(folder: Path, sources: list[Path]) -> list[str]:
    """For each file a plain name in the folder, which is either unused or holds the same bytes already."""
    taken: dict[str, Path] = {}  # in lower case, as some file systems know no other
    names = []
    for source in sources:
        plain = Path(re.sub(r"[^\w. -]", "_", unicodedata.normalize("NFC", source.name)).strip())
        for name in (f"{plain.stem}{f'-{n}' * (n > 1)}{plain.suffix}" for n in count(1)):
            there = taken.get(name.lower(), folder / name)
            same = there.is_file() and filecmp.cmp(there, source, shallow=False)
            if name.lower() != CASE_FILE and (same or not os.path.lexists(there)):
                break
        taken[name.lower()] = source
        names.append(name)
    return names
