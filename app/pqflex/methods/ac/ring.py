"""Trace the AC boundary: a ring of certified points, refined until every edge is close to the boundary.

The ends of an edge know the boundary's normal there. Where those promise more, a solve pushes the edge out.
Every other edge has its midpoint checked, which finds the dents and pulls the edge into them.
"""

from typing import NamedTuple

import numpy as np

from pqflex.geometry.jit import Bools, Complexes, Floats, Ints
from pqflex.geometry.outline import area
from pqflex.geometry.plane import diagonal
from pqflex.methods.ac.search import Search
from pqflex.methods.ac.solver import CERTIFIED, Solutions

FIRST_DIRECTIONS = np.exp(2j * np.pi * (np.arange(12) + 0.3) / 12)
FIRST_GAP = 1e-4  # of the units' total size
BULGE = 1e-3  # how much an edge may leave out, as a share of the region's size
DENT = 1e-4  # how far its midpoint may lie outside
THINNEST = 0.2  # a thin region's size counts as its width, but as no less than this share of its length
MIDPOINT_LEEWAY = 20.0
SIDEWAYS = 300.0
MOST_ROUNDS, MOST_POINTS = 16, 400
RETREATS = np.array([0, 0.01, 0.03, 0.1, 0.3, 0.6, 1])
OPEN, FLAT, CLOSED = 0, 1, 2


class Ring(NamedTuple):
    points: Solutions
    checked: bool  # whether every edge was


class Edges(NamedTuple):
    """Some edges of a ring."""

    first: Ints
    last: Ints
    start: Complexes
    chord: Complexes

    def only(self, chosen: Bools) -> "Edges":
        return Edges._make(part[chosen] for part in self)

    def place_of(self, points: Complexes) -> tuple[Floats, Floats]:
        """How far along each edge its point lies, as a share, and how far outside it."""
        local = (points - self.start) / self.chord
        return local.real, -local.imag * np.abs(self.chord)


def trace_ring(search: Search) -> Ring:
    points = _extreme_points(search)
    if len(points.imports) < 2:
        return Ring(points, checked=True)
    length = diagonal(points.imports)
    size = float(np.clip(2.5 * area(points.imports) / length, THINNEST * length, length))
    state, checked = np.full(len(points.imports), OPEN), True
    for round_ in range(MOST_ROUNDS):
        if round_ >= MOST_ROUNDS // 2 or len(state) > MOST_POINTS // 2:
            state[state == OPEN] = FLAT  # from here on, only dents matter
        edges, shares = _edges_to_solve(search, points, state, size)
        if not len(shares):
            return Ring(points, checked)
        found = _solve_across(search, points, edges, shares, size)
        checked &= bool((found.status == CERTIFIED).all())
        points, state = _insert(points, state, edges, shares, found, size)
        if len(state) > MOST_POINTS:
            break
    return Ring(points, checked=False)


def _extreme_points(search: Search) -> Solutions:
    """The farthest points in a few directions, without those that repeat or lie within the others."""
    nothing = np.zeros(len(FIRST_DIRECTIONS))
    found = search.farthest(FIRST_DIRECTIONS, nothing + 0j, nothing, FIRST_GAP * search.problem.size, None)
    kept = np.flatnonzero(found.status == CERTIFIED).tolist()
    imports, apart = found.imports.tolist(), max(BULGE * diagonal(found.imports[kept]), 1e-8)
    while len(kept) > 1:
        for i, point in enumerate(kept):
            arriving = imports[point] - imports[kept[i - 1]]
            leaving = imports[kept[(i + 1) % len(kept)]] - imports[point]
            turn = arriving.conjugate() * leaving
            if abs(arriving) < apart or (turn.imag < 0 < turn.real):
                del kept[i]
                break
        else:
            break
    return Solutions._make(part[kept] for part in found)


def _edges_to_solve(search: Search, points: Solutions, state: Ints, size: float) -> tuple[Edges, Floats]:
    """The edges that need a solve, and where along each. Closes the others."""
    first = np.flatnonzero(state != CLOSED)
    last = (first + 1) % len(state)
    edges = Edges(first, last, points.imports[first], points.imports[last] - points.imports[first])
    bulge, shares = _expected_bulge(edges, points.normal)
    needed = (state[first] == OPEN) & (bulge > BULGE * size)
    shares[~needed] = 0.5
    flat = edges.only(~needed)
    if len(flat.first):
        imports, sound = search.check(
            (points.dispatch[flat.first] + points.dispatch[flat.last]) / 2, MIDPOINT_LEEWAY
        )
        needed[~needed] = ~(sound & (flat.place_of(imports)[1] > -DENT * size))
    state[first[~needed]] = CLOSED
    return edges.only(needed), shares[needed]


def _expected_bulge(edges: Edges, normals: Complexes) -> tuple[Floats, Floats]:
    """The height and the place of the apex where the tangents at an edge's ends meet."""
    outward = -1j * edges.chord
    before = np.tan(np.clip(np.angle(outward * normals[edges.first].conj()), -1.5, 1.5))
    after = np.tan(np.clip(np.angle(normals[edges.last] * outward.conj()), -1.5, 1.5))
    convex = (before > 0) & (after > 0)
    shares = np.where(convex, after / np.where(convex, before + after, 1), 0.5)
    slope = np.where(convex, before * shares, np.maximum(np.abs(before), np.abs(after)) / 4)
    return slope * np.abs(edges.chord), np.clip(shares, 0.15, 0.85)


def _solve_across(search: Search, points: Solutions, edges: Edges, shares: Floats, size: float) -> Solutions:
    """The boundary point straight across from a place on each edge."""
    weights, lengths = shares[:, None], np.abs(edges.chord)
    dispatch, dual = (part[edges.first] * (1 - weights) + part[edges.last] * weights for part in points[-2:])
    between = Solutions(
        edges.first, edges.start + shares * edges.chord, -1j * edges.chord / lengths, dispatch, dual
    )
    found = search.farthest(between.normal, between.imports, SIDEWAYS / lengths, DENT * size, between)
    for edge in np.flatnonzero(found.status != CERTIFIED):
        _retreat(search, dispatch[edge], points.dispatch.mean(axis=0), found, edge)
        found.normal[edge], found.dual[edge] = between.normal[edge], 0
    return found


def _retreat(search: Search, dispatch: Complexes, inner: Complexes, found: Solutions, edge: int) -> None:
    """Where the solver fails, move a dispatch towards an inner one until a power flow certifies it."""
    candidates = dispatch + RETREATS[:, None] * (inner - dispatch)
    imports, sound = search.check(candidates)
    if sound.any():
        best = sound.argmax()
        found.status[edge], found.imports[edge], found.dispatch[edge] = (
            CERTIFIED,
            imports[best],
            candidates[best],
        )


def _insert(
    points: Solutions, state: Ints, edges: Edges, shares: Floats, found: Solutions, size: float
) -> tuple[Solutions, Ints]:
    along, height = edges.place_of(found.imports)
    new = (
        (found.status == CERTIFIED)
        & (np.abs(height) > DENT * size)
        & ((height < 0) | (np.abs(along - 0.5) < 0.5))
    )
    state[edges.first] = np.where(new, OPEN, np.where(shares == 0.5, CLOSED, FLAT))
    order = np.argsort(np.concatenate([np.arange(len(state)), edges.first[new] + 0.5]))
    if points.dual.shape[1] != found.dual.shape[1]:  # the search has taken on more rows
        points = points._replace(dual=np.zeros((len(state), found.dual.shape[1])))
    merged = Solutions._make(
        np.concatenate([old, added[new]])[order] for old, added in zip(points, found, strict=True)
    )
    return merged, np.concatenate([state, np.full(new.sum(), OPEN)])[order]
