"""A study's status as text for people."""

import textwrap
from typing import Any

from rich.cells import cell_len

from .workflow.progress import duration
from .workflow.study import Study
from .workflow.wording import (
    edge_loss,
    fork,
    found_steps,
    set_aside,
    span,
    stated_loss,
    stated_precision,
    volume,
)

_WIDTH = 80
_MOST_WARNINGS = 8


def table(header: list[str], rows: list[list[str]], left: int = 0) -> str:
    """Columns are set to the right, but for the first `left`."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]

    def line(cells: list[str]) -> str:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        pairs = enumerate(zip(cells, gaps, strict=True))
        return "  ".join(cell + gap if i < left else gap + cell for i, (cell, gap) in pairs)

    return "\n".join(map(line, [header, ["-" * width for width in widths], *rows]))


def _waves(waves: list[dict[str, Any]]) -> str:
    def row(wave: dict[str, Any]) -> list[str]:
        left, error = wave["log10_volume"], wave["log10_volume_error"]
        return [
            str(wave["wave"]),
            f"{wave['runs']:,}",
            f"{wave['failed_runs']:,}",
            volume(wave),
            "" if left is None else f"{left:.2f} +/- {error:.2f}",
            f"{wave['yield']:.0%}" + " (imported)" * wave["imported"],
            f"{wave['wrongly_ruled_out']} of {wave['held_out_matches']}",
        ]

    header = ["wave", "runs", "failed", "volume left", "log10 volume", "yield", "wrongly ruled out"]
    return table(header, [row(wave) for wave in waves])


def _ranges(ranges: dict[str, dict[str, float]], study: Study) -> str:
    rows = [
        [
            name,
            span(study.parameters[name].min, study.parameters[name].max),
            span(left["min"], left["max"]),
            f"{100 * left['share']:.3g}%" if left["share"] < 0.01 else f"{left['share']:.0%}",
        ]
        for name, left in ranges.items()
    ]
    return table(["parameter", "range given", "range left", "share"], rows, left=1)


def headline(status: dict[str, Any]) -> str:
    counts = f"{status['runs']:,} runs ({status['failed_runs']:,} failed)"
    if status["reason"]:
        return f"Stopped after {counts}, because {status['reason']}."
    if status["state"] == "waiting" and not status["pending_runs"]:
        return f"All {counts} are in. `wavematch propose` or `wavematch run` starts the next wave."
    if status["state"] == "waiting":
        return (
            f"Waiting for {status['pending_runs']:,} runs of wave {len(status['waves']) + 1}, with "
            f"{counts} so far. `wavematch propose` lists them; `wavematch ingest` takes them in."
        )
    if status["state"] == "no waves":
        return "No wave has been run. `wavematch run` starts them."
    if status["state"] == "interrupted":
        return f"Interrupted after {counts}. The same `wavematch run` command resumes it."
    now = status["progress"]
    if "stage" not in now:
        return f"Running, with {counts} so far."
    total = "" if now["total"] is None else f" of {now['total']:,}"
    left = "" if now["seconds_left"] is None else f", about {duration(now['seconds_left'])} left"
    done = f"{now['done']:,}{total} {now['unit']}"
    return f"Running, with {counts} so far. {now['stage']}: {done}{left}."


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False)


def bullets(title: str, items: list[str]) -> str:
    lines = (
        textwrap.fill(
            item, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
        )
        for item in items
    )
    return "\n".join([title, *lines]) if items else ""


def summary_text(status: dict[str, Any], study: Study) -> str:
    warnings = [
        f"in wave {wave['wave']}, {warning}"
        for wave in status["waves"]
        for warning in wave["warnings"]
    ]
    if len(warnings) > _MOST_WARNINGS:
        earlier = len(warnings) - _MOST_WARNINGS
        warnings[:earlier] = [f"{earlier} earlier ones are in the report"]
    failures = [
        f"{item['runs']:,} {item['status']}: {item['reason'][:400]}" for item in status["failures"]
    ]
    parts = [
        _waves(status["waves"]) if status["waves"] else "",
        *(paragraph(stated_precision(wave, len(study.targets))) for wave in status["waves"][-1:]),
        paragraph(stated_loss(status["waves"])),
        *(paragraph(edge_loss(wave)) for wave in status["waves"]),
        _ranges(status["ranges"], study) if status["ranges"] else "",
        *(paragraph(found_steps(wave)) for wave in status["waves"][-1:]),
        *(paragraph(say(wave)) for wave in status["waves"][-1:] for say in (set_aside, fork)),
        bullets("Failed runs:", failures),
        bullets("Warnings:", warnings + status["warnings"]),
        paragraph(headline(status)),
        paragraph(f"`wavematch report` shows these analyses: {', '.join(status['analyses'])}.")
        if status["analyses"]
        else "",
        bullets("Why:", status["no_match"]["explanation"]) if status["no_match"] else "",
    ]
    return "\n\n".join(part for part in parts if part)
