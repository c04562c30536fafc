"""Uploads to what is stored: decoded, held against the limits, validated. Pure, so any process can run it."""

import resource
import sys
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from email.message import Message
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field
from pydantic_core import from_json

from pqflex.formats import plausibility
from pqflex.formats.importers.cgmes.archive import is_cgmes
from pqflex.formats.tables.dialect import Dialect
from pqflex.formats.tables.readers import TableNotes, read_forecast, read_state
from pqflex.formats.tables.workbook import is_workbook
from pqflex.formats.text import decode_json
from pqflex.model import Case, Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.base import InputModel
from pqflex.service.api.queries import TableQuery
from pqflex.service.api.sizes import hold_sizes_to_limits, hold_to_limits
from pqflex.service.common import limits
from pqflex.service.schemas import Settings
from pqflex.service.store import parsed
from pqflex.service.store.records import StepInput, TimedInput

TimedT = TypeVar("TimedT", State, Forecast)
_MARKS_AND_SPACE = b"\xef\xbb\xbf\xfe\xff\0 \t\r\n"


def limit_memory() -> None:
    """A body with millions of faults then ends the process that checks it, and nothing else."""
    if sys.platform == "linux":
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        if soft == resource.RLIM_INFINITY or soft > used + limits.MAX_CHECK_MEMORY_BYTES:
            resource.setrlimit(resource.RLIMIT_AS, (used + limits.MAX_CHECK_MEMORY_BYTES, hard))


def grid(body: bytes) -> tuple[bytes, int]:
    """The JSON to store, and the number of buses."""
    model = validate(Grid, _decode(body))
    return _as_given(model), len(model.buses)


def case(body: bytes) -> tuple[bytes, int]:
    model = validate(Case, _decode(body))
    if model.forecast and (faults := plausibility.validity_faults(model.forecast)):
        raise InputError(
            fault.model_copy(update={"pointer": f"/forecast{fault.pointer}"}) for fault in faults
        )
    return _as_given(model), len(model.grid.buses)


def settings(body: bytes) -> Settings:
    return validate(Settings, _decode(body))


def state(
    body: bytes, stored_grid: bytes, last_state: bytes | None, media_type: str, query: TableQuery
) -> tuple[TimedInput, list[str]]:
    """What to store, and the notes on reading it."""
    known, notes = parsed.grid(stored_grid), TableNotes()
    model, switched_off = _read_state(body, known, _table_dialect(body, media_type, query), notes)
    _refuse_future("state", model.time)
    lost = plausibility.lost_loads(_loaded_buses(last_state, known), model, switched_off)
    if lost:
        notes.add(lost.in_full())
    timed = TimedInput("state", _with_time(model), model.time, _is_dated(model), [lost] if lost else [])
    return timed, notes.lines()


def _read_state(
    body: bytes, known: Grid, dialect: Dialect | None, notes: TableNotes
) -> tuple[State, set[str]]:
    """The state, and the buses that have no load on purpose."""
    if is_cgmes(body):
        from pqflex.formats.importers.cgmes.state import read_state as read_ssh  # Loads NumPy.

        model, assumed = read_ssh(body, known)
        for note in assumed:
            notes.add(note)
        return model, {bus.id for bus in known.buses}  # An SSH that lacks a load is refused.
    if dialect is None:
        return validate(State, _decode(body), grid=known), set()
    model, switched_off = read_state(body, known, dialect, notes, hold_sizes_to_limits)
    hold_sizes_to_limits({"loads": len(model.loads), "ders": len(model.ders)})
    return model, switched_off


def forecast(
    body: bytes, stored_grid: bytes, media_type: str, query: TableQuery
) -> tuple[TimedInput, list[str]]:
    known, notes = parsed.grid(stored_grid), TableNotes()
    if dialect := _table_dialect(body, media_type, query):
        model = read_forecast(body, known, dialect, notes, hold_sizes_to_limits)
        hold_to_limits(model.model_dump(exclude_unset=True))
    else:
        model = plausibility.in_order(validate(Forecast, _decode(body), grid=known))
    _refuse_future("forecast", model.time)
    if model.valid_until and model.valid_until < datetime.now(UTC):
        notes.add(f"The forecast has run out already, at {model.valid_until.isoformat()}")
    has_errors = model.errors is not None
    timed = TimedInput("forecast", _with_time(model), model.time, _is_dated(model), has_errors=has_errors)
    return timed, notes.lines()


def starts_as_json(body: bytes) -> bool:
    return body[:4096].lstrip(_MARKS_AND_SPACE)[:1] in (b"{", b"[", b"")


def _table_dialect(body: bytes, media_type: str, query: TableQuery) -> Dialect | None:
    """None for JSON. Plain `curl -d` names neither type, so then the first character tells."""
    header, dialect = Message(), query.dialect()
    header["Content-Type"] = media_type
    named = header.get_content_type()
    if named != "text/csv" and not is_workbook(body) and (starts_as_json(body) or named.endswith("json")):
        return None
    return dialect._replace(encoding=query.encoding or header.get_content_charset())


def _refuse_future(part: str, time: datetime) -> None:
    now = datetime.now(UTC)
    if time > now + timedelta(seconds=limits.MAX_CLOCK_LEAD_S):
        message = (
            f"{part}: time {time.isoformat()} is in the future (it is {now:%Y-%m-%dT%H:%M:%SZ}), but this "
            f"{part} would set the present region: check the clock and the offset, or send it in a series"
        )
        raise InputError([Fault(message=message, pointer="/time")])


def _loaded_buses(stored_state: bytes | None, known: Grid) -> list[str]:
    """Those that the grid still has. The state is not validated again, which would double a push's cost."""
    loads = from_json(stored_state).get("loads", ()) if stored_state else ()
    buses = {bus.id for bus in known.buses} if loads else set()
    loaded = dict.fromkeys(load["bus"] for load in loads if load["p_mw"] or load.get("q_mvar"))
    return [bus for bus in loaded if bus in buses]


class _UncheckedStep(InputModel):
    state: dict[str, Any]
    forecast: dict[str, Any] | None = None


class _UncheckedSeries(InputModel):
    steps: list[_UncheckedStep] = Field(min_length=1)


def series(body: bytes, stored_grid: bytes) -> tuple[list[StepInput], list[str]]:
    """The steps to store, and the notes. Steps become models one by one, which keeps memory low."""
    model = parsed.grid(stored_grid)
    faults: list[Fault] = []
    steps: list[StepInput] = []
    notes = []
    loaded: list[str] = []
    previous = None
    for index, step in enumerate(validate(_UncheckedSeries, _decode(body)).steps):
        state = _part(State, step.state, model, index, faults)
        forecast = None if step.forecast is None else _part(Forecast, step.forecast, model, index, faults)
        if len(faults) > limits.MAX_FAULTS:
            break
        if state is None:
            continue
        if problem := _time_problem(state, previous):
            faults.append(Fault(message=f"step {index}: {problem}", pointer=f"/steps/{index}/state/time"))
        else:
            previous = state.time
        if forecast:
            faults += _in_step(index, "forecast", plausibility.step_faults(forecast, state))
        lost, loaded = plausibility.lost_loads(loaded, state), plausibility.loaded_buses(state)
        notes += [f"step {index}: {lost.in_full()}"] if lost else []
        stored_forecast = _with_time(forecast) if forecast else b""
        steps.append(
            (state.time.isoformat().encode(), _as_given(state), stored_forecast, [lost] if lost else [])
        )
    if faults:
        raise InputError(faults)
    return steps, notes


def _part(kind: type[TimedT], data: object, model: Grid, index: int, faults: list[Fault]) -> TimedT | None:
    try:
        return validate(kind, data, grid=model)
    except InputError as error:
        faults += _in_step(index, kind.__name__.lower(), error.faults)
        return None


def _in_step(index: int, part: str, faults: list[Fault]) -> Iterator[Fault]:
    for fault in faults:
        pointer = f"/steps/{index}/{part}{fault.pointer}"
        yield Fault(message=f"step {index}: {fault.message}", pointer=pointer, element_id=fault.element_id)


def _time_problem(state: State, previous: datetime | None) -> str | None:
    if not _is_dated(state):
        return "its state needs a time"
    if previous and state.time <= previous:
        return (
            f"time {state.time.isoformat()} is not after {previous.isoformat()}: steps must be in order "
            "(when clocks go back, the offset tells the repeated hour apart)"
        )
    return None


def _is_dated(model: State | Forecast) -> bool:
    return "time" in model.model_fields_set


def _as_given(model: InputModel) -> bytes:
    return model.model_dump_json(exclude_unset=True).encode()


def _with_time(model: State | Forecast) -> bytes:
    """A time left out is the time of receipt, and must stay so."""
    return _as_given(model.model_copy(update={"time": model.time}))


def _decode(body: bytes) -> object:
    document = decode_json(body)
    hold_to_limits(document)
    return document
