"""Shrink a system to its coupled part: the paths from the root to its slabs and loops.

Every subtree that hangs from that part is eliminated on its own, and comes back as one block.
"""

from typing import NamedTuple

import numpy as np

from pqflex.geometry.convex import Polygons, place, polygon_at
from pqflex.geometry.elimination import Steps, eliminate
from pqflex.geometry.jit import Ints, compiled
from pqflex.geometry.system import Discs, Slabs, System
from pqflex.geometry.tree import Tree, on_paths_to


class Reduction(NamedTuple):
    system: System
    steps: Steps
    results: Ints  # for each block of the reduced system, its polygon among the steps
    feasible: bool


@compiled
def reduce(system: System) -> Reduction:
    tree, discs, slabs, n = system.tree, system.discs, system.slabs, len(system.tree.parent)
    slab_nodes = _nearest_live_nodes(system)[slabs.node]
    keep = on_paths_to(tree.parent, np.concatenate((slab_nodes, tree.loop_nodes.ravel())))
    steps, result, feasible = eliminate(system, keep)

    nodes, number = np.flatnonzero(keep), np.cumsum(keep) - 1
    loop_nodes = number[tree.loop_nodes.ravel()].reshape(-1, 2)
    small_tree = Tree(
        number[tree.parent[nodes]],
        tree.weight[nodes],
        loop_nodes,
        tree.loop_gain,
        tree.loop_weight,
        tree.loop_inverse,
    )
    signal = np.empty(len(discs.signal), np.int64)
    for disc, old in enumerate(discs.signal):
        signal[disc] = old - 2 * (n - len(nodes)) if old >= n else number[old] if keep[old] else -1
    d = np.flatnonzero(signal >= 0)
    block_node = np.flatnonzero(result[nodes] >= 0)
    results = result[nodes[block_node]]
    small = System(
        small_tree,
        _gather(steps.polygons, results),
        block_node,
        Discs(signal[d], discs.centre[d], discs.spoke[d]),
        Slabs(number[slab_nodes], slabs.direction, slabs.lowest, slabs.highest),
        system.shape,
    )
    return Reduction(small, steps, results, feasible)


@compiled
def _nearest_live_nodes(system: System) -> Ints:
    """Where nothing injects below an edge, both its ends have one potential, so the upper can stand for both."""
    tree = system.tree
    live = on_paths_to(tree.parent, np.concatenate((system.block_node, tree.loop_nodes.ravel())))
    nearest = np.arange(len(live))
    for node in range(1, len(live)):
        if not live[node]:
            nearest[node] = nearest[tree.parent[node]]
    return nearest


@compiled
def _gather(polygons: Polygons, chosen: Ints) -> Polygons:
    start = np.zeros(len(chosen) + 1, np.int64)
    for i in range(len(chosen)):
        start[i + 1] = start[i] + len(polygon_at(polygons, chosen[i]))
    corners = np.empty((start[-1], 2), np.complex128)
    for i in range(len(chosen)):
        place(polygon_at(polygons, chosen[i]), 1 + 0j, 0j, corners[start[i] :])
    return Polygons(corners, start)
