"""The voltage of each PCC: from the SV, or else from what the SSH sets."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pqflex.formats.importers.cgmes import readings
from pqflex.formats.importers.cgmes.rdf import Model
from pqflex.formats.importers.draft import Draft, Source
from pqflex.formats.importers.parts import connected_parts, switched_together
from pqflex.model import Grid, PowerFlowError, validate
from pqflex.model.cgmes import CgmesEquipment

_NO_VOLTAGE = (
    "Neither an SV nor a set-point gives the voltage of the PCC, so it is taken as 1 pu. Add the SV for"
)
_REMOTE = "Without an SV, the PCC is taken to be at the set-point of the distant bus that is held by"
_NOT_IN_SV = "The SV lacks a PCC's voltage, or the TP that names its node, so the SSH sets that of"
_IN_PHASE = "Without an SV, PCCs of the same referencePriority are taken to be in phase"
_FROM_POWERS = "Without an SV, a PCC's voltage is the one that gives the power in the SSH, for"


def find_sources(
    draft: Draft, model: Model, pccs: Sequence[CgmesEquipment], nodes: Mapping[str, str]
) -> list[Source]:
    """After `set_powers`. `nodes` has each bus's TopologicalNode, for an SV that comes without its TP."""
    part_of, place_of = connected_parts(draft), switched_together(draft)
    parts: defaultdict[str, list[CgmesEquipment]] = defaultdict(list)
    for link in pccs:
        parts[part_of[_bus(link)]].append(link)
    found: dict[str, Source] = {}
    for part, links in parts.items():
        solved = [source for link in links if (source := _solved(draft, model, link, nodes))]
        if len(solved) < len(links):
            if "SV" in model.times:
                draft.notes.add(_NOT_IN_SV, *(link.id for link in links))
            energised = {bus for bus, other in part_of.items() if other == part}
            solved = _from_set_points(draft, model, links, energised, place_of)
        found |= {source.id: source for source in solved}
    return [found[link.id]._replace(name=model[link.id].name) for link in pccs]


def _bus(link: CgmesEquipment) -> str:
    return next(iter(link.terminals.values()))


def _solved(draft: Draft, model: Model, link: CgmesEquipment, nodes: Mapping[str, str]) -> Source | None:
    ((terminal, bus),) = link.terminals.items()
    node = readings.topological_node(model, terminal, bus) or nodes.get(bus, bus)
    voltage = model.solved("SvVoltage", "TopologicalNode", node)
    vm_pu = readings.per_unit(voltage.optional("v"), draft.kv(bus))
    return Source(link.id, bus, vm_pu, va_deg=voltage.number("angle", 0.0)) if vm_pu else None


def _from_set_points(
    draft: Draft, model: Model, links: list[CgmesEquipment], energised: set[str], place_of: dict[str, str]
) -> list[Source]:
    """As a power flow reads an SSH: the references hold the angle, and the others their power."""
    targets = {link.id: _target(draft, model, link, place_of) for link in links}
    ranks = {link.id: (readings.reference_priority(model[link.id]), not targets[link.id]) for link in links}
    references = [link for link in links if ranks[link.id] == min(ranks.values())]
    if min(ranks.values())[0] == math.inf:
        references = references[:1]
    held = {place_of[_bus(link)] for link in references}
    if len(held) > 1:
        draft.notes.add(_IN_PHASE, *(link.id for link in references))
    if unknown := [link.id for link in references if not targets[link.id]]:
        draft.notes.add(_NO_VOLTAGE, *unknown)
    sources = [Source(link.id, _bus(link), targets[link.id] or 1.0) for link in references]
    others = [link for link in links if link not in references]
    if not others:
        return sources
    draft.notes.add(_FROM_POWERS, *(link.id for link in others))
    voltages = _flow(draft, model, sources, {link.id: (link, targets[link.id]) for link in others}, energised)
    for link in others:
        vm_pu, angle = cmath.polar(voltages[_bus(link)])
        sources.append(Source(link.id, _bus(link), vm_pu, va_deg=math.degrees(angle)))
    return sources


def _target(draft: Draft, model: Model, link: CgmesEquipment, place_of: dict[str, str]) -> float | None:
    watched = link.control_bus if link.control_bus in draft.buses else _bus(link)
    vm_pu = readings.target_pu(model, link.id, link.control, draft.kv(watched))
    if vm_pu and place_of[watched] != place_of[_bus(link)]:
        draft.notes.add(_REMOTE, link.id)
    return vm_pu


def _flow(
    draft: Draft,
    model: Model,
    sources: list[Source],
    others: dict[str, tuple[CgmesEquipment, float | None]],
    energised: set[str],
) -> dict[str, complex]:
    """The voltages, with the other PCCs as loads for the while."""
    from pqflex.formats.importers.tool_flow import solve_as_the_tool  # loads SciPy and numba

    trial = replace(draft, loads=dict(draft.loads), held_vm_pu=dict(draft.held_vm_pu))
    for mrid, (link, vm_pu) in others.items():
        trial.add_load(mrid, _bus(link), readings.consumed_mva(model, mrid, next(iter(link.terminals))) or 0j)
        if vm_pu:
            trial.held_vm_pu[mrid] = vm_pu
    running = trial.loads | {i: der for i, der in draft.ders.items() if i not in draft.ders_out_of_service}
    bus_of = {i: element["bus"] for i, element in running.items() if element["bus"] in energised}
    grid = validate(Grid, draft.case({sources[0].bus: 1})["grid"])
    if (solution := solve_as_the_tool(grid, trial, sources, bus_of, energised)) is None:
        raise PowerFlowError("no voltages at the PCCs give the powers that the SSH has for them: add the SV")
    return solution.voltages
