"""The firm region: the moves from the planned point that a given share of the steps allow.

Each step's region is shifted so that its planned point is the origin. On a lattice, every edge adds one to
the points on its right where it leads into its region, and takes one where it leads out. That counts the
steps that allow each point, whatever their shapes, in memory that does not depend on their number.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import shapely
from numpy.typing import NDArray

Floats = NDArray[np.float64]

LINES, POINTS_PER_LINE = 513, 2049
_BATCH = 128
_HAIR_MVA = 1e-9  # the thickness that a point or a segment is given


def steps_needed(steps: int, percent: float) -> int:
    return max(math.ceil(steps * percent / 100 - 1e-9), 1)


def reached_by(values: Floats, needed: int) -> float:
    """The largest value that so many reach. NaN reaches nothing."""
    return -float(np.partition(-values, needed - 1)[needed - 1])


def firm_region(regions: Iterable[Floats], bounds: Floats, needed: int) -> Floats:
    """Vertices, counter-clockwise, of the moves that at least `needed` of the shifted regions hold.

    `bounds` has each region's least and most P and Q, or NaN where there is none. Where the moves fall
    into separate parts, or a dent splits them at one Q, the largest part is given.
    """
    p_low, q_low = (-reached_by(-bounds[:, side], needed) for side in (0, 2))
    p_high, q_high = (reached_by(bounds[:, side], needed) for side in (1, 3))
    if not (p_low <= p_high + _HAIR_MVA and q_low <= q_high + _HAIR_MVA):
        return np.empty((0, 2))
    p, q = _lattice(p_low, p_high, POINTS_PER_LINE), _lattice(q_low, q_high, LINES)
    changes, rings = np.zeros((len(q), len(p) + 1), np.int32), map(_with_area, filter(len, regions))
    while batch := list(islice(rings, _BATCH)):
        _count(batch, p, q, changes)
    allowed = np.cumsum(changes, axis=1, dtype=np.int32)[:, :-1] >= needed
    return _outline(allowed, p, q)


def _lattice(low: float, high: float, count: int) -> Floats:
    """Set in by a hair, because an edge that lies on the outermost line would be in or out by chance."""
    if high - low <= 4 * _HAIR_MVA:
        return np.array([(low + high) / 2])
    return np.linspace(low + _HAIR_MVA, high - _HAIR_MVA, count)


def _with_area(vertices: Floats) -> Floats:
    if len(vertices) > 2:
        return vertices
    thick = shapely.buffer(shapely.linestrings(vertices[[0, -1]]), _HAIR_MVA, cap_style="square")
    return np.array(shapely.orient_polygons(thick).exterior.coords[:-1])


def _count(rings: list[Floats], p: Floats, q: Floats, changes: NDArray[np.int32]) -> None:
    starts, ends = np.concatenate(rings), np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    from_line, to_line = np.searchsorted(q, starts[:, 1]), np.searchsorted(q, ends[:, 1])
    crossed = np.abs(to_line - from_line)
    edge = np.repeat(np.arange(len(starts)), crossed)
    line = np.arange(len(edge)) + (np.minimum(from_line, to_line) - (np.cumsum(crossed) - crossed))[edge]
    (p_start, q_start), (p_run, q_rise) = starts[edge].T, (ends - starts)[edge].T
    p_crossing = p_start + p_run * (q[line] - q_start) / q_rise
    leads_in = np.where(q_rise < 0, 1, -1).astype(np.int32)
    np.add.at(changes.reshape(-1), line * changes.shape[1] + np.searchsorted(p, p_crossing), leads_in)


def _outline(allowed: NDArray[np.bool_], p: Floats, q: Floats) -> Floats:
    """A line keeps only what its neighbours allow too, so that the edges between lines stay inside."""
    padded = np.pad(allowed, ((1, 1), (0, 0)), "edge")
    runs = max(_stacks(allowed & padded[:-2] & padded[2:]), key=_size, default=[])
    if not runs:
        return np.empty((0, 2))
    right, left = (
        [(p[last], q[line]) for line, _, last in runs],
        [(p[first], q[line]) for line, first, _ in runs],
    )
    ring = np.array(right + left[::-1])
    outline = shapely.linestrings(np.vstack([ring, ring[:1]])).simplify(
        _HAIR_MVA / 2, preserve_topology=False
    )
    corners = list(dict.fromkeys(map(tuple, np.round(shapely.get_coordinates(outline), 12).tolist())))
    return np.array(corners or ring[:1])


_Run = tuple[int, int, int]  # a line, and the first and last of its points that are allowed


def _stacks(allowed: NDArray[np.bool_]) -> Iterator[list[_Run]]:
    """The longest run of each line, in groups whose runs each overlap the one below."""
    stack: list[_Run] = []
    for line in np.flatnonzero(allowed.any(axis=1)).tolist():
        limits = np.flatnonzero(np.diff(allowed[line], prepend=False, append=False)).reshape(-1, 2)
        first, beyond = limits[np.diff(limits).argmax()].tolist()
        if stack and (stack[-1][0] != line - 1 or stack[-1][1] >= beyond or stack[-1][2] < first):
            yield stack
            stack = []
        stack.append((line, first, beyond - 1))
    if stack:
        yield stack


def _size(stack: list[_Run]) -> int:
    return sum(last - first + 1 for _, first, last in stack)
