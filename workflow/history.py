"""A study's waves as the store holds them: designs, runs, emulators and regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..emulators.arrays import Bools, Floats, Ints
from ..emulators.diagnostics import Diagnosis
from ..emulators.emulation import Emulation
from ..emulators.matching import Runs
from ..emulators.region import Cut, Region
from ..emulators.sampler import Population
from ..simulators.protocol import Status
from .records import pack, unpack
from .run_table import RunTable, identities
from .store import Store, stage_name
from .streams import run_seeds, stream

NO_SEED = -1  # of a run that came from elsewhere without one


@dataclass(frozen=True)
class Design:
    """A wave's points, on the parameters' own scales."""

    values: Floats
    held_out: Bools
    replicates: Ints
    imported: bool = False  # from the user's table or another study, so not spread evenly


class History:
    """Reads and writes the stages of waves, which are counted from 1."""

    def __init__(self, store: Store) -> None:
        self.store, self.study = store, store.study
        self._cuts: dict[int, Cut] = {}

    def write_points(self, wave: int, design: Design) -> None:
        arrays = {
            "values": (("point", "parameter"), design.values),
            "held_out": (("point",), design.held_out),
            "replicates": (("point",), design.replicates),
        }
        self.store.write(stage_name(wave, "design"), arrays, {"imported": design.imported})

    def write_design(self, wave: int, design: Design, seeds: Ints | None = None) -> RunTable:
        """Write a design and its pending runs. The caller commits both."""
        self.write_points(wave, design)
        if seeds is None:
            seeds = run_seeds(self.study.seed, "runs", wave, *identities(design.replicates))
        return RunTable.create(self.store, stage_name(wave, "runs"), design.replicates, seeds)

    def design(self, wave: int) -> Design:
        name = stage_name(wave, "design")
        values, held_out, replicates = (
            self.store.read(name, array) for array in ("values", "held_out", "replicates")
        )
        return Design(values, held_out, replicates, self.imported(wave))

    def imported(self, wave: int) -> bool:
        return bool(self.store.notes(stage_name(wave, "design"))["imported"])

    def runs(self, wave: int) -> RunTable:
        return RunTable(self.store, stage_name(wave, "runs"))

    def good_runs(self, waves: range) -> Runs:
        """The successful runs of these waves, on the unit cube, with their points in order.

        Imported points that lie outside the ranges keep their row, and lose their runs.
        """
        xs, points, outputs, before = [], [], [], 0
        for wave in waves:
            x, table = self.study.to_unit(self.design(wave).values), self.runs(wave)
            point, values = table.column("point"), table.outputs(list(self.study.targets))
            within = np.asarray((np.abs(x - 0.5) <= 0.5 + 1e-9).all(axis=1))
            good = (table.status == Status.OK) & np.isfinite(values).all(axis=1) & within[point]
            xs.append(x.clip(0, 1))
            points.append(point[good] + before)
            outputs.append(values[good].clip(-1e150, 1e150))  # so that squares stay finite
            before += len(x)
        return Runs(np.concatenate(xs), np.concatenate(points), np.concatenate(outputs))

    def save_emulation(self, wave: int, emulation: Emulation, summary: dict[str, Any]) -> None:
        comparison = emulation.comparison
        outline, numbers = pack((emulation.cut, emulation.diagnoses))
        arrays = {
            "numbers": (("number",), numbers),
            "run_distance": (("point", "target"), comparison.distance),
            "target_variance": (("target",), comparison.variance),
        }
        name = stage_name(wave, "emulators")
        summary = summary | {"imported": self.imported(wave)}
        self.store.write(name, arrays, {"outline": outline, "summary": summary})
        self.store.commit(name)

    def _unpack(self, wave: int, part: int) -> Any:
        name = stage_name(wave, "emulators")
        return unpack(self.store.notes(name)["outline"][part], self.store.read(name, "numbers"))

    def cut(self, wave: int) -> Cut:
        # Always from the store, so that a resumed study computes with the very same numbers.
        if wave not in self._cuts:
            self._cuts[wave] = self._unpack(wave, 0)
        return self._cuts[wave]

    def diagnoses(self, wave: int) -> tuple[Diagnosis, ...]:
        return tuple(self._unpack(wave, 1))

    def has_two_modes(self, wave: int) -> bool:
        return bool(self.store.notes(stage_name(wave, "emulators"))["summary"]["two_modes"])

    def run_distance(self, wave: int) -> Floats:
        """Equation 10 with its sign, by point and target."""
        return self.store.read(stage_name(wave, "emulators"), "run_distance")

    def region(self, waves: int) -> Region:
        """What the first `waves` waves leave."""
        return Region(tuple(self.cut(wave) for wave in range(1, waves + 1)))

    def save_population(self, wave: int, population: Population, summary: dict[str, Any]) -> None:
        arrays = {
            "values": (("draw", "parameter"), self.study.from_unit(population.x)),
            "unit": (("draw", "parameter"), population.x),
            "ancestor": (("draw",), population.ancestor),
        }
        state = {
            "log_volume": population.log_volume,
            "steps": population.steps.tolist(),
            "stride": population.stride,
            "memory": population.memory,
            "empty": population.empty,
        }
        name = stage_name(wave, "region")
        self.store.write(name, arrays, {"sampler": state, "summary": summary})
        self.store.commit(name)

    def population(self, waves: int) -> Population:
        """Uniform points of what the first `waves` waves leave."""
        if waves == 0:
            return Population.uniform(len(self.study.parameters), stream(self.study.seed, "box"))
        name = stage_name(waves, "region")
        state = self.store.notes(name)["sampler"]
        state["steps"] = np.array(state["steps"])
        return Population(self.store.read(name, "unit"), self.store.read(name, "ancestor"), **state)
