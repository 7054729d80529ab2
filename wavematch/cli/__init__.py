"""The command line. Commands import what they need when they run, so that `--help` is quick."""

from . import analyses, exchange, intervention, report, results, studies
from .app import main

__all__ = ["analyses", "exchange", "intervention", "main", "report", "results", "studies"]
