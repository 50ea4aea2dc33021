"""A run's outputs, from where [model.outputs] says that they stand, or from outputs.json."""

import itertools
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from reliability_dask.models.outputs import RunFailed, check_size
from reliability_dask.models.run_text import RunText
from reliability_dask.records.evaluation import Value
from reliability_dask.records.model_settings import OutputSource
from reliability_dask.tables import delimited
from reliability_dask.tables import listing as tables
from reliability_dask.tables.numbers import NumberColumn, Unreadable, readings
from reliability_dask.tables.text import line_of, sections
from reliability_dask.tables.text import matches as find

JSON_FILE = "outputs.json"
MOST_JSON_BYTES = 2**28  # room for the most numbers that a run may give, each on an indented line of its own
# A comma is no decimal mark where the digits after it have another, as in the list 150,2.5.
_MORE_OF_A_NUMBER = re.compile(r"(?:,[0-9]++(?![.,][0-9]))?(?:[eEdD][+-]?[0-9]+|[+-][0-9]{1,3}(?![0-9.]))?")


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
        column = NumberColumn(decimal)
        try:
            for cell in _matched(text, name, source) if source.pattern else _tabled(text, name, source, decimal):
                column.add(cell)
                check_size(count := count + 1)
            numbers = column.numbers()
        except Unreadable as error:
            what = f"The pattern of {name} found" if source.pattern else f"The column of {name} has"
            raise RunFailed("bad-output", f"{what} {error.text[:80]!r} in {source.file}: {error}") from None
        except tables.BadTable as error:
            problem = f"model.outputs.{name}.{error.key}: in {source.file}, {error}"
            raise RunFailed("missing-output" if error.is_missing else "bad-output", problem) from None
        found[name] = float(numbers[0]) if source.pattern and not source.all else numbers
    return found


def _matched(text: RunText, name: str, source: OutputSource) -> Iterator[str]:
    assert source.pattern is not None
    problem = f"Nothing in {source.file} matches the pattern of the output {name}."
    for match, _ in _wanted_matches(text, source, source.pattern, problem):
        group = 1 if match.re.groups else 0
        if match.end(group) == match.end():
            _refuse_cut_number(match[group], match.string[match.end() : match.end() + 40])
        yield match[group] or ""


def _refuse_cut_number(taken: str, following: str) -> None:
    """A pattern such as ([0-9.]+) would take 1.5 of 1.5D+02, and 150 of 150,25."""
    more = _MORE_OF_A_NUMBER.match(following)
    if not more or not more[0] or ("." in taken and "," in more[0]):
        return
    if (whole := readings(taken + more[0])) and not set(whole.values()) & set(readings(taken).values()):
        remedy = r"Take the whole number, as with (\S+), or let the pattern go on to what follows its group."
        raise Unreadable(taken, f"only the start of {taken + more[0]}. {remedy}")


def _tabled(text: RunText, name: str, source: OutputSource, decimal: str | None) -> Iterator[str]:
    file, column = source.file, source.column
    assert column is not None
    if source.after is None and (isinstance(column, str) or file.lower().endswith(delimited.SUFFIXES)):
        yield from delimited.column_cells(
            (line.rstrip("\n") for _, line in next(sections(text.blocks(file), [0]))), column
        )
    elif source.after is None:
        yield from tables.column_cells(
            (line.rstrip("\n") for _, line in next(sections(text.blocks(file), [0]))), column, "", decimal
        )
    else:
        problem = f"model.outputs.{name}.after: nothing in {file} matches it, so there is no table."
        problem += " Check that the solver prints one, and write the pattern as the line above it reads."
        for title, lines in _sections(text, file, _wanted_matches(text, source, source.after, problem)):
            yield from tables.column_cells(lines, column, title, decimal)


def tables_passed_over(text: RunText, sources: Mapping[str, OutputSource], decimal: str | None) -> Iterator[str]:
    """A warning where the last table has other rows than the one before it, and so is no later step of the same."""
    firsts = {(each.file, each.after): name for name, each in reversed([*sources.items()]) if not each.all}
    for (file, after), name in firsts.items():
        if after is None or len(last_two := deque(find(text.blocks(file), after), maxlen=2)) < 2:
            continue
        with suppress(tables.BadTable):
            (other, other_labels), (title, labels) = (
                (title, set(tables.column_cells(lines, 1, title, decimal)))
                for title, lines in _sections(text, file, last_two)
            )
            if labels.isdisjoint(other_labels) and all(label.isdigit() or not readings(label) for label in labels):
                yield (
                    f"model.outputs.{name}.after: only the last table in {file} is read, below {tables.shown(title)}. "
                    f"The one below {tables.shown(other)} has other rows, as another set or page would. "
                    "Add all = true to read every one, or let after match the wanted one alone."
                )


def _sections(
    text: RunText, file: str, matches: Iterable[tuple[re.Match[str], int]]
) -> Iterator[tuple[str, Iterator[str]]]:
    """The line of each match, and the lines below it."""
    found = [(line_of(match), offset + match.start() + max(0, len(match[0].rstrip()) - 1)) for match, offset in matches]
    return zip(
        (title for title, _ in found),
        (
            (line.rstrip("\n") for _, line in itertools.islice(each, 1, None))
            for each in sections(text.blocks(file), [place for _, place in found])
        ),
        strict=True,
    )


def _wanted_matches(
    text: RunText, source: OutputSource, pattern: str, problem: str
) -> Iterable[tuple[re.Match[str], int]]:
    matches = find(text.blocks(source.file), pattern)
    if first := deque(itertools.islice(matches, 1) if source.all else matches, maxlen=1):
        return itertools.chain(first, matches)
    # With its spaces, since they are what a pattern most often gets wrong.
    line = text.tail(source.file).rpartition("\n")[2]
    raise RunFailed(
        "missing-output", problem + (f" Its last line is {line[:120]!r}." if line else " The file is empty.")
    )
