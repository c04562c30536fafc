"""What an import assumed or left out."""

from typing import NamedTuple

from pqflex.model import Case

_IDS_SHOWN = 12


class Imported(NamedTuple):
    """A case, and what was assumed or left out to get it. The notes name grid elements."""

    case: Case
    notes: list[str]


class Notes:
    """Each sentence once, with the elements that it concerns."""

    def __init__(self) -> None:
        self._ids: dict[str, list[str]] = {}

    def add(self, sentence: str, *element_ids: str) -> None:
        self._ids.setdefault(sentence, []).extend(element_ids)

    def forget(self, element_ids: set[str]) -> None:
        """Drop these elements, and the sentences that concern only them."""
        kept = {sentence: [i for i in ids if i not in element_ids] for sentence, ids in self._ids.items()}
        self._ids = {sentence: ids for sentence, ids in kept.items() if ids or not self._ids[sentence]}

    def lines(self) -> list[str]:
        return [f"{sentence}: {listing(ids)}" if ids else sentence for sentence, ids in self._ids.items()]


def listing(ids: list[str]) -> str:
    more = f" and {len(ids) - _IDS_SHOWN} more" if len(ids) > _IDS_SHOWN else ""
    return ", ".join(ids[:_IDS_SHOWN]) + more
