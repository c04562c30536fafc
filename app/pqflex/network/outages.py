"""Which outages a grid must survive, and each of them as a condition."""

import math

import numpy as np

from pqflex.compiled.jit import Bools, Complexes
from pqflex.model import Grid, InputError
from pqflex.network.circuit import NO_VOLTAGE_LIMITS, Network
from pqflex.network.conditions import Condition, with_tap_effects
from pqflex.network.regulators import rise_source
from pqflex.network.topology import Groups
from pqflex.solvers.tree import signal_count, sweep, sweep_size

MOST_OUTAGES, MOST_OUTAGES_BY_BUSES = 2000, 5_000_000


def outages_of(grid: Grid, network: Network) -> dict[str, list[str]]:
    """The elements of each outage, by its id. Those that would lose nothing are left out."""
    if grid.outages is None:
        spare = _has_a_spare(network)
        outages = {name: [name] for name, placed in network.placed.items() if spare[placed.signal]}
    else:
        running = network.placed.keys() | network.banks.keys() | set(network.unit_ids)
        listed = {o.id: [e for e in dict.fromkeys(o.elements) if e in running] for o in grid.outages}
        outages = {name: elements for name, elements in listed.items() if elements}
    most = min(MOST_OUTAGES, MOST_OUTAGES_BY_BUSES // len(network.node_of))
    if len(outages) > most:
        raise InputError(
            f"security n-1 would check {len(outages):,} outages, and a grid of this size may have {most:,}: "
            "list those that matter under the grid's outages"
        )
    return outages


def _has_a_spare(network: Network) -> Bools:
    """By flow: whether its branch lies on a loop."""
    tree, n = network.circuit.tree, len(network.node_of)
    spare, parent, joined = np.arange(signal_count(tree)) >= 2 * n, tree.parent.tolist(), Groups()
    for one, other in tree.loop_nodes.tolist():
        while (one := joined.of(one)) != (other := joined.of(other)):
            lower = max(one, other)
            spare[lower] = joined.join(lower, parent[lower])
    return spare


def after_outage(
    intact: Condition, network: Network, elements: list[str], loading: float, listed: bool
) -> Condition:
    """`loading` scales the ratings. An outage that is not `listed` is one branch, and cuts no bus off."""
    circuit, taps = intact.circuit, intact.taps
    branches = [network.placed[name] for name in elements if name in network.placed]
    shunt, rating = circuit.shunt.copy(), circuit.terminals.rating * loading
    for node, admittance in (network.banks[name] for name in elements if name in network.banks):
        shunt[node] -= admittance
    for branch in branches:
        np.subtract.at(shunt, list(branch.nodes), branch.shunts)
        rating[branch.terminals.start : branch.terminals.stop] = math.inf
    lost = [branch.signal for branch in branches]
    if len(taps.node):
        taps = taps._replace(edge_shunt=np.where(np.isin(taps.edge_signal, lost), 0, taps.edge_shunt))
    live, opened = _what_stays(network, lost) if listed else (np.ones(len(shunt), bool), lost)
    if not live.all():
        shunt[~live], rating[~live[circuit.terminals.node]] = 0, math.inf
        vm_min, vm_max = np.where(live, [circuit.vm_min, circuit.vm_max], np.transpose([NO_VOLTAGE_LIMITS]))
        circuit = circuit._replace(vm_min=vm_min.copy(), vm_max=vm_max.copy())
        span = np.where(live[taps.node, None], taps.span, taps.present[:, None])
        taps = taps._replace(span=span, edge_shunt=taps.edge_shunt * live[taps.edge_node])
    running = ~np.isin(network.unit_ids, elements) if listed and network.unit_ids else intact.running
    changed = intact._replace(
        circuit=circuit._replace(shunt=shunt, terminals=circuit.terminals._replace(rating=rating)),
        taps=taps,
        live=live.astype(float),
        running=1.0 * running * live[circuit.unit_node],
        opened=np.array(opened, np.int64),
        response=_response(network, opened),
    )
    return with_tap_effects(changed)


def _what_stays(network: Network, lost: list[int]) -> tuple[Bools, list[int]]:
    """The nodes that are still fed, and the flows to stop. One lost branch stays to each island, idle."""
    tree, n = network.circuit.tree, len(network.node_of)
    ends = {node: (node, up) for node, up in enumerate(tree.parent.tolist())}
    ends |= dict(enumerate(map(tuple, tree.loop_nodes.tolist()), 2 * n))
    joined, gone = Groups(), set(lost)
    for signal, pair in ends.items():
        if signal not in gone:
            joined.join(*pair)
    live = np.array([joined.of(node) for node in range(n)]) == joined.of(0)
    return live, [signal for signal in lost if not joined.join(*ends[signal])]


def _response(network: Network, flows: list[int]) -> Complexes:
    tree = network.circuit.tree
    signals = np.zeros((len(flows), sweep_size(tree)), complex)
    for flow, row in zip(flows, signals, strict=True):
        row[rise_source(flow, len(tree.parent))] = 1
        sweep(tree, row)
    signals = signals[:, : signal_count(tree)]
    return np.asarray(np.linalg.inv(signals[:, flows]) @ signals, complex)
