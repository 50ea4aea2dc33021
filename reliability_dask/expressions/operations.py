"""The operators and functions.

An operand has a row for each point, or one for all. A number has one axis at most, and an array has two.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

INDEX = "[]"


class Misfit(Exception):
    """Operands that an operation cannot take. The arguments are the problem and the remedy."""


def is_array(operand: Any) -> bool:
    return np.ndim(operand) == 2


def by_element(operation: Callable[..., Any], *operands: Any) -> Any:
    """A number goes with every element of an array. Unlike in NumPy, an array of one element does not."""
    lengths = sorted({operand.shape[1] for operand in operands if is_array(operand)})
    if len(lengths) > 1:
        raise Misfit(
            f"it combines arrays of {lengths[0]:,} and {lengths[-1]:,} elements",
            "Arrays go element by element, so make them equally long, or reduce one with max, min, sum, mean or [i].",
        )
    return operation(*(np.reshape(each, (-1, 1)) if lengths and not is_array(each) else each for each in operands))


def reduced(name: str, operand: Any) -> Any:
    """A number counts as an array of one, which is how a table of one row may come."""
    if not is_array(operand):
        return operand
    return getattr(np, name)(operand, axis=1) if operand.shape[1] else np.full(len(operand), np.nan)


def positions(index: Any, length: int) -> np.ndarray:
    if is_array(index) or np.any(index != np.round(index)):
        raise Misfit("an index is not a whole number", "Write a[0] for the first element, and a[-1] for the last.")
    if np.any(outside := (index < -length) | (index >= length)):
        problem = f"the index {np.ravel(index)[np.argmax(outside)]:g} is outside an array of {length:,} elements"
        raise Misfit(problem, f"Count from 0 to {length - 1:,}, or back from -1.")
    return np.asarray(index, int)


def element(array: Any, index: Any) -> Any:
    array = array if is_array(array) else np.reshape(array, (-1, 1))
    return array[np.arange(len(array)), positions(index, array.shape[1])]


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _power(base: Any, exponent: Any) -> Any:
    # NaN**0 and 1**NaN are 1 in floating point, which would turn a failed run into a number.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def comparison(symbols: str) -> Callable[..., Any]:
    """1 where a chain such as a < b <= c holds, 0 where it does not, and NaN where an operand is."""

    def compare(*operands: Any) -> Any:
        links = zip(symbols.split(), operands, operands[1:], strict=False)
        holds = reduce(np.logical_and, (COMPARISONS[symbol](left, right) for symbol, left, right in links))
        return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, holds)

    return compare


COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
COMPARISONS |= {"==": np.equal, "!=": np.not_equal}
OPERATORS: dict[str, Callable[..., Any]] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
OPERATORS |= {"**": _power, "negative": np.negative}
REDUCTIONS = ("min", "max", "sum", "mean")  # with one argument, from an array to a number
_UNARY = ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "abs"]
# Each function with its number of arguments; None is any.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {name: (getattr(np, name), 1) for name in _UNARY} | {
    "atan2": (np.arctan2, 2),
    "min": (lambda *operands: reduce(np.minimum, operands), None),
    "max": (lambda *operands: reduce(np.maximum, operands), None),
    "where": (_where, 3),
    "sum": (np.positive, 1),
    "mean": (np.positive, 1),
    "erf": (special.erf, 1),
    "normal_cdf": (special.ndtr, 1),
    "normal_quantile": (special.ndtri, 1),
}
