"""A region as a table of P, Qmin and Qmax."""

from itertools import pairwise
from typing import NamedTuple

from pqflex.formats.outputs.slices import Interval, Trapezoid, slabs, tolerance_of
from pqflex.model import InputError, Region

_STEP_WIDTH = 1e-3  # of a slab: how much P a step in Q is spread over


class CurveRow(NamedTuple):
    p_mw: float
    q_min_mvar: float
    q_max_mvar: float


def capability_curve(region: Region) -> list[CurveRow]:
    """Rows of (P, Qmin, Qmax) with rising P, as imports. An empty region has none.

    All that lies between the straight lines from row to row is in the region. That is the whole region,
    unless a dent splits its Q range at some P: then it is the largest band without a split.
    """
    points = [(p, q) for p, q in region.vertices]
    pieces = slabs(points)
    if not pieces:
        qs = [q for _, q in points]
        return [CurveRow(points[0][0], min(qs), max(qs))] if points else []
    tolerance = tolerance_of(points)
    band = _largest_band(pieces, tolerance)
    rows = [CurveRow(band[0].x_left, *band[0].left)]
    for before, after in pairwise(band):
        rows += _joint(before, after, tolerance)
    return [*rows, CurveRow(band[-1].x_right, *band[-1].right)]


def _overlap(first: Interval, second: Interval) -> Interval:
    return max(first[0], second[0]), min(first[1], second[1])


def _largest_band(pieces: list[list[Trapezoid]], tolerance: float) -> list[Trapezoid]:
    """The chain of touching trapezoids, one from each slab, with the most area."""
    area: dict[Trapezoid, tuple[float, int]] = {}  # with the length, for chains without area
    previous: dict[Trapezoid, Trapezoid | None] = {}
    for before, slab in pairwise([[], *pieces]):
        for piece in slab:
            overlaps = {other: _overlap(other.right, piece.left) for other in before}
            touching = [other for other, (low, high) in overlaps.items() if low <= high + tolerance]
            best = previous[piece] = max(touching, key=area.__getitem__, default=None)
            so_far, count = area[best] if best else (0.0, 0)
            area[piece] = so_far + piece.area(), count + 1
    band = [max(area, key=area.__getitem__)]
    while (earlier := previous[band[-1]]) is not None:
        band.append(earlier)
    return band[::-1]


def _joint(before: Trapezoid, after: Trapezoid, tolerance: float) -> list[CurveRow]:
    """Where the Q range jumps, the row holds what both sides share, and one close by holds the rest."""
    low, high = _overlap(before.right, after.left)
    rows = [CurveRow(after.x_left, min(low, high), high)]
    if max(low - before.right[0], before.right[1] - high) > tolerance:
        p_mw = before.x_right - _STEP_WIDTH * (before.x_right - before.x_left)
        rows.insert(0, CurveRow(p_mw, *before.at(p_mw)))
    if max(low - after.left[0], after.left[1] - high) > tolerance:
        p_mw = after.x_left + _STEP_WIDTH * (after.x_right - after.x_left)
        rows.append(CurveRow(p_mw, *after.at(p_mw)))
    return rows


def as_generator(region: Region) -> list[CurveRow]:
    """The curve of a generator that stands for the grid: it injects what the grid exports."""
    rows = capability_curve(region)
    if not rows:
        raise InputError(
            "the region is empty, so it has no capability curve: an empty one would mean no limit"
        )
    return [CurveRow(0.0 - p, 0.0 - q_max, 0.0 - q_min) for p, q_min, q_max in reversed(rows)]


def to_csv(region: Region) -> str:
    """`capability_curve` as CSV, with the columns p_mw, q_min_mvar and q_max_mvar. Imports are positive."""
    return "".join(",".join(map(str, row)) + "\n" for row in [CurveRow._fields, *capability_curve(region)])


def to_pandapower(region: Region, curve_id: int = 0) -> list[dict[str, float]]:
    """Rows for `net.q_capability_curve_table = pandas.DataFrame(rows)`, for an sgen or gen at the PCC.

    Injections into the transmission grid are positive. An empty region raises InputError.
    """
    return [{"id_q_capability_curve": curve_id, **row._asdict()} for row in as_generator(region)]
