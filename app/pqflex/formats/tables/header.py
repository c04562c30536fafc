"""What a column's heading means: `P max (kW)` is p_max_mw, in thousandths."""

import re
from collections.abc import Mapping
from typing import NamedTuple
from unicodedata import normalize

# Each unit as the unit of the case, and how many of it make one of those.
_UNITS = {
    f"{prefix}{unit}": (f"m{unit}", divisor)
    for unit in ("w", "var", "va", "wh")
    for prefix, divisor in (("", 1e6), ("k", 1e3), ("m", 1.0))
} | {"percent": ("percent", 1.0), "pct": ("percent", 1.0), "pu": ("pu", 1.0)}
_UNITS |= dict.fromkeys(("deg", "degree", "degrees"), ("deg", 1.0))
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
    "date_time": "time",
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


def name_and_unit(heading: str) -> tuple[str, str]:
    """`P max (kW)` is ("p_max", "kw"): case, spaces and punctuation do not count."""
    plain = normalize("NFC", heading).casefold().replace("%", " percent").replace("°", " deg")
    words = re.findall(r"[^\W_]+(?:[.,][0-9]+)?", re.sub(r"(?<![^\W_])p\.u\.?", "pu", plain))
    unit = words[-1] if len(words) > 1 and words[-1] in _UNITS else ""
    if unit:
        words = words[: -2 if words[-2] == "in" else -1]
    return "_".join(words).replace(",", "."), unit


def column_of(heading: str, schema: Schema) -> Column:
    """The field is not in the schema when the heading is unknown."""
    name, spelled_unit = name_and_unit(heading)
    unit, divisor = _UNITS.get(spelled_unit, ("", 1.0))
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
    return re.sub(r"[\W_]", "", unit.casefold().replace("%", "percent").replace("°", "deg"))


def unit_problem(column: Column, schema: Schema) -> str | None:
    wanted = schema[column.field]
    if column.unit == wanted or (wanted == "pu" and not column.unit):
        return None
    if not wanted:
        return "takes no unit"
    name = column.field.replace("#", column.number)
    spellings = [wanted.replace("m", "k", 1), wanted] if wanted.startswith("m") else [wanted]
    choices = [f"{name}_{unit}" for unit in spellings]
    return f"must name its unit: write {' or '.join(choices)}"
