"""Polygons in the plane, whose points are complex numbers."""
