"""LDLᵀ of a sparse symmetric matrix of tiles, in an order that is fixed for its pattern.

A tile joins two nodes' pairs of a potential and a price. It is four planar maps, (vv, vp, pv, pp), in a row
of 16 numbers. Only the lower triangle is kept, by columns, and each column starts with its diagonal tile.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, kernel
from pqflex.solvers.interior.dense import decompose, substitute
from pqflex.solvers.interior.planar_map import Map, apply, inverse, minus, plus, symmetric, times, transposed

Tile = tuple[Map, Map, Map, Map]


class Pattern(NamedTuple):
    start: Ints  # by column, and one more
    row: Ints  # by tile, ascending in each column


def ordered_pattern(size: int, pairs: Ints) -> tuple[Ints, Pattern]:
    """Each node's place in an order of minimum degree, and the pattern of the factor in that order."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
    links = links + links.T
    # No entry of a Laplacian's factor cancels, so it shows the whole pattern.
    laplacian = sparse.csc_array(sparse.diags_array(links.sum(axis=0) + 1e-6) - links)
    factors = splu(laplacian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = factors.L
    lower.eliminate_zeros()
    lower.sort_indices()
    return factors.perm_c.astype(np.int64), Pattern(
        lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    )


def tiles_at(pattern: Pattern, rows: Ints, columns: Ints) -> Ints:
    """Where these tiles are kept: -1 for those above the diagonal, or with an index of -1."""
    size = len(pattern.start) - 1
    keys = np.arange(size).repeat(np.diff(pattern.start)) * size + pattern.row
    return np.where((rows >= columns) & (columns >= 0), np.searchsorted(keys, columns * size + rows), -1)


@kernel
def load_tile(row: Floats) -> Tile:
    return (
        (row[0], row[1], row[2], row[3]),
        (row[4], row[5], row[6], row[7]),
        (row[8], row[9], row[10], row[11]),
        (row[12], row[13], row[14], row[15]),
    )


@kernel
def store_tile(row: Floats, tile: Tile) -> None:
    row[0], row[1], row[2], row[3] = tile[0]
    row[4], row[5], row[6], row[7] = tile[1]
    row[8], row[9], row[10], row[11] = tile[2]
    row[12], row[13], row[14], row[15] = tile[3]


@kernel
def factorise_tiles(pattern: Pattern, tiles: Floats, work: Floats, order: Ints) -> None:
    """Leaves the inverse of D on the diagonal, and L below it.

    Given room to work in (8 by 4, and 4), it pivots within each tile, as a matrix with taps needs.
    """
    for column in range(len(pattern.start) - 1):
        first, stop = pattern.start[column], pattern.start[column + 1]
        pivot = (
            _pivoted_inverse(tiles[first], work, order) if len(order) else _inverse(load_tile(tiles[first]))
        )
        store_tile(tiles[first], pivot)
        for upper in range(first + 1, stop):
            factor = _times_transposed(load_tile(tiles[upper]), pivot)
            target = pattern.start[pattern.row[upper]]
            for lower in range(upper, stop):
                while pattern.row[target] != pattern.row[lower]:
                    target += 1
                old, new = load_tile(tiles[target]), _times_transposed(load_tile(tiles[lower]), factor)
                less = (
                    minus(old[0], new[0]),
                    minus(old[1], new[1]),
                    minus(old[2], new[2]),
                    minus(old[3], new[3]),
                )
                store_tile(tiles[target], less)
            store_tile(tiles[upper], factor)


@kernel
def solve_tiles(pattern: Pattern, tiles: Floats, x: Complexes) -> None:
    """In place, with a row of two numbers for each column."""
    for column in range(len(pattern.start) - 1):
        first, v, p = pattern.start[column], x[column, 0], x[column, 1]
        for below in range(first + 1, pattern.start[column + 1]):
            row, tile = np.uint64(pattern.row[below]), load_tile(tiles[np.uint64(below)])
            x[row, 0] -= apply(tile[0], v) + apply(tile[1], p)
            x[row, 1] -= apply(tile[2], v) + apply(tile[3], p)
        tile = load_tile(tiles[np.uint64(first)])
        x[column, 0], x[column, 1] = (
            apply(tile[0], v) + apply(tile[1], p),
            apply(tile[2], v) + apply(tile[3], p),
        )
    for column in range(len(pattern.start) - 2, -1, -1):
        v, p = x[column, 0], x[column, 1]
        for below in range(pattern.start[column] + 1, pattern.start[column + 1]):
            row, tile = np.uint64(pattern.row[below]), load_tile(tiles[np.uint64(below)])
            v -= apply(transposed(tile[0]), x[row, 0]) + apply(transposed(tile[2]), x[row, 1])
            p -= apply(transposed(tile[1]), x[row, 0]) + apply(transposed(tile[3]), x[row, 1])
        x[column, 0], x[column, 1] = v, p


@kernel
def _times_transposed(a: Tile, b: Tile) -> Tile:
    vv, vp, pv, pp = transposed(b[0]), transposed(b[2]), transposed(b[1]), transposed(b[3])
    return (
        plus(times(a[0], vv), times(a[1], pv)),
        plus(times(a[0], vp), times(a[1], pp)),
        plus(times(a[2], vv), times(a[3], pv)),
        plus(times(a[2], vp), times(a[3], pp)),
    )


@kernel
def _pivoted_inverse(tile: Floats, work: Floats, order: Ints) -> Tile:
    for i in range(4):
        for j in range(4):
            work[i, j], work[4 + i, j] = tile[_entry(i, j)], 1.0 if i == j else 0.0
    decompose(work, order)
    for i in range(4):
        substitute(work, order, work[4 + i])
    for i in range(4):
        for j in range(4):
            tile[_entry(i, j)] = (work[4 + i, j] + work[4 + j, i]) / 2
    return load_tile(tile)


@kernel
def _entry(i: int, j: int) -> int:
    return 8 * (i // 2) + 4 * (j // 2) + 2 * (i % 2) + j % 2


@kernel
def _inverse(tile: Tile) -> Tile:
    """It pivots on pv, a node's admittance, which only a free tap can make singular."""
    vv, pv, pp, zero = symmetric(tile[0]), tile[2], symmetric(tile[3]), (0.0, 0.0, 0.0, 0.0)
    impedance = inverse(pv)
    drop = times(impedance, pp)
    price_by_pull = inverse(minus(transposed(pv), times(vv, drop)))
    return (
        symmetric(minus(zero, times(drop, price_by_pull))),
        transposed(price_by_pull),
        price_by_pull,
        symmetric(minus(zero, times(price_by_pull, times(vv, impedance)))),
    )
