"""Textbook Fourier-Motzkin elimination by pycddlib: one variable at a time, then remove redundant rows."""

from types import ModuleType

import numpy as np
from scipy.sparse.linalg import splu

from pqflex.compiled.jit import Complexes, Floats
from pqflex.geometry.convex import HEADING, POINT, clip
from pqflex.solvers.general.highs import nearest_feasible
from pqflex.solvers.general.matrix import block_rows, limit_rows, network_equations
from pqflex.solvers.system import Projection, System

MOST_BLOCKS = 4
MOST_ROWS = 200
MOST_COMBINATIONS = 6000
ZERO = 1e-9


class TooLargeError(Exception):
    """The rows would multiply beyond what floating-point redundancy removal can handle."""


def project_by_textbook(system: System, cdd: ModuleType) -> Projection:
    """Elimination keeps no record here, so HiGHS finds each vertex's choices. That also checks the vertex."""
    if len(system.block_node) > MOST_BLOCKS:
        raise TooLargeError(f"it has {len(system.block_node)} units, and the most is {MOST_BLOCKS}")
    size = max(float(np.abs(system.blocks.corners[:, POINT]).max(initial=0)), 1e-3)
    rows = _inequalities(system, size)
    if len(rows) > MOST_ROWS:
        raise TooLargeError(f"it has {len(rows)} inequalities, and the most is {MOST_ROWS}")
    try:
        while rows.shape[1] > 3 and len(rows):
            rows = _eliminate_last(rows, cdd)
    except RuntimeError as error:
        raise TooLargeError(f"pycddlib ran out of precision ({error})") from None
    vertices = _vertices(rows, reach=100 * (len(system.block_node) + 1)) * size
    reached = nearest_feasible(system, vertices)
    if not np.all(np.abs(reached.vertices - vertices) < 1e-6 * size):
        raise TooLargeError("pycddlib ran out of precision")
    return Projection(vertices, reached.choices)


def _inequalities(system: System, size: float) -> Floats:
    """Rows (b, -a) for a · x ≤ b. x is the root's flow and then all blocks but the last, which they fix."""
    free = 2 * len(system.block_node)
    equations = network_equations(system).tocsc()
    signals = -splu(equations[:, free:]).solve(equations[:, :free].toarray())
    variables = np.vstack([np.eye(free), signals])
    variables = variables @ np.linalg.inv(np.vstack([signals[:2], np.eye(free)[:-2]]))
    parts = [block_rows(system), limit_rows(system)[0]]
    return np.vstack([np.column_stack([part.bound / size, -(part.matrix @ variables)]) for part in parts])


def _eliminate_last(rows: Floats, cdd: ModuleType) -> Floats:
    rows = _irredundant(rows, cdd)
    if np.sum(rows[:, -1] > 0) * np.sum(rows[:, -1] < 0) > MOST_COMBINATIONS:
        raise TooLargeError(f"one step would combine more than {MOST_COMBINATIONS} pairs of inequalities")
    matrix = cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY)
    return np.array(cdd.fourier_elimination(matrix).array).reshape(-1, rows.shape[1] - 1)


def _irredundant(rows: Floats, cdd: ModuleType) -> Floats:
    rows = _normalised(rows)
    if rows[:, 0].min() < 0 and not _feasible(rows, cdd):
        return np.eye(1, rows.shape[1]) * -1
    matrix = cdd.matrix_from_array(rows, rep_type=cdd.RepType.INEQUALITY)
    return np.delete(rows, list(cdd.redundant_rows(matrix)), axis=0)


def _normalised(rows: Floats) -> Floats:
    norms = np.linalg.norm(rows[:, 1:], axis=1)
    rows = rows[(norms > ZERO) | (rows[:, 0] < -ZERO)]
    rows = rows / np.maximum(np.linalg.norm(rows[:, 1:], axis=1), ZERO)[:, None]
    return np.where(np.abs(rows) < ZERO, 0.0, rows)


def _feasible(rows: Floats, cdd: ModuleType) -> bool:
    program = cdd.linprog_from_array(np.vstack([rows, np.zeros(rows.shape[1])]), obj_type=cdd.LPObjType.MAX)
    cdd.linprog_solve(program)
    return bool(program.status == cdd.LPStatusType.OPTIMAL)


def _vertices(rows: Floats, reach: float) -> Complexes:
    rows = _normalised(rows)
    polygon, count = np.zeros((len(rows) + 5, 2), complex), 4
    polygon[:4, HEADING] = [1, 1j, -1, -1j]
    polygon[:4, POINT] = polygon[:4, HEADING] * (-1 - 1j) * reach
    for bound, x, y in rows:
        count = clip(polygon, count, -complex(x, y), bound + 1e-10)
    return polygon[:count, POINT].copy()
