"""Set-points that deliver a point."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.geometry.plane import diagonal
from pqflex.methods.accuracy import AC, AC_SEGMENTS, LANDING
from pqflex.methods.compute import pcc_flows
from pqflex.methods.objective import farthest, nearest_to
from pqflex.methods.prepared import network_of, prepare
from pqflex.methods.problem import Problem
from pqflex.methods.starts import compass
from pqflex.model import Case, Dispatch, Fault, InputError, Options, validate
from pqflex.model.region import SetPoint

ROUNDING_MVA = 1e-7
LARGEST_MVA = 1e9


class Found(NamedTuple):
    miss: float
    landing: complex
    setpoints: Complexes


def dispatch(case: Case, p_mw: float, q_mvar: float, **options: Any) -> Dispatch:
    """Set-points that make the grid import (P, Q), with the least sum of squared moves of the units.

    For a point that is not deliverable, the answer holds the nearest that is, and the set-points for that.
    `options` set the caps and the conditions, as for `compute_region`; the accuracy is always that of `ac`.
    """
    asked, chosen = _checked_point(p_mw, q_mvar), validate(Options, options, grid=case.grid)
    point, units, _, notices = prepared = prepare(case, chosen)
    network, warnings = network_of(case, chosen, prepared), [notice.summary for notice in notices]
    found, within = _search(Problem(network, units, point.dispatch, AC_SEGMENTS, AC), asked)
    if found is None:
        return Dispatch(deliverable=False, p_mw=None, q_mvar=None, ders=[], warnings=warnings)
    answer = asked if found.miss <= within else found.landing
    by_pcc, positions = network.land(found.setpoints[None, :])
    powers = zip(point.wiring.unit_ids, found.setpoints.tolist(), strict=True)
    setpoints = [SetPoint(id=id_, p_mw=s.real, q_mvar=s.imag) for id_, s in powers]
    return Dispatch(
        deliverable=found.miss <= within,
        p_mw=answer.real,
        q_mvar=answer.imag,
        ders=[setpoints[unit] for unit in point.wiring.listed_order],
        warnings=warnings,
        pccs=pcc_flows(point, by_pcc[0]),
        tap_positions={name: int(own[0]) for name, own in positions.items()},
    )


def _search(problem: Problem, asked: complex) -> tuple[Found | None, float]:
    """The certified dispatch that lands nearest, and how near counts as there."""
    present = problem.at_present
    landing = complex(present.imports[0])
    if present.certified[0] and abs(landing - asked) <= ROUNDING_MVA:
        return Found(0.0, landing, problem.present), ROUNDING_MVA
    # The region is at least as large as a move within it.
    size = float(np.fmin(abs(asked - landing), problem.sizes.sum()))
    found = _nearest(problem, asked, problem.within_units(present.dispatches), size, least_moves=True)
    if found and found.miss <= LANDING * size / 10 + ROUNDING_MVA:
        return found, found.miss
    # Where losses decide how far the boundary reaches, only dispatches like the boundary's own get there.
    directions = compass(problem.accuracy.directions)
    extremes = problem.solve(farthest(directions), problem.unconstrained(directions))
    extremes = extremes.only(extremes.certified)
    size = diagonal(extremes.imports)
    within = LANDING * size + ROUNDING_MVA
    if len(extremes.imports) and not (found and found.miss <= within / 4):
        starts = np.vstack([extremes.dispatches, *([found.setpoints] if found else [])])
        found = min(filter(None, [found, _nearest(problem, asked, starts, size)]), key=_miss, default=None)
    return found, within


def _nearest(
    problem: Problem, asked: complex, starts: Complexes, size: float, least_moves: bool = False
) -> Found | None:
    """From any of these dispatches."""
    objective = nearest_to(
        np.full(len(starts), asked), LANDING * size / 20, size, *[problem.present] * least_moves
    )
    solution = problem.solve(objective, starts)
    best = int(solution.values.argmax())
    if not solution.certified[best]:
        return None
    return Found(
        abs(solution.imports[best] - asked), complex(solution.imports[best]), solution.dispatches[best]
    )


def _miss(found: Found) -> float:
    return found.miss


def _checked_point(p_mw: object, q_mvar: object) -> complex:
    faults = [
        Fault(message=f"{name}: {value!r} is not a number within ±{LARGEST_MVA:g}", pointer=f"/{name}")
        for name, value in (("p_mw", p_mw), ("q_mvar", q_mvar))
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= LARGEST_MVA
    ]
    if faults:
        raise InputError(faults)
    return complex(p_mw, q_mvar)  # type: ignore[call-overload,no-any-return]
