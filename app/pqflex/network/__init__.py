"""The grid as per-unit arrays: topology, power flow and sensitivities."""

from pqflex.network.operating_point import OperatingPoint, solve_operating_point

__all__ = ["OperatingPoint", "solve_operating_point"]
