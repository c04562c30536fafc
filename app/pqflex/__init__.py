"""The active and reactive power that a distribution grid can exchange with its transmission operator."""

import importlib
from typing import TYPE_CHECKING, Any

from pqflex.model import Case, Dispatch, Forecast, Grid, InputError, Options, PowerFlowError, Region, State

if TYPE_CHECKING:
    from pqflex.formats import load_case
    from pqflex.methods import compute_region

__all__ = [
    "Case",
    "Dispatch",
    "Forecast",
    "Grid",
    "InputError",
    "Options",
    "PowerFlowError",
    "Region",
    "State",
    "compute_region",
    "load_case",
]

# Imported on first use, so that an API process or a client never loads the numerics.
_HOMES = {"compute_region": "methods", "load_case": "formats"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pqflex' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"pqflex.{_HOMES[name]}"), name)
    return globals()[name]
