"""Find out whether failed runs gather in one part of the space."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .arrays import Bools, Floats

FALSE_ALARM = 1e-3
MOST_POINTS = 20_000


@dataclass(frozen=True)
class FailureZone:
    """A box of the unit cube in which runs fail far more often than elsewhere."""

    low: Floats
    high: Floats

    def holds(self, x: Floats) -> Bools:
        return np.asarray(((x >= self.low) & (x <= self.high)).all(axis=1))


def find_failure_zone(x: Floats, failed_share: Floats) -> FailureZone | None:
    """The worst zone, if a small tree can tell the failing points that it was not shown."""
    x, failed_share = x[:MOST_POINTS], failed_share[:MOST_POINTS]
    failing = failed_share > failed_share.mean()
    if min(failing.sum(), (~failing).sum()) < 2 or len(x) < 10:
        return None
    from scipy import stats
    from sklearn.model_selection import KFold, cross_val_predict
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(
        max_depth=4,
        min_samples_leaf=2,
        min_impurity_decrease=0.04 * failed_share.var(),
        random_state=0,
    )
    folds = KFold(10, shuffle=True, random_state=0)
    foreseen = cross_val_predict(tree, x, failed_share, cv=folds) > 1.25 * failed_share.mean()
    table = np.bincount(2 * foreseen + failing, minlength=4).reshape(2, 2)
    if stats.fisher_exact(table, alternative="greater").pvalue > FALSE_ALARM:
        return None
    leaves = tree.fit(x, failed_share).apply(x)
    worst = np.bincount(leaves, failed_share - failed_share.mean()).argmax()
    path = tree.decision_path(x[leaves == worst][:1]).indices
    low, high = np.zeros(x.shape[1]), np.ones(x.shape[1])
    for node, child in pairwise(path):
        side = high if child == tree.tree_.children_left[node] else low
        side[tree.tree_.feature[node]] = tree.tree_.threshold[node]
    return FailureZone(low, high)
