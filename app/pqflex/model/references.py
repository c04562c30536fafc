"""Checks on ids: each is used once, and each reference finds its element."""

from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter

from pqflex.model.base import InputModel
from pqflex.model.draft import Unreadable
from pqflex.model.flaws import Flaw, Owner
from pqflex.model.wording import did_you_mean, field_path, show

SUGGESTION_BUDGET = 100_000  # ids compared in all: a state meant for another grid must not take minutes


class KnownIds:
    """The ids that references of one kind may name."""

    def __init__(self, what: str, *lists: Sequence[InputModel]) -> None:
        self._what = what
        self._ids: set[str] = set().union(*(map(attrgetter("id"), elements) for elements in lists))
        self._unreadable = any(isinstance(elements, Unreadable) for elements in lists)
        self._budget = SUGGESTION_BUDGET

    def check(self, name: str, elements: Sequence[InputModel], field: str) -> Iterator[Flaw]:
        """The references in one field of each element of the list called `name`."""
        references = list(map(attrgetter(field), elements))
        if self._ids.issuperset(references):
            return
        for index, reference in enumerate(references):
            if problem := self.problem(reference):
                yield Flaw((field,), problem).of(elements[index]._owner()).under(name, index)

    def check_keys(self, name: str, entries: Mapping[str, object]) -> Iterator[Flaw]:
        for key in entries:
            if problem := self.problem(key):
                yield Flaw((name, key), f"{name}: {problem}", Owner(name, key))

    def problem(self, reference: str) -> str | None:
        if not reference or self._unreadable or reference in self._ids:
            return None
        hint = did_you_mean(reference, self._ids) if self._budget > 0 else ""
        self._budget -= len(self._ids) * (1 + len(reference) // 16) ** 2
        return f"{show(reference)} is not {self._what} of this grid{hint}"


def duplicates(field: str, **lists: Sequence[InputModel]) -> Iterator[Flaw]:
    """Elements that repeat an earlier one's value of the field, across all the lists."""
    first: dict[str, tuple[str, int]] = {}
    for name, elements in lists.items():
        for index, value in enumerate(map(attrgetter(field), elements)):
            if value in first and value:
                flaw = Flaw((field,), f"is a duplicate: {field_path(first[value])} has it too")
                yield flaw.of(elements[index]._owner()).under(name, index)
            else:
                first[value] = name, index
