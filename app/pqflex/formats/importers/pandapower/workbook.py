"""The workbook of pandapower's `to_excel`: a sheet for each table, with the index in the first column."""

import re
from collections import Counter
from itertools import dropwhile, islice
from typing import Any

from pqflex.formats.importers.pandapower.tables import ELEMENT_TABLES
from pqflex.formats.tables.workbook import Uncalculated, Workbook
from pqflex.model import InputError
from pqflex.model.wording import show

_SETTINGS = ("parameters", "user_pf_options")
_USED = {*ELEMENT_TABLES, *_SETTINGS, "controller", "res_gen"}
_USED |= {"trafo_characteristic_table", "shunt_characteristic_table", "q_capability_curve_table"}
_LARGE_AND_UNUSED = re.compile(r"res_.*|.*_(std_types|profiles|geodata)")
_TEXT_COLUMNS = ("name", "type", "profile", "std_type")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_TITLE_ROWS = 20
_WORDS = {"true": True, "false": False, "": None, "nan": None}

Cells = list[Any]


def net_of_workbook(data: bytes) -> dict[str, object]:
    """The net, in the form that its JSON has."""
    book = Workbook(data, hidden=True)
    sheets = {name.strip().lower(): name for name in book.names}
    if "bus" not in sheets or sheets.keys().isdisjoint({"parameters", "dtypes", "ext_grid"}):
        raise InputError(
            'this workbook is no grid: pandapower\'s to_excel writes the sheets "bus" and "ext_grid", '
            f"and this has {', '.join(map(show, book.names[:12]))}. Give a workbook of DERs, a state or a "
            "forecast with --ders, --state or --forecast, beside the grid file"
        )
    frames = {table: _frame(book, name) for table, name in sheets.items() if _is_needed(book, name, table)}
    parameters, options = (_settings(frames.pop(table, None)) for table in _SETTINGS)
    net: dict[str, object] = {
        table: {"_class": "DataFrame", "_object": frame} for table, frame in frames.items()
    }
    return {
        "_class": "pandapowerNet",
        "_object": net | {"f_hz": parameters.get("f_hz"), "user_pf_options": options},
    }


def _is_needed(book: Workbook, sheet: str, table: str) -> bool:
    """Equipment that pqflex has no model of is needed too, to be refused."""
    if table in _USED or _LARGE_AND_UNUSED.fullmatch(table):
        return table in _USED
    return any("in_service" in cells for cells in islice(book.values(sheet), _TITLE_ROWS))


def _frame(book: Workbook, sheet: str) -> dict[str, Cells]:
    rows = _filled_rows(book, sheet)
    if not rows:
        return {"columns": [], "index": [], "data": []}
    (_, header), *body = rows
    places = [place for place, heading in enumerate(header) if place and heading is not None]
    columns = [str(header[place]).strip() for place in places]
    if repeated := [column for column, count in Counter(columns).items() if count > 1]:
        raise InputError(f"the sheet {show(sheet)} has the column {show(repeated[0])} twice: keep one")
    for number, cells in body:
        where = f"the sheet {show(sheet)}, row {number}"
        if cells[0] is None and "in_service" in columns:
            raise InputError(f"{where}: the first cell is empty. Give the element its index there")
        for place, column in zip(places, columns, strict=True):
            if isinstance(cells[place], Uncalculated) and column not in _TEXT_COLUMNS:
                raise InputError(
                    f"{where}: the formula under {show(column)} has no saved result. "
                    "Open the workbook in a spreadsheet program, and save it again"
                )
    return {
        "columns": columns,
        "index": [_typed(cells[0], "") for _, cells in body],
        "data": [
            [_typed(cells[i], name) for i, name in zip(places, columns, strict=True)] for _, cells in body
        ],
    }


def _filled_rows(book: Workbook, sheet: str) -> list[tuple[int, Cells]]:
    """From the header on, numbered and equally long, without a title or a margin."""
    rows = []
    for number, cells in enumerate(book.values(sheet), start=1):
        if filled := {i: cell for i, cell in enumerate(cells) if cell is not None and str(cell).strip()}:
            rows.append((number, filled))
    widest = max((len(filled) for _, filled in rows), default=0)
    # The header reaches past the index column, and has at least half as many cells as any row.
    start = min(rows[-1][1]) if len(rows) > 1 else 0
    rows = list(dropwhile(lambda row: max(row[1]) <= start or 2 * len(row[1]) < widest, rows))
    used = sorted({place for _, filled in rows for place in filled} | ({0} if len(rows) == 1 else set()))
    return [(number, [filled.get(place) for place in used]) for number, filled in rows]


def _typed(cell: object, column: str) -> object:
    """A number or flag that was typed as text is read as what it says."""
    if isinstance(cell, str) and column not in _TEXT_COLUMNS:
        cell = cell.strip()
        cell = float(cell) if _NUMBER.fullmatch(cell) else _WORDS.get(cell.lower(), cell)
    return int(cell) if isinstance(cell, float) and cell.is_integer() and not column else cell


def _settings(frame: dict[str, Cells] | None) -> dict[str, object]:
    """They stand in one row, or up to version 1 in one column."""
    if not frame or not frame["data"]:
        return {}
    if frame["columns"] == ["parameter"]:
        return {name: cells[0] for name, cells in zip(frame["index"], frame["data"], strict=True)}
    return dict(zip(frame["columns"], frame["data"][0], strict=True))
