"""CSV tables as a state, a forecast, or changes to a case."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from pqflex.formats.importers.notes import Imported, Notes
from pqflex.formats.tables import records as tables
from pqflex.formats.tables.numbers import DecimalMark
from pqflex.formats.tables.records import Fields
from pqflex.formats.tables.sheet import Dialect, read_sheet
from pqflex.formats.text import read_file
from pqflex.model import Case, Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.wording import show

Table = str | os.PathLike[str] | bytes
T = TypeVar("T")


def state_from_csv(
    table: Table, grid: Grid | None = None, *, encoding: str | None = None, decimal: DecimalMark | None = None
) -> State:
    """Read a whole state from a table of loads and DER outputs: a path, or a file's bytes.

    With `grid`, the state is checked against it, and its ids tell the code page of a legacy file.
    `encoding` and `decimal` settle what a file leaves ambiguous. Each fault names its line.
    """
    rows = _state_rows(_bytes(table), grid, Dialect(encoding, decimal))
    return _by_line(lambda: validate(State, rows.state, grid=grid), rows.lines)


def forecast_from_csv(
    table: Table, grid: Grid | None = None, *, encoding: str | None = None, decimal: DecimalMark | None = None
) -> Forecast:
    """Read a forecast from a table of means and deviations, quantiles or samples. See `state_from_csv`."""
    sheet = read_sheet(_bytes(table), tables.FORECAST_COLUMNS, Dialect(encoding, decimal), _ids(grid))
    forecast, lines = tables.forecast_rows(sheet.records)
    return _by_line(lambda: validate(Forecast, forecast, grid=grid), lines)


def add_tables(
    case: Case,
    *,
    ders: Table | None = None,
    state: Table | Sequence[Table] = (),
    forecast: Table | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Imported:
    """Apply CSV tables to a case, and return `(case, notes)`.

    `ders` adds units, or changes those whose id is there. The loads in the `state` tables replace all of
    the case's loads, and their other rows replace what they name. `forecast` replaces the forecast.
    """
    notes, dialect = Notes(), Dialect(encoding, decimal)
    if ders is not None:
        with _naming(ders):
            case = _with_ders(case, _bytes(ders), dialect, notes)
    keep_loads = False
    for table in [state] if isinstance(state, str | os.PathLike | bytes) else state:
        with _naming(table):
            rows = _state_rows(_bytes(table), case.grid, dialect)
            case = _with_state(case, rows, keep_loads, notes)
        keep_loads |= "loads" in rows.state
    if forecast is not None:
        with _naming(forecast):
            read = forecast_from_csv(forecast, case.grid, encoding=encoding, decimal=decimal)
        case = Case(grid=case.grid, state=case.state, forecast=read)
    return Imported(case, notes.lines())


def _bytes(table: Table) -> bytes:
    return table if isinstance(table, bytes) else read_file(table)


def _ids(grid: Grid | None) -> set[str]:
    if grid is None:
        return set()
    groups = grid.buses, grid.lines, grid.transformers, grid.shunts, grid.ders
    return {element.id for group in groups for element in group}


def _state_rows(data: bytes, grid: Grid | None, dialect: Dialect) -> tables.StateRows:
    sheet = read_sheet(data, tables.STATE_COLUMNS, dialect, _ids(grid))
    return tables.StateRows(sheet.records, {der.id: der.bus for der in grid.ders} if grid else {})


def _with_ders(case: Case, data: bytes, dialect: Dialect, notes: Notes) -> Case:
    sheet = read_sheet(data, tables.DER_COLUMNS, dialect, _ids(case.grid))
    plain = case.model_dump(exclude_unset=True)
    ders = {der["id"]: der for der in plain["grid"].get("ders", [])}
    outputs = {output["id"]: output for output in plain["state"].get("ders", [])}
    line_of: dict[str, int] = {}
    for record in sheet.records:
        der_id, rating = record.fields.get("id"), tables.named(record, tables.RATING_COLUMNS)
        if der_id is None or der_id in line_of:
            problem = f"{show(der_id)} is on line {line_of[der_id]} too" if der_id else "the row has no id"
            raise InputError([record.fault(problem)])
        line_of[der_id] = record.line
        rating |= {"kind": rating["kind"].casefold()} if "kind" in rating else {}
        output = tables.named(record, tables.OUTPUT_COLUMNS)
        _note_der(notes, rating, output, is_new=der_id not in ders)
        if sheet.guessed_encoding and not der_id.isascii() and der_id not in ders:
            notes.add(
                f"The file names no code page. Read as {sheet.guessed_encoding}, it has the ids", der_id
            )
        if output or der_id not in ders:
            outputs[der_id] = outputs.get(der_id, {"id": der_id, "p_mw": 0.0}) | output
            _drop_voltages(plain["state"], notes)
        ders[der_id] = ders.get(der_id, {}) | rating
    plain["grid"]["ders"], plain["state"]["ders"] = list(ders.values()), list(outputs.values())
    lines = {f"/grid/ders/{index}": line_of[i] for index, i in enumerate(ders) if i in line_of}
    lines |= {f"/state/ders/{index}": line_of[i] for index, i in enumerate(outputs) if i in line_of}
    return _by_line(lambda: validate(Case, plain), lines)


def _note_der(notes: Notes, rating: Fields, output: Fields, is_new: bool) -> None:
    if not is_new:
        notes.add("The table changes units that the grid already has", rating["id"])
        return
    if "p_mw" not in output:
        notes.add("Unless a state says otherwise, new units start at 0 MW", rating["id"])
    if rating.get("kind") in ("pv", "wind") and "p_available_mw" not in output:
        notes.add("Unless a state or forecast says otherwise, the whole rating is available of", rating["id"])


def _drop_voltages(state: Fields, notes: Notes) -> None:
    if state.pop("voltages", None):
        notes.add("The state's voltages no longer fit its powers, so a power flow replaces them")


def _with_state(case: Case, rows: tables.StateRows, keep_loads: bool, notes: Notes) -> Case:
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
    for member in {"in_service", "tap_ratios"} & new.keys():
        new[member] = old.get(member, {}) | new[member]
    state = _by_line(lambda: validate(State, old | new, grid=case.grid), rows.lines)
    return case.model_copy(update={"state": state})


def _still_capped(output: Fields, before: Fields, notes: Notes) -> Fields:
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
