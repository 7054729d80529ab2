"""Put findings and sections together as one HTML file that needs nothing else."""

import re
from contextlib import suppress
from importlib import metadata, resources
from pathlib import Path

import jinja2
import matplotlib.style
from markupsafe import Markup, escape

from ..result import Result
from ..workflow.errors import InputError
from ..workflow.store import Location
from ..workflow.study_mistakes import shown
from ..workflow.tables import atomic_write, check_writable
from ..workflow.wording import counted
from .answer_sections import answer_findings, answer_sections
from .blocks import Block
from .findings import findings, verdict
from .sections import SECTIONS, Part
from .view import NothingToShow, View


def report(result: Result | Location, out: Location) -> Path:
    """Write a study's findings and figures as one self-contained HTML page.

    Args:
        result: A result, or the path of a store. The study need not be finished.
        out: The file to write. One that is there is replaced only once the page is whole.

    Returns:
        The path of the page.
    """
    view, path = View(result), _destination(out)
    page = _render(view)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return path


def _destination(out: Location) -> Path:
    try:
        path = Path(out).expanduser()
    except TypeError:
        raise InputError(f"Give the path of the page to write, not {shown(out)}.") from None
    if path.suffix.lower() not in ("", ".html", ".htm") and not path.is_dir():
        raise InputError(
            f"Cannot write {path}: a report is a web page, so end its name with .html. For a PDF, "
            "print that page from a browser."
        )
    check_writable(path)
    return path


def _blocks(view: View, parts: list[Part]) -> list[Block]:
    blocks = []
    for part in parts:
        with suppress(NothingToShow):
            blocks.append(part(view))
    return blocks


def _prose(text: str) -> Markup:
    """Escaped text, with wavematch's own commands set as code."""
    return Markup(re.sub(r"`(wavematch [a-z]+)`", r"<code>\1</code>", str(escape(text))))


def _render(view: View) -> str:
    waves = view.store.has_waves or not view.analyses
    with matplotlib.style.context("default"):  # whatever style the caller's own plots have
        sections = {title: _blocks(view, parts) for title, parts in SECTIONS.items() if waves}
        sections |= answer_sections(view)
    files = resources.files(__package__)
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["prose"] = _prose
    counts = {
        "parameter": len(view.parameters),
        "target": len(view.targets),
        "wave": view.waves,
        "run": view.status["runs"],
    }
    facts = [counted(count, noun) for noun, count in counts.items()]
    return environment.from_string((files / "page.html").read_text("utf-8")).render(
        name=view.store.path.resolve().name,
        facts=[view.status["state"], *facts] if waves else facts[: 1 + bool(view.targets)],
        verdict=verdict(view) if waves else "This store has analyses, and no waves.",
        findings=(findings(view) if waves else []) + answer_findings(view),
        waves=waves,
        sections={title: blocks for title, blocks in sections.items() if blocks},
        style=Markup((files / "page.css").read_text("utf-8")),
        version=metadata.version("wavematch"),
        seed=view.study.seed,
    )
