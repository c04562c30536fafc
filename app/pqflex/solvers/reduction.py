"""Shrink a system to its coupled part: the paths from the root to its slabs and loops.

Every subtree that hangs from that part is eliminated on its own, and comes back as one block.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Ints, compiled
from pqflex.geometry.convex import Polygons
from pqflex.solvers.elimination import Steps, eliminate
from pqflex.solvers.system import Discs, System
from pqflex.solvers.tree import on_paths_to


class Reduction(NamedTuple):
    system: System
    steps: Steps
    results: Ints  # for each block of the reduced system, its polygon among the steps
    feasible: bool


def reduce(system: System) -> Reduction:
    tree, discs, slabs = system.tree, system.discs, system.slabs
    loop_ends = tree.loop_nodes.ravel()
    # Where nothing injects below an edge, both its ends have one voltage: the upper can stand for both.
    live = on_paths_to(tree.parent, np.concatenate([system.block_node, loop_ends]))
    slab_nodes = _nearest_marked_above(tree.parent, live)[slabs.node]
    keep = on_paths_to(tree.parent, np.concatenate([slab_nodes, loop_ends]))
    steps, result, feasible = eliminate(system, keep)

    nodes, number = np.flatnonzero(keep), np.cumsum(keep) - 1
    kept_signals = np.concatenate([keep, keep, np.ones(len(tree.loop_impedance), bool)])
    discs = discs._replace(signal=np.where(kept_signals, np.cumsum(kept_signals) - 1, -1)[discs.signal])
    block_node = np.flatnonzero(result[nodes] >= 0)
    results = result[nodes[block_node]]
    small = System(
        tree._replace(
            parent=number[tree.parent[nodes]],
            impedance=tree.impedance[nodes],
            loop_nodes=number[tree.loop_nodes],
        ),
        _gather(steps.polygons, results),
        block_node,
        Discs._make(part[discs.signal >= 0] for part in discs),
        slabs._replace(node=number[slab_nodes]),
        system.shape,
    )
    return Reduction(small, steps, results, feasible)


@compiled
def _nearest_marked_above(parent: Ints, marked: Bools) -> Ints:
    nearest = np.empty_like(parent)
    for node in range(len(parent)):
        nearest[node] = node if marked[node] else nearest[parent[node]]
    return nearest


def _gather(polygons: Polygons, chosen: Ints) -> Polygons:
    sizes = polygons.start[chosen + 1] - polygons.start[chosen]
    start = np.concatenate([[0], np.cumsum(sizes)])
    return Polygons(
        polygons.corners[np.arange(start[-1]) + (polygons.start[chosen] - start[:-1]).repeat(sizes)], start
    )
