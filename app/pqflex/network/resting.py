"""Wherever the regulators may rest: anywhere in their dead bands, or at the end of their range.

The power flow runs the corners of those bands. While no tap meets its end, the limits are linear in the
regulated voltages, and so are worst in a corner. Where one does, they can be worst between two corners, and
`add_excess_between` allows for that (docs/method.md, "Regulators").
"""

import math
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.compiled.lanes import WIDTH, at, larger, largest, put
from pqflex.geometry.plane import dot, length, scaled, unit
from pqflex.network.circuit import Circuit
from pqflex.network.limits import NEAR, quantities
from pqflex.network.powerflow import PowerFlow, quantity, respond
from pqflex.network.regulators import NO_EFFECT, Taps
from pqflex.solvers.tree import series_source, signal_count

INTERACTION = 1e-3  # of a tap's effect on its own bus: a smaller one on another's is none
ALLOWANCE = 1.2  # on the rise between corners, whose slopes are those at 1 pu
MOST_COLOURS = 6
NEARBY = 4  # how many regulators can each change a limit's slopes by meeting their end


class Resting(NamedTuple):
    """What follows from the taps' effects, with all voltages at 1 pu."""

    patterns: Floats  # (patterns, regulators): -1 for the lower edge of a band, and 1 for the upper
    response: Complexes  # (limits, regulators): of each quantity, to a unit of each scale
    nearby: Ints  # (limits, NEARBY): the regulators that move it most, or -1


def with_effects(circuit: Circuit, taps: Taps) -> tuple[Taps, Resting]:
    nodes, regulators = len(circuit.live), len(taps.node)
    sources = np.zeros((regulators, signal_count(circuit.tree)), complex)
    sources[taps.edge_regulator, [series_source(signal, nodes) for signal in taps.edge_signal]] = taps.edge_gain.conj()
    signals = respond(circuit, sources)
    effect = signals[:, nodes + taps.node].real.T.copy()
    np.fill_diagonal(effect, np.where(np.abs(effect.diagonal()) < NO_EFFECT, NO_EFFECT, effect.diagonal()))
    response = quantities(circuit.limits, signals, nodes).T.copy()
    nearby = np.full((len(response), NEARBY), -1)
    order = np.argsort(-np.abs(response), axis=1, kind="stable")[:, :NEARBY]
    nearby[:, :regulators] = np.where(np.abs(np.take_along_axis(response, order, 1)) > 1, order, -1)
    return taps._replace(effect=effect), Resting(_patterns(effect), response, nearby)


def _patterns(effect: Floats) -> Floats:
    """Regulators that move each other's buses get different colours, and all colours try both edges."""
    touches = np.abs(effect) > INTERACTION * np.maximum(np.abs(effect.diagonal()), 0.01)
    touches |= touches.T
    colour = np.zeros(len(effect), np.int64)
    for regulator in range(len(effect)):
        taken = set(colour[:regulator][touches[regulator, :regulator]].tolist())
        colour[regulator] = min(set(range(MOST_COLOURS)) - taken, default=regulator % MOST_COLOURS)
    return 2.0 * (np.arange(2 ** (colour.max() + 1))[:, None] >> colour & 1) - 1


def add_excess_between(circuit: Circuit, taps: Taps, resting: Resting, flow: PowerFlow) -> None:
    """Raise each limit's excess, in its worst corner, to a bound on what it can be between the corners."""
    if len(resting.patterns) <= 2 and not len(circuit.tree.loop_impedance):  # no tap works against another feed
        return
    positions = flow.positions.transpose(0, 2, 1).reshape(-1, len(taps.node))
    at_end = (positions <= taps.span[:, 0]) | (positions >= taps.span[:, 1])
    keys = np.ascontiguousarray(at_end).view(f"V{len(taps.node)}").ravel()
    _, first, regime = np.unique(keys, return_index=True, return_inverse=True)
    inverse = np.linalg.pinv(np.where(at_end[first, :, None], np.eye(len(taps.node)), taps.effect), 1e-7)
    _add_bounds(circuit, taps, resting, flow, regime.reshape(-1, WIDTH), at_end[first].astype(np.int64), inverse)


@compiled
def _add_bounds(
    circuit: Circuit, taps: Taps, resting: Resting, flow: PowerFlow, regime: Ints, at_end: Ints, inverse: Floats
) -> None:
    """A *regime* says which taps are at an end. Its coordinates are their scales, and the others' voltages.

    A quantity is linear in the coordinates of any regime, and each coordinate stays within its range over the
    corners. So each regime gives a bound, and the least counts. `inverse` turns coordinates into scales.
    """
    limits, nodes, regulators = circuit.limits, len(circuit.live), len(taps.node)
    groups = len(flow.excess) // len(resting.patterns)
    coordinates, spans = np.empty((len(flow.excess), 2, regulators)), np.empty((2, 2, regulators))
    value, seen = np.empty((1, WIDTH), np.complex128), np.empty(len(inverse), np.int64)
    near = np.empty(len(limits.node), np.int64)
    for group in range(groups):
        count = 0
        for limit in range(len(limits.node)):  # between the corners, it rises by less than it does across them
            highest = at(flow.excess[group], limit)
            minus_lowest = -1 * highest
            for batch in range(group + groups, len(flow.excess), groups):
                excess = at(flow.excess[batch], limit)
                highest, minus_lowest = larger(highest, excess), larger(minus_lowest, -1 * excess)
            near[count] = limit
            count += largest(2 * highest + minus_lowest) > -NEAR
        for lane in range(WIDTH):
            spans[0], spans[1], seen[:] = math.inf, -math.inf, 0
            for batch in range(group, len(flow.excess), groups):
                seen[regime[batch, lane]] = 1
                for r in range(regulators):
                    coordinates[batch, 0, r] = length(flow.signals[batch, nodes + taps.node[r], lane])
                    coordinates[batch, 1, r] = flow.scale[batch, r, lane]
                    for kind in range(2):
                        spans[0, kind, r] = min(spans[0, kind, r], coordinates[batch, kind, r])
                        spans[1, kind, r] = max(spans[1, kind, r], coordinates[batch, kind, r])
            for limit in near[:count]:
                worst = group
                for batch in range(group, len(flow.excess), groups):
                    worst = batch if flow.excess[batch, limit, lane] > flow.excess[worst, limit, lane] else worst
                put(value, 0, quantity(limits, taps, flow.signals[worst], flow.scale[worst], nodes, limit))
                heading = unit(value[0, lane] * flow.signals[worst, nodes + limits.node[limit], lane].conjugate() + 1e-12)
                least, response = math.inf, resting.response[limit]
                for own in range(len(inverse)):
                    rise = 0.0 if seen[own] else math.inf
                    for r in range(regulators if seen[own] else 0):
                        rate, kind = 0j, at_end[own, r]
                        for other in range(regulators):
                            rate += scaled(response[other], inverse[own, other, r])
                        slope, here = limits.side[limit] * dot(heading, rate), coordinates[worst, kind, r]
                        bend = length(rate) * abs(inverse[own, r, r])
                        down, up = spans[0, kind, r] - here, spans[1, kind, r] - here
                        rise += max(_peak(slope * down, bend * down**2), _peak(slope * up, bend * up**2))
                    least = min(least, rise)
                flow.excess[worst, limit, lane] += ALLOWANCE * least


@kernel
def _peak(rise: float, bend: float) -> float:
    """The most of rise · x + bend · x · (1 − x), for x from 0 to 1. A tap's effect is only nearly linear."""
    return max(rise, 0.0) if abs(rise) >= bend else (rise + bend) ** 2 / (4 * bend)
