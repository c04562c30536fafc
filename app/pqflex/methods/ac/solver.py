"""Find one dispatch on the AC equations, and certify it by a power flow.

Each interior-point step relinearises the network. Its curvature is stood in for by that of the losses, kept
convex, so every step is well defined. Nothing rests on the solver's own convergence: a dispatch counts only
when a power flow, run on it, keeps every limit.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled
from pqflex.methods.ac.program import Problem
from pqflex.network.powerflow import converge, excess_over_limits, net_power, pcc_power, sweep_once
from pqflex.solvers.interior.planar_map import minus, multiplication, reflection, spring, store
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
VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE = 1e-6, 1e-5
# Most solves take under 20 steps. One goes on past the first limit only if its gap, as a share, is closing.
USUAL_STEPS, MOST_STEPS, CLOSING = 60, 200, 1e-2
DIVERGING = 1e4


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


class Flow(NamedTuple):
    power: Complexes
    voltage: Complexes
    signals: Complexes
    dispatch: Complexes


@compiled
def solve_some(problem: Problem, aims: Aims, starts: Starts, out: Solutions, first: int, stride: int) -> None:
    """Solve every stride-th of the aims."""
    shared, own = problem.program, problem.program.rows
    rows = Rows(own.value, own.curvature, own.normal.copy(), own.bound.copy(), own.weight, own.span)
    program = Program(
        shared.tree, shared.block_node, shared.block_freedom, shared.block_axis, shared.block_size, rows
    )
    solver, signals = new_solver(program), np.empty(signal_count(shared.tree), np.complex128)
    flow = Flow(problem.load.copy(), problem.voltage.copy(), signals, problem.centre.copy())
    pcc_pu = problem.voltage[0].real
    for i in range(first, len(aims.direction), stride):
        stiffness = spring(1j * aims.direction[i], aims.sideways[i] * pcc_pu**2, aims.all_round * pcc_pu**2)
        goal = Goal(-aims.direction[i] * pcc_pu, -aims.target[i] / pcc_pu, stiffness)
        _start(problem, solver, flow, starts.dispatch[i], starts.barrier, goal.pull)
        for row in range(len(rows.value)):
            solver.at.dual[row] = starts.dual[i, row]
        status, unsettled = FAILED, 1.0
        for step in range(MOST_STEPS):
            _relinearise(problem, rows, solver, flow.power, starts.damping)
            _add_reluctance(solver, aims.reluctance, aims.rest)
            if step == 0:
                centre_rows(rows, solver.at, starts.barrier)
            gap, share = take_step(program, solver, goal, aims.gap / 4)
            unsettled *= 1 - share
            if not gap < (DIVERGING if step < USUAL_STEPS else CLOSING) * problem.size:
                break
            moved = abs(dot(solver.sides.price[0], solver.scratch.step[0]))
            if gap < aims.gap and unsettled < 1e-2 and (moved < 10 * aims.gap or step > USUAL_STEPS // 2):
                status = _certify(problem, rows, solver, flow)
                if status != FAILED:
                    break
        out.status[i], out.imports[i] = status, pcc_power(flow.voltage, flow.signals)
        out.normal[i] = solver.sides.price[0]
        for unit in range(len(flow.dispatch)):
            out.dispatch[i, unit] = flow.dispatch[unit]
        for row in range(len(rows.value)):
            out.dual[i, row] = solver.at.dual[row]


@kernel
def _start(
    problem: Problem, solver: Solver, flow: Flow, dispatch: Complexes, barrier: float, pull: complex
) -> None:
    n, values, signals = len(flow.power), solver.at.values, len(flow.signals)
    for unit in range(len(dispatch)):
        values[signals + unit] = dispatch[unit] + scaled(problem.centre[unit] - dispatch[unit], barrier)
    net_power(problem.circuit, problem.load, values[signals:], flow.power)
    sweep_once(problem.circuit, flow.power, problem.voltage, flow.signals)
    for node in range(n):
        flow.voltage[node], solver.sides.price[node] = flow.signals[n + node], -pull
    sweep_once(problem.circuit, flow.power, flow.voltage, flow.signals)
    for signal in range(signals):
        values[signal] = flow.signals[signal].conjugate()


@kernel
def _relinearise(problem: Problem, rows: Rows, solver: Solver, power: Complexes, damping: float) -> None:
    circuit, tree, at, n = problem.circuit, problem.program.tree, solver.at, len(power)
    for value in range(len(at.values)):
        at.gradient[value] = 0
        store(at.hessian[value], (0.0, 0.0, 0.0, 0.0))
    net_power(circuit, problem.load, at.values[signal_count(tree) :], power)
    for node in range(n):
        potential, shunt = at.values[n + node], circuit.shunt[node].conjugate()
        per_volt = scaled(potential, 1.0 / dot(potential, potential))
        at.injection[node] = power[node] * per_volt - shunt * potential
        feedback = minus(reflection(-power[node] * per_volt * per_volt), multiplication(shunt))
        store(solver.quadratic.feedback[node], feedback)
        store(
            at.hessian[node],
            spring(0j, 0.0, _loss_curvature(solver.sides.price[node], tree.weight[node], damping)),
        )
    for loop in range(len(tree.loop_weight)):
        curvature = _loss_curvature(
            solver.sides.price[tree.loop_nodes[loop, 1]], tree.loop_weight[loop], damping
        )
        store(at.hessian[2 * n + loop], spring(0j, 0.0, curvature))
    for unit in range(len(circuit.unit_node)):
        potential = at.values[n + circuit.unit_node[unit]]
        at.block_gain[unit] = scaled(potential, 1.0 / dot(potential, potential))
    ends = circuit.terminals
    for row in range(len(problem.terminals)):
        end, curvature = problem.terminals[row], rows.curvature[row]
        gain = scaled(ends.gain[end], 1.0 / dot(ends.gain[end], ends.gain[end]))
        charging = ends.shunt[end].conjugate() * gain * at.values[n + ends.node[end]]
        rows.normal[row] = scaled(charging, curvature)
        rows.bound[row] = problem.program.rows.bound[row] - curvature / 2 * dot(charging, charging)


@kernel
def _loss_curvature(price: complex, weight: complex, damping: float) -> float:
    cost = price * weight
    return 2 * max(-cost.real, damping * length(cost))


@kernel
def _add_reluctance(solver: Solver, reluctance: float, rest: Complexes) -> None:
    first = len(solver.at.values) - len(rest)
    for unit in range(len(rest) if reluctance else 0):
        store(solver.at.hessian[first + unit], spring(0j, 0.0, reluctance))
        solver.at.gradient[first + unit] = scaled(solver.at.values[first + unit] - rest[unit], reluctance)


@kernel
def _certify(problem: Problem, rows: Rows, solver: Solver, flow: Flow) -> int:
    values, n, signals = solver.at.values, len(flow.power), len(flow.signals)
    for unit in range(len(flow.dispatch)):
        flow.dispatch[unit] = values[signals + unit]
    for row in range(problem.first_unit_row, len(rows.value)):
        if not row_excess(rows, row, values) <= 1e-10:
            return FAILED
    for node in range(n):
        flow.voltage[node] = values[n + node].conjugate()
    net_power(problem.circuit, problem.load, flow.dispatch, flow.power)
    if not converge(problem.circuit, flow.power, flow.voltage, flow.signals, 1e-8):
        return FAILED
    excess = excess_over_limits(problem.circuit, flow.voltage, flow.signals)
    if excess.voltage_pu <= VOLTAGE_TOLERANCE_PU and excess.loading <= LOADING_TOLERANCE:
        return CERTIFIED
    for signal in range(signals):
        flow.signals[signal] = flow.signals[signal].conjugate()
    for row in range(problem.first_unit_row):
        if row_excess(rows, row, flow.signals) > 0:
            return FAILED
    return MISSING_ROW
