"""The errors that users see. Each message names the cause and the remedy."""


class WavematchError(Exception):
    """Work could not go on. The command line prints the message and exits with status 1."""


class InputError(WavematchError, ValueError):
    """A study, table, store or argument cannot be used as given. Exit status 2."""
