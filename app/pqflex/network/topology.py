"""Span the energised grid with a tree from the PCC.

Every bus is referred to the PCC through the ratios on its path, which takes all taps and phase shifts out
of the tree. Only a branch that closes a loop can keep a ratio.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.model import InputError
from pqflex.network.branches import Branch
from pqflex.solvers.tree import Tree, build_tree

SWITCH = 1e-12  # an impedance below this is none
CONTACT = 1e-7  # given to switches that form a loop by themselves, whose currents are otherwise undetermined


@dataclass
class Corridor:
    """Parallel branches with one ratio, folded into one. Its current runs from start to end."""

    start: int  # nodes
    end: int
    ratio: complex
    branches: list[Branch] = field(default_factory=list)
    impedances: list[complex] = field(default_factory=list)  # referred to the PCC
    signs: list[int] = field(default_factory=list)  # -1 for a branch that runs the other way

    @property
    def impedance(self) -> complex:
        return 0j if 0 in self.impedances else 1 / sum(1 / z for z in self.impedances)

    def shares(self) -> list[complex]:
        """Each branch's own series current, for one unit of the corridor's."""
        total = self.impedance
        return [sign * (total / z if z else 1) for sign, z in zip(self.signs, self.impedances, strict=True)]


class Topology(NamedTuple):
    tree: Tree
    node_of: dict[int, int]  # by the bus's place in the grid, in the order of the nodes
    scale: Complexes  # a node's voltage in its own per unit, over its referred voltage
    corridors: dict[int, Corridor]  # by the signal that carries their current


def span(pcc: int, branches: list[Branch]) -> Topology:
    """`branches` are those in service, with their taps applied."""
    branches = _with_contact_resistance(branches)
    node_of, parent, scale = _breadth_first(pcc, branches)
    n = len(parent)
    corridors = {node: Corridor(node, parent[node], 1) for node in range(1, n)}
    between: defaultdict[frozenset[int], list[Corridor]] = defaultdict(list)
    for corridor in corridors.values():
        between[frozenset((corridor.start, corridor.end))].append(corridor)
    loops: list[Corridor] = []
    for branch in branches:
        if branch.start in node_of:
            start, end = node_of[branch.start], node_of[branch.end]
            ratio = branch.ratio * scale[end] / scale[start]
            beside = between[frozenset((start, end))]
            corridor = next((c for c in beside if _runs_along(c, start, ratio)), None) or Corridor(
                start, end, ratio
            )
            if not any(corridor is known for known in beside):
                beside.append(corridor)
                loops.append(corridor)
            corridor.branches.append(branch)
            corridor.impedances.append(branch.impedance / abs(scale[end]) ** 2)
            corridor.signs.append(1 if corridor.start == start else -1)
    tree = _tree(parent, list(corridors.values()), loops)
    return Topology(tree, node_of, np.array(scale), corridors | dict(enumerate(loops, 2 * n)))


def _runs_along(corridor: Corridor, start: int, ratio: complex) -> bool:
    return abs(corridor.ratio - ratio) < 1e-12 and (corridor.start == start or abs(ratio - 1) < 1e-12)


def _breadth_first(pcc: int, branches: list[Branch]) -> tuple[dict[int, int], list[int], list[complex]]:
    neighbours = defaultdict(list)
    for branch in branches:
        neighbours[branch.start].append((branch.end, 1 / branch.ratio))
        neighbours[branch.end].append((branch.start, branch.ratio))
    buses, node_of, parent, scale = [pcc], {pcc: 0}, [0], [1 + 0j]
    for node, bus in enumerate(buses):
        for other, step in neighbours[bus]:
            if other not in node_of:
                node_of[other] = len(buses)
                buses.append(other)
                parent.append(node)
                scale.append(scale[node] * step)
    return node_of, parent, scale


def _with_contact_resistance(branches: list[Branch]) -> list[Branch]:
    leader: dict[int, int] = {}

    def group(bus: int) -> int:
        while (up := leader.get(bus, bus)) != bus:
            leader[bus] = leader.get(up, up)
            bus = leader[bus]
        return bus

    closing = []
    for branch in branches:
        if abs(branch.impedance) < SWITCH:
            start, end = group(branch.start), group(branch.end)
            leader[start] = end
            if start == end:
                closing.append(start)
    looped = set(map(group, closing))
    return [
        b._replace(impedance=CONTACT + 0j if group(b.start) in looped else 0j)
        if abs(b.impedance) < SWITCH
        else b
        for b in branches
    ]


def _tree(parent: list[int], edges: list[Corridor], loops: list[Corridor]) -> Tree:
    try:
        return build_tree(
            np.array(parent, np.int64),
            np.array([0, *(edge.impedance for edge in edges)], complex),
            np.array([(loop.start, loop.end) for loop in loops], np.int64).reshape(-1, 2),
            np.array([(-1 / loop.ratio.conjugate(), 1) for loop in loops], complex).reshape(-1, 2),
            np.array([loop.impedance for loop in loops], complex),
        )
    except (ZeroDivisionError, np.linalg.LinAlgError):
        raise InputError(
            "the impedances around a loop add up to zero, so its current is undetermined: "
            "check the lines with a negative x_ohm or r_ohm"
        ) from None
