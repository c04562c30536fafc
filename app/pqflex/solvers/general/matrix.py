"""A system written out as sparse matrices, for the general engines.

The variables are the real and imaginary parts of each block's point, and then of each signal.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pqflex.compiled.jit import Complexes, Floats, Ints
from pqflex.geometry.convex import HEADING, POINT, polygon_at
from pqflex.solvers.system import System, apothem
from pqflex.solvers.tree import signal_count


class Rows(NamedTuple):
    """matrix @ variables ≤ bound."""

    matrix: Any
    bound: Floats


def network_equations(system: System) -> Any:
    """The matrix that is zero on the variables when the signals are those of the blocks' points."""
    tree, blocks, n = system.tree, len(system.block_node), len(system.tree.parent)
    nodes, children = np.arange(n), np.arange(1, n)
    flow, voltage, loop = (
        blocks + nodes,
        blocks + n + nodes,
        blocks + 2 * n + np.arange(len(tree.loop_impedance)),
    )
    terms: list[tuple[Any, Any, Any]] = [
        (flow, flow, -1),
        (flow[tree.parent[1:]], flow[1:], 1),
        (flow[system.block_node], np.arange(blocks), 1),
        (voltage, voltage, -1),
        (voltage[children], voltage[tree.parent[1:]], 1),
        (voltage[children], flow[children], tree.impedance[1:]),
        (loop, loop, tree.loop_impedance),
    ]
    for end in range(2):
        terms.append((flow[tree.loop_nodes[:, end]], loop, tree.loop_gain[:, end]))
        terms.append((loop, voltage[tree.loop_nodes[:, end]], tree.loop_gain[:, end].conj()))
    rows, columns, values = (
        np.concatenate(part) for part in zip(*(np.broadcast_arrays(*t) for t in terms), strict=True)
    )
    size = blocks + signal_count(tree)
    matrix = sparse.csr_array((values, (rows - blocks, columns)), shape=(size - blocks, size))
    real = sparse.kron(matrix.real, np.eye(2)) + sparse.kron(matrix.imag, [[0, -1], [1, 0]])
    return sparse.csr_array(real)


def block_rows(system: System) -> Rows:
    """Each block's polygon."""
    variables, normals, bounds = [np.zeros(0, np.int64)], [np.zeros(0, complex)], [np.zeros(0)]
    for block in range(len(system.block_node)):
        polygon = polygon_at(system.blocks, block)
        points, normal = polygon[:, POINT], -1j * polygon[:, HEADING]
        if len(polygon) < 3:  # its edges do not enclose a point or a segment
            along = polygon[0, HEADING] if len(polygon) == 2 else 1
            points, normal = points[[0, 0, -1, -1]], along * np.array([-1, -1j, 1, 1j])
        variables.append(np.full(len(normal), block))
        normals.append(normal)
        bounds.append((normal.conj() * points).real)
    return _rows(system, np.concatenate(variables), np.concatenate(normals), np.concatenate(bounds))


def limit_rows(system: System) -> tuple[Rows, Ints]:
    """Every side of every limit, and the limit that each row belongs to, numbered as by `limits_reached`."""
    discs, slabs, sides = system.discs, system.slabs, len(system.shape)
    radius = np.abs(discs.spoke)[:, None]
    normal = discs.spoke[:, None] / radius * -1j * system.shape[:, HEADING]
    bound = (normal.conj() * discs.centre[:, None]).real + radius * apothem(system.shape)
    voltage = len(system.tree.parent) + slabs.node
    rows = _rows(
        system,
        len(system.block_node) + np.concatenate([discs.signal.repeat(sides), voltage, voltage]),
        np.concatenate([normal.ravel(), -slabs.direction, slabs.direction]),
        np.concatenate([bound.ravel(), -slabs.lowest, slabs.highest]),
    )
    owners = np.arange(len(discs.signal) + 2 * len(slabs.node))
    return rows, np.concatenate([owners[: len(discs.signal)].repeat(sides), owners[len(discs.signal) :]])


def _rows(system: System, variables: Ints, normals: Complexes, bounds: Floats) -> Rows:
    columns = (2 * variables[:, None] + [0, 1]).ravel()
    shape = (len(bounds), 2 * (len(system.block_node) + signal_count(system.tree)))
    values = normals.astype(complex).view(np.float64)
    return Rows(sparse.csr_array((values, columns, 2 * np.arange(len(bounds) + 1)), shape=shape), bounds)
