"""The general engine: one warm-started HiGHS linear program for each edge."""

from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pqflex.compiled.jit import Complexes, Floats, Ints
from pqflex.solvers.general.matrix import Rows, block_rows, limit_rows, network_equations
from pqflex.solvers.screening import limits_that_can_bind
from pqflex.solvers.system import Projection, System
from pqflex.solvers.tracing import next_direction, record, ring_order, start_trace

STATUS = highspy.HighsModelStatus
MANY_LIMITS = 1500
TOLERANCE = 1e-9


def project_by_highs(system: System, tolerance: float) -> Projection:
    blocks = len(system.block_node)
    solver = _solver(network_equations(system), [block_rows(system), limit_rows(system)[0]])
    root_flow = np.array([2 * blocks, 2 * blocks + 1], np.int32)
    trace, choices, found = start_trace(tolerance, 0, 1), [], None
    while direction := next_direction(trace):
        solver.changeColsCost(2, root_flow, np.array([-direction.real, -direction.imag]))
        # A direction in which a sliver is too thin to solve adds nothing: the polygon only gets smaller.
        found = np.array(solver.getSolution().col_value).view(complex) if _solve(solver) else found
        if found is None:
            return Projection.empty(blocks)
        if record(trace, direction, found[blocks]) >= 0:
            choices.append(found[:blocks].copy())
    order = ring_order(trace)
    return Projection(trace.points[order], np.array(choices)[order])


def nearest_feasible(system: System, points: Complexes) -> Projection:
    """For each point, the nearest of the projection by the 1-norm, and how that is reached."""
    blocks, equations = len(system.block_node), network_equations(system)
    solver = _solver(equations, [block_rows(system), limit_rows(system)[0]])
    first_row, first_column = solver.getNumRow(), solver.getNumCol()
    solver.addVars(4, np.zeros(4), np.full(4, np.inf))
    solver.changeColsCost(4, np.arange(first_column, first_column + 4, dtype=np.int32), np.ones(4))
    for axis in range(2):
        columns = np.array([2 * blocks + axis, first_column + axis, first_column + axis + 2], np.int32)
        solver.addRow(0, 0, 3, columns, np.array([1.0, 1.0, -1.0]))
    solutions = np.full((len(points), blocks + 1), np.nan, complex)
    for solution, point in zip(solutions, points, strict=True):
        solver.changeRowBounds(first_row, point.real, point.real)
        solver.changeRowBounds(first_row + 1, point.imag, point.imag)
        if _solve(solver):
            solution[:] = np.array(solver.getSolution().col_value).view(complex)[: blocks + 1]
    return Projection(solutions[:, blocks].copy(), solutions[:, :blocks].copy())


def conflicting_limits(system: System) -> Ints:
    """The limits that stay broken, or stand in the way, when their total excess is least."""
    equations, own, (limits, owner) = network_equations(system), block_rows(system), limit_rows(system)
    count, variables = len(system.discs.signal) + 2 * len(system.slabs.node), equations.shape[1]
    if count > MANY_LIMITS:  # those that imply the rest are in conflict too, and take a twentieth of the time
        kept = np.concatenate(limits_that_can_bind(system, 1.0, 0.0))[owner]
        limits, owner = Rows(limits.matrix[kept], limits.bound[kept]), owner[kept]
    excess = sparse.csr_array(
        (-np.ones(len(owner)), (np.arange(len(owner)), owner)), shape=(len(owner), count)
    )
    for matrix in (equations, own.matrix):
        matrix.resize(matrix.shape[0], variables + count)
    solver = _solver(equations, [own, Rows(sparse.hstack([limits.matrix, excess]), limits.bound)])
    columns = np.arange(variables, variables + count, dtype=np.int32)
    solver.changeColsBounds(count, columns, np.zeros(count), np.full(count, np.inf))
    solver.changeColsCost(count, columns, np.ones(count))
    solver.setOptionValue("solver", "ipm" if count > MANY_LIMITS else "simplex")
    _solve(solver)
    duals: Floats = np.array(solver.getSolution().row_dual)[equations.shape[0] + len(own.bound) :]
    return np.unique(owner[np.abs(duals) > 1e-9])


def _solver(equations: Any, inequalities: list[Rows]) -> Any:
    matrix = sparse.vstack([equations, *(rows.matrix for rows in inequalities)], format="csr")
    upper = np.concatenate([np.zeros(equations.shape[0]), *(rows.bound for rows in inequalities)])
    lower = np.where(np.arange(len(upper)) < equations.shape[0], 0.0, -np.inf)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    solver.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.addVars(matrix.shape[1], np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf))
    solver.addRows(len(upper), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return solver


def _solve(solver: Any) -> bool:
    """True at an optimum. False if there is no feasible point, or so thin a sliver that HiGHS finds none."""
    solver.run()
    # A warm start can fail where a cold one does not, and a sliver may need HiGHS's own, wider tolerance.
    for algorithm, tolerance in ("simplex", TOLERANCE), ("ipm", TOLERANCE), ("simplex", 1e-7):
        if solver.getModelStatus() == STATUS.kOptimal:
            return True
        solver.clearSolver()
        _run_with(solver, algorithm, tolerance)
        if solver.getModelStatus() == STATUS.kInfeasible:
            return False
    return bool(solver.getModelStatus() == STATUS.kOptimal)


def _run_with(solver: Any, algorithm: str, tolerance: float) -> None:
    solver.setOptionValue("solver", algorithm)
    solver.setOptionValue("primal_feasibility_tolerance", tolerance)
    solver.run()
    solver.setOptionValue("solver", "simplex")
    solver.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
