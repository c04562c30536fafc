"""A linear network on a tree with loops, applied by sweeps and never as a matrix (docs/method.md, eq. 2).

The currents that the nodes inject add up towards the root (BIBC, in Teng's notation). Their drops over the
edges' impedances add up to voltages away from it (BCBV). A loop is one more current, injected at both its
ends, that makes their voltages agree. These are the network's *signals*, and one array holds them: the
currents that leave the n nodes towards the root, their n voltages, and then the currents of the loops.

The network's *sources* have the same layout: what each node injects, a voltage in series with each node's
edge (for the root, its voltage), and one in each loop. A sweep takes one column of sources, or lanes of them.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Ints, compiled, kernel
from pqflex.compiled.lanes import Lanes, add_at, at, put
from pqflex.geometry.plane import dot, scaled


class Tree(NamedTuple):
    parent: Ints  # node 0 is the root, and a parent comes before its children
    impedance: Complexes  # of the edge to the parent
    loop_nodes: Ints  # (loops, 2)
    loop_gain: Complexes  # (loops, 2): what one unit of a loop's current injects at each end
    loop_impedance: Complexes  # never zero
    steps: Ints  # (steps, 2): the solve for the loops' currents, as x[target] += factor · x[source]
    factors: Complexes


def build_tree(
    parent: Ints, impedance: Complexes, loop_nodes: Ints, loop_gain: Complexes, loop_impedance: Complexes
) -> Tree:
    """Raises LinAlgError if the loops' currents are not determined."""
    no_steps = np.zeros((0, 2), np.int64), np.zeros(0, complex)
    if not len(loop_impedance):
        return Tree(parent, impedance, loop_nodes, loop_gain, loop_impedance, *no_steps)
    from pqflex.solvers.loops import loop_steps  # scipy is slow to load, and a radial grid does without

    edges = parent, impedance, loop_nodes, loop_gain, loop_impedance
    return Tree(*edges, *loop_steps(on_paths_to(parent, loop_nodes.ravel()), *edges))


def conjugate_tree(tree: Tree) -> Tree:
    """The network that maps conjugated injections to conjugated signals."""
    return Tree(*(part.conj() for part in tree))  # type: ignore[arg-type]


@kernel
def signal_count(tree: Tree) -> int:
    return 2 * len(tree.parent) + len(tree.loop_impedance)


@kernel
def sweep_size(tree: Tree) -> int:
    """The length of an array to sweep: the signals and, with loops, room to work in."""
    return signal_count(tree) + (len(tree.parent) if len(tree.loop_impedance) else 0)


@kernel
def series_source(current: int, nodes: int) -> int:
    """The voltage source in series with the edge or the loop that carries this current."""
    return current + nodes if current < nodes else current


@kernel
def clear_sources(tree: Tree, signals: Complexes) -> None:
    for signal in range(signal_count(tree)):
        put(signals, signal, 0j)


@kernel
def sweep(tree: Tree, signals: Complexes) -> None:
    """Turn sources into signals, in place."""
    _sweep(tree, signals, 0, len(tree.parent))


@kernel
def sweep_adjoint(tree: Tree, weights: Complexes) -> None:
    """Turn a weight for each signal into the gradient of Σ weight · signal by each source, in place."""
    _sweep(tree, weights, len(tree.parent), 0)


@kernel
def _sweep(tree: Tree, values: Complexes, backward: int, forward: int) -> None:
    """The n values from `backward` on add up towards the root, and those from `forward` on away from it.

    The network is reciprocal, so its adjoint is the same sweep with the two halves swapped, and conjugated.
    """
    n, loops, adjoint = len(tree.parent), len(tree.loop_impedance), backward > forward
    work = 2 * n + loops
    if loops:  # what their ends differ by without them gives the loops' currents
        for node in range(n):
            put(values, work + node, at(values, backward + node))
        _both_ways(tree, values, work, forward, work, adjoint)
        _close_loops(tree, values, backward, adjoint)
    _both_ways(tree, values, backward, forward, forward, adjoint)


@kernel
def _both_ways(tree: Tree, values: Complexes, currents: int, rises: int, out: int, adjoint: bool) -> None:
    for node in range(len(tree.parent) - 1, 0, -1):
        add_at(values, currents + at(tree.parent, node), at(values, currents + node))
    put(values, out, at(values, rises))
    for node in range(1, len(tree.parent)):
        drop = _conjugated_if(adjoint, at(tree.impedance, node)) * at(values, currents + node)
        put(values, out + node, at(values, out + at(tree.parent, node)) + (at(values, rises + node) + drop))


@kernel
def _close_loops(tree: Tree, values: Complexes, injections: int, adjoint: bool) -> None:
    n, loops, steps = len(tree.parent), len(tree.loop_impedance), len(tree.factors)
    first, work = 2 * n, 2 * n + loops
    for loop in range(loops):
        gap = at(values, first + loop)
        for end in range(2):
            gap = gap + tree.loop_gain[loop, end].conjugate() * at(values, work + tree.loop_nodes[loop, end])
        put(values, first + loop, gap if adjoint else _current_of(gap, tree.loop_impedance[loop]))
    for node in range(n):
        put(values, work + node, 0j)
    for count in range(steps):
        step = steps - 1 - count if adjoint else count
        target, source = tree.steps[step, int(adjoint)], tree.steps[step, 1 - int(adjoint)]
        factor = _conjugated_if(adjoint, at(tree.factors, step))
        add_at(values, first + target, factor * at(values, first + source))
    for loop in range(loops):
        if adjoint:
            put(
                values,
                first + loop,
                _current_of(at(values, first + loop), tree.loop_impedance[loop].conjugate()),
            )
        for end in range(2):
            injected = tree.loop_gain[loop, end] * at(values, first + loop)
            add_at(values, injections + tree.loop_nodes[loop, end], injected)


@kernel
def _current_of(gap: Lanes, impedance: complex) -> Lanes:
    """-gap / impedance, without the guards that make a complex division slow."""
    return gap * scaled(impedance.conjugate(), -1.0 / dot(impedance, impedance))


@kernel
def _conjugated_if(adjoint: bool, value: complex) -> complex:
    return complex(value.real, -value.imag if adjoint else value.imag)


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
