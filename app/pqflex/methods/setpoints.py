"""Set-points that deliver a point of the AC region."""

import math
from collections.abc import Iterator
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.ders.capability import allows
from pqflex.geometry.outline import nearest_in
from pqflex.geometry.plane import diagonal
from pqflex.methods.ac.region import LANDING, as_landed, certified_boundary, on_nearest_edge
from pqflex.methods.ac.search import Search
from pqflex.methods.boundary import Boundary
from pqflex.methods.compute import pcc_flows, prepare
from pqflex.methods.fme.certified import certified_fan
from pqflex.methods.fme.fan import aim_at
from pqflex.model import Case, Dispatch, Fault, InputError, Options, validate
from pqflex.model.region import SetPoint
from pqflex.network.certificate import MIDPOINT_LEEWAY, Certificate

ROUNDING = 1e-4  # a point this share of the diagonal outside the region is taken as a rounded boundary point
CLOSE = 2e-4  # a dispatch that lands within this share ends the search
ROUNDING_MVA = 1e-7
LARGEST_MVA = 1e9
FAR = 0.1
TAP_CORRECTIONS = 3

Found = tuple[complex, Complexes]  # an import, and its set-points


def dispatch(case: Case, p_mw: float, q_mvar: float, **options: Any) -> Dispatch:
    """Set-points that make the grid import (P, Q), with the least sum of squared moves of the units.

    A point outside the `ac` region is not deliverable: the answer then holds the nearest point that is, and
    the set-points for that. `options` set the caps and the conditions, as for `compute_region`;
    the method is always `ac`.
    """
    asked, chosen = _checked_point(p_mw, q_mvar), validate(Options, options, grid=case.grid)
    point, units, _, notices = prepare(case, chosen)
    certificate = Certificate(case, chosen, point, units)
    search = Search(certificate, units)
    boundary = as_landed(certificate, certified_boundary(search))
    warnings = [notice.summary for notice in notices + boundary.notices]
    found = _towards(search, asked, boundary)
    if found is None or found[0] != asked:
        found = _within_fme(search, asked, boundary, chosen) or found
    if found is None:
        return Dispatch(deliverable=False, p_mw=None, q_mvar=None, ders=[], warnings=warnings)
    answer, setpoints = found
    ders = [
        SetPoint(id=id_, p_mw=s.real, q_mvar=s.imag)
        for id_, s in zip(point.network.unit_ids, setpoints.tolist(), strict=True)
    ]
    by_pcc, positions = (part[0] for part in certificate.land(setpoints[None, :]))
    return Dispatch(
        deliverable=answer == asked,
        p_mw=answer.real,
        q_mvar=answer.imag,
        ders=ders,
        warnings=warnings,
        pccs=pcc_flows(point, by_pcc),
        tap_positions={name: int(positions[number]) for name, number in certificate.regulator_of.items()},
    )


def _towards(search: Search, asked: complex, boundary: Boundary, *others: Found) -> Found | None:
    """The point asked for, or else the nearest one that is reached, and its set-points."""
    if boundary.dispatches is None:
        return None
    size, target = diagonal(boundary.vertices), nearest_in(boundary.vertices, asked)
    landing, setpoints = math.inf + 0j, search.point.dispatch
    for candidate in chain(_candidates(search, target, boundary.vertices, boundary.dispatches), others):
        landing, setpoints = min(candidate, (landing, setpoints), key=lambda c: abs(c[0] - target))
        if abs(landing - target) <= CLOSE * size + ROUNDING_MVA:
            break
    if abs(landing - target) <= LANDING * size + ROUNDING_MVA:
        landing = target
    return asked if abs(landing - asked) <= ROUNDING * size + ROUNDING_MVA else landing, setpoints


def _within_fme(search: Search, asked: complex, boundary: Boundary, options: Options) -> Found | None:
    """The `ac` ring leaves out a little, and its optima are local. What `fme` has certified counts too."""
    vertices, certificate = boundary.vertices, search.certificate
    if len(vertices) > 2 and abs(nearest_in(vertices, asked) - asked) > FAR * diagonal(vertices):
        return None
    fan, convex = certified_fan(certificate, search.units, options.model_copy(update={"detail": False}))
    size = diagonal(convex.vertices)
    if (
        fan is None
        or not len(convex.vertices)
        or abs(nearest_in(convex.vertices, asked) - asked) > ROUNDING * size + ROUNDING_MVA
    ):
        return None
    mixes = aim_at(certificate, fan, np.array([asked]), CLOSE * size)[1]
    found = _towards(search, asked, convex, *((_landing(search, mix), mix) for mix in mixes))
    return found if found and found[0] == asked else None


def _checked_point(p_mw: object, q_mvar: object) -> complex:
    faults = [
        Fault(message=f"{name}: {value!r} is not a number within ±{LARGEST_MVA:g}", pointer=f"/{name}")
        for name, value in (("p_mw", p_mw), ("q_mvar", q_mvar))
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= LARGEST_MVA
    ]
    if faults:
        raise InputError(faults)
    return complex(p_mw, q_mvar)  # type: ignore[call-overload,no-any-return]


def _candidates(
    search: Search, target: complex, vertices: Complexes, dispatches: Complexes
) -> Iterator[Found]:
    """Certified dispatches and their imports, those that move the units least first."""
    present = search.point.dispatch
    at_present = abs(search.point.pcc_power - target) <= ROUNDING_MVA
    if at_present and allows(search.units, present) and search.check(present[None, :])[1][0]:
        yield (_landing(search, present) if search.certificate.regulator_of else target), present
    # Where losses decide how far the boundary reaches, only dispatches like the boundary's own get there.
    on_edge = on_nearest_edge(target, vertices, dispatches)
    # In a sliver, small moves of the import take large moves of the units.
    for rest, eagerness in ((present, 1.0), (on_edge, 1.0), (on_edge, 100.0)) if search.problem.size else ():
        aim = target
        for _ in range(TAP_CORRECTIONS if search.certificate.regulator_of else 1):
            if not (found := search.reach(aim, rest, eagerness)):
                break
            landing = _landing(search, found[1])
            yield landing, found[1]
            aim = target + found[0] - landing
    if search.check(on_edge[None, :], MIDPOINT_LEEWAY)[1][0]:
        yield _landing(search, on_edge), on_edge
    vertex = np.abs(vertices - target).argmin()
    yield vertices[vertex], dispatches[vertex]


def _landing(search: Search, setpoints: Complexes) -> complex:
    """The import once the regulators have stepped, which is not quite where stepless ones put it."""
    return complex(np.nan_to_num(search.certificate.land(setpoints[None, :]).by_pcc.sum(), nan=math.inf))
