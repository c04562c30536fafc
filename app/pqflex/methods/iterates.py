"""One round of the corrected sweep, for a batch of points (docs/method.md, eq. 8)."""

import math
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.compiled.lanes import WIDTH
from pqflex.compiled.parallel import in_parallel
from pqflex.geometry.convex import Polygons
from pqflex.geometry.plane import diagonal, dot, length, scaled
from pqflex.methods.accuracy import SURPRISE_SHARE, Accuracy
from pqflex.methods.objective import Objective, suffices, value_of
from pqflex.network.interface import Flows, Readings
from pqflex.network.limits import TOLERANCE
from pqflex.solvers.newton import (
    INFEASIBLE,
    SOLVED,
    Aim,
    Rows,
    Solve,
    excess_of,
    new_solve,
    optimise,
    subtract_from_prices,
)

if TYPE_CHECKING:
    from pqflex.methods.problem import Problem

PAR = 1000
MOST_RETREATS = 3  # in a row, from dispatches without a power flow
MOST_CONFLICTS = 4  # rounds in a row whose linear program has no solution
LONGEST_STEP = 64  # times the first


class Iterates(NamedTuple):
    """By point."""

    dispatch: Complexes  # to run in AC next
    previous: Complexes  # the last one that had a power flow
    imports: Complexes  # and its import
    step: Floats
    corner: Ints  # (points, units): where each unit was on its polygon
    multipliers: Complexes  # (points, rows)
    predicted: Complexes  # the same: what the linear model expects of `dispatch`, or NaN
    setbacks: Ints  # (points, 2): retreats and conflicts in a row
    best: Complexes  # the safe dispatch with the best value so far
    best_import: Complexes
    best_value: Floats  # minus infinity while there is none


class Measured(NamedTuple):
    """What AC shows, by open point. The AC slopes are there only if the accuracy asks for them."""

    imports: Complexes
    excess: Floats
    readings: Readings
    import_slopes: (
        Floats  # of P and then Q, by a flat dispatch; one row for all points, from the linear model
    )
    weighted_slopes: Complexes  # (points, units): of the constraints that apply, times their multipliers


_NO_SLOPES = np.zeros((0, 0), complex)


def new_iterates(
    objective: Objective,
    start: Complexes,
    fallback: Complexes,
    accuracy: Accuracy,
    multipliers: Complexes | None,
) -> Iterates:
    count = len(start)
    multipliers = -objective.direction[:, None] if multipliers is None else multipliers
    return Iterates(
        start.copy(),
        fallback[None, :].repeat(count, axis=0),
        np.zeros(count, complex),
        accuracy.step * objective.step,
        np.zeros(start.shape, np.int64),
        multipliers,
        np.full(multipliers.shape, np.nan, complex),
        np.zeros((count, 3), np.int64),
        start.copy(),
        np.full(count, np.nan, complex),
        np.full(count, -np.inf),
    )


def correct(
    problem: "Problem",
    accuracy: Accuracy,
    objective: Objective,
    iterates: Iterates,
    points: Ints,
    flows: Flows,
    round_: int,
) -> tuple[Iterates, Ints]:
    """Take in the power flows of these points, and move each on. Returns those that are still open."""
    constraints, rows = problem.rows.constraints, problem.rows.rows
    if iterates.multipliers.shape[1] <= len(constraints):
        iterates = iterates._replace(
            multipliers=widened(iterates.multipliers, len(rows.steepest), 0),
            predicted=widened(iterates.predicted, len(rows.steepest), np.nan),
        )
    readings = flows.read(constraints)
    slopes = problem.rows.import_slopes.reshape(1, -1), _NO_SLOPES
    if accuracy.ac_slopes:
        applies = readings.applies.reshape(len(constraints), readings.applies.shape[1] * WIDTH).T[
            : len(points)
        ]
        weights = iterates.multipliers[points, 1 : len(constraints) + 1] * applies
        slopes = flows.import_slopes().view(float), flows.weighted_slopes(constraints, weights)
    iterates.imports[points] = flows.imports
    width, still_open = objective.width or diagonal(iterates.imports), np.empty(len(points), bool)
    measured = Measured(flows.imports, flows.excess, readings, *slopes)
    units = problem.polygons, problem.sizes
    some = partial(_correct, *units, rows, accuracy, objective, iterates, points, measured, round_, width)
    in_parallel(partial(some, still_open), len(points), len(problem.sizes) * (len(constraints) + 100) // PAR)
    return iterates, points[still_open]


def widened(array: Complexes, columns: int, fill: float) -> Complexes:
    if array.shape[1] == columns:
        return array
    wider = np.full((len(array), columns), fill, complex)
    wider[:, : array.shape[1]] = array
    return wider


@compiled
def _correct(
    units: Polygons,
    sizes: Floats,
    rows: Rows,
    accuracy: Accuracy,
    objective: Objective,
    iterates: Iterates,
    points: Ints,
    measured: Measured,
    round_: int,
    width: float,
    still_open: Bools,
    first: int,
    stride: int,
) -> None:
    work = new_solve(len(measured.readings.value) + 1, len(sizes))
    pulling, gain = round_ >= accuracy.corrections, accuracy.gain * width + 1e-12
    for i in range(first, len(points), stride):
        point, safe = points[i], measured.excess[i] <= TOLERANCE
        still_open[i], value = True, value_of(objective, point, measured.imports[i])
        if measured.excess[i] == math.inf and _retreat(iterates, point, round_):
            continue
        _record(iterates, point, measured.imports[i], value, safe, gain if len(objective.rest) else 0.0)
        is_enough = suffices(objective, point, measured.imports[i])
        if (safe and is_enough and not len(objective.rest)) or (
            pulling and iterates.best_value[point] > value - gain
        ):
            still_open[i] = False
            iterates.multipliers[point, 0] *= not is_enough  # it is on no boundary, so it has no normal
            continue
        if pulling:
            iterates.step[point] = min(iterates.step[point], accuracy.step) / 4
        unused = _move_limits(rows, accuracy, iterates, point, measured, i, round_, width, work)
        if safe and round_ and not accuracy.ac_slopes and unused < gain:
            still_open[i] = False
            continue
        imports = measured.import_slopes[i % len(measured.import_slopes)]
        aim = _aim(objective, point, measured.imports[i], gain, iterates.multipliers[point])
        _set_wishes(sizes, rows, imports, objective, iterates, point, measured, i, width, work)
        status = optimise(
            units, rows, imports, aim, work, iterates.multipliers[point], iterates.corner[point]
        )
        iterates.setbacks[point, 2] += status // 4
        status %= 4
        iterates.setbacks[point, 1] = iterates.setbacks[point, 1] + 1 if status == INFEASIBLE else 0
        expected = value_of(objective, point, work.reached[0]) - value
        moved = _move_on(sizes, accuracy, iterates, point, work, round_, measured.excess[i] < math.inf)
        if status != SOLVED:
            iterates.step[point] /= 4
        if status == INFEASIBLE and iterates.best_value[point] > -math.inf:  # it has strayed beyond a kink
            _go_halfway(iterates, point, work.anchor, iterates.best[point])
        settled = moved < gain if len(objective.rest) else expected < gain
        still_open[i] = not (safe and settled) and iterates.setbacks[point, 1] < MOST_CONFLICTS


@kernel
def _retreat(iterates: Iterates, point: int, round_: int) -> bool:
    """Without a power flow, go back towards a dispatch that had one: from the start, all the way.

    False once that has not helped.
    """
    iterates.setbacks[point, 0] += 1
    if iterates.setbacks[point, 0] > MOST_RETREATS:
        return False
    _go_halfway(
        iterates,
        point,
        iterates.dispatch[point] if round_ else iterates.previous[point],
        iterates.previous[point],
    )
    iterates.step[point] /= 4 if round_ else 1
    return True


@kernel
def _go_halfway(iterates: Iterates, point: int, one: Complexes, other: Complexes) -> None:
    for k in range(len(one)):
        iterates.dispatch[point, k] = scaled(one[k] + other[k], 0.5)
    for row in range(iterates.predicted.shape[1]):
        iterates.predicted[point, row] = math.nan


@kernel
def _record(
    iterates: Iterates, point: int, reached: complex, value: float, safe: bool, leeway: float
) -> None:
    """Keep a safe dispatch that is the best so far, or within `leeway` of it."""
    if (safe and value >= iterates.best_value[point] - leeway) or iterates.best_value[point] == -math.inf:
        iterates.best_import[point], iterates.best_value[point] = reached, value if safe else -math.inf
        for k in range(iterates.dispatch.shape[1]):
            iterates.best[point, k] = iterates.dispatch[point, k]


@kernel
def _move_limits(
    rows: Rows,
    accuracy: Accuracy,
    iterates: Iterates,
    point: int,
    measured: Measured,
    i: int,
    round_: int,
    width: float,
    work: Solve,
) -> float:
    """Give each row the value that AC shows, and a cushion for what the linear model will miss next (eq. 9).

    Returns what the room that is left under the limits is worth, by their multipliers.
    """
    readings, batch, lane, unused = measured.readings, i // WIDTH, i % WIDTH, 0.0
    work.value[0], work.tolerance[0] = measured.imports[i], accuracy.cushion * width / 4 + 1e-12
    caution = 0.0 if iterates.setbacks[point, 1] else 1.5 ** max(round_ - accuracy.corrections, 0)
    for row in range(1, len(work.value)):
        predicted, multiplier = iterates.predicted[point, row], iterates.multipliers[point, row]
        known = multiplier != 0 or math.isfinite(predicted.real)
        work.may_join[row] = (
            known or readings.stands_out[row - 1, batch, lane] or iterates.setbacks[point, 0] > 0
        )
        if not work.may_join[row]:
            continue
        value, bound = readings.value[row - 1, batch, lane], readings.bound[row - 1, batch, lane]
        excess = excess_of(rows, row, value, bound)
        expected = excess_of(rows, row, predicted, bound)
        surprise = abs(excess - expected) if math.isfinite(expected) else max(excess, 0.0) / 3
        if not readings.applies[row - 1, batch, lane]:
            # Its slopes hold beyond a kink. What it last showed there still counts, but for no more than AC does.
            value, surprise = predicted if expected < excess else value, 0.0
            bound = bound if math.isfinite(expected) else math.inf
        least = accuracy.cushion * min(rows.steepest[row] * width, 1.0)
        cushion = caution * (least + SURPRISE_SHARE * min(surprise, 0.2))
        work.value[row], work.bound[row] = (
            value,
            max(bound - cushion, 1e-6) if rows.is_disc[row] else bound - cushion,
        )
        work.tolerance[row] = (cushion + TOLERANCE) / 2
        if bound == math.inf:
            multiplier = 0j
        elif iterates.setbacks[point, 1]:  # they have grown without bound
            multiplier = scaled(multiplier, 1e-3)
        iterates.multipliers[point, row] = multiplier
        unused -= length(multiplier) * (excess + least)
    return unused


@kernel
def _aim(objective: Objective, point: int, reached: complex, gain: float, multipliers: Complexes) -> Aim:
    """A spring that is as much stiffer as the target is nearer pulls alike from any distance."""
    direction, target = objective.direction[point], objective.target[point]
    if direction:
        sideways = dot(1j * direction, multipliers[0]) if objective.spring[point] else 0.0
        multipliers[0] = direction * complex(-1, sideways)
        return Aim(direction, 1.0, target, 0.0, objective.spring[point])
    if math.isnan(target.real):
        return Aim(1 + 0j, 0.0, 0j, 0.0, 0.0)
    spring = (50 if len(objective.rest) else 1) / (length(reached - target) + gain / 10)
    return Aim(1 + 0j, 0.0, target, spring, spring)


@kernel
def _set_wishes(
    sizes: Floats,
    rows: Rows,
    imports: Floats,
    objective: Objective,
    iterates: Iterates,
    point: int,
    measured: Measured,
    i: int,
    width: float,
    work: Solve,
) -> None:
    """The units' prices are those of the last multipliers, by the AC slopes where they are known (eq. 11)."""
    multipliers, exact, largest = iterates.multipliers[point], len(measured.weighted_slopes) > 0, 0.0
    for k in range(len(sizes)):
        work.change[k], largest = -measured.weighted_slopes[i, k] if exact else 0j, max(largest, sizes[k])
    subtract_from_prices(rows, imports, 0, multipliers[0], work.flat)
    for row in range(1, len(work.value)):
        if multipliers[row] and not (exact and measured.readings.applies[row - 1, i // WIDTH, i % WIDTH]):
            subtract_from_prices(rows, imports, row, multipliers[row], work.flat)
    for k in range(len(sizes)):
        work.anchor[k] = work.dispatch[k] = iterates.dispatch[point, k]
        centre, size = (objective.rest[k], largest) if len(objective.rest) else (work.anchor[k], sizes[k])
        work.mobility[k] = iterates.step[point] * min(size, width + 1e-9)
        work.wish[k] = centre + scaled(work.change[k], work.mobility[k])


@kernel
def _move_on(
    sizes: Floats, accuracy: Accuracy, iterates: Iterates, point: int, work: Solve, round_: int, solved: bool
) -> float:
    """Take the linear program's answer, and return the largest move of a unit.

    The step grows while the moves keep their direction, and shrinks when they turn back.
    """
    now = before = alike = largest = 0.0
    for k in range(len(sizes)):
        move, last = work.dispatch[k] - work.anchor[k], work.anchor[k] - iterates.previous[point, k]
        weight = 1 / sizes[k]
        now, before = now + weight * dot(move, move), before + weight * dot(last, last)
        alike, largest = alike + weight * dot(move, last), max(largest, dot(move, move))
        iterates.dispatch[point, k] = work.dispatch[k]
        if solved:
            iterates.previous[point, k] = work.anchor[k]
    if solved:
        iterates.setbacks[point, 0] = 0
    if round_ and alike > 0.5 * math.sqrt(now * before):
        iterates.step[point] = min(2 * iterates.step[point], LONGEST_STEP * accuracy.step)
    elif round_ and alike < -0.5 * before:
        iterates.step[point] /= 3
    for row in range(len(work.value)):
        iterates.predicted[point, row] = work.reached[row]
    return math.sqrt(largest)
