"""How one quantity of a condition's power flow answers every injection: the adjoint of the sweeps."""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled, unit
from pqflex.network.conditions import MOST_PASSES, NO_EFFECT, Condition, Flow, end_current
from pqflex.network.regulators import rise_source
from pqflex.solvers.tree import clear_sources, signal_count, sweep_adjoint, sweep_size


class Quantity(NamedTuple):
    """flow_weight · (the flow `signal`) + voltage_weight · (the voltage of `node`), as dot products."""

    signal: int
    flow_weight: complex
    node: int
    voltage_weight: complex


class Adjoint(NamedTuple):
    gradient: Complexes  # by source
    weights: Complexes
    held: Floats  # by regulator: the weight on its bus's voltage under which its tap changes nothing
    pull: Floats


@compiled
def new_adjoint(condition: Condition) -> Adjoint:
    size, regulators = sweep_size(condition.circuit.tree), len(condition.taps.node)
    return Adjoint(
        np.zeros(size, np.complex128),
        np.zeros(size, np.complex128),
        np.zeros(regulators),
        np.zeros(regulators),
    )


@kernel
def limit_quantity(condition: Condition, flow: Flow, limit: int, turn: complex) -> Quantity:
    """A limit's excess. With a `turn` of j, the part of a current that is across itself, in the same unit."""
    circuit, ends = condition.circuit, condition.circuit.terminals
    if limit < len(ends.node):
        current, scale = end_current(condition, flow, limit)
        heading = unit(current) if length(current) > 1e-12 else 1 + 0j
        weight = scaled(heading * turn, scale / ends.rating[limit])
        charging = scaled(ends.shunt[limit].conjugate() * weight, scale)
        return Quantity(ends.signal[limit], ends.gain[limit].conjugate() * weight, ends.node[limit], charging)
    upper, node = divmod(limit - len(ends.node), len(flow.power) - 1)
    return Quantity(
        0, 0j, node + 1, scaled(unit(flow.voltage[node + 1]), (2 * upper - 1) * circuit.vm_scale[node + 1])
    )


@kernel
def differentiate(
    condition: Condition, flow: Flow, quantity: Quantity, regulated: bool, rounds: int, adjoint: Adjoint
) -> None:
    """Set `adjoint.gradient`. Unless `regulated`, the taps stay where they are.

    Each round after the first adds the next order of the loads' answer to the voltage.
    """
    tree, taps, n = condition.circuit.tree, condition.taps, len(flow.power)
    gradient, weights = adjoint.gradient, adjoint.weights
    regulators = len(taps.node) if regulated else 0
    clear_sources(tree, gradient)
    for regulator in range(len(adjoint.held)):
        adjoint.held[regulator] = 0
    for _ in range(rounds + (3 if regulators else 0)):
        clear_sources(tree, weights)
        _feed_back(condition, flow, gradient, weights)
        weights[quantity.signal] += quantity.flow_weight
        weights[n + quantity.node] += quantity.voltage_weight
        for regulator in range(regulators):
            node = taps.node[regulator]
            weights[n + node] += scaled(unit(flow.voltage[node]), adjoint.held[regulator])
        for lost in range(len(condition.opened) - 1, -1, -1):
            total = 0j
            for signal in range(signal_count(tree)):
                total += condition.response[lost, signal].conjugate() * weights[signal]
            weights[condition.opened[lost]] -= total
        sweep_adjoint(tree, weights)
        for source in range(signal_count(tree)):
            gradient[source] = weights[source]
        if regulators:
            _hold_buses(condition, flow, quantity, adjoint)


@kernel
def by_power(flow: Flow, adjoint: Adjoint, node: int) -> complex:
    """The gradient by a node's net injection, in MW + j·Mvar."""
    voltage = flow.voltage[node]
    return scaled(adjoint.gradient[node].conjugate() * voltage, 1.0 / dot(voltage, voltage))


@kernel
def _feed_back(condition: Condition, flow: Flow, gradient: Complexes, weights: Complexes) -> None:
    """The sources depend on the signals, so their gradient puts weights on those."""
    taps, n = condition.taps, len(flow.power)
    for node in range(n):
        voltage, own = flow.voltage[node], gradient[node]
        per_volt = scaled(voltage, 1.0 / dot(voltage, voltage))
        weights[n + node] -= (flow.power[node] * own).conjugate() * per_volt * per_volt
        weights[n + node] -= condition.circuit.shunt[node].conjugate() * own
    for edge in range(len(flow.scale)):
        node, signal, scale = taps.edge_node[edge], taps.edge_signal[edge], flow.scale[edge]
        gain = scaled(taps.edge_gain[edge], scale - 1)
        weights[signal] += gain.conjugate() * gradient[node]
        weights[n + node] += gain * gradient[rise_source(signal, n)]
        weights[n + node] -= scaled(taps.edge_shunt[edge].conjugate(), scale * scale - 1) * gradient[node]


@kernel
def _hold_buses(condition: Condition, flow: Flow, quantity: Quantity, adjoint: Adjoint) -> None:
    """Choose `held` so that no tap that is free to move has a gradient left."""
    taps, effect, pull, n = condition.taps, condition.tap_effect, adjoint.pull, len(flow.power)
    for regulator in range(len(pull)):
        pull[regulator] = 0
    for edge in range(len(flow.scale)):
        node, signal, gain = taps.edge_node[edge], taps.edge_signal[edge], taps.edge_gain[edge]
        own = dot(adjoint.gradient[rise_source(signal, n)], gain.conjugate() * flow.voltage[node])
        own += dot(adjoint.gradient[node], gain * flow.signals[signal])
        if quantity.signal == signal and quantity.node == node:
            own += dot(quantity.flow_weight, flow.signals[signal]) / flow.scale[edge]
        pull[taps.edge_regulator[edge]] += own
    for _ in range(MOST_PASSES if len(pull) > 1 else 1):
        most = 0.0
        for regulator in range(len(pull)):
            free = taps.span[regulator, 0] < flow.positions[regulator] < taps.span[regulator, 1]
            if free and abs(effect[regulator, regulator]) > NO_EFFECT:
                change = pull[regulator] / effect[regulator, regulator]
                adjoint.held[regulator] -= change
                most = max(most, abs(change) - 0.01 * abs(adjoint.held[regulator]))
                for other in range(len(pull)):
                    pull[other] -= effect[regulator, other] * change
        if most <= 0:
            break
