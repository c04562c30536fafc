"""How time grows with the loops of a meshed grid, and a 110 kV grid with all its MV grids."""

import logging
import math

from benchmarks.grids import meshed_case, simbench_case
from benchmarks.timing import figure, median_seconds, print_table
from pqflex import Case, compute_region, fill_factor
from pqflex.methods import warm_up

SIDES = {"areas": (8, 16, 32, 56), "lattice": (16, 48)}
SLOW_S = 2


def loops_of(case: Case) -> int:
    """Each branch beyond a spanning tree closes one, and so does each further PCC."""
    grid = case.grid
    closed = sum(branch.in_service for branch in (*grid.lines, *grid.transformers))
    return closed + len(grid.other_pcc_buses) - len(grid.buses) + 1


def row(name: str, case: Case, smaller: list[float]) -> tuple[list[object], list[float]]:
    """The exponents are against the `smaller` grid's buses and times."""
    regions = {method: compute_region(case, method=method) for method in ("fme", "ac")}
    ours: list[float] = [len(case.grid.buses)]
    for method, first in regions.items():
        slow = first.compute_ms > 1000 * SLOW_S
        ours.append(
            compute_region(case, method=method).compute_ms / 1000 if slow else median_seconds(case, method)
        )
    cells: list[object] = [name, f"{ours[0]:,}", f"{loops_of(case):,}", f"{len(case.grid.ders):,}"]
    for method in (1, 2):
        growth = smaller and math.log(ours[method] / smaller[method]) / math.log(ours[0] / smaller[0])
        cells += [figure(1000 * ours[method]), f"{growth:.2f}" if smaller else "–"]
    return [*cells, f"{fill_factor(*regions.values()):.3f}"], ours


def main() -> None:
    logging.disable(logging.WARNING)  # the importer's notes
    warm_up()
    rows = []
    for name, sides in SIDES.items():
        smaller: list[float] = []
        for side in sides:
            cells, smaller = row(name, meshed_case(side, in_areas=name == "areas"), smaller)
            rows.append(cells)
    for regulated in (False, True):
        case = simbench_case("1-HVMV-mixed-all-0-no_sw", regulated=regulated)
        rows.append(row("SimBench HVMV mixed" + ", regulated" * regulated, case, [])[0])
    header = ["grid", "buses", "loops", "DERs", "fme ms", "exponent", "ac ms", "exponent", "fme's fill of ac"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
