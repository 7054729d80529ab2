"""What posterior, verify, identify and validate share: a store, a cluster, and runs that last."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from ..inference.priors import Priors, mass_within
from ..inference.problem import Confinement
from ..simulators.protocol import Status
from .agreement import attach
from .direct import Tally, with_simulator
from .driver import Driver, open_driver, settle_limit
from .errors import NoMatchError, check_counts
from .progress import Advance
from .record import ANALYSES, Record, basis, digest
from .records import pack, unpack
from .run_table import RunTable, identities
from .runner import Runner
from .stage_simulate import fill
from .status import wave_summaries
from .store import Location, driving, stage_name
from .streams import run_seeds, stream
from .study import Study, box_of
from .wording import loss_warnings

_PROBES = 8
_SLOW = 0.02  # seconds a run, above which chains are better run on emulators


@dataclass(frozen=True)
class RunSet:
    """The first `count` runs of a stored table, which is not a wave's."""

    table: RunTable
    values: Floats  # of each run
    count: int

    @property
    def good(self) -> Bools:
        return self.table.status[: self.count] == Status.OK

    def outputs(self, names: Sequence[str]) -> Floats:
        """NaN for a run that failed."""
        outputs = self.table.outputs(names, slice(self.count))
        return np.where(self.good[:, None], outputs, np.nan)

    def blocks(self, names: Sequence[str]) -> Iterator[tuple[Floats, Floats]]:
        """The good runs' values and outputs, a comfortable number at a time."""
        good = self.good
        for rows in self.table.blocks():
            own = slice(rows.start, min(rows.stop, self.count))
            if good[own].any():
                yield self.values[own][good[own]], self.table.outputs(names, own)[good[own]]

    @property
    def tally(self) -> Tally:
        failed = ~self.good
        reasons = self.table.column("reason", slice(self.count))[failed] if failed.any() else ()
        return Tally.of_reasons(self.count, reasons)


@dataclass(frozen=True)
class Probe:
    noisy: bool
    seconds: float

    @property
    def needs_emulators(self) -> bool:
        return self.noisy or self.seconds > _SLOW


class Analysis:
    """`study` has the settings. Names are in the store's order, which is that of `stored`."""

    def __init__(self, study: Study, driver: Driver, seed: int | None) -> None:
        self.study, self.driver = study, driver
        self.store, self.progress, self.stored = driver.store, driver.progress, driver.store.study
        self.seed = study.seed if seed is None else seed
        self.parameters, self.targets = list(self.stored.parameters), list(self.stored.targets)
        self.box = box_of(self.stored)
        self.priors = Priors(self.box, tuple(map(study.priors.get, self.parameters)))
        self.data = np.array([target.value for target in self.stored.targets.values()])
        self.inputs, self.required = self.parameters, self.targets  # of the simulator
        self.warnings: list[str] = []

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
            self.progress.warn(f"{warning}.")

    def warn_of_failures(self, tally: Tally, what: str, effect: str) -> None:
        if (plain := tally.plain())["failed_runs"]:
            self.warn(
                f"{plain['failed_runs']:,} of {plain['runs']:,} runs {what} failed, {effect}. Most "
                f"often: {' '.join(plain['reason'].split())}"
            )

    def warn_of_cut_priors(self) -> None:
        for name, prior in self.study.priors.items():
            ends = self.stored.parameters[name]
            if (mass := mass_within(prior, ends.min, ends.max)) < 0.9:
                self.warn(f"the range of {name} cuts off {1 - mass:.0%} of its prior")

    def stream(self, purpose: str, number: int = 0) -> np.random.Generator:
        return stream(self.seed, purpose, number)

    @cached_property
    def prior_tables(self) -> dict[str, Any]:
        return {name: prior.table() for name, prior in self.study.priors.items()}

    @property
    def variance(self) -> Floats:
        """Of each target: its error and its discrepancy, as the last wave had them."""
        if self.store.waves:
            return self.store.read(stage_name(self.store.waves, "emulators"), "target_variance")
        targets, usual = self.stored.targets.values(), self.stored.waves.discrepancy_share
        if any(usual if t.discrepancy_share is None else t.discrepancy_share for t in targets):
            self.warn("discrepancy_share is left out, since only waves can measure it")
        return np.array([target.sd**2 + target.discrepancy_sd**2 for target in targets])

    def finish_waves(self) -> Confinement:
        """Run or resume the waves unless they have stopped, and give the region that they leave."""
        store = self.store
        if not store.attributes.get("stop") and (self.study.simulator or not store.waves):
            asked = store.attributes.get("limit", {}).get("waves")
            limit, at_least = settle_limit(store, self.study, asked)
            self.driver.run(limit, at_least=at_least)
        history = self.driver.history
        population = history.population(store.waves)
        if population.empty:
            raise NoMatchError(
                "Nothing matches the targets, so there is no posterior.\n"
                + "\n".join(self._why_empty())
            )
        for warning in loss_warnings(wave_summaries(store)).values():
            self.warn(warning)
        return Confinement(history.region(store.waves), population.x)

    def _why_empty(self) -> list[str]:
        summary = self.store.notes(stage_name(self.store.waves, "region"))["summary"]
        return list(summary["no_match"]["explanation"])

    @cached_property
    def runner(self) -> Runner:
        if self.inputs == self.parameters and self.required == self.targets:
            return self.driver.runner
        return self.driver.start_runner(self.inputs, self.required)

    def runs(
        self,
        purpose: str,
        key: Any,
        design: Callable[[np.random.Generator], tuple[Floats, Ints]],
        count: int | None = None,
        advance: Advance | None = None,
    ) -> RunSet:
        """Make the first `count` runs of a design, or read those that the store has.

        `design` gives values and replicates. It is called only if the store lacks this `key`.
        """
        store, name = self.store, f"runs_{purpose}_{digest(key, self.inputs, self.required)}"
        if not store.has(f"{name}/runs"):
            values, replicates = design(stream(self.study.seed, name))
            store.write(
                f"{name}/design",
                {"values": (("point", "input"), values), "input": (("input",), self.inputs)},
            )
            seeds = run_seeds(self.study.seed, f"{name}/runs", 0, *identities(replicates))
            RunTable.create(store, f"{name}/runs", replicates, seeds)
            store.commit(f"{name}/design", f"{name}/runs")
        table, values = RunTable(store, f"{name}/runs"), store.read(f"{name}/design", "values")
        point, seeds = table.column("point"), table.column("seed")
        count = min(count or len(point), len(point))
        pending = np.flatnonzero(table.status[:count] == Status.PENDING)
        if advance:
            advance(count - len(pending))
        if len(pending):
            runner, label = self.runner, f"{purpose.capitalize()} runs"
            with ExitStack() as stack:
                stage = self.progress.stage(label, count, "runs", count - len(pending))
                fill(
                    table,
                    pending,
                    lambda r: runner.run(values, point[r], seeds[r], label=purpose, lean=True),
                    advance or stack.enter_context(stage),
                )
        return RunSet(table, values[point[:count]], count)

    def runs_at(self, purpose: str, values: Floats, replicates: int = 1) -> RunSet:
        counts = np.full(len(values), replicates)
        return self.runs(purpose, [values, replicates], lambda _: (values, counts))

    def probe(self, values: Floats | None = None) -> Probe:
        """Two runs at a few points of the prior show whether the simulator is noisy, or slow."""
        if values is None:
            rng = stream(self.study.seed, "probe")
            values = self.box.from_unit(self.priors.draw((_PROBES,), rng))
        runs = self.runs_at("probe", values, 2)
        first, second = runs.outputs(self.required).reshape(len(values), 2, -1).swapaxes(0, 1)
        seconds = float(np.median(runs.table.column("seconds")))
        return Probe(bool((np.abs(first - second) > 1e-9 * np.abs(first)).any()), seconds)

    def spread(
        self,
        function: Callable[[Any, Any], Any],
        items: Sequence[Any],
        shared: Any,
        label: str,
        advance: Advance,
        tally: Tally | None = None,
    ) -> list[Any]:
        """``function(item, shared)`` on the cluster. With a `tally`, it may call the simulator.

        An item is a tuple that ends with a random generator.
        """
        work = [(function, item, int(item[-1].integers(2**63))) for item in items]
        station = () if tally is None else (self.runner.station,)
        done = self.driver.cluster.map(
            with_simulator, work, shared, *station, label=label, advance=advance
        )
        for _, own in done:
            (tally or Tally()).add(own)
        return [result for result, _ in done]

    def kept(self, name: str, key: str, compute: Callable[[], Record]) -> Record:
        """A step's result from the store, or else computed and saved."""
        if (record := Record.load(self.store, f"checkpoints/{name}", key)) is None:
            record = compute()
            record.save(self.store, f"checkpoints/{name}", key)
        return record

    def kept_model(self, name: str, key: str, fit: Callable[[], object]) -> Any:
        """As :meth:`kept`, for a tree of the dataclasses that `records` can pack."""

        def compute() -> Record:
            outline, numbers = pack(fit())
            return Record({"outline": outline}, {"numbers": (("number",), numbers)})

        saved = self.kept(name, key, compute)
        return unpack(saved.notes["outline"], saved["numbers"])

    def conclude(self, name: str, record: Record) -> Record:
        """Keep a result, with the warnings given on the way to it."""
        common = {"priors": self.prior_tables, "warnings": self.warnings}
        record = Record(record.notes | common, record.arrays)
        record.save(self.store, ANALYSES + name, basis(self.store))
        return record


@contextmanager
def open_analysis(
    study: Study,
    store: Location | None,
    seed: int | None,
    accept_simulator: bool,
    shown: bool,
    **where: Any,
) -> Iterator[Analysis]:
    """Without a `store`, the work is kept in a temporary one. `where` chooses the cluster."""
    check_counts(workers=where.get("workers"))
    seed = None if seed is None else study.replace(seed=seed).seed
    with ExitStack() as stack:
        place = store or stack.enter_context(tempfile.TemporaryDirectory(prefix="wavematch-"))
        opened = stack.enter_context(driving(place))
        attach(opened, study, accept_simulator)
        driver = stack.enter_context(open_driver(study, opened, shown, **where))
        if store is None:
            driver.progress.say("With no --store, runs are not kept, and there is no report.")
        analysis = Analysis(study, driver, seed)
        analysis.warn_of_cut_priors()
        yield analysis
