"""Users' text files, however their editor saved them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import InputError

MAX_STUDY_BYTES = 16 * 2**20
MAX_STUDY_LINES = 200_000  # which the parser gets through in a second or two
MAX_KEY_PARTS = 100  # tomllib takes quadratic time over a dotted key


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its name.") from None
    if len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB. Check that it is the right file.")
    return content


def decoded(content: bytes, code_page: str = "cp1252") -> str:
    """Unicode shows itself, in any of its forms. Anything else is taken to be in `code_page`."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    start = content[:400]
    if start.count(0) > len(start) // 4:  # UTF-16 with no mark
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.removeprefix(codecs.BOM_UTF8).decode(code_page, errors="replace")


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r+\n?", "\n", decoded(read_bytes(path, MAX_STUDY_BYTES))).lstrip("\ufeff").rstrip("\x1a")
    if text.count("\n") > MAX_STUDY_LINES:
        remedy = "Use fewer variables, and put long lists of cases in a table."
        raise InputError(f"{path} has more lines than the limit of {MAX_STUDY_LINES:,}. {remedy}")
    if re.search(rf"(?m)^[ \t\[]*+(?:[\w-]++\.){{{MAX_KEY_PARTS}}}", text):
        raise RecursionError  # as the parser itself does for other deep nesting
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_about_line(text, str(error))}") from None


def _about_line(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    if re.search("[\u00a0\u202f\u200b]", line):
        return " That line has a no-break or zero-width space, as text from a web page does. Type its spaces again."
    if not line or not line.expandtabs().isprintable():
        return " Check that it is a study file, and that every quote and bracket is closed."
    if "\\" in line:
        remedy = "Put text that has backslashes in 'single quotes'."
    elif re.search("[“”‘’]", line):
        remedy = 'Use plain "quotes".'
    elif re.search(r"=\s*-?(\d+,\d|\.\d|\d+\.(\s|$|e))", line):
        remedy = "Write a number with a point and a digit on each side of it, as in 0.5."
    elif re.match(r"\[*[\w. ]*(?![\x00-\x7f])\w", line):
        remedy = 'Put a name that has other letters than a to z in "quotes".'
    elif "overwrite" in error or "twice" in error:
        remedy = "Give each key and table once."
    else:
        remedy = 'Write key = value, with text in "quotes" and numbers bare.'
    return f"\n  {line[:200]}\n{remedy}"
