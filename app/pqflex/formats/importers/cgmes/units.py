"""Machines, inverters and other sources, as DERs."""

from pqflex.formats.importers.cgmes.conversion import Conversion
from pqflex.formats.importers.cgmes.curves import convex_part, curve_of, narrowest
from pqflex.formats.importers.cgmes.rdf import Item, Model
from pqflex.formats.importers.cgmes.readings import consumed_mva, is_connected
from pqflex.formats.importers.draft import Limits
from pqflex.formats.importers.kinds import kind_from_words

UNITS = ("SynchronousMachine", "PowerElectronicsConnection", "EnergySource", "StaticVarCompensator")

_KINDS = {
    "SolarGeneratingUnit": "pv",
    "PhotoVoltaicUnit": "pv",
    "WindGeneratingUnit": "wind",
    "PowerElectronicsWindUnit": "wind",
    "BatteryUnit": "battery",
}
_LARGEST_MVA = 1e6
_ALL_CONTROLLABLE = "CGMES does not say which units follow set-points, so these are all taken to"
_INNER_CURVE = "A capability curve that is stepped or not convex is replaced by a convex part of it"
_MOTOR = "A machine that consumes, and has no limit for that, keeps its present power"


def add_unit(conversion: Conversion, item: Item) -> None:
    model, draft, bus = conversion.model, conversion.draft, conversion.bus(item)
    terminal = conversion.terminals(item, 1)[0].id
    plants = _plants(model, item)
    kind, output = _kind(model, item, plants), -(consumed_mva(model, item.id, terminal) or 0j)
    limits = Limits(_rating(item), *_p_range(model, item, plants), *_q_range(item, draft.kv(bus)))
    rows, is_straight = curve_of(model, item)
    polygon: list[tuple[float, float]] = []
    if rows:  # As the profile has it, the curve takes the place of minQ and maxQ.
        polygon, is_whole = convex_part(rows, is_straight)
        low, high = (min(q for _, q in polygon), max(q for _, q in polygon)) if polygon else narrowest(rows)
        limits = limits._replace(q_min_mvar=min(low, high), q_max_mvar=high)
        if not is_whole and len({row[1:] for row in rows}) > 1:
            draft.notes.add(_INNER_CURVE, item.id)
    is_motor = "motor" in item.text("type").lower() and output.real < 0 <= (limits.p_min_mw or 0)
    draft.notes.add(_MOTOR if is_motor else _ALL_CONTROLLABLE, item.id)
    in_service = is_connected(model, item.id, terminal)
    draft.add_unit(item.id, bus, kind, output, limits, controllable=not is_motor, in_service=in_service)
    if polygon:
        draft.ders[item.id]["capability_curve"] = polygon
    battery = None
    if kind == "battery" and len(plants) == 1 and plants[0].number("ratedE", 0.0) > 0:
        battery, draft.ders[item.id]["energy_max_mwh"] = plants[0].id, plants[0].number("ratedE")
    q_range = limits.q_min_mvar, limits.q_max_mvar
    conversion.link_injection(
        item, "unit", q_range_mvar=None if q_range == (None, None) else q_range, battery=battery
    )


def _plants(model: Model, item: Item) -> list[Item]:
    """What drives it. Files write an inverter's association at either end."""
    plants = [model[item.text(attribute)] for attribute in ("GeneratingUnit", "PowerElectronicsUnit")]
    plants += model.pointing("PowerElectronicsConnection", item.id)
    return list({plant.id: plant for plant in plants if plant.kind.endswith("Unit")}.values())


def _kind(model: Model, item: Item, plants: list[Item]) -> str:
    kinds = {_KINDS[plant.kind] for plant in plants if plant.kind in _KINDS}
    if kinds:
        return next(kind for kind in ("pv", "wind", "battery") if kind in kinds)
    if item.kind == "StaticVarCompensator" or any(plant.kind != "GeneratingUnit" for plant in plants):
        return "generator"
    return kind_from_words(model[item.text("EnergySchedulingType")].name, item.name, item.text("description"))


def _rating(item: Item) -> float | None:
    rating = item.number("ratedS", 0.0)
    return min(rating, _LARGEST_MVA) if rating > 0 else None


def _p_range(model: Model, item: Item, plants: list[Item]) -> tuple[float | None, float | None]:
    if item.kind == "StaticVarCompensator" or item.text("type") == "condenser":
        return 0.0, 0.0
    if item.kind == "PowerElectronicsConnection":
        return _total(plants, "minP"), _total(plants, "maxP")
    if not plants:
        return _limit(item, "pMin"), _limit(item, "pMax")
    # The machines of one GeneratingUnit share its limits by their ratings.
    machines = model.pointing("GeneratingUnit", plants[0].id, "SynchronousMachine", "AsynchronousMachine")
    share = (_rating(item) or 1.0) / (sum(_rating(machine) or 1.0 for machine in machines) or 1.0)
    low, high = _total(plants, "minOperatingP"), _total(plants, "maxOperatingP")
    return low and low * share, high and high * share


def _q_range(item: Item, kv: float) -> tuple[float | None, float | None]:
    if item.kind != "StaticVarCompensator":
        return _limit(item, "minQ"), _limit(item, "maxQ")
    inductive_ohm, capacitive_ohm = (
        abs(item.number(f"{side}Rating", 0.0)) for side in ("inductive", "capacitive")
    )
    return -(
        kv**2
    ) / inductive_ohm if inductive_ohm else 0.0, kv**2 / capacitive_ohm if capacitive_ohm else 0.0


def _limit(item: Item, attribute: str) -> float | None:
    value = item.optional(attribute)
    return None if value is None else min(max(value, -_LARGEST_MVA), _LARGEST_MVA)


def _total(plants: list[Item], attribute: str) -> float | None:
    values = [value for plant in plants if (value := _limit(plant, attribute)) is not None]
    return sum(values) if plants and len(values) == len(plants) else None
