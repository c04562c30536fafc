"""Numba's dispatchers for a function: tuned ones, and plain ones that need only its documented interface.

The tuned ones leave out wrappers and reference counts, which makes them quicker to compile and to run.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakSet

import numba

from pqflex.compiled.calls import NotCompiledError, Signature
from pqflex.compiled.source import Source, is_own_module

TUNING = {"no_cfunc_wrapper": True}
_LOCATOR = "pqflex.compiled.locator.ContentLocator"

_lock = threading.RLock()
_callees: dict[tuple[Source, bool], Any] = {}
_watched: WeakSet[Any] = WeakSet()
_may_compile = ContextVar("may_compile", default=False)


def for_python(source: Source, folder: Path, *, tuned: bool) -> Any:
    """A dispatcher that loads its code from `folder`. It compiles only through `compile_now`."""
    settings = {"CACHE_DIR": str(folder)} | ({"CACHE_LOCATOR_CLASSES": _LOCATOR} if tuned else {})
    with _lock:
        _watch_for_misses()
        function = _copy(source)
        # Numba names its files so. Wherever it puts them, it then cannot take an older version's.
        function.__qualname__ += f"_{source.digest}"
        _bind_callees(function, source, tuned)
        with _configured(settings):
            whole = {"pipeline_class": _pipeline(linked_only=False)} if tuned else {}
            dispatcher = numba.njit(function, cache=True, nogil=True, **_options(source, tuned), **whole)
        _watched.add(dispatcher)
    return dispatcher


def compile_now(dispatcher: Any, signature: Signature) -> None:
    token = _may_compile.set(True)
    try:
        dispatcher.compile(signature)
    except OSError:  # The code could not be saved, but it runs.
        if signature not in dispatcher.signatures:
            raise
    finally:
        _may_compile.reset(token)


def _for_compiled_code(source: Source, tuned: bool) -> Any:
    """It needs no wrapper that unpacks Python's arguments, and such wrappers are most of the compile time."""
    if (source, tuned) in _callees:
        return _callees[source, tuned]
    function = _copy(source)
    unwrapped = {"no_cpython_wrapper": True, "pipeline_class": _pipeline(linked_only=True)} if tuned else {}
    dispatcher = _callees[source, tuned] = numba.njit(function, **_options(source, tuned), **unwrapped)
    _bind_callees(function, source, tuned)
    if tuned and (resolve := getattr(dispatcher, "get_call_template", None)):
        # Numba would compile the function again for each constant that it is called with.
        dispatcher.get_call_template = lambda types, named: resolve(
            tuple(map(numba.types.unliteral, types)), named
        )
    return dispatcher


@cache
def _pipeline(*, linked_only: bool) -> type:
    """Numba optimises every callee, and makes machine code of it, and then does both again in each caller.

    Here only the function that Python calls is optimised, once, with all its callees private to it.
    """
    from llvmlite import binding
    from numba.core import codegen, compiler

    class Library(codegen.JITCodeLibrary):  # type: ignore[misc]
        _final_module: Any

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            for function in () if linked_only else self._final_module.functions:
                if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                    function.linkage = "internal"
            if not linked_only:
                super()._optimize_final_module()

        def _finalize_final_module(self) -> None:
            if linked_only:  # numba still looks for its symbols, so a stub without code takes its place
                whole = self._final_module
                self._final_module = binding.parse_assembly("")
                for variable in whole.global_variables:
                    if variable.name.startswith("_ZN08NumbaEnv"):
                        self._final_module.link_in(
                            binding.parse_assembly(f'@"{variable.name}" = common global i8* null')
                        )
                super()._finalize_final_module()
                self._stub, self._final_module = self._final_module, whole
            else:
                super()._finalize_final_module()

    class Pipeline(compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


def _options(source: Source, tuned: bool) -> dict[str, object]:
    public = {
        "error_model": "numpy",
        "inline": "always" if source.inlined else "never",
        "fastmath": {"reassoc", "contract"} if source.reorders else False,
    }
    return {**public, **TUNING, "_nrt": source.allocates} if tuned else dict(public)


def _copy(source: Source) -> FunctionType:
    """The function with globals of its own, so that its callees can be numba's dispatchers."""
    original = source.py_func
    names = {"__name__": original.__module__, **source.names}
    return FunctionType(original.__code__, names, None, original.__defaults__, original.__closure__)


def _bind_callees(function: FunctionType, source: Source, tuned: bool) -> None:
    def bound(value: object) -> object:
        return _for_compiled_code(value, tuned) if isinstance(value, Source) else value

    for name, value in source.names.items():
        function.__globals__[name] = bound(value)
        if is_own_module(value):
            module = function.__globals__[name] = ModuleType(name)
            vars(module).update({key: bound(member) for key, member in vars(value).items()})


@contextmanager
def _configured(settings: dict[str, str]) -> Iterator[None]:
    """Numba takes no settings for one function, and the program may use it for functions of its own."""
    before = {name: getattr(numba.config, name, "") for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(before)


@cache
def _watch_for_misses() -> None:
    """Numba announces a compilation once the cache has failed it. Without that, it compiles in silence."""
    with suppress(Exception):
        from numba.core import event

        class Watch(event.Listener):  # type: ignore[misc]
            def on_start(self, started: Any) -> None:
                data = started.data if isinstance(started.data, dict) else {}
                if not _may_compile.get() and "args" in data and data.get("dispatcher") in _watched:
                    raise NotCompiledError(tuple(data["args"]))

            def on_end(self, ended: Any) -> None:
                pass

        event.register("numba:compile", Watch())
