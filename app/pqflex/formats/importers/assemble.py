"""From a draft to a case: choose the PCC, and keep the part of the grid that belongs to it."""

from collections import defaultdict

from pqflex.formats.importers.draft import Draft, Fields, Source
from pqflex.formats.importers.notes import Imported
from pqflex.formats.importers.settle import settle
from pqflex.model import Case, InputError, validate

_SECOND_FEED = (
    "A region has one PCC, so other external grids that feed the same part are taken as disconnected"
)


def assemble(draft: Draft, pcc: str | None) -> Imported:
    source = _choose_source(draft.sources, pcc)
    neighbours = _neighbours(draft)
    own = _reach({source.bus}, neighbours)
    others = [other for other in draft.sources if other.bus != source.bus]
    if second_feeds := [other.id for other in others if other.bus in own]:
        draft.notes.add(_SECOND_FEED, *second_feeds)
    _leave_out(draft, _reach({other.bus for other in others} - own, neighbours))
    case = validate(Case, {"grid": draft.grid(source.bus), "state": draft.state(source.vm_pu)})
    case = settle(case, draft, source, own)
    return Imported(case, draft.notes.lines())


def _choose_source(sources: list[Source], pcc: str | None) -> Source:
    if not sources:
        raise InputError("the grid has no external grid (slack bus or source) in service: add one at the PCC")
    candidates = sources
    if pcc is not None:
        candidates = [s for s in sources if pcc == s.bus] or [s for s in sources if pcc in (s.id, s.name)]
    if len({source.bus for source in candidates}) == 1:
        return candidates[0]
    choices = "; ".join(f'bus "{s.bus}" ({", ".join(filter(None, (s.id, s.name)))})' for s in sources[:50])
    if pcc is None:
        raise InputError(
            f"the grid has {len(sources)} external grids: choose one with --pcc. They are at {choices}"
        )
    raise InputError(f'pcc "{pcc}" does not name one external grid. They are at {choices}')


def _ends(branch: Fields) -> tuple[str, str]:
    return (
        (branch["hv_bus"], branch["lv_bus"]) if "hv_bus" in branch else (branch["from_bus"], branch["to_bus"])
    )


def _neighbours(draft: Draft) -> dict[str, list[str]]:
    neighbours = defaultdict(list)
    for branch in draft.lines + draft.transformers:
        if branch["in_service"]:
            first, second = _ends(branch)
            neighbours[first].append(second)
            neighbours[second].append(first)
    return neighbours


def _reach(start: set[str], neighbours: dict[str, list[str]]) -> set[str]:
    reached, frontier = set(start), start
    while frontier:
        frontier = {bus for near in frontier for bus in neighbours[near]} - reached
        reached |= frontier
    return reached


def _leave_out(draft: Draft, foreign: set[str]) -> None:
    """Remove the buses that another external grid feeds, and all that touches them."""
    if not foreign:
        return
    before = _ids_by_kind(draft)
    draft.buses = {bus: fields for bus, fields in draft.buses.items() if bus not in foreign}
    draft.lines = [line for line in draft.lines if foreign.isdisjoint(_ends(line))]
    draft.transformers = [unit for unit in draft.transformers if foreign.isdisjoint(_ends(unit))]
    draft.shunts = [shunt for shunt in draft.shunts if shunt["bus"] not in foreign]
    draft.loads = {key: load for key, load in draft.loads.items() if load["bus"] not in foreign}
    draft.ders = {key: der for key, der in draft.ders.items() if der["bus"] not in foreign}
    gone = {kind: before[kind] - ids for kind, ids in _ids_by_kind(draft).items()}
    draft.notes.forget(set().union(*gone.values()))
    counts = [f"{len(ids)} {kind}" for kind, ids in gone.items() if ids]
    draft.notes.add("What another external grid feeds is left out", *counts)


def _ids_by_kind(draft: Draft) -> dict[str, set[str]]:
    return {
        "buses": set(draft.buses),
        "lines": {line["id"] for line in draft.lines},
        "transformers": {unit["id"] for unit in draft.transformers},
        "shunts": {shunt["id"] for shunt in draft.shunts},
        "loads": set(draft.loads),
        "DERs": set(draft.ders),
    }
