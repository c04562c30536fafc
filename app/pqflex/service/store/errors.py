"""Why the store refuses."""

from datetime import datetime

from redis import RedisError

from pqflex.model import InputError


class UnknownGridError(LookupError):
    """No grid is stored under this id."""


class GridReplacedError(Exception):
    """The grid changed while an input was being checked against it."""


class OlderInputError(Exception):
    """`part` is state or forecast."""

    def __init__(self, part: str, stored: datetime) -> None:
        super().__init__(f"this {part} is older than the stored one, of {stored.isoformat()}")
        self.stored = stored


OlderStateError = OlderInputError


class TooManyJobsError(Exception):
    """The caller has used up its share of the queue."""


class FormatError(InputError):
    def __init__(self, found: str) -> None:
        super().__init__(
            f"the stored data has format {found}, and this release reads format 1: upgrade pqflex"
        )


def explain(error: RedisError) -> str:
    """The cause in words that any caller may read."""
    return "the store (Redis) is not available: try again"
