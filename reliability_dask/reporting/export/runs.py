"""Every run of a store as a table or as JSON, written as it is read."""

import csv
import io
import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Evaluation, Value
from reliability_dask.records.findings.run_table import DESCRIPTIONS, NUMBER, ROLES, SUCCEEDED, Role, element
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.export import SUFFIXES
from reliability_dask.reporting.export.columns import Cell
from reliability_dask.reporting.export.document import strict
from reliability_dask.reporting.export.sheets import MOST_COLUMNS, MOST_ROWS, Row, Workbook, csv_cell, csv_encoding
from reliability_dask.reporting.files import checked_suffix, replacing

if TYPE_CHECKING:
    import xarray

_JSON_KEYS: dict[Role, str] = {"input": "inputs", "behind": "behind", "output": "outputs"}
_PREFIXES = tuple(f"{role}." for role in ROLES)
_BLANKS = {"started": np.datetime64("NaT", "us"), "seconds": np.nan, "imported": False, "outdated": False}
_WIDTH = 16  # of a workbook's columns, in characters


@dataclass(frozen=True)
class _Run:
    values: Mapping[Role, Mapping[str, Value]]
    description: Mapping[str, Cell]


def write_runs(snapshot: Snapshot, path: Path) -> int:
    """To a .csv, .xlsx or .json file, whole or not at all. Returns how many there are."""
    suffix = checked_suffix(path, SUFFIXES)
    with replacing(path, [snapshot]) as file:
        if suffix == ".json":
            return _write_json(_runs(snapshot), file)
        layout = _Layout(_runs(snapshot))
        (_write_csv if suffix == ".csv" else _write_workbook)(layout, layout.rows(_runs(snapshot)), file)
    return layout.count


def runs_dataset(snapshot: Snapshot) -> "xarray.Dataset":
    """The table's columns along `run`. An array stays whole, padded with NaN to its longest."""
    import xarray

    layout = _Layout(_runs(snapshot))
    columns: dict[tuple[Role, str, bool], np.ndarray] = {}
    for (role, name, is_array), (_, length) in layout.columns.items():
        blank = _BLANKS.get(name, "") if role == "run" else np.nan
        shape = (layout.count, length) if is_array else (layout.count,)
        columns[role, name, is_array] = np.full(shape, blank, object if isinstance(blank, str) else None)
    for row, run in enumerate(_runs(snapshot)):
        for name, cell in run.description.items():
            if cell is not None:
                columns["run", name, False][row] = str(cell).removesuffix("+00:00") if name == "started" else cell
        for role, values in run.values.items():
            for name, value in values.items():
                if isinstance(value, np.ndarray):
                    columns[role, name, True][row, : len(value)] = value
                else:
                    columns[role, name, False][row] = value
    named = {layout.columns[key][0]: column for key, column in columns.items()}
    along = layout.columns["run", NUMBER, False][0]
    variables = {name: ((along, f"{name}_element")[: own.ndim], own) for name, own in named.items() if name != along}
    return xarray.Dataset(variables, {along: np.arange(1, layout.count + 1)})


def _runs(snapshot: Snapshot) -> Iterator[_Run]:
    labels = {entry.id: entry.label for entry in reversed(snapshot.study.cases)}
    for evaluation in _latest_readings(snapshot.evaluations()):
        values: dict[Role, Mapping[str, Value]] = {"input": evaluation.inputs, "behind": evaluation.behind}
        values["output"] = evaluation.attempt.outputs or {}
        yield _Run(values, _described(evaluation, labels.get(evaluation.case, evaluation.case), snapshot))
    for case, inputs, outputs in snapshot.expression_values():
        status = SUCCEEDED if outputs else "not-finite"
        yield _Run({"input": inputs, "output": outputs}, {"status": status, "case": labels.get(case, case)})


def _latest_readings(evaluations: Iterable[Evaluation]) -> Iterable[Evaluation]:
    """A run whose folder was read again, after an edit of the outputs, is on record once for each reading."""
    latest: dict[object, Evaluation] = {}
    for number, each in enumerate(evaluations):
        attempt = each.attempt
        run = each.key or attempt.folder, repr(attempt.started)
        is_another_run = run in latest and latest[run].reader == each.reader
        latest[number if is_another_run else run] = each
    return latest.values()


def _described(evaluation: Evaluation, case: str, snapshot: Snapshot) -> dict[str, Cell]:
    store, reading = snapshot.path, snapshot.study.reading
    attempt, failure = evaluation.attempt, evaluation.attempt.failure
    folder = attempt.folder and f"runs/{attempt.folder}"
    has_purpose = evaluation.key and not evaluation.imported  # format 1 has neither keys nor purposes
    return {
        "status": failure.kind if failure else SUCCEEDED,
        "message": failure.message if failure else None,
        "started": None if math.isnan(attempt.started) else datetime.fromtimestamp(attempt.started, UTC).isoformat(),
        "seconds": None if math.isnan(attempt.seconds) else attempt.seconds,
        "host": attempt.worker or None,
        "case": None if evaluation.imported else case,
        "purpose": evaluation.purpose if has_purpose else None,
        "imported": evaluation.imported,
        "outdated": reading is not None and not evaluation.reader.startswith(reading),
        "fingerprint": evaluation.fingerprint or None,
        "folder": folder if folder and store and (store / folder).is_dir() else None,
    }


class _Layout:
    """A column for each number, and one for each element of an array at its longest."""

    def __init__(self, runs: Iterable[_Run]) -> None:
        lengths: dict[Role, dict[tuple[str, bool], int]] = {role: defaultdict(int) for role in ROLES}
        self.count, self.is_ascii = 0, True
        for run in runs:
            self.count += 1
            self.is_ascii &= all(str(cell).isascii() for cell in run.description.values())
            for role, values in run.values.items():
                for name, value in values.items():
                    key = name, isinstance(value, np.ndarray)
                    lengths[role][key] = max(lengths[role][key], len(value) if isinstance(value, np.ndarray) else 1)
        lengths["run"] = {(name, False): 1 for name in (NUMBER, *DESCRIPTIONS)}
        self.headers: list[str] = []
        self._places: dict[tuple[Role, str, bool], int] = {}
        self.columns: dict[tuple[Role, str, bool], tuple[str, int]] = {}  # each one's title, and its length
        taken: set[str] = set()
        for role in ROLES:
            own: set[str] = set()
            for (name, is_array), length in lengths[role].items():
                titles = [element(name, i) for i in range(length)] if is_array else [name]
                own.update((name, *titles))
                is_plain = taken.isdisjoint((name, *titles)) and not name.startswith(_PREFIXES)
                self._places[role, name, is_array] = len(self.headers)
                self.columns[role, name, is_array] = name if is_plain else f"{role}.{name}", length
                self.headers += titles if is_plain else [f"{role}.{title}" for title in titles]
            taken |= own
        self.is_ascii &= all(header.isascii() for header in self.headers)
        self._number = self._places["run", NUMBER, False]

    def rows(self, runs: Iterable[_Run]) -> Iterator[list[Any]]:
        """The headers first. The run's number leads each row."""
        yield self._in_order(list(self.headers))
        for number, run in enumerate(runs, 1):
            row: list[Any] = [None] * len(self.headers)
            row[self._number] = number
            for name, cell in run.description.items():
                row[self._places["run", name, False]] = str(cell).lower() if isinstance(cell, bool) else cell
            for role, values in run.values.items():
                for name, value in values.items():
                    if isinstance(value, np.ndarray):
                        first = self._places[role, name, True]
                        row[first : first + len(value)] = value.tolist()
                    else:
                        row[self._places[role, name, False]] = value
            yield self._in_order(row)

    def _in_order(self, row: list[Any]) -> list[Any]:
        row.insert(0, row.pop(self._number))
        return row


def _write_csv(layout: _Layout, rows: Iterable[list[Any]], file: BinaryIO) -> None:
    text = io.TextIOWrapper(file, csv_encoding(is_ascii=layout.is_ascii), newline="")
    csv.writer(text).writerows(map(csv_cell, row) for row in rows)
    text.detach()


def _write_workbook(layout: _Layout, rows: Iterable[list[Any]], file: BinaryIO) -> None:
    columns = len(layout.headers)
    for count, most, what in ((layout.count + 1, MOST_ROWS, "rows"), (columns, MOST_COLUMNS, "columns")):
        if count > most:
            raise InputError(f"A workbook holds {most:,} {what}, and these runs need {count:,}. Write .csv or .json.")
    cells = ([repr(cell) if _is_not_finite(cell) else cell for cell in row] for row in rows)
    with Workbook.saved_to(file) as workbook:
        workbook.add_rows("runs", (Row(row, bold=not number) for number, row in enumerate(cells)), [_WIDTH] * columns)


def _write_json(runs: Iterable[_Run], file: BinaryIO) -> int:
    """Strict JSON in ASCII, with a line for each run."""
    number = 0
    file.write(b'{"runs": [')
    for number, run in enumerate(runs, 1):
        values = {key: strict(run.values.get(role, {})) for role, key in _JSON_KEYS.items()}
        line = json.dumps({NUMBER: number} | values | dict.fromkeys(DESCRIPTIONS) | dict(run.description))
        file.write(f"{',' * (number > 1)}\n{line}".encode())
    file.write(b"\n]}\n")
    return number


def _is_not_finite(cell: object) -> bool:
    return isinstance(cell, float) and not math.isfinite(cell)
