"""What a call meets when its function is not compiled. This module does not load numba."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pqflex.compiled.jit import _Compiled

Signature = tuple[object, ...]
Route = Callable[["_Compiled", tuple[Any, ...], dict[str, Any]], Any]

# While it is set, it gets each call in place of the function's compiled code.
detour: ContextVar[Route | None] = ContextVar("detour", default=None)


class NotCompiledError(Exception):
    """A function was called whose code for these types is not in the cache."""

    def __init__(self, signature: Signature) -> None:
        self.signature = signature


class Wanted(NamedTuple):
    """A function to compile, and the types of its arguments."""

    function: "_Compiled"
    signature: Signature
