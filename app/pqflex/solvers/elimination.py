"""Fourier-Motzkin elimination in tree order.

All that a subtree shows the rest of the system is its flow, so every step stays in the plane: eliminating
sibling flows is a Minkowski sum, and a disc is a clip. No redundant row is ever made.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Ints, compiled, kernel
from pqflex.geometry.convex import (
    HEADING,
    POINT,
    TINY,
    Polygons,
    cut_off,
    farthest_corner,
    locate,
    mean_point,
    minkowski_sum,
    place,
    polygon_at,
)
from pqflex.geometry.plane import dot, scaled
from pqflex.solvers.system import Discs, System, disc_side


class Steps(NamedTuple):
    """The record of an elimination. The first polygons are the blocks; each later one is a sum or a clip."""

    polygons: Polygons
    from_left: Ints  # for each corner of a sum, the corner of its left operand
    left: Ints  # for each polygon, its operands, or -1
    right: Ints
    column: Ints  # for each polygon, one of the blocks in it
    made: Ints  # one entry: how many polygons there are


class Elimination(NamedTuple):
    steps: Steps
    result: Ints  # for each node that was kept, the polygon of all that injects there, or -1
    feasible: bool


@compiled
def eliminate(system: System, keep: Bools) -> Elimination:
    """Eliminate every subtree that hangs from the nodes to keep: the root, and paths that start there."""
    parent, discs, n = system.tree.parent, system.discs, len(system.tree.parent)
    steps = _first_steps(system)
    # Each node queues its polygons, and sums them only when a disc needs it: long chains then stay cheap.
    head, tail, following = np.full(n, -1), np.full(n, -1), np.full(len(steps.left), -1)
    for block in range(len(system.block_node)):
        _enqueue(head, tail, following, system.block_node[block], block, block)
    disc = len(discs.signal) - 1
    for node in range(n - 1, -1, -1):
        while disc >= 0 and discs.signal[disc] > node:
            disc -= 1
        limited = disc >= 0 and discs.signal[disc] == node
        while (keep[node] or limited) and head[node] != tail[node]:
            left, right = head[node], following[head[node]]
            steps = _add_sum(steps, left, right)
            _enqueue(head, tail, following, node, steps.made[0] - 1, steps.made[0] - 1)
            head[node] = following[right]
        if keep[node]:
            continue
        while disc >= 0 and discs.signal[disc] == node:
            steps, feasible = _add_clip(steps, head[node], discs, disc, system.shape)
            if not feasible:
                return Elimination(steps, head, False)
            if head[node] >= 0:
                head[node] = tail[node] = steps.made[0] - 1
            disc -= 1
        if head[node] >= 0:
            _enqueue(head, tail, following, parent[node], head[node], tail[node])
            head[node] = -1
    return Elimination(steps, head, True)


@compiled
def back_substitute(steps: Steps, blocks: int, results: Ints, points: Complexes) -> Complexes:
    """Walk the steps backwards: from a point of each result (a column of `points`) to one of each block."""
    choices = np.zeros((blocks, len(points)), np.complex128)
    for column in range(len(results)):
        for row in range(len(points)):
            choices[steps.column[results[column]], row] = points[row, column]
    for step in range(steps.made[0] - 1, blocks - 1, -1):
        if steps.right[step] >= 0:
            _split_sum(steps, step, choices[steps.column[step]], choices[steps.column[steps.right[step]]])
    return choices.T.copy()


@kernel
def _split_sum(steps: Steps, step: int, points: Complexes, right_parts: Complexes) -> None:
    """A point is a mix of the sum's corners; its left part is the same mix of the corners they came from."""
    total, left = polygon_at(steps.polygons, step), polygon_at(steps.polygons, steps.left[step])
    source = steps.from_left[steps.polygons.start[step] :]
    centre, left_centre = mean_point(total), 0j
    for corner in range(len(total)):
        left_centre += scaled(left[source[corner], POINT], 1.0 / len(total))
    for i in range(len(points)):
        edge, along, out = locate(total, centre, points[i])
        start, end = left[source[edge], POINT], left[source[(edge + 1) % len(total)], POINT]
        part = left_centre + scaled(start + scaled(end - start, along) - left_centre, out)
        points[i], right_parts[i] = part, points[i] - part


@compiled
def _first_steps(system: System) -> Steps:
    blocks = len(system.block_node)
    most = 2 * blocks + len(system.discs.signal)
    start = np.zeros(most + 1, np.int64)
    for block in range(blocks + 1):
        start[block] = system.blocks.start[block]
    polygons = Polygons(system.blocks.corners[: start[blocks]], start)
    no_sums = np.empty(start[blocks], np.int64)
    return Steps(polygons, no_sums, np.full(most, -1), np.full(most, -1), np.arange(most), np.full(1, blocks))


@compiled
def _with_room(steps: Steps, rows: int) -> Steps:
    used, old = steps.polygons.start[steps.made[0]], steps.polygons.corners
    if used + rows <= len(old):
        return steps
    corners = np.empty((6 * (used + rows), 2), np.complex128)
    from_left = np.empty(len(corners), np.int64)
    for i in range(used):
        corners[i, POINT], corners[i, HEADING], from_left[i] = (
            old[i, POINT],
            old[i, HEADING],
            steps.from_left[i],
        )
    polygons = Polygons(corners, steps.polygons.start)
    return Steps(polygons, from_left, steps.left, steps.right, steps.column, steps.made)


@kernel
def _close_step(steps: Steps, rows: int, left: int, right: int) -> None:
    step = steps.made[0]
    steps.polygons.start[step + 1] = steps.polygons.start[step] + rows
    steps.left[step], steps.right[step], steps.column[step] = left, right, steps.column[left]
    steps.made[0] += 1


@compiled
def _add_sum(steps: Steps, left: int, right: int) -> Steps:
    first, second = polygon_at(steps.polygons, left), polygon_at(steps.polygons, right)
    steps = _with_room(steps, len(first) + len(second))
    used = steps.polygons.start[steps.made[0]]
    rows = minkowski_sum(first, second, steps.polygons.corners[used:], steps.from_left[used:])
    _close_step(steps, rows, left, right)
    return steps


@compiled
def _add_clip(steps: Steps, source: int, discs: Discs, disc: int, shape: Complexes) -> tuple[Steps, bool]:
    """Clip a polygon by a disc. Without one (-1) the flow is zero, and the disc only has to hold that."""
    polygon = polygon_at(steps.polygons, source) if source >= 0 else np.zeros((1, 2), np.complex128)
    work = np.empty((len(polygon) + len(shape) + 1, 2), np.complex128)
    rows = _clip_by_disc(polygon, discs, disc, shape, work)
    if rows and source >= 0:
        steps = _with_room(steps, rows)
        place(work[:rows], 1 + 0j, 0j, steps.polygons.corners[steps.polygons.start[steps.made[0]] :])
        _close_step(steps, rows, source, -1)
    return steps, rows > 0


@kernel
def _clip_by_disc(polygon: Complexes, discs: Discs, disc: int, shape: Complexes, out: Complexes) -> int:
    rows, corner = len(polygon), 0
    for i in range(rows):
        out[i, POINT], out[i, HEADING] = polygon[i, POINT], polygon[i, HEADING]
    for side in range(len(shape)):
        normal, bound = disc_side(discs, disc, shape, side)
        corner = farthest_corner(out[:rows], normal, min(corner, rows - 1))
        if dot(normal, out[corner, POINT]) - bound > TINY:
            rows = cut_off(out, rows, normal, bound, corner)
            if not rows:
                break
    return rows


@kernel
def _enqueue(head: Ints, tail: Ints, following: Ints, node: int, first: int, last: int) -> None:
    if head[node] < 0:
        head[node] = first
    else:
        following[tail[node]] = first
    tail[node] = last
