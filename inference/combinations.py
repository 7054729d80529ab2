"""Name the sums and products of parameters that the data fix, when they fix none alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.sparse.csgraph import connected_components

from ..emulators.arrays import Floats, Ints
from ..emulators.box import Box

_MOST_TERMS = 5
_LOOSEST = 0.5


@dataclass(frozen=True)
class Combination:
    """A product of powers of parameters, or a weighted sum of them."""

    product: bool
    columns: Ints
    weights: Floats

    def terms(self, values: Floats) -> Floats:
        own = values[:, self.columns]
        return self.weights * (np.log(own) if self.product else own)

    def __call__(self, values: Floats) -> Floats:
        total = self.terms(values).sum(axis=1)
        return np.exp(total) if self.product else total

    def looseness(self, values: Floats) -> float:
        """Its sd among the draws, over what that would be were the parameters unrelated."""
        terms = self.terms(values)
        return float(terms.sum(axis=1).std() / np.sqrt(terms.var(axis=0).sum() + 1e-300))

    def formula(self, names: Sequence[str]) -> str:
        pairs = sorted(zip(self.columns, self.weights, strict=True), key=lambda pair: pair[1] < 0)
        text = ""
        for column, weight in pairs:
            name = names[column] if names[column].isidentifier() else f"({names[column]})"
            size = f"{abs(weight):g}"
            if self.product:
                text += ("*" if weight > 0 else "/") + (name if size == "1" else f"{name}^{size}")
            else:
                text += (" + " if weight > 0 else " - ") + (
                    name if size == "1" else f"{size}*{name}"
                )
        return text.removeprefix("*").removeprefix(" + ")


def _stiff(matrices: Floats, least: float) -> Floats:
    """At each point, rows that span the directions which the data fix."""
    scale = np.sqrt(np.einsum("nii->ni", matrices).clip(1e-12))
    values, vectors = np.linalg.eigh(matrices / scale[:, None] / scale[:, :, None])
    counts = (np.linalg.eigvalsh(matrices) > least).sum(axis=1)
    rank = int(np.median(np.minimum(counts, (values > 0.01).sum(axis=1))))
    rank = min(rank, matrices.shape[1] - 1)
    return vectors[:, :, ::-1][:, :, :rank].swapaxes(1, 2) * scale[:, None]


def _rounded(weights: Floats) -> Floats:
    """Relative to one of them, and in halves if they nearly are."""
    sizes = np.abs(weights)
    for unit in (sizes.min(), sizes.max()):
        own = weights / unit * np.sign(weights[0])
        halves = np.round(2 * own) / 2
        if (np.abs(own - halves) <= 0.08 * np.abs(own)).all() and np.abs(own).max() < 4.5:
            return halves
    return np.array([float(f"{weight:.2g}") for weight in weights / weights[0]])


def _named(
    rows: Floats, product: bool, columns: Ints, at: Floats, draws: Floats, box: Box
) -> tuple[float, list[Combination]]:
    """The sparsest basis of these directions, and how much it changes from point to point."""
    values = box.from_unit(draws)
    if product and not (values[:, columns] > 0).all():
        return np.inf, []
    per_value = 1 / box.width[columns] / np.where(box.log, at, 1)[:, columns]
    spread = (np.log(values[:, columns]) if product else values[:, columns]).std(axis=0) + 1e-300
    rows = rows * (per_value * (at[:, columns] if product else 1) * spread)[:, None]
    pivots = qr(np.linalg.svd(rows[0], full_matrices=False)[2], pivoting=True)[2][: rows.shape[1]]
    reduced = np.linalg.pinv(rows[:, :, pivots]) @ rows
    typical = np.median(reduced, axis=0)
    found = []
    for row in typical:
        kept = np.sort(np.argsort(-np.abs(row))[:_MOST_TERMS])
        kept = kept[np.abs(row[kept]) > 0.1 * np.abs(row).max()]
        if len(kept) > 1:
            found.append(Combination(product, columns[kept], _rounded(row[kept] / spread[kept])))
    return float(np.abs(reduced - typical).mean()), found


def combinations(
    matrices: Floats, at: Floats, draws: Floats, box: Box, loose: Ints, least: float
) -> list[Combination]:
    """Among the `loose` parameters, given the information `matrices` at the points `at`.

    Of a sum and a product, the right one has the same weights everywhere. A combination is kept
    only if the `draws` bear it out, the tightest first.
    """
    if len(loose) < 2:
        return []
    others = np.setdiff1d(np.arange(matrices.shape[1]), loose)
    across = matrices[:, loose][:, :, others]
    known = matrices[:, others][:, :, others] + np.eye(len(others))
    own = matrices[:, loose][:, :, loose] - across @ np.linalg.solve(known, across.swapaxes(1, 2))
    scale = np.sqrt(np.einsum("nii->ni", own).clip(1e-12))
    # Parameters that share a flat direction have a large partial correlation.
    inverse = np.linalg.inv(own / scale[:, None] / scale[:, :, None] + 1e-3 * np.eye(len(loose)))
    sd = np.sqrt(np.einsum("nii->ni", inverse).clip(1e-12))
    tied = np.median(np.abs(inverse) / sd[:, None] / sd[:, :, None], axis=0) > 0.05
    count, group = connected_components(tied)
    found, values = [], box.from_unit(draws)
    for members in (np.flatnonzero(group == each) for each in range(count)):
        rows = _stiff(own[:, members][:, :, members], least)
        if rows.shape[1]:
            where = loose[members], box.from_unit(at), draws, box
            forms = [_named(rows, product, *where) for product in (True, False)]
            found += min(forms, key=lambda form: form[0])[1]
    found = [each for each in found if each.looseness(values) < _LOOSEST]
    return sorted(found, key=lambda each: each.looseness(values))
