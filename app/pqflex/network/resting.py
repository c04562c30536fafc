"""Wherever the regulators may rest: anywhere in their dead bands, or at the end of their range.

The power flow runs the corners of those bands. While no tap meets its end, the limits are linear in the
regulated voltages, and so are worst in a corner. Where one does, they can be worst between two corners, and
`add_excess_between` allows for that (docs/method.md, "Regulators").
"""

import math
from functools import lru_cache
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
BEND = (
    4.0  # an excess by a scale squared: a tap drives a current round its loops, whose losses move all limits
)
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
    sources[taps.edge_regulator, [series_source(signal, nodes) for signal in taps.edge_signal]] = (
        taps.edge_gain.conj()
    )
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
    if len(resting.patterns) <= 2 and not len(
        circuit.tree.loop_impedance
    ):  # no tap works against another feed
        return
    positions, size = flow.positions.transpose(0, 2, 1), len(taps.node)
    at_end = ((positions <= taps.span[:, 0]) | (positions >= taps.span[:, 1])).tobytes()
    regimes: dict[bytes, int] = {}
    numbers = [
        regimes.setdefault(at_end[lane : lane + size], len(regimes)) for lane in range(0, len(at_end), size)
    ]
    effect = taps.effect.tobytes()
    ends, inverses = (np.array(part) for part in zip(*(_regime(effect, own) for own in regimes), strict=True))
    _add_bounds(circuit, taps, resting, flow, np.array(numbers).reshape(-1, WIDTH), ends, inverses)


@lru_cache(maxsize=256)
def _regime(effect: bytes, at_end: bytes) -> tuple[Ints, Floats]:
    """Which taps are at an end, and the matrix that turns the regime's coordinates into the taps' scales."""
    ends = np.frombuffer(at_end, bool)
    coordinates = np.where(ends[:, None], np.eye(len(ends)), np.frombuffer(effect).reshape(len(ends), -1))
    return ends.astype(np.int64), np.linalg.pinv(coordinates, 1e-7)


@compiled
def _add_bounds(
    circuit: Circuit,
    taps: Taps,
    resting: Resting,
    flow: PowerFlow,
    regime: Ints,
    at_end: Ints,
    inverse: Floats,
) -> None:
    """A *regime* says which taps are at an end. `inverse` turns its coordinates into the taps' scales."""
    limits, nodes, corners = circuit.limits, len(circuit.live), len(resting.patterns)
    groups, near, seen = (
        len(flow.excess) // corners,
        np.empty(len(limits.node), np.int64),
        np.empty(len(inverse), np.bool_),
    )
    coordinates, value = np.empty((corners + 2, 2, len(taps.node))), np.empty((1, WIDTH), np.complex128)
    for group in range(groups):
        count = _find_near(flow.excess, group, groups, near)
        for lane in range(WIDTH if count else 0):
            _set_coordinates(taps, flow, group, groups, lane, coordinates)
            seen[:] = False
            for corner in range(corners):
                seen[regime[corner * groups + group, lane]] = True
            for limit in near[:count]:
                excess, worst = flow.excess[group::groups, limit, lane], 0
                for corner in range(corners):
                    worst = corner if excess[corner] > excess[worst] else worst
                batch = worst * groups + group
                put(value, 0, quantity(limits, taps, flow.signals[batch], flow.scale[batch], nodes, limit))
                voltage = flow.signals[batch, nodes + limits.node[limit], lane]
                heading = scaled(unit(value[0, lane] * voltage.conjugate() + 1e-12), limits.side[limit])
                rise = math.inf
                for own in range(len(seen)):
                    if seen[own]:
                        rise = min(
                            rise,
                            _rise_in_regime(
                                resting.response[limit],
                                heading,
                                inverse[own],
                                at_end[own],
                                coordinates,
                                worst,
                            ),
                        )
                excess[worst] += ALLOWANCE * rise + _arch(excess, coordinates, worst)


@kernel
def _find_near(excess: Floats, group: int, groups: int, near: Ints) -> int:
    """Between the corners, a limit rises by less than it does from one corner to another."""
    count = 0
    for limit in range(excess.shape[1]):
        highest = at(excess[group], limit)
        minus_lowest = -1 * highest
        for batch in range(group + groups, len(excess), groups):
            own = at(excess[batch], limit)
            highest, minus_lowest = larger(highest, own), larger(minus_lowest, -1 * own)
        near[count] = limit
        count += largest(2 * highest + minus_lowest) > -NEAR
    return count


@kernel
def _set_coordinates(
    taps: Taps, flow: PowerFlow, group: int, groups: int, lane: int, coordinates: Floats
) -> None:
    """In each corner, each regulator's voltage and scale. The last two rows get their least and most."""
    for r in range(len(taps.node)):
        for kind in range(2):
            least, most = math.inf, -math.inf
            for corner in range(len(coordinates) - 2):
                batch = corner * groups + group
                own = (
                    flow.scale[batch, r, lane]
                    if kind
                    else length(flow.signals[batch, flow.power.shape[1] + taps.node[r], lane])
                )
                coordinates[corner, kind, r], least, most = own, min(least, own), max(most, own)
            coordinates[-2, kind, r], coordinates[-1, kind, r] = least, most


@kernel
def _rise_in_regime(
    response: Complexes, heading: complex, inverse: Floats, at_end: Ints, coordinates: Floats, worst: int
) -> float:
    """A regime's coordinates are the scales of its taps at an end, and the voltages of the others.

    A quantity is linear in them, and each stays within its range over the corners: any regime gives a bound.
    """
    rise = 0.0
    for r in range(len(at_end)):
        slope = 0.0
        for other in range(len(at_end)):
            slope += dot(heading, response[other]) * inverse[other, r]
        rise += slope * (
            coordinates[-1 if slope > 0 else -2, at_end[r], r] - coordinates[worst, at_end[r], r]
        )
    return rise


@kernel
def _arch(excess: Floats, coordinates: Floats, worst: int) -> float:
    """How far a parabola of the greatest BEND, from the worst corner to another, rises above the worst."""
    most = 0.0
    for corner in range(len(excess)):
        fall, bend = excess[worst] - excess[corner], 0.0
        for r in range(coordinates.shape[2]):
            bend = max(bend, BEND * (coordinates[corner, 1, r] - coordinates[worst, 1, r]) ** 2)
        if fall < bend:
            most = max(most, (bend - fall) ** 2 / (4 * bend))
    return most
