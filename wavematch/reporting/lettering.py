"""Users' names and numbers as text that fits."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

FONT = "DejaVu Sans"  # matplotlib ships it


@cache
def _fonts() -> dict[str, frozenset[int]]:
    """The characters of each installed family, read only when a name needs another font."""
    fonts = {}
    for entry in sorted(font_manager.fontManager.ttflist, key=lambda entry: entry.name):
        regular = entry.style == "normal" and entry.weight in (400, "normal")
        # matplotlib's own fonts are for mathematics, or draw placeholders.
        if regular and entry.name not in fonts and "mpl-data" not in entry.fname:
            with suppress(OSError, RuntimeError):
                font = FT2Font(entry.fname)
                if font.scalable:
                    fonts[entry.name] = frozenset(font.get_charmap())
    return fonts


@cache
def _family(letter: str) -> str | None:
    usual = font_manager.get_font(font_manager.findfont(FONT))
    if letter.isascii() or ord(letter) in usual.get_charmap():
        return FONT
    return next((name for name, letters in _fonts().items() if ord(letter) in letters), None)


def families(text: str) -> list[str]:
    """Installed fonts that together can draw this text."""
    return list(dict.fromkeys([FONT, *(_family(letter) or FONT for letter in text)]))


def label(name: str, width: int = 28, lines: int = 1) -> str:
    """A name that fits, losing its middle if it must. A letter in no font is shown as its code."""
    name = "".join(letter if _family(letter) else f"\\u{ord(letter):04x}" for letter in name)
    room = width * lines
    if len(name) > room:
        name = name[: room // 2] + "…" + name[len(name) - (room - 1) // 2 :]
    rows: list[str] = []
    while len(name) > width:
        least = max(len(name) - width * (lines - len(rows) - 1), width // 3)
        breaks = [at for at in range(least, width + 1) if name[at - 1] in " _-./"]
        at = max(breaks, default=width)
        rows, name = [*rows, name[:at]], name[at:]
    return "\n".join([*rows, name])


def number(value: float, digits: int = 12) -> str:
    """The plain form, unless it is long and the scientific one is shorter."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    plain = f"{rounded:.15g}"
    mantissa, _, exponent = f"{rounded:.{digits - 1}e}".partition("e")
    scientific = f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent or 0)}"
    return plain if "e" not in plain and len(plain) <= max(7, len(scientific)) else scientific
