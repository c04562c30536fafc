"""One element of a foreign file, read with errors that name it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from pqflex.model import Fault, InputError

_AS_GOOD_AS_INFINITE = 1e50


@dataclass(frozen=True)
class Row:
    """A value that is absent, null or NaN counts as not given."""

    id: str
    values: Mapping[str, object]

    def fault(self, problem: str) -> InputError:
        return InputError([Fault(message=f"{self.id}: {problem}", element_id=self.id)])

    def _given(self, column: str) -> object:
        value = self.values.get(column)
        return None if isinstance(value, float) and math.isnan(value) else value

    def limit(self, column: str) -> float | None:
        """A number that may be missing. An infinite limit is no limit."""
        value = self._given(column)
        if value is None or value in ("inf", "+inf", "-inf"):
            return None
        if not isinstance(value, int | float):
            raise self.fault(f"{column} must be a number, not {value!r:.40}")
        return float(value) if abs(value) < _AS_GOOD_AS_INFINITE else None

    def number(self, column: str, default: float | None = None) -> float:
        value = self.limit(column)
        if value is not None:
            return value
        if self._given(column) is not None:
            raise self.fault(f"{column} must be finite")
        if default is None:
            raise self.fault(f"{column} is missing")
        return default

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if value <= 0:
            raise self.fault(f"{column} must be above 0, not {value:g}")
        return value

    def key(self, column: str) -> str:
        """A reference to another element. Tables hold whole numbers as floats too."""
        value = self._given(column)
        if isinstance(value, float) and value.is_integer():
            value = int(value)
        if not isinstance(value, int | str):
            raise self.fault(f"{column} must be the number of an element, not {value!r:.40}")
        return str(value)

    def mark(self, column: str) -> bool | None:
        value = self._given(column)
        if value is None:
            return None
        if value not in (0, 1):
            raise self.fault(f"{column} must be true or false, not {value!r:.40}")
        return bool(value)

    def flag(self, column: str, default: bool = False) -> bool:
        mark = self.mark(column)
        return default if mark is None else mark

    def text(self, column: str) -> str:
        value = self._given(column)
        return "" if value is None else str(value)


def unique(rows: list[Row]) -> list[Row]:
    """Refuse a repeated id: one of the two elements would be lost."""
    seen: set[str] = set()
    for row in rows:
        if row.id in seen:
            raise row.fault("two elements have this number")
        seen.add(row.id)
    return rows
