"""The grid as per-unit arrays: topology, power flow and sensitivities."""
