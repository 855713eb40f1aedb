"""Where a study's runs are solved: in processes on this machine, or on the workers of a Dask scheduler."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from mdop_lib.errors import InputError, require
from mdop_lib.io.text import quote

CONNECT_SECONDS = 5
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _serve(parent: int) -> None:
    """Leave Ctrl-C and warnings to the study's own process, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


class Processes:
    """Each process is a pool of its own, because one that dies takes its whole pool with it."""

    crash: type[BaseException] = BrokenExecutor

    def __init__(self, workers: int | None) -> None:
        import loky

        self.cores = loky.cpu_count()
        self.workers = workers or self.cores
        self.latest: dict[Any, Future[Any]] = {}  # by pool

    def room(self) -> int:
        """How many runs to have under way."""
        return self.workers

    def threads(self, runs: int) -> int:
        """The cores for each run, when this many are to be solved."""
        return max(1, self.cores // min(self.workers, runs))

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import loky

        idle = [pool for pool, future in self.latest.items() if future.done()]
        for pool in idle:
            try:
                self.latest[pool] = pool.submit(function, *arguments)
                return self.latest[pool]
            except BrokenExecutor:
                del self.latest[pool]
                pool.shutdown(kill_workers=True)
        pool = loky.ProcessPoolExecutor(1, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD)
        self.latest[pool] = pool.submit(function, *arguments)
        return self.latest[pool]

    def close(self) -> None:
        for pool, future in self.latest.items():
            pool.shutdown(kill_workers=not future.done())


class Cluster:
    """A connection to a Dask scheduler, which itself gives a lost worker's tasks to another."""

    def __init__(self, address: str, workers: int | None = None) -> None:
        distributed = require("distributed", "cluster")
        if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
            raise InputError(f"scheduler: {quote(address)} is not an address; write it like tcp://HOST:8786")
        self.address, self.workers, self.crash = address.strip(), workers, distributed.KilledWorker
        try:
            self.client = distributed.Client(self.address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"scheduler {quote(address)}: cannot connect ({error}); start one with 'dask scheduler', and give "
                "the address that it prints, like tcp://HOST:8786"
            ) from error
        self.executor = self.client.get_executor(pure=False)  # else Dask would hash each job to name it

    def room(self) -> int:
        """One run for each of the workers' threads, which come and go."""
        try:
            if self.client.status == "running":
                threads = sum(self.client.nthreads().values())
                return min(threads, self.workers or threads)
        except (OSError, RuntimeError, AttributeError):  # as the client closes under us
            pass
        raise InputError(f"scheduler {quote(self.address)}: the connection was lost; restart it, and run this again")

    def threads(self, runs: int) -> int:
        return 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self.executor.submit(function, *arguments)

    def close(self) -> None:
        self.client.close()


@contextmanager
def cluster_executor(address: str) -> Iterator[Executor]:
    """Connect to a Dask scheduler, and yield its workers as an `executor` for `solve`.

    Args:
        address: As `dask scheduler` prints it, such as "tcp://HOST:8786".

    Yields:
        An executor that is valid inside the `with` block, at whose end the connection closes.

    Raises:
        InputError: The scheduler cannot be reached or is lost, or the `cluster` extra is not installed.
    """
    cluster = Cluster(address)
    try:
        if not cluster.room():
            warnings.warn(f"scheduler {quote(address)} has no workers yet; waiting for a 'dask worker'", stacklevel=3)
        try:
            yield cluster.executor
        except Exception:
            cluster.room()  # a lost scheduler, if that is the cause, is the error to report
            raise
    finally:
        cluster.close()
