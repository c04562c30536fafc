"""Compile ahead of the first request, by running each part of the numerics on the paper's grid.

The first time on a machine takes about a minute; after that the code loads from a cache in about a second.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.resources import files

import numpy as np
from filelock import FileLock, Timeout

from pqflex.compiled.jit import cache_folder
from pqflex.geometry.hull import convex_part
from pqflex.methods.compute import compute_region, prepare
from pqflex.methods.setpoints import dispatch
from pqflex.model import Case, Options
from pqflex.network.linear import linearise
from pqflex.solvers.interior.barrier import project_by_barrier
from pqflex.solvers.projection import COARSE

Stage = Callable[[Case], None]


def warm_up() -> None:
    """Compile, or load, everything that a request can need."""
    case = Case.model_validate_json((files("pqflex") / "data" / "ieee33.json").read_bytes())
    _run([_model], case)
    _run([_ac, _simplex, _elimination, _barrier, _baselines], case)


def _run(stages: Sequence[Stage], case: Case) -> None:
    """Processes that start together share the work: each first takes the stages that no other has."""
    left = list(stages)
    for patience in (0, -1):
        for stage in list(left):
            with suppress(Timeout), FileLock(cache_folder() / f"{stage.__name__}.lock", timeout=patience):
                stage(case)
                left.remove(stage)


def _model(case: Case) -> None:
    linearise(*prepare(case, Options())[:2], segments=8)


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
