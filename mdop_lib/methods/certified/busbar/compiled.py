"""Compile the dynamic programs with numba, and keep the result between runs.

Kernels allocate nothing: their callers hand them scratch arrays. That lets numba leave out reference counting, which
would take most of their time.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from llvmlite.ir import FunctionType, IRBuilder, Value
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., object])

_HERE = Path(__file__).parent
_SOURCES = ("compiled.py", "step.py", "merit_order.py", "rows.py", "duals.py", "rents.py", "bound.py", "dispatch.py")
_VERSION = hashlib.sha256(b"".join((_HERE / name).read_bytes() for name in _SOURCES)).hexdigest()[:12]
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def is_cached() -> bool:
    """Whether the kernels have been compiled before, as far as their cache folder shows."""
    return _cache_folder().exists() and any(_cache_folder().rglob("*.nbc"))


def _cache_folder() -> Path:
    return Path(numba.config.CACHE_DIR or _HERE / "__pycache__") / f"kernels-{_VERSION}"


def inner(function: Function) -> Function:
    """A function that only compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


@intrinsic
def _lesser(_: object, a: numba.types.Float, b: numba.types.Float) -> tuple[object, Callable[..., object]] | None:
    def write(_: object, builder: IRBuilder, __: object, values: tuple[Value, Value]) -> Value:
        kind = values[0].type
        function = builder.module.declare_intrinsic("llvm.minnum", [kind], FunctionType(kind, [kind, kind]))
        return builder.call(function, values, fastmath=("nnan", "nsz"))

    return (a(a, b), write) if a == b else None


# The lesser of two floats of one type, neither a NaN. As one instruction: for `min`, a loop that keeps the lesser in an
# array is compiled to masked stores, which are several times slower on AMD's processors.
lesser = cast(Callable[[float, float], float], _lesser)


def kernel(function: Function) -> Function:
    """A function that Python calls, from any thread.

    Numba renews a cached function only when its own file changes, though it holds copies of what it calls. So the
    cache is kept in a folder that is named after all the sources together.
    """
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_folder())
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual
