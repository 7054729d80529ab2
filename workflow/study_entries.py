"""Parameters and targets: what they are, and how each may be written."""

import math
import numbers
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeVar

from .study_mistakes import Mistakes, plain, shown, suggest, unknown_key

MAX_PARAMETERS = 1_000
MAX_TARGETS = 20_000
MAX_NAME_LENGTH = 200
LARGEST = 1e150  # squares of numbers up to this size, and down to its inverse, fit a float

PARAMETER_KEYS = ("min", "max", "scale")
TARGET_KEYS = ("value", "sd", "min", "max", "discrepancy_sd", "discrepancy_share")
RESERVED_NAMES = (
    "wave",
    "point",
    "replicate",
    "status",
    "seed",
    "reason",
    "implausibility",
    "ruled_out",
)


@dataclass(frozen=True)
class Parameter:
    """The range of a simulator input, explored evenly on a linear or a log scale."""

    min: float
    max: float
    scale: Literal["linear", "log"] = "linear"


@dataclass(frozen=True)
class Target:
    """An observation of an output, its error, and the allowance for the model's own error."""

    value: float
    sd: float
    discrepancy_sd: float = 0.0
    discrepancy_share: float | None = None


class Entry(NamedTuple):
    """One parameter or target as the user wrote it, and where."""

    name: Any
    given: Any
    place: str


Item = TypeVar("Item", Parameter, Target)


def make_parameters(entries: Iterable[Entry], mistakes: Mistakes) -> dict[str, Parameter]:
    return _collect(entries, _parameter, "parameters", MAX_PARAMETERS, mistakes)


def make_targets(entries: Iterable[Entry], mistakes: Mistakes) -> dict[str, Target]:
    return _collect(entries, _targets, "targets", MAX_TARGETS, mistakes)


def _collect(
    entries: Iterable[Entry],
    make: Callable[[Entry, Mistakes], Iterator[tuple[str, Item]]],
    kind: str,
    limit: int,
    mistakes: Mistakes,
) -> dict[str, Item]:
    made: dict[str, Item] = {}
    for count, entry in enumerate(entries, start=1):
        with mistakes.catching(entry.place):
            _check_name(entry.name)
            for name, item in make(entry, mistakes):
                if name in made:
                    raise ValueError(f"'{name}' is given twice. Remove or rename one")
                made[name] = item
        if max(count, len(made)) > limit:
            mistakes.add(f"[{kind}]", f"a study can have at most {limit:,} {kind}. Use fewer")
            break
    return made


def _check_name(name: object) -> None:
    if not isinstance(name, str):
        raise ValueError("a name must be text")
    if not name.strip():
        raise ValueError("the name is empty. Give one")
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"a name can have at most {MAX_NAME_LENGTH} characters. Shorten it")
    if name != name.strip():
        raise ValueError("the name begins or ends with a space. Remove it")
    letters = name.replace("\u200c", "").replace("\u200d", "")  # some scripts need these joiners
    if any(unicodedata.category(letter) in ("Cc", "Cf", "Cs") for letter in letters):
        raise ValueError("the name holds a line break or an invisible character. Retype it")
    if name in RESERVED_NAMES:
        raise ValueError(f"wavematch's tables have their own column '{name}'. Choose another name")


def _fields(entry: Entry, keys: tuple[str, ...], mistakes: Mistakes) -> dict[str, Any] | None:
    """The keys that have a value, or None if any key is wrong."""
    unknown = [key for key in entry.given if key not in keys]
    for key in unknown:
        if isinstance(entry.given[key], Mapping):
            cause = f'a name with a dot needs quotes: "{entry.name}.{key}" = {{ ... }}'
        else:
            cause = unknown_key(key, keys)
        mistakes.add(entry.place, cause)
    if unknown:
        return None
    return {key: plain(value) for key, value in entry.given.items() if value is not None}


def read_number(key: str, given: Any) -> float:
    try:
        if isinstance(given, bool) or not isinstance(given, numbers.Real | Decimal | str):
            raise ValueError
        number = float(given)
    except (ValueError, OverflowError):
        raise ValueError(f"{key} is {shown(given)}, but it must be a number") from None
    if not math.isfinite(number):
        raise ValueError(f"{key} is {number}, but it must be a finite number")
    if abs(number) > LARGEST:
        raise ValueError(f"{key} is {number}, beyond the limit of {LARGEST}. Use larger units")
    return number


def _interval(fields: Mapping[str, Any]) -> tuple[float, float]:
    if missing := [key for key in ("min", "max") if key not in fields]:
        verb = "is" if len(missing) == 1 else "are"
        raise ValueError(f"{' and '.join(missing)} {verb} missing. Give both min and max")
    low, high = read_number("min", fields["min"]), read_number("max", fields["max"])
    if low > high:
        raise ValueError(f"min ({low:.15g}) is above max ({high:.15g}). Swap or correct them")
    return low, high


def _parameter(entry: Entry, mistakes: Mistakes) -> Iterator[tuple[str, Parameter]]:
    given = plain(entry.given)
    if isinstance(given, Parameter):
        given = asdict(given)
    elif isinstance(given, list | tuple) and len(given) == 2:
        given = {"min": given[0], "max": given[1]}
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{shown(given)} is not a range. Give min and max, as in {{ min = 0, max = 1 }}; "
            "a fixed value belongs in the simulator's settings"
        )
    fields = _fields(entry._replace(given=given), PARAMETER_KEYS, mistakes)
    if fields is None:
        return
    scale = str(fields.get("scale", "linear")).strip().lower()
    if scale not in ("linear", "log"):
        guess = suggest(scale, ("linear", "log"))
        hint = f". Did you mean '{guess}'?" if guess else ""
        cause = f"scale is {shown(fields['scale'])}, but it must be 'linear' or 'log'{hint}"
        mistakes.add(entry.place, cause)
    low, high = _interval(fields)
    if scale == "log" and low <= 0:
        raise ValueError(
            f"a log scale needs min above 0, but min is {low:.15g}. Give the range itself, not its "
            "logarithm, or use a linear scale"
        )
    if low == high or (scale == "log" and math.log(low) == math.log(high)):
        raise ValueError(
            f"min and max are both {low:.15g}. Widen the range, or fix the value in the "
            "simulator's settings"
        )
    yield entry.name, Parameter(low, high, "log" if scale == "log" else "linear")


def _targets(entry: Entry, mistakes: Mistakes) -> Iterator[tuple[str, Target]]:
    given = asdict(entry.given) if isinstance(entry.given, Target) else entry.given
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{shown(given)} does not say what is observed and how well. Give value and sd, as in "
            "{ value = 150, sd = 20 }, or a 95% interval, as in { min = 110, max = 190 }"
        )
    fields = _fields(entry._replace(given=given), (*TARGET_KEYS, "index"), mistakes)
    if fields is None:
        return
    series = {key: value for key, value in fields.items() if isinstance(value, list | tuple)}
    if not series.keys() & {"value", "min", "max"}:
        if "index" in fields:
            raise ValueError("index is for a series. Make value, or min and max, lists too")
        yield entry.name, _target(fields)
        return
    for position, index in enumerate(_series_index(series, fields.get("index"))):
        name = f"{entry.name}[{index}]"
        element = {key: plain(values[position]) for key, values in series.items()}
        try:
            target = _target(fields | element)
        except ValueError as error:
            raise ValueError(f"at {name}, {error}") from None
        yield name, target


def _series_index(series: Mapping[str, Any], index: object) -> list[int]:
    lengths = {len(values) for values in series.values()}
    if len(lengths) > 1:
        counts = ", ".join(f"{key} has {len(values)}" for key, values in series.items())
        raise ValueError(f"the lists differ in length ({counts}). Make them equally long")
    (length,) = lengths
    if not 1 <= length <= MAX_TARGETS:
        raise ValueError(f"a series needs from 1 to {MAX_TARGETS:,} values, not {length:,}")
    if index is None:
        return list(range(length))
    if "index" in series:
        positions = [read_number("index", plain(position)) for position in series["index"]]
        if all(position >= 0 and position.is_integer() for position in positions):
            return [int(position) for position in positions]
    raise ValueError(
        f"index is {shown(index)}, but it must list positions in the series, counted from 0"
    )


def _target(fields: Mapping[str, Any]) -> Target:
    present = [key for key in ("value", "sd", "min", "max") if key in fields]
    if present in (["min"], ["max"], ["min", "max"]):
        low, high = _interval(fields)
        if low == high:
            raise ValueError(f"min and max are both {low:.15g}. Give a 95% interval of some width")
        value, sd = (low + high) / 2, (high - low) / 4
    elif present == ["value", "sd"]:
        value, sd = read_number("value", fields["value"]), read_number("sd", fields["sd"])
    elif present in (["value"], ["sd"]):
        raise ValueError(f"{'sd' if 'value' in fields else 'value'} is missing. Give value and sd")
    else:
        has = ", ".join(present) or "none of them"
        raise ValueError(f"give either value and sd, or min and max (a 95% interval). It has {has}")
    if sd <= 0:
        raise ValueError(
            f"sd is {sd:.15g}, but it must be above 0. For an exact observation, give how far from "
            "it an acceptable run may fall"
        )
    if sd < 1 / LARGEST:
        raise ValueError(f"sd is {sd}, below the limit of {1 / LARGEST}. Use smaller units")
    discrepancy = read_number("discrepancy_sd", fields.get("discrepancy_sd", 0.0))
    if discrepancy < 0:
        raise ValueError(f"discrepancy_sd is {discrepancy:.15g}, but it must be at least 0")
    share = fields.get("discrepancy_share")
    if share is not None and not 0 <= (share := read_number("discrepancy_share", share)) <= 1:
        raise ValueError(f"discrepancy_share is {share:.15g}, but it must be between 0 and 1")
    return Target(value, sd, discrepancy, share)
