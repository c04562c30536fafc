"""From a table's text to records in the units of a case."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from itertools import chain, zip_longest
from typing import Any, NamedTuple
from unicodedata import normalize

from pqflex.formats.importers.notes import Notes
from pqflex.formats.tables.dialect import Dialect
from pqflex.formats.tables.header import Column, Schema, column_of, unit_problem, with_unit
from pqflex.formats.tables.numbers import NumberFormat
from pqflex.formats.tables.preamble import read_preamble
from pqflex.formats.tables.table import Table, read_table
from pqflex.formats.tables.times import TimeFormat
from pqflex.formats.tables.workbook import Uncalculated
from pqflex.model import Fault, InputError
from pqflex.model.wording import did_you_mean, show

TEXT, FLAG, TIME = "text", "flag", "time"  # in a schema, in place of a unit
NO_UNIT = ("", TEXT, FLAG, TIME)

_MAX_FAULTS = 100
_MISTYPED = 0.8  # how alike two names are at least
_PLAIN_SPACES = str.maketrans("\u00a0\u202f", "  ")
_TRUE = {"true", "yes", "y", "1", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar"}
_FALSE = {"false", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"}


class Layout(NamedTuple):
    """A kind of table. Its `table_wide` columns hold one value, which may also stand above the header."""

    columns: Schema
    table_wide: Schema
    sheet_names: tuple[str, ...]


class Record(NamedTuple):
    """A row without its empty cells. Numbered columns gather in one field, as {number: value}."""

    line: int
    fields: dict[str, Any]

    def fault(self, problem: str) -> Fault:
        return Fault(message=f"line {self.line}: {problem}", element_id=self.fields.get("id"))


class Sheet:
    """A table whose columns are known, and whose cells are still text."""

    def __init__(self, data: bytes, layout: Layout, dialect: Dialect, known_ids: Collection[str]) -> None:
        """`known_ids` are the names that the table may refer to. They tell which code page it is in."""
        self._schema, self._dialect, self._known_ids = (
            {**layout.columns, **layout.table_wide},
            dialect,
            known_ids,
        )

        def is_known(heading: str) -> bool:
            return self._column(heading).field in self._schema

        def is_table_wide(heading: str) -> bool:
            return self._column(heading).field in layout.table_wide

        self.table = table = read_table(data, dialect, is_known, known_ids, layout.sheet_names, is_table_wide)
        with table.naming_sheet():
            values, self._skipped = read_preamble(table.above, is_table_wide)
            if not table.headings and not table.above:
                raise InputError("the table is empty")
            if not table.headings and (not values or len({v.line for v in values}) < len(table.above) - 1):
                raise InputError(f"the table has no header: its columns can be {self._all_headings()}")
            self._refuse_mistyped_names(layout.table_wide)
            self._above = [
                (value.line, self._columns(value.line, [value.heading], [value.unit])[0], value.cell)
                for value in values
            ]
            self.columns = self._columns(table.header_line, table.headings, table.units)
            if table.headings and not table.body:
                raise InputError(f"the table has a header on line {table.header_line}, but no rows")

    def cells(self, field: str) -> Iterator[str]:
        """The text under a field, row by row, and column by column if it is numbered. Empty cells count."""
        for index, column in self.columns.items():
            if column.field == field:
                yield from (cells[index] if index < len(cells) else "" for _, cells in self.table.body)

    def records(self, notes: Notes) -> list[Record]:
        """The values above the header, then the rows."""
        table, dialect = self.table, self._dialect
        numeric = [field for field, unit in self._schema.items() if unit not in (TEXT, FLAG, TIME)]
        dated = [field for field, unit in self._schema.items() if unit == TIME]
        numbers = NumberFormat(self._spellings(numeric), table.delimiter, dialect.decimal)
        reader = _RowReader(
            table, self._schema, numbers, TimeFormat(self._spellings(dated), dialect.timezone)
        )
        records = [reader.store(Record(line, {}), column, cell) for line, column, cell in self._above]
        for line, cells in table.body:
            if len(reader.faults) >= _MAX_FAULTS:
                break
            records.append(reader.record(line, cells, self.columns))
        if reader.faults:
            raise InputError(reader.faults)
        if self._skipped:
            notes.add(
                "Lines above the header are skipped as a title, although they hold values",
                *map(str, self._skipped),
            )
        if assumed := numbers.note():
            notes.add(assumed)
        _match_ids(records, self._known_ids)
        return [record for record in records if record.fields]

    def _refuse_mistyped_names(self, table_wide: Schema) -> None:
        """A value under such a name is no title. Nor is any value, where there is no header to be above."""
        names = [name for name in _headings(table_wide) if name != "time"]  # Too short to tell a typo.
        for line, name in self._skipped.items():
            if not self.table.headings or get_close_matches(name.casefold(), names, cutoff=_MISTYPED):
                raise InputError(f"line {line}: {show(name)} is not known{did_you_mean(name, names)}")

    def _spellings(self, fields: Collection[str]) -> Iterator[str]:
        above = (cell for _, column, cell in self._above if column.field in fields)
        return chain(above, *map(self.cells, fields))

    def _column(self, heading: str, unit: str = "") -> Column:
        """Messages quote the table's own heading, whatever it stands for."""
        if unit:
            heading = with_unit(heading, unit, self._schema)
        return column_of(self._dialect.renamed(heading), self._schema)._replace(heading=heading)

    def _columns(self, line: int, headings: list[str], units: list[str]) -> dict[int, Column]:
        wanted = {field: "" if unit in NO_UNIT else unit for field, unit in self._schema.items()}
        columns: dict[int, Column] = {}
        seen: dict[tuple[str, str], str] = {}
        unknown: list[str] = []
        problems: list[str] = []
        for index, (heading, unit) in enumerate(zip_longest(headings, units, fillvalue="")):
            column = self._column(heading, unit)
            if not heading or column.field == "remarks" or len(problems) + len(unknown) >= _MAX_FAULTS:
                continue
            if column.field not in self._schema:
                unknown.append(column.heading)
            elif (column.field, column.number) in seen:
                problems.append(
                    f"the column {show(heading)} repeats {show(seen[column.field, column.number])}"
                )
            elif problem := unit_problem(column, wanted):
                problems.append(f"the column {show(column.heading)} {problem}")
            columns[index], seen[column.field, column.number] = column, column.heading
        if problems := ([self._unknown(unknown)] if unknown else []) + problems:
            raise InputError(Fault(message=f"line {line}: {problem}") for problem in problems)
        return columns

    def _unknown(self, headings: list[str]) -> str:
        known = _headings(self._schema)
        renamed = [self._dialect.renamed(heading) for heading in headings]
        hints = [did_you_mean(name, known) for name in renamed]
        names = [
            show(heading) + ("" if name == heading else f", taken as {show(name)},")
            for heading, name in zip(headings, renamed, strict=True)
        ]
        if len(headings) == 1:
            problem = f"the column {names[0]} is not known{hints[0]}"
        else:
            listed = (name.rstrip(",") + hint for name, hint in zip(names, hints, strict=True))
            problem = f"the columns {', '.join(listed)} are not known"
        choices = "" if all(hints) else f" The columns can be {self._all_headings()}."
        way_out = "Say what a heading stands for with --column HEADING=NAME, or skip it with HEADING=note"
        return f"{problem}.{choices} {way_out}"

    def _all_headings(self) -> str:
        return ", ".join(_headings(self._schema))


def is_false(cell: str) -> bool:
    return cell.casefold() in _FALSE


def _headings(schema: Schema) -> list[str]:
    fields = ((field.replace("#", "10"), unit) for field, unit in schema.items())
    return [field if unit in NO_UNIT else f"{field}_{unit}" for field, unit in fields]


def _match_ids(records: list[Record], known_ids: Collection[str]) -> None:
    """An accent may be part of its letter or follow it, and a space may not break: the id is the same."""
    known: dict[str, str] | None = None
    for record in records if known_ids else ():
        for field in ("id", "bus"):
            if (name := record.fields.get(field)) is not None and name not in known_ids:
                if known is None:
                    known = {_as_it_looks(name): name for name in sorted(known_ids)}
                record.fields[field] = known.get(_as_it_looks(name), name.translate(_PLAIN_SPACES))


def _as_it_looks(name: str) -> str:
    return name if name.isascii() else normalize("NFC", name).translate(_PLAIN_SPACES)


class _RowReader:
    def __init__(self, table: Table, schema: Schema, numbers: NumberFormat, times: TimeFormat) -> None:
        self.headings, self.units = table.headings, table.units
        self.schema, self.numbers, self.times = schema, numbers, times
        self.faults: list[Fault] = []
        self._refused_times: set[str] = set()

    def record(self, line: int, cells: list[str], columns: dict[int, Column]) -> Record:
        record = Record(line, {})
        if cells in (self.headings, self.units):  # tables pasted together repeat their header
            return record
        for index, cell in enumerate(cells):
            if not cell:
                continue
            if index in columns:
                self.store(record, columns[index], cell)
            elif index >= len(self.headings) or not self.headings[index]:
                problem = "has no heading: does a decimal comma split a number?"
                self.faults.append(record.fault(f"{show(cell)}, in column {index + 1}, {problem}"))
                break
            elif "\n" in cell and len(re.split(r"[,;\t|]", cell.rpartition("\n")[2])) >= len(self.headings):
                self.faults.append(
                    record.fault("a remark runs on over other rows: is a quotation mark left open?")
                )
        return record

    def store(self, record: Record, column: Column, cell: str) -> Record:
        try:
            value = self._value(column, cell)
        except ValueError as problem:
            if cell not in self._refused_times:  # Each row repeats the time, and one fault says it all.
                self.faults.append(record.fault(f"{show(cell)}, under {show(column.heading)}, {problem}"))
            if self.schema[column.field] == TIME:
                self._refused_times.add(cell)
            return record
        if column.number:
            record.fields.setdefault(column.field, {})[column.number] = value
        else:
            record.fields[column.field] = value
        return record

    def _value(self, column: Column, cell: str) -> object:
        unit = self.schema[column.field]
        if type(cell) is Uncalculated:
            raise ValueError("is a formula without its result: open and save the workbook in a spreadsheet")
        if unit == TEXT:
            return str(cell)
        if unit == TIME:
            return self.times.parse(cell)
        if unit == FLAG:
            if cell.casefold() not in _TRUE | _FALSE:
                raise ValueError("is neither true nor false")
            return cell.casefold() in _TRUE
        if cell.endswith("%") and unit in ("", "percent"):
            return self.numbers.parse(type(cell)(cell[:-1].strip()), 1.0 if unit else 100.0)
        return self.numbers.parse(cell, column.divisor)
