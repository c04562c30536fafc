"""Numbers as a table spells them. The whole table decides whether the decimal mark is a point or a comma."""

import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal

DecimalMark = Literal[".", ","]

_SPACED_GROUPS = re.compile(r"[-+]?[1-9][0-9]{0,2}(?:[ '\u00a0\u2009\u202f\u2019][0-9]{3})+(?:[.,][0-9]*)?")
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:[0-9]+(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?")
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class NumberFormat:
    def __init__(self, cells: Iterable[str], delimiter: str, decimal: DecimalMark | None) -> None:
        self._evidence: dict[str, str] = {}  # for each mark, a cell that can be read only with it
        self._grouping = decimal is not None
        for cell in map(_tidy, cells) if decimal is None else ():
            marks = [mark for mark in ".," if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)]
            if len(marks) == 1:
                self._evidence.setdefault(marks[0], cell)
                self._grouping |= not _PLAIN[marks[0]].fullmatch(cell)
        if decimal is not None:
            self._evidence = {decimal: ""}
        self._mark = next(iter(self._evidence), {",": ".", ";": ","}.get(delimiter))

    def parse(self, text: str, divisor: float) -> float:
        """Raises ValueError with the rest of a sentence that starts with the cell."""
        cell = _tidy(text)
        readable = [mark for mark in ".," if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)]
        if not readable:
            raise ValueError("is not a number")
        mark = self._mark or "."
        if mark not in readable:
            seen = f', but "{self._evidence[mark]}" has' if self._evidence[mark] else ", not"
            raise ValueError(f'has the decimal mark "{readable[0]}"{seen} "{mark}"')
        grouped = not _PLAIN[mark].fullmatch(cell)
        if (grouped and not self._grouping) or (self._mark is None and not cell.lstrip("+-").isalnum()):
            separator = "." if "." in cell else ","
            raise ValueError(
                f'is ambiguous: "{separator}" may mark decimals or thousands. Say which with --decimal, '
                "or save the table without thousands separators"
            )
        digits = cell.replace("," if mark == "." else ".", "").replace(",", ".")
        return float(Decimal(digits) / Decimal(divisor))  # exact, so that 30.4 kW is 0.0304 MW


def _tidy(cell: str) -> str:
    cell = cell.replace("\u2212", "-")
    return re.sub(r"[^-+0-9.,]", "", cell) if _SPACED_GROUPS.fullmatch(cell) else cell
