"""Find one dispatch on the AC equations, and certify it by a power flow.

Each interior-point step relinearises the network. Its curvature is stood in for by that of the losses, kept
convex, so every step is well defined. Nothing rests on the solver's own convergence: a dispatch counts only
when a power flow, run on it, keeps every limit.
"""

from typing import NamedTuple

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled
from pqflex.methods.ac.equations import follow_taps, relinearise
from pqflex.methods.ac.guards import Guards, added_rows, most_probes, set_guards
from pqflex.methods.ac.program import Problem
from pqflex.network.certificate import TOLERANCE
from pqflex.network.conditions import Flow, advance, new_flow, start_flow
from pqflex.network.powerflow import converge, excess_over_limits, net_power, pcc_power
from pqflex.solvers.interior.planar_map import accumulate, spring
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
from pqflex.solvers.tree import signal_count

CERTIFIED, FAILED, MISSING_ROW = 0, 1, 2
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE = TOLERANCE
# Most solves take under 20 steps. One goes on past the first limit only if its gap, as a share, is closing.
USUAL_STEPS, MOST_STEPS, CLOSING = 60, 200, 1e-2
DIVERGING = 1e4
# A solve that has closed its gap and still goes on is circling, for want of curvature.
CIRCLING_STEPS, STIFFENING, MOST_DAMPING = 20, 1.5, 100.0
STILL_PU, ROW_HOLDS = 5e-4, 2e-5  # a step this small leaves no error that matters; a share of a row's span


class Aims(NamedTuple):
    """For each solve: maximise direction · S − ½ (S − target)ᵀ · K · (S − target) for the import S.

    K is `sideways` across the direction, plus `all_round`.
    """

    direction: Complexes
    target: Complexes
    sideways: Floats
    all_round: float
    reluctance: float  # adds ½ of this times the squared distance of the units from `rest`
    rest: Complexes
    gap: float  # how near to the optimum is enough


class Starts(NamedTuple):
    dispatch: Complexes  # (solves, units)
    dual: Floats  # (solves, rows)
    barrier: float  # 1 starts afresh from the units' centres; less stays near the start
    damping: float  # the least curvature, as a share of that of the losses


class Solutions(NamedTuple):
    status: Ints
    imports: Complexes
    normal: Complexes  # outward, of the boundary there
    dispatch: Complexes
    dual: Floats


@compiled
def solve_some(
    problem: Problem, aims: Aims, starts: Starts, guards: Guards, out: Solutions, first: int, stride: int
) -> None:
    """Solve every stride-th of the aims. With guards, it is left to the caller to certify the answers."""
    shared, own, guarded = problem.program, problem.program.rows, len(guards.counts) > 0
    curvature, normal, bound = own.curvature.copy(), own.normal.copy(), own.bound.copy()
    solver, flow = new_solver(shared, most_probes(guards)), new_flow(problem.condition)
    signals, pcc_pu, at = signal_count(shared.tree), problem.voltage[0].real, solver.at
    dispatch = at.values[signals : signals + len(problem.centre)]
    for i in range(first, len(aims.direction), stride):
        used = problem.first_cut_row + (added_rows(guards, i, len(flow.power)) if guarded else 0)
        rows = Rows(own.value[:used], curvature, normal, bound, own.weight, own.span)
        program = Program(
            shared.tree,
            shared.core,
            shared.block_node,
            shared.block_freedom,
            shared.block_axis,
            shared.block_size,
            rows,
        )
        limits, positions = (guards.bound[i], guards.positions[i]) if guarded else (own.bound, flow.positions)
        stiffness = spring(1j * aims.direction[i], aims.sideways[i] * pcc_pu**2, aims.all_round * pcc_pu**2)
        goal = Goal(-aims.direction[i] * pcc_pu, -aims.target[i] / pcc_pu, stiffness)
        for unit in range(len(dispatch)):
            start = starts.dispatch[i, unit]
            dispatch[unit] = start + scaled(problem.centre[unit] - start, starts.barrier)
        start_flow(problem.condition, flow, problem.load, dispatch, problem.voltage, positions)
        _start(problem, solver, flow, goal.pull)
        if guarded:
            set_guards(problem, guards, i, rows, solver)
        for row in range(len(at.dual)):
            at.dual[row] = starts.dual[i, row] if row < used else 0.0
        status, unsettled, damping = FAILED, 1.0, starts.damping
        for step in range(MOST_STEPS):
            net_power(problem.condition.circuit, problem.load, dispatch, flow.power)
            relinearise(program, problem.condition.circuit, solver, flow.power, damping)
            follow_taps(problem, rows, solver, flow, positions, limits)
            _add_reluctance(solver, signals, aims.reluctance, aims.rest, shared.block_size[:0])
            if guarded:
                _add_reluctance(solver, signals, guards.reluctance[i], guards.origin[i], shared.block_size)
            if step == 0:
                centre_rows(rows, at, starts.barrier)
            gap, share = take_step(program, solver, goal, aims.gap / 4)
            unsettled *= 1 - share
            if not gap < (DIVERGING if step < USUAL_STEPS else CLOSING) * problem.size:
                break
            if gap < aims.gap and step > CIRCLING_STEPS:
                damping = min(STIFFENING * damping, MOST_DAMPING)
            moved = abs(dot(solver.sides.price[0], solver.scratch.step[0]))
            if gap < aims.gap and unsettled < 1e-2 and (moved < 10 * aims.gap or step > USUAL_STEPS // 2):
                if not _units_hold(rows, len(problem.row_limit), problem.first_cut_row, at.values):
                    continue
                status = (
                    _has_converged(rows, solver)
                    if guarded
                    else _certify(problem, rows, at.values, flow, dispatch)
                )
                if status != FAILED:
                    break
        out.status[i], out.imports[i] = status, pcc_power(flow.voltage, flow.signals)
        out.normal[i] = solver.sides.price[0]
        for unit in range(len(dispatch)):
            out.dispatch[i, unit] = dispatch[unit]
        for row in range(len(at.dual)):
            out.dual[i, row] = at.dual[row]


@kernel
def _start(problem: Problem, solver: Solver, flow: Flow, pull: complex) -> None:
    values, signals = solver.at.values, signal_count(problem.program.tree)
    for _ in range(3 if len(flow.positions) else 2):
        advance(problem.condition, flow)
    for node in range(len(flow.power)):
        solver.sides.price[node] = -pull
    for signal in range(signals):
        values[signal] = flow.signals[signal].conjugate()
    for regulator in range(len(flow.positions)):
        values[signals + len(problem.centre) + regulator] = flow.positions[regulator]


@kernel
def _add_reluctance(solver: Solver, first: int, reluctance: float, rest: Complexes, sizes: Floats) -> None:
    """Springs that draw the units to `rest`: all alike or, given their sizes, softer for the larger ones."""
    for unit in range(len(rest) if reluctance else 0):
        stiffness = reluctance / max(sizes[unit], 1e-9) if len(sizes) else reluctance
        accumulate(solver.at.hessian[first + unit], spring(0j, 0.0, stiffness))
        solver.at.gradient[first + unit] += scaled(solver.at.values[first + unit] - rest[unit], stiffness)


@kernel
def _units_hold(rows: Rows, first_row: int, stop: int, values: Complexes) -> bool:
    holds = True
    for row in range(first_row, stop):
        holds &= row_excess(rows, row, values) <= 1e-10
    return holds


@kernel
def _has_converged(rows: Rows, solver: Solver) -> int:
    n = len(solver.at.injection)
    for node in range(n):
        if not length(solver.scratch.step[n + node]) < STILL_PU:
            return FAILED
    for row in range(len(rows.value)):
        if not row_excess(rows, row, solver.at.values) <= ROW_HOLDS * rows.span[row]:
            return FAILED
    return CERTIFIED


@kernel
def _certify(problem: Problem, rows: Rows, values: Complexes, flow: Flow, dispatch: Complexes) -> int:
    circuit, n = problem.condition.circuit, len(flow.power)
    for node in range(n):
        flow.voltage[node] = values[n + node].conjugate()
    net_power(circuit, problem.load, dispatch, flow.power)
    if not converge(circuit, flow.power, flow.voltage, flow.signals, 1e-8):
        return FAILED
    excess = excess_over_limits(circuit, flow.voltage, flow.signals)
    if excess.voltage_pu <= VOLTAGE_TOLERANCE_PU and excess.loading <= LOADING_TOLERANCE:
        return CERTIFIED
    for signal in range(signal_count(circuit.tree)):
        flow.signals[signal] = flow.signals[signal].conjugate()
    for row in range(len(problem.row_limit)):
        if row_excess(rows, row, flow.signals) > 0:
            return FAILED
    return MISSING_ROW
