"""Minimise a quadratic on a tree network in O(n): the Newton step of the interior-point method.

Each signal s costs ½ sᵀ·hessian·s + gradient·s. Each node injects

    offset + feedback · (its potential) − compliance · (its price),

where a node's price is what one more unit injected there would cost. A subtree answers its parent's potential
and price with a flow and a pull on the potential, linearly. Those answers are built from the leaves up.
Where the network has loops or taps, that ends at its `core`.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, kernel
from pqflex.solvers.interior.core import Core, CoreStep, factorise_core, solve_core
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
from pqflex.solvers.tree import Tree

IDENTITY = (1.0, 0.0, 0.0, 1.0)
# What each edge keeps from the factorisation, for the solves.
FLOW_BY_OFFSET, FLOW_BY_PRICE, FLOW_BY_POTENTIAL, PULL_BY_PRICE, PULL_BY_FLOW = range(5)
PRICE_BY_PRICE, PRICE_BY_POTENTIAL, PRICE_BY_FLOW = range(5, 8)


class Quadratic(NamedTuple):
    hessian: Floats  # by signal; like the next two, `factorise` sums it up in place
    feedback: Floats  # by node
    compliance: Floats
    edge: Floats  # (nodes, 8, 4)
    core: CoreStep


class Sides(NamedTuple):
    """The right-hand side of a solve, which is spoilt by it, and its solution."""

    gradient: Complexes  # by signal
    offset: Complexes  # by node
    signals: Complexes
    price: Complexes  # by node
    taps: Complexes


@kernel
def factorise(tree: Tree, core: Core, q: Quadratic, tap_stiffness: float) -> None:
    n = len(tree.parent)
    for i in range(len(core.branches) - 1, -1 if len(core.nodes) else -2, -1):
        node = core.branches[i] if i >= 0 else 0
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
    if len(core.nodes):
        factorise_core(core, q.core, q.hessian, q.feedback, q.compliance, tap_stiffness)


@kernel
def solve(tree: Tree, core: Core, q: Quadratic, sides: Sides, mismatch_share: float) -> None:
    n, edges, nodes = len(tree.parent), q.edge, core.branches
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
    if len(core.nodes):
        solve_core(core, q.core, q.hessian, gradient, offset, mismatch_share, flow, price, sides.taps)
    else:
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
