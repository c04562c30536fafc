"""The certified `fme` region: a large convex part of the boundary that the corrected sweep traces."""

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled
from pqflex.geometry.hull import NO_ANCHOR, convex_part, hull_corners
from pqflex.geometry.outline import area, distances_from
from pqflex.geometry.plane import diagonal, outward, scaled, unit
from pqflex.methods.objective import nearest_to
from pqflex.methods.problem import Problem, Solution, joined
from pqflex.methods.tracing import Trace, mixes_near
from pqflex.model.notice import Notice

NEARLY_CONVEX, MOSTLY_CONVEX = 0.92, 0.8  # the share of the area that the convex part keeps
# Headroom is counted from the present point, so a part that holds it is worth more than a larger one.
PRESENT_FAVOUR, PRESENT_FAVOUR_IF_CURVED = 1.04, 10.0
CURVED = "The region is so curved that a convex polygon holds only a part of it: method ac finds the rest"


def convex_region(problem: Problem, boundary: Trace) -> tuple[Solution, list[Notice]]:
    """Cut the dents away, and find dispatches for the corners that this makes."""
    points, present = boundary.points, problem.at_present
    outline, size = _with_sags(points.imports, boundary.sag), diagonal(points.imports)
    anchor, depth = present.imports[0] if present.certified[0] else NO_ANCHOR, problem.accuracy.dent * size
    corners = convex_part(outline, anchor, PRESENT_FAVOUR, depth / 2)
    if not area(corners) > NEARLY_CONVEX * area(outline) > depth * size:
        corners = convex_part(outline, anchor, PRESENT_FAVOUR_IF_CURVED, depth / 2)
    distances = np.abs(corners[:, None] - points.imports)
    found, new = points.only(distances.argmin(axis=1)), corners[distances.min(axis=1, initial=np.inf) > depth]
    if len(new):
        found = joined(found, problem.solve(nearest_to(new, depth, size / 10), mixes_near(points, new)))
    found = joined(found, present)
    within = found.certified & (
        distances_from(corners, found.imports) <= 1.01 * depth + 1e-9 if len(corners) else False
    )
    found = (
        found.only(within)
        if within.any()
        else present
        if present.certified[0]
        else points.only(np.zeros(1, int))
    )
    found = found.only(hull_corners(found.imports))
    return found, [Notice(CURVED)] * _lost_much(found.imports, outline, depth)


@compiled
def _with_sags(vertices: Complexes, sag: Floats) -> Complexes:
    """The outline, with the middle of each edge moved in by as much as it may sag."""
    outline, count = np.empty(2 * len(vertices), np.complex128), 0
    for edge in range(len(vertices)):
        chord = vertices[(edge + 1) % len(vertices)] - vertices[edge]
        outline[count], count = vertices[edge], count + 1
        if sag[edge]:
            outline[count] = vertices[edge] + scaled(chord, 0.5) - scaled(outward(unit(chord)), sag[edge])
            count += 1
    return outline[:count]


def _lost_much(part: Complexes, whole: Complexes, depth: float) -> bool:
    size = diagonal(whole)
    shorter = diagonal(part) < MOSTLY_CONVEX * size - 1e-9
    return bool(shorter or area(part) < MOSTLY_CONVEX * area(whole) - depth * size - 1e-18)
