"""The paper's method, and its certificate."""

from pqflex.methods.fme.region import fme_region

__all__ = ["fme_region"]
