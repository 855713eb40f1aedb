"""Run a notebook through papermill, with checked parameters and this Python as its kernel.

    python -m mdop_lib.paper.run_papermill NOTEBOOK OUTPUT [--publish COPY] [--PARAMETER VALUE ...]

Values are YAML, as DVC writes them. COPY is the output without machine paths, and with versions and hardware.
"""

import argparse
import json
import os
import platform
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from mdop_lib.errors import InputError, require
from mdop_lib.io.atomic import replacing

PACKAGES = ("mdop_lib", "highspy", "clarabel", "pyomo", "numpy", "scipy", "pandas", "xarray")
MAX_SOCKET_FOLDER = 90  # characters; a socket's whole path may have about 100


def environment() -> str:
    """The solver versions and the hardware, as Markdown."""
    processor, cpuinfo = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    if cpuinfo.exists() and (model := re.search(r"model name\s*: (.+)", cpuinfo.read_text())):
        processor = model[1]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    hardware = [processor, f"{cores} cores"]
    if hasattr(os, "sysconf"):
        hardware.append(f"{os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 2**30:.0f} GB")
    software = [f"Python {platform.python_version()}", *(f"{name} {metadata.version(name)}" for name in PACKAGES)]
    return f"- Hardware: {', '.join(hardware)}, {platform.system()}\n- Software: {', '.join(software)}"


def _value(text: str) -> Any:
    """As YAML reads it, except that `1e-05` is a number too."""
    if re.fullmatch(r"[-+]?[\d.]+e[-+]?\d+", text):
        return float(text)
    try:
        value = yaml.safe_load(text)
    except yaml.YAMLError:
        return text
    return value if isinstance(value, bool | int | float | None) else text


def parameters(notebook: Path, words: Sequence[str]) -> dict[str, Any]:
    """Read `--name value ...`. Papermill itself only warns of an unknown name, and takes `false` for a string."""
    declared = require("papermill", "notebooks").inspect_notebook(str(notebook))
    given: dict[str, list[Any]] = {}
    for word in words:
        if word.startswith("--") and word[2:] in declared:
            values = given[word[2:]] = []
        elif word.startswith("--") or not given:
            raise InputError(f"{notebook}: has no parameter {word}; it takes --{', --'.join(declared)}")
        else:
            values.append(_value(word))
    lists = {name for name in given if declared[name]["default"].startswith("[")}
    for name in given.keys() - lists:
        if len(given[name]) != 1:
            raise InputError(f"{notebook}: --{name} got {len(given[name])} values; give it one")
    return {name: values if name in lists else values[0] for name, values in given.items()}


@contextmanager
def _own_kernel() -> Iterator[Any]:
    """Put a `python3` kernel that starts this interpreter ahead of any that the user has installed.

    Yields its configuration: where the system has them, it talks over sockets in a private folder, not over TCP.
    """
    from traitlets.config import Config

    before = os.environ.get("JUPYTER_PATH", "")
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder, "kernels", "python3")
        spec.mkdir(parents=True)
        argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        (spec / "kernel.json").write_text(json.dumps({"argv": argv, "display_name": "Python 3", "language": "python"}))
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [folder, before]))
        try:
            sockets = {"transport": "ipc", "ip": f"{folder}/ipc"}
            yield Config(KernelManager=sockets if os.name == "posix" and len(folder) < MAX_SOCKET_FOLDER else {})
        finally:
            os.environ["JUPYTER_PATH"] = before


def _quiet_manager() -> type:
    """Jupyter interrupts a kernel before shutting it down, and one that is still ending a cell logs an error."""
    from jupyter_client.manager import AsyncKernelManager

    class Manager(AsyncKernelManager):
        async def _async_interrupt_kernel(self) -> None:
            if not self.shutting_down:
                await super()._async_interrupt_kernel()

    return Manager


def execute(notebook: Path, output: Path, values: dict[str, Any]) -> Any:
    """Run the notebook in its own folder, as JupyterLab would. Progress that it prints is echoed."""
    output.parent.mkdir(parents=True, exist_ok=True)
    with _own_kernel() as config:
        return require("papermill", "notebooks").execute_notebook(
            notebook.resolve(),
            output.resolve(),
            values,
            kernel_name="python3",
            cwd=notebook.resolve().parent,
            progress_bar=False,
            log_output=True,
            stdout_file=sys.stdout,
            start_timeout=300,
            config=config,
            kernel_manager_class=_quiet_manager(),
        )


def _without_paths(text: str) -> str:
    text = re.sub(r"\S*ipykernel_\d+[/\\]\d+\.py:\d+: ", "", text)
    folders = {sys.prefix: ".venv", Path.cwd(): ".", Path(__file__).parents[2]: ".", tempfile.gettempdir(): "TMP"}
    for folder, short in (folders | {Path.home(): "~"}).items():
        text = re.sub(rf"(?<![\w./]){re.escape(f'{folder}{os.sep}')}", f"{short}/", text)
    return text


def publish(executed: Any, source: Path, copy: Path) -> None:
    """Write the notebook as it should be committed: no machine paths or clock times, and links that still lead home."""
    nbformat = require("nbformat", "notebooks")
    home = Path(os.path.relpath(source.parent, copy.parent)).as_posix()
    executed.metadata.pop("papermill", None)
    for cell in executed.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\]\((?![a-z]+:|#)(?=[\w./-]+\.\w+(#[\w-]*)?\))", f"]({home}/", cell.source)
        for output in cell.get("outputs", ()):
            for holder in (output, output.get("data", {})):
                for key in {"text", "text/plain", "text/html", "text/markdown"} & holder.keys():
                    holder[key] = _without_paths(holder[key])
    footer = nbformat.v4.new_markdown_cell(f"## Where this ran\n\n{environment()}")
    executed.cells.append(footer)
    executed.nbformat_minor = max(executed.nbformat_minor, 5)
    copy.parent.mkdir(parents=True, exist_ok=True)
    with replacing(copy) as scratch:
        nbformat.write(nbformat.from_dict(executed), scratch)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("notebook", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--publish", type=Path)
    args, words = parser.parse_known_args(argv)
    try:
        failed = require("papermill", "notebooks").PapermillExecutionError
        if not args.notebook.is_file():
            raise InputError(f"{args.notebook}: no such file; name a notebook")
        if args.notebook.resolve() in (path.resolve() for path in (args.output, args.publish) if path):
            raise InputError(f"{args.notebook}: the output would overwrite it; name another file")
        try:
            executed = execute(args.notebook, args.output, parameters(args.notebook, words))
        except failed as error:
            parser.exit(1, f"{args.notebook}: {error.ename}: {error.evalue}\nThe traceback is in {args.output}\n")
        if args.publish:
            publish(executed, args.notebook, args.publish)
    except InputError as error:
        parser.exit(2, f"{error}\n")


if __name__ == "__main__":
    main()
