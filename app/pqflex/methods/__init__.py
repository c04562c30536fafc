"""The ways to compute a region."""

from pqflex.methods.compute import compute_region
from pqflex.methods.warmup import warm_up

__all__ = ["compute_region", "warm_up"]
