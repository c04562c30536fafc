"""Small dense algebra. A call of LAPACK costs more than these whole solves do, and is slow to compile."""

import math

from pqflex.compiled.jit import Floats, Ints, kernel, reordered
from pqflex.compiled.lanes import add_at, at

SINGULAR = 1e-11  # of its diagonal entry: no pivot is smaller


@reordered
def inner(first: Floats, second: Floats, start: int, stop: int, shift: int) -> float:
    """From `start` to `stop`, where `first` has each entry `shift` places later."""
    total = 0.0
    for i in range(start, stop):
        total += at(first, i + shift) * at(second, i)
    return total


@reordered
def add_scaled(target: Floats, factor: float, source: Floats, start: int, stop: int, shift: int) -> None:
    for i in range(start, stop):
        add_at(target, i, factor * at(source, i + shift))


@kernel
def cholesky(matrix: Floats, begins: Ints, size: int) -> None:
    """Turn the lower triangle into its factor, with the diagonal inverted. A row is 0 until it `begins`."""
    for row in range(size):
        own = matrix[row]
        for column in range(begins[row], row):
            own[column] -= inner(own, matrix[column], max(begins[row], begins[column]), column, 0)
            own[column] *= matrix[column, column]
        pivot = own[row] - inner(own, own, begins[row], row, 0)
        own[row] = 1 / math.sqrt(max(pivot, SINGULAR * own[row], 1e-300))


@kernel
def solve_factored(factor: Floats, begins: Ints, size: int, vector: Floats) -> None:
    for row in range(size):
        vector[row] = (vector[row] - inner(factor[row], vector, begins[row], row, 0)) * factor[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] *= factor[row, row]
        add_scaled(vector, -vector[row], factor[row], begins[row], row, 0)


@kernel
def minimise_above(
    factor: Floats,
    begins: Ints,
    size: int,
    target: Floats,
    lowest: Floats,
    partner: Floats,
    step: Floats,
    fixed: Floats,
) -> None:
    """Lower ½ stepᵀ H step − (H target)ᵀ step from 0, keeping step ≥ lowest, for the H that was factored.

    It heads for `target`, and fixes each variable that meets its bound on the way (Lawson and Hanson). The
    next variable is then fixed at 0 if `partner` says so. `fixed` has room for a row for each variable.
    """
    count = 0
    for i in range(size):
        step[i] = 0.0
    while count < size:
        share, blocking = 1.0, -1
        for i in range(size):
            if target[i] < lowest[i]:
                own = (step[i] - lowest[i] + 1e-12 * (target[i] - lowest[i])) / (step[i] - target[i])
                share, blocking = (own, i) if own < share else (share, blocking)
        if blocking < 0:
            break
        for i in range(size):
            step[i] += max(share, 0.0) * (target[i] - step[i])
        for variable in range(blocking, blocking + 1 + int(partner[blocking])):
            _fix(
                factor,
                begins,
                size,
                target,
                fixed,
                count,
                variable,
                lowest[variable] if variable == blocking else 0.0,
            )
            count += 1
    for i in range(size):
        step[i] = max(target[i], lowest[i])


@kernel
def _fix(
    factor: Floats,
    begins: Ints,
    size: int,
    target: Floats,
    fixed: Floats,
    count: int,
    variable: int,
    value: float,
) -> None:
    """Move the target along the column of H⁻¹ that is left once the earlier variables are fixed."""
    column = fixed[count]
    for i in range(size):
        column[i] = 1.0 if i == variable else 0.0
    solve_factored(factor, begins, size, column)
    for earlier in range(count):
        index = int(fixed[earlier, size])
        add_scaled(column, -column[index] / fixed[earlier, index], fixed[earlier], 0, size, 0)
        column[index] = 0.0
    add_scaled(target, (value - target[variable]) / column[variable], column, 0, size, 0)
    column[size], target[variable] = variable, value
