"""The energised grid as arrays, for one position of its switches and taps. All is referred to the PCC."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints
from pqflex.ders.capability import Ratings, ratings_of
from pqflex.model import Grid
from pqflex.model.region import Limit
from pqflex.network.branches import Branch, pcc_link
from pqflex.network.topology import Topology, span
from pqflex.solvers.tree import Tree, conjugate_tree

NO_VOLTAGE_LIMITS = 0.0, 4.0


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


class Placed(NamedTuple):
    """Where a branch is in the circuit."""

    signal: int
    nodes: tuple[int, int]  # of its start and its end
    shunts: tuple[complex, complex]
    start_gain: complex  # what one unit of the signal injects at its start
    terminals: range


class Layout(NamedTuple):
    """What a network depends on besides its grid."""

    in_service: frozenset[tuple[str, bool]]
    tap_ratios: frozenset[tuple[str, float]]
    other_pccs: tuple[tuple[str, complex], ...]  # each one's voltage over that of the first
    regulated: bool = False  # parallel transformers fold into one only if they step together
    apart: bool = False  # no branches fold, so that each can be lost


@dataclass(frozen=True, eq=False)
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
    placed: dict[str, Placed]  # the branches that are in service and energised
    banks: dict[str, tuple[int, complex]]  # the same for shunts: node and admittance
    pcc_buses: list[str]
    pcc_nodes: Ints
    derived: dict[object, Any] = field(default_factory=dict)  # what others have made of it, and keep with it

    @cached_property
    def voltage_limits(self) -> list[Limit]:
        """The lower limits of all nodes but the PCC, then their upper limits."""
        buses = list(self.node_of)[1:]
        lower = [Limit(element="bus", id=bus, limit="vm_min_pu") for bus in buses]
        return lower + [Limit(element="bus", id=bus, limit="vm_max_pu") for bus in buses]

    @cached_property
    def limits(self) -> list[Limit]:
        return self.terminal_limits + self.voltage_limits


def build_network(grid: Grid, bus_number: dict[str, int], branches: list[Branch], layout: Layout) -> Network:
    in_service, pcc = dict(layout.in_service), bus_number[grid.pcc_bus]
    links = [pcc_link(pcc, bus_number[bus], 1 / ratio) for bus, ratio in layout.other_pccs]
    topology = span(pcc, links, _closed_branches(grid, branches, layout))
    buses = [grid.buses[place] for place in topology.node_of]
    node_of = {bus.id: node for node, bus in enumerate(buses)}
    vm_scale = np.abs(topology.scale)

    shunt, terminals, terminal_limits, placed = _branch_ends(topology)
    banks = {
        bank.id: (node, complex(bank.p_mw, -bank.q_mvar) * vm_scale[node] ** 2)
        for bank in grid.shunts
        if (node := node_of.get(bank.bus)) is not None and in_service.get(bank.id, bank.in_service)
    }
    for node, admittance in banks.values():
        shunt[node] += admittance
    pcc_nodes = np.array([0, *(node_of[bus] for bus, _ in layout.other_pccs)], np.int64)
    vm_min, vm_max = np.array([(bus.vm_min_pu, bus.vm_max_pu) for bus in buses]).T / vm_scale
    vm_min[pcc_nodes[1:]], vm_max[pcc_nodes[1:]] = NO_VOLTAGE_LIMITS

    running = [(place, der) for place, der in enumerate(grid.ders) if in_service.get(der.id, True)]
    units = {place: der for place, der in running if der.bus in node_of}
    circuit = Circuit(
        topology.tree,
        shunt,
        vm_scale,
        vm_min.copy(),
        vm_max.copy(),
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
        placed=placed,
        banks=banks,
        pcc_buses=[grid.pcc_bus, *grid.other_pcc_buses],
        pcc_nodes=pcc_nodes,
    )


def _closed_branches(grid: Grid, branches: list[Branch], layout: Layout) -> list[Branch]:
    in_service, tap_ratios, lines = dict(layout.in_service), dict(layout.tap_ratios), len(grid.lines)
    tapped = branches[:lines]
    for branch, unit in zip(branches[lines:], grid.transformers, strict=True):
        tap, rule = tap_ratios.get(unit.id, unit.tap_ratio), unit.regulator if layout.regulated else None
        kin = rule and (unit.hv_bus, tap, rule.bus, *rule.tap_ratios)
        tapped.append(branch._replace(ratio=branch.ratio * tap, kin=kin))
    closed = [branch for branch in tapped if in_service.get(branch.id, branch.in_service)]
    return [branch._replace(kin=branch.id) for branch in closed] if layout.apart else closed


def _branch_ends(topology: Topology) -> tuple[Complexes, Terminals, list[Limit], dict[str, Placed]]:
    """The branches' shunt admittances by node, and their rated ends."""
    vm_scale, shunt = np.abs(topology.scale).tolist(), np.zeros(len(topology.scale), complex)
    rows: list[tuple[complex, ...]] = []
    limits, placed = [], {}
    for signal, corridor in topology.corridors.items():
        for branch, share in zip(corridor.branches, corridor.shares(), strict=True):
            start, end = topology.node_of[branch.start], topology.node_of[branch.end]
            start_shunt = branch.half_shunt * (vm_scale[start] / abs(branch.ratio)) ** 2
            end_shunt = branch.half_shunt * vm_scale[end] ** 2
            shunt[start] += start_shunt
            shunt[end] += end_shunt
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
            if branch.end_rating == math.inf:
                ends.clear()
            elif branch.limit.element == "line" and not branch.half_shunt:  # both ends carry one current
                del ends[0]
            if branch.id:
                gain = -1 / corridor.ratio.conjugate() if corridor.start == start else 1
                own = range(len(rows), len(rows) + len(ends))
                placed[branch.id] = Placed(signal, (start, end), (start_shunt, end_shunt), gain, own)
            rows += ends
            limits += [branch.limit] * len(ends)
    signals, gains, nodes, shunts, ratings = np.array(rows, complex).reshape(-1, 5).T.copy()
    indices = signals.real.astype(np.int64), nodes.real.astype(np.int64)
    return shunt, Terminals(indices[0], gains, indices[1], shunts, ratings.real.copy()), limits, placed
