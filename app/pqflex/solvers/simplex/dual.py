"""A dual simplex method for blocks in polygons that a few rows couple.

Rows join the basis only when they are broken, every product with the matrix is a sweep, and each direction
starts from the basis of the one before. An answer counts only with a proof: a feasible point and a dual
bound that meets it, or multipliers that show that no point is feasible.
"""

import math

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.compiled.parallel import in_parallel
from pqflex.geometry.convex import HEADING, POINT, edge_towards, farthest_corner, polygon_at
from pqflex.geometry.hull import hull_corners
from pqflex.geometry.plane import diagonal, dot, length, outward, scaled
from pqflex.solvers.simplex.basis import (
    Basis,
    add_row,
    clear,
    column_of,
    empty_basis,
    remove,
    solve_columns,
    turn_columns,
)
from pqflex.solvers.simplex.pivoting import Workspace, new_workspace, pivot, weigh_rows
from pqflex.solvers.system import Projection, System, apothem, disc_side, respond, side_towards
from pqflex.solvers.tracing import QUADRANTS, next_direction, record, ring_order, start_trace
from pqflex.solvers.tree import clear_sources, sweep_adjoint

SOLVED, INFEASIBLE, UNPROVEN = 0, 1, 2
FEASIBLE = 1e-10  # as a share of the blocks' total size, like the next
OPTIMAL = 1e-8
# Behind a binding disc all prices are zero. A nudge to each block's objective breaks those ties.
NUDGE = 1e-8
ROWS_FIRST = 20.0  # blocks overshoot their edges by far; taking broken rows first halves the pivots
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def project_by_simplex(system: System, tolerance: float, with_choices: bool) -> Projection | None:
    """An inner polygon that leaves out at most this share of the diagonal. None if that cannot be proven."""
    arcs: list[tuple[Projection, int]] = []
    in_parallel(
        lambda arc, count: arcs.append(_trace_arc(system, tolerance, with_choices, arc, count)),
        solves=QUADRANTS,
        size=len(system.blocks.corners) * len(system.block_node),
    )
    if len({status for _, status in arcs}) > 1 or arcs[0][1] == UNPROVEN:
        return None
    if len(arcs) == 1 or arcs[0][1] == INFEASIBLE:
        return arcs[0][0]
    vertices, choices = (np.concatenate(part) for part in zip(*(arc for arc, _ in arcs), strict=True))
    corners = hull_corners(vertices)
    return Projection(vertices[corners], choices[corners])


@compiled
def _trace_arc(
    system: System, tolerance: float, with_choices: bool, arc: int, arcs: int
) -> tuple[Projection, int]:
    blocks = len(system.block_node)
    basis = empty_basis(blocks)
    work = new_workspace(system, len(basis.multiplier))
    slab_scale = _slab_scales(system)
    weigh_rows(system, basis, work, basis.multiplier, 1 + 0j)
    gain, nudge, size = work.gradient[system.block_node], np.empty(blocks, np.complex128), 1e-3
    for block in range(blocks):
        nudge[block] = NUDGE * complex(math.cos(GOLDEN_ANGLE * block), math.sin(GOLDEN_ANGLE * block))
        size += diagonal(polygon_at(system.blocks, block)[:, POINT])

    trace, status = start_trace(tolerance, arc, arcs), SOLVED
    choices = [work.choice for _ in range(0)]
    while status == SOLVED:
        direction = next_direction(trace)
        if direction == 0:
            break
        for _ in range(2):  # a failure is mostly an inverse that has drifted, and a fresh start mends that
            _restart(system, basis, work, direction, gain, nudge)
            status = _restore_feasibility(system, basis, work, slab_scale, FEASIBLE * size)
            point = work.signals[0]
            if status == SOLVED and not _duality_gap(system, basis, work, direction, nudge) <= OPTIMAL * size:
                status = UNPROVEN
            if status == SOLVED:
                break
            clear(basis)
        if status == SOLVED and record(trace, direction, point) >= 0 and with_choices:
            choices.append(work.choice.copy())
    if status == INFEASIBLE and trace.progress[0]:
        status = UNPROVEN

    order = ring_order(trace) if status == SOLVED else np.zeros(0, np.int64)
    ordered = np.empty((len(order), blocks if with_choices else 0), np.complex128)
    for vertex in range(len(order)):
        for block in range(ordered.shape[1]):
            ordered[vertex, block] = choices[order[vertex]][block]
    return Projection(trace.points[order], ordered), status


@compiled
def _slab_scales(system: System) -> Floats:
    """Factors that put the slabs in units of flow, so that all rows compare."""
    tree = system.tree
    distance = np.full(len(tree.parent), 1e-6)
    for node in range(1, len(distance)):
        distance[node] = distance[tree.parent[node]] + length(tree.impedance[node])
    scales: Floats = 1 / distance[system.slabs.node]
    return scales


@kernel
def _restart(
    system: System, basis: Basis, work: Workspace, direction: complex, gain: Complexes, nudge: Complexes
) -> None:
    """Make the basis dual feasible for a new direction, by dropping what no longer presses on its limit."""
    while True:
        basis.multiplier[: basis.size[0]] = 0.0
        for column in range(basis.size[0]):
            block = basis.column_block[column]
            cost = dot(direction * gain[block] + nudge[block], basis.column_direction[column])
            for row in range(basis.size[0]):
                basis.multiplier[row] += cost * basis.inverse[column, row]
        if _drop_slack_row(basis, work):
            continue
        _set_prices(system, basis, work, direction, nudge)
        if not _drop_loose_blocks(system, basis, work):
            break
    for block in range(len(work.price)):
        if basis.freedom[block] == 0:
            polygon = polygon_at(system.blocks, block)
            basis.corner[block] = farthest_corner(polygon, work.price[block], basis.corner[block])
            work.choice[block] = polygon[basis.corner[block], POINT]


@kernel
def _set_prices(system: System, basis: Basis, work: Workspace, direction: complex, nudge: Complexes) -> None:
    weigh_rows(system, basis, work, basis.multiplier, direction)
    for block in range(len(work.price)):
        work.price[block] = work.gradient[system.block_node[block]] + nudge[block]


@kernel
def _drop_slack_row(basis: Basis, work: Workspace) -> bool:
    worst, lowest = -1, -1e-14
    for row in range(basis.size[0]):
        if basis.multiplier[row] < lowest:
            worst, lowest = row, basis.multiplier[row]
    if worst < 0:
        return False
    column = 0
    for other in range(basis.size[0]):
        if abs(basis.inverse[other, worst]) > abs(basis.inverse[column, worst]):
            column = other
    block = basis.column_block[column]
    remove(basis, worst, column, work.by_column)
    _bring_to_rest(basis, work, block)
    return True


@kernel
def _drop_loose_blocks(system: System, basis: Basis, work: Workspace) -> bool:
    size = basis.size[0]
    for column in range(size - 1, -1, -1):
        block = basis.column_block[column]
        sliding = basis.freedom[block] == 1 and len(polygon_at(system.blocks, block)) > 2
        if sliding and dot(work.price[block], outward(basis.column_direction[column])) < -1e-14:
            _bring_to_rest(basis, work, block)
    return bool(basis.size[0] < size)


@kernel
def _bring_to_rest(basis: Basis, work: Workspace, block: int) -> None:
    """Drop a block's columns, each with the row that depends on it most."""
    for _ in range(2):
        row, column = 0, column_of(basis, block, -1)
        if column < 0:
            break
        for other in range(basis.size[0]):
            if abs(basis.inverse[column, other]) > abs(basis.inverse[column, row]):
                row = other
        remove(basis, row, column, work.by_column)
    basis.freedom[block] = 0


@kernel
def _restore_feasibility(
    system: System, basis: Basis, work: Workspace, slab_scale: Floats, tolerance: float
) -> int:
    """Pivot until nothing is broken. `work.signals` are then those of the solution."""
    for _ in range(200 + 40 * len(work.price)):
        if not _settle_columns(system, basis, work, tolerance):
            continue
        signal, normal, bound, excess = _most_broken_row(system, work.signals, slab_scale, tolerance)
        leaving, shortfall = _free_a_stray_block(
            system, basis, work, excess * (ROWS_FIRST if signal >= 0 else 1)
        )
        if leaving < 0:
            if signal < 0:
                return SOLVED
            if basis.size[0] == len(basis.multiplier):
                return UNPROVEN
            leaving, shortfall = _take_row(system, basis, work, signal, normal, bound), excess
        if pivot(system, basis, work, leaving, shortfall) > 0:
            return INFEASIBLE if _rates_show_conflict(system, basis, work, tolerance) else UNPROVEN
    return UNPROVEN


@kernel
def _largest_residual(basis: Basis, work: Workspace) -> float:
    """Leaves each binding row's slack in `work.by_row`."""
    largest = 0.0
    for row in range(basis.size[0]):
        slack = basis.row_bound[row] - dot(basis.row_normal[row], work.signals[basis.row_signal[row]])
        work.by_row[row] = slack
        largest = largest if abs(slack) <= largest else abs(slack)
    return largest


@kernel
def _settle_columns(system: System, basis: Basis, work: Workspace, tolerance: float) -> bool:
    """Move the blocks along their columns until the binding rows hold exactly. False if they still do not."""
    respond(system, work.choice, work.signals)
    if _largest_residual(basis, work) <= 1e-3 * tolerance:
        return True
    solve_columns(basis, work.by_row, work.by_column)
    for column in range(basis.size[0]):
        work.choice[basis.column_block[column]] += scaled(
            basis.column_direction[column], work.by_column[column]
        )
    respond(system, work.choice, work.signals)
    return _largest_residual(basis, work) <= tolerance


@kernel
def _free_a_stray_block(system: System, basis: Basis, work: Workspace, tolerance: float) -> tuple[int, float]:
    """Put back the block that is farthest outside its polygon. Returns its column and shortfall, or -1."""
    leaving, shortfall, corner = -1, tolerance, 0
    for column in range(basis.size[0]):
        block = basis.column_block[column]
        polygon, point, edge = polygon_at(system.blocks, block), work.choice[block], basis.corner[block]
        if basis.freedom[block] == 2:
            edge = edge_towards(polygon, work.centre[block], point)
            short = min(dot(outward(polygon[edge, HEADING]), polygon[edge, POINT] - point), 0.0)
        else:
            short = dot(polygon[edge, HEADING], polygon[edge, POINT] - point)
            if short < 0:
                heading, edge = polygon[edge, HEADING], edge + 1 if edge + 1 < len(polygon) else 0
                short = min(dot(heading, polygon[edge, POINT] - point), 0.0)
        if abs(short) > abs(shortfall):
            leaving, shortfall, corner = column, short, edge
    if leaving >= 0:
        block = basis.column_block[leaving]
        polygon = polygon_at(system.blocks, block)
        if basis.freedom[block] == 2:
            turn_columns(basis, leaving, outward(polygon[corner, HEADING]))
            work.choice[block] += scaled(outward(polygon[corner, HEADING]), shortfall)
        else:
            work.choice[block] = polygon[corner, POINT]
        basis.corner[block] = corner
        basis.freedom[block] -= 1
    return leaving, shortfall


@kernel
def _most_broken_row(
    system: System, signals: Complexes, slab_scale: Floats, tolerance: float
) -> tuple[int, complex, float, float]:
    """(signal, normal, bound, excess), with a signal of -1 when every limit holds."""
    discs, slabs, n = system.discs, system.slabs, len(system.tree.parent)
    worst, inner = (-1, 0j, 0.0, tolerance), apothem(system.shape) ** 2
    for slab in range(len(slabs.node)):
        signal, scale = n + slabs.node[slab], slab_scale[slab]
        level = dot(slabs.direction[slab], signals[np.uint64(signal)])
        over, under = (level - slabs.highest[slab]) * scale, (slabs.lowest[slab] - level) * scale
        if over > worst[3]:
            worst = signal, scaled(slabs.direction[slab], scale), slabs.highest[slab] * scale, over
        if under > worst[3]:
            worst = signal, scaled(slabs.direction[slab], -scale), -slabs.lowest[slab] * scale, under
    for disc in range(len(discs.signal)):
        flow = signals[np.uint64(discs.signal[disc])]
        offset, spoke = flow - discs.centre[disc], discs.spoke[disc]
        if dot(offset, offset) > inner * dot(spoke, spoke):
            if length(offset) - math.sqrt(inner * dot(spoke, spoke)) <= worst[3]:
                continue
            normal, bound = disc_side(
                discs, disc, system.shape, side_towards(discs, disc, system.shape, flow)
            )
            if dot(normal, flow) - bound > worst[3]:
                worst = discs.signal[disc], normal, bound, dot(normal, flow) - bound
    return worst


@kernel
def _take_row(
    system: System, basis: Basis, work: Workspace, signal: int, normal: complex, bound: float
) -> int:
    if basis.size[0]:
        clear_sources(system.tree, work.gradient)
        work.gradient[signal] = normal
        sweep_adjoint(system.tree, work.gradient)
    for column in range(basis.size[0]):
        node = system.block_node[basis.column_block[column]]
        work.by_column[column] = dot(work.gradient[node], basis.column_direction[column])
    return add_row(basis, signal, normal, bound, work.by_column)


@kernel
def _duality_gap(
    system: System, basis: Basis, work: Workspace, direction: complex, nudge: Complexes
) -> float:
    """How far the dual bound, worked out afresh from the multipliers, lies above the feasible solution."""
    gap = 0.0
    _largest_residual(basis, work)
    for row in range(basis.size[0]):
        basis.multiplier[row] = max(basis.multiplier[row], 0.0)
        gap += basis.multiplier[row] * work.by_row[row]
    _set_prices(system, basis, work, direction, nudge)
    for block in range(len(work.price)):
        polygon, price = polygon_at(system.blocks, block), work.price[block]
        best = farthest_corner(polygon, price, basis.corner[block])
        gap += dot(price, polygon[best, POINT] - work.choice[block])
    return gap


@kernel
def _rates_show_conflict(system: System, basis: Basis, work: Workspace, tolerance: float) -> bool:
    """Whether the rows, weighted as in the pivot that failed, add up to one that no choice can meet."""
    room, weight = 0.0, 0.0
    for row in range(basis.size[0]):
        work.by_row[row] = max(work.by_row[row], 0.0)
        room += work.by_row[row] * basis.row_bound[row]
        weight = max(weight, work.by_row[row])
    weigh_rows(system, basis, work, work.by_row, 0j)
    for block in range(len(work.price)):
        polygon, relief = polygon_at(system.blocks, block), work.gradient[system.block_node[block]]
        room += dot(relief, polygon[farthest_corner(polygon, relief, basis.corner[block]), POINT])
    return room < -tolerance * weight
