"""From a CSV file's bytes to records in the units of a case."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any, NamedTuple
from unicodedata import normalize

from pqflex.formats.tables.header import Column, Schema, column_of, is_units_row, unit_problem, with_unit
from pqflex.formats.tables.numbers import DecimalMark, NumberFormat
from pqflex.formats.text import NotUnicodeError, decode_text, gunzip
from pqflex.model import Fault, InputError
from pqflex.model.wording import did_you_mean, show

TEXT, FLAG = "text", "flag"  # in a schema, in place of a unit

_DELIMITERS = ",;\t|"
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "cp850",
    "mac_roman",
)
_TITLE_ROWS = 30
_MAX_FAULTS = 100
_TRUE = {"true", "yes", "y", "1", "on", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar"}
_FALSE = {"false", "no", "n", "0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"}
_EXCEL_TEXT = re.compile(r'="(.*)"')

Line = tuple[int, list[str]]


class Record(NamedTuple):
    """A row without its empty cells. Numbered columns gather in one field, as {number: value}."""

    line: int
    fields: dict[str, Any]

    def fault(self, problem: str) -> Fault:
        return Fault(message=f"line {self.line}: {problem}", element_id=self.fields.get("id"))


class Dialect(NamedTuple):
    """What a user can say where a file does not."""

    encoding: str | None = None
    decimal: DecimalMark | None = None


class Sheet(NamedTuple):
    records: list[Record]
    guessed_encoding: str | None


def read_sheet(data: bytes, schema: Schema, dialect: Dialect, known_ids: Collection[str] = ()) -> Sheet:
    """`known_ids` are the names that the table may refer to. They tell which code page it is in."""
    if dialect.decimal not in (None, ".", ","):
        raise InputError(f'decimal must be "." or ",", not {show(dialect.decimal)}')
    text, guessed = _decode(gunzip(data), dialect.encoding, known_ids)
    delimiter, header_line = _find_header(text, schema)
    (_, headings), *body = [line for line in _lines(text, delimiter) if line[0] >= header_line]
    if body and is_units_row(body[0][1]):
        units = body.pop(0)[1] + [""] * len(headings)
        headings = [with_unit(heading, unit, schema) for heading, unit in zip(headings, units, strict=False)]
    columns = _columns(headings, header_line, schema)
    if not body:
        raise InputError(f"the table has a header on line {header_line}, but no rows")
    numeric = [index for index, column in columns.items() if schema[column.field] not in (TEXT, FLAG)]
    spellings = dict.fromkeys(cells[index] for _, cells in body for index in numeric if index < len(cells))
    reader = _RowReader(columns, headings, schema, NumberFormat(spellings, delimiter, dialect.decimal))
    records = [reader.record(line, cells) for line, cells in body if len(reader.faults) < _MAX_FAULTS]
    if reader.faults:
        raise InputError(reader.faults)
    _match_accents(records, known_ids)
    return Sheet([record for record in records if record.fields], guessed)


def _match_accents(records: list[Record], known_ids: Collection[str]) -> None:
    """An accent may be part of its letter or follow it. Either way, an id is the same id."""
    known = {normalize("NFC", name): name for name in known_ids if not name.isascii()}
    for record in records if known else ():
        for field in {"id", "bus"} & record.fields.keys():
            if (name := record.fields[field]) not in known_ids:
                record.fields[field] = known.get(normalize("NFC", name), name)


def _decode(data: bytes, encoding: str | None, known_ids: Collection[str]) -> tuple[str, str | None]:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook, not a table of text: save the sheet as CSV")
    try:
        return decode_text(data, encoding), None
    except NotUnicodeError:
        accented = {name for name in known_ids if not name.isascii()}
        readings = {page: data.decode(page, errors="replace") for page in ("utf-8", *_CODE_PAGES)}
        found = {page: len(accented.intersection(_fragments(text))) for page, text in readings.items()}
        page = max((page for page in _CODE_PAGES if "\ufffd" not in readings[page]), key=found.__getitem__)
        if encoding is not None or found["utf-8"] > found[page]:  # UTF-8 with a stray byte
            raise
    return decode_text(data, page), None if found[page] else page


def _fragments(text: str) -> Iterator[str]:
    return (fragment.strip() for fragment in re.split(r'[,;\t|"\r\n]', text))


def _lines(text: str, delimiter: str) -> Iterator[Line]:
    """The rows that hold anything, with the number of the line where each starts."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [_EXCEL_TEXT.sub(r"\1", cell) if cell[:1] == "=" else cell.strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}: is a quotation mark left open?") from None


def _find_header(text: str, schema: Schema) -> tuple[str, int]:
    """The delimiter, and the first line that is mostly known headings. What is above is a title."""
    candidates = []
    for delimiter in _DELIMITERS:
        for line, cells in islice(_lines(text[:100_000], delimiter), _TITLE_ROWS):
            headings = [cell for cell in cells[:50] if cell]
            known = sum(column_of(heading, schema).field in schema for heading in headings)
            is_header = known >= 2 and 2 * known >= len(headings)
            candidates.append((is_header, -line if is_header else 0, known, -line, delimiter))
    *_, known, negative_line, delimiter = max(candidates, default=(False, 0, 0, 0, ","))
    if known == 0:
        raise InputError(f"the table has no header: its columns can be {', '.join(_headings(schema))}")
    return delimiter, -negative_line


def _headings(schema: Schema) -> list[str]:
    fields = ((field.replace("#", "10"), unit) for field, unit in schema.items())
    return [field if unit in ("", TEXT, FLAG) else f"{field}_{unit}" for field, unit in fields]


def _columns(headings: list[str], line: int, schema: Schema) -> dict[int, Column]:
    units = {field: "" if unit in (TEXT, FLAG) else unit for field, unit in schema.items()}
    columns: dict[int, Column] = {}
    seen: dict[tuple[str, str], str] = {}
    faults: list[Fault] = []
    for index, heading in enumerate(headings):
        column = column_of(heading, schema)
        if not heading or column.field == "remarks" or len(faults) >= _MAX_FAULTS:
            continue
        if column.field not in schema:
            known = _headings(schema)
            problem: str | None = "is not known" + (
                did_you_mean(heading, known) or f": use {', '.join(known)}"
            )
        elif (column.field, column.number) in seen:
            problem = f"repeats {show(seen[column.field, column.number])}"
        else:
            problem = unit_problem(column, units)
        if problem:
            faults.append(Fault(message=f"line {line}: the column {show(heading)} {problem}"))
        columns[index], seen[column.field, column.number] = column, heading
    if faults:
        raise InputError(faults)
    return columns


class _RowReader:
    def __init__(
        self, columns: dict[int, Column], headings: list[str], schema: Schema, numbers: NumberFormat
    ) -> None:
        self.columns, self.headings, self.schema, self.numbers = columns, headings, schema, numbers
        self.faults: list[Fault] = []

    def record(self, line: int, cells: list[str]) -> Record:
        record = Record(line, {})
        if cells == self.headings:  # tables pasted together repeat their header
            return record
        for index, cell in enumerate(cells):
            if not cell:
                continue
            if index in self.columns:
                self._store(record, self.columns[index], cell)
            elif index >= len(self.headings) or not self.headings[index]:
                problem = "has no heading: does a decimal comma split a number?"
                self.faults.append(record.fault(f"{show(cell)}, in column {index + 1}, {problem}"))
                break
            elif "\n" in cell and len(re.split(r"[,;\t|]", cell.rpartition("\n")[2])) >= len(self.headings):
                self.faults.append(
                    record.fault("a remark runs on over other rows: is a quotation mark left open?")
                )
        return record

    def _store(self, record: Record, column: Column, cell: str) -> None:
        try:
            value = self._value(column, cell)
        except ValueError as problem:
            self.faults.append(record.fault(f"{show(cell)}, under {show(column.heading)}, {problem}"))
            return
        if column.number:
            record.fields.setdefault(column.field, {})[column.number] = value
        else:
            record.fields[column.field] = value

    def _value(self, column: Column, cell: str) -> object:
        unit = self.schema[column.field]
        if unit == TEXT:
            return cell
        if unit == FLAG:
            if cell.casefold() not in _TRUE | _FALSE:
                raise ValueError("is neither true nor false")
            return cell.casefold() in _TRUE
        if cell.endswith("%") and unit in ("", "percent"):
            return self.numbers.parse(cell[:-1].strip(), 1.0 if unit else 100.0)
        return self.numbers.parse(cell, column.divisor)
