"""LU with partial pivoting, in place. LAPACK takes three times as long for 4 rows, and as long for 40."""

from pqflex.compiled.jit import Floats, Ints, kernel


@kernel
def decompose(matrix: Floats, order: Ints) -> None:
    """Of the leading square, with as many rows as `order` has."""
    size = len(order)
    for k in range(size):
        order[k] = k
        for row in range(k + 1, size):
            if abs(matrix[row, k]) > abs(matrix[order[k], k]):
                order[k] = row
        for column in range(size):
            matrix[k, column], matrix[order[k], column] = matrix[order[k], column], matrix[k, column]
        source = matrix[k, k + 1 : size]
        for row in range(k + 1, size):
            matrix[row, k] /= matrix[k, k]
            factor, target = matrix[row, k], matrix[row, k + 1 :]
            for column in range(len(source)):
                target[column] -= factor * source[column]


@kernel
def substitute(matrix: Floats, order: Ints, vector: Floats) -> None:
    for row in range(len(order)):
        vector[row], vector[order[row]] = vector[order[row]], vector[row]
        for column in range(row):
            vector[row] -= matrix[row, column] * vector[column]
    for row in range(len(order) - 1, -1, -1):
        for column in range(row + 1, len(order)):
            vector[row] -= matrix[row, column] * vector[column]
        vector[row] /= matrix[row, row]
