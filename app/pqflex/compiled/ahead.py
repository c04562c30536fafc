"""Two ways not to wait for the compiler: compile ahead on all cores, or answer while it works."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from pqflex.compiled import cache, progress
from pqflex.compiled.calls import Wanted
from pqflex.compiled.helpers import Helpers
from pqflex.compiled.interpreter import GaveUp, Interpreter, Result

Rehearsal = Callable[[], object]

HEAD_START_S = 1.0  # Plain Python that has run for this long has met the largest functions.
REHEARSAL_S = 1.0


def compile_ahead(rehearsals: Sequence[Rehearsal]) -> None:
    """Compile, or load, all that these small computations call."""
    with Helpers(tethered=True) as helpers, progress.Line() as line:
        _compile_ahead(rehearsals, helpers, line)


def is_compiled(rehearsals: Sequence[Rehearsal]) -> bool:
    """Whether all that these small computations call is in the cache. As far as it is, it is loaded."""
    interpreter = Interpreter(lambda _: None, slow_s=0, patience_s=0)
    for rehearsal in rehearsals:
        with suppress(GaveUp):
            interpreter.run(rehearsal)
    return not interpreter.missing


def answer_early(
    compute: Callable[[], Result], rehearsals: Sequence[Rehearsal] = (), *, patience_s: float
) -> Result:
    """The result of `compute`, as soon as it can be had. `rehearsals` call about the same functions.

    With the code in the cache, this only calls `compute`. Without, it runs as plain Python for up to
    `patience_s`, and leaves a process behind that compiles what it lacked. `compute` may be called twice.
    """
    with Helpers(tethered=False) as helpers:
        with progress.Line() as line:
            interpreter = Interpreter(
                lambda missing: _head_start(missing, helpers, line),
                slow_s=HEAD_START_S,
                patience_s=patience_s,
            )
            try:
                result = interpreter.run(compute)
            except GaveUp:
                _compile_ahead(rehearsals, helpers, line)
                line.show("computing")
                return compute()
        if interpreter.missing and cache.is_kept():
            helpers.go_on_alone(interpreter.missing)
            progress.say("This answer did not wait for the compiler, which goes on in the background.")
    return result


def _compile_ahead(rehearsals: Sequence[Rehearsal], helpers: Helpers, line: progress.Line) -> None:
    """In rounds: what lies beyond a slow function is found once that one is compiled."""
    while True:
        interpreter = Interpreter(
            lambda _: line.show("finding what to compile"), slow_s=0, patience_s=REHEARSAL_S
        )
        for rehearsal in rehearsals:
            with suppress(GaveUp):
                interpreter.run(rehearsal)
        if not interpreter.missing:
            return
        _compile_together(interpreter.missing, helpers, line)


def _head_start(missing: list[Wanted], helpers: Helpers, line: progress.Line) -> None:
    line.show("answering meanwhile, in plain Python")
    helpers.use_spare_cores(missing)


def _compile_together(wanted: list[Wanted], helpers: Helpers, line: progress.Line) -> None:
    """The helpers start from the largest function, and this process from the smallest."""
    left = sorted(wanted, key=lambda item: item.function.size)
    total = sum(item.function.size for item in wanted)
    for wait in (False, True):
        for item in list(left):
            done = total - sum(other.function.size for other in left)
            line.show(f"{len(wanted) - len(left)} of {len(wanted)} functions", done, total)
            if not wait:  # A helper that had a head start may be done with its shorter list by now.
                helpers.use_spare_cores(left[left.index(item) + 1 :])
            if item.function.build(item.signature, wait=wait):
                left.remove(item)
