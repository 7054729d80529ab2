"""The field data that ``validate`` tests a model against: a row for each community."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..emulators.arrays import Bools, Floats
from .analysis_settings import ValidateSettings
from .errors import InputError
from .study_mistakes import SYNONYMS, shown, suggest

if TYPE_CHECKING:
    from .tables import Table

MOST_COMMUNITIES = 200
GROUPS = ("all", "inputs")  # words that stand for several names in `update`
_SYNONYMS = {
    "community": ("name", "site", "region", "population", "cluster", "village", "district"),
    "count": ("cases", "positive", "positives", "events"),
    "size": ("n", "sample size", "tested", "person years"),
    "value": SYNONYMS["value"],
    "sd": SYNONYMS["sd"],
}
_GUESSED_FREEDOM = 4.0  # the weight of stated errors whose precision is called unknown


def checked(settings: ValidateSettings, folder: Path, parameters: list[str]) -> ValidateSettings:
    """The settings, with their table read into plain columns and their link chosen."""
    for name in settings.inputs:
        if name in parameters or name in _SYNONYMS or settings.inputs.count(name) > 1:
            raise ValueError(f"the input '{name}' shares its name with another. Rename it")
    table = _read(settings.data, folder, settings.inputs)
    columns = _columns(table, settings.inputs)
    link = settings.link or ("logit" if "count" in columns else "identity")
    _check_rows(table, columns, link)
    settings = settings.model_copy(update={"data": columns, "link": link})
    communities = Communities.of(settings)
    names = [*parameters, *settings.inputs]
    _check_names("update", settings.update, [*names, *GROUPS])
    _check_names("fixed", settings.fixed, names)
    _check_names("communities", settings.communities, communities.names)
    return settings


def _check_names(key: str, given: list[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            guess = suggest(name, known)
            hint = f"Did you mean '{guess}'?" if guess else f"Choose from {', '.join(known[:30])}"
            raise ValueError(f"{key} has the unknown name {shown(name)}. {hint}")


def _read(source: Any, folder: Path, inputs: list[str]) -> "Table":
    import pandas as pd

    from .tables import read_table

    if isinstance(source, str | os.PathLike):
        source = folder / os.path.expanduser(os.fspath(source).replace("\\", "/"))
    elif isinstance(source, Mapping):
        source = pd.DataFrame(dict(source))
    expect = [*_SYNONYMS, *inputs, *(f"{name}_sd" for name in inputs)]
    return read_table(source, expect=expect, synonyms=_SYNONYMS, max_rows=100_000)


def _columns(table: "Table", inputs: list[str]) -> dict[str, list[Any]]:
    counted = bool(table.find("count") or not table.find("value"))
    if counted and table.find("value") and table.find("count"):
        raise InputError(f"{table.label} has both counts and values. Keep one of the two.")
    if counted and not (table.find("count") or table.find("size")):
        raise InputError(
            f"{table.label} needs the columns count and size, or value and sd. Its columns are "
            f"{', '.join(table.columns[:30])}."
        )
    measured = ["count", "size"] if counted else ["value", *["sd"] * bool(table.find("sd"))]
    table.require([*inputs, *measured])
    columns = {name: table.numbers(name).tolist() for name in [*inputs, *measured]}
    for name in (f"{name}_sd" for name in inputs):
        if table.find(name):
            columns[name] = np.nan_to_num(table.numbers(name, missing_ok=True)).tolist()
    numbers = [str(row + 1) for row in range(len(table))]
    return {"community": table.names("community") if table.find("community") else numbers} | columns


def _check_rows(table: "Table", columns: dict[str, list[Any]], link: str) -> None:
    def require(good: Bools, cause: str) -> None:
        if not good.all():
            raise InputError(f"{table.where(int(good.argmin()))}: {cause}.")

    own = {name: np.array(values) for name, values in columns.items()}
    require(own["community"] != "", "the community has no name. Give one")
    _, first, group = np.unique(own["community"], return_index=True, return_inverse=True)
    if len(first) > MOST_COMMUNITIES:
        raise InputError(f"{table.label} has over {MOST_COMMUNITIES} communities. Pool some.")
    if "count" in own:
        require(own["size"] >= 1, "size must be at least 1")
        whole = (own["count"] >= 0) & (own["count"] == own["count"].round())
        require(whole, "count must be a whole number, 0 or more. For shares, use value and sd")
        rate = 'count is above size. For a rate, set link = "log"'
        require((own["count"] <= own["size"]) | (link == "log"), rate)
    else:
        above = (own["value"] > 0) | (link == "identity")
        require(above, f"the {link} link needs a value above 0. Give count and size instead")
        require((own["value"] < 1) | (link != "logit"), "the logit link needs a value below 1")
        require(own.get("sd", np.ones(1)) > 0, "sd must be above 0")
    if own.keys() & {"count", "sd"}:
        repeated = "this community has an earlier row. Pool the two, or name them apart"
        require(first[group] == np.arange(len(group)), repeated)
    elif len(first) == len(group):
        raise InputError(
            f"{table.label} does not say how precise its values are. Add the column sd (with "
            'precision = "unknown" if it is a guess), or several rows for each community.'
        )
    for name in own.keys() - _SYNONYMS.keys():
        require(own[name] == own[name][first[group]], f"{name} differs within this community")
        if name.endswith("_sd") and name.removesuffix("_sd") in own:
            require(own[name] >= 0, f"{name} must be at least 0")


def to_link(values: Floats, link: str) -> Floats:
    """NaN for a value that the link cannot take."""
    with np.errstate(all="ignore"):
        odds = values / (1 - values) if link == "logit" else values
        linked = values if link == "identity" else np.log(odds)
    return np.where(np.isfinite(linked), linked, np.nan)


@dataclass(frozen=True)
class Communities:
    """Arrays by community. The field value and its variance are on the link's scale."""

    names: list[str]
    link: str
    inputs: Floats
    input_sd: Floats
    value: Floats
    variance: Floats
    freedom: float | None  # of the variance, if it is not known
    least: Floats  # the smallest value that the field data could tell from zero

    @classmethod
    def of(cls, settings: ValidateSettings) -> "Communities":
        own, link = {key: np.array(v) for key, v in settings.data.items()}, str(settings.link)
        names = list(dict.fromkeys(settings.data["community"]))
        group = np.array([names.index(name) for name in settings.data["community"]])
        first, rows = np.unique(group, return_index=True)[1], np.bincount(group)
        freedom = _GUESSED_FREEDOM if settings.precision == "unknown" else None
        if "count" in own:
            least = 0.5 / own["size"]
            plain = (own["count"] / own["size"]).clip(least, np.inf if link == "log" else 1 - least)
            variance = plain * (1 if link == "log" else 1 - plain) / own["size"]
        else:
            plain, variance = own["value"], own.get("sd", 0.0) ** 2
            least = np.minimum(plain, 1 - plain if link == "logit" else np.inf)[first] / 100
        slope = {"identity": np.ones_like(plain), "log": plain, "logit": plain * (1 - plain)}[link]
        linked = to_link(plain, link)
        value, variance = np.bincount(group, linked) / rows, variance / slope**2
        if len(names) < len(group):  # replicates, with the prior 1 / precision
            freedom = float(len(group) - len(names))
            variance = ((linked - value[group]) ** 2).sum() / freedom / rows
            if not variance.all():
                raise ValueError("each community's rows are all equal. Give one row, with its sd")

        def by_input(suffix: str) -> Floats:
            found = [
                own.get(name + suffix, np.zeros(len(group)))[first] for name in settings.inputs
            ]
            return np.array(found, dtype=float).reshape(len(found), len(names)).T

        return cls(names, link, by_input(""), by_input("_sd"), value, variance, freedom, least)

    def linked(self, outputs: Floats) -> Floats:
        """The model's outputs on the link's scale. A zero counts as half a case, as in the data."""
        if self.link != "identity":
            outputs = np.where(outputs == 0, self.least, outputs)
        if self.link == "logit":
            outputs = np.where(outputs == 1, 1 - self.least, outputs)
        return to_link(outputs, self.link)
