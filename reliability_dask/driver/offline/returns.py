"""Finding what has been handed in: rows of tables, and the solver's files in the runs' folders."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np

from reliability_dask.driver.importing import SAME_OUTPUT
from reliability_dask.driver.offline.handouts import PENDING, Handout
from reliability_dask.models.offline import BY_FOLDER, BY_TABLE, OfflineModel
from reliability_dask.models.outputs import BARE_OUTPUT, RunFailed
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Attempt, Value
from reliability_dask.records.findings.run_table import NUMBER
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.study import Study
from reliability_dask.study.imported import Incomplete, attempt_of, shown, units_of
from reliability_dask.study.run_table import Expected, RunTable, TableOptions, TableRun, read_runs
from reliability_dask.tables.numbers import readings

log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")  # the last two, so that they are refused by name
NAMES_OF_G = ("g", BARE_OUTPUT)
UNDER_WAY = ("pending", "waiting", "queued", "submitted", "running")
# Relative. Zeros at the end of a whole number need not be rounding. An input only confirms a row's run number.
COARSEST_INPUT, COARSEST_OUTPUT = 0.05, 0.005


@dataclass(frozen=True)
class Return:
    where: str
    handout: Handout
    attempt: Attempt


def tables_in(folder: Path) -> list[Path]:
    """Without the lock files of spreadsheets."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    tables = [path for path in files if path.suffix.lower() in SUFFIXES and path.name[0] not in ".~" and path.is_file()]
    return [path for path in tables if path.suffix.lower() != ".txt" or path.stem == Path(PENDING).stem]


def from_table(path: Path, study: Study, model: OfflineModel, handouts: Mapping[int, Handout]) -> Iterator[Return]:
    """The rows that have a result. Raises InputError."""
    settings = model.settings
    wanted = settings.needed or model.outputs or ()
    expected = Expected(model.inputs, (), wanted or NAMES_OF_G, True, (), units_of(study))
    table = read_runs(path, expected, TableOptions(None, settings.decimal, settings.encoding, prefix="model."))
    outputs = list(table.names["output"])
    if NUMBER not in table.names["run"]:
        raise InputError(f"{path} has no column {NUMBER}, which says what each row answers. Copy it from {PENDING}.")
    for name in (name for name in wanted if outputs and name not in outputs):
        raise InputError(f"{path} has no column for the output {name}. {suggestion(name, outputs)}")
    _say_what_is_unclear(path, table, has_names=bool(wanted))
    for row in table.runs:
        given = row.values["output"]
        status = str(row.description.get("status", UNDER_WAY[0])).lower()
        if status in UNDER_WAY:
            if not any(name in given for name in wanted or given):
                continue
            row = replace(row, description={name: v for name, v in row.description.items() if name != "status"})
        if model.outputs and settings.needed is None:
            row = replace(row, values={**row.values, "output": {n: v for n, v in given.items() if n in wanted}})
        handout = _handout_of(row, handouts)
        try:
            attempt = attempt_of(model, row)
        except Incomplete as error:
            raise InputError(f"{row.where}: {error}") from None
        seconds = float(np.nan_to_num(attempt.seconds))
        yield Return(row.where, handout, replace(attempt, started=handout.started, seconds=seconds, worker=BY_TABLE))


def _say_what_is_unclear(path: Path, table: RunTable, *, has_names: bool) -> None:
    outputs = list(table.names["output"])
    if table.ignored and not outputs and "status" not in table.names["run"]:
        remedy = "Give each output a column of plain numbers, headed with its name."
        raise InputError(f"{path} has no output among its further columns ({listed(table.ignored)}). {remedy}")
    if not has_names and len(outputs) == 1 and outputs[0] not in NAMES_OF_G:
        log.warning("%s: the column %s is taken for g, since the study has no limit_state.", path, outputs[0])


def _handout_of(row: TableRun, handouts: Mapping[int, Handout]) -> Handout:
    written = str(row.description.get(NUMBER, ""))
    numbers = [number for number in readings(written, typed=True).values() if number in handouts]
    if not numbers:
        problem = f"no run {written[:40]} was handed out from this store" if written else "it has no run number"
        raise InputError(f"{row.where}: {problem}. Check the store and the number. `import` adds other runs.")
    handout = handouts[int(max(numbers))]
    for name, value in row.values["input"].items():
        if name in handout.inputs and not is_rounded(value, handout.inputs[name], COARSEST_INPUT):
            problem = f"{name} is {shown(value)}, but run {handout.number} has {shown(handout.inputs[name])}"
            remedy = "Check that whole rows were sorted, and that the table is this store's. `import` adds other runs."
            raise InputError(f"{row.where}: {problem}. {remedy}")
    return handout


def is_rounded(written: Value, exact: Value, coarsest: float = COARSEST_OUTPUT) -> bool:
    """Whether it is the same to the digits that were written."""
    if np.size(written) != np.size(exact) or not np.isfinite(written).all():
        return False
    halves = [0.5 * 10.0 ** int(Decimal(f"{each:.15g}").normalize().as_tuple().exponent) for each in np.ravel(written)]
    allowed = np.minimum(halves, np.maximum(0.5, coarsest * np.abs(exact))) + SAME_OUTPUT * np.abs(exact)
    return bool((np.abs(np.subtract(written, exact)) <= allowed).all())


def from_folder(model: OfflineModel, handout: Handout) -> Return | None:
    """Files that cannot be read may be half-written, so such a run is still awaited."""
    folder, outputs, failure = model.folder / str(handout.number), None, None
    try:
        if not folder.is_dir() or (outputs := model.read(folder)) is None:
            return None
    except RunFailed as failed:
        if (failure := failed.failure).kind not in ("collapse", "rejected"):
            remedy = f"It is still awaited. If it has failed, say so in {PENDING}, in a column headed status."
            log.warning("%s: %s %s", folder, failure.message, remedy)
            return None
    return Return(str(folder), handout, Attempt(outputs, failure, handout.started, 0.0, worker=BY_FOLDER))
