"""Regulated taps, as sources in the circuit, so that no position needs a circuit of its own.

A transformer whose ratio is 1 / a of its present one shows its low-voltage side a times the voltage, and
draws a times the current. That factor is its *scale*. A *position* is a place in the list of ratios; between
two whole ones, the scale is interpolated.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, kernel
from pqflex.compiled.lanes import WIDTH, add_at, at
from pqflex.geometry.plane import length
from pqflex.model import Grid, State
from pqflex.model.grid import Transformer
from pqflex.network.circuit import Wiring
from pqflex.network.topology import CONTACT
from pqflex.solvers.tree import series_source

NO_EFFECT = 1e-9  # stands for a tap's effect on a bus that it cannot move: it then runs to its end
MOST_PASSES = 50  # of Gauss-Seidel over the regulators, in one sweep


class Taps(NamedTuple):
    """The regulators, each of which steps all the transformers of one bus, and the edges that those are."""

    node: Ints  # by regulator, like the next four; voltages are referred to the PCC
    vm_set: Floats
    deadband: Floats
    present: Floats
    span: Floats  # (regulators, 2): the lowest and the highest position
    effect: Floats  # (regulators, regulators): on the first's voltage, of a unit of the second's scale
    edge_signal: Ints  # by edge, like the next five; edge r belongs to regulator r
    edge_regulator: Ints
    edge_node: Ints  # on the high-voltage side
    edge_gain: Complexes  # what one unit of the signal injects there, at the present tap
    edge_shunt: Complexes
    edge_scale: Floats  # (edges, positions)
    limit_edge: Ints  # by limit: the edge whose high-voltage end it rates, or -1


def taps_of(grid: Grid, state: State, wiring: Wiring) -> tuple[Taps | None, dict[str, int]]:
    """The taps that move, still without their `effect`; and by each of their transformers, its regulator."""
    if not (groups := _groups(grid, wiring)):
        return None, {}
    leaders = [(group[0], group[0].regulator) for group in groups if group[0].regulator]
    members = [(number, unit) for number, group in enumerate(groups) for unit in group]
    edges: dict[int, tuple[int, Transformer]] = {}
    for number, unit in [*enumerate(group[0] for group in groups), *members]:
        edges.setdefault(wiring.placed[unit.id].signal, (number, unit))
    place = {signal: edge for edge, signal in enumerate(edges)}
    shunt, limit_edge = np.zeros(len(edges), complex), np.full(len(wiring.circuit.limits.node), -1)
    for _, unit in members:
        placed = wiring.placed[unit.id]
        shunt[place[placed.signal]] += placed.shunts[0]
        limit_edge[placed.ends[0]] = place[placed.signal]
    scale = np.ones((len(edges), max(len(rule.tap_ratios) for _, rule in leaders)))
    for row, (_, unit) in zip(scale, edges.values(), strict=True):
        assert unit.regulator
        row[: len(unit.regulator.tap_ratios)] = _tap(unit, state) / np.array(unit.regulator.tap_ratios)
    node = np.array([wiring.node_of[rule.bus] for _, rule in leaders], np.int64)
    present = [np.abs(np.array(rule.tap_ratios) - _tap(unit, state)).argmin() for unit, rule in leaders]
    taps = Taps(
        node,
        np.array([rule.vm_set_pu for _, rule in leaders]) / np.abs(wiring.scale[node]),
        np.array([rule.deadband_pu for _, rule in leaders]) / np.abs(wiring.scale[node]),
        np.array(present, float),
        np.array([(0, len(rule.tap_ratios) - 1) for _, rule in leaders], float),
        np.zeros((0, 0)),
        np.array(list(edges), np.int64),
        np.array([number for number, _ in edges.values()], np.int64),
        np.array([wiring.placed[unit.id].nodes[0] for _, unit in edges.values()], np.int64),
        np.array([wiring.placed[unit.id].start_gain for _, unit in edges.values()], complex),
        shunt,
        scale,
        limit_edge,
    )
    return taps, {unit.id: number for number, unit in members}


def _tap(unit: Transformer, state: State) -> float:
    return state.tap_ratios.get(unit.id, unit.tap_ratio)


def _groups(grid: Grid, wiring: Wiring) -> list[list[Transformer]]:
    """Buses that closed switches join are one bus, so equal regulators of those step together too."""
    tree = wiring.circuit.tree
    groups: defaultdict[object, list[Transformer]] = defaultdict(list)
    for unit in grid.transformers:
        if (rule := unit.regulator) and unit.id in wiring.placed and rule.bus in wiring.node_of:
            node = wiring.node_of[rule.bus]
            level = wiring.scale[node]
            while node and abs(tree.impedance[node]) <= CONTACT and wiring.scale[tree.parent[node]] == level:
                node = int(tree.parent[node])
            groups[node, round(rule.vm_set_pu, 8), round(rule.deadband_pu, 8), len(rule.tap_ratios)].append(
                unit
            )
    return list(groups.values())


@kernel
def scale_at(taps: Taps, edge: int, position: float) -> tuple[float, float]:
    """An edge's scale, and its change for one position."""
    below = int(max(min(position, taps.span[taps.edge_regulator[edge], 1] - 1), 0.0))
    slope = taps.edge_scale[edge, below + 1] - taps.edge_scale[edge, below]
    return taps.edge_scale[edge, below] + (position - below) * slope, slope


@kernel
def add_tap_sources(
    taps: Taps, positions: Floats, scale: Floats, before: Complexes, sources: Complexes, nodes: int
) -> None:
    """What each tap adds beyond its present ratio, from the signals of the sweep `before` (eq. 3)."""
    for edge in range(len(scale)):
        for lane in range(WIDTH):
            scale[edge, lane] = scale_at(taps, edge, positions[taps.edge_regulator[edge], lane])[0]
        node, signal, own = taps.edge_node[edge], taps.edge_signal[edge], at(scale, edge)
        voltage, gain = at(before, nodes + node), taps.edge_gain[edge]
        magnetising = taps.edge_shunt[edge] * (own * own - 1) * voltage
        add_at(sources, node, gain * (own - 1) * at(before, signal) - magnetising)
        add_at(sources, series_source(signal, nodes), gain.conjugate() * (own - 1) * voltage)


@kernel
def regulate(
    taps: Taps, sides: Floats, voltage: Complexes, positions: Floats, lane: int, off: Floats
) -> float:
    """Move each tap, without steps, to where its bus should be at this side of its band, or to its end.

    Returns the largest change of a scale. `off` is room to work in.
    """
    largest = 0.0
    for regulator in range(len(sides)):
        aim = taps.vm_set[regulator] + sides[regulator] * taps.deadband[regulator]
        off[regulator] = aim - length(voltage[taps.node[regulator], lane])
    for _ in range(MOST_PASSES):
        most = 0.0
        for regulator in range(len(sides)):
            own, position = taps.effect[regulator, regulator], positions[regulator, lane]
            scale, slope = scale_at(taps, regulator, position)
            position += off[regulator] / (own * slope)
            positions[regulator, lane] = min(max(position, taps.span[regulator, 0]), taps.span[regulator, 1])
            moved = scale_at(taps, regulator, positions[regulator, lane])[0] - scale
            for other in range(len(sides)):
                off[other] -= taps.effect[other, regulator] * moved
            most = max(most, abs(moved))
        largest = max(largest, most)
        if most <= largest / MOST_PASSES or len(sides) == 1:
            break
    return largest


@kernel
def step(taps: Taps, voltage: Complexes, positions: Floats, lane: int) -> bool:
    """Every regulator whose bus is outside its band takes one step. False if all are at rest."""
    moved = False
    for regulator in range(len(taps.node)):
        off = taps.vm_set[regulator] - length(voltage[taps.node[regulator], lane])
        slope = taps.effect[regulator, regulator] * scale_at(taps, regulator, positions[regulator, lane])[1]
        position = positions[regulator, lane] + math.copysign(1.0, off * slope)
        if (
            abs(off) > taps.deadband[regulator]
            and taps.span[regulator, 0] <= position <= taps.span[regulator, 1]
        ):
            positions[regulator, lane], moved = position, True
    return moved


@kernel
def is_at_end(taps: Taps, regulator: int, position: float) -> bool:
    return not taps.span[regulator, 0] < position < taps.span[regulator, 1]
