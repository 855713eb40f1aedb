"""How a low layer has a higher one do a job without naming it. `mdop_lib/__init__.py` says which module does each."""

from collections.abc import Callable
from importlib import import_module

HOMES: dict[str, str] = {}


def hook(name: str) -> Callable[[object], object]:
    """The function of this name. Its module is imported only now, so that a solve loads no report."""
    return getattr(import_module(HOMES[name]), name)
