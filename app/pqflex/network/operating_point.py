"""The grid as it runs now: the point around which it is linearised."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from pqflex.compiled.jit import Complexes
from pqflex.model import Grid, PowerFlowError, State
from pqflex.model.notice import Notice
from pqflex.network.circuit import Layout, Network
from pqflex.network.estimate import estimated_voltages
from pqflex.network.powerflow import (
    TOLERANCE_PU,
    converge,
    excess_over_limits,
    net_power,
    pcc_power,
    split_import,
    sweep_once,
)
from pqflex.network.preparation import network_of
from pqflex.solvers.tree import signal_count, sweep_size

AGREEMENT_PU = 0.005
CUT_OFF = "Switching cuts some loads or units off from the PCC, and they are left out"
DISAGREEMENT = "The estimated voltages disagree with the injections, so the region may be off"
BROKEN_LIMITS = "The grid is outside its limits now"


@dataclass(frozen=True)
class OperatingPoint:
    network: Network
    load: Complexes  # by node
    dispatch: Complexes  # by unit
    voltage: Complexes  # by node, referred to the PCC
    signals: Complexes
    notices: list[Notice]
    computed: Complexes | None = None  # the power flow's voltages, where the estimator's disagree with them

    def heeding_phasors(self) -> "OperatingPoint":
        """For a method that runs power flows: each bus loses the room that its phasor denies it."""
        if self.computed is None:
            return self
        circuit, higher = self.network.circuit, np.abs(self.voltage) - np.abs(self.computed)
        vm_min, vm_max = circuit.vm_min + np.maximum(-higher, 0), circuit.vm_max - np.maximum(higher, 0)
        network = replace(self.network, circuit=circuit._replace(vm_min=vm_min, vm_max=vm_max), derived={})
        power, signals = np.empty_like(self.load), np.empty(sweep_size(circuit.tree), complex)
        net_power(circuit, self.load, self.dispatch, power)
        sweep_once(circuit, power, self.computed, signals)
        return replace(
            self, network=network, voltage=self.computed, signals=signals[: len(self.signals)], computed=None
        )

    @property
    def pcc_power(self) -> complex:
        """The import from the transmission grid, in MW + j·Mvar."""
        return pcc_power(self.voltage, self.signals)

    @property
    def pcc_powers(self) -> Complexes:
        """The import at each PCC."""
        return split_import(self.voltage[0], self.signals[self.network.pcc_nodes])

    @property
    def voltages(self) -> dict[str, complex]:
        """The phasor of each energised bus, in its own per unit."""
        return dict(zip(self.network.node_of, (self.voltage * self.network.scale).tolist(), strict=True))


def solve_operating_point(
    grid: Grid, state: State, regulated: bool = False, apart: bool = False
) -> OperatingPoint:
    """The estimator's voltages where the state has them, else those of a power flow."""
    pcc_vm_pu = next((v.vm_pu for v in state.voltages or () if v.bus == grid.pcc_bus), state.pcc_vm_pu)
    others = {
        v.bus: cmath.rect(v.vm_pu / pcc_vm_pu, math.radians(v.va_deg)) for v in state.other_pcc_voltages
    }
    switching = frozenset(state.in_service.items()), frozenset(state.tap_ratios.items())
    other_pccs = tuple((bus, others[bus]) for bus in grid.other_pcc_buses)
    network = network_of(grid, Layout(*switching, other_pccs, regulated, apart))
    circuit = network.circuit
    load, notices = _loads_by_node(network, state)
    injections = {der.id: complex(der.p_mw, der.q_mvar) for der in state.ders}
    dispatch = np.array([injections[unit] for unit in network.unit_ids], complex)
    power, signals = np.empty_like(load), np.empty(sweep_size(circuit.tree), complex)
    net_power(circuit, load, dispatch, power)

    voltage = np.full(len(load), pcc_vm_pu, complex)
    if not converge(circuit, power, voltage, signals, TOLERANCE_PU):
        net = -power.sum()
        raise PowerFlowError(
            f"the power flow does not converge: the grid cannot carry a net load of {net.real:.6g} MW and "
            f"{net.imag:.6g} Mvar. Check that powers are in MW and impedances in ohms, and that no switch "
            "closes a loop across a phase shift" + (", and the angles of the PCCs" if others else "")
        )
    computed = None
    if state.voltages:
        estimate = estimated_voltages(network, state.voltages, voltage)
        gap = np.abs(estimate - voltage) * circuit.vm_scale
        gap[0] = abs(pcc_vm_pu - state.pcc_vm_pu)
        if gap.max() > AGREEMENT_PU:
            bus, computed = list(network.node_of)[gap.argmax()], voltage
            notices.append(Notice(DISAGREEMENT, f'by up to {gap.max():.4f} pu, at bus "{bus}"'))
        voltage = estimate
        sweep_once(circuit, power, voltage, signals)
    if max(excess_over_limits(circuit, voltage, signals)) > 1e-9:
        notices.append(Notice(BROKEN_LIMITS))
    return OperatingPoint(
        network, load, dispatch, voltage, signals[: signal_count(circuit.tree)], notices, computed
    )


def _loads_by_node(network: Network, state: State) -> tuple[Complexes, list[Notice]]:
    node_of, cut_off = network.node_of, [f'der "{der}"' for der in network.cut_off_ders]
    total = [0j] * len(node_of)
    for load in state.loads:
        if (node := node_of.get(load.bus)) is None:
            cut_off.append(f'load at bus "{load.bus}"')
        else:
            total[node] += complex(load.p_mw, load.q_mvar)
    return np.array(total), [Notice(CUT_OFF, ", ".join(dict.fromkeys(cut_off)))] if cut_off else []
