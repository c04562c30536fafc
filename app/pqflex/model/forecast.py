"""The forecast: how much uncertain units will be able to produce."""

from datetime import UTC, datetime

from pydantic import AwareDatetime, Field

from pqflex.model.base import Id, InputModel, NonNegative


class Normal(InputModel):
    mean_mw: float
    std_mw: NonNegative


class Quantiles(InputModel):
    probabilities: list[float]
    p_mw: list[float]


class DerForecast(InputModel):
    """The distribution of one unit's available power, in exactly one of three forms."""

    id: Id
    normal: Normal | None = None
    quantiles: Quantiles | None = None
    samples_mw: list[float] | None = None


class Forecast(InputModel):
    time: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))
    valid_until: AwareDatetime | None = None
    ders: list[DerForecast]
