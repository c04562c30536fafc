"""A battery's state within a series whose stored energy is carried from step to step."""

from pqflex.model.state import DerState


class PlannedState(DerState):
    """It may inject only from `lowest_mw` to `highest_mw`. `concern` is a warning about it, if any."""

    lowest_mw: float
    highest_mw: float
    concern: str = ""

    def within(self, limits: tuple[float, float]) -> tuple[float, float]:
        lowest, highest = limits
        return min(max(self.lowest_mw, lowest), highest), min(max(self.highest_mw, lowest), highest)
