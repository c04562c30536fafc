"""pandapower's tap changers."""

import cmath
import math

from pqflex.formats.importers.branches import tap_positions
from pqflex.formats.importers.draft import Draft
from pqflex.formats.importers.pandapower.tables import Net
from pqflex.formats.importers.rows import Row
from pqflex.model import InputError

_NO_TYPE = "As in pandapower, a tap without a tap_changer_type is taken to be at its neutral position"
_NO_SPLINES = "The impedance at the neutral tap is used in place of the characteristic of"


def with_tap_table(net: Net, draft: Draft, row: Row) -> Row:
    """The transformer, with the ratio and impedances that its table gives for the present tap."""
    if row.flag("tap_dependent_impedance"):
        draft.notes.add(_NO_SPLINES, row.id)
    if not row.flag("tap_dependency_table"):
        return row
    table, step = row.number("id_characteristic_table"), row.number("tap_pos")
    entries = net.find("trafo_characteristic_table", id_characteristic=table, step=step)
    if not entries:
        raise row.fault(f"trafo_characteristic_table has no step {step:g} of characteristic {table:g}")
    columns = [c for c in entries[0].values if c.startswith("vk") or c in ("voltage_ratio", "angle_deg")]
    found = {column: value for column in columns if (value := entries[0].limit(column)) is not None}
    return Row(row.id, {**row.values, **found})


def tap_of(draft: Draft, row: Row, side: str) -> tuple[float, float]:
    """The factor on one winding's voltage, and the angle in degrees by which the tap advances it."""
    factor = complex(1)
    for changer in ("tap", "tap2"):
        if row.text(f"{changer}_side") != side:
            continue
        if changer == "tap" and row.flag("tap_dependency_table"):
            factor *= cmath.rect(row.positive("voltage_ratio"), math.radians(row.number("angle_deg", 0.0)))
        else:
            factor *= _stepped(draft, row, changer)
    if not factor:
        raise row.fault("its tap position takes the winding's voltage to 0")
    return abs(factor), math.degrees(cmath.phase(factor))


def taps_of(net: Net, row: Row, side: str) -> tuple[float, ...]:
    """The factor on one winding's voltage at each position of the first tap changer, if that is there."""
    if row.text("tap_side") != side:
        return ()
    # SimBench gives its tap changers no type, although it regulates them.
    typed = {"tap_changer_type": "Ratio"} if _kind(row, "tap") == "" else {}
    unnoted = Draft()
    try:
        positions = tap_positions(row.limit("tap_min"), row.limit("tap_max"))
        rows = [Row(row.id, {**row.values, **typed, "tap_pos": position}) for position in positions]
        return tuple(tap_of(unnoted, with_tap_table(net, unnoted, moved), side)[0] for moved in rows)
    except InputError:  # only the present position has to be sound
        return ()


def moves_more_than_ratio(row: Row) -> bool:
    return row.flag("tap_dependency_table") or bool(row.number("tap_step_degree", 0.0) % 180)


def _kind(row: Row, changer: str) -> str:
    if f"{changer}_changer_type" not in row.values:  # before version 3
        return "Ideal" if row.flag(f"{changer}_phase_shifter") else "Ratio"
    return row.text(f"{changer}_changer_type")


def _stepped(draft: Draft, row: Row, changer: str) -> complex:
    position, neutral = row.limit(f"{changer}_pos"), row.limit(f"{changer}_neutral")
    if position is None or neutral is None or position == neutral:
        return 1
    rise = (position - neutral) * row.number(f"{changer}_step_percent", 0.0) / 100
    step_rad = math.radians(row.number(f"{changer}_step_degree", 0.0))
    kind = _kind(row, changer)
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(rise, step_rad)
    if kind == "Ideal":
        if abs(rise) > 2:
            raise row.fault(f"no phase shift adds {100 * rise:g} % of the voltage: check its tap")
        return cmath.rect(1, (position - neutral) * step_rad if step_rad else 2 * math.asin(rise / 2))
    draft.notes.add(_NO_TYPE, row.id)
    return 1
