"""A unit's kind, where a file tells it only in words."""

import re

_KINDS = {
    "pv": re.compile(r"(?<![a-z])pv|solar|photovolt"),
    "wind": re.compile(r"wind|(?<![a-z])(wp|wt|wka|wea)(?![a-z])"),
}


def kind_from_words(*texts: str) -> str:
    """The first text that names a kind decides."""
    found = (kind for text in texts for kind, words in _KINDS.items() if words.search(text.lower()))
    return next(found, "generator")
