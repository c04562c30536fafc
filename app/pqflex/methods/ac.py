"""The `ac` region: the traced boundary with its dents, as a simple polygon."""

import numpy as np
import shapely

from pqflex.compiled.jit import Complexes
from pqflex.geometry.outline import area
from pqflex.geometry.plane import diagonal
from pqflex.methods.accuracy import LANDING
from pqflex.methods.objective import nearest_to
from pqflex.methods.problem import Problem, Solution, joined, replaced
from pqflex.methods.tracing import Trace, mixes_near
from pqflex.model.notice import Notice

HAIR = 1e-5  # of its length: the width that a region without any is given
NEARLY_ALL = 0.98
ONE_POINT = "The boundary could not be traced, so only one certified point is given"


def simple_region(problem: Problem, boundary: Trace, convex: Solution | None) -> tuple[Solution, list[Notice]]:
    """Where the boundary crosses itself, a simple polygon takes its place. It also takes in the `convex` region."""
    points, size = boundary.points, diagonal(boundary.points.imports)
    if convex is None or len(convex.imports) < 3 or not area(convex.imports) > HAIR * size**2:
        convex = None
    if _is_simple(points.imports) and (not convex or _body(points.imports).covers(_as_polygon(convex.imports))):
        return points, []
    body = _largest(shapely.union(_body(points.imports), _as_polygon(convex.imports)) if convex else _body(points.imports))
    vertices, known = _vertices_of(body), joined(points, convex) if convex else points
    chosen = np.abs(vertices[:, None] - known.imports).argmin(axis=1)
    if len(new := np.flatnonzero(np.abs(vertices - known.imports[chosen]) > 3 * HAIR * size)):
        objective = nearest_to(vertices[new], HAIR * size, size / 10)
        found = replaced(known.only(chosen), new, problem.solve(objective, mixes_near(points, vertices[new])))
    else:
        found = known.only(chosen)
    reached = found.certified & (np.abs(found.imports - vertices) <= LANDING * size)
    kept = vertices[reached]
    if len(kept) > 2 and _is_simple(kept) and body.buffer(LANDING * size).covers(_as_ring(kept)):
        return found._replace(imports=vertices).only(reached), []
    return (convex, []) if convex else (points.only(slice(1)), [Notice(ONE_POINT)])


def _body(vertices: Complexes) -> shapely.Polygon:
    size = diagonal(vertices)
    outline = shapely.linestrings(np.append(vertices, vertices[0]).view(float).reshape(-1, 2))
    body = _largest(_as_polygon(vertices).buffer(0)) if len(vertices) > 2 else shapely.Polygon()
    if body.is_empty or diagonal(_vertices_of(body)) < NEARLY_ALL * size:
        # In a curved sliver, the chords of the two sides cross. Draw a line a hair's breadth round them.
        return outline.buffer(HAIR * size, join_style="bevel").simplify(HAIR * size / 2)
    return body


def _largest(shape: shapely.Geometry) -> shapely.Polygon:
    return max(shapely.get_parts(shape), key=lambda piece: piece.area, default=shapely.Polygon())


def _as_polygon(vertices: Complexes) -> shapely.Polygon:
    return shapely.Polygon(_as_ring(vertices))


def _is_simple(vertices: Complexes) -> bool:
    return len(vertices) < 3 or (area(vertices) > 0 and bool(shapely.is_simple(_as_ring(vertices))))


def _as_ring(vertices: Complexes) -> shapely.LinearRing:
    return shapely.linearrings(vertices.view(float).reshape(-1, 2))


def _vertices_of(polygon: shapely.Polygon) -> Complexes:
    vertices: Complexes = shapely.get_coordinates(shapely.orient_polygons(polygon).exterior)[:-1] @ [1, 1j]
    return vertices
