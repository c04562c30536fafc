"""The ways to compute a region."""

from pqflex.methods.compute import compute_region
from pqflex.methods.setpoints import dispatch
from pqflex.methods.warmup import warm_up

__all__ = ["compute_region", "dispatch", "warm_up"]
