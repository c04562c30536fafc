"""Regions of a given shape."""

import shapely

from pqflex.model import Region

SQUARE = [(0, 0), (4, 0), (4, 2), (0, 2)]
# Open towards high P: from P = 1 on, Q lies in 0..1 or in 2..4.
HORSESHOE = [(0, 0), (4, 0), (4, 1), (1, 1), (1, 2), (3, 2), (3, 4), (0, 4)]


def shape_of(vertices):
    kind = {1: shapely.MultiPoint, 2: shapely.LineString}.get(len(vertices), shapely.Polygon)
    return kind(vertices)


def region_of(vertices, present=(0.5, 0.5), model=Region, **fields):
    inside = bool(vertices) and shape_of(vertices).intersects(shapely.Point(present))
    return model(
        **{
            "status": "ok" if vertices else "empty",
            "vertices": vertices,
            "convex": False,
            "halfplanes": [],
            "bounds": None,
            "operating_point": {"p_mw": present[0], "q_mvar": present[1], "inside": inside},
            "method": "fme",
            "uncertainty": "none",
            "area_mw_mvar": 0,
            "time": "2026-06-15T13:00:00+02:00",
            "compute_ms": 1,
            "warnings": [],
        }
        | fields
    )
