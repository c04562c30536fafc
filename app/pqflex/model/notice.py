"""Warnings, told two ways."""

from datetime import timedelta
from typing import NamedTuple

LONGEST_LEAD = timedelta(days=1)  # of a forecast's time over its state's, before it draws a warning


class Notice(NamedTuple):
    """A warning. A TSO reads `summary`, which names nothing in the grid; the DSO also reads `elements`."""

    summary: str
    elements: str = ""

    def in_full(self) -> str:
        return f"{self.summary}: {self.elements}" if self.elements else self.summary
