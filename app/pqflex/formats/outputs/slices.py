"""A polygon cut along lines of constant x. It may be concave, a segment or a point."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

Point = tuple[float, float]
Interval = tuple[float, float]

ROUNDING = 1e-9  # of the polygon's size: nearer than this, two values are one


class Trapezoid(NamedTuple):
    """The part of the polygon between two neighbouring cuts, with its y at each."""

    x_left: float
    x_right: float
    left: Interval
    right: Interval

    def at(self, x: float) -> Interval:
        share = min(max((x - self.x_left) / (self.x_right - self.x_left), 0.0), 1.0)
        return _between(self.left[0], self.right[0], share), _between(self.left[1], self.right[1], share)

    def area(self) -> float:
        return (self.x_right - self.x_left) * (length(self.left) + length(self.right)) / 2


def length(interval: Interval) -> float:
    return interval[1] - interval[0]


def tolerance_of(points: list[Point]) -> float:
    return ROUNDING * max((abs(value) for point in points for value in point), default=0.0)


def slabs(points: list[Point]) -> list[list[Trapezoid]]:
    """From left to right, the trapezoids between each two vertices' x. There are none without width."""
    cuts, tolerance = _cuts(points), tolerance_of(points)
    crossings: list[list[Interval]] = [[] for _ in cuts[1:]]  # each edge's y at the slab's left and right
    snapped = [(bisect_left(cuts, x - tolerance), y) for x, y in points]
    for edge in pairwise(snapped + snapped[:1]):
        (first, y_first), (last, y_last) = sorted(edge)
        if first < last:
            width = cuts[last] - cuts[first]
            ys = [_between(y_first, y_last, (x - cuts[first]) / width) for x in cuts[first : last + 1]]
            for slab, pair in enumerate(pairwise(ys), first):
                crossings[slab].append(pair)
    return [_trapezoids(xs, edges) for xs, edges in zip(pairwise(cuts), crossings, strict=True)]


def intervals_at(points: list[Point], x: float) -> list[Interval]:
    """The separate ranges of y in which the polygon meets one line, from low to high."""
    tolerance = tolerance_of(points)
    pieces = slabs(points)
    if points and not pieces:
        ys = [y for _, y in points]
        return [(min(ys), max(ys))] if abs(x - points[0][0]) <= tolerance else []
    met = [t.at(x) for slab in pieces for t in slab if t.x_left - tolerance <= x <= t.x_right + tolerance]
    merged: list[Interval] = []
    for low, high in sorted(met):
        if merged and low <= merged[-1][1] + tolerance:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def _cuts(points: list[Point]) -> list[float]:
    tolerance = tolerance_of(points)
    cuts: list[float] = []
    for x in sorted(x for x, _ in points):
        if not cuts or x - tolerance > cuts[-1]:
            cuts.append(x)
    return cuts


def _trapezoids(xs: tuple[float, float], edges: list[Interval]) -> list[Trapezoid]:
    """Going up through a slab, edges lead into the polygon and out of it in turn."""
    edges = sorted(edges, key=sum)
    return [
        Trapezoid(*xs, (min(floor[0], roof[0]), roof[0]), (min(floor[1], roof[1]), roof[1]))
        for floor, roof in zip(edges[::2], edges[1::2], strict=True)
    ]


def _between(start: float, end: float, share: float) -> float:
    return end if share == 1 else start + (end - start) * share
