"""Lines and switches."""

import math

from pqflex.formats.importers.branches import NO_RATING, add_line, add_per_unit_branch
from pqflex.formats.importers.cgmes.conversion import Conversion
from pqflex.formats.importers.cgmes.limits import current_limit_ka
from pqflex.formats.importers.cgmes.rdf import Item
from pqflex.formats.importers.cgmes.readings import is_closed

LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
SWITCHES = (
    *("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "DisconnectingCircuitBreaker"),
    *("Fuse", "Jumper", "ProtectedSwitch", "Recloser", "Sectionaliser"),
)

_BASE_MVA = 100
_BETWEEN_LEVELS = "A line between different nominal voltages becomes a transformer that changes no voltage"


def add_lines(conversion: Conversion) -> None:
    for item in conversion.model.all(*LINES):
        z_ohm = complex(item.number("r"), item.number("x"))
        reverse_ohm = complex(item.number("r21", z_ohm.real), item.number("x21", z_ohm.imag))
        if reverse_ohm and abs(reverse_ohm - z_ohm) > 1e-6 * abs(z_ohm):
            raise item.fault(
                "has an impedance that differs by direction (r21, x21), which pqflex cannot model"
            )
        _add(conversion, item, "branch", z_ohm, item.pair("gch", "bch"))
    for item in conversion.model.all(*SWITCHES):
        first, second = (conversion.bus_of[terminal.id] for terminal in conversion.terminals(item, 2))
        if first != second:
            _add(conversion, item, "switch", 0j, 0j)
        elif conversion.model[first].kind != "ConnectivityNode":
            conversion.settings[item.id] = first, {"open": float(not is_closed(item))}


def _add(conversion: Conversion, item: Item, role: str, z_ohm: complex, y_siemens: complex) -> None:
    draft, terminals = conversion.draft, conversion.terminals(item, 2)
    ends = conversion.bus_of[terminals[0].id], conversion.bus_of[terminals[1].id]
    limits = [current_limit_ka(conversion, item, terminal) for terminal in terminals]
    limits.append(item.number("ratedCurrent", 0.0) / 1000)
    i_max_ka = min((limit for limit in limits if limit and limit > 0), default=None)
    from_kv, to_kv = map(draft.kv, ends)
    with conversion.linking(item.id, role, terminals):
        if from_kv == to_kv:
            add_line(draft, item.id, ends, z_ohm, y_siemens * 1e6, i_max_ka=i_max_ka)
            if i_max_ka is None and role == "branch":
                draft.notes.add(NO_RATING, item.id)
        elif not 0.1 <= to_kv / from_kv <= 10:
            raise item.fault(
                f"joins {from_kv:g} kV and {to_kv:g} kV: correct a BaseVoltage, or make it a transformer"
            )
        else:
            rating_mva = i_max_ka and math.sqrt(3) * i_max_ka * min(from_kv, to_kv)
            z_pu, y_pu = z_ohm * _BASE_MVA / to_kv**2, y_siemens * to_kv**2 / _BASE_MVA
            add_per_unit_branch(
                draft, item.id, ends, _BASE_MVA, z_pu, y_pu, ratio=to_kv / from_kv, rating_mva=rating_mva
            )
            draft.notes.add(_BETWEEN_LEVELS, item.id)
