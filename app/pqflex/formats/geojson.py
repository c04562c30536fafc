"""A region as GeoJSON."""

from typing import Any

from pqflex.model import Region


def to_geojson(region: Region) -> dict[str, Any]:
    """The region as one RFC 7946 Feature: x is P, y is Q, and every other field is a property.

    The geometry is a Polygon, a LineString, a Point, or null for an empty region.
    """
    properties = region.model_dump(mode="json")
    vertices = properties.pop("vertices")
    if properties.get("detail") is None:
        properties.pop("detail", None)
    return {"type": "Feature", "geometry": _geometry(vertices), "properties": properties}


def _geometry(vertices: list[list[float]]) -> dict[str, Any] | None:
    match vertices:
        case []:
            return None
        case [point]:
            return {"type": "Point", "coordinates": point}
        case [_, _]:
            return {"type": "LineString", "coordinates": vertices}
        case _:
            return {"type": "Polygon", "coordinates": [[*vertices, vertices[0]]]}
