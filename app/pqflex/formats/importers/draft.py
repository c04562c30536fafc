"""A case under construction: buses, loads and units in pqflex's terms, whichever tool they came from."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pqflex.formats.importers.notes import Notes
from pqflex.formats.importers.rows import Row

Fields = dict[str, Any]

DEFAULT_VOLTAGE_LIMITS = "Without limits in the file, voltages are kept within 0.9 and 1.1 pu at buses"
_LARGEST_RATING_MVA = 1e6  # that a case takes. Files write 1e9 for no limit
_NO_RATING = "Without a rating, a unit gets no more than its limits or its present power show"
_ABOVE_RATING = "The present power is above the unit's rating"
_FULL_CIRCLE = "Without reactive limits, a unit may use its whole rating for Q"
_PRESENT_IS_AVAILABLE = "Without an upper limit, a unit's present output is taken as all that is available"


class Source(NamedTuple):
    """A connection to the transmission grid: a voltage behind an impedance."""

    id: str
    bus: str
    vm_pu: float
    name: str = ""
    z_ohm: complex = 0j


class VoltageDependence(NamedTuple):
    """The parts of a power, at 1 pu, that go with the voltage and with its square."""

    current_mva: complex = 0j
    impedance_mva: complex = 0j


class Limits(NamedTuple):
    """What a file says of a unit's capability, as injections."""

    s_max_mva: float | None = None
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None


@dataclass
class Draft:
    buses: dict[str, Fields] = field(default_factory=dict)
    lines: list[Fields] = field(default_factory=list)
    transformers: list[Fields] = field(default_factory=list)
    shunts: list[Fields] = field(default_factory=list)
    ders: dict[str, Fields] = field(default_factory=dict)
    loads: dict[str, Fields] = field(default_factory=dict)
    outputs: dict[str, Fields] = field(default_factory=dict)
    ders_out_of_service: set[str] = field(default_factory=set)
    sources: list[Source] = field(default_factory=list)
    held_vm_pu: dict[str, float] = field(default_factory=dict)  # by the id of the unit that holds it
    voltage_dependent: dict[str, VoltageDependence] = field(default_factory=dict)  # by load or unit
    notes: Notes = field(default_factory=Notes)
    _unrated: dict[str, Limits] = field(default_factory=dict)

    def add_bus(self, bus: str, vn_kv: float, vm_min_pu: float | None, vm_max_pu: float | None) -> None:
        if vm_min_pu is None or vm_max_pu is None:
            self.notes.add(DEFAULT_VOLTAGE_LIMITS, bus)
        self.buses[bus] = given(id=bus, vn_kv=vn_kv, vm_min_pu=vm_min_pu, vm_max_pu=vm_max_pu)

    def add_inner_bus(self, bus: str, vn_kv: float) -> str:
        """A bus that only the model has, such as a star point. Its voltage limits are too wide to bind."""
        self.add_bus(bus, vn_kv, 0.5, 1.5)
        return bus

    def bus_of(self, row: Row, column: str) -> str:
        bus = row.key(column)
        if bus not in self.buses:
            raise row.fault(f'{column} "{bus}" is not a bus of this grid')
        return bus

    def kv(self, bus: str) -> float:
        return float(self.buses[bus]["vn_kv"])

    def add_source(self, source: Source, in_service: bool) -> None:
        if in_service:
            self.sources.append(source)
        else:
            self.notes.add("External grids that are out of service are left out", source.id)

    def add_load(self, load_id: str, bus: str, power_mva: complex, in_service: bool = True) -> None:
        if in_service:
            self.loads[load_id] = {"bus": bus, **_powers(power_mva)}
        else:
            self.notes.add("Loads that are out of service are left out", load_id)

    def add_shunt(self, shunt_id: str, bus: str, consumed_mva: complex, in_service: bool = True) -> None:
        if consumed_mva:
            self.shunts.append(
                {"id": shunt_id, "bus": bus, **_powers(consumed_mva), "in_service": in_service}
            )

    def add_unit(
        self,
        der_id: str,
        bus: str,
        kind: str,
        output_mva: complex,
        limits: Limits,
        *,
        controllable: bool = True,
        in_service: bool = True,
    ) -> None:
        """Add a DER. Where the file leaves a limit open, assume little and say so."""
        output = {"id": der_id, **_powers(output_mva)}
        notes = self.notes if controllable and in_service else Notes()
        if kind not in ("battery", "load"):
            if limits.p_min_mw is None and output_mva.real < 0:
                limits = limits._replace(p_min_mw=output_mva.real)
            if limits.p_max_mw is None:
                output["p_available_mw"] = max(output_mva.real, 0.0)
                notes.add(_PRESENT_IS_AVAILABLE, der_id)
            elif kind in ("pv", "wind"):  # which would otherwise be capped at their present output
                output["p_available_mw"] = limits.p_max_mw
        if not limits.s_max_mva:
            self._unrated[der_id] = limits
            limits = _without_rating(limits, output_mva)
            notes.add(_NO_RATING, der_id)
        elif abs(output_mva) > limits.s_max_mva * (1 + 1e-6):
            notes.add(_ABOVE_RATING, der_id)
        if limits.q_min_mvar is None or limits.q_max_mvar is None:
            notes.add(_FULL_CIRCLE, der_id)
        self.ders[der_id] = given(
            id=der_id, bus=bus, kind=kind, controllable=controllable, **limits._asdict()
        )
        self.outputs[der_id] = output
        if not in_service:
            self.ders_out_of_service.add(der_id)

    def refit_unrated_units(self) -> None:
        """Their assumed limits follow their outputs, so call this when those have changed."""
        for der_id in self._unrated.keys() & self.ders.keys():
            output = self.outputs[der_id]
            self.ders[der_id] |= given(**_without_rating(self._unrated[der_id], power_of(output))._asdict())

    def grid(self, pcc_bus: str) -> Fields:
        return {
            "pcc_bus": pcc_bus,
            "buses": list(self.buses.values()),
            "lines": self.lines,
            "transformers": self.transformers,
            "shunts": self.shunts,
            "ders": list(self.ders.values()),
        }

    def state(self, pcc_vm_pu: float) -> Fields:
        return {
            "pcc_vm_pu": pcc_vm_pu,
            "loads": list(self.loads.values()),
            "ders": [self.outputs[der_id] for der_id in self.ders],
            "in_service": {der_id: False for der_id in self.ders if der_id in self.ders_out_of_service},
        }


def power_of(fields: Fields) -> complex:
    return complex(fields["p_mw"], fields["q_mvar"])


def given(**fields: object) -> Fields:
    return {name: value for name, value in fields.items() if value is not None}


def _powers(power_mva: complex) -> Fields:
    return {"p_mw": power_mva.real + 0.0, "q_mvar": power_mva.imag + 0.0}  # adding 0 turns -0.0 into 0.0


def _without_rating(limits: Limits, output_mva: complex) -> Limits:
    """The circle that holds the limits. An open reactive limit lies at the present Q, or at 0."""
    q_min = (
        min(output_mva.imag, limits.q_max_mvar or 0.0, 0.0)
        if limits.q_min_mvar is None
        else limits.q_min_mvar
    )
    q_max = max(output_mva.imag, q_min, 0.0) if limits.q_max_mvar is None else limits.q_max_mvar
    p_reach = max(abs(output_mva.real), abs(limits.p_min_mw or 0.0), abs(limits.p_max_mw or 0.0))
    s_max = min(math.hypot(p_reach, max(abs(q_min), abs(q_max))), _LARGEST_RATING_MVA)
    return limits._replace(s_max_mva=s_max, q_min_mvar=q_min + 0.0, q_max_mvar=q_max + 0.0)
