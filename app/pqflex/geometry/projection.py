"""Project a system onto the flow at its root: by elimination where that is exact, else by linear programs."""

import logging
import math

import numpy as np

from pqflex.geometry.convex import POINT, polygon_at
from pqflex.geometry.elimination import back_substitute, eliminate
from pqflex.geometry.jit import compiled
from pqflex.geometry.outline import corners_to_keep
from pqflex.geometry.reduction import reduce
from pqflex.geometry.screening import drop_idle_limits
from pqflex.geometry.simplex import UNPROVEN, project_by_simplex
from pqflex.geometry.system import Projection, System, slabs_hold

EXACT = 1e-8
SMALL_SYSTEM_EDGES = 1024
PROBES = 8

log = logging.getLogger(__name__)


def project(system: System, most_vertices: int, with_choices: bool) -> Projection:
    """The projection, thinned inwards if it has more vertices than that."""
    system, projection, exact = _project_without_coupling(system, most_vertices, with_choices)
    return projection if exact else _project_with_coupling(system, most_vertices, with_choices)


def tolerance_for(system: System, most_vertices: int) -> float:
    """Small systems are traced exactly; others as finely as that many vertices can draw a circle."""
    small = system.blocks.start[-1] <= SMALL_SYSTEM_EDGES
    return EXACT if small else max(EXACT, (math.pi / most_vertices) ** 2 / 4)


def tidied(projection: Projection, most_vertices: int) -> Projection:
    kept = corners_to_keep(projection.vertices, most_vertices)
    return Projection(projection.vertices[kept], projection.choices[kept])


@compiled
def _project_without_coupling(
    system: System, most_vertices: int, with_choices: bool
) -> tuple[System, Projection, bool]:
    """The screened system and the tree's polygon: an outer bound, exact if its vertices keep all slabs."""
    system, blocks = drop_idle_limits(system), len(system.block_node)
    nothing = Projection(np.zeros(0, np.complex128), np.zeros((0, blocks), np.complex128))
    coupled = len(system.slabs.node) > 0
    # Without discs, screening is close to exact: the slabs that it leaves do bind.
    if len(system.tree.loop_weight) or not blocks or (coupled and not len(system.discs.signal)):
        return system, nothing, False
    keep = np.zeros(len(system.tree.parent), np.bool_)
    keep[0] = True
    steps, result, feasible = eliminate(system, keep)
    if not feasible:
        return system, nothing, True
    outline = polygon_at(steps.polygons, result[0])[:, POINT].copy()
    if coupled:
        probes = outline[:: max(len(outline) // PROBES, 1)].copy()
        if not slabs_hold(system, back_substitute(steps, blocks, result[:1], probes.reshape(-1, 1))):
            return system, nothing, False
    vertices = outline[corners_to_keep(outline, most_vertices)]
    if not (coupled or with_choices):
        return system, Projection(vertices, np.zeros((len(vertices), 0), np.complex128)), True
    choices = back_substitute(steps, blocks, result[:1], vertices.reshape(-1, 1))
    return system, Projection(vertices, choices), slabs_hold(system, choices)


def _project_with_coupling(system: System, most_vertices: int, with_choices: bool) -> Projection:
    blocks = len(system.block_node)
    small, steps, results, feasible = reduce(system)
    if not feasible:
        return Projection(np.zeros(0, complex), np.zeros((0, blocks), complex))
    tolerance = tolerance_for(system, most_vertices)
    projection, status = project_by_simplex(small, tolerance, with_choices)
    if status == UNPROVEN:
        from pqflex.geometry.highs import project_by_highs

        log.info("the dual simplex method could not prove its answer, so HiGHS takes over")
        projection = project_by_highs(small, tolerance)
    vertices, choices = tidied(projection, most_vertices)
    return Projection(vertices, back_substitute(steps, blocks, results, choices) if with_choices else choices)
