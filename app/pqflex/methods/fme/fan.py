"""A ring of certified points around an inner one. Mixes of their dispatches reach the points between."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled
from pqflex.geometry.plane import cross, length, scaled, share_of_segment
from pqflex.methods.fme.pulling import pull_in
from pqflex.network.certificate import Certificate

MOST_HALVINGS, MOST_CORRECTIONS = 7, 4
BULGE = 10  # times the depth of a dent: a midpoint that lands so far outside its edge is worth a vertex


class Fan(NamedTuple):
    imports: Complexes  # counter-clockwise
    dispatches: Complexes
    inner_import: complex
    inner: Complexes


def with_dents(certificate: Certificate, fan: Fan, depth: float) -> Fan:
    """Halve each edge until the mix of its ends' dispatches lands no farther inside it than `depth`."""
    open_ = np.arange(len(fan.imports) if len(fan.imports) > 1 else 0)
    for _ in range(MOST_HALVINGS):
        if not len(open_):
            break
        middle, mixes = pull_in(certificate, _midpoints(fan, open_), fan.inner)
        outside = _outside(fan, open_, middle, depth)
        new = (outside < -depth) | (outside > BULGE * depth)
        fan, open_ = _inserted(fan, open_[new], middle[new], mixes[new])
    return fan


def with_shallow_dents(certificate: Certificate, fan: Fan, depth: float, searched: float) -> Fan:
    """The same, once, for a ring whose dents have been searched for where they are deeper than `searched`."""
    edges = np.arange(len(fan.imports))
    verdict = certificate.check(mixes := _midpoints(fan, edges))
    outside = _outside(fan, edges, verdict.imports, depth)
    new = verdict.safe() & (outside < -depth) & (outside > -searched)
    return _inserted(fan, edges[new], verdict.imports[new], mixes[new])[0]


def _midpoints(fan: Fan, edges: Ints) -> Complexes:
    return (fan.dispatches[edges] + fan.dispatches[edges + 1 - len(fan.imports)]) / 2


def _outside(fan: Fan, edges: Ints, points: Complexes, depth: float) -> Floats:
    """How far each point lies outside its edge. An edge too short for a dent of that depth has none."""
    chord = fan.imports[edges + 1 - len(fan.imports)] - fan.imports[edges]
    lengths = np.where(np.abs(chord) > 4 * depth, np.abs(chord), np.inf)
    outside: Floats = ((fan.imports[edges] - points) * chord.conj()).imag / lengths
    return outside


def _inserted(fan: Fan, edges: Ints, imports: Complexes, dispatches: Complexes) -> tuple[Fan, Ints]:
    """The fan with a point on each of these edges, and the edges that this makes."""
    if not len(edges):
        return fan, edges
    order = np.argsort(np.concatenate([np.arange(len(fan.imports)), edges + 0.5]))
    grown = fan._replace(
        imports=np.append(fan.imports, imports)[order],
        dispatches=np.vstack([fan.dispatches, dispatches])[order],
    )
    return grown, (np.flatnonzero(order >= len(fan.imports))[:, None] - np.array([1, 0])).ravel()


def aim_at(
    certificate: Certificate, fan: Fan, targets: Complexes, within: float
) -> tuple[Complexes, Complexes]:
    """The imports and the safe dispatches that come nearest to the targets, where any do."""
    nearest = np.abs(targets[:, None] - fan.imports).argmin(axis=1)
    imports, dispatches = fan.imports[nearest], fan.dispatches[nearest]
    open_ = np.flatnonzero(np.abs(imports - targets) > within / 4)
    aims, imports[open_] = targets[open_], np.inf
    for _ in range(MOST_CORRECTIONS):
        if not len(open_):
            break
        landed, mixes = pull_in(certificate, _mix(fan, aims), fan.inner)
        miss = targets[open_] - landed
        better = np.abs(miss) < np.abs(targets - imports)[open_]
        imports[open_[better]], dispatches[open_[better]] = landed[better], mixes[better]
        again = better & (np.abs(miss) > within)
        open_, aims = open_[again], (aims + miss)[again]
    return imports[np.isfinite(imports)], dispatches[np.isfinite(imports)]


@compiled
def _mix(fan: Fan, points: Complexes) -> Complexes:
    """Each point lies in a triangle of the inner point and an edge, or else is nearest to an edge."""
    ring, mixes = fan.imports, np.empty((len(points), len(fan.inner)), np.complex128)
    for row in range(len(points)):
        point, least, chosen, first, second = points[row] - fan.inner_import, np.inf, 0, 0.0, 0.0
        for edge in range(len(ring)):
            start, end = ring[edge - 1] - fan.inner_import, ring[edge] - fan.inner_import
            along, twice = share_of_segment(start, end, point), cross(start, end)
            off = length(start + scaled(end - start, along) - point)
            if off < least:
                least, chosen, first, second = off, edge, 1 - along, along
            of_start, of_end = cross(point, end), cross(start, point)
            if least > 1e-12 and twice > 0 and min(of_start, of_end, twice - of_start - of_end) >= 0:
                least, chosen, first, second = 0.0, edge, of_start / twice, of_end / twice
        for unit in range(len(fan.inner)):
            mixes[row, unit] = scaled(fan.inner[unit], 1 - first - second)
            mixes[row, unit] += scaled(fan.dispatches[chosen - 1, unit], first) + scaled(
                fan.dispatches[chosen, unit], second
            )
    return mixes
