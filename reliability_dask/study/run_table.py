"""A table of runs that were made elsewhere: what each column means, and each row's cells as values."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import FailureKind, Value
from reliability_dask.records.findings.run_table import DESCRIPTIONS, NUMBER, ROLES, SUCCEEDED, Role, element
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
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\[([^\[\]]+)\]|\((.+)\))")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_ROW_NUMBERS = ("%eval_id", "eval_id", "id", "index")
_BLANKS = ("na", "n/a", "#n/a", "null", "none", "-")  # as programs write an empty cell
STATUSES: dict[str, FailureKind | None] = {
    **dict.fromkeys((SUCCEEDED, "success", "succeeded", "done", "completed", "converged")),
    **dict.fromkeys(("collapse", "collapsed"), "collapse"),
    **dict.fromkeys(("failed", "fail", "failure", "error"), "exit"),
    "crashed": "crash",
    **{kind: kind for kind in get_args(FailureKind)},
}


@dataclass(frozen=True)
class TableOptions:
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    ignore: Sequence[str] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)  # header: the study's name
    constants: Mapping[str, float] = field(default_factory=dict)  # inputs that have no column
    prefix: str = "--"  # of these options, for messages


@dataclass(frozen=True)
class Expected:
    """The names that the study gives a meaning."""

    inputs: Sequence[str]
    behind: Sequence[str]
    outputs: Sequence[str]
    has_other_outputs: bool  # only a run can tell all that the model gives
    unread: Sequence[str]  # variables, parameters and derived values that are nothing to the model
    units: Mapping[str, str] = field(default_factory=dict)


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
    units: Mapping[str, str] = field(default_factory=dict)  # by name, as in the headers


def read_runs(path: Path, expected: Expected, options: TableOptions) -> RunTable:
    too_many = "Split it, and import each part."
    reading = Reading(
        "run", MOST_RUNS, too_many, options.prefix, options.sheet, options.decimal, options.encoding, MOST_BYTES
    )
    meanings = _Meanings(expected, options.renamed)
    return _Cells(open_table(path, reading, meanings.is_known), meanings, options.ignore).read()


class _Meanings:
    """What a header stands for. One that is spelt exactly comes before one that differs in capitals."""

    def __init__(self, expected: Expected, renamed: Mapping[str, str]) -> None:
        self.expected, self.renamed, self._headers = expected, renamed, Names(renamed)
        self._roles: dict[str, Role] = {}
        known = (expected.inputs, expected.behind, expected.outputs, (NUMBER, *DESCRIPTIONS))
        for role, names in reversed(list(zip(ROLES, known, strict=True))):
            self._roles |= dict.fromkeys(names, role)
        self.names = Names(self._roles)

    def is_known(self, title: str) -> bool:
        return any(self.names.matches(stem) for stem, _ in _readings(self.plain(title)[0])) or bool(self.mapped(title))

    def mapped(self, title: str) -> tuple[str, str] | None:
        """The header that --map names, and the title that it makes of this one."""
        for stem, index in (*_readings(title), *_readings(_with_unit(title)[0])):
            for header in self._headers.matches(stem):
                return header, self.renamed[header] if index is None else element(self.renamed[header], index)
        return None

    def plain(self, title: str, others: Collection[str] = ()) -> tuple[str, str | None]:
        """A title without its unit, and the unit. Beside a column S, one headed S (old) is something else."""
        if mapped := self.mapped(title):
            return mapped[1], None
        bare, unit = _with_unit(title)
        stem = _readings(bare)[-1][0]
        is_known = self.names.matches(stem) or stem in self.expected.unread
        return (bare, unit) if is_known and bare not in others and title not in self._roles else (title, None)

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


def _stems(title: str) -> list[str]:
    """All that an option may call it by."""
    return [stem for each in (title, _with_unit(title)[0]) for stem, _ in _readings(each)]


def _with_unit(title: str) -> tuple[str, str | None]:
    found = None if _ELEMENT.fullmatch(title) else _WITH_UNIT.fullmatch(title)
    return (found[1], (found[2] or found[3]).strip()) if found else (title, None)


def _same_unit(one: str, other: str) -> bool:
    """As far as their spelling shows."""
    spellings = {re.sub(r"[\s^*·.]", "", unicodedata.normalize("NFKC", unit)) for unit in (one, other)}
    return len(spellings) == 1


class _Cells:
    def __init__(self, table: Table, meanings: _Meanings, ignore: Sequence[str]) -> None:
        self._table, self._meanings = table, meanings
        self._columns: dict[Role, dict[str, dict[int | None, Column]]] = {role: defaultdict(dict) for role in ROLES}
        self._ignored: list[str] = []
        self._units: dict[str, str] = {}
        self._titles = {_unescaped(title) for title in table.titles}
        written = Names(stem for title in self._titles for stem in _stems(title))
        for option, names in (("--ignore", ignore), ("--map", meanings.renamed)):
            for name in (name for name in names if not written.matches(name)):
                raise InputError(f"{option}: {table.path} has no column {name}. {suggestion(name, table.titles)}")
        stems = {stem for title in self._titles for stem, _ in _readings(meanings.plain(title, self._titles)[0])}
        unwanted, follows_number = Names(ignore), False
        for column in table.columns():
            is_unwanted = any(map(unwanted.matches, _stems(_unescaped(column.title))))
            meaning = None if is_unwanted else self._meaning(column, stems, follows_number)
            follows_number = meaning is not None and meaning[0] != "run"
            if meaning is None:
                self._ignored.append(column.title)
            elif self._columns[meaning[0]][meaning[1]].setdefault(meaning[2], column) is not column:
                raise InputError(f"{table.where(column)}: this column is there twice. Remove or rename one.")

    def _meaning(self, column: Column, exact: set[str], follows_number: bool) -> tuple[Role, str, int | None] | None:
        where, expected = self._table.where(column), self._meanings.expected
        title, unit = self._meanings.plain(_unescaped(column.title), self._titles)
        found = self._meanings.of(title, exact)
        if len(found) > 1:
            could_be = " or ".join(name for _, name, _ in found)
            raise InputError(f"{where}: it could be {could_be}. Write it with the study's capitals.")
        if found:
            if unit:
                self._note_unit(column, found[0][1], unit)
            return found[0]
        name, index = _readings(title)[-1]
        numbers = [(row, cell) for row, cell in column.filled if _is_value(cell, is_element=index is not None)]
        remedy = f'To leave it out, give --ignore "{name}".'
        missing = (each for each in (*expected.inputs, *expected.outputs) if each not in exact)
        is_count = len(numbers) > 2 and counts_rows([cell for _, cell in numbers])
        if name in expected.unread or (index is None and (is_count or name.lower() in _ROW_NUMBERS)):
            return None
        filled = sum(not _is_mark(cell) for _, cell in column.filled)
        if 2 * len(numbers) < filled or not (numbers or (index is not None and expected.has_other_outputs)):
            if numbers and follows_number and self._table.delimiter == ",":
                problem = f"{numbers[0][1]} in row {numbers[0][0]} may be the end of a number with a comma before it."
                raise InputError(f"{where}: {problem} {remedy}")
            return None
        if expected.has_other_outputs:
            return "output", name, index
        close = closest(without_unit(name), missing)
        hint = f"Did you mean {close}? " if close else ""
        raise InputError(f"{where}: this is no input or output of the model. {hint}{remedy}")

    def _note_unit(self, column: Column, name: str, unit: str) -> None:
        own = self._meanings.expected.units.get(name, unit)
        if not _same_unit(unit, own):
            problem = f"the study has {name} in {own}, and no unit is converted"
            remedy = f"Convert the column, or if the two units are the same, head it {name}"
            raise InputError(f"{self._table.where(column)}: {problem}. {remedy}.")
        self._units[name] = unit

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
        present = {role: list(names) for role, names in self._columns.items()}
        return RunTable(self._runs(), present, self._ignored, self._units)

    def _check_elements(self, name: str, columns: Mapping[int | None, Column]) -> None:
        indices = {index for index in columns if index is not None}
        if absent := set(range(len(indices))) - indices:
            problem = f"there is no column {element(name, min(absent))}. Give every element, counted from 0."
            raise InputError(f"{self._table.where(columns[max(indices)])}: {problem}")

    def _runs(self) -> Iterator[TableRun]:
        outputs = [column for columns in self._columns["output"].values() for column in columns.values()]
        for row, cells, *_ in self._table.body:
            values: dict[Role, dict[str, Value]] = {}
            marks = {c.position: text for c in outputs if _is_mark(text := cell_at(cells, c.position))}
            cells = [None if position in marks else cell for position, cell in enumerate(cells)] if marks else cells
            for role in ROLES[:-1]:
                found = ((name, self._value(columns, cells, row)) for name, columns in self._columns[role].items())
                values[role] = {name: value for name, value in found if value is not None}
            description = dict(self._description(cells, row))
            if marks and not _is_mark(description.get("status")):
                description["status"] = str(next(iter(marks.values())))
            yield TableRun(f"{self._table.path}, row {row}", values, description)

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


def _is_mark(cell: Cell) -> bool:
    """A word such as failed or collapse, in place of an output."""
    return isinstance(cell, str) and STATUSES.get(cell.lower()) is not None


def _is_value(cell: str | float, *, is_element: bool) -> bool:
    return is_number(cell) or _is_list(cell) or (is_element and bool(_NOT_FINITE.fullmatch(_unescaped(str(cell)))))


def _is_list(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("[") and cell.endswith("]")


def _unescaped(text: str) -> str:
    """Without the mark that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?=\s*[=+@-])", "", text)
