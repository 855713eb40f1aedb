"""The failures a user can meet; the command line maps each to an exit code."""

import importlib
from types import ModuleType

__all__ = ["InputError", "NoPlanError"]


class InputError(ValueError):
    """A file, field or argument is wrong. The message names the place, the cause and what to do."""


class NoPlanError(RuntimeError):
    """The input is valid, but no plan was found."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package '{module}', which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in the mdop checkout'
        ) from error
