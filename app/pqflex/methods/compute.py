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
from pqflex.methods.evidence import binding_limits, detail_of, pairs, with_evidence
from pqflex.model import Case, InputError, Options, Region, validate
from pqflex.model.notice import Notice
from pqflex.model.options import Uncertainty
from pqflex.model.region import Bounds, Limit, PccFlow, PresentPoint, Spread
from pqflex.network import OperatingPoint, solve_operating_point
from pqflex.network.certificate import Certificate, state_errors
from pqflex.network.operating_point import BROKEN_LIMITS

INSIDE_MVA = 1e-7
SAMPLED_VERTICES = 16
NO_POINT_LEFT = "The limits of some units leave them no set-point, so they are held without reactive power"
TAPS_IGNORED = "This method cannot follow the regulators, so it holds every tap where it is"
NOT_IN_ALL_CONDITIONS = (
    "The grid keeps its limits now, but may not where a regulator rests, after an outage or under errors"
)
NO_OUTAGES = "Security n-1 finds no outage to check, so this is the region of the intact grid"
ERRORS_IGNORED = "This method cannot allow for the errors of the state, so its limits have no margins"


def compute_region(case: Case, **options: Any) -> Region:
    """The power that the case's grid can exchange at its PCC. `options` are the fields of `Options`.

    Raises InputError for a bad option, and PowerFlowError if the state has no solution.
    """
    started = time.perf_counter()
    return _compute(case, validate(Options, options, grid=case.grid), started)[0]


def region_and_limits(case: Case, options: Options) -> tuple[Region, list[Limit]]:
    """The region and, at little cost, the grid's limits that bind at a sample of its vertices or conflict."""
    started = time.perf_counter()
    region, boundary, certificate = _compute(case, options, started, with_causes=True)
    binding = boundary.binding or []
    if certificate and boundary.dispatches is not None:
        sample = boundary.dispatches[:: len(boundary.dispatches) // SAMPLED_VERTICES + 1].copy()
        binding = binding_limits(certificate, sample, options)
    return region, list(
        dict.fromkeys(limit for limits in binding for limit in limits if limit.element != "der")
    )


def _compute(
    case: Case, options: Options, started: float, with_causes: bool = False
) -> tuple[Region, Boundary, Certificate | None]:
    certifies = options.method == "ac" or (options.method == "fme" and options.certify)
    ignored = [] if certifies else _what_is_ignored(case, options)
    point, units, uncertainty, notices = prepare(case, options, certifies)
    certificate = Certificate(case, options, point, units) if certifies else None
    found = _boundary(
        certificate, point, units, options.model_copy(update={"detail": True}) if with_causes else options
    )
    boundary = found.only(corners_to_keep(found.vertices, options.max_vertices or DEFAULT_MAX_VERTICES))
    if certificate:
        boundary = with_evidence(boundary, certificate, units, options)
    vertices, notices = boundary.vertices, notices + ignored + boundary.notices
    if certificate and options.security == "n-1" and not certificate.outages:
        notices.append(Notice(NO_OUTAGES))
    present = _present_point(vertices, point)
    if certificate and not present.inside and _unsafe_only_in_conditions(certificate):
        notices.append(Notice(NOT_IN_ALL_CONDITIONS))
    convex, spread = is_convex(vertices), certificate.spread() if certificate else None
    region = Region.model_construct(
        status="ok" if len(vertices) else "empty",
        vertices=pairs(vertices),
        convex=convex,
        halfplanes=_halfplanes(vertices if convex else _convex_part(vertices)),
        bounds=_bounds(vertices),
        operating_point=present,
        method=options.method,
        uncertainty=uncertainty,
        risk=None if uncertainty == "none" else options.risk,
        area_mw_mvar=area(vertices),
        time=case.state.time,
        warnings=[notice.summary for notice in notices],
        detail=detail_of(point, units, boundary, notices) if options.detail else None,
        certified=certifies,
        taps="fixed" if Notice(TAPS_IGNORED) in ignored else options.taps,
        security=options.security,
        pcc_imports={bus: pairs(own) for bus, own in (boundary.pcc_imports or {}).items()} or None,
        spread=None if spread is None else Spread(p_mw=spread.real, q_mvar=spread.imag),
        compute_ms=1000 * (time.perf_counter() - started),
    )
    return region, boundary, certificate


def prepare(
    case: Case, options: Options, certifies: bool = True
) -> tuple[OperatingPoint, Capabilities, Uncertainty, list[Notice]]:
    """What every method starts from."""
    regulated = certifies and options.taps == "regulated" and _has_regulators(case)
    point = solve_operating_point(case.grid, case.state, regulated, apart=options.security == "n-1")
    if certifies and options.method == "fme":
        point = point.heeding_phasors()
    network, limits = point.network, active_power_limits(case, options)
    lowest, highest = limits.lowest_mw[network.unit_places], limits.highest_mw[network.unit_places]
    units = capabilities_now(network.ratings, lowest, highest, point.dispatch)
    notices = point.notices + limits.notices
    if (stuck := units.held & network.ratings.controllable).any():
        notices.append(
            Notice(NO_POINT_LEFT, ", ".join(network.unit_ids[unit] for unit in np.flatnonzero(stuck)))
        )
    return point, units, limits.uncertainty, notices


def _unsafe_only_in_conditions(certificate: Certificate) -> bool:
    point = certificate.point
    within_limits = not certificate.plain and Notice(BROKEN_LIMITS) not in point.notices
    return within_limits and not certificate.check(point.dispatch[None, :]).safe()[0]


def _has_regulators(case: Case) -> bool:
    return any(unit.regulator for unit in case.grid.transformers)


def _what_is_ignored(case: Case, options: Options) -> list[Notice]:
    """What is in the case gets a warning. What was asked for is refused."""
    if options.security == "n-1":
        name = "fme without certify" if options.method == "fme" else options.method
        raise InputError(f'method "{name}" cannot honour security n-1: use "fme" with certify, or "ac"')
    taps = options.taps == "regulated" and _has_regulators(case)
    return [Notice(TAPS_IGNORED)] * taps + [Notice(ERRORS_IGNORED)] * bool(state_errors(case, options))


def _boundary(
    certificate: Certificate | None, point: OperatingPoint, units: Capabilities, options: Options
) -> Boundary:
    """Each method is imported only when it is asked for."""
    if certificate and options.method == "ac":
        from pqflex.methods.ac import ac_region

        return ac_region(certificate, units, options)
    if certificate:
        from pqflex.methods.fme.certified import certified_region

        return certified_region(certificate, units, options)
    package = "pqflex.methods" if options.method == "fme" else "pqflex.methods.baselines"
    module = importlib.import_module(f"{package}.{options.method}")
    return cast(RegionMethod, getattr(module, f"{options.method}_region"))(point, units, options)


def _convex_part(vertices: Complexes) -> Complexes:
    from pqflex.geometry.hull import convex_part

    return convex_part(vertices)


def _halfplanes(corners: Complexes) -> Any:
    """An optimiser would read no rows as no limits, so an empty region gets two that contradict."""
    return halfplanes(corners).tolist() if len(corners) else [[1.0, 0.0, -1.0], [-1.0, 0.0, -1.0]]


def _bounds(vertices: Complexes) -> Bounds | None:
    if not len(vertices):
        return None
    p, q = vertices.real, vertices.imag
    return Bounds(p_min_mw=p.min(), p_max_mw=p.max(), q_min_mvar=q.min(), q_max_mvar=q.max())


def pcc_flows(point: OperatingPoint, imports: Complexes) -> list[PccFlow] | None:
    if len(imports) == 1:
        return None
    flows = zip(point.network.pcc_buses, imports.tolist(), strict=True)
    return [PccFlow(bus=bus, p_mw=s.real, q_mvar=s.imag) for bus, s in flows]


def _present_point(vertices: Complexes, point: OperatingPoint) -> PresentPoint:
    power = point.pcc_power
    inside = len(vertices) > 0 and abs(nearest_in(vertices, power) - power) <= INSIDE_MVA
    return PresentPoint(
        p_mw=power.real, q_mvar=power.imag, inside=inside, pccs=pcc_flows(point, point.pcc_powers)
    )
