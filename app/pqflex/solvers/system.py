"""The linear system to project: blocks that inject into a tree, under limits on its signals.

Each block chooses a point of its own polygon. The projection is the set of flows at the root.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.convex import HEADING, POINT, Polygons, polygon_at
from pqflex.geometry.plane import dot, length, outward, scaled
from pqflex.solvers.tree import Tree, clear_sources, sweep, sweep_size


class Discs(NamedTuple):
    """Limits on flows: each keeps one in a regular polygon, given by its centre and a spoke to a corner."""

    signal: Ints  # ascending
    centre: Complexes
    spoke: Complexes


class Slabs(NamedTuple):
    """Limits on voltages: lowest ≤ direction · voltage ≤ highest, with a direction of unit length."""

    node: Ints
    direction: Complexes
    lowest: Floats
    highest: Floats


class System(NamedTuple):
    tree: Tree
    blocks: Polygons
    block_node: Ints
    discs: Discs
    slabs: Slabs
    shape: Complexes  # the regular polygon of all discs, in the unit circle


class Projection(NamedTuple):
    """A convex polygon and, where asked for, what each block injects at each of its vertices."""

    vertices: Complexes
    choices: Complexes  # (vertices, blocks)

    @classmethod
    def empty(cls, blocks: int) -> "Projection":
        return cls(np.zeros(0, complex), np.zeros((0, blocks), complex))


@kernel
def apothem(shape: Complexes) -> float:
    return dot(outward(shape[0, HEADING]), shape[0, POINT])


@kernel
def disc_side(discs: Discs, disc: int, shape: Complexes, side: int) -> tuple[complex, float]:
    """One side of a disc as (normal, bound)."""
    radius = length(discs.spoke[disc])
    normal = outward(shape[side, HEADING]) * scaled(discs.spoke[disc], 1.0 / radius)
    return normal, dot(normal, discs.centre[disc]) + radius * apothem(shape)


@kernel
def side_towards(discs: Discs, disc: int, shape: Complexes, flow: complex) -> int:
    """The side of a disc that a flow comes nearest to, or passes most."""
    ray = (flow - discs.centre[disc]) * discs.spoke[disc].conjugate()
    return int(np.floor(np.arctan2(ray.imag, ray.real) * len(shape) / (2 * np.pi))) % len(shape)


@kernel
def respond(system: System, choice: Complexes, signals: Complexes) -> None:
    """The signals when each block injects its entry of `choice`."""
    clear_sources(system.tree, signals)
    for block in range(len(choice)):
        signals[system.block_node[block]] += choice[block]
    sweep(system.tree, signals)


@compiled
def limits_reached(system: System, choice: Complexes, margin: float) -> Bools:
    """Which limits a choice comes within `margin` of: the discs, the slabs' lows, then the slabs' highs."""
    discs, slabs, n = system.discs, system.slabs, len(system.tree.parent)
    signals = np.empty(sweep_size(system.tree), np.complex128)
    respond(system, choice, signals)
    reached = np.empty(len(discs.signal) + 2 * len(slabs.node), np.bool_)
    for disc in range(len(discs.signal)):
        flow = signals[discs.signal[disc]]
        normal, bound = disc_side(discs, disc, system.shape, side_towards(discs, disc, system.shape, flow))
        reached[disc] = dot(normal, flow) > bound - margin * length(discs.spoke[disc])
    for slab in range(len(slabs.node)):
        level = dot(slabs.direction[slab], signals[n + slabs.node[slab]])
        reached[len(discs.signal) + slab] = level < slabs.lowest[slab] + margin
        reached[len(discs.signal) + len(slabs.node) + slab] = level > slabs.highest[slab] - margin
    return reached


@compiled
def slabs_hold(system: System, choices: Complexes) -> bool:
    slabs, n = system.slabs, len(system.tree.parent)
    signals = np.empty(sweep_size(system.tree), np.complex128)
    for choice in choices:
        respond(system, choice, signals)
        for slab in range(len(slabs.node)):
            level = dot(slabs.direction[slab], signals[n + slabs.node[slab]])
            if not slabs.lowest[slab] - 1e-11 <= level <= slabs.highest[slab] + 1e-11:
                return False
    return True


@kernel
def blocks_at_limit(system: System, choice: Complexes, margin: float) -> bool:
    """Whether any block is within `margin` of the boundary of its polygon."""
    for block in range(len(choice)):
        polygon = polygon_at(system.blocks, block)
        for edge in range(len(polygon)):
            if dot(outward(polygon[edge, HEADING]), polygon[edge, POINT] - choice[block]) < margin:
                return True
    return False
