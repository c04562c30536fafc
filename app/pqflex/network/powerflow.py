"""The backward/forward sweep power flow (Teng, 2003), with loops closed by compensation currents."""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled
from pqflex.network.circuit import Circuit
from pqflex.solvers.tree import signal_count, sweep, sweep_size

TOLERANCE_PU = 1e-11
MOST_SWEEPS = 1000


class Excess(NamedTuple):
    """The worst excess over any limit; negative when all hold."""

    voltage_pu: float
    loading: float  # as a share of the rating


@kernel
def sweep_once(circuit: Circuit, power: Complexes, voltage: Complexes, signals: Complexes) -> None:
    """The currents that the nodes' net injections make at these voltages, and the voltages that follow."""
    set_sources(circuit, power, voltage, signals)
    sweep(circuit.tree, signals)


@kernel
def set_sources(circuit: Circuit, power: Complexes, voltage: Complexes, signals: Complexes) -> None:
    for node in range(len(power)):
        v = voltage[node]
        signals[node] = scaled(power[node].conjugate() * v, 1.0 / dot(v, v)) - circuit.shunt[node] * v
    for signal in range(len(power), signal_count(circuit.tree)):
        signals[signal] = 0
    signals[len(power)] = voltage[0]


@kernel
def converge(
    circuit: Circuit, power: Complexes, voltage: Complexes, signals: Complexes, tolerance: float
) -> bool:
    """Sweep from the given voltages until they stand still. The first is the PCC's, and stays."""
    n = len(power)
    for _ in range(MOST_SWEEPS):
        sweep_once(circuit, power, voltage, signals)
        largest = total = 0.0
        for node in range(n):
            change = signals[n + node] - voltage[node]
            largest, total = max(largest, dot(change, change)), total + dot(change, change)
            voltage[node] = signals[n + node]
        if not total < math.inf:
            return False
        if largest < tolerance * tolerance:
            return True
    return False


@kernel
def pcc_power(voltage: Complexes, signals: Complexes) -> complex:
    """The import from the transmission grid."""
    return complex(-voltage[0] * signals[0].conjugate())


def split_import(pcc_voltage: complex, flows: Complexes) -> Complexes:
    """The import at each PCC, from the flows at their nodes (the last axis). The first flow is the total."""
    imports: Complexes = -pcc_voltage * flows.conj()
    imports[..., 0] -= imports[..., 1:].sum(axis=-1)
    return imports


@kernel
def terminal_current(circuit: Circuit, terminal: int, voltage: Complexes, signals: Complexes) -> complex:
    ends = circuit.terminals
    series = ends.gain[terminal] * signals[ends.signal[terminal]]
    return complex(series + ends.shunt[terminal] * voltage[ends.node[terminal]])


@kernel
def excess_over_limits(circuit: Circuit, voltage: Complexes, signals: Complexes) -> Excess:
    voltage_pu = loading = -math.inf
    for node in range(1, len(voltage)):
        vm = length(voltage[node])
        beyond = max(vm - circuit.vm_max[node], circuit.vm_min[node] - vm)
        voltage_pu = max(voltage_pu, beyond * circuit.vm_scale[node])
    for terminal in range(len(circuit.terminals.node)):
        current = length(terminal_current(circuit, terminal, voltage, signals))
        loading = max(loading, current / circuit.terminals.rating[terminal] - 1)
    return Excess(voltage_pu, loading)


@kernel
def net_power(circuit: Circuit, load: Complexes, dispatch: Complexes, power: Complexes) -> None:
    for node in range(len(load)):
        power[node] = -load[node]
    for unit in range(len(dispatch)):
        power[circuit.unit_node[unit]] += dispatch[unit]


@compiled
def replay(
    circuit: Circuit, load: Complexes, start: Complexes, dispatches: Complexes
) -> tuple[Complexes, Floats, Floats]:
    """Run each dispatch in AC: its import, voltage excess and loading excess, or NaN without a solution."""
    count = len(dispatches)
    imports, voltage_pu, loading = np.full(count, np.nan + 0j), np.full(count, np.nan), np.full(count, np.nan)
    power, signals = np.empty_like(load), np.empty(sweep_size(circuit.tree), np.complex128)
    for i in range(count):
        voltage = start.copy()
        net_power(circuit, load, dispatches[i], power)
        if converge(circuit, power, voltage, signals, 1e-9):
            imports[i] = pcc_power(voltage, signals)
            voltage_pu[i], loading[i] = excess_over_limits(circuit, voltage, signals)
    return imports, voltage_pu, loading


@kernel
def set_excess(circuit: Circuit, voltage: Complexes, signals: Complexes, excess: Floats) -> None:
    """By limit: rated ends as a share of their rating, then lower voltages and upper ones in pu."""
    terminals, n = len(circuit.terminals.node), len(voltage)
    for terminal in range(terminals):
        current = length(terminal_current(circuit, terminal, voltage, signals))
        excess[terminal] = current / circuit.terminals.rating[terminal] - 1
    for node in range(1, n):
        vm, scale = length(voltage[node]), circuit.vm_scale[node]
        excess[terminals + node - 1] = (circuit.vm_min[node] - vm) * scale
        excess[terminals + n + node - 2] = (vm - circuit.vm_max[node]) * scale


@compiled
def excess_by_limit(circuit: Circuit, load: Complexes, start: Complexes, dispatches: Complexes) -> Floats:
    """A row for each dispatch, as `set_excess` has it. Without a solution, it is NaN."""
    excess = np.full((len(dispatches), len(circuit.terminals.node) + 2 * (len(load) - 1)), np.nan)
    power, signals = np.empty_like(load), np.empty(sweep_size(circuit.tree), np.complex128)
    for i in range(len(dispatches)):
        voltage = start.copy()
        net_power(circuit, load, dispatches[i], power)
        if converge(circuit, power, voltage, signals, 1e-7):
            set_excess(circuit, voltage, signals, excess[i])
    return excess
