"""Stored JSON back to models. A grid is parsed once per process, not once per state."""

from functools import lru_cache
from typing import Any

from pydantic_core import from_json

from pqflex.model import Grid, Options, validate
from pqflex.service.schemas import Settings

_LARGE_BYTES = 200_000


def _parse_grid(stored: bytes) -> Grid:
    return validate(Grid, from_json(stored))


_small_grid = lru_cache(maxsize=256)(_parse_grid)
_large_grid = lru_cache(maxsize=6)(_parse_grid)


def grid(stored: bytes) -> Grid:
    return _large_grid(stored) if len(stored) > _LARGE_BYTES else _small_grid(stored)


@lru_cache(maxsize=64)
def settings(stored: bytes) -> Settings:
    return validate(Settings, from_json(stored))


def options_of(chosen: Options) -> dict[str, Any]:
    """Only the options, out of a model that extends them."""
    return {name: getattr(chosen, name) for name in Options.model_fields}
