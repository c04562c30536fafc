"""A condition is the network with one change, and a dispatch is safe if the limits hold in each of them.

All conditions share the intact circuit's factorisation. A lost branch is a source in series with it, just
large enough to stop its current. A regulator may rest anywhere in its dead band, so each condition is run
with the regulated buses at the edges of theirs, in a few *patterns*.
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled
from pqflex.network.circuit import Circuit
from pqflex.network.powerflow import MOST_SWEEPS, set_excess, set_sources
from pqflex.network.regulators import Taps, rise_source, scale_at, tap_sources
from pqflex.solvers.tree import signal_count, sweep, sweep_size

NO_EFFECT = 1e-9
INTERACTION = 1e-3  # of a tap's effect on its own bus: a smaller one on another's is none
MOST_COLOURS = 6
MOST_PASSES = 50


class Condition(NamedTuple):
    circuit: Circuit  # with the shunts and the limits that are left
    taps: Taps
    live: Floats  # by node: 0 where it is cut off, else 1
    running: Floats  # by unit: the same
    opened: Ints  # the flows of the lost branches
    response: (
        Complexes  # (opened, signals): to sources that leave one unit in that flow, and none in the others
    )
    tap_effect: Floats  # (regulators, regulators): on the first's voltage, of a unit of the second's scale
    patterns: Floats  # (patterns, regulators): -1 or 1 for an edge of the band. The first has 0, its middle


class Flow(NamedTuple):
    """A condition's power flow, as far as it has come."""

    power: Complexes
    voltage: Complexes
    signals: Complexes
    positions: Floats
    scale: Floats  # by edge with a tap
    carried: Complexes  # the same: its current in the sweep before
    off: Floats  # by regulator: how far it is from its aim


def intact_condition(circuit: Circuit, taps: Taps) -> Condition:
    nothing_lost = np.zeros(0, np.int64), np.zeros((0, 0), complex)
    whole = np.ones(len(circuit.shunt)), np.ones(len(circuit.unit_node))
    return with_tap_effects(
        Condition(circuit, taps, *whole, *nothing_lost, np.zeros((0, 0)), np.zeros((1, 0)))
    )


def with_tap_effects(condition: Condition) -> Condition:
    """Fill in the last two fields."""
    if not len(condition.taps.node):
        return condition
    effect = _tap_effects(condition)
    return condition._replace(tap_effect=effect, patterns=_patterns(effect))


def _patterns(effect: Floats) -> Floats:
    """Regulators that move each other's buses get different colours, and all colours try both edges."""
    touches = np.abs(effect) > INTERACTION * np.maximum(np.abs(effect.diagonal()), 0.01)
    touches |= touches.T
    colour = np.zeros(len(effect), np.int64)
    for regulator in range(len(effect)):
        taken = set(colour[:regulator][touches[regulator, :regulator]].tolist())
        colour[regulator] = min(set(range(MOST_COLOURS)) - taken, default=regulator % MOST_COLOURS)
    edges = 2.0 * (np.arange(2 ** (colour.max() + 1))[:, None] >> colour & 1) - 1
    return np.vstack([np.zeros(len(effect)), edges])


@compiled
def _tap_effects(condition: Condition) -> Floats:
    """With all voltages at 1 pu. They only steer the search for the taps, so that is near enough."""
    taps, n = condition.taps, len(condition.live)
    effect = np.empty((len(taps.node), len(taps.node)))
    for regulator in range(len(effect)):
        signals = np.zeros(sweep_size(condition.circuit.tree), np.complex128)
        for edge in range(len(taps.edge_signal)):
            if taps.edge_regulator[edge] == regulator:
                signals[rise_source(taps.edge_signal[edge], n)] = taps.edge_gain[edge].conjugate()
        sweep_changed(condition, signals)
        for other in range(len(effect)):
            effect[other, regulator] = signals[n + taps.node[other]].real
        if abs(effect[regulator, regulator]) < NO_EFFECT:  # it runs to its end, as if it could help
            effect[regulator, regulator] = NO_EFFECT
    return effect


@kernel
def sweep_changed(condition: Condition, signals: Complexes) -> None:
    """A sweep of the network without its lost branches."""
    sweep(condition.circuit.tree, signals)
    for lost in range(len(condition.opened)):
        current, response = signals[condition.opened[lost]], condition.response[lost]
        for signal in range(len(response)):
            signals[signal] -= current * response[signal]


@compiled
def new_flow(condition: Condition) -> Flow:
    n, regulators, edges = len(condition.live), len(condition.taps.node), len(condition.taps.edge_signal)
    return Flow(
        np.zeros(n, np.complex128),
        np.zeros(n, np.complex128),
        np.zeros(sweep_size(condition.circuit.tree), np.complex128),
        np.zeros(regulators),
        np.zeros(edges),
        np.zeros(edges, np.complex128),
        np.zeros(regulators),
    )


@kernel
def start_flow(
    condition: Condition,
    flow: Flow,
    load: Complexes,
    dispatch: Complexes,
    voltage: Complexes,
    positions: Floats,
) -> None:
    for node in range(len(load)):
        flow.power[node], flow.voltage[node] = scaled(load[node], -condition.live[node]), voltage[node]
    for der in range(len(dispatch)):
        flow.power[condition.circuit.unit_node[der]] += scaled(dispatch[der], condition.running[der])
    for signal in range(signal_count(condition.circuit.tree)):
        flow.signals[signal] = 0
    for regulator in range(len(positions)):
        flow.positions[regulator] = positions[regulator]


@kernel
def advance(condition: Condition, flow: Flow) -> float:
    """One sweep, with the taps where they are. Returns the largest change of a voltage, or infinity."""
    taps, signals, n = condition.taps, flow.signals, len(flow.power)
    for edge in range(len(flow.scale)):
        flow.scale[edge], flow.carried[edge] = (
            scale_at(taps, edge, flow.positions)[0],
            signals[taps.edge_signal[edge]],
        )
    set_sources(condition.circuit, flow.power, flow.voltage, signals)
    for edge in range(len(flow.scale)):
        node = taps.edge_node[edge]
        injection, rise = tap_sources(taps, edge, flow.scale[edge], flow.voltage[node], flow.carried[edge])
        signals[node] += injection
        signals[rise_source(taps.edge_signal[edge], n)] += rise
    sweep_changed(condition, signals)
    largest = total = 0.0
    for node in range(n):
        change = signals[n + node] - flow.voltage[node]
        largest, total = max(largest, dot(change, change)), total + dot(change, change)
        flow.voltage[node] = signals[n + node]
    for edge in range(len(flow.scale)):  # the current on a tap's far side lags a sweep behind
        lag = abs(flow.scale[edge] - 1) * length(signals[taps.edge_signal[edge]] - flow.carried[edge])
        largest = max(largest, (lag / (length(signals[taps.edge_signal[edge]]) + 1e-3)) ** 2)
    return math.sqrt(largest) if total < math.inf else math.inf


@kernel
def settle(condition: Condition, flow: Flow, pattern: int, tolerance: float) -> float:
    """Sweep until the voltages stand still, with stepless taps that aim at a pattern, or fixed ones (-1).

    Returns the last change, or infinity if there is no solution.
    """
    for _ in range(MOST_SWEEPS):
        change = advance(condition, flow)
        if change == math.inf:
            break
        if pattern >= 0 and len(flow.off):
            change = max(change, _regulate(condition, flow, condition.patterns[pattern]))
        if change < tolerance:
            return change
    return math.inf


@kernel
def _regulate(condition: Condition, flow: Flow, sides: Floats) -> float:
    """Move each tap in turn to where its bus should meet its aim. Returns the most that a voltage moves."""
    taps, effect, off, largest = condition.taps, condition.tap_effect, flow.off, 0.0
    for regulator in range(len(off)):
        aim = taps.vm_set[regulator] + sides[regulator] * taps.deadband[regulator]
        off[regulator] = aim - length(flow.voltage[taps.node[regulator]])
    for _ in range(MOST_PASSES):
        most = 0.0
        for regulator in range(len(off)):
            scale, slope = scale_at(taps, regulator, flow.positions)
            wanted = flow.positions[regulator] + off[regulator] / (effect[regulator, regulator] * slope)
            flow.positions[regulator] = min(max(wanted, taps.span[regulator, 0]), taps.span[regulator, 1])
            moved = scale_at(taps, regulator, flow.positions)[0] - scale
            for other in range(len(off) if moved else 0):
                off[other] -= effect[other, regulator] * moved
            most = max(most, abs(moved) * (abs(effect[regulator, regulator]) > NO_EFFECT))
        largest = max(largest, most)
        if most <= 0.02 * largest:
            break
    return largest


@kernel
def arrive(condition: Condition, flow: Flow, tolerance: float) -> bool:
    """Step the regulators, all at once, until each rests. One that hunts is left where it is in the end."""
    taps = condition.taps
    for _ in range(4 * taps.edge_scale.shape[1]):
        if settle(condition, flow, -1, 1e-6) == math.inf:
            return False
        resting = True
        for regulator in range(len(flow.off)):
            off = taps.vm_set[regulator] - length(flow.voltage[taps.node[regulator]])
            pull = (
                off
                * condition.tap_effect[regulator, regulator]
                * scale_at(taps, regulator, flow.positions)[1]
            )
            position = flow.positions[regulator] + math.copysign(1.0, pull)
            if (
                abs(off) > taps.deadband[regulator]
                and taps.span[regulator, 0] <= position <= taps.span[regulator, 1]
            ):
                flow.positions[regulator], resting = position, False
        if resting:
            break
    return settle(condition, flow, -1, tolerance) < math.inf


@kernel
def end_current(condition: Condition, flow: Flow, terminal: int) -> tuple[complex, float]:
    """The current into a rated end, and the scale of the tap there."""
    ends, edge = condition.circuit.terminals, condition.taps.terminal_edge[terminal]
    scale = flow.scale[edge] if edge >= 0 else 1.0
    charging = scaled(ends.shunt[terminal] * flow.voltage[ends.node[terminal]], scale)
    return scaled(ends.gain[terminal] * flow.signals[ends.signal[terminal]] + charging, scale), scale


@kernel
def set_flow_excess(condition: Condition, flow: Flow, excess: Floats) -> None:
    """`set_excess`, with the taps where the flow has them."""
    ends = condition.circuit.terminals
    set_excess(condition.circuit, flow.voltage, flow.signals, excess)
    for terminal in range(len(ends.node) if len(flow.scale) else 0):
        if condition.taps.terminal_edge[terminal] >= 0:
            excess[terminal] = length(end_current(condition, flow, terminal)[0]) / ends.rating[terminal] - 1
