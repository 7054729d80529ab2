"""What posterior, verify, identify and validate return. Each prints as its command does."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from . import answer_text as text
from .workflow.record import Record
from .workflow.study import Study

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd


class Answer:
    def __init__(self, record: Record, study: Study) -> None:
        self._record, self._study = record, study

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust it."""
        return list(self._record.notes["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What ``--json`` prints."""
        return dict(json.loads(json.dumps(self._record.notes), parse_constant=lambda _: None))

    def _frame(self, array: str, columns: str = "parameter") -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._record[array], columns=self._record[columns].tolist())

    def _table(self) -> text.Grid:
        raise NotImplementedError

    def _sentences(self) -> list[str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return text.page(self._table(), self._sentences(), self.warnings)


class Posterior(Answer):
    """Made by :func:`posterior`."""

    @property
    def draws(self) -> "pd.DataFrame":
        """Equally weighted, a column for each parameter."""
        return self._frame("draws")

    @property
    def converged(self) -> bool:
        """Whether R-hat and the effective sample size pass. ABC has no chains, and so does."""
        return bool(self._record.notes["converged"])

    def to_arviz(self) -> "az.InferenceData":
        """The chains, the data, and any predictive runs."""
        from .inference.convergence import arviz

        record = self._record
        names, targets = record["parameter"].tolist(), record["target"].tolist()
        groups = {"observed_data": {"targets": record["data"]}}
        if "replicas" in record.arrays:
            groups["posterior_predictive"] = {"targets": record["replicas"][None]}
        data = arviz().from_dict(**groups, coords={"target": targets}, dims={"targets": ["target"]})
        # netCDF forbids a slash, and ArviZ has its own use for the other two names.
        safe = [name.replace("/", "_") + "_" * (name in ("chain", "draw")) for name in names]
        chains = dict(zip(safe, np.moveaxis(record["chains"], 2, 0), strict=True))
        data.add_groups(posterior=arviz().dict_to_dataset(chains))
        data.posterior.attrs |= {"method": record.notes["method"], "converged": int(self.converged)}
        return data

    def _table(self) -> text.Grid:
        return text.posterior_table(self._record)

    def _sentences(self) -> list[str]:
        return text.posterior_sentences(self._record.notes)


class Verification(Answer):
    """Made by :func:`verify`."""

    @property
    def passed(self) -> bool:
        """No parameter is miscalibrated, and the posterior beats the prior for at least one."""
        return bool(self._record.notes["passed"])

    @property
    def p_values(self) -> dict[str, float]:
        """Of the chi-squared test that each parameter's ranks are uniform."""
        return dict(self._record.notes["p_values"])

    @property
    def ranks(self) -> "pd.DataFrame":
        """A row for each test set."""
        return self._frame("rank")

    def _table(self) -> text.Grid:
        return text.verify_table(self._record)

    def _sentences(self) -> list[str]:
        return text.verify_sentences(self._record.notes)


class Identification(Answer):
    """Made by :func:`identify`."""

    @property
    def identified(self) -> bool:
        """The chains converged, and the data or informative priors pin every parameter down."""
        return bool(self._record.notes["identified"])

    @property
    def reasons(self) -> list[str]:
        return list(self._record.notes["reasons"])

    def _table(self) -> text.Grid:
        return text.identify_table(self._record)

    def _sentences(self) -> list[str]:
        return [*self.reasons, *self._record.notes["advice"]]


class Validation(Answer):
    """Made by :func:`validate`."""

    @property
    def tail_probability(self) -> float:
        """Near 1 if the discrepancy's posterior is centred on zero, and near 0 if far from it."""
        return float(self._record.notes["tail_probability"])

    @property
    def converged(self) -> bool:
        return bool(self._record.notes["converged"])

    @property
    def discrepancy(self) -> "pd.DataFrame":
        """Draws of reality less the model, on the link's scale: a column for each community."""
        return self._frame("discrepancy", "community")

    @property
    def draws(self) -> "pd.DataFrame":
        """Of the parameters and the uncertain inputs, updated or not."""
        return self._frame("values")

    def _table(self) -> text.Grid:
        return text.validate_table(self._record)

    def _sentences(self) -> list[str]:
        return text.validate_sentences(self._record.notes)


KINDS: dict[str, type[Answer]] = {
    "posterior": Posterior,
    "verify": Verification,
    "identify": Identification,
    "validate": Validation,
}
