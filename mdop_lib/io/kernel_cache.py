"""Keep what numba compiles between runs, without ever loading code that was compiled from other sources."""

import hashlib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])

VERSION_DIGITS = 12  # tell any two versions apart, and leave a file's path short enough for Windows


class KernelCache:
    """Numba renews a cached function only when its own file changes, though it holds copies of the functions and
    constants that it uses. So each function is named after all the sources together. Numba names its files after the
    function, so they have that version in whichever folder it finds that it can write.
    """

    def __init__(self, *sources: Path) -> None:
        contents = b"".join(path.read_bytes() for path in (Path(__file__), *sorted(sources)))
        self.version = hashlib.sha256(contents).hexdigest()[:VERSION_DIGITS]
        self._kernels: list[Any] = []
        self._writable = True

    def compile(self, function: Function, **options: object) -> Function:
        """As `numba.njit`. If no folder can be written, the function is compiled in each process that calls it."""
        function.__qualname__ = f"{function.__name__}_{self.version}"
        if self._writable:
            try:
                self._kernels.append(numba.njit(cache=True, **options)(function))
                return cast(Function, self._kernels[-1])
            except RuntimeError:  # how numba says that it has no folder
                self._writable = False
                warnings.warn(
                    "No folder can be written to keep compiled code in, so every run compiles it again. "
                    "Set the environment variable NUMBA_CACHE_DIR to one that can.",
                    stacklevel=2,
                )
        return cast(Function, numba.njit(**options)(function))

    def is_filled(self) -> bool:
        """Whether any of its functions has been compiled before, as far as their folders show."""
        folders = {Path(kernel.stats.cache_path) for kernel in self._kernels}
        return any(any(folder.glob(f"*_{self.version}-*.nbc")) for folder in folders)
