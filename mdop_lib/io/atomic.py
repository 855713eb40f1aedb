"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mdop_lib.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a destination that cannot be written, before long work starts."""
    target = Path(path)
    if len(os.fsencode(target.name)) > 255:
        raise InputError(f"{target}: the name is longer than a file system allows (255 bytes); shorten it")
    if os.path.isdir(target):
        raise InputError(f"{target}: this is a folder; name a file to write")
    if not os.path.isdir(target.parent):
        raise InputError(f"{target}: the folder {target.parent} does not exist; create it first")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"{target}: the folder {target.parent} is not writable; choose another")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place only if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        scratch.unlink(missing_ok=True)
