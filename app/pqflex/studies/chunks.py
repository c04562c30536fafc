"""Apply one function to a stream of steps, in chunks, on many processes. Results keep their order."""

import pickle
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from functools import lru_cache
from itertools import chain, islice
from multiprocessing import current_process
from typing import Any, Generic, TypeVar

from pqflex.compiled.parallel import cores, limit_threads
from pqflex.model import InputError
from pqflex.studies.clusters import Cluster, Dask, Processes, WorkerLostError

StepT = TypeVar("StepT")
ResultT = TypeVar("ResultT")

WORKER_DIED = "the process that computed it died twice: is there enough memory?"
_ALL_DIE = "the processes die at step after step: is there enough memory for so many at once?"
_MOST_LOST_IN_A_ROW = 4
_CHUNK_S = 0.5
_LARGEST_CHUNK = 128
_CHUNKS_PER_SLOT = 3
_WORTH_PROCESSES_S = 1.0  # about what starting them takes


def check_jobs(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and (not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"jobs must be a whole number from 1, not {jobs!r}")
    if jobs is not None and scheduler is not None:
        raise InputError(
            "jobs is for this machine, and a scheduler uses all its workers: give one of the two"
        )


def in_order(
    work: Callable[[StepT], ResultT],
    steps: Iterable[StepT],
    if_lost: Callable[[StepT], ResultT],
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Generator[ResultT, None, None]:
    """Like `map`, reading only a few chunks ahead. `if_lost` answers for a step that kills its process.

    Without `jobs`, all cores are used once the series has proved long enough to pay for their start.
    """
    left = iter(steps)
    if scheduler is None and ((jobs or cores()) == 1 or current_process().daemon):  # It may have no children.
        yield from map(work, left)
        return
    pickled = pickle.dumps(work)  # Once called, it may hold what it has prepared.
    if scheduler is None and jobs is None:
        yield from _while_short(work, left)
    for first in left:
        jobs = jobs or cores()
        cluster = Processes(jobs, max(cores() // jobs, 1)) if scheduler is None else Dask(scheduler)
        with closing(cluster):
            yield from _Chunks(cluster, pickled, if_lost).results(chain([first], left))


def _while_short(work: Callable[[StepT], ResultT], steps: Iterator[StepT]) -> Iterator[ResultT]:
    """The first step loads or compiles the numerics, and does not count."""
    yield from map(work, islice(steps, 1))
    spent_s = 0.0
    for step in steps:
        started = time.perf_counter()
        result = work(step)
        spent_s += time.perf_counter() - started
        yield result
        if spent_s > _WORTH_PROCESSES_S:
            return


class _Chunks(Generic[StepT, ResultT]):
    """Each chunk carries the function with it, so that any worker can take it, a new one too."""

    def __init__(self, cluster: Cluster, work: bytes, if_lost: Callable[[StepT], ResultT]) -> None:
        self._cluster, self._work, self._if_lost = cluster, work, if_lost
        self._running: deque[tuple[list[StepT], Any]] = deque()
        self._size, self._lost_in_a_row = 1, 0

    def results(self, steps: Iterator[StepT]) -> Iterator[ResultT]:
        while True:
            while len(self._running) < _CHUNKS_PER_SLOT * self._cluster.slots() and (
                chunk := list(islice(steps, self._size))
            ):
                self._running.append((chunk, self._submit(chunk)))
            if not self._running:
                return
            chunk, future = self._running.popleft()
            try:
                yield from self._collect(future)
            except WorkerLostError:
                yield from map(self._alone, chunk)
                self._running = deque((chunk, self._submit(chunk)) for chunk, _ in self._running)

    def _submit(self, chunk: list[StepT]) -> Any:
        return self._cluster.submit(_run_chunk, self._work, pickle.dumps(chunk), self._cluster.threads)

    def _collect(self, future: Any) -> list[ResultT]:
        pickled, seconds = self._cluster.result(future)
        results: list[ResultT] = pickle.loads(pickled)
        self._size = max(min(int(_CHUNK_S * len(results) / (seconds + 1e-9)), _LARGEST_CHUNK), 1)
        self._lost_in_a_row = 0
        return results

    def _alone(self, step: StepT) -> ResultT:
        try:
            return self._collect(self._submit([step]))[0]
        except WorkerLostError:
            self._lost_in_a_row += 1
            if self._lost_in_a_row > _MOST_LOST_IN_A_ROW:
                raise InputError(_ALL_DIE) from None
            return self._if_lost(step)


def _run_chunk(work: bytes, chunk: bytes, threads: int) -> tuple[bytes, float]:
    """Bytes in and out, which Dask passes on without searching them for tasks."""
    limit_threads(threads)
    function, started = _unpickled(work, threading.get_ident()), time.perf_counter()
    return pickle.dumps([function(step) for step in pickle.loads(chunk)]), time.perf_counter() - started


@lru_cache(maxsize=8)
def _unpickled(work: bytes, thread: int) -> Any:
    """Each thread of a Dask worker has a copy of its own, which may keep what it has prepared."""
    return pickle.loads(work)
