"""A table of cells, however it was saved: where its header is, what lies in each column, and its numbers."""

import io
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.tables.numbers import evident_marks, is_gap, is_number_like, plain_number, readings
from reliability_dask.tables.sheets import BLANKS, Cell, Row, Sheet, delimited_sheets
from reliability_dask.tables.text import decoded, read_bytes
from reliability_dask.tables.workbooks import read_worksheets

TITLE_ROWS = 200  # how far down a header is looked for
_UNIT = (
    r"([µμmckMG]?(m|N|Nm|Pa|g|s|t|K|Hz|J|W|l)|[pk]s[if]|kips?|lbf?|ft|in|rad|deg|°[CF]?|min|h|d|days?|a|y(ea)?rs?|1)"
)
_UNITS = re.compile(rf"[\[(].*[\])]|%|{_UNIT}(\^?-?[1-4²³])?([/*·. ]{_UNIT}(\^?-?[1-4²³])?)*")


@dataclass(frozen=True)
class Reading:
    """How a kind of table is read, and what its messages say."""

    row: str  # what a row stands for: "case"
    most_rows: int
    too_many: str  # the remedy
    prefix: str  # of the user's keys sheet, decimal and encoding: "sweep." or "--"
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    most_bytes: int = 100 * 2**20
    needs_header: bool = True
    width: int | None = None  # as is expected without a header, which settles whether 1,5 is one number or two


@dataclass(frozen=True)
class Column:
    position: int  # from 0
    title: str
    filled: Sequence[tuple[int, str | float]]  # its cells that are not empty, each with its row's number


class Names:
    """Finds a header's key, whatever its capitals and spaces."""

    def __init__(self, keys: Iterable[str]) -> None:
        self.keys = list(keys)
        self._by_fold: dict[str, list[str]] = {}
        for key in dict.fromkeys(self.keys):
            self._by_fold.setdefault(self._fold(key), []).append(key)

    @staticmethod
    def _fold(text: str) -> str:
        return re.sub(r"\s+", "_", re.sub(r"\s*\.\s*", ".", text)).casefold()

    def matches(self, header: Cell) -> list[str]:
        found = self._by_fold.get(self._fold(header), []) if isinstance(header, str) else []
        exact = [key for key in found if key == re.sub(r"\s", "", str(header))]
        return exact or [key for key in found if key.split(".")[0] == str(header).split(".")[0].strip()] or found


class _Score(NamedTuple):
    """How likely a row is to start the table. The weightiest sign comes first."""

    is_sure: bool = False  # it has a known header, and is not just a sentence that has that word
    known: int = 0  # headers
    has_rows: bool = False
    heads_numbers: bool = False
    lacks_numbers: bool = False
    fits: bool = False  # it has as many cells as the first row
    cells: int = 0


def open_table(path: Path, reading: Reading, is_known: Callable[[str], object]) -> "Table":
    """A text file or a workbook. `is_known` tells a header that such a table may have."""
    table = Table(path, sheets_of(path, reading), reading, is_known)
    if not table.body:
        raise InputError(f"{path} has no rows below its header. Add a row for each {reading.row}.")
    return table


def sheets_of(path: Path, reading: Reading) -> list[Sheet]:
    content, key = read_bytes(path, reading.most_bytes), f"{reading.prefix}sheet"
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as a plain .xlsx or .csv file.")
    if content.startswith(b"PK\x03\x04"):
        sheets = read_worksheets(path, content, reading.most_rows + TITLE_ROWS)
        titles = [str(sheet.name) for sheet in sheets]
        if reading.sheet not in (None, *titles):
            raise BadKey(key, f"{path} has no sheet {reading.sheet!r}. {suggestion(str(reading.sheet), titles)}")
        return [sheet for sheet in sheets if reading.sheet in (None, sheet.name)]
    if reading.sheet is not None:
        raise BadKey(key, f"{path} is not a workbook, and has no sheets. Remove this.")
    remedy = f', or give {reading.prefix}encoding: "cp1252" for a Western Excel\'s CSV, "utf-16" for Unicode text'
    lines = io.StringIO(decoded(path, content, reading.encoding, remedy), newline="").readlines()
    return delimited_sheets(lambda: iter(lines))


class Table:
    """Raises InputError, which names the row and the column."""

    def __init__(
        self, path: Path, sheets: Sequence[Sheet], reading: Reading, is_known: Callable[[str], object]
    ) -> None:
        self.path, self.reading, self._is_known = path, reading, is_known
        tops = [(sheet, list(itertools.islice(sheet.rows, TITLE_ROWS))) for sheet in sheets]
        found = [(*self._likeliest_start(top, sheet.delimiter), sheet, top) for sheet, top in tops if top]
        if not found:
            raise InputError(f"{path} is empty. Give it a header row, and a row for each {reading.row}.")
        named = [str(sheet.name) for score, _, header, sheet, _ in found if sheet.name and (score.known or not header)]
        if len(named) > 1:
            problem = f"{path} has {reading.row} tables on the sheets {listed(named)}."
            raise BadKey(f"{reading.prefix}sheet", f"{problem} Name the one to use.")
        _, start, self.headers, sheet, top = max(found, key=lambda each: each[0])
        self.delimiter, self._decimal = sheet.delimiter, reading.decimal
        self.width = len(self.headers or top[start].cells)
        self._above, self._first = top[:start], top[start]
        self._sample = next((row.cells for row in top[start + 1 :] if _has_numbers(row)), [])
        self._below = itertools.chain(top[start + bool(self.headers) :], sheet.rows)
        for row, below in itertools.pairwise(top[: start + 1]):
            is_header = not _has_numbers(row) and any(
                cell in self.headers or is_known(str(cell)) for cell in row.cells if cell
            )
            if is_header and _has_numbers(below) and below is not self._first:
                raise self._second_header(self._first)

    def _likeliest_start(self, top: Sequence[Row], delimiter: str | None) -> tuple[_Score, int, list[Cell]]:
        """The row with which the table seems to start: its score, its position, and its headers if it has any."""
        starts: list[tuple[_Score, int, list[Cell]]] = []
        data = [place for place, row in enumerate(top) if _has_numbers(row) and not _is_comment(row, delimiter)]
        surely_data = next((place for place in data if _is_value(top[place].cells[0])), len(top))
        for place, row in enumerate(top):
            below = next((top[each].cells for each in data if each > place), [])
            headers = _headers(row, delimiter, len(below), self._is_known)
            texts = [cell for cell in headers if isinstance(cell, str) and _is_word(cell)]
            known, fits = sum(bool(self._is_known(text)) for text in texts), len(headers) == len(below)
            heads = any(_is_word(a) and not is_gap(a) and _is_value(b) for a, b in zip(headers, below, strict=False))
            # A line such as "depth, 0.2" above the table is a note.
            if known or (texts and place < surely_data and (place not in data or (heads and fits))):
                is_sound = fits or delimiter != BLANKS
                signs = bool(known) and is_sound, known, bool(below) and is_sound, heads, place not in data, fits
                starts.append((_Score(*signs, len(texts)), place, headers))
        best = max(starts, key=lambda each: each[0], default=(_Score(), 0, top[0].cells))
        if not data or self.reading.needs_header or best[0].known or (best[0].has_rows and best[0].fits):
            return best
        if best[0].has_rows and len(best[2]) > 1 and not _is_comment(top[best[1]], delimiter):
            return best
        cells = top[data[0]].cells
        surplus = sum(1 if _is_value(cell) else -1 for cell in cells)
        return _Score(has_rows=True, fits=len(cells) == self.reading.width, cells=surplus), data[0], []

    def _second_header(self, row: Row) -> InputError:
        remedy = "Join the two tables under one header, or keep only one in the file."
        return InputError(f"{self.path}, row {row.number}: a second table begins here. {remedy}")

    def rows(self) -> Iterator[Row]:
        """Once, and without comments or a row of units."""
        count = 0
        for row in self._below:
            where, cells = f"{self.path}, row {row.number}", row.cells
            if row.fault:
                raise InputError(f"{where}: {row.fault}.")
            if _is_comment(row, self.delimiter):
                names, own = ([*filter(None, (str(c).lstrip("#% ") for c in each))] for each in (cells, self.headers))
                if names != own and sorted(names) == sorted(own):  # the same columns in another order
                    raise self._second_header(row)
                continue
            if not count and _are_units(cells, self._sample):
                continue
            if any(a and a == b for a, b in zip(cells, self.headers, strict=False)) and not _has_numbers(row):
                raise self._second_header(row)
            if len(cells) != self.width and (self.delimiter == BLANKS or not self.headers):
                problem = f"it has {len(cells)} cells, where the table has {self.width} columns"
                raise InputError(f"{where}: {problem}. Write NA for a gap, and put quotes around a text with blanks.")
            if (count := count + 1) > self.reading.most_rows:
                limit = f"the limit of {self.reading.most_rows:,} {self.reading.row}s"
                raise InputError(f"{self.path} has more rows than {limit}. {self.reading.too_many}")
            yield row

    @cached_property
    def body(self) -> list[Row]:
        return list(self.rows())

    @property
    def titles(self) -> list[str]:
        return [text_of(title) for title in self.headers if title is not None]

    def columns(self) -> Iterator[Column]:
        """Only the index that pandas and R write may lack a header. With none at all, their numbers stand in."""
        below: dict[int, list[tuple[int, str | float]]] = defaultdict(list)
        for row in self.body:
            for position, cell in enumerate(row.cells):
                if cell is not None:
                    below[position].append((row.number, cell))
        for position in sorted({*range(len(self.headers)), *below}):
            filled = below.pop(position, [])
            if (title := cell_at(self.headers, position) if self.headers else str(position + 1)) is not None:
                yield Column(position, text_of(title), filled)
            elif filled and (position > 0 or not counts_rows([cell for _, cell in filled])):
                problem = "this cell has no header. Add one, or check the row for a stray delimiter or decimal comma"
                raise InputError(f"{self.path}, row {filled[0][0]}, column {position + 1}: {problem}.")

    def where(self, column: Column, row: int | None = None) -> str:
        title = f" ({column.title})" if self.headers else ""
        return f"{self.path}, row {row or self._first.number}, column {column.position + 1}{title}"

    def expect_numbers(self, columns: Sequence[Column]) -> None:
        """To be called before `number`, since these columns together show the decimal mark."""
        # Sorting a table without its header held in place leaves rows directly above it.
        for row in self._above[-1:]:
            if row.number == self._first.number - 1 and all(is_number(cell_at(row.cells, c.position)) for c in columns):
                remedy = "Put the header first, or an empty row between a note and the header"
                problem = f"this looks like a {self.reading.row} above the header"
                raise InputError(f"{self.path}, row {row.number}: {problem}. {remedy}.")
        texts = (cell for column in columns for _, cell in column.filled if isinstance(cell, str))
        marks = evident_marks(texts) or ({"."} if self.delimiter != ";" or self.width == 1 else set())
        self._decimal = self.reading.decimal or (marks.pop() if len(marks) == 1 else None)

    def number(self, cell: Cell, column: Column, row: int) -> float:
        if isinstance(cell, float):
            return cell
        if cell and self._decimal == "." and (value := plain_number(cell)) is not None:
            return value
        values = readings(cell or "", typed=True)
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if values and self._decimal and (self.reading.decimal or self._decimal in str(cell)):
            return values[self._decimal]
        if cell is None:
            problem = "the cell is empty. Give it a number"
        elif values:
            small, large = sorted(values.values(), key=abs)
            problem = f"{cell} could be {small:g} or {large:g}. Write it without a thousands mark"
            problem += f', or give {self.reading.prefix}decimal as "." or ","'
        elif cell.startswith("="):
            remedy = "Open the table in a spreadsheet, recalculate all of it (Ctrl+Shift+F9 or Ctrl+Alt+F9) and save it"
            problem = f"this formula was never calculated. {remedy}, or write values in place of formulas"
        else:
            problem = f"{cell[:60]!r} is not a number. Give a plain number, with no unit"
        raise InputError(f"{self.where(column, row)}: {problem}.")


def _headers(row: Row, delimiter: str | None, width: int, is_known: Callable[[str], object]) -> list[Cell]:
    """Without the mark of a comment, unless that is part of a header, as in "# of piles"."""
    cells = list(row.cells)
    if delimiter == BLANKS and len(cells) > width:  # a unit belongs to the name before it
        cells = [*re.split(r" (?![(\[])", " ".join(map(str, cells)).lstrip("#% "))]
    elif delimiter and cells and (bare := str(cells[0] or "").lstrip("#% ")) and is_known(bare):
        cells[0] = bare
    return cells


def _is_comment(row: Row, delimiter: str | None) -> bool:
    """As opposed to a row that has a label such as #3, or a spreadsheet's error such as #REF!."""
    first = str(cell_at(row.cells, 0))
    if not delimiter or not re.match(r"[#%](?!N/A|\S+[!?]$)", first):
        return False
    return not (_has_numbers(row) and re.match(r".[0-9]" if delimiter == BLANKS else r".\S", first))


def _is_value(cell: Cell) -> bool:
    """Typed, or printed by a solver."""
    return is_number(cell) or (isinstance(cell, str) and is_number_like(cell))


def _is_word(cell: Cell) -> bool:
    """As opposed to a number, or to several that the wrong delimiter leaves in one cell."""
    return isinstance(cell, str) and bool(re.search(r"[^\W\d_eE]|(?<![0-9.])[eE]", cell)) and not _is_value(cell)


def _has_numbers(row: Row) -> bool:
    return any(map(_is_value, row.cells))


def _are_units(cells: Sequence[Cell], below: Sequence[Cell]) -> bool:
    """As opposed to a first row that has a name and lacks its numbers."""
    given = [str(cell) for cell, other in zip(cells, below, strict=False) if _is_value(other) and not is_gap(cell)]
    return (cells[0] == "-" or any(map(_UNITS.fullmatch, given))) and not any(map(_is_value, cells))


def cell_at(cells: Sequence[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else None


def text_of(cell: str | float) -> str:
    return str(cell) if isinstance(cell, str) else f"{cell:.15g}"


def without_unit(title: str) -> str:
    return re.split(r"\s*[(\[]", title)[0]


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return cell is not None
    return plain_number(cell) is not None or bool(readings(cell, typed=True))


def counts_rows(cells: Sequence[str | float]) -> bool:
    return any(all(text_of(cell) == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))
