"""Set-points that deliver a point."""

import math
from numbers import Real
from typing import Any

import numpy as np

from pqflex.geometry.plane import diagonal
from pqflex.methods.compute import pcc_flows
from pqflex.methods.prepared import network_of, prepare
from pqflex.methods.regions.starts import compass
from pqflex.methods.sweep.accuracy import AC, AC_SEGMENTS, LANDING
from pqflex.methods.sweep.objective import farthest, nearest_to
from pqflex.methods.sweep.problem import Problem
from pqflex.methods.sweep.solution import Solution
from pqflex.methods.warmup import soonest
from pqflex.model import Case, Dispatch, Fault, InputError, Options, validate
from pqflex.model.region import SetPoint

ROUNDING_MVA = 1e-7
LARGEST_MVA = 1e9
AIMED = LANDING / 20  # a length: how near a solve tries to come


def dispatch(case: Case, p_mw: float, q_mvar: float, **options: Any) -> Dispatch:
    """Set-points that make the grid import (P, Q), with the least sum of squared moves of the units.

    For a point that is not deliverable, the answer holds the nearest that is, and the set-points for that.
    `options` set the caps and the conditions, as for `compute_region`; the accuracy is always that of `ac`.
    """
    asked, chosen = _checked_point(p_mw, q_mvar), validate(Options, options, grid=case.grid)
    return soonest(lambda: _dispatch(case, asked, chosen), case, chosen.model_copy(update={"method": "ac"}))


def _dispatch(case: Case, asked: complex, options: Options) -> Dispatch:
    point, units, _, notices = prepared = prepare(case, options)
    network, warnings = network_of(case, options, prepared), [notice.summary for notice in notices]
    found, within = _search(Problem(network, units, point.dispatch, AC_SEGMENTS, AC), asked)
    if not found.certified[0]:
        return Dispatch(deliverable=False, p_mw=None, q_mvar=None, ders=[], warnings=warnings)
    deliverable = bool(abs(found.imports[0] - asked) <= within)
    answer, (by_pcc, positions) = asked if deliverable else found.imports[0], network.land(found.dispatches)
    powers = zip(point.wiring.unit_ids, found.dispatches[0].tolist(), strict=True)
    setpoints = [SetPoint(id=id_, p_mw=s.real, q_mvar=s.imag) for id_, s in powers]
    return Dispatch(
        deliverable=deliverable,
        p_mw=answer.real,
        q_mvar=answer.imag,
        ders=[setpoints[unit] for unit in point.wiring.listed_order],
        warnings=warnings,
        pccs=pcc_flows(point, by_pcc[0]),
        tap_positions={name: int(own[0]) for name, own in positions.items()},
    )


def _search(problem: Problem, asked: complex) -> tuple[Solution, float]:
    """The one dispatch that lands nearest, and how near counts as there."""
    present = problem.at_present
    # The region is not known, but it is at least as large as a move within it.
    size = float(np.fmin(abs(asked - present.imports[0]), problem.sizes.sum()))
    if present.certified[0] and abs(asked - present.imports[0]) <= ROUNDING_MVA:
        return present, ROUNDING_MVA
    least_moves = nearest_to(np.array([asked]), AIMED * size, size)._replace(rest=problem.present)
    found = problem.solve(least_moves, problem.within_units(present.dispatches))
    if -found.values[0] <= 2 * AIMED * size + ROUNDING_MVA:
        return found, math.inf
    # Where losses decide how far the boundary reaches, only dispatches like the boundary's own get there.
    directions = compass(problem.accuracy.directions)
    extremes = problem.solve(farthest(directions), problem.unconstrained(directions))
    starts, size = extremes.dispatches[extremes.certified], diagonal(extremes.imports[extremes.certified])
    if len(starts) and -found.values[0] > 4 * AIMED * size:
        starts = np.concatenate([starts, found.dispatches])
        tried = found.followed_by(
            problem.solve(nearest_to(np.full(len(starts), asked), AIMED * size, size), starts)
        )
        found = tried.only(np.array([tried.values.argmax()]))
    return found, LANDING * size + ROUNDING_MVA


def _checked_point(p_mw: object, q_mvar: object) -> complex:
    faults = [
        Fault(message=f"{name}: {value!r} is not a number within ±{LARGEST_MVA:g}", pointer=f"/{name}")
        for name, value in (("p_mw", p_mw), ("q_mvar", q_mvar))
        if isinstance(value, bool) or not isinstance(value, Real) or not abs(float(value)) <= LARGEST_MVA
    ]
    if faults:
        raise InputError(faults)
    return complex(p_mw, q_mvar)  # type: ignore[call-overload,no-any-return]
