"""Set-points that deliver a point of the AC region."""

import math
from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.geometry.outline import nearest_in
from pqflex.geometry.plane import diagonal
from pqflex.methods.ac.program import units_allow
from pqflex.methods.ac.region import LANDING, certified_boundary, on_nearest_edge
from pqflex.methods.ac.ring import MIDPOINT_LEEWAY
from pqflex.methods.ac.search import Search
from pqflex.methods.compute import prepare
from pqflex.model import Case, Dispatch, Fault, InputError, Options, validate
from pqflex.model.region import SetPoint

ROUNDING = 1e-4  # a point this share of the diagonal outside the region is taken as a rounded boundary point
CLOSE = 2e-4  # a dispatch that lands within this share ends the search
ROUNDING_MVA = 1e-7
LARGEST_MVA = 1e9


def dispatch(case: Case, p_mw: float, q_mvar: float, **options: Any) -> Dispatch:
    """Set-points that make the grid import (P, Q), with the least sum of squared moves of the units.

    A point outside the `ac` region is not deliverable: the answer then holds the nearest point that is, and
    the set-points for that. `options` set the caps, as for `compute_region`; the method is always `ac`.
    """
    asked = _checked_point(p_mw, q_mvar)
    point, units, _, notices = prepare(case, validate(Options, options, grid=case.grid))
    search = Search(point, units)
    boundary = certified_boundary(search)
    warnings = [notice.summary for notice in notices + boundary.notices]
    if boundary.dispatches is None:
        return Dispatch(deliverable=False, p_mw=None, q_mvar=None, ders=[], warnings=warnings)

    size = diagonal(boundary.vertices)
    target = nearest_in(boundary.vertices, asked)
    landing, setpoints = math.inf + 0j, point.dispatch
    for candidate in _candidates(search, target, boundary.vertices, boundary.dispatches):
        landing, setpoints = min(candidate, (landing, setpoints), key=lambda c: abs(c[0] - target))
        if abs(landing - target) <= CLOSE * size + ROUNDING_MVA:
            break
    if abs(landing - target) <= LANDING * size + ROUNDING_MVA:
        landing = target
    deliverable = abs(landing - asked) <= ROUNDING * size + ROUNDING_MVA
    answer = asked if deliverable else landing
    ders = [
        SetPoint(id=id_, p_mw=s.real, q_mvar=s.imag)
        for id_, s in zip(point.network.unit_ids, setpoints.tolist(), strict=True)
    ]
    return Dispatch(
        deliverable=deliverable, p_mw=answer.real, q_mvar=answer.imag, ders=ders, warnings=warnings
    )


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
) -> Iterator[tuple[complex, Complexes]]:
    """Certified dispatches and their imports, those that move the units least first."""
    present, problem = search.point.dispatch, search.problem
    at_present = abs(search.point.pcc_power - target) <= ROUNDING_MVA
    if at_present and units_allow(problem, present) and search.check(present[None, :])[1][0]:
        yield search.point.pcc_power, present
    # Where losses decide how far the boundary reaches, only dispatches like the boundary's own get there.
    on_edge = on_nearest_edge(target, vertices, dispatches)
    # In a sliver, small moves of the import take large moves of the units.
    for rest, eagerness in ((present, 1.0), (on_edge, 1.0), (on_edge, 100.0)) if problem.size else ():
        if found := search.reach(target, rest, eagerness):
            yield found
    imports, sound = search.check(on_edge[None, :], MIDPOINT_LEEWAY)
    if sound[0]:
        yield imports[0], on_edge
    vertex = np.abs(vertices - target).argmin()
    yield vertices[vertex], dispatches[vertex]
