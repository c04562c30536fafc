"""How well one region matches another (Patig et al., section V-A)."""

from collections.abc import Sequence
from typing import Any

from pqflex.model import InputError, Region

Shape = Region | Sequence[Sequence[float]]

ON_TOP = 1e-6  # MVA: a point or segment this close to another counts as lying on it


def fill_factor(region: Shape, reference: Shape) -> float:
    """The share of the reference's area that the region covers: 1 is best.

    Each is a Region or its [p_mw, q_mvar] vertices. A reference that is a segment is measured by length,
    a point is covered or not, and an empty one is always covered.
    """
    return _share_covered(_geometry(reference), _geometry(region))


def region_error(region: Shape, reference: Shape) -> float:
    """The share of the region's area that lies outside the reference: 0 is best.

    Segments, points and empty regions are measured as in `fill_factor`.
    """
    return 1 - _share_covered(_geometry(region), _geometry(reference))


def _share_covered(whole: Any, cover: Any) -> float:
    if whole.is_empty:
        return 1.0
    if whole.area > 0:
        return min(float((whole & cover).area / whole.area), 1.0)
    covered = whole & cover.buffer(ON_TOP)
    return min(float(covered.length / whole.length), 1.0) if whole.length > 0 else float(not covered.is_empty)


def _geometry(shape: Shape) -> Any:
    import numpy as np
    import shapely

    vertices = np.array(shape.vertices if isinstance(shape, Region) else shape, dtype=float)
    if vertices.size and (vertices.shape[1:] != (2,) or not np.isfinite(vertices).all()):
        raise InputError("a region's vertices must be pairs of finite numbers, [p_mw, q_mvar]")
    if len(vertices) < 3:
        return shapely.MultiPoint(vertices.reshape(-1, 2)).convex_hull
    return shapely.make_valid(shapely.Polygon(vertices))
