"""pandapower's tap controllers and SimBench's autoTap columns. They are read as data, and never run."""

from collections.abc import Iterable, Mapping

from pqflex.formats.importers.draft import Draft, TapControl
from pqflex.formats.importers.pandapower.tables import Net, plain
from pqflex.formats.importers.pandapower.taps import moves_more_than_ratio
from pqflex.formats.importers.regulators import TIED_TO_PRESENT_TAP
from pqflex.formats.importers.rows import Row
from pqflex.formats.text import parse_json
from pqflex.model import InputError

_DISCRETE, _CONTINUOUS = "DiscreteTapControl", "ContinuousTapControl"
_OLD_NAMES = {"tid": "element_index", "trafotable": "element", "u_set": "vm_set_pu"}
_OLD_NAMES |= {"u_lower": "vm_lower_pu", "u_upper": "vm_upper_pu"}
_SETTINGS = ("element_index", "element", "side", "vm_set_pu", "vm_lower_pu", "vm_upper_pu")

_NOT_RUN = "Controllers are not run, so what they set stays as saved"
_OFF = "Tap controllers that are out of service are left out"
_UNREADABLE = "A tap control is left out whose transformer, side or voltages are missing or cannot be read"
_PROFILES = "The profiles of a ConstControl are followed only by pqflex study"
_USUAL_SET_POINT = "Without an autoTapSetp, a regulator gets the set-point that all the net's others have"
_NO_SET_POINT = "Without an autoTapSetp, autoTap is left out: fill in the set-point of"
_SECOND = "Only the first tap controller of a transformer is used, and not"
_IN_STEPS = "A ContinuousTapControl becomes a regulator that moves in whole steps"

Controls = dict[str, TapControl | None]  # by the id of a transformer's row. None: switched off


def add_controls(net: Net, draft: Draft) -> None:
    """A controller overrules the autoTap columns, also one that is out of service."""
    transformers = {row.id: row for table in ("trafo", "trafo3w") for row in net.rows(table)}
    controls: Controls = {}
    for row in net.rows("controller"):
        try:
            _read_controller(draft, row, transformers, controls)
        except InputError:
            draft.notes.add(_UNREADABLE, row.id)
    usual_pu = _usual_set_point(transformers.values())
    for row in transformers.values():
        try:
            if control := controls[row.id] if row.id in controls else _auto_tap(draft, row, usual_pu):
                _attach(draft, row, control)
        except InputError:
            draft.notes.add(_UNREADABLE, row.id)


def _attach(draft: Draft, row: Row, control: TapControl) -> None:
    tapped = f"{row.id}-{row.text('tap_side') or 'hv'}" if row.id.startswith("trafo3w") else row.id
    draft.controls[tapped] = control
    if moves_more_than_ratio(row):
        draft.notes.add(TIED_TO_PRESENT_TAP, tapped)


def _auto_tap(draft: Draft, row: Row, usual_pu: float | None) -> TapControl | None:
    """Some of SimBench's own transformers lack their set-point."""
    if not row.flag("autoTap"):
        return None
    bus = draft.bus_of(row, f"{row.text('autoTapSide').lower()}_bus")
    if not row.text("autoTapSetp"):
        draft.notes.add(_USUAL_SET_POINT if usual_pu else _NO_SET_POINT, row.id)
        return TapControl(bus, usual_pu) if usual_pu else None
    return TapControl(bus, row.positive("autoTapSetp"))


def _usual_set_point(transformers: Iterable[Row]) -> float | None:
    """The one that all have which give any."""
    given = (row.values["autoTapSetp"] for row in transformers if row.text("autoTapSetp"))
    set_points = {float(value) for value in given if isinstance(value, int | float) and 0 < value < 2}
    return set_points.pop() if len(set_points) == 1 else None


def _read_controller(draft: Draft, row: Row, transformers: dict[str, Row], controls: Controls) -> None:
    kind, attributes = _class_and_attributes(row.values.get("object", row.values.get("controller")))
    if kind not in (_DISCRETE, _CONTINUOUS):
        draft.notes.add(_PROFILES if kind == "ConstControl" else _NOT_RUN, row.id)
        return
    for settings in _for_each_transformer(row, attributes):
        transformer = transformers.get(
            f"{settings.text('element') or 'trafo'}-{settings.key('element_index')}"
        )
        if transformer is None:
            draft.notes.add(_UNREADABLE, row.id)
        elif not row.flag("in_service", True):
            controls.setdefault(transformer.id, None)
            draft.notes.add(_OFF, row.id)
        elif controls.get(transformer.id):
            draft.notes.add(_SECOND, row.id)
        else:
            bus = draft.bus_of(transformer, f"{settings.text('side') or 'lv'}_bus")
            if kind == _CONTINUOUS:
                controls[transformer.id] = TapControl(bus, settings.positive("vm_set_pu"))
                draft.notes.add(_IN_STEPS, row.id)
            else:
                lower, upper = settings.positive("vm_lower_pu"), settings.positive("vm_upper_pu")
                controls[transformer.id] = TapControl(bus, (lower + upper) / 2, abs(upper - lower) / 2)


def _class_and_attributes(controller: object) -> tuple[object, Mapping[str, object]]:
    """Of a live object, of its JSON, or of that as the text of a workbook's cell."""
    if isinstance(controller, str):
        controller = parse_json(controller)
    if not isinstance(controller, Mapping):
        return type(controller).__name__, getattr(controller, "__dict__", {})
    kind, attributes = controller.get("_class"), controller.get("_object")
    if kind in (_DISCRETE, _CONTINUOUS) and isinstance(attributes, str):
        attributes = parse_json(attributes)
    return kind, attributes if isinstance(attributes, Mapping) else {}


def _for_each_transformer(row: Row, attributes: Mapping[str, object]) -> list[Row]:
    """One controller may serve a list of transformers, with each setting given once or for each."""
    named = {_OLD_NAMES.get(name, name): value for name, value in attributes.items()}
    settings = {name: plain(named.get(name)) for name in _SETTINGS}
    lists = {name: value for name, value in settings.items() if isinstance(value, list)}
    if len(set(map(len, lists.values()))) > 1:
        raise row.fault("its lists differ in length")
    each = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    return [Row(row.id, settings | own) for own in each] if lists else [Row(row.id, settings)]
