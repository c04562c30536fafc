"""Run several methods on one case, and score them against one of them."""

import statistics
import time
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, NamedTuple

from pqflex.methods.compute import compute_region
from pqflex.methods.metrics import fill_factor, region_error
from pqflex.model import Case, Region

MOST_RUNS = 21
TIME_BUDGET_S = 0.5
SAMPLED = ("opf", "monte_carlo")


class Timed(NamedTuple):
    region: Region
    milliseconds: float


class Score(NamedTuple):
    fill: float
    error: float
    milliseconds: float


def run_timed(case: Case, **options: Any) -> Timed:
    """The region, and the median time of a few runs. Compiling and loading solvers is left out."""
    if options.get("method") in SAMPLED:  # too slow to run twice, so they warm up on the paper's grid
        small = Case.model_validate_json((files("pqflex") / "data" / "ieee33.json").read_bytes())
        compute_region(small, method=options["method"], points=4)
    else:
        compute_region(case, **options)
    deadline, runs = time.perf_counter() + TIME_BUDGET_S, [compute_region(case, **options)]
    while len(runs) < MOST_RUNS and time.perf_counter() < deadline:
        runs.append(compute_region(case, **options))
    return Timed(runs[0], statistics.median(region.compute_ms for region in runs))


def scores(results: Mapping[str, Timed], reference: Region) -> dict[str, Score]:
    return {
        name: Score(fill_factor(region, reference), region_error(region, reference), milliseconds)
        for name, (region, milliseconds) in results.items()
    }
