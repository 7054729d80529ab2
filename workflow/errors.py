"""The errors that users see. Each message names the cause and the remedy."""

from numbers import Integral


class WavematchError(Exception):
    """Work could not go on. The command line prints the message and exits with status 1."""


class InputError(WavematchError, ValueError):
    """A study, table, store or argument cannot be used as given. Exit status 2."""


class NoMatchError(WavematchError):
    """The work needs a region, and every point has been ruled out. Exit status 3."""


def check_counts(**counts: object) -> None:
    """Each must be a whole number of at least 1, or None."""
    for name, count in counts.items():
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (whole and int(str(count)) >= 1):
            raise InputError(f"{name} is {count!r}, but it must be a whole number of at least 1.")
