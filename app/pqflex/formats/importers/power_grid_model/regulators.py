"""power-grid-model's regulators: of taps, and of a generator's or load's voltage."""

import math

from pqflex.formats.importers.draft import Draft, Limits, TapControl, power_of
from pqflex.formats.importers.regulators import TIED_TO_PRESENT_TAP
from pqflex.formats.importers.rows import Row

_TAPS, _VOLTAGE = REGULATORS = "transformer_tap_regulator", "voltage_regulator"
_REGULATED = {
    _TAPS: ("transformer", "three_winding_transformer"),
    _VOLTAGE: ("sym_gen", "asym_gen", "sym_load", "asym_load"),
}
_COMPENSATION = (
    "Line drop compensation is not followed: the dead band is widened by that drop at the rated current, for"
)


def read_regulators(draft: Draft, regulators: dict[str, list[Row]], tables: dict[str, list[Row]]) -> None:
    for component, add in (_TAPS, _add_tap_regulator), (_VOLTAGE, _add_voltage_regulator):
        if not regulators[component]:
            continue
        objects = {row.key("id"): row for name in _REGULATED[component] for row in tables.get(name, [])}
        for row in regulators[component]:
            if not row.number("status", 1):
                draft.notes.add("Regulators that are switched off are left out", row.id)
            elif (regulated := objects.get(row.key("regulated_object"))) is None:
                draft.notes.add("Regulators are left out whose regulated_object is not of their kind", row.id)
            else:
                add(draft, row, regulated)


def _add_tap_regulator(draft: Draft, row: Row, transformer: Row) -> None:
    three = transformer.id.startswith("three")
    nodes = ("node_1", "node_2", "node_3") if three else ("from_node", "to_node")
    side, set_v = row.limit("control_side"), row.limit("u_set")
    if side not in range(len(nodes)) or set_v is None:
        draft.notes.add("Tap regulators without a control_side or a u_set are left out", row.id)
        return
    number = int(side or 0) + 1
    bus, band_v = draft.bus_of(transformer, nodes[number - 1]), row.number("u_band", 0.0) / 2
    compensation_ohm = math.hypot(*(row.number(f"line_drop_compensation_{part}", 0.0) for part in "rx"))
    if compensation_ohm:
        rating_va = transformer.positive(f"sn_{number}" if three else "sn")
        band_v += compensation_ohm * rating_va / transformer.positive(f"u{number}")
        draft.notes.add(_COMPENSATION, row.id)
    tapped = f"{transformer.id}-{transformer.number('tap_side') + 1:g}" if three else transformer.id
    base_v = draft.kv(bus) * 1e3
    draft.controls[tapped] = TapControl(bus, set_v / base_v, band_v / base_v)
    if _has_moving_impedance(transformer):
        draft.notes.add(TIED_TO_PRESENT_TAP, tapped)


def _has_moving_impedance(transformer: Row) -> bool:
    ends = [name for name in transformer.values if name[:2] in ("uk", "pk") and name[-4:] in ("_min", "_max")]
    return any(transformer.limit(name) not in (None, transformer.limit(name[:-4])) for name in ends)


def _add_voltage_regulator(draft: Draft, row: Row, holder: Row) -> None:
    lowest, highest = (None if (var := row.limit(name)) is None else var / 1e6 for name in ("q_min", "q_max"))
    limits = Limits(q_min_mvar=lowest, q_max_mvar=highest)
    if limits.q_range_mvar[0] > limits.q_range_mvar[1]:
        raise row.fault("q_min is above q_max")
    draft.held_vm_pu[holder.id] = row.positive("u_ref")
    draft.enforced_q_mvar[holder.id] = limits.q_range_mvar
    if holder.id in draft.ders:
        draft.given_limits[holder.id] = limits
        draft.set_power(holder.id, power_of(draft.outputs[holder.id]))
