"""The header of a profile: which columns hold the time, and which bus or DER each other one is for."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple
from unicodedata import normalize

from pqflex.formats.tables.dialect import Dialect
from pqflex.formats.tables.header import column_of, name_and_unit
from pqflex.formats.tables.table import Table, read_table
from pqflex.formats.tables.workbook import Workbook
from pqflex.model import Fault, Grid, InputError
from pqflex.model.references import KnownIds
from pqflex.model.wording import show

_DATES = ("date", "datum", "day")
_TIMES = ("time", "timestamp", "time_stamp", "datetime", "date_time", "zeit", "zeitstempel", "uhrzeit")
_FAULTS_LISTED = 20
_FIRST_ROWS = 40


class ValueColumn(NamedTuple):
    place: int
    heading: str
    element_id: str
    divisor: float


class WideHeader(NamedTuple):
    time_places: list[int]  # one, or a date and a time of day
    columns: list[ValueColumn]
    remarks: list[int]


class Headings:
    """What the headings of one field's profile may be."""

    def __init__(self, field: str, grid: Grid, dialect: Dialect) -> None:
        of_loads = field.startswith("load_")
        elements = grid.buses if of_loads else grid.ders
        self._known = KnownIds("a bus" if of_loads else "a DER", elements)
        self._field, self._dialect = field, dialect
        self.ids: Collection[str] = {element.id for element in elements}
        spellings = Counter(map(_plain, self.ids))
        self._alike = {_plain(name): name for name in self.ids if spellings[_plain(name)] == 1}

    def find_header(self, start: bytes | Workbook) -> Table:
        """A row of whole numbers looks like a header of buses, so a line that names the time comes first."""
        find = partial(
            read_table, start, self._dialect, self._is_known, self.ids, (self._field,), first_rows=_FIRST_ROWS
        )
        table = find(is_table_wide=lambda heading: not self._time_word(heading))
        return table if any(map(self._time_word, table.headings)) else find()

    def _is_known(self, heading: str) -> bool:
        """Any whole number may be a bus, so that a header of wrong ones is still found, and refused."""
        return (
            heading.isdigit() or bool(self._time_word(heading)) or self._id_and_unit(heading)[0] in self.ids
        )

    def header_of(self, table: Table) -> WideHeader:
        headings = table.headings
        header = WideHeader(self._time_places(headings), [], [])
        problems: list[str] = []
        seen: dict[str, str] = {}
        for place, (heading, unit_cell) in enumerate(zip_longest(headings, table.units, fillvalue="")):
            if place in header.time_places:
                continue
            element_id, unit = self._id_and_unit(heading)
            if element_id not in self.ids and _is_remark(heading, place, table):
                header.remarks.append(place)
            elif heading:
                units = {unit, name_and_unit(f"unit {unit_cell}")[1]} - {""}
                twice = element_id in seen and f"it repeats {show(seen[element_id])}"
                if problem := self._id_problem(element_id) or twice or self._unit_problem(units):
                    problems.append(f"the column {show(heading)}: {problem}")
                seen[element_id] = heading
                divisor = column_of(f"value {''.join(units)}", {}).divisor
                header.columns.append(ValueColumn(place, heading, element_id, divisor))
        if not header.columns:
            problems.append("the table has no column but the time: add one for each bus or DER")
        if len(problems) > _FAULTS_LISTED:
            problems[_FAULTS_LISTED:] = [f"and {len(problems) - _FAULTS_LISTED} more columns"]
        if problems:
            line = f"line {table.header_line}: " if table.header_line else ""
            raise InputError(Fault(message=line + problem) for problem in problems)
        return header

    def _time_places(self, headings: Sequence[str]) -> list[int]:
        words = list(map(self._time_word, headings))
        places = [
            next(place for place, word in enumerate(words) if word in kind)
            for kind in (_DATES, _TIMES)
            if not set(words).isdisjoint(kind)
        ]
        unnamed = [place for place in (0, len(headings) - 1) if headings and not headings[place]]
        if not places and not unnamed:
            first = headings[0] if headings else ""
            hint = (
                f" If {show(first)} holds it, say so with --column {show(f'{first}=time')}" if first else ""
            )
            raise InputError(
                f'the table has no column "time". A profile has that, then one for each bus or DER.{hint}'
            )
        return places or unnamed[:1]

    def _time_word(self, heading: str) -> str:
        word = "" if heading in self.ids else name_and_unit(self._dialect.renamed(heading))[0]
        return word if word in _DATES + _TIMES else ""

    def _id_and_unit(self, heading: str) -> tuple[str, str]:
        """An id counts as it is written, though it may end as a unit does."""
        name, unit = heading, "" if self._id(heading) in self.ids else name_and_unit(heading)[1]
        if unit:
            name = re.sub(rf"(?i)(?:\sin)?[\s_/,]*[\[(]?(?:in )?{unit}[\])]?$", "", heading)
        renamed = self._dialect.renamed(name)
        return self._id(
            renamed if self._id(renamed) in self.ids or self._id(name) not in self.ids else name
        ), unit

    def _id(self, name: str) -> str:
        return name if name in self.ids else self._alike.get(_plain(name), name)

    def _id_problem(self, element_id: str) -> str | None:
        return self._known.problem(element_id) if element_id else "it names nothing"

    def _unit_problem(self, units: set[str]) -> str | None:
        wanted = self._field.rpartition("_")[2]
        if len(units) > 1:
            return "the row below gives it another unit"
        if any(column_of(f"value {unit}", {}).unit != wanted for unit in units):
            choices = "MW, kW or W" if wanted == "mw" else "Mvar, kvar or var"
            return f"{self._field} takes {choices}"
        return None


def _plain(name: str) -> str:
    """A spreadsheet may change the case, encode an accent or a space otherwise, or write 18 as 18.0."""
    return re.sub(r"^([0-9]+)[.,]00?$", r"\1", normalize("NFKC", name).casefold())


def _is_remark(heading: str, place: int, table: Table) -> bool:
    """Also the row numbers that pandas writes: first in a text, last in Parquet."""
    if not heading:
        return place == 0 or not table.header_line
    return column_of(heading, {}).field == "remarks"
