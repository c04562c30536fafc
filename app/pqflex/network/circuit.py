"""The energised grid as arrays, for one position of its switches and taps. All is referred to the PCC."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints
from pqflex.ders.capability import Ratings, ratings_of
from pqflex.model import Grid, State
from pqflex.model.region import Limit
from pqflex.network.branches import Branch
from pqflex.network.topology import Topology, span
from pqflex.solvers.tree import Tree, conjugate_tree


class Terminals(NamedTuple):
    """The rated ends of branches. The current into one is gain · signal + shunt · (its node's voltage)."""

    signal: Ints  # ascending
    gain: Complexes
    node: Ints
    shunt: Complexes
    rating: Floats


class Circuit(NamedTuple):
    """What compiled code needs. The tree's flows are currents and its potentials are voltages."""

    tree: Tree
    shunt: Complexes  # by node, like the next three
    vm_scale: Floats  # pu of the bus, for one referred pu
    vm_min: Floats
    vm_max: Floats
    terminals: Terminals
    unit_node: Ints


@dataclass(frozen=True)
class Network:
    circuit: Circuit
    conjugate_tree: Tree
    scale: Complexes
    node_of: dict[str, int]  # of each energised bus, in the order of the nodes
    terminal_limits: list[Limit]
    unit_ids: list[str]  # the DERs that are in service and energised
    unit_places: Ints  # where those stand in the grid's list
    ratings: Ratings
    cut_off_ders: list[str]

    @cached_property
    def voltage_limits(self) -> list[Limit]:
        """The lower limits of all nodes but the PCC, then their upper limits."""
        buses = list(self.node_of)[1:]
        lower = [Limit(element="bus", id=bus, limit="vm_min_pu") for bus in buses]
        return lower + [Limit(element="bus", id=bus, limit="vm_max_pu") for bus in buses]


def build_network(grid: Grid, bus_number: dict[str, int], branches: list[Branch], state: State) -> Network:
    closed = [
        branch._replace(ratio=branch.ratio * state.tap_ratios.get(branch.id, tap))
        for branch, tap in zip(
            branches, [1.0] * len(grid.lines) + [t.tap_ratio for t in grid.transformers], strict=True
        )
        if state.in_service.get(branch.id, branch.in_service)
    ]
    topology = span(bus_number[grid.pcc_bus], closed)
    buses = [grid.buses[place] for place in topology.node_of]
    node_of = {bus.id: node for node, bus in enumerate(buses)}
    vm_scale = np.abs(topology.scale)

    shunt, terminals, terminal_limits = _branch_ends(topology)
    for bank in grid.shunts:
        if bank.bus in node_of and state.in_service.get(bank.id, bank.in_service):
            shunt[node_of[bank.bus]] += complex(bank.p_mw, -bank.q_mvar) * vm_scale[node_of[bank.bus]] ** 2

    running = [(place, der) for place, der in enumerate(grid.ders) if state.in_service.get(der.id, True)]
    units = {place: der for place, der in running if der.bus in node_of}
    circuit = Circuit(
        topology.tree,
        shunt,
        vm_scale,
        np.array([bus.vm_min_pu for bus in buses]) / vm_scale,
        np.array([bus.vm_max_pu for bus in buses]) / vm_scale,
        terminals,
        np.array([node_of[der.bus] for der in units.values()], np.int64),
    )
    return Network(
        circuit,
        conjugate_tree(topology.tree),
        topology.scale,
        node_of,
        terminal_limits,
        unit_ids=[der.id for der in units.values()],
        unit_places=np.array(list(units), np.int64),
        ratings=ratings_of(list(units.values())),
        cut_off_ders=[der.id for place, der in running if place not in units],
    )


def _branch_ends(topology: Topology) -> tuple[Complexes, Terminals, list[Limit]]:
    """The branches' shunt admittances by node, and their rated ends."""
    vm_scale, shunt = np.abs(topology.scale).tolist(), np.zeros(len(topology.scale), complex)
    rows, limits = [], []
    for signal, corridor in topology.corridors.items():
        for branch, share in zip(corridor.branches, corridor.shares(), strict=True):
            start, end = topology.node_of[branch.start], topology.node_of[branch.end]
            start_shunt = branch.half_shunt * (vm_scale[start] / abs(branch.ratio)) ** 2
            end_shunt = branch.half_shunt * vm_scale[end] ** 2
            shunt[start] += start_shunt
            shunt[end] += end_shunt
            if branch.end_rating == math.inf:
                continue
            ends = [
                (
                    signal,
                    share / corridor.ratio.conjugate(),
                    start,
                    start_shunt,
                    branch.start_rating * vm_scale[start],
                ),
                (signal, -share, end, end_shunt, branch.end_rating * vm_scale[end]),
            ]
            if (
                branch.limit.element == "line" and not branch.half_shunt
            ):  # one current flows through both ends
                del ends[0]
            rows += ends
            limits += [branch.limit] * len(ends)
    signals, gains, nodes, shunts, ratings = np.array(rows, complex).reshape(-1, 5).T.copy()
    indices = signals.real.astype(np.int64), nodes.real.astype(np.int64)
    return shunt, Terminals(indices[0], gains, indices[1], shunts, ratings.real.copy()), limits
