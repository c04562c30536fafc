"""Why the store refuses."""

from datetime import datetime

from pqflex.model import InputError


class UnknownGridError(LookupError):
    """No grid is stored under this id."""


class GridReplacedError(Exception):
    """The grid changed while an input was being checked against it."""


class OlderStateError(Exception):
    def __init__(self, stored: datetime) -> None:
        self.stored = stored


class TooManyJobsError(Exception):
    """The caller has used up its share of the queue."""


class FormatError(InputError):
    def __init__(self, found: str) -> None:
        super().__init__(
            f"the stored data has format {found}, and this release reads format 1: upgrade pqflex"
        )
