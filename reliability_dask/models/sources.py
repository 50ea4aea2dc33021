"""A run's outputs, from where [model.outputs] says that they stand, or from outputs.json."""

import itertools
import json
import re
import sys
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.models.outputs import SEVERAL, RunFailed, check_size
from reliability_dask.models.run_text import RunText
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.inputs.model_settings import OutputSource
from reliability_dask.records.spelling import suggestion
from reliability_dask.tables import listing
from reliability_dask.tables.headings import BadTable
from reliability_dask.tables.lines import cut_row, wording
from reliability_dask.tables.numbers import NumberColumn, Unreadable, readings
from reliability_dask.tables.sheets import delimited_sheets
from reliability_dask.tables.table import Reading, Table, cell_at
from reliability_dask.tables.text import line_of, matches, sections

JSON_FILE = "outputs.json"
MOST_JSON_BYTES = 2**28  # room for the most numbers that a run may give, each on an indented line of its own
# A comma is no decimal mark where the digits after it have another, as in the list 150,2.5.
_MORE_OF_A_NUMBER = re.compile(r"(?:,[0-9]++(?![.,][0-9]))?(?:[eEdD][+-]?[0-9]+|[+-][0-9]{1,3}(?![0-9.]))?")
_NO_ROWS = "no rows"  # stands for an empty table's numbers, since it is a fault only in a table that is wanted

_Parts = Iterator[tuple[str, Iterator[str]]]  # tables or matches: what to call each, and the texts of its numbers


def read_json(text: RunText) -> Any:
    if text.size(JSON_FILE) > MOST_JSON_BYTES:
        problem = f"{JSON_FILE} is larger than the limit of {MOST_JSON_BYTES // 2**20} MB."
        raise RunFailed("bad-output", f"{problem} Write only the results that the limit state needs.")
    try:
        return json.loads(text.whole(JSON_FILE))
    except (ValueError, RecursionError) as error:
        raise RunFailed("bad-output", f"{JSON_FILE} is half-written or is not JSON: {error}.") from None


def read_sources(text: RunText, sources: Mapping[str, OutputSource], decimal: str | None) -> dict[str, Value]:
    found: dict[str, Value] = {}
    count = 0
    for name, source in sources.items():
        try:
            numbers = _chosen(_parts(text, name, source, decimal), name, source, decimal, count).numbers()
        except Unreadable as error:
            if error.text == _NO_ROWS:
                problem = f"model.outputs.{name}: the table in {source.file} has no rows."
                raise RunFailed("missing-output", f"{problem} If that is a result, give empty, its value.") from None
            what = f"The pattern of {name} found" if source.pattern else f"The column of {name} has"
            raise RunFailed("bad-output", f"{what} {error.text[:80]!r} in {source.file}: {error}") from None
        except (BadTable, InputError) as error:
            raise RunFailed("bad-output", f"model.outputs.{name}: in {source.file}, {error}") from None
        if not len(numbers):
            raise _unmatched(text, source.file, f"Nothing in {source.file} matches the pattern of the output {name}.")
        found[name] = float(numbers[0]) if source.pattern and not source.all else numbers
        count += len(numbers)
    return found


def _chosen(parts: _Parts, name: str, source: OutputSource, decimal: str | None, count: int) -> NumberColumn:
    """All the parts joined, or the last, or else the one that they all are."""
    column = NumberColumn(decimal)
    for number, (where, cells) in enumerate(parts):
        before, column = column, column if source.all and not source.last else NumberColumn(decimal)
        for cell in cells:
            column.add(cell)
            check_size(count + len(column))
        if number and not (source.all or source.last) and not np.array_equal(before.numbers(), column.numbers()):
            kind = "matches" if source.pattern else "tables"
            problem = f"{SEVERAL} {kind} for the output {name} in {source.file}, and {where} differs from the first."
            raise RunFailed("bad-output", f"{problem} Add last = true for the last, or all = true for an array of all.")
    return column


def _parts(text: RunText, name: str, source: OutputSource, decimal: str | None) -> _Parts:
    empty = _NO_ROWS if source.empty is None else repr(source.empty).replace(".", decimal or ".")
    is_delimited = source.column and not source.after and _is_delimited(text, source)
    if source.column and (row := cut_row(text.end(source.file), may_vary=bool(is_delimited))):
        raise _cut_off(row)
    if source.pattern and not source.after:
        tables: _Parts = iter([("", _matched(text.blocks(source.file), source.pattern))])
    elif is_delimited:
        tables = iter([("", _cells(_delimited(text, source), None, empty))])
    else:
        tables = _listed(text, name, source, decimal, empty)
    if source.all or not source.pattern:
        return tables
    cells = (cell for cell, _ in itertools.groupby(cell for _, cells in tables for cell in cells))
    return ((f"the value {cell}", iter([cell])) for cell in (deque(cells, maxlen=1) if source.last else cells))


def _matched(blocks: Iterator[str], pattern: str) -> Iterator[str]:
    latest: deque[str] = deque(maxlen=6)
    for match, _ in matches(blocks, pattern):
        group = 1 if match.re.groups else 0
        latest.append(match[group] or "")
        if match.end(group) == len(match.string) and cut_row("\n".join(latest), may_vary=True):
            raise _cut_off(line_of(match))
        if match.end(group) == match.end():
            _refuse_cut_number(match[group], match.string[match.end() : match.end() + 40])
        yield latest[-1]


def _cut_off(line: str) -> BadTable:
    problem = f"the last line, {line.strip()[:100]!r}, has no line end, so the file may have been cut off."
    return BadTable(f"{problem} Let the solver close the file, and end its last line.")


def _refuse_cut_number(taken: str, following: str) -> None:
    """A pattern such as ([0-9.]+) would take 1.5 of 1.5D+02, and 150 of 150,25."""
    more = _MORE_OF_A_NUMBER.match(following)
    if not more or not more[0] or ("." in taken and "," in more[0]):
        return
    if (whole := readings(taken + more[0])) and not set(whole.values()) & set(readings(taken).values()):
        remedy = r"Take the whole number, as with (\S+), or let the pattern go on to what follows its group."
        raise Unreadable(taken, f"only the start of {taken + more[0]}. {remedy}")


def _listed(text: RunText, name: str, source: OutputSource, decimal: str | None, empty: str) -> _Parts:
    file, places, title = source.file, [] if source.after else [0], None
    for match, offset in matches(text.blocks(file), source.after) if source.after else ():
        if source.last and title != (title := wording(line_of(match))):  # only its pages need be read
            places.clear()
        places.append(offset + match.start() + max(0, len(match[0].rstrip()) - 1))
    if not places:
        problem = f"model.outputs.{name}.after: nothing in {file} matches it, so there is no table."
        raise _unmatched(text, file, f"{problem} Write the pattern as the line above the table reads.")
    entries = listing.entries(sections(text.blocks(file), places), source, decimal)
    for start, table in itertools.groupby(entries, lambda entry: entry[0]):
        yield f"the table at line {start}", _cells(table, source.pattern, empty)


def _cells(table: Iterator[listing.Entry], pattern: str | None, empty: str) -> Iterator[str]:
    is_empty = True

    def blocks() -> Iterator[str]:
        nonlocal is_empty
        while lines := list(itertools.islice(table, 10_000)):
            is_empty &= all(cell is None for *_, cell in lines)
            yield "".join(line for _, line, _ in lines)

    for cell in _matched(blocks(), pattern) if pattern else (cell for *_, cell in table if cell is not None):
        is_empty = False
        yield cell
    if is_empty and not (pattern and empty == _NO_ROWS):
        yield empty


def _is_delimited(text: RunText, source: OutputSource) -> bool:
    header = rf'[,;\t] *"?{(name := re.escape(str(source.column)))}"? *([,;\t]|$)|^\W*{name}"? *[,;\t]'
    is_headed = isinstance(source.column, str) and re.search(header, next(text.blocks(source.file))[:100_000], re.M)
    return source.file.lower().endswith((".csv", ".tsv")) or bool(is_headed)


def _delimited(text: RunText, source: OutputSource) -> Iterator[listing.Entry]:
    def lines() -> Iterator[str]:
        return (line for _, line in next(sections(text.blocks(source.file), [0])))

    column = source.column
    reading = Reading("result", sys.maxsize, "", "model.", needs_header=isinstance(column, str))
    table = Table(Path(source.file), delimited_sheets(lines), reading, lambda title: title == column)
    if isinstance(column, str) and table.headers.count(column) != 1:
        problem = "several columns are called" if column in table.headers else "the header has no"
        raise BadTable(f"{problem} {column!r}. {suggestion(column, table.titles)} Or give its number, from 1.")
    place = table.headers.index(column) if isinstance(column, str) else (column or 1) - 1
    if place >= table.width:
        raise BadTable(f"column is {column}, but there are {table.width}. Give 1 to {table.width}.")
    for row in table.rows():
        if len(row.cells) > table.width or row.length < table.width:
            problem = f"row {row.number} has {row.length} cells, where the table has {table.width} columns."
            raise BadTable(f"{problem} Check that the file is whole, and that decimal commas are quoted.")
        yield 1, "", str(cell_at(row.cells, place) or "")


def _unmatched(text: RunText, file: str, problem: str) -> RunFailed:
    line = text.tail(file).rpartition("\n")[2]  # with its spaces, since they are what a pattern most often gets wrong
    ending = f"Its last line is {line[:120]!r}." if line else "The file is empty."
    return RunFailed("missing-output", f"{problem} {ending}")
