"""Files in, and files out."""

from pqflex.formats.cases import load_case
from pqflex.formats.geojson import to_geojson

__all__ = ["load_case", "to_geojson"]
