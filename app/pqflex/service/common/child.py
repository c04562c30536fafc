"""Functions run in another process, which can be killed when they take too long.

Pickles travel only over this private pipe, never through Redis.
"""

import asyncio
import os
import pickle
import signal
import struct
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, TypeVar

from pqflex.model import InputError
from pqflex.service.common.processes import tether

T = TypeVar("T")
_LENGTH = struct.Struct("!Q")


class ChildDiedError(Exception):
    """The process ended during a call: it was killed, or ran out of memory."""


class ChildFailedError(Exception):
    """The function raised something other than an InputError. The message is its traceback."""


class Child:
    """One process, started when first needed and again after it has died. `prepare` runs first in it."""

    def __init__(self, prepare: Callable[[], object]) -> None:
        self._prepare = prepare
        self._process: asyncio.subprocess.Process | None = None
        self._prepared = False
        self._lock = asyncio.Lock()

    @property
    def warm(self) -> bool:
        return self._prepared and self._process is not None and self._process.returncode is None

    async def start(self) -> int:
        """Returns the process's id."""
        async with self._lock:
            await self._start()
            assert self._process is not None
            return self._process.pid

    async def call(self, function: Callable[..., T], *args: object, timeout_s: float) -> T:
        """Raises TimeoutError after `timeout_s`, not counting the process's start."""
        async with self._lock:
            await self._start()
            async with asyncio.timeout(timeout_s):
                result: T = await self._exchange(function, args)
            return result

    def kill(self) -> None:
        self._prepared = False
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):  # Process.kill would race asyncio for the exit status.
                os.kill(self._process.pid, signal.SIGKILL)

    async def close(self) -> None:
        self.kill()
        if self._process:
            await self._process.wait()

    async def _start(self) -> None:
        if self.warm:
            return
        await self.close()
        # Not `-m`: that would let the working directory shadow installed packages.
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", "from pqflex.service.common.child import serve; serve()"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            preexec_fn=tether,
            limit=2**22,
        )
        await self._exchange(self._prepare, ())
        self._prepared = True

    async def _exchange(self, function: Callable[..., Any], args: tuple[object, ...]) -> Any:
        assert self._process is not None
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            requests.write(_frame((function, args)))
            await requests.drain()
            (length,) = _LENGTH.unpack(await replies.readexactly(_LENGTH.size))
            result, error = pickle.loads(await replies.readexactly(length))
        except (asyncio.IncompleteReadError, OSError, RuntimeError):
            self.kill()
            raise ChildDiedError from None
        except asyncio.CancelledError:
            self.kill()
            raise
        if error:
            raise error
        return result


def _frame(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def serve() -> None:
    """The child's main loop."""
    replies: BinaryIO = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Solvers print.
    while header := sys.stdin.buffer.read(_LENGTH.size):
        replies.write(_frame(_run(sys.stdin.buffer.read(*_LENGTH.unpack(header)))))
        replies.flush()


def _run(request: bytes) -> tuple[object, Exception | None]:
    try:
        function, args = pickle.loads(request)
        return function(*args), None
    except InputError as error:
        return None, InputError(error.faults)
    except MemoryError:
        os._exit(1)
    except Exception:
        return None, ChildFailedError(traceback.format_exc())
