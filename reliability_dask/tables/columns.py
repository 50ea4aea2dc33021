"""One column of measurements from a user's table, as a fit needs it."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.tables.numbers import is_gap
from reliability_dask.tables.summaries import refuse_summary
from reliability_dask.tables.table import Column, Names, Reading, Table, cell_at, is_number, open_table, without_unit

_LABEL = re.compile(
    r"(node|element|elem|point|cell|specimen|sample|test|core)?[ _]?(id|no|nr|number|index|label|name|#)?\.?"
)
_REMARK = re.compile(r"remarks?|notes?|comments?", re.IGNORECASE)


def read_column(path: Path, reading: Reading, wanted: str | int | None, name: str) -> tuple[Vector, str | None]:
    """Its values without gaps, and its header. With none `wanted`, the column `name` or else the only one."""
    names = Names([str(wanted or name)])
    reading = replace(reading, needs_header=isinstance(wanted, str), width=None if wanted else 1)
    table = open_table(path, reading, lambda title: names.matches(title) or names.matches(without_unit(title)))
    column = choose_column(table, wanted, names, f"{reading.prefix}column")
    column = replace(column, filled=[(row, cell) for row, cell in column.filled if not is_gap(cell)])
    table.expect_numbers([column])
    if table.delimiter == ",":
        _refuse_split_numbers(table, column)
    _refuse_uneven_rows(table, column)
    values = np.array([table.number(cell, column, row) for row, cell in column.filled], float)
    refuse_summary(table, [column], of_sample=True)
    return values, column.title if table.headers else None


def choose_column(table: Table, wanted: str | int | None, names: Names, key: str) -> Column:
    columns = list(table.columns())
    found = (
        [c for c in columns if c.position + 1 == wanted] if isinstance(wanted, int) else _titled(columns, names.matches)
    )
    if wanted is None:
        found = found or measured(columns) or columns
    if len(found) == 1:
        return found[0]
    if not table.headers:
        raise BadKey(key, f"{table.path} has {table.width} columns. Give the number of one, from 1.")
    if found:
        problem = "missing" if wanted is None else "two columns have this header"
        titles = listed(column.title for column in found)
        raise BadKey(key, f"{problem}. Say which of {titles} in {table.path}, by header or number.")
    raise BadKey(key, f"{table.path} has no column {wanted!r}. {suggestion(str(wanted), table.titles)}")


def _titled(columns: Sequence[Column], matches: Callable[[str], object]) -> list[Column]:
    return [c for c in columns if matches(c.title)] or [c for c in columns if matches(without_unit(c.title))]


def measured(columns: Sequence[Column]) -> list[Column]:
    """Those that hold numbers, other than the rows' own."""
    numeric = [column for column in columns if any(is_number(cell) for _, cell in column.filled)]
    return [column for column in numeric if not _LABEL.fullmatch(column.title.lower())] or numeric


def _refuse_uneven_rows(table: Table, column: Column) -> None:
    """A cell too many or too few moves another number into the column, or none, which would pass for a gap."""
    length, filled = Counter((row.length, len(row.cells)) for row in table.body).most_common(1)[0][0]
    usual = next(row for row in table.body if (row.length, len(row.cells)) == (length, filled))
    last = column.filled[-1][0] if column.filled else 0
    for above, row in itertools.pairwise([table.body[0], *table.body]):
        where, is_text = f"{table.path}, row {row.number}", len(row.cells) == 1 and not is_number(row.cells[0])
        if is_text and row.number > above.number + 1:
            if row.number > last:
                return  # remarks below the table
            remedy = "Remove this row if the values below belong with those above, and otherwise remove those"
            raise InputError(f"{where}: a second table may begin here. {remedy}.")
        is_long = row.length > max(length, table.width) and len(row.cells) > filled
        is_short = 0 < row.length < filled and is_number(usual.cells[row.length])
        if is_long or (is_short and re.search("[0-9]", str(row.cells[-1]))):
            problem = f"it has {row.length} cells, where row {usual.number} has {length}"
            raise InputError(f"{where}: {problem}. Check its delimiters, and write NA for a gap.")


def _refuse_split_numbers(table: Table, column: Column) -> None:
    """A comma within a number that lacks quotes makes its row longer than others, or spills into the remarks."""
    after, shortest = column.position + 1, min(row.length for row in table.body)
    beside = (cell_at(row.cells, after) for row in table.body)
    is_bare_pair = not table.headers and table.width == 2 and table.reading.decimal != "."
    is_remark = _REMARK.fullmatch(str(cell_at(table.headers, after)))
    has_text = is_bare_pair or is_remark or any(not is_gap(cell) and not is_number(cell) for cell in beside)
    for row in (row for row in table.body if is_number(cell_at(row.cells, after))):
        for place in range(0 if row.length > shortest else column.position if has_text else after, after):
            if re.fullmatch(r"-?\d+,(\d+|\d{3}\.\d*)", pair := f"{row.cells[place]},{row.cells[place + 1]}"):
                problem = f"{pair} may be one number, which its comma has split over two cells"
                remedy = "Put it in quotes, or save the table with a header, and semicolons between its cells"
                raise InputError(f"{table.where(column, row.number)}: {problem}. {remedy}.")
