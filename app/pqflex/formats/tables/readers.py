"""Tables, CSV or xlsx, as a whole state or forecast."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from pqflex.formats import plausibility
from pqflex.formats.importers.notes import Notes, listing
from pqflex.formats.tables import records as tables
from pqflex.formats.tables.dialect import ColumnNames, Dialect, dialect_of
from pqflex.formats.tables.numbers import DecimalMark
from pqflex.formats.tables.records import StateRows
from pqflex.formats.tables.sheet import Layout, Sheet
from pqflex.formats.text import read_file
from pqflex.model import Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.wording import show

Table = str | os.PathLike[str] | bytes
SizeCheck = Callable[[dict[str, int]], None]  # may refuse a table by its counts, before it is read in full
T = TypeVar("T")

DATED_ON_ARRIVAL = "The table gives no time, so it is dated on arrival"


class TableNotes(Notes):
    """Also names the sheets of a workbook from which no table was read."""

    def __init__(self) -> None:
        super().__init__()
        self._is_read: dict[str, bool] = {}

    def add_sheets(self, read: str | None, others: Sequence[str]) -> None:
        self._is_read = dict.fromkeys(others, False) | self._is_read | ({read: True} if read else {})

    def lines(self) -> list[str]:
        unread = [show(name) for name, is_read in self._is_read.items() if not is_read]
        return super().lines() + ([f"Sheets that are not read: {listing(unread)}"] if unread else [])


def state_from_csv(
    table: Table,
    grid: Grid | None = None,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    timezone: str | None = None,
    column: ColumnNames | None = None,
) -> State:
    """Read a whole state from a table of loads and DER outputs, CSV or xlsx: a path, or a file's bytes.

    With `grid`, the state is checked against it, and its ids tell the code page of a legacy file.
    `encoding` and `decimal` settle what a file leaves ambiguous. `timezone` is an IANA name, for times
    without an offset. `column` says what headings stand for: {"Knoten": "bus"}, or ["Knoten=bus"].
    Each fault names its line. What was assumed is logged, as warnings of the logger `pqflex`.
    """
    notes = TableNotes()
    state, _ = read_state(bytes_of(table), grid, dialect_of(encoding, decimal, timezone, column), notes)
    if "loads" not in state.model_fields_set:
        notes.add(plausibility.NO_LOADS)
    _log(notes)
    return state


def forecast_from_csv(
    table: Table,
    grid: Grid | None = None,
    *,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    timezone: str | None = None,
    column: ColumnNames | None = None,
) -> Forecast:
    """Read a forecast from a table of means and deviations, quantiles, samples, or errors of the state.

    The arguments are those of `state_from_csv`.
    """
    notes = TableNotes()
    forecast = read_forecast(bytes_of(table), grid, dialect_of(encoding, decimal, timezone, column), notes)
    _log(notes)
    return forecast


def read_state(
    data: bytes, grid: Grid | None, dialect: Dialect, notes: TableNotes, check_size: SizeCheck | None = None
) -> tuple[State, set[str]]:
    """The state, and the buses whose loads the table switches off."""
    with reading(data, tables.STATE, grid, dialect, notes) as sheet:
        if check_size:
            check_size(tables.state_sizes(sheet))
        rows = StateRows(sheet.records(notes), grid, notes)
        if "time" not in rows.state:
            notes.add(DATED_ON_ARRIVAL)
        return by_line(lambda: validate(State, rows.state, grid=grid), rows.lines), rows.switched_off


def read_forecast(
    data: bytes, grid: Grid | None, dialect: Dialect, notes: TableNotes, check_size: SizeCheck | None = None
) -> Forecast:
    with reading(data, tables.FORECAST, grid, dialect, notes) as sheet:
        if check_size:
            check_size(tables.forecast_sizes(sheet))
        forecast, lines = tables.forecast_rows(sheet.records(notes), notes)
        if not sheet.table.headings and "errors" not in forecast:
            raise InputError("the table gives only times, and neither units nor errors: is it cut off?")
        if "time" not in forecast:
            notes.add(DATED_ON_ARRIVAL)
        return by_line(lambda: plausibility.in_order(validate(Forecast, forecast, grid=grid)), lines)


@contextmanager
def reading(
    data: bytes, layout: Layout, grid: Grid | None, dialect: Dialect, notes: TableNotes
) -> Iterator[Sheet]:
    sheet = Sheet(data, layout, dialect, _ids(grid))
    notes.add_sheets(sheet.table.sheet, sheet.table.other_sheets)
    with sheet.table.naming_sheet():
        yield sheet


def _log(notes: TableNotes) -> None:
    for note in notes.lines():
        logging.getLogger("pqflex").warning("%s", note)


def bytes_of(table: Table) -> bytes:
    return table if isinstance(table, bytes) else read_file(table)


def _ids(grid: Grid | None) -> set[str]:
    if grid is None:
        return set()
    groups = grid.buses, grid.lines, grid.transformers, grid.shunts, grid.ders
    return {element.id for group in groups for element in group}


def by_line(build: Callable[[], T], lines: dict[str, int]) -> T:
    """Start each fault's message with the line that its pointer comes from."""
    try:
        return build()
    except InputError as error:
        raise InputError(prefixed(fault, _line_of(fault.pointer, lines)) for fault in error.faults) from None


def _line_of(pointer: str, lines: dict[str, int]) -> str:
    while pointer and pointer not in lines:
        pointer = pointer.rpartition("/")[0]
    return f"line {lines[pointer]}: " if pointer else ""


def prefixed(fault: Fault, prefix: str) -> Fault:
    return fault.model_copy(update={"message": prefix + fault.message})
