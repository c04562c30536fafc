"""Trace a convex polygon edge by edge, knowing only its farthest point in any direction.

Each confirmed edge is one irredundant Fourier-Motzkin combination. The caller owns the loop, so that both
compiled and interpreted solvers can answer: ask `next_direction`, solve, `record`.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Ints, compiled, kernel
from pqflex.geometry.plane import cross, diagonal, dot, length, outward, unit

CAPACITY = 16384
QUADRANTS = 4
FIRST_DIRECTIONS = np.array([1, 1j, -1, -1j]) * np.exp(0.1234j)  # askew, to meet corners rather than edges
NOISE = 1e-10


class Trace(NamedTuple):
    points: Complexes
    directions: Complexes  # in which each point is the farthest
    following: Ints  # the next point, counter-clockwise
    progress: Ints  # how many points there are, and the one whose edge is open (-1: none)
    tolerance: float  # how much may be left out, as a share of the diagonal
    arc: int  # of so many equal arcs, the one to trace; the others are left at their first points
    arcs: int


@compiled
def start_trace(tolerance: float, arc: int, arcs: int) -> Trace:
    points, directions = np.empty(CAPACITY, np.complex128), np.empty(CAPACITY, np.complex128)
    return Trace(
        points, directions, np.empty(CAPACITY, np.int64), np.zeros(2, np.int64), tolerance, arc, arcs
    )


@kernel
def next_direction(trace: Trace) -> complex:
    """The direction to explore next, or 0 when the polygon is complete."""
    if trace.progress[0] < QUADRANTS:
        return complex(FIRST_DIRECTIONS[trace.progress[0]])
    gap = _allowed_gap(trace)
    while trace.progress[1] >= 0 and trace.progress[0] < CAPACITY:
        start = trace.progress[1]
        end = trace.following[start]
        chord = trace.points[end] - trace.points[start]
        ours = start >= QUADRANTS or start * trace.arcs // QUADRANTS == trace.arc
        if ours and length(chord) > gap:
            normal = outward(unit(chord))
            # The boundary lies in the triangle between the chord and the two supporting lines.
            first, second = trace.directions[start], trace.directions[end]
            if length(chord) * cross(first, normal) * cross(normal, second) > gap * cross(first, second):
                return normal
        _close_edge(trace)
    return 0j


@kernel
def record(trace: Trace, direction: complex, point: complex) -> int:
    """Take the farthest point in the direction asked for. Returns its index, or -1 if it adds nothing."""
    new, start = trace.progress[0], trace.progress[1]
    if new < QUADRANTS:
        trace.following[new] = (new + 1) % QUADRANTS
    elif dot(direction, point - trace.points[start]) > _allowed_gap(trace):
        trace.following[new], trace.following[start] = trace.following[start], new
    else:
        _close_edge(trace)
        return -1
    trace.points[new], trace.directions[new] = point, direction
    trace.progress[0] += 1
    return int(new)


@compiled
def ring_order(trace: Trace) -> Ints:
    """The indices of the points, counter-clockwise."""
    order = np.zeros(trace.progress[0], np.int64)
    for i in range(1, len(order)):
        order[i] = trace.following[order[i - 1]]
    return order


@kernel
def _allowed_gap(trace: Trace) -> float:
    return max(trace.tolerance * diagonal(trace.points[:QUADRANTS]), NOISE)


@kernel
def _close_edge(trace: Trace) -> None:
    following = trace.following[trace.progress[1]]
    trace.progress[1] = following if following else -1
