"""From a case to its region."""

import importlib
import time
from typing import Any, cast

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import Capabilities, capabilities_now
from pqflex.ders.caps import active_power_limits
from pqflex.geometry.outline import area, corners_to_keep, halfplanes, is_convex, nearest_in
from pqflex.methods.boundary import DEFAULT_MAX_VERTICES, Boundary, RegionMethod
from pqflex.model import Case, Options, Region, validate
from pqflex.model.notice import Notice
from pqflex.model.options import Uncertainty
from pqflex.model.region import Bounds, Detail, PresentPoint
from pqflex.network import OperatingPoint, solve_operating_point

INSIDE_MVA = 1e-7
NO_POINT_LEFT = "The limits of some units leave them no set-point, so they are held without reactive power"


def compute_region(case: Case, **options: Any) -> Region:
    """The power that the case's grid can exchange at its PCC. `options` are the fields of `Options`.

    Raises InputError for a bad option, and PowerFlowError if the state has no solution.
    """
    started = time.perf_counter()
    chosen = validate(Options, options, grid=case.grid)
    point, units, uncertainty, notices = prepare(case, chosen)
    boundary = _method(chosen)(point, units, chosen)
    kept = corners_to_keep(boundary.vertices, chosen.max_vertices or DEFAULT_MAX_VERTICES)
    vertices, notices = boundary.vertices[kept], notices + boundary.notices
    convex = is_convex(vertices)
    return Region.model_construct(
        status="ok" if len(vertices) else "empty",
        vertices=_pairs(vertices),
        convex=convex,
        halfplanes=_halfplanes(vertices if convex else _convex_part(vertices)),
        bounds=_bounds(vertices),
        operating_point=_present_point(vertices, point.pcc_power),
        method=chosen.method,
        uncertainty=uncertainty,
        risk=None if uncertainty == "none" else chosen.risk,
        area_mw_mvar=area(vertices),
        time=case.state.time,
        warnings=[notice.summary for notice in notices],
        detail=_detail(point, units, boundary, kept.tolist(), notices) if chosen.detail else None,
        compute_ms=1000 * (time.perf_counter() - started),
    )


def prepare(case: Case, options: Options) -> tuple[OperatingPoint, Capabilities, Uncertainty, list[Notice]]:
    """What every method starts from."""
    point = solve_operating_point(case.grid, case.state)
    network, limits = point.network, active_power_limits(case, options)
    lowest, highest = limits.lowest_mw[network.unit_places], limits.highest_mw[network.unit_places]
    units = capabilities_now(network.ratings, lowest, highest, point.dispatch)
    notices = point.notices + limits.notices
    if (stuck := units.held & network.ratings.controllable).any():
        notices.append(
            Notice(NO_POINT_LEFT, ", ".join(network.unit_ids[unit] for unit in np.flatnonzero(stuck)))
        )
    return point, units, limits.uncertainty, notices


def _method(options: Options) -> RegionMethod:
    """Each method has a module of its name, imported only when it is asked for."""
    package = "pqflex.methods" if options.method in ("fme", "ac") else "pqflex.methods.baselines"
    module = importlib.import_module(f"{package}.{options.method}")
    return cast(RegionMethod, getattr(module, f"{options.method}_region"))


def _convex_part(vertices: Complexes) -> Complexes:
    from pqflex.geometry.hull import convex_part

    return convex_part(vertices)


def _halfplanes(corners: Complexes) -> Any:
    """An optimiser would read no rows as no limits, so an empty region gets two that contradict."""
    return halfplanes(corners).tolist() if len(corners) else [[1.0, 0.0, -1.0], [-1.0, 0.0, -1.0]]


def _pairs(points: Complexes) -> Any:
    return np.ascontiguousarray(points, complex).view(float).reshape(*points.shape, 2).tolist()


def _bounds(vertices: Complexes) -> Bounds | None:
    if not len(vertices):
        return None
    p, q = vertices.real, vertices.imag
    return Bounds(p_min_mw=p.min(), p_max_mw=p.max(), q_min_mvar=q.min(), q_max_mvar=q.max())


def _present_point(vertices: Complexes, power: complex) -> PresentPoint:
    inside = len(vertices) > 0 and abs(nearest_in(vertices, power) - power) <= INSIDE_MVA
    return PresentPoint(p_mw=power.real, q_mvar=power.imag, inside=inside)


def _detail(
    point: OperatingPoint, units: Capabilities, boundary: Boundary, kept: list[int], notices: list[Notice]
) -> Detail:
    ids, binding = point.network.unit_ids, boundary.binding or [[] for _ in boundary.vertices]
    caps = np.where(units.held, units.held_at.real, units.p_highest)
    return Detail.model_construct(
        der_ids=list(ids),
        caps_mw=dict(zip(ids, caps.tolist(), strict=True)),
        dispatches=[] if boundary.dispatches is None else _pairs(boundary.dispatches[kept]),
        binding=[binding[vertex] for vertex in kept] if kept else binding,
        ac_excess=boundary.ac_excess,
        warnings=[notice.in_full() for notice in notices],
    )
