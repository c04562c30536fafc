"""A small grid for tables to refer to, and workbooks built in memory."""

import io
import zipfile

import openpyxl

from pqflex.model import Case

GRID = {
    "pcc_bus": "station",
    "buses": [{"id": bus, "vn_kv": 20} for bus in ("station", "town", "mill")],
    "lines": [
        {"id": "L1", "from_bus": "station", "to_bus": "town", "r_ohm": 1, "x_ohm": 1},
        {"id": "L2", "from_bus": "town", "to_bus": "mill", "r_ohm": 1, "x_ohm": 1},
    ],
    "ders": [{"id": "roof", "bus": "town", "kind": "pv", "s_max_mva": 2}],
}
STATE = {
    "time": "2026-01-01T00:00:00Z",
    "loads": [{"bus": "town", "p_mw": 2}, {"bus": "mill", "p_mw": 1}],
    "ders": [{"id": "roof", "p_mw": 0}],
}
CASE = Case.model_validate({"grid": GRID, "state": STATE})


def workbook(**sheets):
    """Each sheet is a list of rows. A cell is a value, or a pair of a value and its number format."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name.startswith("hidden") else "visible"
        for row, cells in enumerate(rows, start=1):
            for column, cell in enumerate(cells, start=1):
                value, number_format = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(row, column, value)
                written.number_format = number_format or written.number_format
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def edited(data, *replacements, method=zipfile.ZIP_DEFLATED):
    """The archive with each (old, new) replaced in whichever of its files has it."""
    with zipfile.ZipFile(io.BytesIO(data)) as original:
        parts = {name: original.read(name) for name in original.namelist()}
    for old, new in replacements:
        assert any(old in part for part in parts.values()), old
        parts = {name: part.replace(old, new) for name, part in parts.items()}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return file.getvalue()
