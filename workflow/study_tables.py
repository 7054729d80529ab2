"""A study's parameters or targets, from a file or a DataFrame."""

import difflib
import math
from typing import Any

from .errors import InputError
from .study_entries import MAX_TARGETS, PARAMETER_KEYS, TARGET_KEYS, Entry
from .study_mistakes import SYNONYMS, shown
from .tables import Table, read_table

NAME_SYNONYMS = {
    "parameters": ("names", "parameter", "parameters", "parameter name", "param", "input"),
    "targets": ("names", "target", "targets", "target name", "output", "output name"),
}
SCALES = {
    **dict.fromkeys(("", "na", "nan", "none", "lin", "identity"), "linear"),
    **dict.fromkeys(("ln", "log10", "logarithmic"), "log"),
}
ANSWERS = {
    **dict.fromkeys(("false", "no", "0"), "linear"),
    **dict.fromkeys(("true", "yes", "1"), "log"),
}


def table_entries(source: Any, kind: str) -> list[Entry]:
    """An entry for each row. ``kind`` is "parameters" or "targets"."""
    keys = PARAMETER_KEYS if kind == "parameters" else TARGET_KEYS
    synonyms = {key: SYNONYMS.get(key, ()) for key in keys}
    synonyms["name"] = (*NAME_SYNONYMS[kind], "variable")
    table = read_table(
        source, expect=["name", *keys], synonyms=synonyms, sheet=kind, max_rows=MAX_TARGETS
    )
    has_interval = table.find("min") or table.find("max")
    by_value = kind == "targets" and not has_interval
    table.require(["name", "value", "sd"] if by_value else ["name", "min", "max"])
    present = [key for key in keys if table.find(key)]
    _refuse_near_misses(table, keys)

    fields: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for key in present:
        values = _scales(table) if key == "scale" else _numbers(table, key)
        for row, value in zip(fields, values, strict=True):
            row[key] = value
    entries = []
    for i, name in enumerate(table.names("name")):
        if name.startswith("#"):
            raise InputError(f"{table.where(i)}: '{name}' looks commented out. Delete the row.")
        entries.append(Entry(name, fields[i], f"{table.where(i)} ({shown(name)})"))
    return entries


def _numbers(table: Table, key: str) -> list[float | None]:
    values = table.numbers(key, missing_ok=True, infinite_ok=True).tolist()
    return [None if math.isnan(value) else value for value in values]


def _scales(table: Table) -> list[str]:
    asks_if_log = "log" in str(table.find("scale")).lower()
    meanings = SCALES | ANSWERS if asks_if_log else SCALES
    return [meanings.get(text.lower(), text) for text in table.text("scale")]


def _refuse_near_misses(table: Table, keys: tuple[str, ...]) -> None:
    """Other columns are the user's notes, but a misspelt optional one must not be passed over."""
    used = {table.find(key) for key in ("name", *keys)}
    for key in keys:
        if table.find(key):
            continue
        if table.candidates(key):
            table.require([key])
        for column in table.columns:
            if column not in used and difflib.get_close_matches(column.lower(), [key], cutoff=0.85):
                raise InputError(
                    f"{table.label}: the column '{column}' looks like a misspelt '{key}'. "
                    "Correct it, or give it quite another name to have it ignored."
                )
