"""From a user's file to UTF-8 bytes."""

import codecs
import difflib
import os
import re
from collections.abc import Iterable
from pathlib import Path

from .errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "mac_roman", "cp850", "cp437"),
    *("cp932", "gbk", "cp949", "cp950"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file or a pipe of at most ``limit`` bytes."""
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size <= limit:
                data = file.read(limit + 1)
                if len(data) <= limit:
                    return data
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {_similar_file(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the path and its rights.") from None
    raise InputError(f"{path} is larger than the limit of {limit // 10**6:,} MB. Make it smaller.")


def _similar_file(path: Path) -> str:
    try:
        close = difflib.get_close_matches(path.name, os.listdir(path.parent), n=1, cutoff=0.75)
    except OSError:
        close = []
    return f"Did you mean {path.with_name(close[0])}?" if close else "Check the path."


def to_utf8(data: bytes, label: str) -> bytes:
    """Recode UTF-16 and UTF-32 and drop byte-order marks. Other bytes come back as they are."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None:
        # Without a mark, UTF-16 shows by the zero in every second byte of Latin text.
        even, odd = data[0:4096:2], data[1:4096:2]
        if odd.count(0) > len(odd) / 2 and even.count(0) <= len(even) / 20:
            encoding = "utf-16-le"
        elif even.count(0) > len(even) / 2 and odd.count(0) <= len(odd) / 20:
            encoding = "utf-16-be"
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError:
            raise InputError(
                f"{label} starts as {encoding.upper()} but is damaged. Save it again as UTF-8."
            ) from None
    if not data.isascii():
        # Files that were joined have a mark at each join.
        data = data.replace(codecs.BOM_UTF8, b"")
    return data.rstrip(b"\x1a")  # the end-of-file mark of DOS programs


def from_code_page(data: bytes, names: Iterable[str]) -> tuple[bytes, bool]:
    """UTF-8 bytes, and whether their letters are certain.

    A file does not say which code page it is in. One that spells an expected name is taken as
    proven; failing that, Western European is a guess.
    """
    if data.isascii():
        return data, True
    try:
        data.decode()
    except UnicodeDecodeError:
        pass
    else:
        return data, True
    telling = [name for name in names if not name.isascii()]
    start = data[:200_000]

    def spelt(page: str) -> int:
        cells = {
            cell.strip(' "') for cell in re.split("[,;\t|\r\n]", start.decode(page, "replace"))
        }
        return len(cells.intersection(telling))

    best = max(_CODE_PAGES, key=spelt)
    return data.decode(best, "replace").encode(), spelt(best) > 0


def reads_as_western(text: str) -> bool:
    """Whether all that is not ASCII is an accented letter or two inside a Latin word.

    Greek, Cyrillic or Asian text that is taken for Western European fails this.
    """
    words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", text) if not word.isascii()]
    return all(
        word.isalpha()
        and len(re.findall("[A-Za-z]", word)) >= max(2, len(word) / 2)
        and not re.search(r"[^\x00-\x7f]{3}", word)
        for word in words
    )
