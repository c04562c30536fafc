"""The one-sweep linear model as a system to project (Patig et al., section III; docs/method.md, eq. 6).

A unit that moves by Δs at the voltage V injects the current conj(Δs / V): that is PICI. The tree's sweeps
are BIBC and BCBV, and both together are DLF. The whole model is written in conjugated currents and voltages,
so that a unit's polygon is only turned and scaled, never mirrored.
"""

from dataclasses import dataclass

import numpy as np

from pqflex.compiled.jit import Complexes, Ints, compiled
from pqflex.ders.capability import unit_circle
from pqflex.geometry.convex import Polygons, place, polygon_at
from pqflex.model.region import Limit
from pqflex.network.limits import quantities, voltage_range
from pqflex.network.operating_point import OperatingPoint
from pqflex.solvers.system import Discs, Slabs, System

NO_CURRENT = 1e-8


@dataclass(frozen=True)
class LinearSystem:
    point: OperatingPoint
    system: System
    disc_limits: Ints

    def imports(self, root_currents: Complexes) -> Complexes:
        """MW + j·Mvar at the PCC. This is a half turn, so polygons stay counter-clockwise."""
        imports: Complexes = self.point.pcc_power - self.point.voltage[0] * root_currents
        return imports

    def dispatches(self, choices: Complexes) -> Complexes:
        return self.point.dispatch + choices * self.point.voltage[self.system.block_node]

    def limits(self) -> list[Limit]:
        """The system's limits, numbered as by `limits_reached`."""
        names, ratings = self.point.wiring.limit_names, self.point.wiring.circuit.limits.ratings
        return [names[limit] for limit in self.disc_limits] + names[ratings:]


def linearise(
    point: OperatingPoint, units: Polygons, segments: int, ratings: Ints | None = None
) -> LinearSystem:
    """`units` are their capability polygons. All `ratings` count, unless some are given."""
    circuit = point.wiring.circuit
    blocks = _as_currents(units, point.dispatch, point.voltage[circuit.unit_node])
    if ratings is None:
        ratings = np.flatnonzero(circuit.limits.gain)  # a branch beside a closed switch carries nothing
    discs = _discs(point, ratings[circuit.limits.gain[ratings] != 0])
    system = System(
        point.wiring.conjugate_tree, blocks, circuit.unit_node, discs, _slabs(point), unit_circle(segments)
    )
    return LinearSystem(point, system, ratings)


@compiled
def _as_currents(powers: Polygons, present: Complexes, voltage: Complexes) -> Polygons:
    corners = np.empty_like(powers.corners)
    for k in range(len(present)):
        place(polygon_at(powers, k), 1 / voltage[k], -present[k] / voltage[k], corners[powers.start[k] :])
    return Polygons(corners, powers.start)


def _discs(point: OperatingPoint, rated: Ints) -> Discs:
    limits = point.wiring.circuit.limits
    current, gain = quantities(limits, point.signals, len(point.load))[rated], limits.gain[rated]
    # A corner points along the present current, so a branch within its rating is within its polygon.
    heading = np.where(np.abs(current) > NO_CURRENT, current, point.voltage[limits.node[rated]])
    return Discs(limits.signal[rated], -(current / gain).conj(), (heading / np.abs(heading) / gain).conj())


def _slabs(point: OperatingPoint) -> Slabs:
    """A change of voltage counts along the bus's own phasor: its real part would do only for small angles."""
    size = np.abs(point.voltage[1:])
    lowest, highest = voltage_range(point.wiring.circuit.limits) - size
    return Slabs(np.arange(1, len(point.load)), point.voltage[1:].conj() / size, lowest, highest)
