"""Simple polygons given by their vertices, counter-clockwise: tidy, thin and measure them."""

import math

import numpy as np

from pqflex.compiled.heap import heapify, sift_down
from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import (
    cross,
    diagonal,
    dot,
    length,
    nearest_on_segment,
    outward,
    scaled,
    share_of_segment,
    unit,
)

FLAT = 1e-8  # a corner that stands out by less than this share of the diagonal is none
NOISE = 1e-10


@compiled
def corners_to_keep(vertices: Complexes, most: int) -> Ints:
    """Drop repeated and flat corners, then the smallest ears until `most` are left: only ever inwards."""
    count = len(vertices)
    before, after = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        before[i], after[i] = i - 1 if i else count - 1, i + 1 if i + 1 < count else 0
    flat, corner, unchanged = max(FLAT * diagonal(vertices), NOISE), 0, 0
    while count > 1 and unchanged < count:
        on_chord = nearest_on_segment(vertices[before[corner]], vertices[after[corner]], vertices[corner])
        if length(on_chord - vertices[corner]) <= flat:
            _unlink(before, after, corner)
            corner, count, unchanged = before[corner], count - 1, 0
        else:
            corner, unchanged = after[corner], unchanged + 1
    if count > most:
        _cut_ears(vertices, before, after, count, most)
    return np.flatnonzero(after >= 0)


@compiled
def _cut_ears(vertices: Complexes, before: Ints, after: Ints, count: int, most: int) -> None:
    convex = is_convex(vertices[np.flatnonzero(after >= 0)])
    while count > most:
        corners = np.flatnonzero(after >= 0)
        areas, size, count_before = np.empty(len(corners)), len(corners), count
        for slot in range(size):
            areas[slot] = _ear_area(vertices, before, after, corners[slot], convex)
        heapify(areas, corners, size)
        while count > most and areas[0] < math.inf:
            area = _ear_area(vertices, before, after, corners[0], convex)
            if area <= areas[0]:
                _unlink(before, after, corners[0])
                count, size = count - 1, size - 1
                area, corners[0] = areas[size], corners[size]
            areas[0] = area
            sift_down(areas, corners, size, 0)
        if count == count_before:
            return


@kernel
def _ear_area(vertices: Complexes, before: Ints, after: Ints, corner: int, convex: bool) -> float:
    """What cutting off a corner costs: infinity if the polygon would grow or cross itself."""
    a, b, c = vertices[before[corner]], vertices[corner], vertices[after[corner]]
    area = cross(b - a, c - b)
    if convex:
        return area
    other = after[after[corner]]
    while other != before[corner]:
        point = vertices[other]
        if min(cross(b - a, point - a), cross(c - b, point - b), cross(a - c, point - c)) >= 0:
            return math.inf
        other = after[other]
    return area if area >= 0 else math.inf


@kernel
def _unlink(before: Ints, after: Ints, corner: int) -> None:
    after[before[corner]], before[after[corner]] = after[corner], before[corner]
    after[corner] = -1


@kernel
def is_convex(vertices: Complexes) -> bool:
    for i in range(len(vertices) if len(vertices) > 3 else 0):
        if cross(vertices[i - 1] - vertices[i - 2], vertices[i] - vertices[i - 1]) < 0:
            return False
    return True


@kernel
def area(vertices: Complexes) -> float:
    twice = 0.0
    for i in range(2, len(vertices)):
        twice += cross(vertices[i - 1] - vertices[0], vertices[i] - vertices[0])
    return twice / 2


@kernel
def nearest_edge(vertices: Complexes, point: complex) -> tuple[int, float]:
    """The vertex at which the edge nearest to a point starts, and the share of the way to the next."""
    nearest, nearest_share, least = 0, 0.0, math.inf
    for edge in range(len(vertices)):
        start, end = vertices[edge], vertices[edge + 1 - len(vertices)]
        share = share_of_segment(start, end, point)
        distance = length(start + scaled(end - start, share) - point)
        if distance < least:
            nearest, nearest_share, least = edge, share, distance
    return nearest, nearest_share


@kernel
def nearest_in(vertices: Complexes, point: complex) -> complex:
    """The point itself if the polygon holds it, else the nearest point of the boundary."""
    inside = False
    for i in range(len(vertices) if len(vertices) > 2 else 0):
        start, end = vertices[i - 1], vertices[i]
        if (start.imag > point.imag) != (end.imag > point.imag):
            inside ^= (cross(end - start, point - start) > 0) == (end.imag > start.imag)
    if inside:
        return point
    edge, share = nearest_edge(vertices, point)
    return complex(vertices[edge] + scaled(vertices[edge + 1 - len(vertices)] - vertices[edge], share))


@compiled
def distances_from(vertices: Complexes, points: Complexes) -> Floats:
    """How far each point lies outside the polygon."""
    distances = np.empty(len(points))
    for i in range(len(points)):
        distances[i] = length(nearest_in(vertices, points[i]) - points[i])
    return distances


@compiled
def halfplanes(vertices: Complexes) -> Floats:
    """Rows (a_x, a_y, b) with unit normals, for a convex polygon, a segment or a point."""
    count = len(vertices)
    rows = np.empty((4 if 0 < count < 3 else count, 3))
    for i in range(len(rows)):
        if count > 2:
            through, normal = (
                vertices[i],
                outward(unit(vertices[i + 1 if i + 1 < count else 0] - vertices[i])),
            )
        else:
            along = unit(vertices[1] - vertices[0]) if count == 2 else 1 + 0j
            through, normal = vertices[-1 if i < 2 else 0], along * (1 + 0j, 1j, -1 + 0j, -1j)[i]
        rows[i, 0], rows[i, 1], rows[i, 2] = normal.real, normal.imag, dot(normal, through)
    return rows


@compiled
def apart(vertices: Complexes, least: float) -> Bools:
    """Leave out each vertex that is next to the one before it, or to the first."""
    kept, last = np.empty(len(vertices), np.bool_), 0
    for i in range(len(vertices)):
        kept[i] = (
            i == 0 or min(length(vertices[i] - vertices[last]), length(vertices[i] - vertices[0])) > least
        )
        last = i if kept[i] else last
    return kept
