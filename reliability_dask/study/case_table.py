"""A user's table of cases: what each column means, and each row's label and numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.records.errors import InputError
from reliability_dask.records.spelling import closest, listed, suggestion
from reliability_dask.study.schema.sweep import SweepTable
from reliability_dask.tables.numbers import plain_number
from reliability_dask.tables.sheets import Cell
from reliability_dask.tables.summaries import refuse_summary
from reliability_dask.tables.table import (
    Column,
    Names,
    Reading,
    Table,
    cell_at,
    is_number,
    open_table,
    text_of,
    without_unit,
)

LABEL = "case"


@dataclass(frozen=True)
class Row:
    where: str  # for messages
    label: str
    inputs: Mapping[str, float]
    cells: Mapping[str, Cell]
    weight: float = 1.0


def read_table(path: Path, sweep: SweepTable, keys: Sequence[str], most_rows: int) -> list[Row]:
    """`keys` are the names that a column may have."""
    names = Names([*keys, LABEL])
    remedies = "Split it into several studies.", "sweep."
    reading = Reading("case", most_rows, *remedies, sweep.sheet, sweep.decimal, sweep.encoding)
    table = open_table(path, reading, names.matches)
    columns = _columns(table, names, [title for title in sweep.carry if title != sweep.weight])
    numeric = [column for column, key in columns if key not in (None, LABEL)]
    if not numeric:
        raise InputError(f"{path}: no column is a parameter or VARIABLE.key. Head one with any of {listed(keys)}.")
    table.expect_numbers(numeric)
    refuse_summary(table, numeric)
    return [_row(table, row.number, str(count), row.cells, columns) for count, row in enumerate(table.body, 1)]


def _columns(table: Table, names: Names, carry: list[str]) -> list[tuple[Column, str | None]]:
    """Each with its key, unless it is only carried through."""
    columns: list[tuple[Column, str | None]] = []
    carried = Names(carry)
    taken: set[str] = set()
    numeric: set[int] = set()
    for column in table.columns():
        where, keys = table.where(column), names.matches(column.title)
        key = None if carried.matches(column.title) or not keys else keys[0]
        if key and len(keys) > 1:
            raise InputError(f"{where}: it could be {' or '.join(keys)}. Write it with the study's capitals.")
        if (key or column.title) in taken:
            raise InputError(f"{where}: this column is there twice. Remove or rename one.")
        if not keys and not carried.matches(column.title):
            may_spill = table.delimiter == "," and column.position - 1 in numeric
            _check_remarks(where, column.title, column.filled, names, may_spill)
        columns.append((column, key))
        taken.add(key or column.title)
        if key not in (None, LABEL):
            numeric.add(column.position)
    return columns


def _check_remarks(
    where: str, title: str, filled: Sequence[tuple[int, str | float]], names: Names, may_spill: bool
) -> None:
    """A column that is no key is passed through, unless the user may have meant it to count."""
    numbers = [(row, cell) for row, cell in filled if is_number(cell)]
    name = without_unit(title)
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


def _row(
    table: Table, number: int, label: str, given: Sequence[Cell], columns: Sequence[tuple[Column, str | None]]
) -> Row:
    inputs: dict[str, float] = {}
    cells: dict[str, Cell] = {}
    for column, key in columns:
        cell = cells[column.title] = cell_at(given, column.position)
        if key == LABEL:
            label = label if cell is None else text_of(cell)
        elif key is None:
            cells[column.title] = _carried(cell)
        else:
            cells[column.title] = inputs[key] = table.number(cell, column, number)
    return Row(f"{table.path}, row {number}", label, inputs, cells)


def _carried(cell: Cell) -> Cell:
    """A number where that loses nothing, so that 007 and 1.10 stay as they are written."""
    value = plain_number(cell) if isinstance(cell, str) else None
    return value if value is not None and text_of(value) == cell else cell
