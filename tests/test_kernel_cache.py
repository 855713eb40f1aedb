"""Compiled code is kept wherever a folder can be written, and never outlives a change to any of its sources."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = """
from pathlib import Path

from constants import BOUND

from mdop_lib.io.kernel_cache import KernelCache

cache = KernelCache(*Path(__file__).parent.glob("*.py"))


def bound():
    return BOUND


compiled, was_filled = cache.compile(bound), cache.is_filled()
print(compiled(), was_filled, bool(compiled.stats.cache_hits))
"""
FOLDERS = ("chosen", "library", "home")  # in the order in which numba tries them


def install(root, writable):
    """A library of one kernel. A regular file stands in place of each other folder, which stops even root."""
    places = {"chosen": root / "chosen", "library": root / "library" / "__pycache__", "home": root / "home"}
    (root / "library").mkdir()
    (root / "library" / "kernel.py").write_text(KERNEL)
    for name in places.keys() - set(writable):
        places[name].touch()
    return places


def run(root, bound):
    """What the kernel returns, whether the cache seemed filled and whether it was read; then any warnings."""
    (root / "library" / "constants.py").write_text(f"BOUND = {bound}")
    folders = {"NUMBA_CACHE_DIR": root / "chosen", "HOME": root / "home", "XDG_CACHE_HOME": root / "home"}
    env = os.environ | {name: str(path) for name, path in (folders | {"PYTHONPATH": Path(__file__).parents[1]}).items()}
    command = [sys.executable, "-B", root / "library" / "kernel.py"]
    done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
    return done.stdout.strip(), done.stderr


pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the user's cache folder cannot be moved there")


@pytest.mark.parametrize("first", range(len(FOLDERS)), ids=FOLDERS)
def test_a_kernel_is_kept_until_a_file_that_it_reads_changes(tmp_path, first):
    places = install(tmp_path, writable=FOLDERS[first:])
    assert run(tmp_path, bound=1) == ("1 False False", "")
    assert [name for name in FOLDERS if list(places[name].rglob("*.nbc"))] == [FOLDERS[first]]
    assert run(tmp_path, bound=1) == ("1 True True", "")
    assert run(tmp_path, bound=2) == ("2 False False", "")


def test_a_kernel_runs_where_nothing_can_be_written(tmp_path):
    install(tmp_path, writable=())
    printed, warned = run(tmp_path, bound=1)
    assert printed == "1 False False" and "NUMBA_CACHE_DIR" in warned
