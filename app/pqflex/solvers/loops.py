"""Factorise the meshed part of a network once, so that a sweep takes time in proportion to its size.

Each loop first gets the current that its own impedance alone would allow. Those currents are injected into
the nodal matrix of the mesh, and the voltages that they raise correct them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pqflex.compiled.jit import Bools, Complexes, Ints

GROUND = -1
CANCELLED = 1e-13  # of a node's largest admittance: a pivot below this is what rounding left of zero


def loop_steps(
    in_mesh: Bools, parent: Ints, impedance: Complexes, ends: Ints, gain: Complexes, loop_impedance: Complexes
) -> tuple[Ints, Complexes]:
    """Steps x[target] += factor · x[source] on the loops' currents, followed by an entry per unknown."""
    own = in_mesh & (impedance != 0)
    own[0] = False
    unknown, edges, loops = _unknown_of(parent, own), np.flatnonzero(own), len(loop_impedance)
    if not len(edges):
        return np.zeros((0, 2), np.int64), np.zeros(0, complex)
    at = unknown[np.concatenate([np.column_stack([edges, parent[edges]]), ends])]
    gains = np.concatenate([np.tile([-1, 1], (len(edges), 1)), gain])
    admittance = 1 / np.concatenate([impedance[edges], loop_impedance])
    factors = _factorise(at, gains, admittance, len(edges))
    lower, upper, pivots = factors.L.tocoo(), factors.U.tocoo(), factors.U.diagonal()
    loop, end = np.nonzero(unknown[ends] != GROUND)
    row, column = factors.perm_r[unknown[ends[loop, end]]], factors.perm_c[unknown[ends[loop, end]]]
    down, up = np.flatnonzero(lower.row > lower.col), np.flatnonzero(upper.row < upper.col)[::-1]
    # The pivots are folded into what reads an unknown, so that every step is of one kind.
    parts = [
        (loops + row, loop, gain[loop, end]),
        (loops + lower.row[down], loops + lower.col[down], -lower.data[down]),
        (loops + upper.row[up], loops + upper.col[up], -upper.data[up] / pivots[upper.col[up]]),
        (loop, loops + column, -gain[loop, end].conj() / loop_impedance[loop] / pivots[column]),
    ]
    target, source, factor = (np.concatenate(part) for part in zip(*parts, strict=True))
    return np.column_stack([target, source]).astype(np.int64), factor


def _unknown_of(parent: Ints, own: Bools) -> Ints:
    """Nodes that an edge without impedance joins share one unknown voltage. The root's is known."""
    unknown = np.where(own, np.cumsum(own) - 1, GROUND).tolist()
    for node in np.flatnonzero(~own)[1:].tolist():
        unknown[node] = unknown[parent[node]]
    return np.array(unknown)


def _factorise(at: Ints, gains: Complexes, admittance: Complexes, size: int) -> "sparse.linalg.SuperLU":
    rows, columns = at[:, [0, 0, 1, 1]], at[:, [0, 1, 0, 1]]
    values = gains[:, [0, 0, 1, 1]] * gains[:, [0, 1, 0, 1]].conj() * admittance[:, None]
    kept = (rows != GROUND) & (columns != GROUND)
    matrix = sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(size, size))
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(error) from None
    largest = np.zeros(size)
    np.maximum.at(largest, factors.perm_c[columns[kept]], np.abs(values[kept]))
    if (np.abs(factors.U.diagonal()) < CANCELLED * largest).any():
        raise np.linalg.LinAlgError("the matrix is singular")
    return factors
