"""Uploads to what is stored: decoded, held against the limits, validated. Pure, so any process can run it."""

import resource
import sys
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from email.message import Message
from pathlib import Path
from typing import Any, TypeVar

from pydantic import Field

from pqflex.formats import forecast_from_csv, state_from_csv
from pqflex.formats.text import decode_json
from pqflex.model import Case, Fault, Forecast, Grid, InputError, State, validate
from pqflex.model.base import InputModel
from pqflex.service.api.queries import TableQuery
from pqflex.service.common import limits
from pqflex.service.schemas import Settings
from pqflex.service.store import parsed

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
    return _as_given(model), len(model.grid.buses)


def settings(body: bytes) -> Settings:
    return validate(Settings, _decode(body))


def state(
    body: bytes, stored_grid: bytes, media_type: str, query: TableQuery
) -> tuple[bytes, datetime, bool]:
    """The JSON to store, its time, and whether the sender gave that time."""
    model = _json_or_csv(State, state_from_csv, body, parsed.grid(stored_grid), media_type, query)
    now = datetime.now(UTC)
    if model.time > now + timedelta(seconds=limits.MAX_CLOCK_LEAD_S):
        message = (
            f"state: time {model.time.isoformat()} is in the future (it is {now:%Y-%m-%dT%H:%M:%SZ}), and "
            "would block all later states: check the clock and the offset, or send it in a series"
        )
        raise InputError([Fault(message=message, pointer="/time")])
    return _with_time(model), model.time, "time" in model.model_fields_set


def forecast(body: bytes, stored_grid: bytes, media_type: str, query: TableQuery) -> bytes:
    return _with_time(
        _json_or_csv(Forecast, forecast_from_csv, body, parsed.grid(stored_grid), media_type, query)
    )


def _json_or_csv(
    kind: type[TimedT],
    read_csv: Callable[..., TimedT],
    body: bytes,
    model: Grid,
    media_type: str,
    query: TableQuery,
) -> TimedT:
    """Plain `curl -d` names neither type, so then the first character tells."""
    header = Message()
    header["Content-Type"] = media_type
    named = header.get_content_type()
    starts_as_json = body[:4096].lstrip(_MARKS_AND_SPACE)[:1] in (b"{", b"[", b"")
    if named != "text/csv" and (starts_as_json or named.endswith("json")):
        return validate(kind, _decode(body), grid=model)
    encoding = query.encoding or header.get_content_charset()
    table = read_csv(body, model, encoding=encoding, decimal=query.decimal)
    _hold_to_limits(table.model_dump(exclude_unset=True))
    return table


class _UncheckedStep(InputModel):
    state: dict[str, Any]
    forecast: dict[str, Any] | None = None


class _UncheckedSeries(InputModel):
    steps: list[_UncheckedStep] = Field(min_length=1)


def series(body: bytes, stored_grid: bytes) -> list[tuple[bytes, bytes, bytes]]:
    """Each step's time, state and forecast. Steps become models one by one, which keeps memory low."""
    model = parsed.grid(stored_grid)
    faults: list[Fault] = []
    steps: list[tuple[bytes, bytes, bytes]] = []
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
        steps.append(
            (state.time.isoformat().encode(), _as_given(state), _with_time(forecast) if forecast else b"")
        )
    if faults:
        raise InputError(faults)
    return steps


def _part(kind: type[TimedT], data: object, model: Grid, index: int, faults: list[Fault]) -> TimedT | None:
    try:
        return validate(kind, data, grid=model)
    except InputError as error:
        place = f"/steps/{index}/{kind.__name__.lower()}"
        faults += (
            Fault(message=f"step {index}: {f.message}", pointer=place + f.pointer, element_id=f.element_id)
            for f in error.faults
        )
        return None


def _time_problem(state: State, previous: datetime | None) -> str | None:
    if "time" not in state.model_fields_set:
        return "its state needs a time"
    if previous and state.time <= previous:
        return (
            f"time {state.time.isoformat()} is not after {previous.isoformat()}: steps must be in order "
            "(when clocks go back, the offset tells the repeated hour apart)"
        )
    return None


def _as_given(model: InputModel) -> bytes:
    return model.model_dump_json(exclude_unset=True).encode()


def _with_time(model: State | Forecast) -> bytes:
    """A time left out is the time of receipt, and must stay so."""
    return _as_given(model.model_copy(update={"time": model.time}))


def _decode(body: bytes) -> object:
    document = decode_json(body)
    _hold_to_limits(document)
    return document


def _hold_to_limits(document: object) -> None:
    if faults := list(_too_many(document, "")):
        raise InputError(faults)


def _too_many(document: object, pointer: str) -> Iterator[Fault]:
    """Counted before validation, which costs far more for each element."""
    if not isinstance(document, dict):
        return
    for name, value in document.items():
        place = f"{pointer}/{name}"
        if name in ("grid", "state", "forecast"):
            yield from _too_many(value, place)
        elif isinstance(value, list) and name in limits.MAX_ITEMS:
            if len(value) > limits.MAX_ITEMS[name]:
                yield _over(name, len(value), limits.MAX_ITEMS[name], place)
            elif name == "steps":
                for index, step in enumerate(value):
                    yield from _too_many(step, f"{place}/{index}")
            elif name == "ders":
                yield from _too_many_samples(value, place)


def _too_many_samples(ders: list[object], pointer: str) -> Iterator[Fault]:
    total = 0
    for index, der in enumerate(ders):
        if isinstance(der, dict) and isinstance(samples := der.get("samples_mw"), list):
            total += len(samples)
            if len(samples) > limits.MAX_SAMPLES_PER_DER:
                place = f"{pointer}/{index}/samples_mw"
                yield _over("samples for one DER", len(samples), limits.MAX_SAMPLES_PER_DER, place)
    if total > limits.MAX_SAMPLES:
        yield _over("samples in all", total, limits.MAX_SAMPLES, pointer)


def _over(what: str, count: int, limit: int, pointer: str) -> Fault:
    return Fault(message=f"{count:,} {what} are too many: the service's limit is {limit:,}", pointer=pointer)
