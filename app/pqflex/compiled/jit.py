"""Compilation with numba, and the array types that compiled code takes."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from pqflex.compiled import cache, dispatchers, progress
from pqflex.compiled.calls import NotCompiledError, Signature, detour
from pqflex.compiled.source import Source

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

_PLAIN = "needs.plain"


def compiled(function: Function) -> Function:
    """Compile a function that may create arrays."""
    return cast(Function, _Compiled(function, allocates=True, inlined=False))


def kernel(function: Function) -> Function:
    """Compile a function that creates no array, and so need not count references to those it is given."""
    return cast(Function, _Compiled(function, allocates=False, inlined=False))


def reordered(function: Function) -> Function:
    """Compile a kernel whose sums may be added up in any order, so that its loops are vectorised."""
    return cast(Function, _Compiled(function, allocates=False, inlined=False, reorders=True))


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers. Only so may a kernel get a view from another function."""
    return cast(Function, _Compiled(function, allocates=True, inlined=True))


class _Compiled(Source):
    """A function that is loaded from the cache, or else compiled, when it is first called."""

    def __call__(self, *arguments: object, **named: object) -> Any:
        if route := detour.get():
            return route(self, arguments, named)
        try:
            return self.run_cached(arguments, named)
        except NotCompiledError as error:
            signature = error.signature
        with progress.Line() as line:
            line.show(f"{self.__module__}.{self.__name__}")
            self.build(signature, wait=True)
        return self(*arguments, **named)

    def run_cached(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """Raises NotCompiledError rather than compile."""
        try:
            return self._for_python(*arguments, **named)
        except NotCompiledError:
            raise
        except Exception:
            if getattr(self._for_python, "signatures", True):  # The function itself has raised it.
                raise
            # The cache could not be read, which `build` mends.
            raise NotCompiledError(tuple(map(numba.typeof, (*arguments, *named.values())))) from None

    def build(self, signature: Signature, *, wait: bool) -> bool:
        """Compile the function, or load it. False if another process is at it, and we are not to wait."""
        with cache.locked(self._folder / "compiling.lock", wait=wait) as free:
            if free:
                cache.prune()
                self._compile(signature)
        return free

    def _compile(self, signature: Signature) -> None:
        """If that fails, the cause is a damaged file, or a numba that has changed, or else the function."""
        for _ in range(2):
            with suppress(Exception):
                dispatchers.compile_now(self._for_python, signature)
                return
            if not cache.forget(self._folder):
                break
        self._fall_back(signature)

    def _fall_back(self, signature: Signature) -> None:
        plain = dispatchers.for_python(self, self._folder, tuned=False)
        dispatchers.compile_now(plain, signature)
        self._for_python = plain
        with suppress(OSError):
            (self._folder / _PLAIN).touch()
        warnings.warn(
            f"numba {numba.__version__} does not take pqflex's tuning, so some of the numerics are slower",
            RuntimeWarning,
            stacklevel=1,
        )

    @cached_property
    def _for_python(self) -> Any:
        if not (self._folder / _PLAIN).exists():
            with suppress(Exception):
                return dispatchers.for_python(self, self._folder, tuned=True)
        return dispatchers.for_python(self, self._folder, tuned=False)

    @cached_property
    def _folder(self) -> Path:
        return cache.folder_of(self.digest)
