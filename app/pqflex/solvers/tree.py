"""A linear network on a tree with a few loops, applied by sweeps and never as a matrix.

What is injected at the nodes adds up to *flows* towards the root (BIBC, in Teng's notation). Flows times the
edges' weights add up to *potentials* away from it (BCBV). A loop is one more flow, injected at both its
ends, that makes their potentials agree. These are the network's *signals*, and one array holds them: the
flows of the n nodes, their n potentials, and then the flows of the loops.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel


class Tree(NamedTuple):
    parent: Ints  # node 0 is the root, and a parent comes before its children
    weight: Complexes  # of the edge to the parent
    loop_nodes: Ints  # (loops, 2)
    loop_gain: Complexes  # (loops, 2): what one unit of a loop's flow injects at each end
    loop_weight: Complexes
    loop_inverse: Complexes  # (loops, loops): flows from the mismatches of potential


def build_tree(
    parent: Ints, weight: Complexes, loop_nodes: Ints, loop_gain: Complexes, loop_weight: Complexes
) -> Tree:
    """Raises LinAlgError if the loops' flows are not determined."""
    tree = Tree(parent, weight, loop_nodes, loop_gain, loop_weight, np.zeros((0, 0), complex))
    if not len(loop_weight):
        return tree
    return tree._replace(loop_inverse=np.linalg.inv(_loop_matrix(tree)).astype(complex, order="C"))


def conjugate_tree(tree: Tree) -> Tree:
    """The network that maps conjugated injections to conjugated signals."""
    return Tree(*(part.conj() for part in tree))  # type: ignore[arg-type]


@kernel
def signal_count(tree: Tree) -> int:
    return 2 * len(tree.parent) + len(tree.loop_weight)


@kernel
def sweep(tree: Tree, signals: Complexes, root_potential: complex) -> None:
    """Turn injections, given in the place of the flows, into all signals."""
    n, loops = len(tree.parent), len(tree.loop_weight)
    _backward(tree.parent, signals)
    _forward(tree, signals, root_potential)
    if not loops:
        return
    for loop in range(loops):
        signals[2 * n + loop] = 0
    for other in range(loops):
        mismatch = across(tree, other, signals[n:])
        for loop in range(loops):
            signals[2 * n + loop] -= tree.loop_inverse[loop, other] * mismatch
    for loop in range(loops):
        for end in range(2):
            _add_along_path(
                tree.parent,
                signals,
                tree.loop_nodes[loop, end],
                tree.loop_gain[loop, end] * signals[2 * n + loop],
            )
    _forward(tree, signals, root_potential)


@kernel
def sweep_adjoint(tree: Tree, weights: Complexes, gradient: Complexes) -> None:
    """For each node, the gradient of Σ weight · signal with respect to its injection. Spoils `weights`."""
    n, loops = len(tree.parent), len(tree.loop_weight)
    _backward(tree.parent, weights[n:])
    _forward_adjoint(tree, weights, gradient)
    if not loops:
        return
    for loop in range(loops):
        weights[2 * n + loop] += across(tree, loop, gradient)
    for loop in range(loops):
        pull = 0j
        for other in range(loops):
            pull -= tree.loop_inverse[other, loop].conjugate() * weights[2 * n + other]
        for end in range(2):
            _add_along_path(
                tree.parent, weights[n:], tree.loop_nodes[loop, end], tree.loop_gain[loop, end] * pull
            )
    _forward_adjoint(tree, weights, gradient)


@compiled
def on_paths_to(parent: Ints, nodes: Ints) -> Bools:
    """Mark the root, these nodes, and all between."""
    marked = np.zeros(len(parent), np.bool_)
    marked[0] = True
    for node in nodes:
        while not marked[node]:
            marked[node] = True
            node = parent[node]
    return marked


@compiled
def subtree_sums(parent: Ints, values: Floats) -> Floats:
    sums = values.copy()
    for node in range(len(parent) - 1, 0, -1):
        sums[parent[node]] += sums[node]
    return sums


@kernel
def _backward(parent: Ints, values: Complexes) -> None:
    for node in range(len(parent) - 1, 0, -1):
        values[np.uint64(parent[node])] += values[np.uint64(node)]  # unsigned: no test for negative indices


@kernel
def _forward(tree: Tree, signals: Complexes, root_potential: complex) -> None:
    potential = signals[len(tree.parent) :]
    potential[0] = root_potential
    for node in range(1, len(tree.parent)):
        potential[node] = potential[np.uint64(tree.parent[node])] + tree.weight[node] * signals[node]


@kernel
def _forward_adjoint(tree: Tree, weights: Complexes, gradient: Complexes) -> None:
    below = weights[len(tree.parent) :]
    gradient[0] = weights[0]
    for node in range(1, len(tree.parent)):
        own = weights[node] + tree.weight[node].conjugate() * below[node]
        gradient[node] = gradient[np.uint64(tree.parent[node])] + own


@kernel
def across(tree: Tree, loop: int, values: Complexes) -> complex:
    """The difference between a loop's ends, of values given by node."""
    first = tree.loop_gain[loop, 0].conjugate() * values[tree.loop_nodes[loop, 0]]
    return complex(first + tree.loop_gain[loop, 1].conjugate() * values[tree.loop_nodes[loop, 1]])


@kernel
def _add_along_path(parent: Ints, values: Complexes, node: int, amount: complex) -> None:
    while node:
        values[node] += amount
        node = parent[node]
    values[0] += amount


@compiled
def _loop_matrix(tree: Tree) -> Complexes:
    n, loops = len(tree.parent), len(tree.loop_weight)
    matrix = np.empty((loops, loops), np.complex128)
    for loop in range(loops):
        signals = np.zeros(2 * n, np.complex128)
        for end in range(2):
            _add_along_path(tree.parent, signals, tree.loop_nodes[loop, end], tree.loop_gain[loop, end])
        _forward(tree, signals, 0j)
        for other in range(loops):
            matrix[other, loop] = across(tree, other, signals[n:])
        matrix[loop, loop] += tree.loop_weight[loop]
    return matrix
