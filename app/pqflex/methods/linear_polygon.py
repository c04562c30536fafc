"""The paper's polygon, uncertified: project the linearised feasible set onto the PQ plane."""

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import Capabilities, polygons_of
from pqflex.methods.boundary import DEFAULT_MAX_VERTICES, OWN_CAPABILITY, Boundary, ac_excess
from pqflex.model import InputError, Options
from pqflex.model.options import Engine
from pqflex.model.region import Limit
from pqflex.network import OperatingPoint
from pqflex.network.linear import LinearSystem, linearise
from pqflex.solvers.projection import EXACT, project, tidied, tolerance_for
from pqflex.solvers.screening import drop_idle_limits
from pqflex.solvers.system import Projection, System, blocks_at_limit, limits_reached

BINDING_MARGIN = 1e-7


def linear_polygon(point: OperatingPoint, units: Capabilities, options: Options) -> Boundary:
    """Patig et al., section III."""
    model = linearise(point, polygons_of(units, options.segments), options.segments)
    most = max(options.max_vertices or 0, DEFAULT_MAX_VERTICES)
    projection = projected(
        model.system, options.engine, _tolerance(model.system, options), most, options.detail
    )
    vertices = model.imports(projection.vertices)
    if not options.detail:
        return Boundary(vertices)
    if not len(vertices):
        return Boundary(vertices, binding=[conflict(model)])
    margin = max(BINDING_MARGIN, _tolerance(model.system, options) / 4)
    dispatches, binding = (
        model.dispatches(projection.choices),
        binding_limits(model, projection.choices, margin),
    )
    return Boundary(vertices, dispatches, binding, ac_excess(point, vertices, dispatches))


def conflict(model: LinearSystem) -> list[Limit]:
    """The limits that no dispatch can meet together."""
    from pqflex.solvers.general.highs import conflicting_limits

    limits = model.limits()
    return list(dict.fromkeys(limits[limit] for limit in conflicting_limits(model.system)))


def _tolerance(system: System, options: Options) -> float:
    return EXACT if (options.max_vertices or 0) > DEFAULT_MAX_VERTICES else tolerance_for(system)


def projected(system: System, engine: Engine, tolerance: float, most: int, with_choices: bool) -> Projection:
    """The projection by the engine of the user's choice, thinned inwards to `most` vertices."""
    if engine == "tree" or (engine == "cdd" and not len(system.block_node)):
        return project(system, tolerance, most, with_choices)
    if engine == "cdd":
        return tidied(_by_textbook(drop_idle_limits(system)), most)
    from pqflex.solvers.general.highs import project_by_highs

    return tidied(project_by_highs(system, tolerance), most)


def _by_textbook(system: System) -> Projection:
    from pqflex.solvers.general.textbook import TooLargeError, project_by_textbook

    try:
        import cdd
    except ImportError:
        raise InputError('engine "cdd" needs pycddlib: install pqflex with its "cdd" extra') from None
    try:
        return project_by_textbook(system, cdd)
    except TooLargeError as error:
        raise InputError(
            f'the system is too large for engine "cdd": {error}. Use engine "tree", or fewer segments'
        ) from None


def binding_limits(
    model: LinearSystem, choices: Complexes, margin: float = BINDING_MARGIN
) -> list[list[Limit]]:
    limits, binding = model.limits(), []
    for choice in choices:
        reached = np.flatnonzero(limits_reached(model.system, choice, margin))
        own = [OWN_CAPABILITY] if blocks_at_limit(model.system, choice, margin) else []
        binding.append([*dict.fromkeys(limits[limit] for limit in reached), *own])
    return binding
