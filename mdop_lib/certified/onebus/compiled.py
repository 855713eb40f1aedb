"""Compile the dynamic programs with numba, and keep the result between runs.

Kernels allocate nothing: their callers hand them scratch arrays. That lets numba leave out reference counting, which
would take most of their time.
"""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from llvmlite.ir import FunctionType, IRBuilder, Value
from numba.extending import intrinsic

from mdop_lib.io.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., object])

_CACHE = KernelCache(*Path(__file__).parent.glob("*.py"))  # all that a kernel may read
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def is_cached() -> bool:
    """Whether the kernels have been compiled before, as far as their cache folder shows."""
    return _CACHE.is_filled()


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
    """A function that Python calls, from any thread."""
    return _CACHE.compile(function, nogil=True, **_OPTIONS)
