"""A primal-dual interior-point step (Mehrotra's predictor and corrector) for blocks on a tree network.

The variables, called values, are the signals, the blocks' points, the taps and the probes, in this order.
Each row limits one value v:

    ½ curvature · |v|² + normal · v ≤ bound.

The caller owns the loop. Before each step it says what the nodes inject and how that responds, so the same
step solves the linear system and a nonlinear network.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, scaled
from pqflex.solvers.interior.core import Core, new_core_step, set_mismatch
from pqflex.solvers.interior.planar_map import (
    Map,
    accumulate,
    apply,
    inverse,
    load,
    multiplication,
    plus,
    spring,
    store,
    times,
)
from pqflex.solvers.interior.probes import (
    FIRST_LINKED_ROW,
    FIRST_PROBE,
    PARTS,
    Probes,
    add_probe_forces,
    factorise_probes,
    new_probes,
)
from pqflex.solvers.interior.riccati import Quadratic, Sides, factorise, solve
from pqflex.solvers.tree import Tree, signal_count

TO_BOUNDARY = 0.99
# A block that no row holds, behind a row that is all but rigid, would take all precision out of the step.
# These bound both. They damp the step and leave the solution where it is.
BLOCK_DAMPING, ROW_GIVE = 3e-3, 1e-8
TAP_DAMPING = 1e-6


class Rows(NamedTuple):
    value: Ints
    curvature: Floats
    normal: Complexes
    bound: Floats
    weight: (
        Floats  # its share of the duality gap: in proportion to what is at stake, all converge at one pace
    )
    span: Floats  # a slack that counts as large


class Program(NamedTuple):
    tree: Tree
    core: Core
    block_node: Ints
    block_freedom: Ints  # 0, 1 or 2 dimensions
    block_axis: Complexes  # of those with one
    block_size: Floats
    rows: Rows


class Goal(NamedTuple):
    """Minimise −pull · f + ½ (f − target)ᵀ · stiffness · (f − target) for the root's flow f."""

    pull: complex
    target: complex
    stiffness: Map


class Iterate(NamedTuple):
    values: Complexes
    slack: Floats
    dual: Floats
    injection: Complexes  # by node, at these values: the caller sets it, like the next
    block_gain: Complexes  # the injection for one unit of a block's point
    gradient: Complexes  # by value; this and the next start each step with the caller's own costs
    hessian: Floats


class Scratch(NamedTuple):
    step: Complexes  # by value
    block_compliance: Floats
    slope: Complexes  # by row, like the rest
    residual: Floats
    give: Floats
    per_slack: Floats  # one over the slack, eased by the give
    aim: Floats  # for slack · dual
    slack_step: Floats
    dual_step: Floats


class Solver(NamedTuple):
    at: Iterate
    scratch: Scratch
    quadratic: Quadratic
    sides: Sides
    probes: Probes
    tap_stiffness: float


@compiled
def new_solver(program: Program, most_probes: int) -> Solver:
    """Any of the program's rows may be left out later, from the end."""
    tree, blocks, rows = program.tree, len(program.block_node), len(program.rows.value)
    n, first_tap = len(tree.parent), signal_count(tree) + blocks
    values = first_tap + len(program.core.slot) - len(program.core.nodes) + most_probes
    at = Iterate(
        np.zeros(values, np.complex128),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(n, np.complex128),
        np.ones(blocks, np.complex128),
        np.zeros(values, np.complex128),
        np.zeros((values, 4)),
    )
    scratch = Scratch(
        np.zeros(values, np.complex128),
        np.zeros((blocks, 4)),
        np.zeros(rows, np.complex128),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
    )
    for row in range(rows):
        scratch.give[row] = ROW_GIVE * program.rows.span[row] ** 2 / program.rows.weight[row]
    maps = np.zeros((n, 4)), np.zeros((n, 4)), np.empty((n, 8, 4))
    q = Quadratic(at.hessian, maps[0], maps[1], maps[2], new_core_step(program.core))
    by_node = np.zeros(n, np.complex128), np.zeros(n, np.complex128)
    sides = Sides(
        np.zeros(values, np.complex128), by_node[0], scratch.step, by_node[1], scratch.step[first_tap:]
    )
    probes = new_probes(most_probes, values, n, rows)
    return Solver(at, scratch, q, sides, probes, TAP_DAMPING * (1e-9 + program.block_size.sum()))


@kernel
def row_excess(rows: Rows, row: int, values: Complexes) -> float:
    value = values[np.uint64(rows.value[row])]
    return float(dot(scaled(value, rows.curvature[row] / 2) + rows.normal[row], value) - rows.bound[row])


@kernel
def centre_rows(rows: Rows, at: Iterate, barrier: float) -> None:
    """Give every row some slack, and add to its dual what centres it for this barrier."""
    for row in range(len(rows.value)):
        at.slack[row] = max(-row_excess(rows, row, at.values), barrier * rows.span[row])
        at.dual[row] += barrier * rows.weight[row] / at.slack[row]


@kernel
def take_step(program: Program, solver: Solver, goal: Goal, least_gap: float) -> tuple[float, float]:
    """Returns the duality gap after the step, and the share of the full Newton step that was taken."""
    rows, at, scratch = program.rows, solver.at, solver.scratch
    accumulate(at.hessian[0], goal.stiffness)
    at.gradient[0] += apply(goal.stiffness, at.values[0] - goal.target) - goal.pull
    gap, total_weight = _add_rows(rows, at, scratch)
    _add_blocks(program, at, scratch.block_compliance, solver.quadratic.compliance)
    factorise(program.tree, program.core, solver.quadratic, solver.tap_stiffness)
    _add_probes(program, solver)
    _flow_residuals(program.tree, at)
    set_mismatch(program.core, solver.quadratic.core, at.values, at.values[len(at.injection) :])

    primal, dual = _newton_direction(program, solver)
    predicted = 0.0
    for row in range(len(rows.value)):
        slack = at.slack[row] + primal * scratch.slack_step[row]
        predicted += slack * (at.dual[row] + dual * scratch.dual_step[row])
    shrink = min(predicted / gap, 1.0)
    barrier = max(gap * shrink * shrink * shrink, least_gap) / total_weight
    for row in range(len(rows.value)):
        second_order = primal * dual * scratch.slack_step[row] * scratch.dual_step[row]
        scratch.aim[row] = barrier * rows.weight[row] - second_order
        move = scratch.step[np.uint64(rows.value[row])]
        scratch.residual[row] += primal * primal * rows.curvature[row] / 2 * dot(move, move)

    primal, dual = _newton_direction(program, solver)
    gap = 0.0
    for value in range(len(at.values)):
        at.values[value] += scaled(scratch.step[value], primal)
    for row in range(len(rows.value)):
        at.slack[row] += primal * scratch.slack_step[row]
        at.dual[row] += dual * scratch.dual_step[row]
        gap += at.slack[row] * at.dual[row]
    probes = solver.probes
    for row in range(probes.use[FIRST_LINKED_ROW], len(rows.value)):  # a linked row's bound holds its probe
        rows.bound[row] -= primal * probes.link_gain[row] * scratch.step[probes.value[probes.link[row]]].real
    return gap, min(primal, dual)


@kernel
def _add_rows(rows: Rows, at: Iterate, scratch: Scratch) -> tuple[float, float]:
    gap = total_weight = 0.0
    for row in range(len(rows.value)):
        value, slack, dual = np.uint64(rows.value[row]), at.slack[row], at.dual[row]
        slope = scaled(at.values[value], rows.curvature[row]) + rows.normal[row]
        per_slack = scratch.per_slack[row] = 1.0 / (slack + dual * scratch.give[row])
        accumulate(at.hessian[value], spring(slope, dual * per_slack, dual * max(rows.curvature[row], 0.0)))
        scratch.slope[row], scratch.aim[row] = slope, 0.0
        scratch.residual[row] = row_excess(rows, row, at.values) + slack
        gap, total_weight = gap + slack * dual, total_weight + rows.weight[row]
    return gap, total_weight


@kernel
def _add_blocks(program: Program, at: Iterate, block_compliance: Floats, node_compliance: Floats) -> None:
    first = signal_count(program.tree)
    for node in range(len(node_compliance)):
        store(node_compliance[node], (0.0, 0.0, 0.0, 0.0))
    for block in range(len(program.block_node)):
        hessian, compliance = load(at.hessian[first + block]), (0.0, 0.0, 0.0, 0.0)
        damping = BLOCK_DAMPING / max(program.block_size[block], 1e-300)
        if program.block_freedom[block] == 2:
            compliance = inverse(plus(hessian, spring(0j, 0.0, damping)))
        elif program.block_freedom[block] == 1:
            axis = program.block_axis[block]
            compliance = spring(axis, 1.0 / (dot(axis, apply(hessian, axis)) + damping), 0.0)
        store(block_compliance[block], compliance)
        gain = at.block_gain[block]
        turned = times(times(multiplication(gain), compliance), multiplication(gain.conjugate()))
        accumulate(node_compliance[program.block_node[block]], turned)


@kernel
def _add_probes(program: Program, solver: Solver) -> None:
    probes, sides, at, rows = solver.probes, solver.sides, solver.at, program.rows
    for row in range(probes.use[FIRST_LINKED_ROW], len(rows.value)):
        part, gain = probes.link[row], probes.link_gain[row]
        stiffness, hessian = (
            at.dual[row] * solver.scratch.per_slack[row] * gain,
            at.hessian[probes.value[part]],
        )
        hessian[0], hessian[1], hessian[2] = hessian[0] + stiffness * gain, 1.0, 1.0
        probes.slope[part + 1, rows.value[row]] = scaled(solver.scratch.slope[row], stiffness)
    for part in range(probes.use[PARTS]):
        for value in range(probes.use[FIRST_PROBE]):
            within = probes.span[part, 0] <= value < probes.span[part, 1]
            sides.gradient[value] = probes.slope[part, value] if within else 0j
        for node in range(len(sides.offset)):
            sides.offset[node] = 0
        _solve_values(program, solver, 0.0)
        for value in range(probes.use[FIRST_PROBE]):
            probes.step[part, value] = sides.signals[value]
        for node in range(len(sides.price)):
            probes.price[part, node] = sides.price[node]
    factorise_probes(probes, at.hessian)


@kernel
def _solve_values(program: Program, solver: Solver, mismatch_share: float) -> None:
    """The step for the gradient and the offsets in `solver.sides`, as if there were no probes."""
    at, scratch, sides, first = solver.at, solver.scratch, solver.sides, signal_count(program.tree)
    for block in range(len(program.block_node)):
        move = apply(load(scratch.block_compliance[block]), sides.gradient[first + block])
        sides.offset[program.block_node[block]] -= at.block_gain[block] * move
    solve(program.tree, program.core, solver.quadratic, sides, mismatch_share)
    for block in range(len(program.block_node)):
        price = at.block_gain[block].conjugate() * sides.price[program.block_node[block]]
        force = price + sides.gradient[first + block]
        scratch.step[first + block] = -apply(load(scratch.block_compliance[block]), force)


@kernel
def _flow_residuals(tree: Tree, at: Iterate) -> None:
    """Turn `at.injection` into how much more each node injects than its flows carry away."""
    n = len(tree.parent)
    at.injection[0] -= at.values[0]
    for node in range(1, n):
        at.injection[node] -= at.values[node]
        at.injection[np.uint64(tree.parent[node])] += at.values[node]
    for loop in range(len(tree.loop_weight)):
        for end in range(2):
            at.injection[tree.loop_nodes[loop, end]] += tree.loop_gain[loop, end] * at.values[2 * n + loop]


@kernel
def _newton_direction(program: Program, solver: Solver) -> tuple[float, float]:
    """Fill in the steps of values, slacks and duals. Returns how far the primal and the dual ones may go."""
    rows, at, scratch, sides = program.rows, solver.at, solver.scratch, solver.sides
    probes, linked = solver.probes, solver.probes.use[FIRST_LINKED_ROW]
    for value in range(len(at.values)):
        sides.gradient[value] = at.gradient[value]
    for row in range(len(rows.value)):
        dual = at.dual[row]
        force = (
            scratch.aim[row] + dual * (scratch.residual[row] + dual * scratch.give[row])
        ) * scratch.per_slack[row]
        sides.gradient[np.uint64(rows.value[row])] += scaled(scratch.slope[row], force)
        if row >= linked:
            sides.gradient[probes.value[probes.link[row]]] += probes.link_gain[row] * force
    for node in range(len(sides.offset)):
        sides.offset[node] = at.injection[node]
    _solve_values(program, solver, 1.0)
    if probes.use[PARTS]:
        add_probe_forces(probes, sides.gradient, scratch.step, sides.price)
    primal = dual = TO_BOUNDARY
    for row in range(len(rows.value)):
        pressed = scratch.residual[row] + dot(scratch.slope[row], scratch.step[np.uint64(rows.value[row])])
        if row >= linked:
            pressed += probes.link_gain[row] * scratch.step[probes.value[probes.link[row]]].real
        dual_step = (scratch.aim[row] + at.dual[row] * (pressed - at.slack[row])) * scratch.per_slack[row]
        slack_step = scratch.give[row] * dual_step - pressed
        scratch.slack_step[row], scratch.dual_step[row] = slack_step, dual_step
        if -slack_step > primal * at.slack[row]:
            primal = -slack_step / at.slack[row]
        if -dual_step > dual * at.dual[row]:
            dual = -dual_step / at.dual[row]
    return TO_BOUNDARY / primal, TO_BOUNDARY / dual
