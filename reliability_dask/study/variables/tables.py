"""Test data and a field's points, from a list or from a user's table."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.probability.karhunen_loeve import MAX_POINTS
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.study.files.numbers import evident_marks, read_number
from reliability_dask.study.files.sheets import DELIMITERS, read_sheets
from reliability_dask.study.files.tables import Column, Names, Reading, Table, cell_at, is_number, without_unit
from reliability_dask.study.schema.variables import FieldTable, FileKeys, VariableTable

MAX_DATA = 1_000_000
MAX_COORDINATES = 3
FEWEST_NUMBERED = 4  # rows; fewer may count 1, 2, 3 by chance
FEWER_POINTS = "Use a coarser set of points, such as one for each group of elements."

_COORDINATE = re.compile(
    r"[xyzrst]c?|x[123]|depth|elevation|level|height|chainage|station|position|time|(east|north)ing"
)
_LABEL = re.compile(
    r"(node|element|elem|point|cell|specimen|sample|test|core)?[ _]?(id|no|nr|number|index|label|name|#)?\.?"
)
_STATISTIC = re.compile(r"(mean|average|avg|median|std|sd|stdev|std\.? dev\.?|standard deviation|cov|min|max|count):?")


def read_data(name: str, table: VariableTable, study_dir: Path) -> tuple[Vector, str]:
    """The values, and what to call their source. An empty cell is a test that was not made."""
    where, wanted = f"variables.{name}", table.column
    if not isinstance(table.data, str):
        _refuse_file_keys(table, where, "column")
        return _listed(table.data, f"{where}.data", "[31.2, 35.8, 29.4]", MAX_DATA, most_dimensions=1), "a list"
    if not (wanted is None or isinstance(wanted, str) or (type(wanted) is int and wanted > 0)):
        raise BadKey(f"{where}.column", f"{wanted!r} will not do. Give its header in quotes, or its number from 1.")
    reading, names = _reading(table, where, "value", MAX_DATA, "Fit a selection of them."), Names([str(wanted or name)])
    with _faults_of(f"{where}.data"):
        path = _existing(study_dir / table.data)
        if not isinstance(wanted, str) and (rows := _without_header(path, reading, None if wanted else 1)) is not None:
            if (wanted or 1) > rows.shape[1] or (wanted is None and rows.shape[1] > 1):
                raise BadKey(f"{where}.column", f"{path} has {rows.shape[1]} columns. Give the number of one, from 1.")
            return rows[:, (wanted or 1) - 1], table.data
        found = Table(path, reading, lambda title: names.matches(title) or names.matches(without_unit(title)))
        column = _data_column(found, wanted, names, f"{where}.column")
        for row, cells in found.body:
            if any(isinstance(cell, str) and _STATISTIC.fullmatch(cell.lower()) for cell in cells[: column.position]):
                raise InputError(f"{found.where(column, row)}: this looks like a statistic, not a value. Remove it.")
        found.expect_numbers([column])
        values = [found.number(cell, column, row) for row, cell in column.filled]
    return np.array(values, float), f"{table.data}, column {column.title}"


def read_points(name: str, table: FieldTable, study_dir: Path) -> tuple[Matrix, tuple[str, ...]]:
    """A row a point, and the coordinates' headers if they have any."""
    axes: tuple[str, ...] = ()
    where, count = f"variables.{name}.field", len(table.length) if isinstance(table.length, list) else None
    if not isinstance(table.points, str):
        _refuse_file_keys(table, where, "columns")
        points = _listed(table.points, f"{where}.points", "[0, 1, 2] or [[0, 0], [0, 1]]", MAX_POINTS, 2)
    else:
        reading = _reading(table, where, "point", MAX_POINTS, FEWER_POINTS)
        with _faults_of(f"{where}.points"):
            path = _existing(study_dir / table.points)
            bare = None if table.columns else _without_header(path, reading, count)
            if bare is not None and _is_numbered(bare) and bare.shape[1] != count:
                raise InputError(
                    f"the first column of {path} counts 1, 2, 3 and so on, and may be node numbers or a coordinate. "
                    'Add a header to say which, such as "node,x,y" or "x,y".'
                )
            key = f"{where}.columns"
            points, axes = _headed_points(path, reading, table.columns, count, key) if bare is None else (bare, ())
    points = points.reshape(len(points), -1)
    if points.shape[1] > MAX_COORDINATES:
        raise BadKey(
            f"{where}.points", f"each has {points.shape[1]} coordinates. Give one to {MAX_COORDINATES}, a row a point."
        )
    return points, axes


def _is_numbered(rows: Matrix) -> bool:
    """Whether the first of several columns counts the rows."""
    count, width = rows.shape
    return width > 1 and count >= FEWEST_NUMBERED and np.array_equal(rows[:, 0], np.arange(1, count + 1))


def _refuse_file_keys(table: FileKeys, where: str, choice: str) -> None:
    for key in table.model_fields_set & {choice, *FileKeys.model_fields}:
        raise BadKey(f"{where}.{key}", "it describes a table, and a list is given. Remove this key.")


def _listed(given: Any, key: str, example: str, most: int, most_dimensions: int) -> Matrix:
    rows = given if isinstance(given, list) else []
    if len(rows) > most:
        raise BadKey(key, f"there are {len(rows):,}, and the limit is {most:,}. Use fewer.")
    is_nested = most_dimensions > 1 and all(isinstance(row, list) and row and len(row) == len(rows[0]) for row in rows)
    for place, row in enumerate(rows, 1):
        if not all(type(item) in (int, float) and np.isfinite(item) for item in (row if is_nested else [row])):
            raise BadKey(key, f"item {place}, {row!r:.60}, will not do. Give finite numbers, as in {example}.")
    if not rows:
        raise BadKey(key, f"{given!r:.60} will not do. Give the name of a table, or a list such as {example}.")
    return np.array(rows, float)


def _reading(keys: FileKeys, where: str, row: str, most: int, too_many: str) -> Reading:
    remedy = f'set decimal = "." or "," in {where}'
    return Reading(row, most, too_many, f"{where}.sheet", remedy, keys.sheet, keys.decimal, keys.encoding)


@contextmanager
def _faults_of(key: str) -> Iterator[None]:
    try:
        yield
    except BadKey:
        raise
    except InputError as error:
        raise BadKey(key, str(error)) from None


def _existing(path: Path) -> Path:
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}. Paths are relative to the study file.")
    return path


def _without_header(path: Path, reading: Reading, width: int | None) -> Matrix | None:
    """A table that begins with numbers. `width` settles whether 1,5 is one number or two."""
    delimiters = DELIMITERS.replace(",", "" if reading.decimal == "," else ",") + " "
    sheets = read_sheets(path, reading.most_rows, reading.encoding, delimiters)
    bare = [s for s in sheets if s.rows and reading.sheet in (None, s.name) and all(map(is_number, s.rows[0][1]))]
    if not bare:
        return None
    if bare[0].name and reading.sheet is None and len(titles := [s.name or "" for s in sheets if s.rows]) > 1:
        raise BadKey(reading.sheet_key, f"{path} has the sheets {listed(titles)}. Name the one to use.")
    sheet = max(bare, key=lambda each: (len(each.rows[0][1]) == width, len(each.rows[0][1])))
    if len(sheet.rows) > reading.most_rows:
        raise InputError(
            f"{path} has more rows than the limit of {reading.most_rows:,} {reading.row}s. {reading.too_many}"
        )
    marks = evident_marks(cell for _, cells in sheet.rows for cell in cells if isinstance(cell, str)) or {"."}
    decimal, rows = reading.decimal or (marks.pop() if len(marks) == 1 else None), []
    for number, cells in sheet.rows:
        try:
            if len(cells) != len(sheet.rows[0][1]) or None in cells:
                raise ValueError("it has not as many numbers as the first row. Complete it, or add a header")
            rows.append([read_number(cell, decimal) if isinstance(cell, str) else cell for cell in cells])
        except ValueError as error:
            raise InputError(f"{path}, row {number}: {error}.") from None
    return np.array(rows, float)


def _titled(columns: Sequence[Column], matches: Callable[[str], object]) -> list[Column]:
    return [c for c in columns if matches(c.title)] or [c for c in columns if matches(without_unit(c.title))]


def _measured(columns: Sequence[Column]) -> list[Column]:
    """Those that hold numbers, other than the rows' own."""
    numeric = [column for column in columns if any(is_number(cell) for _, cell in column.filled)]
    return [column for column in numeric if not _LABEL.fullmatch(column.title.lower())] or numeric


def _data_column(table: Table, wanted: str | int | None, names: Names, key: str) -> Column:
    columns = list(table.columns())
    found = (
        [c for c in columns if c.position + 1 == wanted] if isinstance(wanted, int) else _titled(columns, names.matches)
    )
    if wanted is None:
        found = found or _measured(columns) or columns
    if len(found) == 1:
        return found[0]
    if found:
        problem = "missing" if wanted is None else "two columns have this header"
        raise BadKey(
            key, f"{problem}. Say which of {listed(c.title for c in found)} in {table.path}, by header or number."
        )
    raise BadKey(key, f"{table.path} has no column {wanted!r}. {suggestion(str(wanted), table.titles)}")


def _headed_points(
    path: Path, reading: Reading, wanted: Sequence[str] | None, count: int | None, key: str
) -> tuple[Matrix, tuple[str, ...]]:
    def is_coordinate(title: str) -> object:
        bare = without_unit(title)
        return (
            Names(wanted).matches(title) or Names(wanted).matches(bare)
            if wanted
            else _COORDINATE.fullmatch(bare.lower())
        )

    table = Table(path, reading, is_coordinate)
    columns = list(table.columns())
    if wanted:
        chosen = [_data_column(table, title, Names([title]), key) for title in wanted]
    else:
        measured = _measured(columns) or columns
        named = [column for column in measured if is_coordinate(column.title)]
        # Beside x and y, a further column may as well be an area or a material.
        options = [each for each in (named, measured) if 0 < len(each) <= MAX_COORDINATES]
        fitting = [each for each in options if len(each) == count]
        if not fitting and (not options or len(named) not in (0, len(measured))):
            titles = listed(column.title for column in measured)
            raise BadKey(key, f'missing. Say which of {titles} in {path} are coordinates, as in ["x", "y"].')
        chosen = (fitting or options)[0]
        if {without_unit(column.title).lower() for column in chosen} <= set("xyz"):  # `length` goes x, y, z
            chosen.sort(key=lambda column: column.title.lower())
    table.expect_numbers(chosen)
    rows = [[table.number(cell_at(cells, c.position), c, row) for c in chosen] for row, cells in table.body]
    return np.array(rows), tuple(column.title for column in chosen)
