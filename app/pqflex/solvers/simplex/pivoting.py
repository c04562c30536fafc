"""One step of the dual simplex method, with a long-step ratio test that walks blocks round their polygons."""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.heap import heapify, sift_down
from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.convex import HEADING, POINT, mean_point, polygon_at
from pqflex.geometry.plane import dot, outward, scaled
from pqflex.solvers.simplex.basis import Basis, remove, replace_column, solve_columns
from pqflex.solvers.system import System
from pqflex.solvers.tree import clear_sources, sweep, sweep_adjoint, sweep_size

SMALLEST_PIVOT = 1e-10


class Workspace(NamedTuple):
    choice: Complexes  # for each block, its point
    price: Complexes  # for each block, the objective less the binding rows: it seeks this direction
    centre: Complexes  # for each block, a point inside it
    signals: Complexes
    gradient: Complexes  # by source
    by_row: Floats
    by_column: Floats
    heap_keys: Floats
    heap_items: Ints


@compiled
def new_workspace(system: System, rows: int) -> Workspace:
    blocks = len(system.block_node)
    centre = np.empty(blocks, np.complex128)
    for block in range(blocks):
        centre[block] = mean_point(polygon_at(system.blocks, block))
    return Workspace(
        np.zeros(blocks, np.complex128),
        np.zeros(blocks, np.complex128),
        centre,
        np.empty(sweep_size(system.tree), np.complex128),
        np.empty(sweep_size(system.tree), np.complex128),
        np.empty(rows),
        np.empty(rows),
        np.empty(blocks),
        np.empty(blocks, np.int64),
    )


@kernel
def weigh_rows(system: System, basis: Basis, work: Workspace, weights: Floats, at_root: complex) -> None:
    """Set `work.gradient` to that of at_root · (flow at the root) − Σ weight · row."""
    clear_sources(system.tree, work.gradient)
    work.gradient[0] = at_root
    for row in range(basis.size[0]):
        work.gradient[basis.row_signal[row]] -= scaled(basis.row_normal[row], weights[row])
    sweep_adjoint(system.tree, work.gradient)


@kernel
def pivot(system: System, basis: Basis, work: Workspace, leaving: int, shortfall: float) -> float:
    """Move the prices until a column that must rise by `shortfall` (or fall, if negative) can leave.

    Returns 0, or how much of the shortfall nothing can make up: then the system is infeasible.
    """
    rates, noise = work.by_row, 0.0
    for row in range(basis.size[0]):
        rates[row] = basis.inverse[leaving, row] if shortfall > 0 else -basis.inverse[leaving, row]
        noise = max(noise, SMALLEST_PIVOT * abs(rates[row]))
    weigh_rows(system, basis, work, rates, 0j)
    step, freed_row, block = _first_hard_stop(system, basis, work, leaving, noise)
    step, sliding, remaining = _walk_blocks(system, basis, work, step, abs(shortfall), noise)
    if step == math.inf:
        return remaining
    for row in range(basis.size[0]):
        basis.multiplier[row] += step * rates[row]
    for other in range(len(work.price)):
        work.price[other] += scaled(work.gradient[system.block_node[other]], step)
    if sliding < 0 <= freed_row:
        remove(basis, freed_row, leaving, work.by_column)
        return 0.0
    block = sliding if sliding >= 0 else block
    heading = system.blocks.corners[system.blocks.start[block] + basis.corner[block], HEADING]
    _enter(system, basis, work, leaving, block, heading if sliding >= 0 else outward(heading))
    return 0.0


@kernel
def _first_hard_stop(
    system: System, basis: Basis, work: Workspace, leaving: int, noise: float
) -> tuple[float, int, int]:
    """The step at which a row stops binding, or a sliding block stops pressing on its edge; and which."""
    step, freed_row, freed_block = math.inf, -1, -1
    for row in range(basis.size[0]):
        rate = work.by_row[row]
        if rate < -noise and max(basis.multiplier[row], 0.0) < -rate * step:
            step, freed_row = max(basis.multiplier[row], 0.0) / -rate, row
    for column in range(basis.size[0]):
        block = basis.column_block[column]
        if column == leaving or basis.freedom[block] != 1 or len(polygon_at(system.blocks, block)) < 3:
            continue
        normal = outward(basis.column_direction[column])
        rate = dot(work.gradient[system.block_node[block]], normal)
        pressure = max(dot(work.price[block], normal), 0.0)
        if rate < -noise and pressure < -rate * step:
            step, freed_row, freed_block = pressure / -rate, -1, block
    return step, freed_row, freed_block


@kernel
def _walk_blocks(
    system: System, basis: Basis, work: Workspace, longest: float, shortfall: float, noise: float
) -> tuple[float, int, float]:
    """Move resting blocks from corner to corner, in the order in which the prices turn them.

    Returns the step, the block whose edge makes up the last of the shortfall (or -1), and what is left.
    """
    keys, items, size = work.heap_keys, work.heap_items, 0
    corners, start = system.blocks.corners, system.blocks.start
    for block in range(len(work.price)):
        if basis.freedom[block] == 0:
            rate = work.gradient[system.block_node[block]]
            step, _ = _next_turn(corners, start, block, basis.corner[block], work.price[block], rate, noise)
            if step < longest:
                keys[size], items[size] = step, block
                size += 1
    heapify(keys, items, size)
    while size and keys[0] < longest:
        block = items[0]
        rate, corner = work.gradient[system.block_node[block]], basis.corner[block]
        _, edge = _next_turn(corners, start, block, corner, work.price[block], rate, noise)
        target = edge if edge != corner else corner + 1 if start[block] + corner + 1 < start[block + 1] else 0
        gain = dot(rate, corners[start[block] + target, POINT] - corners[start[block] + corner, POINT])
        if gain >= shortfall:
            basis.corner[block] = edge
            return keys[0], block, 0.0
        shortfall -= gain
        basis.corner[block], work.choice[block] = target, corners[start[block] + target, POINT]
        keys[0] = max(keys[0], _next_turn(corners, start, block, target, work.price[block], rate, noise)[0])
        sift_down(keys, items, size, 0)
    return longest, -1, shortfall


@kernel
def _next_turn(
    corners: Complexes, start: Ints, block: int, corner: int, price: complex, rate: complex, noise: float
) -> tuple[float, int]:
    """The step at which price + step · rate draws a block off its corner, and along which edge."""
    first, count = start[block], start[block + 1] - start[block]
    step, edge = math.inf, corner
    if count > 1:
        previous = corner - 1 if corner else count - 1
        ahead, behind = corners[first + corner, HEADING], -corners[first + previous, HEADING]
        if dot(rate, ahead) > noise:
            step = max(-dot(price, ahead), 0.0) / dot(rate, ahead)
        if dot(rate, behind) > noise and max(-dot(price, behind), 0.0) < step * dot(rate, behind):
            step, edge = max(-dot(price, behind), 0.0) / dot(rate, behind), previous
    return step, edge


@kernel
def _enter(
    system: System, basis: Basis, work: Workspace, leaving: int, block: int, direction: complex
) -> None:
    clear_sources(system.tree, work.signals)
    work.signals[system.block_node[block]] = direction
    sweep(system.tree, work.signals)
    for row in range(basis.size[0]):
        work.by_row[row] = dot(basis.row_normal[row], work.signals[basis.row_signal[row]])
    solve_columns(basis, work.by_row, work.by_column)
    replace_column(basis, leaving, work.by_column, block, direction)
    basis.freedom[block] += 1
