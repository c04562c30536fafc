"""The grid: what changes only when something is built."""

from typing import Literal

from pydantic import Field

from pqflex.model.base import Id, InputModel, NonNegative, Positive

DerKind = Literal["pv", "wind", "battery", "generator", "load"]


class Bus(InputModel):
    id: Id
    vn_kv: Positive
    vm_min_pu: NonNegative = 0.9
    vm_max_pu: Positive = 1.1


class Line(InputModel):
    """A pi model. Zero impedance is a closed switch."""

    id: Id
    from_bus: Id
    to_bus: Id
    r_ohm: NonNegative
    x_ohm: float
    b_us: float = 0.0
    i_max_ka: Positive | None = None
    in_service: bool = True


class Transformer(InputModel):
    """A pi model behind an ideal transformer on the high-voltage side."""

    id: Id
    hv_bus: Id
    lv_bus: Id
    sn_mva: Positive
    vn_hv_kv: Positive
    vn_lv_kv: Positive
    vk_percent: Positive
    vkr_percent: NonNegative
    pfe_kw: NonNegative = 0.0
    i0_percent: NonNegative = 0.0
    shift_deg: float = 0.0
    tap_ratio: Positive = 1.0
    max_loading_percent: Positive = 100.0
    in_service: bool = True


class Shunt(InputModel):
    """A constant admittance, given as what it consumes at 1 pu."""

    id: Id
    bus: Id
    p_mw: float = 0.0
    q_mvar: float
    in_service: bool = True


class Der(InputModel):
    """A distributed energy resource. Its powers are injections."""

    id: Id
    bus: Id
    kind: DerKind
    s_max_mva: NonNegative
    p_min_mw: float | None = None
    p_max_mw: float | None = None
    min_power_factor: float | None = Field(None, gt=0, le=1)
    q_min_mvar: float | None = None
    q_max_mvar: float | None = None
    controllable: bool = True
    capability_curve: list[tuple[float, float]] | None = None
    energy_min_mwh: NonNegative = 0.0
    energy_max_mwh: NonNegative | None = None

    @property
    def p_range_mw(self) -> tuple[float, float]:
        """The active power limits, with the defaults of the unit's kind filled in."""
        lowest = -self.s_max_mva if self.kind in ("battery", "load") else 0.0
        highest = 0.0 if self.kind == "load" else self.s_max_mva
        return (
            lowest if self.p_min_mw is None else self.p_min_mw,
            highest if self.p_max_mw is None else self.p_max_mw,
        )


class Grid(InputModel):
    pcc_bus: Id
    buses: list[Bus]
    lines: list[Line] = []
    transformers: list[Transformer] = []
    shunts: list[Shunt] = []
    ders: list[Der] = []
