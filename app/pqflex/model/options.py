"""How a region is computed. The names are the same in Python, over HTTP and on the command line."""

from typing import Literal

from pydantic import Field

from pqflex.model.base import Id, InputModel, NonNegative

Method = Literal["fme", "ac", "gsk", "minkowski", "opf", "monte_carlo"]
Uncertainty = Literal["quantile", "scenario", "joint", "none"]
Engine = Literal["tree", "lp", "cdd"]


class Options(InputModel):
    method: Method = Field("fme", description="fme is fast, ac is certified, the others are baselines.")
    uncertainty: Uncertainty | None = Field(
        None, description="How a forecast becomes caps. Default: quantile with a forecast, else none."
    )
    risk: float = Field(0.05, gt=0, lt=1, description="The probability that a unit cannot deliver its cap.")
    confidence: float = Field(0.95, gt=0, lt=1, description="Confidence of the scenario approach.")
    seed: int = Field(0, ge=0, description="Seed of every random draw.")
    segments: int = Field(32, ge=4, le=256, description="Sides of the polygon inscribed in each circle.")
    max_vertices: int | None = Field(None, ge=3, description="Thin the polygon, only ever inwards.")
    detail: bool = Field(False, description="Add the fields that only the DSO may see.")
    engine: Engine = Field("tree", description="How fme projects: tree order, HiGHS, or pycddlib.")
    sustain_min: float | None = Field(
        None, gt=0, description="Batteries offer only what they can hold for this many minutes."
    )
    shift_keys: dict[Id, NonNegative] | None = Field(
        None, description="For gsk: each unit's share, by id. Default: by rating."
    )
    points: int | None = Field(
        None, ge=4, le=1_000_000, description="Boundary points of opf, or draws of monte_carlo."
    )
