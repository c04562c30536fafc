"""Probes: values that are linear in the blocks' points, with a slope for every block.

They stand for what the tree does not show, such as a current after an outage. A few of them change the Newton
system by a matrix of low rank, so each of their parts costs one more solve (Woodbury's identity).

A probe has its own row, or else many rows on potentials are *linked* to it: each adds a multiple of it to its
left side. Such a probe's second part is the force that those rows put on the potentials as it moves.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, scaled
from pqflex.solvers.interior.dense import decompose, substitute
from pqflex.solvers.interior.planar_map import inverse, load

PARTS, FIRST_LINKED_ROW, FIRST_PROBE = range(3)


class Probes(NamedTuple):
    """A part is a probe's real part or, right after that and only if it has one, its imaginary part."""

    use: Ints  # how many parts there are, the row from which all are linked, and the first probe's value
    value: Ints  # by part, like the next seven
    span: Ints  # (parts, 2): the values that it is linear in
    slope: Complexes
    step: Complexes  # (parts, values): the answer to a unit of force on each part
    price: Complexes  # (parts, nodes)
    compliance: Floats  # (parts, 2): of the part to a force on its probe
    matrix: Floats
    force: Floats
    order: Ints
    link: Ints  # by row: the first part of its probe
    link_gain: Floats


@compiled
def new_probes(most: int, values: int, nodes: int, rows: int) -> Probes:
    """The probes are the last of the values."""
    use, most_parts = np.zeros(3, np.int64), 2 * most
    use[FIRST_LINKED_ROW], use[FIRST_PROBE] = rows, values - most
    return Probes(
        use,
        np.zeros(most_parts, np.int64),
        np.zeros((most_parts, 2), np.int64),
        np.zeros((most_parts, values), np.complex128),
        np.zeros((most_parts, values), np.complex128),
        np.zeros((most_parts, nodes), np.complex128),
        np.zeros((most_parts, 2)),
        np.zeros((most_parts, most_parts)),
        np.zeros(most_parts),
        np.zeros(most_parts, np.int64),
        np.zeros(rows, np.int64),
        np.zeros(rows),
    )


@kernel
def is_imaginary(probes: Probes, part: int) -> bool:
    return bool(0 < part < probes.use[PARTS] and probes.value[part - 1] == probes.value[part])


@kernel
def along(probes: Probes, part: int, values: Complexes) -> float:
    first, stop = probes.span[part, 0], probes.span[part, 1]
    slope, own, by_real, by_imaginary = probes.slope[part, first:stop], values[first:stop], 0.0, 0.0
    for i in range(len(slope)):
        by_real, by_imaginary = (
            by_real + slope[i].real * own[i].real,
            by_imaginary + slope[i].imag * own[i].imag,
        )
    return by_real + by_imaginary


@kernel
def factorise_probes(probes: Probes, hessian: Floats) -> None:
    """After `step` and `price` have been solved for."""
    count, matrix = probes.use[PARTS], probes.matrix
    for part in range(count):
        for other in range(part + 1):
            matrix[part, other] = matrix[other, part] = -along(probes, part, probes.step[other])
    for part in range(count):
        stiffness = load(hessian[probes.value[part]])
        if is_imaginary(probes, part + 1):
            give = inverse(stiffness)
            for i in range(2):
                for j in range(2):
                    probes.compliance[part + i, j] = give[2 * i + j]
                    matrix[part + i, part + j] += give[2 * i + j]
        elif not is_imaginary(probes, part):
            probes.compliance[part, 0], probes.compliance[part, 1] = 1 / stiffness[0], 0.0
            matrix[part, part] += 1 / stiffness[0]
    decompose(matrix, probes.order[:count])


@kernel
def add_probe_forces(probes: Probes, gradient: Complexes, step: Complexes, price: Complexes) -> None:
    """Turn a step that knew nothing of the probes into the one that does, and set the probes' own."""
    count, force, network = probes.use[PARTS], probes.force, step[: probes.use[FIRST_PROBE]]
    for part in range(count):
        pull = complex(probes.compliance[part, 0], probes.compliance[part, 1])
        force[part] = along(probes, part, step) + dot(pull, gradient[probes.value[part]])
    substitute(probes.matrix, probes.order[:count], force)
    for part in range(count):
        answer, share = probes.step[part], force[part]
        for value in range(len(network)):
            network[value] += scaled(answer[value], share)
        for node in range(len(price)):
            price[node] += scaled(probes.price[part, node], share)
    for part in range(count):
        move, value = along(probes, part, step), probes.value[part]
        step[value] = complex(step[value].real, move) if is_imaginary(probes, part) else complex(move)
