"""The paper's benchmark: fix Q, and find the least and the most P by AC optimal power flow."""

from collections.abc import Iterable

import numpy as np

from pqflex.ders.capability import Capabilities, polygons_of
from pqflex.geometry.plane import diagonal
from pqflex.methods.baselines.opf_problem import OpfProblem, Solution
from pqflex.methods.boundary import Boundary, ac_excess
from pqflex.methods.linear_polygon import conflict
from pqflex.model import InputError, Options
from pqflex.model.notice import Notice
from pqflex.network import OperatingPoint
from pqflex.network.linear import linearise

DEFAULT_POINTS = 128
THIN = 1e-6  # of the region's diagonal: the solver's noise
END_MARGIN = 1e-4  # of the range of Q: at its very ends, the problem has no interior
POINTS_MISSED = "IPOPT failed at some boundary points, which are left out"


def opf_region(point: OperatingPoint, units: Capabilities, options: Options) -> Boundary:
    """Patig et al., section V-A. Optima are local: a vertex is feasible, but may not be extreme."""
    ring, failures = sweep(OpfProblem(point, units), options.points or DEFAULT_POINTS)
    if not ring:
        limits = (
            conflict(linearise(point, polygons_of(units, options.segments), options.segments))
            if options.detail
            else []
        )
        return Boundary(np.zeros(0, complex), binding=[limits or failures[0].binding])
    vertices, dispatches = np.array([s.imports for s in ring]), np.array([s.dispatch for s in ring])
    return Boundary(
        vertices,
        dispatches,
        [solution.binding for solution in ring],
        ac_excess(point, vertices, dispatches) if options.detail else None,
        [Notice(POINTS_MISSED)] if failures else [],
    )


def sweep(problem: OpfProblem, points: int) -> tuple[list[Solution], list[Solution]]:
    """The boundary, counter-clockwise, and the solves that failed. It takes up to `points` solves."""
    bottom = problem.farthest(-1j)
    rightmost, top, leftmost = _chain(problem, bottom, [(1, None), (1j, None), (-1, None)])
    if top.solved and not bottom.solved:
        bottom = problem.farthest(-1j, near=top)
    tried = [bottom, rightmost, top, leftmost]
    extremes, failures = [s for s in tried if s.solved], [s for s in tried if not s.solved]
    if not extremes:
        if any(solution.infeasible for solution in tried):
            return [], failures
        raise InputError('IPOPT found neither a feasible point nor that there is none: try method "ac"')
    noise = max(THIN * diagonal(np.array([solution.imports for solution in extremes])), 1e-9)
    if failures:
        return _hull_of(extremes, noise), failures
    levels = _levels(extremes, (points - 4) // 2, noise)
    right = _chain(problem, bottom, [(1, q_mvar) for q_mvar in levels])
    left = _chain(problem, top, [(-1, q_mvar) for q_mvar in levels[::-1]])[::-1]
    failures = [solution for solution in left + right if not solution.solved]
    # Both sides keep the same levels, so they cannot cross.
    rungs = [
        (low, high)
        for low, high in zip(left, right, strict=True)
        if low.solved and high.solved and (high.imports - low.imports).real > noise
    ]
    if not rungs:
        return _hull_of(extremes, noise), failures
    return [bottom, *(high for _, high in rungs), top, *(low for low, _ in rungs[::-1])], failures


def _chain(
    problem: OpfProblem, near: Solution, aims: Iterable[tuple[complex, float | None]]
) -> list[Solution]:
    """Each solve starts from the last one that succeeded."""
    solutions = []
    for direction, q_mvar in aims:
        solutions.append(problem.farthest(direction, q_mvar, near if near.solved else None))
        near = solutions[-1] if solutions[-1].solved else near
    return solutions


def _levels(extremes: list[Solution], count: int, noise: float) -> list[float]:
    """Values of Q, denser near both ends, where the boundary runs flat. Two meet the extremes of P."""
    lowest, at_right, highest, at_left = (solution.imports.imag for solution in extremes)
    if highest - lowest < 4 * noise:
        return []
    shares = (1 - np.cos(np.linspace(0, np.pi, max(count - 2, 0)))) / 2
    levels = [at_right, at_left][:count] + (lowest + (highest - lowest) * shares).tolist()
    margin = max(END_MARGIN * (highest - lowest), noise)
    return sorted({min(max(level, lowest + margin), highest - margin) for level in levels})


def _hull_of(extremes: list[Solution], noise: float) -> list[Solution]:
    """A point, a segment, or the quadrilateral of the four extremes."""
    distinct = [
        s for i, s in enumerate(extremes) if all(abs(s.imports - t.imports) > noise for t in extremes[:i])
    ]
    first, last = max(
        ((a, b) for a in distinct for b in distinct), key=lambda pair: abs(pair[0].imports - pair[1].imports)
    )
    if len(distinct) == 1:
        return distinct
    along = (last.imports - first.imports) / abs(last.imports - first.imports)
    flat = all(abs(((s.imports - first.imports) / along).imag) <= noise for s in distinct)
    return [first, last] if flat else distinct
