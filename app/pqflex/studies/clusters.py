"""Where chunks of steps run: on this machine's cores, or on a Dask cluster."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any, Protocol

from pqflex.model import InputError

_ONE_BLAS_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_CONNECT_S = 10
_COUNT_WORKERS_EVERY_S = 5


class WorkerLostError(Exception):
    """The process that had a task died, and the cluster does not try it again by itself."""


class Cluster(Protocol):
    threads: int  # that one task may use

    def slots(self) -> int: ...
    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any: ...
    def result(self, future: Any) -> Any: ...
    def close(self) -> None: ...


class Processes:
    """loky's, because they start afresh without running the caller's script again."""

    def __init__(self, jobs: int, threads: int) -> None:
        self.threads = threads
        self._jobs = jobs
        self._pool: Any = None

    def slots(self) -> int:
        return self._jobs

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from loky import ProcessPoolExecutor

        self._pool = self._pool or ProcessPoolExecutor(
            self._jobs, initializer=_serve, initargs=(os.getpid(),), env=_ONE_BLAS_THREAD
        )
        try:
            return self._pool.submit(function, *arguments)
        except BrokenExecutor as error:
            lost: Future[Any] = Future()
            lost.set_exception(error)
            return lost

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except BrokenExecutor:
            self.close()
            raise WorkerLostError from None

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _serve(parent: int) -> None:
    """Ctrl-C is for the parent, and no worker outlives it."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
    gc.set_threshold(50_000)  # a step makes thousands of objects, and no cycles


class Dask:
    """The scheduler hands a dead worker's tasks to another."""

    threads = 1

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('a scheduler needs Dask: install pqflex with the extra "dask"') from None
        self._address = address
        self._slots, self._counted = 1, -float(_COUNT_WORKERS_EVERY_S)
        try:
            self._client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None

    def slots(self) -> int:
        if time.monotonic() - self._counted >= _COUNT_WORKERS_EVERY_S:
            self._slots = max(sum(self._ask(self._client.nthreads).values()), 1)
            self._counted = time.monotonic()
        return self._slots

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._ask(lambda: self._client.submit(function, *arguments, pure=False))

    def result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return self._ask(future.result)
        except KilledWorker:
            raise WorkerLostError from None

    def close(self) -> None:
        self._client.close()

    def _ask(self, call: Callable[[], Any]) -> Any:
        from distributed.client import ClosedClientError

        try:
            return call()
        except (OSError, CancelledError, ClosedClientError) as error:
            raise InputError(f"the Dask scheduler at {self._address} no longer answers") from error
        except (ImportError, RuntimeError) as error:
            cause = " ".join(str(error).split())
            raise InputError(
                f"the Dask cluster failed: has all of it this version of pqflex? {cause}"
            ) from error
