"""Find the point, and if possible the very run, that each row of a table speaks of."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..emulators.arrays import Bools, Floats, Ints
from ..simulators.protocol import Status
from .errors import InputError
from .history import NO_SEED
from .imported import distinct
from .ingest_ledger import Ledger
from .ingest_table import NO_ID, Incoming
from .rounding import EXACT, slack

NOWHERE = -1
_MOST_ROUNDING = 0.02  # of a range


@dataclass(frozen=True)
class Places:
    site: Ints
    run: Ints
    exact: Bools  # the site is beyond doubt, and not just near
    foreign: Bools  # the row has a wave and a point, but they name no proposed run of this store


def locate(ledger: Ledger, table: Incoming) -> Places:
    count, values = len(table.status), table.points(ledger.parameters)
    site, run = np.full(count, NOWHERE), np.full(count, NOWHERE)
    places = Places(site, run, np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))
    if len(ledger.sites):
        _by_ids(ledger, table, values, places)
        _by_values(ledger, table, values, places)
        known = np.flatnonzero(places.foreign & (site != NOWHERE))
        for line in known[~ledger.imported[site[known]]][:1].tolist():
            raise disagreement(ledger, table, line)
        _by_seed(ledger, table, places)
        _by_replicate(ledger, table, places)
        # Results that came without ids may be saved under one another's replicates.
        shuffled = (ledger.runs["seed"] == NO_SEED) & ~ledger.runs["imported"]
        run[np.isin(site, ledger.runs["site"][shuffled])] = NOWHERE
    return places


def _allowed(ledger: Ledger, values: Floats, fewest: int) -> Floats:
    widths = np.array([item.max - item.min for item in ledger.study.parameters.values()])
    return np.maximum(
        np.minimum(slack(values, fewest), _MOST_ROUNDING * widths), EXACT * np.abs(values)
    )


def _by_ids(ledger: Ledger, table: Incoming, values: Floats, places: Places) -> None:
    """Only with a wave are the numbers ours: `simulate` numbers its points in its own way."""
    lines = np.flatnonzero((table.wave != NO_ID) & (table.point != NO_ID))
    if not len(lines) or not ledger.stored:
        return
    runs, allowed = ledger.runs, _allowed(ledger, values, 2)
    firsts = np.flatnonzero((runs["replicate"] == 1) & ~runs["imported"])
    first_of = dict(zip(runs[["wave", "point"]][firsts].tolist(), firsts.tolist(), strict=True))
    for line in lines.tolist():
        first = first_of.get((table.wave[line], table.point[line]))
        site = NOWHERE if first is None else runs["site"][first]
        if first is None or (np.abs(values[line] - ledger.sites[site]) > allowed[line]).any():
            places.foreign[line] = True
            continue
        places.site[line], places.exact[line] = site, True
        if (replicate := table.replicate[line]) != NO_ID:
            if not 1 <= replicate <= len(ledger.at[site]):
                raise InputError(
                    f"{table.where(line)}: that point was proposed with replicates 1 to "
                    f"{len(ledger.at[site])}, and not {replicate}. Correct or delete the row."
                )
            places.run[line] = first + replicate - 1


def _by_values(ledger: Ledger, table: Incoming, values: Floats, places: Places) -> None:
    lines = np.flatnonzero(places.site == NOWHERE)
    if not len(lines):
        return
    points, which = distinct(values[lines])
    allowed = _allowed(ledger, points, 3)
    scale = np.maximum(allowed.max(axis=0), EXACT * np.abs(ledger.sites).max(axis=0)) + 1e-300
    near = KDTree(ledger.sites / scale).query_ball_point(points / scale, 1.01, p=np.inf)
    choices, exact = [], np.zeros(len(points), dtype=bool)
    for index, found in enumerate(near):
        sites = np.array(found, dtype=np.int64)
        gaps = np.abs(ledger.sites[sites] - points[index])
        same = (gaps <= EXACT * np.abs(points[index])).all(axis=1)
        exact[index] = same.any()
        choices.append(sites[same][:1] if same.any() else sites[(gaps <= allowed[index]).all(1)])
    places.exact[lines] = exact[which]
    results = table.results(ledger.targets)
    margin = slack(results)
    for line, index in zip(lines.tolist(), which, strict=True):
        if len(sites := choices[index]) == 1:
            places.site[line] = sites[0]
        elif len(sites):
            places.site[line] = _choose(ledger, table, line, sites, results[line], margin[line])


def _choose(
    ledger: Ledger, table: Incoming, line: int, sites: Ints, result: Floats, margin: Floats
) -> int:
    """Rounding has left several points to choose from."""
    runs = np.concatenate([ledger.at[site] for site in sites])
    own = ledger.runs[runs]
    gaps = np.abs(ledger.results[runs] - result)
    saved = (gaps <= np.maximum(margin, ledger.slack[runs])).all(axis=1)
    seeded = (own["seed"] == table.seed[line]) & (own["seed"] != NO_SEED)
    failed = (own["status"] > Status.OK) & (table.status[line] != Status.OK)
    for clue in (seeded, saved, failed):
        if clue.any():
            return int(own["site"][clue.argmax()])
    waiting = np.unique(own["site"][own["status"] == Status.PENDING])
    if len(waiting) > 1:
        raise InputError(
            f"{table.where(line)}: its parameters have too few digits to tell {len(waiting)} "
            "proposed points apart. Keep the columns wave, point and replicate, or more digits."
        )
    return int(waiting[0]) if len(waiting) else NOWHERE


def _by_seed(ledger: Ledger, table: Incoming, places: Places) -> None:
    lines = np.flatnonzero((places.run == NOWHERE) & (table.seed != NO_SEED))
    if not len(lines):
        return
    ours = ledger.runs[["site", "seed"]].tolist()
    theirs = list(zip(places.site[lines].tolist(), table.seed[lines].tolist(), strict=True))
    run_of, stored, given = {key: i for i, key in enumerate(ours)}, Counter(ours), Counter(theirs)
    for line, key in zip(lines, theirs, strict=True):
        if stored[key] == 1 and (given[key] == 1 or not ledger.imported[key[0]]):
            places.run[line] = run_of[key]


def _by_replicate(ledger: Ledger, table: Incoming, places: Places) -> None:
    """Without waves and seeds, the other ids count if they fit the proposal in every row."""
    lines = np.flatnonzero((places.run == NOWHERE) & (table.seed == NO_SEED))
    found = []
    for line in lines:
        site, replicate = places.site[line], table.replicate[line]
        if site == NOWHERE or ledger.imported[site] or not 1 <= replicate <= len(ledger.at[site]):
            return
        found.append(ledger.at[site][replicate - 1])
    if found and (ledger.runs["point"][found] == table.point[lines]).all():
        places.run[lines] = found


def disagreement(ledger: Ledger, table: Incoming, line: int) -> InputError:
    wave, point, runs = table.wave[line], table.point[line], ledger.runs
    sites = runs["site"][(runs["wave"] == wave) & (runs["point"] == point)]
    cause = f"the store has no point {point} in wave {wave}"
    if len(sites):
        ours, theirs = ledger.sites[sites[0]], table.points(ledger.parameters)[line]
        worst = (np.abs(ours - theirs) / (np.abs(ours) + np.abs(theirs) + 1e-300)).argmax()
        cause = f"wave {wave}, point {point} has no such run"
        if ours[worst] != theirs[worst]:
            cause = (
                f"{ledger.parameters[worst]} is {theirs[worst]:.12g}, but wave {wave}, point "
                f"{point} has {ours[worst]:.12g}"
            )
    return InputError(
        f"{table.where(line)}: {cause}. Check that this is the right store, and that no column was "
        "edited or sorted alone. If these runs are from another study, remove the column wave."
    )
