"""Warnings, told two ways."""

from typing import NamedTuple


class Notice(NamedTuple):
    """A warning. A TSO reads `summary`, which names nothing in the grid; the DSO also reads `elements`."""

    summary: str
    elements: str = ""

    def in_full(self) -> str:
        return f"{self.summary}: {self.elements}" if self.elements else self.summary
