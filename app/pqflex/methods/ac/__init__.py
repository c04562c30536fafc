"""The region and its set-points on the AC equations."""

from pqflex.methods.ac.region import ac_region

__all__ = ["ac_region"]
