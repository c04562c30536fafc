"""Project a system onto the flow at its root: by elimination where that is exact, else by linear programs."""

import logging

import numpy as np

from pqflex.geometry.convex import POINT, polygon_at
from pqflex.geometry.outline import corners_to_keep
from pqflex.solvers.elimination import back_substitute, eliminate
from pqflex.solvers.reduction import reduce
from pqflex.solvers.screening import drop_idle_limits
from pqflex.solvers.simplex.dual import project_by_simplex
from pqflex.solvers.system import Projection, System, slabs_hold

# How much of the diagonal a traced polygon may leave out. Elimination alone is always exact.
EXACT, COARSE = 1e-8, 1e-3
FEW_EDGES = 1024

log = logging.getLogger(__name__)


def tolerance_for(system: System) -> float:
    return EXACT if len(system.blocks.corners) <= FEW_EDGES else COARSE


def project(system: System, tolerance: float, most_vertices: int, with_choices: bool) -> Projection:
    """The projection, thinned inwards if it has more vertices than that."""
    system = drop_idle_limits(system)
    exact = _by_elimination(system, most_vertices, with_choices)
    return exact or _by_linear_programs(system, tolerance, most_vertices, with_choices)


def eliminated(system: System, most_vertices: int, with_choices: bool = True) -> Projection:
    """The projection of a tree without its slabs, which elimination alone gives."""
    blocks = len(system.block_node)
    steps, result, feasible = eliminate(system, np.arange(len(system.tree.parent)) == 0)
    if not feasible:
        return Projection.empty(blocks)
    outline = polygon_at(steps.polygons, result[0])[:, POINT].copy()
    vertices = outline[corners_to_keep(outline, most_vertices)]
    if not with_choices:
        return Projection(vertices, np.zeros((len(vertices), 0), complex))
    return Projection(vertices, back_substitute(steps, blocks, result[:1], vertices.reshape(-1, 1)))


def tidied(projection: Projection, most_vertices: int) -> Projection:
    kept = corners_to_keep(projection.vertices, most_vertices)
    return Projection(projection.vertices[kept], projection.choices[kept])


def _by_elimination(system: System, most_vertices: int, with_choices: bool) -> Projection | None:
    """The tree's polygon is an outer bound. It is the answer if its vertices keep all slabs."""
    blocks, coupled = len(system.block_node), len(system.slabs.node) > 0
    # Without discs, screening is close to exact: the slabs that it leaves do bind.
    if len(system.tree.loop_impedance) or not blocks or (coupled and not len(system.discs.signal)):
        return None
    exact = eliminated(system, most_vertices, with_choices or coupled)
    return exact if not coupled or slabs_hold(system, exact.choices) else None


def _by_linear_programs(
    system: System, tolerance: float, most_vertices: int, with_choices: bool
) -> Projection:
    blocks = len(system.block_node)
    small, steps, results, feasible = reduce(system)
    if not feasible:
        return Projection.empty(blocks)
    vertices, choices = tidied(_trace(small, tolerance, with_choices), most_vertices)
    return Projection(vertices, back_substitute(steps, blocks, results, choices) if with_choices else choices)


def _trace(system: System, tolerance: float, with_choices: bool) -> Projection:
    if projection := project_by_simplex(system, tolerance, with_choices):
        return projection
    from pqflex.solvers.general.highs import project_by_highs

    log.info("the simplex method could not prove its answer, so HiGHS takes over")
    return project_by_highs(system, tolerance)
