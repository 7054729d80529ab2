"""The ``[waves]`` table of a study."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

USUAL_CAUTION = 1.3


class WaveSettings(BaseModel):
    """What the user asked for. ``None`` leaves the choice to :mod:`.plan`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    max: int = Field(14, ge=1, le=500)
    points: int | None = Field(None, ge=5, le=5_000_000)
    validation_points: int | None = Field(None, ge=2, le=1_000_000)
    replicates: int | None = Field(None, ge=1, le=1_000_000)
    validation_replicates: int | None = Field(None, ge=1, le=1_000_000)
    allocation: Literal["variance", "equal"] = "variance"
    cutoff: float | None = Field(None, gt=0)
    nth: int = Field(1, ge=1)
    variance: Literal["emulated", "fixed"] = "emulated"
    caution: float = Field(USUAL_CAUTION, ge=0, le=10)
    discrepancy_share: float = Field(0.0, ge=0, le=1)
    max_emulated: int = Field(24, ge=1)
    stop_yield: float = Field(0.9, gt=0, le=1)
    stop_early: bool = True
