"""What a column's heading means: `P max (kW)` is p_max_mw, in thousandths."""

import re
from collections.abc import Mapping
from typing import NamedTuple

# Each unit as the unit of the case, and how many of it make one of those.
_UNITS = {
    f"{prefix}{unit}": (f"m{unit}", divisor)
    for unit in ("w", "var", "va", "wh")
    for prefix, divisor in (("", 1e6), ("k", 1e3), ("m", 1.0))
} | {"percent": ("percent", 1.0), "pct": ("percent", 1.0), "pu": ("pu", 1.0)}
_SYNONYMS = {
    "der": "id",
    "der_id": "id",
    "bus_id": "bus",
    "type": "kind",
    "s": "s_max",
    "sn": "s_max",
    "min_p": "p_min",
    "max_p": "p_max",
    "min_q": "q_min",
    "max_q": "q_max",
    "timestamp": "time",
    **dict.fromkeys(("name", "note", "notes", "comment", "comments", "description", "remark"), "remarks"),
}
_NUMBERED = re.compile(r"(q|sample)_?([0-9]{1,9}(?:\.[0-9]{1,9})?)")

Schema = Mapping[str, str]  # each field's unit in the case, or "" where it has none


class Column(NamedTuple):
    """`field` has no unit. A numbered column, such as q05, has the field `q#`."""

    heading: str
    field: str
    unit: str = ""
    divisor: float = 1.0
    number: str = ""


def column_of(heading: str, schema: Schema) -> Column:
    """Ignores case, spaces and punctuation. The field is not in the schema when the heading is unknown."""
    plain = re.sub(r"\bp\.u\.?", "pu", heading.casefold().replace("%", " percent"))
    words = re.findall(r"[^\W_]+(?:[.,][0-9]+)?", plain)
    unit, divisor = _UNITS.get(words[-1], ("", 1.0)) if len(words) > 1 else ("", 1.0)
    if unit:
        words = words[: -2 if words[-2] == "in" else -1]
    name = "_".join(words).replace(",", ".")
    if numbered := _NUMBERED.fullmatch(name):
        return Column(heading, f"{numbered[1]}#", unit, divisor, numbered[2])
    known = {field.replace("_", ""): field for field in schema}
    known |= {synonym.replace("_", ""): field for synonym, field in _SYNONYMS.items()}
    return Column(heading, known.get(name.replace("_", ""), name), unit, divisor)


def is_units_row(cells: list[str]) -> bool:
    """Some tables give their units in a row of their own, below the headings."""
    return all(_bare(cell) in _UNITS or not _bare(cell) for cell in cells)


def with_unit(heading: str, cell: str, schema: Schema) -> str:
    """The heading, with the unit from the row below it. Two that disagree make an unknown heading."""
    column = column_of(heading, schema)
    agrees = not _bare(cell) or _UNITS[_bare(cell)] == (column.unit, column.divisor)
    return heading if agrees else f"{heading} {cell}"


def _bare(unit: str) -> str:
    return re.sub(r"[\W_]", "", unit.casefold().replace("%", "percent"))


def unit_problem(column: Column, schema: Schema) -> str | None:
    wanted = schema[column.field]
    if column.unit == wanted or (wanted == "pu" and not column.unit):
        return None
    if not wanted:
        return "takes no unit"
    name = column.field.replace("#", column.number)
    choices = [
        f"{name}_{unit}" for unit, (base, divisor) in _UNITS.items() if base == wanted and divisor < 1e6
    ]
    return f"must name its unit: write {' or '.join(choices)}"
