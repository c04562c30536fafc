"""Lines and transformers of other tools, as the lines and transformers of a draft."""

import cmath
import math
from typing import NamedTuple

from pqflex.formats.importers.draft import Draft, TapChanger, given
from pqflex.model.regulator import MOST_POSITIONS

NO_RATING = "Without a rating in the file, the current is not limited in"
THREE_WINDINGS = "A three-winding transformer becomes three transformers around a star point"
_SELF_LOOP = "A branch from a bus to itself becomes a shunt of what it consumes"
_UNLIMITED_PERCENT = 1e6  # a transformer always has a rating
_NEGATIVE_RESISTANCE = "A negative resistance is taken as 0 in"
_OPEN_END = "A branch that is open at one end keeps its charging, and ends at a bus of its own"


class Winding(NamedTuple):
    """One side of a transformer. The tap scales its rated voltage."""

    bus: str
    vn_kv: float
    tap: float = 1.0
    taps: tuple[float, ...] = ()  # the tap at each position of its tap changer


def add_line(
    draft: Draft,
    line_id: str,
    ends: tuple[str, str],
    z_ohm: complex = 0j,
    y_us: complex = 0j,
    *,
    i_max_ka: float | None = None,
    in_service: bool = True,
) -> None:
    """Add a pi model. Its conductance, which a pqflex line does not have, becomes a shunt at each end."""
    if ends[0] == ends[1]:
        _add_self_loop(draft, line_id, ends[0], y_us * 1e-6 * draft.kv(ends[0]) ** 2, in_service)
        return
    if z_ohm.real < 0:
        draft.notes.add(_NEGATIVE_RESISTANCE, line_id)
    draft.lines.append(
        given(
            id=line_id,
            from_bus=ends[0],
            to_bus=ends[1],
            r_ohm=max(z_ohm.real, 0.0),
            x_ohm=z_ohm.imag,
            b_us=y_us.imag,
            i_max_ka=i_max_ka,
            in_service=in_service,
        )
    )
    if y_us.real:
        draft.notes.add("A line's conductance becomes a shunt at each end", line_id)
        for side, bus in zip(("from", "to"), ends, strict=True):
            draft.add_shunt(f"{line_id}-{side}", bus, y_us.real * 1e-6 * draft.kv(bus) ** 2 / 2, in_service)


def _add_self_loop(draft: Draft, branch_id: str, bus: str, y_mva: complex, in_service: bool) -> None:
    draft.add_shunt(branch_id, bus, y_mva.conjugate(), in_service)
    draft.notes.add(_SELF_LOOP, branch_id)


def open_end(draft: Draft, branch_id: str, side: str, bus: str, switch_id: str) -> str:
    """Put an open switch between a bus and a branch, and return the bus where the branch now ends."""
    end = draft.add_inner_bus(f"{branch_id}-{side}", draft.kv(bus))
    add_line(draft, switch_id, (bus, end), in_service=False)
    draft.notes.add(_OPEN_END, branch_id)
    return end


def add_transformer(
    draft: Draft,
    transformer_id: str,
    hv: Winding,
    lv: Winding,
    sn_mva: float,
    z_percent: complex,
    *,
    pfe_kw: float = 0.0,
    i0_percent: float = 0.0,
    shift_deg: float = 0.0,
    max_loading_percent: float = 100.0,
    in_service: bool = True,
) -> None:
    """Add a pi model between two ideal transformers, one for each tap. `lv` lags by the shift."""
    if hv.bus == lv.bus:
        y_pu = magnetising_pu(sn_mva, pfe_kw, i0_percent)
        hv_pu, lv_pu = _inner_pu(draft, hv), _inner_pu(draft, lv)
        across_pu = abs(cmath.rect(hv_pu, -math.radians(shift_deg)) - lv_pu)
        y_pu = y_pu * (hv_pu**2 + lv_pu**2) / 2 + (100 * across_pu**2 / z_percent if across_pu else 0)
        _add_self_loop(draft, transformer_id, hv.bus, y_pu * sn_mva, in_service)
        return
    if draft.kv(hv.bus) < draft.kv(lv.bus):
        hv, lv, shift_deg = lv, hv, -shift_deg
    if hv.taps:
        draft.tap_changers[transformer_id] = TapChanger(tuple(tap / lv.tap for tap in hv.taps))
    elif lv.taps:
        ratios = tuple(hv.tap / tap for tap in lv.taps) if all(lv.taps) else ()
        draft.tap_changers[transformer_id] = TapChanger(ratios, on_lv_side=True)
    # pqflex has its only tap on the high-voltage side; moving one there rescales the pi model.
    scale = lv.tap**2
    if z_percent.real < 0:
        draft.notes.add(_NEGATIVE_RESISTANCE, transformer_id)
    z_percent = complex(max(z_percent.real, 0.0), z_percent.imag) * scale
    if z_percent.imag < 0 or not z_percent:
        lv, z_percent = _with_series_capacitor(draft, transformer_id, lv, sn_mva, z_percent)
    draft.transformers.append(
        given(
            id=transformer_id,
            hv_bus=hv.bus,
            lv_bus=lv.bus,
            sn_mva=sn_mva,
            vn_hv_kv=hv.vn_kv,
            vn_lv_kv=lv.vn_kv,
            vk_percent=abs(z_percent),
            vkr_percent=z_percent.real,
            pfe_kw=pfe_kw / scale,
            i0_percent=max(i0_percent, pfe_kw / sn_mva / 10) / scale,
            shift_deg=shift_deg + 0.0,
            tap_ratio=hv.tap / lv.tap,
            max_loading_percent=max_loading_percent,
            in_service=in_service,
        )
    )


def magnetising_pu(sn_mva: float, pfe_kw: float, i0_percent: float) -> complex:
    """The no-load admittance, relative to the rating."""
    conductance = pfe_kw / 1000 / sn_mva
    return complex(conductance, -math.sqrt(max((i0_percent / 100) ** 2 - conductance**2, 0)))


def _inner_pu(draft: Draft, winding: Winding) -> float:
    """The voltage behind a winding's ideal transformer, for 1 pu at its bus."""
    return draft.kv(winding.bus) / (winding.vn_kv * winding.tap)


def add_winding_shunt(
    draft: Draft, shunt_id: str, winding: Winding, y_mva: complex, in_service: bool
) -> None:
    """Add an admittance that is given at the winding's voltage."""
    draft.add_shunt(shunt_id, winding.bus, y_mva.conjugate() * _inner_pu(draft, winding) ** 2, in_service)


def tap_positions(lowest: float | None, highest: float | None) -> range:
    """The whole positions between two ends, in either order. Empty, if they make no tap changer."""
    if lowest is None or highest is None or abs(highest - lowest) >= MOST_POSITIONS:
        return range(0)
    positions = range(math.ceil(min(lowest, highest)), math.floor(max(lowest, highest)) + 1)
    return positions if len(positions) > 1 else range(0)


def _with_series_capacitor(
    draft: Draft, transformer_id: str, lv: Winding, sn_mva: float, z_percent: complex
) -> tuple[Winding, complex]:
    """A transformer's reactance must be positive, so a line in series takes the rest."""
    kept_percent = 0.1
    inner = draft.add_inner_bus(f"{transformer_id}-inner", draft.kv(lv.bus))
    x_ohm = (z_percent.imag - kept_percent) / 100 * lv.vn_kv**2 / sn_mva
    add_line(draft, f"{transformer_id}-series", (inner, lv.bus), 1j * x_ohm)
    draft.notes.add("A negative reactance becomes a line in series with", transformer_id)
    return lv._replace(bus=inner), complex(z_percent.real, kept_percent)


def add_per_unit_branch(
    draft: Draft,
    branch_id: str,
    ends: tuple[str, str],
    base_mva: float,
    z_pu: complex,
    y_pu: complex = 0j,
    *,
    ratio: float = 1.0,
    shift_deg: float = 0.0,
    rating_mva: float | None = None,
    in_service: bool = True,
) -> None:
    """Add a pi model behind an ideal transformer at its first end: a line where it can be one."""
    from_kv, to_kv = draft.kv(ends[0]), draft.kv(ends[1])
    if rating_mva is None:
        draft.notes.add(NO_RATING, branch_id)
    if from_kv == to_kv and ratio == 1 and shift_deg == 0:
        base_ohm = to_kv**2 / base_mva
        i_max_ka = rating_mva and rating_mva / (math.sqrt(3) * to_kv)
        y_us = y_pu / base_ohm * 1e6
        add_line(draft, branch_id, ends, z_pu * base_ohm, y_us, i_max_ka=i_max_ka, in_service=in_service)
        return
    # As a base, the power that keeps the short-circuit voltage at a usual 10 %.
    sn_mva = min(rating_mva or base_mva, 0.1 * base_mva / abs(z_pu) if z_pu else math.inf)
    add_transformer(
        draft,
        branch_id,
        Winding(ends[0], from_kv, ratio),
        Winding(ends[1], to_kv),
        sn_mva,
        100 * z_pu * sn_mva / base_mva,
        shift_deg=shift_deg,
        max_loading_percent=100 * rating_mva / sn_mva if rating_mva else _UNLIMITED_PERCENT,
        in_service=in_service,
    )
    half_mva = y_pu.conjugate() * base_mva / 2
    draft.add_shunt(f"{branch_id}-from", ends[0], half_mva / ratio**2, in_service)
    draft.add_shunt(f"{branch_id}-to", ends[1], half_mva, in_service)


def impedance_percent(vk_percent: float, vkr_percent: float) -> complex:
    """The reactance takes the sign of the short-circuit voltage."""
    return complex(vkr_percent, math.copysign(math.sqrt(max(vk_percent**2 - vkr_percent**2, 0)), vk_percent))


def star_legs(pairs: list[complex], sn_mva: list[float]) -> list[complex]:
    """The legs of a three-winding transformer's star, each relative to its own winding's rating.

    `pairs` holds the impedances 1-2, 2-3 and 3-1, each relative to the smaller rating of its pair.
    """
    per_mva = [pairs[i] / min(sn_mva[i], sn_mva[(i + 1) % 3]) for i in range(3)]
    return [(per_mva[i] + per_mva[i - 1] - per_mva[i - 2]) / 2 * sn_mva[i] for i in range(3)]
