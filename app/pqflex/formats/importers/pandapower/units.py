"""pandapower's sgens, gens, storages and controllable loads, as DERs."""

import re

from pqflex.formats.importers.draft import Draft, Limits, given
from pqflex.formats.importers.pandapower.tables import Net
from pqflex.formats.importers.rows import Row
from pqflex.model.convex import convexity_problem

_KINDS = {
    "pv": re.compile(r"(?<![a-z])pv|solar|photovolt"),
    "wind": re.compile(r"wind|(?<![a-z])(wp|wt|wka|wea)(?![a-z])"),
}
_NONE_MARKED = (
    "The net marks no sgen, storage or load as controllable, so these are all taken to be controllable"
)
_FIXED = "Units that are not marked controllable keep their present power"
_CURVE_AS_BOX = "A capability curve that is stepped or not convex is replaced by its narrowest Q range"


def scaled_power(row: Row) -> complex:
    return complex(row.number("p_mw"), row.number("q_mvar", 0.0)) * row.number("scaling", 1.0)


def add_units(net: Net, draft: Draft) -> None:
    marks_in_use = any(row.flag("controllable") for t in ("sgen", "storage", "load") for row in net.rows(t))
    gen_q_mvar = {row.key("index"): row.limit("q_mvar") or 0.0 for row in net.rows("res_gen")}
    for row in net.elements("sgen"):
        # pandapower writes false for every new sgen, so false alone says nothing.
        mark = row.flag("controllable") if marks_in_use else None
        _add(net, draft, row, _kind(row), scaled_power(row), _with_curve(net, draft, row), mark)
    for row in net.elements("gen"):
        if not row.flag("slack"):
            output = complex(scaled_power(row).real, gen_q_mvar.get(row.key("index"), 0.0))
            _add(
                net,
                draft,
                row,
                _kind(row),
                output,
                _with_curve(net, draft, row),
                row.flag("controllable", True),
            )
            draft.held_vm_pu[row.id] = row.positive("vm_pu")
    for row in net.elements("storage"):
        mark = row.flag("controllable") if marks_in_use else row.mark("controllable")
        _add(net, draft, row, "battery", -scaled_power(row), _consumer_limits(row), mark)
        _add_energy(draft, row)
    for row in net.elements("load"):
        if row.flag("controllable"):
            _add_flexible_load(net, draft, row)
    for row in net.rows("sgen") + net.rows("gen"):
        if row.id in draft.ders and (outline := _convex_outline(_curve(net, row), row)):
            draft.ders[row.id]["capability_curve"] = outline


def _add(
    net: Net, draft: Draft, row: Row, kind: str, output: complex, limits: Limits, mark: bool | None
) -> None:
    if not mark:
        draft.notes.add(_NONE_MARKED if mark is None else _FIXED, row.id)
    bus, in_service = draft.bus_of(row, "bus"), net.is_on(row, "bus")
    draft.add_unit(row.id, bus, kind, output, limits, controllable=mark is not False, in_service=in_service)


def _kind(row: Row) -> str:
    for column in ("type", "name", "profile"):
        for kind, words in _KINDS.items():
            if words.search(row.text(column).lower()):
                return kind
    return "generator"


def _limits(row: Row) -> Limits:
    return Limits(*map(row.limit, ("sn_mva", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")))


def _consumer_limits(row: Row) -> Limits:
    """Storages and loads count consumption as positive."""
    rating, *bounds = _limits(row)
    p_max, p_min, q_max, q_min = (None if bound is None else 0.0 - bound for bound in bounds)
    return Limits(rating, p_min, p_max, q_min, q_max)


def _add_flexible_load(net: Net, draft: Draft, row: Row) -> None:
    """A limit that the load does not give lies at its present power."""
    output, limits = -scaled_power(row), _consumer_limits(row)
    present = Limits(None, output.real, output.real, output.imag, output.imag)
    limits = Limits(*(now if limit is None else limit for limit, now in zip(limits, present, strict=True)))
    _add(net, draft, row, "generator" if (limits.p_max_mw or 0) > 0 else "load", output, limits, True)


def _add_energy(draft: Draft, row: Row) -> None:
    if capacity := row.limit("max_e_mwh"):
        draft.ders[row.id] |= given(energy_max_mwh=capacity, energy_min_mwh=row.limit("min_e_mwh"))
        draft.outputs[row.id] |= given(soc_percent=row.limit("soc_percent"))


def _curve(net: Net, row: Row) -> list[tuple[float, float, float]]:
    """Rows of P, Qmin and Qmax, in the order of P."""
    if not row.flag("reactive_capability_curve"):
        return []
    number = row.number("id_q_capability_characteristic")
    points = net.find("q_capability_curve_table", id_q_capability_curve=number)
    if not points:
        raise row.fault(f"q_capability_curve_table has no curve {number:g}")
    return sorted((p.number("p_mw"), p.number("q_min_mvar"), p.number("q_max_mvar")) for p in points)


def _convex_outline(curve: list[tuple[float, float, float]], row: Row) -> list[tuple[float, float]] | None:
    ring = [(p, low) for p, low, _ in curve] + [(p, high) for p, _, high in reversed(curve)]
    if not ring or row.text("curve_style") == "constantYValue" or convexity_problem(ring):
        return None
    return list(dict.fromkeys(ring))


def _with_curve(net: Net, draft: Draft, row: Row) -> Limits:
    """As in pandapower, a capability curve takes the place of the reactive limits."""
    limits, curve = _limits(row), _curve(net, row)
    if not curve:
        return limits
    lows, highs = [low for _, low, _ in curve], [high for _, _, high in curve]
    if _convex_outline(curve, row):
        return limits._replace(q_min_mvar=min(lows), q_max_mvar=max(highs))
    draft.notes.add(_CURVE_AS_BOX, row.id)
    return limits._replace(q_min_mvar=max(lows), q_max_mvar=min(highs))
