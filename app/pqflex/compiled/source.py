"""A function that is to be compiled, and all that its machine code depends on."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache, cached_property, update_wrapper
from types import CodeType, ModuleType
from typing import Any, cast, get_args

import numba
import numpy as np

RECIPE = 2  # Raise it when a change to `dispatchers` or `lanes` changes the code that numba generates.


class Source:
    __name__: str
    __qualname__: str

    def __init__(
        self, function: Callable[..., Any], *, allocates: bool, inlined: bool, reorders: bool = False
    ) -> None:
        update_wrapper(cast(Any, self), function)
        self.py_func, self.allocates, self.inlined, self.reorders = function, allocates, inlined, reorders

    def __reduce__(self) -> str:
        return self.__qualname__

    @cached_property
    def names(self) -> dict[str, object]:
        """The globals that the function uses."""
        known = self.py_func.__globals__
        return {name: known[name] for name in _names_in(self.py_func.__code__) if name in known}

    @cached_property
    def digest(self) -> str:
        """Names the function's code in the cache.

        Numba watches only a function's own file, so an upgrade could leave it running an old callee.
        """
        parts = [RECIPE, numba.__version__, sys.implementation.cache_tag, self._outline]
        parts += sorted(source._outline for source in self._reach)
        return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    @cached_property
    def size(self) -> int:
        """A stand-in for the time that it takes to compile."""
        return sum(len(source.py_func.__code__.co_code) for source in self._reach)

    @cached_property
    def _reach(self) -> set["Source"]:
        reached, waiting = {self}, [self]
        while waiting:
            found = {value for value in waiting.pop()._used if isinstance(value, Source)} - reached
            reached |= found
            waiting += found
        return reached

    @cached_property
    def _used(self) -> list[object]:
        used = list(self.names.values())
        for module in filter(is_own_module, self.names.values()):
            used += [vars(module).get(name) for name in _names_in(self.py_func.__code__)]
        return used

    @cached_property
    def _outline(self) -> str:
        """The annotations count: a record's fields have their places in the code, whatever their types."""
        function = self.py_func
        annotations = tuple(inspect.get_annotations(function, eval_str=True).values())
        parts = (
            self,
            self.allocates,
            self.inlined,
            self.reorders,
            function.__code__,
            function.__defaults__,
            annotations,
        )
        return _describe((*parts, *self._used))


def is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("pqflex.")


@cache
def _names_in(code: CodeType) -> tuple[str, ...]:
    def walk(inner: CodeType) -> Iterator[str]:
        yield from inner.co_names
        for constant in inner.co_consts:
            if isinstance(constant, CodeType):
                yield from walk(constant)

    return tuple(dict.fromkeys(walk(code)))


def _describe(value: object) -> str:
    """A text that is the same in every process, and differs where the generated code would."""
    if isinstance(value, CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names, value.co_varnames))
    if isinstance(value, tuple):
        return f"{_describe_class(type(value))}({', '.join(map(_describe, value))})"
    if isinstance(value, frozenset):
        return str(sorted(map(_describe, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, ModuleType):
        return value.__name__
    if arguments := get_args(value):
        return _describe(arguments)
    if isinstance(value, type):
        return _describe_class(value)
    if callable(value):
        return f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"
    return repr(value)


@cache
def _describe_class(kind: type) -> str:
    name = f"{kind.__module__}.{kind.__qualname__}"
    if not hasattr(kind, "_fields"):
        return name + repr(getattr(kind, "__members__", ""))
    fields = inspect.get_annotations(kind, eval_str=True)
    return name + _describe((*fields.items(), *kind._field_defaults.items()))  # type: ignore[attr-defined]
