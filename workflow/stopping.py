"""The three stopping rules of Andrianakis et al. 2017 (section 3.3.2), and the limit on waves."""

from dataclasses import dataclass
from math import inf
from typing import Any

from .phases import is_sure, shares_kept
from .wave_settings import WaveSettings

SMALL_CUT = 0.1  # share of the region
FEWEST_JUDGED = 10  # points behind a high yield, or half the validation points if fewer
LOW_YIELD = 0.2  # below this, the waves have not found the edge of what matches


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
        fewest = min(FEWEST_JUDGED, (settings.validation_points or inf) / 2)
        if all(w["yield"] >= settings.stop_yield and w["yield_points"] >= fewest for w in recent):
            return Stop(
                "yield",
                f"enough points match: the yield was at least {settings.stop_yield:.0%} in two "
                "waves running",
            )
        closed = [number for number, wave in enumerate(waves[:-1], 1) if wave.get("closing")]
        if closed and waves[-1]["yield"] >= LOW_YIELD:
            return Stop(
                "converged",
                f"the region had settled, and wave {closed[-1]} drew its edge: more waves "
                "would raise the yield, but lose some points that match",
            )
        if all(map(is_sure, recent)) and shares_kept(waves)[-2:].min() > 1 - SMALL_CUT:
            return Stop(
                "converged",
                "more waves would not shrink the region: emulator variance is below the other "
                f"uncertainties, and the last two waves each ruled out less than {SMALL_CUT:.0%}",
            )
    if len(waves) >= limit:
        return Stop("limit", f"it reached its limit of {limit} wave{'s' * (limit != 1)}")
    return None
