"""Compilation with numba, and the array types that compiled code takes."""

import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])

_config_lock = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile a function that may create arrays."""
    return _compile(function, _nrt=True)


def kernel(function: Function) -> Function:
    """Compile a function that creates no array, and so need not count references to those it is given."""
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a function into each of its callers. Only so may a kernel get a view from another function."""
    return _compile(function, _nrt=True, inline="always")


def _compile(function: Function, **flags: object) -> Function:
    return cast(Function, _Compiled(function, flags))


class _Compiled:
    """A function compiled on first use, in one form for Python to call and in another for compiled code.

    Only the first needs a wrapper that unpacks its arguments, and such wrappers are most of the compile time.
    """

    def __init__(self, function: Callable[..., Any], flags: dict[str, object]) -> None:
        update_wrapper(self, function)
        self.py_func = function  # numba looks for this and the next to inline a function
        self.targetoptions = flags | {"error_model": "numpy", "no_cfunc_wrapper": True}

    def __call__(self, *arguments: object) -> Any:
        return self._for_python(*arguments)

    @cached_property
    def _for_python(self) -> Any:
        with _config_lock:
            users = numba.config.CACHE_DIR, getattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
            numba.config.CACHE_LOCATOR_CLASSES = "pqflex.compiled.locator.ContentLocator"
            numba.config.CACHE_DIR = str(cache_folder() / _source_digest(self.py_func.__module__))
            try:
                return numba.njit(self.py_func, cache=True, nogil=True, **self.targetoptions)
            finally:
                numba.config.CACHE_DIR, numba.config.CACHE_LOCATOR_CLASSES = users

    @cached_property
    def _for_compiled_code(self) -> Any:
        dispatcher = numba.njit(self.py_func, no_cpython_wrapper=True, **self.targetoptions)
        resolve = dispatcher.get_call_template
        # Numba would compile the function again for each constant that it is called with.
        dispatcher.get_call_template = lambda types, named: resolve(
            tuple(map(numba.types.unliteral, types)), named
        )
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        return self._for_compiled_code._numba_type_


@cache
def cache_folder() -> Path:
    """Where compiled code is kept: NUMBA_CACHE_DIR, or the user's cache, or else a temporary folder."""
    chosen = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("pqflex")
    try:
        Path(chosen).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=chosen).close()
    except OSError:
        chosen = tempfile.mkdtemp(prefix="pqflex-")
    return Path(chosen)


@cache
def _source_digest(module_name: str) -> str:
    """Hash a module and those it takes names from.

    Numba watches only a function's own file, so an upgrade could leave it running an old callee.
    """
    module = sys.modules[module_name]
    owners = {str(getattr(value, "__module__", "")) for value in list(vars(module).values())}
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    for owner in sorted(owners - {module_name}):
        if owner.startswith("pqflex.") and not owner.startswith("pqflex.model"):
            digest.update(_source_digest(owner).encode())
    return digest.hexdigest()[:16]
