"""What a study has found, read from its store."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from .workflow.errors import InputError, NoMatchError, check_counts
from .workflow.status import read_status
from .workflow.store import Location, Store
from .workflow.study import Study

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from .workflow.history import History
    from .workflow.tables import Table

_log = logging.getLogger(__name__)
_MOST_DRAWS = 10_000_000


class Result:
    """A study's store as it stood when opened. Made by :func:`run` and :func:`open_store`."""

    def __init__(self, store: Location) -> None:
        self._store = Store.open(store)

    @cached_property
    def _history(self) -> "History":
        from .workflow.history import History

        return History(self._store)

    @property
    def study(self) -> Study:
        """The study, without its simulator."""
        return self._store.study

    def status(self) -> dict[str, Any]:
        """What ``wavematch status --json`` prints."""
        return read_status(self._store)

    @property
    def state(self) -> str:
        """``finished``, ``no match``, ``running``, ``interrupted``, ``waiting`` or ``no waves``."""
        return str(self.status()["state"])

    @property
    def waves(self) -> "pd.DataFrame":
        """A row for each complete wave: its runs, the volume that it leaves, and its yield."""
        import pandas as pd

        columns = ["wave", "runs", "failed_runs", "log10_volume", "log10_volume_error", "yield"]
        columns += ["held_out_matches", "wrongly_ruled_out"]
        return pd.DataFrame(self.status()["waves"], columns=columns)

    @property
    def ranges(self) -> "pd.DataFrame":
        """A row for each parameter: the range that is left, and its share of the whole."""
        import pandas as pd

        rows = [{"parameter": name, **left} for name, left in self.status()["ranges"].items()]
        return pd.DataFrame(rows, columns=["parameter", "min", "max", "share"])

    def diagnostics(self) -> "pd.DataFrame":
        """A row for each wave and emulated target: its form, and how validation went."""
        import pandas as pd

        targets, parameters = list(self.study.targets), np.array(list(self.study.parameters))
        rows = [
            {
                "wave": wave,
                "target": targets[found.target],
                "verdict": found.verdict,
                "reason": found.reason,
                "form": found.form,
                "widening": found.widening,
                "held_out": len(found.standardised),
                "largest_error": float(np.abs(found.standardised).max(initial=0)),
                "mahalanobis": found.mahalanobis,
                "wrongly_ruled_out": found.wrongly_ruled_out,
                "relative_variance": found.relative_variance,
                "inert": parameters[found.inert].tolist(),
            }
            for wave in range(1, self._store.waves + 1)
            for found in self._history.diagnoses(wave)
        ]
        return pd.DataFrame(rows)

    def runs(self, outputs: Sequence[str] | None = None) -> "pd.DataFrame":
        """Every finished run in order, with all outputs or the ones named."""
        import pandas as pd

        from .workflow.run_frames import stored_runs

        return pd.concat(stored_runs(self._history, outputs), ignore_index=True)

    @property
    def analyses(self) -> dict[str, Any]:
        """From posterior, verify, identify and validate, by names like ``verify_abc``."""
        from .answers import KINDS
        from .workflow.record import ANALYSES, Record, analyses_in

        records = {
            name: Record.load(self._store, ANALYSES + name) for name in analyses_in(self._store)
        }
        return {
            name: KINDS[name.partition("_")[0]](record, self.study)
            for name, record in records.items()
            if record
        }

    def to_xarray(self) -> "xr.DataTree":
        """The whole store, read lazily by xarray."""
        import xarray as xr

        return xr.open_datatree(self._store.path, engine="zarr", consolidated=False)

    def sample(self, n: int, *, seed: int | None = None) -> "pd.DataFrame":
        """Uniform draws from the region, a column for each parameter.

        A parameter on a log scale is uniform on that scale. `seed` is by default the study's.
        """
        import pandas as pd

        from .emulators.sampler import draw, in_process
        from .workflow.streams import stream

        check_counts(n=n)
        if n > _MOST_DRAWS:
            raise InputError(f"That is more than {_MOST_DRAWS:,} draws. Ask for fewer.")
        waves = self._complete_waves()
        population = self._history.population(waves)
        if population.empty:
            raise NoMatchError(
                "The region is empty: nothing matches the targets. `wavematch status` says why."
            )
        seed = self.study.seed if seed is None else self.study.replace(seed=seed).seed
        x = draw(population, n, stream(seed, "draws"), in_process(self._history.region(waves)))
        return pd.DataFrame(self.study.from_unit(x), columns=list(self.study.parameters))

    def score(self, points: "pd.DataFrame | Location") -> "pd.DataFrame":
        """The table of points with ``implausibility`` and ``ruled_out`` added to each row.

        A point beyond the study's ranges is ruled out, with an infinite implausibility.
        """
        table, x, within = self._read(points)
        region = self._history.region(self._complete_waves())
        implausibility, ruled_out = np.full(len(within), np.inf), ~within
        with threadpool_limits(1):  # its products are so small that more threads only contend
            implausibility[within], ruled_out[within] = region.score(x)
        frame = points if hasattr(points, "assign") else table.frame()
        return frame.assign(implausibility=implausibility, ruled_out=ruled_out)

    def ruled_out(self, points: "pd.DataFrame | Location") -> NDArray[np.bool_]:
        """The verdicts of :meth:`score` alone, about twice as fast: a first failure settles one."""
        _, x, within = self._read(points)
        ruled_out = ~within
        ruled_out[within] = ~self._history.region(self._complete_waves()).contains(x)
        return ruled_out

    def _read(
        self, points: "pd.DataFrame | Location"
    ) -> tuple["Table", NDArray[np.float64], NDArray[np.bool_]]:
        """The table, its points within the ranges on the unit cube, and which those are."""
        from .workflow.tables import read_table

        names = list(self.study.parameters)
        table = read_table(points, expect=names)
        x = self.study.to_unit(table.matrix(names))
        within = np.asarray(((x >= -1e-9) & (x <= 1 + 1e-9)).all(axis=1))
        if not within.all():
            _log.warning(
                "%d of %d points lie beyond the study's ranges, and are ruled out for that alone.",
                *((~within).sum(), len(x)),
            )
            x = x[within]
        return table, x.clip(0, 1, out=x), within

    def _complete_waves(self) -> int:
        if not self._store.waves:
            raise InputError(
                f"No wave of {self._store.path} is complete, so there is no region yet. Let the "
                "study run, or resume it."
            )
        return self._store.waves

    def __repr__(self) -> str:
        from .summary import summary_text

        return summary_text(self.status(), self.study)


def open_store(store: Location) -> Result:
    """Read a study's store, whether it is finished or not. A damaged one is refused."""
    result = Result(store)
    result._store.verify()
    return result
