"""The linear program of one corrected sweep, solved by Newton's method on its dual (docs/method.md, eq. 8 to 10).

Each unit keeps to its own polygon, and a few rows couple them. A proximal term makes the answer unique: given
the rows' multipliers, each unit goes to the point of its polygon that is nearest to its *wish*,
centre + mobility · price. The method looks for the multipliers at which the rows then hold. Only rows that
are broken or bind take part, and it starts from the multipliers that it is given.

Row 0 is the import, whose multiplier carries the objective. A dispatch is complex; `flat` is its real view.
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Bools, Complexes, Floats, Ints, compiled, kernel
from pqflex.compiled.lanes import at, put
from pqflex.geometry.convex import HEADING, Polygons, nearest_face
from pqflex.geometry.plane import dot, length, scaled, unit
from pqflex.solvers.dense import add_scaled, cholesky, inner, minimise_above, solve_factored

MOST_STEPS = 60
MOST_HALVINGS = 12  # of one step
FIRST_TRUST = 0.5  # by how much one step may change a price where no unit answers it; the objective's is 1
INFEASIBLE_PRICE = 1e4

SOLVED, UNFINISHED, INFEASIBLE = 0, 1, 2


class Rows(NamedTuple):
    """The linear model's rows: each one's value moves by slopes · (the move of the dispatch)."""

    slopes: (
        Floats  # of each row in turn, over its span: of its real part and, for a disc, of its imaginary one
    )
    is_disc: Bools  # it bounds |value|, and else the real part
    steepest: Floats  # its largest slope by one unit
    span: Ints  # (rows, 3): the first and the last place in a flat dispatch that move it, and where its slopes begin


class Aim(NamedTuple):
    """Maximise pull · (import along the axis), less springs that hold the import to the target."""

    axis: complex
    pull: float
    target: complex
    spring_along: float
    spring_across: float


class Solve(NamedTuple):
    """One program's own arrays, and room to work in."""

    value: Complexes  # by row, at the `anchor`
    bound: Floats  # infinite for a row to leave out
    tolerance: Floats
    reached: Complexes  # the values at the `dispatch`; NaN for rows that were not looked at
    active: Ints
    is_active: Bools
    may_join: Bools  # the others are left to the next power flow
    anchor: Complexes  # by unit
    mobility: Floats
    wish: Complexes
    dispatch: Complexes
    trial: Complexes
    change: Complexes  # of the prices, or of the dispatch
    flat: Floats  # the same memory
    face: Ints  # the dimension of the face that each unit is on
    free_unit: Ints  # by direction in which a unit can move
    free_direction: Complexes
    free_before: Ints  # by unit: how many of those directions the units before it have
    by_place: Ints  # by variable: the span of its directions, and where its row of the matrix begins
    row: Ints  # by variable of the Newton step
    axis: Complexes
    by_variable: Floats
    factors: Floats
    matrix: Floats
    fixed: Floats


@compiled
def new_solve(rows: int, units: int) -> Solve:
    variables, by_unit = 2 * rows, np.empty((5, units), np.complex128)
    return Solve(
        np.empty(rows, np.complex128),
        np.empty(rows),
        np.empty(rows),
        np.empty(rows, np.complex128),
        np.empty(rows, np.int64),
        np.empty(rows, np.bool_),
        np.empty(rows, np.bool_),
        by_unit[0],
        np.empty(units),
        by_unit[1],
        by_unit[2],
        by_unit[3],
        by_unit[4],
        by_unit[4].view(np.float64),
        np.empty(units, np.int64),
        np.empty(2 * units, np.int64),
        np.empty(2 * units, np.complex128),
        np.empty(units + 1, np.int64),
        np.empty((3, variables), np.int64),
        np.empty(variables, np.int64),
        np.empty(variables, np.complex128),
        np.empty((5, variables)),
        np.empty((variables, 2 * units)),
        np.empty((variables, variables)),
        np.empty((variables, variables + 1)),
    )


@kernel
def optimise(
    units: Polygons, rows: Rows, imports: Floats, aim: Aim, work: Solve, multipliers: Complexes, corner: Ints
) -> int:
    """`work.wish` must be that of the `multipliers`. `imports` are row 0's slopes, and `corner` the units' last."""
    count, trust = 0, FIRST_TRUST
    for row in range(len(work.value)):
        work.is_active[row], work.reached[row] = row == 0 or multipliers[row] != 0, work.value[row]
        work.active[count] = row
        count += work.is_active[row]
    count = _add_broken_rows(rows, work, count)
    _project(units, work, corner, 0.0)
    _accept(work, 0.0)
    for row in range(len(work.value)):
        work.reached[row] = math.nan
    for step in range(MOST_STEPS):
        if _evaluate_active(rows, imports, aim, work, multipliers, count):
            for row in range(len(work.value)):
                if work.may_join[row] and not work.is_active[row]:
                    _evaluate(rows, imports, work, row)
            before, count = count, _add_broken_rows(rows, work, count)
            if count == before:
                return SOLVED + 4 * step
        variables = _newton_step(units, rows, imports, aim, work, multipliers, corner, count, trust)
        share = _line_search(units, rows, imports, aim, work, multipliers, corner, variables)
        trust = min(2 * trust, 2.0) if share == 1 else max(trust * share, 1e-4)
        for row in work.active[1:count]:
            if length(multipliers[row]) * rows.steepest[row] > INFEASIBLE_PRICE:
                _evaluate_active(rows, imports, aim, work, multipliers, count)
                return INFEASIBLE + 4 * step
        count = _drop_idle_rows(rows, work, multipliers, count)
    _evaluate_active(rows, imports, aim, work, multipliers, count)
    return UNFINISHED + 4 * MOST_STEPS


@kernel
def subtract_from_prices(rows: Rows, imports: Floats, row: int, multiplier: complex, flat: Floats) -> None:
    start, stop, stored = rows.span[row, 0], rows.span[row, 1], rows.span[row, 2]
    if multiplier.real:
        add_scaled(flat, -multiplier.real, rows.slopes if row else imports, start, stop, stored - start)
    if multiplier.imag:
        add_scaled(
            flat, -multiplier.imag, rows.slopes if row else imports, start, stop, stored + stop - 2 * start
        )


@kernel
def excess_of(rows: Rows, row: int, value: complex, bound: float) -> float:
    return (length(value) if rows.is_disc[row] else value.real) - bound


@kernel
def _project(units: Polygons, work: Solve, corner: Ints, share: float) -> float:
    """Set the `trial` for this share of the prices' `change`. Returns the dual's rise beyond its first order."""
    rise = 0.0
    for k in range(len(corner)):
        wish, first = (
            at(work.wish, k) + scaled(at(work.change, k), share * at(work.mobility, k)),
            at(units.start, k),
        )
        point, corner[k], work.face[k] = nearest_face(
            units.corners, first, at(units.start, k + 1) - first, wish, corner[k]
        )
        old = at(work.dispatch, k)
        put(work.trial, k, point)
        if point != old:
            rise += dot(point - old, wish - scaled(point + old, 0.5)) / at(work.mobility, k)
    return rise


@kernel
def _accept(work: Solve, share: float) -> None:
    """Take the trial. `change` is then the move from the anchor."""
    for k in range(len(work.wish)):
        work.wish[k] += scaled(work.change[k], share * work.mobility[k])
        work.dispatch[k], work.change[k] = work.trial[k], work.trial[k] - work.anchor[k]


@kernel
def _evaluate(rows: Rows, imports: Floats, work: Solve, row: int) -> None:
    slopes, start, stop, stored = (
        rows.slopes if row else imports,
        rows.span[row, 0],
        rows.span[row, 1],
        rows.span[row, 2],
    )
    imag = inner(slopes, work.flat, start, stop, stored + stop - 2 * start) if rows.is_disc[row] else 0.0
    work.reached[row] = work.value[row] + complex(inner(slopes, work.flat, start, stop, stored - start), imag)


@kernel
def _spring_residual(aim: Aim, reached: complex, multiplier: complex) -> complex:
    """How far the import is from where the springs balance the multiplier: along the axis, and across it."""
    miss, force = (reached - aim.target) * aim.axis.conjugate(), multiplier * aim.axis.conjugate() + aim.pull
    return complex(
        miss.real - force.real / aim.spring_along if aim.spring_along else 0.0,
        miss.imag - force.imag / aim.spring_across if aim.spring_across else 0.0,
    )


@kernel
def _evaluate_active(
    rows: Rows, imports: Floats, aim: Aim, work: Solve, multipliers: Complexes, count: int
) -> bool:
    """Whether they all hold, and bind where they have a multiplier."""
    _evaluate(rows, imports, work, 0)
    settled = length(_spring_residual(aim, work.reached[0], multipliers[0])) <= work.tolerance[0]
    for row in work.active[1:count]:
        _evaluate(rows, imports, work, row)
        settled &= excess_of(rows, row, work.reached[row], work.bound[row]) <= work.tolerance[row]
        if multipliers[row]:
            settled &= (
                dot(unit(multipliers[row]), work.reached[row]) - work.bound[row] >= -work.tolerance[row]
            )
    return settled


@kernel
def _add_broken_rows(rows: Rows, work: Solve, count: int) -> int:
    for row in range(1, len(work.value)):
        if work.may_join[row] and not work.is_active[row]:  # noqa: SIM102
            if excess_of(rows, row, work.reached[row], work.bound[row]) > work.tolerance[row]:
                work.active[count], work.is_active[row], count = row, True, count + 1
    return count


@kernel
def _drop_idle_rows(rows: Rows, work: Solve, multipliers: Complexes, count: int) -> int:
    kept = 1
    for row in work.active[1:count]:
        work.is_active[row] = (
            multipliers[row] != 0 or excess_of(rows, row, work.reached[row], work.bound[row]) > 0
        )
        work.active[kept] = row
        kept += work.is_active[row]
    return kept


@kernel
def _newton_step(
    units: Polygons,
    rows: Rows,
    imports: Floats,
    aim: Aim,
    work: Solve,
    multipliers: Complexes,
    corner: Ints,
    count: int,
    trust: float,
) -> int:
    """Leaves the step in `by_variable[0]`. A disc's multiplier can grow and turn, and so has two variables."""
    step, residual, lowest = work.by_variable[0], work.by_variable[1], work.by_variable[2]
    partner, curvature, size = work.by_variable[3], work.by_variable[4], 0
    _sort_by_span(rows, work.active, count)
    for row in work.active[1:count]:
        strength, reached = length(multipliers[row]), work.reached[row]
        turns = rows.is_disc[row] and strength > 0
        axis = unit(multipliers[row] if turns else reached + 1e-300) if rows.is_disc[row] else 1 + 0j
        longest = trust * (1 / rows.steepest[row] + strength)
        work.row[size], work.axis[size], residual[size] = row, axis, dot(axis, reached) - work.bound[row]
        lowest[size], partner[size] = -strength, turns
        curvature[size] = max(abs(residual[size]), work.tolerance[row]) / longest
        size += 1
        if turns:
            work.row[size], work.axis[size], residual[size] = row, 1j * axis, dot(1j * axis, reached)
            lowest[size], partner[size] = -math.inf, 0
            curvature[size] = max(work.bound[row], length(reached)) / strength
            size += 1
    off = _spring_residual(aim, work.reached[0], multipliers[0])
    for across in range(2):
        spring = aim.spring_across if across else aim.spring_along
        if spring:
            work.row[size], work.axis[size] = 0, aim.axis * (1j if across else 1)
            residual[size], lowest[size], partner[size] = off.imag if across else off.real, -math.inf, 0
            curvature[size] = 1 / spring + abs(residual[size]) / (trust * (1 + length(multipliers[0])))
            size += 1
    _set_hessian(units, rows, imports, work, corner, size)
    for variable in range(size):
        work.matrix[variable, variable] += curvature[variable]
    begins = work.by_place[2]
    cholesky(work.matrix, begins, size)
    solve_factored(work.matrix, begins, size, residual)
    minimise_above(work.matrix, begins, size, residual, lowest, partner, step, work.fixed)
    return size


@kernel
def _sort_by_span(rows: Rows, active: Ints, count: int) -> None:
    """A subtree's rows then follow each other, and come before those that span it: the factor stays sparse."""
    for place in range(2, count):
        row = active[place]
        while place > 1 and _order(rows, active[place - 1]) > _order(rows, row):
            active[place], place = active[place - 1], place - 1
        active[place] = row


@kernel
def _order(rows: Rows, row: int) -> int:
    return int((rows.span[row, 1] << 32) - rows.span[row, 0])


@kernel
def _set_hessian(units: Polygons, rows: Rows, imports: Floats, work: Solve, corner: Ints, size: int) -> None:
    """slopes · mobility · slopesᵀ, over the directions in which units are free to move."""
    free, starts, stops, begins = 0, work.by_place[0], work.by_place[1], work.by_place[2]
    for k in range(len(corner)):
        work.free_before[k] = free
        for side in range(work.face[k]):
            heading = units.corners[units.start[k] + corner[k], HEADING] * (1j if side else 1)
            work.free_unit[free], work.free_direction[free] = (
                2 * k,
                scaled(heading, math.sqrt(work.mobility[k])),
            )
            free += 1
    work.free_before[len(corner)] = free
    for variable in range(size):
        row, axis, own = work.row[variable], work.axis[variable], work.factors[variable]
        slopes, start, stop = rows.slopes if row else imports, rows.span[row, 0], rows.span[row, 1]
        real, imag = rows.span[row, 2] - start, rows.span[row, 2] + stop - 2 * start
        start, stop = work.free_before[start // 2], work.free_before[stop // 2]
        for i in range(start, stop):
            k, direction = at(work.free_unit, i), at(work.free_direction, i)
            slope = axis.real * dot(complex(at(slopes, real + k), at(slopes, real + k + 1)), direction)
            if axis.imag:
                slope += axis.imag * dot(complex(at(slopes, imag + k), at(slopes, imag + k + 1)), direction)
            put(own, i, slope)
        starts[variable], stops[variable], begin = start, stop, variable
        while begin and stops[begin - 1] > start:
            begin -= 1
        begins[variable] = begin
        for other in range(begin, variable + 1):
            work.matrix[variable, other] = inner(
                own, work.factors[other], max(start, starts[other]), stops[other], 0
            )


@kernel
def _line_search(
    units: Polygons,
    rows: Rows,
    imports: Floats,
    aim: Aim,
    work: Solve,
    multipliers: Complexes,
    corner: Ints,
    size: int,
) -> float:
    """Take as much of the step as lowers the dual function (Armijo's rule). Returns that share."""
    step, changes, count = work.by_variable[0], work.axis, 0
    for variable in range(size):  # from variables to rows, in place
        change = scaled(work.axis[variable], step[variable])
        if count and work.row[count - 1] == work.row[variable]:
            changes[count - 1] += change
        else:
            work.row[count], changes[count], count = work.row[variable], change, count + 1
    for i in range(len(work.flat)):
        work.flat[i] = 0.0
    for i in range(count):
        subtract_from_prices(rows, imports, work.row[i], changes[i], work.flat)
    share = 1.0
    for halving in range(MOST_HALVINGS):
        fall, rise = (
            _first_order_fall(aim, work, multipliers, count, share),
            _project(units, work, corner, share),
        )
        if rise <= 0.9 * fall or halving == MOST_HALVINGS - 1:
            break
        share *= min(max(fall / (2 * rise), 0.1), 0.6) if rise > 0 else 0.5
    for i in range(count):
        row, before = work.row[i], length(multipliers[work.row[i]])
        multipliers[row] += scaled(changes[i], share)
        if row and length(multipliers[row]) < 1e-9 * before:
            multipliers[row] = 0
    _accept(work, share)
    return share


@kernel
def _first_order_fall(aim: Aim, work: Solve, multipliers: Complexes, count: int, share: float) -> float:
    """How far the dual function would fall if no unit moved."""
    fall = 0.0
    for i in range(count):
        row, change = work.row[i], scaled(work.axis[i], share)
        if row:
            growth = length(multipliers[row] + change) - length(multipliers[row])
            fall += dot(change, work.reached[row]) - work.bound[row] * growth
        else:
            halfway = _spring_residual(aim, work.reached[0], multipliers[0] + scaled(change, 0.5))
            fall += dot(change * aim.axis.conjugate(), halfway)
    return fall
