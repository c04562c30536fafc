"""Seeded random systems. On a lattice, edges are parallel, limits coincide and ties abound."""

import numpy as np
import shapely

from pqflex.geometry.convex import Polygons, place, regular_polygon
from pqflex.solvers.system import Discs, Slabs, System
from pqflex.solvers.tree import build_tree


def draw(rng, size, lattice):
    values = rng.normal(size=(size, 2))
    return (np.round(values) if lattice else values) @ [1, 1j]


def hull(points):
    return shapely.MultiPoint(np.column_stack([np.real(points), np.imag(points)])).convex_hull


def as_polygon(points):
    """The points' hull, in the form of `convex.py`."""
    corners = np.array(
        list(dict.fromkeys(shapely.get_coordinates(shapely.orient_polygons(hull(points))) @ [1, 1j]))
    )
    edges = np.roll(corners, -1) - corners if len(corners) > 1 else np.ones(1)
    polygon = np.empty((len(corners), 2), complex)
    place(np.column_stack([corners, edges / abs(edges)]), 1 + 0j, 0j, polygon)
    return polygon


def random_tree(rng, nodes, loops, lattice=False):
    parent = np.array([0, *(rng.integers(max(node - 3, 0), node) for node in range(1, nodes))])
    weight = np.ones(nodes) * (1 - 1j) if lattice else rng.uniform(0.1, 1, (nodes, 2)) @ [1, -1j]
    weight[rng.random(nodes) < 0.15] = weight[0] = 0
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(loops)], np.int64).reshape(-1, 2)
    gain = np.column_stack(
        [-np.ones(loops) if lattice else -1 + 0.02 * draw(rng, loops, False), np.ones(loops)]
    )
    return build_tree(parent, 0.1 * weight, ends, gain.astype(complex), np.full(loops, 0.1 - 0.1j))


def random_system(seed, lattice):
    rng = np.random.default_rng(seed)
    nodes, blocks, loops = rng.integers(2, 12), rng.integers(1, 10), rng.choice([0, 0, 1, 3])
    polygons = [as_polygon(draw(rng, rng.choice([1, 2, 3, 8]), lattice)) for _ in range(blocks)]
    signals = np.concatenate([np.arange(1, nodes), 2 * nodes + np.arange(loops)])
    signals = np.sort(rng.choice(signals, len(signals) // 2))
    spoke = np.full(len(signals), 2 + 0j) if lattice else 1.5 * np.exp(draw(rng, len(signals), False) / 2)
    limited = np.flatnonzero(rng.random(nodes - 1) < 0.7) + 1
    direction = np.exp(0.0j if lattice else 0.1j * rng.normal(size=len(limited))) * np.ones(len(limited))
    room = np.full(len(limited), rng.choice([0.1, 0.2, 1.0]))
    return System(
        random_tree(rng, nodes, loops, lattice),
        Polygons(np.concatenate(polygons), np.cumsum([0, *map(len, polygons)])),
        rng.integers(nodes, size=blocks),
        Discs(signals, draw(rng, len(signals), lattice) / 2, spoke),
        Slabs(limited, direction, -room * rng.choice([0, 1, 1]), room),
        regular_polygon(int(rng.choice([4, 7, 16]))),
    )
