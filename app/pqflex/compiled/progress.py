"""Tell a person at a terminal that the wait is for the compiler. Files and pipes get nothing."""

import multiprocessing
import os
import sys
import threading
import time
from contextlib import ExitStack, suppress
from functools import cache
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress

_only_line = threading.Lock()


class Line:
    """A line with a bar and the time, from the first `show` to the end of the `with` block."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def show(self, text: str, done: int = 0, total: int | None = None) -> None:
        if self._bar is None and _at_a_terminal() and _only_line.acquire(blocking=False):
            self._stack.callback(_only_line.release)
            self._bar = self._stack.enter_context(_new_bar())
        if self._bar is not None:
            self._bar.update(
                self._bar.task_ids[0], description=text, completed=done, total=total, refresh=True
            )


def say(text: str) -> None:
    if _at_a_terminal():
        print(text, file=sys.stderr, flush=True)


def _new_bar() -> "Progress":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    bar = Progress(
        BarColumn(20),
        TimeElapsedColumn(),
        "{task.description}",
        console=Console(stderr=True),
        refresh_per_second=4,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.add_task("", total=None)
    bar.tasks[0].start_time = _announce()
    return bar


def _at_a_terminal() -> bool:
    """A pool's processes and the service's keep quiet: they would write over each other."""
    if not getattr(sys.stderr, "isatty", bool)() or multiprocessing.parent_process():
        return False
    with suppress(AttributeError, OSError, ValueError):
        return os.tcgetpgrp(sys.stderr.fileno()) == os.getpgrp()
    return True


@cache
def _announce() -> float:
    say("pqflex is compiling its numerics. That is done once on a machine.")
    return time.monotonic()
