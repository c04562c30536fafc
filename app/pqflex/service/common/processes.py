"""Child processes that do not outlive their parent."""

import ctypes
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pqflex.service.common.logs import log

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None


def tether() -> None:
    """Run in a new process: Ctrl-C reaches only its parent, and on Linux it dies with its parent."""
    os.setpgid(0, 0)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It may still write to the parent's terminal.
    if _prctl:
        _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


class Supervised:
    """A program that is started again whenever it ends, until the `with` block is left."""

    def __init__(self, name: str, command: Sequence[str], env: Mapping[str, str] | None = None, **popen: Any):
        self._name = name
        self._command = command
        self._popen = {"env": env, "stdin": subprocess.DEVNULL, "preexec_fn": tether, **popen}
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._thread = threading.Thread(target=self._keep_running, daemon=True)
        self.exits = 0

    def __enter__(self) -> "Supervised":
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopping.set()
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(10)
            self._process.kill()
        self._thread.join()

    def _keep_running(self) -> None:
        while True:
            with self._lock:
                if self._stopping.is_set():
                    return
                self._process = subprocess.Popen(self._command, **self._popen)
            code = self._process.wait()
            self.exits += 1
            if not self._stopping.is_set():
                log(f"the {self._name} ended, and is started again", logging.WARNING, exit_code=code)
            self._stopping.wait(min(0.1 * 2 ** min(self.exits, 5), 2))
