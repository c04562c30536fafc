"""pandapower's transformers, with two windings and with three."""

from pqflex.formats.importers.branches import (
    THREE_WINDINGS,
    Winding,
    add_transformer,
    add_winding_shunt,
    impedance_percent,
    magnetising_pu,
    star_legs,
)
from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.pandapower.switches import Switches, allowed_percent
from pqflex.formats.importers.pandapower.tables import Net
from pqflex.formats.importers.pandapower.taps import tap_of, taps_of, with_tap_table
from pqflex.formats.importers.rows import Row

_SIDES = ("hv", "mv", "lv")
_UNEVEN = "A leakage impedance that is split unevenly shifts no-load power between two shunts, at"
_STAR_TAP = (
    "A tap at the star point is applied, although pandapower ignores it while tap_step_degree is NaN, in"
)
_NO_LOSSES = (
    "As in pandapower, a three-winding transformer whose loss_side is no winding has no no-load power, "
    'unless the net saves the option trafo3w_losses="star"'
)


def add_two_windings(net: Net, draft: Draft, switches: Switches, row: Row) -> None:
    row = with_tap_table(net, draft, row)
    parallel = row.positive("parallel", 1.0)
    sn_mva, z_percent = row.positive("sn_mva") * parallel, _impedance_percent(row, "")
    pfe_kw, i0_percent = row.number("pfe_kw", 0.0) * parallel, abs(row.number("i0_percent", 0.0))
    (hv_tap, hv_deg), (lv_tap, lv_deg) = tap_of(draft, row, "hv"), tap_of(draft, row, "lv")
    hv = Winding(switches.end(row, "hv"), row.positive("vn_hv_kv"), hv_tap, taps_of(net, row, "hv"))
    lv = Winding(switches.end(row, "lv"), row.positive("vn_lv_kv"), lv_tap, taps_of(net, row, "lv"))
    in_service = net.is_on(row, "hv_bus", "lv_bus") and switches.leave_on(row, "hv", "lv")
    shares = [row.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")]
    y_pu = magnetising_pu(sn_mva, pfe_kw, i0_percent)
    if shares != [0.5, 0.5] and y_pu and z_percent and net.options.text("trafo_model") != "pi":
        z_percent, *more_pu = _t_as_pi(z_percent, y_pu, *shares)
        for side, winding, y_more in zip(("hv", "lv"), (hv, lv), more_pu, strict=True):
            add_winding_shunt(draft, f"{row.id}-{side}-shunt", winding, y_more * sn_mva, in_service)
        draft.notes.add(_UNEVEN, row.id)
    add_transformer(
        draft,
        row.id,
        hv,
        lv,
        sn_mva,
        z_percent,
        pfe_kw=pfe_kw,
        i0_percent=i0_percent,
        shift_deg=_shift_deg(net, row, "shift_degree") + hv_deg - lv_deg,
        max_loading_percent=min(
            allowed_percent(row), *(switches.loading_percent(row, side, sn_mva) for side in ("hv", "lv"))
        ),
        in_service=in_service,
    )


def _t_as_pi(z_percent: complex, y_pu: complex, r_share: float, x_share: float) -> tuple[complex, ...]:
    """The pi model's impedance, and what its two admittances have beyond half of the T model's."""
    z_hv = complex(z_percent.real * r_share, z_percent.imag * x_share) / 100
    z_lv = z_percent / 100 - z_hv
    series = z_hv + z_lv + z_hv * z_lv * y_pu
    return 100 * series, y_pu * (z_lv / series - 0.5), y_pu * (z_hv / series - 0.5)


def _shift_deg(net: Net, row: Row, column: str) -> float:
    return row.number(column, 0.0) if net.has_angles else 0.0


def _impedance_percent(row: Row, pair: str) -> complex:
    vk, vkr = row.number(f"vk{pair}_percent"), row.number(f"vkr{pair}_percent")
    if abs(vkr) > abs(vk):
        raise row.fault(f"vkr{pair}_percent ({vkr:g}) is above vk{pair}_percent ({vk:g})")
    return impedance_percent(vk, vkr)


def add_three_windings(net: Net, draft: Draft, switches: Switches, row: Row) -> None:
    row = with_tap_table(net, draft, row)
    ratings = [row.positive(f"sn_{side}_mva") for side in _SIDES]
    legs = star_legs([_impedance_percent(row, f"_{side}") for side in _SIDES], ratings)
    star_bus = draft.add_inner_bus(f"{row.id}-star", draft.kv(draft.bus_of(row, "hv_bus")))
    centre = Winding(star_bus, row.positive("vn_hv_kv"))
    loss_side = _place_losses(net, draft, row, centre)
    for side, sn_mva, z_percent in zip(_SIDES, ratings, legs, strict=True):
        (tap, tap_deg), taps = tap_of(draft, row, side), taps_of(net, row, side)
        outer, star = Winding(switches.end(row, side), row.positive(f"vn_{side}_kv")), centre
        if row.flag("tap_at_star_point"):
            star = star._replace(tap=1 / tap, taps=tuple(1 / other for other in taps))
            if tap != 1 and row.limit("tap_step_degree") is None and not row.flag("tap_dependency_table"):
                draft.notes.add(_STAR_TAP, f"{row.id}-{side}")
        else:
            outer = outer._replace(tap=tap, taps=taps)
        add_transformer(
            draft,
            f"{row.id}-{side}",
            *((outer, star) if side == "hv" else (star, outer)),
            sn_mva,
            z_percent,
            pfe_kw=row.number("pfe_kw", 0.0) if side == loss_side else 0.0,
            i0_percent=abs(row.number("i0_percent", 0.0)) if side == loss_side else 0.0,
            shift_deg=tap_deg if side == "hv" else _shift_deg(net, row, f"shift_{side}_degree") - tap_deg,
            max_loading_percent=min(allowed_percent(row), switches.loading_percent(row, side, sn_mva)),
            in_service=net.is_on(row, f"{side}_bus") and switches.leave_on(row, side),
        )
    draft.notes.add(THREE_WINDINGS, row.id)


def _place_losses(net: Net, draft: Draft, row: Row, star: Winding) -> str:
    """Return the winding that takes the no-load power, or put that at the star point."""
    saved = net.options.text("trafo3w_losses").lower() or "hv"
    side = row.text("loss_side") or saved
    if side not in _SIDES and saved == "star":
        sn_mva = row.positive("sn_hv_mva")
        y_pu = magnetising_pu(sn_mva, row.number("pfe_kw", 0.0), row.number("i0_percent", 0.0))
        add_winding_shunt(draft, f"{row.id}-no-load", star, y_pu * sn_mva, row.flag("in_service", True))
    elif side not in _SIDES:
        draft.notes.add(_NO_LOSSES, row.id)
    return side
