"""A user's table of cases: where its header is, what each column means, and the rows' numbers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import closest, listed, suggestion
from reliability_dask.study.numbers import evident_marks, number_with, read_number
from reliability_dask.study.schema.sweep import SweepTable
from reliability_dask.study.sheets import Cell, Sheet, read_sheets

LABEL = "case"
TITLE_ROWS = 100  # how far down a header is looked for


@dataclass(frozen=True)
class Row:
    where: str  # for messages
    label: str
    inputs: Mapping[str, float]
    cells: Mapping[str, Cell]


def read_table(path: Path, sweep: SweepTable, keys: Sequence[str], most_rows: int) -> list[Row]:
    """`keys` are the names that a column may have."""
    names = _Names([*keys, LABEL])
    sheet, top = _chosen(path, read_sheets(path, most_rows + TITLE_ROWS, sweep.encoding), sweep.sheet, names)
    if sheet.fault:
        raise InputError(f"{path}: {sheet.fault}.")
    body = sheet.rows[top + 1 :]
    if not body:
        raise InputError(f"{path} has no rows below its header. Add a row for each case.")
    if len(body) > most_rows:
        raise InputError(f"{path} has more rows than the limit of {most_rows:,} cases. Split it into several studies.")
    if len(body) > 2 and _is_total(body[-1][1]):
        raise InputError(f"{path}, row {body[-1][0]}: this looks like a total, not a case. Remove or relabel it.")
    columns = _columns(path, sheet, top, names, sweep.carry)
    numeric = [position for position, (_, key) in columns.items() if key not in (None, LABEL)]
    if not numeric:
        raise InputError(f"{path}: no column is a parameter or VARIABLE.key. Head one with any of {listed(keys)}.")
    if top and _is_case(sheet.rows[top - 1], sheet.rows[top][0], numeric):
        remedy = "Put the header first, or an empty row between a note and the header"
        raise InputError(f"{path}, row {sheet.rows[top - 1][0]}: this looks like a case above the header. {remedy}.")
    texts = (cell for _, cells in body for position in numeric if isinstance(cell := _at(cells, position), str))
    marks = evident_marks(texts) or ({"."} if sheet.delimiter != ";" or len(columns) == 1 else set())
    decimal = sweep.decimal or (marks.pop() if len(marks) == 1 else None)
    return [
        _row(f"{path}, row {number}", str(count), cells, columns, decimal, stated=sweep.decimal is not None)
        for count, (number, cells) in enumerate(body, 1)
    ]


class _Names:
    """Finds a header's key, whatever its capitals and spaces."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys = list(keys)
        self._by_fold: dict[str, list[str]] = {}
        for key in dict.fromkeys(keys):
            self._by_fold.setdefault(self._fold(key), []).append(key)

    @staticmethod
    def _fold(text: str) -> str:
        return re.sub(r"\s+", "_", re.sub(r"\s*\.\s*", ".", text)).casefold()

    def matches(self, header: Cell) -> list[str]:
        found = self._by_fold.get(self._fold(header), []) if isinstance(header, str) else []
        exact = [key for key in found if key == re.sub(r"\s", "", str(header))]
        return exact or [key for key in found if key.split(".")[0] == str(header).split(".")[0].strip()] or found


def _chosen(path: Path, sheets: Sequence[Sheet], wanted: str | None, names: _Names) -> tuple[Sheet, int]:
    """The sheet or delimiter, and the row, that give the most known headers."""
    if wanted is not None:
        if sheets and sheets[0].delimiter:
            raise BadKey("sweep.sheet", f"{path} is not a workbook. Remove this key.")
        if not (named := [sheet for sheet in sheets if sheet.name == wanted]):
            titles = [sheet.name for sheet in sheets if sheet.name]
            raise BadKey("sweep.sheet", f"{path} has no sheet {wanted!r}. {suggestion(wanted, titles)}")
        sheets = named
    found = [(*_header(sheet, names), sheet) for sheet in sheets if sheet.rows]
    if not found:
        raise InputError(f"{path} is empty. Give it a header row, and a row for each case.")
    tables = [sheet.name for score, _, sheet in found if score[0] and sheet.name]
    if len(tables) > 1:
        raise BadKey("sweep.sheet", f"{path} has case tables on the sheets {listed(tables)}. Name the one to use.")
    _, top, sheet = max(found, key=lambda each: each[0])
    return sheet, top


def _header(sheet: Sheet, names: _Names) -> tuple[tuple[int, int, int], int]:
    """The likeliest header row's score and position."""

    def score(cells: Sequence[Cell]) -> tuple[int, int, int]:
        texts = [cell for cell in cells if isinstance(cell, str) and not _is_number(cell)]
        has_numbers = any(map(_is_number, cells))  # a line such as "depth, 0.2" above the table is a note
        return (
            (0, 0, 0)
            if has_numbers and not any(map(names.matches, texts))
            else (sum(bool(names.matches(text)) for text in texts), -has_numbers, len(texts))
        )

    scores = [score(cells) for _, cells in sheet.rows[:TITLE_ROWS]]
    return max(scores), scores.index(max(scores))


def _columns(path: Path, sheet: Sheet, top: int, names: _Names, carry: list[str]) -> dict[int, tuple[str, str | None]]:
    """By position: the header, and its key unless it is only carried through."""
    (number, headers), *body = sheet.rows[top:]
    columns: dict[int, tuple[str, str | None]] = {}
    carried = _Names(carry)
    below: dict[int, list[tuple[int, str | float]]] = defaultdict(list)
    for row, cells in body:
        for position, cell in enumerate(cells):
            if cell is not None:
                below[position].append((row, cell))
    taken: set[str] = set()
    for position in sorted({*range(len(headers)), *below}):
        filled = below[position]
        if (title := _at(headers, position)) is None:
            if filled and (position > 0 or not _counts_rows([cell for _, cell in filled])):
                problem = "this cell has no header. Add one, or check the row for a stray delimiter or decimal comma"
                raise InputError(f"{path}, row {filled[0][0]}, column {position + 1}: {problem}.")
            continue
        text = _text(title)
        where, keys = f"{path}, row {number}, column {position + 1} ({text})", names.matches(title)
        key = None if carried.matches(text) or not keys else keys[0]
        if key and len(keys) > 1:
            raise InputError(f"{where}: it could be {' or '.join(keys)}. Write it with the study's capitals.")
        if (key or text) in taken:
            raise InputError(f"{where}: this column is there twice. Remove or rename one.")
        if not keys and not carried.matches(text):
            may_spill = sheet.delimiter == "," and columns.get(position - 1, ("", None))[1] not in (None, LABEL)
            _check_remarks(where, text, filled, names, may_spill)
        columns[position] = text, key
        taken.add(key or text)
    return columns


def _check_remarks(
    where: str, title: str, filled: Sequence[tuple[int, str | float]], names: _Names, may_spill: bool
) -> None:
    """A column that is no key is passed through, unless the user may have meant it to count."""
    numbers = [(row, cell) for row, cell in filled if _is_number(cell)]
    name = re.split(r"\s*[(\[]", title)[0]  # without a unit
    remedy = f'To pass it through to the results, add carry = ["{title}"] under [sweep].'
    if filled and (2 * len(numbers) >= len(filled) or closest(name, names.keys, cutoff=0.8)):
        raise InputError(f"{where}: {not_a_key(name, names.keys)} {remedy}")
    if may_spill and numbers:
        row, cell = numbers[0]
        raise InputError(f"{where}: {cell} in row {row} may be the end of a number with a comma before it. {remedy}")


def not_a_key(name: str, keys: Sequence[str]) -> str:
    own = [key for key in keys if key.casefold().startswith(f"{name.casefold()}.")]
    if own:
        return f"this is a variable. Say which of its keys, as in {own[0]}."
    declare = "" if "." in name or closest(name, keys) else " If it is a new parameter, add it to [parameters]."
    return f"this is not a parameter, VARIABLE.key or target. {suggestion(name, keys)}{declare}"


def _is_case(row: tuple[int, list[Cell]], header_number: int, numeric: Sequence[int]) -> bool:
    """Sorting a table without its header held in place leaves cases directly above it."""
    number, cells = row
    return number == header_number - 1 and all(_is_number(_at(cells, position)) for position in numeric)


def _row(
    where: str,
    label: str,
    given: Sequence[Cell],
    columns: Mapping[int, tuple[str, str | None]],
    decimal: str | None,
    *,
    stated: bool,
) -> Row:
    inputs: dict[str, float] = {}
    cells: dict[str, Cell] = {}
    for position, (title, key) in columns.items():
        cell = cells[title] = _at(given, position)
        if key == LABEL:
            label = label if cell is None else _text(cell)
        elif key is None:
            cells[title] = _carried(cell)
        else:
            try:
                cells[title] = inputs[key] = _number(cell, decimal, stated)
            except ValueError as error:
                raise InputError(f"{where}, column {position + 1} ({title}): {error}.") from None
    return Row(where, label, inputs, cells)


def _carried(cell: Cell) -> Cell:
    """A number where that loses nothing, so that 007 and 1.10 stay as they are written."""
    value = number_with(cell, ".") if isinstance(cell, str) else None
    return value if value is not None and _text(value) == cell else cell


def _number(cell: Cell, decimal: str | None, stated: bool) -> float:
    if cell is None:
        raise ValueError("the cell is empty. Give it a number")
    if not isinstance(cell, str):
        return cell
    if cell.startswith("="):
        raise ValueError("this formula was never calculated. Open the table in a spreadsheet and save it again")
    value = number_with(cell, decimal) if stated and decimal else None
    return read_number(cell, decimal) if value is None else value


def _at(cells: Sequence[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else None


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def _is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (cell is not None and any(number_with(cell, mark) is not None for mark in ".,"))


def _is_total(cells: Sequence[Cell]) -> bool:
    first = next(cell for cell in cells if cell is not None)
    return str(first).lower().rstrip(":") in ("total", "totals", "sum")


def _counts_rows(cells: Sequence[str | float]) -> bool:
    """Whether this is the unnamed index that pandas and R write."""
    return any([_text(cell) for cell in cells] == [str(i + first) for i in range(len(cells))] for first in (0, 1))
