"""Processes that compile a list of functions. Each function has a lock, so none is compiled twice."""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from pqflex.compiled import cache
from pqflex.compiled.calls import Wanted
from pqflex.compiled.parallel import cores

MOST_PROCESSES = 4  # The largest function is nearly a quarter of all the work.

_IMPORT = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from {__name__} import serve"


class Helpers:
    """They only ever save time: whoever needs a function that they have not compiled compiles it.

    They are stopped at the end of the `with` block, unless they were told to go on. `tethered` ones also
    end when this process is killed.
    """

    def __init__(self, *, tethered: bool) -> None:
        self._parent = os.getpid() if tethered and os.name == "posix" else None
        self._running: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self._running:
            process.kill()
            process.wait()

    def use_spare_cores(self, wanted: Sequence[Wanted]) -> None:
        # One that has failed, or found no seat, still counts: the next would fare no better.
        self._running = [process for process in self._running if process.poll() != 0]
        for _ in range(min(_seats() - 1, len(wanted)) - len(self._running)):
            self._start(wanted, polite=False)

    def go_on_alone(self, wanted: Sequence[Wanted]) -> None:
        """Have these compiled, even after this process has ended."""
        self._start(wanted, polite=True)
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            self._running.clear()

    def _start(self, wanted: Sequence[Wanted], *, polite: bool) -> None:
        if not sys.executable or hasattr(sys, "frozen"):
            return
        largest_first = sorted(wanted, key=lambda item: -item.function.size)
        with suppress(OSError), tempfile.TemporaryFile() as orders:
            pickle.dump([os.path.abspath(folder) for folder in sys.path], orders)
            pickle.dump(largest_first, orders)
            orders.seek(0)
            # It keeps none of the caller's pipes, terminal or folder, so that no one waits for it.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"{_IMPORT}; serve({polite}, {self._parent})"],
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=cache.cache_folder(),
                env=os.environ | {"NUMBA_CACHE_DIR": str(cache.cache_folder())},
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            self._running.append(process)


def serve(polite: bool, parent: int | None) -> None:
    """A helper's main function. However many commands are started, only so many helpers get a seat."""
    if polite and hasattr(os, "nice"):
        os.nice(10)
    if parent is not None:
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    for seat in range(_seats()):
        with cache.locked(cache.cache_folder() / f"helper-{seat}.lock", wait=False) as seated:
            if seated:
                for function, signature in pickle.load(sys.stdin.buffer):
                    function.build(signature, wait=False)
                return
    sys.exit(1)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(0)


def _seats() -> int:
    return min(cores(), MOST_PROCESSES)
