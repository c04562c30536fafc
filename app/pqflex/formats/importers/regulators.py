"""A file's tap controls, as regulators that the model accepts. None of them stops an import."""

from collections import defaultdict
from itertools import pairwise

from pqflex.formats.importers.draft import Draft, Fields, TapChanger, TapControl
from pqflex.formats.importers.parts import ends_of, switched_together
from pqflex.model import InputError, validate
from pqflex.model.regulator import Reach, Regulator

TIED_TO_PRESENT_TAP = "A regulated transformer keeps the impedance and the phase shift of its present tap"

_MARGIN_PU = 0.001  # beyond half a step, as in pandapower's DiscreteTapControl.from_tap_step_percent
_IDEAL_PERCENT = 1e-4
_NO_REGULATOR = (
    "A tap changer without a regulator stays at its present tap. To have it move, give it a tap controller "
    'in the file, or add a "regulator" (bus, vm_set_pu, deadband_pu, tap_ratios) to it in the case'
)
_REGULATED = "Regulators move these taps, unless the option taps is fixed"
_NO_STEPS = "A regulator is left out, and its tap stays, since its positions do not step the voltage one way"
_NO_REACH = (
    "A regulator is left out, and its tap stays, since the tap cannot move the voltage that it watches"
)
_UNLIKE = (
    "Regulators of one bus are left out, and their taps stay, since they cannot step together "
    "with different numbers of positions"
)
_OUT_OF_RANGE = "A regulator is left out, and its tap stays, since its voltages or ratios are out of range"
_TOGETHER = "Transformers whose regulated buses are switched together regulate one of them, and step together"
_ONE_BAND = "Regulators of one bus that have different bands get one band that covers them all"
_NO_BAND = "Without a dead band in the file, a regulator gets one of just over half a tap step to either side"
_WIDENED = (
    "A dead band in which the regulator would hunt is widened to just over half a tap step to either side"
)
_SPLIT = "A tap on the low-voltage side becomes an ideal transformer, behind one named ...-impedance"


def add_regulators(draft: Draft, pcc_buses: list[str]) -> None:
    units = {unit["id"]: unit for unit in draft.transformers}
    if fixed := [i for i in units if i in draft.tap_changers and i not in draft.controls]:
        draft.notes.add(_NO_REGULATOR, *fixed)
    if controlled := [unit for unit_id, unit in units.items() if unit_id in draft.controls]:
        for group in _groups(draft, controlled, pcc_buses):
            _regulate(draft, group)


def _ratios(draft: Draft, unit: Fields) -> list[float]:
    """Rising, if they run one way at all."""
    ratios = [round(ratio, 14) for ratio in draft.tap_changers.get(unit["id"], TapChanger()).ratios]
    return ratios if ratios[:1] < ratios[-1:] else ratios[::-1]


def _groups(draft: Draft, units: list[Fields], pcc_buses: list[str]) -> list[list[Fields]]:
    """The transformers that can do their work, by the place that they regulate."""
    place_of = switched_together(draft, also=draft.switches)
    held = {place_of[bus] for bus in pcc_buses}
    reach = Reach(pcc_buses, map(ends_of, draft.lines + draft.transformers))
    groups: defaultdict[str, list[Fields]] = defaultdict(list)
    for unit in units:
        ratios, place = _ratios(draft, unit), place_of.get(draft.controls[unit["id"]].bus)
        if len(ratios) < 2 or any(not 0 < before < after for before, after in pairwise(ratios)):
            draft.notes.add(_NO_STEPS, unit["id"])
            continue
        first = groups[place][0] if place is not None and place in groups else unit
        buses = draft.controls[unit["id"]].bus, draft.controls[first["id"]].bus
        if place is None or place in held or not all(reach.moves(ends_of(unit), bus) for bus in set(buses)):
            draft.notes.add(_NO_REACH, unit["id"])
        else:
            groups[place].append(unit)
    return list(groups.values())


def _regulate(draft: Draft, group: list[Fields]) -> None:
    ids = [unit["id"] for unit in group]
    controls, ratios = [draft.controls[i] for i in ids], [_ratios(draft, unit) for unit in group]
    if len(set(map(len, ratios))) > 1:
        draft.notes.add(_UNLIKE, *ids)
        return
    band, sentences = _band(controls, [pair for positions in ratios for pair in pairwise(positions)])
    regulators = [{"bus": controls[0].bus, **band, "tap_ratios": positions} for positions in ratios]
    try:
        for regulator in regulators:
            validate(Regulator, regulator)
    except InputError:
        draft.notes.add(_OUT_OF_RANGE, *ids)
        return
    if len({control.bus for control in controls}) > 1:
        sentences.append(_TOGETHER)
    for sentence in _REGULATED, *sentences:
        draft.notes.add(sentence, *ids)
    for unit, regulator in zip(group, regulators, strict=True):
        unit["regulator"] = regulator
        if draft.tap_changers[unit["id"]].on_lv_side:
            move_impedance_before_tap(draft, unit)


def _band(controls: list[TapControl], steps: list[tuple[float, float]]) -> tuple[Fields, list[str]]:
    """One band that holds every voltage at which any of them rests, and the notes on it."""
    lowest = min(control.vm_set_pu - (control.deadband_pu or 0) for control in controls)
    highest = max(control.vm_set_pu + (control.deadband_pu or 0) for control in controls)
    vm_set_pu, deadband_pu = round((lowest + highest) / 2, 12), round((highest - lowest) / 2, 12)
    sentences = [_ONE_BAND] if len({control[1:] for control in controls}) > 1 else []
    half_step = max(after - before for before, after in steps) / 2
    if deadband_pu < half_step * (1 - 1e-7):
        # A step moves the voltage by its share of the ratio, which is most at the lowest position.
        half_step = max(half_step, vm_set_pu * max(after / before - 1 for before, after in steps) / 2)
        deadband_pu = round(half_step + _MARGIN_PU, 4)
        sentences.append(_NO_BAND if all(control.deadband_pu is None for control in controls) else _WIDENED)
    return {"vm_set_pu": vm_set_pu, "deadband_pu": deadband_pu}, sentences


def move_impedance_before_tap(draft: Draft, unit: Fields) -> None:
    """A transformer's impedance lies behind its tap. With the tap on the low side, it must lie before it."""
    scale = unit["tap_ratio"] ** 2
    inner = draft.add_inner_bus(f"{unit['id']}-tap", draft.kv(unit["hv_bus"]))
    impedance = unit | {"id": f"{unit['id']}-impedance", "lv_bus": inner, "vn_lv_kv": unit["vn_hv_kv"]}
    impedance |= {name: unit[name] * scale for name in ("vk_percent", "vkr_percent")}
    impedance |= {name: unit[name] / scale for name in ("pfe_kw", "i0_percent")}
    draft.transformers.append(impedance | {"tap_ratio": 1.0, "shift_deg": 0.0, "regulator": None})
    unit |= {
        "hv_bus": inner,
        "vk_percent": _IDEAL_PERCENT,
        "vkr_percent": 0.0,
        "pfe_kw": 0.0,
        "i0_percent": 0.0,
    }
    draft.notes.add(_SPLIT, unit["id"])
