"""A table of runs that were made elsewhere: what each column means, and each row's cells as values."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.evaluation import Value
from reliability_dask.records.run_table import DESCRIPTIONS, NUMBER, ROLES, Role, element
from reliability_dask.records.spelling import closest, listed, suggestion
from reliability_dask.tables.sheets import Cell
from reliability_dask.tables.summaries import refuse_summary
from reliability_dask.tables.table import (
    Column,
    Names,
    Reading,
    Table,
    cell_at,
    counts_rows,
    is_number,
    open_table,
    text_of,
    without_unit,
)

MOST_RUNS = 1_000_000
MOST_BYTES = 256 * 2**20  # reading takes some ten times this in memory

_ELEMENT = re.compile(r"(.+?)\s*\[\s*([0-9]{1,9})\s*\]")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_ROW_NUMBERS = ("%eval_id", "eval_id", "id", "index")
_BLANKS = ("na", "n/a", "#n/a", "null", "none", "-")  # as programs write an empty cell


@dataclass(frozen=True)
class TableOptions:
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    ignore: Sequence[str] = ()


@dataclass(frozen=True)
class Expected:
    """The names that the study gives a meaning."""

    inputs: Sequence[str]
    behind: Sequence[str]
    outputs: Sequence[str]
    has_other_outputs: bool  # only a run can tell all that the model gives
    unread: Sequence[str]  # variables, parameters and derived values that are nothing to the model


@dataclass(frozen=True)
class TableRun:
    where: str  # for messages
    values: Mapping[Role, dict[str, Value]]  # only those whose cells are filled
    description: Mapping[str, str | float]


@dataclass(frozen=True)
class RunTable:
    runs: Iterable[TableRun]
    names: Mapping[Role, Collection[str]]  # that have a column
    ignored: Sequence[str] = field(default_factory=list)  # the other columns' titles


def read_runs(path: Path, expected: Expected, options: TableOptions) -> RunTable:
    too_many = "Split it, and import each part."
    reading = Reading("run", MOST_RUNS, too_many, "--", options.sheet, options.decimal, options.encoding, MOST_BYTES)
    meanings = _Meanings(expected)
    return _Cells(open_table(path, reading, meanings.is_known), meanings, options.ignore).read()


class _Meanings:
    """What a header stands for. One that is spelt exactly comes before one that differs in capitals."""

    def __init__(self, expected: Expected) -> None:
        self.expected = expected
        self._roles: dict[str, Role] = {}
        known = (expected.inputs, expected.behind, expected.outputs, (NUMBER, *DESCRIPTIONS))
        for role, names in reversed(list(zip(ROLES, known, strict=True))):
            self._roles |= dict.fromkeys(names, role)
        self.names = Names(self._roles)

    def is_known(self, title: str) -> bool:
        return any(self.names.matches(stem) for stem, _ in _readings(title))

    def of(self, title: str, exact: Collection[str]) -> list[tuple[Role, str, int | None]]:
        """Role, name and position in an array. `exact` has the names that some header spells as they are."""
        prefix, _, rest = title.partition(".")
        for role in ROLES:
            if prefix == role and rest and title not in self._roles:
                return [(role, *_readings(rest)[0 if rest in self._roles else -1])]
        for stem, index in _readings(title):
            found = [stem] if stem in self._roles else [name for name in self.names.matches(stem) if name not in exact]
            found = [name for name in found if self._roles[name] != "run" or f"run.{name}" not in exact]
            if found:
                return [(self._roles[name], name, index) for name in found]
        return []


def _readings(title: str) -> list[tuple[str, int | None]]:
    """As a name, and perhaps as an array's element."""
    found = _ELEMENT.fullmatch(title)
    return [(title, None), (found[1], int(found[2]))] if found else [(title, None)]


class _Cells:
    def __init__(self, table: Table, meanings: _Meanings, ignore: Sequence[str]) -> None:
        self._table, self._meanings = table, meanings
        self._columns: dict[Role, dict[str, dict[int | None, Column]]] = {role: defaultdict(dict) for role in ROLES}
        self._ignored: list[str] = []
        stems = {stem for title in table.titles for stem, _ in _readings(_unescaped(title))}
        for name in ignore:
            if not Names(stems).matches(name):
                raise InputError(f"--ignore: {table.path} has no column {name}. {suggestion(name, table.titles)}")
        unwanted, follows_number = Names(ignore), False
        for column in table.columns():
            is_unwanted = any(unwanted.matches(stem) for stem, _ in _readings(_unescaped(column.title)))
            meaning = None if is_unwanted else self._meaning(column, stems, follows_number)
            follows_number = meaning is not None and meaning[0] != "run"
            if meaning is None:
                self._ignored.append(column.title)
            elif self._columns[meaning[0]][meaning[1]].setdefault(meaning[2], column) is not column:
                raise InputError(f"{table.where(column)}: this column is there twice. Remove or rename one.")

    def _meaning(self, column: Column, exact: set[str], follows_number: bool) -> tuple[Role, str, int | None] | None:
        where, title, expected = self._table.where(column), _unescaped(column.title), self._meanings.expected
        found = self._meanings.of(title, exact)
        if len(found) > 1:
            could_be = " or ".join(name for _, name, _ in found)
            raise InputError(f"{where}: it could be {could_be}. Write it with the study's capitals.")
        if found:
            return found[0]
        name, index = _readings(title)[-1]
        numbers = [(row, cell) for row, cell in column.filled if _is_value(cell, is_element=index is not None)]
        remedy = f'To leave it out, give --ignore "{name}".'
        missing = (each for each in (*expected.inputs, *expected.outputs) if each not in exact)
        is_count = len(numbers) > 2 and counts_rows([cell for _, cell in numbers])
        if name in expected.unread or (index is None and (is_count or name.lower() in _ROW_NUMBERS)):
            return None
        if 2 * len(numbers) < len(column.filled) or not (numbers or (index is not None and expected.has_other_outputs)):
            if numbers and follows_number and self._table.delimiter == ",":
                problem = f"{numbers[0][1]} in row {numbers[0][0]} may be the end of a number with a comma before it."
                raise InputError(f"{where}: {problem} {remedy}")
            return None
        if expected.has_other_outputs:
            return "output", name, index
        close = closest(without_unit(name), missing)
        hint = f"Did you mean {close}? " if close else ""
        raise InputError(f"{where}: this is no input or output of the model. {hint}{remedy}")

    def read(self) -> RunTable:
        numeric: list[Column] = []
        for role in ROLES[:-1]:
            for name, columns in self._columns[role].items():
                self._check_elements(name, columns)
                numeric += columns.values()
        if not numeric:
            names = listed((*self._meanings.expected.inputs, *self._meanings.expected.outputs))
            raise InputError(f"{self._table.path}: no column is an input or output of the model. Head them {names}.")
        self._table.expect_numbers([*numeric, *self._columns["run"].get("seconds", {}).values()])
        refuse_summary(self._table, numeric)
        return RunTable(self._runs(), {role: list(names) for role, names in self._columns.items()}, self._ignored)

    def _check_elements(self, name: str, columns: Mapping[int | None, Column]) -> None:
        indices = {index for index in columns if index is not None}
        if absent := set(range(len(indices))) - indices:
            problem = f"there is no column {element(name, min(absent))}. Give every element, counted from 0."
            raise InputError(f"{self._table.where(columns[max(indices)])}: {problem}")

    def _runs(self) -> Iterator[TableRun]:
        for row, cells, *_ in self._table.body:
            values: dict[Role, dict[str, Value]] = {}
            for role in ROLES[:-1]:
                found = ((name, self._value(columns, cells, row)) for name, columns in self._columns[role].items())
                values[role] = {name: value for name, value in found if value is not None}
            yield TableRun(f"{self._table.path}, row {row}", values, dict(self._description(cells, row)))

    def _description(self, cells: Sequence[Cell], row: int) -> Iterator[tuple[str, str | float]]:
        for name, columns in self._columns["run"].items():
            if None in columns and (cell := _filled(cells, columns[None])) is not None:
                is_text = name != "seconds"
                yield name, _unescaped(text_of(cell)) if is_text else self._number(cell, columns[None], row)

    def _value(self, columns: Mapping[int | None, Column], cells: Sequence[Cell], row: int) -> Value | None:
        """An array ends at its last filled cell."""
        if (whole := columns.get(None)) and (cell := _filled(cells, whole)) is not None:
            if not _is_list(cell):
                return self._number(cell, whole, row)
            separator = ";" if ";" in str(cell) else r"[,\s]"
            items = filter(None, map(str.strip, re.split(separator, str(cell)[1:-1])))
            return np.array([self._number(item, whole, row) for item in items])
        parts = [(_filled(cells, columns[i]), columns[i]) for i in range(len(columns) - (None in columns))]
        while parts and parts[-1][0] is None:
            parts.pop()
        return np.array([self._number(cell, column, row) for cell, column in parts]) if parts else None

    def _number(self, cell: Cell, column: Column, row: int) -> float:
        if isinstance(cell, str) and _NOT_FINITE.fullmatch(bare := _unescaped(cell)):
            return float(bare)
        return self._table.number(cell, column, row)


def _filled(cells: Sequence[Cell], column: Column) -> Cell:
    cell = cell_at(cells, column.position)
    return None if isinstance(cell, str) and cell.lower() in _BLANKS else cell


def _is_value(cell: str | float, *, is_element: bool) -> bool:
    return is_number(cell) or _is_list(cell) or (is_element and bool(_NOT_FINITE.fullmatch(_unescaped(str(cell)))))


def _is_list(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("[") and cell.endswith("]")


def _unescaped(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", text)
