"""The one-sweep linear model around the operating point (Patig et al., section III).

A unit that moves by Δs at the voltage V injects the current conj(Δs / V): that is PICI. The tree's sweeps
are BIBC and BCBV, and both together are DLF. The whole model is written in conjugated currents and voltages,
so that a unit's polygon is only turned and scaled, never mirrored.
"""

from dataclasses import dataclass

import numpy as np

from pqflex.compiled.jit import Complexes, Ints, compiled
from pqflex.ders.capability import Capabilities, capability_polygons, unit_circle
from pqflex.geometry.convex import POINT, Polygons, place, polygon_at
from pqflex.geometry.plane import diagonal, length, unit
from pqflex.model.region import Limit
from pqflex.network.circuit import Circuit
from pqflex.network.operating_point import OperatingPoint
from pqflex.network.powerflow import terminal_current
from pqflex.solvers.system import Discs, Slabs, System

NO_CURRENT = 1e-8


@dataclass(frozen=True)
class LinearModel:
    point: OperatingPoint
    system: System
    disc_terminals: Ints

    def imports(self, root_flows: Complexes) -> Complexes:
        """MW + j·Mvar at the PCC. This is a half turn, so polygons stay counter-clockwise."""
        imports: Complexes = self.point.pcc_power - self.point.voltage[0] * root_flows
        return imports

    def dispatches(self, choices: Complexes) -> Complexes:
        return self.point.dispatch + choices * self.point.voltage[self.system.block_node]

    def limits(self) -> list[Limit]:
        """The system's limits, numbered as by `limits_reached`."""
        network = self.point.network
        return [
            network.terminal_limits[terminal] for terminal in self.disc_terminals
        ] + network.voltage_limits


def linearise(point: OperatingPoint, units: Capabilities, segments: int) -> LinearModel:
    circuit, circle = point.network.circuit, unit_circle(segments)
    blocks = _as_currents(
        capability_polygons(units, circle), point.dispatch, point.voltage[circuit.unit_node]
    )
    discs, terminals, slabs = _limits(circuit, point.voltage, point.signals)
    system = System(point.network.conjugate_tree, blocks, circuit.unit_node, discs, slabs, circle)
    return LinearModel(point, system, terminals)


@compiled
def loss_share(system: System) -> float:
    """What moving all units from end to end of their ranges would lose, as a share of that move.

    The linear model leaves that out, so this is about its error. Ratings limit the move; loops are ignored.
    """
    tree, discs = system.tree, system.discs
    reach, losses, disc = np.zeros(len(tree.parent)), 0.0, len(discs.signal) - 1
    for block in range(len(system.block_node)):
        reach[system.block_node[block]] += diagonal(polygon_at(system.blocks, block)[:, POINT]) / 2
    for node in range(len(reach) - 1, 0, -1):
        while disc >= 0 and discs.signal[disc] >= node:
            reach[node] = (
                min(reach[node], length(discs.spoke[disc])) if discs.signal[disc] == node else reach[node]
            )
            disc -= 1
        losses += length(tree.weight[node]) * reach[node] ** 2
        reach[tree.parent[node]] += reach[node]
    return losses / max(reach[0], 1e-300)


@compiled
def _as_currents(powers: Polygons, present: Complexes, voltage: Complexes) -> Polygons:
    corners = np.empty_like(powers.corners)
    for k in range(len(present)):
        place(polygon_at(powers, k), 1 / voltage[k], -present[k] / voltage[k], corners[powers.start[k] :])
    return Polygons(corners, powers.start)


@compiled
def _limits(circuit: Circuit, voltage: Complexes, signals: Complexes) -> tuple[Discs, Ints, Slabs]:
    ends, n = circuit.terminals, len(voltage)
    terminals = np.flatnonzero(ends.gain)  # a branch beside a closed switch carries nothing
    centre, spoke = np.empty(len(terminals), np.complex128), np.empty(len(terminals), np.complex128)
    for disc in range(len(terminals)):
        terminal = terminals[disc]
        current = terminal_current(circuit, terminal, voltage, signals)
        # A corner points along the present current, so a branch within its rating is within its polygon.
        heading = unit(current if length(current) > NO_CURRENT else voltage[ends.node[terminal]])
        centre[disc] = -(current / ends.gain[terminal]).conjugate()
        spoke[disc] = (ends.rating[terminal] * heading / ends.gain[terminal]).conjugate()
    # A change of voltage counts along the bus's own phasor: its real part would do only for small angles.
    direction, lowest, highest = np.empty(n - 1, np.complex128), np.empty(n - 1), np.empty(n - 1)
    for node in range(1, n):
        direction[node - 1] = unit(voltage[node]).conjugate()
        lowest[node - 1] = circuit.vm_min[node] - length(voltage[node])
        highest[node - 1] = circuit.vm_max[node] - length(voltage[node])
    slabs = Slabs(np.arange(1, n), direction, lowest, highest)
    return Discs(ends.signal[terminals], centre, spoke), terminals, slabs
