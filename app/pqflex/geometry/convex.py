"""Convex polygons: the two steps of Fourier-Motzkin elimination in the plane, and look-ups.

A polygon is an array with a row for each corner, counter-clockwise: its POINT, and the unit HEADING of the
edge that leaves it. Headings are carried along, because that of a very short edge cannot be recovered from
its ends. No row is the empty set, one a point, two a segment. A polygon is *sorted* when it starts with the
heading of the least angle.
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, inlined, kernel
from pqflex.geometry.plane import (
    comes_before,
    cross,
    dot,
    outward,
    scaled,
    share_of_segment,
)

POINT, HEADING = 0, 1
TINY = 1e-11  # lengths below this are rounding noise
PARALLEL = 1e-13


class Polygons(NamedTuple):
    """Sorted polygons, end to end: the k-th has the rows start[k] to start[k + 1]."""

    corners: Complexes
    start: Ints


@inlined
def polygon_at(polygons: Polygons, k: int) -> Complexes:
    return polygons.corners[polygons.start[k] : polygons.start[k + 1]]


@compiled
def regular_polygon(sides: int) -> Complexes:
    """The polygon inscribed in the unit circle with a corner at 1."""
    polygon = np.empty((sides, 2), np.complex128)
    for side in range(sides):
        corner, middle = 2 * math.pi * side / sides, 2 * math.pi * (side + 0.5) / sides
        polygon[side, POINT] = complex(math.cos(corner), math.sin(corner))
        polygon[side, HEADING] = complex(-math.sin(middle), math.cos(middle))
    return polygon


@kernel
def place(polygon: Complexes, factor: complex, offset: complex, out: Complexes) -> None:
    """Write factor · polygon + offset to `out`, sorted."""
    count, first, turn = len(polygon), 0, factor / abs(factor)
    for i in range(1, count):
        if comes_before(polygon[i, HEADING] * turn, polygon[first, HEADING] * turn):
            first = i
    for i in range(count):
        source = first + i if first + i < count else first + i - count
        out[i, POINT] = polygon[source, POINT] * factor + offset
        out[i, HEADING] = polygon[source, HEADING] * turn


@kernel
def minkowski_sum(left: Complexes, right: Complexes, out: Complexes, from_left: Ints) -> int:
    """Merge the edges of two sorted polygons by angle. Notes which corner of `left` each new one uses."""
    left_edges = len(left) if len(left) > 1 else 0
    right_edges = len(right) if len(right) > 1 else 0
    i = j = count = 0
    while count == 0 or i < left_edges or j < right_edges:
        at_left, at_right = i if i < left_edges else 0, j if j < right_edges else 0
        out[count, POINT] = left[at_left, POINT] + right[at_right, POINT]
        from_left[count] = at_left
        a, b = left[at_left, HEADING], right[at_right, HEADING]
        both_go_on = i < left_edges and j < right_edges
        take_left = comes_before(a, b) if both_go_on else i < left_edges
        parallel = both_go_on and abs(cross(a, b)) < PARALLEL and dot(a, b) > 0
        out[count, HEADING] = a if take_left else b
        i += take_left or parallel
        j += parallel or not take_left
        count += 1
    return count


@kernel
def clip(polygon: Complexes, count: int, normal: complex, bound: float) -> int:
    """Cut the first `count` rows down to normal · x ≤ bound, in place. Needs one spare row; unsorts."""
    worst, worst_excess = 0, -math.inf
    for i in range(count):
        excess = dot(normal, polygon[i, POINT]) - bound
        if excess > worst_excess:
            worst, worst_excess = i, excess
    return count if worst_excess <= TINY else cut_off(polygon, count, normal, bound, worst)


@kernel
def cut_off(polygon: Complexes, count: int, normal: complex, bound: float, outside: int) -> int:
    """`clip`, given a corner that lies outside."""
    before = after = outside
    gone = -1
    while dot(normal, polygon[before, POINT]) - bound > TINY:
        before = before - 1 if before else count - 1
        gone += 1
        if gone == count:
            return 0
    while dot(normal, polygon[after, POINT]) - bound > TINY:
        after = after + 1 if after + 1 < count else 0
    first, last = before + 1 if before + 1 < count else 0, after - 1 if after else count - 1
    leaves = _crossing(polygon[before, POINT], polygon[first, POINT], normal, bound)
    enters = _crossing(polygon[after, POINT], polygon[last, POINT], normal, bound)
    entering_heading = polygon[last, HEADING]
    if before < after:
        _move_rows(polygon, after, count, before + 3)
        slot, count = before + 1, before + 3 + count - after
    else:
        _move_rows(polygon, after, before + 1, 0)
        slot, count = before + 1 - after, before + 3 - after
    polygon[slot, POINT], polygon[slot, HEADING] = leaves, 1j * normal
    polygon[slot + 1, POINT], polygon[slot + 1, HEADING] = enters, entering_heading
    for i in range(slot + 1, slot - 2, -1):
        edge = polygon[i + 1 if i + 1 < count else 0, POINT] - polygon[i, POINT]
        if count > 1 and dot(edge, edge) < TINY * TINY:
            _move_rows(polygon, i + 1, count, i)
            count -= 1
    return count


@kernel
def _crossing(inside: complex, outside: complex, normal: complex, bound: float) -> complex:
    share = (bound - dot(normal, inside)) / dot(normal, outside - inside)
    return inside + scaled(outside - inside, max(share, 0.0))


@kernel
def _move_rows(polygon: Complexes, start: int, stop: int, to: int) -> None:
    shift = to - start
    for step in range(stop - start if shift else 0):
        i = start + step if shift < 0 else stop - 1 - step
        polygon[i + shift, POINT], polygon[i + shift, HEADING] = polygon[i, POINT], polygon[i, HEADING]


@kernel
def farthest_corner(polygon: Complexes, direction: complex, corner: int) -> int:
    """Walk from a corner to the one that lies farthest in a direction."""
    count = len(polygon)
    for _ in range(count - 1):
        previous = corner - 1 if corner else count - 1
        if dot(direction, polygon[corner, HEADING]) > 0:
            corner = corner + 1 if corner + 1 < count else 0
        elif dot(direction, polygon[previous, HEADING]) < 0:
            corner = previous
        elif count > 2 and dot(direction, outward(polygon[corner, HEADING] + polygon[previous, HEADING])) < 0:
            corner = corner + 1 if corner + 1 < count else 0  # flat, but on the far side
        else:
            break
    return corner


@kernel
def mean_point(polygon: Complexes) -> complex:
    total = 0j
    for i in range(len(polygon)):
        total += polygon[i, POINT]
    return scaled(total, 1.0 / len(polygon))


@kernel
def edge_towards(polygon: Complexes, centre: complex, point: complex) -> int:
    """The edge that a ray from an inner point through `point` meets."""
    to_first = (polygon[0, POINT] - centre).conjugate()
    ray = (point - centre) * to_first
    low, high = 0, len(polygon)
    while high - low > 1:
        middle = (low + high) // 2
        if comes_before(ray, (polygon[middle, POINT] - centre) * to_first):
            high = middle
        else:
            low = middle
    return low


@kernel
def locate(polygon: Complexes, centre: complex, point: complex) -> tuple[int, float, float]:
    """Write a point of the polygon as (edge, share along that edge, share from the centre out to there)."""
    if len(polygon) < 3:
        return 0, share_of_segment(polygon[0, POINT], polygon[-1, POINT], point), 1.0
    edge = edge_towards(polygon, centre, point)
    start, end = polygon[edge, POINT], polygon[edge + 1 if edge + 1 < len(polygon) else 0, POINT]
    past_start, before_end = cross(start - centre, point - centre), cross(point - centre, end - centre)
    along = min(1.0, max(0.0, past_start / max(past_start + before_end, 1e-300)))
    out = share_of_segment(centre, start + scaled(end - start, along), point)
    miss = centre + scaled(start + scaled(end - start, along) - centre, out) - point
    if dot(miss, miss) > TINY * TINY:  # a sliver, in which rays tell nothing
        for other in range(len(polygon)):
            start, end = polygon[other, POINT], polygon[other + 1 if other + 1 < len(polygon) else 0, POINT]
            share = share_of_segment(start, end, point)
            other_miss = start + scaled(end - start, share) - point
            if dot(other_miss, other_miss) < dot(miss, miss):
                edge, along, out, miss = other, share, 1.0, other_miss
    return edge, along, out


@kernel
def nearest_point(polygon: Complexes, point: complex) -> complex:
    """The point of the polygon that is nearest to `point`."""
    return nearest_face(polygon, 0, len(polygon), point, 0)[0]


@inlined
def nearest_face(
    corners: Complexes, first: int, count: int, point: complex, corner: int
) -> tuple[complex, int, int]:
    """Walk round the polygon in so many rows from `first`, starting at one of its corners.

    Returns the point nearest to `point`; the corner that it is, or whose edge it is on; and the dimension of
    that face: 0 for a corner, 1 for an edge, 2 for the inside.
    """
    nearest, dimension = corners[np.uint64(first), POINT], 0
    for _ in range(2 * count if count > 1 else 0):
        here, before = np.uint64(first + corner), corner - 1 if corner else count - 1
        nearest, heading = corners[here, POINT], corners[here, HEADING]
        along = dot(heading, point - nearest)
        if along <= 0:
            if dot(corners[np.uint64(first + before), HEADING], point - nearest) >= 0:
                break
            corner = _stride(corners, first, count, point, before, -1)
            continue
        after = corner + 1 if corner + 1 < count else 0
        if dot(heading, point - corners[np.uint64(first + after), POINT]) >= 0:
            corner = _stride(corners, first, count, point, after, 1)
        elif cross(heading, point - nearest) <= 0 or count == 2:
            nearest, dimension = nearest + scaled(heading, along), 1
            break
        else:  # it lies inside, or beyond another edge
            after = _edge_passed(corners, first, count, point)
            if after < 0:
                nearest, dimension = point, 2
                break
            corner = after
    return nearest, corner, dimension


@kernel
def _stride(corners: Complexes, first: int, count: int, point: complex, corner: int, way: int) -> int:
    """Round a polygon of many sides, go on in ever shorter strides while the point lies farther on."""
    stride = count // 8
    while stride > 2:
        ahead = corner + way * stride
        ahead += count if ahead < 0 else -count if ahead >= count else 0
        offset, heading = point - corners[first + ahead, POINT], corners[first + ahead, HEADING]
        here = point - corners[first + corner, POINT]
        if way * dot(heading, offset) > 0 and dot(offset, offset) < dot(here, here):
            corner = ahead
        else:
            stride //= 4
    return corner


@kernel
def _edge_passed(corners: Complexes, first: int, count: int, point: complex) -> int:
    """An edge that the point lies beyond, or -1. It bisects the fan of triangles from the first corner."""
    ray, low, high = point - corners[first, POINT], 1, count - 1
    if cross(corners[first, HEADING], ray) < 0:
        return 0
    if cross(corners[first + high, HEADING], ray) < 0:
        return high
    while high - low > 1:
        middle = (low + high) // 2
        if cross(corners[first + middle, POINT] - corners[first, POINT], ray) >= 0:
            low = middle
        else:
            high = middle
    return low if cross(corners[first + low, HEADING], point - corners[first + low, POINT]) < 0 else -1


@compiled
def nearest_points(polygons: Polygons, points: Complexes) -> Complexes:
    """`points` has a column for each polygon."""
    nearest = np.empty_like(points)
    for k in range(points.shape[1]):
        for row in range(len(points)):
            nearest[row, k] = nearest_point(polygon_at(polygons, k), points[row, k])
    return nearest


@compiled
def farthest_points(polygons: Polygons, directions: Complexes) -> Complexes:
    """A row for each direction, with each polygon's farthest corner."""
    points = np.empty((len(directions), len(polygons.start) - 1), np.complex128)
    for k in range(points.shape[1]):
        polygon, corner = polygon_at(polygons, k), 0
        for row in range(len(directions)):
            corner = farthest_corner(polygon, directions[row], corner)
            points[row, k] = polygon[corner, POINT]
    return points


@compiled
def radii(polygons: Polygons) -> Floats:
    """How far each polygon reaches from the mean of its corners."""
    found = np.empty(len(polygons.start) - 1)
    for k in range(len(found)):
        polygon, square = polygon_at(polygons, k), TINY * TINY
        centre = mean_point(polygon)
        for corner in range(len(polygon)):
            square = max(square, dot(polygon[corner, POINT] - centre, polygon[corner, POINT] - centre))
        found[k] = math.sqrt(square)
    return found
