"""The grid: what changes only when something is built."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from pqflex.model.base import (
    Degrees,
    Id,
    InputModel,
    Kilovolts,
    NonNegative,
    NotBoolean,
    Number,
    Positive,
    Power,
    TapRatio,
)
from pqflex.model.der import Der, DerKind
from pqflex.model.flaws import Flaw
from pqflex.model.references import KnownIds, duplicates
from pqflex.model.wording import show

__all__ = ["Bus", "Der", "DerKind", "Grid", "Line", "Shunt", "Transformer"]

SAME_LEVEL = 1e-6  # relative
WINDING_MISMATCH = 1.5  # a winding this far from its bus's voltage is on the wrong bus, or in the wrong unit


class Bus(InputModel):
    """A node and its voltage band."""

    _noun, _key = "bus", "id"

    id: Id
    vn_kv: Kilovolts = Field(description="Nominal voltage, line to line.")
    vm_min_pu: Annotated[float, Field(ge=0, le=2), NotBoolean] = 0.9
    vm_max_pu: Positive = 1.1

    def _flaws(self) -> Iterator[Flaw]:
        if self.vm_min_pu > self.vm_max_pu:
            yield Flaw(("vm_min_pu",), f"{show(self.vm_min_pu)} is above vm_max_pu {show(self.vm_max_pu)}")


class Line(InputModel):
    """A pi model. Zero impedance is a closed switch."""

    _noun, _key = "line", "id"

    id: Id
    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative
    x_ohm: Number = Field(description="Negative for a series capacitor.")
    b_us: Number = Field(0.0, description="Charging susceptance of the whole line, in microsiemens.")
    i_max_ka: Positive | None = Field(None, description="Holds at both ends. Default: no limit.")
    in_service: bool = True

    def _flaws(self) -> Iterator[Flaw]:
        if self.from_bus == self.to_bus != "":
            yield Flaw(("to_bus",), f"{show(self.to_bus)} is also its from_bus: a line joins two buses")


class Transformer(InputModel):
    """A pi model behind an ideal transformer on the high-voltage side."""

    _noun, _key = "transformer", "id"

    id: Id
    hv_bus: Id
    lv_bus: Id
    sn_mva: Positive
    vn_hv_kv: Kilovolts
    vn_lv_kv: Kilovolts
    vk_percent: Number = Field(
        description="Short-circuit voltage. Negative for a negative reactance, as in the star equivalent of "
        "a three-winding transformer."
    )
    vkr_percent: Number = Field(description="The real part of vk_percent.")
    pfe_kw: NonNegative = Field(0.0, description="Iron losses.")
    i0_percent: NonNegative = Field(0.0, description="No-load current.")
    shift_deg: Degrees = Field(0.0, description="How far the low-voltage side lags.")
    tap_ratio: TapRatio = Field(1.0, description="Scales vn_hv_kv.")
    max_loading_percent: Positive = Field(100.0, description="Of the rated current, on both sides.")
    in_service: bool = True

    def _flaws(self) -> Iterator[Flaw]:
        if self.hv_bus == self.lv_bus != "":
            yield Flaw(("lv_bus",), f"{show(self.lv_bus)} is also its hv_bus: a transformer joins two buses")
        if abs(self.vk_percent) < 1e-9:
            yield Flaw(("vk_percent",), "must not be zero: give an ideal transformer a small one, like 0.001")
        elif abs(self.vkr_percent) > abs(self.vk_percent):
            problem = f"exceeds vk_percent {show(self.vk_percent)}, of which it is the real part"
            yield Flaw(("vkr_percent",), f"{show(self.vkr_percent)} {problem}")


class Shunt(InputModel):
    """A constant admittance, given as what it consumes at 1 pu."""

    _noun, _key = "shunt", "id"

    id: Id
    bus: Id
    p_mw: Power = 0.0
    q_mvar: Power = Field(description="Negative for a capacitor.")
    in_service: bool = True


class Grid(InputModel):
    """A balanced distribution grid. Ids are unique across lines, transformers, shunts and DERs."""

    _noun = "grid"

    pcc_bus: Id = Field(description="The slack bus, where the transmission grid connects.")
    buses: list[Bus]
    lines: list[Line] = Field([])
    transformers: list[Transformer] = Field([])
    shunts: list[Shunt] = Field([])
    ders: list[Der] = Field([])

    def _flaws(self) -> Iterator[Flaw]:
        yield from duplicates("id", buses=self.buses)
        yield from duplicates(
            "id", lines=self.lines, transformers=self.transformers, shunts=self.shunts, ders=self.ders
        )
        buses = KnownIds("a bus", self.buses)
        if problem := buses.problem(self.pcc_bus):
            yield Flaw(("pcc_bus",), problem)
        yield from buses.check("lines", self.lines, "from_bus")
        yield from buses.check("lines", self.lines, "to_bus")
        yield from buses.check("transformers", self.transformers, "hv_bus")
        yield from buses.check("transformers", self.transformers, "lv_bus")
        yield from buses.check("shunts", self.shunts, "bus")
        yield from buses.check("ders", self.ders, "bus")
        levels = {bus.id: bus.vn_kv for bus in reversed(self.buses) if bus.id}
        yield from self._lines_between_levels(levels)
        yield from self._windings_on_wrong_levels(levels)

    def _lines_between_levels(self, levels: dict[str, float]) -> Iterator[Flaw]:
        for index, line in enumerate(self.lines):
            start, end = levels.get(line.from_bus), levels.get(line.to_bus)
            if start and end and abs(start - end) > SAME_LEVEL * start:
                problem = (
                    f"joins two voltage levels, bus {show(line.from_bus)} at {show(start)} kV and bus "
                    f"{show(line.to_bus)} at {show(end)} kV: correct vn_kv, or make it a transformer"
                )
                yield Flaw((), problem).of(line._owner()).under("lines", index)

    def _windings_on_wrong_levels(self, levels: dict[str, float]) -> Iterator[Flaw]:
        for index, unit in enumerate(self.transformers):
            sides = ("vn_hv_kv", unit.vn_hv_kv, unit.hv_bus), ("vn_lv_kv", unit.vn_lv_kv, unit.lv_bus)
            for field, rated, bus in sides:
                level = levels.get(bus)
                if (
                    level
                    and unit.hv_bus != unit.lv_bus
                    and max(rated / level, level / rated) > WINDING_MISMATCH
                ):
                    problem = (
                        f"{show(rated)} does not fit bus {show(bus)} at {show(level)} kV: "
                        "are hv_bus and lv_bus swapped?"
                    )
                    yield Flaw((field,), problem).of(unit._owner()).under("transformers", index)
