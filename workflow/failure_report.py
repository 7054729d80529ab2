"""Say how many of a wave's runs failed, why, and whether they gather in one place."""

from collections import Counter

import numpy as np

from ..emulators.barren import Barren, find_barren
from ..emulators.failures import FailureZone, find_failure_zone
from ..emulators.region import Cut
from ..simulators.protocol import Status
from .history import History
from .study import Study


def barren_part(history: History, last: int) -> Barren | None:
    """Where every run fails, going by the waves up to the `last`."""
    xs, failed = [], []
    for wave in range(1, last + 1):
        design, table = history.design(wave), history.runs(wave)
        count = np.bincount(table.column("point"), table.status > Status.OK, len(design.values))
        xs.append(history.study.to_unit(design.values).clip(0, 1))
        failed.append(count == design.replicates)
    return find_barren(np.concatenate(xs), np.concatenate(failed))


def failure_warnings(history: History, wave: int, cut: Cut) -> list[str]:
    table = history.runs(wave)
    failed = table.status > Status.OK
    if not failed.any():
        return []
    reason, _ = Counter(table.column("reason")[failed]).most_common(1)[0]
    warnings = [
        f"{failed.sum():,} of {len(failed):,} runs failed and were left out; most often: "
        + " ".join(str(reason).split())[:300]
    ]
    design, point = history.design(wave), table.column("point")
    x = history.study.to_unit(design.values).clip(0, 1)
    share = np.bincount(point, failed, len(x)) / design.replicates
    if zone := find_failure_zone(x, share):
        inside = zone.holds(x)
        lost = (cut.implausibility(x[inside]) > cut.cutoff).mean()
        warnings.append(
            f"failed runs cluster where {_describe(zone, history.study)}: "
            f"{share[inside].mean():.0%} of runs fail there, against {share[~inside].mean():.0%} "
            "elsewhere. A failure is not evidence against a point, so the emulators judge that "
            f"part from the runs that worked, and rule out {lost:.0%} of it. Mend the simulator "
            "there before relying on that"
        )
    return warnings


def _describe(zone: FailureZone, study: Study) -> str:
    low, high = study.from_unit([zone.low, zone.high])
    limits = []
    for index, name in enumerate(study.parameters):
        if zone.low[index] > 0:
            limits.append(f"{name} > {low[index]:.5g}")
        if zone.high[index] < 1:
            limits.append(f"{name} < {high[index]:.5g}")
    return " and ".join(limits)
