"""The tables that a solver prints among other text.

No line that could be a row is dropped in silence: it is read, or it is refused. A table goes on past notes and page
breaks, until another begins or the rows end.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from reliability_dask.records.inputs.model_settings import OutputSource
from reliability_dask.tables import headings as top
from reliability_dask.tables.headings import MOST_TEXT, UNTIL, BadTable
from reliability_dask.tables.lines import ASSIGNMENT, CAPTION, COMMENT, PAGE, SUMMARY, Line, split_lines, wording
from reliability_dask.tables.numbers import is_gap, plain_number
from reliability_dask.tables.text import Lines

MOST_LABELS = 100_000  # that are remembered, to tell a table that starts again from one that goes on
_ELLIPSES = ("...", "..", "…")  # NumPy and pandas print them in place of most rows
_PATTERN = "If the table is whole, read it by after with pattern, and all = true."

# The number of the line at which its table starts, a line's text, and for a row the wanted cell.
Entry = tuple[int, str, str | None]


def entries(sections: Iterable[Lines], source: OutputSource, decimal: str | None) -> Iterator[Entry]:
    """At least one for each table. With `after`, each section starts with a title. Raises BadTable."""
    table: _Table | None = None
    for section in sections:
        title = (
            next((Line(number, text, text.split() or [""], "", "") for number, text in section), None)
            if source.after
            else None
        )
        section = itertools.takewhile(lambda line: not (source.until and re.search(source.until, line[1])), section)
        lines = split_lines(section, has_decimal_comma=decimal == "," if decimal or source.column != 1 else None)
        read, row = top.top_of(lines, title, source.column)
        if row:
            headings = read[: read.index(row)]
            if title and not source.until and (source.column or not any(line.has_fraction for line in headings)):
                top.refuse_rows_of_another(title, headings, row, source.column)
            if not (title and table and table.goes_on_below(title, headings, row)):
                table = _Table(title, headings, row, source)
            yield from table.entries(itertools.chain(read, lines), row)
        elif title or not source.after:  # or else its line has a second match
            yield title.number if title else 1, "".join(line.text for line in read), None


class _Table:
    def __init__(self, title: Line | None, headings: Sequence[Line], row: Line, source: OutputSource) -> None:
        self._title, self._source, self._start = title, source, (title or row).number
        self._top = [*filter(None, [title]), *headings]
        self._width = top.record_width(self._top, row) if source.column else None
        self._row = self._records(row)[0]  # a typical one
        self._field = top.field_of(source.column, headings or self._top, self._row) if source.column else 0
        self._has_subtitle = top.has_subtitle(headings, row)
        self._labels: set[tuple[str, ...]] = set()
        self._count, self._total, self._least, self._most = 0, 0.0, math.inf, -math.inf
        self._time = -math.inf  # the last row's first number, as long as those have only risen
        self._is_paged = self._is_closed = False

    @property
    def _is_keyed(self) -> bool:
        """No label has come twice so far."""
        return len(self._labels) >= min(self._count, MOST_LABELS)

    def goes_on_below(self, title: Line, headings: Sequence[Line], row: Line) -> bool:
        """Whether this is its next page: nothing new stands above the rows, and their labels do not start again."""
        said = {wording(line.text) for line in (title, *headings) if line is title or not line.is_aside}
        is_labelled = self._is_paged or PAGE.search(title.text) or not re.match(r"\W*\d*\.\d", self._row.text)
        is_later = self._count > 1 and self._field and (plain_number(row.fields[0]) or 0) > self._time
        is_new = row.label not in self._labels if self._is_keyed else row.label != self._row.label
        is_next = row.label and is_new and (is_labelled or is_later) and not self._is_closed
        return bool(is_next) and said <= {wording(line.text) for line in self._top}

    def entries(self, lines: Iterator[Line], first: Line) -> Iterator[Entry]:
        between: list[Line] = []  # the text since the last row
        for line, below in itertools.pairwise(itertools.chain(lines, [None])):
            assert line
            records, is_past_top = self._records(line), line.number > first.number
            is_count = line.shape == "n" and below and below.gap == "("  # of an OpenFOAM list
            is_above_row = bool(below and not below.gap and below.shape == self._row.shape)
            place = not between if is_past_top else is_above_row, is_above_row
            if is_count or _is_in_summary(line, between) or not self._could_be_row(records[0], *place):
                self._is_closed |= is_past_top and line.fields[0].lower() in ("maximum", "minimum")
                self._is_paged |= bool(PAGE.search(line.text))
                between = [*between[-MOST_TEXT:], line] if is_past_top else []
                if self._title and self._source.column and len(between) > MOST_TEXT:
                    return
                yield self._start, line.text, None
            elif between and self._ends_at(between, records[0], below):
                return
            else:
                for record in records:
                    yield self._start, line.text, self._cell(record, below, follows_text=bool(between))
                between, self._is_closed = [], False

    def _records(self, line: Line) -> list[Line]:
        if not (width := self._width) or "n" not in line.shape[1:width] or line.is_caption or SUMMARY.match(line.text):
            return [line]
        starts = range(0, len(line.fields), width)
        return [replace(line, fields=line.fields[i : i + width], shape=line.shape[i : i + width]) for i in starts]

    def _is_like(self, line: Line) -> bool:
        """It has its numbers where the typical row has, whatever its label, and whatever remark follows them."""
        shape, usual = line.shape, self._row.shape
        if len(shape) == len(usual):
            return "n" in shape and (shape[1:] == usual[1:] or (shape[0] == usual[0] and line.is_mostly_numbers))
        is_sure = (shape[0] == "n" and "n" in usual[1:]) or len(shape) < len(usual)
        return is_sure and (shape + "w").startswith(usual.rstrip("w")[1:] + "w", 1)

    def _could_be_row(self, line: Line, is_in_block: bool, is_above_row: bool) -> bool:
        """Its shape counts for more than its words. `is_in_block` says that no text parts it from the rows."""
        shape, usual, is_like = line.shape, self._row.shape, self._is_like(line)
        values, is_past_top = usual[1:].strip("w") or "n", line.number > self._row.number
        if (is_like and shape[0] == "n" and (shape == usual or not line.is_aside)) or line.fields[0] in _ELLIPSES:
            return True
        if shape == "n":  # a lone whole number is a count, a closing code, or a printer's control
            return line.has_fraction
        if SUMMARY.match(line.text) and not SUMMARY.match(self._row.text):
            is_among_rows = usual[0] == "w" or (is_in_block and not line.gap and is_above_row)
            return is_like and is_among_rows and not self._sums_up(line)
        is_comment = COMMENT.match(line.text) and not (line.fields[0][1:].isalnum() and len(shape) == len(usual))
        if line.has_fraction and not is_comment and values in shape[1:] and len(shape) - len(usual) < 5:
            is_adjoining = is_in_block and not line.gap
            is_named_alike = shape == usual and is_past_top and is_adjoining
            if is_named_alike or (values.count("n") > 1 and (is_like or shape.endswith(usual[1:]) or is_adjoining)):
                return True
        if line.is_aside:
            return False
        is_numbered = shape[0] == "n" or re.fullmatch(r"\d\w+", line.fields[0])
        has_gaps = any(is_gap(field) or field.startswith("##") for field in line.fields[1:])
        is_below_row = is_in_block and is_past_top
        if len(shape) == len(usual) and ((is_numbered and has_gaps) or (is_below_row and (is_numbered or has_gaps))):
            return True  # as with a word in place of each number
        if is_numbered and "n" in shape[1:] and not is_like:
            is_half_numbers = 2 * shape.count("n") >= len(shape) and not ASSIGNMENT.match(line.text)
            return line.is_mostly_numbers or is_half_numbers or shape.startswith(usual[1:], 1)
        if "n" not in shape or (shape[0] == "n" and not is_like):
            return shape == "nw"
        if any(kind.match(line.text) and not kind.match(self._row.text) for kind in (CAPTION, ASSIGNMENT)):
            return False
        if is_like:
            return line.has_fraction or usual[0] == "w" or is_below_row or not line.fields[0].isalpha()
        is_short = is_below_row and not line.gap and len(shape) < len(usual)
        is_heading = not line.has_fraction and any(wording(line.text) == wording(each.text) for each in self._top)
        return bool(not is_heading and re.fullmatch(f"w{values}w", shape)) or (
            line.has_fraction
            and (is_short or line.is_mostly_numbers or bool(re.fullmatch(f"w+{values}|w{values}w+", shape)))
        )

    def _sums_up(self, line: Line) -> bool:
        """Among the rows, only its value tells a summary from a row that is called max."""
        if not self._source.column or (value := plain_number("".join(line.fields[self._field :][:1]))) is None:
            return True
        statistics = (self._total, self._total / max(self._count, 1), self._least, self._most, -self._least)
        return any(math.isclose(value, each, rel_tol=2e-3) for each in statistics)

    def _ends_at(self, between: Sequence[Line], row: Line, below: Line | None) -> bool:
        """Whether this text, and the row below it, begin another table. Raises BadTable where that is in doubt."""
        title, usual, news = self._title, self._row, top.news_in(between, self._top, self._title)
        is_first = row.label == usual.label and (row.shape[0] == "n" or not news)
        is_known = below and {row.label, below.label} <= self._labels
        starts_again = self._is_keyed and row.label and (is_first or is_known)
        if not news:
            if starts_again and self._source.column and any(line.has_letters > line.is_aside for line in between):
                self._start, self._labels, self._count = between[0].number, set(), 0  # its next step
                self._total, self._least, self._most = 0.0, math.inf, -math.inf
            return False
        is_set_off = any(line.gap for line in between) or (title and top.is_styled_alike(news[0], title))
        is_headed = any(top.is_heading(line, row, usual) for line in news[-2:])
        widths = [len(usual.shape), *(len(line.shape) for line in self._top[-1:] if "n" not in line.shape)]
        is_wider = "w" not in row.shape and len(row.shape) > max(widths) and not (below and self._is_like(below))
        is_next = re.fullmatch("[0-9]{1,18}", row.fields[0]) and (str(int(row.fields[0]) - 1),) in self._labels
        is_another = (
            (title and any(top.is_like_title(line, title) for line in news))
            or (starts_again and not self._has_subtitle)
            or (is_wider and (is_headed or (is_set_off and not is_next)))
            or (is_headed and len(news) > 1 and (starts_again or not is_next or not self._is_like(row)))
        )
        if (is_another or starts_again) and not title:
            raise BadTable(f"another table begins at {news[0]} so give after, a pattern for the wanted one's title.")
        if (is_set_off or is_headed or starts_again) and not (is_another or self._source.until):
            raise BadTable(f"{news[0]} may be a note within the table, or the title of another. {UNTIL}")
        return bool(is_another) and not self._source.until

    def _cell(self, row: Line, below: Line | None, *, follows_text: bool) -> str:
        is_like = self._is_like(row)
        self._count += is_like
        if is_like and len(self._labels) < MOST_LABELS:
            self._labels.add(row.label)
        if not self._source.column:
            return ""
        first, usual = plain_number(row.fields[0]), self._row
        self._time = first if first is not None and first > self._time else math.inf
        # A record starts with a label. So does a row, where others do, unless it is the second line of one.
        lacks_label = first is not None and not row.fields[0].isdigit()
        is_indented = (
            lacks_label and usual.fields[0].isdigit() and _indent(row) >= _indent(usual) + len(usual.fields[0])
        )
        if not is_like or self._field >= len(row.fields) or (self._width and lacks_label) or is_indented:
            raise BadTable(f"{row} is not like {usual} so its columns are in doubt. {UNTIL} {_PATTERN}")
        value = plain_number(row.fields[self._field]) or 0.0
        if row.fields[0].rstrip(":").isalpha():
            is_odd, is_last = usual.shape[0] == "n", not (below and self._is_like(below))
            is_stray = (is_odd and row.gap) or row.number < usual.number
            is_total = value and self._count > 3 - is_odd and math.isclose(value, self._total, rel_tol=1e-4)
            is_summary = SUMMARY.match(row.text) and not SUMMARY.match(usual.text)
            is_remark = is_odd and (follows_text or usual.has_fraction > row.has_fraction)
            if is_summary or is_remark or (is_last and (is_total or is_stray)):
                raise BadTable(
                    f"{row} may be a row, or a total or a remark. Let after and until match the lines around the rows."
                )
        self._total, self._least, self._most = self._total + value, min(self._least, value), max(self._most, value)
        return row.fields[self._field]


def _indent(line: Line) -> int:
    return len(line.text) - len(line.text.lstrip())


def _is_in_summary(line: Line, above: Sequence[Line]) -> bool:
    """Such as NODE 7 or VALUE 1.5, below MAXIMUM."""
    is_below = not line.gap and any(SUMMARY.match(each.text) for each in above[-2:])
    return is_below and line.fields[0].isalpha() and (line.fields[0].lower() == "value" or not line.has_fraction)
