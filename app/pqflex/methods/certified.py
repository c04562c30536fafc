"""A certified region, by `fme` or `ac`: solve in a few directions, trace the boundary, and give it its shape."""

import numpy as np

from pqflex.methods.fme import convex_region
from pqflex.geometry.hull import hull_corners
from pqflex.geometry.outline import area
from pqflex.methods.accuracy import AC, AC_SEGMENTS, FME
from pqflex.network.interface import Network
from pqflex.methods.boundary import Boundary
from pqflex.methods.objective import farthest
from pqflex.methods.problem import Problem, Solution, joined
from pqflex.methods.prepared import Prepared
from pqflex.methods.starts import first_solves
from pqflex.methods.warm_start import earlier_points, renewed
from pqflex.methods.tracing import Trace, trace
from pqflex.model import Options, Region
from pqflex.model.notice import Notice

SMOOTH = 0.99  # of its hull's area
UNCHECKED = "Some edges of the region could not be checked between their certified ends"


def certified_region(
    network: Network, prepared: Prepared, options: Options, start: Region | None
) -> Boundary:
    problem = problem_of(network, prepared, options)
    extremes = _first_points(problem, prepared, options, start)
    if not extremes.certified.all():
        if not extremes.certified.any() and not problem.at_present.certified[0]:
            return Boundary(
                np.zeros(0, complex), binding=[problem.conflict(extremes)] if options.detail else None
            )
        extremes = joined(extremes, problem.at_present)
        extremes = extremes.only(extremes.certified)
    boundary = trace(problem, extremes)
    if options.method == "fme":
        found, notices = convex_region(problem, boundary)
    else:
        from pqflex.methods.ac import simple_region  # shapely is slow to load

        # Optima are local, and in a region with deep dents a coarser search can find others.
        found, notices = simple_region(
            problem, boundary, _fme_points(network, prepared, options) if _is_dented(boundary) else None
        )
    notices += [] if boundary.checked else [Notice(UNCHECKED)]
    reached = np.concatenate([found.imports, boundary.points.imports])
    return Boundary(found.imports, found.dispatches, notices=notices, reached=reached)


def problem_of(network: Network, prepared: Prepared, options: Options) -> Problem:
    segments, accuracy = (options.segments, FME) if options.method == "fme" else (AC_SEGMENTS, AC)
    return Problem(network, prepared.units, prepared.point.dispatch, segments, accuracy)


def _is_dented(boundary: Trace) -> bool:
    points = boundary.points.imports
    return not (boundary.checked and area(points) >= SMOOTH * area(points[hull_corners(points)]))


def _fme_points(network: Network, prepared: Prepared, options: Options) -> Solution | None:
    region = certified_region(
        network, prepared, options.model_copy(update={"method": "fme", "engine": "tree"}), None
    )
    if region.dispatches is None:
        return None
    count = len(region.vertices)
    return Solution(np.zeros(count), region.vertices, region.dispatches, np.zeros((count, 1), complex))


def _first_points(problem: Problem, prepared: Prepared, options: Options, start: Region | None) -> Solution:
    if start is not None:
        vertices, dispatches = earlier_points(start, prepared.point.wiring, problem)
        if options.method == "fme" and (points := renewed(problem, vertices, dispatches)):
            return points
    directions, first = first_solves(problem, prepared, options)
    if (
        start is not None and options.method == "ac" and len(vertices)
    ):  # it is traced anew, from the earlier extremes too
        earlier = dispatches[(vertices * directions[:, None].conj()).real.argmax(axis=1)]
        directions, first = np.tile(directions, 2), np.concatenate([first, earlier])
    return problem.solve(farthest(directions), first)
