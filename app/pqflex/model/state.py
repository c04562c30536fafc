"""The state: what the grid is doing now."""

from datetime import UTC, datetime

from pydantic import AwareDatetime, Field

from pqflex.model.base import Id, InputModel, Positive


class Load(InputModel):
    """Consumption at a bus."""

    bus: Id
    p_mw: float
    q_mvar: float = 0.0


class DerState(InputModel):
    """A unit's present injection."""

    id: Id
    p_mw: float
    q_mvar: float = 0.0
    p_available_mw: float | None = None
    soc_percent: float | None = Field(None, ge=0, le=100)


class Voltage(InputModel):
    """A phasor from the state estimator."""

    bus: Id
    vm_pu: Positive
    va_deg: float


class State(InputModel):
    time: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    pcc_vm_pu: Positive = 1.0
    loads: list[Load] = []
    ders: list[DerState] = []
    voltages: list[Voltage] | None = None
    in_service: dict[Id, bool] = {}
    tap_ratios: dict[Id, Positive] = {}
