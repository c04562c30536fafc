"""A case: everything that a region is computed from."""

from pqflex.model.base import InputModel
from pqflex.model.forecast import Forecast
from pqflex.model.grid import Grid
from pqflex.model.state import State


class Case(InputModel):
    grid: Grid
    state: State
    forecast: Forecast | None = None
