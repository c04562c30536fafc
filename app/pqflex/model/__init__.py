"""Inputs and answers, as pydantic models, and their validation."""

from pqflex.model.case import Case
from pqflex.model.errors import Fault, InputError, PowerFlowError, validate
from pqflex.model.forecast import Forecast
from pqflex.model.grid import Grid
from pqflex.model.options import Options
from pqflex.model.region import Dispatch, Region
from pqflex.model.state import State

__all__ = [
    "Case",
    "Dispatch",
    "Fault",
    "Forecast",
    "Grid",
    "InputError",
    "Options",
    "PowerFlowError",
    "Region",
    "State",
    "validate",
]
