"""Share a batch of independent solves among threads. Compiled code releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import cache

MOST_THREADS = 8
WORK_PER_THREAD = (
    400_000  # entries of a matrix, times solves: below this, waking a thread costs more than it saves
)

_most_threads = MOST_THREADS


def in_parallel(solve_some: Callable[[int, int], None], solves: int, size: int) -> None:
    """Call solve_some(first, stride) so that each solve, of that many entries, is done once."""
    threads = max(1, min(cores(), _most_threads, solves, solves * size // WORK_PER_THREAD))
    pool = _pool(os.getpid())
    others = [pool.submit(copy_context().run, solve_some, first, threads) for first in range(1, threads)]
    solve_some(0, threads)
    for other in others:
        other.result()


def limit_threads(count: int | None) -> None:
    """Cap the threads of each batch in this process, where several processes share the cores."""
    global _most_threads
    _most_threads = MOST_THREADS if count is None else min(count, MOST_THREADS)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="pqflex")
