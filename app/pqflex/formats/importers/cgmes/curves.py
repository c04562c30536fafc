"""Reactive capability curves, as convex polygons."""

import math
from collections.abc import Sequence
from itertools import pairwise

from pqflex.formats.importers.cgmes.rdf import Item, Model
from pqflex.model.convex import HalfPlane, Point, clip, convexity_problem

Row = tuple[float, float, float]  # P, the lowest Q and the highest


def curve_of(model: Model, item: Item) -> tuple[list[Row], bool]:
    """Its rows in the order of P, and whether straight lines join them."""
    curve = model[item.text("InitialReactiveCapabilityCurve") or item.text("ReactiveCapabilityCurve")]
    points = model.pointing("Curve", curve.id, "CurveData")
    rows = [
        (point.optional("xvalue"), point.optional("y1value"), point.optional("y2value")) for point in points
    ]
    whole = {
        (p, min(a, b), max(a, b)) for p, a, b in rows if p is not None and a is not None and b is not None
    }
    return sorted(whole), curve.text("curveStyle") != "constantYValue"


def narrowest(rows: list[Row]) -> tuple[float, float]:
    return max(low for _, low, _ in rows), min(high for _, _, high in rows)


def convex_part(rows: list[Row], is_straight: bool) -> tuple[list[Point], bool]:
    """A large convex polygon inside the curve, or none, and whether it is all of it."""
    ring = list(dict.fromkeys([(p, low) for p, low, _ in rows] + [(p, high) for p, _, high in rows[::-1]]))
    if is_straight and not convexity_problem(ring):
        return ring, True
    (first, *_), (last, *_), (low, high) = rows[0], rows[-1], narrowest(rows)
    candidates = [[(first, low), (last, low), (last, high), (first, high)] if low < high else []]
    if is_straight:  # What lies inside every side, were it drawn on.
        sides: list[HalfPlane] = [
            (q2 - q1, p1 - p2, (q2 - q1) * p1 + (p1 - p2) * q1)
            for (p1, q1), (p2, q2) in pairwise(ring + ring[:1])
        ]
        reach = max(abs(q) for _, q in ring)
        inside = clip([(first, -reach), (last, -reach), (last, reach), (first, reach)], sides, 0.0)
        candidates.append(list(dict.fromkeys((round(p, 9), round(q, 9)) for p, q in inside)))
    usable = [polygon for polygon in candidates if len(polygon) > 2 and not convexity_problem(polygon)]
    return max(usable, key=_area, default=[]), False


def q_range_at(polygon: Sequence[Point], p_mw: float) -> tuple[float, float]:
    """Beyond the polygon, that of its nearer end."""
    p_mw = min(max(p_mw, min(p for p, _ in polygon)), max(p for p, _ in polygon))
    cut = [q for _, q in clip(polygon, [(1, 0, p_mw), (-1, 0, -p_mw)], 1e-9 * (1 + abs(p_mw)))]
    return min(cut, default=-math.inf), max(cut, default=math.inf)


def _area(polygon: list[Point]) -> float:
    return abs(sum(p1 * q2 - p2 * q1 for (p1, q1), (p2, q2) in pairwise(polygon + polygon[:1]))) / 2
