"""A study file's TOML, with a remedy for each common slip."""

import re
import tomllib
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import InputError
from reliability_dask.tables.text import decoded, read_bytes

MAX_STUDY_BYTES = 16 * 2**20
MAX_STUDY_LINES = 200_000  # which the parser gets through in a second or two
MAX_KEY_PARTS = 100  # tomllib takes quadratic time over a dotted key


def read_toml(path: Path) -> dict[str, Any]:
    text = re.sub(r"\r+\n?", "\n", decoded(path, read_bytes(path, MAX_STUDY_BYTES)))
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
