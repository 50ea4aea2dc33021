"""Arithmetic written by users, parsed into a flat list of array operations.

Nothing reaches `eval` or Python's parser, nothing recurses, and every number is a float, so the time and memory
that an expression takes are bounded by its length.
"""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 500
NAME = re.compile(r"[^\W\d]\w*")


def _where(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))


def _power(base: Any, exponent: Any) -> Any:
    # NaN**0 and 1**NaN are 1 in floating point, which would turn a failed run into a number.
    return np.where(np.isnan(base) | np.isnan(exponent), np.nan, np.power(base, exponent))


def _comparison(symbols: str) -> Callable[..., Any]:
    """1 where a chain such as a < b <= c holds, 0 where it does not, and NaN where an operand is."""

    def compare(*operands: Any) -> Any:
        links = zip(symbols.split(), operands, operands[1:], strict=False)
        holds = reduce(np.logical_and, (_COMPARISONS[symbol](left, right) for symbol, left, right in links))
        return np.where(reduce(np.logical_or, map(np.isnan, operands)), np.nan, holds)

    return compare


_COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_COMPARISONS |= {"==": np.equal, "!=": np.not_equal}  # type: ignore[dict-item]
_OPERATORS: dict[str, Callable[..., Any]] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
_OPERATORS |= {"**": _power, "negative": np.negative}
_PRECEDENCE = {"+": 2, "-": 2, "*": 3, "/": 3, "negative": 4, "**": 5} | dict.fromkeys(_COMPARISONS, 1)
_UNARY = ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "abs"]
# Each function with its number of arguments; None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {name: (getattr(np, name), 1) for name in _UNARY} | {
    "atan2": (np.arctan2, 2),
    "min": (lambda *operands: reduce(np.minimum, operands), None),
    "max": (lambda *operands: reduce(np.maximum, operands), None),
    "where": (_where, 3),
}

_TOKEN = re.compile(
    r"(?P<blank>\s+|\#.*|\\\r?\n)"
    r"|(?P<number>(?:[0-9]++(?:_[0-9]++)*+\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)"
    rf"|(?P<call>{NAME.pattern}+)\s*+\(|(?P<name>{NAME.pattern})|(?P<symbol>\*\*|//|[<>=!]=|.)"
)
_CONDITIONS = "Write where(condition, a, b) for a choice, and multiply conditions for 'and'."
_REMEDIES = {
    "^": "Write a power as **, as in x**2.",
    "=": "Write only the value of g, such as R - S. Failure is g <= 0.",
    ".": "Write functions and names with no prefix: sqrt(x), not np.sqrt(x).",
    ",": "Write decimals with a point. A comma separates a function's arguments.",
    "−": "Write the plain minus sign, -.",
    "–": "Write the plain minus sign, -.",
    "//": "Divide with /.",
    **dict.fromkeys("×·", "Multiply with *."),
    **dict.fromkeys("[]{}", "Group with round brackets."),
    **dict.fromkeys(("if", "else", "and", "or", "not", "&", "|", "?"), _CONDITIONS),
}
_OTHER_FUNCTION_NAMES = {"ln": "log", "pow": "**", "power": "**", "fabs": "abs", "minimum": "min", "maximum": "max"}


class _Step(NamedTuple):
    """Push a number or a name's value, or replace the last `arguments` values by a function of them."""

    label: str
    arguments: int = 0
    action: Any = None  # the function or the number; None for a name


@dataclass(frozen=True)
class Expression:
    text: str
    key: str  # where the study file has it
    steps: tuple[_Step, ...]
    names: tuple[str, ...]  # those that it reads, in order of appearance

    def __reduce__(self) -> tuple[Any, ...]:
        return parse_expression, (self.text, self.key)

    @property
    def canonical(self) -> str:
        """The same for expressions that differ only in spaces, comments and needless brackets."""
        return " ".join(f"{step.label}:{step.arguments}" for step in self.steps)

    def require_names(self, known: Collection[str], kinds: str = "variable or parameter") -> None:
        for name in self.names:
            if name not in known:
                raise BadKey(self.key, f"{name!r} is not a {kinds}. {_name_remedy(name, known)}")

    def evaluate(self, values: Mapping[str, Vector | float], rows: int) -> Vector:
        """A value a row, NaN where it is undefined or infinite."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for label, arguments, action in self.steps:
                if arguments:
                    stack[-arguments:] = [action(*stack[-arguments:])]
                else:
                    stack.append(np.asarray(values[label], dtype=float) if action is None else action)
        result = np.full(rows, stack[0], dtype=float)
        result[np.isinf(result)] = np.nan
        return result


def _name_remedy(name: str, known: Collection[str]) -> str:
    by_lower_case = {other.lower(): other for other in [*known, "pi"]}
    if name in FUNCTIONS:
        return f"To call the function, write {name}(...)."
    if name.endswith(("²", "³")):
        return _REMEDIES["^"]
    if name == "e":
        return "Write exp(x) for e**x, or define e under [parameters]."
    close = difflib.get_close_matches(name.lower()[:100], by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]}?"
    listed = ", ".join(list(known)[:12]) + (", ..." if len(known) > 12 else "")
    return f"Define it under [parameters], or use one of {listed}."


@dataclass
class _Waiting:
    """An operator that waits for its right operand, or a bracket (precedence 0) that waits to be closed."""

    label: str
    precedence: int
    arguments: int
    position: int


@dataclass
class _Parser:
    """Dijkstra's shunting yard, with Python's precedence."""

    text: str
    key: str
    steps: list[_Step] = field(default_factory=list)
    waiting: list[_Waiting] = field(default_factory=list)
    position: int = 0

    def parse(self) -> list[_Step]:
        wants_value = True
        for kind, token in self._tokens():
            wants_value = self._take_value(kind, token) if wants_value else self._take_operator(kind, token)
            if len(self.waiting) > MAX_NESTING:
                raise self._fault(f"it nests deeper than the limit of {MAX_NESTING} levels", "Simplify it.")
        if wants_value:
            raise self._fault("it ends where a value should follow", "Complete it, as in R - S.")
        self._apply_down_to(1)
        if self.waiting:
            self.position = self.waiting[-1].position
            raise self._fault("a bracket is never closed", "Add the missing ).")
        return self.steps

    def _tokens(self) -> Iterator[tuple[str, str]]:
        for match in _TOKEN.finditer(self.text):
            if match.lastgroup and match.lastgroup != "blank":
                self.position = match.start()
                yield match.lastgroup, match[match.lastgroup]

    def _take_value(self, kind: str, token: str) -> bool:
        """Both `_take` methods return whether a value must come next."""
        if kind == "number" or (kind, token) == ("name", "pi"):
            number = math.pi if token == "pi" else float(token)
            if math.isinf(number):
                raise self._fault("a number is too large for floating point", "Keep it below 1e308.")
            self.steps.append(_Step(repr(number), 0, np.float64(number)))
        elif kind == "name":
            self.steps.append(_Step(token))
        elif kind == "call" and token not in FUNCTIONS:
            raise self._unknown_function(token)
        elif kind == "call" or token == "(":
            self.waiting.append(_Waiting(token, 0, 1, self.position))
        elif token == "-":
            self.waiting.append(_Waiting("negative", _PRECEDENCE["negative"], 1, self.position))
        elif token != "+":
            raise self._unexpected(token, "A number, a name or a bracket must come here.")
        return kind not in ("number", "name")

    def _take_operator(self, kind: str, token: str) -> bool:
        if kind != "symbol" or token == "(":
            raise self._unexpected(token, "Put an operator before it: a product needs *.")
        if token in (")", ","):
            self._end_argument(token)
            return token == ","
        if token not in _PRECEDENCE:
            raise self._unexpected(token, "The operators are + - * / ** and the comparisons.")
        precedence = _PRECEDENCE[token]
        self._apply_down_to(precedence + (token == "**" or token in _COMPARISONS))
        if token in _COMPARISONS and self.waiting and self.waiting[-1].precedence == precedence:
            self.waiting[-1].label += f" {token}"
            self.waiting[-1].arguments += 1
        else:
            self.waiting.append(_Waiting(token, precedence, 2, self.position))
        return True

    def _apply_down_to(self, precedence: int) -> None:
        while self.waiting and self.waiting[-1].precedence >= precedence:
            operator = self.waiting.pop()
            action = _OPERATORS.get(operator.label) or _comparison(operator.label)
            self.steps.append(_Step(operator.label, operator.arguments, action))

    def _end_argument(self, token: str) -> None:
        self._apply_down_to(1)
        if not self.waiting or (token == "," and self.waiting[-1].label == "("):
            raise self._unexpected(token, "Remove it, or add the missing (.")
        if token == ",":
            self.waiting[-1].arguments += 1
        elif (call := self.waiting.pop()).label != "(":
            function, count = FUNCTIONS[call.label]
            if call.arguments != (count or max(call.arguments, 2)):
                self.position = call.position
                takes = {None: "two or more arguments", 1: "one argument"}.get(count, f"{count} arguments")
                raise self._fault(f"{call.label} takes {takes}, not {call.arguments}", "Check its commas.")
            self.steps.append(_Step(call.label, call.arguments, function))

    def _unknown_function(self, name: str) -> BadKey:
        close = _OTHER_FUNCTION_NAMES.get(name) or next(iter(difflib.get_close_matches(name.lower(), FUNCTIONS)), None)
        remedy = f"Did you mean {close}?" if close else f"A product needs *. The functions are {', '.join(FUNCTIONS)}."
        return self._fault(f"{name[:60]!r} is not a function", _REMEDIES.get(name, remedy))

    def _unexpected(self, token: str, remedy: str) -> BadKey:
        return self._fault(f"unexpected {token[:60]!r}", _REMEDIES.get(token, remedy))

    def _fault(self, problem: str, remedy: str) -> BadKey:
        line = self.text.count("\n", 0, self.position) + 1
        column = self.position - self.text.rfind("\n", 0, self.position)
        place = f"line {line}, character {column}" if "\n" in self.text else f"character {column}"
        excerpt = " ".join(self.text[max(self.position - 20, 0) : self.position + 20].split())
        return BadKey(self.key, f"{problem} (at {place}, in {excerpt!r}). {remedy}")


def parse_expression(text: str, key: str) -> Expression:
    """Raises BadKey for `key`, the expression's place in the study file."""
    if len(text) > MAX_CHARACTERS:
        raise BadKey(key, f"it is longer than the limit of {MAX_CHARACTERS:,} characters. Use a Python model.")
    if not text.strip():
        raise BadKey(key, 'it is empty. Write the value of g, such as "R - S".')
    steps = _Parser(text, key).parse()
    if steps[-1].label.split()[0] in _COMPARISONS:
        raise BadKey(
            key,
            "it is a comparison, which is only ever 0 or 1 and has no slope to follow. Write the margin itself, "
            'such as "R - S". Failure is g <= 0.',
        )
    names = tuple(dict.fromkeys(step.label for step in steps if step.action is None))
    return Expression(text, key, tuple(steps), names)
