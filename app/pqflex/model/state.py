"""The state: what the grid is doing now."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated

from pydantic import Field

from pqflex.model.base import (
    Degrees,
    Id,
    InputModel,
    NotBoolean,
    Number,
    PerUnitVoltage,
    Power,
    TapRatio,
    Time,
)
from pqflex.model.draft import Unreadable
from pqflex.model.flaws import Flaw
from pqflex.model.grid import Grid
from pqflex.model.references import KnownIds, duplicates
from pqflex.model.wording import show


class Load(InputModel):
    """Consumption at a bus. Several on one bus add up."""

    _noun, _key = "load at bus", "bus"

    bus: Id
    p_mw: Power
    q_mvar: Power = 0.0


class DerState(InputModel):
    """A unit's present injection."""

    _noun, _key = "state of DER", "id"

    id: Id
    p_mw: Power
    q_mvar: Power = 0.0
    p_available_mw: Number | None = Field(None, description="The unit's cap now. A forecast replaces it.")
    soc_percent: Annotated[float, Field(ge=0, le=100), NotBoolean] | None = Field(
        None, description="A battery's state of charge, in percent of its energy_max_mwh."
    )


class Voltage(InputModel):
    """A phasor from the state estimator."""

    _noun, _key = "voltage at bus", "bus"

    bus: Id
    vm_pu: PerUnitVoltage
    va_deg: Degrees


class State(InputModel):
    """Loads, injections and switching at one instant."""

    _noun = "state"

    time: Time = Field(
        default_factory=lambda: datetime.now(UTC), description="When it was estimated. Default: now."
    )
    pcc_vm_pu: PerUnitVoltage = Field(1.0, description="Voltage at the PCC.")
    loads: list[Load] = Field([])
    ders: list[DerState] = Field([], description="Every DER of the grid that is in service.")
    voltages: list[Voltage] | None = Field(
        None, description="The point of linearisation. Default: a power flow finds it."
    )
    in_service: dict[Id, bool] = Field({}, description="By id of a line, transformer, shunt or DER.")
    tap_ratios: dict[Id, TapRatio] = Field({}, description="By id of a transformer.")
    other_pcc_voltages: list[Voltage] = Field(
        [], description="One for each of the grid's other_pcc_buses, with its angle against pcc_bus."
    )

    def _flaws(self) -> Iterator[Flaw]:
        yield from duplicates("id", ders=self.ders)
        yield from duplicates("bus", voltages=self.voltages or [])
        yield from duplicates("bus", other_pcc_voltages=self.other_pcc_voltages)

    def _flaws_against(self, grid: Grid) -> Iterator[Flaw]:
        buses = KnownIds("a bus", grid.buses)
        yield from buses.check("loads", self.loads, "bus")
        yield from buses.check("voltages", self.voltages or [], "bus")
        yield from KnownIds("a DER", grid.ders).check("ders", self.ders, "id")
        yield from self._missing_ders(grid)
        if self.in_service:
            yield from grid._switchable().check_keys("in_service", self.in_service)
        if self.tap_ratios:
            yield from KnownIds("a transformer", grid.transformers).check_keys("tap_ratios", self.tap_ratios)
        yield from self._other_pcc_flaws(grid)

    def _other_pcc_flaws(self, grid: Grid) -> Iterator[Flaw]:
        if isinstance(self.other_pcc_voltages, Unreadable) or isinstance(grid.other_pcc_buses, Unreadable):
            return
        given = [voltage.bus for voltage in self.other_pcc_voltages]
        known, listed = set(grid.other_pcc_buses), set(given)
        for index, bus in enumerate(given):
            if bus and bus not in known:
                way_out = (
                    "give it as pcc_vm_pu" if bus == grid.pcc_bus else "add it there, or leave it out here"
                )
                problem = f"{show(bus)} is not among the grid's other_pcc_buses: {way_out}"
                yield Flaw(("other_pcc_voltages", index, "bus"), problem)
        for bus in grid.other_pcc_buses:
            if bus not in listed and bus != grid.pcc_bus:
                problem = f"lacks the PCC at bus {show(bus)}: give its vm_pu, and its va_deg against pcc_bus"
                yield Flaw(("other_pcc_voltages",), problem)

    def _missing_ders(self, grid: Grid) -> Iterator[Flaw]:
        if isinstance(self.ders, Unreadable):
            return
        listed = {der.id for der in self.ders}
        for der in grid.ders:
            if der.id and der.id not in listed and self.in_service.get(der.id, True):
                problem = "is missing from the state: list it under ders, or set it false under in_service"
                yield Flaw((), problem).of(der._owner()).under("ders")
