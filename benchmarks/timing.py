"""Time a method on states that it has not seen, and print tables."""

import statistics
import time
from collections.abc import Iterable, Sequence

import numpy as np

from pqflex import Case, compute_region

BUDGET_S, FEWEST_RUNS, MOST_RUNS = 1.5, 3, 50


def with_other_loads(case: Case, rng: np.random.Generator) -> Case:
    """The case read anew, as a request would bring it: loads move by up to 2 %, and PCCs turn a little."""
    data = case.model_dump()
    for load in data["state"]["loads"]:
        load["p_mw"] *= rng.uniform(0.98, 1.02)
    for voltage in data["state"].get("other_pcc_voltages", ()):
        voltage["va_deg"] += rng.uniform(-0.01, 0.01)
    return Case.model_validate(data)


def median_seconds(case: Case, method: str, *, warm: bool = False, **options: str) -> float:
    """For a new state of a known grid; if `warm`, with the case's own region as the `start`."""
    rng, seconds = np.random.default_rng(0), []
    options = {"method": method, "uncertainty": "none"} | options
    first = compute_region(case, detail=warm, **options)
    while len(seconds) < FEWEST_RUNS or (len(seconds) < MOST_RUNS and sum(seconds) < BUDGET_S):
        moved, started = with_other_loads(case, rng), time.perf_counter()
        compute_region(moved, start=first if warm else None, **options)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):,g}"
