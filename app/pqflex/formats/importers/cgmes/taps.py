"""What each step of a tap changer does to its winding."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from pqflex.formats.importers.cgmes.rdf import Item, Model
from pqflex.formats.importers.cgmes.readings import tap_step
from pqflex.model.regulator import MOST_POSITIONS

PHASE_SHIFTERS = tuple(
    f"PhaseTapChanger{kind}" for kind in ("Linear", "Symmetrical", "Asymmetrical", "Tabular")
)

_NEUTRAL_RANGE = (0.8, 1.25)  # of the rated voltage. Any other neutralU is a filler


class Step(NamedTuple):
    """The terminal's voltage over the winding's, and factors for the transformer's r, x, g and b."""

    ratio: float = 1.0
    angle_deg: float = 0.0
    r: float = 1.0
    x: float = 1.0
    g: float = 1.0
    b: float = 1.0


class Changer(NamedTuple):
    item: Item
    low_step: int
    steps: list[Step]
    position: float

    @property
    def present(self) -> Step:
        return Step(
            *(at_position(column, self.position - self.low_step) for column in zip(*self.steps, strict=True))
        )


def at_position(values: Sequence[float], index: float) -> float:
    """A position need not be whole."""
    below = int(index)
    return values[below] + (index - below) * (values[min(below + 1, len(values) - 1)] - values[below])


def changers_of(model: Model, end: Item, x_ohm: float) -> list[Changer]:
    """`x_ohm` is the transformer's reactance, seen from this end."""
    changers = []
    for item in model.pointing("TransformerEnd", end.id, "RatioTapChanger", *PHASE_SHIFTERS):
        low, high = sorted(round(item.number(name)) for name in ("lowStep", "highStep"))
        if high - low >= MOST_POSITIONS:
            raise item.fault(f"has more than {MOST_POSITIONS:,} steps, from {low} to {high}")
        if (position := tap_step(model, item.id)) is None:
            position = item.number("normalStep", item.optional("neutralStep"))
        if not low <= position <= high:
            raise item.fault(f"step {position:g} is outside its steps, {low} to {high}")
        positions = range(low, high + 1)
        steps = _from_table(model, item, positions) or _from_formula(item, end, positions, x_ohm)
        if odd := next((step for step in steps if not 0.1 <= step.ratio <= 10), None):
            raise item.fault(f"one of its steps has the ratio {odd.ratio:g}: check the increment, in percent")
        changers.append(Changer(item, low, steps, position))
    return changers


def _from_table(model: Model, item: Item, positions: range) -> list[Step]:
    attribute = "RatioTapChangerTable" if item.kind == "RatioTapChanger" else "PhaseTapChangerTable"
    rows = model.pointing(attribute, item.text(attribute), f"{attribute}Point")
    points = {round(point.number("step")): point for point in rows}
    if missing := [position for position in positions if position not in points]:
        if item.kind == "PhaseTapChangerTabular" or (points and not item.text("stepVoltageIncrement")):
            raise item.fault(f"its table lacks step {missing[0]}")
        return []
    return [
        Step(
            point.number("ratio", 1.0) or 1.0,
            point.number("angle", 0.0),
            *(1 + point.number(name, 0.0) / 100 for name in "rxgb"),
        )
        for point in (points[position] for position in positions)
    ]


def _from_formula(item: Item, end: Item, positions: range, x_ohm: float) -> list[Step]:
    offsets = [position - item.number("neutralStep") for position in positions]
    if item.kind == "RatioTapChanger":
        neutral = item.number("neutralU", 0.0) / end.positive("ratedU")
        neutral = neutral if _NEUTRAL_RANGE[0] < neutral < _NEUTRAL_RANGE[1] else 1.0
        return [Step(neutral + offset * item.number("stepVoltageIncrement") / 100) for offset in offsets]
    if item.kind == "PhaseTapChangerAsymmetrical":
        direction = math.radians(item.number("windingConnectionAngle"))
        added = cmath.rect(item.number("voltageStepIncrement") / 100, direction)
        polar = [cmath.polar(1 + offset * added) for offset in offsets]
        swings = [abs(offset) for offset in offsets]
    else:
        if item.kind == "PhaseTapChangerLinear":
            angles = [math.radians(offset * item.number("stepPhaseShiftIncrement")) for offset in offsets]
        else:
            angles = [2 * math.atan(offset * item.number("voltageStepIncrement") / 200) for offset in offsets]
        polar, swings = [(1.0, angle) for angle in angles], [abs(math.sin(angle / 2)) for angle in angles]
    # The reactance grows with the square of the added voltage, up to xMax at the farthest step.
    x_max, widest = item.number("xMax", 0.0), max(swings)
    growth = (x_max / x_ohm - 1) / widest**2 if x_max > 0 and x_ohm and widest else 0.0
    return [
        Step(ratio, math.degrees(angle), x=1 + growth * swing**2)
        for (ratio, angle), swing in zip(polar, swings, strict=True)
    ]
