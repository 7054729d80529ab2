"""A wave's last stage: sample what is left, and measure it."""

from typing import Any

import numpy as np

from ..emulators.region import Cut, Region
from ..emulators.risk import estimated_precision
from ..emulators.sampler import Map, Population, shrink
from .failure_report import barren_part
from .history import History
from .no_match import explain_no_match
from .status import wave_summaries
from .streams import stream

POOR_MIXING = 0.8


def carry_walkers(history: History, wave: int, cut: Cut, spread: Map) -> Population:
    """Through this cut of the wave. `spread` works on the region that it leaves."""
    study, region = history.study, Region((*history.region(wave - 1).cuts, cut))
    points = study.to_unit(history.design(wave).values[:2_000]).clip(0, 1)
    known, rng = cut.passes(points, cut.cutoff).any(), stream(study.seed, "sample", wave)
    return shrink(history.population(wave - 1), region, rng, spread, patient=bool(known))


def sample_wave(history: History, wave: int, spread: Map) -> list[str]:
    """Returns the warnings."""
    population = carry_walkers(history, wave, history.cut(wave), spread)
    summary = _summary(history, population)
    if population.empty:
        summary["no_match"] = explain_no_match(history, wave, population)
    else:
        summary["estimated_precision"] = estimated_precision(
            surest_cut(history, wave), population.x
        )
        if barren := barren_part(history, wave):
            summary["barren"] = float(barren.holds(population.x).mean())
    history.save_population(wave, population, summary)
    return list(summary["warnings"])


def surest_cut(history: History, wave: int) -> Cut:
    """The wave's cut, or for a check the closing one, whose networks are far better trained."""
    checking = wave > 1 and wave_summaries(history.store)[wave - 2].get("closing")
    return history.cut(wave - 1 if checking else wave)


def _summary(history: History, population: Population) -> dict[str, Any]:
    if population.empty:
        return {"log10_volume": None, "log10_volume_error": None, "ranges": {}, "warnings": []}
    ends = np.array([population.x.min(axis=0), population.x.max(axis=0)])
    low, high = history.study.from_unit(ends).tolist()
    warnings = []
    if population.memory > POOR_MIXING:
        warnings.append(
            "the sampler moves slowly through this region, so draws from it lie in clumps and "
            "small parts of it may be missed"
        )
    return {
        "log10_volume": population.log_volume / np.log(10),
        "log10_volume_error": population.log_volume_error / np.log(10),
        "ranges": {
            name: {"min": low[i], "max": high[i], "share": float(ends[1, i] - ends[0, i])}
            for i, name in enumerate(history.study.parameters)
        },
        "warnings": warnings,
    }
