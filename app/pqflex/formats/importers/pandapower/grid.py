"""pandapower's buses, switches and branches."""

import math
from collections import defaultdict

from pqflex.formats.importers.branches import (
    NO_RATING,
    THREE_WINDINGS,
    Winding,
    add_line,
    add_per_unit_branch,
    add_transformer,
    impedance_percent,
    open_end,
    star_legs,
)
from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.pandapower.tables import Net
from pqflex.formats.importers.pandapower.taps import tap_of, with_tap_table
from pqflex.formats.importers.rows import Row

_SWITCH_ANGLE = complex(2, 1) / math.sqrt(5)  # pandapower's default R/X of a switch is 2
_SWITCHED_TABLES = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_SIDES = ("hv", "mv", "lv")


def add_buses(net: Net, draft: Draft) -> None:
    for row in net.elements("bus"):
        bus, lowest, highest = row.key("index"), row.limit("min_vm_pu"), row.limit("max_vm_pu")
        # 0 and 2 are what pandapower fills in for buses whose limits were never set.
        draft.add_bus(bus, row.positive("vn_kv"), lowest or None, None if highest == 2 else highest)
        if bus in net.dead_buses:
            draft.notes.add("All that is connected to a bus that is out of service is switched off", bus)


def add_branches(net: Net, draft: Draft) -> None:
    switches = _Switches(net, draft)
    for row in net.elements("line"):
        _add_line(net, draft, switches, row)
    for row in net.elements("trafo"):
        _add_transformer(net, draft, switches, with_tap_table(net, draft, row))
    for row in net.elements("trafo3w"):
        _add_three_windings(net, draft, switches, with_tap_table(net, draft, row))
    for row in net.elements("impedance"):
        _add_impedance(net, draft, row)
    switches.refuse_unused()


class _Switches:
    """Switches between buses become lines at once. Those at a branch wait for it."""

    def __init__(self, net: Net, draft: Draft) -> None:
        self._draft = draft
        self._waiting: defaultdict[tuple[str, str], list[Row]] = defaultdict(list)
        self.rating_ka: dict[tuple[str, str], float] = {}
        for row in net.elements("switch"):
            bus, kind = draft.bus_of(row, "bus"), row.text("et")
            if kind == "b":
                ends = bus, draft.bus_of(row, "element")
                closed = row.flag("closed", True) and net.is_on(row, "bus", "element")
                z_ohm = row.number("z_ohm", 0.0) * _SWITCH_ANGLE
                add_line(draft, row.id, ends, z_ohm, i_max_ka=row.limit("in_ka") or None, in_service=closed)
            elif kind in _SWITCHED_TABLES:
                self._waiting[f"{_SWITCHED_TABLES[kind]}-{row.key('element')}", bus].append(row)
            else:
                raise row.fault(f'et must be "b", "l", "t" or "t3", not "{kind}"')

    def end(self, branch: Row, side: str, dead: bool = False) -> str:
        """The bus where a branch ends, which is one of its own behind an open switch."""
        bus = self._draft.bus_of(branch, f"{side}_bus")
        opened = [f"{branch.id}-{side}-switch"] if dead else []
        for switch in self._waiting.pop((branch.id, bus), []):
            if rating := switch.limit("in_ka"):
                self.rating_ka[branch.id, side] = min(rating, self.rating_ka.get((branch.id, side), math.inf))
            if not switch.flag("closed", True):
                opened.insert(0, switch.id)
            else:
                self._draft.notes.add("A closed switch at a branch becomes part of that branch", switch.id)
        return open_end(self._draft, branch.id, side, bus, opened[0]) if opened else bus

    def loading_percent(self, branch: Row, side: str, sn_mva: float) -> float:
        """The loading of a winding at which its switch reaches its rating."""
        rated_ka = sn_mva / (math.sqrt(3) * branch.positive(f"vn_{side}_kv"))
        return 100 * self.rating_ka.get((branch.id, side), math.inf) / rated_ka

    def refuse_unused(self) -> None:
        for (branch_id, bus), switches in self._waiting.items():
            raise switches[0].fault(f'there is no {branch_id} at its bus "{bus}"')


def _add_line(net: Net, draft: Draft, switches: _Switches, row: Row) -> None:
    first, second = (switches.end(row, s, row.key(f"{s}_bus") in net.dead_buses) for s in ("from", "to"))
    length_km, parallel = row.number("length_km"), row.positive("parallel", 1.0)
    z_ohm = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km")) * length_km / parallel
    b_us_per_km = 2 * math.pi * net.f_hz * row.number("c_nf_per_km", 0.0) / 1000
    y_us = complex(row.number("g_us_per_km", 0.0), b_us_per_km) * length_km * parallel
    own_ka = (row.limit("max_i_ka") or math.inf) * parallel * _loading_percent(row) / 100
    rating_ka = min(own_ka, *(switches.rating_ka.get((row.id, side), math.inf) for side in ("from", "to")))
    i_max_ka, in_service = rating_ka if rating_ka < math.inf else None, row.flag("in_service", True)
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


def _loading_percent(row: Row) -> float:
    """A max_loading_percent of 0 means no limit for pandapower's OPF. The rating holds all the same."""
    return (row.limit("max_loading_percent") or 100.0) * row.positive("df", 1.0)


def _add_transformer(net: Net, draft: Draft, switches: _Switches, row: Row) -> None:
    parallel = row.positive("parallel", 1.0)
    sn_mva = row.positive("sn_mva") * parallel
    (hv_tap, hv_deg), (lv_tap, lv_deg) = tap_of(draft, row, "hv"), tap_of(draft, row, "lv")
    add_transformer(
        draft,
        row.id,
        Winding(switches.end(row, "hv"), row.positive("vn_hv_kv"), hv_tap),
        Winding(switches.end(row, "lv"), row.positive("vn_lv_kv"), lv_tap),
        sn_mva,
        _impedance_percent(row, ""),
        pfe_kw=row.number("pfe_kw", 0.0) * parallel,
        i0_percent=abs(row.number("i0_percent", 0.0)),
        shift_deg=row.number("shift_degree", 0.0) + hv_deg - lv_deg,
        max_loading_percent=min(
            _loading_percent(row), *(switches.loading_percent(row, side, sn_mva) for side in ("hv", "lv"))
        ),
        in_service=net.is_on(row, "hv_bus", "lv_bus"),
    )


def _impedance_percent(row: Row, pair: str) -> complex:
    vk, vkr = row.number(f"vk{pair}_percent"), row.number(f"vkr{pair}_percent")
    if abs(vkr) > abs(vk):
        raise row.fault(f"vkr{pair}_percent ({vkr:g}) is above vk{pair}_percent ({vk:g})")
    return impedance_percent(vk, vkr)


def _add_three_windings(net: Net, draft: Draft, switches: _Switches, row: Row) -> None:
    ratings = [row.positive(f"sn_{side}_mva") for side in _SIDES]
    legs = star_legs([_impedance_percent(row, f"_{side}") for side in _SIDES], ratings)
    star_bus = draft.add_inner_bus(f"{row.id}-star", draft.kv(draft.bus_of(row, "hv_bus")))
    loss_side = row.text("loss_side") if row.text("loss_side") in _SIDES else "hv"
    for side, sn_mva, z_percent in zip(_SIDES, ratings, legs, strict=True):
        tap, tap_deg = tap_of(draft, row, side)
        outer = Winding(switches.end(row, side), row.positive(f"vn_{side}_kv"))
        star = Winding(star_bus, row.positive("vn_hv_kv"))
        if row.flag("tap_at_star_point"):
            star = star._replace(tap=1 / tap)
        else:
            outer = outer._replace(tap=tap)
        add_transformer(
            draft,
            f"{row.id}-{side}",
            *((outer, star) if side == "hv" else (star, outer)),
            sn_mva,
            z_percent,
            pfe_kw=row.number("pfe_kw", 0.0) if side == loss_side else 0.0,
            i0_percent=abs(row.number("i0_percent", 0.0)) if side == loss_side else 0.0,
            shift_deg=tap_deg if side == "hv" else row.number(f"shift_{side}_degree", 0.0) - tap_deg,
            max_loading_percent=min(_loading_percent(row), switches.loading_percent(row, side, sn_mva)),
            in_service=net.is_on(row, f"{side}_bus"),
        )
    draft.notes.add(THREE_WINDINGS, row.id)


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
