"""Take runs that were made elsewhere into a store."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..emulators.arrays import Ints
from ..simulators.protocol import Batch, Status
from .agreement import attach, check_study, holds_work
from .errors import InputError
from .history import History
from .imported import FEWEST_POINTS, Import, hold_out, plan_import, write_import
from .ingest_ledger import NEW, Ledger
from .ingest_rows import Intake
from .ingest_table import Incoming
from .store import Store
from .study import Study


def take_in(
    store: Store, study: Study, tables: Sequence[Incoming], close_wave: bool
) -> tuple[list[str], list[str]]:
    """Check every table, and only then write. Returns what was done, and warnings."""
    begun = holds_work(store)
    if begun:
        check_study(store, study)
    ledger = Ledger(store.study, History(store)) if begun else Ledger(study, None)
    for table in tables:
        Intake(ledger, table).enter()
    further = np.flatnonzero(ledger.runs["wave"] == NEW)
    plan = _plan(store, ledger, further, begun) if len(further) else None
    pending = ledger.having(np.arange(len(ledger.runs)), Status.PENDING)
    closing = close_wave and len(pending) > 0
    if closing:
        _check_enough(ledger)

    attach(store, study)
    history = History(store)
    _save(history, ledger)
    done = _account(ledger)
    if plan:
        write_import(history, plan, _batches(ledger, further, np.arange(len(further))))
        failed = len(ledger.failed(further))
        done.append(
            f"{'Imported' if begun else 'Started a new study from'} {len(further):,} runs "
            f"({failed:,} failed) at {len(plan.design.values):,} points, as wave "
            f"{store.waves + 1}; {plan.design.held_out.sum():,} points are held out for validation."
        )
    if closing:
        _close(history, store.waves + 1)
        done.append(f"Closed wave {store.waves + 1}: {len(pending):,} runs count as missing.")
    elif ledger.tally["unfilled"] and len(pending):
        done.append(
            f"{ledger.tally['unfilled']:,} rows have no result, and their runs stay pending. To "
            "mark one as failed, write `failed` in a column named status."
        )
    return done or ["Nothing changed."], ledger.warnings + (plan.warnings if plan else [])


def _plan(store: Store, ledger: Ledger, further: Ints, begun: bool) -> Import:
    if begun and store.waves and History(store).population(store.waves).empty:
        raise InputError(
            "Everything in this store is ruled out, so further runs cannot change it. Write its "
            "runs out with `wavematch export`, and ingest both tables into a new store."
        )
    runs = ledger.runs[further]
    return plan_import(
        ledger.study,
        store.waves + 1 if begun else 1,
        ledger.sites[runs["site"]],
        runs["status"] == Status.OK,
        runs["seed"],
        ", ".join(dict.fromkeys(table.label for table in ledger.tables)),
        "Check the ranges, or give more runs at once; `wavematch propose` designs some.",
    )


def _batches(ledger: Ledger, runs: Ints, index: Ints) -> Iterator[Batch]:
    source = ledger.runs[runs]
    for number, table in enumerate(ledger.tables):
        own = source["table"] == number
        if len(lines := source["line"][own]):
            status, reasons = table.status[lines], table.reasons[lines].tolist()
            names, seconds = tuple(table.names), np.zeros(len(lines))
            yield Batch(index[own], status, reasons, names, table.outputs[lines], seconds)


def _save(history: History, ledger: Ledger) -> None:
    changed = np.flatnonzero((ledger.runs["table"] >= 0) & (ledger.runs["wave"] != NEW))
    for wave in np.unique(ledger.runs["wave"][changed]).tolist():
        runs, table = changed[ledger.runs["wave"][changed] == wave], history.runs(wave)
        rows, seeds = ledger.runs["row"][runs], ledger.runs["seed"][runs]
        other = table.column("seed")[rows] != seeds
        table.set_seeds(rows[other], seeds[other])
        for batch in _batches(ledger, runs, rows):
            table.add(batch)
        table.save()


def _account(ledger: Ledger) -> list[str]:
    tally, lines = ledger.tally, []
    if taken := tally["good"] + tally["failed"]:
        lines.append(f"Took in {taken:,} runs ({tally['failed']:,} failed).")
    if tally["replaced"]:
        lines.append(f"{tally['replaced']:,} results replace failed runs.")
    if tally["repeated"]:
        lines.append(f"{tally['repeated']:,} rows are runs that were in already.")
    return lines


def _check_enough(ledger: Ledger) -> None:
    runs = ledger.runs[ledger.runs["wave"] == ledger.open_wave]
    ran = len(np.unique(runs["site"][runs["status"] == Status.OK]))
    if ran < FEWEST_POINTS:
        raise InputError(
            f"Wave {ledger.open_wave} cannot be closed yet: {ran} of its points have a successful "
            f"run, and it needs {FEWEST_POINTS}. Ingest more of its runs first."
        )


def _close(history: History, wave: int) -> None:
    table, design = history.runs(wave), history.design(wave)
    ran = np.bincount(table.column("point"), table.status == Status.OK) > 0
    if min((ran & design.held_out).sum() - 2, (ran & ~design.held_out).sum() - 4) < 0:
        # Validation points are proposed last, so they are the first to go missing.
        held_out = hold_out(history.study, wave, design.values, ran)
        history.write_points(wave, replace(design, held_out=held_out))
    rows = np.flatnonzero(table.status == Status.PENDING)
    status = np.full(len(rows), Status.MISSING, dtype=np.uint8)
    reasons = ["the wave was closed before this run came in"] * len(rows)
    table.add(Batch(rows, status, reasons, (), np.empty((len(rows), 0)), np.zeros(len(rows))))
    table.save()
