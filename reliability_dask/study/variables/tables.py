"""Test data, hazard curves and a field's points, from a list or from a user's table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.distributions.karhunen_loeve import MAX_POINTS
from reliability_dask.distributions.marginals.hazard import falling_curve
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed
from reliability_dask.study.schema.variables import FieldTable, FileKeys, VariableTable
from reliability_dask.tables.columns import choose_column, measured, read_column
from reliability_dask.tables.hazard_curves import read_curve
from reliability_dask.tables.table import Column, Names, Reading, Table, cell_at, open_table, without_unit

MAX_DATA = 1_000_000
MAX_CURVE_POINTS = 1000
MAX_COORDINATES = 3
FEWEST_NUMBERED = 4  # rows; fewer may count 1, 2, 3 by chance
FEWER_POINTS = "Use a coarser set of points, such as one for each group of elements."

_COORDINATE = re.compile(
    r"[xyzrst]c?|x[123]|depth|elevation|level|height|chainage|station|position|time|(east|north)ing"
)


def read_data(name: str, table: VariableTable, study_dir: Path) -> tuple[Vector, str]:
    """The values, and what to call their source. An empty cell, or NA, is a test that was not made."""
    where = f"variables.{name}"
    if not isinstance(table.data, str):
        _refuse_file_keys(table, where, "column")
        return _listed(table.data, f"{where}.data", "[31.2, 35.8, 29.4]", MAX_DATA, most_dimensions=1), "a list"
    reading = _reading(table, where, "value", MAX_DATA, "Fit a selection of them.")
    with _faults_of(f"{where}.data"):
        values, title = read_column(_existing(study_dir / table.data), reading, _column(table, where), name)
    return values, f"{table.data}, column {title}" if title else table.data


def _column(table: VariableTable, where: str) -> str | int | None:
    if not ((wanted := table.column) is None or isinstance(wanted, str) or (type(wanted) is int and wanted > 0)):
        raise BadKey(f"{where}.column", f"{wanted!r} will not do. Give its header in quotes, or its number from 1.")
    return wanted


def read_hazard_curve(name: str, table: VariableTable, study_dir: Path) -> list[tuple[str, float]]:
    """As the keys that its two lists would give."""
    where = f"variables.{name}"
    for key in table.model_fields_set & {"values", "rates", "missing", "predictive"}:
        raise BadKey(f"{where}.{key}", "the hazard curve is read from data as it stands. Remove this key.")
    if not isinstance(table.data, str):
        raise BadKey(f"{where}.data", "give the name of a table, or else the lists values and rates.")
    reading = _reading(table, where, "point", MAX_CURVE_POINTS, "Keep a selection of them.")
    with _faults_of(f"{where}.data"):
        values, rates = read_curve(path := _existing(study_dir / table.data), reading, _column(table, where), name)
    try:
        points = falling_curve(values.tolist(), rates.tolist())
    except BadKey as fault:
        raise BadKey(f"{where}.data", f"{path}: {fault.problem}") from None
    return [(f"{key}[{i}]", point[j]) for j, key in enumerate(("values", "rates")) for i, point in enumerate(points)]


def read_points(name: str, table: FieldTable, study_dir: Path) -> tuple[Matrix, tuple[str, ...]]:
    """A row a point, and the coordinates' headers if they have any."""
    axes: tuple[str, ...] = ()
    where, count = f"variables.{name}.field", len(table.length) if isinstance(table.length, list) else None
    if not isinstance(table.points, str):
        _refuse_file_keys(table, where, "columns")
        points = _listed(table.points, f"{where}.points", "[0, 1, 2] or [[0, 0], [0, 1]]", MAX_POINTS, 2)
    else:
        reading = _reading(table, where, "point", MAX_POINTS, FEWER_POINTS)
        reading = replace(reading, needs_header=bool(table.columns), width=count)
        with _faults_of(f"{where}.points"):
            path = _existing(study_dir / table.points)
            points, axes = _tabled_points(path, reading, table.columns, f"{where}.columns")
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
    return Reading(row, most, too_many, f"{where}.", keys.sheet, keys.decimal, keys.encoding)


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


def _tabled_points(
    path: Path, reading: Reading, wanted: Sequence[str] | None, key: str
) -> tuple[Matrix, tuple[str, ...]]:
    def is_coordinate(title: str) -> object:
        bare = without_unit(title)
        return (
            Names(wanted).matches(title) or Names(wanted).matches(bare)
            if wanted
            else _COORDINATE.fullmatch(bare.lower())
        )

    table = open_table(path, reading, is_coordinate)
    chosen = list(table.columns())
    if wanted:
        chosen = [choose_column(table, title, Names([title]), key) for title in wanted]
    elif table.headers:
        chosen = _coordinates(table, measured(chosen) or chosen, key)
    table.expect_numbers(chosen)
    rows = [[table.number(cell_at(row.cells, c.position), c, row.number) for c in chosen] for row in table.body]
    if not table.headers and _is_numbered(np.array(rows)) and len(chosen) != reading.width:
        raise InputError(
            f"the first column of {path} counts 1, 2, 3 and so on, and may be node numbers or a coordinate. "
            'Add a header to say which, such as "node,x,y" or "x,y".'
        )
    return np.array(rows), tuple(column.title for column in chosen if table.headers)


def _coordinates(table: Table, numeric: list[Column], key: str) -> list[Column]:
    named = [column for column in numeric if _COORDINATE.fullmatch(without_unit(column.title).lower())]
    # Beside x and y, a further column may as well be an area or a material.
    options = [each for each in (named, numeric) if 0 < len(each) <= MAX_COORDINATES]
    fitting = [each for each in options if len(each) == table.reading.width]
    if not fitting and (not options or len(named) not in (0, len(numeric))):
        titles = listed(column.title for column in numeric)
        raise BadKey(key, f'missing. Say which of {titles} in {table.path} are coordinates, as in ["x", "y"].')
    chosen = (fitting or options)[0]
    if {without_unit(column.title).lower() for column in chosen} <= set("xyz"):  # `length` goes x, y, z
        chosen.sort(key=lambda column: column.title.lower())
    return chosen
