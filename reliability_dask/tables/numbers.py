"""Numbers as solvers print them and as people type them, in any locale."""

import array
import math
import re
from collections.abc import Iterable

import numpy as np

from reliability_dask.records.arrays import Vector

_PLAIN = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
# Fortran writes D or Q for E, a blank for the exponent's plus, and no letter where three digits need its place.
# Nastran drops the letter whenever the mantissa has a decimal mark. Typed, 1.5-2 would be a range.
_PRINTED = re.compile(
    r"(?P<sign>[+-]?) *(?P<digits>[0-9.,][0-9.,'’\u00a0\u202f]*?)"
    r"(?:[eEdDqQ](?P<exponent>[+-]? ?[0-9]+)|(?P<bare>[+-][0-9]{1,3}))?[,;]?"
)
_TYPED = re.compile(
    r"'?(?P<sign>[+-]?)(?P<digits>[0-9.,][0-9.,'’ \u00a0\u2009\u202f]*?)"
    r"(?:(?:[eE]|D(?=[+-]))(?P<exponent>[+-]?[0-9]{1,9}))?(\s?%)?"
)
_DIGITS = {
    mark: re.compile(
        rf"[0-9]++[{mark}]?[0-9]*|[{mark}][0-9]+|[1-9][0-9]?[0-9]?([^0-9{mark}][0-9]{{3}})+([{mark}][0-9]*)?"
    )
    for mark in ".,"
}
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f](\.[0-9a-f]*)?p[+-]?[0-9]{1,3}", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?(inf|infinity|1\.#inf0*)", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(r"[+-]?(nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)", re.IGNORECASE)
_OVERFLOW = re.compile(r"\*{3,}")  # what Fortran prints for a number that is too wide for its field
_GAP = re.compile(r"|#?n/?a|n\.a\.|<na>|nan|null|none|nil|missing|[-–—?.]|--+", re.IGNORECASE)


class Unreadable(ValueError):
    """Its message says why `text` gives no number, with the remedy if there is one."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(problem)
        self.text = text


def readings(text: str, *, typed: bool = False) -> dict[str, float]:
    """The text's value with each decimal mark that fits it. What is typed may be a percentage, and is finite."""
    text = text.strip().replace("−", "-")
    if match := (_TYPED if typed else _PRINTED).fullmatch(text):
        values = {mark: value for mark in ".," if (value := _value(match, mark)) is not None}
        return {mark: value for mark, value in values.items() if not typed or math.isfinite(value)}
    if typed:
        return {}
    if _HEXADECIMAL.fullmatch(text):
        return dict.fromkeys(".,", float.fromhex(text))
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    return dict.fromkeys(".,", math.nan) if _NOT_A_NUMBER.fullmatch(text) else {}


def _value(match: re.Match[str], mark: str) -> float | None:
    digits, bare = match["digits"], match.groupdict().get("bare")
    if bare and len(bare) < len("+100") and mark not in digits:  # 1-2 is more likely a range
        return None
    exponent, fits = match["exponent"] or bare, _DIGITS[mark].fullmatch(digits)
    if not fits or (exponent and fits[1]):
        return None
    mantissa = re.sub(f"[^0-9{mark}]", "", digits).replace(mark, ".")
    exponent = int(exponent or 0) - 2 if match[0].endswith("%") else (exponent or "0").replace(" ", "")
    return float(f"{match['sign']}{mantissa}e{exponent}")


def plain_number(text: str) -> float | None:
    """The quick way for a finite number with at most a point and an e, as most are of the millions in a table."""
    return value if _PLAIN.fullmatch(text) and math.isfinite(value := float(text)) else None


def is_number_like(text: str) -> bool:
    """Also a printed number that went wrong, so that it spoils its table and does not end it."""
    return bool(_PLAIN.fullmatch(text) or _OVERFLOW.fullmatch(text) or readings(text))


def is_gap(cell: str | float | None) -> bool:
    """Empty, or marked as having no value."""
    return cell is None or (isinstance(cell, str) and bool(_GAP.fullmatch(cell)))


def evident_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these typed numbers can only have been written with."""
    marks: set[str] = set()
    for text in texts:
        is_news = "," in text or ("." in text and ("." not in marks or text.count(".") > 1))
        if is_news and len(values := readings(text, typed=True)) == 1:
            marks.update(values)
    return marks


def read_number(text: str, decimal: str | None = None) -> float:
    """Raises Unreadable. With no `decimal`, a point is a decimal point, and a comma is one unless it may group."""
    values = readings(text)
    if not values:
        reason = "the solver's field is too narrow for the number" if _OVERFLOW.search(text) else "not a number"
        raise Unreadable(text, f"{reason}.")
    if len(values) == 1:
        return next(iter(values.values()))
    if decimal is None and "," in text.strip().rstrip(","):
        choice = f"it could be {values[',']:g} or {values['.']:g}"
        raise Unreadable(text, f'{choice}. Set model.decimal = "," or ".", or run the solver with LC_ALL=C.')
    return values[decimal or "."]


class NumberColumn:
    """Numbers that were printed together, so that one's decimal mark settles another's."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal
        self._numbers = array.array("d")
        self._doubtful: dict[int, str] = {}  # and unreadable, which is no fault in a table that is passed over
        self._marks: set[str] = set()  # that some number can only have been written with

    def __len__(self) -> int:
        return len(self._numbers)

    def add(self, text: str) -> None:
        if "." in self._marks and self._decimal != "," and _PLAIN.fullmatch(text):  # by far the most
            self._numbers.append(float(text))
            return
        values = readings(text)
        if len(values) == 1:
            self._marks.update(values)
        elif not values or values["."] != values[","]:
            self._doubtful[len(self._numbers)] = text
        self._numbers.append(next(iter(values.values()), math.nan))

    def numbers(self) -> Vector:
        """Raises Unreadable."""
        decimal = self._decimal or (next(iter(self._marks)) if len(self._marks) == 1 else None)
        for index, text in self._doubtful.items():
            self._numbers[index] = read_number(text, decimal)
        return np.array(self._numbers)
