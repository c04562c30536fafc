"""pandapower's buses and branches."""

import math

from pqflex.formats.importers.branches import NO_RATING, add_line, add_per_unit_branch
from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.pandapower.switches import Switches, allowed_percent
from pqflex.formats.importers.pandapower.tables import Net
from pqflex.formats.importers.pandapower.transformers import add_three_windings, add_two_windings
from pqflex.formats.importers.rows import Row

_COPPER_PER_KELVIN = 0.004  # pandapower's alpha, for a net without that column


def add_buses(net: Net, draft: Draft) -> None:
    for row in net.elements("bus"):
        bus, lowest, highest = row.key("index"), row.limit("min_vm_pu"), row.limit("max_vm_pu")
        # 0 and 2 are what pandapower fills in for buses whose limits were never set.
        draft.add_bus(bus, row.positive("vn_kv"), lowest or None, None if highest == 2 else highest)
        if bus in net.dead_buses:
            draft.notes.add("All that is connected to a bus that is out of service is switched off", bus)


def add_branches(net: Net, draft: Draft) -> None:
    switches = Switches(net, draft)
    for row in net.elements("line"):
        _add_line(net, draft, switches, row)
    for row in net.elements("trafo"):
        add_two_windings(net, draft, switches, row)
    for row in net.elements("trafo3w"):
        add_three_windings(net, draft, switches, row)
    for row in net.elements("impedance"):
        _add_impedance(net, draft, row)
    switches.refuse_unused()


def _add_line(net: Net, draft: Draft, switches: Switches, row: Row) -> None:
    first, second = (switches.end(row, s, row.key(f"{s}_bus") in net.dead_buses) for s in ("from", "to"))
    length_km, parallel = row.number("length_km"), row.positive("parallel", 1.0)
    r_ohm_per_km = row.number("r_ohm_per_km") * _warming(net, row)
    z_ohm = complex(r_ohm_per_km, row.number("x_ohm_per_km")) * length_km / parallel
    b_us_per_km = 2 * math.pi * net.f_hz * row.number("c_nf_per_km", 0.0) / 1000
    y_us = complex(row.number("g_us_per_km", 0.0), b_us_per_km) * length_km * parallel
    own_ka = (row.limit("max_i_ka") or math.inf) * parallel * allowed_percent(row) / 100
    rating_ka = min(own_ka, *(switches.rating_ka.get((row.id, side), math.inf) for side in ("from", "to")))
    i_max_ka = rating_ka if rating_ka < math.inf else None
    in_service = row.flag("in_service", True) and switches.leave_on(row, "from", "to")
    if draft.kv(first) != draft.kv(second):  # pandapower takes the ohms at the first bus's voltage
        base_ohm, rating_mva = draft.kv(first) ** 2, i_max_ka and math.sqrt(3) * draft.kv(first) * i_max_ka
        z_pu, y_pu = z_ohm / base_ohm, y_us * 1e-6 * base_ohm
        add_per_unit_branch(
            draft, row.id, (first, second), 1, z_pu, y_pu, rating_mva=rating_mva, in_service=in_service
        )
        draft.notes.add("A line between two voltage levels becomes a transformer", row.id)
        return
    if i_max_ka is None:
        draft.notes.add(NO_RATING, row.id)
    add_line(draft, row.id, (first, second), z_ohm, y_us, i_max_ka=i_max_ka, in_service=in_service)


def _warming(net: Net, row: Row) -> float:
    """The factor on a line's resistance, which is given at 20 °C."""
    if not net.options.flag("consider_line_temperature"):
        return 1.0
    per_kelvin = row.number("alpha", 0.0) if "alpha" in row.values else _COPPER_PER_KELVIN
    return 1 + per_kelvin * (row.number("temperature_degree_celsius", 20.0) - 20)


def _add_impedance(net: Net, draft: Draft, row: Row) -> None:
    z_pu = complex(row.number("rft_pu"), row.number("xft_pu"))
    in_service = net.is_on(row, "from_bus", "to_bus")
    back_pu = complex(row.number("rtf_pu", z_pu.real), row.number("xtf_pu", z_pu.imag))
    if in_service and abs(back_pu - z_pu) > 1e-9 * abs(z_pu):
        raise row.fault("its impedance differs by direction, which pqflex cannot model: make the two equal")
    ends, sn_mva = (draft.bus_of(row, "from_bus"), draft.bus_of(row, "to_bus")), row.positive("sn_mva")
    add_per_unit_branch(draft, row.id, ends, sn_mva, z_pu, in_service=in_service)
    for side, bus in zip(("from", "to"), ends, strict=True):
        consumed_pu = complex(row.number(f"g{side[0]}_pu", 0.0), -row.number(f"b{side[0]}_pu", 0.0))
        draft.add_shunt(f"{row.id}-{side}", bus, consumed_pu * sn_mva, in_service)
