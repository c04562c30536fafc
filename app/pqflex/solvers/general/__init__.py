"""General solvers that see only matrices: HiGHS and cddlib."""
