"""The Newton step on the core of a network: the paths from its root to its loops and to its taps.

The rest is radial, and `riccati` folds it into the nodes that it hangs from. Here each edge's flow is
eliminated, which leaves a sparse system in the nodes' potentials and prices. A tap is one more unknown of the
edges that it sits on, so each edge has three *ends*: two nodes and, maybe, a tap.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pqflex.compiled.jit import Complexes, Floats, Ints, compiled, kernel
from pqflex.geometry.plane import dot
from pqflex.solvers.interior.planar_map import (
    Map,
    accumulate,
    apply,
    load,
    minus,
    multiplication,
    times,
    transposed,
)
from pqflex.solvers.interior.sparse import (
    Pattern,
    factorise_tiles,
    ordered_pattern,
    solve_tiles,
    store_tile,
    tiles_at,
)
from pqflex.solvers.tree import Tree, on_paths_to

TAP = 2
ZERO, MINUS_ONE = (0.0, 0.0, 0.0, 0.0), (-1.0, 0.0, 0.0, -1.0)
# A switch has no admittance to eliminate its flow by. The step gives it this share of a short edge's weight,
# and the next step mends what that leaves.
SWITCH, SWITCH_SHARE = 2e-7, 1e-3
NO_TAPS = np.zeros(0, np.int64)


class Core(NamedTuple):
    nodes: Ints  # the root first; none in a radial network without taps
    branches: Ints  # all other nodes but the root
    slot: Ints  # the column of each of `nodes`, and then of each tap
    edge_signal: Ints
    edge_nodes: Ints  # (edges, 2)
    edge_slots: Ints  # (edges, 3); -1 without a tap
    edge_tiles: Ints  # (edges, 3, 3)
    edge_gain: Complexes  # (edges, 2)
    edge_weight: Complexes
    edge_admittance: Complexes
    pattern: Pattern


class CoreStep(NamedTuple):
    """Whoever moves a tap sets the first three."""

    gain: Complexes  # (edges, 2)
    tap_rise: Complexes  # by edge: the rise of potential along it for a unit of its tap
    tap_feed: Complexes  # (edges, 2): and what that injects at each node
    mismatch: Complexes  # by edge: of its potentials, before the step
    tiles: Floats
    unknowns: Complexes
    work: Floats
    order: Ints


def core_of(tree: Tree, tap_signals: Ints = NO_TAPS, tap_numbers: Ints = NO_TAPS) -> Core:
    """The edges that carry the flows `tap_signals` have the taps `tap_numbers`."""
    arrays = tree.parent, tree.loop_nodes, tap_signals, tap_numbers
    core, n = _layout(*(array.tobytes() for array in arrays)), len(tree.parent)
    if not len(core.nodes):
        return core
    weight = np.concatenate([tree.weight[core.edge_signal[core.edge_signal < n]], tree.loop_weight])
    size = np.abs(weight)
    real = np.sort(size[size > SWITCH])
    least = SWITCH_SHARE * real[len(real) // 10] if len(real) else SWITCH / 2
    return core._replace(
        edge_gain=np.concatenate([np.tile([-1 + 0j, 1], (len(core.nodes) - 1, 1)), tree.loop_gain]),
        edge_weight=weight,
        edge_admittance=1 / np.where((size <= SWITCH) & (size < least), least, weight).astype(complex),
    )


@lru_cache(maxsize=16)
def _layout(*topology: bytes) -> Core:
    """All that depends on the topology alone, which outlasts many states."""
    parent, loop_ends, tap_signals, tap_numbers = (np.frombuffer(part, np.int64).copy() for part in topology)
    n, no_numbers = len(parent), np.zeros(0, complex)
    numbers = no_numbers.reshape(0, 2), no_numbers, no_numbers
    if not len(loop_ends) + len(tap_signals):
        none = NO_TAPS
        edges = none, none.reshape(0, 2), none.reshape(0, 3), none.reshape(0, 3, 3)
        return Core(none, np.arange(1, n), none, *edges, *numbers, Pattern(np.zeros(1, np.int64), none))
    inside = on_paths_to(parent, np.concatenate([loop_ends, tap_signals[tap_signals < n]]))
    nodes = np.flatnonzero(inside)
    signals = np.concatenate([nodes[1:], 2 * n + np.arange(len(loop_ends) // 2)])
    ends = np.concatenate([np.column_stack([nodes[1:], parent[nodes[1:]]]), loop_ends.reshape(-1, 2)])
    unknowns = np.column_stack([(np.cumsum(inside) - 1)[ends], np.full(len(ends), -1)])
    unknowns[np.searchsorted(signals, tap_signals), TAP] = len(nodes) + tap_numbers
    pairs = unknowns[:, [0, 1, 0, TAP, 1, TAP]].reshape(-1, 2)
    slot, pattern = ordered_pattern(int(unknowns.max()) + 1, pairs[pairs[:, 1] >= 0])
    slots = np.where(unknowns >= 0, slot[unknowns], -1)
    tiles = tiles_at(pattern, slots[:, :, None], slots[:, None, :])
    return Core(nodes, np.flatnonzero(~inside), slot, signals, ends, slots, tiles, *numbers, pattern)


@compiled
def new_core_step(core: Core) -> CoreStep:
    edges = len(core.edge_signal)
    return CoreStep(
        core.edge_gain.copy(),
        np.zeros(edges, np.complex128),
        np.zeros((edges, 2), np.complex128),
        np.zeros(edges, np.complex128),
        np.empty((len(core.pattern.row), 16)),
        np.empty((len(core.slot), 2), np.complex128),
        np.empty((8, 4)),
        np.empty(4 if len(core.slot) > len(core.nodes) else 0, np.int64),
    )


@kernel
def set_mismatch(core: Core, step: CoreStep, flows: Complexes, potentials: Complexes) -> None:
    for edge in range(len(core.edge_signal)):
        total = core.edge_weight[edge] * flows[core.edge_signal[edge]]
        for end in range(2):
            total += step.gain[edge, end].conjugate() * potentials[core.edge_nodes[edge, end]]
        step.mismatch[edge] = total


@kernel
def factorise_core(
    core: Core, step: CoreStep, hessian: Floats, feedback: Floats, compliance: Floats, tap_stiffness: float
) -> None:
    """The root's potential is fixed, so its flow is the unknown in that place."""
    n, tiles, start = len(feedback), step.tiles, core.pattern.start
    for tile in range(len(tiles)):
        store_tile(tiles[tile], (ZERO, ZERO, ZERO, ZERO))
    for i in range(len(core.slot)):
        own = (tap_stiffness, 0.0, 0.0, 1.0), ZERO, ZERO, MINUS_ONE
        if i < len(core.nodes):
            node = core.nodes[i]
            answer = load(feedback[node]) if node else MINUS_ONE
            stiffness = load(hessian[n + node if node else 0])
            own = stiffness, transposed(answer), answer, minus(ZERO, load(compliance[node]))
        store_tile(tiles[start[core.slot[i]]], own)
    for edge in range(len(core.edge_signal)):
        _add_edge(core, step, edge, load(hessian[core.edge_signal[edge]]))
    factorise_tiles(core.pattern, tiles, step.work, step.order)


@kernel
def _add_edge(core: Core, step: CoreStep, edge: int, hessian: Map) -> None:
    ends = 3 if core.edge_slots[edge, TAP] >= 0 else 2
    for a in range(ends):
        for b in range(ends):
            if core.edge_tiles[edge, a, b] >= 0:
                tile = step.tiles[core.edge_tiles[edge, a, b]]
                stiffness = times(transposed(_flow_by(core, step, edge, a)), hessian)
                accumulate(tile, times(stiffness, _flow_by(core, step, edge, b)))
                accumulate(tile[4:], transposed(_injection_by(core, step, edge, b, a)))
                accumulate(tile[8:], _injection_by(core, step, edge, a, b))


@kernel
def _flow_by(core: Core, step: CoreStep, edge: int, end: int) -> Map:
    """How the edge's flow answers the unknown at one of its ends."""
    if end == TAP:
        flow = -core.edge_admittance[edge] * step.tap_rise[edge]
        return flow.real, 0.0, flow.imag, 0.0
    if not core.edge_nodes[edge, end]:
        return ZERO
    return multiplication(-core.edge_admittance[edge] * step.gain[edge, end].conjugate())


@kernel
def _injection_by(core: Core, step: CoreStep, edge: int, at: int, end: int) -> Map:
    """How what the edge injects at one end answers the unknown at another."""
    if at == TAP:
        return ZERO
    m = times(multiplication(step.gain[edge, at]), _flow_by(core, step, edge, end))
    feed = step.tap_feed[edge, at] if end == TAP else 0j
    return m[0] + feed.real, m[1], m[2] + feed.imag, m[3]


@kernel
def solve_core(
    core: Core,
    step: CoreStep,
    hessian: Floats,
    gradient: Complexes,
    offset: Complexes,
    mismatch_share: float,
    signals: Complexes,
    price: Complexes,
    taps: Complexes,
) -> None:
    """Set the steps of the core's signals and taps, and its nodes' prices."""
    n, x = len(offset), step.unknowns
    for i in range(len(core.slot)):
        slot = core.slot[i]
        x[slot, 0] = x[slot, 1] = 0
        if i < len(core.nodes):
            node = core.nodes[i]
            x[slot, 0], x[slot, 1] = -gradient[n + node if node else 0], -offset[node]
    for edge in range(len(core.edge_signal)):
        signal, admittance = np.uint64(core.edge_signal[edge]), core.edge_admittance[edge]
        flow = signals[signal] = -mismatch_share * admittance * step.mismatch[edge]
        pull = admittance.conjugate() * (gradient[signal] + apply(load(hessian[signal]), flow))
        for end in range(2):
            slot, gain = np.uint64(core.edge_slots[edge, end]), step.gain[edge, end]
            x[slot, 0] += gain * pull if core.edge_nodes[edge, end] else 0j
            x[slot, 1] -= gain * flow
        if core.edge_slots[edge, TAP] >= 0:
            x[core.edge_slots[edge, TAP], 0] += dot(step.tap_rise[edge], pull)
    solve_tiles(core.pattern, step.tiles, x)
    for i in range(len(core.nodes)):
        signals[n + core.nodes[i]], price[core.nodes[i]] = x[core.slot[i], 0], x[core.slot[i], 1]
    signals[0], signals[n] = signals[n], 0
    for tap in range(len(core.slot) - len(core.nodes)):
        taps[tap] = x[core.slot[len(core.nodes) + tap], 0].real
    for edge in range(len(core.edge_signal)):
        tap_slot, rise = core.edge_slots[edge, TAP], 0j
        for end in range(2):
            rise += step.gain[edge, end].conjugate() * signals[n + core.edge_nodes[edge, end]]
        if tap_slot >= 0:
            rise += step.tap_rise[edge] * x[tap_slot, 0].real
        signals[core.edge_signal[edge]] -= core.edge_admittance[edge] * rise
