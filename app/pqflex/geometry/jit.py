"""Compilation with numba, and the array types that compiled code takes."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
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


def compiled(function: Function) -> Function:
    """Compile a function that may create arrays."""
    return _compile(function, allocates=True)


def kernel(function: Function) -> Function:
    """Compile a function that creates no array, and so need not count references to those it is given."""
    return _compile(function, allocates=False)


def _compile(function: Function, allocates: bool) -> Function:
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _source_digest(function.__module__))
    try:
        jit = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates)
        return cast(Function, jit(function))
    finally:
        numba.config.CACHE_DIR = users_folder


@cache
def _cache_root() -> Path:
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
