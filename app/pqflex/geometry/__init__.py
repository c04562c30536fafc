"""Polygons, Fourier-Motzkin elimination and projection. Nothing here knows of electricity."""
