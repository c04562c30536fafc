"""What to compile, and when. Each stage runs one part of the numerics on the paper's grid."""

from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from typing import TypeVar

import numpy as np

from pqflex.compiled.ahead import Rehearsal, answer_early, compile_ahead
from pqflex.geometry.hull import convex_part
from pqflex.methods.compute import compute_region, prepare
from pqflex.methods.setpoints import dispatch
from pqflex.model import Case, Options
from pqflex.network.linear import linearise
from pqflex.solvers.interior.barrier import project_by_barrier
from pqflex.solvers.projection import COARSE

Stage = Callable[[Case], None]
Result = TypeVar("Result")

MOST_BUSES_INTERPRETED = 250  # Plain Python is some 400 times slower: beyond this, compiling is quicker.
PATIENCE_S = 15.0  # About what the largest function takes to compile.


def warm_up() -> None:
    """Compile, or load, everything that a request can need."""
    compile_ahead([partial(_rehearse, stage) for stage in _STAGES])


def warm_up_for(*methods: str) -> None:
    """Compile, or load, what these methods need for most grids. The rest compiles when it is called."""
    compile_ahead(_rehearsals(*methods))


def without_waiting(compute: Callable[[], Result], case: Case, method: str) -> Result:
    """Run a computation on this case without waiting for the compiler, or else with all cores compiling."""
    small = len(case.grid.buses) <= MOST_BUSES_INTERPRETED
    return answer_early(compute, _rehearsals(method), patience_s=PATIENCE_S if small else 0)


def _rehearsals(*methods: str) -> list[Rehearsal]:
    return [partial(_rehearse, stage) for stage, users in _STAGES.items() if set(users) & set(methods)]


def _rehearse(stage: Stage) -> None:
    stage(_papers_case())


@cache
def _papers_case() -> Case:
    return Case.model_validate_json((files("pqflex") / "data" / "ieee33.json").read_bytes())


def _elimination(case: Case) -> None:
    compute_region(case, detail=True, segments=8)


def _simplex(case: Case) -> None:
    all_closed = case.state.model_copy(update={"in_service": {line.id: True for line in case.grid.lines}})
    compute_region(case.model_copy(update={"state": all_closed}), detail=True, segments=8)


def _ac(case: Case) -> None:
    region = compute_region(case, method="ac", detail=True)
    dispatch(case, *region.vertices[0])
    convex_part(np.array([0, 2, 2 + 2j, 1 + 1.5j, 2j]))


def _barrier(case: Case) -> None:
    project_by_barrier(linearise(*prepare(case, Options())[:2], segments=8).system, COARSE)


def _baselines(case: Case) -> None:
    compute_region(case, engine="lp", segments=4)
    for method in ("gsk", "minkowski", "monte_carlo"):
        compute_region(case, method=method, detail=True, points=16)


# Each stage, and the methods that usually need it. With an empty cache they first run as plain Python.
_STAGES: dict[Stage, tuple[str, ...]] = {
    _elimination: ("fme",),
    _simplex: ("fme",),
    _ac: ("ac",),
    _barrier: (),
    _baselines: ("gsk", "minkowski", "monte_carlo"),
}
