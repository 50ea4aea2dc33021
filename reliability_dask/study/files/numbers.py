"""Numbers as spreadsheets write them, in any locale."""

import math
import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}%?")
_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}


class AmbiguousNumber(ValueError):
    """Stating the decimal mark would settle it."""


def number_with(text: str, decimal: str) -> float | None:
    """Its value if `decimal` is the decimal mark. The other mark, or a space, may group thousands."""
    if decimal == "." and _PLAIN.fullmatch(text):  # as most are, of the millions in a table of runs
        return value if math.isfinite(value := float(text)) else None
    text = text.replace("−", "-").removeprefix("'")
    percent = text.endswith("%")
    text = text.removesuffix("%").strip()
    grouped = re.fullmatch(
        rf"([+-]?[1-9][0-9]{{0,2}}(?:[{_OTHER[decimal]}{_SPACES}][0-9]{{3}})+)([{decimal}][0-9]*)?", text
    )
    if grouped:
        text = re.sub(r"[^0-9+-]", "", grouped[1]) + (grouped[2] or "")
    if _OTHER[decimal] in text or not _PLAIN.fullmatch(text := text.replace(decimal, ".")):
        return None
    value = float(f"{text}e-2") if percent and "e" not in text.lower() else float(text) / (100 if percent else 1)
    return value if math.isfinite(value) else None


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these numbers can only have been written with."""
    marks = set()
    for text in texts:
        is_news = "," in text or ("." in text and ("." not in marks or text.count(".") > 1))
        if is_news and not _TWO_WAYS.fullmatch(text):
            marks |= {mark for mark in _OTHER if mark not in marks and number_with(text, mark) is not None}
    return marks


def read_number(text: str, decimal: str | None) -> float:
    """Raises ValueError, with the remedy. `decimal` is None where the table does not show its mark."""
    if decimal == "." and "," not in text and (value := number_with(text, ".")) is not None:
        return value
    values = {mark: value for mark in _OTHER if (value := number_with(text, mark)) is not None}
    if not values:
        raise ValueError(f"{text[:60]!r} is not a number. Give a plain number, with no unit")
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if decimal is not None and decimal in text:
        return values[decimal]
    raise AmbiguousNumber(
        f"{text} could be {min(values.values(), key=abs):g} or {max(values.values(), key=abs):g}. "
        "Write it without a thousands mark"
    )
