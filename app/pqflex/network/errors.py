"""Errors of the state, as a margin on each limit: so many standard deviations of its quantity.

The deviations are of first order, around the dispatch that is being checked. Finding one takes a few sweeps,
so only the limits that are nearest to breaking get their own. The rest keep an estimate, made once a state.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, compiled, kernel
from pqflex.geometry.plane import dot, length, scaled, unit
from pqflex.model.forecast import Errors
from pqflex.network.circuit import Circuit
from pqflex.network.conditions import Condition, Flow
from pqflex.network.sensitivity import Adjoint, Quantity, by_power, differentiate, limit_quantity, new_adjoint
from pqflex.solvers.tree import clear_sources, signal_count, sweep, sweep_size

MOST_EXACT = 32
ROUNDS = 3
FAR = 1.7  # a limit this many estimated margins away needs no better figure
IDLE_SHARE = 0.02  # of a joint risk, for all the limits that seem never to come near
STD_ALLOWANCE = 1.04  # on the estimate, in sharing that risk
ALLOWANCE = 1.1  # on the estimate, beyond the most by which it fell short of the figures that were found


class Margins(NamedTuple):
    own_std: float  # shares of each load
    common_std: float
    vm_std: float
    z: Floats  # by limit, like the rest; none without errors
    z_both_ways: Floats
    usual: Floats  # the estimate of its standard deviation


NO_MARGINS = Margins(0.0, 0.0, 0.0, np.zeros(0), np.zeros(0), np.zeros(0))


def estimate(errors: Errors, circuit: Circuit, load: Complexes, voltage: Complexes) -> tuple[Margins, Floats]:
    """Margins that still lack their risks, and each signal's standard deviation."""
    own, common, vm = (
        errors.load_std_percent / 100,
        errors.common_load_std_percent / 100,
        errors.pcc_vm_std_pu,
    )
    std = np.sqrt(_variances(circuit, load, voltage, own, common))
    by_source = np.concatenate([np.ones(len(circuit.terminals.node)), *[circuit.vm_scale[1:]] * 2]) * vm
    return Margins(
        own, common, vm, NO_MARGINS.z, NO_MARGINS.z, np.hypot(by_limit(circuit, std), by_source)
    ), std


def at_risks(margins: Margins, risks: Floats) -> Margins:
    """The margins at which each limit breaks with its probability."""
    distinct, place = np.unique(risks, return_inverse=True)
    tails = np.column_stack([distinct, distinct / 2])
    z = np.maximum(-np.vectorize(NormalDist().inv_cdf, otypes=[float])(tails), 0.0)
    return margins._replace(z=z[place, 0], z_both_ways=z[place, 1])


def shares_of_risk(risk: float, excess: Floats, std: Floats) -> Floats:
    """Split a risk among the limits. By Boole's inequality, any split makes them all hold together.

    `excess` has a row for each of some dispatches that are far apart. A limit gets no more than it could use
    under the worst of them and, if the risk allows, no less than it needs under the best.
    """
    beyond = np.stack([excess.min(axis=0), excess.max(axis=0)]) / np.maximum(STD_ALLOWANCE * std, 1e-12)
    least = IDLE_SHARE * risk / max(len(std), 1)
    need, use = np.maximum(np.vectorize(math.erfc, otypes=[float])(-beyond / math.sqrt(2)) / 2, least)
    if need.sum() >= risk:
        return np.asarray(need * risk / need.sum())
    low, high = least, risk
    for _ in range(30):
        level = math.sqrt(low * high)
        low, high = (level, high) if np.clip(level, need, use).sum() < risk else (low, level)
    shares: Floats = np.clip(low, need, use)
    return np.asarray(shares + (risk - shares.sum()) / max(len(std), 1))


def by_limit(circuit: Circuit, sizes: Floats) -> Floats:
    """From a size for each signal to one for each limit, in the unit of its excess."""
    ends, n = circuit.terminals, len(circuit.shunt)
    voltages = sizes[n + 1 : 2 * n] * circuit.vm_scale[1:]
    return np.concatenate([np.abs(ends.gain) * sizes[ends.signal] / ends.rating, voltages, voltages])


@compiled
def _variances(circuit: Circuit, load: Complexes, voltage: Complexes, own: float, common: float) -> Floats:
    """By one sweep for each load and one for all: of each current's phasor, and each voltage's magnitude."""
    tree, n = circuit.tree, len(load)
    variance, signals = np.zeros(signal_count(tree)), np.empty(sweep_size(tree), np.complex128)
    heading = np.empty(n, np.complex128)
    for node in range(n):
        heading[node] = unit(voltage[node])
    for source in range(n + 1):
        if source < n and not (own and load[source]):
            continue
        clear_sources(tree, signals)
        for node in range(source % n, min(source + 1, n)):
            signals[node] = scaled((load[node] / voltage[node]).conjugate(), own if source < n else common)
        sweep(tree, signals)
        for node in range(n):
            signals[n + node] = dot(heading[node], signals[n + node])
        for signal in range(len(variance)):
            variance[signal] += dot(signals[signal], signals[signal])
    return variance


@kernel
def add_margins(
    condition: Condition,
    margins: Margins,
    load: Complexes,
    flow: Flow,
    adjoint: Adjoint,
    excess: Floats,
    urgency: Floats,
) -> None:
    """Add each limit's margin to its excess. `urgency` is room to work in."""
    usual, shortfall = margins.usual, 1.0
    for limit in range(len(excess)):
        guess = margins.z[limit] * usual[limit]
        near = guess > 0 and excess[limit] + FAR * guess > 0
        urgency[limit] = excess[limit] / guess if near else -math.inf
        excess[limit] += 0.0 if near else guess
    for _ in range(MOST_EXACT):
        limit = 0
        for other in range(len(excess)):
            limit = other if urgency[other] > urgency[limit] else limit
        if not len(excess) or urgency[limit] == -math.inf:
            return
        margin = _margin(condition, margins, load, flow, adjoint, limit, excess[limit])
        shortfall = max(shortfall, margin / (margins.z[limit] * usual[limit]))
        excess[limit], urgency[limit] = excess[limit] + margin, -math.inf
    for limit in range(len(excess)):
        if urgency[limit] > -math.inf:
            excess[limit] += ALLOWANCE * shortfall * margins.z[limit] * usual[limit]


@kernel
def _margin(
    condition: Condition,
    margins: Margins,
    load: Complexes,
    flow: Flow,
    adjoint: Adjoint,
    limit: int,
    excess: float,
) -> float:
    along = limit_quantity(condition, flow, limit, 1 + 0j)
    margin = margins.z[limit] * _deviation(condition, margins, load, flow, adjoint, along, 0.0, ROUNDS)
    if limit >= len(condition.circuit.terminals.node):
        return float(margin)
    # An error across a current lengthens it too, whichever its sign.
    across = limit_quantity(condition, flow, limit, 1j)
    sideways = margins.z_both_ways[limit] * _deviation(
        condition, margins, load, flow, adjoint, across, 0.0, 1
    )
    return length(complex(1 + excess + margin, sideways)) - 1 - excess


@kernel
def _deviation(
    condition: Condition,
    margins: Margins,
    load: Complexes,
    flow: Flow,
    adjoint: Adjoint,
    quantity: Quantity,
    by_pcc_voltage: float,
    rounds: int,
) -> float:
    """`by_pcc_voltage` is what the quantity owes to that besides its signals."""
    differentiate(condition, flow, quantity, False, rounds, adjoint)
    squares = total = 0.0
    for node in range(len(load)):
        effect = dot(by_power(flow, adjoint, node), load[node]) * condition.live[node]
        squares, total = squares + effect * effect, total + effect
    by_source = margins.vm_std * (adjoint.gradient[len(load)].real + by_pcc_voltage)
    return math.sqrt(margins.own_std**2 * squares + (margins.common_std * total) ** 2 + by_source**2)


@compiled
def import_spread(condition: Condition, margins: Margins, load: Complexes, flow: Flow) -> complex:
    """The standard deviations of the import's P and Q."""
    adjoint, source, current = new_adjoint(condition), flow.voltage[0].real, flow.signals[0]
    p = _deviation(
        condition, margins, load, flow, adjoint, Quantity(0, complex(-source), 0, 0j), -current.real, ROUNDS
    )
    q = _deviation(
        condition, margins, load, flow, adjoint, Quantity(0, 1j * source, 0, 0j), current.imag, ROUNDS
    )
    return complex(p, q)
