"""The ``[posterior]``, ``[verify]`` and ``[validate]`` tables of a study."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

Method = Literal["emulator", "abc", "mcmc", "empirical"]
Weight = Literal["step", "linear", "exponential", "epanechnikov"]
METHODS: tuple[str, ...] = get_args(Method)
SUMMARIES = ("plain", "cumulative", "binned")


def _is_summaries(value: Any) -> Any:
    if callable(value) or value in SUMMARIES or (isinstance(value, str) and ":" in value):
        return value
    raise ValueError(
        f"{value!r} must be one of {', '.join(SUMMARIES)}, or name your own function, like "
        '"model.py:summarise"'
    )


def _is_grid(value: Any) -> Any:
    counts = value if isinstance(value, list | tuple) else [value]
    if value is not None and not all(type(count) is int and count >= 3 for count in counts):
        raise ValueError("give a whole number of at least 3, or a list with one for each parameter")
    return value


def _is_names(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Summaries = Annotated[str | Callable[..., Any], BeforeValidator(_is_summaries)]
Names = Annotated[list[str], BeforeValidator(_is_names)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], folder: Path) -> Self:
        """A function's file is relative to `folder`."""
        given = dict(table)
        if isinstance(own := given.get("summaries"), str) and own.rpartition(":")[0].endswith(
            ".py"
        ):
            given["summaries"] = str(folder / os.path.expanduser(own))
        return cls.model_validate(given)


class PosteriorSettings(_Table):
    """``None`` leaves the choice to the method."""

    method: Method | None = None
    draws: int = Field(4_000, ge=1, le=1_000_000)
    predictive_runs: int = Field(0, ge=0, le=1_000_000)
    chains: int | None = Field(None, ge=1, le=1_000)
    steps: int | None = Field(None, ge=30, le=100_000_000)
    subset: int | None = Field(None, ge=1)
    rounds: int = Field(0, ge=0, le=50)
    runs: int | None = Field(None, ge=20, le=50_000_000)
    summaries: Summaries = "plain"
    bins: int = Field(5, ge=1)
    exact: bool = False
    bank: Literal["prior", "region"] = "prior"
    scaled: bool = True
    weight: Weight = "epanechnikov"
    centroid: float | None = Field(None, gt=0, le=100)
    bandwidth: float = Field(0.2, ge=0, le=100)
    adjust: bool = True
    grid: Annotated[int | list[int] | None, BeforeValidator(_is_grid)] = None


class VerifySettings(_Table):
    sets: int | None = Field(None, ge=20, le=1_000_000)
    ranks: int = Field(99, ge=4, le=10_000)
    sweep: bool = False
    predictive_sets: int = Field(0, ge=0)
    predictive_runs: int = Field(500, ge=40, le=100_000)
    predictive_summaries: Literal["plain", "cumulative", "binned"] = "plain"


class ValidateSettings(_Table):
    """`data` holds the communities' table as checked columns: see :mod:`.communities`."""

    data: Any
    output: str
    inputs: Names
    link: Literal["identity", "log", "logit"] | None = None
    precision: Literal["known", "unknown"] = "known"
    update: Names = []
    fixed: Names = []
    communities: Names = []
    covariance: Literal["sample", "batch-means"] = "sample"
    discrepancy_sd: float | None = Field(None, gt=0)
    method: Literal["direct", "emulator"] | None = None
    draws: int = Field(2_000, ge=200, le=1_000_000)
    points: int | None = Field(None, ge=10, le=20_000)
    replicates: int | None = Field(None, ge=1, le=100_000)
