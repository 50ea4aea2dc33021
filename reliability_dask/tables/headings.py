"""The top of a printed table: where its rows start, whether it has any, and which field a column is."""

import itertools
import re
from collections.abc import Iterator, Sequence

from reliability_dask.records.spelling import suggestion
from reliability_dask.tables.lines import ASSIGNMENT, CAPTION, COMMENT, SUMMARY, Line, wording
from reliability_dask.tables.numbers import plain_number

MOST_HEADINGS = 20  # lines of text between a title and its first row
MOST_TEXT = 1000  # lines in a row, after which the rows have ended
UNTIL = "To say where the table ends, give until, a pattern for the first line below it."
_SAYS_EMPTY = re.compile(
    r"\W*(none|empty|(no|0) (\w+ )?(data|rows|entries|records|results|values|output|elements|members|nodes)"
    r"( (found|selected|available|requested|to \w+|in .*|for .*))?|all values in this table are zero)\W*",
    re.IGNORECASE,
)
_IN_COLUMNS = re.compile(r"[^\W_][.)\]]?(\s{2,}|\t|\s*[|;│]\s*)[^\s|;│]")
_SPACED = re.compile(r"(\b\w ){6}")  # as in D I S P L A C E M E N T


class BadTable(ValueError):
    """Its text ends with the remedy."""


def top_of(lines: Iterator[Line], title: Line | None, column: int | str | None) -> tuple[list[Line], Line | None]:
    """The lines that had to be read to find a typical row, and that row unless there is none."""
    read: list[Line] = []
    # A single row that has a name shows no pattern, so it counts only if nothing else does.
    lone, has_heading, count = None, False, 0
    for line in itertools.chain(lines, [None]):
        if read and _is_typical(read[-1], line, column in read[-2].fields if read[1:] else False):
            if lone and isinstance(column, int) and lone not in read[-2:] and has_heading:
                raise BadTable(f"either {lone} or {read[-1]} is the first row. Give column as its heading.")
            return [*read, *filter(None, [line])], read[-1]
        if line is None or _SAYS_EMPTY.fullmatch(line.text) or (title and line.gap and is_like_title(line, title)):
            break
        is_named = line.has_fraction and re.fullmatch("w+n+", line.shape) and not line.is_caption
        if not lone and (is_named or (line.shape == "n" and column == 1)):
            lone, has_heading = line, bool(is_named and read) and read[-1].shape == "w" * len(line.shape)
        read.append(line)
        if (count := count + (not COMMENT.match(line.text))) > MOST_TEXT:
            if column:
                raise BadTable(f"no row of numbers stands above {line} so let after match the line above the table.")
            return read, line  # a pattern may look on through text
    return read, lone


def _is_typical(line: Line, below: Line | None, is_headed: bool) -> bool:
    """As opposed to a heading that has numbers in it, such as STEP 1, MODE 1 2 3 or the number of rows."""
    if line.is_aside or "n" not in line.shape:
        return False
    if below and below.shape == line.shape and (below.fields[0] == line.fields[0] or not line.is_caption):
        return True
    is_above_row = below and below.has_fraction and 2 * below.shape.count("n") >= len(below.shape)
    if not line.has_fraction and (is_above_row or line.shape == "n"):
        return False
    is_numbered = line.shape[0] == "n" and 2 * line.shape.count("n") >= len(line.shape)
    return is_numbered or ((line.is_mostly_numbers or is_headed) and not line.is_caption)


def is_like_title(line: Line, title: Line) -> bool:
    """A solver's titles share most of their words, or have their letters spaced."""
    if _SPACED.search(title.text):
        return bool(_SPACED.search(line.text))
    words, known = line.text.split(), title.text.split()
    return len(shared := set(words) & set(known)) > 2 and 2 * len(shared) >= max(len(words), len(known))


def is_heading(line: Line, row: Line, usual: Line) -> bool:
    """It has a word for each column, or stands in columns. Above a row that lacks cells, any note may have as many."""
    has_words = len(line.shape) == len(row.shape) >= max(2, len(usual.shape))
    return "n" not in line.shape and (has_words or bool(_IN_COLUMNS.search(line.text)))


def is_styled_alike(line: Line, title: Line) -> bool:
    """Both are set off from plain text by the same capitals, ornaments and indent."""
    style, other = ((each.isupper(), re.sub(r"\w.*\w|\n", "", each)) for each in (line.text, title.text))
    return style == other and (style[0] or bool(style[1].strip()))


def refuse_rows_of_another(title: Line, headings: Sequence[Line], row: Line, column: int | str | None) -> None:
    """Below an empty table, the next title stands where a subtitle may. A named heading says whose rows they are."""
    if sum(column in line.fields for line in headings) == 1:
        return
    words = [line for line in headings if "n" not in line.shape and not line.is_caption]
    last = next((line for line in reversed(words) if len(line.fields) == len(row.fields)), None)
    below = dict(zip((line.number for line in (title, *headings)), (*headings, row), strict=True))
    for place, line in enumerate(words):
        if line is last or _IN_COLUMNS.search(line.text) or not (line.gap or line.text.rstrip().endswith(":")):
            continue
        above = (each for each in words[:place] if "***" not in each.text)
        is_headed_twice = any(column in each.fields or _IN_COLUMNS.search(each.text) for each in above)
        is_underlined = below[line.number].gap.strip() and below[line.number].gap == below[title.number].gap
        if (is_headed_twice and line is not headings[-1]) or is_underlined or is_styled_alike(line, title):
            raise BadTable(f"the table below {title} has no rows if {line} is the title of another. {UNTIL}")
    if sum(not COMMENT.match(line.text) for line in headings) > MOST_HEADINGS:
        raise BadTable(f"the first row, {row} is too far below {title} to be surely its own. {UNTIL}")


def news_in(between: Sequence[Line], top: Sequence[Line], title: Line | None) -> list[Line]:
    """The lines between two rows that are not the table's own headings again, nor captions, summaries or asides."""
    known = set(map(_gist, top))
    news, in_aside, paragraphs = [], False, 0
    for line in between:
        is_comment_too = title and line.gap and COMMENT.match(line.text) and COMMENT.match(title.text)
        is_title = title and (is_comment_too or is_like_title(line, title))
        in_aside = not is_title and (line.is_aside or bool(SUMMARY.match(line.text)) or (in_aside and not line.gap))
        if _gist(line) in known:
            paragraphs += bool(line.gap)
        elif is_title or not (in_aside or CAPTION.match(line.text) or not line.has_letters):
            news.append(line)
    # Other text above several paragraphs of its own headings is a page's header.
    return [line for line in news if paragraphs < 2 or (title and is_like_title(line, title))]


def _gist(line: Line) -> str:
    return line.fields[0] if ASSIGNMENT.match(line.text) else re.sub("[0-9]+", "0", wording(line.text))


def has_subtitle(headings: Sequence[Line], row: Line) -> bool:
    """Then a later line of words may be another, over rows of the same table."""
    words = [line for line in headings if line.has_letters and not (line.is_caption or _IN_COLUMNS.search(line.text))]
    return len(words) > any(len(line.fields) == len(row.fields) for line in words)


def record_width(headings: Sequence[Line], row: Line) -> int | None:
    """Where the headings repeat from left to right, each line holds several records, which start with a label."""
    for names in (line.fields for line in headings if not any(map(plain_number, line.fields))):
        period = names.index(names[0], 1) if names[0] in names[1:] else 0
        if period < 2 or names != names[:period] * (len(names) // period) or not any(map(str.isalpha, names[0])):
            continue
        if len(row.fields) == len(names):
            return period
        if row.fields[0].isdigit():
            return next((i for i in range(2, len(row.fields)) if row.fields[i].isdigit()), len(row.fields))
    return None


def _names(line: Line, column: int | str) -> list[str]:
    """Without the mark of a comment, or the brackets around a vector's."""
    return [name if name == column else name.strip("()") for name in line.fields if name not in ("#", "%")]


def field_of(column: int | str, headings: Sequence[Line], row: Line) -> int:
    """Its place in a row, from 0. A heading goes by its count of words, or else by what stands below it."""
    width, by_number = len(row.fields), "Give the column's number, from 1."
    named = [(line, _names(line, column)) for line in reversed(headings)]
    spaced = re.search(r"\S\s{2,}-?[0-9]{1,3} [0-9]{3}([.,][0-9]+)?\s", row.text + " ")
    is_short = any(line.shape == "w" * len(line.shape) and 1 < len(names) < width for line, names in named[:1])
    if spaced and (is_short or "," in spaced[0]) and all(len(names) != width for _, names in named):
        raise BadTable(f"{row} may have blanks within its numbers. Print them without, as LC_ALL=C does.")
    if isinstance(column, int):
        if column > width:
            raise BadTable(f"it is {column}, but {row} has {width} columns. Give 1 to {width}.")
        return column - 1
    for line, names in named:
        for split in (names, re.split(r"\s{2,}|\s*[\t|;]\s*", line.text.strip("#%|; \t\n"))):
            if split.count(column) > 1 and len(split) == width:
                raise BadTable(f"several columns are called {column!r}. {by_number}")
            if column in split and len(split) == width:
                return split.index(column)
        if heading := re.search(rf"(?<!\S){re.escape(column)}(?!\S)", line.text):
            cells = re.finditer(r"\s*".join(f"({re.escape(field)})" for field in row.fields), row.text)
            spans = next((cell.regs[1:] for cell in cells), ())
            below = [i for i, (start, end) in enumerate(spans) if start < heading.end() and heading.start() < end]
            if len(below) == 1 and "  " in row.text.strip():
                return below[0]
            raise BadTable(f"the headings do not match the {width} columns of {row} one to one. {by_number}")
    known = [name for _, names in named for name in names]
    raise BadTable(f"the table has no heading {column!r}. {suggestion(column, known) if known else by_number}")
