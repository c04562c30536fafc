"""Minimise a quadratic on a tree network in O(n): the Newton step of the interior-point method.

Each signal s costs ½ sᵀ·hessian·s + gradient·s. Each node injects

    offset + feedback · (its potential) − compliance · (its price),

where a node's price is what one more unit injected there would cost. A subtree answers its parent's potential
and price with a flow and a pull on the potential, linearly. Those answers are built from the leaves up.
Loops are closed afterwards by a small dense system, with four unknowns each: a flow and its multiplier.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.solvers.interior.planar_map import (
    accumulate,
    apply,
    inverse,
    load,
    minus,
    multiplication,
    plus,
    store,
    symmetric,
    times,
    transposed,
)
from pqflex.solvers.tree import Tree, across, on_paths_to, signal_count

IDENTITY = (1.0, 0.0, 0.0, 1.0)
# What each edge keeps from the factorisation, for the solves.
FLOW_BY_OFFSET, FLOW_BY_PRICE, FLOW_BY_POTENTIAL, PULL_BY_PRICE, PULL_BY_FLOW = range(5)
PRICE_BY_PRICE, PRICE_BY_POTENTIAL, PRICE_BY_FLOW = range(5, 8)


class Quadratic(NamedTuple):
    hessian: Floats  # by signal; like the next two, `factorise` sums it up in place
    feedback: Floats  # by node
    compliance: Floats
    edge: Floats  # (nodes, 8, 4)
    nodes: Ints  # all but the root
    loop_core: Ints  # those between the root and the loops
    loop_matrix: Floats
    loop_order: Ints


class Sides(NamedTuple):
    """The right-hand side of a solve, which is spoilt by it, and its solution."""

    gradient: Complexes  # by signal
    offset: Complexes  # by node
    mismatch: Complexes  # by loop: of its potentials, before the step
    signals: Complexes
    price: Complexes  # by node


@compiled
def new_quadratic(tree: Tree) -> Quadratic:
    n, unknowns = len(tree.parent), 4 * len(tree.loop_weight)
    return Quadratic(
        np.zeros((signal_count(tree), 4)),
        np.zeros((n, 4)),
        np.zeros((n, 4)),
        np.empty((n, 8, 4)),
        np.arange(n)[1:],
        np.flatnonzero(on_paths_to(tree.parent, tree.loop_nodes.ravel()))[1:],
        np.empty((unknowns + 1, unknowns)),  # the last row is for a right-hand side
        np.empty(unknowns, np.int64),
    )


@compiled
def new_sides(tree: Tree) -> Sides:
    n, signals = len(tree.parent), signal_count(tree)
    return Sides(
        np.zeros(signals, np.complex128),
        np.zeros(n, np.complex128),
        np.zeros(len(tree.loop_weight), np.complex128),
        np.zeros(signals, np.complex128),
        np.zeros(n, np.complex128),
    )


@kernel
def factorise(tree: Tree, q: Quadratic, spare: Sides) -> None:
    n = len(tree.parent)
    for node in range(n - 1, -1, -1):
        weight, stiffness = multiplication(tree.weight[node]), load(q.hessian[n + node])
        feedback, edge = load(q.feedback[node]), q.edge[node]
        echo = inverse(minus(IDENTITY, times(feedback, weight)))
        compliance = times(times(echo, load(q.compliance[node])), transposed(echo))
        feedback = times(echo, feedback)
        price_by_potential = times(transposed(weight), stiffness)
        price_by_flow = plus(times(price_by_potential, weight), load(q.hessian[node]))
        give = inverse(plus(IDENTITY, times(compliance, price_by_flow)))
        flow_by_price = symmetric(times(give, compliance))
        flow_by_potential = minus(times(give, feedback), times(flow_by_price, price_by_potential))
        pull_by_flow = plus(transposed(price_by_potential), times(transposed(feedback), price_by_flow))
        store(edge[FLOW_BY_OFFSET], times(give, echo))
        store(edge[FLOW_BY_PRICE], flow_by_price)
        store(edge[FLOW_BY_POTENTIAL], flow_by_potential)
        store(edge[PULL_BY_PRICE], transposed(feedback))
        store(edge[PULL_BY_FLOW], pull_by_flow)
        store(edge[PRICE_BY_PRICE], transposed(echo))
        store(edge[PRICE_BY_POTENTIAL], price_by_potential)
        store(edge[PRICE_BY_FLOW], price_by_flow)
        if node:
            up = tree.parent[node]
            passed = plus(
                times(transposed(feedback), price_by_potential), times(pull_by_flow, flow_by_potential)
            )
            accumulate(q.hessian[n + up], symmetric(plus(stiffness, passed)))
            accumulate(q.feedback[up], flow_by_potential)
            accumulate(q.compliance[up], flow_by_price)
    if len(tree.loop_weight):
        _factorise_loops(tree, q, spare)


@kernel
def solve(tree: Tree, q: Quadratic, sides: Sides, spare: Sides) -> None:
    n, loops = len(tree.parent), len(tree.loop_weight)
    if loops:
        for node in range(n):
            spare.offset[node] = sides.offset[node]
        for signal in range(2 * n):
            spare.gradient[signal] = sides.gradient[signal]
        _solve_tree(tree, q.edge, q.nodes, spare)
        unknowns = q.loop_matrix[-1]
        for loop in range(loops):
            flow_fault = across(tree, loop, spare.price) + sides.gradient[2 * n + loop]
            _put(unknowns, loop, -flow_fault, -across(tree, loop, spare.signals[n:]) - sides.mismatch[loop])
        _substitute(q.loop_matrix, q.loop_order, unknowns)
        for loop in range(loops):
            sides.signals[2 * n + loop] = complex(unknowns[4 * loop], unknowns[4 * loop + 1])
            multiplier = complex(unknowns[4 * loop + 2], unknowns[4 * loop + 3])
            _drive(tree, sides, loop, sides.signals[2 * n + loop], multiplier)
    _solve_tree(tree, q.edge, q.nodes, sides)


@kernel
def _solve_tree(tree: Tree, edges: Floats, nodes: Ints, sides: Sides) -> None:
    n = len(tree.parent)
    gradient, pull, offset = sides.gradient, sides.gradient[n:], sides.offset
    flow, potential, price = sides.signals, sides.signals[n:], sides.price
    for i in range(len(nodes) - 1, -1, -1):
        node = np.uint64(nodes[i])
        edge, up = edges[node], np.uint64(tree.parent[node])
        toll = gradient[node] + tree.weight[node].conjugate() * pull[node]
        own = apply(load(edge[FLOW_BY_OFFSET]), offset[node]) - apply(load(edge[FLOW_BY_PRICE]), toll)
        pull[up] += pull[node] + apply(load(edge[PULL_BY_PRICE]), toll) + apply(load(edge[PULL_BY_FLOW]), own)
        offset[up] += own
        gradient[node], flow[node] = toll, own
    root = edges[0]
    flow[0] = apply(load(root[FLOW_BY_OFFSET]), offset[0]) - apply(load(root[FLOW_BY_PRICE]), gradient[0])
    potential[0], price[0] = 0, gradient[0] + apply(load(root[PRICE_BY_FLOW]), flow[0])
    for i in range(len(nodes)):
        node = np.uint64(nodes[i])
        edge, up = edges[node], np.uint64(tree.parent[node])
        own = flow[node] + apply(load(edge[FLOW_BY_POTENTIAL]), potential[up])
        own -= apply(load(edge[FLOW_BY_PRICE]), price[up])
        toll = gradient[node] + apply(load(edge[PRICE_BY_POTENTIAL]), potential[up])
        toll += apply(load(edge[PRICE_BY_FLOW]), own)
        flow[node], potential[node] = own, potential[up] + tree.weight[node] * own
        price[node] = apply(load(edge[PRICE_BY_PRICE]), price[up] + toll)


@kernel
def _drive(tree: Tree, sides: Sides, loop: int, flow: complex, multiplier: complex) -> None:
    for end in range(2):
        node, gain = tree.loop_nodes[loop, end], tree.loop_gain[loop, end]
        sides.offset[node] += gain * flow
        sides.gradient[len(tree.parent) + node] += gain * multiplier


@kernel
def _put(vector: Floats, loop: int, first: complex, second: complex) -> None:
    store(vector[4 * loop :], (first.real, first.imag, second.real, second.imag))


@kernel
def _factorise_loops(tree: Tree, q: Quadratic, spare: Sides) -> None:
    """The matrix is symmetric, so the answer to each unknown is written as a row."""
    n, loops = len(tree.parent), len(tree.loop_weight)
    for unknown in range(4 * loops):
        driven, part = divmod(unknown, 4)
        flow, multiplier = (1 + 0j, 1j, 0j, 0j)[part], (0j, 0j, 1 + 0j, 1j)[part]
        spare.offset[0] = spare.gradient[0] = 0
        for node in q.loop_core:
            spare.offset[node] = spare.gradient[node] = spare.gradient[n + node] = 0
        _drive(tree, spare, driven, flow, multiplier)
        _solve_tree(tree, q.edge, q.loop_core, spare)
        for loop in range(loops):
            flow_fault, mismatch = across(tree, loop, spare.price), across(tree, loop, spare.signals[n:])
            if loop == driven:
                flow_fault += apply(load(q.hessian[2 * n + loop]), flow)
                flow_fault += tree.loop_weight[loop].conjugate() * multiplier
                mismatch += tree.loop_weight[loop] * flow
            _put(q.loop_matrix[unknown], loop, flow_fault, mismatch)
    _decompose(q.loop_matrix, q.loop_order)


@kernel
def _decompose(matrix: Floats, order: Ints) -> None:
    """LU with partial pivoting, in place. LAPACK's call overhead is larger than these matrices' work."""
    size = len(order)
    for k in range(size):
        order[k] = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[order[k], k]):
                order[k] = row
        for column in range(size):
            matrix[k, column], matrix[order[k], column] = matrix[order[k], column], matrix[k, column]
        source = matrix[k, k + 1 :]
        for row in range(k + 1, size):
            matrix[row, k] /= matrix[k, k]
            factor, target = matrix[row, k], matrix[row, k + 1 :]
            for column in range(len(source)):
                target[column] -= factor * source[column]


@kernel
def _substitute(matrix: Floats, order: Ints, vector: Floats) -> None:
    for row in range(len(order)):
        vector[row], vector[order[row]] = vector[order[row]], vector[row]
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
    for row in range(len(order) - 1, -1, -1):
        for column in range(row + 1, len(order)):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
