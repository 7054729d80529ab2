"""The pieces that a section of the page is made of. All text in them is plain, never markup."""

import base64
import io
from dataclasses import dataclass
from typing import ClassVar

from matplotlib.figure import Figure
from PIL import Image

from .drawing import WIDTH

_DPI = 150


@dataclass(frozen=True)
class Table:
    kind: ClassVar[str] = "table"
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""
    words: tuple[int, ...] = (0,)  # columns that hold words, not numbers


@dataclass(frozen=True)
class Picture:
    kind: ClassVar[str] = "picture"
    title: str
    alt: str
    caption: str
    png: str  # in base 64
    size: tuple[int, int]
    share: float  # of the page's width

    @classmethod
    def of(cls, figure: Figure, title: str, alt: str, caption: str) -> "Picture":
        drawn, packed = io.BytesIO(), io.BytesIO()
        figure.savefig(drawn, format="png", dpi=_DPI, pil_kwargs={"compress_level": 0})
        # A palette makes the page a third of the size.
        image = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
        image.save(packed, format="png")
        png = base64.b64encode(packed.getvalue()).decode()
        return cls(title, alt, caption, png, image.size, figure.get_figwidth() / WIDTH)


@dataclass(frozen=True)
class Prose:
    kind: ClassVar[str] = "prose"
    caption: ClassVar[str] = ""
    title: str
    lines: list[str]


Block = Table | Picture | Prose
