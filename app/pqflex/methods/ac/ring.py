"""Trace the AC boundary: a ring of certified points, refined until every edge is close to the boundary.

The ends of an edge know the boundary's normal there. Where those promise more, a solve pushes the edge out.
Every other edge has its midpoint checked, which finds the dents and pulls the edge into them. Where a normal
shows the boundary heading inwards, the edge is halved even if its midpoint holds: it may be an S-curve.
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.ders.capability import allows
from pqflex.geometry.outline import area, nearest_edge, nearest_in
from pqflex.geometry.plane import diagonal, dot, length, outward
from pqflex.methods.ac.search import Search
from pqflex.methods.ac.solver import CERTIFIED, Solutions
from pqflex.network.certificate import MIDPOINT_LEEWAY

LOOSE = 5e-3  # of the region's length: first points that may fall short by more are found again
THINNEST = 0.1  # a thin region's size counts as its width, but as no less than this share of its length
ON_RING_MVA = 1e-8
SIDEWAYS = 300.0
MOST_ROUNDS, MOST_POINTS = 24, 400
RETREATS = np.array([0, 0.01, 0.03, 0.1, 0.3, 0.6, 0.8, 0.9, 1])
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
    extent = diagonal(points.imports)
    size = min(max(2.5 * area(points.imports) / extent, THINNEST * extent), extent)
    if size <= THINNEST * extent:
        search.refine()
    shortest = search.fineness.shortest * extent
    state, checked = np.full(len(points.imports), OPEN), True
    for round_ in range(MOST_ROUNDS):
        if round_ >= search.fineness.rounds or len(state) > MOST_POINTS // 2:
            state[state == OPEN] = FLAT  # from here on, only dents matter
        state[np.abs(np.diff(points.imports, append=points.imports[0])) < shortest] = CLOSED
        edges, shares, dips = _edges_to_solve(search, points, state, size)
        if not len(shares):
            if not (widened := _with_present_point(search, points, state)):
                return Ring(points, checked)
            points, state = widened
            continue
        found = _solve_across(search, points, edges, shares, size)
        checked &= bool((found.status == CERTIFIED).all())
        points, state = _insert(search, points, state, edges, shares, dips, found, size)
        if len(state) > MOST_POINTS:
            break
    return Ring(points, checked=False)


def _extreme_points(search: Search) -> Solutions:
    """The farthest points in a few directions, without those that repeat or lie within the others."""
    count = search.fineness.directions
    directions, nothing = np.exp(2j * np.pi * (np.arange(count) + 0.3) / count), np.zeros(count)
    found = search.farthest(
        directions,
        nothing.astype(complex),
        nothing,
        search.fineness.first_gap * search.problem.size,
        None,
    )
    if search.guard and (found.status != CERTIFIED).any():  # as where an outage has no power flow
        inner = found.dispatch[found.status == CERTIFIED]
        inner = inner.mean(axis=0) if len(inner) else search.problem.centre
        for way in np.flatnonzero(found.status != CERTIFIED).tolist():
            if allows(search.units, found.dispatch[way]):
                _retreat(search, found.dispatch[way], inner, found, way)
    size = diagonal(found.imports[found.status == CERTIFIED])
    if 0 < LOOSE * size < search.fineness.first_gap * search.problem.size:  # the grid, not the units, sets it
        gap, near = search.fineness.first_gap * size, (found.dispatch, found.dual)
        again = search.farthest(directions, nothing.astype(complex), nothing, gap, near)
        found = again if (again.status == CERTIFIED).all() else found
    kept = np.flatnonzero(found.status == CERTIFIED).tolist()
    imports, apart = found.imports.tolist(), max(search.fineness.bulge * diagonal(found.imports[kept]), 1e-8)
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


def _with_present_point(search: Search, points: Solutions, state: Ints) -> tuple[Solutions, Ints] | None:
    """With all PV at its cap, the grid runs on the very boundary, which the ring's edges cut off."""
    present, vertices = search.point.dispatch[None, :], points.imports
    imports, sound = search.check(present)
    cut_off = sound[0] and abs(nearest_in(vertices, imports[0]) - imports[0]) > ON_RING_MVA
    if not (cut_off and allows(search.units, present[0])):
        return None
    edge = nearest_edge(vertices, imports[0])[0]
    point = Solutions(np.full(1, CERTIFIED), imports, points.normal[[edge]], present, points.dual[[edge]])
    # The ring is turned to start there, and the point stands in for any end of the edge that is next to it.
    order = np.roll(np.arange(len(state)), -edge - 1)
    close = np.abs(vertices[order] - imports[0]) < search.fineness.shortest * diagonal(vertices)
    order = order[int(close[0]) : len(order) - int(close[-1])]
    widened = Solutions._make(
        np.concatenate([new, old[order]]) for old, new in zip(points, point, strict=True)
    )
    return widened, np.concatenate([[FLAT], state[order[:-1]], [FLAT]])


def _edges_to_solve(
    search: Search, points: Solutions, state: Ints, size: float
) -> tuple[Edges, Floats, Bools]:
    """The edges that need a solve, where along each, and which of them dip. Closes the others."""
    first = np.flatnonzero(state != CLOSED)
    last = (first + 1) % len(state)
    edges = Edges(first, last, points.imports[first], points.imports[last] - points.imports[first])
    bulge, shares, dip = _read_normals(edges, points.normal)
    dips = (dip > search.fineness.dip * diagonal(points.imports)) & (len(points.imports) > 2)
    needed = dips | ((state[first] == OPEN) & (bulge > search.fineness.bulge * size))
    shares[dips | ~needed] = 0.5
    flat = edges.only(~needed)
    if len(flat.first):
        imports, sound = search.check(
            (points.dispatch[flat.first] + points.dispatch[flat.last]) / 2, MIDPOINT_LEEWAY
        )
        needed[~needed] = ~(sound & (flat.place_of(imports)[1] > -search.fineness.dent * size))
    state[first[~needed]] = CLOSED
    return edges.only(needed), shares[needed], dips[needed]


@compiled
def _read_normals(edges: Edges, normals: Complexes) -> tuple[Floats, Floats, Floats]:
    """For each edge: the height and the place of the apex where the tangents at its ends meet, and the depth
    of the dent that they hint at by heading inwards.
    """
    bulge, shares, dip = np.empty(len(edges.first)), np.empty(len(edges.first)), np.empty(len(edges.first))
    for edge in range(len(edges.first)):
        chord, first, last = edges.chord[edge], normals[edges.first[edge]], normals[edges.last[edge]]
        before, after = _slope(outward(chord) * first.conjugate()), _slope(last * outward(chord).conjugate())
        convex = before > 0 and after > 0
        share = after / (before + after) if convex else 0.5
        bulge[edge] = length(chord) * (before * share if convex else max(abs(before), abs(after)) / 4)
        shares[edge] = min(max(share, 0.15), 0.85)
        dip[edge] = (
            max(dot(first, chord) / max(length(first), 1e-300), -dot(last, chord) / max(length(last), 1e-300))
            / 4
        )
    return bulge, shares, dip


@kernel
def _slope(turn: complex) -> float:
    return math.tan(min(max(math.atan2(turn.imag, turn.real), -1.5), 1.5))


def _solve_across(search: Search, points: Solutions, edges: Edges, shares: Floats, size: float) -> Solutions:
    """The boundary point straight across from a place on each edge."""
    found = _solve_from(search, points, edges, shares, shares, size)
    # A deep dent may be only a local optimum, halfway between two ways to run the grid. Try from each end.
    for end in (0.0, 1.0):
        deep = (found.status != CERTIFIED) | (
            edges.place_of(found.imports)[1] < -search.fineness.bulge * size
        )
        if not deep.any():
            return found
        doubtful, which = edges.only(deep), np.flatnonzero(deep)
        other = _solve_from(search, points, doubtful, shares[deep], np.full(len(which), end), size)
        higher = doubtful.place_of(other.imports)[1] > doubtful.place_of(found.imports[deep])[1]
        better = (other.status == CERTIFIED) & (higher | (found.status[deep] != CERTIFIED))
        found = _with_rows_of(other, found)
        for part, improved in zip(found, other, strict=True):
            part[which[better]] = improved[better]
    for edge in np.flatnonzero(found.status != CERTIFIED).tolist():
        middle = (points.dispatch[edges.first[edge]] + points.dispatch[edges.last[edge]]) / 2
        _retreat(search, middle, points.dispatch.mean(axis=0), found, edge)
        found.normal[edge], found.dual[edge] = -1j * edges.chord[edge], 0
    return found


def _solve_from(
    search: Search, points: Solutions, edges: Edges, shares: Floats, start_shares: Floats, size: float
) -> Solutions:
    weights, lengths = start_shares[:, None], np.abs(edges.chord)
    dispatch = points.dispatch[edges.first] * (1 - weights) + points.dispatch[edges.last] * weights
    dual = points.dual[edges.first] * (1 - weights) + points.dual[edges.last] * weights
    normal, through = -1j * edges.chord / lengths, edges.start + shares * edges.chord
    return search.farthest(normal, through, SIDEWAYS / lengths, search.fineness.dent * size, (dispatch, dual))


def _with_rows_of(newer: Solutions, older: Solutions) -> Solutions:
    """Once the search has taken on the rows that it had screened out, older duals mean nothing."""
    rows = newer.dual.shape[1]
    return older if older.dual.shape[1] == rows else older._replace(dual=np.zeros((len(older.dual), rows)))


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
    search: Search,
    points: Solutions,
    state: Ints,
    edges: Edges,
    shares: Floats,
    dips: Bools,
    found: Solutions,
    size: float,
) -> tuple[Solutions, Ints]:
    along, height = edges.place_of(found.imports)
    pushes_out = (height > search.fineness.dent * size) & (along > 0) & (along < 1)
    # Across a short edge that is askew, the line runs along the boundary and meets it far away.
    pushes_out &= height < np.abs(edges.chord)
    halves = dips & (np.abs(height) <= search.fineness.dent * size) & (np.abs(along - 0.5) < 0.25)
    splits = (found.status == CERTIFIED) & (pushes_out | halves | (height < -search.fineness.dent * size))
    new = splits | ((found.status == CERTIFIED) & (height < -search.fineness.noted * size))
    state[edges.first] = np.where(splits, OPEN, np.where(shares == 0.5, CLOSED, FLAT))
    order = np.argsort(np.concatenate([np.arange(len(state)), edges.first[new] + 0.5]))
    points = _with_rows_of(found, points)
    merged = Solutions._make(
        np.concatenate([old, added[new]])[order] for old, added in zip(points, found, strict=True)
    )
    return merged, np.concatenate([state, state[edges.first[new]]])[order]
