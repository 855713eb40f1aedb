"""Keep the warnings that the readers give, whatever the warning filters then do with them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENERS: ContextVar[tuple[list[str], ...]] = ContextVar("listeners", default=())


def hear(message: str) -> None:
    for heard in _LISTENERS.get():
        if message not in heard:
            heard.append(message)


@contextmanager
def listening() -> Iterator[list[str]]:
    """Yield a list that gains each new warning of this thread, until the block ends."""
    heard: list[str] = []
    token = _LISTENERS.set((*_LISTENERS.get(), heard))
    try:
        yield heard
    finally:
        _LISTENERS.reset(token)
