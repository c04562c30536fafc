"""Project a large coupled system by interior-point solves, whose cost grows only linearly with its size.

A solve counts only with a proof: a point that keeps every row, and a dual bound that comes close to it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.compiled.parallel import in_parallel
from pqflex.geometry.convex import HEADING, POINT, farthest_corner, mean_point, polygon_at
from pqflex.geometry.hull import hull_corners
from pqflex.geometry.outline import spine_if_sliver
from pqflex.geometry.plane import diagonal, dot, outward, scaled
from pqflex.solvers.interior.core import core_of
from pqflex.solvers.interior.planar_map import store
from pqflex.solvers.interior.step import (
    Goal,
    Program,
    Rows,
    Solver,
    centre_rows,
    new_solver,
    row_excess,
    take_step,
)
from pqflex.solvers.screening import limits_that_can_bind
from pqflex.solvers.system import Projection, System, apothem, respond
from pqflex.solvers.tree import clear_sources, signal_count, subtree_sums, sweep_adjoint, sweep_size

FIRST_DIRECTIONS = np.exp(2j * np.pi * (np.arange(12) + 0.3) / 12)
WARM, FRESH = 0.02, 1.0
MOST_STEPS = 250  # most solves take 15 to 25; a long feeder with all its voltages at the limit, over 100
FEASIBLE = 1e-7  # as a share of a row's span
NETWORK_WEIGHT = 0.1
MARGIN = 3e-4  # a second attempt keeps this share of its span away from each limit, out of rounding's reach
# Rounding can keep the last steps from being feasible. An earlier one does, within this many gaps.
NEAR_ENOUGH, LAST_STEPS = 4.0, 4
STUCK = 0.05  # a step this short hints that no point is feasible


class Solves(NamedTuple):
    """A batch. Choices and duals are where each solve starts, and then where it ended."""

    direction: Complexes
    choice: Complexes  # (solves, blocks)
    dual: Floats  # (solves, rows)
    point: Complexes  # NaN without a proof; infinite where the proof is that no point is feasible


def project_by_barrier(system: System, tolerance: float) -> Projection | None:
    """An inner polygon that leaves out at most this share of the diagonal. None if that cannot be proven."""
    program, centre, network_rows = _program(system)
    solve = partial(_solve_all, system, program, centre, network_rows)
    count = len(FIRST_DIRECTIONS)
    first = FIRST_DIRECTIONS, np.tile(centre, (count, 1)), np.zeros((count, len(program.rows.value)))
    ring = solve(*first, FRESH, tolerance * program.block_size.sum() / 4)
    if np.isinf(ring.point).any() and not np.isfinite(ring.point).any():
        return Projection.empty(len(centre))
    while np.isfinite(ring.point).all():
        allowed = max(tolerance * diagonal(ring.point), 1e-7 * program.block_size.sum())
        start = np.flatnonzero(_bulges(ring) > allowed)
        if not len(start):
            corners = hull_corners(ring.point)
            return Projection(ring.point[corners], ring.choice[corners])
        end = (start + 1) % len(ring.point)
        normal = -1j * (ring.point[end] - ring.point[start])
        between = (ring.choice[start] + ring.choice[end]) / 2, (ring.dual[start] + ring.dual[end]) / 2
        found = solve(normal / np.abs(normal), *between, WARM, allowed / 4)
        ring = Solves._make(
            np.insert(old, start + 1, new, axis=0) for old, new in zip(ring, found, strict=True)
        )
    return None


def _bulges(ring: Solves) -> Floats:
    """The height of the triangle between each edge and the supporting lines at its ends."""
    normal, following = -1j * (np.roll(ring.point, -1) - ring.point), np.roll(ring.direction, -1)
    before, after = (ring.direction.conj() * normal).imag, (normal.conj() * following).imag
    spread = np.abs(normal) * (ring.direction.conj() * following).imag
    return np.where((before > 0) & (after > 0), before * after / np.maximum(spread, 1e-300), 0.0)


def _solve_all(
    system: System,
    program: Program,
    centre: Complexes,
    network_rows: int,
    direction: Complexes,
    choice: Complexes,
    dual: Floats,
    barrier: float,
    gap: float,
) -> Solves:
    rows = program.rows
    solve_some = partial(_solve_some, system, rows, centre, network_rows)
    size = len(system.tree.parent) + dual.shape[1]
    solves = Solves(direction, choice, dual, np.full(len(direction), np.nan, complex))
    in_parallel(partial(solve_some, program, solves, barrier, gap), len(direction), size)
    failed = np.isnan(solves.point)
    if failed.any() and not np.isinf(solves.point).any():
        margin = MARGIN * rows.span * (np.arange(len(rows.span)) < network_rows)
        tighter = program._replace(rows=rows._replace(bound=rows.bound - margin))
        again = Solves(direction[failed], choice[failed], 0 * dual[failed], solves.point[failed])
        in_parallel(partial(solve_some, tighter, again, FRESH, 2 * gap), len(again.point), size)
        for part, retried in zip(solves, again, strict=True):
            part[failed] = retried
    return solves


def _program(system: System) -> tuple[Program, Complexes, int]:
    """The program, a point inside each block, and how many rows come before the blocks' own."""
    discs, slabs, n, sides = system.discs, system.slabs, len(system.tree.parent), len(system.shape)
    own, freedom, axis, centre, size = _block_rows(system)
    at_stake = subtree_sums(system.tree.parent, np.bincount(system.block_node, size, n).astype(float))
    at_stake = NETWORK_WEIGHT * np.maximum(at_stake, size.sum() / n)
    _, lows, highs = limits_that_can_bind(system, 1.0, 0.0)
    radius = np.abs(discs.spoke)
    side_normal = ((discs.spoke / radius)[:, None] * -1j * system.shape[:, HEADING]).ravel()
    side_bound = (side_normal.conj() * discs.centre.repeat(sides)).real + radius.repeat(sides) * apothem(
        system.shape
    )
    side_weight = np.minimum(at_stake[np.minimum(discs.signal, n - 1)], radius).repeat(sides) * 4 / sides
    nodes = np.concatenate([slabs.node[lows], slabs.node[highs]])
    widths = (slabs.highest - slabs.lowest + 1e-6) / 4
    value = np.concatenate([discs.signal.repeat(sides), n + nodes, own.value])
    rows = Rows(
        value,
        np.zeros(len(value)),
        np.concatenate([side_normal, -slabs.direction[lows], slabs.direction[highs], own.normal]),
        np.concatenate([side_bound, -slabs.lowest[lows], slabs.highest[highs], own.bound]),
        np.concatenate([side_weight, at_stake[nodes], own.weight]),
        np.concatenate([radius.repeat(sides) / 2, widths[lows], widths[highs], own.span]),
    )
    return (
        Program(system.tree, core_of(system.tree), system.block_node, freedom, axis, size, rows),
        centre,
        len(value) - len(own.value),
    )


@compiled
def _block_rows(system: System) -> tuple[Rows, Ints, Complexes, Complexes, Floats]:
    count, most = len(system.block_node), len(system.blocks.corners)
    value, normal = np.empty(most, np.int64), np.empty(most, np.complex128)
    bound, weight, span, used = np.empty(most), np.empty(most), np.empty(most), 0
    freedom, size = np.zeros(count, np.int64), np.zeros(count)
    axis, centre = np.zeros(count, np.complex128), np.zeros(count, np.complex128)
    for block in range(count):
        polygon = spine_if_sliver(polygon_at(system.blocks, block))
        freedom[block], size[block] = min(len(polygon) - 1, 2), diagonal(polygon[:, POINT]) / 2
        axis[block], centre[block] = polygon[0, HEADING], mean_point(polygon)
        for edge in range(len(polygon) if len(polygon) > 1 else 0):
            heading = polygon[edge, HEADING]
            value[used], normal[used] = (
                signal_count(system.tree) + block,
                outward(heading) if len(polygon) > 2 else -heading,
            )
            bound[used] = dot(normal[used], polygon[edge, POINT])
            weight[used], span[used] = 2 * size[block] / len(polygon), size[block] / 2
            used += 1
    rows = Rows(value[:used], np.zeros(used), normal[:used], bound[:used], weight[:used], span[:used])
    return rows, freedom, axis, centre, size


@compiled
def _solve_some(
    system: System,
    rows: Rows,
    centre: Complexes,
    network_rows: int,
    program: Program,
    solves: Solves,
    barrier: float,
    gap: float,
    first: int,
    stride: int,
) -> None:
    """The steps follow the program's rows, and the proofs hold for `rows`."""
    solver, signals = new_solver(program, 0), signal_count(system.tree)
    at, exact = solver.at, np.empty(sweep_size(system.tree) + len(centre), np.complex128)
    weights = np.empty_like(exact)
    for i in range(first, len(solves.direction), stride):
        for block in range(len(centre)):
            start = solves.choice[i, block]
            at.values[signals + block] = start + scaled(centre[block] - start, barrier)
        respond(system, at.values[signals:], exact)
        for signal in range(signals):
            at.values[signal] = exact[signal]
        for row in range(len(at.dual)):
            at.dual[row] = solves.dual[i, row]
        centre_rows(program.rows, at, barrier)
        goal = Goal(solves.direction[i], 0j, (0.0, 0.0, 0.0, 0.0))
        least_shortfall, steps_at_gap = NEAR_ENOUGH * gap, 0
        for _ in range(MOST_STEPS):
            _describe_network(program, solver)
            reached, share = take_step(program, solver, goal, gap / 4)
            if share < STUCK and _duals_show_conflict(system, rows, network_rows, at.dual, weights):
                solves.point[i] = np.inf
                return
            if reached < NEAR_ENOUGH * gap and _keeps_all_rows(system, rows, at.values, exact):
                bound = _dual_bound(system, rows, network_rows, at.dual, goal.pull, weights)
                if bound - dot(goal.pull, exact[0]) < least_shortfall:
                    least_shortfall, solves.point[i] = bound - dot(goal.pull, exact[0]), exact[0]
                    for block in range(len(centre)):
                        solves.choice[i, block] = at.values[signals + block]
            steps_at_gap += reached < gap and least_shortfall < NEAR_ENOUGH * gap
            if least_shortfall < gap or steps_at_gap > LAST_STEPS or not reached < 1e12 * gap:
                break
        for row in range(len(at.dual)):
            solves.dual[i, row] = at.dual[row]


@kernel
def _describe_network(program: Program, solver: Solver) -> None:
    """Here a node injects just what its blocks do."""
    at, signals = solver.at, signal_count(program.tree)
    for value in range(len(at.values)):
        at.gradient[value] = 0
        store(at.hessian[value], (0.0, 0.0, 0.0, 0.0))
    for node in range(len(at.injection)):
        at.injection[node] = 0
        store(solver.quadratic.feedback[node], (0.0, 0.0, 0.0, 0.0))
    for block in range(len(program.block_node)):
        at.injection[program.block_node[block]] += at.values[signals + block]


@kernel
def _keeps_all_rows(system: System, rows: Rows, values: Complexes, exact: Complexes) -> bool:
    """Judged by `exact`, which gets the blocks' points and the signals that a sweep gives for them."""
    signals = signal_count(system.tree)
    respond(system, values[signals:], exact)
    for value in range(signals, len(values)):
        exact[value] = values[value]
    for row in range(len(rows.value)):  # noqa: SIM110 (numba has no generator expressions)
        if not row_excess(rows, row, exact) <= FEASIBLE * rows.span[row]:
            return False
    return True


@kernel
def _duals_show_conflict(
    system: System, rows: Rows, network_rows: int, dual: Floats, work: Complexes
) -> bool:
    """Whether the rows, weighted by their duals, add up to one that no choice can meet."""
    allowance = 0.0
    for row in range(network_rows):
        allowance += dual[row] * FEASIBLE * rows.span[row]
    return _dual_bound(system, rows, network_rows, dual, 0j, work) < -allowance


@kernel
def _dual_bound(
    system: System, rows: Rows, network_rows: int, dual: Floats, direction: complex, weights: Complexes
) -> float:
    """No feasible point lies farther than this, whatever the duals are worth."""
    clear_sources(system.tree, weights)
    weights[0], bound = direction, 0.0
    for row in range(network_rows):
        weights[rows.value[row]] -= scaled(rows.normal[row], dual[row])
        bound += dual[row] * rows.bound[row]
    sweep_adjoint(system.tree, weights)
    for block in range(len(system.block_node)):
        polygon, price = polygon_at(system.blocks, block), weights[system.block_node[block]]
        bound += dot(price, polygon[farthest_corner(polygon, price, 0), POINT])
    return bound
