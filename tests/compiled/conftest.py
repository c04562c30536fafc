import gc
import importlib
import itertools
import sys
import warnings

import pytest

from pqflex.compiled import cache

TOY = """
from typing import NamedTuple

from pqflex.compiled.jit import Floats, compiled, inlined, kernel

FACTOR = 2.0


class Span(NamedTuple):
    low: float
    high: float


@inlined
def tail(values: Floats) -> Floats:
    return values[1:]


@kernel
def scale(value: float) -> float:
    return FACTOR * value


@kernel
def total(values: Floats) -> float:
    result = 0.0
    for value in tail(values):
        result += scale(value)
    return result


@compiled
def ratio(above: float, below: float) -> float:
    return above / below


@kernel
def width(span: Span) -> float:
    return span.high - span.low
"""

_numbers = itertools.count()


@pytest.fixture
def warnings_are_errors():
    """Earlier tests' garbage goes first, or what they left open would warn at a random moment in this one."""
    gc.collect()
    with warnings.catch_warnings(action="error"):
        yield


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    cache.cache_folder.cache_clear()
    cache.prune.cache_clear()
    yield tmp_path / "cache"
    cache.cache_folder.cache_clear()


@pytest.fixture
def toy(tmp_path, monkeypatch, empty_cache):
    """Imports a few small functions anew, as a new process would, with edits to their source."""
    name = f"toy{next(_numbers)}"
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new=""):
        assert old in TOY
        file, text = tmp_path / f"{name}.py", TOY.replace(old, new)
        if not file.exists() or file.read_text() != text:  # Some releases of numba go by the file's date.
            file.write_text(text)
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    return load
