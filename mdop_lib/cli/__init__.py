"""The `mdop` command. It exits 0 when done, 1 when there is no sound plan, and 2 on bad input."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

from mdop_lib import __version__
from mdop_lib.errors import InputError, NoPlanError

__all__ = ["main"]

COMMANDS = ("init", "solve", "audit", "replay", "report", "ac", "profile", "feeder", "study")


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mdop: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv` this is the program itself, which does not wait at its exit for a solver that was stopped."""
    code = _run(argv)
    context = sys.modules.get("mdop_lib.runtime.context")
    if argv is None and context and context.solvers_left_running():
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                stream.flush()
        os._exit(code)
    return code


def _run(argv: Sequence[str] | None) -> int:
    parser = argparse.ArgumentParser(prog="mdop", description="Design and operate off-grid microgrids.")
    parser.add_argument("--version", action="version", version=f"mdop {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        import_module(f"mdop_lib.cli.{name}").add_parser(subparsers)
    args = parser.parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return int(args.run(args))
    except (InputError, NoPlanError) as error:
        print(f"mdop: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # the reader of our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("mdop: interrupted; nothing was written", file=sys.stderr)
        return 130
