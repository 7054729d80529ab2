"""The ``[priors]`` table of a study."""

from collections.abc import Mapping
from typing import Any

from ..inference.families import KEYS, SUPPORT, Prior, forms, from_interval, from_numbers
from .study_entries import Parameter, read_number
from .study_mistakes import Mistakes, plain, shown, suggest

_EXAMPLE = '{ family = "normal", mean = 9, sd = 1 }'
_LEAST_MASS = 0.01


def make_priors(
    table: object, parameters: Mapping[str, Parameter], mistakes: Mistakes
) -> dict[str, Prior]:
    if table is None:
        return {}
    if not isinstance(table, Mapping):
        mistakes.add("[priors]", f"must be a table of names, as in beta = {_EXAMPLE}")
        return {}
    priors = {}
    for name, given in table.items():
        with mistakes.catching(f"prior {shown(name)}"):
            if name not in parameters:
                guess = suggest(name, parameters)
                hint = f"Did you mean '{guess}'?" if guess else "Give its range in [parameters]"
                raise ValueError(f"there is no such parameter. {hint}")
            priors[name] = given if isinstance(given, Prior) else _prior(given)
            _check_range(priors[name], parameters[name])
    return priors


def _prior(given: Any) -> Prior:
    if isinstance(given, str):
        given = {"family": given}
    if not isinstance(given, Mapping) or "family" not in given:
        raise ValueError(f"give its family and numbers, as in {_EXAMPLE}")
    fields = {key: plain(value) for key, value in given.items()}
    typed = fields.pop("family")
    spellings = {family.replace("-", ""): family for family in KEYS}
    family = spellings.get("".join(filter(str.isalpha, str(typed).lower())))
    if family is None:
        raise ValueError(f"family is {shown(typed)}, but it must be one of {', '.join(KEYS)}")
    level = read_number("level", fields.pop("level", 0.95)) if "interval" in fields else 0.95
    if not any(set(form) == set(fields) for form in forms(family)):
        ways = "; or ".join(" and ".join(form) for form in forms(family))
        takes = ways or "no numbers, as it spans the parameter's range"
        has = ", ".join(map(str, fields)) or "none"
        raise ValueError(f"a {family} prior takes {takes}. It has {has}")
    if "interval" not in fields:
        return from_numbers(family, {key: read_number(key, v) for key, v in fields.items()})
    if not isinstance(ends := fields["interval"], list | tuple) or len(ends) != 2:
        raise ValueError("interval must be two numbers, as in [0.04, 0.08]")
    if not 0.01 <= level < 1:
        raise ValueError(f"level is {level:.15g}, but it must be a share, such as 0.9")
    low, high = (read_number("interval", end) for end in ends)
    return from_interval(family, low, high, level)


def _check_range(prior: Prior, parameter: Parameter) -> None:
    from ..inference.priors import mass_within

    span = f"{parameter.min:.15g} to {parameter.max:.15g}"
    least, most = SUPPORT.get(prior.family, (parameter.min, parameter.max))
    if prior.family == "log-uniform" and parameter.min <= 0:
        raise ValueError(f"a log-uniform prior needs a range above 0, not {span}. Raise min")
    if parameter.min < least or parameter.max > most:
        raise ValueError(
            f"a {prior.family} prior lies between {least:g} and {most:g}, but the range is {span}. "
            "Narrow the range, or choose another family"
        )
    if not mass_within(prior, parameter.min, parameter.max) >= _LEAST_MASS:
        raise ValueError(
            f"almost all of {prior} lies outside the range, {span}. Check the units of both"
        )
