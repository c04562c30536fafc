"""The little plane geometry that validation needs, in plain Python: it must not wait for a compiler."""

import math
from collections.abc import Iterator, Sequence

from pqflex.model.wording import show

Point = tuple[float, float]
HalfPlane = tuple[float, float, float]  # a·x + b·y ≤ c

STRAIGHT = 1e-6  # radians: points typed along a straight side are not a dent


def convexity_problem(points: Sequence[Point]) -> str | None:
    """Why the points do not go once round a convex polygon, in either direction. Repeats are allowed."""
    edges = [(start, complex(*end) - complex(*start)) for start, end in _edges(points) if start != end]
    area = sum((complex(*start).conjugate() * step).imag for start, step in edges) / 2
    turns = [
        (corner, math.atan2((step / before).imag, (step / before).real))
        for (_, before), (corner, step) in zip(edges[-1:] + edges, edges, strict=False)
    ]
    if all(abs(math.sin(turn)) <= STRAIGHT for _, turn in turns):
        return "encloses no area: give at least three corners that are not on one line"
    for (p, q), turn in turns:
        if turn * math.copysign(1, area) < -STRAIGHT:
            return f"is not convex at [{show(p)}, {show(q)}]: list its corners in order, without dents"
    if sum(abs(turn) for _, turn in turns) > 2.5 * math.pi:
        return "is not convex: it crosses itself. List its corners in order, once round"
    return None


def clip(polygon: Sequence[Point], sides: Sequence[HalfPlane], slack: float) -> Sequence[Point]:
    """Sutherland and Hodgman's clipping. The slack keeps a point or a segment from being rounded away."""
    for a, b, c in sides:
        kept = []
        for (x, y), (next_x, next_y) in _edges(polygon):
            beyond, next_beyond = a * x + b * y - c - slack, a * next_x + b * next_y - c - slack
            if beyond <= 0:
                kept.append((x, y))
            if (beyond <= 0) != (next_beyond <= 0):
                share = beyond / (beyond - next_beyond)
                kept.append((x + share * (next_x - x), y + share * (next_y - y)))
        polygon = kept
    return polygon


def distance_from_origin(polygon: Sequence[Point]) -> float:
    """Zero inside the convex polygon, and infinite if it is empty."""
    edges = [(complex(*start), complex(*end)) for start, end in _edges(polygon) if start != end]
    sweeps = [(start.conjugate() * end).imag for start, end in edges]
    if edges and (min(sweeps) > 0 or max(sweeps) < 0):
        return 0.0
    nearest = [start + (end - start) * min(max((start / (start - end)).real, 0), 1) for start, end in edges]
    return min(map(abs, nearest + [complex(*point) for point in polygon]), default=math.inf)


def _edges(polygon: Sequence[Point]) -> Iterator[tuple[Point, Point]]:
    return zip(polygon, [*polygon[1:], *polygon[:1]], strict=True)
