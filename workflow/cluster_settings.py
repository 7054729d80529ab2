"""The ``[cluster]`` table of a study."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, field_validator, model_validator

from .simulator_settings import Size

_QUEUE_KEYS = ("minimum", "maximum", "cores", "memory", "walltime", "queue", "account", "options")
_WALLTIME = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")


class ClusterSettings(BaseModel):
    """Where the work runs. Nothing here changes a study's results."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    kind: Literal["local", "slurm", "pbs"] = "local"
    workers: int | None = Field(None, ge=1)
    scheduler: str | None = Field(None, min_length=1)
    dashboard: str = "127.0.0.1:8787"
    wait: float | None = Field(None, gt=0)  # seconds with no worker before giving up

    minimum: int = Field(0, ge=0)
    maximum: int | None = Field(None, ge=1)
    cores: int = Field(1, ge=1)
    memory: Size = None
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    options: dict[str, Any] = {}

    _folder: Path = PrivateAttr(default_factory=Path.cwd)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], folder: Path | str) -> Self:
        """Read a table. Paths are relative to ``folder``."""
        settings = cls.model_validate(table)
        settings._folder = Path(folder).resolve()
        return settings

    @field_validator("dashboard")
    @classmethod
    def _is_an_address(cls, value: str) -> str:
        match = re.fullmatch(r"[^\s/]+:(\d+)", value)
        if not match or int(match[1]) > 65535:
            raise ValueError(f'{value!r} must be a host and a port, like "127.0.0.1:8787"')
        return value

    @field_validator("walltime", mode="before")
    @classmethod
    def _is_a_duration(cls, value: Any) -> Any:
        if not _WALLTIME.fullmatch(str(value)) or not str(value).strip("0:-"):
            raise ValueError(f'{value!r} must be hours, minutes and seconds, like "04:00:00"')
        return str(value)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        fields = type(self).model_fields
        changed = [key for key in _QUEUE_KEYS if getattr(self, key) != fields[key].default]
        if self.kind == "local" and changed:
            raise ValueError(f'{", ".join(changed)}: only for kind = "slurm" or "pbs"')
        if self.kind != "local" and self.scheduler is not None:
            raise ValueError(
                f'kind = "{self.kind}" starts its own scheduler; remove one of the two'
            )
        if self.workers is not None and self.maximum is not None:
            raise ValueError("give workers (a fixed number) or maximum (adaptive), not both")
        if self.minimum > (self.maximum or 0):
            raise ValueError("minimum needs a maximum that is at least as large")
        return self

    @property
    def folder(self) -> Path:
        """The folder that paths are relative to."""
        return self._folder

    @property
    def walltime_seconds(self) -> int:
        days, hours, minutes, seconds = (int(n or 0) for n in _WALLTIME.findall(self.walltime)[0])
        return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
