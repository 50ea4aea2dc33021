"""Whether a title's own table is empty, so that the first rows below it are those of the next table.

Subtitles, remarks and headings may stand in the same place as the next title, so only these signs count.
"""

import re
from collections.abc import Sequence

from reliability_dask.tables.lines import CAPTION, Line

_SAYS_EMPTY = re.compile(
    r"\W*(none|empty|(no|0) (\w+ )?(data|rows|entries|records|results|values|output|elements|members|nodes)"
    r"( (found|selected|available|requested|to \w+|in .*|for .*))?|all values in this table are zero)\W*",
    re.IGNORECASE,
)
_IN_COLUMNS = re.compile(r"[^\W_][.)\]]?(\s{2,}|\t|\s*[|;│]\s*)[^\s|;│]")
_ORNAMENT = re.compile(r"[^\w()\[\].]*")
_ASSIGNS = re.compile(r"\w\s*[=:]\s*\w")


def is_like_title(line: Line, title: Line) -> bool:
    """A solver's titles share most of their words."""
    words, known = line.text.split(), title.text.split()
    return len(shared := set(words) & set(known)) > 2 and 2 * len(shared) >= max(len(words), len(known))


def end_of_empty_table(lines: Sequence[Line], column: int | str) -> Line | None:
    """The line that shows it, if one does. `lines` run from the title to the first row of numbers."""
    title, *between, row = lines
    if not title.text:
        return None
    heading = _last_heading(between, row)
    # A heading that the user has named, and that stands there only once, says whose rows they are.
    is_confirmed = sum(column in line.fields for line in between) == 1
    for place, line in enumerate(between, 1):
        if _SAYS_EMPTY.fullmatch(line.text):
            return line
        if is_confirmed or not _may_be_title(line) or line is heading:
            continue
        is_headed_twice = any(_is_heading(each, column) for each in lines[1:place]) and place < len(between)
        has_twin_style = any(style := _style(title, lines[1])) and style == _style(line, lines[place + 1])
        if is_headed_twice or (has_twin_style and _indent(line) == _indent(title)):
            return line
    return None


def _is_words(line: Line) -> bool:
    return not (line.numeric or _ASSIGNS.search(line.text) or CAPTION.match(line.text))


def _last_heading(between: Sequence[Line], row: Line) -> Line | None:
    """The last line with a word for each of the row's columns."""
    return next((line for line in reversed(between) if _is_words(line) and len(line.fields) == len(row.fields)), None)


def _is_heading(line: Line, column: int | str) -> bool:
    """Of columns, by its spacing or by a name."""
    return _is_words(line) and (column in line.fields or bool(_IN_COLUMNS.search(line.text)))


def _may_be_title(line: Line) -> bool:
    is_set_off = line.follows_gap or line.text.rstrip().endswith(":")
    return is_set_off and _is_words(line) and not _IN_COLUMNS.search(line.text)


def _style(line: Line, below: Line) -> tuple[object, ...]:
    """What sets it off from plain text: capitals, ornaments at its ends, and a rule below it."""
    text = line.text.strip()
    ornaments = (set(_ORNAMENT.findall(end)[0].strip()) for end in (text, text[::-1]))
    return text.isupper(), *ornaments, below.gap.strip()


def _indent(line: Line) -> int:
    return len(line.text) - len(line.text.lstrip())
