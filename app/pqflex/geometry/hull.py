"""Convex hulls, and a large convex part of a polygon with dents."""

import numpy as np
import shapely

from pqflex.compiled.jit import Complexes, Ints
from pqflex.geometry.convex import HEADING, POINT, clip
from pqflex.geometry.outline import corners_to_keep


def hull_corners(points: Complexes) -> Ints:
    """The indices of the corners of the points' convex hull, counter-clockwise."""
    hull = shapely.orient_polygons(shapely.multipoints(points.view(float).reshape(-1, 2)).convex_hull)
    index_of = {point: index for index, point in enumerate(points.tolist())}
    corners = dict.fromkeys(index_of[complex(x, y)] for x, y in shapely.get_coordinates(hull).tolist())
    return np.array(list(corners), np.int64)


def convex_part(vertices: Complexes) -> Complexes:
    """The convex hull, with each dent cut away by a line along its mouth through its deepest point."""
    on_hull = hull_corners(vertices)
    following = np.roll(on_hull, -1)
    chords = vertices[following] - vertices[on_hull]
    polygon, count = np.zeros((2 * len(on_hull) + 1, 2), complex), len(on_hull)
    polygon[:count, POINT], polygon[:count, HEADING] = vertices[on_hull], chords / np.abs(chords)
    spans = (following - on_hull) % len(vertices)
    for edge in np.flatnonzero(spans > 1):
        normal = -1j * chords[edge] / abs(chords[edge])
        dent = vertices.take(on_hull[edge] + np.arange(spans[edge]), mode="wrap")
        count = clip(polygon, count, normal, (normal.conjugate() * dent).real.min())
    part = polygon[:count, POINT].copy()
    if count < 3:  # the dents overlap: any triangle of the polygon will do
        return vertices[corners_to_keep(vertices, 3)]
    return part[corners_to_keep(part, count)]
