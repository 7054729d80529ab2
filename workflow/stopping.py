"""The three stopping rules of Andrianakis et al. 2017 (section 3.3.2), and the limit on waves."""

from dataclasses import dataclass
from typing import Any

from .wave_settings import WaveSettings

SMALL_CUT = 0.1  # share of the region


@dataclass(frozen=True)
class Stop:
    rule: str  # "empty", "yield", "converged" or "limit"
    reason: str


def why_stop(
    waves: list[dict[str, Any]], settings: WaveSettings, limit: int, at_least: int = 0
) -> Stop | None:
    """The rule that holds after these waves. One wave's figures are noisy, so it takes two."""
    if waves and waves[-1]["log10_volume"] is None:
        return Stop("empty", "nothing matches the targets: every point has been ruled out")
    if settings.stop_early and len(waves) >= max(2, at_least):
        recent = waves[-2:]
        volumes = [0.0, *(wave["log10_volume"] for wave in waves)]
        cuts = [1 - 10 ** (volumes[i] - volumes[i - 1]) for i in (-2, -1)]
        if min(wave["yield"] for wave in recent) >= settings.stop_yield:
            return Stop(
                "yield",
                f"enough points match: the yield was at least {settings.stop_yield:.0%} in two "
                "waves running",
            )
        sure = all(wave["relative_variance"] < 1 and not wave["left_out"] for wave in recent)
        if sure and max(cuts) < SMALL_CUT:
            return Stop(
                "converged",
                "more waves would not shrink the region: emulator variance is below the other "
                f"uncertainties, and the last two waves each ruled out less than {SMALL_CUT:.0%}",
            )
    if len(waves) >= limit:
        return Stop("limit", f"it reached its limit of {limit} wave{'s' * (limit != 1)}")
    return None
