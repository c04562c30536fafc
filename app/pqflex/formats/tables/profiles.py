"""Profiles: how a case's loads and DERs change from step to step."""

import io
import os
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from typing import Any, Literal, NamedTuple, get_args

from pqflex.formats.importers.notes import Notes
from pqflex.formats.tables.dialect import Dialect
from pqflex.formats.tables.wide import Limits, WideTable, read_wide, time_of
from pqflex.model import Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.wording import did_you_mean, show

ProfileField = Literal["load_p_mw", "load_q_mvar", "p_mw", "q_mvar", "p_available_mw"]
FIELDS: tuple[str, ...] = get_args(ProfileField)

_NO_VOLTAGES = "The state's voltages do not fit the profiles, so a power flow replaces them"
_FORECAST_REPLACED = "The profile of p_available_mw replaces the forecast of"
_CAP_STAYS = (
    "These PV or wind units follow a profile of p_mw, but offer the same power in every step, at night too. "
    "To cap them at their output, give that profile as p_available_mw as well"
)
_OUTPUT_STAYS = (
    "These units follow a profile of p_available_mw, but are planned at the same output in every step. "
    "To plan them at all that is available, give that profile as p_mw as well"
)


class Column(NamedTuple):
    field: str
    element_id: str  # a bus for the loads' fields, else a DER


class Step(NamedTuple):
    time: datetime
    values: Sequence[float]  # one for each column


class Profiles(NamedTuple):
    """`steps` starts anew with each call."""

    columns: list[Column]
    length: int
    steps: Callable[[], Iterator[Step]]
    notes: list[str]


class Source(NamedTuple):
    """A profile's table: a path, or a file's bytes."""

    field: str
    table: str | os.PathLike[str] | bytes

    def __str__(self) -> str:
        return self.field if isinstance(self.table, bytes) else os.fspath(self.table)


def read_profiles(sources: Sequence[Source], grid: Grid, dialect: Dialect, limits: Limits) -> Profiles:
    """Read and check every table before any step is given. Their numbers wait in temporary files."""
    tables: list[WideTable] = []
    faults: list[Fault] = []
    for source in sources:
        try:
            tables.append(_read(source, grid, dialect, limits))
        except InputError as error:
            faults += (Fault(message=f"{source}: {fault.message}") for fault in error.faults)
    if faults:
        raise InputError(dict.fromkeys(faults))
    read = list(zip(sources, tables, strict=True))
    for source, table in read[1:]:
        _check_times(source, table, *read[0])

    def steps() -> Iterator[Step]:
        for rows in zip(*(table.rows for table in tables), strict=True):
            yield Step(time_of(rows[0]), list(chain.from_iterable(row[3:] for row in rows)))

    notes = [f"{source}: {note}" for source, table in read for note in table.notes]
    return Profiles(_columns(read), len(tables[0].rows), steps, list(dict.fromkeys(notes)))


def _read(source: Source, grid: Grid, dialect: Dialect, limits: Limits) -> WideTable:
    if source.field not in FIELDS:
        hint = did_you_mean(source.field, FIELDS)
        raise InputError(f"{show(source.field)} is not a field of a profile{hint}: use {', '.join(FIELDS)}")
    try:
        with (
            io.BytesIO(source.table) if isinstance(source.table, bytes) else open(source.table, "rb") as file
        ):
            return read_wide(file, source.field, grid, dialect, limits)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


def _check_times(source: Source, table: WideTable, first_source: Source, first: WideTable) -> None:
    way_out = "all profiles need the same times"
    for step, (row, expected) in enumerate(zip(table.rows, first.rows, strict=False)):
        if row[1] != expected[1]:
            raise InputError(
                f"{source}: {table.place(step)} is for {table.time(step).isoformat()}, "
                f"but {first.place(step)} of {first_source} for {first.time(step).isoformat()}: {way_out}"
            )
    if len(table.rows) != len(first.rows):
        (short_source, short), (long_source, long) = sorted(
            [(source, table), (first_source, first)], key=lambda pair: len(pair[1].rows)
        )
        end = len(short.rows)
        raise InputError(
            f"{short_source} ends at {short.place(end - 1)}, but {long_source} goes on at {long.place(end)} "
            f"with {long.time(end).isoformat()}: {way_out}"
        )


def _columns(read: list[tuple[Source, WideTable]]) -> list[Column]:
    found: dict[Column, Source] = {}
    for source, table in read:
        for column in (Column(source.field, element_id) for element_id in table.ids):
            if column in found:
                raise InputError(
                    f"{source}: the column {show(column.element_id)} is in {found[column]} too, and both "
                    f"are profiles of {column.field}: keep one"
                )
            found[column] = source
    return list(found)


class ProfiledState:
    """A state and its forecast, into which each step's values go. What no column names stays as it is."""

    def __init__(
        self, grid: Grid, state: State, forecast: Forecast | None, columns: Sequence[Column]
    ) -> None:
        self._rest = {name: getattr(state, name) for name in state.model_fields_set - {"voltages", "time"}}
        buses = dict.fromkeys(column.element_id for column in columns if column.field.startswith("load_"))
        totals = {bus: {"bus": bus, "p_mw": 0.0, "q_mvar": 0.0} for bus in buses}
        for load in state.loads:
            if total := totals.get(load.bus):
                total.update(p_mw=load.p_mw + total["p_mw"], q_mvar=load.q_mvar + total["q_mvar"])  # type: ignore[operator]
        self._other_loads = [load for load in state.loads if load.bus not in buses]
        self._elements: dict[str, dict[str, dict[str, Any]]] = {
            "loads": totals,
            "ders": {der.id: der.model_dump(exclude_unset=True) for der in state.ders},
        }
        self._places = [
            ("loads" if field.startswith("load_") else "ders", element_id, field.removeprefix("load_"))
            for field, element_id in columns
        ]
        for member, element_id, _ in self._places:
            if member == "ders" and not state.in_service.get(element_id, True):
                self._elements["ders"].setdefault(element_id, {"id": element_id, "p_mw": 0.0})
            elif member == "ders":
                self._elements["ders"].setdefault(element_id, {"id": element_id})
        notes = Notes()
        self.forecast = _forecast_left(forecast, columns, notes)
        _note_what_stays(grid, state, self.forecast, columns, notes)
        self.notes = notes.lines()

    def plain(self, step: Step) -> dict[str, Any]:
        elements = {
            member: {key: dict(fields) for key, fields in group.items()}
            for member, group in self._elements.items()
        }
        for (member, element_id, field), value in zip(self._places, step.values, strict=True):
            elements[member][element_id][field] = value
        loads, ders = [*self._other_loads, *elements["loads"].values()], list(elements["ders"].values())
        return self._rest | {"time": step.time, "loads": loads, "ders": ders}

    def at(self, step: Step) -> State:
        return validate(State, self.plain(step))

    def reusing(self, grid: Grid) -> Callable[[Step], State]:
        """A quicker `at`, whose state holds only until the next call: it is built once, then overwritten."""
        zeros = Step(datetime.now(UTC), [0.0] * len(self._places))
        state = validate(State, self.plain(zeros), grid=grid)
        elements = {
            "loads": {load.bus: vars(load) for load in state.loads},
            "ders": {der.id: vars(der) for der in state.ders},
        }
        targets = [(elements[member][element_id], field) for member, element_id, field in self._places]

        def at(step: Step) -> State:
            for (fields, field), value in zip(targets, step.values, strict=True):
                fields[field] = value
            return state.model_copy(update={"time": step.time})

        return at


def _named(columns: Sequence[Column], field: str) -> set[str]:
    return {column.element_id for column in columns if column.field == field}


def _forecast_left(forecast: Forecast | None, columns: Sequence[Column], notes: Notes) -> Forecast | None:
    """A forecast's cap would overrule the profile. Its own time means nothing for the steps."""
    if forecast is None:
        return None
    capped = _named(columns, "p_available_mw")
    if replaced := [der.id for der in forecast.ders if der.id in capped]:
        notes.add(_FORECAST_REPLACED, *replaced)
    ders = [der for der in forecast.ders if der.id not in capped]
    return Forecast(ders=ders, errors=forecast.errors) if ders or forecast.errors else None


def _note_what_stays(
    grid: Grid, state: State, forecast: Forecast | None, columns: Sequence[Column], notes: Notes
) -> None:
    if state.voltages:
        notes.add(_NO_VOLTAGES)
    planned, capped = _named(columns, "p_mw"), _named(columns, "p_available_mw")
    fixed_caps = {der.id for der in state.ders if der.p_available_mw is not None}
    fixed_caps |= {der.id for der in forecast.ders} if forecast else set()
    for der in grid.ders:
        if der.kind in ("pv", "wind") and der.controllable:
            if der.id in planned and der.id not in capped and der.id in fixed_caps:
                notes.add(_CAP_STAYS, der.id)
            elif der.id in capped and der.id not in planned:
                notes.add(_OUTPUT_STAYS, der.id)
