"""The table of limits. Every rating and every voltage limit has its number here, and nowhere else.

A limit bounds the size of a *quantity*, and its *excess* is side · (|quantity| − bound), which is negative
while it holds (docs/method.md, eq. 4). Currents count in their rating and voltages in VOLTAGE_UNIT_PU, so
that one tolerance serves both.
"""

from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints

VOLTAGE_UNIT_PU = 0.1
TOLERANCE = 1e-5  # a limit holds up to this excess: 0.001 % of a rating, or 1e-6 pu
NEAR = 0.03  # a limit whose excess is above minus this is worth a row of the linear model

RatedEnd = tuple[int, complex, int, complex]  # signal, gain, node and shunt, over the rating


class Limits(NamedTuple):
    """quantity = gain · (the current `signal`) + shunt · (the voltage of `node`).

    The rated ends of branches come first, by ascending signal. The lower voltage limits of all nodes but the
    PCC follow, and then their upper ones.
    """

    signal: Ints
    gain: Complexes
    node: Ints
    shunt: Complexes
    side: Floats  # 1 for an upper limit, -1 for a lower one
    bound: Floats  # infinite where the limit does not apply
    upstream: Ints  # the limit of its kind that is next towards the PCC, or itself
    ratings: int  # how many there are


def limit_table(ends: list[RatedEnd], parent: Ints, vm_scale: Floats, vm_range: Floats) -> Limits:
    """`vm_range` has each node's lowest and highest voltage, in its own per unit."""
    signal, gain, node, shunt = np.array(ends, complex).reshape(-1, 4).T
    buses, ratings = np.arange(1, len(parent)), len(ends)
    above = np.where(parent[buses] > 0, parent[buses], buses) - 1
    signals = signal.real.astype(np.int64)
    return Limits(
        np.concatenate([signals, 0 * buses, 0 * buses]),
        np.concatenate([gain, 0 * buses, 0 * buses]),
        np.concatenate([node.real.astype(np.int64), buses, buses]),
        np.concatenate([shunt, np.tile(vm_scale[buses] / VOLTAGE_UNIT_PU, 2)]),
        np.repeat([1.0, -1.0, 1.0], [ratings, len(buses), len(buses)]),
        np.concatenate([np.ones(ratings), vm_range[buses].T.ravel() / VOLTAGE_UNIT_PU]),
        np.concatenate([_upstream_ends(signals, parent), ratings + above, ratings + len(buses) + above]),
        ratings,
    )


def _upstream_ends(signals: Ints, parent: Ints) -> Ints:
    """The end before it on the same branch, or else the last one on the branch above."""
    last: dict[int, int] = {}
    upstream = []
    for end, signal in enumerate(signals.tolist()):
        upstream.append(last.get(signal, last.get(int(parent[signal]), end) if signal < len(parent) else end))
        last[signal] = end
    return np.array(upstream, np.int64)


def quantities(limits: Limits, signals: Complexes, nodes: int) -> Complexes:
    """Each limit's quantity, at the present taps. The signals are the last axis."""
    return limits.gain * signals[..., limits.signal] + limits.shunt * signals[..., nodes + limits.node]


def voltage_range(limits: Limits) -> Floats:
    """Two rows: the lowest and the highest voltage of all nodes but the PCC, referred to it."""
    return (limits.bound[limits.ratings :] / limits.shunt[limits.ratings :].real).reshape(2, -1)
