"""Numbers for decks with fixed columns, where one character too many is read as part of the next field."""

import math
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

MOST_DIGITS = 17  # that a float has
NARROWEST_COLUMN = 8  # Nastran's. A smaller width, as in "%5.3f", is only a habit of free-format writing.
_CONVERSION = re.compile(r"%(?P<flags>[-+ #0]*)(?P<width>\d*)(?P<form>(?:\.\d*)?[hlL]?.)", re.DOTALL)


class _Field(str):
    def __rmul__(self, factor: Any) -> NoReturn:
        """Jinja reads 2 * x | width(8) as 2 * (x | width(8)), which would write the field twice."""
        raise ValueError(f"put the arithmetic before width in brackets, as in ({factor} * x) | width({len(self)})")


def width(value: Any, characters: int) -> Any:
    """The template filter: exactly that many characters, right-aligned, with the most digits that fit."""
    if isinstance(value, np.ndarray):
        return np.array([width(item, characters) for item in value.ravel().tolist()]).reshape(value.shape)
    if not (isinstance(characters, Real) and characters >= 1 and characters == int(characters)):
        raise ValueError(f"width({characters!r}) needs a whole number of characters, as in width(10)")
    if not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"width({characters:g}) needs a finite number, and got {value}")
    text = str(int(value)) if isinstance(value, Integral) else _closest(float(value), int(characters))
    if text is None or len(text) > characters:
        raise ValueError(f"{value} does not fit in width({characters:g}). Widen the field, or change the units")
    return _Field(text.rjust(int(characters)))


def percent(left: Any, right: Any) -> Any:
    """Python's %, except that a real number keeps to a column's width, which Python takes only as a minimum."""
    plain = left % right
    if not isinstance(left, str) or isinstance(right, Mapping) or re.search(r"%[-+ #0\d.]*\*", left):
        return plain
    values = iter(right if isinstance(right, tuple) else (right,))
    return _CONVERSION.sub(lambda match: "%" if match[0] == "%%" else _converted(match, next(values)), left)


def _converted(conversion: re.Match[str], value: Any) -> str:
    text, columns = conversion[0] % (value,), int(conversion["width"] or 0)
    overflows = conversion["form"][-1] in "eEfFgG" and len(text) > columns >= NARROWEST_COLUMN
    # No number at all fits "%10.8e", so that is no fixed column either.
    return width(float(value), columns) if overflows and len(conversion[0] % math.pi) <= columns else text


def _closest(value: float, characters: int) -> str | None:
    """Always with a decimal point: Nastran refuses a real without one, and Fortran's F10.3 would scale it."""
    forms = [f"{value:#.{decimals}f}" for decimals in (*range(1, min(characters, 2 * MOST_DIGITS)), 0)]
    forms += [re.sub(r"^(-?)0\.(?=\d)", r"\1.", form) for form in forms]
    forms += [re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:#.{decimals}e}") for decimals in range(MOST_DIGITS)]
    fitting = (form for form in forms if len(form) <= characters and abs(float(form) - value) <= abs(value) / 2)
    return min(fitting, key=lambda form: abs(float(form) - value), default=None)
