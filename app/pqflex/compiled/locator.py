"""Where numba keeps a function's compiled code: in a folder named after the source, wherever that lies."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numba


class ContentLocator:
    """Has the methods that numba asks of the classes in NUMBA_CACHE_LOCATOR_CLASSES."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._folder, self._module = str(numba.config.CACHE_DIR), function.__module__

    @classmethod
    def from_function(cls, function: Callable[..., Any], _: str) -> Self:
        return cls(function)

    def ensure_cache_path(self) -> None:
        Path(self._folder).mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return self._folder

    def get_source_stamp(self) -> str:
        return self._module

    def get_disambiguator(self) -> str:
        return "0"
