import subprocess
import sys
from pathlib import Path

SCRIPT = """
import gc

from pqflex import Case, dispatch
from pqflex.compiled.jit import _Compiled
from pqflex.methods import warm_up
from tests.grids import ALL_CASES, one_line_case, random_case, region_of, stored_case, voltage_bound_case
from tests.operated import operated_case

def loaded():
    functions = [f for f in gc.get_objects() if type(f) is _Compiled and "_for_python" in vars(f)]
    return {(f.__name__, signature) for f in functions for signature in f._for_python.signatures}

warm_up()
before = loaded()
cases = [stored_case(name) for name in ALL_CASES] + [random_case(seed, loops=seed % 3) for seed in range(9)]
cases += [one_line_case([]), one_line_case([], i_max_ka=0.01), voltage_bound_case(500, 600)]
cases.append(one_line_case([{"kind": "pv", "s_max_mva": 2, "min_power_factor": 1}], r_ohm=2, x_ohm=4))
cases.append(one_line_case([{"kind": "pv", "s_max_mva": 2, "capability_curve": [[0, 0], [1, 0], [1, 1]]}]))
for data in cases:
    for method in ("fme", "ac", "gsk", "minkowski"):
        for detail in (False, True):
            region_of(data, method=method, detail=detail, max_vertices=20)
    dispatch(Case.model_validate(data), 1, 1)
    region_of(data, certify=False, detail=True)
kinds = {"regulated": True, "series": True}, {"pccs": 2, "errors": True}, {"length": 9}
for seed, more in enumerate(kinds):
    data = operated_case(seed, rings=2, **more)
    for options in ({}, {"method": "ac", "security": "n-1"}, {"security": "n-1", "uncertainty": "joint"}):
        region_of(data, detail=True, **options)
    dispatch(Case.model_validate(data), 1, 1, security="n-1")
print(len(before), sorted(map(str, loaded() - before)))
"""


def test_after_the_warm_up_no_request_compiles_anything():
    root = Path(__file__).parents[2]
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=root, capture_output=True, text=True, check=False
    )
    count, _, compiled_later = result.stdout.strip().partition(" ")
    assert compiled_later == "[]", result.stderr
    assert int(count) > 20
