"""Tables, CSV or xlsx, as a state, a forecast, or changes to a case."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from pqflex.formats import plausibility
from pqflex.formats.importers.notes import Imported, Notes, listing
from pqflex.formats.tables import records as tables
from pqflex.formats.tables.dialect import ColumnNames, Dialect, dialect_of
from pqflex.formats.tables.numbers import DecimalMark
from pqflex.formats.tables.records import Fields, StateRows
from pqflex.formats.tables.sheet import Layout, Sheet
from pqflex.formats.tables.table import sheet_key
from pqflex.formats.tables.workbook import Workbook, is_workbook
from pqflex.formats.text import gunzip, read_file
from pqflex.model import Case, Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.wording import show

Table = str | os.PathLike[str] | bytes
SizeCheck = Callable[[dict[str, int]], None]  # may refuse a table by its counts, before it is read in full
T = TypeVar("T")

_DATED_ON_ARRIVAL = "The table gives no time, so it is dated on arrival"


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
    state, _ = read_state(_bytes(table), grid, dialect_of(encoding, decimal, timezone, column), notes)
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
    forecast = read_forecast(_bytes(table), grid, dialect_of(encoding, decimal, timezone, column), notes)
    _log(notes)
    return forecast


def read_state(
    data: bytes, grid: Grid | None, dialect: Dialect, notes: TableNotes, check_size: SizeCheck | None = None
) -> tuple[State, set[str]]:
    """The state, and the buses whose loads the table switches off."""
    with _reading(data, tables.STATE, grid, dialect, notes) as sheet:
        if check_size:
            check_size(tables.state_sizes(sheet))
        rows = StateRows(sheet.records(notes), grid, notes)
        if "time" not in rows.state:
            notes.add(_DATED_ON_ARRIVAL)
        return _by_line(lambda: validate(State, rows.state, grid=grid), rows.lines), rows.switched_off


def read_forecast(
    data: bytes, grid: Grid | None, dialect: Dialect, notes: TableNotes, check_size: SizeCheck | None = None
) -> Forecast:
    with _reading(data, tables.FORECAST, grid, dialect, notes) as sheet:
        if check_size:
            check_size(tables.forecast_sizes(sheet))
        forecast, lines = tables.forecast_rows(sheet.records(notes), notes)
        if "time" not in forecast:
            notes.add(_DATED_ON_ARRIVAL)
        return _by_line(lambda: plausibility.in_order(validate(Forecast, forecast, grid=grid)), lines)


def add_tables(
    case: Case,
    *,
    ders: Table | None = None,
    state: Table | Sequence[Table] = (),
    forecast: Table | None = None,
    workbook: Table | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    timezone: str | None = None,
    column: ColumnNames | None = None,
) -> Imported:
    """Apply tables, CSV or xlsx, to a case, and return `(case, notes)`.

    `ders` adds units, or changes those whose id is there. The loads in the `state` tables replace all of
    the case's loads, and their other rows replace what they name. `forecast` replaces the forecast.
    `workbook` holds any of the three, on sheets of those names. Tables given beside it come after its own.
    """
    notes, dialect = TableNotes(), dialect_of(encoding, decimal, timezone, column)
    states = [state] if isinstance(state, str | os.PathLike | bytes) else list(state)
    own_ders, own_states, own_forecasts = _sheets_of(workbook)
    for table in own_ders + ([] if ders is None else [ders]):
        with _naming(table), _reading(_bytes(table), tables.DERS, case.grid, dialect, notes) as sheet:
            case = _with_ders(case, sheet, notes)
    if own_states or states:
        case = _with_states(case, own_states + states, dialect, notes)
    for table in own_forecasts if forecast is None else [forecast]:
        with _naming(table):
            read = read_forecast(_bytes(table), case.grid, dialect, notes)
        case = Case(grid=case.grid, state=case.state, forecast=read)
    return Imported(case, notes.lines())


def _sheets_of(workbook: Table | None) -> list[list[Table]]:
    """For DERs, state and forecast: the workbook, if it has that sheet."""
    if workbook is None:
        return [[], [], []]
    with _naming(workbook):
        if not is_workbook(data := gunzip(_bytes(workbook))):
            raise InputError("this is not an .xlsx workbook: give a CSV table as ders, state or forecast")
        names = Workbook(data).names
        keys = set(map(sheet_key, names))
        if not any(keys.intersection(layout.sheet_names) for layout in tables.LAYOUTS):
            listed = ", ".join(map(show, names))
            raise InputError(f'the workbook has no sheet "ders", "state" or "forecast", only {listed}')
    return [[workbook] if keys.intersection(layout.sheet_names) else [] for layout in tables.LAYOUTS]


@contextmanager
def _reading(
    data: bytes, layout: Layout, grid: Grid | None, dialect: Dialect, notes: TableNotes
) -> Iterator[Sheet]:
    sheet = Sheet(data, layout, dialect, _ids(grid))
    notes.add_sheets(sheet.table.sheet, sheet.table.other_sheets)
    with sheet.table.naming_sheet():
        yield sheet


def _log(notes: TableNotes) -> None:
    for note in notes.lines():
        logging.getLogger("pqflex").warning("%s", note)


def _bytes(table: Table) -> bytes:
    return table if isinstance(table, bytes) else read_file(table)


def _ids(grid: Grid | None) -> set[str]:
    if grid is None:
        return set()
    groups = grid.buses, grid.lines, grid.transformers, grid.shunts, grid.ders
    return {element.id for group in groups for element in group}


def _with_ders(case: Case, sheet: Sheet, notes: TableNotes) -> Case:
    plain = case.model_dump(exclude_unset=True)
    ders = {der["id"]: der for der in plain["grid"].get("ders", [])}
    outputs = {output["id"]: output for output in plain["state"].get("ders", [])}
    line_of: dict[str, int] = {}
    guessed_encoding = sheet.table.is_encoding_guessed and sheet.table.encoding
    for record in sheet.records(notes):
        der_id, rating = record.fields.get("id"), tables.named(record, tables.RATING_COLUMNS)
        if der_id is None or der_id in line_of:
            problem = f"{show(der_id)} is on line {line_of[der_id]} too" if der_id else "the row has no id"
            raise InputError([record.fault(problem)])
        line_of[der_id] = record.line
        rating |= {"kind": rating["kind"].casefold()} if "kind" in rating else {}
        output = tables.named(record, tables.OUTPUT_COLUMNS)
        _note_der(notes, rating, output, is_new=der_id not in ders)
        if guessed_encoding and not der_id.isascii() and der_id not in ders:
            notes.add(f"The file names no code page. Read as {guessed_encoding}, it has the ids", der_id)
        if output or der_id not in ders:
            outputs[der_id] = outputs.get(der_id, {"id": der_id, "p_mw": 0.0}) | output
            _drop_voltages(plain["state"], notes)
        ders[der_id] = ders.get(der_id, {}) | rating
    plain["grid"]["ders"], plain["state"]["ders"] = list(ders.values()), list(outputs.values())
    lines = {f"/grid/ders/{index}": line_of[i] for index, i in enumerate(ders) if i in line_of}
    lines |= {f"/state/ders/{index}": line_of[i] for index, i in enumerate(outputs) if i in line_of}
    return _by_line(lambda: validate(Case, plain), lines)


def _note_der(notes: TableNotes, rating: Fields, output: Fields, is_new: bool) -> None:
    if not is_new:
        notes.add("The table changes units that the grid already has", rating["id"])
        return
    if "p_mw" not in output:
        notes.add("Unless a state says otherwise, new units start at 0 MW", rating["id"])
    if rating.get("kind") in ("pv", "wind") and "p_available_mw" not in output:
        notes.add(
            "Without p_available_mw or a forecast, PV and wind are capped at their output", rating["id"]
        )


def _drop_voltages(state: Fields, notes: TableNotes) -> None:
    if state.pop("voltages", None):
        notes.add("The state's voltages no longer fit its powers, so a power flow replaces them")


def _with_states(case: Case, states: list[Table], dialect: Dialect, notes: TableNotes) -> Case:
    before, keep_loads = case.state, False
    switched_off: set[str] = set()
    times = []
    for table in states:
        with _naming(table), _reading(_bytes(table), tables.STATE, case.grid, dialect, notes) as sheet:
            rows = StateRows(sheet.records(notes), case.grid, notes)
            case = _with_state(case, rows, keep_loads, notes)
        keep_loads |= "loads" in rows.state
        switched_off |= rows.switched_off
        times += [rows.state["time"]] if "time" in rows.state else []
    if len(set(times)) > 1:
        notes.add(f"The state's tables differ in time: the oldest, {min(times).isoformat()}, is taken")
        case = case.model_copy(update={"state": case.state.model_copy(update={"time": min(times)})})
    elif not times and "time" in before.model_fields_set:
        notes.add(f"The table gives no time, so the state keeps the case's, {before.time.isoformat()}")
    elif not times:
        notes.add(_DATED_ON_ARRIVAL)
    if lost := plausibility.lost_loads(plausibility.loaded_buses(before), case.state, switched_off):
        notes.add(lost.in_full())
    return case


def _with_state(case: Case, rows: StateRows, keep_loads: bool, notes: TableNotes) -> Case:
    """The table's rows come first in each list, so that its pointers still name their lines."""
    old, new = case.state.model_dump(exclude_unset=True), dict(rows.state)
    _drop_voltages(old, notes)
    if keep_loads:
        new["loads"] = new.get("loads", []) + old["loads"]
    elif "loads" in new and old.get("loads"):
        notes.add("The table's loads replace all loads of the case")
    outputs = {output["id"]: output for output in old.get("ders", [])}
    given = [_still_capped(output, outputs.pop(output["id"], {}), notes) for output in new.get("ders", [])]
    new["ders"] = given + list(outputs.values())
    if given_buses := {voltage["bus"] for voltage in new.get("other_pcc_voltages", [])}:
        kept = [voltage for voltage in old.get("other_pcc_voltages", []) if voltage["bus"] not in given_buses]
        new["other_pcc_voltages"] = new["other_pcc_voltages"] + kept
    for member in {"in_service", "tap_ratios"} & new.keys():
        new[member] = old.get(member, {}) | new[member]
    state = _by_line(lambda: validate(State, old | new, grid=case.grid), rows.lines)
    return case.model_copy(update={"state": state})


def _still_capped(output: Fields, before: Fields, notes: TableNotes) -> Fields:
    """A unit that had a cap must not get its whole rating because a column is missing."""
    if "p_available_mw" in output or before.get("p_available_mw") is None or "p_mw" not in output:
        return output
    notes.add("Without p_available_mw, a unit's new output is taken as all that is available", output["id"])
    return output | {"p_available_mw": max(output["p_mw"], 0.0)}


def _by_line(build: Callable[[], T], lines: dict[str, int]) -> T:
    """Start each fault's message with the line that its pointer comes from."""
    try:
        return build()
    except InputError as error:
        raise InputError(_prefixed(fault, _line_of(fault.pointer, lines)) for fault in error.faults) from None


def _line_of(pointer: str, lines: dict[str, int]) -> str:
    while pointer and pointer not in lines:
        pointer = pointer.rpartition("/")[0]
    return f"line {lines[pointer]}: " if pointer else ""


@contextmanager
def _naming(table: Table) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if isinstance(table, bytes) or str(error).startswith("cannot read"):
            raise
        raise InputError(_prefixed(fault, f"{table}: ") for fault in error.faults) from None


def _prefixed(fault: Fault, prefix: str) -> Fault:
    return fault.model_copy(update={"message": prefix + fault.message})
