"""A draft's power flow as its own tool solves it: held voltages, their Q limits, and source impedances."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pqflex.formats.importers import newton
from pqflex.formats.importers.draft import Draft, Limits, Source, VoltageDependence, power_of
from pqflex.formats.importers.parts import switched_together
from pqflex.model import Grid
from pqflex.network.branches import per_unit_branches

Range = tuple[float, float]

_UNLIMITED = (-math.inf, math.inf)
_RELEASES = 3  # which ends any cycling
_STIFF_PU = 1e-12


class Solution(NamedTuple):
    voltages: dict[str, complex]  # by bus
    powers: dict[str, complex]  # of the loads and units that it changes, each in its own sign
    holders: list[str]
    at_limit: list[str]  # the holders that have given up


def solve_as_the_tool(
    grid: Grid, draft: Draft, sources: list[Source], bus_of: dict[str, str], energised: set[str]
) -> Solution | None:
    """`bus_of` holds the loads and units that run."""
    place_of = switched_together(draft)
    places: dict[str, int] = {}
    node_of = {bus: places.setdefault(place_of[bus], len(places)) for bus in draft.buses if bus in energised}
    with np.errstate(all="ignore"):
        nodes = _network(grid, draft, sources, node_of)
        holders, holds = _holders(draft, bus_of, node_of, nodes)
        held_ids = [i for ids in holders.values() for i in ids]
        holding = set(held_ids)
        parts = {i: _parts(draft, i, i in holding) for i in bus_of}
        for element_id, bus in bus_of.items():
            nodes.powers[:, node_of[bus]] += _sign(draft, element_id) * parts[element_id]
        try:
            voltage, q_mvar, at_limit = _solve_within_limits(draft, nodes, holders, holds)
        except newton.NoSolutionError:
            return None
    powers = {
        i: complex(parts[i] @ abs(voltage[node_of[bus]]) ** np.arange(3)) + 1j * q_mvar.get(i, 0.0)
        for i, bus in bus_of.items()
        if i in holding or i in draft.voltage_dependent
    }
    return Solution(
        {bus: complex(voltage[node]) for bus, node in node_of.items()}, powers, held_ids, at_limit
    )


def _network(grid: Grid, draft: Draft, sources: list[Source], node_of: dict[str, int]) -> newton.Nodes:
    """A source with an impedance gets a node of its own, after those of the buses."""
    count, slack = max(node_of.values()) + 1, dict[int, complex]()
    sections: list[tuple[int, int, complex, complex]] = []  # start, end, impedance, ratio
    for source in sources:
        node, z_pu = node_of[source.bus], source.z_ohm / draft.kv(source.bus) ** 2
        if abs(z_pu) > _STIFF_PU:
            sections.append((count, node, z_pu, 1))
            node, count = count, count + 1
        slack.setdefault(node, source.phasor)
    shunt = np.zeros(count, complex)
    for bank in grid.shunts:
        if bank.in_service and bank.bus in node_of:
            shunt[node_of[bank.bus]] += complex(bank.p_mw, -bank.q_mvar)
    taps = {unit.id: unit.tap_ratio for unit in grid.transformers}
    for branch in per_unit_branches(grid, {bus.id: node_of.get(bus.id, -1) for bus in grid.buses}):
        if branch.in_service and branch.start >= 0:
            ratio = branch.ratio * taps.get(branch.id, 1.0)
            shunt[branch.start] += branch.half_shunt / abs(ratio) ** 2
            shunt[branch.end] += branch.half_shunt
            if branch.start != branch.end or branch.id in taps:
                sections.append((branch.start, branch.end, branch.impedance, ratio))
    starts, ends, impedances, ratios = np.array(sections, complex).reshape(-1, 4).T
    rows = np.tile(np.arange(len(sections)), 2)
    columns = np.concatenate([starts, ends]).real.astype(int)
    across = sparse.csr_array(
        (np.r_[1 / ratios, -np.ones(len(sections))], (rows, columns)), (len(sections), count)
    )
    series = across.conj().T @ across.multiply(1 / impedances[:, None])
    return newton.Nodes(series.tocsr(), shunt, slack, np.zeros((3, count), complex))


def _holders(
    draft: Draft, bus_of: dict[str, str], node_of: dict[str, int], nodes: newton.Nodes
) -> tuple[dict[int, list[str]], dict[int, newton.Hold]]:
    """By node: what holds a voltage from there, and which voltage. None has a say over a source's."""
    holders: defaultdict[int, list[str]] = defaultdict(list)
    holds: dict[int, newton.Hold] = {}
    for element_id, vm_pu in draft.held_vm_pu.items():
        if (bus := bus_of.get(element_id)) is not None:
            node, watched = node_of[bus], node_of.get(draft.held_at.get(element_id, bus))
            if watched is not None and node not in nodes.slack and watched not in nodes.slack:
                holders[node].append(element_id)
                holds.setdefault(node, newton.Hold(watched, vm_pu))
    return holders, holds


def _sign(draft: Draft, element_id: str) -> int:
    """What makes its power an injection."""
    return -1 if element_id in draft.loads else 1


def _parts(draft: Draft, element_id: str, holds: bool) -> NDArray[np.complex128]:
    """The constant part of its power, and those that go with V and V². The Q of a holder is not given."""
    dependent = draft.voltage_dependent.get(element_id, VoltageDependence())
    power = power_of(draft.loads.get(element_id) or draft.outputs[element_id])
    parts = np.array([power - sum(dependent), *dependent])
    return parts.real.astype(complex) if holds else parts


def _solve_within_limits(
    draft: Draft, nodes: newton.Nodes, holders: dict[int, list[str]], holds: dict[int, newton.Hold]
) -> tuple[newton.Complexes, dict[str, float], list[str]]:
    """The voltages, each holder's Q, and the holders that have given up."""
    ranges = {node: [_enforced(draft, i) for i in ids] for node, ids in holders.items()}
    totals = {
        node: (sum(low for low, _ in each), sum(high for _, high in each)) for node, each in ranges.items()
    }
    voltage, stuck = _solve_until_held(nodes, holds, totals, _RELEASES if draft.releases_q_limits else 0)
    needed, q_mvar = nodes.surplus(voltage).imag, dict[str, float]()
    for node, ids in holders.items():
        if set(ranges[node]) == {_UNLIMITED}:
            ranges[node] = [draft.given_limits.get(i, Limits()).q_range_mvar for i in ids]
        shares = _shares(stuck.get(node, float(needed[node])), ranges[node])
        q_mvar |= {i: _sign(draft, i) * share for i, share in zip(ids, shares, strict=True)}
    return voltage, q_mvar, [i for node in stuck for i in holders[node]]


def _solve_until_held(
    nodes: newton.Nodes, holds: dict[int, newton.Hold], limits: dict[int, Range], releases: int
) -> tuple[newton.Complexes, dict[int, float]]:
    """The voltages, and the Q of the nodes that are stuck at a limit. Each may come free `releases` times."""
    voltage, stuck, released = newton.unloaded(nodes), dict[int, float](), Counter[int]()
    while True:
        powers = nodes.powers.copy()
        powers[0, list(stuck)] += 1j * np.array(list(stuck.values()))
        held = {node: hold for node, hold in holds.items() if node not in stuck}
        voltage = newton.solve(nodes._replace(powers=powers), held, voltage)
        needed = nodes.surplus(voltage).imag
        possible = {node: float(np.clip(needed[node], *limits[node])) for node in held}
        if short := {node: q_mvar for node, q_mvar in possible.items() if q_mvar != needed[node]}:
            stuck |= short
            continue
        passed = [
            node
            for node, q_mvar in stuck.items()
            if released[node] < releases
            and limits[node][0] < limits[node][1]
            and (abs(voltage[holds[node].node]) > holds[node].vm_pu) == (q_mvar == limits[node][1])
        ]
        if not passed:
            return voltage, stuck
        released.update(passed)
        stuck = {node: q_mvar for node, q_mvar in stuck.items() if node not in passed}


def _enforced(draft: Draft, element_id: str) -> Range:
    """As an injection."""
    lowest, highest = draft.enforced_q_mvar.get(element_id, _UNLIMITED)
    return (-highest, -lowest) if element_id in draft.loads else (lowest, highest)


def _shares(total: float, ranges: list[Range]) -> list[float]:
    """Equal shares, as far as each one's range allows. What all ranges together lack is spread equally."""
    lowest, highest = np.array(ranges).T
    edges = np.concatenate([lowest, highest, [0.0]])
    edges = np.unique(edges[np.isfinite(edges)])
    reach = abs(total) + np.abs(edges).max() * (len(ranges) + 1) + 1
    levels = np.r_[-reach, edges, reach]
    totals = [np.clip(level, lowest, highest).sum() for level in levels]
    shares = np.clip(np.interp(total, totals, levels), lowest, highest)
    return [float(share) for share in shares + (total - shares.sum()) / len(ranges)]
