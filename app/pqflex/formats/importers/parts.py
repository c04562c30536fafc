"""Which buses of a draft hang together."""

from collections import defaultdict
from collections.abc import Iterable

from pqflex.formats.importers.draft import Draft, Fields

_SWITCH_PU = 1e-9  # on 1 MVA. An impedance below this is none


def ends_of(branch: Fields) -> tuple[str, str]:
    return (
        (branch["hv_bus"], branch["lv_bus"]) if "hv_bus" in branch else (branch["from_bus"], branch["to_bus"])
    )


def connected_parts(draft: Draft) -> dict[str, str]:
    """For each bus, the first bus of all that branches in service join it to."""
    return _groups(draft, draft.lines + draft.transformers)


def switched_together(draft: Draft, also: Iterable[str] = ()) -> dict[str, str]:
    """For each bus, the first bus of all that lines without impedance, or those in `also`, join it to."""
    named = set(also)
    return _groups(draft, [line for line in draft.lines if line["id"] in named or _is_switch(draft, line)])


def _is_switch(draft: Draft, line: Fields) -> bool:
    return abs(complex(line["r_ohm"], line["x_ohm"])) < _SWITCH_PU * draft.kv(line["to_bus"]) ** 2


def _groups(draft: Draft, branches: list[Fields]) -> dict[str, str]:
    neighbours = defaultdict(list)
    for branch in branches:
        if branch["in_service"]:
            first, second = ends_of(branch)
            neighbours[first].append(second)
            neighbours[second].append(first)
    group_of: dict[str, str] = {}
    for leader in draft.buses:
        waiting = [leader]
        while waiting:
            if (bus := waiting.pop()) not in group_of:
                group_of[bus] = leader
                waiting += neighbours[bus]
    return group_of
