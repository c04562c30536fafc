"""Three queues, each with its own process in every worker, so that long jobs never hold up short ones.

fast: small grids. slow: large grids, and small ones that have proved slow. bulk: series, baselines and
imports, at a lower CPU priority. `store.lua` picks the lane of a stored grid from `fast_buses`.
"""

from pqflex.model import Options

LANES = ("fast", "slow", "bulk")

_FAST_BUSES = {"fme": 1000, "ac": 200}


def fast_buses(options: Options) -> int:
    """The largest grid that these options compute quickly. Zero for the baselines and the slow engines."""
    buses = _FAST_BUSES.get(options.method, 0) if options.engine == "tree" else 0
    return buses // 5 if options.security == "n-1" else buses


def lane_for(buses: int, options: Options) -> str:
    if not fast_buses(options):
        return "bulk"
    return "fast" if buses <= fast_buses(options) else "slow"
