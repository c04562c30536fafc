"""Trace the boundary: certified points in order, refined until every edge is close to it (docs/method.md).

The ends of an edge know the boundary's normal there. Where those promise more, a solve pushes the edge out.
On every other edge, a solve only has to reach the middle; where it cannot, it has found a dent. Where a normal
shows the boundary heading inwards, the edge is halved even if its middle holds: it may be an S-curve.
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.hull import hull_corners
from pqflex.geometry.outline import area, nearest_edge, nearest_in
from pqflex.geometry.plane import cross, crosses, diagonal, dot, length, outward, scaled
from pqflex.methods.accuracy import (
    AC,
    LANDING,
    LONG_EDGE_STEP,
    MOST_ROUNDS,
    LONGEST_IN_DENT,
    MOST_POINTS,
    MOST_SLIP,
    THINNEST,
    Accuracy,
)
from pqflex.methods.objective import across
from pqflex.methods.problem import Problem, Solution, joined, replaced

ON_BOUNDARY_MVA = 1e-8
TWIST = 0.01  # a length: a shallower dent can only twist the boundary a little, which is mended afterwards
OPEN, FLAT, CLOSED = 0, 1, 2  # an edge may promise more; it only needs its middle checked; it is done


class Trace(NamedTuple):
    points: Solution  # counter-clockwise
    sag: Floats  # by edge: how far the boundary may lie inside its middle
    checked: bool  # whether every edge was


class Edges(NamedTuple):
    """Those that need a solve."""

    first: Ints
    share: Floats  # where along it
    point: Complexes
    chord: Complexes
    enough: Floats
    step: Floats
    dips: Bools


def trace(problem: Problem, extremes: Solution) -> Trace:
    """`extremes` are certified points all round."""
    points, accuracy = _hull_of(extremes, problem.accuracy), problem.accuracy
    size, width = diagonal(points.imports), width_of(points.imports)
    thin = width <= THINNEST * size
    if thin or problem.network.has_steps:  # a coarse edge could cut across a thin region, or across a step
        outside = min(accuracy.outside, accuracy.dent if thin else LANDING / 2)
        accuracy = accuracy._replace(
            shallow=AC.shallow, shortest=AC.shortest, outside=outside, refinements=accuracy.refinements + 2
        )
    state = np.full(len(points.imports), OPEN if len(points.imports) > 1 else CLOSED)
    sag, checked = np.zeros(len(state)), True
    for round_ in range(MOST_ROUNDS):
        if round_ == 0 or not (state != CLOSED).any():
            points, state, sag = _with_present_point(problem, points, state, sag, size)
        pushes = round_ < accuracy.refinements and len(state) < MOST_POINTS // 2
        edges = _edges_to_solve(
            accuracy, points.imports, points.multipliers[:, 0].copy(), state, pushes, size, width
        )
        if not len(edges.first):
            return Trace(points, sag, checked)
        found = _solve_across(problem, points, edges, width, thin)
        order, state, sag = _insert(accuracy, state, sag, edges, found.certified, found.imports, size)
        checked &= bool(found.certified.all())
        if round_ < 2:
            order, state, sag = _without_notches(
                np.concatenate([points.imports, found.imports]),
                order,
                state,
                sag,
                edges,
                accuracy.bulge * width,
            )
        points = joined(points, found).only(order)
        if len(state) > MOST_POINTS:
            break
    return Trace(points, sag, checked=False)


def width_of(vertices: Complexes) -> float:
    size = diagonal(vertices)
    return min(max(2.5 * area(vertices) / (size or 1), THINNEST * size), size)


def _hull_of(extremes: Solution, accuracy: Accuracy) -> Solution:
    corners = hull_corners(extremes.imports)
    imports = extremes.imports[corners]
    return extremes.only(corners[_apart(imports, max(accuracy.dent * diagonal(imports), ON_BOUNDARY_MVA))])


@compiled
def _apart(points: Complexes, least: float) -> Bools:
    """Leave out each point that is next to the one before it, or to the first."""
    kept, last = np.empty(len(points), np.bool_), 0
    for i in range(len(points)):
        kept[i] = i == 0 or min(length(points[i] - points[last]), length(points[i] - points[0])) > least
        last = i if kept[i] else last
    return kept


def _with_present_point(
    problem: Problem, points: Solution, state: Ints, sag: Floats, size: float
) -> tuple[Solution, Ints, Floats]:
    """With all PV at its cap, the grid runs on the very boundary, which the edges would cut off."""
    present, vertices = problem.at_present, points.imports
    if (
        not present.certified[0]
        or abs(nearest_in(vertices, present.imports[0]) - present.imports[0]) <= ON_BOUNDARY_MVA
    ):
        return points, state, sag
    edge = nearest_edge(vertices, present.imports[0])[0]
    # The boundary is turned to start there, and the point stands in for any end of the edge that is next to it.
    order = np.roll(np.arange(len(state)), -edge - 1)
    close = np.abs(vertices[order] - present.imports[0]) < problem.accuracy.shortest * size
    order = order[int(close[0]) : len(order) - int(close[-1])]
    ends = [min(state[edge], FLAT)] if len(order) else []
    return (
        joined(present, points.only(order)),
        np.concatenate([ends or [CLOSED], state[order[:-1]], ends]).astype(np.int64),
        np.concatenate([[0.0], sag[order[:-1]], np.zeros(len(ends))]),
    )


@compiled
def _edges_to_solve(
    accuracy: Accuracy,
    imports: Complexes,
    inwards: Complexes,
    state: Ints,
    pushes: bool,
    size: float,
    width: float,
) -> Edges:
    """Closes the edges that are too short to matter. `inwards` is each point's inner normal, or 0."""
    most, count = len(state), 0
    first, shares, enough, dips = (
        np.empty(most, np.int64),
        np.empty(most),
        np.empty(most),
        np.empty(most, np.bool_),
    )
    point, chords, steps = np.empty(most, np.complex128), np.empty(most, np.complex128), np.empty(most)
    for edge in range(most):
        last = edge + 1 if edge + 1 < most else 0
        chord = imports[last] - imports[edge]
        if length(chord) <= accuracy.shortest * size:
            state[edge] = CLOSED
        if state[edge] == CLOSED:
            continue
        bulge, share, dip = _read_normals(chord, -inwards[edge], -inwards[last])
        promises = (
            pushes and state[edge] == OPEN and bulge * length(chord) > accuracy.bulge * width * size / 4
        )
        in_dent = _is_reflex(imports, edge) or _is_reflex(imports, last)
        dips[count] = most > 2 and (
            dip > accuracy.dip * size or (in_dent and length(chord) > LONGEST_IN_DENT * size)
        )
        first[count], shares[count] = edge, share if promises and not dips[count] else 0.5
        point[count], chords[count] = imports[edge] + scaled(chord, shares[count]), chord
        enough[count] = math.inf if promises else -accuracy.dent * size
        steps[count] = (1.0 if promises else accuracy.checking_step) + LONG_EDGE_STEP * (
            length(chord) / size
        ) ** 2
        count += 1
    return Edges(
        first[:count],
        shares[:count],
        point[:count],
        chords[:count],
        enough[:count],
        steps[:count],
        dips[:count],
    )


@kernel
def _is_reflex(vertices: Complexes, corner: int) -> bool:
    before, after = (
        vertices[corner] - vertices[corner - 1],
        vertices[corner + 1 - len(vertices)] - vertices[corner],
    )
    return cross(before, after) < -0.1 * length(before) * length(after)


@kernel
def _read_normals(chord: complex, first: complex, last: complex) -> tuple[float, float, float]:
    """The height and the place of the apex where the tangents at an edge's ends meet; and the depth of the
    dent that they hint at by heading inwards.
    """
    before, after = _slope(outward(chord) * first.conjugate()), _slope(last * outward(chord).conjugate())
    before, after = before if first else abs(after), after if last else abs(before)
    convex = before > 0 and after > 0
    share = after / (before + after) if convex else 0.5
    bulge = length(chord) * (before * share if convex else max(abs(before), abs(after)) / 4)
    return bulge, min(max(share, 0.15), 0.85), length(chord) * max(-before, -after) / 4


@kernel
def _slope(turn: complex) -> float:
    return math.tan(min(max(math.atan2(turn.imag, turn.real), -1.5), 1.5))


def _solve_across(problem: Problem, points: Solution, edges: Edges, width: float, thin: bool) -> Solution:
    """The boundary point straight across from a place on each edge."""
    objective = across(edges.point, edges.chord, edges.enough, edges.step, width)
    found = problem.solve(objective, *mixes(points, edges.first, edges.share))
    place = (found.imports - edges.point) / edges.chord  # along the edge and into the region, in its length
    doubtful = np.flatnonzero(
        ~found.certified | (place.imag * np.abs(edges.chord) > problem.accuracy.doubt * width)
    )
    if not len(doubtful):
        return found
    # A deep dent may be only a local optimum, halfway between two ways to run the grid. Try from each end.
    twice, ends = np.tile(doubtful, 2), np.repeat([0.0, 1.0], len(doubtful))
    tried = joined(
        found.only(doubtful), problem.solve(objective.only(twice), *mixes(points, edges.first[twice], ends))
    )
    found = replaced(
        found,
        doubtful,
        tried.only(tried.values.reshape(3, -1).argmax(axis=0) * len(doubtful) + np.arange(len(doubtful))),
    )
    # Where nothing lies straight across, go out towards the edge from within: the boundary then stays simple.
    astray = np.flatnonzero(_are_astray(points.imports, edges, found.imports, thin))
    if not len(astray) or (inner := problem.inner) is None:
        return found
    rays = edges.point[astray] - inner.imports[0]
    sideways = 1j * rays / np.abs(rays) * np.abs(edges.chord[astray]) / 4
    outwards = across(edges.point[astray], sideways, np.zeros(len(astray)), np.ones(len(astray)), width)
    found = replaced(found, astray, problem.solve(outwards, inner.dispatches.repeat(len(astray), axis=0)))
    return found._replace(
        values=np.where(_are_astray(points.imports, edges, found.imports, thin), -np.inf, found.values)
    )


@compiled
def _are_astray(vertices: Complexes, edges: Edges, found: Complexes, thin: bool) -> Bools:
    """Dents that would make the boundary cross itself, as only a thin region's may, or that lie off their edge."""
    astray, size = np.empty(len(found), np.bool_), diagonal(vertices)
    for i in range(len(found)):
        first, place = edges.first[i], (found[i] - edges.point[i]) / edges.chord[i]
        start, end = vertices[first], vertices[first] + edges.chord[i]
        astray[i] = abs(place.real) > 0.5 + 2 * place.imag
        for step in range(1, 0 if thin else len(vertices)):
            one, other = (
                vertices[(first + step) % len(vertices)],
                vertices[(first + step + 1) % len(vertices)],
            )
            astray[i] |= (step < len(vertices) - 1 and crosses(start, found[i], one, other)) or (
                step > 1 and crosses(found[i], end, one, other)
            )
        astray[i] &= place.imag * length(edges.chord[i]) > TWIST * size
        astray[i] |= _is_at_an_end(edges, i, found[i]) and length(edges.chord[i]) > 3 * TWIST * size
    return astray


@kernel
def _is_at_an_end(edges: Edges, edge: int, found: complex) -> bool:
    place = (found - edges.point[edge]) / edges.chord[edge] + edges.share[edge]
    return min(length(place), length(place - 1)) < 0.1


def mixes(points: Solution, first: Ints, shares: Floats) -> tuple[Complexes, Complexes]:
    """The dispatches and the multipliers at these shares of the way from some points to the next."""
    return _mixed(points.dispatches, first, shares), _mixed(points.multipliers, first, shares)


@compiled
def _mixed(rows: Complexes, first: Ints, shares: Floats) -> Complexes:
    mixed = np.empty((len(first), rows.shape[1]), np.complex128)
    for i in range(len(first)):
        start, end = rows[first[i]], rows[(first[i] + 1) % len(rows)]
        for column in range(len(start)):
            mixed[i, column] = start[column] + scaled(end[column] - start[column], shares[i])
    return mixed


def mixes_near(points: Solution, targets: Complexes) -> Complexes:
    """For each target, the mix of dispatches on the nearest edge."""
    first, shares = zip(*(nearest_edge(points.imports, target) for target in targets.tolist()), strict=True)
    return _mixed(points.dispatches, np.array(first), np.array(shares))


@compiled
def _insert(
    accuracy: Accuracy,
    state: Ints,
    sag: Floats,
    edges: Edges,
    certified: Bools,
    imports: Complexes,
    size: float,
) -> tuple[Ints, Ints, Floats]:
    """The new order of the old points followed by the found ones; and each edge's state and sag."""
    most, count, solved, dent = len(state) + len(imports), 0, 0, accuracy.dent * size
    order, states, sags = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    for edge in range(len(state)):
        order[count], states[count], sags[count] = edge, state[edge], sag[edge]
        count += 1
        if solved == len(imports) or edges.first[solved] != edge:
            continue
        chord, miss, pushed = (
            edges.chord[solved],
            imports[solved] - edges.point[solved],
            edges.enough[solved] > 0,
        )
        along, height = (
            edges.share[solved] + dot(miss, chord) / dot(chord, chord),
            dot(miss, outward(chord)) / length(chord),
        )
        # Across a short edge that is askew, the line runs along the boundary and meets it far away.
        beside = 0 < along < 1 and height < length(chord)
        halved = abs(along - 0.5) < MOST_SLIP
        new, then, sagging = False, CLOSED if edges.share[solved] == 0.5 else FLAT, 0.0
        if not certified[solved]:
            then, sagging = CLOSED, length(chord) / 2
        elif _is_at_an_end(edges, solved, imports[solved]):
            then = CLOSED  # a tap's step has left a gap in the boundary, and this is one of its sides
        elif height < -dent:  # each half of a parabola sags a quarter as much
            shallow = halved and not edges.dips[solved] and height > -accuracy.shallow * size
            new, then, sagging = True, CLOSED if shallow else OPEN, -height / 2 if shallow else 0.0
        elif beside and (edges.dips[solved] or abs(along - edges.share[solved]) > MOST_SLIP):
            new, then = True, OPEN
        elif beside and height > dent:
            new, then = True, OPEN if pushed or height > accuracy.outside * size else CLOSED
        states[count - 1], sags[count - 1] = then, sagging
        order[count], states[count], sags[count] = len(state) + solved, then, sagging
        count, solved = count + new, solved + 1
    return order[:count], states[:count], sags[:count]


@compiled
def _without_notches(
    imports: Complexes, order: Ints, state: Ints, sag: Floats, edges: Edges, depth: float
) -> tuple[Ints, Ints, Floats]:
    """An old point that a new one beside it has left far behind had fallen short. Its edge is solved again."""
    old, kept = len(imports) - len(edges.first), np.empty(len(order), np.bool_)
    for place in range(len(order)):
        before, here, after = order[place - 1], order[place], order[(place + 1) % len(order)]
        chord = imports[after] - imports[before]
        behind = cross(chord, imports[here] - imports[before]) > depth * length(chord)
        kept[place] = not (
            here < old and max(before, after) >= old and behind and (place == 0 or kept[place - 1])
        )
        if not kept[place]:
            state[place - 1], sag[place - 1] = OPEN, 0.0
    return order[kept], state[kept], sag[kept]
