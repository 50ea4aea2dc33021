"""A solver's printed lines, split into words and numbers."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from reliability_dask.tables.numbers import is_number_like

# A blank line, or one that is drawn across the table. Fewer stars than these may be a number that has overflowed.
_RULE = re.compile(r"[\s\-=_+|:─━═│┼]*|\s*\*{26,}\s*")
_BANNER = re.compile(r"\s*\*{3,}.*[A-Za-z]{3}")
_SEPARATOR = re.compile(r"[\s|;│]+|,\s+")
# Fixed widths leave no blank before a sign, or around the stars of an overflow.
_RUN_TOGETHER = re.compile(r"(?<=[0-9])(?=[+-][0-9]*\.|\*{3})|(?<=\*{3})(?=[0-9+-])")
# Among rows that begin with a name, only the word itself tells these lines from a member's.
CAPTION = re.compile(r"\W*(step|increment|iteration|time|case|version|elapsed|cpu)\b", re.IGNORECASE)
SUMMARY = re.compile(r"\W*((sub)?totals?|sum|m(ax|in)(imum)?|mean|average)\b(?![-./])", re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([eEdD][+-]?[0-9]+)?")


@dataclass(frozen=True)
class Line:
    text: str
    fields: list[str]
    numeric: tuple[int, ...]  # which of the fields are numbers
    gap: str  # what parts it from the line before: nothing, or the first blank line or rule, as " " or "-"

    @property
    def follows_gap(self) -> bool:
        return bool(self.gap)

    @property
    def starts_with_number(self) -> bool:
        return self.numeric[:1] == (0,)

    @property
    def is_mostly_numbers(self) -> bool:
        return 2 * len(self.numeric) > len(self.fields)

    @property
    def is_assignment(self) -> bool:
        return "=" in self.text or ":" in self.text

    @property
    def may_be_named_row(self) -> bool:
        """A name, and then nothing but numbers, as opposed to a line such as STEP 1 or LOAD = 2."""
        is_in_order = bool(self.numeric) and 0 < self.numeric[0] == len(self.fields) - len(self.numeric)
        return is_in_order and not (self.is_assignment or CAPTION.match(self.text) or SUMMARY.match(self.text))

    @property
    def has_fraction(self) -> bool:
        return not all(self.fields[i].isdigit() for i in self.numeric)


def split_lines(lines: Iterable[str], column: int | str, decimal: str | None) -> Iterator[Line]:
    gap = ""
    for text in lines:
        if _RULE.fullmatch(text):
            gap = gap or text.strip()[:1] or " "
        else:
            yield split_line(text, column, decimal, gap)
            gap = ""


def split_line(text: str, column: int | str, decimal: str | None, gap: str = "") -> Line:
    if "***" in text and _BANNER.match(text):
        return Line(text, text.split(), (), gap)
    fields = [field for field in _SEPARATOR.split(text) if field]
    if len(fields) == 1 and "," in text:  # commas separate where nothing else does, unless this is one number
        is_one_number = decimal == "," or (decimal is None and column == 1 and _DECIMAL_COMMA.fullmatch(fields[0]))
        fields = fields if is_one_number else fields[0].rstrip(",").split(",")
    numeric = tuple(i for i, field in enumerate(fields) if is_number_like(field))
    if len(numeric) < len(fields):
        fields = [part for field in fields for part in _parted(field)]
        numeric = tuple(i for i, field in enumerate(fields) if is_number_like(field))
    return Line(text, fields, numeric, gap)


def _parted(field: str) -> list[str]:
    parts = _RUN_TOGETHER.split(field)
    return parts if all(map(is_number_like, parts)) else [field]
