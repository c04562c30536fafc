"""What an import assumed or left out."""

from collections.abc import Iterable
from typing import NamedTuple

from pqflex.model import Case
from pqflex.model.wording import show

_IDS_SHOWN = 12


class Imported(NamedTuple):
    """A case, and what was assumed or left out to get it. The notes name grid elements."""

    case: Case
    notes: list[str]


class Notes:
    """Each sentence once, with the elements that it concerns."""

    def __init__(self) -> None:
        self._ids: dict[str, dict[str, None]] = {}
        self.names: dict[str, str] = {}  # by id, for files whose ids tell a reader nothing

    def add(self, sentence: str, *element_ids: str) -> None:
        self._ids.setdefault(sentence, {}).update(dict.fromkeys(element_ids))

    def forget(self, element_ids: set[str]) -> None:
        """Drop these elements, and the sentences that concern only them."""
        kept = {
            sentence: {i: None for i in ids if i not in element_ids} for sentence, ids in self._ids.items()
        }
        self._ids = {sentence: ids for sentence, ids in kept.items() if ids or not self._ids[sentence]}

    def lines(self) -> list[str]:
        return [
            f"{sentence}: {self.listing(ids)}" if ids else sentence for sentence, ids in self._ids.items()
        ]

    def listing(self, ids: Iterable[str]) -> str:
        return listing([f"{i} ({show(self.names[i])})" if self.names.get(i) else i for i in ids])


def listing(ids: list[str]) -> str:
    more = f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else ""
    return ", ".join(ids[:_IDS_SHOWN]) + more
