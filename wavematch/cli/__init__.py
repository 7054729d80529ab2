"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from . import results, studies
from .app import main

__all__ = ["main", "results", "studies"]
