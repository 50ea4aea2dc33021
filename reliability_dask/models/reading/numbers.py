"""Numbers as solvers write them: in Fortran's forms, in C's, and in any locale."""

import array
import math
import re

import numpy as np

from reliability_dask.records.arrays import Vector

# Fortran writes D or Q for E, a blank for the exponent's plus, and no letter where three digits need its place.
# Nastran drops the letter whenever the mantissa has a decimal mark.
_NUMBER = re.compile(
    r"(?P<sign>[+-]?) *(?P<digits>[0-9.,][0-9.,'’\u00a0\u202f]*?)"
    r"(?:[eEdDqQ](?P<exponent>[+-]? ?[0-9]+)|(?P<bare>[+-][0-9]{1,3}))?[,;]?"
)
_HEXADECIMAL = re.compile(r"[+-]?0x[0-9a-f](\.[0-9a-f]*)?p[+-]?[0-9]{1,3}", re.IGNORECASE)
_INFINITE = re.compile(r"[+-]?(inf|infinity|1\.#inf0*)", re.IGNORECASE)
_NOT_A_NUMBER = re.compile(r"[+-]?(nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)0*)", re.IGNORECASE)
_OVERFLOW = re.compile(r"\*{3,}")  # what Fortran prints for a number that is too wide for its field
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:[{other}'’\u00a0\u202f][0-9]{{3}})+(?:[{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}
_UNGROUPED = {mark: re.compile(rf"[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+") for mark in ".,"}


class Unreadable(ValueError):
    """Its message says why `text` gives no number, with the remedy if there is one."""

    def __init__(self, text: str, problem: str) -> None:
        super().__init__(problem)
        self.text = text


def readings(text: str) -> dict[str, float]:
    """The text's value with each decimal mark that fits it."""
    text = text.strip().replace("−", "-")
    if match := _NUMBER.fullmatch(text):
        return {mark: value for mark in ".," if (value := _value(match, mark)) is not None}
    if _HEXADECIMAL.fullmatch(text):
        return dict.fromkeys(".,", float.fromhex(text))
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(".,", -math.inf if text[0] == "-" else math.inf)
    return dict.fromkeys(".,", math.nan) if _NOT_A_NUMBER.fullmatch(text) else {}


def _value(match: re.Match[str], mark: str) -> float | None:
    digits, exponent = match["digits"], match["exponent"] or match["bare"]
    if match["bare"] and len(match["bare"]) < len("+100") and mark not in digits:  # 1-2 is more likely a range
        return None
    if not (_UNGROUPED[mark].fullmatch(digits) or (not exponent and _GROUPED[mark].fullmatch(digits))):
        return None
    mantissa = re.sub(f"[^0-9{mark}]", "", digits).replace(mark, ".")
    return float(f"{match['sign']}{mantissa}e{(exponent or '0').replace(' ', '')}")


def is_number_like(text: str) -> bool:
    """Also a number that went wrong, so that it spoils its table and does not end it."""
    return bool(_PLAIN.fullmatch(text) or _OVERFLOW.fullmatch(text) or readings(text))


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
    """Numbers that were written together, so that one's decimal mark settles another's."""

    def __init__(self, decimal: str | None) -> None:
        self._decimal = decimal
        self._numbers = array.array("d")
        self._doubtful: dict[int, str] = {}
        self._marks: set[str] = set()  # that some number can only have been written with

    def add(self, text: str) -> None:
        """Raises Unreadable."""
        if "." in self._marks and self._decimal != "," and _PLAIN.fullmatch(text):  # by far the most
            self._numbers.append(float(text))
            return
        values = readings(text)
        if is_doubtful := len(values) > 1 and values["."] != values[","] and math.isfinite(values["."]):
            self._doubtful[len(self._numbers)] = text
        elif len(values) == 1:
            self._marks.update(values)
        self._numbers.append(math.nan if is_doubtful else read_number(text, "."))

    def numbers(self) -> Vector:
        """Raises Unreadable."""
        decimal = self._decimal or (next(iter(self._marks)) if len(self._marks) == 1 else None)
        for index, text in self._doubtful.items():
            self._numbers[index] = read_number(text, decimal)
        return np.array(self._numbers)
