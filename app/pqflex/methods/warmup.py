"""What to compile, and when. Each stage runs one part of the numerics on the paper's grid."""

from collections.abc import Callable
from functools import cache, partial
from importlib.resources import files
from typing import TypeVar

import numpy as np

from pqflex.compiled.ahead import Rehearsal, answer_early, compile_ahead
from pqflex.geometry.hull import convex_part
from pqflex.methods.compute import compute_region
from pqflex.methods.setpoints import dispatch
from pqflex.model import Case, Options

Stage = Callable[[Case], None]
Result = TypeVar("Result")

MOST_BUSES_INTERPRETED = 250  # Plain Python is some 400 times slower: beyond this, compiling is quicker.
FEW_DERS = 30
PATIENCE_S = 15.0  # About what the largest function takes to compile.


def warm_up() -> None:
    """Compile, or load, everything that a request can need."""
    compile_ahead([partial(_rehearse, stage) for stage in _STAGES])


def warm_up_for(*methods: str) -> None:
    """Compile, or load, what these methods need for most grids. The rest compiles when it is called."""
    compile_ahead(_rehearsals(*methods))


def without_waiting(compute: Callable[[], Result], case: Case, options: Options) -> Result:
    """Run a computation on this case without waiting for the compiler, or else with all cores compiling."""
    small = len(case.grid.buses) <= MOST_BUSES_INTERPRETED
    return answer_early(compute, _rehearsals(*_needs(case, options)), patience_s=PATIENCE_S if small else 0)


def _needs(case: Case, options: Options) -> list[str]:
    """Which solver fme takes depends on the case. Beyond a feeder or two, it is mostly that of ac."""
    if options.method != "fme":
        return [options.method]
    if not options.certify:
        return ["fme"]
    regulated = any(unit.regulator for unit in case.grid.transformers)
    if regulated or options.security != "n-0" or (case.forecast and case.forecast.errors):
        return ["conditions"]
    return ["fme" if len(case.grid.ders) <= FEW_DERS else "curved fme"]


def _rehearsals(*methods: str) -> list[Rehearsal]:
    return [partial(_rehearse, stage) for stage, users in _STAGES.items() if set(users) & set(methods)]


def _rehearse(stage: Stage) -> None:
    stage(_papers_case())


@cache
def _papers_case() -> Case:
    return Case.model_validate_json((files("pqflex") / "data" / "ieee33.json").read_bytes())


def _elimination(case: Case) -> None:
    compute_region(case, detail=True, segments=8)
    compute_region(case, detail=True, segments=8, certify=False)


def _simplex(case: Case) -> None:
    all_closed = case.state.model_copy(update={"in_service": {line.id: True for line in case.grid.lines}})
    compute_region(case.model_copy(update={"state": all_closed}), detail=True, segments=8, certify=False)


def _ac(case: Case) -> None:
    region = compute_region(case, method="ac", detail=True)
    dispatch(case, *region.vertices[0])
    dispatch(case, region.vertices[0][0] + 0.01, region.vertices[0][1] + 0.01)
    convex_part(np.array([0, 2, 2 + 2j, 1 + 1.5j, 2j]))


def _curved(_: Case) -> None:
    """A line that loses too much for the linear polygon. So small a grid soon reaches ac's solver."""
    grid = {
        "pcc_bus": "near",
        "buses": [{"id": "near", "vn_kv": 10}, {"id": "far", "vn_kv": 10}],
        "lines": [{"id": "line", "from_bus": "near", "to_bus": "far", "r_ohm": 10, "x_ohm": 10}],
        "ders": [{"id": "battery", "bus": "far", "kind": "battery", "s_max_mva": 1}],
    }
    compute_region(Case.model_validate({"grid": grid, "state": {"ders": [{"id": "battery", "p_mw": 0}]}}))


def _conditions(_: Case) -> None:
    """Two transformers with one regulator feed a battery."""
    regulator = {"bus": "mv", "vm_set_pu": 1, "deadband_pu": 0.02, "tap_ratios": [0.97, 1, 1.03]}
    nameplate = {"sn_mva": 1, "vn_hv_kv": 20, "vn_lv_kv": 10, "vk_percent": 6, "vkr_percent": 1}
    grid = {
        "pcc_bus": "hv",
        "buses": [{"id": "hv", "vn_kv": 20}, {"id": "mv", "vn_kv": 10}],
        "transformers": [
            {"id": name, "hv_bus": "hv", "lv_bus": "mv", "regulator": regulator} | nameplate for name in "ab"
        ],
        "ders": [{"id": "battery", "bus": "mv", "kind": "battery", "s_max_mva": 1}],
    }
    state = {"loads": [{"bus": "mv", "p_mw": 0.5}], "ders": [{"id": "battery", "p_mw": 0}]}
    case = Case.model_validate(
        {"grid": grid, "state": state, "forecast": {"errors": {"load_std_percent": 5}}}
    )
    compute_region(case, security="n-1", detail=True)


def _baselines(case: Case) -> None:
    compute_region(case, engine="lp", segments=4)
    for method in ("gsk", "minkowski", "monte_carlo"):
        compute_region(case, method=method, detail=True, points=16)


# Each stage, and the methods that usually need it. With an empty cache they first run as plain Python.
_STAGES: dict[Stage, tuple[str, ...]] = {
    _elimination: ("fme", "large fme"),
    _simplex: ("fme",),
    _curved: ("curved fme",),
    _ac: ("ac",),
    _conditions: ("conditions",),
    _baselines: ("gsk", "minkowski", "monte_carlo"),
}
