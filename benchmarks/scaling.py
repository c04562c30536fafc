"""How time and memory grow with the grid. Each measurement has a process of its own."""

import math
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks.grids import synthetic_case
from benchmarks.timing import figure, median_seconds, print_table
from pqflex import compute_region
from pqflex.methods import warm_up

SIZES = (100, 1000, 10_000)


def peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def measure(buses: int, method: str) -> tuple[float, float, float, float]:
    """Seconds for the first state and for later ones, and the peak memory before and after."""
    warm_up()
    idle, case = peak_mib(), synthetic_case(buses)
    started = time.perf_counter()
    compute_region(case, method=method)
    first = time.perf_counter() - started
    return first, median_seconds(case, method), idle, peak_mib()


def main() -> None:
    rows = []
    spawn = multiprocessing.get_context("spawn")
    for method in ("fme", "ac"):
        earlier = None
        for buses in SIZES:
            with ProcessPoolExecutor(1, spawn) as process:
                first, later, idle, peak = process.submit(measure, buses, method).result()
            exponent = f"{math.log10(later / earlier):.2f}" if earlier else "–"
            rows.append(
                [
                    method,
                    f"{buses:,}",
                    figure(1000 * first),
                    figure(1000 * later),
                    exponent,
                    f"{peak:.0f}",
                    f"{peak - idle:.0f}",
                ]
            )
            earlier = later
    header = [
        "method",
        "buses",
        "first state, ms",
        "later states, ms",
        "exponent",
        "peak MiB",
        "above idle, MiB",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    main()
