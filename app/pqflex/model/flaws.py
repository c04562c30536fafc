"""Faults on their way up through nested models, inside pydantic's own errors."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pydantic import ValidationError
from pydantic_core import InitErrorDetails, PydanticCustomError

from pqflex.model.wording import Location, field_path, problem_of


class Owner(NamedTuple):
    """Whom a message is about: `line "L17"`."""

    label: str
    element_id: str | None = None


class Flaw(NamedTuple):
    """What is wrong at a location. Once it has an owner, `problem` is the whole message."""

    location: Location
    problem: str
    owner: Owner | None = None
    kind: str = "value_error"

    @property
    def message(self) -> str:
        return self.problem if self.owner else f"{field_path(self.location) or 'the input'} {self.problem}"

    def of(self, owner: Owner | None) -> "Flaw":
        """Name the owner, unless a part of it has been named already."""
        if self.owner or owner is None:
            return self
        text = f"{owner.label}: {self.message}" if self.location else f"{owner.label} {self.problem}"
        return self._replace(problem=text, owner=owner)

    def under(self, *location: str | int) -> "Flaw":
        return self._replace(location=location + self.location)


def flaws_in(error: ValidationError, fields: Sequence[str]) -> list[Flaw]:
    """Read back what `as_error` wrote, and put pydantic's own errors into words."""
    flaws = []
    for entry in error.errors(include_url=False):
        context = entry.get("ctx", {})
        location = entry["loc"][:-1] if entry["loc"][-1:] == ("[key]",) else entry["loc"]
        if "problem" in context:
            owner = Owner(context["owner"], context["element_id"]) if context["owner"] else None
            flaws.append(Flaw(location, context["problem"], owner, entry["type"]))
        else:
            known = fields if len(location) == 1 else ()
            flaws.append(Flaw(location, problem_of(entry, known), None, entry["type"]))
    return flaws


def as_error(title: str, flaws: Iterable[Flaw]) -> ValidationError:
    return ValidationError.from_exception_data(title, [_entry(flaw) for flaw in flaws], hide_input=True)


def _entry(flaw: Flaw) -> InitErrorDetails:
    label, element_id = flaw.owner or ("", None)
    # The message comes last, so that braces in a user's id are never filled in.
    context = {"owner": label, "element_id": element_id, "problem": flaw.problem, "message": flaw.message}
    return {"type": PydanticCustomError(flaw.kind, "{message}", context), "loc": flaw.location, "input": None}
