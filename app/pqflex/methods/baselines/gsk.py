"""A baseline with generation shift keys, as Patig et al. describe it: units move in fixed proportions.

One shift x = ΔP + jΔQ then sets every unit, so each limit of the linear model is a half-plane in x and
nothing is left to project.
"""

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.ders.capability import SQUARE, Capabilities, polygons_of
from pqflex.geometry.convex import HEADING, POINT, Polygons, clip, nearest_point, polygon_at
from pqflex.geometry.outline import area, corners_to_keep
from pqflex.geometry.plane import dot, length, outward
from pqflex.methods.boundary import Boundary, ac_excess
from pqflex.methods.linear_polygon import binding_limits
from pqflex.model import InputError, Options
from pqflex.model.notice import Notice
from pqflex.network import OperatingPoint
from pqflex.network.linear import linearise
from pqflex.solvers.system import System, disc_side, respond
from pqflex.solvers.tree import sweep_size

NO_ROOM = 1e-9
UNUSED_KEYS = "Some shift keys name no unit that is running, and are left out"


def gsk_region(point: OperatingPoint, units: Capabilities, options: Options) -> Boundary:
    """Shift from the present dispatch, with each unit first brought within its own limits."""
    polygons = polygons_of(units, options.segments)
    model = linearise(point, polygons, options.segments)
    shares, notices = _shares(point, units, options)
    moves = _moves(polygons, point.dispatch, shares)
    moves[1:] /= np.maximum(np.abs(moves[1:].sum(axis=1, keepdims=True)), 1e-300)
    choices = (moves - np.outer([1, 0, 0], point.dispatch)) / point.voltage[model.system.block_node]
    signals = np.empty((3, sweep_size(model.system.tree)), complex)
    for choice, response in zip(choices, signals, strict=True):
        respond(model.system, choice, response)
    shifts = _feasible_shifts(model.system, polygons, moves, signals, 2 * units.ratings.s_max.sum() + 1)
    weights = np.column_stack([np.ones(len(shifts)), shifts.real, shifts.imag])
    if area(weights @ signals[:, 0]) < 0:
        weights = weights[::-1]
    weights = weights[corners_to_keep(weights @ signals[:, 0], len(weights))]
    vertices = model.imports(weights @ signals[:, 0])
    if not options.detail:
        return Boundary(vertices, notices=notices)
    if not len(vertices):  # what the shift would have had to mend
        return Boundary(vertices, binding=binding_limits(model, choices[:1]), notices=notices)
    dispatches, binding = weights @ moves, binding_limits(model, weights @ choices)
    return Boundary(vertices, dispatches, binding, ac_excess(point, vertices, dispatches), notices)


def _shares(point: OperatingPoint, units: Capabilities, options: Options) -> tuple[Floats, list[Notice]]:
    if options.shift_keys is None:
        return units.ratings.s_max, []
    if not any(options.shift_keys.values()):
        raise InputError("shift_keys must give at least one unit a share above zero")
    ids = point.wiring.unit_ids
    unused = sorted(options.shift_keys.keys() - set(ids))
    shares = np.array([options.shift_keys.get(unit, 0.0) for unit in ids])
    return shares, [Notice(UNUSED_KEYS, ", ".join(unused))] if unused else []


@compiled
def _moves(polygons: Polygons, present: Complexes, shares: Floats) -> Complexes:
    """Three rows: where each unit starts, its share of a shift in P, and j times its share of one in Q.

    A unit without room in p, or in q, takes no share of that: it would hold back all the others.
    """
    moves = np.zeros((3, len(present)), np.complex128)
    for unit in range(len(present)):
        polygon = polygon_at(polygons, unit)
        moves[0, unit] = nearest_point(polygon, present[unit])
        for edge in range(len(polygon)):
            room = polygon[edge, POINT] - moves[0, unit]
            if abs(room.real) > NO_ROOM:
                moves[1, unit] = shares[unit]
            if abs(room.imag) > NO_ROOM:
                moves[2, unit] = 1j * shares[unit]
    return moves


@compiled
def _feasible_shifts(
    system: System, polygons: Polygons, moves: Complexes, signals: Complexes, reach: float
) -> Complexes:
    discs, slabs, sides = system.discs, system.slabs, len(system.shape)
    rows = len(polygons.corners) + 4 * moves.shape[1] + sides * len(discs.signal) + 2 * len(slabs.node)
    shifts, count = np.empty((rows + 5, 2), np.complex128), 4
    for corner in range(4):
        shifts[corner, POINT], shifts[corner, HEADING] = (
            SQUARE[corner, POINT] * reach,
            SQUARE[corner, HEADING],
        )
    for unit in range(moves.shape[1]):
        polygon = polygon_at(polygons, unit)
        for edge in range(len(polygon)):
            normal, corner_at = outward(polygon[edge, HEADING]), polygon[edge, POINT]
            count = _limit(shifts, count, moves, unit, normal, dot(normal, corner_at))
            if len(polygon) == 2:  # the ends of a segment
                back = -polygon[edge, HEADING]
                count = _limit(shifts, count, moves, unit, back, dot(back, corner_at))
    for disc in range(len(discs.signal)):
        for side in range(sides):
            normal, bound = disc_side(discs, disc, system.shape, side)
            count = _limit(shifts, count, signals, discs.signal[disc], normal, bound)
    for slab in range(len(slabs.node)):
        voltage, direction = len(system.tree.parent) + slabs.node[slab], slabs.direction[slab]
        count = _limit(shifts, count, signals, voltage, direction, slabs.highest[slab])
        count = _limit(shifts, count, signals, voltage, -direction, -slabs.lowest[slab])
    return shifts[:count, POINT].copy()


@kernel
def _limit(
    shifts: Complexes, count: int, table: Complexes, column: int, normal: complex, bound: float
) -> int:
    """Cut the shifts by normal · y ≤ bound, where the table gives y at no shift, per MW and per Mvar."""
    gradient = complex(dot(normal, table[1, column]), dot(normal, table[2, column]))
    room, size = bound - dot(normal, table[0, column]), length(gradient)
    if size < 1e-13:
        return count if room > -NO_ROOM else 0
    if -1e-12 < room < 0:  # rounding, which a small share would blow up
        room = 0.0
    return clip(shifts, count, gradient / size, room / size)
