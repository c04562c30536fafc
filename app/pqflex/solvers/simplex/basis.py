"""The basis of the dual simplex method: the few rows that bind, and as many free directions of blocks.

A block rests on a corner of its polygon, slides along an edge (one column), or is free inside it (two).
The inverse of the square matrix of rows by columns is kept explicitly, and updated in place.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot

MOST_ROWS = 2048
SLACK = -1  # in the place of a block: the column is the slack of a row


class Basis(NamedTuple):
    size: Ints  # one entry
    row_signal: Ints  # row: normal · signal ≤ bound
    row_normal: Complexes
    row_bound: Floats
    multiplier: Floats
    column_block: Ints
    column_direction: Complexes
    inverse: Floats  # (columns, rows)
    freedom: Ints  # for each block, how many columns it has
    corner: Ints  # for each block, where it rests, or where its edge starts


@compiled
def empty_basis(blocks: int) -> Basis:
    most = min(2 * blocks + 1, MOST_ROWS)
    return Basis(
        np.zeros(1, np.int64),
        np.empty(most, np.int64),
        np.empty(most, np.complex128),
        np.empty(most),
        np.empty(most),
        np.empty(most, np.int64),
        np.empty(most, np.complex128),
        np.empty((most, most)),
        np.zeros(blocks, np.int64),
        np.zeros(blocks, np.int64),
    )


@kernel
def clear(basis: Basis) -> None:
    basis.size[0] = 0
    for block in range(len(basis.freedom)):
        basis.freedom[block] = 0


@kernel
def add_row(basis: Basis, signal: int, normal: complex, bound: float, entries: Floats) -> int:
    """Add a row, given its entry in each column, with its slack as a new column. Returns that column."""
    new, inverse = basis.size[0], basis.inverse
    for row in range(new):
        inverse[new, row] = 0.0
    for column in range(new):
        for row in range(new):
            inverse[new, row] -= entries[column] * inverse[column, row]
        inverse[column, new] = 0.0
    inverse[new, new] = 1.0
    basis.row_signal[new], basis.row_normal[new], basis.row_bound[new] = signal, normal, bound
    basis.multiplier[new], basis.column_block[new] = 0.0, SLACK
    basis.size[0] += 1
    return int(new)


@kernel
def solve_columns(basis: Basis, by_row: Floats, by_column: Floats) -> None:
    for column in range(basis.size[0]):
        total = 0.0
        for row in range(basis.size[0]):
            total += basis.inverse[column, row] * by_row[row]
        by_column[column] = total


@kernel
def replace_column(basis: Basis, leaving: int, solved: Floats, block: int, direction: complex) -> None:
    """Pivot. `solved` is the entering column, multiplied by the inverse."""
    size, pivot_row = basis.size[0], basis.inverse[leaving]
    for row in range(size):
        pivot_row[row] /= solved[leaving]
    for column in range(size):
        factor, target = solved[column], basis.inverse[column]
        if column != leaving and factor != 0:
            for row in range(size):
                target[row] -= factor * pivot_row[row]
    basis.column_block[leaving], basis.column_direction[leaving] = block, direction


@kernel
def remove(basis: Basis, row: int, column: int, scratch: Floats) -> None:
    """Drop a row and a column. The last of each take their places."""
    last, inverse = basis.size[0] - 1, basis.inverse
    for other in range(last + 1):
        scratch[other] = inverse[other, row]
    replace_column(basis, column, scratch, SLACK, 0j)
    for other in range(last + 1):
        inverse[column, other] = inverse[last, other]
    for other in range(last):
        inverse[other, row] = inverse[other, last]
    basis.column_block[column], basis.column_direction[column] = (
        basis.column_block[last],
        basis.column_direction[last],
    )
    basis.row_signal[row], basis.row_normal[row] = basis.row_signal[last], basis.row_normal[last]
    basis.row_bound[row], basis.multiplier[row] = basis.row_bound[last], basis.multiplier[last]
    basis.size[0] = last


@kernel
def column_of(basis: Basis, block: int, but: int) -> int:
    """A column of the block other than `but`, or -1."""
    for column in range(basis.size[0]):
        if basis.column_block[column] == block and column != but:
            return column
    return -1


@kernel
def turn_columns(basis: Basis, column: int, direction: complex) -> None:
    """Turn a free block's two perpendicular columns, so that this one points in a direction."""
    other = column_of(basis, basis.column_block[column], column)
    first, second = basis.column_direction[column], basis.column_direction[other]
    for row in range(basis.size[0]):
        motion = first * basis.inverse[column, row] + second * basis.inverse[other, row]
        basis.inverse[column, row], basis.inverse[other, row] = (
            dot(direction, motion),
            dot(1j * direction, motion),
        )
    basis.column_direction[column], basis.column_direction[other] = direction, 1j * direction
