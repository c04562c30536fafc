"""The AC problem as rows for the interior-point method: true circles, in conjugated currents and voltages."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled
from pqflex.ders.capability import Capabilities, capability_polygons, straight_limits, unit_circle
from pqflex.geometry.convex import HEADING, POINT, Polygons, mean_point, place, polygon_at
from pqflex.geometry.outline import spine_if_sliver
from pqflex.geometry.plane import cross, diagonal, dot, nearest_on_segment, outward
from pqflex.network import OperatingPoint
from pqflex.network.circuit import Circuit
from pqflex.network.linear import linearise
from pqflex.solvers.interior.step import Program, Rows
from pqflex.solvers.screening import limits_that_can_bind
from pqflex.solvers.tree import subtree_sums

SEGMENTS = 32
LEEWAY = 3e-7  # a limit that no unit can move must leave its row some room
NETWORK_WEIGHT = 0.1
VOLTAGE_SPAN_PU = 0.05
# The linear model screens the limits, after these have made up for its error.
SAFETY_FACTOR, SAFETY_PU = 0.75, 0.005


class Problem(NamedTuple):
    program: Program
    circuit: Circuit
    load: Complexes
    voltage: Complexes  # at the operating point
    centre: Complexes  # for each unit, a point inside its limits
    terminals: Ints  # those that the first rows limit
    first_unit_row: int
    size: float  # MVA: what the units can move, together


def ac_problem(point: OperatingPoint, units: Capabilities, screened: bool) -> Problem:
    """With `screened`, limits that are far from binding get no row. They are still checked in the end."""
    circuit, model = point.network.circuit, linearise(point, units, SEGMENTS)
    terminals, nodes = model.disc_terminals, model.system.slabs.node
    if screened:
        discs, lows, highs = limits_that_can_bind(model.system, SAFETY_FACTOR, SAFETY_PU)
        terminals, low_nodes, high_nodes = terminals[discs], nodes[lows], nodes[highs]
    else:
        low_nodes = high_nodes = nodes
    tree = model.system.tree
    first_unit = 2 * len(tree.parent) + len(tree.loop_weight)
    own, freedom, axis, centre, size = _unit_rows(
        units, capability_polygons(units, unit_circle(SEGMENTS)), first_unit
    )
    total = float(size.sum())
    at_stake = subtree_sums(tree.parent, np.bincount(circuit.unit_node, size, len(tree.parent)).astype(float))
    at_stake = NETWORK_WEIGHT * np.maximum(at_stake, total / len(at_stake))
    parts = [
        _current_rows(circuit, terminals, at_stake),
        _voltage_rows(circuit, low_nodes[circuit.vm_min[low_nodes] > 0], -1, at_stake),
        _voltage_rows(circuit, high_nodes, 1, at_stake),
        own,
    ]
    rows = Rows._make(map(np.concatenate, zip(*parts, strict=True)))
    program = Program(tree, circuit.unit_node, freedom, axis, size, rows)
    first_unit_row = len(rows.value) - len(own.value)
    return Problem(program, circuit, point.load, point.voltage, centre, terminals, first_unit_row, total)


def _current_rows(circuit: Circuit, terminals: Ints, at_stake: Floats) -> Rows:
    """Their centres move with the charging current, so the solver sets normal and bound at each step."""
    ends, count = circuit.terminals, len(terminals)
    radius = ends.rating[terminals] / np.abs(ends.gain[terminals]) * (1 + LEEWAY)
    weight = np.minimum(at_stake[np.minimum(ends.signal[terminals], len(at_stake) - 1)], radius)
    return Rows(ends.signal[terminals], 1 / radius, np.zeros(count, complex), radius / 2, weight, radius / 2)


def _voltage_rows(circuit: Circuit, nodes: Ints, sign: int, at_stake: Floats) -> Rows:
    radius = (circuit.vm_max if sign > 0 else circuit.vm_min)[nodes] * (1 + sign * LEEWAY)
    value, span = len(at_stake) + nodes, np.full(len(nodes), VOLTAGE_SPAN_PU)
    return Rows(value, sign / radius, np.zeros(len(nodes), complex), sign * radius / 2, at_stake[nodes], span)


@compiled
def _unit_rows(
    units: Capabilities, inscribed: Polygons, first_value: int
) -> tuple[Rows, Ints, Complexes, Complexes, Floats]:
    """The rows, and each unit's dimensions, axis, centre and size."""
    count, most = len(units.held), 5 * len(units.held) + len(units.ratings.cut_bound)
    owner, curvature, bound = np.empty(most, np.int64), np.zeros(most), np.empty(most)
    normal, straight, used = np.zeros(most, np.complex128), np.empty((most + 8, 2), np.complex128), 0
    freedom, size = np.zeros(count, np.int64), np.zeros(count)
    axis, centre = np.zeros(count, np.complex128), np.zeros(count, np.complex128)
    for unit in range(count):
        polygon, radius, first = spine_if_sliver(polygon_at(inscribed, unit)), units.ratings.s_max[unit], used
        centre[unit], axis[unit] = mean_point(polygon), polygon[0, HEADING]
        if diagonal(polygon[:, POINT]) < 1e-8:
            continue
        freedom[unit], size[unit] = min(len(polygon) - 1, 2), diagonal(polygon[:, POINT]) / 2
        corners, meets_circle = straight_limits(units, unit, straight), False
        if len(polygon) == 2 and corners > 2:  # a sliver is limited as its spine is
            corners = 2
            place(polygon, 1 + 0j, 0j, straight)
        for edge in range(corners):
            start, heading = straight[edge, POINT], straight[edge, HEADING]
            meets_circle = meets_circle or abs(start) > radius * (1 - 1e-9)
            if corners == 2:  # a segment is limited at its ends
                normal[used], bound[used] = -heading, dot(-heading, start)
                used += 1
            elif abs(nearest_on_segment(start, straight[(edge + 1) % corners, POINT], 0j)) < radius * (
                1 - 1e-12
            ):
                normal[used], bound[used] = outward(heading), cross(start, heading)
                used += 1
        if meets_circle:  # it also stands in for the edges that were left out
            curvature[used], bound[used] = 1 / radius, radius / 2
            used += 1
        for row in range(first, used):
            owner[row] = unit
    at_stake = size[owner[:used]]
    rows = Rows(
        owner[:used] + first_value, curvature[:used], normal[:used], bound[:used], at_stake, at_stake / 2
    )
    return rows, freedom, axis, centre, size


def units_at_limit(problem: Problem, dispatch: Complexes, margin: float) -> bool:
    """Whether any unit is within this share of its size of one of its own limits."""
    return not problem.size or bool(np.any(unit_excess(problem, dispatch) > -margin))


def units_allow(problem: Problem, dispatch: Complexes) -> bool:
    """Whether a dispatch that no solve has made keeps the units' own limits."""
    program, offset = problem.program, dispatch - problem.centre
    across_axis = (offset * program.block_axis.conj()).imag
    astray = np.where(program.block_freedom == 1, across_axis, offset)[program.block_freedom < 2]
    return bool(np.all(np.abs(astray) <= 1e-9) and np.all(unit_excess(problem, dispatch) <= 1e-9))


def unit_excess(problem: Problem, dispatch: Complexes) -> Floats:
    """How far the dispatch passes each of the units' own limits, as a share of the unit's size."""
    rows, tree = (
        Rows._make(part[problem.first_unit_row :] for part in problem.program.rows),
        problem.program.tree,
    )
    power = dispatch[rows.value - 2 * len(tree.parent) - len(tree.loop_weight)]
    excess: Floats = ((rows.curvature / 2 * power + rows.normal).conj() * power).real - rows.bound
    return excess / rows.weight
