"""Regulated taps, as sources in the circuit, so that no position needs a circuit of its own.

A transformer whose ratio is 1 / a of its present one shows its low-voltage side a times the voltage, and
draws a times the current. That factor is its *scale*. A *position* is a place in the list of ratios; between
two whole ones, the scale is interpolated.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, kernel
from pqflex.geometry.plane import scaled
from pqflex.model import Grid, State
from pqflex.model.grid import Transformer
from pqflex.network.circuit import Network
from pqflex.network.topology import CONTACT


class Taps(NamedTuple):
    """The regulators, each of which steps all the transformers of one bus, and the edges that those are."""

    node: Ints  # by regulator, like the next four; voltages are referred to the PCC
    vm_set: Floats
    deadband: Floats
    present: Floats
    span: Floats  # (regulators, 2): the lowest and the highest position
    edge_signal: Ints  # by edge, like the next five; edge r belongs to regulator r
    edge_regulator: Ints
    edge_node: Ints  # on the high-voltage side
    edge_gain: Complexes  # what one unit of the signal injects there, at the present tap
    edge_shunt: Complexes
    edge_scale: Floats  # (edges, positions)
    terminal_edge: Ints  # by terminal: the edge whose high-voltage end it is, or -1


def taps_of(grid: Grid, state: State, network: Network, regulated: bool) -> tuple[Taps, dict[str, int]]:
    """The taps that move and, by each of their transformers, its regulator's number."""
    circuit, groups = network.circuit, _groups(grid, network) if regulated else []
    leaders = [(group[0], group[0].regulator) for group in groups if group[0].regulator]
    members = [(number, unit) for number, group in enumerate(groups) for unit in group]
    edges: dict[int, tuple[int, Transformer]] = {}
    for number, unit in [*enumerate(group[0] for group in groups), *members]:
        edges.setdefault(network.placed[unit.id].signal, (number, unit))
    place = {signal: edge for edge, signal in enumerate(edges)}
    shunt, terminal_edge = np.zeros(len(edges), complex), np.full(len(circuit.terminals.node), -1)
    for _, unit in members:
        placed = network.placed[unit.id]
        shunt[place[placed.signal]] += placed.shunts[0]
        terminal_edge[placed.terminals[0]] = place[placed.signal]
    scale = np.ones((len(edges), max((len(rule.tap_ratios) for _, rule in leaders), default=2)))
    for row, (_, unit) in zip(scale, edges.values(), strict=True):
        assert unit.regulator
        row[: len(unit.regulator.tap_ratios)] = _tap(unit, state) / np.array(unit.regulator.tap_ratios)
    node = np.array([network.node_of[rule.bus] for _, rule in leaders], np.int64)
    present = [np.abs(np.array(rule.tap_ratios) - _tap(unit, state)).argmin() for unit, rule in leaders]
    taps = Taps(
        node,
        np.array([rule.vm_set_pu for _, rule in leaders]) / circuit.vm_scale[node],
        np.array([rule.deadband_pu for _, rule in leaders]) / circuit.vm_scale[node],
        np.array(present, float),
        np.array([(0, len(rule.tap_ratios) - 1) for _, rule in leaders], float).reshape(-1, 2),
        np.array(list(edges), np.int64),
        np.array([number for number, _ in edges.values()], np.int64),
        np.array([network.placed[unit.id].nodes[0] for _, unit in edges.values()], np.int64),
        np.array([network.placed[unit.id].start_gain for _, unit in edges.values()], complex),
        shunt,
        scale,
        terminal_edge,
    )
    return taps, {unit.id: number for number, unit in members}


def _tap(unit: Transformer, state: State) -> float:
    return state.tap_ratios.get(unit.id, unit.tap_ratio)


def _groups(grid: Grid, network: Network) -> list[list[Transformer]]:
    """Buses that closed switches join are one bus, so equal regulators of those step together too."""
    tree = network.circuit.tree
    groups: defaultdict[object, list[Transformer]] = defaultdict(list)
    for unit in grid.transformers:
        if (rule := unit.regulator) and unit.id in network.placed and rule.bus in network.node_of:
            node = network.node_of[rule.bus]
            level = network.scale[node]
            while node and abs(tree.weight[node]) <= CONTACT and network.scale[tree.parent[node]] == level:
                node = int(tree.parent[node])
            groups[node, round(rule.vm_set_pu, 8), round(rule.deadband_pu, 8), len(rule.tap_ratios)].append(
                unit
            )
    return list(groups.values())


@kernel
def scale_at(taps: Taps, edge: int, positions: Floats) -> tuple[float, float]:
    """An edge's scale, and its change for one position. Beyond the ends it goes on straight."""
    regulator = taps.edge_regulator[edge]
    below = int(max(min(positions[regulator], taps.span[regulator, 1] - 1), 0.0))
    slope = taps.edge_scale[edge, below + 1] - taps.edge_scale[edge, below]
    return taps.edge_scale[edge, below] + (positions[regulator] - below) * slope, slope


@kernel
def rise_source(signal: int, nodes: int) -> int:
    """The source that raises the potential along the edge that carries a flow."""
    return signal + nodes if signal < nodes else signal


@kernel
def tap_sources(
    taps: Taps, edge: int, scale: float, voltage: complex, current: complex
) -> tuple[complex, complex]:
    """What the tap adds, beyond the present one: an injection at its node, and a rise along its edge."""
    gain = scaled(taps.edge_gain[edge], scale - 1)
    magnetising = scaled(taps.edge_shunt[edge], scale * scale - 1) * voltage
    return gain * current - magnetising, gain.conjugate() * voltage
