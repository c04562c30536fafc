"""Pull dispatches that break a limit in AC towards a safe one, about as far as it takes."""

import math

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.geometry.plane import scaled
from pqflex.network.certificate import TOLERANCE, Certificate
from pqflex.network.circuit import Circuit
from pqflex.network.powerflow import converge, net_power, pcc_power, set_excess
from pqflex.solvers.tree import sweep_size

VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE = TOLERANCE
CLOSE = 3e-4  # of the way to the safe dispatch
MOST_TRIALS = 12
RETREATS = 1e-3, 4e-3, 0.015, 0.05, 0.15, 0.4, 1.0


def pull_in(certificate: Certificate, dispatches: Complexes, inner: Complexes) -> tuple[Complexes, Complexes]:
    """The imports and the dispatches. An import is NaN where not even `inner` is safe."""
    point, pulled = certificate.point, dispatches.copy()
    if certificate.plain:
        return _pull_all(certificate.intact.circuit, point.load, point.voltage, inner, pulled), pulled
    imports, open_ = np.full(len(pulled), np.nan, complex), np.arange(len(pulled))
    for share in (0.0, *RETREATS):
        pulled[open_] = dispatches[open_] + share * (inner - dispatches[open_])
        verdict = certificate.check(pulled[open_])
        imports[open_[verdict.safe()]] = verdict.imports[verdict.safe()]
        if not len(open_ := open_[~verdict.safe()]):
            break
    return imports, pulled


@compiled
def _pull_all(
    circuit: Circuit, load: Complexes, start: Complexes, inner: Complexes, dispatches: Complexes
) -> Complexes:
    """Regula falsi on all limits at once: each trial lies where the last of them is expected to hold."""
    imports, trial, voltage = np.empty(len(dispatches), np.complex128), inner.copy(), start.copy()
    work = np.empty((2, sweep_size(circuit.tree)), np.complex128)
    excess = np.empty((4, len(circuit.terminals.node) + 2 * len(load) - 2))
    inner_import = _run(circuit, load, inner, voltage, start, work, excess[3])
    for i in range(len(dispatches)):
        outer, share, unsafe, safe = dispatches[i], 0.0, 0.0, 1.0
        at_unsafe, at_safe, at_trial, imports[i] = 0, 3, 1, inner_import
        for _ in range(1 if math.isnan(inner_import.real) else MOST_TRIALS):
            for unit in range(len(trial)):
                trial[unit] = outer[unit] + scaled(inner[unit] - outer[unit], share)
            landing = _run(circuit, load, trial, voltage, start, work, excess[at_trial])
            if math.isnan(landing.real):
                unsafe, at_unsafe = share, at_trial
            else:
                safe, at_safe, imports[i] = share, at_trial, landing
            at_trial = 0 if at_unsafe and at_safe else 1 if at_unsafe != 1 and at_safe != 1 else 2
            share = unsafe + (safe - unsafe) * _crossing(excess[at_unsafe], excess[at_safe]) if safe else 0.0
            if safe - share < CLOSE:
                break
            share += CLOSE / 2 + (share - unsafe) / 50 * (safe == 1)
            share = min(share, safe - CLOSE / 2)
        for unit in range(len(trial) if safe else 0):
            outer[unit] += scaled(inner[unit] - outer[unit], safe)
    return imports


@kernel
def _run(
    circuit: Circuit,
    load: Complexes,
    dispatch: Complexes,
    voltage: Complexes,
    start: Complexes,
    work: Complexes,
    excess: Floats,
) -> complex:
    """The import, or NaN unless it is safe. Sets each limit's excess, which is infinite without a solution.

    It starts from `voltage`, and leaves that fit to start from again.
    """
    power, signals, terminals = work[0, : len(load)], work[1], len(circuit.terminals.node)
    net_power(circuit, load, dispatch, power)
    solved = safe = converge(circuit, power, voltage, signals, 1e-8)
    set_excess(circuit, voltage, signals, excess)
    for limit in range(len(excess)):
        tolerance = LOADING_TOLERANCE if limit < terminals else VOLTAGE_TOLERANCE_PU
        excess[limit] = excess[limit] - tolerance / 2 if solved else math.inf
        safe = safe and excess[limit] <= 0
    for node in range(0 if solved else len(load)):
        voltage[node] = start[node]
    return pcc_power(voltage, signals) if safe else complex(math.nan)


@kernel
def _crossing(unsafe: Floats, safe: Floats) -> float:
    share = 0.0
    for limit in range(len(unsafe)):
        if unsafe[limit] == math.inf:
            return 0.5
        if unsafe[limit] > 0:
            share = max(share, unsafe[limit] / (unsafe[limit] - safe[limit]))
    return share
