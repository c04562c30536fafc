"""Run the functions that are not compiled yet as plain Python, and note which they are."""

import math
import time
from collections.abc import Callable
from itertools import count
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from pqflex.compiled.calls import NotCompiledError, Wanted, detour
from pqflex.model import InputError

if TYPE_CHECKING:
    from pqflex.compiled.jit import _Compiled

Result = TypeVar("Result")

_CALLS_BETWEEN_CHECKS = 512


class GaveUp(BaseException):
    """Plain Python is too slow, or has raised what compiled code does not. No method may catch it."""


class Interpreter:
    """Calls `when_slow` after `slow_s` of plain Python, and gives up after `patience_s`.

    Both are processor time, so a busy machine changes nothing. The clock starts anew with each `run`.
    """

    def __init__(
        self, when_slow: Callable[[list[Wanted]], None], *, slow_s: float, patience_s: float = math.inf
    ) -> None:
        self._when_slow, self._slow_s, self._patience_s = when_slow, slow_s, patience_s
        self._missing: dict[_Compiled, Wanted] = {}
        self._calls = count()
        self._started: float | None = None
        self._running = self._slow = False

    @property
    def missing(self) -> list[Wanted]:
        return list(self._missing.values())

    def run(self, compute: Callable[[], Result]) -> Result:
        """After GaveUp, `compute` is half done: it must be safe to start it again."""
        token = detour.set(self._from_python)
        self._calls, self._started, self._running, self._slow = count(), None, True, False
        try:
            return compute()
        except InputError:
            raise
        except Exception as error:
            if self._missing:
                raise GaveUp from error
            raise
        finally:
            self._running = False  # Ends the threads that are still at it.
            detour.reset(token)

    def _from_python(self, function: "_Compiled", arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if function not in self._missing:
            try:
                return function.run_cached(arguments, named)
            except NotCompiledError as error:
                self._missing[function] = Wanted(function, error.signature)
        token = detour.set(self._from_kernel)
        try:
            with np.errstate(all="ignore"):
                return _as_numba_returns(self._from_kernel(function, arguments, named))
        except Exception as error:  # Such as a division by zero, which gives compiled code an infinity.
            raise GaveUp from error
        finally:
            detour.reset(token)

    def _from_kernel(self, function: "_Compiled", arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        if next(self._calls) % _CALLS_BETWEEN_CHECKS == 0:
            self._check_clock()
        return function.py_func(*arguments, **named)

    def _check_clock(self) -> None:
        now = time.process_time()
        if self._started is None:
            self._started = now
        if not self._running or now - self._started >= self._patience_s:
            raise GaveUp
        if not self._slow and now - self._started >= self._slow_s:
            self._slow = True
            self._when_slow(self.missing)


def _as_numba_returns(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, tuple):
        members = map(_as_numba_returns, value)
        return type(value)(*members) if hasattr(value, "_fields") else tuple(members)
    return value
