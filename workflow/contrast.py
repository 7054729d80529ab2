"""Sum up paired runs: one as the simulator is and one changed, from the same point and seed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ..emulators.arrays import Floats

_FIGURES = (
    *("baseline", "changed", "difference", "error", "mean_low", "mean_high"),
    *("region_low", "region_high", "noise_share"),
)
_NOISY = 0.25  # of the variance over the region, which widens its interval by 15%


def contrast(names: Sequence[str], baseline: Floats, changed: Floats, level: float) -> pd.DataFrame:
    """A row for each output. The arrays are (point, replicate, output), and NaN for a failure."""
    rows = [
        {"output": name, **_one(baseline[..., index], changed[..., index], level)}
        for index, name in enumerate(names)
    ]
    return pd.DataFrame(rows, columns=["output", *_FIGURES, "pairs", "failed_pairs"])


def _one(baseline: Floats, changed: Floats, level: float) -> dict[str, float]:
    whole = np.isfinite(baseline) & np.isfinite(changed)
    figures: dict[str, float] = {"pairs": int(whole.sum()), "failed_pairs": int((~whole).sum())}
    kept = whole.any(axis=1)
    if not kept.any():
        return figures
    before, after = (np.where(whole, side, np.nan)[kept] for side in (baseline, changed))
    # Each point weighs the same, however many of its pairs failed.
    effects, counts = np.nanmean(after - before, axis=1), whole[kept].sum(axis=1)
    figures |= {
        "baseline": np.nanmean(before, axis=1).mean(),
        "changed": np.nanmean(after, axis=1).mean(),
        "difference": effects.mean(),
    }
    if len(effects) < 2:
        return figures
    # Replicates share their point, so the points are the independent draws.
    spread, tails = effects.var(ddof=1), np.array([1 - level, 1 + level]) / 2
    figures["error"] = error = np.sqrt(spread / len(effects))
    ends = effects.mean() + error * stats.t.ppf(tails, len(effects) - 1)
    figures["mean_low"], figures["mean_high"] = ends
    figures["region_low"], figures["region_high"] = np.quantile(effects, tails)
    if (replicated := counts > 1).any():
        within = np.nanvar((after - before)[replicated], axis=1, ddof=1).mean()
        rounding = (1e-12 * np.nanmax(np.abs(before))) ** 2
        noise = within * (1 / counts).mean()
        figures["noise_share"] = min(noise / spread, 1.0) if spread > rounding else 0.0
    return figures


def cautions(summary: pd.DataFrame, points: int, level: float) -> list[str]:
    """What to distrust in a contrast."""
    found = []
    if len(failed := summary[summary["failed_pairs"] > 0]):
        worst = failed.loc[failed["failed_pairs"].idxmax()]
        found.append(
            f"{worst['failed_pairs']:,} of {worst['failed_pairs'] + worst['pairs']:,} pairs lack "
            f"{worst['output']} on one side or both. The figures are for the other pairs, and are "
            "biased if failure depends on the outcome; failed_pairs has each output's count"
        )
    if len(noisy := summary["output"][summary["noise_share"] > _NOISY]):
        more = f" and {len(noisy) - 3:,} more" if len(noisy) > 3 else ""
        found.append(
            f"the simulator's own noise widens the region interval of {', '.join(noisy[:3])}{more} "
            "(see noise_share); more replicates would narrow it"
        )
    if points < (needed := round(2 / (1 - level))):
        found.append(
            f"{points:,} points are too few for a {100 * level:g}% interval over the region, which "
            f"comes out too narrow; use at least {needed:,}"
        )
    return found
