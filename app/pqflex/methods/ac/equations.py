"""The AC equations around an iterate of the interior-point method, in conjugated currents and voltages."""

from pqflex.compiled.jit import Complexes, Floats, kernel
from pqflex.geometry.plane import dot, length, scaled, unit
from pqflex.methods.ac.program import Problem
from pqflex.network.circuit import Circuit
from pqflex.network.conditions import Flow
from pqflex.network.regulators import scale_at, tap_sources
from pqflex.solvers.interior.planar_map import minus, multiplication, reflection, spring, store
from pqflex.solvers.interior.step import Program, Rows, Solver
from pqflex.solvers.tree import signal_count

HOLDING = 3e6  # for a problem of size 1: the spring that keeps a regulated bus within 1e-5 pu of its aim


@kernel
def relinearise(program: Program, circuit: Circuit, solver: Solver, power: Complexes, damping: float) -> None:
    """`power` is what the nodes inject at the iterate."""
    tree, at, n = program.tree, solver.at, len(power)
    for value in range(len(at.values)):
        at.gradient[value] = 0
        store(at.hessian[value], (0.0, 0.0, 0.0, 0.0))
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
    for block in range(len(circuit.unit_node)):
        potential = at.values[n + circuit.unit_node[block]]
        at.block_gain[block] = scaled(potential, 1.0 / dot(potential, potential))


@kernel
def _loss_curvature(price: complex, weight: complex, damping: float) -> float:
    cost = price * weight
    return 2 * max(-cost.real, damping * length(cost))


@kernel
def follow_taps(
    problem: Problem, rows: Rows, solver: Solver, flow: Flow, start: Floats, bounds: Floats
) -> None:
    """Move the taps to the iterate's positions, and the currents' rows from `bounds` to their centres."""
    taps, ends, at, core = (
        problem.condition.taps,
        problem.condition.circuit.terminals,
        solver.at,
        solver.quadratic.core,
    )
    n, first = len(at.injection), signal_count(problem.program.tree) + len(problem.centre)
    for regulator in range(len(start)):
        flow.positions[regulator] = at.values[first + regulator].real
        if taps.span[regulator, 0] < start[regulator] < taps.span[regulator, 1]:
            value, stiffness = n + taps.node[regulator], HOLDING * problem.size
            heading, off = unit(at.values[value]), length(at.values[value]) - taps.vm_set[regulator]
            store(at.hessian[value], spring(heading, stiffness, 0.0))
            at.gradient[value] = scaled(heading, stiffness * off)
    for edge in range(len(flow.scale)):
        node, regulator, gain = (
            taps.edge_node[edge],
            taps.edge_regulator[edge],
            taps.edge_gain[edge].conjugate(),
        )
        potential, current = at.values[n + node], at.values[taps.edge_signal[edge]]
        flow.scale[edge], slope = scale_at(taps, edge, flow.positions)
        slope *= taps.span[regulator, 0] < start[regulator] < taps.span[regulator, 1]
        at.injection[node] += tap_sources(
            taps, edge, flow.scale[edge], potential.conjugate(), current.conjugate()
        )[0].conjugate()
        place, end = problem.tap_ends[edge, 0], problem.tap_ends[edge, 1]
        core.gain[place, end] = scaled(gain, flow.scale[edge])
        core.tap_rise[place], core.tap_feed[place, end] = (
            scaled(gain.conjugate() * potential, slope),
            scaled(gain * current, slope),
        )
    for row in range(len(problem.terminals)):
        end, curvature = problem.terminals[row], rows.curvature[row]
        scale = flow.scale[taps.terminal_edge[end]] if taps.terminal_edge[end] >= 0 else 1.0
        gain = scaled(ends.gain[end], scale / dot(ends.gain[end], ends.gain[end]))
        charging = ends.shunt[end].conjugate() * gain * at.values[n + ends.node[end]]
        rows.normal[row] = scaled(charging, curvature)
        rows.bound[row] = bounds[row] / (scale * scale) - curvature / 2 * dot(charging, charging)
