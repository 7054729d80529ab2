"""Decide what each row of a table is: a result that was awaited, a repeat, or a further run."""

from collections import Counter

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from ..simulators.protocol import Status
from .errors import InputError
from .history import NO_SEED
from .imported import distinct
from .ingest_ledger import NEW, Ledger, group
from .ingest_places import NOWHERE, disagreement, locate
from .ingest_table import Incoming
from .rounding import slack

_UNFILLED_SHARE = 0.25  # of a wave: so many rows of NA are runs still to come, and not failures
_NEAR_COPY = 0.9  # of the rows that could equal a saved run


class Intake:
    """Enters one table in the ledger, or raises an error that names a row."""

    def __init__(self, ledger: Ledger, table: Incoming) -> None:
        self.ledger, self.table = ledger, table
        self.values, self.results = table.points(ledger.parameters), table.results(ledger.targets)
        self.slack, self.good = slack(self.results), table.status == Status.OK
        self.places = locate(ledger, table)

    def enter(self) -> None:
        ledger, places = self.ledger, self.places
        ledger.tables.append(self.table)
        awaited = self._still_to_come()
        for line in np.flatnonzero(~awaited & (places.run != NOWHERE)).tolist():
            self._enter_named(line, places.run[line])
        further = self._enter_unnamed(
            np.flatnonzero(~awaited & (places.run == NOWHERE) & (places.site != NOWHERE))
        )
        lines = np.sort(np.append(np.flatnonzero(places.site == NOWHERE), further)).astype(np.int64)
        if len(lines):
            self._check_further(lines)
            values, known = self.values[lines], places.exact[lines]
            values[known] = ledger.sites[places.site[lines[known]]]
            ledger.add(lines, values)

    def _still_to_come(self) -> Bools:
        """The rows of a half-filled proposal that have no result. R fills those with NA."""
        ledger, site = self.ledger, self.places.site
        proposed = np.isin(site, np.flatnonzero(~ledger.imported))
        current = ledger.runs[ledger.runs["wave"] == ledger.open_wave]
        unfilled = self.table.unfilled & np.isin(site, current["site"])
        many = unfilled.sum() > _UNFILLED_SHARE * len(current)
        awaited = proposed & (self.table.blank | (unfilled & many))
        ledger.tally["unfilled"] += int(awaited.sum())
        return awaited

    def _put(self, line: int, run: int) -> None:
        ledger, own = self.ledger, self.ledger.runs[run]
        if own["wave"] != NEW:
            replaced = own["status"] != Status.PENDING
            ledger.tally["replaced" if replaced else "good" if self.good[line] else "failed"] += 1
        own["status"] = self.table.status[line]
        own["table"], own["line"] = len(ledger.tables) - 1, line
        seed, alone = self.table.seed[line], len(ledger.at[own["site"]]) == 1
        if self.places.run[line] == NOWHERE and not (alone and seed == NO_SEED):
            own["seed"] = seed  # which of the proposed seeds made it, if any, is not known
        ledger.results[run], ledger.slack[run] = self.results[line], self.slack[line]

    def _gaps(self, line: int, runs: Ints) -> Floats:
        """By run and target, in units of what rounding explains."""
        allowed = np.maximum(self.slack[line], self.ledger.slack[runs]) + 1e-150
        with np.errstate(over="ignore"):
            return np.abs(self.ledger.results[runs] - self.results[line]) / allowed

    def _repeats(self, lines: Ints, runs: Ints) -> Bools:
        """Which rows equal one of these saved runs. Each run can account for one row."""
        repeats, free = np.zeros(len(lines), dtype=bool), np.ones(len(runs), dtype=bool)
        own = self.ledger.runs[runs]
        seeded = own["imported"] & (own["seed"] != NO_SEED)
        for index, line in enumerate(lines if len(runs) else ()):
            seed = self.table.seed[line]  # it may have been rounded like any other number
            other = seeded & (seed != NO_SEED) & (np.abs(own["seed"] - seed) > 1e-3 * seed)
            gaps = np.where(free & ~other, self._gaps(line, runs).max(axis=1), np.inf)
            if gaps.min() <= 1:
                repeats[index], free[gaps.argmin()] = True, False
        return repeats

    def _enter_named(self, line: int, run: int) -> None:
        ledger = self.ledger
        saved = ledger.runs["status"][run]
        if saved == Status.PENDING or (saved != Status.OK and self.good[line]):
            self._put(line, run)
            return
        ledger.tally["repeated"] += 1
        if not self.good[line] or (gaps := self._gaps(line, np.array([run]))[0]).max() <= 1:
            return
        target = gaps.argmax()
        raise InputError(
            f"{self.table.where(line)}: {ledger.targets[target]} is "
            f"{self.results[line, target]:.12g}, but {ledger.name(run)} already has "
            f"{ledger.results[run, target]:.12g}. A saved result is never replaced. Delete the "
            "row or, if the saved runs are wrong, use a new store."
        )

    def _enter_unnamed(self, lines: Ints) -> list[int]:
        """Rows whose point is known, but not their replicate. Returns those with no run to fill."""
        ledger, places = self.ledger, self.places
        at = group(places.site[lines], lines)
        named = np.zeros(len(ledger.runs), dtype=bool)
        named[places.run[places.run != NOWHERE]] = True
        runs = {site: ledger.at[site][~named[ledger.at[site]]] for site in at}
        equal = np.zeros(len(self.good), dtype=bool)
        for site, own in at.items():
            own = own[self.good[own]]
            equal[own] = self._repeats(own, ledger.having(runs[site], Status.OK))
        overlaps = self._overlaps(at, runs, equal)
        # A few of a table's own points may lie near stored ones by chance.
        answers = len(at) > len(distinct(self.values[places.site == NOWHERE])[0])

        further: list[int] = []
        for site, own in at.items():
            pending = ledger.having(runs[site], Status.PENDING)
            failed = ledger.failed(runs[site])
            if not (answers or len(pending) or places.exact[own].any() or equal[own].any()):
                further += own.tolist()
                continue
            good = own[self.good[own] & ~(equal[own] & overlaps)]
            bad = own[~self.good[own]][len(failed) * overlaps :]
            fresh = bool((ledger.runs["wave"][ledger.at[site]] == NEW).all())
            room = np.append(pending, failed[: 0 if fresh and not overlaps else None])
            placed = [
                *zip(good, room, strict=False),
                *zip(bad, pending[len(good) :], strict=False),
            ]
            for line, run in placed:
                self._put(int(line), int(run))
            left = good[len(room) :].tolist()
            edited = overlaps and len(own) == len(runs[site]) and equal.sum() > len(lines) / 2
            if left and (edited or not ledger.imported[site]):
                raise self._no_room(left[0], site)
            left += bad.tolist() if fresh else []
            further += left
            ledger.tally["repeated"] += len(own) - len(placed) - len(left)
        return further

    def _no_room(self, line: int, site: int) -> InputError:
        ledger = self.ledger
        more = " To add replicates, give the old and the new in one table."
        return InputError(
            f"{self.table.where(line)}: its point already has its {len(ledger.at[site])} runs, and "
            "this result is not one of them. A saved result is never replaced. Delete the row or, "
            f"if the saved runs are wrong, use a new store.{more if ledger.imported[site] else ''}"
        )

    def _overlaps(self, at: dict[int, Ints], runs: dict[int, Ints], equal: Bools) -> bool:
        """Whether rows that equal saved runs are those runs again, rather than ties with them."""
        ledger = self.ledger
        if not equal.any():
            return not any(self.good[own].any() for own in at.values())
        if _telling(self.results, self.good)[equal].mean() > 0.5:
            return True
        fits, most, awaited = True, 0, 0
        for site, own in at.items():
            rows, saved = self.good[own].sum(), len(ledger.having(runs[site], Status.OK))
            fits &= bool(ledger.imported[site] or rows <= len(runs[site]) - saved)
            most += min(rows, saved)
            awaited += equal[own].sum() * bool(len(ledger.having(runs[site], Status.PENDING)))
        ties, whole = equal.sum(), equal.sum() == self.good[self.places.run == NOWHERE].sum()
        # An imported point has room for any number of runs, so a near copy must count as a copy.
        share = _NEAR_COPY if ledger.imported[list(at)].any() else 1
        overlaps = whole or not fits or ties >= max(3, share * most)
        if doubtful := awaited if whole or not fits else ties:
            ledger.warnings.append(
                f"{doubtful:,} rows of {self.table.label} equal saved runs at their points, and "
                f"were taken as {'those runs again' if overlaps else 'further replicates'}; "
                "ids or seeds would leave no doubt"
            )
        return bool(overlaps)

    def _check_further(self, lines: Ints) -> None:
        """Runs that nobody proposed are welcome between waves, unless they are old runs astray."""
        ledger, table = self.ledger, self.table
        for line in lines[self.places.foreign[lines]][:1]:
            raise disagreement(ledger, table, line)
        if ledger.open_wave:
            raise InputError(
                f"{table.where(lines[0])} is not a run that wave {ledger.open_wave} waits for "
                f"({len(lines):,} of the {len(self.good):,} rows are not). Check that the "
                "parameters are as proposed. Runs of your own can be taken in between waves: "
                "first finish this one, or end it with --close-wave."
            )
        lines = lines[~self.places.exact[lines]]
        proposed = ledger.runs["seed"][~ledger.runs["imported"]]
        seeded = np.isin(table.seed[lines], proposed[proposed > 10**6])
        good = lines[self.good[lines]]
        for what, own, copied in (("seed", lines, seeded), ("result", good, self._copied(good))):
            if copied.sum() > len(own) / 2:
                raise InputError(
                    f"{table.where(own[copied][0])} has the {what} of a saved run, but other "
                    f"parameters; so do {copied.sum() - 1:,} more rows. They would count twice. "
                    "Restore the parameters, or delete those rows."
                )

    def _copied(self, lines: Ints) -> Bools:
        """Rows that, alone or with their replicates, are too like saved runs for chance."""
        ledger = self.ledger
        saved = ledger.having(np.arange(len(ledger.runs)), Status.OK)
        if not len(saved) or not len(lines):
            return np.zeros(len(lines), dtype=bool)
        ours, theirs = _keys(ledger.results[saved]), _keys(self.results[lines])
        counts = Counter(ours)
        if len(counts) > 0.9 * len(ours):
            return np.array([key in counts for key in theirs])
        sets = {
            tuple(sorted(ours[i] for i in own))
            for own in group(ledger.runs["site"][saved], np.arange(len(saved))).values()
        }
        copied = np.zeros(len(lines), dtype=bool)
        for own in group(distinct(self.values[lines])[1], np.arange(len(lines))).values():
            keys = tuple(sorted(theirs[i] for i in own))
            plain = all(float(word).is_integer() for word in keys[0].split())
            copied[own] = keys in sets and (len(set(keys)) > 2 or (len(keys) > 1 and not plain))
        return copied


def _keys(results: Floats) -> list[str]:
    return [" ".join(f"{value:.6g}" for value in row) for row in results[:, :20].tolist()]


def _telling(results: Floats, good: Bools) -> Bools:
    """Results that another run would hardly give too: not a count or two, and not seen twice."""
    telling = np.zeros(len(results), dtype=bool)
    own = results[good]
    which = distinct(own)[1]
    varied = (np.diff(np.sort(own, axis=1), axis=1) > 0).sum(axis=1) >= 2
    telling[good] = (np.bincount(which)[which] == 1) & (varied | (own % 1 > 0).any(axis=1))
    return telling
