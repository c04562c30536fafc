"""Find the limits that can bind, in one pass over the tree. Most never do.

Each flow is bounded by its reach in a few fixed directions. Reaches add up towards the root, so no polygon
is built.
"""

import math

import numpy as np

from pqflex.compiled.jit import Bools, Floats, compiled, kernel
from pqflex.geometry.convex import POINT, farthest_corner, polygon_at
from pqflex.geometry.plane import cross, dot, length
from pqflex.solvers.system import Discs, Slabs, System, apothem
from pqflex.solvers.tree import clear_sources, sweep_adjoint, sweep_size

DIRECTIONS = 32
STEP = 2 * math.pi / DIRECTIONS
COMPASS = np.exp(1j * STEP * np.arange(DIRECTIONS + 1))
OVERSHOOT = 1 / math.cos(STEP / 2)  # how far a set can reach between two directions


def drop_idle_limits(system: System) -> System:
    """The same feasible set, without the limits that the others imply."""
    discs, lows, highs = limits_that_can_bind(system, 1.0, 0.0)
    slabs = lows | highs
    return system._replace(
        discs=Discs._make(part[discs] for part in system.discs),
        slabs=Slabs._make(part[slabs] for part in system.slabs),
    )


@compiled
def limits_that_can_bind(system: System, share: float, margin: float) -> tuple[Bools, Bools, Bools]:
    """Mark the discs, the slabs' lows and their highs.

    For a network that is only nearly linear, a limit is marked as soon as this share of its room can be used
    up, or a slab's can to within the margin.
    """
    reach = np.zeros((len(system.tree.parent), DIRECTIONS))
    _add_blocks(system, reach)
    _add_loops(system, reach)
    discs = _screen_discs(system, reach, share)
    lows, highs = _screen_slabs(system, reach, share, margin)
    return discs, lows, highs


@kernel
def _add_blocks(system: System, reach: Floats) -> None:
    for block in range(len(system.block_node)):
        polygon, corner = polygon_at(system.blocks, block), 0
        for way in range(DIRECTIONS):
            corner = farthest_corner(polygon, COMPASS[way], corner)
            reach[system.block_node[block], way] += dot(COMPASS[way], polygon[corner, POINT])


@compiled
def _add_loops(system: System, reach: Floats) -> None:
    """Count each loop's flow as a block at both its ends, as large as that flow can get."""
    tree, n = system.tree, len(system.tree.parent)
    loops = len(tree.loop_impedance)
    largest, gradient = np.zeros(loops), np.empty(sweep_size(tree), np.complex128)
    radius = np.zeros(n)
    for node in range(n if loops else 0):
        radius[node] = _radius(reach[node], 0j)
    for loop in range(loops):
        clear_sources(tree, gradient)
        gradient[2 * n + loop] = 1
        sweep_adjoint(tree, gradient)
        for node in range(n):
            largest[loop] += length(gradient[node]) * radius[node]
        for end in range(2):
            for way in range(DIRECTIONS):
                reach[tree.loop_nodes[loop, end], way] += length(tree.loop_gain[loop, end]) * largest[loop]


@compiled
def _screen_discs(system: System, reach: Floats, share: float) -> Bools:
    """Add up the reaches from the leaves, cutting each down to the discs that it passes."""
    discs, parent = system.discs, system.tree.parent
    can_bind = np.ones(len(discs.signal), np.bool_)
    disc = len(discs.signal) - 1
    for node in range(len(parent) - 1, 0, -1):
        while disc >= 0 and discs.signal[disc] >= node:
            if discs.signal[disc] == node:
                radius, centre = length(discs.spoke[disc]), discs.centre[disc]
                can_bind[disc] = _radius(reach[node], centre) > share * radius * apothem(system.shape)
                for way in range(DIRECTIONS if can_bind[disc] else 0):
                    reach[node, way] = min(reach[node, way], dot(COMPASS[way], centre) + radius)
            disc -= 1
        for way in range(DIRECTIONS):
            reach[parent[node], way] += reach[node, way]
    return can_bind


@compiled
def _screen_slabs(system: System, reach: Floats, share: float, margin: float) -> tuple[Bools, Bools]:
    """Carry an interval for each voltage away from the root, cutting it down to the slabs on its way."""
    slabs, tree, n = system.slabs, system.tree, len(system.tree.parent)
    slab_at = np.full(n, -1)
    for slab in range(len(slabs.node)):
        slab_at[slabs.node[slab]] = slab
    lows, highs = np.ones(len(slabs.node), np.bool_), np.ones(len(slabs.node), np.bool_)
    direction = np.ones(n, np.complex128)
    low, high, radius = np.zeros(n), np.zeros(n), np.zeros(n)
    for node in range(1, n):
        up, slab = tree.parent[node], slab_at[node]
        direction[node] = slabs.direction[slab] if slab >= 0 else direction[up]
        skew = length(direction[node] - direction[up]) * radius[up]
        pull = tree.impedance[node].conjugate() * direction[node]
        low[node] = low[up] - (skew + _reach_towards(reach[node], -pull)) / share
        high[node] = high[up] + (skew + _reach_towards(reach[node], pull)) / share
        radius[node] = radius[up] + length(tree.impedance[node]) * _radius(reach[node], 0j)
        if slab >= 0:
            lows[slab] = low[node] - margin < slabs.lowest[slab]
            highs[slab] = high[node] + margin > slabs.highest[slab]
            low[node], high[node] = max(low[node], slabs.lowest[slab]), min(high[node], slabs.highest[slab])
    return lows, highs


@kernel
def _radius(reach: Floats, centre: complex) -> float:
    farthest = 0.0
    for way in range(DIRECTIONS):
        farthest = max(farthest, reach[way] - dot(COMPASS[way], centre))
    return farthest * OVERSHOOT


@kernel
def _reach_towards(reach: Floats, direction: complex) -> float:
    way = int(np.floor(math.atan2(direction.imag, direction.real) / STEP)) % DIRECTIONS
    first, second = cross(direction, COMPASS[way + 1]), cross(COMPASS[way], direction)
    return float(first * reach[way] + second * reach[(way + 1) % DIRECTIONS]) / math.sin(STEP)
