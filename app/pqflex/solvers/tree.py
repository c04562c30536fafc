"""A linear network on a tree with loops, applied by sweeps and never as a matrix.

What is injected at the nodes adds up to *flows* towards the root (BIBC, in Teng's notation). Flows times the
edges' weights add up to *potentials* away from it (BCBV). A loop is one more flow, injected at both its
ends, that makes their potentials agree. These are the network's *signals*, and one array holds them: the
flows of the n nodes, their n potentials, and then the flows of the loops.

The network's *sources* have the same layout: what each node injects, a rise of potential along each node's
edge (for the root, its potential), and one along each loop.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, scaled


class Tree(NamedTuple):
    parent: Ints  # node 0 is the root, and a parent comes before its children
    weight: Complexes  # of the edge to the parent
    loop_nodes: Ints  # (loops, 2)
    loop_gain: Complexes  # (loops, 2): what one unit of a loop's flow injects at each end
    loop_weight: Complexes  # never zero
    steps: Ints  # (steps, 2): the solve for the loops' flows, as x[target] += factor · x[source]
    factors: Complexes


def build_tree(
    parent: Ints, weight: Complexes, loop_nodes: Ints, loop_gain: Complexes, loop_weight: Complexes
) -> Tree:
    """Raises LinAlgError if the loops' flows are not determined."""
    no_steps = np.zeros((0, 2), np.int64), np.zeros(0, complex)
    if not len(loop_weight):
        return Tree(parent, weight, loop_nodes, loop_gain, loop_weight, *no_steps)
    from pqflex.solvers.loops import loop_steps  # scipy is slow to load, and a radial grid does without

    edges = parent, weight, loop_nodes, loop_gain, loop_weight
    return Tree(*edges, *loop_steps(on_paths_to(parent, loop_nodes.ravel()), *edges))


def conjugate_tree(tree: Tree) -> Tree:
    """The network that maps conjugated injections to conjugated signals."""
    return Tree(*(part.conj() for part in tree))  # type: ignore[arg-type]


@kernel
def signal_count(tree: Tree) -> int:
    return 2 * len(tree.parent) + len(tree.loop_weight)


@kernel
def sweep_size(tree: Tree) -> int:
    """The length of an array to sweep: the signals and, with loops, room to work in."""
    return signal_count(tree) + (len(tree.parent) if len(tree.loop_weight) else 0)


@kernel
def clear_sources(tree: Tree, signals: Complexes) -> None:
    for signal in range(signal_count(tree)):
        signals[signal] = 0


@kernel
def sweep(tree: Tree, signals: Complexes) -> None:
    """Turn sources into signals, in place."""
    n = len(tree.parent)
    if len(tree.loop_weight):
        _close_loops(tree, signals)
    _backward(tree.parent, signals)
    potential = signals[n:]
    for node in range(1, n):
        potential[node] += potential[np.uint64(tree.parent[node])] + tree.weight[node] * signals[node]


@kernel
def sweep_adjoint(tree: Tree, weights: Complexes) -> None:
    """Turn a weight for each signal into the gradient of Σ weight · signal by each source, in place."""
    n = len(tree.parent)
    if len(tree.loop_weight):
        _close_loops_adjoint(tree, weights)
    below = weights[n:]
    _backward(tree.parent, below)
    for node in range(1, n):
        weights[node] += weights[np.uint64(tree.parent[node])] + tree.weight[node].conjugate() * below[node]


@kernel
def _close_loops(tree: Tree, signals: Complexes) -> None:
    """Find the loops' flows from what their ends differ by without them, and add them to the injections."""
    n, loops = len(tree.parent), len(tree.loop_weight)
    rise, flows, work = signals[n:], signals[2 * n :], signals[2 * n + loops :]
    for node in range(n):
        work[node] = signals[node]
    _backward(tree.parent, work)
    work[0] = rise[0]
    for node in range(1, n):
        work[node] = work[np.uint64(tree.parent[node])] + tree.weight[node] * work[node] + rise[node]
    for loop in range(loops):
        flows[loop] = -_over(flows[loop] + across(tree, loop, work), tree.loop_weight[loop])
    for node in range(n):
        work[node] = 0
    for step in range(len(tree.factors)):
        flows[np.uint64(tree.steps[step, 0])] += tree.factors[step] * flows[np.uint64(tree.steps[step, 1])]
    for loop in range(loops):
        _add_at_ends(tree, loop, flows[loop], signals)


@kernel
def _close_loops_adjoint(tree: Tree, weights: Complexes) -> None:
    n, loops = len(tree.parent), len(tree.loop_weight)
    below, pulls, work = weights[n:], weights[2 * n :], weights[2 * n + loops :]
    for node in range(n):
        work[node] = below[node]
    _backward(tree.parent, work)
    work[0] = weights[0]
    for node in range(1, n):
        own = tree.weight[node].conjugate() * work[node] + weights[node]
        work[node] = work[np.uint64(tree.parent[node])] + own
    for loop in range(loops):
        pulls[loop] += across(tree, loop, work)
    for node in range(n):
        work[node] = 0
    for step in range(len(tree.factors) - 1, -1, -1):
        source, target = np.uint64(tree.steps[step, 0]), np.uint64(tree.steps[step, 1])
        pulls[target] += tree.factors[step].conjugate() * pulls[source]
    for loop in range(loops):
        pulls[loop] = -_over(pulls[loop], tree.loop_weight[loop].conjugate())
        _add_at_ends(tree, loop, pulls[loop], below)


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
def across(tree: Tree, loop: int, values: Complexes) -> complex:
    """The difference between a loop's ends, of values given by node."""
    first = tree.loop_gain[loop, 0].conjugate() * values[tree.loop_nodes[loop, 0]]
    return complex(first + tree.loop_gain[loop, 1].conjugate() * values[tree.loop_nodes[loop, 1]])


@kernel
def _add_at_ends(tree: Tree, loop: int, amount: complex, values: Complexes) -> None:
    for end in range(2):
        values[tree.loop_nodes[loop, end]] += tree.loop_gain[loop, end] * amount


@kernel
def _over(a: complex, b: complex) -> complex:
    """a / b, without the guards that make a complex division slow."""
    return scaled(a * b.conjugate(), 1.0 / dot(b, b))
