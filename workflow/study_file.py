"""Read a study's TOML file, and explain what is wrong with its syntax."""

import re
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .table_encoding import read_bytes, to_utf8

MAX_STUDY_BYTES = 5_000_000

_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
# What a faulty line looks like once quoted text and comments are taken out, and the remedy.
_HINTS = (
    (r"[“”„‘’«»]", 'Replace the curly quotes with straight ones (").'),
    (r"[\u00a0\u200b\u202f\ufeff]", "The line holds a no-break or invisible space. Retype it."),
    (r"[−–—]\s*\d", "Replace the long dash with a plain minus sign (-)."),
    (r"[\"']", "A quote is not closed."),
    (r"^\s*(//|;|%)", "A comment starts with #."),
    (r"^[^=]*:|\{[^=]*:|<-", "Put = between a key and its value."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point and no thousands separator."),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"=\s*-?0\d", "Write numbers without leading zeros."),
    (r"\d\s*%", "Write a percentage as a plain number, in the simulator's units."),
    (r"=\s*c?\(", "Write a list in square brackets, as in [0, 1]."),
    (r"=\s*-?[\d.]+\s*[*/^]", "A study file does no arithmetic. Write the result."),
    (r",\s*\}", "Remove the comma before the closing brace."),
    (r"\{[^}]*$", "A { ... } table must close on the line where it opens."),
    (r"=\s*$", "The value is missing."),
    (r"=\s*(?!true\b|false\b|inf\b|nan\b)[^\W\d]", 'Text needs quotes, as in scale = "log".'),
    (r"\{.*=\s*[^\s,]+[\s;]+\w+\s*=", "Separate the keys with commas."),
)


def read_study_file(path: Path) -> dict[str, Any]:
    data = to_utf8(read_bytes(path, MAX_STUDY_BYTES), str(path))
    if data.startswith(b"PK\x03\x04") or b"\0" in data:
        raise InputError(f"{path} is not a text file. A study is a TOML file, such as study.toml.")
    text = re.sub(r"\r+\n|\r", "\n", data.decode("utf-8", "surrogateescape"))
    document = _parse(text, path)
    if re.search("[\udc80-\udcff]", text):
        _refuse_code_page(text, document, path)
    return document


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(str(error), text, path)) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} has a number too long or lists nested too deep to read."
        ) from None


def _refuse_code_page(text: str, document: dict[str, Any], path: Path) -> None:
    """Bytes that are not UTF-8 do no harm in a comment, but could alter a name anywhere else."""
    if "\\udc" not in repr(document):
        return
    for number, line in enumerate(text.split("\n"), start=1):
        code = _QUOTED.sub(lambda quoted: quoted[0].replace("#", ""), line).partition("#")[0]
        if re.search("[\udc80-\udcff]", code):
            raise InputError(
                f"{path}, line {number}: the file is not UTF-8, so the letters in "
                f"`{_printable(line)}` cannot be told for sure. Save it with the encoding UTF-8."
            )
    raise InputError(f"{path} is not UTF-8. Save it with the encoding UTF-8.")


def _printable(line: str) -> str:
    return re.sub("[\udc80-\udcff\x00-\x08\x0b-\x1f]", "?", line.strip())[:120]


def _explain(message: str, text: str, path: Path) -> str:
    lines = text.rstrip().split("\n")
    cause, _, position = message.rpartition(" (at ")
    found = re.match(r"line (\d+)", position)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    if path.suffix.lower() in (".csv", ".tsv", ".json", ".yaml", ".yml", ".py", ".r"):
        hint = "A study is a TOML file; `wavematch init DIR` writes one to edit."
    else:
        hint = _hint(cause, line)
    return (
        f"{path}, line {number}: this is not valid TOML ({cause}).\n    {_printable(line)}\n{hint}"
    )


def _hint(cause: str, line: str) -> str:
    if re.search("overwrite|twice|Duplicate|redefine|immutable", cause):
        return "This name is given twice. Remove or rename one."
    if "\\" in line and re.search(r"\\|hex|[Ee]scape", cause):
        return "In a path, use forward slashes, or put the path in 'single quotes'."
    code = _QUOTED.sub("0", line).partition("#")[0]
    key = re.match(r"\s*([^\s=\[{“”„‘’«»][^={:“”]*?)\s*=", code)
    if key and not re.fullmatch(r"[A-Za-z0-9_.-]+", key[1].strip()):
        name = _printable(key[1])
        return f'A name with anything but A-Z, digits, _ and - needs quotes: "{name}" = ...'
    if re.match(r"\s*\[\w+\.[^\]]*[^\w.\]-]", code, re.ASCII):
        return 'A name with anything but A-Z, digits, _ and - needs quotes: [targets."I[10]"]'
    for pattern, hint in _HINTS:
        if re.search(pattern, code):
            return hint
    if "Unclosed" in cause:
        return "Look for a missing comma or closing bracket, on this line or above it."
    return "Each line is a [table] heading, a `key = value` pair or a # comment."
