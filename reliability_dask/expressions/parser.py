"""From an expression's text to its steps."""

import difflib
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from reliability_dask.expressions.expression import POWER_REMEDY, Expression, Step
from reliability_dask.expressions.operations import COMPARISONS, FUNCTIONS, INDEX, OPERATORS, comparison, element
from reliability_dask.records.errors import BadKey

MAX_CHARACTERS = 1_000_000
MAX_NESTING = 500
NAME = re.compile(r"[^\W\d]\w*")
SOURCE_SHOWN = 60  # characters of an argument, where it names a piece

_PRECEDENCE = {"+": 2, "-": 2, "*": 3, "/": 3, "negative": 4, "**": 5} | dict.fromkeys(COMPARISONS, 1)
_TOKEN, _DOTTED_TOKEN = (
    re.compile(
        r"(?P<blank>\s+|\#.*|\\\r?\n)"
        r"|(?P<number>(?:[0-9]++(?:_[0-9]++)*+\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?)"
        rf"|(?P<call>{NAME.pattern}+)\s*+\(|(?P<name>{name})|(?P<symbol>\*\*|//|[<>=!]=|.)"
    )
    for name in (NAME.pattern, rf"{NAME.pattern}(?:\.{NAME.pattern}+(?!\s*\())?")
)
_CLOSES = {")": "(", "]": "["}
_CONDITIONS = "Write where(condition, a, b) for a choice, and multiply conditions for 'and'."
_REMEDIES = {
    "^": POWER_REMEDY,
    "=": "Write only the value of g, such as R - S. Failure is g <= 0.",
    ".": "Write functions and names with no prefix: sqrt(x), not np.sqrt(x).",
    ",": "Write decimals with a point. A comma separates a function's arguments.",
    "−": "Write the plain minus sign, -.",
    "–": "Write the plain minus sign, -.",
    "//": "Divide with /.",
    **dict.fromkeys("×·", "Multiply with *."),
    ":": "An index picks one element, as in a[0]. For a part of an array, make that part an output of its own.",
    **dict.fromkeys("[{}", "Group with round brackets."),
    **dict.fromkeys(("if", "else", "and", "or", "not", "&", "|", "?"), _CONDITIONS),
}
_OTHER_FUNCTION_NAMES = {"ln": "log", "pow": "**", "power": "**", "fabs": "abs", "minimum": "min", "maximum": "max"}
_OTHER_FUNCTION_NAMES |= {"average": "mean", "avg": "mean", "Phi": "normal_cdf", "cdf": "normal_cdf"}


@dataclass
class _Waiting:
    """An operator that waits for its right operand, or a bracket (precedence 0) that waits to be closed."""

    label: str
    precedence: int
    arguments: int
    position: int
    gaps: list[tuple[int, int]] = field(default_factory=list)  # the spans before and between its arguments


@dataclass
class _Parser:
    """Dijkstra's shunting yard, with Python's precedence."""

    text: str
    key: str
    token: re.Pattern[str]
    steps: list[Step] = field(default_factory=list)
    waiting: list[_Waiting] = field(default_factory=list)
    position: int = 0  # of the present token
    end: int = 0

    def parse(self) -> list[Step]:
        wants_value = True
        for kind, token in self._tokens():
            wants_value = self._take_value(kind, token) if wants_value else self._take_operator(kind, token)
            if len(self.waiting) > MAX_NESTING:
                raise self._fault(f"it nests deeper than the limit of {MAX_NESTING} levels", "Simplify it.")
        if wants_value:
            raise self._fault("it ends where a value should follow", "Complete it, as in R - S.")
        self.position = len(self.text)
        self._apply_down_to(1)
        if self.waiting:
            self.position = self.waiting[-1].position
            raise self._fault(
                "a bracket is never closed", f"Add the missing {']' if self.waiting[-1].label == '[' else ')'}."
            )
        return self.steps

    def _tokens(self) -> Iterator[tuple[str, str]]:
        for match in self.token.finditer(self.text):
            if match.lastgroup and match.lastgroup != "blank":
                self.position, self.end = match.span()
                yield match.lastgroup, match[match.lastgroup]

    def _take_value(self, kind: str, token: str) -> bool:
        """Both `_take` methods return whether a value must come next."""
        if kind == "number" or (kind, token) == ("name", "pi"):
            number = math.pi if token == "pi" else float(token)
            if math.isinf(number):
                raise self._fault("a number is too large for floating point", "Keep it below 1e308.")
            self.steps.append(Step(repr(number), 0, np.float64(number)))
        elif kind == "name":
            self.steps.append(Step(token))
        elif kind == "call" and token not in FUNCTIONS:
            raise self._unknown_function(token)
        elif kind == "call" or token == "(":
            self.waiting.append(_Waiting(token, 0, 1, self.position, [(self.position, self.end)]))
        elif token == "-":
            self.waiting.append(_Waiting("negative", _PRECEDENCE["negative"], 1, self.position))
        elif token != "+":
            raise self._unexpected(token, "A number, a name or a bracket must come here.")
        return kind not in ("number", "name")

    def _take_operator(self, kind: str, token: str) -> bool:
        if kind != "symbol" or token == "(":
            raise self._unexpected(token, "Put an operator before it: a product needs *.")
        if token == "[":
            self.waiting.append(_Waiting(token, 0, 2, self.position, [(self.position, self.end)]))
            return True
        if token in (")", "]", ","):
            self._end_argument(token)
            return token == ","
        if token not in _PRECEDENCE:
            raise self._unexpected(token, "The operators are + - * / ** and the comparisons.")
        precedence = _PRECEDENCE[token]
        self._apply_down_to(precedence + (token == "**" or token in COMPARISONS))
        if token in COMPARISONS and self.waiting and self.waiting[-1].precedence == precedence:
            self.waiting[-1].label += f" {token}"
            self.waiting[-1].arguments += 1
        else:
            opening = self.waiting[-1].gaps[-1] if self.waiting and self.waiting[-1].gaps else (0, 0)
            self.waiting.append(_Waiting(token, precedence, 2, self.position, [opening]))
        self.waiting[-1].gaps.append((self.position, self.end))
        return True

    def _apply_down_to(self, precedence: int) -> None:
        while self.waiting and self.waiting[-1].precedence >= precedence:
            operator = self.waiting.pop()
            action = OPERATORS.get(operator.label) or comparison(operator.label)
            sources = () if operator.label in OPERATORS else self._sources(operator, len(self.text))
            self.steps.append(Step(operator.label, operator.arguments, action, sources))

    def _end_argument(self, token: str) -> None:
        self._apply_down_to(1)
        bracket = self.waiting[-1] if self.waiting else None
        if bracket is None or (bracket.label == "[") != (token == "]") or (token, bracket.label) == (",", "("):
            raise self._unexpected(token, f"Remove it, or add the missing {_CLOSES.get(token, '(')}.")
        if token == ",":
            bracket.arguments += 1
            bracket.gaps.append((self.position, self.end))
        elif self.waiting.pop().label == "[":
            self.steps.append(Step(INDEX, 2, element))
        elif bracket.label != "(":
            function, count = FUNCTIONS[bracket.label]
            if bracket.arguments != (count or bracket.arguments):
                self.position = bracket.position
                takes = "one argument" if count == 1 else f"{count} arguments"
                raise self._fault(f"{bracket.label} takes {takes}, not {bracket.arguments}", "Check its commas.")
            self.steps.append(Step(bracket.label, bracket.arguments, function, self._sources(bracket, SOURCE_SHOWN)))

    def _sources(self, operation: _Waiting, longest: int) -> tuple[str, ...]:
        """The text of each argument, once the last has ended."""
        spans = ((a[1], b[0]) for a, b in pairwise([*operation.gaps, (self.position, self.position)]))
        return tuple(
            with_names_replaced(self.text[first : min(last, first + longest)], str) + "…" * (last - first > longest)
            for first, last in spans
        )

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


def parse_expression(text: str, key: str, *, dotted: bool = False) -> Expression:
    """Raises BadKey for `key`, the expression's place in the study file. With `dotted`, VARIABLE.key is a name."""
    if len(text) > MAX_CHARACTERS:
        raise BadKey(key, f"it is longer than the limit of {MAX_CHARACTERS:,} characters. Use a Python model.")
    if not text.strip():
        raise BadKey(key, 'it is empty. Write an expression, such as "R - S".')
    return Expression(text, key, tuple(_Parser(text, key, _DOTTED_TOKEN if dotted else _TOKEN).parse()))


def parse_inequality(text: str, key: str) -> list[Expression]:
    """A margin for each link of a comparison such as "1 <= h / b <= 2". It is not negative where that link holds."""
    last = parse_expression(text, key, dotted=True).steps[-1]
    if not last.compares or {"==", "!="} & set(last.label.split()):
        raise BadKey(key, f'{text[:SOURCE_SHOWN]!r} is not an inequality. Write one with <= or >=, such as "h <= b".')
    links = zip(last.label.split(), pairwise(last.sources), strict=True)
    sides = (pair if ">" in symbol else pair[::-1] for symbol, pair in links)
    return [parse_expression(f"({greater}) - ({lesser})", key, dotted=True) for greater, lesser in sides]


def with_names_replaced(text: str, replacement: Callable[[str], str]) -> str:
    """The text on one line, without its comments."""

    def replaced(match: re.Match[str]) -> str:
        return " " if match["blank"] else replacement(match[0]) if match["name"] else match[0]

    return " ".join(_DOTTED_TOKEN.sub(replaced, text).split())
