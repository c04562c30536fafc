"""An mRID means nothing to a reader, so errors give the name beside it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from pqflex.model import InputError

_QUOTED = re.compile(r'(?<!\()"([^"\s]+)"(?! \()')


def label(mrid: str, name: str | None) -> str:
    return f'{mrid} ("{name}")' if name and name != mrid else mrid


@contextmanager
def naming_faults(names: Mapping[str, str]) -> Iterator[None]:
    """For the faults that the case's own validation finds, which quote ids."""

    def named(quoted: re.Match[str]) -> str:
        return f'{quoted[0]} ("{names[quoted[1]]}")' if quoted[1] in names else quoted[0]

    try:
        yield
    except InputError as error:
        faults = [
            fault.model_copy(update={"message": _QUOTED.sub(named, fault.message)}) for fault in error.faults
        ]
        raise type(error)(faults) from None
    except (OverflowError, ZeroDivisionError):
        raise InputError("the export holds a number that is too large or too small to compute with") from None
