"""Everything that the service keeps, in Redis. `store.lua` describes the format."""

from pqflex.service.store.store import Quota, Store

__all__ = ["Quota", "Store"]
