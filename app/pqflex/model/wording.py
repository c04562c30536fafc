"""How faults are put into words."""

import json
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from numbers import Real

from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]

LONGEST_QUOTE = 256
EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "an object",
    "finite_number": "a finite number",
    "float_parsing": "a number",
    "float_type": "a number",
    "int_from_float": "a whole number",
    "int_parsing": "a whole number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_attributes_type": "an object",
    "model_type": "an object",
    "string_type": "a string",
    "tuple_type": "a list",
}
BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}


def show(value: object) -> str:
    """A value as JSON spells it, short and on one line whatever it holds."""
    if isinstance(value, str):
        text = value if len(value) <= LONGEST_QUOTE else value[:LONGEST_QUOTE] + "…"
        return json.dumps(text, ensure_ascii=False).encode(errors="backslashreplace").decode()
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, int) and abs(value) > 1e300:
        return "a number of over 300 digits"
    if isinstance(value, Real):
        return f"{float(value):.12g}".replace("nan", "NaN").replace("inf", "infinity")
    if isinstance(value, Mapping):
        return "an object"
    return "a list" if isinstance(value, list | tuple) else f"a {type(value).__name__}"


def field_path(location: Location) -> str:
    """As a programmer would reach the field: quantiles.p_mw[2]."""
    steps = (f".{s}" if isinstance(s, str) and s.isidentifier() else f"[{show(s)}]" for s in location)
    return "".join(steps).removeprefix(".")


def json_pointer(location: Location) -> str:
    """RFC 6901."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in location)


def did_you_mean(word: object, known: Collection[str]) -> str:
    """The nearest known word as a suffix for a message, or nothing."""
    by_folded = {name.casefold(): name for name in sorted(known)}
    nearest = get_close_matches(str(word)[:LONGEST_QUOTE].strip().casefold(), by_folded, n=1, cutoff=0.6)
    if not nearest:
        return ""
    name = by_folded[nearest[0]]
    alike = unicodedata.normalize("NFKC", name) == unicodedata.normalize("NFKC", str(word))
    difference = ", which encodes an accent or a space differently" if alike else ""
    return f" (did you mean {show(name)}{difference}?)"


def problem_of(error: ErrorDetails, fields: Sequence[str]) -> str:
    """One of pydantic's errors, as the rest of a sentence that starts with the field's name."""
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    if kind == "missing":
        return "is missing"
    if kind == "extra_forbidden":
        hint = did_you_mean(error["loc"][-1], fields)
        return "is not a known field" + (hint or (f" (known: {', '.join(fields)})" if fields else ""))
    if kind == "literal_error":
        hint = did_you_mean(value, context["expected"].split("'")[1::2]) if isinstance(value, str) else ""
        return "must be " + str(context["expected"]).replace("'", '"') + f", not {show(value)}{hint}"
    if kind in BOUNDS and isinstance(bound := context[BOUNDS[kind][0]], Real):
        if kind == "greater_than_equal" and 0 < float(bound) < 1 and float(value) <= 0:
            return f"must be positive, not {show(value)}"
        return f"must be {BOUNDS[kind][1]} {show(bound)}, not {show(value)}"
    if kind in EXPECTED:
        return f"must be {EXPECTED[kind]}, not {show(value)}"
    if kind == "timezone_aware":
        return f'{show(str(value))} needs an offset from UTC, such as "Z" or "+01:00"'
    if kind.startswith("datetime_"):
        return f'must be an RFC 3339 time such as "2026-06-15T11:00:00Z", not {show(value)}'
    if kind in ("too_short", "too_long"):
        least = kind == "too_short"
        limit = f"at least {context['min_length']}" if least else f"at most {context['max_length']}"
        return f"has {context['actual_length']} entries, but needs {limit}"
    if kind == "value_error":
        return str(context["error"])
    return f"is not valid: {error['msg']}"
