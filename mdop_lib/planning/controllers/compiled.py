"""The controllers' loops under numba, on records in place of objects."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
from numba.extending import register_jitable

from mdop_lib.io.kernel_cache import KernelCache
from mdop_lib.planning.controllers import predictive, rules, state, step

_CACHE = KernelCache(*Path(__file__).parent.glob("*.py"))  # all that a loop may read
_MODULES = (step, rules, predictive)
_SELDOM = (step.secure, step.holds_reserve, step._some_secure_output, step._marginal_cost, step._write)
_OPTIONS = {"_nrt": False, "error_model": "numpy"}  # the loops allocate nothing, so nothing needs counting
_FORMATS: dict[object, object] = {float: "f8", int: "i8", bool: "?", np.ndarray: ("f8", state.MAX_PIECES)}

for _module in _MODULES:
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            register_jitable(forceinline=_function not in _SELDOM, **_OPTIONS)(_function)


@cache
def _layout(kind: type) -> np.dtype:
    return np.dtype([(field.name, _FORMATS[field.type]) for field in fields(kind)], align=True)


def records(kind: type, items: Sequence[object]) -> np.ndarray:
    """Instances of one of the classes in `state`, as compiled code takes them."""
    layout = _layout(kind)
    return np.array([tuple(getattr(item, name) for name in layout.names or ()) for item in items], layout)


@cache
def compiled(loop: Callable[..., None]) -> Callable[..., None]:
    """`loop`, compiled or read from the cache."""

    def kernel(*arguments: object) -> None:
        loop(*arguments)

    kernel.__name__ = loop.__name__  # so that each loop has its own files in the cache
    return _CACHE.compile(kernel, nogil=True, **_OPTIONS)
