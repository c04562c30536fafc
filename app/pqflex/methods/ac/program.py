"""The AC problem as rows for the interior-point method: true circles, in conjugated currents and voltages."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled
from pqflex.ders.capability import Capabilities, capability_polygons, straight_limits, unit_circle
from pqflex.geometry.convex import HEADING, POINT, Polygons, mean_point, place, polygon_at
from pqflex.geometry.outline import spine_if_sliver
from pqflex.geometry.plane import cross, diagonal, dot, nearest_on_segment, outward
from pqflex.network.certificate import Certificate
from pqflex.network.circuit import Circuit
from pqflex.network.conditions import Condition
from pqflex.network.linear import linearise
from pqflex.solvers.interior.core import core_of
from pqflex.solvers.interior.step import Program, Rows
from pqflex.solvers.screening import limits_that_can_bind
from pqflex.solvers.tree import subtree_sums

SEGMENTS = 32
LEEWAY = 3e-7  # a limit that no unit can move must leave its row some room
NETWORK_WEIGHT = 0.1
VOLTAGE_SPAN_PU = 0.05
# The linear model screens the limits, after these have made up for its error.
SAFETY_FACTOR, SAFETY_PU = 0.75, 0.005
MOST_CUTS, CUT_WEIGHT = 40, 0.02
FRONT_ROWS = 12_000


class Problem(NamedTuple):
    program: Program
    condition: Condition  # the intact grid
    load: Complexes
    voltage: Complexes  # at the operating point
    centre: Complexes  # for each unit, a point inside its limits
    terminals: Ints  # those that the first rows limit
    row_limit: Ints  # for each row before the units' own, the number of its limit
    first_cut_row: int  # the units' rows end here; those from here on are room for cuts and fronts
    tap_ends: Ints  # for each edge with a tap: its number in the core, and which of its ends has the tap
    size: float  # MVA: what the units can move, together


def ac_problem(certificate: Certificate, units: Capabilities, screened: bool) -> Problem:
    """With `screened`, limits that are far from binding get no row. They are still checked in the end."""
    point, taps = certificate.point, certificate.intact.taps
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
    low_nodes, n = low_nodes[circuit.vm_min[low_nodes] > 0], len(tree.parent)
    first_probe, cuts = first_unit + len(size) + len(taps.node), MOST_CUTS if certificate.outages else 0
    parts = [
        _current_rows(circuit, terminals, at_stake),
        _voltage_rows(circuit, low_nodes, -1, at_stake),
        _voltage_rows(circuit, high_nodes, 1, at_stake),
        own,
        _room_for_cuts(first_probe + np.arange(cuts), total),
        *[_voltage_rows(circuit, np.arange(1, n), 1, at_stake)] * most_fronts(certificate),
    ]
    first_cut_row = sum(len(part.value) for part in parts[:4])
    rows = Rows._make(map(np.concatenate, zip(*parts, strict=True)))
    row_limit = np.concatenate(
        [terminals, certificate.terminals - 1 + low_nodes, certificate.terminals + n - 2 + high_nodes]
    )
    core = core_of(tree, taps.edge_signal, taps.edge_regulator)
    tap_edges = np.searchsorted(core.edge_signal, taps.edge_signal)
    tap_ends = np.column_stack([tap_edges, core.edge_nodes[tap_edges, 1] == taps.edge_node])
    program, state = (
        Program(tree, core, circuit.unit_node, freedom, axis, size, rows),
        (point.load, point.voltage),
    )
    return Problem(
        program,
        certificate.intact,
        *state,
        centre,
        terminals,
        row_limit,
        first_cut_row,
        tap_ends,
        total,
    )


def most_fronts(certificate: Certificate) -> int:
    """Each has a row for every bus, so a large grid gets fewer."""
    return min(2 * len(certificate.outages), int(np.clip(FRONT_ROWS // len(certificate.point.load), 2, 6)))


def _room_for_cuts(values: Ints, total: float) -> Rows:
    """Each solve gives them their curvature, normal and bound."""
    ones = np.ones(len(values))
    return Rows(values, ones, np.zeros(len(ones), complex), ones, CUT_WEIGHT * total * ones, ones / 2)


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
