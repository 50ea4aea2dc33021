"""One column of a table that a solver prints among other text."""

import itertools
import re
from collections.abc import Iterable, Iterator

from reliability_dask.records.spelling import suggestion
from reliability_dask.tables.lines import CAPTION, SUMMARY, Line, split_line, split_lines
from reliability_dask.tables.titles import end_of_empty_table, is_like_title

MOST_HEADINGS = 20  # lines of text between a title and the first row; rows further off are another table's
_WARNING = re.compile(r"\W*warning\b", re.IGNORECASE)
_PAGE_NUMBER = re.compile(r"\W*page\s+[0-9]+(\s+of\s+[0-9]+)?\W*", re.IGNORECASE)


class BadTable(ValueError):
    """`key` is the key of the output that would mend it, and the text ends with the remedy."""

    def __init__(self, key: str, problem: str, *, is_missing: bool = False) -> None:
        super().__init__(problem)
        self.key = key
        self.is_missing = is_missing


def column_cells(lines: Iterable[str], column: int | str, title: str, decimal: str | None) -> Iterator[str]:
    """The cells of the first table in `lines`, which follow the line `title`. Raises BadTable.

    The table goes on, across blank lines too, while rows have their numbers in the same fields as its first.
    """
    headings, first, rest = _first_row(split_lines(lines, column, decimal), split_line(title, column, decimal), column)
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


def _unlike(line: Line, first: Line) -> BadTable:
    problem = f"the row {shown(line.text)} is not like the first, {shown(first.text)}, so its columns are in doubt."
    return BadTable("column", f"{problem} If the table is whole, use pattern with all = true.")


def shown(line: str) -> str:
    return repr(line.strip()[:100])


def _first_row(lines: Iterator[Line], title: Line, column: int | str) -> tuple[list[Line], Line, Iterator[Line]]:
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
        if is_like_title(line, title):  # then its own table is empty
            break
        if line.may_be_named_row and (is_headed or 2 * len(line.numeric) == len(line.fields)):
            lone.append((number, is_headed and line.has_fraction))
    if opening is None and len(lone) == 1:
        opening = lone.pop()[0]
    if opening is None:
        place = f"the line {shown(title.text)}" if title.text else "the start of the file"
        remedy = "Check that the solver prints the table, and that after matches the line above it."
        raise BadTable("after", f"no rows of numbers follow {place}. {remedy}", is_missing=True)
    if end := end_of_empty_table(ahead[: opening + 1], column):
        problem = f"the table below {shown(title.text)} has no rows: those after {shown(end.text)} are another's."
        remedy = "If that line belongs to the wanted table, let after match it, or give column as its heading."
        raise BadTable("after", f"{problem} {remedy}", is_missing=True)
    for number, is_likely in lone:
        if is_likely and isinstance(column, int) and number + 1 < opening:
            problem = f"either {shown(ahead[number].text)} or {shown(ahead[opening].text)} could be the first row."
            raise BadTable("after", f"{problem} Give column as its heading, or let after match a line between them.")
    return ahead[:opening], ahead[opening], itertools.chain(ahead[opening + 1 :], lines)


def _opens_table(line: Line, following: Line | None) -> bool:
    """A line with as many words as numbers may be a heading, such as STEP 1, unless the next one is like it."""
    if len(line.fields) == 1 and not line.has_fraction and following and following.is_mostly_numbers:
        return bool(line.numeric) and len(following.fields) == 1  # or else it is the number of rows
    if line.is_mostly_numbers or not line.numeric:
        return line.is_mostly_numbers
    if following is None or not following.numeric:
        return line.starts_with_number or (following is None and 2 * len(line.numeric) == len(line.fields))
    if line.starts_with_number or following.numeric != line.numeric:
        return following.numeric == line.numeric
    is_caption = CAPTION.match(line.text) and line.fields[0] != following.fields[0]
    return len(following.fields) == len(line.fields) and not (line.is_assignment or is_caption)


def _without_asides(lines: Iterator[Line], headings: list[Line], first: Line) -> Iterator[Line]:
    """Warnings, the top of a new page, and totals that would pass for rows."""
    is_new_page = False
    has_totals = not first.starts_with_number and not SUMMARY.match(first.text)
    for line in lines:
        if line.starts_with_number:
            is_new_page = False
        elif _PAGE_NUMBER.fullmatch(line.text) or (is_new_page and any(line.fields == h.fields for h in headings[1:])):
            is_new_page = True
            continue
        elif _WARNING.match(line.text) or (has_totals and SUMMARY.match(line.text)):
            continue
        yield line


def _is_closing_remark(line: Line, first: Line) -> bool:
    """Such as CPU: 12.5, which has its number where a row with a name does."""
    if line.follows_gap and line.is_assignment and not first.is_assignment:
        return True
    return bool(CAPTION.match(line.text)) and not CAPTION.match(first.text)


def _differ_in_name(line: Line, first: Line) -> bool:
    """Both would be rows, but a name with a blank in it has moved the columns of one."""
    return line.may_be_named_row and first.may_be_named_row and len(line.numeric) == len(first.numeric)


def _is_spoilt_row(line: Line, first: Line, following: Line | None) -> bool:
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


def _index(column: int | str, headings: list[Line], first: Line) -> int:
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
