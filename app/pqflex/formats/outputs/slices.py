"""A polygon cut along lines of constant x. It may be concave, a segment or a point."""

from bisect import bisect_left
from itertools import chain, pairwise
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
    return ROUNDING * max(map(abs, chain.from_iterable(points)), default=0.0)


def slabs(points: list[Point]) -> list[list[Trapezoid]]:
    """From left to right, the trapezoids between each two vertices' x. There are none without width."""
    tolerance = tolerance_of(points)
    cuts = _cuts(points, tolerance)
    return _slabs(points, cuts, tolerance, range(len(cuts) - 1))


def _slabs(points: list[Point], cuts: list[float], tolerance: float, wanted: range) -> list[list[Trapezoid]]:
    if not wanted:
        return []
    crossings: list[list[Interval]] = [[] for _ in wanted]  # each edge's y at the slab's left and right
    left, right = cuts[wanted.start], cuts[wanted.stop] + tolerance
    for start, end in pairwise(points + points[:1]):
        if (start[0] <= left and end[0] <= left) or (start[0] > right and end[0] > right):
            continue
        snapped = ((bisect_left(cuts, x - tolerance), y) for x, y in (start, end))
        (first, y_first), (last, y_last) = sorted(snapped)
        if first < last:
            width, lowest = cuts[last] - cuts[first], max(first, wanted.start)
            xs = cuts[lowest : min(last, wanted.stop) + 1]
            ys = [_between(y_first, y_last, (x - cuts[first]) / width) for x in xs]
            for slab, pair in enumerate(pairwise(ys), lowest - wanted.start):
                crossings[slab].append(pair)
    sides = pairwise(cuts[wanted.start : wanted.stop + 1])
    return [_trapezoids(xs, edges) for xs, edges in zip(sides, crossings, strict=True)]


def intervals_at(points: list[Point], x: float) -> list[Interval]:
    """The separate ranges of y in which the polygon meets one line, from low to high."""
    tolerance = tolerance_of(points)
    cuts = _cuts(points, tolerance)
    if len(cuts) == 1:
        ys = [y for _, y in points]
        return [(min(ys), max(ys))] if abs(x - points[0][0]) <= tolerance else []
    place = bisect_left(cuts, x)  # Cuts lie more than the tolerance apart, so farther slabs cannot meet x.
    pieces = _slabs(points, cuts, tolerance, range(max(place - 2, 0), min(place + 1, len(cuts) - 1)))
    met = [t.at(x) for slab in pieces for t in slab if t.x_left - tolerance <= x <= t.x_right + tolerance]
    merged: list[Interval] = []
    for low, high in sorted(met):
        if merged and low <= merged[-1][1] + tolerance:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def _cuts(points: list[Point], tolerance: float) -> list[float]:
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
