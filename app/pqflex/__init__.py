"""The active and reactive power that a distribution grid can exchange with its transmission operator."""

from pqflex.model import Case

__all__ = ["Case"]
