"""Share a batch of independent solves among threads. Compiled code releases the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

MOST_THREADS = 8
WORK_PER_THREAD = 3000  # nodes and rows, times solves: below this, waking a thread costs more than it saves


def in_parallel(solve_some: Callable[[int, int], None], solves: int, size: int) -> None:
    """Call solve_some(first, stride) so that each solve, of that many nodes and rows, is done once."""
    threads = max(1, min(_cores(), MOST_THREADS, solves, solves * size // WORK_PER_THREAD))
    others = [_pool(os.getpid()).submit(solve_some, first, threads) for first in range(1, threads)]
    solve_some(0, threads)
    for other in others:
        other.result()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process: a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="pqflex")
