"""What the conditions ask of a solve, and how that becomes the solver's rows and probes."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, kernel
from pqflex.geometry.plane import dot
from pqflex.methods.ac.program import MOST_CUTS, Problem
from pqflex.solvers.interior.probes import FIRST_LINKED_ROW, PARTS, Probes
from pqflex.solvers.interior.step import Rows, Solver
from pqflex.solvers.tree import signal_count


class Guards(NamedTuple):
    """What the conditions ask of each solve, as they look from one dispatch. A plain grid has none.

    A *cut* stands for one limit after an outage: a probe that is linear in the units' distance from there.
    A *front* stands for all lower or all upper voltage limits after one: each bus's voltage in the intact
    grid, plus its share of one probe.
    """

    origin: Complexes  # (solves, units)
    reluctance: (
        Floats  # (solves): to leave the origin, where alone the guards are right; for a unit of size 1
    )
    bound: Floats  # (solves, rows of the network): the bounds, less the limits' margins
    positions: Floats  # (solves, regulators); one at an end stays there, and the others hold their buses
    counts: Ints  # (solves, 2): how many cuts and fronts are in use
    cut_level: Floats  # (solves, cuts), like the next two: the probe at the origin
    cut_reach: Floats  # how large it may get
    cut_round: Bools  # a current has two parts, and its limit is a circle
    cut_slope: Complexes  # (solves, cuts, 2, units)
    front_rows: Floats  # (solves, fronts, buses, 3): curvature, bound at the origin, share of the probe
    front_slope: Complexes  # (solves, fronts, units)


def no_guards() -> Guards:
    table = np.zeros((0, 0))
    cuts = table, table, table.astype(bool), np.zeros((0, 0, 0, 0), complex)
    fronts = np.zeros((0, 0, 0, 0)), np.zeros((0, 0, 0), complex)
    return Guards(table.astype(complex), np.zeros(0), table, table, table.astype(np.int64), *cuts, *fronts)


@kernel
def most_probes(guards: Guards) -> int:
    """The fronts' probes and rows come after room for all cuts."""
    fronts = guards.front_rows.shape[1]
    return int(MOST_CUTS + fronts if fronts else guards.cut_level.shape[1])


@kernel
def added_rows(guards: Guards, i: int, nodes: int) -> int:
    cuts, fronts = guards.counts[i, 0], guards.counts[i, 1]
    return int(MOST_CUTS + fronts * (nodes - 1) if fronts else cuts)


@kernel
def set_guards(problem: Problem, guards: Guards, i: int, rows: Rows, solver: Solver) -> None:
    probes, values, part = solver.probes, solver.at.values, 0
    for row in range(guards.bound.shape[1]):
        rows.bound[row] = guards.bound[i, row]
    first_row, first_unit, n = problem.first_cut_row, signal_count(problem.program.tree), len(problem.load)
    first_probe = first_unit + len(problem.centre) + guards.positions.shape[1]
    for value in range(first_probe, len(values)):  # unused probes must not carry a failed solve into this one
        values[value] = solver.scratch.step[value] = 0
    for cut in range(min(MOST_CUTS, len(rows.value) - first_row)):
        row, probe = first_row + cut, 0j
        rows.curvature[row], rows.normal[row], rows.bound[row] = 0.0, 0j, 1.0
        if cut < guards.counts[i, 0]:
            reach, is_round, probe = (
                guards.cut_reach[i, cut],
                guards.cut_round[i, cut],
                complex(guards.cut_level[i, cut]),
            )
            rows.curvature[row], rows.normal[row] = (1.0, 0j) if is_round else (0.0, 1 + 0j)
            rows.bound[row] = reach * reach / 2 if is_round else reach
            for axis in range(2 if is_round else 1):
                moved = _set_part(
                    probes,
                    part,
                    first_probe + cut,
                    guards.cut_slope[i, cut, axis],
                    guards.origin[i],
                    values,
                    first_unit,
                )
                probe, part = probe + (1j * moved if axis else complex(moved)), part + 1
        values[first_probe + cut] = probe
    for front in range(guards.counts[i, 1]):
        value = first_probe + MOST_CUTS + front
        moved = _set_part(
            probes, part, value, guards.front_slope[i, front], guards.origin[i], values, first_unit
        )
        probes.value[part + 1], probes.span[part + 1, 0], probes.span[part + 1, 1] = value, n + 1, 2 * n
        for bus in range(n - 1):
            row, own = first_row + MOST_CUTS + front * (n - 1) + bus, guards.front_rows[i, front, bus]
            rows.curvature[row], rows.bound[row] = own[0], own[1] - own[2] * moved
            probes.link[row], probes.link_gain[row] = part, own[2]
        part += 2
    probes.use[PARTS], probes.use[FIRST_LINKED_ROW] = part, first_row + MOST_CUTS


@kernel
def _set_part(
    probes: Probes, part: int, value: int, slope: Complexes, origin: Complexes, values: Complexes, first: int
) -> float:
    """Returns how far the part has moved from the origin, with the units where they are."""
    probes.value[part], probes.span[part, 0], probes.span[part, 1], moved = (
        value,
        first,
        first + len(slope),
        0.0,
    )
    for unit in range(len(slope)):
        probes.slope[part, first + unit] = slope[unit]
        moved += dot(slope[unit], values[first + unit] - origin[unit])
    return moved
