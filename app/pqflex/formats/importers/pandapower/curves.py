"""The time series that a pandapower file carries: SimBench's `profiles`, and ConstControl with DFData."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pqflex.formats.importers.notes import Notes
from pqflex.formats.importers.pandapower.tables import Net, plain
from pqflex.formats.importers.rows import Row
from pqflex.formats.text import parse_json
from pqflex.model import InputError
from pqflex.model.wording import show

TABLES = ("load", "sgen", "gen", "storage")
_VARIABLES = ("p_mw", "q_mvar", "scaling")
_SIMBENCH_FRAMES = {"load": ("load",), "storage": ("storage",)}
_NOT_FOLLOWED = "Only the profiles of P, Q and scaling of loads, sgens, gens and storages are followed, not"


class Curve(NamedTuple):
    """Many elements share one array, each with its own factor."""

    values: NDArray[np.float64]
    factor: float


class Curves(NamedTuple):
    """`labels` are what the file calls its steps: SimBench's dates, a frame's milliseconds, or numbers."""

    by_element: dict[tuple[str, str], Curve]  # by the element's id and the variable
    labels: list[Any]


class _Frame:
    def __init__(self, name: str, member: object) -> None:
        self._name, self._arrays = name, dict[object, NDArray[np.float64]]()
        frame = _opened(member)
        try:
            self.index = list(frame["index"])
            cells = np.array(frame["data"], object).reshape(len(self.index), len(frame["columns"]))
            self.columns = dict(zip(map(str, frame["columns"]), cells.T, strict=True))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{name} is damaged: save the net again with to_json") from None

    def values(self, column: str) -> NDArray[np.float64]:
        if column not in self._arrays:
            cells = self.columns[column]
            numbers = np.array([cell if isinstance(cell, int | float) else np.nan for cell in cells], float)
            for row in np.flatnonzero(~np.isfinite(numbers))[:1]:
                raise InputError(f"{self._name} has no number in row {row} of {show(column)}: fill the gap")
            self._arrays[column] = numbers
        return self._arrays[column]


def curves_of(document: Mapping[str, Any], net: Net, notes: Notes) -> Curves | None:
    """Controllers come first, because they are what pandapower's own time series would run."""
    members = _opened(document) if document.get("_class") == "pandapowerNet" else document
    stored = members.get("profiles")
    frames = {
        name: _Frame(f"the profile table {show(name)}", member)
        for name, member in (stored.items() if isinstance(stored, Mapping) else ())
        if name in ("load", "renewables", "powerplants", "storage")
    }
    dates = _dates(frames)
    if controlled := _of_controllers(net, notes):
        return controlled._replace(labels=dates) if controlled.labels == [*range(len(dates))] else controlled
    by_element = dict(_of_simbench(net, frames))
    return Curves(by_element, dates) if by_element else None


def _opened(member: object) -> Any:
    inner = plain(member)
    return parse_json(inner) if isinstance(inner, str) else inner


def _dates(frames: dict[str, _Frame]) -> list[Any]:
    dates = {
        name: list(frame.columns.get("time", frame.index)) for name, frame in frames.items() if frame.index
    }
    first = next(iter(dates), "")
    for name in dates:
        if dates[name] != dates[first]:
            raise InputError(f"the profile tables {show(first)} and {show(name)} have different times")
    return dates.get(first, [])


def _of_simbench(net: Net, frames: dict[str, _Frame]) -> Iterator[tuple[tuple[str, str], Curve]]:
    """An element's `profile` names a column, which scales its power."""
    for table in TABLES if frames else ():
        own = [
            frames[name]
            for name in _SIMBENCH_FRAMES.get(table, ("renewables", "powerplants"))
            if name in frames
        ]
        suffixes = {"p_mw": "_pload", "q_mvar": "_qload"} if table == "load" else {"p_mw": ""}
        for row in net.rows(table):
            for variable, suffix in suffixes.items() if row.text("profile") else ():
                column = row.text("profile") + suffix
                frame = next((frame for frame in own if column in frame.columns), None)
                if frame is None:
                    raise row.fault(f"its profile {show(column)} is not among the file's profiles")
                yield (row.id, variable), Curve(frame.values(column), row.number(variable, 0.0))


def _of_controllers(net: Net, notes: Notes) -> Curves | None:
    found: Curves | None = None
    for row in net.rows("controller"):
        settings = _settings(row)
        source = _opened(settings.get("data_source"))
        if source is None or not row.flag("in_service", True):
            continue
        table, variable = settings.get("element"), settings.get("variable")
        if (
            table not in TABLES
            or variable not in _VARIABLES
            or not isinstance(source, Mapping)
            or "df" not in source
        ):
            notes.add(_NOT_FOLLOWED, f"{row.id} ({table}.{variable})")
            continue
        frame = _Frame(f"the data source of {row.id}", source["df"])
        found = found or Curves({}, frame.index)
        if frame.index != found.labels:
            raise row.fault("its data source has other time steps than that of the first controller")
        factor = Row(row.id, {"scale_factor": plain(settings.get("scale_factor"))}).number(
            "scale_factor", 1.0
        )
        for element, column in _columns(row, settings, frame):
            found.by_element[f"{table}-{element}", variable] = Curve(frame.values(column), factor)
    return found


def _settings(row: Row) -> Mapping[str, Any]:
    controller = row.values.get("object", row.values.get("controller"))
    if not isinstance(controller, Mapping) or controller.get("_class") != "ConstControl":
        return {}
    settings = _opened(controller)
    return settings if isinstance(settings, Mapping) else {}


def _columns(row: Row, settings: Mapping[str, Any], frame: _Frame) -> Iterator[tuple[str, str]]:
    """One name serves all the controller's elements."""
    elements, names = (
        [str(item) for item in (value if isinstance(value, list) else [value])]
        for value in (plain(settings.get("element_index")), plain(settings.get("profile_name")))
    )
    if len(names) not in (1, len(elements)):
        raise row.fault(f"it names {len(names)} profiles for {len(elements)} elements")
    for element, name in zip(elements, names * len(elements), strict=False):
        if name not in frame.columns:
            raise row.fault(f"its data source has no column {show(name)}")
        yield element, name
