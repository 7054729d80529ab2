"""The part of the space in which no run works, so that designs need not spend their runs there."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Bools, Floats

FEWEST_POINTS = 10
MOST_POINTS = 5_000
SURE = 0.75  # the share of the trees that must expect every run at a point to fail
LATEST, STILL_FAILING = 20, 0.9  # of the last points there, so that a mended fault is forgotten


@dataclass(frozen=True)
class Barren:
    forest: Any

    def holds(self, x: Floats) -> Bools:
        if not len(x):
            return np.zeros(0, dtype=bool)
        return np.asarray(self.forest.predict_proba(x)[:, 1] >= SURE)


def find_barren(x: Floats, failed: Bools) -> Barren | None:
    """From points in the order of their runs, and whether all of those `failed`.

    None unless a forest foretells failure at points that it was not shown.
    """
    x, failed = x[-MOST_POINTS:], failed[-MOST_POINTS:]
    if min(failed.sum(), (~failed).sum()) < FEWEST_POINTS:
        return None
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(60, max_features=0.7, oob_score=True, random_state=0)
    foretold = failed[forest.fit(x, failed).oob_decision_function_[:, 1] >= SURE]
    if len(foretold) < FEWEST_POINTS or foretold[-LATEST:].mean() < STILL_FAILING:
        return None
    return Barren(forest)
