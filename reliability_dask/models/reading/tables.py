"""One column of a table that a solver prints among other text."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from reliability_dask.models.reading.numbers import is_number_like
from reliability_dask.records.spelling import suggestion

MOST_HEADINGS = 20  # lines of text between a title and the first row; rows further off are another table's
_RULE = re.compile(r"[\s\-=_+|:─━═│┼]*")  # a blank line, or one that is drawn across the table
_SEPARATOR = re.compile(r"[\s|;│]+|,\s+")
_RUN_TOGETHER = re.compile(r"(?<=[0-9])(?=[+-][0-9]*\.)")  # fixed widths leave no blank before a sign
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9]+,[0-9]+([eEdD][+-]?[0-9]+)?")


class BadTable(ValueError):
    """`key` is the key of the output that would mend it, and the text ends with the remedy."""

    def __init__(self, key: str, problem: str, *, is_missing: bool = False) -> None:
        super().__init__(problem)
        self.key = key
        self.is_missing = is_missing


@dataclass(frozen=True)
class _Line:
    text: str
    fields: list[str]
    numeric: tuple[int, ...]  # which of the fields are numbers
    follows_gap: bool

    @property
    def starts_with_number(self) -> bool:
        return self.numeric[:1] == (0,)

    @property
    def is_mostly_numbers(self) -> bool:
        return 2 * len(self.numeric) > len(self.fields)


def column_cells(lines: Iterable[str], column: int | str, title: str, decimal: str | None) -> Iterator[str]:
    """The cells of the first table in `lines`, which follow the line `title`. Raises BadTable.

    The table goes on, across blank lines too, while rows have their numbers in the same fields as its first.
    """
    split = _split(lines, column, decimal)
    headings, first, rest = _first_row(split, title)
    index = _index(column, headings or [_line(title, column, decimal)], first)
    yield first.fields[index]
    for line in rest:
        if line.numeric == first.numeric and index < len(line.fields):
            yield line.fields[index]
        elif _is_spoilt_row(line, first, next(rest, None)):
            problem = f"the row {shown(line.text)} is not like the first, {shown(first.text)}, so its columns"
            raise BadTable("column", f"{problem} are in doubt. If the table is whole, use pattern with all = true.")
        else:
            return


def shown(line: str) -> str:
    return repr(line.strip()[:100])


def _split(lines: Iterable[str], column: int | str, decimal: str | None) -> Iterator[_Line]:
    follows_gap = False
    for text in lines:
        if not (is_gap := bool(_RULE.fullmatch(text))):
            yield _line(text, column, decimal, follows_gap)
        follows_gap = is_gap


def _line(text: str, column: int | str, decimal: str | None, follows_gap: bool = False) -> _Line:
    fields = [field for field in _SEPARATOR.split(text) if field]
    if len(fields) == 1 and "," in text:  # commas separate where nothing else does, unless this is one number
        is_one_number = decimal == "," or (decimal is None and column == 1 and _DECIMAL_COMMA.fullmatch(fields[0]))
        fields = fields if is_one_number else fields[0].rstrip(",").split(",")
    numeric = tuple(i for i, field in enumerate(fields) if is_number_like(field))
    if len(numeric) < len(fields):
        fields = [part for field in fields for part in _parted(field)]
        numeric = tuple(i for i, field in enumerate(fields) if is_number_like(field))
    return _Line(text, fields, numeric, follows_gap)


def _parted(field: str) -> list[str]:
    parts = _RUN_TOGETHER.split(field)
    return parts if all(map(is_number_like, parts)) else [field]


def _first_row(lines: Iterator[_Line], title: str) -> tuple[list[_Line], _Line, Iterator[_Line]]:
    """The headings, the first row, and what follows it."""
    ahead = list(itertools.islice(lines, MOST_HEADINGS + 2))
    for number, line in enumerate(ahead[: MOST_HEADINGS + 1]):
        if _opens_table(line, ahead[number + 1] if number + 1 < len(ahead) else None):
            return ahead[:number], line, itertools.chain(ahead[number + 1 :], lines)
        if _is_like_title(line.text, title):
            break
    place = f"the line {shown(title)}" if title else "the start of the file"
    remedy = "Check that the solver prints the table, and that after matches the line above it."
    raise BadTable("after", f"no rows of numbers follow {place}. {remedy}", is_missing=True)


def _opens_table(line: _Line, following: _Line | None) -> bool:
    """A line with as many words as numbers may be a heading, such as STEP 1, unless the next one is like it."""
    if line.is_mostly_numbers or not line.numeric:
        return line.is_mostly_numbers
    if following is None or not following.numeric:
        return line.starts_with_number or (following is None and 2 * len(line.numeric) == len(line.fields))
    is_repeated = following.numeric == line.numeric and len(following.fields) == len(line.fields)
    return (is_repeated and not {"=", ":"} & set(line.text)) or (
        line.starts_with_number and following.numeric == line.numeric
    )


def _is_like_title(text: str, title: str) -> bool:
    """Then the title's own table is empty, and the rows below belong to the next."""
    words, known = text.split(), title.split()
    return len(shared := set(words) & set(known)) > 2 and 2 * len(shared) >= max(len(words), len(known))


def _is_spoilt_row(line: _Line, first: _Line, following: _Line | None) -> bool:
    """As opposed to the text, the totals or the other table that may follow the last row."""
    if line.follows_gap or line.starts_with_number != first.starts_with_number:
        return False
    if len(line.fields) == 1 and following and following.numeric != first.numeric:  # a closing code, such as -3
        return False
    return line.is_mostly_numbers or (line.starts_with_number and len(line.fields) == len(first.fields))


def _index(column: int | str, headings: list[_Line], first: _Line) -> int:
    width, row = len(first.fields), f"the first row, {shown(first.text)},"
    if isinstance(column, int):
        if column > width:
            raise BadTable("column", f"it is {column}, but {row} has {width} columns. Give 1 to {width}.")
        return column - 1
    rows_of_names = [[name for name in line.fields if name != "#"] for line in reversed(headings)]
    for names in rows_of_names:
        if column in names and len(names) == width:
            return names.index(column)
    if any(column in names for names in rows_of_names):
        problem = f"the headings do not match the {width} columns of {row} one to one."
        raise BadTable("column", f"{problem} Give the column's number, from 1.")
    known = [name for names in rows_of_names for name in names]
    remedy = suggestion(column, known) if known else "Give the column's number, from 1."
    raise BadTable("column", f"the table has no heading {column!r}. {remedy}")
