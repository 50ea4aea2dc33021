"""One column of a table that a solver prints among other text."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from reliability_dask.models.reading.numbers import is_number_like
from reliability_dask.records.spelling import suggestion

MOST_HEADINGS = 20  # lines of text between a title and the first row; rows further off are another table's
# A blank line, or one that is drawn across the table. Fewer stars than these may be a number that has overflowed.
_RULE = re.compile(r"[\s\-=_+|:─━═│┼]*|\s*\*{26,}\s*")
_BANNER = re.compile(r"\s*\*{3,}.*[A-Za-z]{3}")
_SEPARATOR = re.compile(r"[\s|;│]+|,\s+")
# Fixed widths leave no blank before a sign, or around the stars of an overflow.
_RUN_TOGETHER = re.compile(r"(?<=[0-9])(?=[+-][0-9]*\.|\*{3})|(?<=\*{3})(?=[0-9+-])")
_WARNING = re.compile(r"\W*warning\b", re.IGNORECASE)
_PAGE_NUMBER = re.compile(r"\W*page\s+[0-9]+(\s+of\s+[0-9]+)?\W*", re.IGNORECASE)
# Among rows that begin with a name, only the word itself tells these lines from a member's.
_CAPTION = re.compile(r"\W*(step|increment|iteration|time|case|version|elapsed|cpu)\b", re.IGNORECASE)
_SUMMARY = re.compile(r"\W*((sub)?totals?|sum|m(ax|in)(imum)?|mean|average)\b(?![-./])", re.IGNORECASE)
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

    @property
    def is_assignment(self) -> bool:
        return "=" in self.text or ":" in self.text

    @property
    def may_be_named_row(self) -> bool:
        """A name, and then nothing but numbers, as opposed to a line such as STEP 1 or LOAD = 2."""
        is_in_order = bool(self.numeric) and 0 < self.numeric[0] == len(self.fields) - len(self.numeric)
        return is_in_order and not (self.is_assignment or _CAPTION.match(self.text) or _SUMMARY.match(self.text))

    @property
    def has_fraction(self) -> bool:
        return not all(self.fields[i].isdigit() for i in self.numeric)


def column_cells(lines: Iterable[str], column: int | str, title: str, decimal: str | None) -> Iterator[str]:
    """The cells of the first table in `lines`, which follow the line `title`. Raises BadTable.

    The table goes on, across blank lines too, while rows have their numbers in the same fields as its first.
    """
    headings, first, rest = _first_row(_split(lines, column, decimal), _line(title, column, decimal), column)
    index = _index(column, headings, first)
    if (
        len(headings) > 1
        and not first.follows_gap
        and headings[-1].has_fraction
        and _differ_in_name(headings[-1], first)
    ):
        raise _unlike(first, headings[-1])
    yield first.fields[index]
    rest = _without_asides(rest, headings, first)
    for line in rest:
        if line.numeric == first.numeric and index < len(line.fields):
            if not first.starts_with_number and _is_closing_remark(line, first):
                return
            yield line.fields[index]
        elif _is_spoilt_row(line, first, next(rest, None)):
            raise _unlike(line, first)
        else:
            return


def _unlike(line: _Line, first: _Line) -> BadTable:
    problem = f"the row {shown(line.text)} is not like the first, {shown(first.text)}, so its columns are in doubt."
    return BadTable("column", f"{problem} If the table is whole, use pattern with all = true.")


def shown(line: str) -> str:
    return repr(line.strip()[:100])


def _split(lines: Iterable[str], column: int | str, decimal: str | None) -> Iterator[_Line]:
    follows_gap = False
    for text in lines:
        if not (is_gap := bool(_RULE.fullmatch(text))):
            yield _line(text, column, decimal, follows_gap)
        follows_gap = is_gap


def _line(text: str, column: int | str, decimal: str | None, follows_gap: bool = False) -> _Line:
    if "***" in text and _BANNER.match(text):
        return _Line(text, text.split(), (), follows_gap)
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


def _first_row(lines: Iterator[_Line], title: _Line, column: int | str) -> tuple[list[_Line], _Line, Iterator[_Line]]:
    """The title and the headings, the first row, and what follows it."""
    ahead = [title, *itertools.islice(lines, MOST_HEADINGS + 2)]
    below = range(1, min(len(ahead), MOST_HEADINGS + 2))
    opening, lone = None, []  # a lone row that has a name shows no pattern, so it counts only if nothing else does
    for number in below:
        line, above = ahead[number], ahead[number - 1]
        is_headed = line.may_be_named_row and not above.numeric and len(above.fields) == len(line.fields)
        if _opens_table(line, next(iter(ahead[number + 1 :]), None)) or (is_headed and column in above.fields):
            opening = number
            break
        if _is_like_title(line.text, title.text):
            break
        if line.may_be_named_row and (is_headed or 2 * len(line.numeric) == len(line.fields)):
            lone.append((number, is_headed and line.has_fraction))
    if opening is None and len(lone) == 1:
        opening = lone.pop()[0]
    if opening is None:
        place = f"the line {shown(title.text)}" if title.text else "the start of the file"
        remedy = "Check that the solver prints the table, and that after matches the line above it."
        raise BadTable("after", f"no rows of numbers follow {place}. {remedy}", is_missing=True)
    for number, is_likely in lone:
        if is_likely and isinstance(column, int) and number + 1 < opening:
            problem = f"either {shown(ahead[number].text)} or {shown(ahead[opening].text)} could be the first row."
            raise BadTable("after", f"{problem} Give column as its heading, or let after match a line between them.")
    return ahead[:opening], ahead[opening], itertools.chain(ahead[opening + 1 :], lines)


def _opens_table(line: _Line, following: _Line | None) -> bool:
    """A line with as many words as numbers may be a heading, such as STEP 1, unless the next one is like it."""
    if len(line.fields) == 1 and not line.has_fraction and following and following.is_mostly_numbers:
        return bool(line.numeric) and len(following.fields) == 1  # or else it is the number of rows
    if line.is_mostly_numbers or not line.numeric:
        return line.is_mostly_numbers
    if following is None or not following.numeric:
        return line.starts_with_number or (following is None and 2 * len(line.numeric) == len(line.fields))
    if line.starts_with_number or following.numeric != line.numeric:
        return following.numeric == line.numeric
    is_caption = _CAPTION.match(line.text) and line.fields[0] != following.fields[0]
    return len(following.fields) == len(line.fields) and not (line.is_assignment or is_caption)


def _without_asides(lines: Iterator[_Line], headings: list[_Line], first: _Line) -> Iterator[_Line]:
    """Warnings, the top of a new page, and totals that would pass for rows."""
    is_new_page = False
    has_totals = not first.starts_with_number and not _SUMMARY.match(first.text)
    for line in lines:
        if line.starts_with_number:
            is_new_page = False
        elif _PAGE_NUMBER.fullmatch(line.text) or (is_new_page and any(line.fields == h.fields for h in headings[1:])):
            is_new_page = True
            continue
        elif _WARNING.match(line.text) or (has_totals and _SUMMARY.match(line.text)):
            continue
        yield line


def _is_closing_remark(line: _Line, first: _Line) -> bool:
    """Such as CPU: 12.5, which has its number where a row with a name does."""
    if line.follows_gap and line.is_assignment and not first.is_assignment:
        return True
    return bool(_CAPTION.match(line.text)) and not _CAPTION.match(first.text)


def _differ_in_name(line: _Line, first: _Line) -> bool:
    """Both would be rows, but a name with a blank in it has moved the columns of one."""
    return line.may_be_named_row and first.may_be_named_row and len(line.numeric) == len(first.numeric)


def _is_like_title(text: str, title: str) -> bool:
    """Then the title's own table is empty, and the rows below belong to the next."""
    words, known = text.split(), title.split()
    return len(shared := set(words) & set(known)) > 2 and 2 * len(shared) >= max(len(words), len(known))


def _is_spoilt_row(line: _Line, first: _Line, following: _Line | None) -> bool:
    """As opposed to the text, the totals or the other table that may follow the last row."""
    goes_on = following is not None and following.numeric == first.numeric and not following.follows_gap
    if _differ_in_name(line, first) and not line.follows_gap:
        is_aligned = len(line.text.rstrip()) == len(first.text.rstrip())
        return line.is_mostly_numbers or is_aligned or (line.has_fraction and bool(following and following.numeric))
    words = (field for i, field in enumerate(line.fields) if i not in line.numeric)
    is_marked_row = line.is_mostly_numbers and not any(map(str.isalpha, "".join(words)))
    if goes_on and len(line.numeric) > 1 and (is_marked_row or (line.starts_with_number and line.is_mostly_numbers)):
        return True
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
    rows_of_names = [[name for name in line.fields if name != "#"] for line in reversed(headings[1:] or headings)]
    for names in rows_of_names:
        if column in names and len(names) == width:
            return names.index(column)
    if any(column in names for names in rows_of_names):
        problem = f"the headings do not match the {width} columns of {row} one to one."
        raise BadTable("column", f"{problem} Give the column's number, from 1.")
    known = [name for names in rows_of_names for name in names]
    remedy = suggestion(column, known) if known else "Give the column's number, from 1."
    raise BadTable("column", f"the table has no heading {column!r}. {remedy}")
